"""Series that are named after elements of the grid, and give their power."""

import re
from dataclasses import dataclass, replace
from pathlib import Path

from ...model.errors import InputError, listing, suggestion, warn
from ..grids.elements import DIRECTION, Element, elements_of
from ..grids.power_system import PowerSystem
from ..tables.text import plain
from .columns import MEGA_PER_PREFIX, Column
from .schedule import Follows, Schedule
from .series import ProfileFile


@dataclass(frozen=True)
class Owner:
    id: str
    element: Element
    is_reactive: bool
    unit: str | None


def loads_of(system: PowerSystem) -> dict[str, Element]:
    units = {unit.id for unit in system.units}
    return {
        name: e for name, e in elements_of(system.net).items() if e.is_load and name not in units
    }


class Names:
    """The ids and names by which a file may mean an element."""

    def __init__(self, system: PowerSystem, path: Path) -> None:
        self._path = path
        elements = {name: e for name, e in elements_of(system.net).items() if e.table != "ext_grid"}
        self._elements = elements | {
            u.id: replace(e, name=u.name)
            for u, e in zip(system.units, system.elements, strict=True)
        }
        self._ids: dict[str, list[str]] = {}
        for name, element in self._elements.items():
            for label in {name, plain(element.name)} - {""}:
                self._ids.setdefault(label, []).append(name)

    def __contains__(self, text: str) -> bool:
        return plain(text) in self._ids

    def _find(self, text: str, may_be_number: bool = False) -> str | None:
        text = plain(text)
        spellings = [text, text.replace(" ", ""), *[text.replace(" ", ":")] * may_be_number]
        found = next((self._ids[s] for s in spellings if s in self._ids), [])
        if len(found) > 1:
            raise InputError(
                f"{self._path}: {listing(found)} are all named '{text}'. "
                "Title the column with an id."
            )
        return found[0] if found else None

    def _owner(self, column: Column) -> Owner | None:
        # What looks like a unit or a Q may be a part of the name, so the longest match wins.
        beside = Column(column.position, column.title if column.zone else "")
        is_var = "var" in (column.unit or "")
        for text, unit, quantity in (
            (column.zone or column.title, beside.unit, beside.quantity),
            (column.name, column.unit, beside.quantity),
            *((subject, column.unit, letter) for subject, letter in column.subjects),
        ):
            if not (name := self._find(text, bool(column.zone))):
                continue
            if unit and quantity and is_var != (quantity == "Q"):
                raise InputError(
                    f"{self._path}: '{column.label}' is titled {quantity}, which is not measured "
                    f"in {unit}. Correct the title."
                )
            return Owner(name, self._elements[name], is_var if unit else quantity == "Q", unit)
        return None

    def owners(self, columns: list[Column], spare: list[Column]) -> dict[Column, Owner]:
        """Of all the columns, or of none."""
        spare = [column for column in spare if not column.zone]
        owners = {c: owner for c in (*columns, *spare) if (owner := self._owner(c))}
        strays = [column for column in columns if column not in owners]
        if owners and strays:
            raise self._stray(strays[0])
        return owners

    def _stray(self, column: Column) -> InputError:
        choices = [*self._elements, *(e.name for e in self._elements.values() if e.name)]
        name = column.subject or column.name
        return InputError(
            f"{self._path}: the grid has nothing named '{name}'. {suggestion(name, choices)} "
            f"Rename or remove the {'zone' if column.zone else 'column'}, or choose one series "
            "with --column."
        )

    def check_that_none_is_meant(self, columns: list[Column], only_zone: str) -> None:
        """Before a series that names no element goes on to scale every load."""
        for column in columns:
            if re.fullmatch(rf"(?:{'|'.join(DIRECTION)}) ?: ?\d+", plain(column.subject)):
                raise self._stray(column)
        lone = re.sub(r"\s*[(\[].*", "", columns[0].title) if len(columns) == 1 else ""
        for name in filter(self.__contains__, (lone, only_zone)):
            warn(
                f"{self._path} names '{name}', but scales every load. To give that element's "
                f"power, title the column '{name} [MW]'."
            )


def _prefix(unit: str) -> str:
    return re.sub("(?:w|var)h?$", "", unit)


def _mega_per_value(file: ProfileFile, column: Column, owner: Owner, given: str | None) -> float:
    stated = owner.unit and owner.unit.replace("var", "w")
    if stated and given and stated != given:
        raise InputError(
            f"{file.path}: the column '{column.label}' is not in {given}. Leave out --profile-unit."
        )
    unit = stated or given or "mw"
    per_hour = 3600 / file.calendar.step_s if unit.endswith("h") else 1.0
    return owner.element.direction * MEGA_PER_PREFIX[_prefix(unit)] * per_hour


def by_name(
    system: PowerSystem, file: ProfileFile, owners: dict[Column, Owner], unit: str | None
) -> Schedule:
    places: dict[tuple[str, bool], int] = {}
    for index, owner in enumerate(owners.values()):
        if places.setdefault((owner.id, owner.is_reactive), index) != index:
            remedy = "Choose one with --column." if file.layout.zones[0] else "Keep one."
            raise InputError(f"{file.path} has two columns for {owner.id}. {remedy}")
    columns, loads, follows = list(owners), loads_of(system), {}
    sizes = [_mega_per_value(file, column, owner, unit) for column, owner in owners.items()]
    for name, element in {owner.id: owner.element for owner in owners.values()}.items():
        p, q = places.get((name, False)), places.get((name, True))
        if q is not None:
            _check_reactive(
                file, owners, columns[q], None if p is None else columns[p], name in loads, unit
            )
            active = (-1, element.own_p_mw) if p is None else (p, sizes[p])
            follows[name] = Follows(*active, sizes[q], q)
        elif p is not None and element.is_load and element.own_p_mw:  # at its own power factor
            follows[name] = Follows(p, sizes[p], sizes[p] * element.own_q_mvar / element.own_p_mw)
        elif p is not None:
            follows[name] = Follows(p, sizes[p], element.own_q_mvar, -1)
    if kept := [name for name, load in loads.items() if name not in follows and load.in_service]:
        warn(f"{file.path} has no column for {listing(kept)}, which keep their own power.")
    return Schedule(system, file.calendar, file.read(columns)[0], follows)


def _check_reactive(
    file: ProfileFile,
    owners: dict[Column, Owner],
    q: Column,
    p: Column | None,
    is_load: bool,
    unit: str | None,
) -> None:
    owner, what = owners[q], f"{file.path}: '{q.label}'"
    if p is None and not is_load:
        raise InputError(f"{what} gives Q for {owner.id}, which has no column of P. Add one.")
    if owner.element.table in ("gen", "ext_grid"):
        warn(f"{what} has no effect, as {owner.id} holds its voltage with whatever Q that takes.")
    stated = {owners[column].unit for column in (p, q) if column}
    if not unit and None in stated and stated - {None, "mw", "mvar"}:
        raise InputError(
            f"{what} and the P beside it state only one unit between them. Put a unit in both "
            "titles, as in [kW] and [kvar]."
        )
