"""Opens a result folder, also one whose run was cut short."""

import json
import os
from collections.abc import Iterator
from functools import cached_property
from itertools import pairwise
from pathlib import Path
from typing import Any

import pandas as pd

from ..model.errors import InputError, clipped
from ..model.wording import as_typed
from .files import TEXT, changed, has_header, instant, read_chunks
from .folders import how_to_go_on, writing
from .record import FORMAT_VERSION, LIST_COLUMNS, OPTIONAL_TABLES, STEP_COLUMNS
from .totals import totals_of

WRONG_PROFILES = "is from release 0.1.0, which gave some SimBench generators a load's profile."
_COUNTS = ("rounds", "power_flows", "messages", "numbers_sent")
_SUMMARY_KINDS: dict[str, Any] = {
    "complete": bool,
    "settings": dict,
    "unit_names": dict,
    "intervals_planned": int | float,
}


def write_summary(folder: Path, summary: dict[str, Any]) -> None:
    draft = folder / "summary.json.tmp"
    has_begun = (folder / "summary.json").exists()
    with writing(folder / "summary.json", how_to_go_on(summary["settings"], has_begun)):
        draft.write_text(json.dumps(summary, indent=2, default=str) + "\n", encoding="utf-8")
        draft.replace(folder / "summary.json")


class Folder:
    """A result folder's tables, with times as they are written."""

    def __init__(self, folder: str | os.PathLike[str]) -> None:
        self.path = Path(folder)
        try:
            self.summary: dict[str, Any] = json.loads((self.path / "summary.json").read_bytes())
            newer, step_s = (
                self.summary["format_version"] > FORMAT_VERSION,
                float(self.summary["step_s"]),
            )
        except (OSError, ValueError, KeyError, TypeError) as error:
            raise InputError(
                f"{folder} has no sound summary.json ({type(error).__name__}: {clipped(error)}), "
                f"so it is not a result folder. Give the {as_typed('out')} of a run."
            ) from None
        if newer:
            raise InputError(
                f"{folder} was written by a later release. Upgrade mosaik-consensus-ed."
            )
        for name, kind in _SUMMARY_KINDS.items():
            if not isinstance(self.summary.get(name), kind):
                raise changed(self.path / "summary.json", f"its {name} is missing or damaged")
        self.hours = pd.Series(step_s / 3600, self.steps.index)
        """Of each interval. A run may end within its last."""
        if 0 < len(self.steps) == self.summary["intervals_planned"]:
            self.hours.iloc[-1] = self.summary.get("last_step_s", step_s) / 3600
        self.summary["totals"] = totals_of(self.steps, self.hours)
        if len(self.steps) < self.summary["intervals_planned"]:
            self.summary["complete"] = False

    @cached_property
    def steps(self) -> pd.DataFrame:
        path = self.path / "steps.csv"
        steps = pd.concat(read_chunks(path), ignore_index=True)
        instants = [instant(path, time) for time in steps.time]
        if any(later < earlier for earlier, later in pairwise(instants)):
            raise changed(path, "its rows are not in the order of time")
        if blank := [name for name in _COUNTS if steps[name].isna().any()]:
            raise changed(path, f"its column {blank[0]} has a blank")
        steps = steps.assign(**{name: None for name in STEP_COLUMNS if name not in steps})
        return steps.astype(
            {name: object if name in TEXT else float for name in STEP_COLUMNS}
        ).astype(dict.fromkeys(_COUNTS, int))

    @property
    def has_wrong_profiles(self) -> bool:
        version = self.summary.get("versions", {}).get("mosaik-consensus-ed")
        return version == "0.1.0" and self.summary["settings"].get("profile") == "simbench"

    def grid_map(self) -> dict[str, Any]:
        try:
            grid = json.loads((self.path / "grid.json").read_bytes())
            parts = {name: grid[name] for name in ("buses", "places", "branches")}
            return parts | {"bands": grid.get("bands", [])}
        except (OSError, ValueError, KeyError, TypeError) as error:
            raise changed(
                self.path / "grid.json", f"{type(error).__name__}: {clipped(error)}"
            ) from None

    def chunks(self, name: str) -> Iterator[pd.DataFrame]:
        """Without the rows of an interval that was not finished."""
        path, times = self.path / f"{name}.csv", set(self.steps.time)
        for chunk in read_chunks(path, times):
            is_kept = chunk.time.isin(self.steps.time)
            for time in chunk.time[~is_kept].unique() if times else ():
                if instant(path, time) <= instant(path, self.steps.time.iloc[-1]):
                    raise changed(path, f"its time {time} is not written so in steps.csv")
            yield chunk[is_kept]

    def table(self, name: str) -> pd.DataFrame:
        if name in OPTIONAL_TABLES and not has_header(self.path / f"{name}.csv"):
            return pd.DataFrame(columns=["time", *LIST_COLUMNS.get(name, ())])
        return pd.concat(self.chunks(name), ignore_index=True)

    @property
    def ending(self) -> str:
        if not self.summary["complete"]:
            return "failed"
        return "settled" if self.unsettled().empty else "unsettled"

    def unsettled(self) -> pd.DataFrame:
        """The rows that should have settled and did not. When stepped, only phase ends count."""
        steps, due = self.steps, True
        if self.summary["settings"].get("coupling") == "stepped":
            ends_phase = steps.time.isin(self.table("events").time).shift(-1, fill_value=True)
            due = ends_phase | (steps.status == "oscillating")
        return steps[(steps.status != "settled") & due]


def conclude(folder: Path, **more: Any) -> Folder:
    """Put the totals into the summary, and mark it complete if every interval is there."""
    opened = Folder(folder)
    opened.summary |= more
    done = len(opened.steps) >= opened.summary["intervals_planned"]
    opened.summary["complete"] = done and not opened.summary.get("failure")
    write_summary(folder, opened.summary)
    return opened
