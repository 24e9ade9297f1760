"""Which unit carries an island, and what the events on transformers do."""

import pandapower as pp
import pytest
from pandapower import networks

from mosaik_consensus_ed import InputError
from tests.helpers.town import of, said, series

OPENING = {"step": 1, "kind": "trafo-open", "trafo": 0}
BATTERY = {"bus": 1, "capacity_mwh": 9, "max_p_mw": 1, "linear_cost": 100, "grid_forming": True}
DIESEL = {"bus": 2, "max_p_mw": 0.5, "linear_cost": 300, "grid_forming": True}


def village():
    net = pp.create_empty_network()
    pp.create_buses(net, 3, [110, 20, 20], min_vm_pu=0.95, max_vm_pu=1.05)
    pp.create_ext_grid(net, 0)
    pp.create_poly_cost(net, 0, "ext_grid", 50)
    pp.create_transformer_from_parameters(net, 0, 1, 5, 110, 20, 0.01, 6, 0, 0, 150)
    pp.create_line_from_parameters(net, 1, 2, 0.1, 0.4, 0.3, 0, 1)
    pp.create_load(net, 2, 0.2, 0.1, name="Town")
    return net


@pytest.mark.parametrize(
    "how",
    [{}, {"grid_simulator": "fast"}, {"reactive": True}, {"method": "ipopt"}, {"method": "admm"}],
    ids=str,
)
def test_a_battery_carries_the_island_until_the_transformer_closes(study, how):
    events = [OPENING, {"step": 2, "kind": "trafo-close", "trafo": 0}]
    results = study(
        grid=village(), units=[BATTERY | {"min_p_mw": 0}], steps=3, events=events, **how
    )
    assert list(results.steps.status) == ["settled"] * 3
    assert of(results, "added:0") == pytest.approx([0, 0.2, 0], abs=1e-3)
    assert of(results, "ext_grid:0") == pytest.approx([0.2, 0, 0.2], abs=1e-3)
    assert of(results, "added:0", "q_mvar")[1] == pytest.approx(0.1, abs=1e-3)


def test_the_net_of_an_islanded_interval_gives_the_same_flow(study):
    results = study(grid=village(), units=[BATTERY], steps=2, events=[OPENING])
    net = results.net(results.steps.time[1])
    pp.runpp(net)
    assert net.res_bus.vm_pu[2] == pytest.approx(results.steps.min_vm_pu[1], abs=1e-7)
    assert net.res_ext_grid.p_mw[0] == pytest.approx(0, abs=1e-7)


def test_the_next_forming_unit_takes_over_and_then_the_island_is_dark(study):
    trips = [{"step": 2 + n, "kind": "unit-trip", "unit": f"added:{n}"} for n in (0, 1)]
    rows = [BATTERY | {"min_p_mw": 0}, DIESEL]
    results = study(grid=village(), units=rows, steps=4, events=[OPENING, *trips])
    assert list(results.steps.status) == ["settled"] * 3 + ["unsupplied"]
    assert of(results, "added:1") == pytest.approx([0, 0, 0.2, 0], abs=1e-3)
    assert list(results.steps.unserved_mw) == pytest.approx([0, 0, 0, 0.2], abs=1e-6)


def test_a_net_needs_no_external_grid(study):
    net = village()
    for table in ("ext_grid", "poly_cost", "trafo"):
        net[table] = net[table][:0]
    net.bus = net.bus[1:]
    step = study(grid=net, units=[DIESEL]).steps.iloc[0]
    assert (step.status, step.cost_per_h) == ("settled", pytest.approx(60, rel=1e-3))


@pytest.mark.parametrize(("forms", "unserved_mw"), [(None, 0), (False, 0.2)])
def test_a_gen_carries_an_island_unless_it_is_told_not_to(study, forms, unserved_mw):
    net = village()
    pp.create_gen(net, 2, 0.0)
    row = {"unit": "gen:0", "linear_cost": 300, "max_p_mw": 1, "grid_forming": forms}
    results = study(grid=net, units=[row], steps=2, events=[OPENING])
    assert results.steps.unserved_mw[1] == pytest.approx(unserved_mw, abs=1e-6)


