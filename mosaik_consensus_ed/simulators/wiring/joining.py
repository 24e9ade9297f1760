"""Starts the dispatch in a world, and connects it to the grid in one of the couplings.

`join_study` does that for the world which a study has built, and a `WorldJoiner` for a user's own.
Each also wraps the world's `run`, to tell the dispatch when the run begins and when it has ended.

A *sender* is the entity that gives the setpoints: the dispatch itself in a loop, and otherwise a
simulator from `planner.py`, which steps before the grid. That simulator has a *twin* of each of the
dispatch's entities, with the same id.

A *coupling* is a way in which the dispatch and the grid take turns. A *feed* is a power that the
dispatch sends to the grid, to move a unit to its setpoint. The *gate* intercepts each step of the
grid, to add the feeds to its inputs. A *port* ties one attribute of the grid simulator to a table,
row and column of the net. The grid's *adapter* lists the ports. To *rewire* is to change the
world's connections as the run begins, so that the simulators step in the right order.
"""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, replace
from functools import partial
from typing import Any, NamedTuple

from mosaik.scenario import Entity

from ...inputs.grids.net_text import check_controllers_travel, net_as_text
from ...inputs.grids.tables import Net, tidy_copy
from ...model.errors import InputError, listing, noting, warn
from ...settings import Options
from .. import attributes as attrs
from ..context import Context
from ..couplings.kinds import Kind
from ..dispatch import Simulator
from ..grids.adapter import GridAdapter, Port
from . import checks, private
from .connection import Connection
from .connector import Connector, is_switchable, meter_inputs
from .devices import Devices
from .gate import Gate
from .host import Factory, Host
from .planner import Courier, Planner
from .rewiring_ahead import AheadRewiring
from .rewiring_loop import LoopRewiring
from .rewiring_stepped import with_maxima_at_gate
from .watch import GridWatch

Keywords = dict[str, Any]
"""The keyword arguments of a call, by their names."""


@dataclass(frozen=True)
class Start:
    """How the dispatch's simulator is to be started."""

    net: Net
    options: Options
    simulator: str | None
    """An entry of the world's configuration. With None, the dispatch runs in this process."""
    params: Keywords
    """The arguments of `Simulator.init` that are not settings, such as `step_size` and `out`."""
    context: Context
    """What the dispatch is told of the world around it."""


class _Started(NamedTuple):
    """The dispatch's simulator, once it has been started."""

    factory: Factory
    dispatch: Entity
    """The simulator's `Dispatch` entity."""


async def _start_dispatch(host: Host, start: Start, adapter: GridAdapter | None) -> _Started:
    """Start the dispatch's simulator, here or in a process of its own, and create its entities."""
    options = start.options
    context = _with_grid_traits(start.context, adapter)
    params = start.params | {"_context": asdict(context)}
    if start.simulator is None:
        factory = await host.start_own("Dispatch", Simulator, params | options.as_dict(Options))
        dispatch = await host.create(factory, grid=start.net)
        return _Started(factory, dispatch)

    if not (isinstance(options.method, str | None) and isinstance(options.channel, str | None)):
        raise InputError(
            "A function or class cannot be sent to another process. "
            "Name it as FILE.py:FUNCTION or FILE.py:CLASS."
        )
    net = tidy_copy(start.net)
    if options.run_control:
        check_controllers_travel(net)
    factory = await host.start(start.simulator, params | options.as_json(Options))
    dispatch = await host.create(factory, grid=net_as_text(net))
    return _Started(factory, dispatch)


def _with_grid_traits(context: Context, adapter: GridAdapter | None) -> Context:
    """The dispatch's context, with the traits of the grid simulator or the lack of one."""
    if not adapter:
        return replace(context, has_grid=False, switchable=True, has_idle_loads=False)
    return replace(
        context,
        switchable=is_switchable(adapter.grid),
        has_idle_loads=adapter.has_idle_loads,
        meters=meter_inputs(adapter),
    )


async def _end_run(host: Host, started: _Started, start: Start, until: int) -> None:
    """Have the dispatch close its results now, and not only when the world shuts down."""
    if start.simulator is not None:
        # A call to a process that has failed might never return.
        is_alive = private.is_known() and private.has_finished(started.dispatch, until)
        if not is_alive:
            return
    await host.call(started.factory, "_end")


def _woken_once(grid: Entity, connections: list[Connection]) -> list[Connection]:
    """Have only one output of a grid that is one entity wake the dispatch. All come together."""
    return [
        replace(connection, triggers=False)
        if connection.source.full_id == grid.full_id and connection.source_attr != attrs.CONVERGED
        else connection
        for connection in connections
    ]


