"""Graphs, parameters, fixed rounds, traces and lies: what a paper's experiment is made of."""

import subprocess
import sys

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mosaik_consensus_ed import Algorithm, InputError, record, run_study
from mosaik_consensus_ed.runtimes.fingerprint import fingerprint_of
from tests.helpers.field_methods import EventTriggered, Private, SubgradientPush
from tests.helpers.paths import ROOT
from tests.helpers.textbook import SIX, SIX_COST, SIX_UNITS, THREE, least_cost

ONE_WAY_RING = nx.cycle_graph(6, nx.DiGraph)
EDGES = list(ONE_WAY_RING.edges)
# Neither is connected.
HALVES = [nx.DiGraph(EDGES[::2]), nx.DiGraph(EDGES[1::2])]
TABLE = ROOT / "examples" / "data" / "six_units.csv"
NO_GRID = ("--costs", TABLE, "--demand-mw", 1263)


def by_round(results, name):
    return results.trace.pivot(index="round", columns="agent", values=name).to_numpy()


def supply_mw(price):
    _, linear, quadratic, low, high = pd.DataFrame(SIX).to_numpy().T
    return np.clip((price - linear) / (2 * quadratic), low, high)


class Listener(Algorithm):
    State = record(heard=int, out=int, ins=int, total=float)
    Message = record(bit=int)
    parameters = {"stride": 1.0}
    synchronised = True

    def send(me, bus, out):
        out.bit, me.out = 1 << bus.name, bus.out_degree

    def step(me, bus, inbox):
        me.heard, me.ins = inbox["bit"].sum(), bus.neighbours["is_in"].sum()
        me.total += bus.parameters.stride
        bus.propose(bus.output_mw(me.total), me.total)


@settings(max_examples=10)
@given(st.lists(st.sets(st.permutations(range(6)).map(lambda p: tuple(p[:2]))), max_size=3))
def test_an_agent_hears_its_in_neighbours_of_each_turn(study, drawn):
    turns = [set(EDGES), *drawn]
    graphs = [nx.DiGraph(list(edges)) for edges in turns]
    results = study(**SIX_UNITS, method=Listener, graph=graphs, rounds=7, trace="heard,out,ins")
    heard, out, ins = (by_round(results, name) for name in ("heard", "out", "ins"))
    for k in range(7):
        edges = turns[k % len(turns)]
        assert list(heard[k + 1]) == [sum(1 << a for a, b in edges if b == n) for n in range(6)]
        assert list(ins[k + 1]) == [sum(b == n for _, b in edges) for n in range(6)]
        assert list(out[k]) == [sum(a == n for a, _ in edges) for n in range(6)]
    sent = sum(len(turns[k % len(turns)]) for k in range(7))
    assert (results.steps.algorithm_messages[0], results.steps.algorithm_bytes[0]) == (
        sent,
        8 * sent,
    )


@pytest.mark.parametrize(
    ("shape", "degrees"),
    [
        ("ring", [2] * 6),
        ("star", [5, *[1] * 5]),
        ("line", [1, 2, 2, 2, 2, 1]),
        ("complete", [5] * 6),
    ],
)
def test_the_shapes(study, shape, degrees):
    results = study(**SIX_UNITS, method=Listener, graph=shape, rounds=1, trace=["out"])
    assert list(by_round(results, "out")[1]) == degrees


@pytest.mark.parametrize(
    ("text", "degrees"),
    [
        ("0,1\n1,2\n2,3\n3,4\n4,5\n", [1, 2, 2, 2, 2, 1]),
        ("0 1 {}\n0 2 {}\n0 3 {}\n0 4 {}\n0 5 {}\n", [5, *[1] * 5]),
        ("sender;receiver\nG1;G2\nG2;G3\nG3;G4\nG4;G5\nG5;G6\nG6;G1\nG1;G3\n", [2, *[1] * 5]),
    ],
    ids=["pairs", "networkx", "named"],
)
def test_a_file_of_edges(study, tmp_path, text, degrees):
    (path := tmp_path / "edges.csv").write_text(text)
    results = study(costs=TABLE, demand_mw=1263, method=Listener, graph=path, rounds=1, trace="out")
    assert list(by_round(results, "out")[1]) == degrees