def test_a_least_energy_charges_the_battery_ahead_of_the_opening(study, tmp_path):
    battery = BATTERY | {"linear_cost": 0, "initial_mwh": 0, "final_mwh": 0}
    battery["min_mwh_column"] = "Reserve"
    profile = series(tmp_path, Town=[0.2] * 3, Reserve=[0.41, 0, 0])
    results = study(grid=village(), units=[battery], profile=profile, horizon=3, events=[OPENING])
    assert of(results, "added:0") == pytest.approx([-0.41, 0.2, 0.2], abs=1e-3)


@pytest.mark.parametrize(
    ("row", "words"),
    [
        ({"unit": "ext_grid:0", "grid_forming": False}, "always its island's slack"),
        (BATTERY | {"min_p_mw": -1, "max_p_mw": 0}, "can give no power"),
    ],
)
def test_a_unit_that_cannot_be_so_is_refused(study, row, words):
    with pytest.raises(InputError, match=words):
        study(grid=village(), units=[row])


def test_a_transformer_that_the_net_lacks_is_named(study):
    with pytest.raises(InputError, match="7"):
        study(grid=village(), steps=2, events=[OPENING | {"trafo": 7}])


def test_without_dispatch_an_empty_battery_gives_nothing(study):
    rows = [BATTERY | {"initial_mwh": 0.02}, DIESEL]
    results = study(grid=village(), units=rows, steps=2, events=[OPENING], method="none")
    assert results.steps.status[1] == "shortfall"
    assert results.summary["totals"]["shortfall_mwh"] == pytest.approx(0.05 - 0.02, abs=1e-4)


@pytest.mark.parametrize(("final", "unserved_mw"), [({}, 0.2), ({"final_mwh": 0}, 0)])
def test_load_that_is_shed_for_a_default_final_energy_is_warned_of(study, final, unserved_mw):
    given = {"steps": 2, "horizon": 2, "events": [OPENING], "value_of_lost_load": 5000}
    results = study(grid=village(), units=[BATTERY | {"min_p_mw": 0} | final], **given)
    assert results.steps.unserved_mw[1] == pytest.approx(unserved_mw, abs=1e-3)
    assert ("give its row a lower final_mwh" in said(results)) == bool(unserved_mw)


@pytest.mark.parametrize("horizon", [1, 4])
def test_a_connection_that_a_series_holds_at_zero_is_bridged_by_a_battery(study, tmp_path, horizon):
    net = networks.create_kerber_landnetz_freileitung_1()
    net.load["p_mw"] = 0.01 / len(net.load)
    grid = {"unit": "ext_grid:0", "linear_cost": 100, "min_p_mw": 0, "max_p_mw_column": "Limit"}
    battery = {"bus": 1, "capacity_mwh": 0.06, "initial_mwh": 0.06, "max_p_mw": 0.04}
    profile = series(tmp_path, Demand=[1] * 4, Limit=[0.1, 0, 0, 0.1])
    given = {"profile": profile, "horizon": horizon, "value_of_lost_load": 5000}
    results = study(grid=net, units=[grid, battery], **given)
    assert set(results.steps.status) == {"settled"}
    assert of(results, "added:0")[1:3] == pytest.approx([0.0104] * 2, abs=1e-4)  # with losses


def test_a_forming_unit_goes_with_no_distributed_slack(study):
    given = {"grid": village(), "units": [BATTERY], "steps": 2, "events": [OPENING]}
    with pytest.raises(InputError, match="Leave out distributed_slack"):
        study(**given, distributed_slack=True)
    pp.set_user_pf_options(given["grid"], distributed_slack=True)
    results = study(**given)
    assert of(results, "added:0")[1] == pytest.approx(0.2, abs=1e-3)
    assert "distributed_slack is left out" in said(results)
