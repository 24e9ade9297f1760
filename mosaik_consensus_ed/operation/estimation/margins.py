"""The margins that plans keep from the voltage bands and the branches' limits, where meters err.

Plans are made on the *copy*, which is the controller's model of the grid. A margin has two parts.
The *bias* is how much the real value is thought to exceed the copy's. The *caution* is a multiple
of the standard deviation that is left. Both shrink as readings come. `noise` is a meter's standard
deviation, as a share of what it shows.

A *reading* is the meters' values from one power flow. A *block* is the sum of some successive
readings. A *band* is a bus's allowed range of voltage. A *node* is a bus of the grid model, in
which buses that closed switches join count as one. Arrays by *branch end* have shape (2, branches),
with the from ends in row 0.
"""

import numpy as np

from ...model.arrays import Flags, Floats, Phasors
from ...model.grid import Grid
from ...model.margins import BAND_MARGIN_PU, OVERLOAD_MARGIN
from ..plant.unknown_flows import margin_for_range
from .averages import CONTRADICTION_SIGMAS, Average
from .flows import Flows

# The caution for a branch's current and for the demand's error, in standard deviations.
CAUTION_SIGMAS = 3.0
# The caution for the estimate of a voltage is smaller. That estimate errs by less than a thousandth
# of a p.u., which harms nothing, while each thousandth of margin curtails a feeder's plants by one
# percent or more.
VOLTAGE_CAUTION_SIGMAS = 1.0
# The caution for a branch's X, which sets the margin on its angle limit. Before any reading, it
# covers an X that is 15% off the net's.
REACTANCE_CAUTION_SIGMAS = 1.5
# No caution takes more than this share of a limit, or of the room between a band's end and 1 p.u.
MOST_CAUTION_SHARE = 0.3
# No whole margin takes more than this share of a branch's limit, so some of it is always left.
MOST_MARGIN_SHARE = 0.9
# The demand that a plan is made for errs too. As many loads' errors add up, that moves a current by
# about this share of a meter's noise.
FLOW_NOISE_SHARE = 0.7
# The demand's error moves a voltage's distance from 1 p.u. by about this share of a meter's noise.
VOLTAGE_NOISE_SHARE = 0.3
# In a mesh, the copy gets about this share of a change in a current wrong. The bias becomes that
# much less certain.
MESH_DRIFT_SHARE = 0.03
# A branch's scatter, which `LimitMargins` defines, is a running mean over about this many readings.
SCATTER_READINGS = 20
# A past block of readings counts with at most this many times the newest one's standard deviation.
# A block with a still larger one is from before a branch at that bus changed.
WIDEST_BLOCK_FACTOR = 3.0
# A twentieth of what counts as a breach is not worth moving a margin for.
NEGLIGIBLE_PU = BAND_MARGIN_PU / 20
NEGLIGIBLE_LIMIT_SHARE = OVERLOAD_MARGIN / 20
# Keeps a branch that carries nothing from having a variance of 0.
LEAST_VARIANCE = 1e-18


def angle_margins_rad(grid: Grid, reactance_doubt: Floats, noise: float) -> Floats:
    """By branch end: the margin on its angle limit. There is none without noise.

    At a given flow, the angle across a branch is as doubtful as its X. `reactance_doubt` is the
    standard deviation of X, as a share of X.
    """
    for_reactance = REACTANCE_CAUTION_SIGMAS * reactance_doubt
    for_demand = CAUTION_SIGMAS * FLOW_NOISE_SHARE * noise
    share = np.minimum(np.hypot(for_reactance, for_demand), MOST_CAUTION_SHARE)
    limit_rad = np.nan_to_num(grid.max_angle_rad, posinf=0)
    margin_rad = share * abs(limit_rad)
    return margin_rad if noise > 0 else np.zeros_like(margin_rad)


class Margins:
    """The margins that are in force, which follow the wanted ones without chasing noise.

    All are set as an interval begins. Within the interval, a margin moves only if its limit binds
    and it is far from the wanted margin. Each move doubles what counts as far. So the interval
    comes to rest.
    """

    def __init__(self, shape: tuple[int, ...]) -> None:
        self.in_force = np.zeros(shape)
        self._moves = np.zeros(shape)
        """How often each has moved in this interval."""

    def _move_towards(
        self, wanted: Floats, caution: Floats, negligible: Floats | float, room: Floats | None
    ) -> None:
        """Put wanted margins in force. `room` is from the copy's value to the limit.

        If `room` is None, an interval begins.
        """
        if room is None:
            self.in_force = wanted
            self._moves = np.zeros(wanted.shape)
            return
        is_far_off = abs(wanted - self.in_force) > (caution / 2 + negligible) * 2**self._moves
        binds = room < np.maximum(wanted, self.in_force) + negligible
        must_move = is_far_off & binds
        self.in_force = np.where(must_move, wanted, self.in_force)
        self._moves += must_move


