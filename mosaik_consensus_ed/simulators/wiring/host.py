"""The world that the dispatch joins, plain or asynchronous, through mosaik's public interface."""

import inspect
import warnings
from collections.abc import Awaitable, Callable, Coroutine
from typing import Any, TypeVar

import mosaik
from mosaik.scenario import Entity

from ..attributes import DISPATCH

Result = TypeVar("Result")


async def _result_of(call: Any) -> Any:
    return await call if inspect.isawaitable(call) else call


class Host:
    """Lets one piece of code serve a `World`, whose calls block, and an `AsyncWorld`."""

    def __init__(self, world: Any) -> None:
        self.world = world
        self._is_async = isinstance(world, mosaik.AsyncWorld)
        kinds = (kind for _, kind in world.entity_graph.nodes(data="type"))
        self._number = sum(kind == DISPATCH for kind in kinds)
        """Of this dispatch among those of the world, which makes its simulators' ids unique."""

    def carry_out(self, work: Coroutine[Any, Any, Result]) -> Any:
        """In a plain world the work is done now. In an `AsyncWorld` it is left to be awaited."""
        if self._is_async:
            return work
        try:
            work.send(None)
        except StopIteration as finished:
            return finished.value
        raise RuntimeError("Work in a plain world must not wait for its event loop.")

    async def start(self, name: str, params: dict[str, Any]) -> Any:
        """Start a simulator of the world's own configuration, and return its factory."""
        return await _result_of(self.world.start(name, **params))

    async def start_own(self, role: str, simulator: type, params: dict[str, Any]) -> Any:
        """Start a simulator of this package in this process, and return its factory."""
        sid = f"Consensus{role}-{self._number}"
        if starters := getattr(mosaik, "starters", None):
            starter = starters.PythonStarter(simulator)
            return await _result_of(self.world.start(starter, sid, **params))
        # mosaik 3.5 starts only what its configuration names.
        self.world.sim_config[sid] = {"python": f"{simulator.__module__}:{simulator.__name__}"}
        try:
            return await _result_of(self.world.start(sid, sid, **params))
        finally:
            del self.world.sim_config[sid]

    async def create(self, factory: Any, **params: Any) -> Entity:
        return await _result_of(factory.Dispatch(**params))

    async def call(self, factory: Any, method: str, *arguments: Any) -> Any:
        """Call an extra method of a simulator, before or after the run."""
        methods = factory.call if self._is_async else factory
        return await _result_of(getattr(methods, method)(*arguments))

    def connect(
        self, source: Entity, output: str, target: Entity, attribute: str, **how: Any
    ) -> None:
        """Connect one attribute, and leave the entity graph as it is.

        Other simulators read that graph as the topology of the grid.
        """
        graph = self.world.entity_graph
        were_related = graph.has_edge(source.full_id, target.full_id)
        with warnings.catch_warnings(action="ignore"):  # of events, which the dispatch remembers
            self.world.connect(source, target, (output, attribute), **how)
        if not were_related:
            graph.remove_edge(source.full_id, target.full_id)

    def around_run(
        self, begin: Callable[[int], Awaitable[None]], end: Callable[[int], Awaitable[None]]
    ) -> None:
        """Have the world's `run` call these with its `until`. A plain world may have shut down."""
        run = self.world.run
        has_run = False

        async def run_between(until: int, *arguments: Any, **keywords: Any) -> None:
            nonlocal has_run
            if not has_run:  # mosaik refuses a second run
                await begin(until)
            has_run = True
            await _result_of(run(until, *arguments, **keywords))
            if self._is_async or not self.world.loop.is_closed():
                await end(until)

        def run_now(*arguments: Any, **keywords: Any) -> Any:
            return self.carry_out(run_between(*arguments, **keywords))

        self.world.run = run_now
