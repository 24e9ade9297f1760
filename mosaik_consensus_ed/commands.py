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
import re
import sys
import warnings
from collections.abc import Iterable
from pathlib import Path

import pandas as pd
from loguru import logger
from tqdm import tqdm

from .arguments import COMPARED_BY_DEFAULT, settings_in, varied_in
from .model.errors import DispatchWarning, InputError, StudyError
from .model.wording import naming
from .report.headlines import figure_text, headlines, overload_note, problems
from .report.page import write_comparison_figure, write_report
from .results.cells import write_table
from .results.folders import given_or_new, in_use
from .results.reader import ResultFolder
from .setting_rules import UserValue
from .settings import Scenario
from .study.compare import comparison, entries_of
from .study.resuming import check_is_free_for_runs, settings_to_resume
from .study.run import INTERRUPTED, run_scenario
from .study.scenario import merged, scenario_of
from .study.sweep import column_of, run_sweep

# The exit statuses.
SETTLED = 0
FAILED = 1
BAD_INPUT = 2
UNSETTLED = 3

# How much the terminal shows. The result folder has the rest.
_MOST_PROBLEMS_OF_A_RUN = 5
_MOST_PROBLEMS_OF_A_COMPARED_RUN = 2
_MOST_ROWS_OF_A_SWEEP = 60
_MOST_ERRORS_OF_A_SWEEP = 5


def execute(arguments: argparse.Namespace) -> int:
    """Carry out a command, tell of any error in one line, and return the exit status."""
    _prepare_terminal()
    with warnings.catch_warnings(), naming(flags=True):
        warnings.showwarning = _show_warning  # type: ignore[assignment]
        try:
            return _carry_out(arguments)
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


def _prepare_terminal() -> None:
    """Let any name be printed, and silence the logs of mosaik and pandapower."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="replace")  # a console's code page may lack a name's letters
    logger.remove()
    logging.getLogger("pandapower").setLevel(logging.ERROR)


def _tell(text: str) -> None:
    """Write a line to standard error, without breaking a progress bar there."""
    tqdm.write(text, file=sys.stderr)


def _show_warning(message: Warning | str, category: type[Warning], *_: object) -> None:
    """Show the package's own warnings without a place in the code, and hide the libraries'."""
    if category is DispatchWarning:
        _tell(f"Warning: {message}")


def _carry_out(arguments: argparse.Namespace) -> int:
    """Choose the result folder, hand over to the command's function, and return its exit status."""
    command = arguments.command
    if command == "report":
        page_path = write_report(
            ResultFolder(arguments.folder), arguments.figures, arguments.format
        )
        print(page_path)
        return SETTLED

    if getattr(arguments, "resume", False) and not arguments.out:
        raise InputError("--resume needs the folder to go on with. Give --out DIR.")
    stem = arguments.scenario.stem if arguments.scenario else command
    with given_or_new(arguments.out, stem) as out:
        if command == "run":  # a single run locks its folder itself
            return _run(arguments, out)
        with in_use(out):
            if command == "compare":
                return _compare(arguments, out)
            return _sweep(arguments, out)


def _exit_status(endings: Iterable[str]) -> int:
    """Return the exit status for runs that each ended "settled", "unsettled" or "failed"."""
    distinct_endings = set(endings)
    if "failed" in distinct_endings:
        return FAILED
    if distinct_endings == {"settled"}:
        return SETTLED
    return UNSETTLED


def _run_and_report(
    scenario: Scenario, out: Path, arguments: argparse.Namespace, subfolder: str = ""
) -> ResultFolder:
    """Run one study in `out` or a subfolder of it, and write its report."""
    path = out / subfolder
    folder = run_scenario(scenario, path, arguments.overwrite, arguments.resume, progress=True)
    failure = folder.summary.get("failure", "")
    if failure.startswith(INTERRUPTED):
        # This names `out` and not the subfolder, since `--resume` must be given `out`.
        raise KeyboardInterrupt(f"{failure} The results so far are in {out}.")
    write_report(folder)
    return folder


def _run(arguments: argparse.Namespace, out: Path) -> int:
    """Carry out the command `run`: run one study, and print its headline figures."""
    settings = merged(arguments.scenario, settings_in(arguments))
    if arguments.resume and not settings:
        with in_use(out):  # a run that is still going has not broken off
            settings = settings_to_resume(out)
    folder = _run_and_report(scenario_of(settings), out, arguments)

    lines = headlines(folder) | {"Report": str(out / "report.html")}
    label_width = max(len(label) for label in lines)
    for label, value in lines.items():
        print(f"{label:<{label_width}}  {value}")
    problem_texts = problems(folder, _MOST_PROBLEMS_OF_A_RUN)
    if note := overload_note(folder):
        _tell(note)
    for text in problem_texts:
        _tell(text)
    return _exit_status([folder.ending])


