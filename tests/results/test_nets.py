"""An interval's way back into a net."""

import copy

import pandapower as pp
import pytest

from mosaik_consensus_ed import DispatchWarning, InputError, open_results
from tests.helpers.grids import case
from tests.helpers.textbook import SIX_UNITS


def test_each_interval_comes_back_as_a_net(fast):
    events = [
        {"step": 1, "kind": "line-open", "line": 3},
        {"step": 2, "kind": "unit-trip", "unit": "gen:1"},
        {"step": 2, "kind": "load-step", "factor": 1.2, "bus": 7},
        {"step": 3, "kind": "line-close", "line": 3},
    ]
    added = {"bus": 9, "linear_cost": 1, "max_p_mw": 5, "min_q_mvar": -2, "max_q_mvar": 2}
    given = {"profile": "simbench-week", "steps": 4, "events": events, "units": [added]}
    results = fast(grid=(net := case("case30")), reactive=True, voltage_limits=True, **given)
    untouched = copy.deepcopy(net.load)
    for step, voltages in zip(results.steps.itertuples(), results.voltages.to_numpy(), strict=True):
        pp.runpp(own := results.net(step.time))
        p_mw = results.dispatch[results.dispatch.time == step.time].set_index("unit").p_mw
        assert own.res_load.p_mw.sum() == pytest.approx(step.demand_mw)
        assert own.res_ext_grid.p_mw[0] == pytest.approx(p_mw["ext_grid:0"], abs=0.005)
        assert list(own.res_bus.vm_pu) == pytest.approx(list(voltages[1:]), abs=1e-5)
    assert net.load.equals(untouched)


def test_a_time_may_be_text_in_the_runs_zone(study):
    results = study(grid="case9", lossless=True, start="2026-06-01 12:00", timezone="Europe/Berlin")
    assert results.net("2026-06-01 12:00").load.p_mw.sum() == pytest.approx(315)
    with pytest.raises(InputError, match="No interval begins at"):
        results.net("2026-06-01 12:00+00:00")


def test_no_net_is_passed_off_as_a_result(study):
    results = study(grid="case9", lossless=True, load_scale=5)
    with pytest.warns(DispatchWarning, match="is shortfall"):
        results.net(results.steps.time[0])
    (results.folder / "loads.npz").write_text("broken")
    with (
        pytest.raises(InputError, match=r"loads\.npz has been changed"),
        pytest.warns(DispatchWarning),
    ):
        open_results(results.folder).net(results.steps.time[0])
    with pytest.raises(InputError, match="Only a study with a grid"):
        (results := study(**SIX_UNITS)).net(results.steps.time[0])
