"""Every use of mosaik's private attributes, and the way into a simulator's own.

The first part reaches the simulator behind an entity. It is tried on any version of mosaik, and
finds nothing if it fails. The second part reads and changes a world's connections, and is only for
the versions in `KNOWN_VERSIONS`.
"""

import asyncio
import copy
from collections.abc import Awaitable, Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import partial, reduce
from importlib import metadata
from typing import Any

import mosaik
from mosaik.scenario import Entity

VERSION = metadata.version("mosaik")
KNOWN_VERSIONS = ("3.5", "3.6", "3.7")

StepInputs = dict[str, dict[str, dict[str, Any]]]
"""What a simulator gets in a step: by entity id, attribute and the full id of the source."""
Step = Callable[[int, StepInputs], Awaitable[int | None]]
"""Takes the time and the inputs, and gives the time of the next step."""


def part_of(whole: Any, *path: str) -> Any:
    """The attribute at the end of the path, or None if any on the way is missing."""
    return reduce(lambda part, name: getattr(part, name, None), path, whole)


def _factory(entity: Entity) -> Any:
    return part_of(entity, "model_mock", "_factory")


def reaches_simulator_of(entity: Entity) -> bool:
    """Whether the steps of the entity's simulator can be intercepted, and its methods called."""
    paths = ("_proxy", "send"), ("_world",), ("entities",), ("meta",)
    return all(part_of(_factory(entity), *path) is not None for path in paths)


def entities_beside(entity: Entity) -> dict[str, Entity]:
    """All entities of the same simulator, by id. If it is out of reach, the entity's family."""
    if reaches_simulator_of(entity):
        return _factory(entity).entities
    return {member.eid: member for member in (entity, *entity.children)}


def models_beside(entity: Entity) -> dict[str, set[str]] | None:
    """The attributes of each model of the same simulator. None if it is out of reach."""
    if not reaches_simulator_of(entity):
        return None
    models = _factory(entity).meta["models"]
    return {name: set(model.get("attrs", ())) for name, model in models.items()}


def entity_graph_of(entity: Entity) -> Any:
    """The graph of the entity's world. None if that is out of reach."""
    return part_of(_factory(entity), "_world", "entity_graph")


def _local_simulator(entity: Entity) -> Any:
    proxy = part_of(_factory(entity), "_proxy")
    while hasattr(proxy, "_out"):  # mosaik wraps a simulator of an older API
        proxy = proxy._out
    return part_of(proxy, "sim")


def is_local(entity: Entity) -> bool:
    """Whether the entity's simulator is an object that can be reached in this process."""
    return _local_simulator(entity) is not None


def running(entity: Entity, name: str) -> Any:
    """An attribute of the entity's simulator. None if that is not local."""
    return part_of(_local_simulator(entity), name)


async def call(entity: Entity, method: str, *arguments: Any) -> Any:
    """Call an extra method of the entity's simulator while the world runs."""
    return await _factory(entity)._proxy.send([method, arguments, {}])


def intercept_steps(
    entity: Entity, handle: Callable[[int, StepInputs, Step], Awaitable[int | None]]
) -> None:
    """Have `handle` take each step of the entity's simulator. It gets the real step to call."""
    proxy = _factory(entity)._proxy
    send = proxy.send

    async def intercepted(request: Any) -> Any:
        method, arguments, keywords = request
        if method != "step":
            return await send(request)
        time, inputs, *rest = arguments

        async def step(time: int, inputs: StepInputs) -> int | None:
            return await send([method, (time, inputs, *rest), keywords])

        return await handle(time, inputs, step)

    proxy.send = intercepted


def _cancel(loop: asyncio.AbstractEventLoop, prefix: str = "") -> None:
    for task in asyncio.all_tasks(loop):
        if task.get_name().startswith(prefix):
            task.cancel()


def stop_soon(loop: asyncio.AbstractEventLoop) -> None:
    """Ends `run_watched` at the loop's next turn."""
    loop.call_soon_threadsafe(_cancel, loop, "Runner for")


