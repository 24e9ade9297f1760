"""Handles a file with a single series whose title is not simply an element's name.

Such a *lone series* scales every load. But a meter's export often names its meter elsewhere: in a
column, in a note, or within a longer title. If the user then gives `profile_unit`, the series is
that element's power. Otherwise a warning says that the file names the element but scales every
load. A series that seems to be no demand gets a warning too.

An *element* is a row of one of the pandapower net's tables, such as a load or a generator. A
*place* is an area, a zone or a bus of the net. A series' *owner* is the element or the place whose
power it gives. "Unit" here means a unit of measure, which the code calls a *measure*.
"""

import itertools
import re
from collections.abc import Iterator

from ...model.errors import warn
from ...model.names import plain
from ...model.wording import as_typed
from ...settings import Scenario
from .columns import Column
from .counter_signs import counter_setting_for, may_be_counter
from .evidence import evidence_in_file, evidence_in_title
from .interpretation import setting_for
from .mentions import mentions_in
from .owners import GridNames, Owner
from .series import SeriesFile

# Every sequence of a title's words is tried as a name, so only this many first words are used.
_MOST_WORDS = 20
# A number in a constant column or a remark is tried as a name only if it has this many digits. A
# shorter one is likelier a flag than a meter's number.
_LEAST_DIGITS = 4

# Words for generation, prices and the weather.
_NO_DEMAND_WORD = re.compile(
    r"(?<![a-z])(?:wind(?:farm|park|power)?|solar|pv|photovolt\w+|hydro|generat\w+|produ[ck]\w+"
    r"|yield|erzeug\w+|einspeis\w+|inject\w+|export\w*|feed.?in|terug\w+|prices?|lmp|preis"
    r"|temperature?)(?![a-z])"
)
_DEMAND_WORD = re.compile(
    r"demand|load|consum|consom|usage|verbrauch|verbruik|f[oö]rbru|bezug|afname|import|carga|carico"
    r"|(?<![a-z])(?:gesamt|netz)?last(?:gang|profil)?(?![a-z])|zapotrzeb|kulutus|nachfrage|bedarf"
    r"|потреблен|нагрузк|需要|负荷"
)
# Words that say nothing of whose power a series is.
_NEUTRAL_WORD = re.compile(
    r"values?|valeur|valor|wert|volume|power|puissance|leistung|energy|energie|active|wirkleistung"
    r"|p|q|total|actual|mean|avg|average|read|profile?|factor|scale|scaling|share|column|per|half"
    r"|hour|in"
)


def owners_by_setting(
    names: GridNames, file: SeriesFile, columns: list[Column], scenario: Scenario
) -> dict[Column, Owner]:
    """The series' owner, if `profile_unit` is given and the study's only profile names an element.

    A series that scales every load needs no unit, so to give one is to ask for an element's power.
    `columns` are one series, or the P and then the Q of one thing.
    """
    if not scenario.profile_unit or len(scenario.profiles) > 1:
        return {}
    name = _find_element_name(names, file, columns[0])
    if name is None:
        return {}
    return {column: names.owner_named(file, name, column) for column in columns}


def question_scaling(
    names: GridNames, file: SeriesFile, column: Column, scenario: Scenario, is_chosen: bool
) -> None:
    """Warns if a series that is about to scale every load may not be the whole demand.

    `is_chosen` says that the user has chosen this series with the setting `column`.
    """
    if element_name := _find_element_name(names, file, column):
        warn(
            f"{file.path} names '{element_name}', but scales every load. To give that element's "
            f"power, {_how_to_give_power(file, column, element_name, scenario)}."
        )
        return
    if not is_chosen:
        for name in (column.name, file.layout.only_zone):
            place_id = names.one_of_several_places(name) if name else None
            if place_id:
                warn(
                    f"{file.path} names '{name}', but scales every load. To give that place's "
                    f"demand, title the column '{place_id}', with its unit in brackets."
                )
                return

    problem = f"{file.path}: '{column.label}' names nothing in the grid, so it scales every load"
    if _speaks_of_no_demand(column.label) or _has_unit_of_price(column.title):
        warn(
            f"{problem}, though it seems to be no demand. Title it with an element's id or name, "
            "or else 'demand'."
        )
        return
    if is_chosen or _DEMAND_WORD.search(plain(column.label)):
        return
    if _has_specific_word(column.title) or any(map(_speaks_of_no_demand, _texts_about(file))):
        warn(
            f"{problem}. {names.did_you_mean(column.subject)}Title it with an element's id or "
            f"name, or if it is the whole demand, choose it with {as_typed('column')}."
        )


