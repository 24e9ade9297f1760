"""Series that are named after elements or places of the grid, and give their power."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from ...model.arrays import Floats
from ...model.errors import InputError, listing, suggestion, warn
from ...model.names import plain
from ...model.wording import as_typed
from ..grids.elements import DIRECTION, Element, elements_of
from ..grids.power_system import PowerSystem
from .columns import MEGA_PER_PREFIX, Column
from .measures import power_unit
from .places import Places
from .schedule import Follows
from .series import ProfileFile

_NO_DEMAND = re.compile(r"(?<![a-z])(?:wind|solar|pv|hydro|price|lmp|preis|temperature)|/[km]wh")


@dataclass(frozen=True)
class Owner:
    id: str
    elements: Mapping[str, Element]
    """The one that it is, or the loads of a place."""
    is_reactive: bool
    unit: str | None


def loads_of(system: PowerSystem) -> dict[str, Element]:
    units = {unit.id for unit in system.units if not unit.follows_profile}
    return {
        name: e for name, e in elements_of(system.net).items() if e.is_load and name not in units
    }


class Names:
    """The ids and names by which a file may mean an element or a place."""

    def __init__(self, system: PowerSystem) -> None:
        elements = {name: e for name, e in elements_of(system.net).items() if e.table != "ext_grid"}
        self._elements = elements | {
            u.id: replace(e, name=u.name)
            for u, e in zip(system.units, system.elements, strict=True)
        }
        self._loads, self._places = loads_of(system), Places(system.net)
        self._ids: dict[str, list[str]] = {}
        for name, element in self._elements.items():
            for label in {name, plain(element.name)} - {""}:
                self._ids.setdefault(label, []).append(name)

    def __contains__(self, text: str) -> bool:
        return plain(text) in self._ids

    def find(self, file: ProfileFile, text: str, may_be_number: bool = False) -> str | None:
        text = plain(text)
        spellings = [text, text.replace(" ", ""), *[text.replace(" ", ":")] * may_be_number]
        found = next((self._ids[s] for s in spellings if s in self._ids), [])
        if len(found) > 1:
            raise InputError(
                f"{file.path}: {listing(found)} are all named '{text}'. "
                "Title the column with an id."
            )
        return found[0] if found else None

    def _named(
        self, file: ProfileFile, text: str, column: Column, is_place: bool, may_be_bare: bool
    ) -> tuple[str, dict[str, Element]] | None:
        if not is_place:
            name = self.find(file, text, bool(column.zone))
            return (name, {name: self._elements[name]}) if name else None
        if not (place := self._places.find(text, may_be_bare)):
            return None
        loads = {n: e for n, e in self._loads.items() if e.bus in place[1] and e.in_service}
        if not loads:
            raise InputError(
                f"{file.path}: '{column.label}' is the demand of {place[0]}, which has no load. "
                "Put one into the net there, or remove the series. A load that is a unit counts "
                "only with max_p_mw = profile."
            )
        return place[0], loads

    def _owner(self, file: ProfileFile, column: Column, may_be_bare: bool) -> Owner | None:
        # What looks like a unit or a Q may be a part of the name, so the longest match wins.
        beside = Column(column.position, column.title if column.zone else "")
        is_var = "var" in (column.unit or "")
        readings = (
            (column.zone or column.title, beside.unit, beside.quantity),
            (column.name, column.unit, beside.quantity),
            *((subject, column.unit, letter) for subject, letter in column.subjects),
        )
        for is_place in False, True:
            for text, unit, quantity in readings:
                if not (found := self._named(file, text, column, is_place, may_be_bare)):
                    continue
                if unit and quantity and is_var != (quantity == "Q"):
                    raise InputError(
                        f"{file.path}: '{column.label}' is titled {quantity}, which is not "
                        f"measured in {unit}. Correct the title."
                    )
                return Owner(*found, is_var if unit else quantity == "Q", unit)
        return None

    def owners(
        self, file: ProfileFile, columns: list[Column], spare: list[Column], is_alone: bool
    ) -> dict[Column, Owner]:
        """Of all the columns, or of none. A lone series of a lone file is seldom a place's."""
        may_be_bare = not is_alone or len({column.subject for column in columns}) > 1
        owners = {c: owner for c in columns if (owner := self._owner(file, c, may_be_bare))}
        strays = [column for column in columns if column not in owners]
        owners |= {c: own for c in spare if not c.zone and (own := self._owner(file, c, False))}
        if owners and strays:
            raise self.stray(file, strays[0])
        return owners

    def stray(self, file: ProfileFile, column: Column) -> InputError:
        choices = [*self._elements, *(e.name for e in self._elements.values() if e.name)]
        name = column.subject or column.name
        return InputError(
            f"{file.path}: the grid has nothing named '{name}'. {suggestion(name, choices)} Rename "
            f"or remove the {'zone' if column.zone else 'column'}, or choose one series with "
            f"{as_typed('column')}."
        )

    def check_that_none_is_meant(self, file: ProfileFile, columns: list[Column]) -> None:
        """Before a series that names nothing goes on to scale every load."""
        for column in columns:
            if re.fullmatch(rf"(?:{'|'.join(DIRECTION)}|bus) ?: ?\d+", plain(column.subject)):
                raise self.stray(file, column)
        lone = re.sub(r"\s*[(\[].*", "", columns[0].title) if len(columns) == 1 else ""
        for name in filter(None, (lone, file.layout.only_zone)):
            place = self._places.find(name, may_be_bare=True)
            if name in self or (place and len(self._places.areas) + ("bus" in place[0]) > 1):
                title = name if name in self or not place else place[0]
                warn(
                    f"{file.path} names '{name}', but scales every load. To give that element's "
                    f"power, title the column '{title} [MW]'."
                )
                return
        if lone and _NO_DEMAND.search(plain(columns[0].title)):
            warn(
                f"{file.path}: '{columns[0].title}' names nothing in the grid, so it scales every "
                "load. Give it a unit's name, or if it is demand, choose it with "
                f"{as_typed('column')}."
            )

    def warn_of_texts(self, file: ProfileFile) -> None:
        """Columns that name an element, and have no number."""
        layout = file.layout
        read = {column.position for column in (*layout.columns, *layout.spare)}
        titles = [t for at, t in enumerate(layout.body.titles) if at not in read]
        if unread := [repr(t) for t in titles if Column(0, t).name in self and not layout.zones[0]]:
            warn(f"{file.path}: {listing(unread)} holds no numbers, and is left out.")