def run_watched(world: mosaik.World, until: int) -> None:
    """By itself, mosaik would wait for ever on a connection that is reset."""
    for task in asyncio.all_tasks(world.loop):
        if task.get_name().startswith("Reader task"):
            task.add_done_callback(lambda _: _cancel(world.loop, "Runner for"))
    try:
        world.run(until, print_progress=False, shutdown=False)
    except asyncio.CancelledError:
        raise ConnectionError("its process has ended") from None


def shut_down(world: mosaik.World, timeout_s: float) -> None:
    _cancel(world.loop, "Runner for")
    world.loop.call_later(timeout_s, _cancel, world.loop)
    with suppress(OSError, asyncio.IncompleteReadError, asyncio.CancelledError):
        world.shutdown()
    world.loop.close()


# All that follows is for the known versions alone.


def _is_version(*versions: str) -> bool:
    return ".".join(VERSION.split(".")[:2]) in versions


def is_known() -> bool:
    """Whether this version of mosaik is one whose connections can be read and changed."""
    return _is_version(*KNOWN_VERSIONS)


@dataclass(frozen=True)
class Link:
    """One connected attribute."""

    source: Entity
    source_attr: str
    target: Entity
    target_attr: str
    shift: int = 0
    is_weak: bool = False
    triggers: bool = False
    initial: Any = None
    transform: Callable[[Any], Any] | None = None
    is_held: bool = False
    """Whether each value is sent once, and the target sees it until the next comes."""

    @property
    def ends(self) -> tuple[str, str, str, str]:
        return self.source.full_id, self.source_attr, self.target.full_id, self.target_attr


def _world(entity: Entity) -> Any:
    return _factory(entity)._world


def _runners(world: Any) -> dict[str, Any]:
    return world.sims if _is_version("3.5") else world._get_sim_runners()


def has_finished(entity: Entity, until: int) -> bool:
    """Whether every simulator in the entity's world has come to the end of the run."""
    return all(runner.progress.time.time >= until for runner in _runners(_world(entity)).values())


def share_a_group(one: Entity, other: Entity) -> bool:
    common = mosaik.async_scenario.group_path(_factory(one)._group, _factory(other)._group)[2]
    return common.parent is not None


def leave_groups(entity: Entity) -> None:
    _factory(entity)._group = _world(entity).main_group


def is_in_a_group(entity: Entity) -> bool:
    return _factory(entity)._group.parent is not None


def join_group_of(other: Entity, entity: Entity) -> None:
    """Move the entity's simulator to where the other's is, in a group or not."""
    _factory(entity)._group = _factory(other)._group


@contextmanager
def in_group_of(entity: Entity) -> Iterator[None]:
    """Simulators that are started here join the entity's group."""
    world = _world(entity)
    before = world.current_group
    world.current_group = _factory(entity)._group
    try:
        yield
    finally:
        world.current_group = before


def _link(ends: tuple, delay: Any, triggers: bool, initial: Any, transform: Any) -> Link:
    shift, *sub_steps = delay.tiers
    if getattr(transform, "__module__", "").startswith("mosaik."):  # its default, of no effect
        transform = None
    source, source_attr, target, target_attr = ends
    return Link(
        source,
        source_attr,
        target,
        target_attr,
        shift,
        any(sub_steps),
        triggers,
        initial,
        transform,
    )


def _links_of_runners(world: Any) -> Iterator[Link]:
    """mosaik 3.5 keeps no list of connections. It builds each into the runners at once."""

    def entity_of(runner: Any, eid: str) -> Entity:
        return runner.check_outputs.__self__.entities[eid]

    for runner in world.sims.values():
        for (sender, delay), pulls in runner.pulled_inputs.items():
            for pull in pulls:
                source = entity_of(sender, pull.src_port[0])
                target = entity_of(runner, pull.dest_port[0])
                ends = source, pull.src_port[1], target, pull.dest_port[1]
                firsts = sender.outputs.get(-delay.tiers[0], {})
                initial = firsts.get(source.eid, {}).get(ends[1])
                yield _link(ends, delay, target.triggered_by(ends[3]), initial, pull.transform)
        for (eid, attribute), pushes in runner.output_to_push.items():
            for push in pushes:
                source = entity_of(runner, eid)
                target = entity_of(push.dest_sim, push.dest_port[0])
                ends = source, attribute, target, push.dest_port[1]
                firsts = push.dest_sim.persistent_inputs.get(target.eid, {})
                initial = firsts.get(ends[3], {}).get(source.full_id)
                yield _link(ends, push.delay, target.triggered_by(ends[3]), initial, push.transform)