@pytest.mark.parametrize("faults", [{}, {"link_loss": 0.3, "link_delay": 2}], ids=["sound", "bad"])
def test_push_sum_is_its_equations(study, faults):
    results = study(
        **SIX_UNITS, method="push-sum", graph=HALVES, rounds=300, trace="price", **faults
    )
    _, linear, quadratic, low, _ = pd.DataFrame(SIX).to_numpy().T
    slope = 1 / (2 * quadratic)
    mass, weight, share, own = linear + low / slope, np.ones(6), np.zeros(6), np.zeros(6)
    for k in range(300):
        mixing = np.eye(6)
        for sender, receiver in HALVES[k % 2].edges:
            mixing[receiver, sender] = 1
        mass, slope = mass + 0.05 / slope * share, (mixing * slope).max(axis=1)
        mass, weight, share = (mixing / mixing.sum(axis=0) @ x for x in (mass, weight, share))
        now = 1263 / 6 - supply_mw(mass / weight)
        share, own = share + now - own, now
    assert by_round(results, "price")[-1] == pytest.approx(mass / weight, rel=1e-9)
    assert results.summary["warnings"] == []


@pytest.mark.parametrize(
    ("method", "graph"),
    [
        ("push-sum", ONE_WAY_RING),
        ("push-sum", HALVES),
        ("gradient-tracking", [half.to_undirected() for half in HALVES]),
    ],
)
def test_the_baselines_settle_on_their_graphs(study, method, graph):
    results = study(**SIX_UNITS, method=method, graph=graph)
    assert results.steps.cost_per_h[0] == pytest.approx(SIX_COST, rel=1e-5)
    assert "uses every link both ways" in results.summary["warnings"][0]


@pytest.mark.parametrize(
    ("method", "given"),
    [
        ("gradient-tracking", {}),
        ("push-sum", {}),
        ("consensus-innovations", {"rounds": 20_000}),
        ("admm", {}),
        ("paper", {}),
    ],
)
def test_a_unit_that_is_off_at_the_start_has_no_price_to_spread(study, tmp_path, method, given):
    commitment = tmp_path / "commitment.csv"
    commitment.write_text("time,G2\n2024-01-10T00:00Z,0\n2024-01-10T01:00Z,1\n")
    units = [unit | {"name": f"G{at + 1}"} for at, unit in enumerate(SIX)]
    results = study(units=units, demand_mw=1100, commitment=commitment, method=method, **given)
    least = [least_cost(running, [1100]) for running in ([SIX[0], *SIX[2:]], SIX)]
    assert list(results.steps.cost_per_h) == pytest.approx(least, rel=1e-4)


@pytest.mark.parametrize(
    ("given", "words"),
    [
        ({"graph": ONE_WAY_RING}, "'optimal' cannot work on a one-way graph. Use push-sum"),
        ({"graph": ["ring", "star"], "method": "admm"}, "cannot work on a changing graph"),
        ({"graph": nx.path_graph(6, nx.DiGraph), "method": "push-sum"}, "no way leads back"),
        ({"graph": nx.path_graph(5)}, "do not connect unit:5"),
        ({"graph": nx.path_graph(7)}, "no agent 6. The units are numbered from 0 to 5"),
        ({"graph": "rink"}, "Did you mean 'ring'"),
        ({"method": "push-sum", "parameters": {"stpe": 1}}, "Did you mean 'step'"),
        ({"method": "push-sum", "parameters": {"step": "big"}}, "type of its default"),
        ({"method": "push-sum", "parameters": {"step": 0}}, "above 0"),
        ({"method": "ipopt", "parameters": {"step": 1}}, "has no parameters"),
        ({"method": "push-sum", "trace": ["wieght"]}, "Did you mean 'weight'"),
        ({"method": "push-sum", "units": [{"linear_cost": 1}]}, "divides by the quadratic"),
        ({"events": [{"step": 0, "kind": "agent-lie", "agent": 1, "offset": 1}]}, "demand_mw"),
        ({"events": [{"step": 0, "kind": "agent-lie", "agent": 1}]}, "factor, offset or noise"),
    ],
)
def test_what_cannot_work_says_so(study, given, words):
    with pytest.raises(InputError, match=words):
        study(**SIX_UNITS | given)


