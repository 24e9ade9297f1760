"""Economic dispatch with no control centre, for the mosaik co-simulation framework."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from .agents.algorithm import Algorithm
    from .agents.records import record, table
    from .api import run_study
    from .central.simple import Problem
    from .model.errors import DispatchWarning, InputError, StudyError
    from .protocols import tree
    from .results.public import Results, open_results
    from .runtimes.channel import Channel
    from .simulators.dispatch import Simulator
    from .simulators.pandapower_grid import GridSimulator
    from .simulators.wiring import add_dispatch

__all__ = [
    "Algorithm",
    "Channel",
    "DispatchWarning",
    "GridSimulator",
    "InputError",
    "Problem",
    "Results",
    "Simulator",
    "StudyError",
    "add_dispatch",
    "open_results",
    "record",
    "run_study",
    "table",
    "tree",
]

# Imported on first use, since pandapower and mosaik take seconds to load.
_HOMES = {
    "Algorithm": "agents.algorithm",
    "Channel": "runtimes.channel",
    "DispatchWarning": "model.errors",
    "GridSimulator": "simulators.pandapower_grid",
    "InputError": "model.errors",
    "Problem": "central.simple",
    "Results": "results.public",
    "Simulator": "simulators.dispatch",
    "StudyError": "model.errors",
    "add_dispatch": "simulators.wiring",
    "open_results": "results.public",
    "record": "agents.records",
    "run_study": "api",
    "table": "agents.records",
    "tree": "protocols.tree",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module '{__name__}' has no attribute '{name}'")
    module = importlib.import_module(f".{_HOMES[name]}", __name__)
    return module if name == "tree" else getattr(module, name)


def __dir__() -> list[str]:
    return __all__
