"""Runs a study, a comparison or a sweep from Python. `commands.py` does so for the command line.

A *study* is a run for which this package builds the mosaik world, from a grid and a load profile.
An *interval* is the time for which one dispatch holds. It has *settled* if the agents agreed, and
the grid balanced at their setpoints.
"""

import os
from collections.abc import Iterable, Mapping
from contextlib import AbstractContextManager
from pathlib import Path
from typing import Any

import pandas as pd

from .arguments import DEFAULT_ACCURACY
from .comparing import compare
from .model.errors import InputError, StudyError, shown, warn
from .model.wording import as_typed
from .report.headlines import problems_in_brief
from .results.folders import given_or_new
from .results.public import Results
from .running import Manner, run_and_report
from .study.choices import checked_choices
from .study.scenario import merged, scenario_of
from .study.sweep import Place
from .sweeping import sweep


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
    study = scenario_of(merged(_path_of(scenario), settings))
    with _result_folder(out, resume, "run") as path:
        folder = run_and_report(study, path, Manner(overwrite, resume, progress))

    if failure := folder.summary.get("failure"):
        raise StudyError(f"{failure} The results so far are in {folder.path}.")
    if problems := problems_in_brief(folder):
        warn(problems)
    return Results(folder.path)


def run_comparison(
    scenario: str | os.PathLike[str] | None = None,
    *,
    methods: Iterable[Any] | None = None,
    vary: Mapping[str, Iterable[Any]] | None = None,
    accuracy: float = DEFAULT_ACCURACY,
    out: str | os.PathLike[str] | None = None,
    overwrite: bool = False,
    resume: bool = False,
    progress: bool = False,
    **settings: Any,
) -> pd.DataFrame:
    """Run a study with several methods as `consensus-ed compare` does, and return the table.

    Each of `methods` is a name, a function or a class. `vary` has values to try with each, by
    setting. The rest is as for `run_study`. The table is that of `comparison.csv`, and its
    `attrs["folder"]` is the path of the folder. Read its column `caveats` before its costs.

    Raises:
        InputError: A setting or a file is at fault.
        StudyError: A run broke off. The others were made, and the table is in the folder.
    """
    choices = checked_choices({} if vary is None else vary, "vary: ")
    if settings.get("method") is not None or (methods is not None and "method" in choices):
        raise InputError(
            f"A comparison takes its methods from {as_typed('methods')} alone. List all of them "
            f"there, and leave out {as_typed('method')}."
        )
    if methods is not None:
        is_single = isinstance(methods, str) or callable(methods)
        choices |= checked_choices({"method": [methods] if is_single else methods}, "methods: ")
    all_settings = merged(_path_of(scenario), settings)
    with _result_folder(out, resume, "compare") as path:
        manner = Manner(overwrite, resume, progress)
        compared = compare(all_settings, choices, accuracy, path, manner)
    compared.raise_if_broken_off()
    return _with_folder(compared.comparison.table, path)


def run_sweep(
    scenario: str | os.PathLike[str] | None = None,
    *,
    vary: Mapping[str, Iterable[Any]] | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    serial: bool = False,
    out: str | os.PathLike[str] | None = None,
    overwrite: bool = False,
    resume: bool = False,
    progress: bool = False,
    **settings: Any,
) -> pd.DataFrame:
    """Run a study over lists of settings as `consensus-ed sweep` does, and return the table.

    `vary` has the values to try, by setting. The runs go to local Dask `workers`, to the Dask
    cluster at the address `scheduler`, or with `serial` take turns in this process. The rest is as
    for `run_study`. The table is that of `sweep.csv`, and its `attrs["folder"]` is the path of the
    folder. If `seed` is varied, `seeds.csv` there has each figure's mean and range.

    Finished runs in `out` are kept, unless `overwrite`. Those of a function or a class, which may
    have changed since, are kept only with `resume`. A run that fails is marked in its row, and
    gives a `DispatchWarning`.

    Raises:
        InputError: A setting or a file is at fault in every run.
        StudyError: Every run broke off.
    """
    choices = checked_choices({} if vary is None else vary, "vary: ")
    place = Place(serial, scheduler, workers)
    with _result_folder(out, resume, "sweep") as path:
        manner = Manner(overwrite, resume, progress)
        swept = sweep(_path_of(scenario), settings, choices, path, place, manner)
    return _with_folder(swept.table, path)


def _path_of(name: str | os.PathLike[str] | None) -> Path | None:
    """The path of the scenario file, if one is given."""
    if not isinstance(name, str | os.PathLike | None):
        raise InputError(
            f"{shown(name)} is no path of a scenario file. Give each setting by its keyword."
        )
    return Path(name) if name else None


def _result_folder(
    out: str | os.PathLike[str] | None, resume: bool, stem: str
) -> AbstractContextManager[Path]:
    """The folder `out`, or else a new one whose name begins with `stem`."""
    if resume and not out:
        warn(
            f"{as_typed('resume', True)} has no folder to go on with, so the study starts anew. "
            f"Give the {as_typed('out')} of the run that broke off."
        )
    return given_or_new(Path(out) if out else None, stem)


def _with_folder(table: pd.DataFrame, folder: Path) -> pd.DataFrame:
    """The table, with the path of its folder. That is text, which pandas can save with a table."""
    table.attrs["folder"] = str(folder)
    return table