class BandMargins(Margins):
    """The margins on the voltage bands, by (lower or upper end, node), in p.u."""

    def __init__(self, grid: Grid, noise: float) -> None:
        super().__init__((2, grid.node_count))
        self._noise = noise
        self.bias_pu = np.zeros(grid.node_count)
        self._variance = np.zeros(grid.node_count)
        """The variance of the bias."""

    def take(self, bias_pu: Floats, variance_by_block: Floats) -> None:
        """Take a new bias, with its variance in each block of past readings, the newest first.

        The largest variance counts, since the next plan may be like any block.
        """
        self.bias_pu = bias_pu
        widest = WIDEST_BLOCK_FACTOR**2 * variance_by_block[:, 0]
        self._variance = np.minimum(variance_by_block.max(axis=1), widest)

    def caution_pu(self, grid: Grid) -> Floats:
        """The caution at each end of each band. A node that holds its voltage needs none."""
        lower_pu = np.broadcast_to(grid.min_vm_pu, grid.node_count)
        upper_pu = np.broadcast_to(grid.max_vm_pu, grid.node_count)
        ends_pu = np.array([lower_pu, upper_pu])
        has_end = np.isfinite(ends_pu) & (ends_pu > 0)
        from_nominal_pu = np.where(has_end, abs(ends_pu - 1), 0.0)

        variance = self._variance if self._noise > 0 else np.zeros(grid.node_count)
        for_estimate_pu = VOLTAGE_CAUTION_SIGMAS * np.sqrt(variance)
        for_demand_pu = CAUTION_SIGMAS * VOLTAGE_NOISE_SHARE * self._noise * from_nominal_pu
        caution_pu = np.hypot(for_estimate_pu, for_demand_pu)

        half_width_pu = np.nan_to_num(upper_pu - lower_pu, posinf=np.inf) / 2
        most_pu = MOST_CAUTION_SHARE * np.minimum(half_width_pu, from_nominal_pu.max(axis=0))
        return np.minimum(caution_pu, most_pu) * has_end * ~grid.holds_voltage

    def follow(self, grid: Grid, voltage: Phasors | None) -> None:
        """Update the margins: for the copy's voltages, or with None as an interval begins."""
        room_pu = None
        if voltage is not None:
            room_pu = np.array([abs(voltage) - grid.min_vm_pu, grid.max_vm_pu - abs(voltage)])
        caution_pu = self.caution_pu(grid)
        # A real voltage above the copy's needs less margin below, and more above.
        for_bias_pu = np.outer([-1, 1], self.bias_pu * ~grid.holds_voltage)
        self._move_towards(caution_pu + for_bias_pu, caution_pu, NEGLIGIBLE_PU, room_pu)


class LimitMargins(Margins):
    """The margins on the branches' limits, by branch end, as a current or an apparent power.

    A branch's *gap* is how much larger its current is than the copy's in one reading. Its bias is
    the mean of its gaps, and its *scatter* is the part of their variance that the errors of the
    demand cause.
    """

    def __init__(self, grid: Grid, noise: float) -> None:
        super().__init__(grid.end_node.shape)
        branch_count = len(grid.branch_ids)
        self._noise = noise
        self.bias = Average(branch_count)
        # Before any reading, a branch's whole flow is as doubtful as one meter.
        limit = np.nan_to_num(grid.limit[0], posinf=0)
        self.bias.restart(np.zeros(branch_count), (noise * limit) ** 2)
        self._last_current = np.zeros(branch_count, dtype=complex)
        self._least_scatter = FLOW_NOISE_SHARE**2 * self.bias.variance
        self._scatter = self._least_scatter
        self._gap_count = np.zeros(branch_count)

    def take(self, flows: Flows) -> None:
        """Weigh one reading's gaps into each branch's bias and scatter."""
        # In a mesh, the bias holds only near the flows at which it was seen.
        current = flows.current[0]
        drift = MESH_DRIFT_SHARE * abs(current - self._last_current) * flows.is_meshed
        self._last_current = current
        self.bias.open_interval()
        self.bias.variance = self.bias.variance + drift**2
        if self._noise:
            self._update_scatter(flows)
        variance = flows.gap_variance + np.maximum(flows.copy_variance, self._scatter)
        self.bias.take(flows.gap, variance + LEAST_VARIANCE)
        # A radial branch without a meter carries just what it does in the copy.
        may_have_bias = ~np.isnan(flows.gap) | flows.is_meshed
        self.bias.restart(self.bias.mean * may_have_bias, self.bias.variance * may_have_bias)

    def _update_scatter(self, flows: Flows) -> None:
        """Average in how far each gap is from its bias, beyond what its meter's noise explains.

        Scatter is measured, and not taken as a share of the flow: a branch between large loads and
        plants gets all of their errors, however small it is.
        """
        has_gap = np.isfinite(flows.gap)
        explained = (self._noise * flows.size) ** 2 + self.bias.variance
        most_by_chance = CONTRADICTION_SIGMAS**2 * (explained + self._scatter)
        seen = np.minimum((flows.gap - self.bias.mean) ** 2, most_by_chance) - explained
        weight = np.maximum(1 / (1 + self._gap_count), 1 / SCATTER_READINGS)
        # The first gap is the model's error, and no scatter.
        weight = np.where(self._gap_count > 0, weight, 0.0)
        by_meter = np.where(has_gap, self._scatter + weight * (seen - self._scatter), 0.0)
        by_copy = np.where(has_gap | flows.is_meshed, 0.0, flows.copy_variance)
        self._scatter = np.max([by_meter, by_copy, self._least_scatter], axis=0)
        self._gap_count += has_gap

    def follow(self, grid: Grid, is_unknown: Flags, room: Floats | None) -> None:
        """Update the margins: for the room below the limits, or with None as an interval begins.

        `is_unknown` marks the flows that no meter determines. Each has a range in place of the
        variance of its bias.
        """
        limit = np.nan_to_num(grid.limit, posinf=0)
        is_bias_doubted = ~is_unknown & (self._noise > 0)
        deviation = np.sqrt(self.bias.variance * is_bias_doubted + self._scatter)
        caution = np.minimum(CAUTION_SIGMAS * deviation, MOST_CAUTION_SHARE * limit)
        wanted = caution + margin_for_range(grid, is_unknown) + self.bias.mean
        wanted = np.clip(wanted, -limit, MOST_MARGIN_SHARE * limit)
        self._move_towards(wanted, caution, NEGLIGIBLE_LIMIT_SHARE * limit, room)
