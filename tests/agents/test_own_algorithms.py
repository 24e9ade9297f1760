"""Algorithms on the public interface: `admm`, the example, and what users get wrong."""

import ast
import re
import runpy

import pandas as pd
import pytest

import mosaik_consensus_ed as package
from mosaik_consensus_ed import Algorithm, InputError, add_dispatch, open_results, record
from tests.helpers.bench import least_cost
from tests.helpers.grids import case, three_units
from tests.helpers.paths import ROOT
from tests.helpers.worlds import new_world

pytestmark = pytest.mark.slow

EXAMPLE = ROOT / "examples" / "own_algorithm.py"
TRACKING, TEXTBOOK_MW = f"{EXAMPLE}:Tracking", [393.170, 334.604, 122.226]


@pytest.mark.parametrize("grid", ["case14", "case57", "case118"])
def test_admm_with_its_defaults(study, grid):
    net = case(grid)
    rows = [
        (0, row.cp1_eur_per_mw, row.cp2_eur_per_mw2, unit.min_p_mw, unit.max_p_mw)
        for row in net.poly_cost.itertuples()
        for unit in [net[row.et].loc[row.element]]
    ]
    cost = least_cost(rows, net.load.p_mw.sum())
    ours, central = (
        study(grid=case(grid), method=method, lossless=True).steps
        for method in ("admm", "lambda-iteration")
    )
    assert list(ours.status) == ["settled"]
    assert [ours.cost_per_h[0]] * 2 == pytest.approx([central.cost_per_h[0], cost], rel=1e-4)


def test_admm_uses_public_names_only():
    source = (ROOT / "mosaik_consensus_ed" / "algorithms" / "admm.py").read_text("utf-8")
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.ImportFrom) and node.module != "typing":
            assert (node.module, node.level) == (package.__name__, 0)
            assert {alias.name for alias in node.names} <= set(package.__all__)
        assert not (isinstance(node, ast.Attribute) and node.attr.startswith("_"))


def test_the_example_through_compare(cli, tmp_path):
    assert len(EXAMPLE.read_text("utf-8").splitlines()) <= 40
    methods = "optimal", TRACKING, "lambda-iteration"
    status, _ = cli("compare", "--grid", "case14", "--methods", *methods, "--out", "out")
    table = pd.read_csv(tmp_path / "out" / "comparison.csv")
    assert status == 0
    assert table.cost[1] == pytest.approx(table.cost[2], rel=2e-5)
    assert table.gap_percent[1] == pytest.approx(1.14, abs=0.01)  # it does not minimise losses
    assert list(table.bytes_sent > 0) == [True, True, False]
    figure = (tmp_path / "out" / "comparison.svg").read_text("utf-8")
    assert all(text in figure for text in ("Bytes sent", "Rounds", "Tracking", "optimal"))
    assert "mathdefault" not in figure
    [own] = (tmp_path / "out").glob("*Tracking")
    assert "Convergence against communication" in (own / "report.html").read_text("utf-8")
    trace, step = open_results(own).convergence, open_results(own).steps.iloc[0]
    assert trace.rounds.is_monotonic_increasing
    assert (trace.rounds.iloc[-1], trace.bytes_sent.iloc[-1]) == (step.rounds, step.bytes_sent)
    assert abs(trace.mismatch_mw.iloc[-1]) < 0.01 < 100 < trace.mismatch_mw[0]


@pytest.mark.parametrize("is_compiled", [False, True])
def test_the_example_as_a_class_through_faults(study, is_compiled):
    class Own(runpy.run_path(str(EXAMPLE))["Tracking"]):
        compiled = is_compiled

    kinds = ("agent-crash", "agent-restart")
    events = [{"step": step, "kind": kind, "bus": 2} for step, kind in enumerate(kinds, 1)]
    given = {"grid": three_units(), "lossless": True, "steps": 3, "gain": 0.001}
    results = study(**given, method=Own, events=events, link_loss=0.2)
    assert list(results.steps.status) == ["settled", "degraded", "settled"]
    assert list(results.dispatch.p_mw[-3:]) == pytest.approx(TEXTBOOK_MW, abs=5e-3)


