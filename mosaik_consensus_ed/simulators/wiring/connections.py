"""The connections between the grid and the dispatch, all made by mosaik's public interface."""

from collections.abc import Iterator, Mapping
from typing import Any

from mosaik.scenario import Entity

from ...model.errors import InputError, listing, warn
from ...settings import Options
from .. import attributes as attrs
from ..couplings.kinds import Kind
from ..grids.adapter import BRANCH_METERS, POWER, VOLTAGE, WHOLE, GridAdapter, Port, settings_of
from . import private
from .entities import attributes_of, children_of, takes
from .gate import Feed
from .host import Host
from .metering import branch_meters
from .watch import GridWatch

_BUS_FEEDS = (attrs.FEED, attrs.REACTIVE_FEED)
# The order in which an element is chosen to take the feed of another unit at its bus.
_CARRIERS = ("bus", "sgen", "storage", "load", "gen")


def is_switchable(grid: Entity) -> bool:
    """Whether it is a grid simulator of this package, which takes orders beside the feeds."""
    return attrs.SWITCHING in attributes_of(grid, is_input=True)


def _setting_meters(adapter: GridAdapter) -> Iterator[Port]:
    """Those of taps, switches and limits, unless the net itself shows these."""
    if not adapter.shows_settings:
        yield from (p for p in adapter.meters.values() if p.column in settings_of(p.table))


def meter_inputs(adapter: GridAdapter) -> dict[str, list[str]]:
    """By model of the dispatch: the inputs that it needs for this grid's meters."""
    of_branches = (cell for cell in adapter.meters if cell[0] in BRANCH_METERS)
    return {
        "Agent": [attrs.meter_name(*cell) for cell in of_branches],
        attrs.DISPATCH: [attrs.meter_name(*port.cell) for port in _setting_meters(adapter)],
    }


class InputValue:
    """Turns a feed in MW or Mvar into the value for an input, as the transform of a connection."""

    def __init__(self, into_grid: float) -> None:
        self._into_grid = into_grid
        self.own = 0.0
        """What an element that nothing else feeds has in the net, since a feed replaces that."""

    def __call__(self, feed: float) -> float:
        return self.own + feed / self._into_grid


