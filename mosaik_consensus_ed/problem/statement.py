"""The statement of a dispatch problem: all of its constraints, sorted by their shapes.

A *shape* is a kind of constraint, and a *part* is a piece of the problem that adds some, such as
the line limits. A *unit bound* ties a unit's reactive power Q to its active power P. A *temporal
row* is a constraint that defines a *level*, such as a store's energy, from one unit's outputs in
successive intervals. A *system row* limits a sum over all units, such as their emissions.
`shapes.py` has their equations. A *node* is a bus, several buses that closed switches join, or an
inner point of a device.
"""

from dataclasses import replace

import numpy as np

from ..model.arrays import Floats
from ..model.fleet import Fleet
from ..model.grid import Grid
from ..model.reactive import ReactiveRange
from .shapes import (
    LEVEL_BOUND,
    MOST_SYSTEM_ROWS,
    TEMPORAL_ROW,
    UNIT_BOUND,
    Shape,
    SystemRow,
    UnitRanges,
)

_NO_UNIT_BOUNDS = np.zeros(0, UNIT_BOUND)
_NO_TEMPORAL_ROWS = np.zeros(0, TEMPORAL_ROW)
_NO_LEVEL_BOUNDS = np.zeros((0, 0), LEVEL_BOUND)


class Statement:
    """The constraints on one grid and its units. The parts fill it in, and the solvers read it.

    It starts with no constraints. If several parts bound the same quantity, the tightest holds.
    """

    ranges: UnitRanges
    """The part `units` sets these, before any other part is asked."""
    reactive: ReactiveRange
    """The part `reactive` sets this."""

    def __init__(self, grid: Grid, fleet: Fleet) -> None:
        self.grid = grid
        self.fleet = fleet
        self.shapes: set[Shape] = set()
        """The shapes of the bounds on branches and voltages that have been added."""
        self.max_flow: Floats | float = np.inf
        """By branch end: the most current, or with `Shape.POWER_BOUND` the most apparent power."""
        self.max_angle_rad: Floats | float = np.inf
        """By branch end: how far its voltage's angle may be ahead of the other end's."""
        self.min_vm_pu: Floats | float = 0.0
        """By node, as is `max_vm_pu`."""
        self.max_vm_pu: Floats | float = np.inf
        self.unit_bounds = _NO_UNIT_BOUNDS
        """Rows of `UNIT_BOUND`, in the order of their units."""
        self.temporal_rows = _NO_TEMPORAL_ROWS
        """Rows of `TEMPORAL_ROW`."""
        self.level_bounds = _NO_LEVEL_BOUNDS
        """A `LEVEL_BOUND` for each interval and temporal row."""
        self.system_rows: list[SystemRow] = []

    @property
    def interval_count(self) -> int:
        """The number of intervals that a plan covers, the present one included."""
        return len(self.ranges.linear)

    @property
    def bounds_flows(self) -> bool:
        return Shape.CURRENT_BOUND in self.shapes or Shape.POWER_BOUND in self.shapes

    def bound_flows(self, max_flow: Floats, shape: Shape) -> None:
        """Limit the current or the apparent power at each branch end. Infinity is no limit."""
        if self.bounds_flows:
            assert shape in self.shapes, "a problem bounds either currents or apparent powers"
            max_flow = np.minimum(max_flow, self.max_flow)
        self.shapes.add(shape)
        self.max_flow = max_flow

    def bound_angles(self, max_angle_rad: Floats | float) -> None:
        """Limit how far the voltage at each branch end may be ahead of that at the other."""
        if Shape.ANGLE_BOUND in self.shapes:
            max_angle_rad = np.minimum(max_angle_rad, self.max_angle_rad)
        self.shapes.add(Shape.ANGLE_BOUND)
        self.max_angle_rad = max_angle_rad

    def bound_voltages(self, min_vm_pu: Floats | float, max_vm_pu: Floats | float) -> None:
        """Limit each node's voltage. 0 and infinity are no limits."""
        if Shape.VOLTAGE_BOUND in self.shapes:
            min_vm_pu = np.maximum(min_vm_pu, self.min_vm_pu)
            max_vm_pu = np.minimum(max_vm_pu, self.max_vm_pu)
        self.shapes.add(Shape.VOLTAGE_BOUND)
        self.min_vm_pu = min_vm_pu
        self.max_vm_pu = max_vm_pu

    def bound_units(self, bounds: np.ndarray) -> None:
        """Add rows of `UNIT_BOUND`, which are in the order of their units."""
        if len(self.unit_bounds):
            bounds = np.concatenate([self.unit_bounds, bounds], dtype=UNIT_BOUND)
            bounds = bounds[np.argsort(bounds["unit"], kind="stable")]
        self.unit_bounds = bounds

    def add_temporal_rows(self, rows: np.ndarray, level_bounds: np.ndarray) -> None:
        """Add rows of `TEMPORAL_ROW`, with a `LEVEL_BOUND` for each interval and row."""
        if len(self.temporal_rows):
            rows = np.concatenate([self.temporal_rows, rows], dtype=TEMPORAL_ROW)
            level_bounds = np.hstack([self.level_bounds, level_bounds], dtype=LEVEL_BOUND)
        self.temporal_rows = rows
        self.level_bounds = level_bounds

    def add_system_row(self, row: SystemRow) -> None:
        """Add a limit on a sum over all units.

        A part adds its row regardless of which units there are.
        """
        assert len(self.system_rows) < MOST_SYSTEM_ROWS, "raise MOST_SYSTEM_ROWS, up to 4"
        self.system_rows.append(row)

    def cut_costs_at(self, cuts_mw: Floats) -> None:
        """Begin a new cost segment at each of these outputs, by interval and unit.

        An output at or below the unit's minimum in that interval needs none.
        """
        needs_cut = cuts_mw > self.ranges.min_mw
        if not needs_cut.any():
            return
        cuts = set(zip(np.nonzero(needs_cut)[1].tolist(), cuts_mw[needs_cut].tolist(), strict=True))
        self.fleet, whole_segment = self.fleet.cut_at(cuts)
        self.ranges = replace(self.ranges, added_slope=self.ranges.added_slope[:, whole_segment])

    def of_system_rows(self, field: str) -> Floats:
        """One field of the system rows, by interval, row and unit."""
        interval_count, unit_count = self.ranges.linear.shape
        values = np.zeros((interval_count, len(self.system_rows), unit_count))
        for number, row in enumerate(self.system_rows):
            values[:, number] = getattr(row, field)
        return values

    def named_shadow_prices(self, prices: Floats) -> dict[str, float]:
        """The shadow prices of the system rows, in their order, by their columns of steps.csv."""
        return {row.price_column: float(prices[n]) for n, row in enumerate(self.system_rows)}
