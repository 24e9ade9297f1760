"""Gathers what a file says of each series' unit of measure, and weighs where it says so.

The statement that is nearest to the numbers counts: first the series' title, then a column of text
beside it, then a note above or below the table. A word that may be the unit, but is not taken for
it, is kept as a *doubt*. `powers.py` decides from this evidence, and warns of the doubts.

"Unit" here means a unit of measure, which the code calls a *measure*. A *mention* is a word for one
that was found in a text. A *figure* is a single number in a note, such as a rating, whose unit need
not be that of the series.

A `Column` is one series of a file. A *position* is a column's index in the table. A *zone* is the
area or the meter that a row is about, in a file with several rows for each time. An *element* is a
load, a generator or the like, after which a series may be titled.
"""

import re
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path

from ...model.names import plain
from ..tables.numbers import is_number
from ..tables.rows import cell_at
from .columns import Column
from .layout import Layout
from .long_format import is_identifier_title
from .measures import MEGAWATT, Kind, Measure
from .mentions import Mention, mentions_in
from .refusals import LayoutError

UNIT_TITLE = re.compile(
    r"(?:price[ _]?)?(?:units?|uom|(?:ma(?:ss|ß))?einheit|unit[eéà]|enhe[td]|eenheid|unidad)"
    r"(?: of measure\w*)?"
)
"""The title of a column that holds units of measure, in lower case."""

# In an element's name, these are likelier initials than units, as in "KW Nord" for a Kraftwerk.
_INITIALS = ("KW", "GW", "W", "PU")
_BRACKETED = re.compile(r"[(\[]([^()\[\]]+)[)\]]")
_ABOUT_VALUES = re.compile("values|units?|werte|einheit|capacity.factor", re.IGNORECASE)
# As in "Total (kWh): 1234".
_ENDS_WITH_FIGURE = re.compile(r"[)\]:=]\s*\d[\d.,]*$")


@dataclass(frozen=True)
class Evidence:
    """The unit that a file gives a series, and the words that leave it in doubt."""

    measure: Measure | None = None
    is_from_title: bool = False
    """Whether the series' own title gives the measure."""
    doubts: tuple[str, ...] = ()
    """Words for units that are unknown, contradict each other, or may be about something else."""
    is_no_power: bool = False
    """Whether a doubt surely is the series' own unit, and cannot be converted, as kVA cannot."""


@dataclass(frozen=True)
class _Note:
    """A word for a unit among the remarks around a table."""

    mention: Mention
    phrase: str
    """The part of a cell, between commas or semicolons, in which the word stands."""
    position: int
    """The column of its cell."""
    may_be_of_a_figure: bool
    """Whether it may be the unit of one figure, as in `Rating;30;kW` and `Losses in %`."""


def evidence_in_title(title: str) -> Evidence:
    """The unit in a title that is no element's name. Without one, bracketed text is a doubt."""
    mentions = mentions_in(title, is_title=True)
    if not mentions:
        return _in_doubt(_BRACKETED.findall(title))
    evidence = _weigh(mentions)
    return Evidence(evidence.measure, is_from_title=True) if evidence.measure else evidence


def evidence_in_name(name: str) -> Evidence:
    """The unit in a title that is an element's name as a whole, such as Consumo_kWh."""
    mentions = [mention for mention in mentions_in(name) if mention.word not in _INITIALS]
    return Evidence(_weigh(mentions).measure)


def evidence_in_file(
    layout: Layout, from_titles: Mapping[Column, Evidence]
) -> dict[Column, Evidence]:
    """Each series' evidence. Where its title gives no unit, the rest of the file is searched."""
    evidence = dict(from_titles)
    without_unit = [column for column, titled in from_titles.items() if not titled.measure]
    one_series_by_zone = {column.zone: column for column in without_unit}
    text_columns_by_zone = {
        zone: _in_text_columns(layout, column) for zone, column in one_series_by_zone.items()
    }
    notes = [note for row in layout.remarks for note in _notes_in(row)]
    for column in without_unit:
        evidence[column] = _nearest(
            from_title=from_titles[column],
            from_column=_choose_text_column(layout, column, text_columns_by_zone[column.zone]),
            from_notes=_choose_notes(notes, column),
            in_file_name=_words_in_file_name(layout),
        )
    return evidence


