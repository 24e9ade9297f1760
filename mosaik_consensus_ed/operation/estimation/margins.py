"""How far each bus and each branch keeps its plans from its own limit.

A margin has two parts: the *bias* by which the real value is thought to exceed the copy's, and a
multiple of the deviation that is left. Both shrink as readings come.
"""

import numpy as np

from ...model.arrays import Flags, Floats, Phasors
from ...model.grid import Grid
from ...model.limits import BAND_MARGIN_PU, OVERLOAD_MARGIN
from ..plant.meter import room_for_range
from .averages import CONTRADICTION, Average
from .flows import Flows

# In deviations.
CAUTION = 3.0
# The same for the estimate of a voltage. It errs by less than a thousandth of a p.u., which harms
# nothing, while each thousandth of margin curtails a feeder's plants by one percent or more.
VOLTAGE_CAUTION = 1.0
# The same for a branch's X. Before any reading, that covers a data sheet that is 15% off.
REACTANCE_CAUTION = 1.5
# No doubt takes more than this share of a limit, or of the room between a band's end and 1 p.u.
MOST_TIGHTENING = 0.3
# The demand that a plan is made for errs too. As many loads' errors add up, that moves a current,
# or a voltage's distance from 1 p.u., by about this share of a meter's noise.
FLOW_NOISE = 0.7
VOLTAGE_NOISE = 0.3
# In a mesh, the copy gets about this share of a change in a current wrong.
MESH_DRIFT = 0.03
# A branch's scatter is the mean over about this many readings.
SCATTER_READINGS = 20
# A block in which a bus knew much less than now is of a time before its branch changed.
WIDEST_BLOCK = 3.0


def angle_margins_rad(grid: Grid, reactance_doubt: Floats, noise: float) -> Floats:
    """By branch end. At a given flow, the angle across a branch is as doubtful as its X."""
    share = np.hypot(REACTANCE_CAUTION * reactance_doubt, CAUTION * FLOW_NOISE * noise)
    limit_rad = np.nan_to_num(grid.max_angle_rad, posinf=0)
    return np.minimum(share, MOST_TIGHTENING) * abs(limit_rad) * (noise > 0)


class Margins:
    """Those in force. Within an interval, one moves only if it is far off, and ever less often."""

    def __init__(self, shape: tuple[int, ...]) -> None:
        self.in_force = np.zeros(shape)
        self._moves = np.zeros(shape)

    def _follow(
        self, wanted: Floats, caution: Floats, slight: Floats | float, room: Floats | None
    ) -> None:
        """`room` is from the copy's value to the limit. With None, an interval begins."""
        if room is None:
            self.in_force = wanted
            self._moves = np.zeros(wanted.shape)
            return
        is_far = abs(wanted - self.in_force) > (caution / 2 + slight) * 2**self._moves
        binds = room < np.maximum(wanted, self.in_force) + slight
        self.in_force = np.where(is_far & binds, wanted, self.in_force)
        self._moves += is_far & binds


class BandMargins(Margins):
    """By (lower or upper, node), in p.u."""

    def __init__(self, grid: Grid, noise: float) -> None:
        self._noise = noise
        self.bias_pu = np.zeros(grid.node_count)
        self._variance = np.zeros(grid.node_count)
        super().__init__((2, grid.node_count))

    def take(self, bias_pu: Floats, variance_by_block: Floats) -> None:
        """The next plan may be like any block, and not only like the newest."""
        self.bias_pu = bias_pu
        widest = WIDEST_BLOCK**2 * variance_by_block[:, 0]
        self._variance = np.minimum(variance_by_block.max(axis=1), widest)

    def caution_pu(self, grid: Grid) -> Floats:
        ends_pu = np.broadcast_arrays(grid.min_vm_pu, grid.max_vm_pu, self.bias_pu)[:2]
        has_end = np.isfinite(ends_pu) & np.greater(ends_pu, 0)
        half_width_pu = np.nan_to_num(np.subtract(*ends_pu[::-1]), posinf=np.inf) / 2
        from_one_pu = np.where(has_end, abs(np.subtract(ends_pu, 1)), 0.0)
        variance = self._variance * (self._noise > 0)
        for_demand_pu = CAUTION * VOLTAGE_NOISE * self._noise * from_one_pu
        caution_pu = np.hypot(VOLTAGE_CAUTION * np.sqrt(variance), for_demand_pu)
        most_pu = MOST_TIGHTENING * np.minimum(half_width_pu, from_one_pu.max(axis=0))
        return np.minimum(caution_pu, most_pu) * has_end * ~grid.holds_voltage

    def follow(self, grid: Grid, voltage: Phasors | None) -> None:
        """With the copy's voltages for a reading, or with None as an interval begins."""
        room_pu = None
        if voltage is not None:
            room_pu = np.array([abs(voltage) - grid.min_vm_pu, grid.max_vm_pu - abs(voltage)])
        caution_pu = self.caution_pu(grid)
        wanted_pu = caution_pu + np.outer([-1, 1], self.bias_pu * ~grid.holds_voltage)
        self._follow(wanted_pu, caution_pu, BAND_MARGIN_PU / 20, room_pu)


