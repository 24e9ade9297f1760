"""The columns of a cost table that may follow a series, and the values that such a series may have.

A series takes the place of a unit's number in one column, interval by interval. A study reads it
from a file, and in a user's world it comes to an input of the `Unit`. Both check it here. A *store*
is a unit that holds energy.
"""

from typing import NamedTuple

import numpy as np

from ...model.arrays import Flags, Floats
from ...model.stores import MOST_PERFORMANCE
from ...model.units import Unit
from ...problem.parts import UNIT_COLUMNS_OF_PARTS
from ...problem.storage import Storage

COEFFICIENTS = ("fixed_cost", "linear_cost", "quadratic_cost")
SERIES_COLUMNS = (
    *COEFFICIENTS,
    *(column.name for column in UNIT_COLUMNS_OF_PARTS if not column.holds_at_start),
)
"""All columns of numbers, but for those that tell only the state in which a run begins."""
STORE_COLUMNS = tuple(column.name for column in Storage.unit_columns)
REACTIVE_COLUMNS = ("min_q_mvar", "max_q_mvar", "max_s_mva")

_LEAST_OF_COLUMN = {column.name: column.least for column in UNIT_COLUMNS_OF_PARTS}
_LEAST_OF_COLUMN |= {"quadratic_cost": 0.0}


def column_naming(column: str) -> str:
    """The column of a cost table that names the series for this one, as messages call it."""
    return "price_column" if column == "linear_cost" else f"{column}_column"


class Fault(NamedTuple):
    """The first value of a series that its column does not allow."""

    position: int
    remedy: str


def fault_in(values: Floats, column: str, unit: Unit) -> Fault | None:
    """Check the values that a series gives one unit in this column. NaN is no fault."""
    is_wrong, remedy = _wrong_values(values, column, unit)
    return Fault(int(is_wrong.argmax()), remedy) if is_wrong.any() else None


def _wrong_values(values: Floats, column: str, unit: Unit) -> tuple[Flags, str]:
    if column in STORE_COLUMNS and not unit.store:
        return ~np.isnan(values), "It holds no energy. Give its row a capacity_mwh."
    if column == "charge_efficiency" and unit.only_draws:
        is_wrong = (values <= 0) | (values > MOST_PERFORMANCE)
        return is_wrong, f"Give a number above 0 and at most {MOST_PERFORMANCE}."
    if column.endswith("_efficiency"):
        return (values <= 0) | (values > 1), "Give a share above 0 and at most 1, such as 0.95."
    if column == "self_discharge_per_h":
        return (values < 0) | (values >= 1), "Give a share of at least 0 and below 1."
    if column == "min_p_mw" and unit.only_draws:
        return (
            values > 0,
            "Power counts into the grid, so give what it may draw as a negative number.",
        )
    if column == "max_s_mva":
        return values <= 0, "Give a number above 0."
    least = _LEAST_OF_COLUMN.get(column, -np.inf)
    return values < least, f"Give a number of {least:g} or more."
