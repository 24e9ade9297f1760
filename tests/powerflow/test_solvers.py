"""The power flows of both grid simulators, against plain pandapower and each other."""

import pandapower as pp
import pytest

from tests.helpers import oracle
from tests.helpers.grids import case, messy

pytestmark = pytest.mark.slow


@pytest.mark.parametrize("method", ["optimal", "opf"])
@pytest.mark.parametrize(
    "options",
    [{"neglect_open_switch_branches": True}, {"trafo_model": "pi"}, {"switch_rx_ratio": 0.2}],
    ids=str,
)
def test_the_nets_options_reach_fast_and_every_method(fast, method, options):
    net = messy()
    pp.set_user_pf_options(net, **options)
    results = fast(grid=net, method=method)
    replayed = oracle.replay(net, oracle.setpoints(results))[0]
    assert results.steps.losses_mw[0] == pytest.approx(oracle.losses_mw(replayed), rel=1e-6)
    assert results.steps.power_flows[0] <= 3 or method != "opf"


@pytest.mark.parametrize("grid", ["case118", "case300"])
def test_both_grid_simulators_agree(study, fast, grid):
    given = {
        "grid": case(grid),
        "profile": "simbench-week",
        "column": "mv_urban",
        "start": "2016-01-18T07:00",
        "steps": 6,
    }
    ours, theirs = fast(**given), study(**given)
    assert set(ours.steps.status) == {"settled"}
    assert list(ours.dispatch.p_mw) == pytest.approx(list(theirs.dispatch.p_mw), abs=0.01)
    net = case(grid)
    factor = (ours.steps.demand_mw.iloc[-1] + net.sgen.p_mw.sum()) / net.load.p_mw.sum()
    assert oracle.replay(oracle.scaled(net, factor), oracle.setpoints(ours))[2] < 0.3


def test_pandapower_says_nothing_of_the_solver_that_is_never_run(study, caplog):
    net = case("case9")
    net.load["const_z_p_percent"] = 50.0
    study(grid=net, lossless=True)
    assert "algorithm" not in caplog.text
    with pytest.raises(pp.auxiliary.AlgorithmUnknown):
        pp.runpp(net, "none", max_iteration=0)
    assert "voltage depend loads" in caplog.text
