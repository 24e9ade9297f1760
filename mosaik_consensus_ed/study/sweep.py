"""A study over lists of settings. Inputs and results travel as bytes, so no files are shared."""

import contextlib
import hashlib
import io
import itertools
import json
import logging
import os
import shutil
import tempfile
import warnings
import zipfile
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd

from ..inputs.tables.text import read_bytes
from ..model.errors import InputError, clipped, import_extra
from ..model.wording import as_typed, names_flags, naming
from ..results.cells import write_table
from ..results.folders import check_is_free, writing
from ..results.reader import Folder, write_summary
from ..results.record import LOADS_FILE, NET_FILE
from ..settings import varied
from .run import INTERRUPTED, run_scenario
from .scenario import NAMED_CODE, files_in, scenario_of, with_files

MAX_RUNS = 100_000
CONNECT_TIMEOUT_S = 20
Outcome = bytes | str
"""A result folder as a zip file, or why there is none."""
Contents = Mapping[str, bytes]
"""The input files, by digest."""


@dataclass(frozen=True)
class Run:
    varied: dict[str, Any]
    values: dict[str, Any]
    files: dict[str, str]
    """By path: the digest of its content."""
    name: str
    """The same for the same settings and file contents."""
    names_flags: bool = field(default_factory=names_flags)
    """How its messages name a setting. A cluster's worker cannot tell who started the sweep."""


def _runs(values: Mapping[str, Any], sweep: Mapping[str, list]) -> tuple[list[Run], Contents]:
    combinations = list(itertools.islice(itertools.product(*sweep.values()), MAX_RUNS + 1))
    if len(combinations) > MAX_RUNS:
        raise InputError(f"The sweep is past the limit of {MAX_RUNS:,} runs. Split it.")
    digests: dict[Path, str] = {}
    runs, contents = {}, {}
    for combination in combinations:
        choices = dict(zip(sweep, combination, strict=True))
        settings = {n: value for n, value in varied(values, choices).items() if n != "sweep"}
        files = files_in(settings)
        paths = {path for own in files.values() for path in own}
        for path in paths - set(digests):
            data = read_bytes(path, 1000)
            digests[path] = hashlib.sha256(data).hexdigest()
            contents[digests[path]] = data
        by_content = with_files(settings, lambda _, path: digests[path])
        for setting, own in files.items():
            if setting in NAMED_CODE and own[1:]:
                by_content[f"siblings of {setting}"] = [digests[path] for path in own[1:]]
        name = hashlib.sha256(
            json.dumps(by_content, sort_keys=True, default=str).encode()
        ).hexdigest()[:12]
        runs[name] = Run(choices, settings, {str(path): digests[path] for path in paths}, name)
    return list(runs.values()), contents


def perform(run: Run, contents: Contents) -> Outcome:
    """Runs on a worker."""
    with (
        tempfile.TemporaryDirectory() as scratch,
        warnings.catch_warnings(record=True),
        naming(flags=run.names_flags),
    ):
        places = itertools.count(1)

        def written(setting: str, path: Path) -> Path:
            folder = Path(scratch, setting)
            folder = folder / str(next(places)) if (folder / path.name).exists() else folder
            folder.mkdir(parents=True, exist_ok=True)
            # A user's code takes along what lies in its folder, which may be its siblings.
            theirs = (
                Path(name) for name in run.files if name.endswith(".py") and setting in NAMED_CODE
            )
            for file in {path, *(file for file in theirs if file.is_relative_to(path.parent))}:
                if ".." not in (place := file.relative_to(path.parent)).parts:
                    (folder / place).parent.mkdir(parents=True, exist_ok=True)
                    (folder / place).write_bytes(contents[run.files[str(file)]])
            return folder / path.name

        values = with_files(run.values, written)
        try:
            folder = run_scenario(scenario_of(values), Path(scratch, "out"))
        except InputError as error:
            return str(error).replace(scratch + os.sep, "")
        if folder.summary["failure"].startswith(INTERRUPTED):
            raise KeyboardInterrupt
        folder.summary["settings"] |= {name: run.values[name] for name in files_in(run.values)}
        write_summary(folder.path, folder.summary)
        for name in (NET_FILE, LOADS_FILE):  # copies of the inputs, which each run would send back
            (folder.path / name).unlink(missing_ok=True)
        return Path(shutil.make_archive(str(folder.path), "zip", folder.path)).read_bytes()


def _in_turn(runs: list[Run], contents: Contents) -> Iterator[tuple[Run, Outcome]]:
    for run in runs:
        try:
            yield run, perform(run, contents)
        except Exception as error:  # a failed run costs only that run
            yield run, f"{type(error).__name__}: {error}"


