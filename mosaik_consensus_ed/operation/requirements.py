"""What an algorithm needs of its class, the grid, the units and the links."""

import inspect

import numpy as np

from ..agents.algorithm import Algorithm
from ..agents.records import Layout
from ..algorithms.optimal.agent import Optimal
from ..algorithms.paper import Paper
from ..model.errors import InputError, listing
from ..model.grid import Grid
from ..model.method import Setup
from ..model.units import Fleet
from ..runtimes.network import Network
from .options import Options

MAX_STORED_NUMBERS = 100_000_000
_ARGUMENTS = {
    "start": "me, bus",
    "send": "me, bus, out",
    "step": "me, bus, inbox",
    "sizes": "bus, agents",
}


def check_bands(grid: Grid, options: Options) -> None:
    if not (options.voltage_limits or options.reactive):
        return
    if crossed := grid.listed(np.greater(grid.min_vm_pu, grid.max_vm_pu) & grid.energised):
        raise InputError(
            f"At {crossed}, min_vm_pu is above max_vm_pu. Correct it, also at any bus that a "
            "closed switch joins to it."
        )
    if options.voltage_limits and not grid.has_bands:
        raise InputError(
            "--voltage-limits needs the columns min_vm_pu and max_vm_pu in the net's bus table, "
            "and no bus has either. Give them, or leave out --voltage-limits."
        )


def check_algorithm(algorithm: type[Algorithm]) -> None:
    name, message = algorithm.__name__, algorithm.Message
    if algorithm.step is Algorithm.step:
        raise InputError(f"The algorithm {name} has no step. Define step(me, bus, inbox).")
    for hook, arguments in _ARGUMENTS.items():
        function = getattr(algorithm, hook)
        parameters = inspect.signature(getattr(function, "py_func", function)).parameters
        if len(parameters) != arguments.count(",") + 1:
            raise InputError(f"{name}.{hook} must take ({arguments}), and no self.")
    for part in ("State", "Message"):
        if not isinstance(getattr(algorithm, part), Layout | None):
            raise InputError(f"{name}.{part} is no record. Write {part} = record(price=float).")
    fields = set(message.dtype.names or ()) if message else set()
    if message and (message.tables or not fields or fields & {"link", "age"}):
        raise InputError(
            f"{name}.Message needs a field, and can have no table and no field named link or age."
        )


def needs_every_branch(algorithm: type[Algorithm], setup: Setup) -> bool:
    """Whether it misses the optimum unless there is a link along every branch."""
    return algorithm is Optimal and setup.voltages and not setup.lossless


def check_costs(algorithm: type[Algorithm], fleet: Fleet) -> None:
    if algorithm is not Paper:
        return
    free = fleet.rated_max_mw > fleet.rated_min_mw
    unfit = [
        unit.label
        for unit, movable in zip(fleet.units, free, strict=True)
        if movable and (unit.cost.quadratic == 0 or unit.cost.kinks)
    ]
    if unfit:
        raise InputError(
            "The method 'paper' divides by the quadratic cost coefficient, so it cannot take "
            f"the linear or piecewise linear cost of {listing(unfit)}. "
            "Use the method 'optimal', or give each a quadratic cost."
        )


def check_fit(
    algorithm: type[Algorithm], grid: Grid, fleet: Fleet, setup: Setup, network: Network
) -> None:
    size, slots = grid.node_count, network.wires["delay"].max(initial=0) + 2
    if algorithm is Paper and int(slots) * size**2 > MAX_STORED_NUMBERS:
        raise InputError(
            f"The method 'paper' keeps a vector of {size} numbers at each of {size} buses, "
            "which is too much memory. Use the method 'optimal'."
        )
    check_costs(algorithm, fleet)
    near, far = grid.end_node
    unlinked = np.flatnonzero((network.port_between(near, far) < 0) & grid.closed & (near != far))
    if needs_every_branch(algorithm, setup) and len(unlinked):
        raise InputError(
            "The method 'optimal' needs a link between the two ends of every branch, and "
            f"there is none along {listing(grid.branch_ids[b] for b in unlinked)}. "
            "Add these links, or use the method 'paper', which needs only a connected graph."
        )
