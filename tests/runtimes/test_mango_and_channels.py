"""The runtime `mango`, channels, and messages as bytes."""

import runpy
import socket
import struct

import numpy as np
import psutil
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mosaik_consensus_ed import DispatchWarning, InputError, add_dispatch, open_results
from mosaik_consensus_ed.protocols.synchroniser import PACKET
from mosaik_consensus_ed.runtimes import wire
from mosaik_consensus_ed.runtimes.mango import runtime
from mosaik_consensus_ed.runtimes.mango.codec import MangoMessage, SigningCodec
from tests.helpers import oracle
from tests.helpers.channels import BAD_LINKS, COUNTS, Post
from tests.helpers.grids import case, three_units
from tests.helpers.paths import ROOT
from tests.helpers.standard_cases import ALL_LIMITS, LEAST_COST
from tests.helpers.worlds import load, new_world

pytestmark = pytest.mark.slow


def workers():
    return [p for p in psutil.Process().children() if "mango.worker" in " ".join(p.cmdline())]


@pytest.mark.parametrize(
    "given",
    [
        {"grid": "case30", **ALL_LIMITS},
        {"grid": "case57"},  # whose tree is high enough for the coordinator to move
        {"grid": "case14", **ALL_LIMITS, **BAD_LINKS},
        {"grid": "case9", "steps": 2, "horizon": 2, "units": [{"bus": 4, "capacity_mwh": 9}]},
        {"grid": "case14", "lossless": True, **BAD_LINKS},
        {"grid": "case14", "method": "paper", **BAD_LINKS},
        {"grid": "case14", "method": "admm", **BAD_LINKS},
    ],
    ids=str,
)
def test_both_runtimes_give_the_same(fast, given):  # the benchmark runs all pairs
    given = given | {"grid": case(given["grid"])}
    batched, mango = fast(**given), fast(**given, runtime="mango")
    assert set(mango.steps.status) == {"settled"}
    assert mango.dispatch.equals(batched.dispatch)
    assert mango.steps[COUNTS].equals(batched.steps[COUNTS])
    assert workers() == []


def test_strangers_are_dropped_and_a_killed_process_is_a_crash(tmp_path, monkeypatch):
    key = bytes(32)
    monkeypatch.setattr(runtime.secrets, "token_hex", lambda _: key.hex())

    def sealed(key, sender):
        return SigningCodec(key, range(0)).encode(MangoMessage((sender, 0, 0, b"packet")))

    def meddle(time):
        if time == 900:  # noise; a neighbour's name without the key; bus 8, which is no neighbour
            first = min(workers(), key=lambda process: process.pid)
            [address] = [c.laddr for c in first.net_connections() if c.status == "LISTEN"]
            with socket.create_connection(address) as connection:
                for data in (b"\x80\x04N.", sealed(b"other", 3), sealed(key, 8)):
                    connection.sendall(struct.pack("!L", len(data)) + data)
        elif time == 1800:
            max(workers(), key=lambda process: process.pid).kill()
        return time / 90

    def run(name, demand_mw, **given):
        with new_world() as world:
            grid = world.start("Grid").Grid(net=case("case9"))
            load(world, grid, 4, demand_mw)
            add_dispatch(world, grid, out=tmp_path / name, **given)
            with pytest.warns(DispatchWarning, match="no agent runs at bus 6, bus 7, bus 8"):
                world.run(3600, print_progress=False)
        return open_results(tmp_path / name)

    killed = run("killed", meddle, runtime="mango")
    crashes = [{"step": 2, "kind": "agent-crash", "bus": bus} for bus in (6, 7, 8)]
    crashed = run("crashed", lambda time: time / 90, events=crashes)
    assert list(killed.steps.status) == ["settled", "settled", "degraded", "degraded"]
    assert killed.summary["totals"]["messages_dropped"] == 3
    assert list(killed.dispatch.p_mw) == pytest.approx(list(crashed.dispatch.p_mw), abs=1e-9)
    assert killed.steps.mismatch_mw.abs().max() < 0.01


@pytest.mark.parametrize("method", ["optimal", "paper", "admm"])
def test_the_bytes_that_are_counted_are_those_that_a_channel_carries(fast, method):
    given = {"grid": case("case9"), "method": method, "round_time_s": 0.05}
    direct, carried = fast(**given), fast(**given, channel=(post := Post()))
    step = direct.steps.iloc[0]
    assert (step.messages, step.bytes_sent) == (len(post.sizes), sum(post.sizes))
    assert step.max_message_bytes == max(post.sizes)
    assert step.settling_time_s == pytest.approx(0.05 * step.rounds)
    assert list(carried.dispatch.p_mw) == list(direct.dispatch.p_mw)


