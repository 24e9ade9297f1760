"""Runs a study with every combination of some settings' values, which is called a *sweep*.

This module lists the runs, collects their result folders under `runs/`, and writes `sweep.csv`,
with a row for each. `sweep_worker.py` carries out one run, and `sweep_cluster.py` spreads them over
Dask.

A run's folder is named by a hash of its settings and of its inputs' contents. So a sweep that is
started again finds the runs that it has finished, and does not repeat them. The hash cannot cover
*unseen code*: a user's code that is not named by its file, such as a function in a notebook.

A *study* is a run for which the package builds the mosaik world itself. A run's *choices* are its
values of the varied settings. Its *outcome* is its zipped result folder, or the reason why it has
none. A file's *digest* is the SHA-256 of its content.
"""

import contextlib
import hashlib
import io
import json
import math
import shutil
import zipfile
from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..inputs.tables.text import read_bytes
from ..model.errors import InputError, clipped, shown
from ..model.wording import as_typed
from ..results.caveats import caveats_of
from ..results.cells import write_table
from ..results.folders import check_is_free, writing
from ..results.reader import ResultFolder
from ..results.unit_totals import total_stored_mwh
from .choices import (
    Choices,
    combinations_of,
    digest_of_object,
    is_code,
    name_of,
    objects_in,
    with_chosen,
)
from .input_files import CODE_SETTINGS, MAX_INPUT_FILE_MB, Settings, files_in, with_files
from .seeds import SEEDS_FIGURE_FILES, SEEDS_TABLE_FILE
from .sweep_cluster import outcomes_on_cluster
from .sweep_worker import Contents, NoResults, Outcomes, Run, as_outcome, perform

MAX_RUNS = 100_000
"""The most runs that one sweep may have. A larger sweep is refused before any run starts."""
TABLE_FILE = "sweep.csv"
# A run's folder is named by this many of the first hexadecimal digits of its hash.
_NAME_LENGTH = 12


@dataclass(frozen=True)
class Place:
    """Where the runs of a sweep are made. By default, on a local Dask worker for each core."""

    serial: bool = False
    """In this process, one after another."""
    scheduler: str | None = None
    """On the Dask cluster that has this address."""
    workers: int | None = None
    """On so many local Dask workers."""

    def __post_init__(self) -> None:
        has_workers = self.workers is not None
        if has_workers and not (isinstance(self.workers, int | np.integer) and self.workers > 0):
            raise InputError(
                f"{as_typed('workers')} is {shown(self.workers)}. Give a whole number above 0."
            )
        if bool(self.serial) + bool(self.scheduler) + has_workers > 1:
            raise InputError(
                f"{as_typed('serial')}, {as_typed('scheduler')} and {as_typed('workers')} each say "
                "where the runs are made. Keep one."
            )


class Swept(NamedTuple):
    """A sweep whose runs have all ended."""

    table: pd.DataFrame
    """The content of sweep.csv."""
    warning_counts: Counter[str]
    """The number of runs that gave each warning."""
    refused_count: int
    """The number of runs that were refused for bad input."""


def make_runs(
    values: Settings,
    choices: Choices,
    out: Path,
    place: Place,
    tell: Callable[[str], None],
    *,
    overwrite: bool,
    resume: bool,
) -> Swept:
    """Make the runs of a sweep that the folder `out` does not have yet, and write its table.

    `values` are the settings that all runs share, and `tell` shows a line to the user. Finished
    runs are repeated with `overwrite`, and without `resume` also if they have unseen code.
    sweep.csv is written even if the sweep is interrupted.
    """
    runs, contents = _runs(values, choices)
    runs_folder = out / "runs"
    if not runs_folder.is_dir():
        check_is_free(out, overwrite)
    runs_folder.mkdir(parents=True, exist_ok=True)
    for run in runs:
        if not resume and (overwrite or run.has_unseen_code):
            _discard(runs_folder / run.name)
    unfinished = [run for run in runs if not _is_finished(runs_folder / run.name)]
    tell(f"{len(runs)} runs, of which {len(runs) - len(unfinished)} are already finished.")

    def outcomes() -> Outcomes:
        if place.serial or not unfinished:
            return _outcomes_in_turn(unfinished, contents)
        return outcomes_on_cluster(unfinished, contents, place.scheduler, place.workers)

    without_results: dict[str, NoResults] = {}
    try:
        with contextlib.closing(outcomes()) as ended_runs:  # an interrupt must end the cluster too
            for count, (run, outcome) in enumerate(ended_runs, start=1):
                line = f"{count} of {len(unfinished)}: {clipped(run.choices)}"
                if isinstance(outcome, NoResults):
                    without_results[run.name] = outcome
                    line += " failed"
                else:
                    _unpack(outcome, runs_folder, run.name)
                tell(line)
    finally:
        swept = _collected(runs, runs_folder, without_results)
        _replace_table(swept.table, out)
    return swept


