"""The methods by name, and whether one can do what the settings ask."""

from typing import Any

from ...agents.algorithm import Algorithm
from ...algorithms.admm import Admm
from ...algorithms.clearing import Clearing
from ...algorithms.innovations import ConsensusInnovations
from ...algorithms.optimal.agent import Optimal
from ...algorithms.paper import Paper
from ...algorithms.push_sum import PushSum
from ...algorithms.tracking import GradientTracking
from ...central.ipopt import Ipopt
from ...central.linear import WithoutAc
from ...central.lossless import IpoptWithoutAc
from ...central.opf import PandapowerOpf
from ...central.optimal import CentralOptimal
from ...central.simple import LambdaIteration, UsersOwn
from ...central.solver import WholeGrid
from ...inputs.grids.power_system import PowerSystem
from ...model.errors import InputError, listing
from ...model.loading import object_named
from ...model.method import Method
from ...model.units import Fleet
from ...model.wording import as_typed
from ...runtimes.areas import Areas
from ...settings import Options
from ..outcome.limits import LIMITS, asked_of
from .distributed import Distributed
from .links import Links

# Those that can do the most come first.
BUILT_IN: dict[str, Any] = {
    "optimal": Optimal,
    "ipopt": Ipopt,
    "opf": PandapowerOpf,
    "central-optimal": CentralOptimal,
    "lambda-iteration": LambdaIteration,
    "paper": Paper,
    "admm": Admm,
    "consensus-innovations": ConsensusInnovations,
    "gradient-tracking": GradientTracking,
    "push-sum": PushSum,
}


def _is_algorithm(kind: Any) -> bool:
    return isinstance(kind, type) and issubclass(kind, Algorithm)


def _keeps(kind: Any) -> tuple[str, ...]:
    return kind._keeps if _is_algorithm(kind) else kind.keeps


def _check_model(options: Options) -> None:
    """Whether it has the limits that are asked for, and the agents can see them."""
    for kind in LIMITS:
        if not (option := kind.asked_by(options)):
            continue
        if options.is_dc and not kind.is_in_dc:
            raise InputError(f"The DC model has nothing for {option}. Leave out one of them.")
        if options.demand_mw is not None:
            raise InputError(
                f"{option} needs a grid. Give {as_typed('grid')} in place of "
                f"{as_typed('demand_mw')}."
            )
    needs = [option for option, _ in asked_of(options).values()]
    needs += [as_typed("branch_limit", "power")] * options.rates_power
    if needs and not options.is_dc and not (options.is_ac and options.voltages):
        raise InputError(
            f"{needs[0]} needs a power flow with voltages. Leave out {as_typed('lossless', True)} "
            f"and {as_typed('voltages', False)}."
        )


def kind_of_method(method: Any) -> Any:
    if not isinstance(method, str):
        return method
    return BUILT_IN.get(method) or object_named(method, "method")


def check_method(options: Options, kind: Any = None) -> None:
    """Against what the settings ask. A user's own is checked when it is given as `kind`."""
    kind, asked = (
        kind or (isinstance(options.method, str) and BUILT_IN.get(options.method)),
        asked_of(options),
    )
    tasks = dict(asked)
    if options.horizon > 1:
        tasks["horizon"] = as_typed("horizon"), "look ahead"
    for setting, (option, task) in tasks.items():
        if kind and setting not in _keeps(kind):
            *others, last = (name for name, able in BUILT_IN.items() if setting in _keeps(able))
            raise InputError(
                f"The method '{options.method_name}' cannot {task}. "
                f"Leave out {option}, or use {', '.join(others)} or {last}."
            )
    _check_model(options)
    is_blind = options.agent_kind == "units" or (
        options.agent_kind == "areas" and kind is not Optimal
    )
    if asked and _is_algorithm(kind) and is_blind:
        raise InputError(
            "Such an agent knows no branch or voltage, so it cannot "
            f"{next(iter(asked.values()))[1]}. Leave out {as_typed('agents')}."
        )
    if getattr(kind, "needs_voltages", False) and options.is_ac and not options.voltages:
        raise InputError(
            f"The method '{options.method}' needs bus voltages. "
            "Connect them, or use lambda-iteration."
        )


def make_method(options: Options, system: PowerSystem, fleet: Fleet, links: Links) -> Method:
    kind, common = kind_of_method(options.method), (system.circuit.grid, fleet, options)
    if not callable(kind):
        raise InputError(
            f"The method '{options.method}' is no function and no Algorithm. Name one."
        )
    is_function = not (_is_algorithm(kind) or kind in BUILT_IN.values())
    check_method(options, UsersOwn if is_function else kind)
    if options.parameters and not _is_algorithm(kind):
        raise InputError(f"The method '{options.method_name}' has no parameters. Leave them out.")
    if is_function:
        return UsersOwn(*common, kind)
    if issubclass(kind, WholeGrid) and not options.is_ac:
        # Equal incremental cost is exact, unless there is more to it.
        is_plain = not (options.has_mesh or fleet.losses or options.horizon > 1)
        return (LambdaIteration if is_plain else IpoptWithoutAc if kind is Ipopt else WithoutAc)(
            *common
        )
    if kind is PandapowerOpf:
        if tied := listing(fleet.units[u].id for u in set(fleet.reactive.capabilities["unit"])):
            raise InputError(
                f"The method 'opf' cannot keep the capability curve or max_s_mva of {tied}. Use "
                "optimal or ipopt."
            )
        return PandapowerOpf(*common, system.net.sn_mva)
    if kind is Optimal and options.has_mesh and options.agent_kind == "areas":
        kind = Areas
    sees_mesh = options.has_mesh and options.agent_kind == "buses"
    if kind is Optimal and not (sees_mesh or fleet.losses or options.horizon > 1):
        kind = Clearing
    return Distributed(kind, *common, links) if _is_algorithm(kind) else kind(*common)
