"""Columns of the cost table that follow series: tariffs, vehicles and heat pumps."""

import pytest

from mosaik_consensus_ed import InputError
from tests.helpers.grids import two_buses
from tests.helpers.town import of, said, series

SPOT = {"unit": "ext_grid:0", "price_column": "spot"}
CAR = {"bus": 1, "capacity_mwh": 2, "initial_mwh": 0, "final_mwh": 0, "max_p_mw": 0}
PLANT = {"bus": 1, "linear_cost": 0, "max_p_mw_column": "most"}


@pytest.fixture
def run(study, tmp_path):
    def run(units, columns, **more):
        count = len(next(iter(columns.values())))
        profile = series(tmp_path, **{"Town": [1] * count} | columns)
        return study(grid=two_buses(), units=units, profile=profile, lossless=True, **more)

    return run


@pytest.mark.parametrize(
    ("title", "values"),
    [("most", [0.2, 0.5]), ("most [kW]", [200, 500]), ("most (kWh)", [200, 500])],
)
def test_a_series_is_read_in_the_measure_that_it_states(run, title, values):
    assert of(run([PLANT], {title: values}), "added:0") == pytest.approx([0.2, 0.5], abs=1e-4)


@pytest.mark.parametrize(
    ("row", "columns", "words"),
    [
        (PLANT, {"most [%]": [20, 50]}, "gives max_p_mw, which is in MW"),
        (PLANT, {"least": [1, 2]}, "most"),
        (CAR | {"min_p_mw": -1, "drain_mw_column": "d"}, {"d": [0, -1]}, "0 or more"),
        (PLANT | {"drain_mw_column": "most"}, {"most": [0, 1]}, "capacity_mwh"),
        (CAR | {"min_p_mw": -1, "initial_mwh_column": "e"}, {"e": [0, 1]}, "initial_mwh"),
        (CAR | {"max_p_mw": 1, "charge_efficiency_column": "e"}, {"e": [1, 3]}, "at most 1"),
    ],
)
def test_a_series_that_does_not_fit_its_column_is_refused(run, row, columns, words):
    with pytest.raises(InputError, match=words):
        run([row], columns)


def test_a_number_in_an_event_ends_a_series(run):
    events = [{"step": 1, "kind": "unit-change", "unit": "added:0", "max_p_mw": 0.3}]
    results = run([PLANT], {"most": [0.1, 0.5, 0.9]}, events=events)
    assert of(results, "added:0") == pytest.approx([0.1, 0.3, 0.3], abs=1e-4)


def test_a_price_lies_between_those_of_buying_and_selling_while_nothing_flows(run):
    engine = {"bus": 1, "linear_cost": 100, "quadratic_cost": 25, "max_p_mw": 9}
    rows = [SPOT | {"export_price_column": "selling"}, engine]
    results = run(rows, {"spot": [120, 300, 300], "selling": [80, 80, 200]})
    assert of(results, "ext_grid:0") == pytest.approx([0.6, 0, -1], abs=1e-3)
    assert list(results.steps.price) == pytest.approx([120, 150, 200], rel=1e-3)
    assert results.steps.cost_per_h[2] == pytest.approx(200 + 100 - 200, rel=1e-3)


def test_an_export_price_above_that_of_an_import_is_warned_of_and_counted(run):
    results = run([SPOT | {"export_price": 80}], {"Town": [-1, 1], "spot": [30, 30]})
    assert list(results.steps.cost_per_h) == pytest.approx([-80, 30], rel=1e-4)
    assert "is not convex" in said(results)


@pytest.mark.parametrize("method", ["optimal", "ipopt"])
def test_a_target_out_of_reach_is_missed_by_the_least_and_named(run, method):
    car = CAR | {"name": "Van", "min_p_mw": -0.5, "min_mwh_column": "wanted"}
    columns = {"spot": [900, 10, 10], "wanted": [0, 1.5, 0]}
    results = run([SPOT, car], columns, horizon=3, method=method)
    assert of(results, "added:0") == pytest.approx([-0.5, -0.5, 0], abs=1e-3)
    assert list(results.steps.missed_mwh) == pytest.approx([0, 0.5, 0], abs=1e-3)
    assert list(results.steps.missed_targets.fillna("")) == ["", "added:0", ""]
    assert "added:0 (Van) by 0.5 MWh at 2024-05-01T01:00" in said(results)


def test_a_price_that_a_missed_target_sets_is_marked(run):
    car = CAR | {"min_p_mw": -5, "min_mwh_column": "wanted"}
    columns = {"spot": [50] * 3, "wanted": [0, 1.5, 0]}
    results = run([SPOT | {"max_p_mw": 1.25}, car], columns, horizon=3)
    assert results.steps.missed_mwh[1] == pytest.approx(1, abs=1e-3)
    assert results.steps.price_is_penalty[0] == 1
    assert results.steps.price_is_penalty[2] == 0


def test_a_heat_pump_heats_when_a_unit_of_heat_is_cheapest(run):
    pump = CAR | {"min_p_mw": -1, "drain_mw_column": "heat", "charge_efficiency_column": "cop"}
    columns = {"spot": [60, 80, 70], "cop": [2, 4, 2], "heat": [0, 0.4, 1.2]}
    results = run([SPOT, pump], columns, horizon=3, reference="central-optimal")
    assert of(results, "added:0") == pytest.approx([0, -0.4, 0], abs=1e-3)
    assert results.steps.storage_saving_per_h.isna().all()


def test_without_dispatch_a_vehicle_charges_at_once_and_a_plant_gives_all(run):
    car = CAR | {"min_p_mw_column": "plug", "drain_mw_column": "trips"}
    columns = {"spot": [90, -10, 20, 30], "plug": [-1.5, -1.5, 0, -1.5], "trips": [0, 0, 1, 0]}
    results = run([SPOT, car, PLANT], columns | {"most": [0, 4, 0, 0]}, method="none")
    assert of(results, "added:0") == pytest.approx([-1.5, -0.5, 0, -1])
    assert of(results, "ext_grid:0") == pytest.approx([2.5, -2.5, 1, 2])
    assert results.steps.price.isna().all()


def test_a_plug_with_the_wrong_sign_is_refused(run):
    with pytest.raises(InputError, match="what it may draw as a negative number"):
        run([CAR | {"min_p_mw_column": "plug"}], {"plug": [0, 0.5]})


@pytest.mark.parametrize(("title", "is_warned"), [("most", True), ("most [MW]", False)])
def test_a_series_that_looks_like_kilowatts_is_questioned(run, title, is_warned):
    assert ("If the series is in kW" in said(run([PLANT], {title: [0, 60]}))) == is_warned


@pytest.mark.parametrize("method", ["none", "optimal"])
def test_a_stated_final_energy_is_a_target_at_the_end(run, method):
    car = CAR | {"min_p_mw": -0.5, "final_mwh": 1.5}
    results = run([car], {"Town": [1, 1]}, horizon=2, method=method)
    assert of(results, "added:0") == pytest.approx([-0.5, -0.5], abs=1e-3)
    assert list(results.steps.missed_mwh) == pytest.approx([0, 0.5], abs=1e-3)
    assert "less than the final energy in added:0" in said(results)