def _links(world: Any) -> list[Link]:
    if _is_version("3.5"):
        return list(_links_of_runners(world))
    links = []
    for pending in world._pending_connections:
        ends = pending.src_entity, pending.src_attr, pending.dest_entity, pending.dest_attr
        links.append(
            _link(
                ends, pending.delay, pending.will_trigger, pending.initial_data, pending.transform
            )
        )
    return links


def links_around(entity: Entity) -> list[Link]:
    """All connections in the entity's world."""
    return _links(_world(entity))


def _unchanged(value: Any) -> Any:
    return value


def _delay(source: Any, target: Any, shift: int = 0, is_weak: bool = False) -> Any:
    """Between two factories."""
    return mosaik.async_scenario.connect_interval(source._group, target._group, shift, is_weak)


def is_pulled(link: Link) -> bool:
    """Whether the value is read and transformed when its target steps, and not when it is sent."""
    is_cached = _world(link.source).use_cache and link.source.is_persistent(link.source_attr)
    return is_cached and not link.is_held


def _pending_connection(link: Link) -> Any:
    source = _factory(link.source)
    target = _factory(link.target)
    return mosaik.async_scenario._PendingConnection(
        src_entity=link.source,
        dest_entity=link.target,
        src_attr=link.source_attr,
        dest_attr=link.target_attr,
        delay=_delay(source, target, link.shift, link.is_weak),
        src_group=source._group,
        dest_group=target._group,
        is_pulled=is_pulled(link),
        will_trigger=link.triggers,
        initial_data=None if link.is_held else link.initial,
        transform=link.transform or _unchanged,
    )


def _compile_with(world: Any, compile_world: Callable[[], Any], links: list[Link]) -> None:
    """From mosaik 3.6 on. The list of the user's own connections stays as it is."""
    given = world._pending_connections
    world._pending_connections = [_pending_connection(link) for link in links]
    try:
        compile_world()
    finally:
        world._pending_connections = given


def _wait_for(receiver: Any, sender: Any, delay: Any) -> None:
    durations = mosaik.simmanager.MinimalDurations()
    receiver.input_delays.setdefault(sender, durations).insert(delay)


def _build_into_runners(world: Any, link: Link) -> None:
    """What `connect_one` does on mosaik 3.5, without its checks and with our kinds of link."""
    sender = world.sims[link.source.sid]
    receiver = world.sims[link.target.sid]
    factories = _factory(link.source), _factory(link.target)
    delay = _delay(*factories, link.shift, link.is_weak)
    output = link.source.eid, link.source_attr
    port = link.target.eid, link.target_attr
    transform = link.transform or _unchanged
    _wait_for(receiver, sender, delay)
    sender.successors[receiver] = _delay(*factories)
    sender.output_request.setdefault(link.source.eid, []).append(link.source_attr)
    if link.triggers:
        sender.triggers.setdefault(output, []).append((receiver, delay))
    if is_pulled(link):
        pull = mosaik.simmanager.PullDescription(output, port, transform)
        receiver.pulled_inputs.setdefault((sender, delay), []).append(pull)
        if link.initial is not None:
            firsts = sender.outputs.setdefault(-link.shift, {})
            firsts.setdefault(link.source.eid, {})[link.source_attr] = link.initial
        return
    push = mosaik.simmanager.PushDescription(receiver, delay, port, transform)
    sender.output_to_push.setdefault(output, []).append(push)
    lasts = link.initial is not None or link.source.is_persistent(link.source_attr)
    if lasts and not link.is_held:
        firsts = receiver.persistent_inputs.setdefault(link.target.eid, {})
        firsts.setdefault(link.target_attr, {})[link.source.full_id] = link.initial


