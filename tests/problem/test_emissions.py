"""A price and a limit on CO2. Right values are from arithmetic, SciPy's HiGHS and `runopp`."""

import warnings

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx  # noqa: PT013
from scipy.optimize import linprog, minimize

from mosaik_consensus_ed import Algorithm, InputError, add_dispatch, record, run_study, tree
from tests.helpers import oracle
from tests.helpers.grids import case, two_buses
from tests.helpers.methods import DISPATCHING_METHODS
from tests.helpers.textbook import SIX, SIX_LOSSES, least_cost
from tests.helpers.worlds import Tape, load, new_world, run_to_the_end, start_grid

COAL = {"name": "Coal", "linear_cost": 20, "max_p_mw": 100, "co2_t_per_mwh": 1.0}
GAS = {"name": "Gas", "linear_cost": 50, "max_p_mw": 100, "co2_t_per_mwh": 0.4}
TWO = {"units": [COAL, GAS], "demand_mw": 100}
SIX_RATES = np.array([1.0, 0.9, 0.8, 0.4, 0.5, 0.35])
SIX_WITH_RATES = [row | {"co2_t_per_mwh": rate} for row, rate in zip(SIX, SIX_RATES, strict=True)]
RATES_30 = {"ext_grid:0": 1.0, "gen:0": 0.9, "gen:1": 0.8, "gen:2": 0.4, "gen:3": 0.3, "gen:4": 0.5}
ROWS_30 = [{"unit": unit, "co2_t_per_mwh": rate} for unit, rate in RATES_30.items()]
BOTH = pytest.mark.parametrize("method", ["optimal", "ipopt"])


def said(results):
    return " ".join(results.summary["warnings"])


def with_priced_co2(net, price):
    """The net, with each unit's tonnes in its linear cost."""
    for row in net.poly_cost.itertuples():
        rate = RATES_30[f"{row.et}:{row.element}"]
        net.poly_cost.loc[row.Index, "cp1_eur_per_mw"] += price * rate
    return net


def optimum_at_price(net, price):
    """By `runopp`, whose usual tolerances leave the tonnes 0.1% off."""
    net = oracle.set_up_for_opf(with_priced_co2(net, price))
    assert oracle.solve_opf(net, PDIPM_COSTTOL=1e-10, PDIPM_GRADTOL=1e-10, PDIPM_COMPTOL=1e-10)
    return net


def tonnes_of(net):
    """Of a solved case30."""
    outputs_mw = [*net.res_ext_grid.p_mw, *net.res_gen.p_mw]
    return np.dot(outputs_mw, list(RATES_30.values()))


# The price.


@pytest.mark.parametrize("method", DISPATCHING_METHODS)
def test_every_method_takes_a_price(study, method):
    dearer = [
        row | {"linear_cost": row["linear_cost"] + 4 * rate}
        for row, rate in zip(SIX, SIX_RATES, strict=True)
    ]
    results = study(units=SIX_WITH_RATES, demand_mw=1263, co2_price=4, method=method)
    step = results.steps.iloc[0]
    assert step.status == "settled"
    assert step.cost_per_h == approx(least_cost(dearer, [1263]), rel=1e-4)
    assert step.co2_t_per_h == approx(SIX_RATES @ results.dispatch.p_mw)


def test_a_price_changes_the_merit_order_and_the_totals_have_the_tonnes(study):
    results = study(**TWO, co2_price=60, steps=2)
    assert list(results.steps.cost_per_h) == approx([7400, 7400], rel=1e-5)
    assert results.summary["totals"]["co2_t"] == approx(20, rel=1e-5)
    assert results.steps.co2_shadow_price.isna().all()


def test_the_tonnes_are_told_with_no_price_and_are_blank_with_no_rates(study):
    step = study(**TWO).steps.iloc[0]
    assert (step.cost_per_h, step.co2_t_per_h) == approx((2000, 100), rel=1e-5)
    plain = study(units=SIX, demand_mw=1263)
    assert plain.steps.co2_t_per_h.isna().all()
    assert plain.summary["totals"]["co2_t"] is None


