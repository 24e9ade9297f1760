"""Whose a file's one series is, when its title is not simply an element's name."""

import itertools
import re
from collections.abc import Iterator

from ...model.errors import warn
from ...model.names import plain
from ...model.wording import as_typed
from ...settings import Scenario
from .columns import Column
from .evidence import evidence_for, in_title
from .mentions import mentions_in
from .owners import Names, Owner
from .powers import choice_for, counter_choice, may_be_counter
from .series import ProfileFile

_MOST_WORDS = 20
# A shorter number that never changes is likelier a flag than a meter's number.
_LEAST_DIGITS = 4

_NO_DEMAND = re.compile(
    r"(?<![a-z])(?:wind(?:farm|park|power)?|solar|pv|photovolt\w+|hydro|generat\w+|produ[ck]\w+"
    r"|yield|erzeug\w+|einspeis\w+|inject\w+|export\w*|feed.?in|terug\w+|prices?|lmp|preis"
    r"|temperature?)(?![a-z])"
)
_DEMAND = re.compile(
    r"demand|load|consum|consom|usage|verbrauch|verbruik|f[oö]rbru|bezug|afname|import|carga|carico"
    r"|(?<![a-z])(?:gesamt|netz)?last(?:gang|profil)?(?![a-z])|zapotrzeb|kulutus|nachfrage|bedarf"
    r"|потреблен|нагрузк|需要|负荷"
)
# Words that say nothing of whose power a series is.
_NEUTRAL = re.compile(
    r"values?|valeur|valor|wert|volume|power|puissance|leistung|energy|energie|active|wirkleistung"
    r"|p|q|total|actual|mean|avg|average|read|profile?|factor|scale|scaling|share|column|per|half"
    r"|hour|in"
)


def _says_whose(title: str) -> bool:
    """Whether it has a word beyond its unit, and beyond those that any series might have."""
    for mention in mentions_in(title, is_title=True):
        title = title.replace(mention.word, " ")
    words = re.findall(r"[^\W\d_]+", plain(title))
    return not all(map(_NEUTRAL.fullmatch, words))


def _speaks_of_supply(text: str) -> bool:
    return bool(_NO_DEMAND.search(plain(text)) and not _DEMAND.search(plain(text)))


def _phrases_of(title: str) -> Iterator[str]:
    """Its runs of words, but for those that any series' title might have."""
    words = re.findall(r"[^\W_]+", title)[:_MOST_WORDS]
    for first, end in itertools.combinations(range(len(words) + 1), 2):
        phrase = " ".join(words[first:end])
        if _says_whose(phrase) and not _DEMAND.fullmatch(plain(phrase)):
            yield phrase


def _said_around(file: ProfileFile) -> Iterator[str]:
    """The cells of the columns that never change, and those of the notes."""
    body = file.layout.body
    samples = (set(body.sample(position)) for position in range(len(body.titles)))
    unchanging = (min(sample) for sample in samples if len(sample) == 1)
    for cell in itertools.chain(unchanging, *file.layout.remarks):
        if not cell.isdigit() or len(cell) >= _LEAST_DIGITS:
            yield cell


def _element_named(names: Names, file: ProfileFile, column: Column) -> str | None:
    """The first name of an element that the series' title has, or else the rest of its file."""
    bare_title = re.sub(r"\s*[(\[].*", "", column.title)
    own = (column.title, bare_title, column.name, column.subject, file.layout.only_zone)
    texts = itertools.chain(own, _said_around(file), _phrases_of(column.title))
    return next((text for text in texts if text and text in names), None)


def owners_by_setting(
    names: Names, file: ProfileFile, columns: list[Column], request: Scenario
) -> dict[Column, Owner]:
    """To give a lone profile's unit is to ask for the power of the element that it names.

    `columns` are one series, or the P and then the Q of one thing.
    """
    if not request.profile_unit or len(request.profiles) > 1:
        return {}
    name = _element_named(names, file, columns[0])
    if name is None:
        return {}
    return {column: names.owner_named(file, name, column) for column in columns}


def _how_to_give_power(file: ProfileFile, column: Column, name: str, request: Scenario) -> str:
    measure = evidence_for(file.layout, {column: in_title(column.label)})[column].measure
    is_alone = len(request.profiles) == 1
    if is_alone and may_be_counter(file, column, measure):
        counter = as_typed("profile_unit", counter_choice(measure))
        return f"give its unit, as in {counter} for a running total"
    if measure and is_alone and (choice := choice_for(measure)):
        return f"say {as_typed('profile_unit', choice)}"
    if is_alone and not measure:
        return f"give its unit, as in {as_typed('profile_unit', 'kw')}"
    return f"give it alone, under the title '{name} [{measure.word if measure else 'UNIT'}]'"


def question_scaling(
    names: Names, file: ProfileFile, column: Column, request: Scenario, is_chosen: bool
) -> None:
    """Warns if the series may not be the whole demand. `is_chosen` says that `column` names it."""
    if name := _element_named(names, file, column):
        warn(
            f"{file.path} names '{name}', but scales every load. To give that element's power, "
            f"{_how_to_give_power(file, column, name, request)}."
        )
        return
    for name in () if is_chosen else filter(None, (column.name, file.layout.only_zone)):
        if place := names.one_of_several_places(name):
            warn(
                f"{file.path} names '{name}', but scales every load. To give that place's demand, "
                f"title the column '{place}', with its unit in brackets."
            )
            return
    what = f"{file.path}: '{column.label}' names nothing in the grid, so it scales every load"
    is_price = re.search("/ ?[km]wh", plain(column.title)) and not mentions_in(column.title, True)
    if _speaks_of_supply(column.label) or is_price:
        warn(
            f"{what}, though it seems to be no demand. Title it with an element's id or name, or "
            "else 'demand'."
        )
    elif is_chosen or _DEMAND.search(plain(column.label)):
        return
    elif _says_whose(column.title) or any(map(_speaks_of_supply, _said_around(file))):
        warn(
            f"{what}. {names.nearest(column.subject)}Title it with an element's id or name, or if "
            f"it is the whole demand, choose it with {as_typed('column')}."
        )
