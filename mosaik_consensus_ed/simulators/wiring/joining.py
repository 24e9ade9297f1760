"""Starts the dispatch in a world, and connects it to the grid in one of the couplings."""

import contextlib
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, replace
from functools import partial
from typing import Any

from mosaik.scenario import Entity

from ...inputs.grids.net_text import check_controllers_travel, net_as_text
from ...inputs.grids.tables import Net, tidy_copy
from ...model.errors import InputError, listing, noting, warn
from ...settings import Options
from ..couplings.kinds import Kind
from ..dispatch import Context, Simulator
from ..grids.adapter import GridAdapter, Port
from . import checks, private
from .connections import Connections, is_switchable, meter_inputs
from .devices import Devices
from .gate import Gate
from .host import Host
from .planner import Courier, Planner
from .private import Link
from .rewiring import AheadOfGrid, InALoop, with_maxima_at_gate
from .watch import GridWatch


@dataclass(frozen=True)
class Start:
    """How the dispatch's simulator is to be started."""

    net: Net
    options: Options
    simulator: str | None
    """An entry of the world's configuration. With None, it runs in this process."""
    params: dict[str, Any]
    """The arguments of `Simulator.init` that are no settings."""
    context: Context


async def _start_dispatch(
    host: Host, start: Start, adapter: GridAdapter | None
) -> tuple[Any, Entity]:
    """Returns its factory, and its `Dispatch` entity."""
    options = start.options
    context = start.context
    if adapter:
        context = replace(
            context,
            switchable=is_switchable(adapter.grid),
            has_idle_loads=adapter.has_idle_loads,
            meters=meter_inputs(adapter),
        )
    else:
        context = replace(context, has_grid=False, switchable=True, has_idle_loads=False)
    params = start.params | {"_context": asdict(context)}
    if start.simulator is None:
        factory = await host.start_own("Dispatch", Simulator, params | options.as_dict(Options))
        return factory, await host.create(factory, grid=start.net)
    if not all(isinstance(own, str | None) for own in (options.method, options.channel)):
        raise InputError(
            "A function or class cannot be sent to another process. "
            "Name it as FILE.py:FUNCTION or FILE.py:CLASS."
        )
    net = tidy_copy(start.net)
    if options.run_control:
        check_controllers_travel(net)
    factory = await host.start(start.simulator, params | options.as_json(Options))
    return factory, await host.create(factory, grid=net_as_text(net))


async def _end(host: Host, factory: Any, dispatch: Entity, start: Start, until: int) -> None:
    """Close the results now, and not only when the world shuts down."""
    # A call to a process that has failed might never return.
    is_alive = start.simulator is None or (
        private.is_known() and private.has_finished(dispatch, until)
    )
    if is_alive:
        await host.call(factory, "_end")


async def join_study(host: Host, adapter: GridAdapter | None, start: Start) -> Entity:
    """Add the dispatch to a study's world, in its grid's group. Without AC there is no grid."""
    factory, dispatch = await _start_dispatch(host, start, adapter)
    if adapter is None:
        return dispatch
    Connections(host, adapter, dispatch, dispatch, Kind.LOOP, start.options, None).make({})
    if private.is_known():
        private.Amendments.around(dispatch)

    async def begin(until: int) -> None:
        await host.call(factory, "_begin", float(until), None, [])

    host.around_run(begin, partial(_end, host, factory, dispatch, start))
    return dispatch


