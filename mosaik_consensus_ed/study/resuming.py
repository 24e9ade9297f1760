"""Decides whether a study that broke off can go on in its result folder, and from where.

A run can be resumed if it is a study's, is not stepped, and gets the same settings and input files
again. It then goes on after the last interval that has a result, from that interval's setpoints
and stored energy.

A *study* is a run for which the package builds the mosaik world itself. A *stepped* run has only
one power flow in each interval, so its results depend on what the agents remember from the interval
before. A *unit* is anything whose output the dispatch chooses.
"""

import math
from collections import deque
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ..model.errors import InputError
from ..model.figures import Figures
from ..model.units import Unit
from ..model.wording import as_typed
from ..operation.plant.commitments import Commitments
from ..results.folders import can_resume, check_is_free, how_to_free, is_of_a_study
from ..results.reader import WRONG_PROFILES, ResultFolder
from ..results.record import STEP_COLUMNS
from ..settings import Scenario
from ..simulators.context import ResumePoint, StudyDescription
from .input_files import CODE_SETTINGS


def broke_off_at_start(out: Path) -> bool:
    """Whether a run has begun steps.csv in this folder, but has written no row and no summary."""
    steps_file = out / "steps.csv"
    if (out / "summary.json").exists() or not steps_file.is_file():
        return False
    header = f"{','.join(STEP_COLUMNS)}\n".encode()
    with steps_file.open("rb") as file:
        # One byte more than the header shows whether anything follows it.
        beginning = file.read(len(header) + 1)
    return header.startswith(beginning)


def _obstacle(folder: ResultFolder) -> str | None:
    """Why the run in this folder cannot be resumed with any settings, or None if it can be."""
    settings = folder.summary["settings"]
    if folder.has_wrong_profiles:
        return f"{folder.path} {WRONG_PROFILES}"
    if not is_of_a_study(settings):
        return f"{folder.path} is from a mosaik world of your own, which cannot be resumed."
    if not (can_resume(settings) or folder.summary["complete"]):
        return "A stepped run cannot be resumed, as the agents' memory is part of its result."
    return None


def _refusal(reason: str) -> InputError:
    """The error for a run that cannot be resumed, which says how to start it anew."""
    return InputError(
        f"{reason} Give the study's settings, and {as_typed('overwrite', True)} in place of "
        f"{as_typed('resume', True)}."
    )


def _could_resume(out: Path) -> bool:
    """Whether this folder has a run that could be resumed, given the right settings."""
    try:
        return broke_off_at_start(out) or not _obstacle(ResultFolder(out))
    except InputError:  # it is no result folder
        return False


def check_is_free_for_runs(out: Path, runs: Iterable[Path]) -> None:
    """Raise an error if `out` is in use, and offer to resume if that could work.

    `runs` are the result folders that a resume in `out` would go on with.
    """
    remedy = how_to_free()
    are_resumable = [_could_resume(run) for run in runs]
    if are_resumable and all(are_resumable):
        remedy += f", or {as_typed('resume', True)} with the settings of the run that is there"
    check_is_free(out, overwrite=False, remedy=remedy)


def settings_to_resume(out: Path) -> dict[str, Any]:
    """The settings that the run in this folder has saved, or an error if it cannot be resumed."""
    if broke_off_at_start(out):
        raise InputError(
            f"The run in {out} broke off before it saved its settings. Give them again. If it had "
            f"none, say {as_typed('overwrite', True)} in place of {as_typed('resume', True)}."
        )
    folder = ResultFolder(out)
    if obstacle := _obstacle(folder):
        raise _refusal(obstacle)
    return Scenario.check(folder.summary["settings"])


