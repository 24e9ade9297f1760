"""Where the dispatch simulator's records go: the result folder, warnings and the progress bar.

The grid may run several power flows within one interval. A coupling notes a `Record` of each such
*state*, and the interval's record is their mean over time.

A study claims its folder, reports statuses and concludes the summary by itself. In a user's own
world, the `Logbook` does those things too. A *study* is a run whose world this package builds. To
*claim* a folder is to keep other runs from writing to it. A *device* is a unit that another
simulator runs, such as a battery.
"""

import contextlib
import itertools
import sys
from collections import Counter
from collections.abc import Callable
from pathlib import Path
from typing import Any

from ..inputs.grids.power_system import PowerSystem
from ..model.arrays import Floats
from ..model.errors import clipped, listing, warn
from ..model.wording import as_typed
from ..results.averaging import mean_of
from ..results.folders import check_is_free, in_use
from ..results.reader import conclude
from ..results.record import OFF_PLAN, Record, status_in_brief
from ..results.writer import FolderWriter
from .progress import Progress

DETAIL_WIDTH = 200
"""The most characters of an interval's `detail` that a warning quotes. The rest is cut off."""
REMEDY_FOR_USED_FOLDER = "Choose another out, or pass overwrite=True"
# These are no trouble. `transient` marks a stepped dispatch that is on its way to the optimum.
_STATUSES_WITHOUT_WARNING = ("settled", "transient")

Summary = dict[str, Any]
"""Entries for a result folder's summary.json."""
EnergyCorrection = Callable[[Floats, Floats], Floats]
"""Takes units' planned `energy_mwh` and `p_mw`, and corrects the energy by devices' reports."""


def _mean_record(
    states: list[Record], durations: list[int], as_measured: EnergyCorrection
) -> Record:
    """The mean of an interval's states over time, with the energy that devices have reported."""
    mean = mean_of(states, durations)
    if mean.energy_mwh is not None and mean.p_mw is not None:
        mean.energy_mwh = as_measured(mean.energy_mwh, mean.p_mw)
    return mean


def _without_elements(status: str) -> str:
    """A status without the elements that it names: `overloaded` for `overloaded line:3`."""
    return " ".join(word for word in status.split() if ":" not in word)


