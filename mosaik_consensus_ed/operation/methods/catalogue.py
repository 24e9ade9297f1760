"""The methods by name: checks that one can do what the settings ask, and makes it for a run.

A *method* is a rule that finds setpoints. It is either *central*, and sees the whole grid, or an
`Algorithm` that agents run. An agent sits at a bus, at a unit, or in an *area*, which is a group of
buses. A *part* is one piece of the dispatch problem, such as line limits or emissions. A part's
*shape* is the form of its constraints, such as a bound on one quantity or a sum over all units.
*Flows matter* if the least cost depends on the flow in each branch.
"""

from typing import Any, TypeAlias

from ...agents.algorithm import Algorithm
from ...algorithms.admm import Admm
from ...algorithms.clearing import Clearing
from ...algorithms.cost_tables.agent import CostTables
from ...algorithms.innovations import ConsensusInnovations
from ...algorithms.nodal.agent import NodalConsensus
from ...algorithms.optimal.agent import Optimal
from ...algorithms.paper import Paper
from ...algorithms.push_sum import PushSum
from ...algorithms.tracking import GradientTracking
from ...central.ipopt import Ipopt, IpoptWithoutAc
from ...central.linear import CentralOptimalWithoutAc
from ...central.milp.solving import MilpWithoutAc, limits_of
from ...central.none import NoDispatch
from ...central.opf import PandapowerOpf
from ...central.optimal import CentralOptimal
from ...central.simple import LambdaIteration, UsersOwn
from ...central.solver import WholeGrid
from ...inputs.grids.power_system import PowerSystem
from ...model.errors import InputError, listing
from ...model.fleet import Fleet
from ...model.loading import object_named
from ...model.method import Method
from ...model.wording import as_typed
from ...problem.nonconvex import nonconvex_ids
from ...problem.parts import grid_parts_asked_for, parts_asked_for, state_problem
from ...problem.shapes import SHAPES_OF_THE_GRID
from ...runtimes.areas import Areas
from ...settings import Options
from .distributed import Distributed
from .links import Links

Kind: TypeAlias = Any
"""What the setting `method` names: a subclass of `Method` or `Algorithm`, or a user's function."""

# Those that can do the most come first, as messages recommend them in this order.
BUILT_IN: dict[str, Kind] = {
    "optimal": Optimal,
    "ipopt": Ipopt,
    "milp": MilpWithoutAc,
    "nodal-consensus": NodalConsensus,
    "opf": PandapowerOpf,
    "central-optimal": CentralOptimal,
    "lambda-iteration": LambdaIteration,
    "paper": Paper,
    "admm": Admm,
    "consensus-innovations": ConsensusInnovations,
    "gradient-tracking": GradientTracking,
    "push-sum": PushSum,
    "none": NoDispatch,
}


def _is_algorithm(kind: Kind) -> bool:
    return isinstance(kind, type) and issubclass(kind, Algorithm)


def kind_of_method(method: Any) -> Kind:
    """The class or function that a value of the setting `method` stands for."""
    if not isinstance(method, str):
        return method
    return BUILT_IN.get(method) or object_named(method, "method")


def _check_shapes(options: Options, kind: Kind) -> None:
    """Refuse a method that does not take the shape of each constraint that is asked for."""
    for part in parts_asked_for(options):
        if part.shape in kind.takes_shapes:
            continue
        *others, last = (
            name
            for name, able in BUILT_IN.items()
            if part.shape in able.takes_shapes and able is not NoDispatch
        )
        raise InputError(
            f"The method '{options.method_name}' cannot {part.task}. "
            f"Leave out {part.typed_setting()}, or use {', '.join(others)} or {last}."
        )


def _check_replanning(options: Options, kind: Kind) -> None:
    """Refuse `replan_every` for a user's own method, which has no way to learn of it."""
    if options.replan_every > 1 and kind not in BUILT_IN.values():
        raise InputError(
            f"The method '{options.method_name}' decides for itself when to plan. Leave out "
            f"{as_typed('replan_every')}, or use optimal or ipopt."
        )


def _check_model(options: Options) -> None:
    """Refuse limits of the grid that the chosen model of it does not have."""
    parts = grid_parts_asked_for(options)
    for part in parts:
        if options.is_dc and not part.is_in_dc:
            raise InputError(
                f"The DC model has nothing for {part.typed_setting()}. Leave out one of them."
            )
        if options.demand_mw is not None:
            raise InputError(
                f"{part.typed_setting()} needs a grid. Give {as_typed('grid')} in place of "
                f"{as_typed('demand_mw')}."
            )
    needing_voltages = [part.typed_setting() for part in parts]
    if options.rates_power:
        needing_voltages.append(as_typed("branch_limit", "power"))
    has_voltages = options.is_ac and options.voltages
    if needing_voltages and not (options.is_dc or has_voltages):
        raise InputError(
            f"{needing_voltages[0]} needs a power flow with voltages. Leave out "
            f"{as_typed('lossless', True)} and {as_typed('voltages', False)}."
        )