def check_can_resume(folder: ResultFolder, study: StudyDescription) -> None:
    """Raise an error unless the folder's run can go on with this study's settings and files."""
    if obstacle := _obstacle(folder):
        raise _refusal(obstacle)
    # An earlier release ran as if the settings that it lacked had their defaults.
    earlier_settings = Scenario().as_json() | folder.summary.get("settings", {})
    earlier_checksums = folder.summary.get("inputs", {})
    checksums = study["inputs"]
    for name, value in study["settings"].items():
        earlier_value = earlier_settings.get(name)
        if name in earlier_checksums and name in checksums:
            # A file may have moved, so its content counts and its path does not.
            if earlier_checksums[name] != checksums[name]:
                raise _not_the_same(folder, f"file for {name}")
            if name in CODE_SETTINGS and _name_in_file(earlier_value) != _name_in_file(value):
                raise _not_the_same(folder, f"setting {name}")
        elif earlier_value != value:
            raise _not_the_same(folder, f"setting {name}")


def _name_in_file(code: str) -> str:
    """The NAME of a user's function or class in `FILE.py:NAME`."""
    return code.rpartition(":")[2]


def _not_the_same(folder: ResultFolder, what_differs: str) -> InputError:
    """The error for a setting or a file that is not the one that the run began with."""
    return InputError(
        f"{folder.path} was run with another {what_differs}. Resume with the same, or "
        f"choose another {as_typed('out')}."
    )


def _dispatch_at(folder: ResultFolder, time: str) -> pd.DataFrame:
    """Each unit's `p_mw` and `energy_mwh` in the interval at this time, from dispatch.csv."""
    # The file is read in chunks, and one interval's rows may lie in two of them.
    pieces: deque[pd.DataFrame] = deque(maxlen=2)
    for chunk in folder.chunks("dispatch"):
        rows = chunk[chunk.time == time]
        if len(rows):
            pieces.append(rows)
    return pd.concat(pieces).reindex(columns=["p_mw", "energy_mwh"]).astype(float)


def _hours_on(folder: ResultFolder, step: int, units: Sequence[Unit]) -> list[float]:
    """By unit: for how long it has been on, or if negative off, before the interval `step`.

    An interval without figures counts as the one before it. A folder of an earlier release has no
    states, and gives NaN.
    """
    commitments = Commitments(Figures(units), float(folder.hours.iloc[0]))
    step_at_time = {time: number for number, time in enumerate(folder.steps.time[:step])}
    is_on = np.zeros((step, len(units)), dtype=bool)
    is_known = np.zeros(step, dtype=bool)
    position_of_id = {unit.id: position for position, unit in enumerate(units)}
    for chunk in folder.chunks("dispatch"):
        if "is_on" not in chunk:
            return [math.nan] * len(units)
        rows = chunk[chunk.time.isin(step_at_time) & chunk.unit.isin(position_of_id)]
        steps = rows.time.map(step_at_time).to_numpy(int)
        is_on[steps, rows.unit.map(position_of_id).to_numpy(int)] = rows.is_on == 1
        is_known[steps] = True
    for number in range(step):
        is_running = is_on[number] if is_known[number] else commitments.was_on
        commitments.on_h = commitments.on_h_after(is_running)
    return commitments.on_h.tolist()


def where_to_resume(folder: ResultFolder, units: Sequence[Unit]) -> ResumePoint | None:
    """The state from which the run in the folder goes on. None if no interval has a result.

    It is an error if the saved dispatch does not fit these units.
    """
    steps_with_result = folder.steps.dropna(subset="demand_mw")
    if steps_with_result.empty:
        return None
    last_result = steps_with_result.iloc[-1]
    last_dispatch = _dispatch_at(folder, last_result.time)
    if len(last_dispatch) != len(units):
        raise _refusal(f"{folder.path} was run with other units.")
    for energy_mwh, unit in zip(last_dispatch.energy_mwh, units, strict=True):
        if unit.store and not math.isfinite(energy_mwh):
            raise _refusal(f"{folder.path} was run without a state of charge.")

    next_step = int(steps_with_result.index[-1]) + 1
    return ResumePoint(
        step=next_step,
        demand_mw=float(last_result.demand_mw),
        rounds=int(folder.steps.rounds[:next_step].sum()),
        p_mw=last_dispatch.p_mw.tolist(),
        energy_mwh=last_dispatch.energy_mwh.tolist(),
        on_h=_hours_on(folder, next_step, units),
    )
