"""`add_dispatch`, the one line that adds the dispatch to a user's world.

This file makes the choices: the settings that the grid's meters allow, the length of an interval,
and the coupling, which is how the dispatch and the grid take turns. `joining.py` carries them out.

A *device* is an entity of a user's simulator that a row of the cost table makes a unit. A *port*
ties one attribute of the grid simulator to a table, row and column of the net. The grid's *adapter*
lists the ports. The coupling is *stepped* if the dispatch reads the meters once in each interval,
and sets the units for the next.
"""

import contextlib
import os
from collections.abc import Coroutine, Mapping, Sequence
from dataclasses import replace
from typing import Any, overload
from warnings import catch_warnings

import mosaik
from mosaik.scenario import Entity

from ...inputs.grids.cost_table import CostRow, cost_rows
from ...inputs.grids.tables import Net
from ...model.errors import InputError, noting, warn
from ...operation.methods.catalogue import check_method
from ...settings import ALL_ROUNDS, Options
from ..attributes import FEED
from ..context import Context
from ..couplings.kinds import Kind
from ..dispatch import time_steps
from ..grids.adapter import POWER, GridAdapter, Port, out_of_reach
from ..grids.known import adapter_of
from . import private
from .devices import find_device_ports
from .host import Host, World
from .joining import Start, WorldJoiner
from .metering import fit_to_meters, has_phasors
from .watch import GridWatch

DEFAULT_STEP_SIZE = 900
"""The time steps in an interval if neither the user nor the grid gives them: 15 minutes at 1 s."""

GivenGrid = Entity | Sequence[Entity] | GridAdapter
"""The forms in which a user may name the grid."""