def texts_beside(layout: Layout, column: Column) -> dict[int, set[str]]:
    """The distinct cells that each column of text has in a series' rows, by its position."""
    texts = {}
    for position in layout.text_positions:
        cells = set(layout.cells_of(Column(position, "", column.zone))) - {""}
        if cells:
            texts[position] = cells
    return texts


def changing_unit_error(
    layout: Layout, column: Column, position: int, cells: set[str]
) -> LayoutError:
    """The error for a column of text whose `cells` give one series several units."""
    return LayoutError(
        f"{layout.body.path}: the {layout.body.title(position) or 'unit'} of '{column.label}' "
        f"changes from row to row, between {min(cells)} and {max(cells)}. Convert the series to "
        "one."
    )


def _in_doubt(words: Iterable[str]) -> Evidence:
    """Evidence without a measure, which has each of these words once as a doubt."""
    return Evidence(doubts=tuple(dict.fromkeys(words)))


def _weigh(mentions: list[Mention], other_doubts: Iterable[str] = ()) -> Evidence:
    """The measure on which the mentions agree, or else their words as doubts.

    Units of reactive power count only if there are no others.
    """
    measures = [mention.measure for mention in mentions if mention.measure]
    active_measures = [measure for measure in measures if not measure.is_reactive]
    deciding = active_measures or measures
    if len(set(deciding)) == 1:
        return Evidence(deciding[0])
    words = [mention.word for mention in mentions]
    return _in_doubt([*words, *other_doubts])


def _nearest(
    from_title: Evidence, from_column: Evidence, from_notes: Evidence, in_file_name: list[str]
) -> Evidence:
    """The measure that is stated nearest to the numbers.

    Words for units that stand nearer still, but give no measure, are kept as doubts.
    """
    if from_column.is_no_power:
        return from_column
    if from_column.measure:
        return Evidence(from_column.measure, doubts=_only_units(from_title.doubts))
    nearer_doubts = (*from_title.doubts, *from_column.doubts)
    if from_notes.measure:
        return Evidence(from_notes.measure, doubts=_only_units(nearer_doubts))
    return _in_doubt([*nearer_doubts, *from_notes.doubts, *in_file_name])


def _only_units(doubts: tuple[str, ...]) -> tuple[str, ...]:
    """The doubts that are words for units, and not just any text that stood in brackets."""
    return tuple(word for word in doubts if mentions_in(word))


def _words_in_file_name(layout: Layout) -> list[str]:
    """The words for units other than MW in the file's name.

    They are only doubts, since a file may have kept its name when its numbers were converted.
    """
    path = layout.body.path
    if not isinstance(path, Path):
        return []
    return [mention.word for mention in mentions_in(path.stem) if mention.measure != MEGAWATT]


def _in_text_columns(layout: Layout, column: Column) -> dict[int, Evidence]:
    """What each column of text says in the rows of a series' zone, by its position."""
    return {
        position: _in_text_column(layout, column, position, cells)
        for position, cells in texts_beside(layout, column).items()
    }


def _in_text_column(layout: Layout, column: Column, position: int, cells: set[str]) -> Evidence:
    """What the distinct `cells` of one column of text say. Its title need not speak of units."""
    title = layout.body.title(position)
    if is_identifier_title(title):
        return Evidence()
    is_for_units = bool(UNIT_TITLE.fullmatch(plain(title)))
    evidence_by_cell = {cell: _weigh(mentions_in(cell)) for cell in cells}
    measures = {evidence.measure for evidence in evidence_by_cell.values()}
    if measures == {None}:
        return _doubts_in_column(evidence_by_cell, is_for_units)
    if len(measures) == 1:
        return evidence_by_cell[min(cells)]
    if None not in measures or is_for_units:
        raise changing_unit_error(layout, column, position, cells)
    # Only some cells have a unit. A W among them is a flag, a season or a day of the week.
    words = {evidence.measure.word for evidence in evidence_by_cell.values() if evidence.measure}
    return _in_doubt(sorted(words - {"W", "w"}))


