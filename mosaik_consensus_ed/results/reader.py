"""Opens a result folder, also one whose run was cut short, and keeps its `summary.json`.

`steps.csv` decides which intervals a folder has, since an interval's row there is written last.
Rows of a later interval in the other files are left out. The report, resuming, comparisons and
sweeps all read through `ResultFolder`. Users get `public.Results`, which wraps it.

An interval is *settled* if the dispatch came to rest, and the grid balanced within its limits. A
run is *stepped* if each interval has just one power flow, and its intervals are then called steps.
"""

import json
import os
from collections.abc import Iterator
from functools import cached_property
from itertools import pairwise
from pathlib import Path
from types import UnionType
from typing import Any

import pandas as pd

from ..model.errors import InputError, clipped
from ..model.wording import as_typed
from .files import TEXT_COLUMNS, changed, has_header, instant, read_chunks
from .folders import how_to_go_on, writing
from .record import FORMAT_VERSION, LIST_COLUMNS, OPTIONAL_TABLES, STEP_COLUMNS
from .totals import COUNT_COLUMNS, totals_of

Summary = dict[str, Any]
"""The content of `summary.json`, whose keys differ by release and by the kind of run.

`docs/reference/results.md` lists them.
"""
SUMMARY_FILE = "summary.json"
WRONG_PROFILES = "is from release 0.1.0, which gave some SimBench generators a load's profile."
"""The words that follow a folder's name in a message, if the folder `has_wrong_profiles`."""

_REQUIRED_IN_SUMMARY: dict[str, type | UnionType] = {
    "complete": bool,
    "settings": dict,
    "unit_names": dict,
    "intervals_planned": int | float,
}
# The number of characters of the offset from UTC, with which each time in the files ends.
_OFFSET_LENGTH = len("+01:00")


def write_summary(folder: Path, summary: Summary) -> None:
    """Write `summary.json` by way of a draft, so that a crash never leaves half of one."""
    path = folder / SUMMARY_FILE
    draft = folder / f"{SUMMARY_FILE}.tmp"
    remedy = how_to_go_on(summary["settings"], has_begun=path.exists())
    with writing(path, remedy):
        draft.write_text(json.dumps(summary, indent=2, default=str) + "\n", encoding="utf-8")
        draft.replace(path)


def _read_summary(folder: str | os.PathLike[str]) -> Summary:
    """Read a folder's `summary.json`, and refuse one that this release cannot work with."""
    path = Path(folder) / SUMMARY_FILE
    try:
        summary = json.loads(path.read_bytes())
        is_of_later_release = summary["format_version"] > FORMAT_VERSION
        float(summary["step_s"])  # it must be there, and be a number
    except (OSError, ValueError, KeyError, TypeError) as error:
        raise InputError(
            f"{folder} has no sound summary.json ({type(error).__name__}: {clipped(error)}), "
            f"so it is not a result folder. Give the {as_typed('out')} of a run."
        ) from None
    if is_of_later_release:
        raise InputError(f"{folder} was written by a later release. Upgrade mosaik-consensus-ed.")
    for name, kind in _REQUIRED_IN_SUMMARY.items():
        if not isinstance(summary.get(name), kind):
            raise changed(path, f"its {name} is missing or damaged")
    return summary