async def join_study(host: Host, adapter: GridAdapter | None, start: Start) -> Entity:
    """Add the dispatch to a study's world, in its grid's group, and return its `Dispatch` entity.

    A study without an AC power flow has no grid, and so no adapter.
    """
    started = await _start_dispatch(host, start, adapter)
    dispatch = started.dispatch
    if adapter is None:
        return dispatch
    connector = Connector(
        host, adapter, dispatch, sender=dispatch, kind=Kind.LOOP, options=start.options, watch=None
    )
    connector.connect_grid(device_ports={})
    if private.is_known():
        amendments = private.Amendments.install(dispatch)  # which mends mosaik's scheduler
        if not adapter.meters:
            amendments.add_rewiring(partial(_woken_once, adapter.grid))

    async def begin_run(until: int) -> None:
        # Nobody else changes a study's net, and connecting it gives no warnings.
        await host.call(started.factory, "_begin", float(until), None, [])

    host.around_run(begin_run, partial(_end_run, host, started, start))
    return dispatch


class WorldJoiner:
    """Adds the dispatch to a user's world, partly in `join` and partly when the run begins."""

    # `join` makes these.
    _factory: Factory
    _dispatch: Entity
    _gate: Gate
    _devices: Devices
    _connector: Connector

    def __init__(
        self,
        host: Host,
        watch: GridWatch,
        start: Start,
        *,
        is_grid_time_based: bool,
        device_ports: Mapping[str, list[Port]],
        device_entities: Mapping[str, Entity],
    ) -> None:
        """A *device* is a user's entity that is a unit. Both mappings go by a device's full id.

        Args:
            device_ports: The grid's inputs that each device feeds.
            device_entities: The devices that the cost rows gave as entities, and not only by id.
        """
        self._host = host
        self._watch = watch
        self._adapter = watch.adapter
        self._start = start
        self._kind = Kind(str(start.context.coupling))
        self._is_grid_time_based = is_grid_time_based
        self._device_ports = device_ports
        self._device_entities = device_entities
        self._warnings: list[str] = []
        """The wiring's warnings, which the dispatch is to write into its results."""
        self._rewiring: AheadRewiring | LoopRewiring | None = None

    async def join(self) -> Entity:
        """Start and connect the dispatch, and return its `Dispatch` entity."""
        started = await self._start_in_its_group()
        dispatch = started.dispatch
        self._factory = started.factory
        self._dispatch = dispatch
        self._gate = Gate(self._watch, dispatch, self._device_ports.keys())
        sender = await self._start_sender()

        self._devices = Devices(dispatch, self._device_ports)
        self._connector = Connector(
            self._host,
            self._adapter,
            dispatch,
            sender,
            self._kind,
            self._start.options,
            self._watch,
        )
        with noting(self._warnings):
            self._connector.connect_grid(self._device_ports)
        self._devices.connect(self._connector, sender, self._find_entity)
        if sender is not dispatch:
            # Others read the entity graph as the grid's topology, of which the twins are no part.
            twin_ids = [twin.full_id for twin in (sender, *sender.children)]
            self._host.world.entity_graph.remove_nodes_from(twin_ids)

        if self._kind is Kind.STEPPED:
            self._arrange_stepped()
        elif self._kind is Kind.LOOP:
            self._arrange_loop()
        else:
            self._arrange_ahead(sender)
        self._host.around_run(self._begin_run, partial(_end_run, self._host, started, self._start))
        return dispatch

    async def _start_in_its_group(self) -> _Started:
        """Start the dispatch. For a loop, it must be in the same group as the grid."""
        if self._kind is Kind.LOOP:
            with private.in_group_of(self._adapter.grid):
                return await _start_dispatch(self._host, self._start, self._adapter)
        return await _start_dispatch(self._host, self._start, self._adapter)

    async def _start_sender(self) -> Entity:
        """Start the simulator that gives the setpoints, if one is needed, and return its entity."""
        if self._kind is Kind.LOOP:
            return self._dispatch
        interval = self._start.params["step_size"]
        step_size = self._adapter.step_size or interval
        if interval % step_size:  # at the grid's pace, the sender would miss an interval's start
            step_size = interval
        params = {
            "dispatch": self._dispatch,
            "gate": self._gate,
            "interval": interval,
            "step_size": step_size,
        }
        simulator = Courier if self._kind is Kind.STEPPED else Planner
        factory = await self._host.start_own(simulator.__name__, simulator, params)
        return await self._host.create(factory)

    def _find_entity(self, full_id: str) -> Entity:
        """The device with this full id, from the cost rows or else from the world's connections."""
        if full_id in self._device_entities:
            return self._device_entities[full_id]
        if not private.is_known():
            raise InputError(
                f"On mosaik {private.VERSION}, the dispatch cannot find {full_id} by its id. "
                "Give its cost row the entity itself."
            )
        sources = (connection.source for connection in private.connections_around(self._dispatch))
        return next(source for source in sources if source.full_id == full_id)

    # The order in which the simulators step.

    def _arrange_stepped(self) -> None:
        """Have the grid step at time 0, and the units' maxima arrive before each power flow."""
        grid = self._adapter.grid
        if not self._is_grid_time_based:  # the first meters must come, whatever else wakes it
            self._host.world.set_initial_event(grid.sid, 0)
        if private.is_known():
            amendments = private.Amendments.install(grid)
            amendments.add_rewiring(partial(with_maxima_at_gate, grid, self._dispatch))
            amendments.wait_for_set_data(waiter=grid, receiver=self._dispatch)

    def _arrange_loop(self) -> None:
        """Have the dispatch and the grid take turns."""
        amendments = private.Amendments.install(self._adapter.grid)
        self._rewiring = LoopRewiring(self._adapter.grid, self._dispatch)
        amendments.add_rewiring(self._rewiring.rewire)

    def _arrange_ahead(self, planner: Entity) -> None:
        """Have the planner step before the grid and the dispatch, but after all that feeds them."""
        grid = self._adapter.grid
        amendments = private.Amendments.install(grid)
        self._rewiring = AheadRewiring(
            self._gate, grid, self._dispatch, planner, wakes_grid=not self._is_grid_time_based
        )
        amendments.wait_for_set_data(waiter=planner, receiver=grid)
        amendments.wait_for_set_data(waiter=planner, receiver=self._dispatch)
        amendments.add_rewiring(self._rewiring.rewire)

    # When the run begins, and the user has made all connections.

    async def _begin_run(self, until: int) -> None:
        """Check the user's connections, install the gate, and tell the dispatch to begin."""
        net_changes = self._watch.at_start()
        with noting(self._warnings):
            if private.is_known():
                self._check_connections(private.connections_around(self._dispatch))
            if private.reaches_simulator_of(self._adapter.grid):
                device_ports = [port for ports in self._device_ports.values() for port in ports]
                self._gate.install(self._connector.feeds, device_ports)
            else:
                self._do_without_gate()
        await self._host.call(self._factory, "_begin", float(until), net_changes, self._warnings)

    def _check_connections(self, connections: list[Connection]) -> None:
        """Refuse, or warn of, the user's connections that would not do what they seem to."""
        adapter = self._adapter
        dispatch = self._dispatch
        users_connections = [
            connection for connection in connections if connection.ends not in self._connector.made
        ]
        checks.refuse_ignored(users_connections, dispatch, self._start.options)
        self._devices.refuse_rival_setpoints(users_connections)
        checks.warn_of_unknown_inputs(users_connections, adapter)
        checks.warn_of_recorders(
            users_connections,
            adapter,
            self._connector.outputs_without_feed,
            self._devices.curtailed_ids,
        )
        self._gate.counted_elsewhere = checks.counted_twice(users_connections, adapter, dispatch)
        if self._rewiring:
            self._rewiring.warn_of_late_sources(connections)

    def _do_without_gate(self) -> None:
        """Prepare the feeds for a mosaik on which the grid's steps cannot be intercepted.

        The feeds then simply join whatever else reaches their inputs. Where nothing else does, a
        feed must bring its element's value from the net too. Where others send, a warning is given.
        """
        graph = self._host.world.entity_graph
        own_sids = (self._adapter.grid.sid, self._dispatch.sid)
        shared_eids = []
        for port, transform in self._connector.feed_transforms.items():
            neighbour_ids = graph[port.entity.full_id]
            if any(graph.nodes[full_id]["sid"] not in own_sids for full_id in neighbour_ids):
                shared_eids.append(port.entity.eid)
            elif port.table != "bus":
                transform.value_in_net = self._adapter.value_in_net(port)
        if shared_eids:
            warn(
                f"On mosaik {private.VERSION}, the dispatch cannot see what others send to "
                f"{listing(dict.fromkeys(shared_eids))}, where it feeds too. The grid has their "
                "power only if they send it in every step, and not as an event."
            )
