"""Every use of mosaik's private attributes, and the access to other simulators' attributes.

The file has two parts.

1. The first reaches the simulator behind an entity, and runs and stops a study's world. It is tried
   on any version of mosaik, and finds nothing where an attribute is missing.
2. The second reads and changes a world's connections. It is only for the `KNOWN_VERSIONS`.

These words are mosaik's:

- A *factory* is what `world.start` returns. It makes the entities of one simulator.
- A *proxy* carries mosaik's calls to one simulator, in this process or in another.
- A *runner* is the scheduler's record of one simulator: its steps, its inputs, and whom it awaits.
- A *group* is a set of simulators that may loop, and so step several times at the same time.
- A *delay* is a connection's lag in tiers: time steps first, and then passes of each group's loop.
- A value is *pulled* if the target reads it from the source's cache when the target steps. It is
  *pushed* if it goes into the target's buffer as soon as the source has given it.
- A simulator makes *asynchronous requests* if it may call `set_data` on another's entities.

mosaik 3.5 builds each connection into the runners at once. From 3.6 on, a world keeps a list of
*pending* connections, and *compiles* the runners from that list when it starts to run.

Two words are this package's own. A simulator is *out of reach* if the private attributes that lead
to it are missing in this version of mosaik. A *held* connection sends each value once, and its
target sees that value until the next one comes.
"""

import asyncio
import copy
from collections.abc import Awaitable, Callable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from importlib import metadata
from typing import Any, NamedTuple

import mosaik
from mosaik.scenario import Entity
from mosaik_api_v3.types import InputData

from .connection import Connection, Transform, Value

VERSION = metadata.version("mosaik")
KNOWN_VERSIONS = ("3.5", "3.6", "3.7")

# mosaik's own objects. Their classes are private, or differ from one version to the next.
_World = Any
_Factory = Any
_Runner = Any
_Delay = Any
_TieredTime = Any
_Progress = Any
_InputBuffer = Any
_Pull = Any
_PendingConnection = Any

Foreign = Any
"""An object of mosaik or of another package's simulator, or any attribute of one."""
Step = Callable[[int, InputData], Awaitable[int | None]]
"""A simulator's step. It takes the time and the inputs, and gives the time of the next step."""
StepHandler = Callable[[int, InputData, Step], Awaitable[int | None]]
"""Takes a step in a simulator's place. Its last argument is the simulator's real step."""
Rewiring = Callable[[list[Connection]], list[Connection]]
"""Gets all connections of a world, and gives those that the world is to run with."""

# How the names of mosaik's asyncio tasks begin: one that steps a simulator, and one that reads the
# socket of a simulator in another process.
_RUNNER_TASK = "Runner for"
_READER_TASK = "Reader task"


# Part 1, for any version of mosaik: the simulator behind an entity.


def attribute_at(whole: Foreign, *path: str) -> Foreign:
    """The attribute at the end of a path of names, or None if any on the way is missing."""
    part = whole
    for name in path:
        part = getattr(part, name, None)
    return part


def _factory(entity: Entity) -> _Factory:
    """The factory that made an entity. None if it is out of reach."""
    return attribute_at(entity, "model_mock", "_factory")


def reaches_simulator_of(entity: Entity) -> bool:
    """Whether the steps of the entity's simulator can be intercepted, and its methods called."""
    factory = _factory(entity)
    needed_parts = [
        attribute_at(factory, "_proxy", "send"),
        attribute_at(factory, "_world"),
        attribute_at(factory, "entities"),
        attribute_at(factory, "meta"),
    ]
    return all(part is not None for part in needed_parts)


def entities_of_simulator(entity: Entity) -> dict[str, Entity]:
    """All entities of an entity's simulator, by id.

    If the simulator is out of reach, these are only the entity itself and its children.
    """
    if reaches_simulator_of(entity):
        return _factory(entity).entities
    return {relative.eid: relative for relative in (entity, *entity.children)}


def models_of_simulator(entity: Entity) -> dict[str, set[str]] | None:
    """The attributes of each model of an entity's simulator. None if that is out of reach."""
    if not reaches_simulator_of(entity):
        return None
    models = _factory(entity).meta["models"]
    return {name: set(model.get("attrs", ())) for name, model in models.items()}


