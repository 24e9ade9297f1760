"""Makes the connections between the grid and the dispatch, all by mosaik's public interface.

Meters are connected from the grid to the dispatch. Two things go the other way:

- A *feed* is a power that moves a unit to its setpoint. It goes to the unit's bus if the grid
  simulator takes power there, and otherwise to an element at that bus, which is its *carrier*.
- An *order*, such as to switch a line, is for a grid simulator of this package alone.

Both come from the *sender*. In a loop that is the dispatch itself. In the other couplings it is a
simulator from `planner.py`, which has an entity of the same id for each of the dispatch's.

A *port* ties one attribute of the grid simulator to a table, row and column of the net. The grid's
*adapter* lists the ports. A unit's *element* is its row in the net, such as a generator. A *device*
is a unit that another simulator runs, such as a battery. A *node* is a set of buses that closed
switches join. The *gate* intercepts each step of the grid, to add the feeds to its inputs. The
`watch` looks into the grid simulator's net for changes that no output tells.
"""

from collections.abc import Mapping
from typing import Unpack

from mosaik.scenario import Entity

from ...model.errors import InputError, listing, warn
from ...settings import Options
from .. import attributes as attrs
from ..couplings.kinds import Kind
from ..grids.adapter import BRANCH_METERS, POWER, VOLTAGE, WHOLE, GridAdapter, Port, settings_of
from ..unit_info import element_of, info_of, units_of
from . import private
from .connection import Ends, Transform
from .entities import attributes_of, children_of, takes
from .gate import Feed
from .host import ConnectOptions, Host
from .metering import MAGNITUDE, branch_meters
from .watch import GridWatch

# By the net's column for a power: the outputs that feed it, and the inputs that read it.
_BUS_FEED = {"p_mw": attrs.FEED, "q_mvar": attrs.REACTIVE_FEED}
_UNIT_FEED = dict(zip(POWER, attrs.UNIT_FEEDS, strict=True))
_METER_WITHOUT_FEED = {"p_mw": attrs.OWN, "q_mvar": attrs.OWN_REACTIVE}
_METER_WITH_FEED = dict(zip(POWER, attrs.WITH_FEED, strict=True))
# By column of the net's bus results: the input that reads it.
_BUS_METER = dict(zip(POWER + VOLTAGE, attrs.BUS_MEASUREMENTS, strict=True))
# The tables from which a carrier is chosen, in order of preference. It matters more that the
# carrier is in service, and then that it is the unit's own element.
_CARRIER_TABLES = ("bus", "sgen", "storage", "load", "gen")


def is_switchable(grid: Entity) -> bool:
    """Whether a grid's simulator is one of this package, which takes orders beside the feeds."""
    return attrs.SWITCHING in attributes_of(grid, is_input=True)


def meter_inputs(adapter: GridAdapter) -> dict[str, list[str]]:
    """The further inputs that the dispatch needs for this grid's meters, by the model's name."""
    of_branches = [
        attrs.meter_name(table, row, column)
        for table, row, column in adapter.meters
        if table in BRANCH_METERS
    ]
    of_settings = [attrs.meter_name(*meter.entry_key) for meter in _setting_meters(adapter)]
    return {"Agent": of_branches, attrs.DISPATCH: of_settings}


def _setting_meters(adapter: GridAdapter) -> list[Port]:
    """The meters of taps, switches and limits. None is needed if the net itself shows these."""
    if adapter.shows_settings:
        return []
    return [meter for meter in adapter.meters.values() if meter.column in settings_of(meter.table)]


class FeedTransform:
    """Turns a feed in MW or Mvar into the value for an input, as the transform of a connection."""

    def __init__(self, injection: float) -> None:
        """`injection` is the MW or Mvar that a value of 1 at the input injects."""
        self._injection = injection
        self.value_in_net = 0.0
        """The element's value in the net, which is added to the feed, since an input replaces it.

        It stays 0 unless the wiring has to do without the gate and nothing else feeds the element.
        """

    def __call__(self, feed: float) -> float:
        return self.value_in_net + feed / self._injection


