"""Limits on the angle between the voltages at a branch's two ends: MATPOWER's ANGMIN and ANGMAX."""

import numpy as np

from ..model.errors import listing, warn
from ..model.margins import OVERLOAD_MARGIN
from ..model.record import Record
from ..settings import Options
from .part import Part, State, System, worst_first
from .shapes import Shape
from .statement import Statement

# An angle counts as past its limit beyond a margin. That is the share `OVERLOAD_MARGIN` of the
# limit, but at least the first of these two values and at most the second.
LEAST_MARGIN_RAD = 1e-6
MOST_MARGIN_RAD = 1e-4


class Angles(Part):
    """With `angle_limits`, the limits are kept. Without it, the first breach gives a warning."""

    setting = "angle_limits"
    shape = Shape.ANGLE_BOUND
    task = "keep limits on angles"
    breach_status = "angle-limited"

    @classmethod
    def constrain(cls, statement: Statement, options: Options) -> None:
        if cls.is_asked_for(options):
            statement.bound_angles(statement.grid.max_angle_rad)

    def __init__(self, system: System, options: Options) -> None:
        super().__init__(system, options)
        has_limits = bool(np.isfinite(system.grid.max_angle_rad).any())
        self._may_warn = has_limits
        if self.is_kept and not has_limits:
            warn(
                f"{self.typed_setting()} has nothing to keep. Give branches ANGMIN and "
                "ANGMAX in a MATPOWER file, or min_angle_degree and max_angle_degree in a net."
            )

    def breaches(self, state: State) -> list[str]:
        return self._branches_past(state, margins=1)

    def add_figures(self, record: Record, state: State) -> None:
        if self.is_kept:
            record.step["at_angle_limit"] = " ".join(self._branches_past(state, margins=-1))
            return
        if not self._may_warn:
            return
        if branches := self.breaches(state):
            self._may_warn = False
            warn(
                f"At {record.step['time']}, the angle across {listing(branches)} is outside its "
                "ANGMIN and ANGMAX, so MATPOWER's optimal power flow would cost more. To keep "
                f"these limits, say {self.typed_setting()}."
            )

    def _branches_past(self, state: State, margins: int) -> list[str]:
        """The branches that are past their limit by over `margins` margins, the worst first.

        A negative `margins` also includes the branches that are just short of their limit.
        """
        grid = self.system.grid
        reading = state.reading
        if reading.voltage is not None:
            angles_rad = grid.angles_rad(reading.voltage)
        elif reading.across_rad is not None:
            angles_rad = np.outer([1, -1], reading.across_rad)
        else:
            return []
        excess_rad = angles_rad - grid.max_angle_rad
        is_any_near = np.count_nonzero(excess_rad > -MOST_MARGIN_RAD)
        if not is_any_near:
            return []
        margin_rad = OVERLOAD_MARGIN * np.abs(grid.max_angle_rad)
        margin_rad = np.clip(margin_rad, LEAST_MARGIN_RAD, MOST_MARGIN_RAD)
        is_past = (excess_rad > margins * margin_rad).any(axis=0) & grid.carrying
        return [grid.branch_ids[branch] for branch in worst_first(excess_rad.max(axis=0), is_past)]
