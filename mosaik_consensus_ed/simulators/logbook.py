"""Where the dispatch simulator's records go: the result folder, warnings and the progress bar."""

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
"""The characters of an interval's detail that a warning repeats."""


class Logbook:
    """Takes the states of the grid, and makes each interval's record of them."""

    def __init__(self, is_study: bool) -> None:
        self._is_study = is_study  # which warns and concludes by itself
        self._writer: FolderWriter | None = None
        self.progress: Progress | None = None
        self._claim = contextlib.ExitStack()
        self._states: dict[int, Record] = {}
        self._has_left_band = False
        self._has_told_ending = False
        self._statuses: Counter[str] = Counter()
        self.latest = Record({})
        self.warnings: list[str] = []

    @property
    def has_folder(self) -> bool:
        return self._writer is not None

    def open_folder(
        self, out: Path, system: PowerSystem, about: dict[str, Any], first: int
    ) -> None:
        self._out = out
        self._writer = FolderWriter(out, system, about, first)

    def claim(self, out: Path, overwrite: bool) -> None:
        """Until `close`. A study has claimed its folder itself."""
        if not self._is_study:
            self._claim.enter_context(in_use(out))
            check_is_free(out, overwrite, "Choose another out, or pass overwrite=True")

    def note(self, time: int, record: Record) -> None:
        """The grid's state from this time on, in place of any other at this time."""
        self._states[time] = self.latest = record

    def close_interval(
        self, end: int, as_measured: Callable[[Floats, Floats], Floats]
    ) -> Record | None:
        """Returns the controller's own record of it, unless it was closed before."""
        states = self._states
        self._states = {}
        if not states:
            return None
        durations = [later - time for time, later in itertools.pairwise([*states, end])]

        def mean(records: list[Record]) -> Record:
            found = mean_of(records, durations)
            if found.energy_mwh is not None and found.p_mw is not None:
                found.energy_mwh = as_measured(found.energy_mwh, found.p_mw)
            return found

        record = mean(list(states.values()))
        if self._writer:
            self._writer.write(record)
        if self.progress:
            self.progress.advance()
        self._warn(record)
        if any(state.believed for state in states.values()):
            return mean([state.believed or state for state in states.values()])
        return record

    def _warn(self, record: Record) -> None:
        status = str(record.step["status"])
        kind = " ".join(word for word in status.split() if ":" not in word)  # without the elements
        self._statuses[kind] += 1
        if (buses := record.step.get("out_of_band")) and not self._has_left_band:
            self._has_left_band = True
            self._warn_of_band(record, str(buses).split())
        if (ending := record.step.get("solver_ending")) and not self._has_told_ending:
            self._has_told_ending = True
            warn(
                f"At {record.step['time']}, a central solve stopped short of its accuracy "
                f"({ending}). The column solver_ending tells of later such cases."
            )
        if self._is_study or status in ("settled", "transient") or self._statuses[kind] > 1:
            return
        detail = clipped(str(record.step["detail"]), DETAIL_WIDTH).rstrip(".")
        text = f"The dispatch at {record.step['time']} is {status_in_brief(status)}: {detail}."
        if status == OFF_PLAN:
            text += " Its figures are the grid's."
        warn(f"{text} Only the status tells of later such cases.")

    def _warn_of_band(self, record: Record, buses: list[str]) -> None:
        step = record.step
        if "out-of-band" not in str(step["status"]):
            warn(
                f"At {step['time']}, the voltage is outside its limits at {listing(buses)}. The "
                f"grid has {step['min_vm_pu']:.4f} to {step['max_vm_pu']:.4f} p.u. The column "
                f"out_of_band tells of later such cases, and {as_typed('voltage_limits', True)} "
                "keeps the limits where a dispatch can."
            )

    def _count_statuses(self) -> None:
        """Printed, because many scripts filter warnings."""
        count = self._statuses.total()
        parts = (f"{number} {status}" for status, number in self._statuses.most_common())
        intervals = "1 interval" if count == 1 else f"{count} intervals"
        print(f"The dispatch ran {intervals}: {', '.join(parts)}.", file=sys.stderr)

    def close(self) -> None:
        if self._statuses and not self._is_study:
            self._count_statuses()
        if self.progress:
            self.progress.close()
        with self._claim:
            if self._writer:
                writer = self._writer
                self._writer = None
                writer.close()
                if not self._is_study:
                    conclude(self._out, warnings=self.warnings)
                elif self.warnings:  # for a study in another process, which has not heard them
                    writer.note_warnings(self.warnings)