@overload
def add_dispatch(
    world: mosaik.World, grid: GivenGrid, net: Any = None, **settings: Any
) -> Entity: ...
@overload
def add_dispatch(
    world: mosaik.AsyncWorld, grid: GivenGrid, net: Any = None, **settings: Any
) -> Coroutine[Any, Any, Entity]: ...
def add_dispatch(
    world: Any,
    grid: GivenGrid,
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
        grid: The `Grid` entity of a known grid simulator, the list of its children or one of
            them, or a `GridAdapter` for any simulator.
        net: The net that the grid runs, or its file, name or SimBench code. It is needed only
            for a grid in another process, and is not changed.
        step_size: The length of an interval, in mosaik time steps. By default, a time-based
            grid's own. For an event-based grid, and when stepped, it is 900.
        simulator: The name of an entry of the world's `sim_config`, to run the dispatch in a
            process of its own. By default it runs in this one.
        out: A folder to write results to. It must be new or empty, unless `overwrite` is set.
        until: The time at which that folder is complete. By default, that of `world.run`.
        options: The dispatch settings, such as `method`, `costs` and `line_limits`.
    """
    settings = Options.of(options)
    settings.check_for_a_world()
    if isinstance(grid, GridAdapter) and net is not None:
        raise InputError("The GridAdapter has its net. Leave out the other.")

    warnings: list[str] = []
    with noting(warnings):
        if isinstance(grid, GridAdapter):
            adapter = grid
        else:
            adapter = adapter_of(grid, net, settings.encoding)
        _refuse_other_world(world, adapter.grid)
        watch = GridWatch(adapter)
        settings, unmetered = fit_to_meters(adapter, watch.net, settings)
        interval = _choose_interval(world, adapter, step_size, settings.stepped)
        if not (settings.stepped or private.is_known()):
            settings = _fall_back_to_stepped(settings)
        check_method(settings)

    rows = _readable_cost_rows(settings)
    device_ports = find_device_ports(rows, adapter, world.entity_graph)
    _make_room_for_devices(watch.net, device_ports)
    context = Context(
        coupling=_choose_coupling(adapter, settings, rows),
        sees_net=watch.sees_net,
        unmetered=unmetered,
        has_exact_outputs=adapter.has_exact_outputs,
        has_phasors=has_phasors(adapter, watch.net),
        fed_buses=_buses_of_devices(adapter, device_ports),
        warnings=warnings,
    )
    if settings.value_of_lost_load and private.reaches_simulator_of(adapter.grid):
        context = _with_buses_for_shedding(context, adapter)
    params = {
        "step_size": interval,
        "out": os.fspath(out) if out else out,
        "overwrite": bool(overwrite),
        "until": float(until) if until else until,
    }
    host = Host(world)
    joiner = WorldJoiner(
        host,
        watch,
        Start(watch.net, settings, simulator, params, context),
        is_grid_time_based=_is_time_based(adapter),
        device_ports=device_ports,
        device_entities=_entities_in_cost_rows(settings),
    )
    return host.carry_out(joiner.join())


def _refuse_other_world(world: World, grid: Entity) -> None:
    """Refuse a grid that was not started in this world."""
    graph_of_grid = private.entity_graph_of(grid)
    is_elsewhere = graph_of_grid is not None and graph_of_grid is not world.entity_graph
    if is_elsewhere or grid.full_id not in world.entity_graph:
        raise InputError(f"{grid.full_id} is in another world. Give the world that started it.")


def _fall_back_to_stepped(settings: Options) -> Options:
    """The settings for a mosaik whose connections cannot be read, with a warning.

    The stepped coupling is the nearest that mosaik's public interface comes to the default one.
    """
    warn(
        f"The dispatch cannot read the connections of mosaik {private.VERSION}, so it uses "
        "coupling='stepped': its setpoints reach the grid one interval late. For the optimum in "
        f"each interval, install mosaik {private.KNOWN_VERSIONS[-1]}."
    )
    rounds = settings.rounds or ALL_ROUNDS
    return replace(settings, coupling="stepped", rounds_per_step=rounds, rounds=None)


def _readable_cost_rows(settings: Options) -> list[CostRow]:
    """The rows of the cost tables, or no rows if those cannot be read here.

    The dispatch's simulator reads the tables again, and reports any error in them.
    """
    with contextlib.suppress(InputError), catch_warnings(action="ignore"):
        return list(cost_rows(settings))
    return []


def _entities_in_cost_rows(settings: Options) -> dict[str, Entity]:
    """The entities that stand in the cells of the cost tables, by their full ids."""
    entities = {}
    for table in (settings.costs, settings.units):
        if not isinstance(table, list):  # a file can name an entity only by its id
            continue
        for row in table:
            if not isinstance(row, Mapping):
                continue
            for cell in row.values():
                if isinstance(cell, Entity):
                    entities[cell.full_id] = cell
    return entities


def _make_room_for_devices(net: Net, device_ports: Mapping[str, list[Port]]) -> None:
    """Set each element that a device feeds to 0 MW in the dispatch's net.

    The device takes that element's place, so a gen is also marked as not controllable.
    """
    for ports in device_ports.values():
        for port in ports:
            if port.table != "bus":
                net[port.table].loc[port.row, "p_mw"] = 0.0
            if port.table == "gen":
                net.gen.loc[port.row, "controllable"] = False


def _buses_of_devices(
    adapter: GridAdapter, device_ports: Mapping[str, list[Port]]
) -> dict[str, list[int]]:
    """The buses that each device feeds, by the device's full id."""
    return {
        device_id: sorted({adapter.bus_of(port) for port in ports})
        for device_id, ports in device_ports.items()
    }


def _with_buses_for_shedding(context: Context, adapter: GridAdapter) -> Context:
    """The context with the buses at which load can be shed, and those that take power directly."""
    ports = [
        port
        for port in adapter.inputs.values()
        if port.column in POWER and port.row in adapter.net[port.table].index
    ]
    with_input = {
        column: {
            adapter.bus_of(port)
            for port in ports
            if port.column == column and adapter.into_grid(port)
        }
        for column in POWER
    }
    return replace(
        context,
        buses_with_inputs=sorted(map(int, set.intersection(*with_input.values()))),
        buses_fed_directly=sorted({int(port.row) for port in ports if port.table == "bus"}),
    )


def _is_time_based(adapter: GridAdapter) -> bool:
    """Whether the grid steps by its own clock alone, and not whenever a power arrives."""
    for port in adapter.inputs.values():
        if port.column in POWER:  # all inputs for power are taken to be like the first
            return not port.entity.triggered_by(port.attribute)
    return not adapter.grid.triggered_by(FEED)


def _choose_coupling(adapter: GridAdapter, settings: Options, rows: Sequence[CostRow]) -> Kind:
    """Choose how the dispatch and the grid take turns.

    A loop needs several power flows at one time, which only an event-based grid in a group can run.
    """
    if settings.stepped:
        return Kind.STEPPED
    # A device that takes a setpoint takes only one at each time, so it rules out a loop.
    has_commanded_devices = any("setpoint" in row.values for row in rows)
    is_in_a_group = private.is_in_a_group(adapter.grid)
    if is_in_a_group and not (_is_time_based(adapter) or has_commanded_devices):
        return Kind.LOOP
    return Kind.AHEAD


def _choose_interval(
    world: World, adapter: GridAdapter, step_size: float | None, is_stepped: bool
) -> int:
    """The length of an interval, in mosaik time steps. `step_size` is the user's, if any."""
    grid_step_size = adapter.step_size
    if grid_step_size:
        grid_step_size = time_steps("The grid's step_size", grid_step_size)
    if _is_time_based(adapter) and step_size is None and grid_step_size is None and not is_stepped:
        grid = adapter.grid
        where = "" if private.is_local(grid) else f"{out_of_reach(grid)}, which "
        raise InputError(
            f"{grid.sid} {where}does not tell its step size. Pass the step_size that it was "
            "started with, which for the known simulators is 900 if it was given none."
        )

    # Unless it is stepped, each interval must begin with a step of the grid.
    if grid_step_size and not is_stepped:
        if step_size is None:
            return grid_step_size
        interval = time_steps("step_size", step_size)
        if interval % grid_step_size:
            raise InputError(
                f"step_size is {interval}, but the grid steps every {grid_step_size}. "
                "Leave it out, or give a multiple of the grid's."
            )
        return interval

    if step_size is not None:
        return time_steps("step_size", step_size)
    if world.time_resolution != 1:
        warn(
            f"An interval is {DEFAULT_STEP_SIZE} time steps, which in this world is "
            f"{DEFAULT_STEP_SIZE * world.time_resolution:g} s. For another length, give step_size."
        )
    return DEFAULT_STEP_SIZE