def entity_graph_of(entity: Entity) -> Foreign:
    """The entity graph of an entity's world. None if that is out of reach."""
    return attribute_at(_factory(entity), "_world", "entity_graph")


def _local_simulator(entity: Entity) -> Foreign:
    """The simulator object behind an entity. None if it is in another process, or out of reach."""
    proxy = attribute_at(_factory(entity), "_proxy")
    while hasattr(proxy, "_out"):  # mosaik wraps a simulator of an older API
        proxy = proxy._out
    return attribute_at(proxy, "sim")


def is_local(entity: Entity) -> bool:
    """Whether the entity's simulator is an object that can be reached in this process."""
    return _local_simulator(entity) is not None


def simulator_attribute(entity: Entity, name: str) -> Foreign:
    """An attribute of the entity's running simulator. None if that simulator is not local."""
    return attribute_at(_local_simulator(entity), name)


async def call(entity: Entity, method: str, *arguments: object) -> Foreign:
    """Call an extra method of the entity's simulator while the world runs."""
    return await _factory(entity)._proxy.send([method, arguments, {}])


def intercept_steps(entity: Entity, handle: StepHandler) -> None:
    """Have `handle` take each step of the entity's simulator. It gets the real step to call."""
    proxy = _factory(entity)._proxy
    real_send = proxy.send

    async def intercepted_send(request: Foreign) -> Foreign:
        """Pass each of mosaik's calls on to the simulator, but give a step to the handler."""
        method, arguments, keywords = request
        if method != "step":
            return await real_send(request)
        time, inputs, *other_arguments = arguments

        async def step(time: int, inputs: InputData) -> int | None:
            return await real_send([method, (time, inputs, *other_arguments), keywords])

        return await handle(time, inputs, step)

    proxy.send = intercepted_send


# Part 1, for any version of mosaik: running and stopping a study's world.


def _cancel_tasks(loop: asyncio.AbstractEventLoop, prefix: str = "") -> None:
    """Cancel the tasks of an event loop whose names begin with `prefix`, by default all of them."""
    for task in asyncio.all_tasks(loop):
        if task.get_name().startswith(prefix):
            task.cancel()


def stop_soon(loop: asyncio.AbstractEventLoop) -> None:
    """Stop all simulators' steps at the event loop's next turn, which ends `run_watched`."""
    loop.call_soon_threadsafe(_cancel_tasks, loop, _RUNNER_TASK)


def run_watched(world: mosaik.World, until: int) -> None:
    """Run a world, and raise `ConnectionError` if a simulator's process ends before the run does.

    By itself, mosaik would wait for ever on a socket that is reset.
    """
    for task in asyncio.all_tasks(world.loop):
        if task.get_name().startswith(_READER_TASK):
            task.add_done_callback(lambda _: _cancel_tasks(world.loop, _RUNNER_TASK))
    try:
        world.run(until, print_progress=False, shutdown=False)
    except asyncio.CancelledError:
        raise ConnectionError("its process has ended") from None


def shut_down(world: mosaik.World, timeout_s: float) -> None:
    """Shut a world down, and give up on any simulator that has not answered after `timeout_s`."""
    _cancel_tasks(world.loop, _RUNNER_TASK)
    world.loop.call_later(timeout_s, _cancel_tasks, world.loop)
    with suppress(OSError, asyncio.IncompleteReadError, asyncio.CancelledError):
        world.shutdown()
    world.loop.close()


# Part 2, for the known versions alone: worlds, runners and groups.


def _is_version(*versions: str) -> bool:
    """Whether the installed mosaik is one of these versions, each given as in `"3.6"`."""
    major_and_minor = ".".join(VERSION.split(".")[:2])
    return major_and_minor in versions


def is_known() -> bool:
    """Whether this version of mosaik is one whose connections can be read and changed."""
    return _is_version(*KNOWN_VERSIONS)


def _world_of(entity: Entity) -> _World:
    """The `AsyncWorld` of an entity. A plain `World` has one inside it."""
    return _factory(entity)._world


def _runners(world: _World) -> dict[str, _Runner]:
    """A world's runners, by the ids of their simulators."""
    if _is_version("3.5"):
        return world.sims
    return world._get_sim_runners()


def _runner_of(entity: Entity) -> _Runner:
    """The runner of an entity's simulator."""
    return _runners(_world_of(entity))[entity.sid]


