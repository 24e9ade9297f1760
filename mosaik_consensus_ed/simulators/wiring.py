"""Starts the dispatch in a mosaik world, and connects it to the grid."""

import contextlib
import os
from collections.abc import Coroutine
from functools import partial
from typing import Any, overload

import mosaik
from mosaik.scenario import Entity
from mosaik.starters import PythonStarter

from ..inputs.grids.net_text import net_as_text
from ..inputs.grids.tables import Net, tidy_copy
from ..model.errors import InputError, noting
from ..operation.options import Options
from . import internals, rewiring
from .attributes import FEED, SWITCHING
from .connections import Connections
from .dispatch import Simulator, time_steps
from .planner import Planner
from .watch import GridWatch, check_grid

DEFAULT_STEP_SIZE = 900


@overload
def add_dispatch(world: mosaik.World, grid: Entity, net: Any = None, **settings: Any) -> Entity: ...
@overload
def add_dispatch(
    world: mosaik.AsyncWorld, grid: Entity, net: Any = None, **settings: Any
) -> Coroutine[Any, Any, Entity]: ...
def add_dispatch(
    world: Any,
    grid: Entity,
    net: Any = None,
    *,
    step_size: float | None = None,
    simulator: str | None = None,
    out: str | os.PathLike[str] | None = None,
    overwrite: bool = False,
    until: int | None = None,
    **options: Any,
) -> Any:
    """Add economic dispatch to a world, and return its `Dispatch` entity.

    Call it at any point between making the grid and `world.run`. In an `AsyncWorld`, await it.

    Args:
        grid: The `Grid` entity of mosaik-pandapower-2.
        net: The pandapower net that the grid runs, or its file, name or SimBench code. It is
            needed only for a grid in another process, and is not changed.
        step_size: The length of an interval, in mosaik time steps. By default, a time-based
            grid's own. For an event-based grid, and when stepped, it is 900.
        simulator: The name of an entry of the world's `sim_config`, to run the dispatch in a
            process of its own. By default it runs in this one.
        out: A folder to write results to. It must be new or empty, unless `overwrite` is set.
        until: The time at which that folder is complete. By default, that of `world.run`.
        options: The dispatch settings, such as `method`, `costs` and `line_limits`.
    """
    check_grid(world, grid)
    chosen, warnings = Options.of(options), list[str]()
    with noting(warnings):
        watch = GridWatch(grid, net, chosen.encoding)
    params = {
        "step_size": _step_size(grid, step_size, chosen.stepped),
        "out": out and os.fspath(out),
        "overwrite": bool(overwrite),
        "until": until and float(until),
    }
    return wire(world, grid, watch.net, chosen, simulator, params, {"warnings": warnings}, watch)


def _is_time_based(grid: Entity) -> bool:
    fed = next((child for child in grid.children if child.type == "Bus"), grid)
    return not fed.triggered_by(FEED)


def _step_size(grid: Entity, given: float | None, stepped: bool) -> int:
    found = internals.grid_step_size(grid)
    if not _is_time_based(grid):
        if stepped:
            raise InputError(
                "The stepped coupling needs a time-based grid. Start it with a step_size."
            )
        if not internals.share_a_group(grid, grid):
            raise InputError(
                "A grid with step_size=None must be started in a `with world.group():` block. "
                "Do that, or start it with a step_size, which needs no group."
            )
    elif given is None and found is None and not stepped:
        raise InputError(
            f"{grid.sid} runs in another process, which does not tell its step size. "
            "Pass the step_size that it was started with, which is 900 if it was given none."
        )
    default = found if found and not stepped else DEFAULT_STEP_SIZE
    step_size = time_steps("step_size", default if given is None else given)
    if found and step_size % found and not stepped:
        raise InputError(
            f"step_size is {step_size}, but the grid steps every {found}. "
            "Leave it out, or give a multiple of the grid's."
        )
    return step_size


def wire(
    world: Any,
    grid: Entity | None,
    net: Net,
    options: Options,
    simulator: str | None,
    params: dict[str, Any],
    context: dict[str, Any],
    watch: GridWatch | None = None,
) -> Any:
    """In a study there is no `watch`, and `grid` may be that of `fast`, or None if lossless."""
    is_named = all(isinstance(own, str | None) for own in (options.method, options.channel))
    if simulator is not None and not is_named:
        raise InputError(
            "A function or class cannot be sent to another process. "
            "Name it as FILE.py:FUNCTION or FILE.py:CLASS."
        )
    wiring = _wire(world, grid, net, options, simulator, params, context, watch)
    return wiring if isinstance(world, mosaik.AsyncWorld) else world.loop.run_until_complete(wiring)


def _free_name(world: mosaik.AsyncWorld, stem: str) -> str:
    taken = internals.simulator_ids(world)
    return next(
        name for n in range(len(taken) + 1) if (name := f"Consensus{stem}-{n}") not in taken
    )


async def _wire(
    world: Any,
    grid: Entity | None,
    net: Net,
    options: Options,
    simulator: str | None,
    params: dict[str, Any],
    context: dict[str, Any],
    watch: GridWatch | None,
) -> Entity:
    inner = internals.async_world_of(world)
    is_ahead = grid is not None and _is_time_based(grid) and not options.stepped
    is_looped = grid is not None and not _is_time_based(grid)
    switchable = grid is None or SWITCHING in grid.model_mock.input_attrs
    about = {"has_grid": grid is not None, "switchable": switchable, "is_ahead": is_ahead}
    params = params | {"_context": context | about}
    with internals.in_group_of(grid) if grid and is_looped else contextlib.nullcontext():
        if simulator is None:
            params |= {name: getattr(options, name) for name in Options.__dataclass_fields__}
            name = _free_name(inner, "Dispatch")
            factory = await inner.start(PythonStarter(Simulator), name, **params)
        else:
            factory = await inner.start(simulator, **params | options.as_json(Options))
    dispatch = await factory.Dispatch(grid=net_as_text(tidy_copy(net)) if simulator else net)
    if grid is None:
        return dispatch
    sender, rewire = dispatch, partial(rewiring.in_a_loop, grid=grid, dispatch=dispatch)
    if is_ahead:
        planning = await inner.start(
            PythonStarter(Planner),
            _free_name(inner, "Planner"),
            dispatch=dispatch,
            watch=watch,
            step_size=params["step_size"],
            grid_step_size=internals.grid_step_size(grid) or params["step_size"],
        )
        sender = await planning.Dispatch()
        rewire = partial(rewiring.ahead_of_grid, grid=grid, dispatch=dispatch, planner=sender)
    Connections(world, grid, dispatch, sender, options, watch).make()

    async def begin(until: int) -> None:
        await internals.method_of(dispatch, "_begin")(float(until), watch and watch.at_start())

    internals.amend(inner, rewire, begin, internals.method_of(dispatch, "_end"))
    return dispatch
