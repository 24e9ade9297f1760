"""Links with a bandwidth and a latency: the settings, and a user's channel."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mosaik_consensus_ed import InputError
from mosaik_consensus_ed.agents.bus import BUS, NEIGHBOUR
from mosaik_consensus_ed.protocols.synchroniser import PACKET
from mosaik_consensus_ed.runtimes import wire
from mosaik_consensus_ed.runtimes.message_buffer import MessageBuffer
from mosaik_consensus_ed.runtimes.network import TRAFFIC, WIRE, Pace
from mosaik_consensus_ed.runtimes.transport import Transport
from tests.helpers.channels import COUNTS, Post, Radio
from tests.helpers.grids import case
from tests.helpers.standard_cases import LEAST_COST

slow = pytest.mark.slow


@slow
@pytest.mark.parametrize(
    ("grid", "radio"),
    [
        ("case30", {"bit_s": 19_200}),
        ("case14", {"bit_s": 9600, "loss": 0.1}),
        ("case14", {"bit_s": 64_000, "jitter_s": 0.1}),
        ("case14", {"bit_s": 19_200, "queue_s": 0.3}),
    ],
    ids=str,
)
def test_a_busy_link_is_not_a_dead_one(fast, grid, radio):
    perfect, results = fast(grid=case(grid)), fast(grid=case(grid), channel=(air := Radio(**radio)))
    step = results.steps.iloc[0]
    assert (step.status, step.cost_per_h) == ("settled", pytest.approx(LEAST_COST[grid], rel=1e-5))
    assert results.dispatch.equals(perfect.dispatch)
    assert (step.messages, step.bytes_sent) == (len(air.sizes), sum(air.sizes))
    assert step.settling_time_s > 8 * max(air.bytes.values()) / air.bit_s - 0.5


@slow
def test_the_setting_takes_as_long_as_a_network_simulator_of_that_bandwidth(fast):
    times_s = [
        fast(grid=case("case14"), **links).steps.settling_time_s[0]
        for bit_s in (19_200, 64_000)
        for links in ({"bandwidth_bit_s": bit_s}, {"channel": Radio(bit_s)})
    ]
    assert times_s[::2] == pytest.approx(times_s[1::2], rel=0.25)
    assert times_s[0] > 1.5 * times_s[2]


@slow
def test_each_message_waits_for_the_latency(fast):
    """Nine and a half rounds of it make each step take ten."""
    at_once, late = (fast(grid=case("case9"), latency_s=s) for s in (0, 0.19))
    assert late.steps.rounds[0] == pytest.approx(10 * at_once.steps.rounds[0], rel=0.05)
    assert late.dispatch.equals(at_once.dispatch)


@slow
@pytest.mark.parametrize("method", ["optimal", "admm", "paper", "push-sum"])
def test_slow_links_that_also_lose_messages(fast, method):
    given = {"grid": case("case6ww"), "method": method}
    links = {"bandwidth_bit_s": 19_200, "latency_s": 0.03, "link_loss": 0.1, "link_delay": 1}
    perfect, step = fast(**given).steps.iloc[0], fast(**given, **links).steps.iloc[0]
    assert (step.status, step.cost_per_h) == ("settled", pytest.approx(perfect.cost_per_h, 2e-5))


@slow
def test_a_slow_link_that_goes_down_is_still_noticed(fast):
    events = [
        {"step": step, "kind": kind, "buses": [3, 4]}
        for step, kind in ((1, "link-down"), (2, "link-up"))
    ]
    steps = fast(grid=case("case9"), steps=3, events=events, bandwidth_bit_s=19_200).steps
    assert list(steps.status) == ["settled", "degraded", "settled"]
    assert steps.cost_per_h[2] == pytest.approx(LEAST_COST["case9"], rel=1e-5)


@slow
def test_both_runtimes_take_the_same_time(fast):
    given = {"grid": case("case9"), "bandwidth_bit_s": 64_000, "latency_s": 0.01}
    batched, mango = fast(**given), fast(**given, runtime="mango")
    assert list(mango.steps.status) == ["settled"]
    assert mango.dispatch.equals(batched.dispatch)
    assert mango.steps[COUNTS].equals(batched.steps[COUNTS])


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"bandwidth_bit_s": 64}, "bandwidth_bit_s is 64.*2,400"),
        ({"latency_s": -1}, "latency_s is -1"),
        ({"latency_s": 0.1, "channel": Post}, "A channel has its own bandwidth and latency"),
    ],
)
def test_bad_settings(fast, given, message):
    with pytest.raises(InputError, match=message):
        fast(grid="case9", **given)


@given(st.lists(st.sampled_from([0.0, -0.0, 1.5, np.inf, np.nan]), min_size=1, max_size=200))
def test_zeros_are_left_out_and_come_back(numbers):
    store = np.array([0.0, *numbers])
    part = wire.part_of(store, 1 << 28 | len(numbers))
    assert wire.content_of(part) == (store[1:].tobytes(), len(part))
    filled = sum(repr(number) != "0.0" for number in numbers)
    assert len(part) <= 4 + (8 * filled + 25 if len(numbers) > 31 else 8 * len(numbers))


class Talker:
    """Stands for a population with one port, whose agent says what the test tells it to."""

    owns_letters = False

    def __init__(self):
        self.wires = np.zeros(1, WIRE.dtype)
        self.traffic = np.zeros(1, TRAFFIC.dtype)
        self.neighbours = np.zeros(1, NEIGHBOUR.dtype)
        self.packets = np.zeros(1, PACKET.dtype)
        self.buffer = MessageBuffer(0, np.zeros(0, BUS.dtype), self.neighbours, self.packets)
        self.late = np.zeros(1, int)
        self.heard = {}
        self.transport = Transport(self, Pace(latency_s=0.01), may_be_slow=True)

    def say(self, tick, message, letter):
        self.buffer.make_room(len(message) // 8 + len(letter) // 8 + 2)
        self.packets[0] = 1, 0, tick, True, False, *map(self.buffer.put, (message, letter)), 0, 0

    def post(self):
        self.packets["_serial"] += 1

    def receive(self, arrivals):
        for _, (head, parts) in arrivals:
            self.heard[head[2]] = parts


def talk(texts, loss, draw):
    """Says each once the one before was heard. Returns what was heard, by tick."""
    ends = (Talker(), Talker())
    flying = []
    tick = 0
    for now in range(100_000):
        if tick == 0 or tick in ends[1].heard:
            if tick == len(texts):
                break
            tick += 1
            ends[0].say(tick, *texts[tick - 1])
        for own, end in enumerate(ends):
            end.traffic["round"] = now
            frames = [data for *_, data in end.transport.outgoing(now)]
            assert max(map(len, frames), default=0) < 300
            flying += [(now + draw.randint(0, 3), own, f) for f in frames if draw.random() >= loss]
        for own, end in enumerate(ends):
            arrivals = [
                (0, data) for due, source, data in flying if (due, source) == (now, 1 - own)
            ]
            end.transport.incoming(now, arrivals)
        flying = [item for item in flying if item[0] > now]
    assert [end.traffic["dropped"][0] for end in ends] == [0, 0]
    return ends[1].heard


@settings(max_examples=40)
@given(st.integers(1, 5000), st.floats(0, 0.5), st.randoms(use_true_random=True))
def test_a_message_in_pieces_arrives_whole_whatever_is_lost_or_late(count, loss, draw):
    message = np.arange(1.0, count + 1).tobytes()
    assert talk([(message, b"")], loss, draw) == {1: [message, b"", b"", b""]}


@pytest.mark.bounds
@settings(max_examples=10)
@given(st.floats(0, 0.4), st.randoms(use_true_random=True))
def test_parts_that_recur_arrive_though_either_end_has_forgotten_them(loss, draw):
    """The letter stays while the messages come and go, and the buffer moves them all."""
    numbers = np.random.default_rng(draw.getrandbits(32))
    messages = [numbers.integers(0, 2, draw.randint(1, 4000)) * np.pi for _ in range(40)]
    letter = np.array([np.nan, -0.0]).tobytes()
    texts = [(draw.choice(messages).tobytes(), letter) for _ in range(80)]
    said = {tick: [*text, b"", b""] for tick, text in enumerate(texts, start=1)}
    assert talk(texts, loss, draw) == said


@pytest.mark.parametrize("kind", [1, 2], ids=["piece", "brief"])
def test_a_frame_that_is_cut_short_is_dropped_and_counted(kind):
    end = Talker()
    end.transport.incoming(0, [(0, wire.sealed(bytes(5), kind))])
    assert (end.traffic["dropped"][0], end.heard) == (1, {})
