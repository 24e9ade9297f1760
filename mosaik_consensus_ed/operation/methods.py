"""From a method's name to the method."""

import inspect
import sys
from typing import Any

from ..agents.algorithm import Algorithm
from ..algorithms.admm import Admm
from ..algorithms.clearing import Clearing
from ..algorithms.optimal.agent import Optimal
from ..algorithms.paper import Paper
from ..central.ipopt import Ipopt
from ..central.lossless import LosslessIpopt
from ..central.opf import PandapowerOpf
from ..central.optimal import CentralOptimal
from ..central.simple import LambdaIteration, UsersOwn
from ..inputs.grids.power_system import PowerSystem
from ..model.errors import InputError, import_extra
from ..model.grid import Grid
from ..model.loading import object_named
from ..model.method import Method, Setup
from ..model.units import Fleet
from ..runtimes.batched import Batched
from ..runtimes.channel import Channel
from ..runtimes.mango.conductor import Conductor
from ..runtimes.network import Network
from ..runtimes.sites import Sites
from .distributed import Distributed, Runtime
from .options import Options
from .requirements import check_algorithm, check_fit

_ALGORITHMS = {"optimal": Optimal, "paper": Paper, "admm": Admm}


def _name_for_workers(algorithm: type[Algorithm], given: Any) -> str:
    if isinstance(given, str) and ":" in given:
        return given
    module = sys.modules.get(algorithm.__module__)
    if algorithm.__module__ == "__main__" or vars(module or object).get(algorithm.__name__) is None:
        raise InputError(
            f"The runtime 'mango' cannot load {algorithm.__name__} in other processes. "
            "Put it in a file of its own, and name it as FILE.py:CLASS."
        )
    return f"{algorithm.__module__}:{algorithm.__name__}"


def _channel(given: Any) -> Channel | None:
    found = object_named(given, "channel") if isinstance(given, str) else given
    if isinstance(found, type) and issubclass(found, Channel) and not inspect.isabstract(found):
        return found()
    if found is None or isinstance(found, Channel):
        return found
    raise InputError(f"channel is {given!r}. Give a subclass of Channel with send and receive.")


def distributed(
    algorithm: type[Algorithm],
    grid: Grid,
    fleet: Fleet,
    setup: Setup,
    network: Network,
    options: Options = Options(),  # noqa: B008
) -> Distributed:
    check_algorithm(algorithm)
    check_fit(algorithm, grid, fleet, setup, network)
    sites = Sites(grid, fleet, setup, network)
    runtime: Runtime
    if options.runtime == "mango":
        import_extra("mango", "mango", "The runtime 'mango'")
        runtime = Conductor(_name_for_workers(algorithm, options.method), sites, network)
    else:
        runtime = Batched(algorithm, sites, network, _channel(options.channel))
    return Distributed(algorithm, grid, fleet, setup, network, sites, runtime)


def make_method(
    options: Options, system: PowerSystem, fleet: Fleet, setup: Setup, network: Network
) -> Method:
    method, common = options.method, (system.circuit.grid, fleet, setup)
    match method:
        case "lambda-iteration":
            return LambdaIteration(*common)
        case "central-optimal":
            return CentralOptimal(*common)
        case "ipopt" if setup.lossless and setup.horizon > 1:
            return LosslessIpopt(*common)
        case "ipopt":
            return Ipopt(*common)
        case "opf":
            return PandapowerOpf(*common, system.net.sn_mva)
        case "optimal" if setup.horizon == 1 and (setup.lossless or not setup.voltages):
            method = Clearing
        case str():
            method = _ALGORITHMS.get(method) or object_named(method, "method")
    if isinstance(method, type) and issubclass(method, Algorithm):
        if setup.horizon > 1 and method is not Optimal:
            raise InputError(
                f"The method '{options.method_name}' cannot look ahead. Leave out --horizon."
            )
        return distributed(method, *common, network, options)
    if not callable(method):
        raise InputError(
            f"The method '{options.method}' is no function and no Algorithm. Name one."
        )
    options.check_limits()
    return UsersOwn(*common, method)
