"""What each command of `consensus-ed` does."""

import argparse
import io
import logging
import os
import re
import sys
import warnings
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from loguru import logger
from tqdm import tqdm

from .arguments import COMPARED, settings_in, varied_in
from .model.errors import DispatchWarning, InputError, StudyError
from .model.wording import naming
from .report.headlines import figure_text, headlines, overload_note, problems
from .report.page import write_comparison_figure, write_report
from .results.cells import write_table
from .results.folders import given_or_new, in_use
from .results.reader import Folder
from .settings import Scenario
from .study.compare import comparison, entries_of
from .study.resuming import check_is_free_for_runs, settings_to_resume
from .study.run import INTERRUPTED, run_scenario
from .study.scenario import merged, scenario_of
from .study.sweep import column_of, run_sweep

SETTLED, FAILED, BAD_INPUT, UNSETTLED = 0, 1, 2, 3


def _tell(text: str) -> None:
    tqdm.write(text, file=sys.stderr)


def _show_warning(message: Any, category: type[Warning], *_: Any) -> None:
    if category is DispatchWarning:
        _tell(f"Warning: {message}")


def _status(endings: Iterable[str]) -> int:
    found = set(endings)
    return FAILED if "failed" in found else SETTLED if found == {"settled"} else UNSETTLED


def _run_and_report(
    scenario: Scenario, out: Path, arguments: argparse.Namespace, subfolder: str = ""
) -> Folder:
    """An interruption names `out`, since that is what a resume must be given."""
    path = out / subfolder
    folder = run_scenario(scenario, path, arguments.overwrite, arguments.resume, progress=True)
    if folder.summary.get("failure", "").startswith(INTERRUPTED):
        raise KeyboardInterrupt(f"{folder.summary['failure']} The results so far are in {out}.")
    write_report(folder)
    return folder


def _run(arguments: argparse.Namespace, out: Path) -> int:
    values = merged(arguments.scenario, settings_in(arguments))
    if arguments.resume and not values:
        with in_use(out):  # a run that is still going has not broken off
            values = settings_to_resume(out)
    folder = _run_and_report(scenario_of(values), out, arguments)
    lines = headlines(folder) | {"Report": str(out / "report.html")}
    for name, value in lines.items():
        print(f"{name:<{max(map(len, lines))}}  {value}")
    for text in filter(None, [overload_note(folder), *problems(folder, 5)]):
        _tell(text)
    return _status([folder.ending])


def _compare(arguments: argparse.Namespace, out: Path) -> int:
    values = merged(arguments.scenario, settings_in(arguments))
    if not (arguments.overwrite or arguments.resume):
        check_is_free_for_runs(out, filter(Path.is_dir, out.iterdir()))
    named = [name for text in arguments.methods or [] for name in text.split(",")]
    values["reference"] = "none"  # the methods are each other's reference, and are timed alone
    if not 0 < arguments.accuracy < 1:
        raise InputError(f"--accuracy is {arguments.accuracy}. Give a share between 0 and 1.")
    entries = entries_of(values, named or list(COMPARED), varied_in(arguments))
    for own in entries.values() if named else ():
        scenario_of(own)
    runs: dict[str, Folder] = {}
    for label, own in entries.items():
        _tell(f"Running {label}")
        try:
            subfolder = re.sub(r"[^\w-]+", "_", label)
            runs[label] = _run_and_report(scenario_of(own), out, arguments, subfolder)
        except InputError as error:
            if named or not runs:
                raise
            _tell(f"{label} is left out. {error}")
        else:
            for text in problems(runs[label], 2):
                _tell(f"{label}: {text}")
    table = comparison(runs, arguments.accuracy)
    write_table(table, out / "comparison.csv")
    formats = {"cost": lambda cost: figure_text(cost, 8), "gap_percent": "{:.4f}".format}
    print(
        table.drop(columns="intervals_compared").to_string(
            index=False, na_rep="–", formatters=formats, float_format="{:.4g}".format
        )
    )
    planned = next(iter(runs.values())).summary["intervals_planned"]
    print(
        f"Cost, gap and losses are over the {table.intervals_compared[0]} of {planned} intervals "
        "that all methods settled."
    )
    print(
        f"The last three columns are until the first interval's cost and balance stay within "
        f"{arguments.accuracy:g} of the cheapest settled one's."
    )
    saved = [out / "comparison.csv", out / "comparison.svg"]
    if not write_comparison_figure(runs, saved[1]):
        saved.pop().unlink(missing_ok=True)
    print(f"Saved as {' and '.join(map(str, saved))}")
    return _status(folder.ending for folder in runs.values())


def _sweep(arguments: argparse.Namespace, out: Path) -> int:
    given = Scenario.check(settings_in(arguments))
    values = merged(arguments.scenario, given)
    overridden = {*given, *(f"parameters.{name}" for name in given.get("parameters", ()))}
    sweep = {
        name: choices for name, choices in values.get("sweep", {}).items() if name not in overridden
    } | varied_in(arguments)
    if not sweep:
        raise InputError(
            "The sweep varies nothing. Say --vary seed=1,2,3, or give the scenario a [sweep] table."
        )
    table = run_sweep(
        values, sweep, out, _tell, arguments.serial, arguments.scheduler, arguments.workers
    )
    shown = [
        name
        for name in (*map(column_of, sweep), "status", "cost", "gap_percent", "rounds")
        if name in table
    ]
    print(table[shown].to_string(index=False, na_rep="–", max_rows=60))
    for error in table.error[table.status == "failed"].unique()[:5]:
        _tell(f"Failed: {error}")
    print(f"Saved as {out / 'sweep.csv'}")
    return _status(table.status)


def _command(arguments: argparse.Namespace) -> int:
    if (name := arguments.command) == "report":
        print(write_report(Folder(arguments.folder), arguments.figures, arguments.format))
        return SETTLED
    if getattr(arguments, "resume", False) and not arguments.out:
        raise InputError("--resume needs the folder to go on with. Give --out DIR.")
    stem = arguments.scenario.stem if arguments.scenario else name
    with given_or_new(arguments.out, stem) as out:
        if name == "run":
            return _run(arguments, out)
        with in_use(out):
            return (_compare if name == "compare" else _sweep)(arguments, out)


def execute(arguments: argparse.Namespace) -> int:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="replace")  # a console's code page may lack a name's letters
    logger.remove()
    logging.getLogger("pandapower").setLevel(logging.ERROR)
    with warnings.catch_warnings(), naming(flags=True):
        warnings.showwarning = _show_warning  # type: ignore[assignment]
        try:
            return _command(arguments)
        except StudyError as error:
            _tell(f"Error: {error}")
        except InputError as error:
            _tell(f"Error: {error}")
            return BAD_INPUT
        except KeyboardInterrupt as interruption:
            _tell(str(interruption) or f"{INTERRUPTED}.")
        except Exception as error:
            if os.environ.get("CONSENSUS_ED_DEBUG"):
                raise
            _tell(f"Error: {type(error).__name__}: {error}. Set CONSENSUS_ED_DEBUG=1 to see where.")
    return FAILED