def _doubts_in_column(evidence_by_cell: dict[str, Evidence], is_for_units: bool) -> Evidence:
    """The evidence of a column of text in which no cell gives a measure."""
    unit_cells = [
        cell
        for cell, evidence in evidence_by_cell.items()
        if (is_for_units or cell in evidence.doubts) and cell.strip("-–")
    ]
    if unit_cells:  # each is a unit and nothing else, so it must be that of the series
        return Evidence(doubts=tuple(sorted(unit_cells)), is_no_power=True)
    words = [word for evidence in evidence_by_cell.values() for word in evidence.doubts]
    return _in_doubt(sorted(words))


def _choose_text_column(
    layout: Layout, column: Column, text_columns: Mapping[int, Evidence]
) -> Evidence:
    """What the columns of text say of one series. If they differ, its direct neighbour counts."""
    with_unit = {
        position: evidence
        for position, evidence in text_columns.items()
        if evidence.measure or evidence.is_no_power
    }
    if len(set(with_unit.values())) == 1:
        return with_unit[min(with_unit)]

    if with_unit:
        # Every series has its unit on the same side, which the first of them shows.
        first_series = min(series.position for series in (column, *layout.columns))
        units_are_on_right = min(with_unit) > first_series
        neighbour = column.position + 1 if units_are_on_right else column.position - 1
        if neighbour in with_unit:
            return with_unit[neighbour]
    unit_words = [evidence.measure.word for evidence in with_unit.values() if evidence.measure]
    doubts = [word for evidence in text_columns.values() for word in evidence.doubts]
    return _in_doubt(unit_words + doubts)


def _stands_alone(mention: Mention, phrase: str) -> bool:
    return phrase.strip("#()[] ") == mention.word


def _notes_in(row: list[str]) -> Iterator[_Note]:
    """The words for units in one row of remarks."""
    for position, cell in enumerate(row):
        for phrase in re.split(r"[;,] ", cell):
            for mention in mentions_in(phrase):
                may_be_of_a_figure = _may_be_of_a_figure(mention, phrase, row, position)
                yield _Note(mention, phrase, position, may_be_of_a_figure)


def _may_be_of_a_figure(mention: Mention, phrase: str, row: list[str], position: int) -> bool:
    """Whether a unit in a row of remarks may belong to a single figure, and not to the series."""
    if _stands_alone(mention, phrase):
        return position > 0 and is_number(row[position - 1])  # as in Rating;30;kW
    is_share = mention.measure is not None and mention.measure.kind is Kind.SHARE
    if is_share and not _ABOUT_VALUES.search(phrase):
        return True  # as in "Losses in %"
    figure_in_next_cell = is_number(cell_at(row, position + 1))  # as in Total (kWh);1234
    return figure_in_next_cell or bool(_ENDS_WITH_FIGURE.search(phrase))


def _choose_notes(notes: list[_Note], column: Column) -> Evidence:
    """What the notes say of one series: those that name it, or stand above it, or else all."""
    sure_notes = [note for note in notes if not note.may_be_of_a_figure]
    name = re.compile(rf"(?<!\w){re.escape(plain(column.subject or column.name))}(?!\w)")
    naming_it = [note for note in sure_notes if name.search(plain(note.phrase))]
    in_its_column = [
        note
        for note in sure_notes
        if note.position == column.position and _stands_alone(note.mention, note.phrase)
    ]
    deciding = naming_it or in_its_column or sure_notes
    doubts = [note.mention.word for note in notes if note.may_be_of_a_figure]
    return _weigh([note.mention for note in deciding], doubts)