def _factory_of_runner(runner: _Runner) -> _Factory:
    """The factory of a runner's simulator. The runner knows it only through one of its methods."""
    return runner.check_outputs.__self__


def _tiered(time: int) -> _TieredTime:
    """A time of the world, in the form that the scheduler uses."""
    return mosaik.tiered_time.TieredTime(time)


def _delay_between(
    source: _Factory, target: _Factory, shift: int = 0, is_weak: bool = False
) -> _Delay:
    """The delay of a connection between two simulators, in the groups that they are in now."""
    return mosaik.async_scenario.connect_interval(source._group, target._group, shift, is_weak)


def has_finished(entity: Entity, until: int) -> bool:
    """Whether every simulator in the entity's world has come to the end of the run."""
    runners = _runners(_world_of(entity)).values()
    return all(runner.progress.time.time >= until for runner in runners)


def is_in_a_group(entity: Entity) -> bool:
    """Whether the entity's simulator is in a group. The world's own main group does not count."""
    return _factory(entity)._group.parent is not None


def share_a_group(one: Entity, other: Entity) -> bool:
    """Whether some group, other than the world's main one, holds both entities' simulators."""
    _, _, common_group = mosaik.async_scenario.group_path(
        _factory(one)._group, _factory(other)._group
    )
    return common_group.parent is not None


def leave_groups(entity: Entity) -> None:
    """Move the entity's simulator out of all groups."""
    _factory(entity)._group = _world_of(entity).main_group


def move_to_group(entity: Entity, *, beside: Entity) -> None:
    """Move the entity's simulator to where that of `beside` is, in a group or not."""
    _factory(entity)._group = _factory(beside)._group


@contextmanager
def in_group_of(entity: Entity) -> Iterator[None]:
    """Have the simulators that are started within this context join the entity's group."""
    world = _world_of(entity)
    group_before = world.current_group
    world.current_group = _factory(entity)._group
    try:
        yield
    finally:
        world.current_group = group_before


# Part 2: reading a world's connections.


class Requests(NamedTuple):
    """Two simulators, of which one may call `set_data` on the other."""

    receiver_sid: str
    caller_sid: str


def connections_around(entity: Entity) -> list[Connection]:
    """All connections in the entity's world."""
    return _read_connections(_world_of(entity))


def requests_around(entity: Entity) -> list[Requests]:
    """All pairs of simulators in the entity's world between which asynchronous requests pass."""
    world = _world_of(entity)
    if _is_version("3.5"):
        return [
            Requests(receiver.sid, caller.sid)
            for receiver in world.sims.values()
            for caller in receiver.successors_to_wait_for
        ]
    return [Requests(*sids) for sids in world._pending_async_requests]


def is_pulled(connection: Connection) -> bool:
    """Whether a value is read and transformed when its target steps, and not when it is sent."""
    source = connection.source
    is_cached = _world_of(source).use_cache and source.is_persistent(connection.source_attr)
    return is_cached and not connection.is_held


def _read_connections(world: _World) -> list[Connection]:
    """All connections of a world, from wherever this version of mosaik keeps them."""
    if not _is_version("3.5"):
        return [_from_pending(pending) for pending in world._pending_connections]
    connections: list[Connection] = []
    for runner in world.sims.values():
        connections += _pulled_by_3_5(runner)
        connections += _pushed_by_3_5(runner)
    return connections


def _shift_of(delay: _Delay) -> int:
    """The time steps in a delay, which are its first tier."""
    return delay.tiers[0]


def _is_weak(delay: _Delay) -> bool:
    """Whether a delay is that of a weak connection, which lags by a pass of a group's loop."""
    return any(delay.tiers[1:])


def _unless_default(transform: Transform) -> Transform | None:
    """A connection's transform, or None if it is mosaik's default, which has no effect."""
    if getattr(transform, "__module__", "").startswith("mosaik."):
        return None
    return transform


def _from_pending(pending: _PendingConnection) -> Connection:
    """Read one of the pending connections that a world has from mosaik 3.6 on."""
    return Connection(
        source=pending.src_entity,
        source_attr=pending.src_attr,
        target=pending.dest_entity,
        target_attr=pending.dest_attr,
        shift=_shift_of(pending.delay),
        is_weak=_is_weak(pending.delay),
        triggers=pending.will_trigger,
        initial=pending.initial_data,
        transform=_unless_default(pending.transform),
    )


