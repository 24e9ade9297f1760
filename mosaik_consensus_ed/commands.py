"""What each command of `consensus-ed` does."""

import argparse
import io
import logging
import os
import re
import sys
import warnings
from pathlib import Path
from typing import Any

from loguru import logger
from tqdm import tqdm

from .arguments import COMPARED, settings_in, varied_in
from .model.errors import DispatchWarning, InputError
from .report.headlines import figure_text, headlines, overload_note, problems
from .report.page import write_comparison_figure, write_report
from .results.cells import write_table
from .results.reader import Folder
from .results.writer import check_is_free
from .study.compare import comparison
from .study.run import INTERRUPTED, new_folder, run_scenario
from .study.scenario import Scenario, merged, scenario_of
from .study.sweep import run_sweep

SETTLED, FAILED, BAD_INPUT, UNSETTLED = 0, 1, 2, 3


def _tell(text: str) -> None:
    tqdm.write(text, file=sys.stderr)


def _show_warning(message: Any, category: type[Warning], *_: Any) -> None:
    if category is DispatchWarning:
        _tell(f"Warning: {message}")


def _status(folder: Folder) -> int:
    return (
        FAILED
        if not folder.summary["complete"]
        else SETTLED
        if folder.unsettled().empty
        else UNSETTLED
    )


def _out(arguments: argparse.Namespace) -> Path:
    if getattr(arguments, "resume", False) and not arguments.out:
        raise InputError("--resume needs the folder to go on with. Give --out DIR.")
    return arguments.out or new_folder(
        arguments.scenario.stem if arguments.scenario else arguments.command
    )


def _run_and_report(scenario: Scenario, out: Path, arguments: argparse.Namespace) -> Folder:
    folder = run_scenario(scenario, out, arguments.overwrite, arguments.resume, progress=True)
    if folder.summary.get("failure", "").startswith(INTERRUPTED):
        raise KeyboardInterrupt(f"{folder.summary['failure']} The results so far are in {out}.")
    write_report(folder)
    return folder


def _run(arguments: argparse.Namespace) -> int:
    out, values = _out(arguments), merged(arguments.scenario, settings_in(arguments))
    if arguments.resume and not values:
        values = Scenario.check(Folder(out).summary["settings"])
    folder = _run_and_report(scenario_of(values), out, arguments)
    lines = headlines(folder) | {"Report": str(out / "report.html")}
    for name, value in lines.items():
        print(f"{name:<{max(map(len, lines))}}  {value}")
    for text in filter(None, [overload_note(folder), *problems(folder, 5)]):
        _tell(text)
    return _status(folder)


def _compare(arguments: argparse.Namespace) -> int:
    out, values = _out(arguments), merged(arguments.scenario, settings_in(arguments))
    check_is_free(out, arguments.overwrite or arguments.resume)
    named = [name for text in arguments.methods or [] for name in text.split(",")]
    values["reference"] = "none"  # the methods are each other's reference, and are timed alone
    for method in named:
        scenario_of(values | {"method": method})
    runs: dict[str, Folder] = {}
    for method in dict.fromkeys(named or COMPARED):
        _tell(f"Running {method}")
        try:
            scenario = scenario_of(values | {"method": method})
            runs[method] = _run_and_report(
                scenario, out / re.sub(r"[^\w-]+", "_", method), arguments
            )
        except InputError as error:
            if named or not runs:
                raise
            _tell(f"{method} is left out. {error}")
        else:
            for text in problems(runs[method], 2):
                _tell(f"{method}: {text}")
    table = comparison(runs)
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
    saved = [out / "comparison.csv", out / "comparison.svg"]
    if not write_comparison_figure(runs, saved[1]):
        saved.pop().unlink(missing_ok=True)
    print(f"Saved as {' and '.join(map(str, saved))}")
    statuses = set(map(_status, runs.values()))
    return FAILED if FAILED in statuses else max(statuses)


def _sweep(arguments: argparse.Namespace) -> int:
    out, given = _out(arguments), Scenario.check(settings_in(arguments))
    values = merged(arguments.scenario, given)
    sweep = {
        name: choices for name, choices in values.get("sweep", {}).items() if name not in given
    } | varied_in(arguments)
    if not sweep:
        raise InputError(
            "The sweep varies nothing. Say --vary seed=1,2,3, or give the scenario a [sweep] table."
        )
    table = run_sweep(
        values, sweep, out, _tell, arguments.serial, arguments.scheduler, arguments.workers
    )
    shown = [name for name in (*sweep, "status", "cost", "gap_percent", "rounds") if name in table]
    print(table[shown].to_string(index=False, na_rep="–", max_rows=60))
    for error in table.error[table.status == "failed"].unique()[:5]:
        _tell(f"Failed: {error}")
    print(f"Saved as {out / 'sweep.csv'}")
    return (
        FAILED
        if (table.status == "failed").any()
        else SETTLED
        if (table.status == "settled").all()
        else UNSETTLED
    )


def _report(arguments: argparse.Namespace) -> int:
    print(write_report(Folder(arguments.folder), arguments.figures, arguments.format))
    return SETTLED


def execute(arguments: argparse.Namespace) -> int:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="replace")  # a console's code page may lack a name's letters
    logger.remove()
    logging.getLogger("pandapower").setLevel(logging.ERROR)
    with warnings.catch_warnings():
        warnings.showwarning = _show_warning  # type: ignore[assignment]
        try:
            return {"run": _run, "compare": _compare, "sweep": _sweep, "report": _report}[
                arguments.command
            ](arguments)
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
