"""Which element or place of the grid a series is named after."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace

from ...model.errors import InputError, listing, suggestion, warn
from ...model.names import plain
from ...model.wording import as_typed
from ..grids.elements import DIRECTION, Element, elements_of
from ..grids.power_system import PowerSystem
from .columns import Column, is_reactive
from .evidence import Evidence, in_name, in_title
from .places import Places
from .refusals import LayoutError
from .series import ProfileFile


@dataclass(frozen=True)
class Owner:
    id: str
    elements: Mapping[str, Element]
    """The one that it is, or the loads of a place."""
    is_reactive: bool
    titled: Evidence
    """What the series' title says of its unit, besides the name."""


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
        if_all_is_name = in_title(beside.title) if column.zone else in_name(column.title)
        if_unit_ends_it = in_title(beside.title)
        if column.measure and not if_unit_ends_it.measure:
            if_unit_ends_it = Evidence(column.measure, is_titled=True)
        readings = (
            (column.zone or column.title, if_all_is_name, beside.quantity),
            (column.name, if_unit_ends_it, beside.quantity),
            *((subject, if_unit_ends_it, letter) for subject, letter in column.subjects),
        )
        for is_place in False, True:
            for text, titled, quantity in readings:
                if not (found := self._named(file, text, column, is_place, may_be_bare)):
                    continue
                is_q = is_reactive(titled.measure, quantity)
                if titled.measure and quantity and is_q != (quantity == "Q"):
                    raise InputError(
                        f"{file.path}: '{column.label}' is titled {quantity}, which is not "
                        f"measured in {titled.measure.word.lower()}. Correct the title."
                    )
                return Owner(*found, is_q, titled)
        return None

    def owner_named(self, file: ProfileFile, text: str, column: Column) -> Owner:
        """The element with this name, as the owner of a series that is not titled after it."""
        name = self.find(file, text) or ""
        return Owner(name, {name: self._elements[name]}, column.is_reactive, in_title(column.label))

    def plants_among(self, file: ProfileFile, columns: list[Column]) -> dict[Column, Owner]:
        """The columns' owners, if each is named after an element that is no load."""
        owners = {c: owner for c in columns if (owner := self._owner(file, c, may_be_bare=False))}
        elements = (element for owner in owners.values() for element in owner.elements.values())
        if len(owners) < len(columns) or any(element.is_load for element in elements):
            return {}
        return owners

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

    def stray(self, file: ProfileFile, column: Column) -> LayoutError:
        choices = [*self._elements, *(e.name for e in self._elements.values() if e.name)]
        name = column.subject or column.name
        return LayoutError(
            f"{file.path}: the grid has nothing named '{name}'. {suggestion(name, choices)} Rename "
            f"or remove the {'zone' if column.zone else 'column'}, or choose one series with "
            f"{as_typed('column')}."
        )

    def check_that_no_id_is_meant(self, file: ProfileFile, columns: list[Column]) -> None:
        """Before a series that names nothing goes on to scale every load."""
        for column in columns:
            if re.fullmatch(rf"(?:{'|'.join(DIRECTION)}|bus) ?: ?\d+", plain(column.subject)):
                raise self.stray(file, column)

    def one_of_several_places(self, text: str) -> str | None:
        """The id of the bus or area with this name, unless that is the whole grid."""
        place = self._places.find(text, may_be_bare=True)
        if place and len(self._places.areas) + ("bus" in place[0]) > 1:
            return place[0]
        return None

    def nearest(self, text: str) -> str:
        """A sentence that offers a name which is nearly this one, and a space. Or else nothing."""
        offer = suggestion(text, filter(None, (e.name for e in self._elements.values())))
        return f"{offer} " if offer.endswith("?") else ""

    def warn_of_texts(self, file: ProfileFile) -> None:
        """Columns that name an element, and have no number."""
        layout = file.layout
        read = {column.position for column in (*layout.columns, *layout.spare)}
        titles = [t for at, t in enumerate(layout.body.titles) if at not in read]
        if unread := [repr(t) for t in titles if Column(0, t).name in self and not layout.zones[0]]:
            warn(f"{file.path}: {listing(unread)} holds no numbers, and is left out.")
