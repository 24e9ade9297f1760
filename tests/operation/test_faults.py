"""Bad links, crashes, trips and noise, in whole studies."""

import pandapower as pp
import pandas as pd
import pytest
from numpy.random import default_rng

from mosaik_consensus_ed import InputError, open_results
from tests.helpers import oracle
from tests.helpers.grids import case, solar_feeder, three_units
from tests.helpers.paths import ROOT
from tests.helpers.standard_cases import ALL_LIMITS, LEAST_COST

pytestmark = pytest.mark.slow


def at(step, kind, **about):
    return {"step": step, "kind": kind, **about}


@pytest.mark.parametrize("grid", ["case30", "case118", "case300"])
def test_lost_and_late_messages_cost_only_rounds(fast, grid):
    net = case(grid)
    perfect = fast(grid=net)
    for seed in range(10):
        results = fast(grid=net, link_loss=0.3, link_delay=3, seed=seed)
        step = results.steps.iloc[0]
        assert step.status == "settled"
        assert step.cost_per_h == pytest.approx(LEAST_COST[grid], rel=1e-4)
        assert perfect.steps.rounds[0] < step.rounds <= 10 * perfect.steps.rounds[0]
        assert list(results.dispatch.p_mw) == list(perfect.dispatch.p_mw)


def test_paper_on_a_bad_network(fast):
    step = fast(grid=case("case6ww"), method="paper", link_loss=0.2, link_delay=1).steps.iloc[0]
    assert step.status == "settled"
    assert step.cost_per_h == pytest.approx(3126.41, rel=2e-5)


@pytest.mark.parametrize("method", ["optimal", "paper"])
def test_every_agent_in_turn_crashes_and_restarts(fast, method):
    net, events = case("case30"), []
    for bus in net.bus.index.tolist():
        events += [
            at(2 * bus + 1, "agent-crash", bus=bus),
            at(2 * bus + 1, "load-step", factor=1.05),
        ]
        events += [
            at(2 * bus + 2, "agent-restart", bus=bus),
            at(2 * bus + 2, "load-step", factor=1 / 1.05),
        ]
    results = fast(grid=net, method=method, steps=61, events=events)
    steps = results.steps
    assert list(steps.status) == ["settled", *["degraded", "settled"] * 30]
    expected = LEAST_COST["case30"] if method == "optimal" else steps.cost_per_h[0]
    assert list(steps.cost_per_h[::2]) == pytest.approx([expected] * 31, rel=1e-4)
    assert steps.mismatch_mw.abs().max() < 0.4 * steps.demand_mw[0]
    limits = results.units.set_index("unit").loc[results.dispatch.unit]
    assert results.dispatch.p_mw.between(
        limits.min_p_mw.to_numpy(), limits.max_p_mw.to_numpy()
    ).all()


def test_a_silent_buss_unit_holds_and_the_others_take_its_demand(fast):
    events = [at(1, "agent-crash", bus=1), at(1, "load-step", factor=1.5, bus=1)]
    results = fast(grid=case("case30"), steps=2, events=events)
    assert results.steps.detail[1] == "no agent runs at bus 1"
    assert oracle.setpoints(results)["gen:0"] == oracle.setpoints(results, 0)["gen:0"]
    assert results.steps.demand_mw.diff()[1] == pytest.approx(21.7 / 2)
    assert abs(results.steps.mismatch_mw[1]) < 0.01


def test_a_group_cut_off_from_the_slack_keeps_its_export(fast):
    events = [
        at(1, "link-down", buses=[1, 2]),
        at(1, "load-step", factor=1.05),
        at(2, "link-up", buses=[2, 1]),
    ]
    results = fast(grid=three_units(), steps=3, events=events)
    assert list(results.steps.status) == ["settled", "degraded", "settled"]
    moved_mw = oracle.setpoints(results, 1) - oracle.setpoints(results, 0)
    assert moved_mw["gen:1"] == pytest.approx(42.5 + results.steps.losses_mw.diff()[1], abs=0.1)
    assert abs(results.steps.mismatch_mw[1]) < 0.01
    least_cost = oracle.optimal_power_flow(three_units(850 * 1.05)).res_cost
    assert results.steps.cost_per_h[2] == pytest.approx(least_cost, rel=1e-5)


