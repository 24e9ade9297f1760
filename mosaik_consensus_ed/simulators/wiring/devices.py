"""A user's plant or battery simulator as a unit: where it feeds the grid, and its connections.

A *device* is an entity that a row of the cost table names. It feeds the grid by the user's own
connections. A device that takes a setpoint gets that from the dispatch. Any other is *curtailed*:
it gives what it has, and the dispatch takes the surplus out again at its bus. A *port* ties one
attribute of the grid simulator to a table, row and column of the net. The grid's *adapter* lists
the ports. An *element* is a row of the net, such as a generator.
"""

from collections.abc import Callable, Collection, Mapping, Sequence
from functools import partial

import networkx as nx
from mosaik.scenario import Entity
from mosaik_api_v3.types import InputData

from ...inputs.grids.cost_table import CostRow
from ...model.errors import InputError, suggestion
from .. import attributes as attrs
from ..grids.adapter import GridAdapter, Port
from ..unit_info import DeviceInfo, element_of, info_of, units_of
from . import private
from .connection import Connection, Value
from .connector import Connector
from .entities import attributes_of, children_of, gives, takes
from .grid_inputs import active_power_input_of
from .private import Step


def find_device_ports(
    rows: Sequence[CostRow], adapter: GridAdapter, entity_graph: nx.Graph
) -> dict[str, list[Port]]:
    """The grid's inputs that each device feeds with active power, by the device's full id."""
    rows_by_device = {row.values["entity"]: row for row in rows if "entity" in row.values}
    if not rows_by_device:
        return {}
    if not private.reaches_simulator_of(adapter.grid):
        raise InputError(
            f"On mosaik {private.VERSION}, the dispatch cannot see what {min(rows_by_device)} "
            "feeds. Give its row a bus in place of the entity, and connect its power to "
            f"{attrs.MAXIMUM} of that Unit in place of the grid."
        )
    if private.is_known():
        connections = private.connections_around(adapter.grid)
        return {
            device_id: _ports_by_connections(device_id, adapter, connections)
            for device_id in rows_by_device
        }
    return {
        device_id: _ports_by_graph(device_id, adapter, entity_graph, row)
        for device_id, row in rows_by_device.items()
    }


def _ports_by_connections(
    device_id: str, adapter: GridAdapter, connections: Sequence[Connection]
) -> list[Port]:
    """The grid's inputs for active power to which a device is connected."""
    ports = []
    for connection in connections:
        if connection.source.full_id != device_id:
            continue
        if port := active_power_input_of(connection, adapter):
            ports.append(port)
    return ports


def _ports_by_graph(
    device_id: str, adapter: GridAdapter, entity_graph: nx.Graph, row: CostRow
) -> list[Port]:
    """The inputs that a device seems to feed, on a mosaik whose connections cannot be read.

    The entity graph also joins a device to buses that it only reads. So if the device's cost row
    names one of the buses, only that one counts.
    """
    related_ports = [
        port
        for port in adapter.inputs.values()
        if port.column == "p_mw" and entity_graph.has_edge(device_id, port.entity.full_id)
    ]
    at_named_bus = [port for port in related_ports if adapter.bus_of(port) == row.values.get("bus")]
    return at_named_bus or related_ports


class _DeviceClock:
    """Knows up to which time a device's simulator has run, and so when its energy was read."""

    def __init__(self, device: Entity) -> None:
        self._next_time: int | None = None
        private.intercept_steps(device, self._step)

    async def _step(self, time: int, inputs: InputData, real_step: Step) -> int | None:
        """Let the device's simulator step, and keep the time of its next step."""
        self._next_time = await real_step(time, inputs)
        return self._next_time

    def stamp_energy(self, per_mwh: float, energy: Value) -> list[float | None]:
        """Turn a device's stored energy into a pair: the MWh, and the time for which that holds."""
        if not energy:  # 0 needs no conversion, and None means that there is no reading
            return [energy, self._next_time]
        return [energy / per_mwh, self._next_time]


