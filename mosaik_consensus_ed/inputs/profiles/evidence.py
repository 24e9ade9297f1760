"""What a file says of a series' unit: in its title, in a column beside it, or in a note."""

import re
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from pathlib import Path

from ...model.names import plain
from ..tables.numbers import is_number
from .columns import Column
from .layout import Layout
from .long_format import is_identifier
from .measures import MEGAWATT, Kind, Measure
from .mentions import Mention, mentions_in
from .refusals import LayoutError

UNIT_TITLE = re.compile(
    r"(?:price[ _]?)?(?:units?|uom|(?:ma(?:ss|ß))?einheit|unit[eéà]|enhe[td]|eenheid|unidad)"
    r"(?: of measure\w*)?"
)
# In a name, these are likelier initials, as in "KW Nord" for a Kraftwerk.
_INITIALS = ("KW", "GW", "W", "PU")
_BRACKETED = re.compile(r"[(\[]([^()\[\]]+)[)\]]")
_ABOUT_VALUES = re.compile("values|units?|werte|einheit|capacity.factor", re.IGNORECASE)
_LABELS_A_FIGURE = re.compile(r"[)\]:=]\s*\d[\d.,]*$")


@dataclass(frozen=True)
class Evidence:
    """The unit that a file gives a series, or else the words that leave it in doubt."""

    measure: Measure | None = None
    is_titled: bool = False
    """Whether the series' own title gives it."""
    doubts: tuple[str, ...] = ()
    """Words for units that are unknown, contradict each other, or may be about something else."""
    is_no_power: bool = False
    """Whether the doubt is a unit that surely is the series' own, such as kVA."""


def _weighed(mentions: Iterable[Mention], doubts: Iterable[str] = ()) -> Evidence:
    """The measure if the mentions agree on one. Those of P go before those of Q."""
    mentions = list(mentions)
    measures = [mention.measure for mention in mentions if mention.measure]
    active = [measure for measure in measures if not measure.is_reactive]
    if len(set(active or measures)) == 1:
        return Evidence((active or measures)[0])
    words = [*(mention.word for mention in mentions), *doubts]
    return Evidence(doubts=tuple(dict.fromkeys(words)))


def in_title(title: str) -> Evidence:
    """For a title that is not an element's name. What it has in brackets may be a unit."""
    mentions = mentions_in(title, is_title=True)
    found = _weighed(mentions, () if mentions else _BRACKETED.findall(title))
    return Evidence(found.measure, bool(found.measure), found.doubts)


def in_name(name: str) -> Evidence:
    """For an element that is named after a whole title, such as Consumo_kWh."""
    mentions = [mention for mention in mentions_in(name) if mention.word not in _INITIALS]
    return Evidence(_weighed(mentions).measure)


def texts_beside(layout: Layout, column: Column) -> Iterator[tuple[int, set[str]]]:
    """By position: the distinct cells that each column of text has in the series' rows."""
    for position in layout.texts:
        cells = set(layout.cells_of(Column(position, "", column.zone))) - {""}
        if cells:
            yield position, cells


def changing_unit(layout: Layout, column: Column, position: int, cells: set[str]) -> LayoutError:
    return LayoutError(
        f"{layout.body.path}: the {layout.body.title(position) or 'unit'} of '{column.label}' "
        f"changes from row to row, between {min(cells)} and {max(cells)}. Convert the series to "
        "one."
    )


def _in_column(layout: Layout, column: Column, position: int, cells: set[str]) -> Evidence:
    """What one column of text says, whatever its title."""
    title = layout.body.title(position)
    if is_identifier(title):
        return Evidence()
    by_cell = {cell: _weighed(mentions_in(cell)) for cell in cells}
    measures = {found.measure for found in by_cell.values()}
    is_for_units = bool(UNIT_TITLE.fullmatch(plain(title)))
    if measures == {None}:
        bare = [cell for cell, found in by_cell.items() if is_for_units or cell in found.doubts]
        bare = [cell for cell in bare if cell.strip("-–")]
        words = bare or [word for found in by_cell.values() for word in found.doubts]
        return Evidence(doubts=tuple(sorted(set(words))), is_no_power=bool(bare))
    if len(measures) == 1:
        return by_cell[min(cells)]
    if None not in measures or is_for_units:
        raise changing_unit(layout, column, position, cells)
    # A W among other letters is a flag, a season or a day of the week.
    units = {found.measure.word for found in by_cell.values() if found.measure}
    return Evidence(doubts=tuple(sorted(units - {"W", "w"})))


