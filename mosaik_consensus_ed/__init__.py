"""Economic dispatch with no control centre, for the mosaik co-simulation framework."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from .api import run_study
    from .central.simple import Problem
    from .model.errors import DispatchWarning, InputError, StudyError
    from .results.public import Results, open_results
    from .simulators.dispatch import Simulator
    from .simulators.pandapower_grid import GridSimulator
    from .simulators.wiring import add_dispatch

__all__ = [
    "DispatchWarning",
    "GridSimulator",
    "InputError",
    "Problem",
    "Results",
    "Simulator",
    "StudyError",
    "add_dispatch",
    "open_results",
    "run_study",
]

# Imported on first use, since pandapower and mosaik take seconds to load.
_HOMES = {
    "DispatchWarning": "model.errors",
    "GridSimulator": "simulators.pandapower_grid",
    "InputError": "model.errors",
    "Problem": "central.simple",
    "Results": "results.public",
    "Simulator": "simulators.dispatch",
    "StudyError": "model.errors",
    "add_dispatch": "simulators.wiring",
    "open_results": "results.public",
    "run_study": "api",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module '{__name__}' has no attribute '{name}'")
    return getattr(importlib.import_module(f".{_HOMES[name]}", __name__), name)


def __dir__() -> list[str]:
    return __all__
