"""Each bus holds to what it planned on, until its own meter contradicts that.

So noise does not make the plans of one interval chase each other, and no method needs a wider
tolerance.
"""

from dataclasses import replace

import numpy as np

from ...model.arrays import Flags, Floats, Phasors
from ..plant.measurement import Meters
from .averages import Average, contradicts

LEAST_DEVIATION_MW = 1e-9


def held(known: Floats, metered: Floats, noise: float) -> Floats:
    """The known value, or the metered one where that contradicts it or is missing."""
    variance = 2 * (noise * known) ** 2  # the known value may be an earlier reading
    return np.where(
        contradicts(metered - known, variance) | np.isnan(metered + known), metered, known
    )


def _parts(power: Phasors) -> Floats:
    return np.array([power.real, power.imag])


def _metered(meters: Meters) -> Floats:
    """By (active or reactive, node): the demand, and NaN where no meter tells it."""
    p_mw = np.where(meters.lacks_power, np.nan, meters.demand.real)
    return np.array([p_mw, np.where(meters.has_power_meter, meters.demand.imag, np.nan)])


class Holding:
    def __init__(self, demand: Phasors, noise: float) -> None:
        self._noise = noise
        self._demand = _parts(demand)
        self._mean = Average(self._demand.shape)
        """Of this interval's forecast and readings."""
        self._branch_current: Floats | None = None
        self.open(np.zeros(len(demand), dtype=complex), is_announced=False)

    def open(self, change: Phasors, is_announced: bool) -> None:
        self._branch_current = None
        self._mean.open_interval()
        self.foresee(self._demand[0] + 1j * self._demand[1] + change)
        if not is_announced:
            self._mean.restart(self._demand, np.inf)

    def foresee(self, demand: Phasors) -> None:
        """A forecast counts as one reading."""
        self._demand = _parts(np.nan_to_num(demand))
        self._mean.restart(self._demand, (self._noise * abs(np.nan_to_num(demand))) ** 2)

    def believed(self, meters: Meters) -> tuple[Phasors, Floats]:
        """By node: what it would take itself to send after this reading, and the variance."""
        metered = _metered(meters)
        is_held = (
            np.isfinite(self._mean.variance) & (self.surprise(meters) == 0) & (self._noise > 0)
        )
        p_mw, q_mvar = np.where(is_held | np.isnan(metered), self._demand, metered)
        size_mva = np.where(is_held[0], np.hypot(p_mw, q_mvar), meters.metered_mva)
        filled = replace(
            meters,
            demand=p_mw + 1j * q_mvar,
            generation_mw=np.nan_to_num(meters.generation_mw),
            generation_mvar=np.nan_to_num(meters.generation_mvar),
        )
        return filled.sent, (self._noise * size_mva) ** 2

    def surprise(self, meters: Meters) -> Phasors:
        """By node: how much more it draws than it has planned on, where that is no noise."""
        more = np.nan_to_num(_metered(meters) - self._demand)
        variance = 2 * (self._noise * meters.metered_mva) ** 2 + LEAST_DEVIATION_MW**2
        return (more[0] + 1j * more[1]) * contradicts(more, variance).any(axis=0)

    def demand(self, meters: Meters) -> Phasors:
        """By node. Where a meter is missing, it is as it was."""
        metered = _metered(meters)
        variance = (self._noise * meters.metered_mva) ** 2 + LEAST_DEVIATION_MW**2
        had_none = np.isinf(self._mean.variance)
        is_new = self._mean.take(metered, np.tile(variance, (2, 1)))
        self._demand = np.where(is_new | had_none, self._mean.mean, self._demand)
        if not self._noise:
            self._demand = np.where(np.isnan(metered), self._demand, metered)
        return self._demand[0] + 1j * self._demand[1]

    def without_voltages(self, meters: Meters, planned_mw: Floats, balances: Flags) -> Meters:
        """After an interval's first reading, the currents and the slacks' outputs are held too."""
        demand = np.where(np.isnan(meters.demand), np.nan, self.demand(meters))
        current = meters.branch_current
        generation_mw = meters.generation_mw
        if self._branch_current is not None:
            current = held(self._branch_current, current, self._noise)
            as_planned = held(planned_mw, generation_mw, self._noise)
            generation_mw = np.where(balances, as_planned, generation_mw)
        self._branch_current = current
        return replace(meters, demand=demand, generation_mw=generation_mw, branch_current=current)