def _in_columns(layout: Layout, column: Column) -> dict[int, Evidence]:
    """By position: what each column of text says in the rows of this series' zone."""
    return {
        position: _in_column(layout, column, position, cells)
        for position, cells in texts_beside(layout, column)
    }


def _beside(layout: Layout, column: Column, in_columns: Mapping[int, Evidence]) -> Evidence:
    """Among columns that differ, each series has its own on the same side."""
    sure = {at: own for at, own in in_columns.items() if own.measure or own.is_no_power}
    if len(set(sure.values())) == 1:
        return sure[min(sure)]
    first_series = min(each.position for each in (column, *layout.columns))
    side = 1 if sure and min(sure) > first_series else -1
    if column.position + side in sure:
        return sure[column.position + side]
    words = [own.measure.word for own in sure.values() if own.measure]
    return _weighed((), [*words, *(word for own in in_columns.values() for word in own.doubts)])


@dataclass(frozen=True)
class _Note:
    """A word for a unit among the remarks around a table."""

    mention: Mention
    phrase: str
    position: int
    """That of its cell."""
    may_be_of_a_figure: bool
    """As in `Rating;30;kW`, `Total (kWh);1234` and `Losses in %`."""

    @property
    def stands_alone(self) -> bool:
        return self.phrase.strip("#()[] ") == self.mention.word


def _notes_in(row: list[str]) -> Iterator[_Note]:
    for position, (before, cell, after) in enumerate(
        zip(["", *row], row, [*row[1:], ""], strict=False)
    ):
        for phrase in re.split(r"[;,] ", cell):
            for mention in mentions_in(phrase):
                note = _Note(mention, phrase, position, may_be_of_a_figure=is_number(before))
                is_share = bool(mention.measure and mention.measure.kind is Kind.SHARE)
                if note.stands_alone:
                    yield note
                elif is_share and not _ABOUT_VALUES.search(phrase):
                    yield replace(note, may_be_of_a_figure=True)
                else:
                    is_label = is_number(after) or bool(_LABELS_A_FIGURE.search(phrase))
                    yield replace(note, may_be_of_a_figure=is_label)


def _in_notes(notes: list[_Note], column: Column) -> Evidence:
    """Among several units, one that names the series decides, or one that stands above it."""
    sure = [note for note in notes if not note.may_be_of_a_figure]
    name = re.compile(rf"(?<!\w){re.escape(plain(column.subject or column.name))}(?!\w)")
    naming = [note for note in sure if name.search(plain(note.phrase))]
    above = [note for note in sure if note.stands_alone and note.position == column.position]
    doubts = [note.mention.word for note in notes if note.may_be_of_a_figure]
    return _weighed((note.mention for note in naming or above or sure), doubts)


def _in_file_name(layout: Layout) -> list[str]:
    """A name may have outlived a conversion, so it only raises a doubt."""
    path = layout.body.path
    mentions = mentions_in(path.stem) if isinstance(path, Path) else []
    return [mention.word for mention in mentions if mention.measure != MEGAWATT]


def _nearest(titled: Evidence, beside: Evidence, noted: Evidence, more: list[str]) -> Evidence:
    """A unit that is nearer to the numbers and cannot be placed stays a doubt."""
    if beside.is_no_power:
        return beside
    if beside.measure:
        return Evidence(beside.measure, doubts=tuple(filter(mentions_in, titled.doubts)))
    nearer = (*titled.doubts, *beside.doubts)
    if noted.measure:
        return Evidence(noted.measure, doubts=tuple(filter(mentions_in, nearer)))
    return Evidence(doubts=tuple(dict.fromkeys((*nearer, *noted.doubts, *more))))


def evidence_for(layout: Layout, titled: Mapping[Column, Evidence]) -> dict[Column, Evidence]:
    """For each series, the statement that is nearest to its numbers, given that of its title."""
    evidence = dict(titled)
    untitled = [column for column, own in titled.items() if not own.measure]
    by_zone = {column.zone: column for column in untitled}
    in_columns = {zone: _in_columns(layout, column) for zone, column in by_zone.items()}
    notes = [note for row in layout.remarks for note in _notes_in(row)]
    for column in untitled:
        beside = _beside(layout, column, in_columns[column.zone])
        noted = _in_notes(notes, column)
        evidence[column] = _nearest(titled[column], beside, noted, _in_file_name(layout))
    return evidence