class Logbook:
    """Collects the grid's states, makes each interval's record of them, and writes and warns."""

    def __init__(self, is_study: bool) -> None:
        self._is_study = is_study
        self._writer: FolderWriter | None = None
        self._folder_claim = contextlib.ExitStack()
        self._states: dict[int, Record] = {}
        """The states of the open interval, by the time from which each holds."""
        self._status_counts: Counter[str] = Counter()
        """The number of closed intervals with each status, whichever elements it names."""
        self._has_left_voltage_band = False
        self._has_warned_of_solver = False
        self.progress: Progress | None = None
        self.latest = Record({})
        """The state that was noted last. It is empty before the first."""
        self.warnings: list[str] = []
        """The text of each warning so far, for the summary."""

    @property
    def has_folder(self) -> bool:
        """Whether a result folder is open for writing."""
        return self._writer is not None

    def claim(self, out: Path, overwrite: bool) -> None:
        """Keep other runs out of the folder until `close`, and check that it may be written."""
        if self._is_study:
            return
        self._folder_claim.enter_context(in_use(out))
        check_is_free(out, overwrite, REMEDY_FOR_USED_FOLDER)

    def open_folder(
        self, out: Path, system: PowerSystem, summary: Summary, first_interval: int
    ) -> None:
        """Write the records to this folder from now on."""
        self._out = out
        self._writer = FolderWriter(out, system, summary, first_interval)

    def note(self, time: int, record: Record) -> None:
        """Note the grid's state from this time on, in place of any other at this time."""
        self._states[time] = record
        self.latest = record

    def close_interval(self, end: int, as_measured: EnergyCorrection) -> Record | None:
        """Write the record of the interval that ends at this time, and warn of what it shows.

        Returns the record as the controller believes it, which under noise is not the one that is
        written. Returns None if no state has been noted since an interval was last closed.
        """
        if not self._states:
            return None
        states = list(self._states.values())
        times = [*self._states, end]
        durations = [later - earlier for earlier, later in itertools.pairwise(times)]
        self._states = {}

        record = _mean_record(states, durations, as_measured)
        if self._writer:
            self._writer.write(record)
        if self.progress:
            self.progress.advance()
        self._count_and_warn(record)

        if any(state.believed for state in states):
            believed_states = [state.believed or state for state in states]
            return _mean_record(believed_states, durations, as_measured)
        return record

    def _count_and_warn(self, record: Record) -> None:
        """Count the interval's status, and warn of each kind of trouble when it first shows."""
        step = record.step
        status = str(step["status"])
        plain_status = _without_elements(status)
        self._status_counts[plain_status] += 1

        if step.get("out_of_band") and not self._has_left_voltage_band:
            self._has_left_voltage_band = True
            if "out-of-band" not in status:  # otherwise the status itself tells of it
                self._warn_of_voltage_band(record)
        if step.get("solver_ending") and not self._has_warned_of_solver:
            self._has_warned_of_solver = True
            self._warn_of_solver(record)
        is_first_of_its_kind = self._status_counts[plain_status] == 1
        if is_first_of_its_kind and not self._is_study and status not in _STATUSES_WITHOUT_WARNING:
            self._warn_of_status(record)

    def _warn_of_voltage_band(self, record: Record) -> None:
        """Warn that voltages are outside limits that the dispatch was not asked to keep."""
        step = record.step
        buses = str(step["out_of_band"]).split()
        warn(
            f"At {step['time']}, the voltage is outside its limits at {listing(buses)}. The "
            f"grid has {step['min_vm_pu']:.4f} to {step['max_vm_pu']:.4f} p.u. The column "
            f"out_of_band tells of later such cases, and {as_typed('voltage_limits', True)} "
            "keeps the limits where a dispatch can."
        )

    def _warn_of_solver(self, record: Record) -> None:
        """Warn that a central solver, of the method or of the reference, ended inaccurately."""
        step = record.step
        warn(
            f"At {step['time']}, a central solve stopped short of its accuracy "
            f"({step['solver_ending']}). The column solver_ending tells of later such cases."
        )

    def _warn_of_status(self, record: Record) -> None:
        """Warn that the interval did not settle, and say why."""
        step = record.step
        status = str(step["status"])
        detail = clipped(str(step["detail"]), DETAIL_WIDTH).rstrip(".")
        text = f"The dispatch at {step['time']} is {status_in_brief(status)}: {detail}."
        if status == OFF_PLAN:
            text += " Its figures are the grid's."
        warn(f"{text} Only the status tells of later such cases.")

    def close(self) -> None:
        """End the run: print the statuses, finish the folder, and give up the claim on it."""
        if self._status_counts and not self._is_study:
            self._print_status_counts()
        if self.progress:
            self.progress.close()
        with self._folder_claim:
            self._finish_folder()

    def _print_status_counts(self) -> None:
        """Print how many intervals had each status.

        This is not given as a warning, since scripts filter warnings out.
        """
        total = self._status_counts.total()
        intervals = "1 interval" if total == 1 else f"{total} intervals"
        counts = [f"{count} {status}" for status, count in self._status_counts.most_common()]
        print(f"The dispatch ran {intervals}: {', '.join(counts)}.", file=sys.stderr)

    def _finish_folder(self) -> None:
        """Close the folder's tables, if any are open, and put the warnings in its summary."""
        writer = self._writer
        if writer is None:
            return
        self._writer = None
        writer.close()
        if not self._is_study:
            conclude(self._out, warnings=self.warnings)
        elif self.warnings:  # for a study in another process, which cannot see the warnings
            writer.note_warnings(self.warnings)
