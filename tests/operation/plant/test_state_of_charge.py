"""State of charge, under every method and coupling."""

import json
import tempfile
import warnings
from pathlib import Path

import numpy as np
import pandapower as pp
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mosaik_consensus_ed import InputError, add_dispatch, open_results, run_study
from mosaik_consensus_ed.study.run import run_scenario
from mosaik_consensus_ed.study.scenario import scenario_of
from tests.helpers import oracle
from tests.helpers.foresight import drawn_day
from tests.helpers.grids import three_units
from tests.helpers.worlds import PLAIN, SWITCHABLE, Tape, new_world

METHODS = ["optimal", "paper", "admm", "lambda-iteration", "central-optimal", "opf", "ipopt"]


def with_battery(soc_percent=50.0, linear=0.0):
    """It holds 5 of 10 MWh, and could give 40 MW."""
    net, limits = three_units(600), {"min_p_mw": -40, "max_p_mw": 40, "controllable": True}
    battery = pp.create_storage(net, 3, 0, 10, soc_percent=soc_percent, min_e_mwh=1, **limits)
    pp.create_poly_cost(net, battery, "storage", -linear, cp2_eur_per_mw2=0.01)
    return net


def assert_accounted_for(rows, store, hours):
    """`rows` are one unit's in dispatch.csv, and `store` its row of a cost table."""
    p_mw, energy_mwh = rows.p_mw.to_numpy(), rows.energy_mwh.to_numpy()
    drawn_mw = np.where(
        p_mw > 0,
        p_mw / store.get("discharge_efficiency", 1),
        p_mw * store.get("charge_efficiency", 1),
    )
    expected_mwh = store["initial_mwh"] - hours * drawn_mw.cumsum()
    assert energy_mwh == pytest.approx(expected_mwh, abs=1e-7)
    assert -1e-7 <= expected_mwh.min() <= expected_mwh.max() <= store["capacity_mwh"] + 1e-7


@pytest.mark.parametrize("method", METHODS)
def test_a_store_gives_what_it_holds_and_no_more(fast, method):
    units = [{"unit": "storage:0", "discharge_efficiency": 0.9}]
    gain = 0.02 if method == "paper" else None
    results = fast(grid=with_battery(), units=units, method=method, steps=3, step_s=3600, gain=gain)
    rows = results.dispatch.query("unit == 'storage:0'")
    assert set(results.steps.status) == {"settled"}
    assert list(rows.p_mw) == pytest.approx([4 * 0.9, 0, 0], abs=1e-4)
    assert list(rows.energy_mwh) == pytest.approx([1, 1, 1], abs=1e-4)
    assert oracle.replay(with_battery(), oracle.setpoints(results, 0))[2] < 0.01


def test_a_store_stops_when_it_is_full_and_keeps_a_final_energy(fast):
    units = [{"unit": "storage:0", "charge_efficiency": 0.8}]
    rows = fast(grid=with_battery(linear=50), units=units, steps=2).dispatch
    rows = rows.dropna(subset="energy_mwh")
    assert list(rows.p_mw) == pytest.approx([-5 / 0.8 * 4, 0])
    rows = fast(
        grid=with_battery(), units=[{"unit": "storage:0", "final_mwh": 3}], steps=2
    ).dispatch
    assert list(rows.energy_mwh.dropna()) == pytest.approx([3, 3])


def test_storage_without_a_state_of_charge_warns(fast):
    results = fast(grid=with_battery(soc_percent=np.nan), steps=2)
    assert list(results.dispatch.query("unit == 'storage:0'").p_mw) == pytest.approx([40, 40])
    assert results.dispatch.energy_mwh.isna().all()
    assert "Without a state of charge, storage:0" in results.summary["warnings"][-1]


@pytest.mark.parametrize("method", ["optimal", "paper"])
@pytest.mark.slow
def test_when_stepped(fast, method):
    given = {"coupling": "stepped", "rounds_per_step": 40, "step_s": 60, "steps": 40}
    rows = fast(grid=with_battery(), method=method, **given).dispatch.query("unit == 'storage:0'")
    assert_accounted_for(rows, {"initial_mwh": 5, "capacity_mwh": 10}, 1 / 60)
    assert rows.energy_mwh.min() == pytest.approx(1)


