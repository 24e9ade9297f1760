"""A user's plant or battery simulator as a unit: where it feeds, and its connections."""

from collections.abc import Callable, Collection, Mapping, Sequence
from functools import partial
from typing import Any

from mosaik.scenario import Entity

from ...inputs.grids.cost_table import CostRow
from ...model.errors import InputError, suggestion
from .. import attributes as attrs
from ..grids.adapter import GridAdapter, Port
from . import private
from .connections import Connections
from .entities import attributes_of, children_of, gives, takes
from .private import Link, Step, StepInputs
from .rewiring import input_of


def power_feed(link: Link, adapter: GridAdapter) -> Port | None:
    """The input of the grid that it feeds with active power, if any."""
    port = input_of(link, adapter)
    return port if port and port.column == "p_mw" else None


def _ports_by_links(name: str, adapter: GridAdapter, links: Sequence[Link]) -> list[Port]:
    ports = (power_feed(link, adapter) for link in links if link.source.full_id == name)
    return [port for port in ports if port]


def _ports_by_graph(name: str, adapter: GridAdapter, graph: Any, row: CostRow) -> list[Port]:
    """The graph also has the buses that a device only reads, so a row's own bus goes first."""
    ports = [
        port
        for port in adapter.inputs.values()
        if port.column == "p_mw" and graph.has_edge(name, port.entity.full_id)
    ]
    named = [port for port in ports if adapter.bus_of(port) == row.values.get("bus")]
    return named or ports


def fed_ports(rows: Sequence[CostRow], adapter: GridAdapter, graph: Any) -> dict[str, list[Port]]:
    """By the full id of each row's entity: the inputs that it feeds with active power."""
    rows_by_name = {row.values["entity"]: row for row in rows if "entity" in row.values}
    if not rows_by_name:
        return {}
    if not private.reaches_simulator_of(adapter.grid):
        raise InputError(
            f"On mosaik {private.VERSION}, the dispatch cannot see what {min(rows_by_name)} feeds. "
            f"Give its row a bus in place of the entity, and connect its power to {attrs.MAXIMUM} "
            "of that Unit in place of the grid."
        )
    if private.is_known():
        links = private.links_around(adapter.grid)
        return {name: _ports_by_links(name, adapter, links) for name in rows_by_name}
    return {name: _ports_by_graph(name, adapter, graph, row) for name, row in rows_by_name.items()}


class _Clock:
    """Knows up to which time a device's simulator has run, and so when its energy was read."""

    def __init__(self, entity: Entity) -> None:
        self._until: int | None = None
        private.intercept_steps(entity, self._step)

    async def _step(self, time: int, inputs: StepInputs, step: Step) -> int | None:
        self._until = await step(time, inputs)
        return self._until

    def stamped(self, per_mwh: float, energy: Any) -> list:
        return [energy and energy / per_mwh, self._until]


def _times(factor: float, value: float) -> float:
    return factor * value


class Devices:
    """The entities that are units of one dispatch."""

    def __init__(self, dispatch: Entity, ports: Mapping[str, list[Port]]) -> None:
        self._dispatch = dispatch
        self._units = {
            unit.extra_info["_device"]["entity"]: unit
            for unit in dispatch.children
            if unit.type == "Unit" and unit.extra_info["_device"]
        }
        self.curtailed = {name for name in self._units if not self._about(name)["setpoint"]}
        self._setpoint_inputs: set[tuple[str, str]] = set()
        self._refuse_units_that_feed_units(ports)

    def _about(self, name: str) -> dict[str, Any]:
        return self._units[name].extra_info["_device"]

    def _refuse_units_that_feed_units(self, ports: Mapping[str, list[Port]]) -> None:
        elements = {
            tuple(unit.extra_info["_element"])
            for unit in self._dispatch.children
            if unit.type == "Unit" and not unit.extra_info["_device"]
        }
        for name, own in ports.items():
            for port in own:
                if port.place in elements:
                    raise InputError(
                        f"{name} feeds {port.table}:{port.row}, and both are units. "
                        "Keep the cost of one."
                    )

    def connect(
        self, connections: Connections, sender: Entity, find: Callable[[str], Entity]
    ) -> None:
        """Connect setpoints and energies. `find` gives the entity with a full id."""
        twins = children_of(sender)
        for name, unit in self._units.items():
            if setpoint := self._about(name)["setpoint"]:
                attribute, per_mw = setpoint
                entity = _having(find(name), attribute, "setpoint", is_input=True)
                ends = twins[unit.eid], attrs.DEVICE_SETPOINT, entity, attribute
                connections.connect(*ends, transform=partial(_times, per_mw))
                self._setpoint_inputs.add((name, attribute))
            if energy := self._about(name)["energy"]:
                attribute, per_mwh = energy
                entity = _having(find(name), attribute, "energy", is_input=False)
                ends = entity, attribute, unit, attrs.DEVICE_ENERGY
                connections.connect(*ends, transform=partial(_Clock(entity).stamped, per_mwh))

    def refuse_rivals(self, links: Collection[Link]) -> None:
        """`links` are the user's own."""
        for link in links:
            if (link.target.full_id, link.target_attr) in self._setpoint_inputs:
                raise InputError(
                    f"The dispatch sets {link.target_attr} of {link.target.full_id}, and so does "
                    f"{link.source.full_id}. Remove that connection."
                )


def _having(entity: Entity, attribute: str, column: str, is_input: bool) -> Entity:
    has = takes if is_input else gives
    if not has(entity, attribute):
        raise InputError(
            f"{entity.full_id} has no {'input' if is_input else 'output'} '{attribute}' for its "
            f"{column}. {suggestion(attribute, attributes_of(entity, is_input))}"
        )
    return entity