def test_a_price_on_an_ac_grid_is_that_of_runopp(fast):
    best = optimum_at_price(case("case30"), 2.0)
    step = fast(grid="case30", units=ROWS_30, co2_price=2, reference="ipopt").steps.iloc[0]
    assert (step.cost_per_h, step.reference_cost_per_h) == approx([best.res_cost] * 2, rel=1e-5)
    assert step.co2_t_per_h == approx(tonnes_of(best), rel=1e-3)


@pytest.mark.parametrize("min_p_mw", [0, -10])
def test_a_price_adds_to_a_series_of_prices(study, min_p_mw):
    times = pd.date_range("2024-01-01", periods=2, freq="15min", tz="UTC")
    prices = pd.DataFrame({"spot [EUR/MWh]": [10.0, 40.0]}, index=times)
    market = {"price_column": "spot", "min_p_mw": min_p_mw, "max_p_mw": 100, "co2_t_per_mwh": 1.0}
    results = study(units=[market, GAS], demand_mw=100, prices=prices, steps=2, co2_price=30)
    # In the second interval, gas at 62 is cheaper than the market at 70.
    assert list(results.steps.cost_per_h) == approx([4000, 6200], rel=1e-5)


@BOTH
@pytest.mark.parametrize("asked", [{"co2_price": 100}, {"co2_limit_t_per_h": 1.0}])
def test_an_export_earns_no_credit(study, method, asked):
    rows = [
        {"unit": "ext_grid:0", "co2_t_per_mwh": 1.0},
        {"bus": 1, "linear_cost": 0, "max_p_mw": 2, "co2_t_per_mwh": 0},
        {"bus": 1, "linear_cost": 20, "max_p_mw": 4, "co2_t_per_mwh": 0.5},
    ]
    step = study(grid=two_buses(), units=rows, lossless=True, method=method, **asked).steps.iloc[0]
    # The free unit exports 1 MW for 50. The other's MWh earns 30, which is less than its 50 of CO2.
    engine_mw = 0 if "co2_price" in asked else 2
    assert step.cost_per_h == approx(-50 - 30 * engine_mw, rel=1e-4)
    assert step.co2_t_per_h == approx(0.5 * engine_mw, abs=1e-4)


def test_a_users_dispatcher_sees_the_price_in_the_costs(study):
    def cheapest_first(problem):
        best = min(problem.units, key=lambda unit: unit.cost(1.0))
        return {unit.id: problem.demand_mw if unit is best else 0.0 for unit in problem.units}

    assert study(**TWO, co2_price=60, method=cheapest_first).steps.co2_t_per_h[0] == approx(40)


# The limit.


@BOTH
@pytest.mark.parametrize(
    ("limit", "price", "expected"),
    [(70, 0, (3500, 70, 50)), (70, 20, (4900, 70, 30)), (150, 0, (2000, 100, 0))],
)
def test_a_limit_has_a_shadow_price(study, method, limit, price, expected):
    results = study(**TWO, co2_limit_t_per_h=limit, co2_price=price, method=method)
    step = results.steps.iloc[0]
    assert step.status == "settled"
    assert (step.cost_per_h, step.co2_t_per_h, step.co2_shadow_price) == approx(expected, rel=1e-4)


@BOTH
def test_a_limit_that_cannot_be_kept_is_broken_least(study, method):
    step = study(**TWO, co2_limit_t_per_h=30, method=method).steps.iloc[0]
    assert (step.status, step.generation_mw) == ("co2-limited", approx(100, rel=1e-5))
    assert "keeps the emissions within limits" in step.detail
    assert step.co2_t_per_h == approx(40, rel=1e-4)
    assert np.isnan(step.co2_shadow_price)


@BOTH
def test_a_limit_that_is_dear_to_keep_is_kept(study, method):
    units = [COAL, GAS | {"co2_t_per_mwh": 0.99}]
    step = study(units=units, demand_mw=100, co2_limit_t_per_h=99.5, method=method).steps.iloc[0]
    assert (step.cost_per_h, step.co2_shadow_price) == approx((3500, 3000), rel=1e-3)