def _compare(arguments: argparse.Namespace, out: Path) -> int:
    """Carry out the command `compare`: run one study with several methods, side by side."""
    settings = merged(arguments.scenario, settings_in(arguments))
    # The methods are compared with each other, and a reference solve would add to their run times.
    settings["reference"] = "none"
    if not (arguments.overwrite or arguments.resume):
        check_is_free_for_runs(out, filter(Path.is_dir, out.iterdir()))
    if not 0 < arguments.accuracy < 1:
        raise InputError(f"--accuracy is {arguments.accuracy}. Give a share between 0 and 1.")

    named_methods = [name for text in arguments.methods or [] for name in text.split(",")]
    methods = named_methods or list(COMPARED_BY_DEFAULT)
    settings_by_label = entries_of(settings, methods, varied_in(arguments))
    runs = _run_each(settings_by_label, out, arguments, must_run_all=bool(named_methods))

    table = comparison(runs, arguments.accuracy)
    table_path = out / "comparison.csv"
    write_table(table, table_path)
    first_run = next(iter(runs.values()))
    _print_comparison(table, first_run.summary["intervals_planned"], arguments.accuracy)

    figure_path = out / "comparison.svg"
    if write_comparison_figure(runs, figure_path):
        print(f"Saved as {table_path} and {figure_path}")
    else:
        figure_path.unlink(missing_ok=True)  # an earlier comparison may have left one
        print(f"Saved as {table_path}")
    return _exit_status(folder.ending for folder in runs.values())


def _run_each(
    settings_by_label: dict[str, dict[str, UserValue]],
    out: Path,
    arguments: argparse.Namespace,
    must_run_all: bool,
) -> dict[str, ResultFolder]:
    """Make the runs of a comparison, each in a subfolder, and return their folders by label.

    Unless `must_run_all`, a method that cannot take the study is left out. An error in the very
    first run is always raised.
    """
    if must_run_all:
        for settings in settings_by_label.values():
            scenario_of(settings)  # refuses bad settings before any run has taken time

    runs: dict[str, ResultFolder] = {}
    for label, settings in settings_by_label.items():
        _tell(f"Running {label}")
        subfolder = re.sub(r"[^\w-]+", "_", label)
        try:
            runs[label] = _run_and_report(scenario_of(settings), out, arguments, subfolder)
        except InputError as error:
            if must_run_all or not runs:
                raise
            _tell(f"{label} is left out. {error}")
        else:
            for text in problems(runs[label], _MOST_PROBLEMS_OF_A_COMPARED_RUN):
                _tell(f"{label}: {text}")
    return runs


def _print_comparison(table: pd.DataFrame, intervals_planned: int, accuracy: float) -> None:
    """Print the table of a comparison, and two notes on what its columns cover."""
    formatters = {"cost": lambda cost: figure_text(cost, 8), "gap_percent": "{:.4f}".format}
    shown = table.drop(columns="intervals_compared")
    print(
        shown.to_string(
            index=False, na_rep="–", formatters=formatters, float_format="{:.4g}".format
        )
    )
    print(
        f"Cost, gap and losses are over the {table.intervals_compared[0]} of {intervals_planned} "
        "intervals that all methods settled."
    )
    print(
        "The last three columns are until the first interval's cost and balance stay within "
        f"{accuracy:g} of the cheapest settled one's."
    )


def _sweep(arguments: argparse.Namespace, out: Path) -> int:
    """Carry out the command `sweep`: run a study for each combination of some settings' values."""
    typed_settings = Scenario.check(settings_in(arguments))
    settings = merged(arguments.scenario, typed_settings)
    sweep = _not_overridden(settings.get("sweep", {}), typed_settings) | varied_in(arguments)
    if not sweep:
        raise InputError(
            "The sweep varies nothing. Say --vary seed=1,2,3, or give the scenario a [sweep] table."
        )
    table = run_sweep(
        settings, sweep, out, _tell, arguments.serial, arguments.scheduler, arguments.workers
    )

    varied_columns = [column_of(name) for name in sweep]
    wanted_columns = [*varied_columns, "status", "cost", "gap_percent", "rounds"]
    shown = table[[name for name in wanted_columns if name in table]]
    print(shown.to_string(index=False, na_rep="–", max_rows=_MOST_ROWS_OF_A_SWEEP))
    errors = table.error[table.status == "failed"].unique()
    for error in errors[:_MOST_ERRORS_OF_A_SWEEP]:
        _tell(f"Failed: {error}")
    print(f"Saved as {out / 'sweep.csv'}")
    return _exit_status(table.status)


def _not_overridden(
    file_sweep: dict[str, list], typed_settings: dict[str, UserValue]
) -> dict[str, list]:
    """Return a scenario file's sweep without the settings that the command line fixes."""
    typed_parameters = {f"parameters.{name}" for name in typed_settings.get("parameters", ())}
    overridden = typed_settings.keys() | typed_parameters
    return {name: choices for name, choices in file_sweep.items() if name not in overridden}