def _on_dask(
    runs: list[Run],
    contents: Contents,
    scheduler: str | None,
    workers: int | None,
    tell: Callable[[str], None],
) -> Iterator[tuple[Run, Outcome]]:
    purpose = f"A sweep without {as_typed('serial', True)}"
    distributed = import_extra("distributed", "sweep", purpose)
    # Unlike os.cpu_count, this knows of affinity masks and containers' quotas.
    cores = import_extra("dask.system", "sweep", purpose).cpu_count()
    with contextlib.ExitStack() as stack:
        cluster = scheduler or stack.enter_context(
            distributed.LocalCluster(
                n_workers=min(workers or cores, len(runs)),
                threads_per_worker=1,
                host="127.0.0.1",
                dashboard_address=None,
                worker_dashboard_address="127.0.0.1:0",
                scheduler_kwargs={"dashboard_address": "127.0.0.1:0", "dashboard": False},
                memory_limit=0,
                silence_logs=logging.CRITICAL,
            )
        )
        try:
            client = stack.enter_context(distributed.Client(cluster, timeout=CONNECT_TIMEOUT_S))
        except (OSError, ValueError) as error:
            raise InputError(
                f"No Dask scheduler answers at {scheduler} ({error}). Check "
                f"{as_typed('scheduler')}."
            ) from None
        if not client.nthreads():
            tell(f"The scheduler at {scheduler} has no workers yet. The sweep waits for one.")
        # Each file is a task's result. Unlike scattered data, that outlives a lost worker.
        needed = {digest for run in runs for digest in run.files.values()}
        sent = {digest: client.submit(bytes, contents[digest], pure=False) for digest in needed}
        waiting = {}
        for run in runs:
            its_own = {digest: sent[digest] for digest in run.files.values()}
            waiting[client.submit(perform, run, its_own, pure=False)] = run
        for future in distributed.as_completed(waiting):
            run = waiting.pop(future)
            try:
                yield run, future.result()
            except Exception as error:  # also a run that keeps killing its workers
                yield run, f"{type(error).__name__}: {error}"


def _is_finished(folder: Path) -> bool:
    try:
        return bool((run := Folder(folder)).summary["complete"] and not run.has_wrong_profiles)
    except InputError:
        return False


def column_of(setting: str) -> str:
    """In sweep.csv, where `rounds` is a total."""
    return "rounds_per_reading" if setting == "rounds" else setting


def _row(run: Run, folder: Path, error: str | None) -> dict[str, Any]:
    row = {
        column_of(name): value
        if isinstance(value, str | int | float)
        else json.dumps(value, default=str)
        for name, value in run.varied.items()
    }
    if error or not folder.exists():
        return row | {"status": "failed" if error else "not run", "error": error}
    summary = (results := Folder(folder)).summary
    totals = {name: value for name, value in summary["totals"].items() if name != "statuses"}
    return row | {
        "status": results.ending,
        **totals,
        "run_time_s": summary["run_time_s"],
        "folder": f"runs/{run.name}",
        "error": summary["failure"],
    }


def run_sweep(
    values: Mapping[str, Any],
    sweep: Mapping[str, list],
    out: Path,
    tell: Callable[[str], None],
    serial: bool,
    scheduler: str | None,
    workers: int | None,
) -> pd.DataFrame:
    """Writes sweep.csv, also if it is interrupted. Runs that `out` already has are not repeated."""
    (runs, contents), errors = _runs(values, sweep), {}
    if out.exists() and not (out / "runs").is_dir():
        check_is_free(out, overwrite=False, remedy=f"Choose another {as_typed('out')}")
    (out / "runs").mkdir(parents=True, exist_ok=True)
    left = [run for run in runs if not _is_finished(out / "runs" / run.name)]
    tell(f"{len(runs)} runs, of which {len(runs) - len(left)} are already finished.")
    try:
        for done, (run, outcome) in enumerate(
            _in_turn(left, contents)
            if serial or not left
            else _on_dask(left, contents, scheduler, workers, tell),
            1,
        ):
            if isinstance(outcome, str):
                errors[run.name] = outcome
            else:
                draft, final = out / "runs" / f"{run.name}.part", out / "runs" / run.name
                with writing(draft, "run the sweep again"):
                    zipfile.ZipFile(io.BytesIO(outcome)).extractall(draft)
                shutil.rmtree(final, ignore_errors=True)
                draft.rename(final)
            tell(f"{done} of {len(left)}: {clipped(run.varied)}{' failed' * (run.name in errors)}")
    finally:
        table = pd.DataFrame(
            [_row(run, out / "runs" / run.name, errors.get(run.name)) for run in runs]
        )
        write_table(table, out / "sweep.csv")
    return table