class Connections:
    """Finds the inputs that take the setpoints, and connects those and the meters.

    `sender` gives the setpoints. In a loop it is the dispatch, and otherwise its twin.
    """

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
        self._host = host
        self._adapter = adapter
        self._dispatch = dispatch
        self._sender = sender
        self._kind = kind
        self._options = options
        self._watch = watch
        self._twins = children_of(sender)
        self._units = [child for child in dispatch.children if child.type == "Unit"]
        self._carried: dict[Port, list[Entity]] = {}
        """By input of an element: the units whose feeds go through it."""
        self.feeds: list[Feed] = []
        self.input_values: dict[Port, InputValue] = {}
        """The transform of the first feed to each input."""
        self.without_dispatch: set[tuple[str, str]] = set()
        """The outputs of units' elements that lack what is fed beside them."""
        self.made: set[tuple[str, str, str, str]] = set()
        """The source, output, target and input of each connection, with entities by full id."""
        # Asked for one by one, the meters would take half as long as the power flow.
        self._reads_tables = bool(
            watch
            and kind is not Kind.STEPPED
            and adapter.shows_results
            and private.is_local(dispatch)
        )

    def connect(self, source: Entity, output: str, target: Entity, name: str, **how: Any) -> None:
        self._host.connect(source, output, target, name, **how)
        self.made.add((source.full_id, output, target.full_id, name))

    def make(self, device_ports: Mapping[str, list[Port]]) -> None:
        """`device_ports` has the inputs that each device feeds."""
        grid = self._adapter.grid
        if self._adapter.meters:
            self._feed(device_ports)
            self._read_buses_and_branches()
            self._read_units()
        else:
            measured = attrs.BUS_MEASUREMENTS[: 4 if self._options.voltages else 2]
            self._read_whole(*measured, attrs.CURRENT, attrs.SLACK_OUTPUT, attrs.HELD_REACTIVE)
            for name in self._dispatch.extra_info["_feeds"]:
                self._send(Feed(self._sender, name, grid, name))
        if is_switchable(grid):
            self._send_orders()
        if self._watch:
            self._watch_net(self._watch)
        if self._kind is not Kind.LOOP:
            self._close_the_round()

    def _send_orders(self) -> None:
        grid = self._adapter.grid
        orders = [attrs.SWITCHING]
        if self._watch:
            orders.append(attrs.DISPATCHED)
        if self._options.reactive:
            orders.append(attrs.VOLTAGE_SETPOINTS)
        if self._options.run_control and takes(grid, attrs.RUN_CONTROL):
            orders.append(attrs.RUN_CONTROL)
            self._read_whole(attrs.CONTROLLED)
        for name in orders:
            self._send(Feed(self._sender, name, grid, name))
        self._read_whole(attrs.CONVERGED)

    def _close_the_round(self) -> None:
        """The twin's next turn waits until the dispatch has read the grid."""
        if self._kind is Kind.STEPPED:
            name = attrs.SETPOINTS
            first = self._dispatch.extra_info["_setpoints"]
        else:
            name = "status"
            first = ""
        later = {"time_shifted": 1, "initial_data": {name: first}}
        self.connect(self._dispatch, name, self._sender, name, **later)

    def _read(self, port: Port, target: Entity, name: str, transform: Any = None) -> None:
        how: dict[str, Any] = {"weak": self._kind is Kind.LOOP}
        if transform or port.scale != 1:
            how["transform"] = transform or port.converted
        self.connect(port.entity, port.attribute, target, name, **how)

    def _read_meter(self, port: Port, target: Entity, name: str, place: int = 0) -> None:
        if self._watch and self._reads_tables:
            self._watch.want(port.column if port.table == "line" else name, port, place)
        else:
            self._read(port, target, name)

    def _read_whole(self, *names: str) -> None:
        """Outputs of a grid simulator of this package, each for the whole grid."""
        for name in names:
            self._read(Port(self._adapter.grid, name, WHOLE, 0, name, 1), self._dispatch, name)

    def _send(self, feed: Feed) -> None:
        self.feeds.append(feed)
        if self._kind is Kind.AHEAD:  # in which the gate alone brings the feeds
            return
        how = {}
        if feed.port:
            how["transform"] = InputValue(self._adapter.into_grid(feed.port))
            self.input_values.setdefault(feed.port, how["transform"])
        self.connect(feed.source, feed.name, feed.target, feed.attribute, **how)

    def _feed_port(self, source: Entity, name: str, port: Port) -> None:
        self._send(Feed(self._twins[source.eid], name, port.entity, port.attribute, port))
        # A simulator may run only the elements that have a neighbour there.
        self._host.world.entity_graph.add_edge(source.full_id, port.entity.full_id)

    def _feed(self, device_ports: Mapping[str, list[Port]]) -> None:
        """Each node at its bus if that takes power, and otherwise each unit at an element."""
        ports: dict[tuple[int, str], list[Port]] = {}
        for port in self._adapter.inputs.values():
            if port.column in POWER and port.row in self._adapter.net[port.table].index:
                ports.setdefault((self._adapter.bus_of(port), port.column), []).append(port)
        at_bus = {key: p for key, own in ports.items() for p in own[::-1] if p.table == "bus"}
        for column, of_bus, of_unit in zip(POWER, _BUS_FEEDS, attrs.UNIT_FEEDS, strict=True):
            for agent in self._dispatch.children:
                key = agent.extra_info["bus"], column
                if key in at_bus and of_bus in agent.extra_info["_feeds"]:
                    self._feed_port(agent, of_bus, at_bus[key])
            for unit in self._units:
                about = unit.extra_info
                if of_unit in about["_feeds"] and (about["_fed_bus"], column) not in at_bus:
                    is_optional = column == "q_mvar" and not about["_needs_mvar"]
                    if is_optional and (about["bus"], column) not in ports:
                        self._warn_of_kept_mvar(unit)
                        continue
                    own = device_ports.get((about["_device"] or {}).get("entity", ""), [])
                    elements = [tuple(about["_element"]), *(port.place for port in own)]
                    port = self._carrier(
                        unit, column, ports.get((about["bus"], column), []), elements
                    )
                    self._feed_port(unit, of_unit, port)
                    self._carried.setdefault(port, []).append(unit)

    def _warn_of_kept_mvar(self, load: Entity) -> None:
        about = load.extra_info
        table, row = about["_element"]
        if table != "added" and self._adapter.net[table].q_mvar[row]:
            warn(
                f"{self._adapter.grid.sid} has no input for q_mvar at bus {about['bus']}, "
                f"so {about['unit']} keeps its reactive power when it is shed, and the "
                "results may miss that. Give its GridAdapter one."
            )

    def _carrier(self, unit: Entity, column: str, ports: list[Port], own: list[tuple]) -> Port:
        adapter = self._adapter
        about = unit.extra_info

        def rank(port: Port) -> tuple:
            is_off = not adapter.net[port.table].in_service[port.row]
            return is_off, port.place not in own, _CARRIERS.index(port.table)

        if not (ports := [port for port in ports if adapter.into_grid(port)]):
            slack = next((u for u in self._units if u.extra_info["_is_slack"]), unit).extra_info
            remedy = "Give its GridAdapter one, or move the unit."
            if adapter.MODELS:
                remedy = "Put an sgen of 0 MW there in its net, or move the unit."
            if slack["bus"] == about["bus"]:
                remedy = f"Move the unit. If the slack is meant, name it as unit={slack['unit']}."
            raise InputError(
                f"{adapter.grid.sid} has no input for {column} at bus {about['bus']}, so "
                f"{about['unit']} cannot be dispatched. {remedy}"
            )
        port = min(ports, key=rank)
        if port.table != "bus" and port.place not in own:
            warn(
                f"{about['unit']} has no input of its own, so it is moved through "
                f"{port.table}:{port.row}, whose output then includes that. Read its Unit."
            )
        return port

    def _read_buses_and_branches(self) -> None:
        adapter = self._adapter
        agents = children_of(self._dispatch)
        columns: tuple[str, ...] = POWER + VOLTAGE if self._options.voltages else POWER
        is_remote = bool(self._watch and not self._watch.sees_net)
        for line, bus in adapter.net.line.from_bus.items():
            ports = branch_meters(adapter, "line", line)
            if any(port.column == "p_from_mw" for port in ports):
                columns = POWER + VOLTAGE[: 1 + self._options.voltages]
            # With the current, it tells the rating.
            loading = adapter.meters.get(("line", line, "loading_percent"))
            ports += [loading] if loading and is_remote and loading not in ports else []
            for port in ports:
                self._read_meter(port, agents[f"Agent-{bus}"], attrs.meter_name(*port.cell))
        for trafo, bus in adapter.net.trafo.hv_bus.items():
            for port in branch_meters(adapter, "trafo", trafo):
                self._read(port, agents[f"Agent-{bus}"], attrs.meter_name(*port.cell))
        for bus in adapter.net.bus.index:
            for column, name in zip(columns, attrs.BUS_MEASUREMENTS, strict=False):
                if meter := adapter.meters.get(("bus", bus, column)):
                    self._read_meter(meter, agent := agents[f"Agent-{bus}"], name)
                    self._host.world.entity_graph.add_edge(meter.entity.full_id, agent.full_id)

    def _read_units(self) -> None:
        carried = {port.cell: units for port, units in self._carried.items()}
        unknown = []
        for place, unit in enumerate(self._units):
            about = unit.extra_info
            names = (attrs.OWN, attrs.OWN_REACTIVE)
            for column, own, with_feed in zip(POWER, names, attrs.WITH_FEED, strict=True):
                cell = about["_element"][0], about["_element"][1], column
                port = self._adapter.meters.get(cell)
                through = carried.get(cell)
                if port and about["_is_metered"] and through in (None, [unit]):
                    self._read_meter(port, unit, with_feed if through else own, place)
                if port and column == "p_mw" and not (through or about["_is_slack"]):
                    self.without_dispatch.add((port.entity.full_id, port.attribute))
                if not port and column == "q_mvar" and cell[0] in ("gen", "ext_grid"):
                    unknown.append(about["unit"])
        if unknown and self._options.reactive and self._kind is not Kind.AHEAD:
            raise InputError(
                f"{self._adapter.grid.sid} has no meter for the reactive power of "
                f"{listing(unknown)}. Leave out reactive, or settle against a time-based grid."
            )

    def _watch_net(self, watch: GridWatch) -> None:
        meters = self._adapter.meters
        any_meter = next(port for port in meters.values() if port.table == "bus")
        self._read(any_meter, self._dispatch, attrs.NET_STATE, watch.after_step)
        if converged := meters.get((WHOLE, 0, "converged")):
            self._read(converged, self._dispatch, attrs.CONVERGED)
        for port in _setting_meters(self._adapter):
            self._read(port, self._dispatch, attrs.meter_name(*port.cell))