@BOTH
def test_a_limit_of_nothing(study, method):
    wind = {"linear_cost": 80, "max_p_mw": 120, "co2_t_per_mwh": 0}
    step = study(units=[COAL, wind], demand_mw=100, co2_limit_t_per_h=0, method=method).steps.iloc[
        0
    ]
    assert (step.status, step.cost_per_h) == ("settled", approx(8000, rel=1e-4))


@settings(max_examples=12)
@given(seed=st.integers(0, 10**6), method=st.sampled_from(["optimal", "ipopt"]))
def test_drawn_units_cost_what_a_linear_programme_finds(tmp_path_factory, seed, method):
    random = np.random.default_rng(seed)
    count = random.integers(3, 8)
    scale_mw = 10.0 ** random.integers(-2, 3)
    costs = random.uniform(5, 90, count)
    rates = random.uniform(0, 1.2, count) * (random.random(count) < 0.8)
    max_mw = random.uniform(1, 5, count) * scale_mw
    min_mw = random.choice([-0.5, 0, 0.1], count) * scale_mw
    demand_mw = 0.5 * max_mw.sum()

    def solved(objective, limit=None):
        """Each unit has an output, and what it gives, which is no less."""
        eye = np.eye(count)
        rows = [np.hstack([eye, -eye])]
        most = [0.0] * count
        if limit is not None:
            rows.append([np.append(0 * rates, rates)])
            most.append(limit)
        balance = [np.append(np.ones(count), np.zeros(count))]
        ranges = [*zip(min_mw, max_mw, strict=True), *[(0, None)] * count]
        return linprog(objective, np.vstack(rows), most, balance, [demand_mw], ranges)

    by_cost = np.append(costs, 0 * rates)
    least_t = solved(np.append(0 * costs, rates)).fun
    free_t = rates @ np.maximum(solved(by_cost).x[:count], 0)
    limit = least_t + random.uniform(0.1, 0.9) * (free_t - least_t) + 0.01 * scale_mw
    best = solved(by_cost, limit)
    columns = {"linear_cost": costs, "min_p_mw": min_mw, "max_p_mw": max_mw, "co2_t_per_mwh": rates}
    step = run_study(
        units=pd.DataFrame(columns),
        demand_mw=demand_mw,
        co2_limit_t_per_h=limit,
        method=method,
        out=tmp_path_factory.mktemp("drawn"),
    ).steps.iloc[0]
    assert step.cost_per_h == approx(best.fun, rel=1e-4)
    assert step.co2_shadow_price == approx(-best.ineqlin.marginals[-1], rel=1e-2, abs=1e-2)


WAYS = {
    "buses": {},
    "ipopt": {"method": "ipopt"},
    "areas": {"agents": "areas", "areas": 3},
    "bad links": {"link_loss": 0.2, "link_delay": 2},
    "mango": pytest.param({"runtime": "mango"}, marks=pytest.mark.slow),
    "a horizon": {"horizon": 3, "steps": 3},
    "stepped": {"coupling": "stepped", "rounds_per_step": "all", "steps": 3},
}


@pytest.mark.bounds
@pytest.mark.parametrize("way", WAYS.values(), ids=WAYS)
def test_a_limit_on_an_ac_grid_is_the_dispatch_of_its_shadow_price(fast, way):
    """At the optimum for a price on CO2, the tonnes are a limit that has this shadow price."""
    best = optimum_at_price(case("case30"), 2.0)
    limit = tonnes_of(best)
    results = fast(grid="case30", units=ROWS_30, co2_limit_t_per_h=limit, **way)
    step = results.steps.iloc[-1]
    assert step.status == "settled"
    assert step.cost_per_h == approx(best.res_cost - 2.0 * limit, rel=2e-5)
    assert step.co2_shadow_price == approx(2.0, rel=5e-3)
    replayed, _, off_mw = oracle.replay(case("case30"), oracle.setpoints(results))
    assert (tonnes_of(replayed), off_mw) == approx((limit, 0), abs=2e-3)


