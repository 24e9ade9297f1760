"""Looking ahead, forecasts, and prices that change."""

import copy

import numpy as np
import pandapower as pp
import pandas as pd
import pytest

from mosaik_consensus_ed import DispatchWarning, InputError, add_dispatch, open_results
from tests.helpers.foresight import Day, drawn_day
from tests.helpers.grids import case, three_units
from tests.helpers.paths import ROOT
from tests.helpers.worlds import feed, load, new_world

BATTERY = {
    "bus": 4,
    "capacity_mwh": 20,
    "initial_mwh": 0,
    "max_p_mw": 10,
    "charge_efficiency": 0.9,
    "discharge_efficiency": 0.9,
}


def share_of_saving(day, cost):
    idle = day.least_cost(with_stores=False)
    return (idle - cost) / (idle - day.least_cost())


@pytest.mark.parametrize(
    ("seed", "method"), [*((seed, "optimal") for seed in (*range(20), 63)), (13, "ipopt")]
)
def test_a_whole_day_wins_the_saving_of_perfect_foresight(study, tmp_path, seed, method):
    day = drawn_day(seed)
    given = {"horizon": 24, "lossless": True, "method": method, "reference": "central-optimal"}
    totals = study(**day.settings(tmp_path), **given).summary["totals"]
    assert totals["settled"] == 24
    assert 0.99 <= share_of_saving(day, totals["cost"]) <= 1.0001
    assert totals["storage_saving"] == pytest.approx(
        day.least_cost(False) - totals["cost"], rel=1e-5
    )


@pytest.mark.slow
def test_with_losses_and_line_limits(fast):
    given = {"grid": case("case30"), "profile": "simbench-week", "column": "mv_urban"}
    given |= {"start": "2016-01-18T03:00", "steps": 32, "line_limits": True}
    stores = [
        BATTERY | {"bus": bus, "charge_efficiency": 0.98, "discharge_efficiency": 0.98}
        for bus in (7, 20)
    ]
    idle = fast(**given).summary["totals"]["cost"]
    ours, central = (
        fast(**given, units=stores, horizon=32, method=method).summary["totals"]
        for method in ("optimal", "ipopt")
    )
    assert (ours["settled"], central["settled"]) == (32, 32)
    assert idle - central["cost"] > 1e-4 * idle
    assert idle - ours["cost"] == pytest.approx(idle - central["cost"], rel=0.01)


@pytest.mark.parametrize("setting", [{}, {"lossless": True}, {"method": "ipopt"}], ids=str)
def test_a_ramp_is_seen_coming(fast, setting):
    ramps = {"ext_grid:0": 10.0, "gen:0": 1.0, "gen:1": 1.0}
    units = [{"unit": unit, "ramp_mw_per_min": ramp} for unit, ramp in ramps.items()]
    units[0] |= {"linear_cost": 1, "max_p_mw": 450}  # so cheap that it has nothing in hand
    given = setting | {"grid": three_units(650), "units": units, "steps": 7}
    given["events"] = [{"step": 5, "kind": "load-step", "factor": 1.15}]
    assert fast(**given).steps.status[5] == "ramp-limited"
    results = fast(**given, horizon=6)
    assert set(results.steps.status) == {"settled"}
    moved_mw = results.dispatch.pivot(index="time", columns="unit", values="p_mw").diff()
    assert (moved_mw.abs().max() <= 15 * pd.Series(ramps) + 1e-6).all()


def test_a_ramp_or_a_kink_that_an_event_adds(fast):
    change = {"kind": "unit-change", "unit": "gen:0", "step": 1, "ramp_mw_per_min": 0.1}
    events = [change | {"cost_points": "0:0 150:1000 200:1500 400:9000"}]
    results = fast(grid=three_units(), steps=4, horizon=3, events=events)
    assert set(results.steps.status) == {"settled"}
    assert np.diff(results.dispatch.query("unit == 'gen:0'").p_mw) == pytest.approx([-1.5] * 3)


@pytest.mark.slow
def test_batteries_take_what_would_be_curtailed(cli, fast, tmp_path):
    week, day = ROOT / "scenarios" / "storage_week.toml", {"start": "2016-05-26", "steps": 96}
    options = [f"--{name}={value}" for name, value in day.items()]
    assert cli("run", week, *options, "--grid-simulator=fast", "--out=out")[0] == 0
    results, myopic = open_results(tmp_path / "out"), fast(week, **day, horizon=1)
    curtailed_mwh = [each.summary["totals"]["curtailed_mwh"] for each in (results, myopic)]
    assert curtailed_mwh[0] < curtailed_mwh[1] - 0.2
    assert results.steps.max_loading_percent.max() < 100.1
    page = (tmp_path / "out" / "report.html").read_text()
    assert "State of charge and price" in page
    assert "Saved by storage" in page


def repeating_days(days=2):
    """Of four intervals of six hours."""
    price = np.tile([20.0, 60, 10, 50], days)
    return Day(np.full(4 * days, 30.0), price, 100, [], [BATTERY | {"max_p_mw": 2}])


def stored_mw(results):
    return list(results.dispatch.query("unit == 'added:0'").p_mw)


def test_forecasts_from_the_day_before_and_with_errors(study, tmp_path):
    given = repeating_days().settings(tmp_path) | {"lossless": True, "horizon": 4}
    table = pd.read_csv(given["profile"])
    table["time"] = pd.date_range("2024-05-01", periods=8, freq="6h")
    table.to_csv(given["profile"], index=False)
    late = stored_mw(study(**given, forecast="day-before"))
    assert late[:2] == pytest.approx([0, 0], abs=1e-5)  # nothing is known yet
    assert late[4] == pytest.approx(-2)
    exact, one, again, other = (
        study(**given, forecast_error=error, seed=seed).summary["totals"]["cost"]
        for error, seed in ((0, 1), (0.9, 1), (0.9, 1), (0.9, 2))
    )
    assert exact < one == again != other


