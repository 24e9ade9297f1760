"""`add_dispatch`, which chooses how the dispatch is coupled to a user's grid."""

import contextlib
import os
from collections.abc import Coroutine, Mapping, Sequence
from dataclasses import replace
from typing import Any, overload
from warnings import catch_warnings

import mosaik
from mosaik.scenario import Entity

from ...inputs.grids.cost_table import CostRow, cost_rows
from ...model.errors import InputError, noting, warn
from ...operation.methods.catalogue import check_method
from ...settings import ALL_ROUNDS, Options
from ..attributes import FEED
from ..couplings.kinds import Kind
from ..dispatch import Context, time_steps
from ..grids.adapter import POWER, GridAdapter, out_of_reach
from ..grids.known import adapter_of
from . import private
from .devices import fed_ports
from .host import Host
from .joining import Joining, Start
from .metering import completed, has_phasors
from .watch import GridWatch

DEFAULT_STEP_SIZE = 900

GivenGrid = Entity | Sequence[Entity] | GridAdapter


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
    chosen = Options.of(options)
    chosen.check_for_a_world()
    if isinstance(grid, GridAdapter) and net is not None:
        raise InputError("The GridAdapter has its net. Leave out the other.")
    warnings: list[str] = []
    with noting(warnings):
        adapter = grid if isinstance(grid, GridAdapter) else adapter_of(grid, net, chosen.encoding)
        _check_world(world, adapter.grid)
        watch = GridWatch(adapter)
        chosen, unmetered = completed(adapter, watch.net, chosen)
        interval = _interval(world, adapter, step_size, chosen.stepped)
        if not (chosen.stepped or private.is_known()):
            chosen = _as_stepped(chosen)
        check_method(chosen)
    rows = _rows(chosen)
    device_ports = fed_ports(rows, adapter, world.entity_graph)
    for ports in device_ports.values():
        for port in ports:
            if port.table != "bus":
                watch.net[port.table].loc[port.row, "p_mw"] = 0.0  # the device takes its place
            if port.table == "gen":
                watch.net.gen.loc[port.row, "controllable"] = False
    context = Context(
        coupling=_coupling(adapter, chosen, rows),
        sees_net=watch.sees_net,
        unmetered=unmetered,
        has_exact_outputs=adapter.has_exact_outputs,
        has_phasors=has_phasors(adapter, watch.net),
        fed_buses={
            name: sorted(set(map(adapter.bus_of, ports))) for name, ports in device_ports.items()
        },
        warnings=warnings,
    )
    params = {
        "step_size": interval,
        "out": out and os.fspath(out),
        "overwrite": bool(overwrite),
        "until": until and float(until),
    }
    host = Host(world)
    start = Start(watch.net, chosen, simulator, params, context)
    joining = Joining(host, watch, start, _is_time_based(adapter), device_ports, _entities(chosen))
    return host.carry_out(joining.join())


def _check_world(world: Any, grid: Entity) -> None:
    graph = private.entity_graph_of(grid)
    is_elsewhere = graph is not None and graph is not world.entity_graph
    if is_elsewhere or grid.full_id not in world.entity_graph:
        raise InputError(f"{grid.full_id} is in another world. Give the world that started it.")


def _as_stepped(options: Options) -> Options:
    """The nearest that mosaik's public interface comes to the default coupling."""
    warn(
        f"The dispatch cannot read the connections of mosaik {private.VERSION}, so it uses "
        "coupling='stepped': its setpoints reach the grid one interval late. For the optimum in "
        f"each interval, install mosaik {private.KNOWN_VERSIONS[-1]}."
    )
    rounds = options.rounds or ALL_ROUNDS
    return replace(options, coupling="stepped", rounds_per_step=rounds, rounds=None)


def _rows(options: Options) -> list[CostRow]:
    """A file that cannot be read here is the dispatch's to complain of."""
    with contextlib.suppress(InputError), catch_warnings(action="ignore"):
        return list(cost_rows(options))
    return []


def _entities(options: Options) -> dict[str, Entity]:
    """Those that the cost rows hold, by full id."""
    tables = (table for table in (options.costs, options.units) if isinstance(table, list))
    rows = (row for table in tables for row in table if isinstance(row, Mapping))
    cells = (cell for row in rows for cell in row.values())
    return {cell.full_id: cell for cell in cells if isinstance(cell, Entity)}


def _is_time_based(adapter: GridAdapter) -> bool:
    """Whether the grid steps by its own clock alone, and not whenever a power arrives."""
    feeds = (
        (port.entity, port.attribute) for port in adapter.inputs.values() if port.column in POWER
    )
    entity, attribute = next(feeds, (adapter.grid, FEED))
    return not entity.triggered_by(attribute)


def _coupling(adapter: GridAdapter, options: Options, rows: Sequence[CostRow]) -> Kind:
    if options.stepped:
        return Kind.STEPPED
    # A device takes one setpoint at each time, as a time-based grid runs one power flow.
    has_commanded_devices = any("setpoint" in row.values for row in rows)
    is_in_a_group = private.is_in_a_group(adapter.grid)
    if is_in_a_group and not (_is_time_based(adapter) or has_commanded_devices):
        return Kind.LOOP
    return Kind.AHEAD


def _interval(world: Any, adapter: GridAdapter, given: float | None, stepped: bool) -> int:
    """The length of an interval, in mosaik time steps."""
    grid = adapter.grid
    found = adapter.step_size and time_steps("The grid's step_size", adapter.step_size)
    if _is_time_based(adapter) and given is None and found is None and not stepped:
        where = "" if private.is_local(grid) else f"{out_of_reach(grid)}, which "
        raise InputError(
            f"{grid.sid} {where}does not tell its step size. Pass the step_size that it was "
            "started with, which for the known simulators is 900 if it was given none."
        )
    default = found if found and not stepped else DEFAULT_STEP_SIZE
    step_size = time_steps("step_size", default if given is None else given)
    if given is None and (stepped or not found) and world.time_resolution != 1:
        warn(
            f"An interval is {step_size} time steps, which in this world is "
            f"{step_size * world.time_resolution:g} s. For another length, give step_size."
        )
    if found and step_size % found and not stepped:
        raise InputError(
            f"step_size is {step_size}, but the grid steps every {found}. "
            "Leave it out, or give a multiple of the grid's."
        )
    return step_size
