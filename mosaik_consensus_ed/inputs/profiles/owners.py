"""Matches the titles of series with the elements and the places of a grid.

A series' *owner* is what its title names: one element, by its id (load:3) or its name, or a *place*
(an area, a zone or a bus), which stands for the loads there. `named_series.py` gives owners their
power. A series without an owner scales every load, which `scaling.py` does.

An *element* is a row of one of the pandapower net's tables, such as a load or a generator. A
`Column` is one series of a file. "Zone" has two meanings here. As a place, it is a value in the
column `zone` of the net's buses. A *file's zone*, as in `Column.zone`, is the area or the meter
that a row is about, in a file with several rows for each time. In `system.units`, a unit is an
element whose output the dispatch chooses. In a title, it is a unit of measure.
"""

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

from ...model.errors import InputError, listing, suggestion, warn
from ...model.names import plain
from ...model.wording import as_typed
from ..grids.elements import DIRECTION, Element, elements_of
from ..grids.power_system import PowerSystem
from .columns import Column, Quantity, is_reactive
from .evidence import Evidence, evidence_in_name, evidence_in_title
from .places import Places
from .refusals import LayoutError
from .series import SeriesFile

# Text in the form of an id, such as load:3 or bus:4.
_ID_FORM = re.compile(rf"(?:{'|'.join(DIRECTION)}|bus) ?: ?\d+")


@dataclass(frozen=True)
class Owner:
    """The element or the place that a series is for, and what else the series' title says."""

    id: str
    elements: Mapping[str, Element]
    """The one element, or the loads at the place, by their ids."""
    is_reactive: bool
    """Whether the series gives Q, and not P."""
    unit_in_title: Evidence
    """What the title says of the series' unit of measure, besides the owner's name."""


class _TitleSplit(NamedTuple):
    """One way to split a series' title into its owner's name and the rest."""

    name: str
    unit: Evidence
    quantity: Quantity | None


def profile_loads(system: PowerSystem) -> dict[str, Element]:
    """The loads that a profile can set, by id.

    A load that is a unit is among them only if it follows a profile, as `max_p_mw = profile` in the
    cost table asks.
    """
    not_following = {unit.id for unit in system.units if not unit.follows_profile}
    return {
        element_id: element
        for element_id, element in elements_of(system.net).items()
        if element.is_load and element_id not in not_following
    }