def _rebuild_runners(world: Any, links: list[Link]) -> None:
    """On mosaik 3.5. Initial events and asynchronous requests are kept."""
    factories = {runner: runner.check_outputs.__self__ for runner in world.sims.values()}
    requests = [(asked, asker) for asked in factories for asker in asked.successors_to_wait_for]
    for runner, factory in factories.items():
        times = [step.time for step in runner.next_steps]
        runner.__init__(runner.sid, runner._proxy, runner.check_outputs, factory._group.depth)
        runner.next_steps = [_tiered(time) + runner.from_world_time for time in times]
        runner.outputs = {} if world.use_cache else None
    for link in links:
        _build_into_runners(world, link)
    for asked, asker in requests:
        delay = _delay(factories[asked], factories[asker])
        asked.successors[asker] = delay
        asked.successors_to_wait_for[asker] = delay
        _wait_for(asker, asked, delay)


def _tiered(time: int) -> Any:
    return mosaik.tiered_time.TieredTime(time)


def _copied(inputs: StepInputs) -> StepInputs:
    return {
        eid: {name: dict(sources) for name, sources in attributes.items()}
        for eid, attributes in inputs.items()
    }


class _HoldingBuffer:
    """A runner's buffer of pushed inputs, which repeats the last value of each held link.

    mosaik's own persistent inputs need a first value, and would keep events beside them too.
    """

    def __init__(self, buffer: Any, held: dict[tuple[str, str, str], Any]) -> None:
        self.buffer = buffer
        self.held = held
        """By entity id, attribute and source."""

    def add(self, *entry: Any) -> None:
        self.buffer.add(*entry)

    def get_input(self, inputs: StepInputs, time: int) -> StepInputs:
        arrived = self.buffer.get_input({}, time)
        for (eid, name, source), last in self.held.items():
            value = arrived.get(eid, {}).get(name, {}).pop(source, last)
            self.held[eid, name, source] = value
            if value is not None:
                arrived.setdefault(eid, {}).setdefault(name, {})[source] = value
        merged = _copied(inputs)
        for eid, attributes in arrived.items():
            for name, sources in attributes.items():
                if sources:
                    merged.setdefault(eid, {}).setdefault(name, {}).update(sources)
        return merged


def _hold(runners: dict[str, Any], links: list[Link]) -> None:
    held: dict[str, dict[tuple[str, str, str], Any]] = {}
    for link in links:
        if not link.is_held:
            continue
        first = link.initial
        if first is not None and link.transform:
            first = link.transform(first)
        port = link.target.eid, link.target_attr, link.source.full_id
        held.setdefault(link.target.sid, {})[port] = first
    for sid, ports in held.items():
        runners[sid].timed_input_buffer = _HoldingBuffer(runners[sid].timed_input_buffer, ports)


def _copy_of_buffer(buffer: Any) -> Any:
    if isinstance(buffer, _HoldingBuffer):
        return _HoldingBuffer(_copy_of_buffer(buffer.buffer), dict(buffer.held))
    twin = copy.copy(buffer)
    twin.input_queue = list(buffer.input_queue)
    return twin


def _pulls_with_data(runner: Any, time: int) -> dict[Any, list]:
    """A simulator that has yet to take its first step has only its initial data."""
    found = dict(runner.pulled_inputs)
    for (sender, delay), pulls in runner.pulled_inputs.items():
        if sender.last_step.time < 0:
            firsts = sender.get_output_for(time - delay.tiers[0])
            found[sender, delay] = [
                pull for pull in pulls if pull.src_port[1] in firsts.get(pull.src_port[0], ())
            ]
    return found


def coming_inputs(entity: Entity, time: int) -> StepInputs:
    """What the entity's simulator would get if it stepped now. Nothing is taken from it."""
    world = _world(entity)
    runner = _runners(world)[entity.sid]
    twin = copy.copy(runner)
    twin.current_step = _tiered(time)
    twin.inputs_from_set_data = _copied(runner.inputs_from_set_data)
    twin.persistent_inputs = _copied(runner.persistent_inputs)
    twin.timed_input_buffer = _copy_of_buffer(runner.timed_input_buffer)
    twin.pulled_inputs = _pulls_with_data(runner, time)
    return mosaik.scheduler.get_input_data(world, twin)