def _pulled_by_3_5(receiver: _Runner) -> Iterator[Connection]:
    """The connections whose values a runner of mosaik 3.5 pulls from others."""
    for (sender, delay), pulls in receiver.pulled_inputs.items():
        for pull in pulls:
            source_eid, source_attr = pull.src_port
            target_eid, target_attr = pull.dest_port
            source = _factory_of_runner(sender).entities[source_eid]
            target = _factory_of_runner(receiver).entities[target_eid]
            # Initial data lie in the sender's cache, as if it had given them before time 0.
            initial_outputs = sender.outputs.get(-_shift_of(delay), {})
            yield Connection(
                source=source,
                source_attr=source_attr,
                target=target,
                target_attr=target_attr,
                shift=_shift_of(delay),
                is_weak=_is_weak(delay),
                triggers=target.triggered_by(target_attr),
                initial=initial_outputs.get(source.eid, {}).get(source_attr),
                transform=_unless_default(pull.transform),
            )


def _pushed_by_3_5(sender: _Runner) -> Iterator[Connection]:
    """The connections whose values a runner of mosaik 3.5 pushes to others."""
    for (source_eid, source_attr), pushes in sender.output_to_push.items():
        for push in pushes:
            receiver = push.dest_sim
            target_eid, target_attr = push.dest_port
            source = _factory_of_runner(sender).entities[source_eid]
            target = _factory_of_runner(receiver).entities[target_eid]
            initial_inputs = receiver.persistent_inputs.get(target.eid, {})
            yield Connection(
                source=source,
                source_attr=source_attr,
                target=target,
                target_attr=target_attr,
                shift=_shift_of(push.delay),
                is_weak=_is_weak(push.delay),
                triggers=target.triggered_by(target_attr),
                initial=initial_inputs.get(target_attr, {}).get(source.full_id),
                transform=_unless_default(push.transform),
            )


# Part 2: building a world's runners from a changed list of connections.


def _unchanged(value: Value) -> Value:
    """The transform of a connection that has none."""
    return value


def _to_pending(connection: Connection) -> _PendingConnection:
    """Write a connection as one of the pending ones that a world has from mosaik 3.6 on."""
    source_factory = _factory(connection.source)
    target_factory = _factory(connection.target)
    return mosaik.async_scenario._PendingConnection(
        src_entity=connection.source,
        dest_entity=connection.target,
        src_attr=connection.source_attr,
        dest_attr=connection.target_attr,
        delay=_delay_between(source_factory, target_factory, connection.shift, connection.is_weak),
        src_group=source_factory._group,
        dest_group=target_factory._group,
        is_pulled=is_pulled(connection),
        will_trigger=connection.triggers,
        initial_data=None if connection.is_held else connection.initial,
        transform=connection.transform or _unchanged,
    )


def _compile_with(
    world: _World, compile_world: Callable[[], object], connections: list[Connection]
) -> None:
    """Build the runners from these connections, on mosaik 3.6 and later.

    The list of the user's own connections stays as it is.
    """
    users_connections = world._pending_connections
    world._pending_connections = [_to_pending(connection) for connection in connections]
    try:
        compile_world()
    finally:
        world._pending_connections = users_connections


def _rebuild_runners_3_5(world: _World, connections: list[Connection]) -> None:
    """Build the runners of mosaik 3.5 anew from these connections.

    Initial events and asynchronous requests are kept.
    """
    callers_by_receiver = {
        receiver: list(receiver.successors_to_wait_for) for receiver in world.sims.values()
    }
    for runner in world.sims.values():
        _reset_runner_3_5(world, runner)
    for connection in connections:
        _connect_3_5(world, connection)
    for receiver, callers in callers_by_receiver.items():
        for caller in callers:
            delay = _delay_between(_factory_of_runner(receiver), _factory_of_runner(caller))
            receiver.successors[caller] = delay
            receiver.successors_to_wait_for[caller] = delay
            _make_wait_3_5(caller, receiver, delay)