class LimitMargins(Margins):
    """By branch end, as a current or an apparent power."""

    def __init__(self, grid: Grid, noise: float) -> None:
        self._noise = noise
        count = len(grid.branch_ids)
        self.bias = Average(count)
        # Before any reading, a branch's whole flow is as doubtful as one meter.
        self.bias.restart(np.zeros(count), (noise * np.nan_to_num(grid.limit[0], posinf=0)) ** 2)
        self._current = np.zeros(count, dtype=complex)
        self._least_scatter = FLOW_NOISE**2 * self.bias.variance
        self._scatter = self._least_scatter
        """The variance of a branch's current around its plan, since the plan's demand errs."""
        self._readings = np.zeros(count)
        super().__init__(grid.end_node.shape)

    def take(self, flows: Flows) -> None:
        drift = MESH_DRIFT * abs(flows.current[0] - self._current) * flows.is_meshed
        self._current = flows.current[0]
        self.bias.open_interval()
        self.bias.variance = self.bias.variance + drift**2
        if self._noise:
            self._note_scatter(flows)
        variance = flows.gap_variance + np.maximum(flows.copy_variance, self._scatter)
        self.bias.take(flows.gap, variance + 1e-18)
        is_as_in_copy = np.isnan(flows.gap) & ~flows.is_meshed
        self.bias.restart(self.bias.mean * ~is_as_in_copy, self.bias.variance * ~is_as_in_copy)

    def _note_scatter(self, flows: Flows) -> None:
        """A branch between large loads and plants gets all of their errors, however small it is."""
        has_gap = np.isfinite(flows.gap)
        explained = (self._noise * flows.size) ** 2 + self.bias.variance
        most = CONTRADICTION**2 * (explained + self._scatter)
        seen = np.minimum((flows.gap - self.bias.mean) ** 2, most) - explained
        # The first gap is the model's error, and no scatter.
        weight = np.maximum(1 / (1 + self._readings), 1 / SCATTER_READINGS) * (self._readings > 0)
        moved = np.where(has_gap, self._scatter + weight * (seen - self._scatter), 0.0)
        in_copy = np.where(has_gap | flows.is_meshed, 0.0, flows.copy_variance)
        self._scatter = np.max([moved, in_copy, self._least_scatter], axis=0)
        self._readings += has_gap

    def follow(self, grid: Grid, is_unknown: Flags, room: Floats | None) -> None:
        """With the room from the copy's loads to the limits, or with None as an interval begins."""
        limit = np.nan_to_num(grid.limit, posinf=0)
        variance = self.bias.variance * (self._noise > 0) * ~is_unknown  # which has its range
        deviation = np.sqrt(variance + self._scatter)
        caution = np.minimum(CAUTION * deviation, MOST_TIGHTENING * limit)
        for_range = room_for_range(grid, is_unknown)
        wanted = np.clip(caution + for_range + self.bias.mean, -limit, 0.9 * limit)
        self._follow(wanted, caution, OVERLOAD_MARGIN / 20 * limit, room)
