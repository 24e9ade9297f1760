"""Opens a result folder, also one whose run was cut short."""

import io
import json
import os
from collections.abc import Iterator
from functools import cached_property
from pathlib import Path
from typing import Any

import pandas as pd

from ..model.errors import InputError
from .record import FORMAT_VERSION, LIST_COLUMNS, STEP_COLUMNS
from .totals import totals_of

_TEXT = dict.fromkeys(("time", "status", "overloaded", "detail", "unit", "branch", "event"), object)
_CHUNK_BYTES = 2_000_000


def write_summary(folder: Path, summary: dict[str, Any]) -> None:
    draft = folder / "summary.json.tmp"
    draft.write_text(json.dumps(summary, indent=2, default=str) + "\n", encoding="utf-8")
    draft.replace(folder / "summary.json")


def read_chunks(path: Path) -> Iterator[pd.DataFrame]:
    """Without a last line that was cut off."""
    try:
        with path.open("rb") as file:
            header, lines = file.readline(), file.readlines(_CHUNK_BYTES)
            while True:
                whole = b"".join([header, *(line for line in lines if line.endswith(b"\n"))])
                yield pd.read_csv(
                    io.BytesIO(whole), dtype=_TEXT, keep_default_na=False, na_values=[""]
                )
                if not (lines := file.readlines(_CHUNK_BYTES)):
                    return
    except (OSError, ValueError) as error:
        raise InputError(
            f"{path} cannot be read ({error}). Restore it, or run the study again."
        ) from None


def cut_back(folder: Path, intervals: int) -> None:
    """Drop all that follows the first intervals."""
    kept = {time.encode() for time in Folder(folder).steps.time[:intervals]}
    for name in ("steps", "dispatch", "prices", *LIST_COLUMNS):
        with (folder / f"{name}.csv").open("r+b") as file:
            end = len(file.readline())
            for line in file:
                if not line.endswith(b"\n") or line.split(b",", 1)[0] not in kept:
                    break
                end += len(line)
            file.truncate(end)


class Folder:
    """A result folder's tables, with times as they are written."""

    def __init__(self, folder: str | os.PathLike[str]) -> None:
        self.path = Path(folder)
        try:
            self.summary: dict[str, Any] = json.loads(
                (self.path / "summary.json").read_text(encoding="utf-8-sig")
            )
            newer, step_s = (
                self.summary["format_version"] > FORMAT_VERSION,
                float(self.summary["step_s"]),
            )
        except (OSError, ValueError, KeyError, TypeError):
            raise InputError(
                f"{folder} has no sound summary.json, so it is not a result folder. "
                "Give the --out of a run."
            ) from None
        if newer:
            raise InputError(
                f"{folder} was written by a later release. Upgrade mosaik-consensus-ed."
            )
        self.summary["totals"] = totals_of(self.steps, step_s)
        if len(self.steps) < self.summary.get("intervals_planned", 0):
            self.summary["complete"] = False

    @cached_property
    def steps(self) -> pd.DataFrame:
        path = self.path / "steps.csv"
        steps = pd.concat(read_chunks(path), ignore_index=True)
        try:
            return steps.astype(
                {name: object if name in _TEXT else float for name in STEP_COLUMNS}
            ).astype(dict.fromkeys(("rounds", "power_flows", "messages", "numbers_sent"), int))
        except (KeyError, ValueError) as error:
            raise InputError(
                f"{path} has been changed ({error}). Restore it, or run the study again."
            ) from None

    def chunks(self, name: str) -> Iterator[pd.DataFrame]:
        for chunk in read_chunks(self.path / f"{name}.csv"):
            yield chunk[chunk.time.isin(self.steps.time)]

    def table(self, name: str) -> pd.DataFrame:
        return pd.concat(self.chunks(name), ignore_index=True)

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
