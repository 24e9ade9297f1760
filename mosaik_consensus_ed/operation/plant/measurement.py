"""A grid simulator's outputs, the meters that they make, and those against a model."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ...model.arrays import Flags, Floats, Phasors
from ...model.grid import Grid

# A meter and the model agree if they differ by less than this share of the power that flows there.
AGREEMENT = 1e-5


@dataclass(frozen=True)
class Measurement:
    """By position in the net's tables. NaN where a value is missing."""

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
    """Whether it comes from a stand-in, so that there is nothing to learn from it."""
    is_by_flows: Flags | bool = False
    """By node: whether its power has no meter, and was worked out from the voltages."""
    lacks_voltage: Flags | bool = False
    """By bus: whether it has no such meter, as opposed to one that has failed."""
    trafo_mva: Floats | None = None
    """By two-winding transformer: its larger current, as the MVA of that at rated voltage."""


DIVERGED = Measurement(np.zeros(0), np.zeros(0), np.zeros(0))


@dataclass(frozen=True)
class Meters:
    """By node, but for `branch_current`. NaN where a value is missing."""

    demand: Phasors
    """What all but the units draw. Shunts and the losses of devices are no part of it."""
    generation_mw: Floats
    device_loss_mw: Floats
    branch_current: Floats
    """By branch end: its branch's meter, which shows the larger of its two currents."""
    voltage: Phasors | None = None
    has_power_meter: Flags = field(default_factory=lambda: np.zeros(1, dtype=bool))
    """Elsewhere the simulator tells no usable power, and `demand` follows from the flows."""
    least_mva: Floats | float = 0.0
    """What the power flow itself may leave."""
    released: Flags | None = None
    generation_mvar: Floats | float = 0.0
    """Of the units whose reactive power is dispatched. That of others counts against `demand`."""
    metered_mva: Floats | float = 0.0
    """The size of the powers that make up `demand`. A noisy meter's error is a share of it."""
    lacks_power: Flags | np.bool_ = np.False_
    lacks_voltage: Flags | np.bool_ = np.False_
    """Where there is no such meter, if the meters are not exact phasors."""

    @property
    def sent(self) -> Phasors:
        """Into each node's branches and shunt."""
        given: Any = self.generation_mw + 1j * self.generation_mvar
        return given - self.demand - self.device_loss_mw


class Comparison:
    """The meters against a model of the grid, at the measured voltages."""

    def __init__(self, meters: Meters, grid: Grid) -> None:
        assert meters.voltage is not None
        self.meters = meters
        self.grid = grid
        self.voltage = voltage = with_inner_voltages(grid, meters.voltage)
        self.current = grid.currents(voltage)
        self.size = np.abs(self.current)
        self.sent = grid.injection(voltage, self.current)
        offset = meters.sent - self.sent
        self.offset = np.where(meters.has_power_meter & np.isfinite(offset), offset, 0)
        """By node: what it sends by its meters, less what the model has it send."""
        gap = meters.branch_current - self.size
        self.current_gap = np.where(np.isfinite(gap[0]), np.minimum(*gap), 0.0)
        """By branch: the same for its current."""
        self.slight_mva = meters.least_mva + AGREEMENT * grid.at_ends(self.size)
        """By node: the largest offset that is no difference."""
        self.odd_nodes = abs(self.offset) > self.slight_mva
        self.odd_branches = abs(self.current_gap) > np.minimum(*self.slight_mva[grid.end_node])
        self.agrees = not (self.odd_nodes.any() or self.odd_branches.any())
        largest = np.maximum(*self.size)
        more = self.current_gap / np.where(largest > 1e-9, largest, np.inf)
        self.metered_current = self.current * (1 + more)
        """A line's meter gives the size of its current, and the voltages give the phase."""

    def real_current(self) -> Phasors:
        """Also for a branch without a meter: with the offset that both of its ends show."""
        grid = self.grid
        current = self.metered_current
        if not self.odd_nodes.any():
            return current
        is_open = np.isnan(self.meters.branch_current[0]) & grid.carrying
        left = (self.meters.sent - grid.injection(self.voltage, current)) / self.voltage
        share = left.conj() / np.maximum(grid.count_at_nodes(is_open), 1)
        here = np.nan_to_num(share)[grid.end_node]
        # What enters at one end leaves at the other, turned by the branch's ratio.
        there = here[::-1] * (grid.series_admittance / grid.far_admittance[::-1])
        is_known = self.meters.has_power_meter[grid.end_node]
        takes_far = is_known[::-1] & (~is_known | (abs(there) < abs(here)))
        return current + np.where(takes_far, there, here * is_known) * is_open


def with_inner_voltages(grid: Grid, voltage: Phasors) -> Phasors:
    if not grid.has_inner_nodes:
        return voltage
    return np.where(grid.energised, grid.with_inner_voltages(voltage), 1.0)
