"""From a method's name to the method."""

import importlib
import runpy
from collections.abc import Callable

from ..central.opf import PandapowerOpf
from ..central.optimal import CentralOptimal
from ..central.simple import LambdaIteration, UsersOwn
from ..consensus.links import Links
from ..consensus.optimal.method import Optimal
from ..consensus.paper import Paper
from ..grids.plant import Plant
from ..model.errors import InputError
from ..model.method import Method, Setup
from ..model.units import Fleet


def _function_named(name: str) -> Callable:
    place, function = name.rsplit(":", 1)
    try:
        names = (
            runpy.run_path(place) if place.endswith(".py") else vars(importlib.import_module(place))
        )
        return names[function]
    except (OSError, ImportError, SyntaxError, KeyError, ValueError) as error:
        raise InputError(
            f"The method '{name}' cannot be loaded ({type(error).__name__}: {error}). "
            "Name it as FILE.py:FUNCTION or MODULE:FUNCTION."
        ) from None


def make_method(
    method: str | Callable, plant: Plant, fleet: Fleet, setup: Setup, links: Links
) -> Method:
    common = plant.circuit.grid, fleet, setup
    match method:
        case "optimal":
            return Optimal(*common, links)
        case "paper":
            return Paper(*common, links)
        case "lambda-iteration":
            return LambdaIteration(*common)
        case "central-optimal":
            return CentralOptimal(*common)
        case "opf":
            return PandapowerOpf(*common, plant.net.sn_mva)
    return UsersOwn(*common, _function_named(method) if isinstance(method, str) else method)