def test_a_send_without_a_message_is_an_error(study):
    with pytest.raises(InputError, match="has a send but no Message"):
        study(**SIX_UNITS, method=type("Mute", (Listener,), {"Message": None}))


@pytest.mark.parametrize("method", ["optimal", "admm", "gradient-tracking"])
def test_agents_at_the_units_of_a_real_grid(fast, method):
    results = fast(grid="case30", agents="units", method=method, trace="price")
    assert sorted(results.trace.agent.unique()) == ["ext_grid:0", *(f"gen:{n}" for n in range(5))]
    central = fast(grid="case30", method="lambda-iteration").steps.cost_per_h[0]
    assert results.steps.cost_per_h[0] == pytest.approx(central, rel=2e-5)
    assert ("not minimising losses" in str(results.summary["warnings"])) == (method == "optimal")
    with pytest.raises(InputError, match="line limits"):
        fast(grid="case30", agents="units", method=method, line_limits=True)


def test_a_ring_of_buses(fast):
    step = fast(grid="case14", graph="ring", method="admm", lossless=True).steps.iloc[0]
    assert step.cost_per_h == pytest.approx(7642.59, rel=1e-5)
    assert step.messages == 2 * 14 * step.rounds


def test_fixed_rounds_keep_the_last_iterate(study):
    given = {"method": Listener, "parameters": {"stride": 0.5}, "rounds": 22, "steps": 2}
    results = study(**SIX_UNITS, **given, trace=["total", "p_mw"])
    assert list(results.steps.status) == ["unconverged"] * 2
    assert by_round(results, "total")[:, 0] == pytest.approx(np.arange(45) / 2)
    assert by_round(results, "p_mw")[22] == pytest.approx(supply_mw(11.0))
    assert list(results.dispatch.p_mw[:6]) == pytest.approx(supply_mw(11.0))
    assert results.steps.mismatch_mw[0] == pytest.approx(1263 - supply_mw(11.0).sum())
    assert results.summary["totals"]["cost"] is None


@pytest.mark.parametrize("method", ["optimal", "admm"])
@pytest.mark.parametrize(("rounds", "status"), [(12, "unconverged"), (2000, "settled")])
def test_fixed_rounds_on_a_grid_are_judged_by_a_power_flow(fast, method, rounds, status):
    results = fast(grid="case30", method=method, rounds=rounds)
    step = results.steps.iloc[0]
    assert step.status == status
    assert step.generation_mw + step.mismatch_mw - step.losses_mw == pytest.approx(189.2)
    assert 1.5 < step.losses_mw < 5
    assert status != "settled" or step.cost_per_h == pytest.approx(576.17, rel=5e-4)


def test_the_report_draws_the_trace_beside_the_optimum(cli, tmp_path):
    options = "--method gradient-tracking --rounds 400 --trace price,p_mw --parameters step=0.08"
    assert cli("run", *NO_GRID, *options.split(), "--out", "a")[0] == 0
    assert cli("report", "a", "--figures", "figures", "--format", "svg")[0] == 0
    assert (tmp_path / "figures" / "trace.svg").stat().st_size > 10_000
    best = pd.read_csv(tmp_path / "a" / "optimum.csv")
    assert list(best.p_mw) == pytest.approx([446.7, 171.3, 264.1, 125.2, 172.1, 83.6], abs=0.1)


def test_compare_varies_a_parameter_and_counts_to_an_accuracy(cli, tmp_path):
    options = "--methods optimal push-sum --vary parameters.step=0.05,0.01 --accuracy 1e-3 --out a"
    assert cli("compare", *NO_GRID, *options.split())[0] == 0
    table = pd.read_csv(tmp_path / "a" / "comparison.csv").set_index("method")
    assert list(table.index) == ["optimal", "push-sum step=0.05", "push-sum step=0.01"]
    assert table.rounds_to_accuracy.is_monotonic_increasing
    # By the agents' own outputs, round by round. The way is sampled every 6% of the rounds.
    own = run_study(**SIX_UNITS, method="push-sum", trace="p_mw", out=tmp_path / "b")
    p_mw, (fixed, linear, quadratic) = by_round(own, "p_mw"), pd.DataFrame(SIX).to_numpy().T[:3]
    gap = abs((fixed + (linear + quadratic * p_mw) * p_mw).sum(axis=1) / SIX_COST - 1)
    needed = np.flatnonzero(np.maximum(gap, abs(p_mw.sum(axis=1) / 1263 - 1)) > 1e-3)[-1] + 1
    row = table.iloc[1]
    assert needed <= row.rounds_to_accuracy <= 1.07 * needed
    assert row.algorithm_bytes_to_accuracy == 12 * 32 * row.rounds_to_accuracy
    assert row.bytes_sent_to_accuracy > row.algorithm_bytes_to_accuracy