def test_the_example_in_a_world_and_a_sweep(cli, tmp_path):
    with new_world() as world:
        grid = world.start("Grid").Grid(net=case("case6ww"))
        add_dispatch(world, grid, method=TRACKING, out=tmp_path / "world")
        world.run(900, print_progress=False)
    assert open_results(tmp_path / "world").steps.cost_per_h[0] == pytest.approx(3126.41, rel=2e-5)
    words = "--grid", "case6ww", "--method", TRACKING, "--vary", "gain=0.002,0.004", "--serial"
    assert cli("sweep", *words, "--out", "sweep")[0] == 0
    table = pd.read_csv(tmp_path / "sweep" / "sweep.csv")
    assert list(table.cost) == pytest.approx([3126.41 / 4] * 2, rel=2e-5)
    assert table.rounds.nunique() == 2


def test_the_manuals_algorithm_on_the_tree(study):
    page = (ROOT / "docs" / "algorithms.md").read_text("utf-8")
    [_, block], names = re.findall(r"```python\n(from mosaik.*?)```", page, re.S), {}
    exec(block, names)
    results = study(grid=three_units(), lossless=True, method=names["Bisection"], link_delay=1)
    assert list(results.steps.status) == ["settled"]
    assert list(results.dispatch.p_mw) == pytest.approx(TEXTBOOK_MW, abs=5e-3)


def algorithm(step, **more):
    return type("Own", (Algorithm,), {"step": step, "most_rounds": 50} | more)


def settles_for_less(me, bus, inbox):
    bus.commit(bus.min_mw)
    bus.rest(True)


@pytest.mark.parametrize(
    ("own", "detail"),
    [
        (algorithm(settles_for_less, stops_itself=True), "stopped 550 MW from the balance"),
        # 850 MW in all, but each at a price of its own.
        (
            algorithm(lambda me, bus, _: bus.propose([450, 300, 100, 0][bus.name], bus.name)),
            "50 rounds",
        ),
    ],
)
def test_what_is_not_agreed_and_balanced_is_no_result(study, own, detail):
    step = study(grid=three_units(), lossless=True, method=own).steps.iloc[0]
    assert step.status == "not-settled"
    assert detail in step.detail
    assert pd.isna(step.cost_per_h)


@pytest.mark.parametrize(
    ("own", "message"),
    [
        (type("Own", (Algorithm,), {}), "has no step"),
        (algorithm(lambda self, me, bus, inbox: 0), r"must take \(me, bus, inbox\), and no self"),
        (algorithm(lambda me, bus, _: 0, Message={"price": float}), "Message is no record"),
        (algorithm(lambda me, bus, _: 0, Message=record(age=int)), "no field named link or age"),
        (algorithm(lambda me, bus, _: bus.total_mw), r"algorithms.py, line \d+.*'total_mw' is not"),
        (algorithm(lambda me, bus, _: bus.write(0, 3)), "longer than sizes"),
        (algorithm(lambda me, bus, _: bus.total_mw, compiled=True), "cannot be compiled"),
    ],
)
def test_a_mistake_is_named(study, own, message):
    with pytest.raises(InputError, match=message):
        study(grid=three_units(), lossless=True, method=own)


def test_a_record_within_a_record_starts_on_a_word():
    """Compiled code reads a float only from an address that is a multiple of 8."""
    outer = record(has_started=bool, share=record(p_mw=float))
    _, offset_bytes = outer.dtype.fields["share"]
    assert offset_bytes == 8


def test_admm_is_not_thrown_off_by_buses_that_have_only_losses(fast):
    """A penalty that ignored these would start them at prices of a million."""
    results = fast(grid="case300", method="admm", rounds=3, trace="price")
    assert results.trace.query("round <= 3").price.abs().max() < 1000
