"""Whether a run can go on in its folder, and from where."""

import math
from collections import deque
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from ..model.errors import InputError
from ..model.units import Unit
from ..model.wording import as_typed
from ..results.folders import can_resume, check_is_free, how_to_free, is_of_a_study
from ..results.reader import WRONG_PROFILES, Folder
from ..results.record import STEP_COLUMNS
from ..settings import Scenario
from .scenario import NAMED_CODE


def broke_off_at_start(out: Path) -> bool:
    """Whether a run has begun its first table here, and never got to its summary or a result."""
    steps = out / "steps.csv"
    if (out / "summary.json").exists() or not steps.is_file():
        return False
    header = f"{','.join(STEP_COLUMNS)}\n".encode()
    with steps.open("rb") as file:
        return header.startswith(file.read(len(header) + 1))


def _obstacle(folder: Folder) -> str:
    """Why no settings would resume this run. Empty if some would."""
    settings = folder.summary["settings"]
    if folder.has_wrong_profiles:
        return f"{folder.path} {WRONG_PROFILES}"
    if not is_of_a_study(settings):
        return f"{folder.path} is from a mosaik world of your own, which cannot be resumed."
    if not (can_resume(settings) or folder.summary["complete"]):
        return "A stepped run cannot be resumed, as the agents' memory is part of its result."
    return ""


def _refusal(reason: str) -> InputError:
    return InputError(
        f"{reason} Give the study's settings, and {as_typed('overwrite', True)} in place of "
        f"{as_typed('resume', True)}."
    )


def _could_resume(out: Path) -> bool:
    try:
        return broke_off_at_start(out) or not _obstacle(Folder(out))
    except InputError:
        return False


def check_is_free_for_runs(out: Path, runs: Iterable[Path]) -> None:
    """`runs` are the result folders that a resume in `out` would go on with."""
    remedy = how_to_free()
    resumable = [_could_resume(run) for run in runs]
    if resumable and all(resumable):
        remedy += f", or {as_typed('resume', True)} with the settings of the run that is there"
    check_is_free(out, overwrite=False, remedy=remedy)


def settings_to_resume(out: Path) -> dict[str, Any]:
    """Those that the run in this folder has saved."""
    if broke_off_at_start(out):
        raise InputError(
            f"The run in {out} broke off before it saved its settings. Give them again. If it had "
            f"none, say {as_typed('overwrite', True)} in place of {as_typed('resume', True)}."
        )
    folder = Folder(out)
    if obstacle := _obstacle(folder):
        raise _refusal(obstacle)
    return Scenario.check(folder.summary["settings"])


def check_can_resume(folder: Folder, about: dict[str, Any]) -> None:
    """`about` has the settings and the digests of the inputs with which it is to go on."""
    if obstacle := _obstacle(folder):
        raise _refusal(obstacle)
    # An earlier release ran as if the settings that it lacked had their defaults.
    settings = Scenario().as_json() | folder.summary.get("settings", {})
    inputs = folder.summary.get("inputs", {})
    for name, value in about["settings"].items():
        earlier, noun = settings.get(name), "setting"
        if name in inputs and name in about["inputs"]:
            # A file may have moved. Of a method's, the function's name counts too.
            same = name not in NAMED_CODE or earlier.rpartition(":")[2] == value.rpartition(":")[2]
            if inputs[name] != about["inputs"][name]:
                same, noun = False, "file for"
        else:
            same = earlier == value
        if not same:
            raise InputError(
                f"{folder.path} was run with another {noun} {name}. Resume with the same, or "
                f"choose another {as_typed('out')}."
            )


def where_to_resume(folder: Folder, own_units: Sequence[Unit]) -> dict[str, Any] | None:
    """The arguments of `Dispatcher.continue_from`. None if no interval has a result."""
    results = folder.steps.dropna(subset="demand_mw")
    if results.empty:
        return None
    last = results.iloc[-1]
    tail = deque(
        (
            rows
            for chunk in folder.chunks("dispatch")
            if len(rows := chunk[chunk.time == last.time])
        ),
        2,
    )
    units = pd.concat(tail).reindex(columns=["p_mw", "energy_mwh"]).astype(float)
    if len(units) != len(own_units):
        raise _refusal(f"{folder.path} was run with other units.")
    for energy_mwh, unit in zip(units.energy_mwh, own_units, strict=True):
        if unit.store and not math.isfinite(energy_mwh):
            raise _refusal(f"{folder.path} was run without a state of charge.")
    place = {"step": int(results.index[-1]) + 1, "demand_mw": float(last.demand_mw)}
    place["rounds"] = int(folder.steps.rounds[: int(place["step"])].sum())
    return place | {name: units[name].tolist() for name in ("p_mw", "energy_mwh")}
