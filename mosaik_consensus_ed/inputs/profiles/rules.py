"""The rules by which a grid's elements follow the series of a study.

All series stand side by side in one array, by step and column. An element's *rule* says which
column its power follows, and by what factor it is multiplied. So a thousand loads can share one
series. Every kind of profile is turned into such rules, and `schedule.py` applies them. An
*element* is a row of one of the pandapower net's tables, such as a load or a generator. A *profile*
is a source of series of power, such as a file.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

from ...model.arrays import Floats
from ..grids.elements import Element

CONSTANT_COLUMN = -1
"""The column for a power that never changes. The schedule appends it, with a 1 at every step."""


@dataclass(frozen=True)
class PowerRule:
    """An element's output into the grid, as multiples of columns of the series."""

    p_column: int
    p_mw: float
    """The active power when the value in `p_column` is 1. It is negative for a load."""
    q_mvar: float
    """The reactive power when the value in the column that Q follows is 1."""
    q_column: int | None = None
    """The column that Q follows. None if it follows that of P, at a fixed power factor."""
    is_from_net: bool = False
    """Whether the net itself has the series, so that its sign is beyond doubt."""

    @classmethod
    def constant(cls, element: Element) -> "PowerRule":
        """The rule of an element that keeps the power that it has in the net."""
        return cls(CONSTANT_COLUMN, element.own_p_mw, element.own_q_mvar)

    @property
    def has_p_series(self) -> bool:
        return self.p_column != CONSTANT_COLUMN

    @property
    def has_q_series(self) -> bool:
        """Whether Q has a series of its own."""
        return self.q_column not in (None, CONSTANT_COLUMN)

    def shifted_by(self, column_count: int) -> "PowerRule":
        """The same rule for an array of series that has so many more columns in front."""
        p_column = self.p_column
        if self.has_p_series:
            p_column += column_count
        q_column = self.q_column
        if q_column is not None and self.has_q_series:
            q_column += column_count
        return replace(self, p_column=p_column, q_column=q_column)


class Powers(NamedTuple):
    """Some series, and the rules by which elements follow them."""

    series: Floats
    """The values by step and column."""
    rules: dict[str, PowerRule]
    """Each rule under its element's id."""
