"""Carries out the commands of `consensus-ed`: `run`, `compare`, `sweep` and `report`.

`cli.py` calls `execute` with the arguments that `arguments.py` has parsed. Results are printed to
standard output. Progress, warnings and errors go to standard error.

A *study* is a run for which this package builds the mosaik world, from a grid and a load profile.
An *interval* is the time for which one dispatch holds. It has *settled* if the agents agreed, and
the grid balanced at their setpoints. The *reference* is a central solve of the same interval, and
the *gap* is the cost above the reference's.
"""

import argparse
import io
import logging
import os
import sys
import warnings
from collections.abc import Callable, Iterable
from pathlib import Path

import pandas as pd
from loguru import logger

from .arguments import settings_in, varied_in
from .comparing import Compared, compare
from .model.errors import DispatchWarning, InputError, StudyError
from .model.wording import naming
from .operation.outcome.status import breaks_a_limit
from .report.headlines import figure_text, headlines, overload_note, problems
from .report.page import write_report
from .results.folders import given_or_new, in_use
from .results.reader import ResultFolder
from .running import Manner, run_and_report, tell
from .study.resuming import settings_to_resume
from .study.run import INTERRUPTED
from .study.scenario import merged, scenario_of
from .study.seeds import STATISTICS
from .study.sweep import Place
from .sweeping import Sweep, sweep

# The exit statuses.
SETTLED = 0
FAILED = 1
BAD_INPUT = 2
UNSETTLED = 3

# How much the terminal shows. The result folder has the rest.
_MOST_PROBLEMS_OF_A_RUN = 5
_MOST_ROWS_OF_A_SWEEP = 60
# The columns of a comparison that are printed in a table of their own, below that of the results.
_EFFORT_OF_A_COMPARISON = (
    "unsettled",
    "worst_mismatch_mw",
    "rounds",
    "messages",
    "power_flows",
    "run_time_s",
    "bytes_sent",
    "max_message_bytes",
    "max_settling_time_s",
    "rounds_to_accuracy",
    "bytes_sent_to_accuracy",
    "algorithm_bytes_to_accuracy",
)
_NOT_PRINTED_OF_A_COMPARISON = ("intervals_compared", "gap_to", "folder")
# These columns of a comparison are printed even if they are blank or 0 for every run.
_ALWAYS_PRINTED_OF_A_COMPARISON = ("method", "cost", "gap_percent", "losses_mwh")


def execute(arguments: argparse.Namespace) -> int:
    """Carry out a command, tell of any error in one line, and return the exit status."""
    _prepare_terminal()
    with warnings.catch_warnings(), naming(flags=True):
        warnings.showwarning = _show_warning  # type: ignore[assignment]
        try:
            return _carry_out(arguments)
        except StudyError as error:
            tell(f"Error: {error}")
        except InputError as error:
            tell(f"Error: {error}")
            return BAD_INPUT
        except KeyboardInterrupt as interruption:
            tell(str(interruption) or f"{INTERRUPTED}.")
        except Exception as error:
            if os.environ.get("CONSENSUS_ED_DEBUG"):
                raise
            tell(f"Error: {type(error).__name__}: {error}. Set CONSENSUS_ED_DEBUG=1 to see where.")
    return FAILED


def _prepare_terminal() -> None:
    """Let any name be printed, and silence the logs of mosaik and pandapower."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="replace")  # a console's code page may lack a name's letters
    logger.remove()
    logging.getLogger("pandapower").setLevel(logging.ERROR)


def _show_warning(message: Warning | str, category: type[Warning], *_: object) -> None:
    """Show the package's own warnings without a place in the code, and hide the libraries'."""
    if category is DispatchWarning:
        tell(f"Warning: {message}")


def _carry_out(arguments: argparse.Namespace) -> int:
    """Choose the result folder, hand over to the command's function, and return its exit status."""
    command = arguments.command
    if command == "report":
        page_path = write_report(
            ResultFolder(arguments.folder), arguments.figures, arguments.format
        )
        print(page_path)
        return SETTLED

    if arguments.resume and not arguments.out:
        raise InputError("--resume needs the folder to go on with. Give --out DIR.")
    stem = arguments.scenario.stem if arguments.scenario else command
    manner = Manner(arguments.overwrite, arguments.resume, progress=True)
    carry_out = {"run": _run, "compare": _compare, "sweep": _sweep}[command]
    with given_or_new(arguments.out, stem) as out:
        return carry_out(arguments, out, manner)


def _exit_status(endings: Iterable[str]) -> int:
    """Return the exit status for runs that each ended "settled", "unsettled" or "failed"."""
    distinct_endings = set(endings)
    if "failed" in distinct_endings:
        return FAILED
    if distinct_endings == {"settled"}:
        return SETTLED
    return UNSETTLED


