"""Starts the dispatch in a mosaik world, and connects it to the grid."""

import os
from importlib import metadata
from typing import Any

import mosaik
import pandapower as pp
from mosaik.scenario import Entity
from mosaik.starters import PythonStarter

from ..grids.net_text import net_as_text
from ..grids.tables import tidy_copy
from ..model.errors import InputError
from ..operation.options import Options
from .attributes import BUS_MEASUREMENTS, CONVERGED, CURRENT, FEED, OWN, SLACK_OUTPUT
from .dispatch import Simulator
from .pacer import Pacer

_LOOPS_SLOW_DOWN = metadata.version("mosaik").startswith("3.6.")


def add_dispatch(
    world: mosaik.World,
    grid: Entity,
    net: Any,
    *,
    step_size: int = 900,
    simulator: str | None = None,
    out: str | os.PathLike[str] | None = None,
    until: int | None = None,
    **options: Any,
) -> Entity:
    """Add economic dispatch to a world, and return its `Dispatch` entity.

    Call it in the `with world.group():` block that started the grid with `step_size=None`.

    Args:
        grid: The `Grid` entity of mosaik-pandapower-2.
        net: The pandapower net that the grid runs, or its name or file. It is not changed.
        step_size: The length of an interval, in mosaik time steps.
        simulator: The name of an entry of the world's `sim_config`, to run the dispatch in a
            process of its own. By default it runs in this one.
        out: A new folder to write results to. It needs `until`, as given to `world.run`.
        options: The dispatch settings, such as `method`, `costs` and `line_limits`.
    """
    if getattr(grid, "type", None) != "Grid":
        raise InputError(
            f"grid is {grid!r}. Give the entity that the grid simulator's Grid(...) returned."
        )
    params = {"step_size": step_size, "out": out and os.fspath(out), "until": until}
    return wire(world, grid, net, Options.of(options), simulator, params, {})


def wire(
    world: mosaik.World,
    grid: Entity | None,
    net: Any,
    options: Options,
    simulator: str | None,
    params: dict[str, Any],
    context: dict[str, Any],
) -> Entity:
    """`grid` may also be that of the simulator `fast`, or None for a lossless study."""
    switchable = grid is None or "switching" in grid.model_mock.input_attrs
    if grid is not None:
        _check_coupling(grid, options.stepped)
    params = params | {
        "_context": context | {"has_grid": grid is not None, "switchable": switchable}
    }
    params |= {name: getattr(options, name) for name in Options.__dataclass_fields__}
    if simulator is None:
        name = _free_name(world, "Dispatch")
        factory = world.start(PythonStarter(Simulator), name, **params)
    else:
        if callable(options.method):
            raise InputError(
                "A function cannot be sent to another process. Name it as FILE.py:FUNCTION."
            )
        factory = world.start(simulator, **params | options.as_json(Options))
        net = net_as_text(tidy_copy(net)) if isinstance(net, pp.pandapowerNet) else os.fspath(net)
    dispatch = factory.Dispatch(grid=net)
    if grid is None:
        return dispatch
    try:
        (_connect_by_bus if grid.children else _connect_whole)(world, grid, dispatch, options)
    except mosaik.exceptions.ScenarioError as error:
        if "group" not in str(error).lower():
            raise
        raise InputError(
            "Start the grid and call add_dispatch inside one `with world.group():` block."
        ) from None
    if switchable:
        _send(
            world, dispatch, grid, "switching", options.stepped, dispatch.extra_info["_switching"]
        )
        world.connect(grid, dispatch, CONVERGED, weak=not options.stepped)
    if grid.children and _LOOPS_SLOW_DOWN and not options.stepped:
        _pace(world, grid, dispatch, params["step_size"])
    return dispatch


def _free_name(world: mosaik.World, stem: str) -> str:
    taken = {name.split(".")[0] for name in world.entity_graph}
    return next(
        name for n in range(len(taken) + 1) if (name := f"Consensus{stem}-{n}") not in taken
    )


def _check_coupling(grid: Entity, stepped: bool) -> None:
    fed = next((child for child in grid.children if child.type == "Bus"), grid)
    if fed.triggered_by(FEED) == stepped:
        raise InputError(
            "The stepped coupling needs a time-based grid. Start it with the dispatch's step_size."
            if stepped
            else "The dispatch repeats the power flow within an interval, which a time-based "
            "grid cannot do. Start the grid with step_size=None, or use coupling='stepped'."
        )


def _send(
    world: mosaik.World, source: Entity, target: Entity, name: str, stepped: bool, first: Any
) -> None:
    later: dict[str, Any] = {"time_shifted": True, "initial_data": {name: first}} if stepped else {}
    world.connect(source, target, name, **later)


def _connect_whole(world: mosaik.World, grid: Entity, dispatch: Entity, options: Options) -> None:
    measured = BUS_MEASUREMENTS if options.voltages else BUS_MEASUREMENTS[:1]
    world.connect(grid, dispatch, *measured, CURRENT, SLACK_OUTPUT, weak=not options.stepped)
    for name, first in dispatch.extra_info["_feeds"].items():
        _send(world, dispatch, grid, name, options.stepped, first)


def _connect_by_bus(world: mosaik.World, grid: Entity, dispatch: Entity, options: Options) -> None:
    def part(eid: str) -> Entity:
        if eid not in grid.children_dict:
            raise InputError(
                f"The grid simulator has no {eid}. Give add_dispatch the net that it runs."
            )
        return grid.children_dict[eid]

    measured, weak = (
        BUS_MEASUREMENTS if options.voltages else BUS_MEASUREMENTS[:1],
        not options.stepped,
    )
    for child in dispatch.children:
        about = child.extra_info
        if child.type == "Agent":
            bus = part(f"Bus-{about['bus']}")
            world.connect(bus, child, *measured, weak=weak)
            for name, first in about["_feeds"].items():
                _send(world, child, bus, name, options.stepped, first)
        elif about["_meter"]:
            world.connect(part(about["_meter"]), child, ("P[MW]", OWN), weak=weak)
    for line, bus_index in dispatch.extra_info["_lines"]:
        world.connect(
            part(f"Line-{line}"), dispatch.children_dict[f"Agent-{bus_index}"], CURRENT, weak=weak
        )


def _pace(world: mosaik.World, grid: Entity, dispatch: Entity, step_size: int) -> None:
    pacer = world.start(
        PythonStarter(Pacer), _free_name(world, "Pacer"), step_size=step_size
    ).Pacer()
    # At a slack, reactive power changes nothing.
    slack = grid.children_dict[f"Bus-{dispatch.extra_info['_slack_bus']}"]
    world.connect(pacer, slack, ("zero", "Q_gen[MVar]"))
