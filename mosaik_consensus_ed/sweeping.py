"""Carries out a sweep, for the command `sweep` and for `run_sweep`.

A *sweep* runs a study with every combination of some settings' values, which are its *choices*.
`study/sweep.py` makes the runs and their table. This module gathers the settings before that, and
afterwards sums up any seeds, and gives the runs' warnings.
"""

from collections import Counter
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from .model.errors import InputError, StudyError, warn
from .model.wording import as_typed, names_flags
from .report.bands import MAX_CURVES, write_bands
from .results.cells import write_table
from .results.folders import in_use
from .running import Manner
from .settings import Scenario
from .study.choices import Choices, checked_choices
from .study.input_files import Settings
from .study.scenario import merged
from .study.seeds import SEEDS_FIGURE_FILES, SEEDS_TABLE_FILE, over_seeds
from .study.sweep import TABLE_FILE, Place, Swept, column_of, make_runs

# Of the errors and of the warnings that only some runs have, so many different ones are shown.
_MOST_MESSAGES = 5


class Sweep(NamedTuple):
    """A sweep in which some run has finished, and whose files are written."""

    table: pd.DataFrame
    varied_columns: list[str]
    seeds: pd.DataFrame | None
    """The table of seeds.csv, if `seed` is varied."""
    files: list[Path]


def sweep(
    scenario_file: Path | None,
    options: Settings,
    choices: Choices,
    out: Path,
    place: Place,
    manner: Manner,
) -> Sweep:
    """Run a sweep over the scenario file's choices and these, with `options` over its settings.

    A run that fails costs only its own row, and gives a warning. If all fail, that is an error.
    """
    options = Scenario.check(options)
    settings = merged(scenario_file, options)
    listed = checked_choices(settings.get("sweep", {}), "sweep: ")
    choices = {**_not_overridden(listed, options), **choices}
    if not choices:
        example = "seed=1,2,3" if names_flags() else '= {"seed": [1, 2, 3]}'
        raise InputError(
            f"The sweep varies nothing. Say {as_typed('vary')} {example}, or give the scenario a "
            "[sweep] table."
        )

    varied_columns = [column_of(name) for name in choices]
    with in_use(out):
        swept = make_runs(
            settings,
            choices,
            out,
            place,
            manner.tell,
            overwrite=manner.overwrite,
            resume=manner.resume,
        )
        _raise_if_all_failed(swept, out)
        _warn_of_runs(swept)
        files = [out / TABLE_FILE]
        seeds = None
        if "seed" in varied_columns:
            other_columns = [column for column in varied_columns if column != "seed"]
            seeds = over_seeds(swept.table, other_columns)
            files += _write_seeds(seeds, other_columns, out)
    return Sweep(swept.table, varied_columns, seeds, files)


def _not_overridden(listed: Choices, options: Settings) -> Choices:
    """Return a scenario file's choices without the settings that the options fix."""
    fixed_parameters = {f"parameters.{name}" for name in options.get("parameters", ())}
    overridden = options.keys() | fixed_parameters
    return {name: values for name, values in listed.items() if name not in overridden}


def _raise_if_all_failed(swept: Swept, out: Path) -> None:
    """Raise the first run's error if no run has finished."""
    table = swept.table
    if swept.refused_count == len(table):
        raise InputError(table.error[0])
    if (table.status == "failed").all():
        raise StudyError(f"Every run failed. See {out / TABLE_FILE}. The first: {table.error[0]}")


def _warn_of_runs(swept: Swept) -> None:
    """Give each warning of the runs once, and tell of those that failed or did not settle."""
    table = swept.table
    with_results_count = int(table.folder.count())
    of_some_runs: Counter[str] = Counter()
    for text, count in swept.warning_counts.items():
        if count == with_results_count:
            warn(text)
        else:
            of_some_runs[text] = count
    _warn_of_some(of_some_runs, f"of {len(table)} runs warned", "the summary.json of each run")
    errors = Counter(table.error[table.status == "failed"])
    _warn_of_some(errors, f"of {len(table)} runs failed", f"the column error of {TABLE_FILE}")

    if unsettled_count := int((table.status == "unsettled").sum()):
        warn(
            f"{unsettled_count} of {len(table)} runs have intervals that did not settle, which "
            "their cost may leave out. See the columns caveats and cost_of_all_intervals of "
            f"{TABLE_FILE}."
        )
    if table.caveats.fillna("").str.contains("transient|degraded").any():
        warn(
            "In an interval that is transient or degraded, the cost is that of the setpoints. What "
            "the slack gave beyond its own is not priced, so cost_of_all_intervals may be below "
            "the optimum. See mismatch_mw in each run's steps.csv."
        )


def _warn_of_some(counts: Counter[str], what_they_did: str, where_all_are: str) -> None:
    """Warn of the most frequent messages, each with the number of runs that have it."""
    for text, count in counts.most_common(_MOST_MESSAGES):
        warn(f"{count} {what_they_did}: {text}")
    if len(counts) > _MOST_MESSAGES:
        warn(f"There are {len(counts) - _MOST_MESSAGES} more such messages. See {where_all_are}.")


def _write_seeds(seeds: pd.DataFrame, other_columns: list[str], out: Path) -> list[Path]:
    """Write the table and the figure of the means over the seeds. Return their paths."""
    table_path = out / SEEDS_TABLE_FILE
    write_table(seeds, table_path)
    if seeds.seeds_failed.any() or seeds.seeds_unsettled.any():
        warn(
            f"The means in {SEEDS_TABLE_FILE} lack the runs that failed, and are blank where a "
            "run's sum lacks intervals. See its columns seeds_failed and seeds_unsettled."
        )
    figure_paths = [out / name for name in SEEDS_FIGURE_FILES]
    if write_bands(seeds, other_columns, figure_paths):
        return [table_path, *figure_paths]
    warn(f"The seeds get no figure, as it would have over {MAX_CURVES} curves. Vary fewer values.")
    return [table_path]