def _find_element_name(names: GridNames, file: SeriesFile, column: Column) -> str | None:
    """The first text that names an element: the series' title, another text, or a title's part."""
    before_brackets = re.sub(r"\s*[(\[].*", "", column.title)
    forms_of_title = [column.title, before_brackets, column.name, column.subject]
    texts = itertools.chain(
        forms_of_title, [file.layout.only_zone], _texts_about(file), _phrases_of(column.title)
    )
    for text in texts:
        if text and text in names:
            return text
    return None


def _texts_about(file: SeriesFile) -> Iterator[str]:
    """The texts that are about a file as a whole: columns that never change, and the remarks."""
    body = file.layout.body
    cells = []
    for position in range(len(body.titles)):
        distinct_cells = set(body.sample(position))
        if len(distinct_cells) == 1:
            cells.append(distinct_cells.pop())
    for row in file.layout.remarks:
        cells += row
    for cell in cells:
        if not cell.isdigit() or len(cell) >= _LEAST_DIGITS:
            yield cell


def _phrases_of(title: str) -> Iterator[str]:
    """Each sequence of a title's words, except those that any series' title might have."""
    words = re.findall(r"[^\W_]+", title)[:_MOST_WORDS]
    for first, end in itertools.combinations(range(len(words) + 1), 2):
        phrase = " ".join(words[first:end])
        if _has_specific_word(phrase) and not _DEMAND_WORD.fullmatch(plain(phrase)):
            yield phrase


def _has_specific_word(title: str) -> bool:
    """Whether a title has a word beyond its unit, and beyond those that any series might have."""
    for mention in mentions_in(title, is_title=True):
        title = title.replace(mention.word, " ")
    words = re.findall(r"[^\W\d_]+", plain(title))
    return not all(_NEUTRAL_WORD.fullmatch(word) for word in words)


def _speaks_of_no_demand(text: str) -> bool:
    """Whether a text has a word such as "wind" or "price", and no word for demand."""
    text = plain(text)
    return bool(_NO_DEMAND_WORD.search(text)) and not _DEMAND_WORD.search(text)


def _has_unit_of_price(title: str) -> bool:
    """Whether a title has "/kWh" or "/MWh", as a price does, and no unit of power or energy."""
    is_per_energy = bool(re.search("/ ?[km]wh", plain(title)))
    return is_per_energy and not mentions_in(title, is_title=True)


def _how_to_give_power(
    file: SeriesFile, column: Column, element_name: str, scenario: Scenario
) -> str:
    """The clause of a warning that says how to make a lone series this element's power."""
    from_title = {column: evidence_in_title(column.label)}
    measure = evidence_in_file(file.layout, from_title)[column].measure
    if len(scenario.profiles) == 1:
        if may_be_counter(file, column, measure):
            as_counter = as_typed("profile_unit", counter_setting_for(measure))
            return f"give its unit, as in {as_counter} for a running total"
        if not measure:
            return f"give its unit, as in {as_typed('profile_unit', 'kw')}"
        if value := setting_for(measure):
            return f"say {as_typed('profile_unit', value)}"
    unit = measure.word if measure else "UNIT"
    return f"give it alone, under the title '{element_name} [{unit}]'"
