"""A study's system, whose net has one slack in each island that can run."""

from collections.abc import Sequence

import numpy as np
import pandapower as pp

from ...model.errors import InputError, listing, warn
from ...model.grid import components
from ...model.wording import as_typed
from .cost_table import CostRow
from .devices import has_facts, with_dc_lines_as_gens
from .elements import STANDS_FOR
from .flow_options import flow_options, loads_follow_voltage
from .power_system import PowerSystem
from .tables import Net


def _replace_by_gen(net: Net, index: int, slack: bool, p_mw: float = 0.0) -> None:
    row = net.ext_grid.loc[index]
    names = ("min_p_mw", "max_p_mw", "min_q_mvar", "max_q_mvar", "slack_weight")
    kept = {name: row[name] for name in names if name in row}
    if not row.get("controllable", False):
        kept |= {"min_vm_pu": row.vm_pu, "max_vm_pu": row.vm_pu}
    gen = pp.create_gen(
        net, row.bus, p_mw, row.vm_pu, name=row["name"], slack=slack, controllable=True, **kept
    )
    net.gen.loc[gen, STANDS_FOR] = f"ext_grid:{index}"
    net.ext_grid = net.ext_grid.drop(index)


def _without_rival_slacks(system: PowerSystem) -> PowerSystem:
    """An external grid that a closing line could join to another becomes a gen, which can yield."""
    net, grid = system.net, system.circuit.grid
    area, areas, islands, surplus = components(grid.node_count, grid.end_node), set(), set(), []
    slacks = np.flatnonzero(system.is_slack)
    for u in slacks:
        element, node = system.elements[u], system.node[u]
        stays = grid.island[node] not in islands
        if element.table == "gen":
            net.gen.loc[element.index, "slack"] = stays
        elif area[node] in areas:
            _replace_by_gen(net, element.index, slack=stays)
        if not stays:
            surplus.append(system.units[u].id)
        areas.add(area[node])
        islands.add(grid.island[node])
    if surplus:
        warn(
            "Dispatched as generators that hold their voltage but not their angle: "
            f"{listing(surplus)}. An island can have only one slack."
        )
    return system.anew() if len(areas) < len(slacks) else system


def _with_idle_units_off(system: PowerSystem) -> PowerSystem:
    """An island that is left with no slack gets one."""
    stopped = {
        f"{element.table}:{element.index}": unit.in_service
        for unit, element in zip(system.units, system.elements, strict=True)
        if element.table != "added" and unit.in_service != element.in_service
    }
    was_dark = ~system.circuit.grid.energised[system.node]
    if stopped or was_dark.any():
        system.switch(stopped)
    if promoted := [system.units[u].id for u in np.flatnonzero(system.is_slack & was_dark)]:
        warn(
            f"Made the slack of an island that has none: {listing(promoted)}. runpp would leave "
            "that island's demand out. To do the same, take its gens out of service."
        )
        return system.anew()  # with power, more of the island's elements may be units
    return system


def _with_distributed_slack(system: PowerSystem) -> PowerSystem:
    """All gens share an imbalance by size, as governors would. One slack alone may not cope."""
    net, solved_mw = system.net, system.slack_outputs_mw()
    if len(system.circuit.grid.islands) > 1:
        slacks = listing(system.units[u].id for u in np.flatnonzero(system.is_slack))
        raise InputError(
            f"pandapower's distributed slack takes one island, and {slacks} have one each. Leave "
            f"out {as_typed('distributed_slack', True)}."
        )
    for u in np.flatnonzero(system.is_slack).tolist():
        if system.elements[u].table == "ext_grid":
            _replace_by_gen(net, system.elements[u].index, True, solved_mw.get(u, 0.0))
    system = system.anew()
    net = system.net
    net.gen["slack_weight"] = net.xward["slack_weight"] = 0.0
    for unit, element in zip(system.units, system.elements, strict=True):
        if element.table == "gen" and not unit.is_fixed:
            net.gen.loc[element.index, "slack_weight"] = max(unit.max_p_mw, 0.0)
    pp.set_user_pf_options(net, distributed_slack=True)
    return system.anew()


def is_plain(net: Net) -> bool:
    """Whether fixed admittances, powers and voltage setpoints are all that its power flow has."""
    limits_q = flow_options(net).get("enforce_q_lims")
    return not (limits_q or loads_follow_voltage(net) or has_facts(net))


def _can_share_slack(system: PowerSystem) -> bool:
    """Otherwise pandapower refuses, or tells a share as if it were demand."""
    net = system.net
    return is_plain(net) and net.xward.empty and len(system.circuit.grid.islands) == 1


def prepared(
    net: Net,
    rows: Sequence[CostRow],
    distributed_slack: bool,
    single_slack: bool = False,
    reactive: bool = False,
) -> PowerSystem:
    """With `single_slack`, the net's own option `distributed_slack` is dropped."""
    net = with_dc_lines_as_gens(net) if reactive else net
    system = PowerSystem(net, rows, reactive=reactive)
    system = _with_idle_units_off(_without_rival_slacks(system))
    if distributed_slack:
        return _with_distributed_slack(system)
    if system.shares_slack and (single_slack or not _can_share_slack(system)):
        warn(
            "The net's option distributed_slack is left out, so one slack takes any imbalance. "
            "That changes no settled interval."
        )
        system.net.user_pf_options["distributed_slack"] = system.shares_slack = False
    return system