def _reset_runner_3_5(world: _World, runner: _Runner) -> None:
    """Clear a runner of all connections, and fit it to the group that its simulator is in now."""
    step_times = [next_step.time for next_step in runner.next_steps]
    group_depth = _factory_of_runner(runner)._group.depth
    runner.__init__(runner.sid, runner._proxy, runner.check_outputs, group_depth)
    runner.next_steps = [_tiered(time) + runner.from_world_time for time in step_times]
    runner.outputs = {} if world.use_cache else None


def _make_wait_3_5(waiter: _Runner, awaited: _Runner, delay: _Delay) -> None:
    """Have one runner wait with each step until another has given its inputs for that step."""
    no_delays_yet = mosaik.simmanager.MinimalDurations()
    waiter.input_delays.setdefault(awaited, no_delays_yet).insert(delay)


def _connect_3_5(world: _World, connection: Connection) -> None:
    """Build one connection into the runners of mosaik 3.5.

    This is what its `connect_one` does, but without the checks, and also for a held connection.
    """
    source = connection.source
    target = connection.target
    sender = world.sims[source.sid]
    receiver = world.sims[target.sid]
    delay = _delay_between(_factory(source), _factory(target), connection.shift, connection.is_weak)
    source_port = (source.eid, connection.source_attr)
    target_port = (target.eid, connection.target_attr)
    transform = connection.transform or _unchanged

    _make_wait_3_5(receiver, sender, delay)
    sender.successors[receiver] = _delay_between(_factory(source), _factory(target))
    sender.output_request.setdefault(source.eid, []).append(connection.source_attr)
    if connection.triggers:
        sender.triggers.setdefault(source_port, []).append((receiver, delay))

    if is_pulled(connection):
        pull = mosaik.simmanager.PullDescription(source_port, target_port, transform)
        receiver.pulled_inputs.setdefault((sender, delay), []).append(pull)
        if connection.initial is not None:
            initial_outputs = sender.outputs.setdefault(-connection.shift, {})
            initial_outputs.setdefault(source.eid, {})[connection.source_attr] = connection.initial
        return

    push = mosaik.simmanager.PushDescription(receiver, delay, target_port, transform)
    sender.output_to_push.setdefault(source_port, []).append(push)
    lasts = connection.initial is not None or source.is_persistent(connection.source_attr)
    if lasts and not connection.is_held:
        initial_inputs = receiver.persistent_inputs.setdefault(target.eid, {})
        initial_inputs.setdefault(connection.target_attr, {})[source.full_id] = connection.initial


# Part 2: held connections, whose target sees each value until the next one comes.


class _InputKey(NamedTuple):
    """The three keys under which a simulator's inputs have the value of one connection."""

    eid: str
    attribute: str
    source_id: str


def _copy_of_inputs(inputs: InputData) -> InputData:
    """A copy of all three levels of a simulator's inputs. The values themselves are shared."""
    return {
        eid: {attribute: dict(sources) for attribute, sources in attributes.items()}
        for eid, attributes in inputs.items()
    }


class _HoldingBuffer:
    """A runner's buffer of pushed inputs, which repeats the last value of each held connection.

    mosaik's own persistent inputs do not serve for this. They need a first value, and would also
    keep the events that arrive beside the held values.
    """

    def __init__(self, buffer: _InputBuffer, last_values: dict[_InputKey, Value]) -> None:
        self.buffer = buffer
        """mosaik's own buffer, which this one wraps."""
        self.last_values = last_values
        """The last value of each held connection. One that is None is not delivered."""

    def add(self, *pushed: Value) -> None:
        """Take a value that another simulator has pushed."""
        self.buffer.add(*pushed)

    def get_input(self, inputs: InputData, time: int) -> InputData:
        """A copy of `inputs`, with the values that are due by `time` and those that are held."""
        arrived = self.buffer.get_input({}, time)
        for key, last_value in self.last_values.items():
            eid, attribute, source_id = key
            value = arrived.get(eid, {}).get(attribute, {}).pop(source_id, last_value)
            self.last_values[key] = value
            if value is not None:
                arrived.setdefault(eid, {}).setdefault(attribute, {})[source_id] = value
        merged = _copy_of_inputs(inputs)
        for eid, attributes in arrived.items():
            for attribute, sources in attributes.items():
                if sources:
                    merged.setdefault(eid, {}).setdefault(attribute, {}).update(sources)
        return merged