def _check_agents_see_the_grid(options: Options, kind: Kind) -> None:
    """Refuse limits of the grid for agents that sit at units, or that see only an area's totals."""
    parts = grid_parts_asked_for(options)
    sees_totals = options.agent_kind == "areas" and kind is not Optimal
    if parts and (options.agent_kind == "units" or sees_totals):
        raise InputError(
            f"Such an agent knows no branch or voltage, so it cannot {parts[0].task}. "
            f"Leave out {as_typed('agents')}."
        )


def check_method(options: Options, kind: Kind = None) -> None:
    """Raise `InputError` if the method or the model cannot do what the settings ask.

    A user's own method is checked only when it has been loaded, and is given as `kind`.
    """
    if kind is None and isinstance(options.method, str):
        kind = BUILT_IN.get(options.method)
    if kind:
        _check_shapes(options, kind)
        _check_replanning(options, kind)
    if kind is NoDispatch and options.demand_mw is not None:
        raise InputError(
            f"With {as_typed('demand_mw')} there is no slack to give the rest, so the method "
            f"'none' has no meaning. Give {as_typed('grid')}, or another method."
        )
    _check_model(options)
    if _is_algorithm(kind):
        _check_agents_see_the_grid(options, kind)
    if getattr(kind, "needs_voltages", False) and options.is_ac and not options.voltages:
        raise InputError(
            f"The method '{options.method}' needs bus voltages. "
            "Connect them, or use lambda-iteration."
        )


def _has_one_price(options: Options, fleet: Fleet, agents_see_flows: bool) -> bool:
    """Whether equal incremental cost is the optimum, so that a search for one price finds it."""
    has_rows = any(part.shape not in SHAPES_OF_THE_GRID for part in parts_asked_for(options))
    return not (agents_see_flows or fleet.losses or has_rows)


def _dispatcher_of_milp(options: Options) -> Kind:
    """The method that dispatches for `milp` where losses are not linear.

    That is `central-optimal`, unless only `ipopt` can do what the settings ask.
    """
    shapes = {part.shape for part in parts_asked_for(options)}
    return CentralOptimal if shapes <= set(CentralOptimal.takes_shapes) else Ipopt


def _central_method(kind: Kind, options: Options, system: PowerSystem, fleet: Fleet) -> Method:
    """A built-in central method, in the form that fits the model of the grid."""
    grid = system.circuit.grid
    if kind is MilpWithoutAc:
        limits_of(options)  # refuses a wrong parameter
        if options.is_ac or fleet.losses:
            kind = _dispatcher_of_milp(options)
    if issubclass(kind, WholeGrid) and not options.is_ac:
        if _has_one_price(options, fleet, options.flows_matter):
            return LambdaIteration(grid, fleet, options)
        if kind is Ipopt:
            return IpoptWithoutAc(grid, fleet, options)
        return CentralOptimalWithoutAc(grid, fleet, options)
    if kind is not PandapowerOpf:
        return kind(grid, fleet, options)
    bounded_units = set(state_problem(grid, fleet, options).unit_bounds["unit"])
    if bounded_units:
        names = listing(fleet.units[unit].id for unit in bounded_units)
        raise InputError(
            f"The method 'opf' cannot keep the capability curve or max_s_mva of {names}. Use "
            "optimal or ipopt."
        )
    return PandapowerOpf(grid, fleet, options, system.net.sn_mva)


def _form_of_optimal(options: Options, fleet: Fleet) -> type[Algorithm]:
    """The algorithm that the method `optimal` runs for these settings."""
    if options.flows_matter and options.agent_kind == "areas":
        return Areas
    has_plain_balance = options.demand_mw is not None and not parts_asked_for(options)
    if has_plain_balance and nonconvex_ids(fleet):
        return CostTables
    return Clearing if _has_one_price(options, fleet, options.agents_see_flows) else Optimal


def _form_of_nodal_consensus(options: Options) -> type[Algorithm]:
    """The algorithm that `nodal-consensus` runs: ADMM where the agents can find only one price."""
    return NodalConsensus if options.agents_see_flows else Admm


def make_method(options: Options, system: PowerSystem, fleet: Fleet, links: Links) -> Method:
    """Make the method that the settings name. Raises `InputError` if it cannot do what they ask."""
    kind = kind_of_method(options.method)
    if not callable(kind):
        raise InputError(
            f"The method '{options.method}' is no function and no Algorithm. Name one."
        )
    is_function = not (_is_algorithm(kind) or kind in BUILT_IN.values())
    check_method(options, UsersOwn if is_function else kind)
    if options.parameters and not (_is_algorithm(kind) or kind is MilpWithoutAc):
        raise InputError(f"The method '{options.method_name}' has no parameters. Leave them out.")
    if is_function:
        return UsersOwn(system.circuit.grid, fleet, options, kind)
    if not _is_algorithm(kind):
        return _central_method(kind, options, system, fleet)
    algorithm = kind
    if kind is Optimal:
        algorithm = _form_of_optimal(options, fleet)
    elif kind is NodalConsensus:
        algorithm = _form_of_nodal_consensus(options)
    return Distributed(algorithm, system.circuit.grid, fleet, options, links)
