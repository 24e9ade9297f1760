"""Power flows that skip pandapower's tables give pandapower's results, and only where they can."""

import copy

import numpy as np
import pandapower as pp
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mosaik_consensus_ed import add_dispatch, open_results
from mosaik_consensus_ed.powerflow.repeated import RepeatedFlow
from mosaik_consensus_ed.simulators.grids.one_entity import OneEntityGrid
from mosaik_consensus_ed.simulators.grids.pandapower_2 import Pandapower2
from tests.helpers import oracle
from tests.helpers.grids import case, messy
from tests.helpers.worlds import load, new_world

COLUMNS = {"P[MW]": "p_mw", "Q[MVar]": "q_mvar", "Vm[pu]": "vm_pu", "Va[deg]": "va_degree"}
DAY = {"grid": "case14", "profile": "simbench-week", "steps": 6}


@pytest.fixture
def flows(monkeypatch):
    """Grows by one with each of pandapower's own power flows."""
    calls, solve = [], pp.run._powerflow
    monkeypatch.setattr(pp.run, "_powerflow", lambda *a, **k: calls.append(1) or solve(*a, **k))
    return calls


@settings(max_examples=8)
@given(st.sampled_from(["case14", "case33bw", "case118", "messy"]), st.integers(0, 2**32))
def test_each_output_is_runpps(name, seed):
    net, random = messy() if name == "messy" else case(name), np.random.default_rng(seed)
    grid = OneEntityGrid()
    grid.init("Grid", as_lists=False, uses_lightsim=False)
    grid.create(1, "Grid", net=copy.deepcopy(net))
    pp.runpp(net)
    is_live = net.res_bus.vm_pu.notna().to_numpy()
    rows = pp.create_sgens(net, net.bus.index, 0.0)
    for _ in range(3):
        p_mw, q_mvar = random.normal(0, 0.2, (2, len(rows))) * net.load.p_mw.mean() * is_live
        grid.step(0, {"Grid": {"P_gen[MW]": {"": p_mw}, "Q_gen[MVar]": {"": q_mvar}}}, 0)
        net.sgen.loc[rows, ["p_mw", "q_mvar"]] = np.column_stack([p_mw, q_mvar])
        pp.runpp(net, tolerance_mva=1e-9)
        told = grid.get_data({})["Grid"]
        for attribute, column in COLUMNS.items():
            if name != "messy" or attribute[0] == "V":  # fused buses' powers stand at the first
                assert told[attribute][is_live] == pytest.approx(
                    net.res_bus[column][is_live].to_numpy(), abs=1e-5
                )
        # Its line 11 is open at one end, and the meter of such a line is not read.
        i_ka = net.res_line.i_ka.fillna(0).mask((net.line.index == 11) & (name == "messy"), 0)
        assert told["I[kA]"] == pytest.approx(i_ka.to_numpy(), abs=1e-6)
        slacks_mw = {f"ext_grid:{row}": p_mw for row, p_mw in net.res_ext_grid.p_mw.items()}
        assert told["P_slack[MW]"] == pytest.approx(slacks_mw, abs=1e-5)


def test_a_default_study_leaves_only_its_first_flows_to_pandapower(study, flows):
    study(**DAY | {"steps": 1})
    first = len(flows)
    results = study(**DAY)
    assert 0 < len(flows) - first <= first
    pp.runpp(net := results.net(results.steps.time[5]))
    assert net.res_ext_grid.p_mw[0] == pytest.approx(oracle.setpoints(results)["ext_grid:0"], 1e-4)


def test_a_model_that_disagrees_with_pandapower_is_not_used(study, flows, monkeypatch):
    right, solve = study(**DAY), RepeatedFlow._from
    flows.clear()
    monkeypatch.setattr(RepeatedFlow, "_from", lambda self, v, power: solve(self, v, 1.001 * power))
    results = study(**DAY)
    assert len(flows) >= results.steps.power_flows.sum()
    assert list(results.dispatch.p_mw) == pytest.approx(list(right.dispatch.p_mw), abs=1e-4)
    assert list(results.steps.mismatch_mw) == pytest.approx(list(right.steps.mismatch_mw), abs=1e-5)


def in_a_world(out, steps):
    with new_world() as world:
        grid = world.start("Grid").Grid(net=case("case14"))
        load(world, grid, 4, lambda time: time / 900)
        add_dispatch(world, grid, out=out, reference="none")
        world.run(900 * steps, print_progress=False)
    return open_results(out)


def test_the_one_line_adds_no_power_flow_of_pandapowers_to_a_step(tmp_path, flows):
    in_a_world(tmp_path / "short", 2)
    short = len(flows)
    assert set(in_a_world(tmp_path / "long", 7).steps.status) == {"settled"}
    assert len(flows) - 2 * short == 5


def test_the_result_tables_tell_what_the_entities_do(tmp_path, monkeypatch):
    in_bulk = in_a_world(tmp_path / "bulk", 3)
    monkeypatch.setattr(Pandapower2, "shows_results", False)
    singly = in_a_world(tmp_path / "singly", 3)
    for table in ("steps", "dispatch", "voltages", "branches"):
        assert getattr(in_bulk, table).equals(getattr(singly, table))
