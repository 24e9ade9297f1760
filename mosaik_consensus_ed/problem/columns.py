"""The columns that a part of the problem adds to cost tables and to the results.

A *part* is one piece of the dispatch problem, such as the line limits (see `part.py`). It only
declares its columns. The readers, the writers, the report and the mosaik simulator take them from
the list in `parts.py`.
"""

import math
from typing import NamedTuple


class Measure(NamedTuple):
    """The unit of measure in which a column of a cost table is taken."""

    name: str
    """As a message shows it."""
    spellings: str
    """A pattern for what a file's title may state: in lower case, without spaces or brackets."""


MONEY = (
    r"(?P<money>(?:us|a|c|ca|nz|r)?\$|[€£¥₹]|euros?|eur|usd|gbp|chf|aud|cad|nzd|jpy|cny|inr|sek"
    r"|nok|dkk|pln|czk|brl|zar|rs|huf|krw|mxn|kr|zł|kč|円|元|mu|currency|money|cost)"
)
"""A pattern for a currency's sign or name in lower case, which it captures as the group `money`."""

# In the spellings of a price, the group `prefix` is the k of kWh.
PER_MWH = Measure("€/MWh", rf"{MONEY}(?:/(?P<prefix>[kmg])w(?:/?h)?)?")
PER_H = Measure("€/h", rf"{MONEY}(?:/h)?")
MW = Measure("MW", "mw")
MVAR = Measure("Mvar", "mvar")
MWH = Measure("MWh", "mwh")
PER_UNIT = Measure("p.u.", r"p\.?u\.?|1")


class UnitColumn(NamedTuple):
    """A column of numbers in a cost table.

    Its value goes into the field of that name in `Unit` or `Store`. Without such a field it goes
    into `Unit.extras`. It must then be finite and at least `least`, and an event may change it.
    Either way, `Figures` gives it by this name, and a series may take its place.
    """

    name: str
    measure: Measure
    least: float = -math.inf
    holds_at_start: bool = False
    """Whether it tells only the state in which a run begins, so that it can follow no series."""


class StepColumn(NamedTuple):
    """A column of numbers in steps.csv. It is blank unless the part or a solver fills it in."""

    name: str
    attribute: str
    """The output of the mosaik entity `Dispatch` that has the same value."""
    title: str
    """The title of its chart in the report, with `caption` below and `measure` on the axis."""
    caption: str
    measure: str
    total: str = ""
    """If it is a rate for each hour: the name of its sum over time, among a run's totals.

    Otherwise it is taken for a price, which holds for an interval's plan as a whole.
    """
    total_measure: str = ""