METHOD_FILE = """
from sibling import STRIDE
from mosaik_consensus_ed import Algorithm

class Mine(Algorithm):
    parameters = {"times": 1}
    compiled = %s

    def step(me, bus, inbox):
        bus.propose(bus.output_mw(10.0), STRIDE * bus.parameters.times * bus.steps)
"""


def test_a_sweep_varies_a_parameter_of_a_file_with_a_sibling(cli, tmp_path):
    (tmp_path / "mine.py").write_text(METHOD_FILE % False)
    options = "--method mine.py:Mine --vary parameters.times=1,3 --vary rounds=2 --serial --out a"
    for stride in 1, 5:
        (tmp_path / "sibling.py").write_text(f"STRIDE = {stride}")
        assert cli("sweep", *NO_GRID, *options.split())[0] == 3
        table = pd.read_csv(tmp_path / "a" / "sweep.csv")
        prices = [pd.read_csv(tmp_path / "a" / run / "steps.csv").price[0] for run in table.folder]
        assert (list(table["parameters.times"]), prices) == ([1, 3], [2 * stride, 6 * stride])


@pytest.mark.slow
def test_a_compiled_algorithm_is_cached_until_what_it_uses_changes(tmp_path, monkeypatch):
    (tmp_path / "mine.py").write_text(METHOD_FILE % True)
    monkeypatch.setenv("NUMBA_DEBUG_CACHE", "1")
    base = hash(tmp_path) % 10**6

    def run(stride):
        (tmp_path / "sibling.py").write_text(f"STRIDE = {stride}.0")
        options = f"--method {tmp_path}/mine.py:Mine --rounds 2 --out {tmp_path}/a --overwrite"
        command = [sys.executable, "-m", "mosaik_consensus_ed", "run", *map(str, NO_GRID)]
        printed = subprocess.run(
            [*command, *options.split()], capture_output=True, text=True
        ).stdout
        assert pd.read_csv(tmp_path / "a" / "steps.csv").price[0] == 2 * stride
        return any("loaded" in line and "run_Mine" in line for line in printed.splitlines())

    assert [run(base), run(base), run(base + 1)] == [False, True, False]


def test_what_cannot_be_told_apart_is_not_cached():
    def with_helper(value):
        def helper():
            return value

        return type("Own", (Algorithm,), {"step": lambda me, bus, inbox: helper()})

    marks = [fingerprint_of(with_helper(v)) for v in (1.0, 1.0, 2.0, np.ones(9), np.zeros(9), {})]
    assert (len(set(marks)), marks[0], marks[-1]) == (5, marks[1], None)


def test_an_event_triggered_method_saves_its_own_messages(study):
    always, sparing = (
        study(**SIX_UNITS, method=EventTriggered, parameters={"threshold": threshold}).steps.iloc[0]
        for threshold in (0, 1)
    )
    assert (always.cost_per_h, sparing.cost_per_h) == pytest.approx((SIX_COST, SIX_COST), rel=1e-5)
    assert always.algorithm_messages == always.messages
    assert sparing.algorithm_messages < sparing.messages / 2


def test_a_diminishing_step_on_a_changing_one_way_graph(study):
    given = SIX_UNITS | {"method": SubgradientPush, "graph": HALVES}
    gaps = [abs(study(**given, rounds=n).dispatch.p_mw[0] - 446.707) for n in (100, 1000, 100_000)]
    assert gaps[0] > 5 * gaps[1] > 100 * gaps[2]


