"""Every way of naming a profile."""

import datetime
from dataclasses import replace
from pathlib import Path

import numpy as np

from ..grids.elements import Element, elements_of
from ..grids.plant import Plant
from ..model.clock import Calendar, instant_of, zone_named
from ..model.errors import InputError, listing, suggestion, warn
from ..tables.text import plain
from .layout import MW_PER_UNIT, Column
from .schedule import Follows, Schedule
from .series import ProfileFile, Request
from .simbench import Profiles, simbench_schedule

WEEK, GRIDS_OWN = "simbench-week", "simbench"
_WEEK_FILE = Path(__file__).parent / "data" / "simbench_week.csv"
# A peak this many times the usual high values is likelier a faulty reading than demand.
SPIKE = 5.0


def _loads(plant: Plant) -> dict[str, Element]:
    units = {unit.id for unit in plant.units}
    return {
        name: e for name, e in elements_of(plant.net).items() if e.is_load and name not in units
    }


def _constant(plant: Plant, request: Request) -> Schedule:
    zone = zone_named(request.timezone) if request.timezone else datetime.UTC
    start = instant_of(request.start, zone, "--start") if request.start else 0.0
    return Schedule(
        plant, Calendar(start, request.step_s or 900.0, zone), np.zeros((request.steps or 1, 0)), {}
    )


def _scaling(plant: Plant, file: ProfileFile, columns: list[Column]) -> Schedule:
    """The loads take turns at following the columns."""
    values, peaks = file.read(columns)
    for column, peak, usual in zip(columns, peaks, np.quantile(values, 0.99, axis=0), strict=True):
        what = f"{file.path}, column '{column.title}' peaks at {peak:g}"
        if not peak > 0:
            raise InputError(
                f"{what}, so it cannot scale the loads. Give demand as positive numbers."
            )
        if len(columns) == 1 and peak > SPIKE * usual:
            warn(
                f"{what}, so loads in this window stay near {usual / peak:.2%} of the grid's own. "
                "Is that peak real?"
            )
    follows = {
        name: Follows(turn % len(columns), load.own_p_mw, load.own_q_mvar)
        for turn, (name, load) in enumerate(_loads(plant).items())
    }
    return Schedule(plant, file.calendar, values / peaks, follows)


def _owners(plant: Plant, file: ProfileFile) -> dict[Column, tuple[str, Element]]:
    elements = {name: e for name, e in elements_of(plant.net).items() if e.table != "ext_grid"}
    elements |= {
        u.id: replace(e, name=u.name) for u, e in zip(plant.units, plant.elements, strict=True)
    }
    named: dict[str, list[str]] = {}
    for name, element in elements.items():
        for label in {name, plain(element.name)} - {""}:
            named.setdefault(label, []).append(name)
    owners = {}
    for column in file.layout.columns:
        spellings = plain(column.title), plain(column.name), plain(column.name).replace(" ", "")
        found = next((named[text] for text in spellings if text in named), [])
        if len(found) > 1:
            raise InputError(
                f"{file.path}: {listing(found)} are all named '{column.name}'. "
                "Title the column with an id."
            )
        if found:
            owners[column] = found[0], elements[found[0]]
    strays = [column for column in file.layout.columns if column not in owners]
    if owners and strays:
        choices = [*elements, *(element.name for element in elements.values() if element.name)]
        raise InputError(
            f"{file.path}: the grid has nothing named '{strays[0].name}'. "
            f"{suggestion(strays[0].name, choices)} Rename or remove the column, or choose one "
            "series with --column."
        )
    return owners


def _by_name(
    plant: Plant, file: ProfileFile, owners: dict[Column, tuple[str, Element]], unit: str | None
) -> Schedule:
    follows = {}
    for index, (column, (name, element)) in enumerate(owners.items()):
        stated = None if plain(column.title) == plain(element.name) else column.unit
        if name in follows:
            raise InputError(f"{file.path} has two columns for {name}. Keep one.")
        if stated and unit and stated != unit:
            raise InputError(
                f"{file.path}: the column '{column.title}' is not in {unit}. "
                "Leave out --profile-unit."
            )
        power = stated or unit or "mw"
        per_hour = 3600 / file.calendar.step_s if power.endswith("h") else 1.0
        p_mw = element.direction * MW_PER_UNIT[power.removesuffix("h")] * per_hour
        if element.is_load and element.own_p_mw:  # at its own power factor
            follows[name] = Follows(index, p_mw, p_mw * element.own_q_mvar / element.own_p_mw)
        else:
            follows[name] = Follows(index, p_mw, element.own_q_mvar, -1)
    if kept := [
        name for name, load in _loads(plant).items() if name not in follows and load.in_service
    ]:
        warn(f"{file.path} has no column for {listing(kept)}, which keep their own power.")
    return Schedule(plant, file.calendar, file.read(list(owners))[0], follows)


def _from_file(plant: Plant, file: ProfileFile, wanted: str | None, unit: str | None) -> Schedule:
    columns = file.layout.columns
    titles = [column.title for column in columns]
    if wanted is not None:
        columns = [c for c in columns if plain(c.title) == plain(wanted)] or [
            c for c in columns if plain(c.name) == plain(wanted)
        ]
        if not columns:
            raise InputError(
                f"{file.path} has no column of numbers '{wanted}'. {suggestion(wanted, titles)}"
            )
    elif owners := _owners(plant, file):
        return _by_name(plant, file, owners, unit)
    if len(columns) > 1:
        raise InputError(
            f"{file.path} has several series: {listing(repr(c.title) for c in columns)}. "
            "Choose one by a title of its own with --column, or name the columns after loads."
        )
    return _scaling(plant, file, columns)


def schedule_for(
    plant: Plant,
    profile: str | None,
    column: str | None,
    unit: str | None,
    request: Request,
    own: Profiles,
) -> Schedule:
    if column is not None and profile in (None, GRIDS_OWN):
        raise InputError("--column chooses a column of a profile file. Give --profile FILE too.")
    if profile is None:
        return _constant(plant, request)
    if profile == GRIDS_OWN:
        if "load" not in own:
            raise InputError(
                f"--profile {GRIDS_OWN} needs a SimBench grid. Use --profile {WEEK} on other grids."
            )
        return simbench_schedule(plant, own, request)
    if profile == WEEK:
        file = ProfileFile(_WEEK_FILE, replace(request, decimal="point"))
        return (
            _from_file(plant, file, column, None)
            if column
            else _scaling(plant, file, file.layout.columns)
        )
    return _from_file(plant, ProfileFile(Path(profile), request), column, unit)
