"""`run_study`, which runs a study from Python. `commands.py` does so for the command line.

A *study* is a run for which this package builds the mosaik world, from a grid and a load profile.
An *interval* is the time for which one dispatch holds. It has *settled* if the agents agreed, and
the grid balanced at their setpoints.
"""

import os
from pathlib import Path
from typing import Any

from .model.errors import StudyError, warn
from .model.wording import as_typed
from .report.headlines import problems_in_brief
from .report.page import write_report
from .results.folders import given_or_new
from .results.public import Results
from .study.run import INTERRUPTED, run_scenario
from .study.scenario import merged, scenario_of


def run_study(
    scenario: str | os.PathLike[str] | None = None,
    *,
    out: str | os.PathLike[str] | None = None,
    overwrite: bool = False,
    resume: bool = False,
    progress: bool = False,
    **settings: Any,
) -> Results:
    """Run a study as `consensus-ed run` does, and open its result folder.

    `scenario` is a TOML file of settings. The keyword `settings` have the same names, and override
    the file's. `grid` may also be a pandapower net, and `method` a function. Intervals that did not
    settle give a `DispatchWarning`.

    Raises:
        InputError: A setting or a file is at fault.
        StudyError: The run broke off. The folder holds the intervals before that.
    """
    scenario_file = Path(scenario) if scenario else None
    study = scenario_of(merged(scenario_file, settings))
    if resume and not out:
        warn(
            f"{as_typed('resume', True)} has no folder to go on with, so the study starts anew. "
            f"Give the {as_typed('out')} of the run that broke off."
        )
    given_folder = Path(out) if out else None
    with given_or_new(given_folder, "run") as path:
        folder = run_scenario(study, path, overwrite, resume, progress)

    failure = folder.summary.get("failure", "")
    if failure.startswith(INTERRUPTED):
        raise KeyboardInterrupt(f"{failure} The results so far are in {folder.path}.")
    write_report(folder)  # a run that failed gets its report too
    if failure:
        raise StudyError(f"{failure} The results so far are in {folder.path}.")
    if problems := problems_in_brief(folder):
        warn(problems)
    return Results(folder.path)