class ResultFolder:
    """An opened result folder: its summary, and its tables with their times as written text.

    The summary's totals are computed anew, so a run that was killed has them too.
    """

    def __init__(self, folder: str | os.PathLike[str]) -> None:
        self.path = Path(folder)
        self.summary = _read_summary(folder)
        self.hours = self._interval_hours()
        """The length of each interval in `steps`, in hours."""
        self.summary["totals"] = totals_of(self.steps, self.hours)
        if len(self.steps) < self.summary["intervals_planned"]:
            self.summary["complete"] = False

    def _interval_hours(self) -> pd.Series:
        """Return each interval's length. A run may end within its last, which is then shorter."""
        step_s = float(self.summary["step_s"])
        hours = pd.Series(step_s / 3600, self.steps.index)
        has_last_interval = 0 < len(self.steps) == self.summary["intervals_planned"]
        if has_last_interval:
            hours.iloc[-1] = self.summary.get("last_step_s", step_s) / 3600
        return hours

    @cached_property
    def steps(self) -> pd.DataFrame:
        """The table of steps.csv. A column that an earlier release did not write is blank."""
        path = self.path / "steps.csv"
        steps = pd.concat(read_chunks(path), ignore_index=True)
        instants = [instant(path, time) for time in steps.time]
        if any(later < earlier for earlier, later in pairwise(instants)):
            raise changed(path, "its rows are not in the order of time")
        for name in COUNT_COLUMNS:
            if steps[name].isna().any():
                raise changed(path, f"its column {name} has a blank")

        blank_columns = {name: None for name in STEP_COLUMNS if name not in steps}
        dtypes = {name: object if name in TEXT_COLUMNS else float for name in STEP_COLUMNS}
        steps = steps.assign(**blank_columns).astype(dtypes)
        return steps.astype(dict.fromkeys(COUNT_COLUMNS, int))

    @property
    def is_stepped(self) -> bool:
        """Whether the run had one power flow in each interval, and did not let each one settle."""
        return self.summary["settings"].get("coupling") == "stepped"

    @property
    def zone_name(self) -> str:
        """The run's time zone: the setting `timezone`, or else the offset of its first time."""
        if name := self.summary["settings"].get("timezone"):
            return name
        return self.steps.time.iloc[0][-_OFFSET_LENGTH:]

    @property
    def has_wrong_profiles(self) -> bool:
        """Whether release 0.1.0 ran this with SimBench's profiles, some of which it mixed up."""
        version = self.summary.get("versions", {}).get("mosaik-consensus-ed")
        return version == "0.1.0" and self.summary["settings"].get("profile") == "simbench"

    def units(self) -> pd.DataFrame:
        """Read units.csv, the one table that has no times."""
        return pd.concat(read_chunks(self.path / "units.csv"), ignore_index=True)

    def chunks(self, name: str) -> Iterator[pd.DataFrame]:
        """Read a table such as "dispatch" piece by piece, without any unfinished interval."""
        path = self.path / f"{name}.csv"
        finished_times = set(self.steps.time)
        for chunk in read_chunks(path, finished_times):
            is_finished = chunk.time.isin(self.steps.time)
            if finished_times:
                self._check_are_after_the_end(path, chunk.time[~is_finished])
            yield chunk[is_finished]

    def _check_are_after_the_end(self, path: Path, times: pd.Series) -> None:
        """Refuse times that steps.csv lacks, unless they follow its last, as after a crash."""
        for time in times.unique():
            if instant(path, time) <= instant(path, self.steps.time.iloc[-1]):
                raise changed(path, f"its time {time} is not written so in steps.csv")

    def table(self, name: str) -> pd.DataFrame:
        """Read a whole table such as "dispatch". An optional one that is missing has no rows."""
        if name in OPTIONAL_TABLES and not has_header(self.path / f"{name}.csv"):
            return pd.DataFrame(columns=["time", *LIST_COLUMNS.get(name, ())])
        return pd.concat(self.chunks(name), ignore_index=True)

    @property
    def ending(self) -> str:
        """How the run ended: "failed" if it broke off, and else "settled" or "unsettled"."""
        if not self.summary["complete"]:
            return "failed"
        return "settled" if self.unsettled().empty else "unsettled"

    def unsettled(self) -> pd.DataFrame:
        """Return the rows of `steps` that should have settled and did not.

        A stepped run takes many steps to settle. There, only the last step before each event and
        the run's last step must have settled, and no step may oscillate.
        """
        steps = self.steps
        is_unsettled = steps.status != "settled"
        if not self.is_stepped:
            return steps[is_unsettled]
        has_event = steps.time.isin(self.table("events").time)
        is_before_event_or_end = has_event.shift(-1, fill_value=True)
        is_judged = is_before_event_or_end | (steps.status == "oscillating")
        return steps[is_unsettled & is_judged]


def conclude(folder: Path, **summary_entries: object) -> ResultFolder:
    """Finish a folder's summary at the end of a run, and return the opened folder.

    The summary gets the totals and the given entries, such as `failure`. It is marked complete if
    every interval is there and nothing has failed.
    """
    opened = ResultFolder(folder)
    opened.summary |= summary_entries
    has_all_intervals = len(opened.steps) >= opened.summary["intervals_planned"]
    opened.summary["complete"] = has_all_intervals and not opened.summary.get("failure")
    write_summary(folder, opened.summary)
    return opened