def _install_holding_buffers(runners: dict[str, _Runner], connections: list[Connection]) -> None:
    """Give a `_HoldingBuffer` to each runner that is the target of a held connection."""
    first_values_by_sid: dict[str, dict[_InputKey, Value]] = {}
    for connection in connections:
        if not connection.is_held:
            continue
        first_value = connection.initial
        if first_value is not None and connection.transform:
            first_value = connection.transform(first_value)
        key = _InputKey(connection.target.eid, connection.target_attr, connection.source.full_id)
        first_values_by_sid.setdefault(connection.target.sid, {})[key] = first_value
    for sid, first_values in first_values_by_sid.items():
        runner = runners[sid]
        runner.timed_input_buffer = _HoldingBuffer(runner.timed_input_buffer, first_values)


# Part 2: looking at a simulator's inputs before it steps.


def coming_inputs(entity: Entity, time: int) -> InputData:
    """What the entity's simulator would get if it stepped now. Nothing is taken from it."""
    world = _world_of(entity)
    runner = _runners(world)[entity.sid]
    # mosaik uses up the inputs as it gathers them, so it gets a copy of the runner.
    runner_copy = copy.copy(runner)
    runner_copy.current_step = _tiered(time)
    runner_copy.inputs_from_set_data = _copy_of_inputs(runner.inputs_from_set_data)
    runner_copy.persistent_inputs = _copy_of_inputs(runner.persistent_inputs)
    runner_copy.timed_input_buffer = _copy_of_buffer(runner.timed_input_buffer)
    runner_copy.pulled_inputs = _pulls_with_data(runner, time)
    return mosaik.scheduler.get_input_data(world, runner_copy)


def _copy_of_buffer(buffer: _InputBuffer) -> _InputBuffer:
    """A copy of a runner's buffer of pushed inputs, which can be emptied without harm."""
    if isinstance(buffer, _HoldingBuffer):
        return _HoldingBuffer(_copy_of_buffer(buffer.buffer), dict(buffer.last_values))
    buffer_copy = copy.copy(buffer)
    buffer_copy.input_queue = list(buffer.input_queue)
    return buffer_copy


def _pulls_with_data(runner: _Runner, time: int) -> dict[tuple[_Runner, _Delay], list[_Pull]]:
    """A runner's pulled inputs, without those for which there is no value yet.

    A simulator that has yet to take its first step has only its initial data.
    """
    pulls_by_sender = dict(runner.pulled_inputs)
    for (sender, delay), pulls in runner.pulled_inputs.items():
        has_stepped = sender.last_step.time >= 0
        if has_stepped:
            continue
        initial_outputs = sender.get_output_for(time - _shift_of(delay))
        answered_pulls = []
        for pull in pulls:
            source_eid, source_attr = pull.src_port
            if source_attr in initial_outputs.get(source_eid, ()):
                answered_pulls.append(pull)
        pulls_by_sender[sender, delay] = answered_pulls
    return pulls_by_sender


def waiting_set_data(entity: Entity) -> InputData:
    """What `set_data` has left for the next step of the entity's simulator."""
    return _runner_of(entity).inputs_from_set_data


def take_set_data(entity: Entity) -> InputData:
    """Take away what `set_data` has left for the next step of the entity's simulator."""
    runner = _runner_of(entity)
    inputs = runner.inputs_from_set_data
    runner.inputs_from_set_data = {}
    return inputs


# Part 2: two faults of the scheduler in mosaik 3.5 and 3.6.


class _AncestorWithCurrentStep:
    """Shows a runner the steps that may trigger it, including one that is under way.

    An *ancestor* of a runner is one whose step can trigger it. Up to 3.6, mosaik looks only at the
    steps that an ancestor has yet to begin. So it forgets that a step which is under way in another
    process may still trigger others.
    """

    def __init__(self, ancestor: _Runner, descendant: _Runner) -> None:
        self._ancestor = ancestor
        self._is_own_ancestor = ancestor is descendant

    @property
    def next_steps(self) -> list[_TieredTime]:
        """The ancestor's step that is under way, or else those that it has yet to begin."""
        current_step = self._ancestor.current_step
        if current_step and not self._is_own_ancestor:
            return [current_step]
        return self._ancestor.next_steps


