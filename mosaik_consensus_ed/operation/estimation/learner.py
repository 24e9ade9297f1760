"""Learns the branches and the voltages from one noisy reading after another.

Each reading is held against the *copy*, which is the controller's own power flow. The `Learner`
turns the difference into the terms of the equations that head `inference.py`, and solves them
together with the readings in its memory. On the way it outvotes voltage meters that are wrong, and
lets a branch that has changed forget its past.

A branch's *parameters* are the shares by which its R, its X and its ratio are off the data sheet,
and their *doubt* is their standard deviation. Voltages count as complex logarithms, so an axis of
length 2 is for magnitude and angle. A *drop* is the difference of that logarithm across an
impedance.

A *reading* is the meters' values from one power flow. A *block* has the terms of the equations for
one reading, or summed over several. The *data sheet* is the grid as the given net describes it,
with nothing learned. A meter is *outvoted* if the others contradict it, and it is then left out. A
branch is *talking* if its two ends can send each other messages. A *node* is a bus of the grid
model, in which buses that closed switches join count as one.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...model.arrays import Flags, Floats, Phasors
from ...model.grid import Correction, Grid
from ..plant.learning import FURTHEST_FACTOR, FURTHEST_RATIO_CHANGE, RATIO_DOUBT
from ..plant.measurement import Meters, as_divisor
from .averages import CONTRADICTION_SIGMAS, Average
from .flows import Flows
from .inference import REACTANCE, Findings, infer
from .memory import UNKNOWN_DROP_VARIANCE, Block, Memory
from .propagation import Relay

MAGNITUDE = 0
ANGLE = 1

# Before any reading: the standard deviation of each R and X, as a share of the data sheet's.
IMPEDANCE_DOUBT = 0.1
# The least standard deviation of any voltage, which keeps the equations well-conditioned.
LEAST_DEVIATION_PU = 1e-6
# The linear equations miss about this share of a change that they foretell. It is added to a drop's
# standard deviation.
MISSED_SHARE_OF_CHANGE = 0.05
# The linear equations also miss about this share of any drop.
MISSED_SHARE_OF_DROP = 1e-4
# A voltage meter that is further than this from the copy is outvoted at once, since no wrong tap or
# impedance takes a voltage so far.
FURTHEST_VOLTAGE_PU = 0.3
# A metered angle that is further from the copy's than this, beyond its noise, is taken to count
# from another reference, and is left out.
FURTHEST_ANGLE_RAD = 0.2
# In the test of a voltage meter, the standard deviation of what the other meters and the data say
# is multiplied by this. So a meter is outvoted only if even far worse data would not explain it.
BENEFIT_OF_DOUBT = 8.0
# Taps do move, so a transformer sets its past readings aside when its drop leaps by this many
# standard deviations. That is less than the `CONTRADICTION_SIGMAS` at which a branch forgets them.
TAP_SUSPICION_SIGMAS = 3.5
# One wrong meter also makes its neighbours' look odd, but by at most this share as much. So a meter
# is suspect only if each neighbour's oddness is below this share of its own.
NEIGHBOURS_SHARE = 0.8


class Traffic(NamedTuple):
    """Some messages of one size that the buses have sent."""

    messages: int
    numbers_in_each: int


class Learner:
    """All buses' memories of their readings, and the messages by which they pool them."""

    def __init__(self, sheet: Grid, noise: float, has_angles: bool, exchanges: int | None) -> None:
        """`sheet` is the grid by its data sheet, and `noise` the meters' relative deviation.

        With `exchanges`, a message goes no further than that many branches for each reading.
        """
        self._noise = noise
        self._has_angles = has_angles
        self._most_exchanges = exchanges
        self._memory = Memory()
        of_line = [IMPEDANCE_DOUBT, IMPEDANCE_DOUBT, 0]
        of_transformer = [IMPEDANCE_DOUBT, IMPEDANCE_DOUBT, RATIO_DOUBT]
        self._doubt = np.where(sheet.is_line[:, None], of_line, of_transformer)
        """By (branch, parameter), before any reading."""
        self._relay: Relay | None = None
        self._last_drop_variance: Floats | None = None
        """By branch: what the doubt about its parameters left in its drop at the last reading."""
        self._off_setpoint = Average(sheet.node_count)
        """By node that holds its voltage: its metered voltage less its setpoint."""
        self.parameters = np.zeros(self._doubt.shape)
        """By (branch, parameter): the present estimate."""
        self.reactance_doubt = self._doubt[:, REACTANCE]
        self.outvoted = np.zeros(sheet.node_count, dtype=bool)
        """The nodes whose voltage meter was not believed in the last reading."""
        self.traffic: list[Traffic] = []
        """The messages that the last reading took."""

    def correction(self, sheet: Grid) -> Correction:
        """How the branches, as they have been learned, differ from this data sheet."""
        impedance = 1 / _series_admittance(sheet)
        r_factor, x_factor, ratio_factor = 1 + self.parameters.T
        learned_impedance = r_factor * impedance.real + 1j * x_factor * impedance.imag
        return Correction(impedance / learned_impedance, ratio_factor=ratio_factor)

    def learn(
        self, meters: Meters, flows: Flows, copy: Grid, copy_parameters: Floats, talking: Flags
    ) -> Findings:
        """Learn from one reading, with messages along the `talking` branches.

        `flows` has the state of the `copy` at these meters, and that grid has `copy_parameters`.
        """
        assert meters.voltage is not None
        if self._relay is None or (self._relay.talking != talking).any():
            self._relay = Relay(copy, talking, self._most_exchanges)
        self.traffic = []
        is_absurd = abs(abs(meters.voltage) - abs(flows.voltage)) > FURTHEST_VOLTAGE_PU
        is_absurd &= copy.energised & ~copy.is_inner
        metered_voltage = np.where(is_absurd, np.nan, meters.voltage)

        with_all_meters = self._as_block(metered_voltage, flows, copy, copy_parameters)
        reading = with_all_meters
        findings = self._infer(reading, self._memory.blocks)
        is_suspect = self._suspect_voltages(reading, findings, copy)
        if is_suspect.any():
            reading = with_all_meters.without_meters(is_suspect)
            findings = self._infer(reading, self._memory.blocks)
        findings = self._after_changed_branches(reading, findings, copy)
        # A wrong meter or a moved tap may have made good ones look odd, which now no longer do.
        is_still_odd = _oddness(with_all_meters, findings) > CONTRADICTION_SIGMAS
        self.outvoted = is_absurd | (is_suspect & is_still_odd)

        self._remember(reading, findings, copy)
        self._take_parameters(findings, talking)
        return findings

    def _infer(self, reading: Block, past: list[Block]) -> Findings:
        """Solve the equations of a reading and these past blocks, and count the messages."""
        assert self._relay is not None
        blocks = [reading, *past]
        vector_size = 2 * len(blocks)
        in_symmetric_matrix = vector_size * (vector_size + 1) // 2
        self.traffic.append(Traffic(self._relay.messages, in_symmetric_matrix + vector_size))
        return infer(blocks, self._doubt, self._relay)

    # From a reading to the terms of the equations

    def _as_block(
        self, metered_voltage: Phasors, flows: Flows, copy: Grid, copy_parameters: Floats
    ) -> Block:
        """Work out the terms that one reading has in the equations."""
        residual, residual_variance = self._residuals(metered_voltage, flows.voltage, copy)
        has_meter = np.isfinite(residual)
        drop = _drops(copy, flows.voltage)
        slope = _drop_slopes(copy, drop, copy_parameters)
        drop_per_current = drop / as_divisor(flows.size)
        by_current_gap = drop_per_current * np.nan_to_num(flows.gap)
        by_copy_parameters = (slope @ copy_parameters[..., None])[..., 0]

        gap_variance = flows.gap_variance * np.isfinite(flows.gap)
        drop_variance = _as_pairs(drop_per_current) ** 2 * gap_variance[:, None]
        # In a mesh, a current that differs from the copy's in size differs about as much in phase.
        drop_variance += _as_pairs(1j * by_current_gap * flows.is_meshed) ** 2
        drop_variance += self._linearisation_variance(drop, slope)[:, None]
        return Block(
            readings=1,
            residual=np.where(has_meter, residual, 0.0),
            residual_variance=residual_variance * has_meter,
            residual_count=has_meter.astype(float),
            slope=slope,
            drop=_as_pairs(by_current_gap) - by_copy_parameters,
            drop_variance=np.where(copy.carrying[:, None], drop_variance, UNKNOWN_DROP_VARIANCE),
            largest_drop=copy.most_at_nodes(np.abs(drop)),
        )

    def _residuals(
        self, metered_voltage: Phasors, copy_voltage: Phasors, copy: Grid
    ) -> tuple[Floats, Floats]:
        """By (node, 2): the metered voltage less the copy's, or NaN, and the variance of that."""
        with np.errstate(all="ignore"):
            residual = _as_pairs(np.log(metered_voltage / copy_voltage))
        residual[~copy.energised | copy.is_inner] = np.nan
        variance = np.full(residual.shape, self._noise**2 + LEAST_DEVIATION_PU**2)
        if self._has_angles:
            furthest_rad = FURTHEST_ANGLE_RAD + CONTRADICTION_SIGMAS * self._noise
            has_other_reference = abs(residual[:, ANGLE]) > furthest_rad
            residual[has_other_reference, ANGLE] = np.nan
        else:
            residual[:, ANGLE] = np.nan

        # A node that holds its voltage knows it better than its meter does, unless the meter
        # clearly says otherwise over many readings.
        holds = copy.holds_voltage & copy.energised
        off_setpoint = self._off_setpoint
        off_setpoint.open_interval()
        off_setpoint.take(np.where(holds, residual[:, MAGNITUDE], np.nan), variance[:, MAGNITUDE])
        off_pu = off_setpoint.significant_mean
        off_variance = np.where(off_pu != 0, off_setpoint.variance, LEAST_DEVIATION_PU**2)
        residual[holds, MAGNITUDE] = off_pu[holds]
        variance[holds, MAGNITUDE] = off_variance[holds]

        # Angles count from each island's slack.
        residual[copy.references, ANGLE] = 0.0
        variance[copy.references, ANGLE] = LEAST_DEVIATION_PU**2
        return residual, variance

    def _linearisation_variance(self, drop: Phasors, slope: Floats) -> Floats:
        """By branch: the variance of what the linear equations are likely to miss of its drop."""
        change_variance = self._last_drop_variance
        if change_variance is None:
            change_variance = ((slope * self._doubt[:, None]) ** 2).sum(axis=(1, 2))
        return MISSED_SHARE_OF_CHANGE**2 * change_variance + abs(MISSED_SHARE_OF_DROP * drop) ** 2

    # Wrong meters, and branches that have changed

    def _suspect_voltages(self, reading: Block, findings: Findings, copy: Grid) -> Flags:
        """The meters that all others and the data contradict, and more so than any neighbour's."""
        assert self._relay is not None
        talking = self._relay.talking
        oddness = _oddness(reading, findings)
        is_odd = (oddness > CONTRADICTION_SIGMAS) & ~copy.holds_voltage
        # An odd bus asks each neighbour how odd that one's meter is, and gets an answer.
        questions = int((is_odd[copy.end_node] & talking).sum())
        self.traffic.append(Traffic(2 * questions, numbers_in_each=1))
        oddest_neighbour = copy.most_at_nodes(oddness[copy.end_node[::-1]] * talking)
        # Behind a transformer alone, a moved tap would look the same.
        has_line = copy.count_at_nodes(copy.is_line & talking) > 0
        return is_odd & has_line & (oddest_neighbour < NEIGHBOURS_SHARE * oddness)

    def _after_changed_branches(self, reading: Block, findings: Findings, copy: Grid) -> Findings:
        """Solve again without the past of each branch whose drop has leapt.

        A branch that has surely changed forgets its past for good. A branch that may have changed
        leaves its past out of this one solve.
        """
        memory = self._memory
        leaps = findings.leaps
        has_changed = leaps.sigmas > CONTRADICTION_SIGMAS
        may_have_moved_tap = ~copy.is_line & (leaps.sigmas > TAP_SUSPICION_SIGMAS)
        may_have_changed = has_changed | may_have_moved_tap
        if not (may_have_changed.any() and memory.blocks):
            return findings
        kept_since = leaps.blocks_since - 1  # as the newest reading is not yet kept
        memory.blocks = memory.since_changes(has_changed, kept_since)
        return self._infer(reading, memory.since_changes(may_have_changed, kept_since))

    # What stays of a reading

    def _remember(self, reading: Block, findings: Findings, copy: Grid) -> None:
        """Keep a reading, but trust it less across each branch where the copy was far off."""
        at_from_end, at_to_end = findings.deviation[copy.end_node]
        squared_change = ((at_from_end - at_to_end) ** 2).sum(axis=1, keepdims=True)
        drop_variance = reading.drop_variance + MISSED_SHARE_OF_CHANGE**2 * squared_change
        self._memory.keep(replace(reading, drop_variance=drop_variance))
        self._last_drop_variance = findings.drop_variance

    def _take_parameters(self, findings: Findings, talking: Flags) -> None:
        """Adopt the new estimates, within what is plausible, where a branch's ends can talk."""
        lowest = [1 / FURTHEST_FACTOR - 1, 1 / FURTHEST_FACTOR - 1, -FURTHEST_RATIO_CHANGE]
        highest = [FURTHEST_FACTOR - 1, FURTHEST_FACTOR - 1, FURTHEST_RATIO_CHANGE]
        plausible = np.clip(findings.parameters, lowest, highest)
        self.parameters = np.where(talking[:, None], plausible, self.parameters)
        self.reactance_doubt = np.where(talking, findings.reactance_doubt, self.reactance_doubt)