@dataclass
class Joining:
    """Adds the dispatch to a user's world."""

    host: Host
    watch: GridWatch
    start: Start
    is_time_based: bool
    device_ports: Mapping[str, list[Port]]
    """By the full id of each device: the inputs that it feeds."""
    entities: Mapping[str, Entity]
    """The devices that the cost rows gave as entities, by full id."""
    _warnings: list[str] = field(default_factory=list)
    _rewiring: AheadOfGrid | InALoop | None = None

    @property
    def _adapter(self) -> GridAdapter:
        return self.watch.adapter

    @property
    def _kind(self) -> Kind:
        return Kind(str(self.start.context.coupling))

    async def join(self) -> Entity:
        """Returns the `Dispatch` entity."""
        grid = self._adapter.grid
        with private.in_group_of(grid) if self._kind is Kind.LOOP else contextlib.nullcontext():
            self._factory, dispatch = await _start_dispatch(self.host, self.start, self._adapter)
        self._dispatch = dispatch
        self._gate = Gate(self.watch, dispatch, self.device_ports.keys())
        sender = await self._start_sender()
        self._devices = Devices(dispatch, self.device_ports)
        self._connections = Connections(
            self.host, self._adapter, dispatch, sender, self._kind, self.start.options, self.watch
        )
        with noting(self._warnings):
            self._connections.make(self.device_ports)
        self._devices.connect(self._connections, sender, self._find)
        if sender is not dispatch:
            twins = (twin.full_id for twin in (sender, *sender.children))
            self.host.world.entity_graph.remove_nodes_from(twins)
        self._arrange_turns(sender)
        end = partial(_end, self.host, self._factory, dispatch, self.start)
        self.host.around_run(self._begin, end)
        return dispatch

    async def _start_sender(self) -> Entity:
        """The entity that gives the setpoints."""
        if self._kind is Kind.LOOP:
            return self._dispatch
        interval = self.start.params["step_size"]
        step_size = self._adapter.step_size or interval
        params = {
            "dispatch": self._dispatch,
            "gate": self._gate,
            "interval": interval,
            "step_size": interval if interval % step_size else step_size,
        }
        simulator = Courier if self._kind is Kind.STEPPED else Planner
        factory = await self.host.start_own(simulator.__name__, simulator, params)
        return await self.host.create(factory)

    def _find(self, full_id: str) -> Entity:
        if full_id in self.entities:
            return self.entities[full_id]
        if not private.is_known():
            raise InputError(
                f"On mosaik {private.VERSION}, the dispatch cannot find {full_id} by its id. "
                "Give its cost row the entity itself."
            )
        sources = (link.source for link in private.links_around(self._dispatch))
        return next(source for source in sources if source.full_id == full_id)

    def _arrange_turns(self, sender: Entity) -> None:
        grid = self._adapter.grid
        dispatch = self._dispatch
        if self._kind is Kind.STEPPED:
            if not self.is_time_based:  # the first meters must come, whatever else wakes it
                self.host.world.set_initial_event(grid.sid, 0)
            if private.is_known():
                amendments = private.Amendments.around(grid)
                amendments.rewirings.append(partial(with_maxima_at_gate, grid, dispatch))
                amendments.deputies.append((grid, dispatch))
            return
        amendments = private.Amendments.around(grid)
        if self._kind is Kind.LOOP:
            self._rewiring = InALoop(grid, dispatch)
        else:
            self._rewiring = AheadOfGrid(self._gate, grid, dispatch, sender, not self.is_time_based)
            amendments.deputies += [(sender, grid), (sender, dispatch)]
        amendments.rewirings.append(self._rewiring.rewired)

    async def _begin(self, until: int) -> None:
        state = self.watch.at_start()
        with noting(self._warnings):
            if private.is_known():
                self._check(private.links_around(self._dispatch))
            if private.reaches_simulator_of(self._adapter.grid):
                device_ports = [port for own in self.device_ports.values() for port in own]
                self._gate.install(self._connections.feeds, device_ports)
            else:
                self._do_without_gate()
        await self.host.call(self._factory, "_begin", float(until), state, self._warnings)

    def _check(self, links: list[Link]) -> None:
        adapter = self._adapter
        dispatch = self._dispatch
        users = [link for link in links if link.ends not in self._connections.made]
        checks.refuse_ignored(users, dispatch, self.start.options)
        self._devices.refuse_rivals(users)
        checks.warn_of_unknown_inputs(users, adapter)
        checks.warn_of_recorders(
            users, adapter, self._connections.without_dispatch, self._devices.curtailed
        )
        self._gate.counted_elsewhere = checks.counted_twice(users, adapter, dispatch)
        if self._rewiring:
            self._rewiring.warn_of_late_sources(links)

    def _do_without_gate(self) -> None:
        """The feeds then simply join what else reaches their inputs."""
        graph = self.host.world.entity_graph
        ours = self._adapter.grid.sid, self._dispatch.sid
        shared = []
        for port, value in self._connections.input_values.items():
            if any(graph.nodes[other]["sid"] not in ours for other in graph[port.entity.full_id]):
                shared.append(port.entity.eid)
            elif port.table != "bus":
                value.own = self._adapter.value_in_net(port)
        if shared:
            warn(
                f"On mosaik {private.VERSION}, the dispatch cannot see what others send to "
                f"{listing(dict.fromkeys(shared))}, where it feeds too. The grid has their power "
                "only if they send it in every step, and not as an event."
            )