def test_what_a_channel_spoils_is_dropped_and_counted(fast):
    def spoil(count, item):
        sender, receiver, data = item
        flipped = data[:20] + bytes(byte ^ 1 for byte in data[20:21]) + data[21:-1] + b"?" * 2
        spoilt = (sender, receiver, flipped), (sender, receiver, data[:-3]), (99, receiver, data)
        return spoilt[count // 11 % 3] if count % 11 == 0 else item

    step = fast(grid=case("case14"), channel=Post(spoil)).steps.iloc[0]
    assert (step.status, step.messages_dropped) == ("settled", step.messages // 11)
    assert step.cost_per_h == pytest.approx(LEAST_COST["case14"], rel=1e-5)


def test_a_link_that_a_channel_starves_is_named(fast):
    deaf = Post(lambda _, item: (99, 99, b"") if item[:2] == (0, 1) else item)  # one way only
    step = fast(grid=case("case14"), channel=deaf).steps.iloc[0]
    assert step.status == "degraded"
    assert step.detail == "the agents lack the link from bus 0 to bus 1"


def test_the_simpy_example_costs_time_as_its_bandwidth_falls(fast):
    file = ROOT / "examples" / "simpy_channel.py"
    wide = runpy.run_path(str(file))["SlowLinks"](bits_per_s=1e7)
    perfect, quick, slow = (
        fast(grid=case("case9"), channel=channel) for channel in (None, wide, f"{file}:SlowLinks")
    )
    assert perfect.steps.rounds[0] == quick.steps.rounds[0] < slow.steps.rounds[0] / 2
    assert list(slow.dispatch.p_mw) == list(perfect.dispatch.p_mw)


def test_loss_and_delay_on_one_link(fast):
    net = three_units()
    net.line.loc[3] = net.line.loc[0]
    net.line.loc[3, ["to_bus", "in_service"]] = 3, False
    perfect, idle, used = (
        fast(grid=net, link_faults=faults)
        for faults in (None, *([{"buses": b, "loss": 0.5, "delay": 2}] for b in ([0, 3], [2, 1])))
    )
    assert perfect.steps.rounds[0] == idle.steps.rounds[0] < used.steps.rounds[0] / 1.5
    assert used.steps.cost_per_h[0] == pytest.approx(oracle.optimal_power_flow(net).res_cost, 1e-5)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"link_faults": [{"buses": [0, 3], "loss": 0.1}]}, "entry 1: these buses have no link"),
        ({"link_faults": [{"buses": [0, 1], "loss": 1}]}, "entry 1: link_loss is 1.*below 1"),
        ({"link_faults": [{"buses": [0, 1], "los": 0.1}]}, r"Give buses = \[a, b\], and loss"),
        ({"channel": "math:pi"}, "Give a subclass of Channel"),
        ({"channel": Post, "runtime": "mango"}, "takes no channel"),
    ],
)
def test_bad_settings(fast, given, message):
    with pytest.raises(InputError, match=message):
        fast(grid=three_units(), **given)


@given(st.lists(st.integers(0, 5), min_size=4, max_size=4), st.binary(max_size=60), st.data())
def test_a_packet_survives_the_wire_and_nothing_else_passes_for_one(counts, noise, data):
    store, packet = np.arange(30.0), np.zeros(1, PACKET.dtype)
    packet[0] = 7, 2, 900, True, False, *((5 * n << 28 | c) * (c > 0) for n, c in enumerate(counts))
    values = packet[0].item()
    sent = wire.encode(values[:5], [wire.part_of(store, reference) for reference in values[5:]])
    assert len(sent) == 17 + sum(4 + 8 * count for count in counts if count)
    head, parts = wire.decode(sent)
    assert head == (7, 2, 900, True, False)
    assert parts == [store[5 * n : 5 * n + c].tobytes() for n, c in enumerate(counts)]
    at = data.draw(st.integers(0, len(sent) - 1))
    for spoilt in (noise, sent[:at], sent[:at] + bytes([sent[at] ^ 4]) + sent[at + 1 :]):
        assert wire.decode(spoilt) is None
