"""What has been switched in a net since a run began, and how that is written into another net.

A *net* is a grid as pandapower holds it. An *id* is a table and an index, such as `line:3`. A
*forming gen* is added to be an island's slack for a unit that cannot be one itself.
"""

from typing import NotRequired, TypedDict

import pandapower as pp

from .branches import SWITCH_TYPE_OF_TABLE
from .tables import Net


class Switching(TypedDict):
    """All that has been switched since the start, in a form that can be sent to another process."""

    bus: NotRequired[dict[str, int]]
    """The bus of each forming gen that has been added, by its id, as `vm_pu` is its voltage."""
    vm_pu: NotRequired[dict[str, float]]
    in_service: dict[str, bool]
    """Whether each switched element is now in service, by its id."""
    slack: dict[str, bool]
    """Whether each gen that has gained or lost the role is now a slack, by its id."""


def _index_in(element_id: str) -> int:
    return int(element_id.partition(":")[2])


def apply_switching(net: Net, switching: Switching) -> None:
    """Write the switching into a net. A branch that goes into service has its switches closed."""
    for gen_id, bus in switching.get("bus", {}).items():
        if _index_in(gen_id) not in net.gen.index:
            pp.create_gen(net, bus, 0.0, index=_index_in(gen_id), in_service=False)
    for gen_id, vm_pu in switching.get("vm_pu", {}).items():
        net.gen.loc[_index_in(gen_id), "vm_pu"] = vm_pu
    for element_id, is_on in switching["in_service"].items():
        table, _, _ = element_id.partition(":")
        index = _index_in(element_id)
        net[table].loc[index, "in_service"] = is_on
        if is_on and table in SWITCH_TYPE_OF_TABLE:
            is_its_own = (net.switch.et == SWITCH_TYPE_OF_TABLE[table]) & (
                net.switch.element == index
            )
            net.switch.loc[is_its_own, "closed"] = True
    for gen_id, is_slack in switching["slack"].items():
        net.gen.loc[_index_in(gen_id), "slack"] = is_slack
