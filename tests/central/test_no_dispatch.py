"""The method `none` is the plain power flow, in a study and in a world."""

import pandapower as pp
import pytest

from mosaik_consensus_ed import InputError, add_dispatch
from tests.helpers.grids import case, two_buses
from tests.helpers.town import of
from tests.helpers.worlds import load, new_world, run_to_the_end, start_grid


@pytest.mark.parametrize(
    "how",
    [{}, {"grid_simulator": "fast"}, {"coupling": "stepped", "steps": 2}, {"reactive": True}],
    ids=str,
)
def test_each_element_gives_its_own_power(study, how):
    net = case("case14")
    results = study(grid=net, method="none", **how)
    pp.runpp(net)
    last = results.dispatch.groupby("unit", sort=False).last()
    assert list(last.p_mw) == pytest.approx([*net.res_ext_grid.p_mw, *net.res_gen.p_mw], abs=1e-5)
    assert list(results.voltages.iloc[-1, 1:]) == pytest.approx(list(net.res_bus.vm_pu), abs=1e-6)


def test_a_slack_past_its_limit_is_named_and_nothing_is_shed(study):
    rows = [{"unit": "ext_grid:0", "max_p_mw": 0.6}]
    results = study(grid=two_buses(), units=rows, method="none", value_of_lost_load=5000)
    step = results.steps.iloc[0]
    assert (step.status, step.unserved_mw) == ("p-limited ext_grid:0", 0)
    assert results.summary["totals"]["cost_of_all_intervals"] == pytest.approx(50 / 4, rel=1e-3)


def test_in_a_world_it_changes_nothing(tmp_path):
    net = two_buses()
    pp.create_sgen(net, 1, 0.3)
    rows = [{"unit": "sgen:0", "linear_cost": 0, "max_p_mw": 5}]
    with new_world() as world:
        grid = start_grid(world, net)
        load(world, grid, 1, lambda time: time / 900)
        add_dispatch(world, grid, costs=rows, method="none", out=tmp_path)
        results, _ = run_to_the_end(world, 1800, tmp_path)
    assert of(results, "sgen:0") == pytest.approx([0.3, 0.3])
    assert of(results, "ext_grid:0") == pytest.approx([0.7, 1.7], abs=1e-3)


def test_it_is_refused_with_no_grid(study):
    with pytest.raises(InputError, match="no slack to give the rest"):
        study(units=[{"linear_cost": 1, "max_p_mw": 9}], demand_mw=1, method="none")


def test_a_comparison_does_not_fail_by_its_breaches(cli, tmp_path):
    net = two_buses()
    net.line["max_i_ka"] = 0.02
    pp.to_json(net, tmp_path / "net.json")
    study = ["--grid", "net.json", "--line-limits", "--value-of-lost-load", 5000]
    status, printed = cli("compare", *study, "--methods", "none", "optimal")
    assert (status, "overloaded in 1" in printed) == (0, True)
    assert cli("run", *study, "--method", "none")[0] == 3