def requests_around(entity: Entity) -> list[tuple[str, str]]:
    """The ids of each simulator that takes asynchronous requests, and of one that makes them."""
    world = _world(entity)
    if not _is_version("3.5"):
        return list(world._pending_async_requests)
    runners = world.sims.values()
    return [(asked.sid, asker.sid) for asked in runners for asker in asked.successors_to_wait_for]


def waiting_set_data(entity: Entity) -> StepInputs:
    """What `set_data` has left for the next step of the entity's simulator."""
    return _runners(_world(entity))[entity.sid].inputs_from_set_data


def take_set_data(entity: Entity) -> StepInputs:
    """Take away what `set_data` has left for the next step of the entity's simulator."""
    runner = _runners(_world(entity))[entity.sid]
    inputs = runner.inputs_from_set_data
    runner.inputs_from_set_data = {}
    return inputs


class _Ancestor:
    """Up to 3.6, mosaik forgets that a step in another process may yet trigger others."""

    def __init__(self, runner: Any, of: Any) -> None:
        self._runner = runner
        self._is_self = runner is of

    @property
    def next_steps(self) -> list:
        step = self._runner.current_step
        return [step] if step and not self._is_self else self._runner.next_steps


def _drop_cancelled_waiters(progress: Any) -> None:
    """Up to mosaik 3.6, each wake of an event-based simulator leaves one, and slows later steps."""
    advance = progress.set

    def set_time(time: Any) -> None:
        if len(progress._futures) > 1:
            progress._futures = [waiter for waiter in progress._futures if not waiter[1].done()]
        advance(time)

    progress.set = set_time


def _mend_scheduling(runners: dict[str, Any]) -> None:
    for runner in runners.values():
        ancestors = runner.triggering_ancestors
        runner.triggering_ancestors = {
            _Ancestor(ancestor, runner): delay for ancestor, delay in ancestors.items()
        }
        if ancestors:
            _drop_cancelled_waiters(runner.progress)


class Amendments:
    """The changes that are made to a world's connections when it starts to run."""

    def __init__(self, world: Any) -> None:
        self._world = world
        self.rewirings: list[Callable[[list[Link]], list[Link]]] = []
        """Each gets all connections, whenever they were made, and gives those to run with."""
        self.deputies: list[tuple[Entity, Entity]] = []
        """The first of each pair waits for all who may call `set_data` on the second."""
        if _is_version("3.5"):
            run = world.run
            find_ancestors = world.cache_triggering_ancestors
            world.run = partial(self._run_3_5, run)
            world.cache_triggering_ancestors = partial(self._find_ancestors_3_5, find_ancestors)
        else:
            world.compile = partial(self._compile, world.compile)

    @staticmethod
    def around(entity: Entity) -> "Amendments":
        """Those of the entity's world, which all its dispatches share."""
        world = _world(entity)
        if not hasattr(world, "_consensus_ed"):
            world._consensus_ed = Amendments(world)
        return world._consensus_ed

    def _amend(self, build: Callable[[list[Link]], None]) -> None:
        links = _links(self._world)
        for rewire in self.rewirings:
            links = rewire(links)
        build(links)
        runners = _runners(self._world)
        _hold(runners, links)
        for deputy, principal in self.deputies:
            for asker in runners[principal.sid].successors_to_wait_for:
                delay = _delay(_factory(deputy), asker.check_outputs.__self__)
                runners[deputy.sid].successors_to_wait_for[asker] = delay

    def _compile(self, compile_world: Callable[[], Any], *, use_cache: bool = False) -> Any:
        if not use_cache or self._world._sims_cache is None:
            self._amend(partial(_compile_with, self._world, compile_world))
            if _is_version("3.6"):
                _mend_scheduling(_runners(self._world))
        return _runners(self._world)

    async def _run_3_5(self, run: Callable[..., Any], *arguments: Any, **keywords: Any) -> None:
        if self.rewirings and not hasattr(self._world, "until"):  # mosaik refuses a second run
            self._amend(partial(_rebuild_runners, self._world))
        await run(*arguments, **keywords)

    def _find_ancestors_3_5(self, find_ancestors: Callable[[], None]) -> None:
        find_ancestors()
        _mend_scheduling(self._world.sims)
