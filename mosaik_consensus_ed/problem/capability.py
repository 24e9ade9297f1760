"""Limits that tie a unit's reactive power Q to its active power P.

There are two kinds, and both become *unit bounds*: inequalities in one unit's P and Q, in the form
that `shapes.py` gives. `max_s_mva` limits the apparent power, which is a circle. A capability curve
is a convex polygon, with a bound for each sloping side. A unit whose Q is not dispatched gets no
such bounds. Its `max_s_mva` narrows its range of P instead.
"""

from functools import lru_cache

import numpy as np

from ..model.arrays import Floats
from ..model.errors import listing, warn
from ..model.margins import OVERLOAD_MARGIN
from ..model.reactive import UnitReactiveRanges
from ..model.record import Record
from ..settings import Options
from .columns import Measure, UnitColumn
from .part import Part, State, System
from .shapes import UNIT_BOUND
from .statement import Statement

# A solver's answer is not exact, and near full output a tiny excess of P would take away much Q. So
# a unit's Q may pass its circle by this share of the squared radius.
CIRCLE_ALLOWANCE = 1e-5


@lru_cache(4)
def unit_bounds(ranges: UnitReactiveRanges) -> np.ndarray:
    """The rows of `UNIT_BOUND` for the units whose Q can be moved."""
    rows = []
    for unit in np.flatnonzero(ranges.is_dispatched & (ranges.min_mvar < ranges.max_mvar)).tolist():
        range_mvar = (ranges.min_mvar[unit], ranges.max_mvar[unit])
        s_mva = ranges.max_s_mva[unit]
        if s_mva < np.inf:
            # P² + Q² ≤ S², divided by 2·S.
            rows.append((unit, 0.5 / s_mva, 0.0, 0.0, s_mva / 2, *range_mvar))
        for per_mw, per_mvar, most in ranges.curves[unit]:
            rows.append((unit, 0.0, per_mw, per_mvar, most, *range_mvar))
    return np.array(rows, UNIT_BOUND)


def reactive_range_at(ranges: UnitReactiveRanges, p_mw: Floats) -> tuple[Floats, Floats]:
    """The least and the most Q that each unit can give beside this active power."""
    bounds = unit_bounds(ranges)
    if not len(bounds):
        return ranges.min_mvar, ranges.max_mvar
    p_mw = p_mw[bounds["unit"]]
    is_circle = bounds["square"] > 0
    most = bounds["most"] * np.where(is_circle, 1 + CIRCLE_ALLOWANCE, 1)
    room = most - bounds["per_mw"] * p_mw
    with np.errstate(all="ignore"):  # a side of a curve has no square
        on_circle_mvar = np.sqrt(np.maximum(room / bounds["square"] - p_mw**2, 0))
    reach_mvar = np.where(is_circle, on_circle_mvar, room)
    # A circle limits Q both ways, and a side of a curve in one.
    min_mvar = ranges.min_mvar.copy()
    max_mvar = ranges.max_mvar.copy()
    np.minimum.at(max_mvar, bounds["unit"], np.where(bounds["per_mvar"] >= 0, reach_mvar, np.inf))
    np.maximum.at(min_mvar, bounds["unit"], np.where(bounds["per_mvar"] <= 0, -reach_mvar, -np.inf))
    return np.minimum(min_mvar, max_mvar), max_mvar


def active_range_within(
    max_s_mva: Floats, base_mvar: Floats, mvar_per_mw: Floats
) -> tuple[Floats, Floats]:
    """The least and the most P within `max_s_mva`, for units whose Q is base + mvar_per_mw·P."""
    scale = 1 + mvar_per_mw**2
    half_width = np.sqrt(np.maximum(max_s_mva**2 * scale - base_mvar**2, 0))
    shift = mvar_per_mw * base_mvar
    return (-half_width - shift) / scale, (half_width - shift) / scale


class Capability(Part):
    """A unit keeps its `max_s_mva`, and with `reactive` its capability curve.

    The `sn_mva` of its element in the net is no limit. The first result that exceeds an `sn_mva`
    gives a warning.
    """

    breach_status = "s-limited"
    unit_columns = (UnitColumn("max_s_mva", Measure("MVA", "mva"), least=0),)

    @classmethod
    def constrain(cls, statement: Statement, options: Options) -> None:
        ranges = statement.fleet.reactive.of_units
        if ranges is not None:
            statement.bound_units(unit_bounds(ranges))

    def __init__(self, system: System, options: Options) -> None:
        super().__init__(system, options)
        fleet = system.fleet
        has_maximum = (fleet.max_s_mva < np.inf) | fleet.figures.follows_series("max_s_mva")
        self.is_kept = bool(has_maximum.any())
        self._unkept_mva = np.where(has_maximum, 0.0, system.rated_mva)
        self._may_warn = bool((self._unkept_mva > 0).any())

    def breaches(self, state: State) -> list[str]:
        return self._units_past(state, self.system.fleet.max_s_mva, OVERLOAD_MARGIN)

    def add_figures(self, record: Record, state: State) -> None:
        at_limit = []
        if self.is_kept:
            at_limit = self._units_past(state, self.system.fleet.max_s_mva, -OVERLOAD_MARGIN)
        at_limit += self._units_at_a_bound(state)
        if at_limit:
            record.step["at_capability"] = " ".join(dict.fromkeys(at_limit))
        if not self._may_warn:
            return
        if units := self._units_past(state, self._unkept_mva, OVERLOAD_MARGIN):
            self._may_warn = False
            warn(
                f"At {record.step['time']}, {listing(units)} runs above its sn_mva. To keep that, "
                "give it the max_s_mva 'rated' in the cost table."
            )

    def _units_past(self, state: State, most_mva: Floats, margin: float) -> list[str]:
        """The units whose apparent power is above `most_mva` by more than the share `margin`.

        A negative margin also includes the units that are just short of it. 0 MVA is no limit.
        """
        q_mvar = 0.0 if state.reading.voltage is None else np.nan_to_num(state.q_mvar)
        excess_mva = np.hypot(self.system.setpoints_mw, q_mvar) - (1 + margin) * most_mva
        is_past = (excess_mva > np.sign(margin) * state.tolerance_mw) & (most_mva > 0)
        return self.system.fleet.ids_of(is_past)

    def _units_at_a_bound(self, state: State) -> list[str]:
        """The units whose Q is stopped by a unit bound, before the end of their range of Q."""
        ranges = self.system.fleet.reactive.of_units
        if ranges is None or not len(unit_bounds(ranges)):
            return []
        min_mvar, max_mvar = self.system.reactive_range_mvar()
        near_mvar = OVERLOAD_MARGIN * abs(state.q_mvar) + state.tolerance_mw
        is_low = (state.q_mvar < min_mvar + near_mvar) & (min_mvar > ranges.min_mvar + near_mvar)
        is_high = (state.q_mvar > max_mvar - near_mvar) & (max_mvar < ranges.max_mvar - near_mvar)
        return self.system.fleet.ids_of(is_low | is_high)
