"""Chooses the slack of each island, after something in the net has been switched.

An *island* is a set of nodes that closed branches connect, and its *slack* gives whatever the other
elements there leave. A *unit* is anything whose output can be chosen, and its *element* is its row
in the *net*, which is a grid as pandapower holds it. A *forming gen* stands in for a unit that is
`grid_forming` but no gen, as `forming.py` explains.
"""

from collections.abc import Sequence

from ...model.arrays import Flags
from ...model.units import Unit
from .circuit import Circuit, circuit_of
from .elements import Element
from .forming import add_forming_gen, forming_gens_in, needs_forming_gen
from .switching import Switching
from .tables import Net, RowKey, rows_in_service


class SlackChoice:
    """Knows which gens of a net may be slacks, and sets their flags."""

    def __init__(self, net: Net) -> None:
        self.forming_gens = forming_gens_in(net)
        """By the id of a unit that is no gen: the index of its forming gen."""
        slack_gens = net.gen.index[net.gen.slack].tolist()
        self._original_slack_gens = [
            gen for gen in slack_gens if gen not in self.forming_gens.values()
        ]

    def add_forming_gens(
        self, net: Net, circuit: Circuit, units: Sequence[Unit], elements: Sequence[Element]
    ) -> Switching:
        """Add any forming gens that the net lacks. Returns a switching that only adds them all."""
        for unit, element in zip(units, elements, strict=True):
            if needs_forming_gen(unit, element) and unit.id not in self.forming_gens:
                self.forming_gens[unit.id] = add_forming_gen(net, circuit, unit)
        if not self.forming_gens:
            return {"in_service": {}, "slack": {}}
        gens = net.gen.loc[list(self.forming_gens.values())]
        return {
            "bus": {f"gen:{index}": int(bus) for index, bus in gens.bus.items()},
            "vm_pu": {f"gen:{index}": float(vm_pu) for index, vm_pu in gens.vm_pu.items()},
            "in_service": {},
            "slack": {},
        }

    def may_choose(self, unit: Unit, element: Element) -> bool:
        """Return whether a unit that runs is among the `candidates`."""
        if element.table == "ext_grid" or unit.grid_forming:
            return True
        if element.table != "gen" or unit.grid_forming is False:
            return False
        return element.index in self._original_slack_gens or not unit.is_fixed

    def candidates(
        self, net: Net, units: Sequence[Unit], elements: Sequence[Element], runs: Flags
    ) -> list[RowKey]:
        """Return the rows of the net that could be a slack, with the preferred ones first.

        These are the external grids, then the net's own slack gens, then the units that are
        `grid_forming`, and then the other dispatched gens. Among units, the largest comes first.
        `runs` says which units are in service.
        """
        running_gens = rows_in_service(net, "gen").index
        ranked_units = sorted(
            range(len(units)),
            key=lambda unit: (not units[unit].grid_forming, -units[unit].max_p_mw),
        )
        gens = [index for index in self._original_slack_gens if index in running_gens]
        for position in ranked_units:
            unit = units[position]
            element = elements[position]
            is_running_gen = element.table == "gen" and element.index in running_gens
            if unit.id in self.forming_gens and runs[position]:
                gens.append(self.forming_gens[unit.id])
            elif is_running_gen and unit.grid_forming is False:
                gens = [index for index in gens if index != element.index]
            elif is_running_gen and not unit.is_fixed:
                gens.append(element.index)
        candidates = [("ext_grid", index) for index in rows_in_service(net, "ext_grid").index]
        return candidates + [("gen", index) for index in dict.fromkeys(gens)]

    def assign(self, net: Net, candidates: list[RowKey], needs_power: Flags) -> None:
        """Set the gens' `slack` flags, so that each island in need has its first candidate.

        An island is *in need* of a slack if it has a load, or a node that `needs_power`.
        """
        # With every candidate a slack, there is a circuit whose islands can be looked at.
        self._set_slack_gens(net, [index for table, index in candidates if table == "gen"])
        grid = circuit_of(net).grid

        load_nodes = [grid.node_of_bus[bus] for bus in rows_in_service(net, "load").bus]
        islands_in_need = {*grid.island[needs_power], *grid.island[load_nodes]}
        slack_gens = []
        for table, index in candidates:
            island = grid.island[grid.node_of_bus[net[table].bus[index]]]
            if table == "gen" and island in islands_in_need:
                slack_gens.append(index)
            islands_in_need.discard(island)
        self._set_slack_gens(net, slack_gens)

    def _set_slack_gens(self, net: Net, indices: list[int]) -> None:
        """Make these gens slacks, and no others. A forming gen runs only while it is one."""
        gens = net.gen
        gens["slack"] = gens.index.isin(indices)
        forming = list(self.forming_gens.values())
        gens.loc[forming, "in_service"] = gens.slack[forming]