@pytest.mark.parametrize("simulator", ["mosaik-pandapower", "fast"])
def test_trips_and_an_opened_line_on_case118(study, simulator):
    net = case("case118")
    largest_gen = int(net.gen.max_p_mw.idxmax())
    assert net.ext_grid.max_p_mw[0] > net.gen.max_p_mw.max()
    events = [
        at(1, "unit-trip", unit="ext_grid:0"),
        at(2, "unit-return", unit="ext_grid:0"),
        at(2, "line-open", line=34),
    ]
    events += [at(3, "line-close", line=34), at(3, "unit-trip", unit=f"gen:{largest_gen}")]
    steps = study(grid=net, steps=4, events=events, grid_simulator=simulator).steps
    assert set(steps.status) == {"settled"}
    changed = [case("case118") for _ in range(3)]
    changed[0].ext_grid["in_service"], changed[0].gen.loc[largest_gen, "slack"] = False, True
    changed[0].poly_cost = changed[0].poly_cost.query("et != 'ext_grid'")
    changed[1].line.loc[34, "in_service"] = False
    changed[2].gen = changed[2].gen.drop(largest_gen)
    changed[2].poly_cost = changed[2].poly_cost.query(f"et != 'gen' or element != {largest_gen}")
    least_costs = [oracle.optimal_power_flow(net).res_cost for net in changed]
    assert list(steps.cost_per_h[1:]) == pytest.approx(least_costs, rel=1e-4)
    assert min(least_costs) > 1.0002 * steps.cost_per_h[0]


@pytest.mark.parametrize("method", ["optimal", "paper", "central-optimal"])
def test_islands_balance_themselves(fast, method):
    net = three_units(400)
    pp.create_load(net, 0, 200)
    events = [
        at(1, "line-open", line=0),
        at(2, "line-open", line=2),
        at(3, "line-close", line=0),
        at(3, "line-close", line=2),
    ]
    results = fast(grid=net, method=method, steps=4, events=events)
    assert list(results.steps.status) == ["settled", "settled", "unsupplied", "settled"]
    assert oracle.setpoints(results, 1)["ext_grid:0"] == pytest.approx(200, abs=0.01)
    assert results.steps.generation_mw[1] == pytest.approx(
        600 + results.steps.losses_mw[1], abs=0.01
    )
    assert results.steps.cost_per_h[3] == pytest.approx(results.steps.cost_per_h[0], rel=3e-5)


def test_a_unit_joins_and_changes(study):
    units = [{"name": "New", "bus": 3, "linear_cost": 1, "max_p_mw": 100, "in_service": False}]
    events = [
        at(1, "unit-join", unit="New"),
        at(2, "unit-change", unit="new", max_p_mw=60),
        at(3, "unit-change", unit="added:0", linear_cost=50),
    ]
    results = study(
        grid=three_units(), steps=4, units=units, events=events, reference="central-optimal"
    )
    assert set(results.steps.status) == {"settled"}
    assert list(results.dispatch.query("unit == 'added:0'").p_mw) == pytest.approx(
        [0, 100, 60, 0], abs=1e-6
    )
    saved = results.steps.cost_per_h - results.steps.cost_per_h[0]
    assert list(results.steps.extra_cost_per_h[1:]) == pytest.approx(list(saved[1:]), abs=0.1)


@pytest.mark.parametrize("method", ["optimal", "paper", "lambda-iteration", "central-optimal"])
def test_noise_settles_with_a_tolerance_that_suits_it(fast, method):
    steps = fast(grid=case("case30"), method=method, steps=10, noise=0.005, tolerance=0.015).steps
    assert set(steps.status) == {"settled"}
    assert list(steps.cost_per_h) == pytest.approx([LEAST_COST["case30"]] * 10, rel=0.02)


def test_one_seed_gives_the_same_files_twice(fast):
    given = {
        "grid": case("case14"),
        "steps": 3,
        "link_loss": 0.3,
        "link_delay": 2,
        "noise": 1e-3,
        "tolerance": 3e-3,
    }
    first, again, other = (fast(**given, seed=seed) for seed in (4, 4, 5))
    for name in ("steps.csv", "dispatch.csv", "prices.csv"):
        assert (
            (first.folder / name).read_bytes()
            == (again.folder / name).read_bytes()
            != (other.folder / name).read_bytes()
        )


def test_own_communication_graph(study):
    star, net = [[3, 0], [3, 1], [3, 2]], three_units()
    for given in ({"method": "paper"}, {"lossless": True}, {"voltages": False}):
        assert list(study(grid=net, links=star, **given).steps.status) == ["settled"]
    richer = study(grid=net, links=[*star, [0, 1], [1, 2]]).steps
    assert richer.cost_per_h[0] == pytest.approx(oracle.optimal_power_flow(net).res_cost, rel=1e-5)
    with pytest.raises(InputError, match="none along line:0, line:1"):
        study(grid=net, links=star)
    with pytest.raises(InputError, match="do not connect bus 2"):
        study(grid=net, links=star[:2], method="paper")


