"""Checks that a distributed algorithm can run, before `Distributed` makes its agents.

`check_algorithm` looks at the class alone, which a user may have written. `parameters_for` checks
the setting `parameters` against it, and `check_fit` the grid, the units and the links. Each raises
an `InputError` that says what to change.

A *link* joins two agents that exchange messages, and has a *port* at each of them. The *graph* is
the set of all links. The *fleet* has all units' costs and present limits as arrays. A *part* is one
piece of the dispatch problem, such as line limits or emissions.
"""

import inspect
from keyword import iskeyword
from numbers import Number
from typing import Any

import numpy as np

from ...agents.algorithm import Algorithm, sends_by_link
from ...agents.records import WORD_BYTES, Layout
from ...algorithms.optimal.agent import Optimal
from ...algorithms.paper import Paper
from ...model.errors import InputError, listing, shown, suggestion, warn
from ...model.fleet import Fleet
from ...model.grid import Grid
from ...model.units import Cost
from ...model.wording import as_typed
from ...problem.parts import parts_asked_for
from ...problem.shapes import SHAPES_OF_SUMS
from ...runtimes.areas import Areas
from ...runtimes.network import HEARS, NO_PORT, SENDS, Network
from ...runtimes.numba_guards import python_function
from ...runtimes.turns import Parameters
from ...runtimes.user_errors import is_built_in
from ...settings import Options
from .links import Links

ParameterValue = Any
"""The value of one of an algorithm's parameters, as a user or the algorithm's author gave it."""

# A run is refused if its agents would hold more numbers than this, which is 800 MB.
MAX_STORED_NUMBERS = 100_000_000
# With loss coefficients, an agent of `optimal` holds a dense matrix with a 4×4 block for each pair
# of the units that are coupled to its own. It keeps only the upper triangle, so about half of the
# 16 numbers count for each pair.
_NUMBERS_PER_PAIR = 8
# The functions that an algorithm may define, and the arguments that each must take.
_ARGUMENTS = {
    "start": ("me", "bus"),
    "take_reading": ("me", "bus"),
    "send": ("me", "bus", "out"),
    "send_to": ("me", "bus", "link", "out"),
    "step": ("me", "bus", "inbox"),
    "sizes": ("bus", "agents"),
}
# An inbox adds these fields to each message.
_RESERVED_FIELDS = {"link", "age"}


# The algorithm's class.


def check_algorithm(algorithm: type[Algorithm]) -> None:
    """Raise `InputError` unless the class has the form that `Algorithm` describes."""
    _check_functions(algorithm)
    _check_declarations(algorithm)
    if algorithm.Message:
        _check_message(algorithm.Message, algorithm.__name__)


def _check_functions(algorithm: type[Algorithm]) -> None:
    """Refuse an algorithm that has no step, or a function with the wrong number of arguments."""
    name = algorithm.__name__
    if algorithm.step is Algorithm.step:
        raise InputError(f"The algorithm {name} has no step. Define step(me, bus, inbox).")
    for function_name, arguments in _ARGUMENTS.items():
        function = python_function(getattr(algorithm, function_name))
        if len(inspect.signature(function).parameters) != len(arguments):
            raise InputError(
                f"{name}.{function_name} must take ({', '.join(arguments)}), and no self."
            )


def _check_declarations(algorithm: type[Algorithm]) -> None:
    """Refuse a `State`, `Message` or `parameters` of the wrong type.

    Also refuse a `send` with no `Message`, or beside a `send_to`.
    """
    name = algorithm.__name__
    for part in ("State", "Message"):
        if not isinstance(getattr(algorithm, part), Layout | None):
            raise InputError(f"{name}.{part} is no record. Write {part} = record(price=float).")
    has_send = algorithm.send is not Algorithm.send
    if has_send and sends_by_link(algorithm):
        raise InputError(f"{name} has both a send and a send_to. Keep one of them.")
    if (has_send or sends_by_link(algorithm)) and algorithm.Message is None:
        raise InputError(
            f"{name} has a send but no Message, so nothing would be sent. Write "
            "Message = record(price=float)."
        )
    is_dict_of_names = isinstance(algorithm.parameters, dict) and all(
        isinstance(key, str) and key.isidentifier() for key in algorithm.parameters
    )
    if not is_dict_of_names:
        raise InputError(
            f"{name}.parameters is no dict of names. Write parameters = {{'step': 0.1}}."
        )