class GridNames:
    """The ids and the names by which a file may mean an element or a place of one grid."""

    def __init__(self, system: PowerSystem) -> None:
        self._elements = {
            element_id: element
            for element_id, element in elements_of(system.net).items()
            if element.table != "ext_grid"
        }
        for unit, element in zip(system.units, system.elements, strict=True):
            self._elements[unit.id] = replace(element, name=unit.name)
        self._loads = profile_loads(system)
        self._places = Places(system.net)
        self._ids_by_spelling: dict[str, list[str]] = {}
        for element_id, element in self._elements.items():
            for spelling in {element_id, plain(element.name)} - {""}:
                self._ids_by_spelling.setdefault(spelling, []).append(element_id)

    def __contains__(self, text: str) -> bool:
        """Whether the text is an element's id or name."""
        return plain(text) in self._ids_by_spelling

    def element_id(self, file: SeriesFile, text: str, is_zone: bool = False) -> str | None:
        """The id of the element that a text names, if any. A name that several have is refused.

        A zone of a file may be called "load 3", from a column titled "load". That means load:3.
        """
        text = plain(text)
        spellings = [text, text.replace(" ", "")]
        if is_zone:
            spellings.append(text.replace(" ", ":"))
        for spelling in spellings:
            ids = self._ids_by_spelling.get(spelling, [])
            if len(ids) > 1:
                raise InputError(
                    f"{file.path}: {listing(ids)} are all named '{text}'. "
                    "Title the column with an id."
                )
            if ids:
                return ids[0]
        return None

    def owners_of_all(
        self, file: SeriesFile, columns: list[Column], spare_columns: list[Column], is_alone: bool
    ) -> dict[Column, Owner]:
        """The owner of each series. Empty if none has one. A file in which only some do is refused.

        `spare_columns` seem to be no series, and count only if they name an owner. `is_alone` says
        that the file is the study's only profile.
        """
        # A bare name, such as "Town", is not taken for a place if it is all that the study's only
        # profile is about. Such a series is seldom the demand of just one place.
        has_several_subjects = len({column.subject for column in columns}) > 1
        owners = self._owners(file, columns, may_be_bare=has_several_subjects or not is_alone)
        ownerless = [column for column in columns if column not in owners]
        spare_without_zone = [column for column in spare_columns if not column.zone]
        owners |= self._owners(file, spare_without_zone, may_be_bare=False)
        if owners and ownerless:
            raise self._unknown_name_error(file, ownerless[0])
        return owners

    def owners_if_plants(self, file: SeriesFile, columns: list[Column]) -> dict[Column, Owner]:
        """The owner of each series, if all are named after elements that are no loads."""
        owners = self._owners(file, columns, may_be_bare=False)
        elements = [element for owner in owners.values() for element in owner.elements.values()]
        if len(owners) < len(columns) or any(element.is_load for element in elements):
            return {}
        return owners

    def owner_named(self, file: SeriesFile, text: str, column: Column) -> Owner:
        """Makes the element with this name the owner of a series that is not titled after it."""
        element_id = self.element_id(file, text) or ""
        elements = {element_id: self._elements[element_id]}
        return Owner(element_id, elements, column.is_reactive, evidence_in_title(column.label))

    def check_that_no_id_is_meant(self, file: SeriesFile, columns: list[Column]) -> None:
        """Refuses a series without an owner whose title has the form of an id, such as load:99."""
        for column in columns:
            if _ID_FORM.fullmatch(plain(column.subject)):
                raise self._unknown_name_error(file, column)

    def one_of_several_places(self, text: str) -> str | None:
        """The id of the bus or the area with this name, unless that is the whole grid."""
        place = self._places.find(text, may_be_bare=True)
        if place is None:
            return None
        place_count = self._places.area_count
        if place.id.startswith("bus"):
            place_count += 1
        return place.id if place_count > 1 else None

    def did_you_mean(self, text: str) -> str:
        """A "Did you mean" question for a message, and a space. Empty if no name is close."""
        offer = suggestion(text, self._element_names())
        return f"{offer} " if offer.endswith("?") else ""

    def warn_of_columns_without_numbers(self, file: SeriesFile) -> None:
        """Warns of columns that are titled after an element, but hold no numbers."""
        layout = file.layout
        if layout.has_zones:
            return
        numeric_positions = {column.position for column in (*layout.columns, *layout.spare_columns)}
        left_out = [
            repr(title)
            for position, title in enumerate(layout.body.titles)
            if position not in numeric_positions and Column(position, title).name in self
        ]
        if left_out:
            warn(f"{file.path}: {listing(left_out)} holds no numbers, and is left out.")

    def _element_names(self) -> list[str]:
        return [element.name for element in self._elements.values() if element.name]

    def _unknown_name_error(self, file: SeriesFile, column: Column) -> LayoutError:
        """The error for a series that should have an owner, and names nothing in the grid."""
        name = column.subject or column.name
        offer = suggestion(name, [*self._elements, *self._element_names()])
        return LayoutError(
            f"{file.path}: the grid has nothing named '{name}'. {offer} Rename "
            f"or remove the {'zone' if column.zone else 'column'}, or choose one series with "
            f"{as_typed('column')}."
        )

    def _owners(
        self, file: SeriesFile, columns: list[Column], may_be_bare: bool
    ) -> dict[Column, Owner]:
        """The owners of those series that have one."""
        owners = {}
        for column in columns:
            if owner := self._owner(file, column, may_be_bare):
                owners[column] = owner
        return owners

    def _owner(self, file: SeriesFile, column: Column, may_be_bare: bool) -> Owner | None:
        """The element that a series is named after, or else the place, or else None.

        With `may_be_bare`, a place's name counts without a word such as "area" before it.
        """
        splits = _title_splits(column)
        for split in splits:
            if element_id := self.element_id(file, split.name, is_zone=bool(column.zone)):
                elements = {element_id: self._elements[element_id]}
                return Owner(element_id, elements, _gives_q(file, column, split), split.unit)

        for split in splits:
            place = self._places.find(split.name, may_be_bare)
            if place is None:
                continue
            loads = {
                load_id: load
                for load_id, load in self._loads.items()
                if load.bus in place.buses and load.in_service
            }
            if not loads:
                raise InputError(
                    f"{file.path}: '{column.label}' is the demand of {place.id}, which has no "
                    "load. Put one into the net there, or remove the series. A load that is a unit "
                    "counts only with max_p_mw = profile."
                )
            return Owner(place.id, loads, _gives_q(file, column, split), split.unit)
        return None


def _title_splits(column: Column) -> list[_TitleSplit]:
    """The ways to find an owner's name in a series' title, with the longest name first.

    What looks like a unit or a Q may be a part of the name, so the longest match must win.
    """
    if column.zone:
        # The zone has the name, so the whole title is free to give the unit and the quantity.
        whole_name = column.zone
        unit_beside_whole_name = evidence_in_title(column.title)
        unit_beside_shorter_name = unit_beside_whole_name
        quantity = Column(column.position, column.title).quantity
    else:
        whole_name = column.title
        unit_beside_whole_name = evidence_in_name(column.title)
        unit_beside_shorter_name = Evidence()
        quantity = None
    if column.measure and not unit_beside_shorter_name.measure:
        unit_beside_shorter_name = Evidence(column.measure, is_from_title=True)

    splits = [
        _TitleSplit(whole_name, unit_beside_whole_name, quantity),
        _TitleSplit(column.name, unit_beside_shorter_name, quantity),
    ]
    for parts in column.name_parts:
        splits.append(_TitleSplit(parts.subject, unit_beside_shorter_name, parts.quantity))
    return splits


def _gives_q(file: SeriesFile, column: Column, split: _TitleSplit) -> bool:
    """Whether a series is reactive power. A title such as "Town Q [kW]" is refused."""
    measure = split.unit.measure
    gives_q = is_reactive(measure, split.quantity)
    is_titled_q = split.quantity is Quantity.Q
    if measure and split.quantity and gives_q != is_titled_q:
        raise InputError(
            f"{file.path}: '{column.label}' is titled {split.quantity}, which is not "
            f"measured in {measure.word.lower()}. Correct the title."
        )
    return gives_q
