"""One series of a profile, and the parts of its title.

The title "Town P [kW]" has the *name* "Town P", which consists of the *subject* "Town" and the
*quantity* P, and it has the *measure* kW. In a file with a row for each zone and time, one column
holds a series for each zone, and the zone's name stands for the name in the title.

A *series* is a column of numbers over time, and a *profile* is a file of them. A *zone* is the area
or the meter that a row is about. "Unit" here means a unit of measure, which the code calls a
*measure*.
"""

import re
from dataclasses import dataclass
from enum import StrEnum
from typing import NamedTuple

from ...model.names import plain
from .measures import UNIT, Kind, Measure, measure_named

# A unit at a title's end, as in "Town [kW]", "Town in kW", "Town_kw" or "Wind%".
_UNIT_AT_END = re.compile(
    rf"(?:^|[\s_#/.,]+(?:in )?|[\s#]*[(\[]\s*(?:in )?|(?=%))(?P<unit>{UNIT})\s*[)\]]?$",
    re.IGNORECASE,
)
# Everything from the first bracket on, or a price's unit without brackets, as in "price_eur/mwh".
_PRICE_UNIT = re.compile(
    r"\s*[(\[].*|[\s_,]+(?:in )?[^\s_/]+ ?(?:/|[ _]per[ _]) ?[kmg]wh", re.IGNORECASE
)
_ACTIVE = r"p(?:_?(?:load|set))?|(?:active|real)(?:[ _](?:power|energy))?|wirk(?:leistung|energie)"
_REACTIVE = r"q(?:_?(?:load|set))?|reactive(?:[ _](?:power|energy))?|blind(?:leistung|energie)"
_QUANTITY = rf"(?:{_ACTIVE}|(?P<reactive>{_REACTIVE}))"
_QUANTITY_AT_END = re.compile(rf"(?:^|[\s_.:/,-]+|\s*[(\[]){_QUANTITY}[)\]]?$", re.IGNORECASE)
_QUANTITY_AT_START = re.compile(rf"^{_QUANTITY}[\s_.:/,-]+", re.IGNORECASE)
# Subjects that do not say whose power a series is.
_GENERAL_SUBJECTS = {"load", "demand", "power"}


class Quantity(StrEnum):
    """Active or reactive power, by the letter that messages use."""

    P = "P"
    Q = "Q"


class NameParts(NamedTuple):
    """A name such as "Town P", split into whose series it is and which power it gives."""

    subject: str
    quantity: Quantity


@dataclass(frozen=True)
class Column:
    """One series of a file: a column of numbers, or one zone's rows of such a column."""

    position: int
    """The column's index in the table."""
    title: str
    zone: str = ""
    """In a file with a row for each zone and time, the zone whose rows these are."""

    @property
    def label(self) -> str:
        """The zone and the title, as messages name the series."""
        return f"{self.zone} {self.title}".strip()

    @property
    def measure(self) -> Measure | None:
        """The unit at the end of the title, or else at the end of the zone's name."""
        match = _UNIT_AT_END.search(self.title) or _UNIT_AT_END.search(self.zone)
        return measure_named(match["unit"]) if match else None

    @property
    def name(self) -> str:
        """The zone or else the title, without its unit and without a mosaik-csv comment (" #")."""
        return _without_unit(self.zone or self.title)

    @property
    def name_parts(self) -> list[NameParts]:
        """Each way to split the name into a subject and a word for P or Q."""
        return _split_name(self.name)

    @property
    def subject(self) -> str:
        """The name without its word for P or Q."""
        name_parts = self.name_parts
        return name_parts[0].subject if name_parts else self.name

    @property
    def quantity(self) -> Quantity | None:
        """P or Q, if a word of the title, or else of the zone's name, says so."""
        for text in (self.title, self.zone):
            if name_parts := _split_name(_without_unit(text)):
                return name_parts[0].quantity
        return None

    @property
    def is_reactive(self) -> bool:
        return is_reactive(self.measure, self.quantity)


def is_reactive(measure: Measure | None, quantity: Quantity | None) -> bool:
    """Whether a series is reactive power. Its unit decides, or else its word for P or Q."""
    if measure and measure.kind is not Kind.SHARE:
        return measure.is_reactive
    return quantity is Quantity.Q


def p_and_q_of_one_subject(columns: list[Column]) -> tuple[Column, Column] | None:
    """The P and then the Q, if there are just these two series and they are about one thing."""
    active = [column for column in columns if not column.is_reactive]
    reactive = [column for column in columns if column.is_reactive]
    if len(active) != 1 or len(reactive) != 1:
        return None
    p_column = active[0]
    q_column = reactive[0]
    subjects = {plain(p_column.subject), plain(q_column.subject)} - _GENERAL_SUBJECTS
    # A bare "Q" goes with "Town" only if that title says that it is a power.
    if p_column.measure or p_column.quantity:
        subjects.discard("")
    return (p_column, q_column) if len(subjects) <= 1 else None


def columns_named(columns: list[Column], wanted: str) -> list[Column]:
    """The series that a name from the user fits most closely. The list is empty if none fits."""
    wanted = plain(wanted)
    spellings_by_column = [_spellings(column) for column in columns]
    for equally_close in zip(*spellings_by_column, strict=True):
        matches = [
            column
            for column, spelling in zip(columns, equally_close, strict=True)
            if spelling and plain(spelling) == wanted
        ]
        if matches:
            return matches
    return []


def _spellings(column: Column) -> list[str]:
    """The names by which a user may ask for a series, from the most exact to the loosest."""
    measure = column.measure
    is_in_var = measure is not None and measure.is_reactive
    zone_number = re.sub(r".* (?=\d+$)", "", column.zone)  # 7 for "Meter 7"
    return [
        column.label,
        column.title,
        column.zone,
        "" if is_in_var else _without_unit(column.title),  # so that a P is chosen without its Q
        _without_unit(column.label),
        column.subject,
        _PRICE_UNIT.sub("", column.label),
        _PRICE_UNIT.sub("", column.title),
        zone_number,
    ]


def _without_unit(title: str) -> str:
    """The title without a unit at its end, and without a comment after " #"."""
    return _UNIT_AT_END.sub("", title).split(" #")[0].strip()


def _split_name(name: str) -> list[NameParts]:
    """The name's parts if a word for P or Q ends it, and then if such a word begins it."""
    splits = []
    for pattern in (_QUANTITY_AT_END, _QUANTITY_AT_START):
        if match := pattern.search(name):
            subject = name[: match.start()] + name[match.end() :]
            quantity = Quantity.Q if match["reactive"] else Quantity.P
            splits.append(NameParts(subject, quantity))
    return splits