def _run(arguments: argparse.Namespace, out: Path, manner: Manner) -> int:
    """Carry out the command `run`: run one study, and print its headline figures."""
    settings = merged(arguments.scenario, settings_in(arguments))
    if arguments.resume and not settings:
        with in_use(out):  # a run that is still going has not broken off
            settings = settings_to_resume(out)
    folder = run_and_report(scenario_of(settings), out, manner)

    lines = headlines(folder) | {"Report": str(out / "report.html")}
    label_width = max(len(label) for label in lines)
    for label, value in lines.items():
        print(f"{label:<{label_width}}  {value}")
    problem_texts = problems(folder, _MOST_PROBLEMS_OF_A_RUN)
    if note := overload_note(folder):
        tell(note)
    for text in problem_texts:
        tell(text)
    return _exit_status([folder.ending])


def _compare(arguments: argparse.Namespace, out: Path, manner: Manner) -> int:
    """Carry out the command `compare`: run one study with several methods, side by side."""
    settings = merged(arguments.scenario, settings_in(arguments))
    methods = [name for text in arguments.methods or [] for name in text.split(",")]
    choices = {"method": methods} | varied_in(arguments)
    compared = compare(settings, choices, arguments.accuracy, out, manner)
    _print_results(compared)
    _print_effort(compared.comparison.table, arguments.accuracy)
    _print_saved(compared.files)
    compared.raise_if_broken_off()
    return _exit_status(_ending_in_comparison(folder) for folder in compared.runs.values())


def _ending_in_comparison(folder: ResultFolder) -> str:
    """How a run ended. The limits that break without dispatch are a finding, and no failure."""
    is_baseline = folder.summary["settings"]["method"] == "none"
    if is_baseline and folder.ending == "unsettled":
        only_breaks_limits = folder.unsettled().status.map(breaks_a_limit).all()
        return "settled" if only_breaks_limits else "unsettled"
    return folder.ending


def _print_table(table: pd.DataFrame, most_rows: int | None = None) -> None:
    """Print a table with a dash for a blank, and with more digits for costs than for the rest."""
    formatters: dict[str, Callable[[float], str]] = {}
    for name in table.select_dtypes(float):
        if name.startswith("cost"):
            formatters[name] = lambda cost: figure_text(cost, 8)
        elif name.startswith("gap_percent"):
            formatters[name] = "{:.4f}".format
        else:
            formatters[name] = figure_text
    print(table.to_string(index=False, na_rep="–", formatters=formatters, max_rows=most_rows))


def _print_saved(files: Iterable[Path]) -> None:
    *others, last = map(str, files)
    print(f"Saved as {', '.join(others)} and {last}" if others else f"Saved as {last}")


def _print_results(compared: Compared) -> None:
    """Print what the runs of a comparison came to, without the columns that have nothing to say."""
    table = compared.comparison.table
    results = table.drop(columns=[*_EFFORT_OF_A_COMPARISON, *_NOT_PRINTED_OF_A_COMPARISON])
    has_content = results.fillna(0).astype(bool).any()
    _print_table(
        results.loc[:, has_content | results.columns.isin(_ALWAYS_PRINTED_OF_A_COMPARISON)]
    )

    planned_count = max(run.summary["intervals_planned"] for run in compared.runs.values())
    which = "in which all methods came to rest"
    if compared.comparison.all_settled:
        which = "that all methods settled"
    note = f"These are over the {table.intervals_compared[0]} of {planned_count} intervals {which}."
    if yardstick := table.gap_to[0]:
        note += f" The gap is to {yardstick}."
    print(note)
    if table.caveats.any():
        print("A run with caveats counts with its cost, which may be too low because of them.")


def _print_effort(table: pd.DataFrame, accuracy: float) -> None:
    """Print what the runs of a comparison took."""
    print()
    _print_table(table[["method", *_EFFORT_OF_A_COMPARISON]])
    print(
        "The last three columns are until the first interval's cost and balance stay within "
        f"{accuracy:g} of the cheapest settled one's."
    )


def _sweep(arguments: argparse.Namespace, out: Path, manner: Manner) -> int:
    """Carry out the command `sweep`: run a study for each combination of some settings' values."""
    place = Place(arguments.serial, arguments.scheduler, arguments.workers)
    options = settings_in(arguments)
    swept = sweep(arguments.scenario, options, varied_in(arguments), out, place, manner)
    _print_sweep(swept)
    _print_saved(swept.files)
    return _exit_status(swept.table.status)


def _print_sweep(swept: Sweep) -> None:
    """Print the main figures of a sweep's runs, and of their means over any seeds."""
    table = swept.table.fillna({"caveats": ""})
    columns = [*swept.varied_columns, "status", "cost", "gap_percent", "rounds"]
    if table.caveats.any():
        columns += ["cost_of_all_intervals", "caveats"]
    _print_table(table[columns], _MOST_ROWS_OF_A_SWEEP)
    if swept.seeds is None:
        return
    columns = [name for name in swept.varied_columns if name != "seed"]
    columns += ["seeds", "seeds_unsettled", "seeds_failed"]
    columns += [f"{figure}_{each}" for figure in ("cost", "rounds") for each in STATISTICS]
    print()
    _print_table(swept.seeds[columns], _MOST_ROWS_OF_A_SWEEP)
