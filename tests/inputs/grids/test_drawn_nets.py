"""Whatever `runpp` solves is dispatched, with `runpp`'s demand and losses."""

import copy
import re
import tempfile
import warnings
from pathlib import Path

import pandapower as pp
import pandas as pd
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from mosaik_consensus_ed import InputError, add_dispatch, open_results
from mosaik_consensus_ed.study.run import run_scenario
from mosaik_consensus_ed.study.scenario import scenario_of
from tests.helpers import oracle
from tests.helpers.drawn_nets import drawn_net
from tests.helpers.worlds import PLAIN, SWITCHABLE, new_world

pytestmark = pytest.mark.slow


def solved(net, p_mw=None, slacks=()):
    """A copy after plain `runpp` at these setpoints, or None if that fails."""
    net = copy.deepcopy(net)
    for unit, output_mw in {} if p_mw is None else p_mw.items():
        table, index = unit.split(":")
        if table != "ext_grid":
            sign = -1 if table in ("load", "storage") else 1
            p_own_mw = sign * output_mw / net[table].scaling[int(index)]
            net[table].loc[int(index), ["p_mw", "min_p_mw", "max_p_mw"]] = p_own_mw, -1e9, 1e9
    net.gen.loc[list(slacks), "slack"] = True
    if p_mw is not None:
        # An external grid has no setpoint, so a distributed slack could not replay its share.
        net.user_pf_options |= {"distributed_slack": False, "check_connectivity": True}
        net.user_pf_options.pop("init", None)
    if net.user_pf_options.get("algorithm", "nr").startswith("fd"):
        net.user_pf_options["voltage_depend_loads"] = False  # which these solvers ignore
        if net.user_pf_options.get("enforce_q_lims"):
            net.user_pf_options["algorithm"] = "nr"  # they would lose a limited gen's power
    try:
        with warnings.catch_warnings(action="ignore"):
            pp.runpp(net, lightsim2grid=False, max_iteration=30 if len(net.vsc) else 60)
    except Exception:  # its checks raise many kinds
        return None
    return net if net.res_bus.vm_pu.min() > 0.8 else None


def output_mw(net, unit):
    table, index = unit.split(":")
    sign = -1 if table in ("load", "storage") else 1
    if table in ("gen", "ext_grid"):
        return net[f"res_{table}"].p_mw.fillna(0)[int(index)]
    row = net[table].loc[int(index)]
    return sign * row.p_mw * row.scaling * (row.in_service and net.res_bus.vm_pu[row.bus] > 0)


def cost_per_h(net, units):
    costs = net.poly_cost.set_index(net.poly_cost.et + ":" + net.poly_cost.element.astype(str))
    return sum(
        costs.cp1_eur_per_mw[unit] * (-1 if unit.startswith(("load", "storage")) else 1) * p_mw
        + costs.cp2_eur_per_mw2[unit] * p_mw**2
        for unit in units
        for p_mw in [output_mw(net, unit)]
    )


def in_a_world(net, out, simulator):
    net = copy.deepcopy(net)
    net.user_pf_options.pop("distributed_slack", None)  # as the replay does
    with new_world(simulator) as world:
        add_dispatch(world, world.start("Grid").Grid(net=net), out=out)
        world.run(900, print_progress=False)


def check(seed, world_with=None, **given):
    net, retyped = drawn_net(seed)
    if solved(net) is None:
        return False
    with tempfile.TemporaryDirectory() as out, warnings.catch_warnings(record=True):
        try:
            if world_with:
                in_a_world(net, out, world_with)
            else:
                run_scenario(scenario_of({"grid": retyped, "reference": "none"} | given), Path(out))
        except InputError as error:
            devices = [f"{t}:{index} " for t in ("tcsc", "ssc", "vsc") for index in net[t].index]
            if not str(error).startswith(tuple(devices)):
                raise
            return False
        results = open_results(out)
        step, p_mw, units = results.steps.iloc[0], oracle.setpoints(results), results.units
    told = " ".join(results.summary["warnings"])
    promoted = re.search("Made the slack[^.]*", told)
    if promoted and step.status in ("shortfall", "surplus"):  # a gen that does not fit its island
        return False
    assert step.status == "settled", step.detail
    slacks = list(map(int, re.findall(r"gen:(\d+)", promoted[0]))) if promoted else []
    replayed = solved(net, p_mw, slacks)
    # With FACTS devices, pandapower's Newton method fails from its default start now and then.
    is_fragile = any(len(net[table]) for table in ("svc", "ssc", "tcsc", "vsc"))
    if is_fragile and replayed is None:
        return False
    close = {"abs": 2e-5 * max(p_mw.abs().sum(), replayed.res_load.p_mw.sum()) + 1e-5}
    assert [output_mw(replayed, unit) for unit in p_mw.index] == pytest.approx(list(p_mw), **close)
    if not net.ssc.in_service.any():  # whose losses pandapower does not tell
        assert step.losses_mw == pytest.approx(oracle.losses_mw(replayed), **close)
    if "may differ from res_load" not in told:  # or pandapower's own figures do not add up
        demand_mw = oracle.net_draw_mw(replayed) + p_mw.sum()
        assert step.demand_mw == pytest.approx(demand_mw, **close)
    least = cost_per_h(replayed, p_mw.index)
    assert step.cost_per_h == pytest.approx(least, abs=60 * close["abs"])
    if "does not price exactly" in told:
        return True
    low_mw, high_mw = units.min_p_mw - 1e-3, units.max_p_mw + 1e-3
    for unit in p_mw.sample(min(3, len(p_mw)), random_state=seed).index:
        for nudge_mw in (-0.7, 0.7):
            nudged = solved(net, p_mw + nudge_mw * (p_mw.index == unit), slacks)
            if nudged is None and is_fragile:
                continue
            if pd.Series([output_mw(nudged, u) for u in units.unit]).between(low_mw, high_mw).all():
                assert cost_per_h(nudged, p_mw.index) >= least - 1e-5 * abs(least) - 1e-3
    return True


@pytest.mark.parametrize(
    "setting",
    [{}, {"grid_simulator": "fast"}, {"method": "central-optimal"}, {"world_with": SWITCHABLE}],
    ids=str,
)
@settings(max_examples=8)
@given(seed=st.integers(0, 10**6))
def test_a_drawn_net_replays_and_no_nudge_makes_it_cheaper(setting, seed):
    assume(check(seed, **setting))


@pytest.mark.parametrize("seed", [21, 26, 30, 40, 327, 603, 648, 832, 1123])
def test_nets_that_are_hard_to_get_right(seed):
    assert check(seed)


@pytest.mark.parametrize(("seed", "simulator"), [(22, PLAIN), (108, PLAIN), (38, SWITCHABLE)])
def test_nets_whose_stand_in_is_hard_to_get_right(seed, simulator):
    assert check(seed, simulator)


@pytest.mark.parametrize("seed", [38, 42, 55, 59])  # each has a unit without limits beside another
def test_with_voltage_limits_and_reactive_power(study, seed):
    net = drawn_net(seed)[0]
    vm_pu = solved(net).res_bus.vm_pu
    net.bus[["min_vm_pu", "max_vm_pu"]] = min(vm_pu.min(), 0.99) - 0.002, vm_pu.max() + 0.002
    net.sgen[["min_q_mvar", "max_q_mvar"]] = -2.0, 2.0
    step = study(grid=net, voltage_limits=True, reactive=True, reference="ipopt").steps.iloc[0]
    assert step.status == "settled"
    assert step.cost_per_h == pytest.approx(step.reference_cost_per_h, rel=1e-6)