def _as_pairs(values: np.ndarray) -> Floats:
    """Split complex values into their real and imaginary parts, along a new second axis."""
    return np.stack([values.real, values.imag], axis=1)


def _series_admittance(grid: Grid) -> Phasors:
    """By branch: its series admittance as its to end sees it, which is without its ratio."""
    return np.broadcast_to(grid.series_admittance, grid.end_node.shape)[1]


def _drops(grid: Grid, voltage: Phasors) -> Phasors:
    """By branch: the log of the ratio of the voltages on the two sides of its impedance."""
    at_from_end, at_to_end = voltage[grid.end_node]
    turns = -grid.far_admittance[1] / _series_admittance(grid)  # 1 for a line
    return np.log(turns * at_from_end / at_to_end) * grid.carrying


def _drop_slopes(grid: Grid, drop: Phasors, parameters: Floats) -> Floats:
    """By (branch, 2, parameter): how its drop moves with each, in a grid with these parameters."""
    impedance = 1 / _series_admittance(grid)
    by_r = drop * impedance.real / impedance
    by_x = drop * 1j * impedance.imag / impedance
    by_ratio = -1.0 * grid.carrying
    # Those are for shares of this grid's values, but parameters are shares of the data sheet's.
    return _as_pairs(np.column_stack([by_r, by_x, by_ratio]) / (1 + parameters))


def _oddness(reading: Block, findings: Findings) -> Floats:
    """By node: by how many standard deviations its voltage meter is off what all others say."""
    meter_variance = reading.residual_variance[:, MAGNITUDE]
    variance = meter_variance + BENEFIT_OF_DOUBT**2 * findings.variance_by_others
    has_meter = reading.residual_count[:, MAGNITUDE]
    difference = (reading.residual[:, MAGNITUDE] - findings.deviation_by_others) * has_meter
    return abs(difference) / np.sqrt(variance + LEAST_DEVIATION_PU**2)
