"""The three forms that a power flow's results take on their way to the method.

A `Measurement` has a grid simulator's outputs, by the rows of the net's tables. `Meters` has the
same by node and branch of the grid model. A `Comparison` holds meters against such a model.

Quantities are per unit on a base of 1 MVA, so a current compares directly with a power. Arrays by
*branch end* have shape (2, branches): row 0 is the from end and row 1 the to end.

A *node* is a bus, several buses that closed switches join, or an inner point of a device such as a
three-winding transformer. A unit's *element* is its row in the net. The *stand-in* is the
controller's copy of a grid simulator that cannot repeat its step.
"""

from dataclasses import dataclass, field

import numpy as np

from ...model.arrays import Flags, Floats, Phasors
from ...model.grid import Grid

# A meter and the model agree if they differ by less than this share of the flows in the node's
# branches, beside the power flow's own tolerance. Beyond that, meters are screened and branches
# learned.
AGREEMENT = 1e-5
# A current that is no larger than this has no phase to speak of, and is not divided by.
LEAST_CURRENT = 1e-9


@dataclass(frozen=True)
class Measurement:
    """A grid simulator's outputs for one power flow.

    Arrays are by position in the net's tables, or by unit. NaN stands for a missing value.
    """

    bus_p_mw: Floats
    """What the bus draws: everything connected to it, units included."""
    line_i_ka: Floats
    own_mw: Floats
    """What each unit's element injects, without what the dispatch feeds in beside it."""
    vm_pu: Floats | None = None
    va_deg: Floats | None = None
    bus_q_mvar: Floats | None = None
    own_mvar: Floats | None = None
    is_predicted: bool = False
    """Whether it comes from the controller's stand-in, so that there is nothing to learn."""
    lacks_power_meter: Flags | bool = False
    """By node: whether its power has no meter, and was worked out from the voltages."""
    lacks_voltage: Flags | bool = False
    """By bus: whether it has no voltage meter, as opposed to one that has failed."""
    trafo_mva: Floats | None = None
    """By two-winding transformer: its larger current, as the MVA of that at rated voltage."""


DIVERGED = Measurement(np.zeros(0), np.zeros(0), np.zeros(0))
"""Stands for a power flow that has not converged. Test for it with `is`."""


@dataclass(frozen=True)
class Meters:
    """What the meters show in one power flow.

    Arrays are by node, but for `branch_current` and `unit_mw`. NaN stands for a missing value.
    """

    demand: Phasors
    """What all but the units draw. Shunts and the losses of devices are no part of it."""
    generation_mw: Floats
    device_loss_mw: Floats
    """What DC lines and converters lose."""
    branch_current: Floats
    """By branch end: its branch's meter, which shows the larger of its two currents."""
    unit_mw: Floats | float = 0.0
    """By unit: its part of `generation_mw`."""
    voltage: Phasors | None = None
    has_power_meter: Flags = field(default_factory=lambda: np.zeros(1, dtype=bool))
    """False where the simulator tells no usable power, and `demand` follows from the flows."""
    least_mva: Floats | float = 0.0
    """The imbalance that the power flow itself may leave, by its tolerance and rounding."""
    released: Flags | None = None
    """Where generators are at a reactive limit, and no longer hold the voltage."""
    generation_mvar: Floats | float = 0.0
    """From the units whose Q is dispatched. Other units' Q is taken off `demand` instead."""
    metered_mva: Floats | float = 0.0
    """The size of the powers that make up `demand`. A noisy meter's error is a share of it."""
    lacks_power: Flags | np.bool_ = np.False_
    """Where there is no power meter at all. It is set only for meters that are not exact."""
    lacks_voltage: Flags | np.bool_ = np.False_
    """Where there is no voltage meter at all. It is set only for meters that are not exact."""

    @property
    def sent(self) -> Phasors:
        """The power that each node sends into its branches and its shunt."""
        generation = np.asarray(self.generation_mw + 1j * self.generation_mvar, complex)
        return generation - self.demand - self.device_loss_mw


class Comparison:
    """The meters' powers and currents against those of a grid model at the measured voltages.

    A node or branch is *odd* if the two differ there by more than `AGREEMENT` allows.
    """

    def __init__(self, meters: Meters, grid: Grid) -> None:
        assert meters.voltage is not None
        self.meters = meters
        self.grid = grid
        self.voltage = with_inner_voltages(grid, meters.voltage)
        self.current = grid.currents(self.voltage)
        """By branch end: the model's current."""
        self.size = np.abs(self.current)
        self.sent = grid.injection(self.voltage, self.current)
        """By node: the power that the model has it send."""

        offset = meters.sent - self.sent
        self.offset = np.where(meters.has_power_meter & np.isfinite(offset), offset, 0)
        """By node: what it sends by its meters, less what the model has it send."""
        # The meter shows the larger end's current, and that end has the smaller gap.
        from_gap, to_gap = meters.branch_current - self.size
        self.current_gap = np.where(np.isfinite(from_gap), np.minimum(from_gap, to_gap), 0.0)
        """By branch: its metered current, less the model's."""

        self.tolerance_mva = meters.least_mva + AGREEMENT * grid.at_ends(self.size)
        """By node: the largest offset that counts as no difference."""
        branch_tolerance = np.minimum(*self.tolerance_mva[grid.end_node])
        self.odd_nodes = abs(self.offset) > self.tolerance_mva
        self.odd_branches = abs(self.current_gap) > branch_tolerance
        self.agrees = not (self.odd_nodes.any() or self.odd_branches.any())

        gap_share = self.current_gap / as_divisor(np.maximum(*self.size))
        self.metered_current = self.current * (1 + gap_share)
        """By branch end: the current with its size from the meter, and its phase from the model."""

    def real_current(self) -> Phasors:
        """By branch end: the best estimate of its current, also where it has no meter.

        What a node's power meter shows beyond its metered currents is shared among its unmetered
        branches. A branch takes the smaller of the shares at its two ends, since both ends confirm
        that much.
        """
        grid = self.grid
        meters = self.meters
        current = self.metered_current
        if not self.odd_nodes.any():
            return current
        is_unmetered = np.isnan(meters.branch_current[0]) & grid.carrying
        unexplained_power = meters.sent - grid.injection(self.voltage, current)
        unexplained_current = (unexplained_power / self.voltage).conj()
        share_by_node = unexplained_current / np.maximum(grid.count_at_nodes(is_unmetered), 1)
        by_near_end = np.nan_to_num(share_by_node)[grid.end_node]
        # What enters at one end leaves at the other, turned by the branch's ratio.
        by_far_end = by_near_end[::-1] * (grid.series_admittance / grid.far_admittance[::-1])
        near_end_knows = meters.has_power_meter[grid.end_node]
        far_end_knows = near_end_knows[::-1]
        takes_far_end = far_end_knows & (~near_end_knows | (abs(by_far_end) < abs(by_near_end)))
        added_current = np.where(takes_far_end, by_far_end, by_near_end * near_end_knows)
        return current + added_current * is_unmetered


def as_divisor(current_size: Floats) -> Floats:
    """These sizes, with infinity for each negligible one, so that dividing by it gives 0."""
    return np.where(current_size > LEAST_CURRENT, current_size, np.inf)


def with_inner_voltages(grid: Grid, voltage: Phasors) -> Phasors:
    """Fill in the voltages of inner points, such as a transformer's star, which have no meter."""
    if not grid.has_inner_nodes:
        return voltage
    return np.where(grid.energised, grid.with_inner_voltages(voltage), 1.0)
