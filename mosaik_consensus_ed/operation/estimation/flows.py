"""What the current and power meters show beyond the copy, held against each bus's balance."""

import numpy as np

from ...model.arrays import Flags, Floats, Ints, Phasors, phasor_sum_by
from ...model.grid import Grid
from ...model.peeling import left_open, peeled_ends
from ..plant.measurement import AGREEMENT, Meters
from .averages import contradicts

# A meter gives a current's size, and the copy its phase. That errs by about this share of what the
# meter shows beyond the copy, and in a mesh also by the second share of the current.
PHASE_DOUBT = 0.1
MESH_PHASE_DOUBT = 0.01
# Wrong data drive at most this share of a bus's largest current around a ring.
MOST_AROUND = 0.2
# A complex current and its variance.
NUMBERS_IN_A_MESSAGE = 3


class Flows:
    """One reading against the copy's currents. Each value needs only neighbours' messages."""

    def __init__(
        self,
        meters: Meters,
        grid: Grid,
        voltage: Phasors,
        sent_variance: Floats,
        noise: float,
        talking: Flags,
    ) -> None:
        """`sent_variance` is of the power that the copy has each node send."""
        self._meters = meters
        self._grid = grid
        self._noise = noise
        self._talking = talking
        self.voltage = voltage
        self.current = grid.currents(voltage)
        self.size = abs(self.current).max(axis=0, initial=0)
        self.messages = 0
        radial = peeled_ends(grid, grid.carrying & talking, ~grid.holds_voltage)
        self.is_meshed = left_open(grid.carrying, radial)
        """The branches whose flow depends on impedances, and not on the buses' powers alone."""
        self.gap: Floats = (meters.branch_current - abs(self.current)).min(axis=0)
        """By branch: how much larger its current is than the copy's. NaN if nothing tells."""
        self.gap_variance: Floats = (noise**2 + AGREEMENT**2) * self.size**2
        self.copy_variance = self._noise_in_copy(radial, sent_variance)
        """By branch: of the copy's current, since that follows from noisy powers."""
        self.excess = np.zeros(grid.node_count, dtype=complex)
        """By node: how much more it sends by an outvoted meter than by those around it."""
        self.outvoted = np.zeros(len(self.gap), dtype=bool)
        self.is_unexplained = np.zeros(grid.node_count, dtype=bool)
        """The nodes whose meters do not add up, though no current meter there is outvoted."""
        self._outvote()
        self._complete()

    def _noise_in_copy(self, radial: list[Ints], sent_variance: Floats) -> Floats:
        """A radial branch has that of all powers behind it, and others that of their two ends."""
        grid = self._grid
        count = len(self.size)
        behind = sent_variance.copy()
        variance = np.zeros(count)
        for ends in radial:
            variance[ends % count] = behind[grid.end_node.ravel()[ends]]
            np.add.at(behind, grid.end_node[::-1].ravel()[ends], variance[ends % count])
            self.messages += len(ends)
        in_mesh = behind[grid.end_node].min(axis=0) + (self._noise * self.size) ** 2
        return np.where(self.is_meshed, in_mesh, variance)

    def _beyond_copy(self) -> Phasors:
        """By branch end: the current that the gaps stand for."""
        return (
            self.current * np.nan_to_num(self.gap) / np.where(self.size > 1e-9, self.size, np.inf)
        )

    def _doubt_in_mesh(self) -> Floats:
        """By branch end. A current around a ring turns a small one anywhere, as no size shows."""
        grid = self._grid
        most_gap = grid.most_at_nodes(abs(np.nan_to_num(self.gap)))
        around = np.minimum(most_gap, MOST_AROUND * grid.most_at_nodes(self.size))[grid.end_node]
        turned = around**2 / np.maximum(np.maximum(around, self.size), 1e-12)
        return MESH_PHASE_DOUBT * self.size + turned / 2

    def _imbalance(self) -> tuple[Phasors, Floats]:
        """By node: the current that its meters leave unaccounted for, and the variance of that."""
        grid = self._grid
        meters = self._meters
        beyond = self._beyond_copy()
        in_copy = grid.injection(self.voltage)
        injected = (meters.sent - self.excess - in_copy) / self.voltage
        leaving = phasor_sum_by(grid.end_node.ravel(), beyond.ravel(), grid.node_count)
        phase = PHASE_DOUBT * abs(beyond) + self._doubt_in_mesh() * self.is_meshed
        variance = grid.at_ends(self.gap_variance + self.copy_variance + phase**2)
        variance += (self._noise * meters.metered_mva) ** 2 + np.square(meters.least_mva)
        # The copy's currents are off by the same share as its voltages.
        assert meters.voltage is not None
        voltage_off = np.nan_to_num(abs(meters.voltage) / abs(self.voltage) - 1)
        variance += (voltage_off.clip(-1, 1) * abs(in_copy)) ** 2
        return injected.conj() - leaving, variance

    def _outvote(self) -> None:
        """A wrong current upsets the balance at both of its ends, and a wrong power at one bus."""
        grid = self._grid
        ends = grid.end_node
        imbalance, variance = self._imbalance()
        lacks_meter = grid.carrying & np.isnan(self.gap)
        can_check = self._meters.has_power_meter & (grid.count_at_nodes(lacks_meter) == 0)
        can_check &= np.isfinite(imbalance)
        is_odd = can_check & contradicts(imbalance, variance)
        if not is_odd.any():
            return
        self.messages += 2 * int((is_odd[ends] & self._talking).sum())  # a question and its answer
        with_copy = imbalance[ends] + self._beyond_copy()
        is_mended = is_odd[ends] & (abs(with_copy) < abs(imbalance[ends]) / 2)
        self.outvoted = is_mended.all(axis=0) & self._talking
        is_sound = (can_check & ~is_odd)[ends[::-1]] & self._talking
        is_alone = grid.count_at_nodes(grid.carrying & ~is_sound) == 0
        self.is_unexplained = is_odd & (grid.count_at_nodes(self.outvoted) == 0)
        self.excess = np.where(is_odd & is_alone, self.voltage * imbalance.conj(), 0)
        self.gap = np.where(self.outvoted, np.nan, self.gap)

    def _complete(self) -> None:
        """A branch without a meter carries what the balance at one of its ends leaves."""
        grid = self._grid
        count = len(self.gap)
        is_open = grid.carrying & np.isnan(self.gap)
        if not (is_open & self.is_meshed).any():
            return
        imbalance, variance = self._imbalance()
        is_balanced = (self._meters.has_power_meter & np.isfinite(imbalance)) | grid.is_inner
        is_balanced &= grid.count_at_nodes(is_open & ~self._talking) == 0
        imbalance = np.nan_to_num(imbalance)
        owner = grid.end_node.ravel()
        far = grid.end_node[::-1].ravel()
        # What enters at one end leaves at the other, turned by the branch's ratio.
        turn = (grid.series_admittance / grid.far_admittance[::-1])[::-1].ravel()
        for ends in peeled_ends(grid, is_open, is_balanced):
            beyond = imbalance[owner[ends]]
            current = self.current.ravel()[ends]
            self.gap[ends % count] = abs(current + beyond) - abs(current)
            self.gap_variance[ends % count] = variance[owner[ends]]
            np.subtract.at(imbalance, far[ends], turn[ends] * beyond)
            np.add.at(variance, far[ends], variance[owner[ends]])
            self.messages += len(ends)
        self.gap[is_open & ~self.is_meshed] = np.nan  # there the copy knows better