def _check_message(message: Layout, name: str) -> None:
    """Refuse a `Message` of the algorithm of this name if no inbox could hold it."""
    fields = set(message.dtype.names or ())
    if any(iskeyword(field) or not field.isidentifier() for field in fields):
        raise InputError(f"{name}.Message has a field whose name Python cannot take. Rename it.")
    if message.tables or not fields or fields & _RESERVED_FIELDS:
        raise InputError(
            f"{name}.Message needs a field, and can have no table and no field named link or age."
        )


def place_of_lie(algorithm: type[Algorithm], field: str) -> int | None:
    """Find which number of the algorithm's messages is this field, so that an agent can lie there.

    Returns None if the algorithm sends no float of that name.
    """
    if not algorithm.Message:
        return algorithm._places.get(field)
    fields = algorithm.Message.dtype.fields
    if not fields or field not in fields:
        return None
    field_type, offset_bytes, *_ = fields[field]
    return offset_bytes // WORD_BYTES if field_type == np.float64 else None


# Its parameters.


def parameters_for(algorithm: type[Algorithm], options: Options) -> Parameters:
    """Return the algorithm's parameters: those of the setting, and the defaults of all others."""
    values = dict(algorithm.parameters)
    for name, value in (options.parameters or {}).items():
        if name not in values:
            remedy = suggestion(name, values) if values else "It has none."
            raise InputError(
                f"The method '{options.method_name}' has no parameter '{name}'. {remedy}"
            )
        values[name] = _fitted_to_default(name, value, values[name], algorithm.compiled)
    if algorithm.compiled:
        for name, value in values.items():
            if not isinstance(value, Number):
                raise InputError(f"The parameter {name} is no number. Leave out compiled = True.")
    if is_built_in(algorithm):
        for name, value in values.items():
            if value <= 0:
                raise InputError(f"The parameter {name} is {value}. It must be above 0.")
    return values


def _fitted_to_default(
    name: str, value: ParameterValue, default: ParameterValue, is_compiled: bool
) -> ParameterValue:
    """Convert a user's value to the type of the parameter's default, or refuse it.

    In plain Python, any finite number may stand for any other. Compiled code needs exactly the
    default's type.
    """
    wanted_type = type(default)
    is_finite_number = type(value) in (int, float) and np.isfinite(value)
    if wanted_type in (int, float) and is_finite_number:
        if wanted_type(value) == value:
            return wanted_type(value)
        if not is_compiled:
            return value
    if wanted_type not in (int, float, bool, str):  # only the algorithm knows what fits
        return value
    if wanted_type in (bool, str) and type(value) is wanted_type:
        return value
    raise InputError(
        f"The parameter {name} is {shown(value)}. Give a value of the type of its default, "
        f"{default!r}."
    )


# The grid, the units and the links.


def check_fit(algorithm: type[Algorithm], fleet: Fleet, options: Options, links: Links) -> None:
    """Raise `InputError` if the algorithm cannot work with these units and these links."""
    _check_memory(algorithm, fleet, options, links)
    check_costs(algorithm, fleet, options)
    warn_of_unshared_limit(links.roster.grid, options)
    _check_graph(algorithm, options, links.network)
    if needs_every_branch(algorithm, options):
        _check_links_along_branches(links, options)


def needs_every_branch(algorithm: type[Algorithm], options: Options) -> bool:
    """Whether the algorithm misses the optimum unless there is a link along every branch."""
    if algorithm is Areas or algorithm.follows_branches:
        return True
    return algorithm is Optimal and options.agents_see_flows


def _check_memory(algorithm: type[Algorithm], fleet: Fleet, options: Options, links: Links) -> None:
    """Refuse the two cases in which the agents' memory grows with the square of their number."""
    agent_count = len(links.roster)
    if algorithm is Paper:
        # Each agent has its vector, and one in flight for each round that a message may take.
        vectors_per_agent = links.network.wires["delay"].max(initial=0) + 2.0
        if vectors_per_agent * agent_count**2 > MAX_STORED_NUMBERS:
            raise InputError(
                f"The method 'paper' keeps a vector of {agent_count} numbers at each of "
                f"{agent_count} {links.roster.kind}, which is too much memory. Use the method "
                "'optimal'."
            )
    if algorithm is Optimal and fleet.losses:
        partner_counts = np.count_nonzero(fleet.losses.b, axis=1)
        front_numbers = _NUMBERS_PER_PAIR * options.horizon * (partner_counts**2).sum()
        if front_numbers > MAX_STORED_NUMBERS / 2:
            raise InputError(
                f"With a B of {agent_count} units, the agents' systems are too much memory. Use "
                "the method 'ipopt' or 'central-optimal'."
            )


