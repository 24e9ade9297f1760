"""Runs a study with every combination of some settings' values, for `consensus-ed sweep`.

This module lists the runs, collects their result folders under `runs/`, and writes `sweep.csv`,
with a row for each. `sweep_worker.py` carries out one run, and `sweep_cluster.py` spreads them over
Dask.

A run's folder is named by a hash of its settings and of its input files' contents. So a sweep that
is started again finds the runs that it has finished, and does not repeat them.

A *study* is a run for which the package builds the mosaik world itself. A run's *choices* are its
values of the varied settings. Its *outcome* is its zipped result folder, or the reason why it has
none. A file's *digest* is the SHA-256 of its content.
"""

import hashlib
import io
import itertools
import json
import shutil
import zipfile
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from ..inputs.tables.text import read_bytes
from ..model.errors import InputError, clipped
from ..model.wording import as_typed
from ..results.cells import write_table
from ..results.folders import check_is_free, writing
from ..results.reader import ResultFolder
from ..settings import varied
from .input_files import CODE_SETTINGS, MAX_INPUT_FILE_MB, Settings, files_in, with_files
from .sweep_cluster import outcomes_on_cluster
from .sweep_worker import Contents, Outcome, Run, as_outcome, perform

MAX_RUNS = 100_000
"""The most runs that one sweep may have. A larger sweep is refused before any run starts."""
# A run's folder is named by this many of the first hexadecimal digits of its hash.
_NAME_LENGTH = 12

Sweep = Mapping[str, list]
"""The values to try for each setting that is varied."""


def run_sweep(
    values: Settings,
    sweep: Sweep,
    out: Path,
    tell: Callable[[str], None],
    serial: bool,
    scheduler: str | None,
    workers: int | None,
) -> pd.DataFrame:
    """Make the runs of a sweep that the folder `out` does not have yet, and return its table.

    `values` are the settings that all runs share, and `tell` shows a line to the user. With
    `serial`, the runs take turns in this process. Otherwise they go to the Dask `scheduler` at that
    address, or to so many local `workers`. sweep.csv is written even if the sweep is interrupted.
    """
    runs, contents = _runs(values, sweep)
    runs_folder = out / "runs"
    if out.exists() and not runs_folder.is_dir():
        check_is_free(out, overwrite=False, remedy=f"Choose another {as_typed('out')}")
    runs_folder.mkdir(parents=True, exist_ok=True)
    unfinished = [run for run in runs if not _is_finished(runs_folder / run.name)]
    tell(f"{len(runs)} runs, of which {len(runs) - len(unfinished)} are already finished.")

    def outcomes() -> Iterator[tuple[Run, Outcome]]:
        if serial or not unfinished:
            return _outcomes_in_turn(unfinished, contents)
        return outcomes_on_cluster(unfinished, contents, scheduler, workers, tell)

    error_of_run: dict[str, str] = {}
    try:
        for count, (run, outcome) in enumerate(outcomes(), start=1):
            line = f"{count} of {len(unfinished)}: {clipped(run.choices)}"
            if isinstance(outcome, str):
                error_of_run[run.name] = outcome
                line += " failed"
            else:
                _unpack(outcome, runs_folder, run.name)
            tell(line)
    finally:
        rows = [_table_row(run, runs_folder / run.name, error_of_run.get(run.name)) for run in runs]
        table = pd.DataFrame(rows)
        write_table(table, out / "sweep.csv")
    return table


def _combinations(sweep: Sweep) -> list[dict[str, Any]]:
    """Each way to choose one value for every varied setting, or an error if there are too many."""
    product = itertools.product(*sweep.values())
    combinations = list(itertools.islice(product, MAX_RUNS + 1))
    if len(combinations) > MAX_RUNS:
        raise InputError(f"The sweep is past the limit of {MAX_RUNS:,} runs. Split it.")
    return [dict(zip(sweep, combination, strict=True)) for combination in combinations]


def _runs(values: Settings, sweep: Sweep) -> tuple[list[Run], Contents]:
    """The runs of a sweep, and the contents of their input files. Equal runs count once."""
    digest_of_path: dict[Path, str] = {}
    contents: dict[str, bytes] = {}
    run_by_name: dict[str, Run] = {}
    for choices in _combinations(sweep):
        settings = dict(varied(values, choices))
        settings.pop("sweep", None)
        files = files_in(settings)
        paths = {path for paths_of_setting in files.values() for path in paths_of_setting}
        for path in paths - set(digest_of_path):
            content = read_bytes(path, MAX_INPUT_FILE_MB)
            digest = hashlib.sha256(content).hexdigest()
            digest_of_path[path] = digest
            contents[digest] = content
        name = _name_of_run(settings, files, digest_of_path)
        digest_of_file = {str(path): digest_of_path[path] for path in paths}
        run_by_name[name] = Run(choices, settings, digest_of_file, name)
    return list(run_by_name.values()), contents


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
    text = json.dumps(identity, sort_keys=True, default=str)
    return hashlib.sha256(text.encode()).hexdigest()[:_NAME_LENGTH]


def _is_finished(path: Path) -> bool:
    """Whether this is the folder of a complete run, whose results can be kept."""
    try:
        folder = ResultFolder(path)
        return bool(folder.summary["complete"] and not folder.has_wrong_profiles)
    except InputError:  # it is no result folder
        return False


def _outcomes_in_turn(runs: list[Run], contents: Contents) -> Iterator[tuple[Run, Outcome]]:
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
    shutil.rmtree(final, ignore_errors=True)
    draft.rename(final)


def column_of(setting: str) -> str:
    """The column of a varied setting in sweep.csv.

    The setting `rounds` is renamed, since the column `rounds` has the run's total. That setting is
    for each *reading*, which is the meters' values from one power flow.
    """
    return "rounds_per_reading" if setting == "rounds" else setting


def _as_cell(choice: object) -> str | int | float:
    """A setting's value for a cell of sweep.csv: as JSON, unless it is a text or a number."""
    if isinstance(choice, str | int | float):
        return choice
    return json.dumps(choice, default=str)


def _table_row(run: Run, path: Path, error: str | None) -> dict[str, object]:
    """A run's row in sweep.csv: its choices, how it ended, and the totals from its folder."""
    row: dict[str, object] = {
        column_of(setting): _as_cell(choice) for setting, choice in run.choices.items()
    }
    if error:
        return row | {"status": "failed", "error": error}
    if not path.exists():
        return row | {"status": "not run", "error": error}
    folder = ResultFolder(path)
    summary = folder.summary
    totals = {name: value for name, value in summary["totals"].items() if name != "statuses"}
    return row | {
        "status": folder.ending,
        **totals,
        "run_time_s": summary["run_time_s"],
        "folder": f"runs/{run.name}",
        "error": summary["failure"],
    }