class Connector:
    """Finds the grid's inputs that take the feeds, and connects those and the meters."""

    def __init__(
        self,
        host: Host,
        adapter: GridAdapter,
        dispatch: Entity,
        sender: Entity,
        kind: Kind,
        options: Options,
        watch: GridWatch | None,
    ) -> None:
        """`watch` is None in a world that this package builds, as nobody else changes its net."""
        self._host = host
        self._adapter = adapter
        self._dispatch = dispatch
        self._sender = sender
        self._kind = kind
        self._options = options
        self._watch = watch
        self._senders = children_of(sender)
        """The sender's children, each under the id of the agent or unit that it sends for."""
        self._agents = {
            eid: child for eid, child in children_of(dispatch).items() if child.type == "Agent"
        }
        self._units = units_of(dispatch)
        self._units_by_carrier: dict[Port, list[Entity]] = {}
        """By input of an element: the units whose feeds go through it."""
        self.feeds: list[Feed] = []
        """All feeds and orders, for the gate."""
        self.feed_transforms: dict[Port, FeedTransform] = {}
        """The transform of the first feed to each input."""
        self.outputs_without_feed: set[tuple[str, str]] = set()
        """The elements' outputs that show a unit's power without its feed, as full id and name."""
        self.made: set[Ends] = set()
        """The connections that were made here, to tell them from the user's own."""
        self._reads_result_tables = bool(
            watch
            and kind is not Kind.STEPPED
            and adapter.shows_results
            and private.is_local(dispatch)
        )
        """Whether meters are read straight from the net, which is faster than by connections."""

    def connect_grid(self, device_ports: Mapping[str, list[Port]]) -> None:
        """Make all connections between the grid and the dispatch.

        `device_ports` has the grid's inputs that each device feeds, by the device's full id.
        """
        if self._adapter.meters:
            self._send_feeds(device_ports)
            self._read_lines()
            self._read_transformers()
            self._read_buses()
            self._read_units()
        else:
            self._connect_as_a_whole()
        if is_switchable(self._adapter.grid):
            self._send_orders()
        if self._watch:
            self._read_net_state(self._watch)
        if self._kind is not Kind.LOOP:
            self._make_sender_wait()

    def connect(
        self,
        source: Entity,
        source_attr: str,
        target: Entity,
        target_attr: str,
        **options: Unpack[ConnectOptions],
    ) -> None:
        """Connect one attribute, and note that this connection is not the user's."""
        self._host.connect(source, source_attr, target, target_attr, **options)
        self.made.add(Ends(source.full_id, source_attr, target.full_id, target_attr))

    def _connect_as_a_whole(self) -> None:
        """Connect a grid simulator that takes and gives each quantity for all buses at once."""
        columns = POWER + VOLTAGE if self._options.voltages else POWER
        bus_meters = [_BUS_METER[column] for column in columns]
        self._read_whole_grid(*bus_meters, attrs.CURRENT, attrs.SLACK_OUTPUT, attrs.HELD_REACTIVE)
        for attribute in self._dispatch.extra_info["_feeds"]:
            self._send_to_whole_grid(attribute)

    def _make_sender_wait(self) -> None:
        """Have the sender's next turn wait until the dispatch has read the grid.

        When stepped, the same connection brings the sender the setpoints for the next interval.
        """
        if self._kind is Kind.STEPPED:
            attribute = attrs.SETPOINTS
            first_value = self._dispatch.extra_info["_setpoints"]
        else:
            attribute = "status"
            first_value = ""
        self.connect(
            self._dispatch,
            attribute,
            self._sender,
            attribute,
            time_shifted=1,
            initial_data={attribute: first_value},
        )

    # From the dispatch to the grid.

    def _send(self, feed: Feed) -> None:
        """Note a feed or an order for the gate, and connect it if the coupling needs that."""
        self.feeds.append(feed)
        if self._kind is Kind.AHEAD:  # in which the gate alone brings the feeds
            return
        options: ConnectOptions = {}
        if feed.port:
            transform = FeedTransform(self._adapter.into_grid(feed.port))
            self.feed_transforms.setdefault(feed.port, transform)
            options["transform"] = transform
        self.connect(feed.source, feed.source_attr, feed.target, feed.target_attr, **options)

    def _send_to_whole_grid(self, attribute: str) -> None:
        """Send an output of the `Dispatch` entity to the grid's input of the same name."""
        self._send(Feed(self._sender, attribute, self._adapter.grid, attribute))

    def _send_to_port(self, agent_or_unit: Entity, attribute: str, port: Port) -> None:
        """Send the feed of one agent or unit to one input of the grid."""
        sender = self._senders[agent_or_unit.eid]
        self._send(Feed(sender, attribute, port.entity, port.attribute, port))
        # A simulator may run only the elements that have a neighbour in the entity graph.
        self._host.world.entity_graph.add_edge(agent_or_unit.full_id, port.entity.full_id)

    def _send_orders(self) -> None:
        """Send the orders that the settings need, and read what the grid tells in return."""
        orders = [attrs.SWITCHING]
        if self._watch:
            orders.append(attrs.DISPATCHED)
        if self._options.reactive:
            orders.append(attrs.VOLTAGE_SETPOINTS)
        if self._options.run_control and takes(self._adapter.grid, attrs.RUN_CONTROL):
            orders.append(attrs.RUN_CONTROL)
            self._read_whole_grid(attrs.CONTROLLED)
        if self._adapter.meters and self._dispatch.extra_info["_has_grid_forming"]:
            self._read_whole_grid(attrs.SLACK_GENS)
        for order in orders:
            self._send_to_whole_grid(order)
        self._read_whole_grid(attrs.CONVERGED)

    def _send_feeds(self, device_ports: Mapping[str, list[Port]]) -> None:
        """Feed each node at its bus if that takes power, and otherwise each unit at an element."""
        for column in POWER:
            inputs_by_bus = self._inputs_by_bus(column)
            bus_inputs = _inputs_of_buses_themselves(inputs_by_bus)
            for agent in self._agents.values():
                bus = agent.extra_info["bus"]
                if bus in bus_inputs and _BUS_FEED[column] in agent.extra_info["_feeds"]:
                    self._send_to_port(agent, _BUS_FEED[column], bus_inputs[bus])
            for unit in self._units:
                info = info_of(unit)
                if _UNIT_FEED[column] in info["_feeds"] and info["_fed_bus"] not in bus_inputs:
                    candidates = inputs_by_bus.get(info["bus"], [])
                    self._send_through_carrier(unit, column, candidates, device_ports)

    def _inputs_by_bus(self, column: str) -> dict[int, list[Port]]:
        """The grid's inputs for `p_mw` or for `q_mvar`, by the bus at which they inject."""
        adapter = self._adapter
        inputs_by_bus: dict[int, list[Port]] = {}
        for port in adapter.inputs.values():
            if port.column == column and port.row in adapter.net[port.table].index:
                inputs_by_bus.setdefault(adapter.bus_of(port), []).append(port)
        return inputs_by_bus

    def _send_through_carrier(
        self,
        unit: Entity,
        column: str,
        candidates: list[Port],
        device_ports: Mapping[str, list[Port]],
    ) -> None:
        """Send a unit's feed to the best of the `candidates`, which are the inputs at its bus."""
        info = info_of(unit)
        is_optional = column == "q_mvar" and not info["_needs_mvar"]
        if is_optional and not candidates:
            self._warn_of_kept_mvar(unit)
            return
        own_elements = [element_of(unit)]
        if info["unit"].startswith("shed:"):
            own_elements += [port.place for port in candidates if port.table == "load"]
        if device := info["_device"]:
            own_elements += [port.place for port in device_ports.get(device["entity"], [])]
        carrier = self._choose_carrier(unit, column, candidates, own_elements)
        self._send_to_port(unit, _UNIT_FEED[column], carrier)
        self._units_by_carrier.setdefault(carrier, []).append(unit)

    def _choose_carrier(
        self, unit: Entity, column: str, candidates: list[Port], own_elements: list[tuple[str, int]]
    ) -> Port:
        """The input that takes a unit's feed: one in service, and if possible the unit's own."""
        adapter = self._adapter

        def rank(port: Port) -> tuple[bool, bool, int]:
            is_off = not adapter.net[port.table].in_service[port.row]
            is_foreign = port.place not in own_elements
            return is_off, is_foreign, _CARRIER_TABLES.index(port.table)

        # An element with a scaling of 0 injects nothing, whatever it is fed.
        effective = [port for port in candidates if adapter.into_grid(port)]
        if not effective:
            raise self._error_for_lacking_input(unit, column)
        carrier = min(effective, key=rank)
        if carrier.table != "bus" and carrier.place not in own_elements:
            warn(
                f"{info_of(unit)['unit']} has no input of its own, so it is moved through "
                f"{carrier.table}:{carrier.row}, whose output then includes that. Read its Unit."
            )
        return carrier

    def _error_for_lacking_input(self, unit: Entity, column: str) -> InputError:
        """The error for a unit at whose bus no input takes a feed, with the remedy that fits."""
        info = info_of(unit)
        slacks = [other for other in self._units if info_of(other)["_is_slack"]]
        slack = info_of(slacks[0]) if slacks else info
        if slack["bus"] == info["bus"]:
            remedy = f"Move the unit. If the slack is meant, name it as unit={slack['unit']}."
        elif self._adapter.MODELS:  # a known simulator, whose adapter is not the user's to change
            remedy = "Put an sgen of 0 MW there in its net, or move the unit."
        else:
            remedy = "Give its GridAdapter one, or move the unit."
        return InputError(
            f"{self._adapter.grid.sid} has no input for {column} at bus {info['bus']}, so "
            f"{info['unit']} cannot be dispatched. {remedy}"
        )

    def _warn_of_kept_mvar(self, load: Entity) -> None:
        """Warn that a flexible load's reactive power cannot be shed, if the load has any."""
        info = info_of(load)
        table, row = element_of(load)
        if table != "added" and self._adapter.net[table].q_mvar[row]:
            warn(
                f"{self._adapter.grid.sid} has no input for q_mvar at bus {info['bus']}, "
                f"so {info['unit']} keeps its reactive power when it is shed, and the "
                "results may miss that. Give its GridAdapter one."
            )

    # From the grid to the dispatch.

    def _connect_meter(
        self, meter: Port, target: Entity, target_attr: str, transform: Transform | None = None
    ) -> None:
        """Connect an output of the grid. By default, its value is converted to the net's unit."""
        # In a loop, the weak connection is the one that closes the cycle.
        options: ConnectOptions = {"weak": self._kind is Kind.LOOP}
        if transform:
            options["transform"] = transform
        elif meter.scale != 1:
            options["transform"] = meter.converted
        self.connect(meter.entity, meter.attribute, target, target_attr, **options)

    def _read_meter(
        self, meter: Port, target: Entity, target_attr: str, unit_position: int = 0
    ) -> None:
        """Have a meter read from the result tables if that can be done, or else connect it."""
        if self._watch and self._reads_result_tables:
            name = meter.column if meter.table == "line" else target_attr
            self._watch.result_reader.add(name, meter, unit_position)
        else:
            self._connect_meter(meter, target, target_attr)

    def _read_whole_grid(self, *attributes: str) -> None:
        """Connect outputs of a grid simulator of this package, each of which is for all buses."""
        for attribute in attributes:
            meter = Port(
                self._adapter.grid, attribute, table=WHOLE, row=0, column=attribute, scale=1
            )
            self._connect_meter(meter, self._dispatch, attribute)

    def _agent_at(self, bus: int) -> Entity:
        """The `Agent` entity of a bus."""
        return self._agents[f"Agent-{bus}"]

    def _read_lines(self) -> None:
        """Bring each line's meters to the agent at its from-bus."""
        adapter = self._adapter
        is_net_hidden = bool(self._watch and not self._watch.sees_net)
        for line, bus in adapter.net.line.from_bus.items():
            meters = branch_meters(adapter, "line", line)
            # Together with the current, the loading tells a rating that has changed unseen.
            loading = adapter.meters.get(("line", line, "loading_percent"))
            if loading and is_net_hidden and loading not in meters:
                meters.append(loading)
            for meter in meters:
                self._read_meter(meter, self._agent_at(bus), attrs.meter_name(*meter.entry_key))

    def _read_transformers(self) -> None:
        """Bring each transformer's meters to the agent at its high-voltage bus."""
        for trafo, bus in self._adapter.net.trafo.hv_bus.items():
            for meter in branch_meters(self._adapter, "trafo", trafo):
                self._connect_meter(meter, self._agent_at(bus), attrs.meter_name(*meter.entry_key))

    def _read_buses(self) -> None:
        """Bring each bus's meters to its agent, and make the two neighbours in the entity graph."""
        columns = self._bus_columns()
        for bus in self._adapter.net.bus.index:
            for column in columns:
                if meter := self._adapter.meters.get(("bus", bus, column)):
                    agent = self._agent_at(bus)
                    self._read_meter(meter, agent, _BUS_METER[column])
                    self._host.world.entity_graph.add_edge(meter.entity.full_id, agent.full_id)

    def _bus_columns(self) -> tuple[str, ...]:
        """The results that are read at each bus."""
        if self._options.voltages:
            return POWER + VOLTAGE
        for line in self._adapter.net.line.index:
            meters = branch_meters(self._adapter, "line", line)
            if any(meter.column == "p_from_mw" for meter in meters):
                return POWER + MAGNITUDE  # a line's powers tell its current only with the voltage
        return POWER

    def _read_units(self) -> None:
        """Bring the meters of each unit's element to its `Unit` entity."""
        units_by_carrier = {port.entry_key: units for port, units in self._units_by_carrier.items()}
        without_mvar_meter = []
        for position, unit in enumerate(self._units):
            info = info_of(unit)
            table, row = element_of(unit)
            for column in POWER:
                if meter := self._adapter.meters.get((table, row, column)):
                    carried_units = units_by_carrier.get((table, row, column), [])
                    self._read_unit_meter(unit, position, column, meter, carried_units)
                elif column == "q_mvar" and table in ("gen", "ext_grid"):
                    without_mvar_meter.append(info["unit"])
        # Only the coupling `Ahead` has a copy of the grid from which to work that power out.
        if without_mvar_meter and self._options.reactive and self._kind is not Kind.AHEAD:
            raise InputError(
                f"{self._adapter.grid.sid} has no meter for the reactive power of "
                f"{listing(without_mvar_meter)}. Leave out reactive, or settle against a "
                "time-based grid."
            )

    def _read_unit_meter(
        self, unit: Entity, position: int, column: str, meter: Port, carried_units: list[Entity]
    ) -> None:
        """Read one meter of a unit's element, unless another unit's feed is mixed into it.

        `carried_units` are those whose feeds go through that element.
        """
        info = info_of(unit)
        if info["_is_metered"]:
            if not carried_units:
                self._read_meter(meter, unit, _METER_WITHOUT_FEED[column], position)
            elif carried_units == [unit]:
                self._read_meter(meter, unit, _METER_WITH_FEED[column], position)
        if column == "p_mw" and not carried_units and not info["_is_slack"]:
            self.outputs_without_feed.add((meter.entity.full_id, meter.attribute))

    def _read_net_state(self, watch: GridWatch) -> None:
        """Bring the dispatch what has changed in the net, and whether the power flow converged."""
        meters = self._adapter.meters
        # Any output will do, since the transform replaces its value by the state of the net.
        any_meter = next(meter for meter in meters.values() if meter.table == "bus")
        self._connect_meter(any_meter, self._dispatch, attrs.NET_STATE, watch.after_step)
        if converged := meters.get((WHOLE, 0, "converged")):
            self._connect_meter(converged, self._dispatch, attrs.CONVERGED)
        for meter in _setting_meters(self._adapter):
            self._connect_meter(meter, self._dispatch, attrs.meter_name(*meter.entry_key))


def _inputs_of_buses_themselves(inputs_by_bus: dict[int, list[Port]]) -> dict[int, Port]:
    """By bus: the first input that is the bus's own, and not that of an element there."""
    bus_inputs: dict[int, Port] = {}
    for bus, ports in inputs_by_bus.items():
        for port in ports:
            if port.table == "bus":
                bus_inputs.setdefault(bus, port)
    return bus_inputs