@pytest.mark.coupling
@pytest.mark.parametrize("simulator", [PLAIN, SWITCHABLE])
def test_the_energy_is_an_output_and_the_grid_gets_that_power(simulator):
    with new_world(simulator) as world:
        grid = world.start("Grid", step_size=300).Grid(net=with_battery())
        unit = add_dispatch(world, grid).children_dict["Unit-storage:0"]
        energy = Tape(world, [unit], "E[MWh]")
        power = Tape(world, [grid.children_dict["Bus-3"]], "P[MW]")
        world.run(900, print_progress=False)
    assert list(energy["E[MWh]"].iloc[:, 0]) == pytest.approx([5 - 40 / 12, 1, 1], abs=1e-5)
    assert list(600 - power["P[MW]"].iloc[:, 0]) == pytest.approx([40, 8, 0], abs=1e-4)


def test_the_energy_survives_a_resume(tmp_path):
    given = drawn_day(0).settings(tmp_path) | {"horizon": 6, "grid_simulator": "fast"}
    whole = run_study(**given, out=(out := tmp_path / "out"), reference="none").dispatch
    lines = (out / "steps.csv").read_text().splitlines(keepends=True)
    (out / "steps.csv").write_text("".join(lines[:11]))
    summary = json.loads((out / "summary.json").read_text())
    (out / "summary.json").write_text(json.dumps(summary | {"complete": False}))
    resumed = run_study(**given, out=out, resume=True, reference="none").dispatch
    assert whole.query("unit == 'added:0'").energy_mwh.std() > 1
    assert list(resumed.energy_mwh.dropna()) == pytest.approx(
        list(whole.energy_mwh.dropna()), abs=1e-3
    )


FAULTS = [
    ({"kind": "unit-trip", "unit": "added:0"}, "unit-return"),
    ({"kind": "agent-crash", "bus": 0}, "agent-restart"),
    ({"kind": "agent-crash", "bus": 4}, "agent-restart"),
    ({"kind": "link-down", "buses": [2, 3]}, "link-up"),
    ({"kind": "line-open", "line": 3}, "line-close"),
]


@pytest.mark.slow
@settings(max_examples=20)
@given(
    seed=st.integers(0, 999),
    horizon=st.sampled_from([1, 4, 12]),
    faults=st.lists(
        st.tuples(st.sampled_from(FAULTS), st.integers(0, 9), st.integers(1, 4)), max_size=3
    ),
    setting=st.fixed_dictionaries(
        {
            "link_loss": st.sampled_from([0, 0.3]),
            "forecast_error": st.sampled_from([0, 0.5]),
            "forecast": st.sampled_from(["given", "day-before"]),
            "lossless": st.booleans(),
        }
    ),
)
def test_no_limit_is_broken_and_no_energy_is_lost(seed, horizon, faults, setting):
    day, events = drawn_day(seed), []
    for (event, cure), step, length in faults:
        events += [event | {"step": step}, event | {"step": step + length, "kind": cure}]
    with tempfile.TemporaryDirectory() as name, warnings.catch_warnings(record=True):
        given = day.settings(Path(name)) | setting | {"horizon": horizon, "events": events}
        given |= {"start": "2024-05-01T06:00", "steps": 14, "grid_simulator": "fast"}
        run_scenario(scenario_of(given | {"reference": "none"}), Path(name, "out"))
        dispatch = open_results(Path(name, "out")).dispatch
    for number, store in enumerate(day.stores):
        rows = dispatch[dispatch.unit == f"added:{number}"]
        assert len(rows) == 14
        assert rows.p_mw.abs().max() <= store["max_p_mw"] + 1e-9
        assert_accounted_for(rows, store, 1)


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ({"capacity_mwh": 0}, "capacity_mwh is 0"),
        ({"capacity_mwh": 4, "initial_mwh": 5}, "initial_mwh is 5. Give 0 to 4"),
        ({"capacity_mwh": 4, "final_mwh": -1}, "final_mwh is -1"),
        ({"capacity_mwh": 4, "charge_efficiency": 95}, "such as 0.95"),
        ({"charge_efficiency": 0.9}, "no capacity. Give capacity_mwh"),
    ],
)
def test_faulty_stores_are_refused(fast, row, message):
    with pytest.raises(InputError, match=f"units, entry 1: added:0.*{message}"):
        fast(grid=three_units(), units=[{"bus": 3, "max_p_mw": 5} | row])


@pytest.mark.parametrize(
    ("soc_percent", "min_p_mw", "is_named"), [(10, 0, True), (10, -1, False), (50, 0, False)]
)
def test_an_empty_store_that_may_not_charge_is_named(fast, soc_percent, min_p_mw, is_named):
    units = [{"unit": "storage:0", "min_p_mw": min_p_mw}]
    results = fast(grid=with_battery(soc_percent), units=units)
    texts = " ".join(results.summary["warnings"])
    assert ("storage:0 allow no charging" in texts) == is_named
