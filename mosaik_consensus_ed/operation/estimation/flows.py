"""Holds one reading's current and power meters against the copy, and against each other.

The *copy* is the controller's own power flow. A branch's *gap* is how much larger its current is
than the copy's. By Kirchhoff's current law, the gaps at a bus must add up to what its power meter
shows beyond the copy. What they leave is its *imbalance*. That serves to outvote a wrong meter, and
to find the gap of a branch that has no meter.

Quantities are per unit on a base of 1 MVA, so a current compares directly with a power. An *end* is
a position in a list of all from ends followed by all to ends, so its branch is that modulo the
number of branches.

A *reading* is the meters' values from one power flow. To *outvote* a meter is to use what the
meters around it say instead. A branch is *talking* if its two ends can send each other messages. A
*node* is a bus of the grid model, in which buses that closed switches join count as one.
"""

import numpy as np

from ...model.arrays import Flags, Floats, Ints, Phasors, phasor_sum_by
from ...model.grid import Grid
from ...model.peeling import left_unknown, peeled_ends
from ..plant.measurement import AGREEMENT, Meters, as_divisor
from .averages import contradicts

# A meter gives a current's size, and the copy its phase. The resulting phasor errs by about this
# share of the gap, which is allowed for before a meter is outvoted.
PHASE_DOUBT = 0.1
# In a mesh that phasor also errs by about this share of the whole current.
MESH_PHASE_DOUBT = 0.01
# Wrong data drive at most this share of a bus's largest current around a ring.
MOST_CIRCULATING_SHARE = 0.2
# Only keeps a division from being by 0.
LEAST_DIVISOR = 1e-12
# A message holds a complex current, which is two numbers, and its variance.
NUMBERS_IN_A_MESSAGE = 3


