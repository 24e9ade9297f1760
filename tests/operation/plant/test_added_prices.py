"""A price takes the place of `linear_cost`, and so adds to a piecewise cost."""

import numpy as np
import pandapower as pp
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mosaik_consensus_ed import add_dispatch, run_study
from tests.helpers.town import of, said, series, town
from tests.helpers.worlds import feed, load, new_world, run_to_the_end, start_grid

pytestmark = pytest.mark.filterwarnings("ignore::mosaik_consensus_ed.DispatchWarning")
SPOT = {"unit": "ext_grid:0", "price_column": "spot"}
# Exports earn 20 less than the price.
FEE = {"cost_points": "-10:200 0:0 10:0"}
DAY = {"Town": [1, -1, 2], "spot": [100, 100, 30]}
STEPPED = {"coupling": "stepped", "rounds_per_step": "all"}


def costs(results):
    return list(results.steps.cost_per_h)


@pytest.mark.parametrize(
    "how",
    [
        {"lossless": True, "reference": "central-optimal"},
        {"reference": "ipopt"},
        {"power_flow": "dc"},
        {"horizon": 3, "forecast_error": 0.3},
        {"horizon": 3, "forecast": "day-before"},
        *({"method": m} for m in ("admm", "lambda-iteration", "central-optimal", "opf", "ipopt")),
    ],
    ids=str,
)
def test_a_fee_on_exports_stays_on_exports(study, tmp_path, how):
    results = study(grid=town(1), units=[SPOT | FEE], profile=series(tmp_path, **DAY), **how)
    assert costs(results) == pytest.approx([100, -80, 60], abs=0.01)
    assert list(results.steps.price) == pytest.approx([100, 80, 30], abs=0.01)
    if "reference" in how:
        assert list(results.steps.reference_cost_per_h) == pytest.approx([100, -80, 60], abs=0.01)


@pytest.mark.slow
@settings(max_examples=15)
@given(
    slopes=st.lists(st.integers(-40, 40), min_size=1, max_size=3).map(sorted),
    quadratic=st.sampled_from([0, 3]),
    prices=st.lists(st.integers(-50, 150), min_size=3, max_size=3),
    method=st.sampled_from(["optimal", "lambda-iteration", "central-optimal"]),
)
def test_a_price_gives_the_least_cost_of_the_curve_that_it_adds_to(
    tmp_path_factory, slopes, quadratic, prices, method
):
    """The oracle tries every output of an engine of 8 MW, beside a demand of 3 MW."""
    corners_mw = np.linspace(-6, 6, len(slopes) + 1)
    corner_costs = 7 + np.append(0, np.cumsum(np.diff(corners_mw) * slopes))
    import_mw = np.linspace(-5, 3, 8001)
    unpriced = np.interp(import_mw, corners_mw, corner_costs) + quadratic * import_mw**2
    least = [min(unpriced + price * import_mw + 60 * (3 - import_mw)) for price in prices]

    folder = tmp_path_factory.mktemp("curve")
    points = list(zip(corners_mw.tolist(), corner_costs.tolist(), strict=True))
    units = [SPOT | {"cost_points": points, "quadratic_cost": quadratic}]
    units += [{"bus": 1, "linear_cost": 60, "max_p_mw": 8}]
    how = {"method": method, "lossless": True, "reference": "none", "out": folder / "out"}
    results = run_study(grid=town(3), units=units, profile=series(folder, spot=prices), **how)
    assert costs(results) == pytest.approx(least, abs=0.02)


def with_net_cost(segments, **terms):
    net = town(1)
    net.poly_cost = net.poly_cost.iloc[:0]
    if segments:
        pp.create_pwl_cost(net, 0, "ext_grid", segments)
    if terms:
        pp.create_poly_cost(net, 0, "ext_grid", check=False, **terms)
    return net


NET_FEE = [[-10, 0, -20], [0, 10, 0]]
TERMS = {"cp0_eur": 5, "cp1_eur_per_mw": 999, "cp2_eur_per_mw2": 1}


@pytest.mark.parametrize(
    ("segments", "terms", "row", "expected", "is_warned"),
    [
        (NET_FEE, {}, {}, [100, -80, 60], True),
        (NET_FEE, TERMS, {}, [106, -74, 69], True),
        (NET_FEE, TERMS, {"linear_cost": 0}, [100, -100, 60], False),
        (NET_FEE, TERMS, {"quadratic_cost": 2}, [102, -98, 68], False),
        ([[-10, 10, 45]], {}, {}, [100, -100, 60], False),
        ([], TERMS, {}, [106, -94, 69], False),
    ],
)
def test_a_price_beside_a_cost_in_the_net(
    study, tmp_path, segments, terms, row, expected, is_warned
):
    net = with_net_cost(segments, **terms)
    results = study(grid=net, units=[SPOT | row], profile=series(tmp_path, **DAY), lossless=True)
    assert costs(results) == pytest.approx(expected, abs=0.01)
    assert ("adds to its piecewise cost in the net" in said(results)) == is_warned


