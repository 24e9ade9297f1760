"""Learns the branches and the voltages from one reading after another."""

from dataclasses import replace

import numpy as np

from ...model.arrays import Flags, Floats, Phasors
from ...model.grid import Correction, Grid
from ..plant.learning import FURTHEST, RATIO_DOUBT
from ..plant.measurement import Meters
from .averages import CONTRADICTION, Average
from .flows import Flows
from .inference import Findings, infer
from .memory import VOID, Block, Memory
from .propagation import Relay

# Before any reading: the deviation of each R and X, as a share of the data sheet's.
OHM_DOUBT = 0.1
# No voltage is known better than this, which keeps the equations well-conditioned.
LEAST_DEVIATION_PU = 1e-6
# The linear equations miss about this share of a change that they foretell, and this share of any
# drop.
ROUGHNESS = 0.05
LEAST_ROUGHNESS = 1e-4
# No wrong tap or impedance takes a voltage this far from the copy's.
FURTHEST_VOLTAGE_PU = 0.3
# An angle that is further from the copy's than this, and noise, has another reference.
FURTHEST_ANGLE_RAD = 0.2
# A meter is outvoted only if the data would have to be this many times more doubtful to explain it.
BENEFIT_OF_DOUBT = 8.0
# Taps do move, so a transformer is suspected of a change at this many deviations.
TAP_SUSPICION = 3.5
# One wrong meter also makes its neighbours' look odd, but by at most this share as much.
NEIGHBOURS_SHARE = 0.8


def _as_pairs(values: np.ndarray) -> Floats:
    """With the real and the imaginary part along a new second axis."""
    return np.stack([values.real, values.imag], axis=1)