class Flows:
    """The gaps of one reading, with wrong meters outvoted and missing ones filled in.

    All is worked out on construction. Each value needs only messages between neighbours.
    """

    def __init__(
        self,
        meters: Meters,
        grid: Grid,
        voltage: Phasors,
        sent_variance: Floats,
        noise: float,
        talking: Flags,
    ) -> None:
        """`grid` and `voltage` are the copy's, whose nodes' powers have `sent_variance`.

        `noise` is the meters' relative deviation. Messages pass along the `talking` branches.
        """
        self._meters = meters
        self._grid = grid
        self._noise = noise
        self._talking = talking
        self.voltage = voltage
        self.current = grid.currents(voltage)
        """By branch end, in the copy."""
        self.size = abs(self.current).max(axis=0, initial=0)
        """By branch: the larger of its two currents in the copy."""
        self.messages = 0
        """How many messages the buses have sent to work all this out."""
        from_leaves = peeled_ends(grid, grid.carrying & talking, ~grid.holds_voltage)
        self.is_meshed = left_unknown(grid.carrying, from_leaves)
        """The branches whose flow depends on impedances, and not on the buses' powers alone."""
        self.gap: Floats = (meters.branch_current - abs(self.current)).min(axis=0)
        """By branch. NaN if nothing tells it."""
        self.gap_variance: Floats = (noise**2 + AGREEMENT**2) * self.size**2
        self.copy_variance = self._variance_of_copy(from_leaves, sent_variance)
        """By branch: the variance of the copy's current, which follows from noisy powers."""
        self.power_error = np.zeros(grid.node_count, dtype=complex)
        """By node: how much more it sends by an outvoted meter than by those around it."""
        self.is_current_outvoted = np.zeros(len(self.gap), dtype=bool)
        self.is_unexplained = np.zeros(grid.node_count, dtype=bool)
        """The nodes whose meters do not add up, though no current meter there is outvoted."""
        self._outvote_wrong_meters()
        self._fill_in_missing_gaps()

    def _variance_of_copy(self, from_leaves: list[Ints], sent_variance: Floats) -> Floats:
        """By branch: the variance that the buses' noisy powers give its current in the copy.

        A radial branch has the summed variance of all powers behind it, which messages add up from
        the leaves inwards. A meshed branch has the smaller variance of its two ends, plus that of
        one current meter.
        """
        grid = self._grid
        branch_count = len(self.size)
        near_node = grid.end_node.ravel()
        far_node = grid.end_node[::-1].ravel()
        behind_node = sent_variance.copy()
        if_radial = np.zeros(branch_count)
        for ends in from_leaves:
            branches = ends % branch_count
            if_radial[branches] = behind_node[near_node[ends]]
            np.add.at(behind_node, far_node[ends], if_radial[branches])
            self.messages += len(ends)
        if_meshed = behind_node[grid.end_node].min(axis=0) + (self._noise * self.size) ** 2
        return np.where(self.is_meshed, if_meshed, if_radial)

    def _gap_currents(self) -> Phasors:
        """By branch end: its gap as a current, with the phase of the copy's."""
        return self.current * np.nan_to_num(self.gap) / as_divisor(self.size)

    def _phase_doubt_in_mesh(self) -> Floats:
        """By branch end: the standard deviation of the current that no meter of its size shows.

        Wrong data drive a current around a ring, which can turn a small current anywhere.
        """
        grid = self._grid
        largest_gap = grid.most_at_nodes(abs(np.nan_to_num(self.gap)))
        most_circulating = MOST_CIRCULATING_SHARE * grid.most_at_nodes(self.size)
        circulating = np.minimum(largest_gap, most_circulating)[grid.end_node]
        larger = np.maximum(circulating, self.size)
        turned = circulating**2 / np.maximum(larger, LEAST_DIVISOR)
        return MESH_PHASE_DOUBT * self.size + turned / 2

    def _imbalance(self) -> tuple[Phasors, Floats]:
        """By node: the current that its meters leave unaccounted for, and the variance of that."""
        grid = self._grid
        meters = self._meters
        assert meters.voltage is not None
        gap_current = self._gap_currents()
        sent_in_copy = grid.injection(self.voltage)
        sent_beyond_copy = meters.sent - self.power_error - sent_in_copy
        entering = (sent_beyond_copy / self.voltage).conj()
        leaving = phasor_sum_by(grid.end_node.ravel(), gap_current.ravel(), grid.node_count)

        phase_doubt = PHASE_DOUBT * abs(gap_current) + self._phase_doubt_in_mesh() * self.is_meshed
        variance = grid.at_ends(self.gap_variance + self.copy_variance + phase_doubt**2)
        variance += (self._noise * meters.metered_mva) ** 2 + np.square(meters.least_mva)
        # The copy's currents are off by the same share as its voltages.
        voltage_error_share = np.nan_to_num(abs(meters.voltage) / abs(self.voltage) - 1)
        variance += (voltage_error_share.clip(-1, 1) * abs(sent_in_copy)) ** 2
        return entering - leaving, variance

    def _outvote_wrong_meters(self) -> None:
        """Find wrong meters by the buses that are *odd*, as noise cannot explain their imbalance.

        A wrong current makes both of its ends odd, and a wrong power only its own bus.
        """
        grid = self._grid
        ends = grid.end_node
        imbalance, variance = self._imbalance()
        lacks_meter = grid.carrying & np.isnan(self.gap)
        can_check = self._meters.has_power_meter & (grid.count_at_nodes(lacks_meter) == 0)
        can_check &= np.isfinite(imbalance)
        is_odd = can_check & contradicts(imbalance, variance)
        if not is_odd.any():
            return
        questions = int((is_odd[ends] & self._talking).sum())
        self.messages += 2 * questions  # each gets an answer

        imbalance_without_meter = imbalance[ends] + self._gap_currents()
        is_halved = abs(imbalance_without_meter) < abs(imbalance[ends]) / 2
        self.is_current_outvoted = (is_odd[ends] & is_halved).all(axis=0) & self._talking
        self.gap = np.where(self.is_current_outvoted, np.nan, self.gap)
        self.is_unexplained = is_odd & (grid.count_at_nodes(self.is_current_outvoted) == 0)

        far_end_adds_up = (can_check & ~is_odd)[ends[::-1]] & self._talking
        all_neighbours_add_up = grid.count_at_nodes(grid.carrying & ~far_end_adds_up) == 0
        is_power_outvoted = is_odd & all_neighbours_add_up
        self.power_error = np.where(is_power_outvoted, self.voltage * imbalance.conj(), 0)

    def _fill_in_missing_gaps(self) -> None:
        """Give each meshed branch without a meter what the balance at one of its ends leaves.

        A bus can do that once only one of its branches lacks a gap. It tells the far end, which may
        then be able to do the same.
        """
        grid = self._grid
        branch_count = len(self.gap)
        lacks_meter = grid.carrying & np.isnan(self.gap)
        if not (lacks_meter & self.is_meshed).any():
            return
        imbalance, variance = self._imbalance()
        has_balance = (self._meters.has_power_meter & np.isfinite(imbalance)) | grid.is_inner
        has_balance &= grid.count_at_nodes(lacks_meter & ~self._talking) == 0
        imbalance = np.nan_to_num(imbalance)
        near_node = grid.end_node.ravel()
        far_node = grid.end_node[::-1].ravel()
        # What enters at one end leaves at the other, turned by the branch's ratio.
        to_far_end = (grid.series_admittance / grid.far_admittance[::-1])[::-1].ravel()
        for ends in peeled_ends(grid, lacks_meter, has_balance):
            branches = ends % branch_count
            gap_current = imbalance[near_node[ends]]
            copy_current = self.current.ravel()[ends]
            self.gap[branches] = abs(copy_current + gap_current) - abs(copy_current)
            self.gap_variance[branches] = variance[near_node[ends]]
            np.subtract.at(imbalance, far_node[ends], to_far_end[ends] * gap_current)
            np.add.at(variance, far_node[ends], variance[near_node[ends]])
            self.messages += len(ends)
        self.gap[lacks_meter & ~self.is_meshed] = np.nan  # there the copy knows better
