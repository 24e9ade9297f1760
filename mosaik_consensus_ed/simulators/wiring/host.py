"""The world that the dispatch joins, plain or asynchronous, through mosaik's public interface.

The calls of a plain `World` block, and those of an `AsyncWorld` must be awaited. The code that
joins the dispatch to a world, the *wiring*, is written once, as coroutines. The `Host` runs those
in the way that the world needs.
"""

import inspect
import warnings
from collections.abc import Awaitable, Callable, Coroutine, Mapping
from typing import Any, TypedDict, TypeVar, Unpack

import mosaik
from mosaik.scenario import Entity

from ..attributes import DISPATCH
from .connection import Transform, Value

Result = TypeVar("Result")

World = Any
"""A `mosaik.World` or a `mosaik.AsyncWorld`. Their methods differ between versions of mosaik."""
Factory = Any
"""What `world.start` returns. It has a method for each of the simulator's models."""
Reply = Any
"""What a call to a world or to a simulator returns."""
RunHook = Callable[[int], Awaitable[None]]
"""Work before or after a world's run. It gets the run's `until`."""


class ConnectOptions(TypedDict, total=False):
    """The keywords of mosaik's `connect` that the wiring uses."""

    weak: bool
    time_shifted: int
    initial_data: dict[str, Value]
    transform: Transform


async def _result_of(reply: Reply) -> Reply:
    """The result of a call to either kind of world, awaited if it has to be."""
    if inspect.isawaitable(reply):
        return await reply
    return reply


class Host:
    """Lets one piece of code serve a `World`, whose calls block, and an `AsyncWorld`."""

    def __init__(self, world: World) -> None:
        self.world = world
        self._is_async = isinstance(world, mosaik.AsyncWorld)
        models = [model for _, model in world.entity_graph.nodes(data="type")]
        self._dispatch_number = models.count(DISPATCH)
        """How many dispatches the world had before this one, which makes simulators' ids unique."""

    def carry_out(self, work: Coroutine[object, None, Result]) -> Reply:
        """Do some work now in a plain world, or return it to be awaited in an `AsyncWorld`."""
        if self._is_async:
            return work
        # Nothing in a plain world suspends a coroutine, so one `send` runs it to its end.
        try:
            work.send(None)
        except StopIteration as finished:
            return finished.value
        raise RuntimeError("Work in a plain world must not wait for its event loop.")

    async def start(self, name: str, params: Mapping[str, object]) -> Factory:
        """Start a simulator of the world's own configuration, and return its factory."""
        return await _result_of(self.world.start(name, **params))

    async def start_own(self, role: str, simulator: type, params: Mapping[str, object]) -> Factory:
        """Start a simulator of this package in this process, and return its factory."""
        sid = f"Consensus{role}-{self._dispatch_number}"
        if starters := getattr(mosaik, "starters", None):
            starter = starters.PythonStarter(simulator)
            return await _result_of(self.world.start(starter, sid, **params))
        # mosaik 3.5 starts only what its configuration names.
        self.world.sim_config[sid] = {"python": f"{simulator.__module__}:{simulator.__name__}"}
        try:
            return await _result_of(self.world.start(sid, sid, **params))
        finally:
            del self.world.sim_config[sid]

    async def create(self, factory: Factory, **params: object) -> Entity:
        """Create the `Dispatch` entity of one of this package's simulators."""
        return await _result_of(factory.Dispatch(**params))

    async def call(self, factory: Factory, method: str, *arguments: object) -> Reply:
        """Call an extra method of a simulator, before or after the run."""
        methods = factory.call if self._is_async else factory
        return await _result_of(getattr(methods, method)(*arguments))

    def connect(
        self,
        source: Entity,
        source_attr: str,
        target: Entity,
        target_attr: str,
        **options: Unpack[ConnectOptions],
    ) -> None:
        """Connect one attribute, and leave the entity graph as it is.

        Other simulators read that graph as the topology of the grid.
        """
        graph = self.world.entity_graph
        were_related = graph.has_edge(source.full_id, target.full_id)
        # mosaik warns that an event does not last at its target, but the dispatch remembers events.
        with warnings.catch_warnings(action="ignore"):
            self.world.connect(source, target, (source_attr, target_attr), **options)
        if not were_related:
            graph.remove_edge(source.full_id, target.full_id)

    def around_run(self, begin: RunHook, end: RunHook) -> None:
        """Have the world's `run` call `begin` before it starts, and `end` after it has finished.

        `end` is left out if the run has already shut a plain world down.
        """
        real_run = self.world.run
        has_run = False

        async def run_with_hooks(until: int, *arguments: object, **keywords: object) -> None:
            """Run the world between the two hooks."""
            nonlocal has_run
            if not has_run:  # mosaik itself refuses a second run
                await begin(until)
            has_run = True
            await _result_of(real_run(until, *arguments, **keywords))
            if self._is_async or not self.world.loop.is_closed():
                await end(until)

        def run_now(*arguments: Value, **keywords: Value) -> Reply:
            return self.carry_out(run_with_hooks(*arguments, **keywords))

        self.world.run = run_now
