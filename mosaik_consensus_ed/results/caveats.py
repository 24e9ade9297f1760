"""Tells what a reader must know of each interval before holding its cost against another run's.

A *caveat* names such a thing. It is a word of the interval's status, such as `shortfall`, or `shed`
for load that was shed, or `missed target` for a store that lacks the energy it was to have.
`overloaded` and `out-of-band` are caveats also where no setting asks to keep those limits.

Each function takes rows of steps.csv as `steps`.
"""

from collections.abc import Iterable, Mapping
from typing import Any

import pandas as pd

from ..problem.lines import Lines
from ..problem.parts import PARTS
from ..problem.voltages import Voltages
from .record import OFF_PLAN

SHED = "shed"
MISSED_TARGET = "missed target"
UNSUPPLIED = "unsupplied"
UNBALANCED = ("shortfall", "surplus", "ramp-limited", UNSUPPLIED)
"""The statuses of a dispatch that came to rest without meeting the demand."""

_AT_REST = {"settled", OFF_PLAN, *UNBALANCED, *(part.breach_status for part in PARTS)}
# The column of steps.csv that names the elements past a part's limit, whether that is kept or not.
_COLUMN_OF_PART = {Lines: "overloaded", Voltages: "out_of_band"}


def _words_of(status: object) -> list[str]:
    """Return the words of a status, without the elements that follow them, such as `line:3`."""
    return [word for word in str(status).split() if ":" not in word]


def has_status(steps: pd.DataFrame, words: Iterable[str]) -> pd.Series:
    """Return by interval whether its status has any of these words."""
    wanted = set(words)
    statuses = [status for status in steps.status.unique() if wanted & set(_words_of(status))]
    return steps.status.isin(statuses)


def came_to_rest(steps: pd.DataFrame) -> pd.Series:
    """Return by interval whether it has the figures of a dispatch that came to rest.

    Such a dispatch may break limits or miss the demand. Agents with a fault give none.
    """
    return has_status(steps, _AT_REST) & steps.cost_per_h.notna()


def sheds_load(steps: pd.DataFrame) -> pd.Series:
    """Return by interval whether demand was unserved in a grid that had no dark island."""
    return (steps.unserved_mw > 0) & ~has_status(steps, [UNSUPPLIED])


def breaks_terms(steps: pd.DataFrame, all_settings: Iterable[Mapping[str, Any]]) -> pd.Series:
    """Return by interval whether it did not settle, missed a store's target, or broke a limit.

    Only a limit that some run had to keep counts. `all_settings` are those of all compared runs.
    """
    is_broken = (steps.status != "settled") | steps.missed_targets.notna()
    for settings in all_settings:
        for part, column in _COLUMN_OF_PART.items():
            if settings.get(part.setting):
                is_broken |= steps[column].notna()
    return is_broken


def caveats_of(steps: pd.DataFrame) -> list[str]:
    """Return each caveat with the number of intervals that have it, such as "overloaded in 3"."""
    words = [word for status in steps.status.unique() for word in _words_of(status)]
    applies = {word: has_status(steps, [word]) for word in words if word != "settled"}
    for part, column in _COLUMN_OF_PART.items():
        applies[part.breach_status] = steps[column].notna() | applies.get(part.breach_status, False)
    applies[SHED] = sheds_load(steps)
    applies[MISSED_TARGET] = steps.missed_targets.notna()
    return [f"{word} in {flags.sum()}" for word, flags in applies.items() if flags.any()]