def _stated_unit(file: ProfileFile, column: Column, owner: Owner, given: str | None) -> str:
    """`given` must agree with a title, and goes before what stands elsewhere in the file."""
    stated = owner.unit and owner.unit.replace("var", "w")
    if stated and given and stated != given:
        raise InputError(
            f"{file.path}: the column '{column.label}' is not in {given}. Leave out "
            f"{as_typed('profile_unit')}."
        )
    return stated or given or (power_unit(file.layout, column) or "mw").replace("var", "w")


def _shares(owner: Owner) -> Floats:
    """Of a place's demand: as its loads share the net's own, or else equally."""
    loads = owner.elements.values()
    own = np.array([e.own_q_mvar if owner.is_reactive else e.own_p_mw for e in loads])
    return own / own.sum() if own.sum() and len(own) > 1 else np.full(len(own), 1 / len(own))


def by_name(
    system: PowerSystem, file: ProfileFile, owners: dict[Column, Owner], unit: str | None
) -> tuple[Floats, dict[str, Follows]]:
    columns, loads, follows = list(owners), loads_of(system), {}
    units = [_stated_unit(file, column, owner, unit) for column, owner in owners.items()]
    parts: dict[tuple[str, bool], tuple[int, float]] = {}
    """By element and whether it is reactive: its column, and the MW of one of that."""
    for index, owner in enumerate(owners.values()):
        mega = MEGA_PER_PREFIX[re.sub("wh?$", "", units[index])]
        for (name, element), share in zip(owner.elements.items(), _shares(owner), strict=True):
            part = index, float(element.direction * mega * share)
            if parts.setdefault((name, owner.is_reactive), part) is not part:
                choose = f"Choose one with {as_typed('column')}."
                remedy = choose if file.layout.zones[0] else "Keep one."
                raise InputError(f"{file.path} has two columns for {name}. {remedy}")
    for name, element in {n: e for own in owners.values() for n, e in own.elements.items()}.items():
        p, q = parts.get((name, False)), parts.get((name, True))
        if q:
            _check_reactive(file, owners, columns[q[0]], p and columns[p[0]], name in loads, unit)
            follows[name] = Follows(*p or (-1, element.own_p_mw), q[1], q[0])
        elif p and element.is_load and element.own_p_mw:  # at its own power factor
            follows[name] = Follows(*p, p[1] * element.own_q_mvar / element.own_p_mw)
        elif p:
            follows[name] = Follows(*p, element.own_q_mvar, -1)
    energies = [column for column, own in zip(columns, units, strict=True) if own.endswith("h")]
    return file.read(columns, energies)[0], follows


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
    if any(element.table in ("gen", "ext_grid") for element in owner.elements.values()):
        warn(f"{what} has no effect, as {owner.id} holds its voltage with whatever Q that takes.")
    stated = {owners[column].unit for column in (p, q) if column}
    if not unit and None in stated and stated - {None, "mw", "mvar"}:
        raise InputError(
            f"{what} and the P beside it state only one unit between them. Put a unit in both "
            "titles, as in [kW] and [kvar]."
        )