@BOTH
def test_a_limit_in_the_dc_model_has_a_reference_that_keeps_it(study, method):
    best = with_priced_co2(case("case30"), 2.0)
    pp.rundcopp(best)
    limit = tonnes_of(best)
    asked = {"power_flow": "dc", "line_limits": True, "reference": "central-optimal"}
    results = study(grid="case30", units=ROWS_30, co2_limit_t_per_h=limit, method=method, **asked)
    step = results.steps.iloc[0]
    assert step.cost_per_h == approx(best.res_cost - 2.0 * limit, rel=2e-5)
    assert step.co2_shadow_price == approx(2.0, rel=5e-3)
    if method == "optimal":
        assert step.reference_cost_per_h == approx(step.cost_per_h, rel=2e-5)


def test_a_reference_that_cannot_keep_the_limit_is_left_out(study):
    results = study(**TWO, co2_limit_t_per_h=70, reference="lambda-iteration")
    assert results.steps.reference_cost_per_h.isna().all()
    assert "the gap to the central optimum is left out" in said(results)


@BOTH
def test_a_limit_with_krons_losses(study, method):
    fixed, linear, quadratic, low, high = pd.DataFrame(SIX).to_numpy().T

    def surplus_mw(p_mw):
        lost_mw = p_mw @ SIX_LOSSES["B"] @ p_mw + SIX_LOSSES["B0"] @ p_mw + SIX_LOSSES["B00"]
        return p_mw.sum() - lost_mw - 1263

    best = minimize(
        lambda p_mw: (fixed + linear * p_mw + quadratic * p_mw**2).sum() / 1000,
        (low + high) / 2,
        bounds=list(zip(low, high, strict=True)),
        constraints=[
            {"type": "eq", "fun": surplus_mw},
            {"type": "ineq", "fun": lambda p_mw: 950 - SIX_RATES @ p_mw},
        ],
        options={"ftol": 1e-12},
    )
    asked = {"loss_coefficients": SIX_LOSSES, "co2_limit_t_per_h": 950, "method": method}
    step = study(units=SIX_WITH_RATES, demand_mw=1263, **asked).steps.iloc[0]
    assert (step.cost_per_h, step.co2_t_per_h) == approx((1000 * best.fun, 950), rel=2e-5)


@pytest.mark.bounds
@BOTH
def test_a_plan_charges_early_for_a_limit_that_binds_later(study, method):
    """The second hour's 150 MW would need gas. A store moves 20 MWh of coal there instead."""
    store = {"linear_cost": 0, "max_p_mw": 40, "capacity_mwh": 40, "initial_mwh": 0}
    results = study(
        units=[COAL | {"max_p_mw": 200}, GAS, store],
        demand_mw=80,
        events=[{"step": 1, "kind": "load-step", "factor": 150 / 80}],
        steps=2,
        step_s=3600,
        horizon=2,
        co2_limit_t_per_h=100,
        method=method,
    )
    # The first hour has 100 MW of coal. In the second, 80 MW of coal and 50 MW of gas emit 100 t.
    assert results.summary["totals"]["cost"] == approx(2000 + 4100, rel=1e-4)
    assert list(results.steps.co2_t_per_h) == approx([100, 100], rel=1e-4)
    assert list(results.steps.co2_shadow_price) == approx([50, 50], rel=1e-2)


@pytest.mark.bounds
@BOTH
def test_units_at_one_bus_share_by_their_rates_and_keep_their_apparent_power(study, method):
    net = two_buses(load_mw=100.0, price=500.0)
    net.line["length_km"] *= 1e-3
    tied = {"bus": 1, "max_s_mva": 100, "min_q_mvar": -50, "max_q_mvar": 50}
    grid = {"unit": "ext_grid:0", "min_p_mw": 0, "co2_t_per_mwh": 0}
    rows = [COAL | tied | {"cost_points": "0:0 10:0 100:90"}, GAS | tied, grid]
    results = study(grid=net, units=rows, reactive=True, co2_limit_t_per_h=70, method=method)
    assert results.steps.cost_per_h[0] == approx(3540, rel=1e-4)
    assert list(oracle.setpoints(results)[["added:0", "added:1"]]) == approx([50, 50], rel=1e-3)


