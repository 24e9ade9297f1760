"""Lets a unit that is no `gen` carry an island, as the column `grid_forming` asks.

In pandapower only a gen or an external grid can be a slack. So such a unit gets a *forming gen* at
its bus, which is out of service until the unit's island has no other slack. Whatever that gen then
gives counts as the unit's output. It is no element and no unit itself.

A *net* is a grid as pandapower holds it. A *unit* is anything whose output the dispatch chooses,
and its *element* is its row in the net. An *island* is a part of the grid that closed branches
connect, and its *slack* holds its voltage and gives whatever the other elements leave.
"""

from collections.abc import Sequence

import pandapower as pp

from ...model.errors import InputError
from ...model.units import Unit
from .circuit import Circuit
from .cost_table import CostRow
from .elements import FORMS_FOR, Element
from .tables import Net, rows_in_service, slack_elements

# The voltage that a forming gen holds, unless the net has another setpoint at its bus.
NOMINAL_PU = 1.0
_NOBODY = "nobody"


def check_forming(owner: str, unit: Unit, element: Element) -> None:
    """Refuse a `grid_forming` that this unit cannot have. `owner` names it for the message."""
    if element.table == "ext_grid" and unit.grid_forming is False:
        raise InputError(f"{owner} is always its island's slack. Leave out grid_forming.")
    if not needs_forming_gen(unit, element):
        return
    if unit.entity:
        raise InputError(
            f"{owner} is run by another simulator, which cannot give whatever an island lacks. "
            "Leave out grid_forming, or its entity."
        )
    if unit.only_draws:
        raise InputError(
            f"{owner} can give no power, so it carries no island. Leave out grid_forming."
        )
    if unit.follows_profile:
        raise InputError(
            f"{owner} cannot be grid_forming with max_p_mw = profile, since a slack's own power "
            "is whatever its island lacks. Give a number, and a series or an input for its maximum."
        )


def needs_forming_gen(unit: Unit, element: Element) -> bool:
    """Whether a unit may carry an island, though its element cannot be a slack."""
    return bool(unit.grid_forming) and element.table not in ("gen", "ext_grid")


def forming_gens_in(net: Net) -> dict[str, int]:
    """The index of each forming gen that the net has, by the id of its unit."""
    if FORMS_FOR not in net.gen:
        return {}
    return {unit_id: index for index, unit_id in net.gen[FORMS_FOR].dropna().items()}


def add_forming_gen(net: Net, circuit: Circuit, unit: Unit) -> int:
    """Give a unit its forming gen, which is out of service, and return that gen's index."""
    node_of_bus = circuit.grid.node_of_bus
    setpoints_pu = [
        holder.vm_pu
        for table in ("ext_grid", "gen")
        for holder in net[table].itertuples()
        if node_of_bus.get(holder.bus) == node_of_bus[unit.bus]
    ]
    vm_pu = setpoints_pu[0] if setpoints_pu else NOMINAL_PU
    index = int(pp.create_gen(net, unit.bus, 0.0, vm_pu, in_service=False))
    net.gen.loc[index, FORMS_FOR] = unit.id
    return index


def allow_for_no_slack(net: Net, rows: Sequence[CostRow]) -> None:
    """Give a net that only a `grid_forming` unit can carry a gen, until its units are known.

    pandapower builds no model of a net without one. The gen is no slack, and is switched off as
    soon as the slacks are chosen.
    """
    has_holder = slack_elements(net) or len(rows_in_service(net, "gen"))
    buses = net.bus.index[net.bus.in_service]
    if not has_holder and len(buses) and any(row.values.get("grid_forming") for row in rows):
        index = pp.create_gen(net, buses[0], 0.0)
        net.gen.loc[index, FORMS_FOR] = _NOBODY
