"""What the commands and their functions in Python share: one run with its report, and its manner.

A *study* is a run for which this package builds the mosaik world, from a grid and a load profile.
Its *scenario* is the whole set of its settings.
"""

import sys
from pathlib import Path
from typing import NamedTuple

from tqdm import tqdm

from .report.page import write_report
from .results.reader import ResultFolder
from .settings import Scenario
from .study.run import INTERRUPTED, run_scenario


def tell(text: str) -> None:
    """Write a line to standard error, without breaking a progress bar there."""
    tqdm.write(text, file=sys.stderr)


class Manner(NamedTuple):
    """What runs do with earlier results in their folder, and whether they show their progress."""

    overwrite: bool
    resume: bool
    progress: bool

    def tell(self, text: str) -> None:
        """Show a line on the progress, if that is wanted."""
        if self.progress:
            tell(text)


def run_and_report(
    scenario: Scenario, out: Path, manner: Manner, subfolder: str = ""
) -> ResultFolder:
    """Run one study in `out` or a subfolder of it, and write its report, even if it failed."""
    path = out / subfolder
    folder = run_scenario(scenario, path, manner.overwrite, manner.resume, manner.progress)
    failure = folder.summary.get("failure", "")
    if failure.startswith(INTERRUPTED):
        # This names `out` and not the subfolder, since a run that resumes must be given `out`.
        raise KeyboardInterrupt(f"{failure} The results so far are in {out}.")
    write_report(folder)
    return folder