def test_a_price_adds_to_a_matpower_curve(study, tmp_path):
    """At 30 MW, the curve is at 300 + 10·30."""
    (tmp_path / "two.m").write_text("""function mpc = two
mpc.version = '2';
mpc.baseMVA = 100;
mpc.bus = [1 3 0 0 0 0 1 1 0 110 1 1.1 0.9; 2 1 30 0 0 0 1 1 0 110 1 1.1 0.9];
mpc.gen = [1 0 0 99 -99 1 100 1 100 0];
mpc.branch = [1 2 0 0.01 0 0 0 0 0 0 1 -360 360];
mpc.gencost = [1 0 0 3 0 100 20 300 100 2700];
""")
    results = study(grid=tmp_path / "two.m", units=[SPOT], prices=series(tmp_path, spot=[0, 7]))
    assert costs(results) == pytest.approx([600, 810], abs=0.01)
    assert "adds to its piecewise cost in the net" in said(results)


@pytest.mark.parametrize(
    ("change", "expected"),
    [
        ({"cost_points": "-10:50 0:0 10:10"}, [100, -95, 62]),
        ({"linear_cost": 40}, [100, -40, 80]),
        ({"max_p_mw": 9}, [100, -80, 60]),
    ],
    ids=str,
)
def test_a_price_outlasts_an_event_unless_that_gives_a_linear_cost(
    study, tmp_path, change, expected
):
    events = [{"step": 1, "kind": "unit-change", "unit": "ext_grid:0"} | change]
    how = {"profile": series(tmp_path, **DAY), "events": events, "horizon": 2}
    assert costs(study(grid=town(1), units=[SPOT | FEE], **how)) == pytest.approx(
        expected, abs=0.01
    )


def test_a_units_own_linear_cost_overrides_a_patterns_price(study, tmp_path):
    net = town(3)
    pp.create_sgens(net, [1, 1], 0, min_p_mw=0, max_p_mw=1)
    units = [{"unit": "sgen:1", "linear_cost": 10}, {"unit": "sgen:*", "price_column": "spot"}]
    results = study(grid=net, units=units, prices=series(tmp_path, spot=[20, 500]), lossless=True)
    assert costs(results) == pytest.approx([130, 210], abs=0.01)


# To buy at 50 and sell at 65 does not pay the fee, but to sell at 90 does.
BATTERY = {"bus": 1, "capacity_mwh": 1, "initial_mwh": 0, "max_p_mw": 1}
TRADES = [([50, 65], [0, 0]), ([50, 90], [-1, 1])]


@pytest.mark.parametrize("method", ["optimal", "ipopt"])
@pytest.mark.parametrize(("prices", "given_mw"), TRADES)
def test_a_store_foresees_the_fee(study, tmp_path, method, prices, given_mw):
    how = {"prices": series(tmp_path, spot=prices), "horizon": 2, "method": method}
    results = study(grid=town(0), units=[SPOT | FEE, BATTERY], **how)
    assert of(results, "added:0") == pytest.approx(given_mw, abs=1e-3)


def test_a_stepped_plan_has_the_fee_on_the_next_price(study, tmp_path):
    """An engine at 90 runs for the town at a price of 100, and for export only at 120."""
    units = [SPOT | FEE, {"bus": 1, "linear_cost": 90, "max_p_mw": 3}]
    how = {"prices": series(tmp_path, spot=[50, 100, 120, 80]), "horizon": 3}
    results = study(grid=town(1), units=units, **how, **STEPPED)
    assert of(results, "added:0")[1:] == pytest.approx([1, 3, 0], abs=1e-3)


@pytest.mark.coupling
@pytest.mark.parametrize("is_in_net", [False, True])
def test_the_price_input_adds_to_a_curve(tmp_path, is_in_net):
    rows = [] if is_in_net else [{"unit": "ext_grid:0"} | FEE]
    with new_world() as world:
        grid = start_grid(world, with_net_cost(NET_FEE), 1)
        load(world, grid, 1, lambda time: DAY["Town"][time] - 1, 1)
        dispatch = add_dispatch(world, grid, costs=rows, out=tmp_path / "out")
        unit = dispatch.children_dict["Unit-ext_grid:0"]
        feed(world, unit, "linear_cost[1/MWh]", 1, lambda time: DAY["spot"][time])
        results, warned = run_to_the_end(world, 3, tmp_path / "out")
    assert costs(results) == pytest.approx([100, -80, 60], abs=0.01)
    assert ("adds to its piecewise cost in the net" in warned) == is_in_net


@pytest.mark.coupling
@pytest.mark.parametrize("forecast", ["given", "day-before"])
@pytest.mark.parametrize(("prices", "given_mw"), TRADES)
def test_a_forecast_of_the_price_input_adds_to_a_curve(tmp_path, forecast, prices, given_mw):
    """Two days of two intervals each."""
    half_day = 43_200
    prices = prices * 2
    rows = [{"unit": "ext_grid:0"} | FEE, BATTERY | {"capacity_mwh": 12}]
    with new_world() as world:
        grid = start_grid(world, town(0), half_day)
        how = {"horizon": 2, "forecast": forecast, "out": tmp_path / "out"}
        unit = add_dispatch(world, grid, costs=rows, **how).children_dict["Unit-ext_grid:0"]
        feed(world, unit, "linear_cost[1/MWh]", half_day, lambda time: prices[time // half_day])
        if forecast == "given":
            feed(world, unit, "linear_cost_forecast[1/MWh]", half_day, lambda _: prices[1:])
        results, _ = run_to_the_end(world, 4 * half_day, tmp_path / "out")
    assert of(results, "added:0")[2:] == pytest.approx(given_mw, abs=1e-3)