def _from_mw(per_mw: float, p_mw: float) -> float:
    """Convert a setpoint from MW to the device's own measure, of which `per_mw` make one MW."""
    return per_mw * p_mw


class Devices:
    """Connects the devices of one dispatch, and refuses a wiring that is at odds with them."""

    def __init__(self, dispatch: Entity, device_ports: Mapping[str, list[Port]]) -> None:
        """`device_ports` has the grid's inputs that each device feeds, by its full id."""
        self._units: dict[str, Entity] = {}
        """Each device's `Unit` entity, by the device's full id."""
        self._devices: dict[str, DeviceInfo] = {}
        for unit in units_of(dispatch):
            if device := info_of(unit)["_device"]:
                self._units[device["entity"]] = unit
                self._devices[device["entity"]] = device
        self.curtailed_ids = {
            device_id for device_id, device in self._devices.items() if not device["setpoint"]
        }
        self._setpoint_inputs: set[tuple[str, str]] = set()
        """The inputs that the dispatch sets, each as a device's full id and an attribute."""
        _refuse_devices_that_feed_units(dispatch, device_ports)

    def connect(
        self, connector: Connector, sender: Entity, find_entity: Callable[[str], Entity]
    ) -> None:
        """Connect each device's setpoint and stored energy, as far as its cost row names them.

        Args:
            sender: The entity whose children give the setpoints, each under its unit's id.
            find_entity: Gives the entity that has a full id.
        """
        senders = children_of(sender)
        for device_id, unit in self._units.items():
            if setpoint := self._devices[device_id]["setpoint"]:
                attribute, per_mw = setpoint
                device = find_entity(device_id)
                _require_attribute(device, attribute, "setpoint", is_input=True)
                convert = partial(_from_mw, per_mw)
                connector.connect(
                    senders[unit.eid], attrs.DEVICE_SETPOINT, device, attribute, transform=convert
                )
                self._setpoint_inputs.add((device_id, attribute))
            if energy := self._devices[device_id]["energy"]:
                attribute, per_mwh = energy
                device = find_entity(device_id)
                _require_attribute(device, attribute, "energy", is_input=False)
                stamp = partial(_DeviceClock(device).stamp_energy, per_mwh)
                connector.connect(device, attribute, unit, attrs.DEVICE_ENERGY, transform=stamp)

    def refuse_rival_setpoints(self, users_connections: Collection[Connection]) -> None:
        """Refuse a connection of the user's to an input at which the dispatch sets a device."""
        for connection in users_connections:
            if (connection.target.full_id, connection.target_attr) in self._setpoint_inputs:
                raise InputError(
                    f"The dispatch sets {connection.target_attr} of {connection.target.full_id}, "
                    f"and so does {connection.source.full_id}. Remove that connection."
                )


def _refuse_devices_that_feed_units(
    dispatch: Entity, device_ports: Mapping[str, list[Port]]
) -> None:
    """Refuse a device that feeds an element of the net which is a unit itself."""
    unit_elements = {
        element_of(unit) for unit in units_of(dispatch) if not info_of(unit)["_device"]
    }
    for device_id, ports in device_ports.items():
        for port in ports:
            if port.place in unit_elements:
                raise InputError(
                    f"{device_id} feeds {port.table}:{port.row}, and both are units. "
                    "Keep the cost of one."
                )


def _require_attribute(device: Entity, attribute: str, cost_column: str, is_input: bool) -> None:
    """Refuse a device that lacks the input or output which a column of its cost row names."""
    has_attribute = takes if is_input else gives
    if has_attribute(device, attribute):
        return
    kind = "input" if is_input else "output"
    raise InputError(
        f"{device.full_id} has no {kind} '{attribute}' for its {cost_column}. "
        f"{suggestion(attribute, attributes_of(device, is_input))}"
    )