def _replace_table(table: pd.DataFrame, out: Path) -> None:
    """Write sweep.csv, and remove any means over seeds that were made from an earlier one."""
    for name in (SEEDS_TABLE_FILE, *SEEDS_FIGURE_FILES):
        with writing(out / name, "run the sweep again"):
            (out / name).unlink(missing_ok=True)
    write_table(table, out / TABLE_FILE)


def _runs(values: Settings, choices: Choices) -> tuple[list[Run], Contents]:
    """The runs of a sweep, and the contents of their input files. Equal runs count once."""
    if math.prod(map(len, choices.values())) > MAX_RUNS:
        raise InputError(f"The sweep is past the limit of {MAX_RUNS:,} runs. Split it.")
    digest_of_path: dict[Path, str] = {}
    digest_of_id: dict[int, str] = {}
    contents: dict[str, bytes] = {}
    run_by_name: dict[str, Run] = {}
    for chosen, names in combinations_of(choices):
        settings = with_chosen(values, chosen)
        settings.pop("sweep", None)
        files = files_in(settings)
        paths = {path for paths_of_setting in files.values() for path in paths_of_setting}
        for path in paths - set(digest_of_path):
            content = read_bytes(path, MAX_INPUT_FILE_MB)
            digest = hashlib.sha256(content).hexdigest()
            digest_of_path[path] = digest
            contents[digest] = content
        plain_settings = _without_objects(settings, names, digest_of_id)
        name = _name_of_run(plain_settings, files, digest_of_path)
        digest_of_file = {str(path): digest_of_path[path] for path in paths}
        run_by_name[name] = Run(names, settings, digest_of_file, name, _has_unseen_code(settings))
    return list(run_by_name.values()), contents


def _without_objects(
    settings: Settings, names: Mapping[str, Any], digest_of_id: dict[int, str]
) -> Settings:
    """The settings, with a name in place of a user's code, and a digest for a net or a table.

    `names` are those of the run's choices. `digest_of_id` keeps the digests from run to run.
    """

    def stand_for(setting: str, value: Any) -> object:
        if isinstance(value, list):
            return [stand_for(setting, item) for item in value]
        if isinstance(value, str):
            return value
        if is_code(value):
            return {"code": names.get(setting) or name_of(value)}
        if id(value) not in digest_of_id:
            digest_of_id[id(value)] = digest_of_object(value)
        return {"content": digest_of_id[id(value)]}

    objects = objects_in(settings)
    return {**settings, **{name: stand_for(name, value) for name, value in objects.items()}}


def _has_unseen_code(settings: Settings) -> bool:
    """Whether a run has a function, a class, a MODULE:NAME, or the controllers of a net object."""
    for setting in CODE_SETTINGS:
        value = settings.get(setting)
        names_a_module = isinstance(value, str) and ":" in value and ".py:" not in value
        if names_a_module or is_code(value):
            return True
    return bool(settings.get("run_control")) and "grid" in objects_in(settings)