def _drop_cancelled_waiters(progress: _Progress) -> None:
    """Have a runner's progress forget the cancelled waits for it, whenever it advances.

    Up to mosaik 3.6, each wake of an event-based simulator leaves a cancelled wait behind. These
    pile up, and slow all later steps.
    """
    real_set = progress.set

    def set_time(time: _TieredTime) -> None:
        if len(progress._futures) > 1:
            progress._futures = [
                (trigger, future) for trigger, future in progress._futures if not future.done()
            ]
        real_set(time)

    progress.set = set_time


def _mend_scheduling(runners: dict[str, _Runner]) -> None:
    """Work around both faults of the scheduler, in each runner that others can trigger."""
    for runner in runners.values():
        ancestors = runner.triggering_ancestors
        runner.triggering_ancestors = {
            _AncestorWithCurrentStep(ancestor, runner): delay
            for ancestor, delay in ancestors.items()
        }
        if ancestors:
            _drop_cancelled_waiters(runner.progress)


# Part 2: making all these changes when the world starts to run.


class _SetDataWait(NamedTuple):
    """An order that one simulator wait for all who may call `set_data` on another."""

    waiter: Entity
    receiver: Entity


class Amendments:
    """The changes that are made to a world's connections when it starts to run.

    The changes wait until then, since the user may go on connecting after `add_dispatch`. Even with
    no changes, a world that has its `Amendments` gets the faults of its scheduler mended.
    """

    def __init__(self, world: _World) -> None:
        self._world = world
        self._rewirings: list[Rewiring] = []
        self._set_data_waits: list[_SetDataWait] = []
        if _is_version("3.5"):
            real_run = world.run
            real_find_ancestors = world.cache_triggering_ancestors
            world.run = partial(self._run_3_5, real_run)
            world.cache_triggering_ancestors = partial(
                self._find_ancestors_3_5, real_find_ancestors
            )
        else:
            world.compile = partial(self._compile, world.compile)

    @staticmethod
    def install(entity: Entity) -> "Amendments":
        """Give the entity's world its amendments, or return those that it already has.

        All dispatches of one world share them.
        """
        world = _world_of(entity)
        if not hasattr(world, "_consensus_ed"):
            world._consensus_ed = Amendments(world)
        return world._consensus_ed

    def add_rewiring(self, rewiring: Rewiring) -> None:
        """Have a function change the connections as the run starts, even those made after now."""
        self._rewirings.append(rewiring)

    def wait_for_set_data(self, *, waiter: Entity, receiver: Entity) -> None:
        """Have the waiter's simulator wait for all who may call `set_data` on the receiver's."""
        self._set_data_waits.append(_SetDataWait(waiter, receiver))

    def _amend(self, build_runners: Callable[[list[Connection]], None]) -> None:
        """Rewire the connections, build the runners from them, and add the holds and the waits."""
        connections = _read_connections(self._world)
        for rewire in self._rewirings:
            connections = rewire(connections)
        build_runners(connections)
        runners = _runners(self._world)
        _install_holding_buffers(runners, connections)
        for waiter, receiver in self._set_data_waits:
            for caller in runners[receiver.sid].successors_to_wait_for:
                delay = _delay_between(_factory(waiter), _factory_of_runner(caller))
                runners[waiter.sid].successors_to_wait_for[caller] = delay

    def _compile(
        self, real_compile: Callable[[], object], *, use_cache: bool = False
    ) -> dict[str, _Runner]:
        """Take the place of the world's `compile`, on mosaik 3.6 and later."""
        if not use_cache or self._world._sims_cache is None:
            self._amend(partial(_compile_with, self._world, real_compile))
            if _is_version("3.6"):
                _mend_scheduling(_runners(self._world))
        return _runners(self._world)

    async def _run_3_5(
        self, real_run: Callable[..., Awaitable[None]], *arguments: object, **keywords: object
    ) -> None:
        """Take the place of the world's `run`, on mosaik 3.5."""
        has_run = hasattr(self._world, "until")  # mosaik itself refuses a second run
        if self._rewirings and not has_run:
            self._amend(partial(_rebuild_runners_3_5, self._world))
        await real_run(*arguments, **keywords)

    def _find_ancestors_3_5(self, real_find_ancestors: Callable[[], None]) -> None:
        """Take the place of the world's `cache_triggering_ancestors`, on mosaik 3.5."""
        real_find_ancestors()
        _mend_scheduling(self._world.sims)
