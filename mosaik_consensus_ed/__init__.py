"""Economic dispatch with no control centre, for the mosaik co-simulation framework.

`add_dispatch` joins the dispatch to a mosaik world of your own. `run_study` builds a world from a
grid and a load profile and runs it, which is called a *study*. `run_comparison` and `run_sweep`
run one with several methods or settings. `open_results` opens the result folder of any run.
`docs/reference/python.md` lists all public names.
Whatever is not in `__all__` is private.
"""

import importlib
from typing import TYPE_CHECKING, Any

# These imports are for type checkers and editors. At run time, `__getattr__` does the importing.
if TYPE_CHECKING:
    from .agents.algorithm import Algorithm as Algorithm
    from .agents.records import record as record
    from .agents.records import table as table
    from .api import run_comparison as run_comparison
    from .api import run_study as run_study
    from .api import run_sweep as run_sweep
    from .central.simple import Problem as Problem
    from .model.errors import DispatchWarning as DispatchWarning
    from .model.errors import InputError as InputError
    from .model.errors import StudyError as StudyError
    from .protocols import tree as tree
    from .results.public import Results as Results
    from .results.public import open_results as open_results
    from .runtimes.channel import Channel as Channel
    from .simulators.dispatch import Simulator as Simulator
    from .simulators.grids.adapter import GridAdapter as GridAdapter
    from .simulators.grids.switchable import GridSimulator as GridSimulator
    from .simulators.wiring.one_line import add_dispatch as add_dispatch

# Each public name is imported on first use, since pandapower and mosaik take seconds to load.
_MODULE_OF_NAME = {
    "Algorithm": "agents.algorithm",
    "Channel": "runtimes.channel",
    "DispatchWarning": "model.errors",
    "GridAdapter": "simulators.grids.adapter",
    "GridSimulator": "simulators.grids.switchable",
    "InputError": "model.errors",
    "Problem": "central.simple",
    "Results": "results.public",
    "Simulator": "simulators.dispatch",
    "StudyError": "model.errors",
    "add_dispatch": "simulators.wiring.one_line",
    "open_results": "results.public",
    "record": "agents.records",
    "run_comparison": "api",
    "run_study": "api",
    "run_sweep": "api",
    "table": "agents.records",
    "tree": "protocols.tree",
}
__all__ = list(_MODULE_OF_NAME)


def __getattr__(name: str) -> Any:
    """Import a public name when it is asked for."""
    if name not in _MODULE_OF_NAME:
        raise AttributeError(f"module '{__name__}' has no attribute '{name}'")
    module = importlib.import_module(f".{_MODULE_OF_NAME[name]}", __name__)
    if name == "tree":  # the one public name that is a whole module
        return module
    return getattr(module, name)


def __dir__() -> list[str]:
    return __all__