@BOTH
def test_an_event_changes_a_rate(study, method):
    events = [{"step": 1, "kind": "unit-change", "unit": "Gas", "co2_t_per_mwh": 0.25}]
    results = study(**TWO, co2_limit_t_per_h=70, events=events, steps=2, method=method)
    assert list(results.steps.cost_per_h) == approx([3500, 3200], rel=1e-4)
    assert list(results.steps.co2_shadow_price) == approx([50, 40], rel=1e-3)


def test_islands_that_cannot_talk_never_pass_the_limit_unnoticed(study):
    net = pp.create_empty_network()
    for bus in pp.create_buses(net, 2, 20.0):
        pp.create_poly_cost(net, pp.create_ext_grid(net, bus), "ext_grid", 20)
        pp.create_load(net, bus, 50)
    rows = [{"unit": "ext_grid:*", "min_p_mw": 0, "co2_t_per_mwh": 1.0}]
    rows += [GAS | {"bus": bus, "name": f"Gas {bus}"} for bus in (0, 1)]
    asked = {"grid": net, "units": rows, "co2_limit_t_per_h": 70}
    results = study(**asked)
    assert results.steps.status[0] == "co2-limited"
    assert "each keeps the whole limit by itself" in said(results)
    assert study(**asked, method="ipopt").steps.cost_per_h[0] == approx(3500, rel=1e-4)


class TwoUnitsAtTheLimit(Algorithm):
    """A user's algorithm that puts two units on the limit, and tells a rate as its price."""

    State = record(is_asking=bool)
    synchronised = True
    stops_itself = True
    takes_shapes = ("system-row",)

    def sizes(bus, agents):
        return {"convergecast": 3, "broadcast": 3}

    def step(me, bus, inbox):
        rate = bus.system_terms[0].per_mw
        news = tree.listen(bus)
        if news == tree.RECEIVED:
            highest_rate, demand_mw, sum_of_rates = tree.received(bus)
            other_rate = sum_of_rates - rate
            bus.commit((bus.system_rows[0].most - other_rate * demand_mw) / (rate - other_rate))
            bus.shadow_prices[0] = highest_rate
            return bus.rest(True)
        if news == tree.ELECTION:
            tree.contribute(bus, 3, 1, 0)[:] = rate, bus.demand_mw, rate
        if tree.convergecast(bus):
            tree.broadcast(bus, 3, 0)[:] = tree.totals(bus)


def test_a_users_algorithm_gets_its_terms_of_the_row(study):
    step = study(**TWO, co2_limit_t_per_h=70, method=TwoUnitsAtTheLimit).steps.iloc[0]
    assert (step.status, step.cost_per_h) == ("settled", approx(3500))
    assert step.co2_shadow_price == 1.0


# A user's world, the report, and input that is in doubt.


@pytest.mark.coupling
@pytest.mark.parametrize("grid_step", [900, None])
def test_a_world_gets_the_tonnes_and_the_shadow_price(tmp_path, grid_step):
    net = case("case30")
    pp.create_load(net, 6, 10.0)
    limit = tonnes_of(optimum_at_price(net, 2.0))
    with new_world() as world, world.group():
        grid = start_grid(world, case("case30"), grid_step)
        load(world, grid, 6, lambda time: 10.0)
        asked = {"units": ROWS_30, "co2_limit_t_per_h": limit, "out": tmp_path}
        tape = Tape(
            world, [add_dispatch(world, grid, **asked)], "co2[t/h]", "co2_shadow_price[1/t]"
        )
        results, _ = run_to_the_end(world, 1800, tmp_path)
    assert tape["co2[t/h]"].Dispatch.iloc[-1] == approx(limit, rel=1e-5)
    assert tape["co2_shadow_price[1/t]"].Dispatch.iloc[-1] == approx(2.0, rel=5e-3)
    assert results.summary["totals"]["co2_t"] == approx(limit / 2, rel=1e-5)