def run_in_a_world(out, days, with_forecast, step_size=21600):
    day = repeating_days(days)
    net = day.settings(out.parent)["grid"]
    net.line["r_ohm_per_km"] = 1e-6
    units = [{"unit": "ext_grid:0", "linear_cost": 99}, *day.stores]
    with new_world() as world:
        grid = world.start("Grid", step_size=step_size).Grid(net=net)
        market = add_dispatch(world, grid, units=units, horizon=4, out=out).children_dict[
            "Unit-ext_grid:0"
        ]
        feed(world, market, "linear_cost[1/MWh]", step_size, lambda t: day.price[t // step_size])
        if with_forecast:  # once, for the whole run
            feed(world, market, "linear_cost_forecast[1/MWh]", 10**6, lambda _: list(day.price[1:]))
        world.run(days * 86_400, print_progress=False)
    return open_results(out)


@pytest.mark.coupling
def test_prices_and_their_forecast_as_inputs(tmp_path):
    results = run_in_a_world(tmp_path / "out", 1, with_forecast=True)
    assert list(results.steps.price) == pytest.approx([20, 60, 10, 50], rel=1e-4)
    assert stored_mw(results) == pytest.approx([-2, 1.62, -2, 1.62], abs=1e-4)


def test_a_world_without_forecasts_learns_from_the_day_before(tmp_path):
    p_mw = stored_mw(run_in_a_world(tmp_path / "out", 3, with_forecast=False))
    assert p_mw[:2] == pytest.approx([0, 0], abs=1e-4)
    assert p_mw[8::2] == pytest.approx([-2, -2], abs=1e-4)
    assert min(p_mw[9::2]) > 1.6


def test_forecasts_of_demand_and_of_a_maximum_as_inputs(tmp_path):
    net, more_mw, sun_mw = three_units(500), [0, 0, 0, 60], [50, 50, 50, 10]
    pp.create_poly_cost(net, pp.create_sgen(net, 3, 0, max_p_mw=50, controllable=True), "sgen", 0)
    units = [{"unit": "ext_grid:0", "linear_cost": 1, "max_p_mw": 300}]
    units += [{"unit": f"gen:{n}", "ramp_mw_per_min": 1.5} for n in (0, 1)]

    def statuses(forecasts):
        with new_world() as world:
            grid = world.start("Grid", step_size=900).Grid(net=copy.deepcopy(net))
            load(world, grid, 3, lambda time: more_mw[time // 900])
            dispatch = add_dispatch(
                world, grid, units=units, horizon=4, out=tmp_path, overwrite=True
            )
            parts = dispatch.children_dict
            feed(world, parts["Unit-sgen:0"], "max_P[MW]", 900, lambda time: sun_mw[time // 900])
            for eid, name, values in forecasts:
                feed(world, parts[eid], name, 900, lambda t, values=values: values[t // 900 + 1 :])
            world.run(3600, print_progress=False)
        return list(open_results(tmp_path).steps.status)

    both = (
        ("Agent-3", "P_load_forecast[MW]", more_mw),
        ("Unit-sgen:0", "max_P_forecast[MW]", sun_mw),
    )
    assert statuses(both) == ["settled"] * 4
    with pytest.warns(DispatchWarning, match="ramp-limited"):
        assert statuses(both[:1])[3] == "ramp-limited"
    with pytest.raises(InputError, match=r"gave 'soon' to P_load_forecast\[MW\] of Agent-3"):
        statuses([("Agent-3", "P_load_forecast[MW]", "xsoon")])


@pytest.mark.parametrize(
    ("minutes", "title", "values", "expected"),
    [
        (60, "spot", [30, -5], [30, 30, -5, -5]),
        (5, "spot [EUR/kWh]", np.arange(24) / 1e3, [7, 10, 13, 16]),
    ],
)
def test_a_price_file_with_a_step_of_its_own(study, tmp_path, minutes, title, values, expected):
    times = pd.date_range("2024-05-01", periods=len(values), freq=f"{minutes}min", name="time")
    pd.DataFrame({title: values}, times).to_csv(tmp_path / "prices.csv")
    given = repeating_days().settings(tmp_path)
    times = pd.date_range("2024-05-01 00:30", periods=4, freq="15min", name="time")
    pd.DataFrame({"load": [1, 1, 1, 1]}, times).to_csv(given["profile"])
    steps = study(
        **given | {"units": given["units"][:1]}, prices=tmp_path / "prices.csv", lossless=True
    ).steps
    assert list(steps.cost_per_h / 30) == pytest.approx(expected)


def test_a_final_energy_that_cannot_be_reached_is_told(fast):
    store = BATTERY | {"bus": 3, "final_mwh": 20}
    results = fast(grid=three_units(), units=[store], steps=3, horizon=3)
    assert stored_mw(results) == pytest.approx([-10] * 3)
    assert "less than the final energy in added:0 (13.25 MWh)" in results.summary["warnings"][-1]


@pytest.mark.parametrize(
    ("setting", "message"),
    [
        ({"horizon": 4, "method": "paper"}, "cannot look ahead.*use optimal, ipopt or milp"),
        ({"horizon": 4, "method": f"{ROOT}/examples/own_algorithm.py:Tracking"}, "cannot look"),
        ({"units": [{"unit": "gen:0", "price_column": "spot"}]}, 'Give prices="FILE"'),
        ({"prices": ROOT / "scenarios" / "storage_prices.csv"}, "Give one a price_column"),
    ],
)
def test_what_is_refused(study, setting, message):
    with pytest.raises(InputError, match=message):
        study(grid=three_units(), **setting)