def check_costs(algorithm: type[Algorithm], fleet: Fleet, options: Options) -> None:
    """Refuse a linear or piecewise linear cost if the algorithm divides by the quadratic term."""
    if not algorithm._needs_slopes:
        return
    can_move = fleet.rated_max_mw > fleet.rated_min_mw
    is_doubtful = can_move & ((fleet.quadratic == 0) | (np.bincount(fleet.segments.unit) > 1))
    units = [fleet.unit_now(position) for position in np.flatnonzero(is_doubtful).tolist()]
    if any(unit.is_shedding for unit in units):
        raise InputError(
            f"The method '{options.method_name}' divides by the quadratic cost coefficient, and "
            f"shed load has none. Leave out {as_typed('value_of_lost_load')}, or use the method "
            "'optimal' or 'admm'."
        )
    costs = {unit.label: unit.cost for unit in units}
    unfit = [label for label, cost in costs.items() if cost.quadratic == 0 or cost.kinks]
    if not unfit:
        return
    if all(_is_quadratic_above_zero(costs[label]) for label in unfit):
        raise InputError(
            f"The method '{options.method_name}' needs smooth costs, and that of {listing(unfit)} "
            "has a kink at 0 MW. Give each a min_p_mw of 0 and no cost_points, or use the method "
            "'optimal'."
        )
    raise InputError(
        f"The method '{options.method_name}' divides by the quadratic cost coefficient, so it "
        f"cannot take the linear or piecewise linear cost of {listing(unfit)}. "
        "Use the method 'optimal', or give each a quadratic cost."
    )


def _is_quadratic_above_zero(cost: Cost) -> bool:
    return cost.quadratic > 0 and all(kink_mw == 0 for kink_mw, _ in cost.kinks)


def warn_of_unshared_limit(grid: Grid, options: Options) -> None:
    """Warn if a limit on a sum over all units is asked of agents in several islands."""
    for part in parts_asked_for(options):
        if part.shape in SHAPES_OF_SUMS and len(grid.islands) > 1:
            warn(
                f"The grid has several islands, whose agents cannot share {part.typed_setting()}, "
                f"so each keeps the whole limit by itself. If their sum passes it, the status is "
                f"{part.breach_status}. The method ipopt shares it."
            )


def _check_graph(algorithm: type[Algorithm], options: Options, network: Network) -> None:
    """Refuse a one-way or changing graph unless the algorithm takes it."""
    kinds = []
    if np.isin(network.turns, (SENDS, HEARS)).any():  # a port has one of the two bits alone
        kinds.append("one-way")
    if network.turns.shape[1] > 1:
        kinds.append("changing")
    for kind in kinds:
        if kind not in algorithm._graphs or algorithm.follows_branches:
            raise InputError(
                f"The method '{options.method_name}' cannot work on a {kind} graph. Use push-sum, "
                "or a two-way graph that stays."
            )
    needs_termination = not (options.rounds or options.rounds_in_a_step or algorithm.stops_itself)
    if network.turns.size and needs_termination:
        warn(
            "The method's messages keep to the graph. The protocol by which the agents find that "
            f"they are done uses every link both ways. With {as_typed('rounds')}, that does not "
            "run."
        )


def _check_links_along_branches(links: Links, options: Options) -> None:
    """Refuse a graph that has no link between the two agents of some closed branch."""
    grid = links.roster.grid
    from_agent, to_agent = links.roster.of_node[grid.end_node]
    needs_link = grid.closed & (from_agent != to_agent)
    unlinked = np.flatnonzero(needs_link & (links.ports_along(grid.end_node) == NO_PORT))
    if len(unlinked):
        names = listing(grid.branch_ids[branch] for branch in unlinked)
        raise InputError(
            f"The method '{options.method_name}' needs a link between the two ends of every "
            f"branch, and there is none along {names}. "
            "Add these links, or use the method 'paper', which needs only a connected graph."
        )
