"""Carries out a comparison of methods, for the command `compare` and for `run_comparison`.

Each run gets a result folder with its report, inside the comparison's folder. Beside these go the
table, `comparison.csv`, and the figure of accuracy against communication, `comparison.svg`.

A *study* is a run for which this package builds the mosaik world, from a grid and a load profile. A
run goes by its *label*: its method, with its values of any settings that are varied.
"""

from collections import defaultdict
from numbers import Real
from pathlib import Path
from typing import NamedTuple

from .arguments import COMPARED_BY_DEFAULT
from .model.errors import InputError, StudyError, clipped, listing, shown, warn
from .model.wording import as_typed
from .report.headlines import problems_in_brief
from .report.page import write_comparison_figure
from .results.cells import write_table
from .results.folders import in_use, writing
from .results.reader import ResultFolder
from .running import Manner, run_and_report
from .setting_rules import UserValue
from .settings import Options
from .study.choices import Choices
from .study.compare import Entries, entries_of, folder_names
from .study.compare_table import Comparison, comparison
from .study.input_files import Settings
from .study.resuming import check_is_free_for_runs
from .study.run import noting_warnings
from .study.scenario import scenario_of


class Compared(NamedTuple):
    """A comparison whose runs have all ended, and whose files are written."""

    comparison: Comparison
    runs: dict[str, ResultFolder]
    """By label."""
    files: list[Path]
    """The table, and then the figure if there is one."""

    def raise_if_broken_off(self) -> None:
        """Raise a `StudyError` for the first run that broke off, if any did."""
        for label, run in self.runs.items():
            if failure := run.summary.get("failure"):
                raise StudyError(
                    f"{clipped(label)}: {failure} The table so far is {self.files[0]}."
                )


def compare(
    settings: Settings,
    choices: Choices,
    accuracy: float,
    out: Path,
    manner: Manner,
) -> Compared:
    """Run a study with each method and each combination of the choices, and compare the runs.

    The methods are the choices for `method`. With none, those of the default ones are run that can
    take the study.
    """
    if not (isinstance(accuracy, Real) and 0 < accuracy < 1):
        raise InputError(
            f"{as_typed('accuracy')} is {shown(accuracy)}. Give a share between 0 and 1."
        )
    named_methods = [_checked(method) for method in choices.get("method", ())]
    choices = {**choices, "method": named_methods or list(COMPARED_BY_DEFAULT)}
    # The methods are compared with each other, and a reference solve would add to their run times.
    entries = entries_of({**settings, "reference": "none"}, choices)

    with in_use(out):
        if not (manner.overwrite or manner.resume):
            check_is_free_for_runs(out, filter(Path.is_dir, out.iterdir()))
        with noting_warnings([]):  # so a warning that several runs give is shown once
            runs = _run_each(entries, out, manner, must_run_all=bool(named_methods))
        result = comparison(runs, accuracy)
        files = _write_files(result, runs, out)
    for message in _problems_of(runs) + result.doubts:
        warn(message)
    return Compared(result, runs, files)


def _checked(method: UserValue) -> UserValue:
    """A method under its proper name. None stands for the default."""
    return Options.check({"method": method}).get("method", Options.method)


def _run_each(
    entries: Entries, out: Path, manner: Manner, must_run_all: bool
) -> dict[str, ResultFolder]:
    """Make the runs, each in a subfolder, and return their folders by label.

    Unless `must_run_all`, a method that cannot take the study is left out. An error in the very
    first run is always raised.
    """
    if must_run_all:
        for settings in entries.values():
            scenario_of(settings)  # refuses bad settings before any run has taken time

    runs: dict[str, ResultFolder] = {}
    for label, subfolder in folder_names(entries).items():
        manner.tell(f"Running {label}")
        try:
            runs[label] = run_and_report(scenario_of(entries[label]), out, manner, subfolder)
        except InputError as error:
            if must_run_all or not runs:
                raise
            warn(f"{label} is left out. {error}")
    return runs


def _write_files(result: Comparison, runs: dict[str, ResultFolder], out: Path) -> list[Path]:
    """Write the table, and the figure if any method has agents. Return their paths."""
    table_path = out / "comparison.csv"
    write_table(result.table, table_path)
    figure_path = out / "comparison.svg"
    with writing(figure_path, "run the comparison again"):
        if write_comparison_figure(runs, figure_path):
            return [table_path, figure_path]
        figure_path.unlink(missing_ok=True)  # an earlier comparison may have left one
    return [table_path]


def _problems_of(runs: dict[str, ResultFolder]) -> list[str]:
    """The messages on intervals that did not settle. Runs with the same problems share one."""
    labels_of_text = defaultdict(list)
    for label, run in runs.items():
        if text := problems_in_brief(run):
            labels_of_text[text].append(label)
    return [f"{listing(labels)}: {text}" for text, labels in labels_of_text.items()]