@pytest.mark.parametrize(
    ("event", "message"),
    [
        (at(0, "unit-tip", unit="gen:0"), "Did you mean 'unit-trip'"),
        (at(0, "unit-trip", unit="gen:7"), "no unit 'gen:7'"),
        (at(0, "link-down", buses=[0, 3]), "have no link"),
        (at(0, "agent-crash", bus=9), "no bus 9"),
        (at(0, "line-open", line=5), "no line 5"),
        (at(0, "load-step", factr=2), "Did you mean 'factor'"),
        ({"kind": "agent-crash", "bus": 1}, "say when"),
        (at(0, "unit-change", unit="gen:0", quadratic_cost=-1), "not convex"),
    ],
)
def test_bad_events(study, event, message):
    with pytest.raises(InputError, match=f"Event 1.*{message}"):
        study(grid=three_units(), events=[event])


def test_the_loss_of_the_last_source_is_named_and_earlier_intervals_stay(study, tmp_path):
    events = [
        at(1, "unit-trip", unit="gen:0"),
        at(1, "unit-trip", unit="gen:1"),
        at(2, "unit-trip", unit="ext_grid:0"),
    ]
    with pytest.raises(
        InputError, match="Without ext_grid:0, no ext_grid, dispatched gen or grid_forming"
    ):
        study(grid=three_units(demand_mw=400), steps=3, events=events)
    steps = open_results(tmp_path / "study-0").steps
    assert list(steps.status) == ["settled", "settled", "failed"]


def test_a_gen_that_returns_to_a_dark_island_without_demand_holds_its_voltage(study):
    net = three_units()
    bus = pp.create_bus(net, 230)
    line = pp.create_line_from_parameters(net, 3, bus, 10, 0.05, 0.3, 0, 5)
    gen = pp.create_gen(net, bus, 0, vm_pu=1.001, min_p_mw=0, max_p_mw=50)
    pp.create_poly_cost(net, gen, "gen", 20)
    events = [
        at(1, "unit-trip", unit=f"gen:{gen}"),
        at(1, "line-open", line=int(line)),
        at(2, "unit-return", unit=f"gen:{gen}"),
    ]
    dispatch = study(grid=net, steps=3, events=events).dispatch
    vm_pu = dispatch.vm_pu[dispatch.unit == f"gen:{gen}"]
    assert list(vm_pu) == pytest.approx([1.001, float("nan"), 1.001], nan_ok=True)


def test_day_of_outages(fast):
    steps = fast(ROOT / "scenarios" / "day_of_outages.toml").steps
    hours = (steps.time - steps.time[0]) / pd.Timedelta(hours=1)
    faulty = hours.between(2, 2.9) | hours.between(6, 7.4)
    assert set(steps.status[faulty]) == {"degraded"}
    assert set(steps.status[~faulty]) == {"settled"}


def test_bad_network(fast):
    assert list(fast(ROOT / "scenarios" / "bad_network.toml").steps.status) == ["settled"] * 24


@pytest.mark.parametrize("limits", [{}, ALL_LIMITS], ids=["free", "limited"])
@pytest.mark.parametrize("grid", ["case9", "case30", "feeder"])
def test_a_grid_in_pieces_still_balances_and_then_recovers(fast, grid, limits):
    net, random, events = solar_feeder() if grid == "feeder" else case(grid), default_rng(0), []
    links = net.line[net.line.in_service][["from_bus", "to_bus"]].to_numpy()
    for step in range(1, 16, 2):
        bus, cut = int(random.integers(1, len(net.bus))), random.choice(links, 2, replace=False)
        for when, agent, link in ((step, "crash", "down"), (step + 1, "restart", "up")):
            events += [{"step": when, "kind": f"agent-{agent}", "bus": bus}]
            events += [{"step": when, "kind": f"link-{link}", "buses": b} for b in cut.tolist()]
    steps = fast(grid=net, steps=17, events=events, **limits).steps
    assert list(steps.status) == ["settled", "degraded"] * 8 + ["settled"]
    assert list(steps.cost_per_h[::2]) == pytest.approx([steps.cost_per_h[0]] * 9, rel=1e-6)
    assert steps.mismatch_mw.abs().max() < 0.02 * steps.demand_mw[0]
