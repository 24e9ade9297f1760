"""A series of a profile, and what its title says of its owner, quantity and unit."""

import re
from dataclasses import dataclass

from ...model.names import plain
from .measures import UNIT, Kind, Measure, measure_named

_UNIT = re.compile(
    rf"(?:^|[\s_#/.,]+(?:in )?|[\s#]*[(\[]\s*(?:in )?|(?=%))(?P<unit>{UNIT})\s*[)\]]?$",
    re.IGNORECASE,
)
_PRICE_UNIT = re.compile(r"\s*[(\[].*|[\s_,]+(?:in )?[^\s_/]+ ?(?:/|[ _]per[ _]) ?[kmg]wh", re.I)
_ACTIVE = r"p(?:_?(?:load|set))?|(?:active|real)(?:[ _](?:power|energy))?|wirk(?:leistung|energie)"
_REACTIVE = r"q(?:_?(?:load|set))?|reactive(?:[ _](?:power|energy))?|blind(?:leistung|energie)"
_QUANTITY = rf"(?:{_ACTIVE}|(?P<reactive>{_REACTIVE}))"
_QUANTITIES = [
    re.compile(pattern, re.IGNORECASE)
    for pattern in (
        rf"(?:^|[\s_.:/,-]+|\s*[(\[]){_QUANTITY}[)\]]?$",
        rf"^{_QUANTITY}[\s_.:/,-]+",
    )
]


@dataclass(frozen=True)
class Column:
    position: int
    title: str
    zone: str = ""
    """In a file with a row for each zone and time, whose rows these are."""

    @property
    def label(self) -> str:
        return f"{self.zone} {self.title}".strip()

    @property
    def measure(self) -> Measure | None:
        """The unit that its title ends with, or else its zone's name."""
        found = _UNIT.search(self.title) or _UNIT.search(self.zone)
        return measure_named(found["unit"]) if found else None

    @property
    def is_in_var(self) -> bool:
        return bool(self.measure and self.measure.is_reactive)

    @property
    def name(self) -> str:
        """The zone or else the title, without its unit or a comment such as mosaik-csv allows."""
        return bare(self.zone or self.title)

    @property
    def subject(self) -> str:
        """The name without its P or Q."""
        return self.subjects[0][0] if self.subjects else self.name

    @property
    def subjects(self) -> list[tuple[str, str]]:
        """Each way to split the name into a subject and `P` or `Q`."""
        splits = filter(None, (pattern.search(self.name) for pattern in _QUANTITIES))
        return [(self.name[: s.start()] + self.name[s.end() :], _letter(s)) for s in splits]

    @property
    def quantity(self) -> str | None:
        """`P` or `Q`, if a word of the title says so."""
        found = _quantity(bare(self.title)) or _quantity(bare(self.zone))
        return _letter(found) if found else None

    @property
    def is_reactive(self) -> bool:
        return is_reactive(self.measure, self.quantity)


def is_reactive(measure: Measure | None, quantity: str | None) -> bool:
    """By its unit if that tells, and otherwise by its P or Q."""
    if measure and measure.kind is not Kind.SHARE:
        return measure.is_reactive
    return quantity == "Q"


def bare(title: str) -> str:
    return _UNIT.sub("", title).split(" #")[0].strip()


def _letter(quantity: re.Match[str]) -> str:
    return "Q" if quantity["reactive"] else "P"


def _quantity(name: str) -> re.Match[str] | None:
    return _QUANTITIES[0].search(name) or _QUANTITIES[1].search(name)


def p_and_q(columns: list[Column]) -> tuple[Column, Column] | None:
    """The columns in that order, if they are the P and the Q of one thing."""
    if sorted(column.is_reactive for column in columns) != [False, True]:
        return None
    p, q = sorted(columns, key=lambda column: column.is_reactive)
    subjects = {plain(p.subject), plain(q.subject)} - {"load", "demand", "power"}
    is_power = p.measure or p.quantity
    return (p, q) if len(subjects - {""} if is_power else subjects) <= 1 else None


def chosen(columns: list[Column], wanted: str) -> list[Column]:
    """Those that the name fits most closely."""
    spellings = [
        (
            c.label,
            c.title,
            c.zone,
            "" if c.is_in_var else bare(c.title),
            bare(c.label),
            c.subject,
            _PRICE_UNIT.sub("", c.label),
            _PRICE_UNIT.sub("", c.title),
            re.sub(r".* (?=\d+$)", "", c.zone),
        )
        for c in columns
    ]
    for texts in zip(*spellings, strict=True):
        fits = [c for c, t in zip(columns, texts, strict=True) if t and plain(t) == plain(wanted)]
        if fits:
            return fits
    return []
