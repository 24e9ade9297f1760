"""SimBench grids on their own profiles, against the simbench package's absolute values."""

import copy
import functools

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
import simbench

from mosaik_consensus_ed.study.loading import load_study
from mosaik_consensus_ed.study.scenario import scenario_of
from tests.helpers import oracle
from tests.helpers.paths import ROOT

pytestmark = pytest.mark.slow
LEVELS = ("LV-rural1", "MV-rural", "HV-urban", "EHV-mixed")
UNITS = [{"unit": "ext_grid:*", "linear_cost": 60, "quadratic_cost": 0.01}]
PLANTS = [{"unit": "gen:*", "linear_cost": 40, "quadratic_cost": 0.02, "min_p_mw": 0}]
TO_THE_GRID = {"load": -1, "storage": -1, "sgen": 1, "gen": 1}


@functools.lru_cache(1)
def grid_and_values(code):
    net = simbench.get_simbench_net(code)
    values = simbench.get_absolute_values(net, profiles_instead_of_study_cases=True)
    return net, {key: table for key, table in values.items() if table.shape[1]}


def row_of(net, time):
    return net.profiles["load"].time.tolist().index(f"{pd.Timestamp(time):%d.%m.%Y %H:%M}")


def at_row(net, values, row):
    net = copy.deepcopy(net)
    for (table, column), series in values.items():
        net[table][column] = series.loc[row]
    return net


def demand_mw(values, rows, without=()):
    return -sum(
        TO_THE_GRID[table] * series.loc[rows].sum(axis=1).to_numpy()
        for (table, column), series in values.items()
        if column == "p_mw" and table not in without
    )


@pytest.mark.filterwarnings("ignore::mosaik_consensus_ed.DispatchWarning")
@pytest.mark.parametrize(
    ("level", "scenario"), [*zip(LEVELS, "2012", strict=True), (LEVELS[1], "2")]
)
def test_every_element_follows_its_profile_and_a_day_settles(fast, level, scenario):
    net, values = grid_and_values(f"1-{level}--{scenario}-{'no_sw' if 'EHV' in level else 'sw'}")
    given = {"grid": net, "profile": "simbench", "units": UNITS}
    schedule = load_study(scenario_of(given)).schedule
    for row in np.random.default_rng(1).integers(schedule.steps, size=20):
        found = pd.DataFrame(schedule.outputs(row).T, schedule.element_ids, ["p_mw", "q_mvar"])
        for (table, column), series in values.items():
            on = net[table].index[net[table].in_service]
            expected = TO_THE_GRID[table] * series.loc[row, on].to_numpy()
            assert np.allclose(found[column][[f"{table}:{i}" for i in on]], expected, atol=1e-12)

    first, units = row_of(net, "2016-07-01"), UNITS + PLANTS * (len(net.gen) > 0)
    steps = fast(**given | {"units": units}, start="2016-07-01", steps=96).steps
    assert list(steps.status) == ["settled"] * 96
    expected_mw = demand_mw(values, range(first, first + 96), without=["gen"])
    assert list(steps.demand_mw) == pytest.approx(list(expected_mw), rel=1e-6, abs=1e-6)


def test_the_week(study, fast):
    scenario = ROOT / "scenarios" / "simbench_week.toml"
    week, morning = fast(scenario), study(scenario, steps=24)
    assert list(week.steps.status) == ["settled"] * 672
    assert list(morning.dispatch.p_mw) == pytest.approx(list(week.dispatch.p_mw[:96]), abs=1e-4)

    net, values = grid_and_values("1-MV-semiurb--0-sw")
    first = row_of(net, "2016-04-11")
    expected_mw = demand_mw(values, range(first, first + 672))
    assert list(week.steps.demand_mw) == pytest.approx(list(expected_mw), abs=1e-6)
    for step in (50, 400):
        now = at_row(net, values, first + step)
        now.trafo["shift_degree"] = 0.0  # on which runopp fails
        now.ext_grid[["min_p_mw", "max_p_mw"]] = -40.0, 40.0
        now.sgen["controllable"] = now.ext_grid["controllable"] = False
        for row in pd.read_csv(scenario.with_name("simbench_costs.csv")).itertuples():
            table, index = "ext_grid", 0
            if pd.isna(row.unit):
                limits = {"min_p_mw": row.min_p_mw, "max_p_mw": row.max_p_mw, "controllable": True}
                table, index = "sgen", pp.create_sgen(now, int(row.bus), 0.5, **limits)
            pp.create_poly_cost(
                now, index, table, row.linear_cost, cp2_eur_per_mw2=row.quadratic_cost
            )
        least_cost = oracle.optimal_power_flow(now).res_cost
        assert week.steps.cost_per_h[step] == pytest.approx(least_cost, abs=0.02)


def test_sunny_day_curtails_no_more_than_the_optimal_power_flow(fast):
    noon = {
        "scenario": ROOT / "scenarios" / "sunny_day.toml",
        "start": "2016-05-26T10:00",
        "steps": 8,
    }
    free, ours = fast(**noon), fast(**noon, line_limits=True)
    central = fast(**noon, line_limits=True, method="opf")
    assert {*free.steps.status, *ours.steps.status, *central.steps.status} == {"settled"}
    assert set(free.steps.overloaded) == {"trafo:0"}
    assert ours.steps.max_loading_percent.max() < 100.5

    def solar_mw(results):
        return results.dispatch.p_mw[results.dispatch.unit.str.startswith("sgen")].sum()

    assert 0 < solar_mw(free) - solar_mw(ours) <= 1.02 * (solar_mw(free) - solar_mw(central))
    net, values = grid_and_values("1-LV-rural1--2-sw")
    first = row_of(net, noon["start"])
    assert solar_mw(free) == pytest.approx(
        values["sgen", "p_mw"][first : first + 8].to_numpy().sum()
    )
    replayed = oracle.replay(at_row(net, values, first + 7), oracle.setpoints(ours))[0]
    assert replayed.res_trafo.loading_percent[0] == pytest.approx(100, abs=0.1)
