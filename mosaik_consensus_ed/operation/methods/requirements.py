"""What an algorithm needs of its class, the grid, the units and the links."""

import inspect
from keyword import iskeyword
from numbers import Number
from typing import Any

import numpy as np

from ...agents.algorithm import Algorithm
from ...agents.records import Layout
from ...algorithms.optimal.agent import Optimal
from ...algorithms.paper import Paper
from ...model.errors import InputError, listing, shown, suggestion, warn
from ...model.units import Fleet
from ...model.wording import as_typed
from ...runtimes.areas import Areas
from ...runtimes.blame import is_built_in
from ...runtimes.network import HEARS, SENDS, Network
from ...settings import Options
from .links import Links

MAX_STORED_NUMBERS = 100_000_000
_ARGUMENTS = {
    "start": "me, bus",
    "send": "me, bus, out",
    "step": "me, bus, inbox",
    "sizes": "bus, agents",
}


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
    if algorithm.send is not Algorithm.send and message is None:
        raise InputError(
            f"{name} has a send but no Message, so nothing would be sent. Write "
            "Message = record(price=float)."
        )
    if not isinstance(algorithm.parameters, dict) or not all(
        isinstance(key, str) and key.isidentifier() for key in algorithm.parameters
    ):
        raise InputError(
            f"{name}.parameters is no dict of names. Write parameters = {{'step': 0.1}}."
        )
    fields = set(message.dtype.names or ()) if message else set()
    if any(iskeyword(field) or not field.isidentifier() for field in fields):
        raise InputError(f"{name}.Message has a field whose name Python cannot take. Rename it.")
    if message and (message.tables or not fields or fields & {"link", "age"}):
        raise InputError(
            f"{name}.Message needs a field, and can have no table and no field named link or age."
        )


def parameters_for(algorithm: type[Algorithm], options: Options) -> dict[str, Any]:
    """Its defaults, and in their place what is given. A number may stand for any other."""
    values, name = dict(algorithm.parameters), options.method_name
    for key, value in (options.parameters or {}).items():
        if key not in values:
            remedy = suggestion(key, values) if values else "It has none."
            raise InputError(f"The method '{name}' has no parameter '{key}'. {remedy}")
        kind, is_number = type(values[key]), type(value) in (int, float) and np.isfinite(value)
        if kind in (int, float) and is_number and (kind(value) == value or not algorithm.compiled):
            value = kind(value) if kind(value) == value else value
        elif kind in (int, float, bool, str) and not (type(value) is kind and kind is not float):
            raise InputError(
                f"The parameter {key} is {shown(value)}. Give a value of the type of its default, "
                f"{values[key]!r}."
            )
        values[key] = value
    if algorithm.compiled and (odd := [k for k, v in values.items() if not isinstance(v, Number)]):
        raise InputError(f"The parameter {odd[0]} is no number. Leave out compiled = True.")
    if is_built_in(algorithm) and (low := [key for key, value in values.items() if value <= 0]):
        raise InputError(f"The parameter {low[0]} is {values[low[0]]}. It must be above 0.")
    return values


def place_of_lie(algorithm: type[Algorithm], field: str) -> int | None:
    """Where that figure lies in its messages, in numbers. None if it sends no such one."""
    if not algorithm.Message:
        return algorithm._places.get(field)
    fields: Any = algorithm.Message.dtype.fields
    return fields[field][1] // 8 if field in fields and fields[field][0] == np.float64 else None


def needs_every_branch(algorithm: type[Algorithm], options: Options) -> bool:
    """Whether it misses the optimum unless there is a link along every branch."""
    return algorithm is Areas or (
        algorithm is Optimal and options.has_mesh and options.agent_kind == "buses"
    )


def check_costs(algorithm: type[Algorithm], fleet: Fleet, options: Options) -> None:
    if not algorithm._needs_slopes:
        return
    free = fleet.rated_max_mw > fleet.rated_min_mw
    unfit = [
        unit.label
        for unit, movable in zip(fleet.units, free, strict=True)
        if movable and (unit.cost.quadratic == 0 or unit.cost.kinks)
    ]
    if unfit:
        raise InputError(
            f"The method '{options.method_name}' divides by the quadratic cost coefficient, so it "
            f"cannot take the linear or piecewise linear cost of {listing(unfit)}. "
            "Use the method 'optimal', or give each a quadratic cost."
        )


def _check_graph(algorithm: type[Algorithm], options: Options, network: Network) -> None:
    turns, name = network.turns, options.method_name
    is_one_way = bool(np.isin(turns, (SENDS, HEARS)).any())
    for kind, is_so in (("one-way", is_one_way), ("changing", turns.shape[1] > 1)):
        if is_so and kind not in algorithm._graphs:
            raise InputError(
                f"The method '{name}' cannot work on a {kind} graph. Use push-sum, or a two-way "
                "graph that stays."
            )
    if turns.size and not (options.rounds or options.rounds_in_a_step or algorithm.stops_itself):
        warn(
            "The method's messages keep to the graph. The protocol by which the agents find that "
            f"they are done uses every link both ways. With {as_typed('rounds')}, that does not "
            "run."
        )


def check_fit(algorithm: type[Algorithm], fleet: Fleet, options: Options, links: Links) -> None:
    network, grid, size = links.network, links.roster.grid, len(links.roster)
    if (
        algorithm is Paper
        and (network.wires["delay"].max(initial=0) + 2.0) * size**2 > MAX_STORED_NUMBERS
    ):
        raise InputError(
            f"The method 'paper' keeps a vector of {size} numbers at each of {size} "
            f"{links.roster.kind}, which is too much memory. Use the method 'optimal'."
        )
    terms = np.count_nonzero(fleet.losses.b, axis=1) if fleet.losses else np.zeros(1)
    if algorithm is Optimal and 8 * options.horizon * (terms**2).sum() > MAX_STORED_NUMBERS / 2:
        raise InputError(
            f"With a B of {size} units, the agents' systems are too much memory. Use the method "
            "'ipopt' or 'central-optimal'."
        )
    check_costs(algorithm, fleet, options)
    _check_graph(algorithm, options, network)
    if not needs_every_branch(algorithm, options):
        return
    near, far = links.roster.of_node[grid.end_node]
    unlinked = np.flatnonzero((links.ports_along(grid.end_node) < 0) & grid.closed & (near != far))
    if len(unlinked):
        raise InputError(
            "The method 'optimal' needs a link between the two ends of every branch, and "
            f"there is none along {listing(grid.branch_ids[b] for b in unlinked)}. "
            "Add these links, or use the method 'paper', which needs only a connected graph."
        )
