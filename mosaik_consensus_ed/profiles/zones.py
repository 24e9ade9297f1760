"""Files with a row for each zone and time."""

import itertools
import re
from collections import Counter

from ..tables.numbers import either_number, is_number
from ..tables.text import plain
from .body import Body

_PLACES = "zone|area|region|p?node|bus|name|element|location|site|meter|customer|feeder|station"
_IDENTIFIER = re.compile(
    rf"(?:\w+[ _])?(?:(?:{_PLACES})[ _]?(?:id|code|no\.?|nr\.?|number|index)?|(?:pt)?id|code|index)"
)
_MOST_CANDIDATES = 8


def is_identifier(title: str) -> bool:
    return bool(_IDENTIFIER.fullmatch(plain(title)))


def _names(body: Body, position: int) -> list[str]:
    """The cells, with one spelling for each name. A bare number gets the column's title."""
    cells, spellings = body.column(position), {}
    names: dict[str, str] = {}
    for cell in dict.fromkeys(cells):
        value = either_number(cell)
        name = f"{body.titles[position]} {int(value)}".strip() if value.is_integer() else cell
        spellings[cell] = names.setdefault(plain(name), name)
    return [spellings[cell] for cell in cells]


def _texts(body: Body, free: list[int]) -> list[int]:
    return [at for at in free if (cells := body.sample(at)) and not any(map(is_number, cells))]


def only_zone(body: Body, free: list[int]) -> str:
    """The name in a column of zones that has just one."""
    named = (set(_names(body, at)) for at in _texts(body, free) if is_identifier(body.titles[at]))
    return next((names.pop() for names in named if len(names) == 1), "")


def zones_of(body: Body, times: list[str], free: list[int]) -> tuple[list[str], set[int]]:
    """Each row's zone, if the file has several, and the columns that name or number them."""
    repeats = len(times) - len(set(times))
    if 4 * repeats < len(times):
        return [], set()
    texts = _texts(body, free)
    numbered = [
        at
        for at in free
        if at not in texts
        and (is_identifier(body.titles[at]) or plain(body.titles[at]) in ("load", "gen", "sgen"))
        and all(either_number(cell).is_integer() for cell in body.sample(at))
    ]
    names = {at: _names(body, at) for at in (texts + numbered)[: 2 * _MOST_CANDIDATES]}
    most = 2 * max(Counter(times).values())
    candidates = [at for at in names if 1 < len(set(names[at])) <= most][:_MOST_CANDIDATES]
    ids = {at for at in numbered if is_identifier(body.titles[at])}
    # Only the hour that the clocks repeat may still come twice within a zone.
    best: tuple[float, tuple[int, ...]] = (0.5 * repeats, ())
    for size in 1, 2:
        for key in itertools.combinations(candidates, size):
            left = len(times) - len(set(zip(times, *(names[at] for at in key), strict=True)))
            is_values = any(at in numbered and at not in ids for at in key) and (
                len(free) - len(texts) - len(ids) < 2 or any(at in texts for at in best[1])
            )
            if left < best[0] and not is_values:
                best = left, key
        if not best[0]:
            break
    if not (key := best[1]):
        return [], set()
    zones = [" ".join(parts).strip() for parts in zip(*(names[at] for at in key), strict=True)]
    return zones, {*key, *ids}