def test_privacy_noise_follows_the_seed(study):
    runs = [study(**SIX_UNITS, method=Private, trace="noise", seed=seed) for seed in (1, 1, 2)]
    assert [run.steps.cost_per_h[0] for run in runs] == pytest.approx([SIX_COST] * 3, rel=1e-5)
    first, again, other = (by_round(run, "noise")[:150] / 0.9 ** np.c_[:150] for run in runs)
    assert (first == again).all()
    assert abs(np.corrcoef([*first.T, *other.T]) - np.eye(12)).max() < 0.3
    assert abs(first).mean() == pytest.approx(50, rel=0.1)


@pytest.mark.slow
def test_mango_gives_the_same_trace(study):
    given = SIX_UNITS | {"method": "tests.helpers.field_methods:Private", "graph": ["ring", "line"]}
    given |= {"rounds": 30, "trace": ["price", "noise"], "parameters": {"scale_mw": 5}}
    given["events"] = [{"step": 0, "kind": "agent-lie", "agent": 2, "factor": 2}]
    one, other = study(**given), study(**given, runtime="mango")
    assert one.trace.equals(other.trace)
    assert one.steps.equals(other.steps)


def test_a_lie_changes_what_is_sent_and_not_what_is_held(study):
    class Echo(Algorithm):
        State, Message = record(heard=float), record(other=float, price=float)

        def send(me, bus, out):
            out.other, out.price = 100, 1

        def step(me, bus, inbox):
            me.heard = sum(message.other + message.price for message in inbox)

    events = [
        {"step": 1, "kind": "agent-lie", "agent": 0, "factor": 3, "offset": 4},
        {"step": 2, "kind": "agent-honest", "agent": 0},
    ]
    results = study(**SIX_UNITS, method=Echo, events=events, steps=3, rounds=2, trace="heard")
    assert (by_round(results, "heard")[2::2] - 202).tolist() == [
        [0] * 6,
        [0, 6, 0, 0, 0, 6],
        [0] * 6,
    ]


@pytest.mark.parametrize("field", ["price", "demand_mw"])
@pytest.mark.parametrize("method", ["optimal", "paper", "admm", "gradient-tracking"])
def test_a_misled_dispatch_is_never_settled(study, method, field):
    field = "demand_mw" if method == "optimal" else field
    lie = {"step": 1, "kind": "agent-lie", "agent": 2, "field": field, "factor": 1.05}
    steps = study(**SIX_UNITS, method=method, events=[lie], steps=2, rounds=3000).steps
    assert list(steps.status) == ["settled", "degraded"]
    assert steps.detail[1] == "unit:2 has sent wrong values"


@pytest.mark.parametrize(("field", "status"), [("price", "degraded"), ("unused", "settled")])
def test_agreement_on_a_dear_dispatch_is_seen_through(study, field, status):
    best_mw = supply_mw(13.253902)

    class Trusting(Algorithm):
        """Two agents trade output by what the first is told, and all name one price."""

        Message = record(price=float, unused=float)
        synchronised = True

        def step(me, bus, inbox):
            moved_mw = inbox["price"].sum() * {0: 1, 1: -1}.get(bus.name, 0)
            bus.propose(best_mw[bus.name] + moved_mw, 13.0)

    lie = {"step": 0, "kind": "agent-lie", "agent": 2, "field": field, "offset": 20}
    step = study(**SIX_UNITS, method=Trusting, graph="complete", events=[lie]).steps.iloc[0]
    assert (step.status, step.mismatch_mw) == (status, pytest.approx(0, abs=0.01))
    assert (step.cost_per_h > least_cost(SIX, np.array([1263])) + 1) == (status == "degraded")


def test_a_file_of_edges_is_read_by_its_titles(study, tmp_path):
    given = {"units": THREE, "demand_mw": 850, "method": "push-sum"}
    (path := tmp_path / "edges.csv").write_text("A ring\nnote,receiver,sender\nx,1,0\n,2,1\n,0,2\n")
    results = study(**given, graph=path)
    assert results.dispatch.equals(study(**given, graph=nx.cycle_graph(3, nx.DiGraph)).dispatch)
    assert f"{path}: the column note is not used." in results.summary["warnings"]
    path.write_text("0,1\n#N/A,2\n2,0\n")
    with pytest.raises(InputError, match=r"row 2.*#N/A"):
        study(**given, graph=path)