def _name_of_run(
    settings: Settings, files: Mapping[str, list[Path]], digest_of_path: Mapping[Path, str]
) -> str:
    """A hash of a run's settings, in which each file counts by its content and not by its path."""
    identity = with_files(settings, lambda _setting, path: digest_of_path[path])
    for setting, paths in files.items():
        # A file of a user's code is followed by its siblings: the files beside it that it imports.
        siblings = paths[1:]
        if setting in CODE_SETTINGS and siblings:
            identity[f"siblings of {setting}"] = [digest_of_path[path] for path in siblings]
    text = json.dumps(identity, sort_keys=True, default=_as_json)
    return hashlib.sha256(text.encode()).hexdigest()[:_NAME_LENGTH]


def _as_json(value: object) -> object:
    """What stands in JSON for a value such as a date. An array is given whole, unlike its text."""
    return value.tolist() if hasattr(value, "tolist") else str(value)


def _discard(path: Path) -> None:
    """Remove a run's folder, if there is one, so that its results cannot pass for new ones."""
    if path.exists():
        with writing(path, "run the sweep again"):
            shutil.rmtree(path)


def _is_finished(path: Path) -> bool:
    """Whether this is the folder of a complete run, whose results can be kept."""
    try:
        folder = ResultFolder(path)
        return bool(folder.summary["complete"] and not folder.has_wrong_profiles)
    except InputError:  # it is no result folder
        return False


def _outcomes_in_turn(runs: list[Run], contents: Contents) -> Outcomes:
    """Carry out the runs one after another in this process, and give each with its outcome."""
    for run in runs:
        try:
            outcome = perform(run, contents)
        except Exception as error:  # a failed run costs only that run
            outcome = as_outcome(error)
        yield run, outcome


def _unpack(zipped_results: bytes, runs_folder: Path, name: str) -> None:
    """Unpack a run's results. The folder gets its name only when it is whole."""
    draft = runs_folder / f"{name}.part"
    with writing(draft, "run the sweep again"):
        zipfile.ZipFile(io.BytesIO(zipped_results)).extractall(draft)
    final = runs_folder / name
    _discard(final)
    draft.rename(final)


def column_of(setting: str) -> str:
    """The column of a varied setting in sweep.csv.

    The setting `rounds` is renamed, since the column `rounds` has the run's total. That setting is
    for each *reading*, which is the meters' values from one power flow.
    """
    return "rounds_per_reading" if setting == "rounds" else setting


def _as_cell(choice: object) -> str | int | float | None:
    """A setting's value for a cell of sweep.csv: as JSON, unless it is a text or a number."""
    if isinstance(choice, str | int | float | None):
        return choice
    return json.dumps(choice, default=_as_json)


def _collected(
    runs: list[Run], runs_folder: Path, without_results: Mapping[str, NoResults]
) -> Swept:
    """The sweep as its folders have it. A run's row has its choices, its ending and its totals."""
    rows = []
    warning_counts: Counter[str] = Counter()
    for run in runs:
        row: dict[str, object] = {
            column_of(setting): _as_cell(choice) for setting, choice in run.choices.items()
        }
        path = runs_folder / run.name
        if run.name in without_results:
            row |= {"status": "failed", "error": without_results[run.name].reason}
        elif not path.exists():
            row |= {"status": "not run", "error": None}
        else:
            folder = ResultFolder(path)
            row |= _results_in(folder)
            warning_counts.update(folder.summary.get("warnings", []))
        rows.append(row)
    refused_count = sum(outcome.is_bad_input for outcome in without_results.values())
    return Swept(pd.DataFrame(rows), warning_counts, refused_count)


def _results_in(folder: ResultFolder) -> dict[str, object]:
    """The cells of sweep.csv that come from a run's folder."""
    summary = folder.summary
    totals = {
        name: np.nan if value is None else value
        for name, value in summary["totals"].items()
        if name != "statuses"
    }
    return {
        "status": folder.ending,
        **totals,
        "stored_mwh": total_stored_mwh(folder, folder.steps.index),
        "caveats": ", ".join(caveats_of(folder.steps)),
        "run_time_s": summary["run_time_s"],
        "folder": f"runs/{folder.path.name}",
        "error": summary["failure"],
    }