def test_the_report_and_a_comparison_have_the_tonnes(cli, tmp_path):
    (tmp_path / "units.csv").write_text(
        "name;linear_cost;max_p_mw;co2_t_per_mwh (t CO₂/MWh)\nCoal;20;100;1,0\nGas;50;100;0,4\n",
        "utf-8",
    )
    asked = ("--costs", "units.csv", "--demand-mw", 100, "--steps", 4, "--co2-limit-t-per-h", 70)
    status, printed = cli("run", *asked, "--out", "run")
    assert (status, "70 t" in printed) == (0, True)
    page = (tmp_path / "run" / "report.html").read_text("utf-8")
    assert "Shadow price of CO2" in page
    assert cli("compare", *asked, "--methods", "optimal", "ipopt", "--out", "both")[0] == 0
    assert list(pd.read_csv(tmp_path / "both" / "comparison.csv").co2_t) == approx([70, 70], 1e-4)


def test_a_column_of_another_pollutant_is_still_skipped(study, tmp_path):
    (tmp_path / "units.csv").write_text("linear_cost,max_p_mw,so2_t_per_h\n20,100,0.1\n")
    results = study(costs=tmp_path / "units.csv", demand_mw=50)
    assert "'so2_t_per_h' is not one of a cost table's, and is skipped" in said(results)


def test_a_rate_in_another_measure_is_refused(study, tmp_path):
    (tmp_path / "units.csv").write_text("linear_cost,max_p_mw,co2_t_per_mwh [g/kWh]\n20,100,900\n")
    with pytest.raises(InputError, match=r"row 1: co2_t_per_mwh is stated in '\[g/kWh\]'.*t/MWh"):
        study(costs=tmp_path / "units.csv", demand_mw=50)


@pytest.mark.parametrize(
    ("asked", "message"),
    [
        ({"units": SIX, "co2_price": 5}, "co2_price` needs the column co2_t_per_mwh"),
        ({"units": SIX, "co2_limit_t_per_h": 0}, "co2_limit_t_per_h` needs the column"),
        ({"units": [COAL | {"co2_t_per_mwh": -1}]}, "entry 1: co2_t_per_mwh is -1. Give a number"),
        ({"units": [COAL | {"co2_t_per_mwh": "inf"}]}, "Give a finite number"),
        ({"co2_price": -1}, "must be at least 0"),
        (
            {"co2_limit_t_per_h": 70, "method": "admm"},
            "cannot keep a limit.*use optimal, ipopt or milp",
        ),
        ({"co2_limit_t_per_h": 70, "method": "central-optimal"}, "cannot keep a limit"),
        (
            {"units": [SIX_WITH_RATES[0] | {"min_p_mw": -5}], "co2_price": 5, "method": "paper"},
            "has a kink at 0 MW.*min_p_mw of 0",
        ),
    ],
)
def test_what_cannot_work_is_refused(study, asked, message):
    with pytest.raises(InputError, match=message):
        study(**TWO | asked)


def test_doubtful_rates_are_named(study):
    unknown = {"name": "Peaker", "linear_cost": 90, "max_p_mw": 50}
    pump = {"name": "Pump", "linear_cost": 5, "min_p_mw": -5, "max_p_mw": 0, "co2_t_per_mwh": 0.3}
    text = said(study(units=[COAL | {"co2_t_per_mwh": 900}, unknown, pump], demand_mw=50))
    assert "emissions of unit:1 (Peaker) are not known" in text
    assert "unit:0 (Coal) is above 5" in text
    assert "unit:2 (Pump) is not used" in text
    with warnings.catch_warnings(action="error", category=UserWarning):
        assert said(study(**TWO)) == ""