class Learner:
    """All buses' memories, and the messages between them."""

    def __init__(self, sheet: Grid, noise: float, has_angles: bool, exchanges: int | None) -> None:
        """With `exchanges`, a message goes no further than that many branches for each reading."""
        self._noise = noise
        self._has_angles = has_angles
        self._exchanges = exchanges
        self._memory = Memory()
        self._doubt = np.where(
            sheet.is_line[:, None], [OHM_DOUBT, OHM_DOUBT, 0], [OHM_DOUBT, OHM_DOUBT, RATIO_DOUBT]
        )
        self._relay: Relay | None = None
        self._drop_variance: Floats | None = None
        self._off_setpoint = Average(sheet.node_count)
        """By holder: its metered voltage less the one that it is said to hold."""
        self.parameters = np.zeros(self._doubt.shape)
        self.reactance_doubt = self._doubt[:, 1]
        self.outvoted = np.zeros(sheet.node_count, dtype=bool)
        """The nodes whose voltage meter was not believed in the last reading."""
        self.traffic: list[tuple[int, int]] = []
        """For the last reading: how many messages were sent, with how many numbers each."""

    def correction(self, sheet: Grid) -> Correction:
        """The branches as they have been learned."""
        impedance = 1 / np.broadcast_to(sheet.series_admittance, sheet.end_node.shape)[1]
        by_r, by_x, by_ratio = 1 + self.parameters.T
        learned = by_r * impedance.real + 1j * by_x * impedance.imag
        return Correction(impedance / learned, ratio_factor=by_ratio)

    def learn(
        self, meters: Meters, flows: Flows, copy: Grid, copy_parameters: Floats, talking: Flags
    ) -> Findings:
        """`flows` has the copy's state at these meters, which it found with those parameters."""
        if self._relay is None or (self._relay.talking != talking).any():
            self._relay = Relay(copy, talking, self._exchanges)
        self.traffic = []
        assert meters.voltage is not None
        is_absurd = abs(abs(meters.voltage) - abs(flows.voltage)) > FURTHEST_VOLTAGE_PU
        is_absurd &= copy.energised & ~copy.is_inner
        meters = replace(meters, voltage=np.where(is_absurd, np.nan, meters.voltage))
        whole = self._as_block(meters, flows, copy, copy_parameters)
        reading = whole
        findings = self._infer(reading, self._memory.blocks)
        is_wrong = self._wrong_voltages(whole, findings, copy)
        if is_wrong.any():
            reading = _without_meters(whole, is_wrong)
            findings = self._infer(reading, self._memory.blocks)
        findings = self._after_changes(reading, findings, copy)
        # A wrong meter or a moved tap may have made good ones look odd, which now no longer do.
        self.outvoted = is_absurd | (is_wrong & (_oddness(whole, findings) > CONTRADICTION))
        self._keep(reading, findings, copy)
        self._take_parameters(findings, talking)
        return findings

    def _after_changes(self, reading: Block, findings: Findings, grid: Grid) -> Findings:
        """A branch forgets its past if it has changed, and sets that aside while it may have."""
        memory = self._memory
        leaps = findings.leaps
        has_changed = leaps.deviations > CONTRADICTION
        may_have_changed = has_changed | (~grid.is_line & (leaps.deviations > TAP_SUSPICION))
        if not (may_have_changed.any() and memory.blocks):
            return findings
        kept_since = leaps.blocks_since - 1  # as the newest reading is not yet kept
        memory.blocks = memory.since_changes(has_changed, kept_since)
        return self._infer(reading, memory.since_changes(may_have_changed, kept_since))

    def _infer(self, reading: Block, past: list[Block]) -> Findings:
        assert self._relay is not None
        blocks = [reading, *past]
        size = 2 * len(blocks)
        self.traffic.append((self._relay.messages, size * (size + 3) // 2))
        return infer(blocks, self._doubt, self._relay)

    def _residuals(self, meters: Meters, voltage: Phasors, grid: Grid) -> tuple[Floats, Floats]:
        """By (node, 2): the meters less the copy, or NaN, and the variance of that."""
        assert meters.voltage is not None
        with np.errstate(all="ignore"):
            residual = _as_pairs(np.log(meters.voltage / voltage))
        residual[~grid.energised | grid.is_inner] = np.nan
        variance = np.full(residual.shape, self._noise**2 + LEAST_DEVIATION_PU**2)
        is_turned = abs(residual[:, 1]) > FURTHEST_ANGLE_RAD + CONTRADICTION * self._noise
        residual[is_turned | (not self._has_angles), 1] = np.nan
        # A holder knows its voltage better than its meter does, unless that clearly says otherwise.
        holds = grid.holds_voltage & grid.energised
        off = self._off_setpoint
        off.open_interval()
        off.take(np.where(holds, residual[:, 0], np.nan), variance[:, 0])
        residual[holds, 0] = off.clear_mean[holds]
        variance[holds, 0] = np.where(off.clear_mean, off.variance, LEAST_DEVIATION_PU**2)[holds]
        residual[grid.references, 1] = 0.0
        variance[grid.references, 1] = LEAST_DEVIATION_PU**2
        return residual, variance

    def _as_block(self, meters: Meters, flows: Flows, grid: Grid, parameters: Floats) -> Block:
        """The terms of the equations in `inference`."""
        residual, variance = self._residuals(meters, flows.voltage, grid)
        has_meter = np.isfinite(residual)
        series = np.broadcast_to(grid.series_admittance, grid.end_node.shape)[1]
        at_from, at_to = flows.voltage[grid.end_node]
        drop = np.log(-grid.far_admittance[1] / series * at_from / at_to) * grid.carrying
        impedance = 1 / series
        by_part = [
            drop * impedance.real / impedance,
            drop * 1j * impedance.imag / impedance,
            -1.0 * grid.carrying,
        ]
        slope = _as_pairs(np.column_stack(by_part) / (1 + parameters))
        per_current = drop / np.where(flows.size > 1e-9, flows.size, np.inf)
        has_gap = np.isfinite(flows.gap)
        by_current = per_current * np.nan_to_num(flows.gap)
        # A current that differs from the copy's in size differs about as much in phase.
        drop_variance = _as_pairs(per_current) ** 2 * (flows.gap_variance * has_gap)[:, None]
        drop_variance += _as_pairs(1j * by_current * flows.is_meshed) ** 2
        doubt_left = self._drop_variance
        if doubt_left is None:
            doubt_left = ((slope * self._doubt[:, None]) ** 2).sum(axis=(1, 2))
        drop_variance += (ROUGHNESS**2 * doubt_left + abs(LEAST_ROUGHNESS * drop) ** 2)[:, None]
        return Block(
            readings=1,
            residual=np.where(has_meter, residual, 0.0),
            residual_variance=variance * has_meter,
            residual_count=1.0 * has_meter,
            slope=slope,
            drop=_as_pairs(by_current) - (slope @ parameters[..., None])[..., 0],
            drop_variance=np.where(grid.carrying[:, None], drop_variance, VOID),
            reach=grid.most_at_nodes(abs(drop)),
        )

    def _wrong_voltages(self, reading: Block, findings: Findings, grid: Grid) -> Flags:
        """The meters that all others and the data contradict, and more so than any neighbour's."""
        assert self._relay is not None
        oddness = _oddness(reading, findings)
        is_odd = (oddness > CONTRADICTION) & ~grid.holds_voltage
        talking = self._relay.talking
        self.traffic.append((2 * int((is_odd[grid.end_node] & talking).sum()), 1))
        around = grid.most_at_nodes(oddness[grid.end_node[::-1]] * talking)
        # Behind a transformer alone, a moved tap would look the same.
        has_line = grid.count_at_nodes(grid.is_line & talking) > 0
        return is_odd & has_line & (around < NEIGHBOURS_SHARE * oddness)

    def _keep(self, reading: Block, findings: Findings, grid: Grid) -> None:
        at_from, at_to = findings.deviation[grid.end_node]
        missed = ROUGHNESS**2 * ((at_from - at_to) ** 2).sum(axis=1, keepdims=True)
        self._memory.keep(replace(reading, drop_variance=reading.drop_variance + missed))
        self._drop_variance = findings.drop_variance

    def _take_parameters(self, findings: Findings, talking: Flags) -> None:
        lowest = [1 / FURTHEST - 1, 1 / FURTHEST - 1, -10 * RATIO_DOUBT]
        highest = [FURTHEST - 1, FURTHEST - 1, 10 * RATIO_DOUBT]
        likely = np.clip(findings.parameters, lowest, highest)
        self.parameters = np.where(talking[:, None], likely, self.parameters)
        self.reactance_doubt = np.where(talking, findings.reactance_doubt, self.reactance_doubt)


def _oddness(reading: Block, findings: Findings) -> Floats:
    """By node: how many deviations its voltage meter is from what all others say."""
    variance = reading.residual_variance[:, 0] + BENEFIT_OF_DOUBT**2 * findings.variance_by_others
    difference = (reading.residual[:, 0] - findings.by_others) * reading.residual_count[:, 0]
    return abs(difference) / np.sqrt(variance + LEAST_DEVIATION_PU**2)


def _without_meters(reading: Block, nodes: Flags) -> Block:
    keeps = ~nodes[:, None]
    return replace(
        reading,
        residual=reading.residual * keeps,
        residual_variance=reading.residual_variance * keeps,
        residual_count=reading.residual_count * keeps,
    )
