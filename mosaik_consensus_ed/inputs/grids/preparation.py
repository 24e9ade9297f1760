"""The preparation of a study's net, so that each island that can run has exactly one slack.

A *study* is a run for which this package builds the mosaik world. It owns its pandapower net, and
so may mend faults for which the net of a user's own world is refused: surplus slacks become plain
generators, and an island with no slack gets one. An *island* is a part of the grid that closed
branches connect, and it is *dark* if it has no slack. With a *distributed slack*, pandapower shares
an imbalance among all gens, and does not leave it to the slack alone.

A *unit* is anything whose output the dispatch chooses, and its *element* is its row in the net.
"""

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

_COLUMNS_THAT_A_GEN_INHERITS = ("min_p_mw", "max_p_mw", "min_q_mvar", "max_q_mvar", "slack_weight")


def prepared(
    net: Net,
    rows: Sequence[CostRow],
    distributed_slack: bool,
    single_slack: bool = False,
    reactive: bool = False,
) -> PowerSystem:
    """Return a study's power system, from a net and the rows of the user's cost tables.

    `distributed_slack` turns pandapower's option of that name on. Otherwise a net that has the
    option loses it, with a warning, if `single_slack` is set or if pandapower cannot use it there.
    With `reactive`, reactive power is dispatched too.
    """
    if reactive:
        net = with_dc_lines_as_gens(net)
    system = PowerSystem(net, rows, reactive=reactive)
    system = _without_rival_slacks(system)
    system = _with_units_switched_as_stated(system)
    if distributed_slack:
        return _with_distributed_slack(system)
    if system.shares_slack and (single_slack or not _can_share_slack(system)):
        warn(
            "The net's option distributed_slack is left out, so one slack takes any imbalance. "
            "That changes no settled interval."
        )
        system.net.user_pf_options["distributed_slack"] = False
        system.shares_slack = False
    return system


def is_plain(net: Net) -> bool:
    """Return whether the net's power flow has only fixed admittances, powers and held voltages."""
    enforces_q_limits = flow_options(net).get("enforce_q_lims")
    return not (enforces_q_limits or loads_follow_voltage(net) or has_facts(net))


def _can_share_slack(system: PowerSystem) -> bool:
    """Return whether pandapower's distributed slack works on this system.

    On other systems, pandapower refuses the option, or reports a gen's share as if it were demand.
    """
    net = system.net
    stays_one_island = len(system.circuit.grid.islands) == 1 and not system.has_grid_forming
    return is_plain(net) and net.xward.empty and stays_one_island


def _replace_ext_grid_by_gen(net: Net, index: int, is_slack: bool, p_mw: float = 0.0) -> None:
    """Replace an external grid by a gen that keeps its id, its name and its limits."""
    ext_grid = net.ext_grid.loc[index]
    limits = {title: ext_grid[title] for title in _COLUMNS_THAT_A_GEN_INHERITS if title in ext_grid}
    if not ext_grid.get("controllable", False):  # then its voltage may not be dispatched
        limits["min_vm_pu"] = ext_grid.vm_pu
        limits["max_vm_pu"] = ext_grid.vm_pu
    gen = pp.create_gen(
        net,
        ext_grid.bus,
        p_mw,
        ext_grid.vm_pu,
        name=ext_grid["name"],
        slack=is_slack,
        controllable=True,
        **limits,
    )
    net.gen.loc[gen, STANDS_FOR] = f"ext_grid:{index}"
    net.ext_grid = net.ext_grid.drop(index)


def _without_rival_slacks(system: PowerSystem) -> PowerSystem:
    """Return the system with only the first slack of each island left in that role.

    A *region* is what would be one island if all lines were closed. An external grid that is not
    its region's first slack becomes a gen, which can give up the role when a line closes.
    """
    net = system.net
    grid = system.circuit.grid
    region_of_node = components(grid.node_count, grid.end_node)
    regions_with_slack = set()
    islands_with_slack = set()
    demoted_ids = []
    slacks = np.flatnonzero(system.element_is_slack)
    for slack in slacks:
        element = system.elements[slack]
        region = region_of_node[system.node[slack]]
        island = grid.island[system.node[slack]]
        stays_slack = island not in islands_with_slack
        if element.table == "gen":
            net.gen.loc[element.index, "slack"] = stays_slack
        elif region in regions_with_slack:
            _replace_ext_grid_by_gen(net, element.index, stays_slack)
        if not stays_slack:
            demoted_ids.append(system.units[slack].id)
        regions_with_slack.add(region)
        islands_with_slack.add(island)
    if demoted_ids:
        warn(
            "Dispatched as generators that hold their voltage but not their angle: "
            f"{listing(demoted_ids)}. An island can have only one slack."
        )
    had_rivals = len(slacks) > len(regions_with_slack)
    return system.anew() if had_rivals else system


def _with_units_switched_as_stated(system: PowerSystem) -> PowerSystem:
    """Return the system with each element in or out of service as the cost tables say.

    An island that had no slack, or that is left with none, gets one.
    """
    in_service = {
        f"{element.table}:{element.index}": unit.in_service
        for unit, element in zip(system.units, system.elements, strict=True)
        if element.table != "added" and unit.in_service != element.in_service
    }
    was_dark = ~system.circuit.grid.energised[system.node]
    if in_service or was_dark.any():
        system.switch(in_service)
    promoted = [system.units[slack] for slack in np.flatnonzero(system.is_slack & was_dark)]
    if unasked_ids := [unit.id for unit in promoted if not unit.grid_forming]:
        warn(
            f"Made the slack of an island that has none: {listing(unasked_ids)}. runpp would "
            "leave that island's demand out. To do the same, take its gens out of service."
        )
    if promoted:
        return system.anew()  # with power, more of the island's elements may be units
    return system


def _with_distributed_slack(system: PowerSystem) -> PowerSystem:
    """Return the system with all dispatched gens sharing an imbalance by size, as governors would.

    One slack alone may not cope with a large imbalance.
    """
    slack_mw = system.slack_outputs_mw()
    slacks = np.flatnonzero(system.is_slack).tolist()
    if len(system.circuit.grid.islands) > 1:
        slack_ids = listing(system.units[slack].id for slack in slacks)
        raise InputError(
            f"pandapower's distributed slack takes one island, and {slack_ids} have one each. "
            f"Leave out {as_typed('distributed_slack', True)}."
        )
    if system.has_grid_forming:
        raise InputError(
            "pandapower's distributed slack takes one island, and a grid_forming unit is for a "
            f"further one. Leave out {as_typed('distributed_slack', True)}."
        )
    for slack in slacks:
        element = system.elements[slack]
        if element.table == "ext_grid":
            p_mw = slack_mw.get(slack, 0.0)
            _replace_ext_grid_by_gen(system.net, element.index, is_slack=True, p_mw=p_mw)

    system = system.anew()
    net = system.net
    net.gen["slack_weight"] = 0.0
    net.xward["slack_weight"] = 0.0
    for unit, element in zip(system.units, system.elements, strict=True):
        if element.table == "gen" and not unit.is_fixed:
            net.gen.loc[element.index, "slack_weight"] = max(unit.max_p_mw, 0.0)
    pp.set_user_pf_options(net, distributed_slack=True)
    return system.anew()
