"""Each bus holds to the demand that it planned on, until its own meter contradicts that.

So noise does not make the plans of one interval chase each other, and no method needs a wider
tolerance. `noise` is a meter's standard deviation, as a share of what it shows. Arrays in *parts*
have shape (2, nodes): row 0 is active power, and row 1 reactive.

A *reading* is the meters' values from one power flow. A meter *contradicts* a value if it is
further from it than noise explains (`averages.py`). A *node* is a bus of the grid model, in which
buses that closed switches join count as one.
"""

from dataclasses import replace

import numpy as np

from ...model.arrays import Flags, Floats, Phasors
from ..plant.measurement import Meters
from .averages import Average, contradicts

# Even an exact meter is given this standard deviation, so that rounding contradicts nothing.
LEAST_DEVIATION_MW = 1e-9


def held(known: Floats, metered: Floats, noise: float) -> Floats:
    """Keep each known value, unless the metered one contradicts it, or either is missing."""
    variance = 2 * (noise * known) ** 2  # twice, as the known value may be an earlier reading
    takes_metered = contradicts(metered - known, variance) | np.isnan(metered + known)
    return np.where(takes_metered, metered, known)


def _in_parts(power: Phasors) -> Floats:
    return np.array([power.real, power.imag])


def _from_parts(parts: Floats) -> Phasors:
    return parts[0] + 1j * parts[1]


def _metered_demand(meters: Meters) -> Floats:
    """Each node's demand in parts, with NaN where no meter tells it."""
    p_mw = np.where(meters.lacks_power, np.nan, meters.demand.real)
    q_mvar = np.where(meters.has_power_meter, meters.demand.imag, np.nan)
    return np.array([p_mw, q_mvar])


class HeldDemand:
    """The demand that each bus plans on in the open interval."""

    def __init__(self, demand: Phasors, noise: float) -> None:
        self._noise = noise
        self._held = _in_parts(demand)
        self._average = Average(self._held.shape)
        """The running mean of this interval's forecast and readings."""
        self._held_current: Floats | None = None
        """By branch end, for meters without voltages. None before an interval's first reading."""
        self.open(np.zeros(len(demand), dtype=complex), is_announced=False)

    def open(self, demand_change: Phasors, is_announced: bool) -> None:
        """Begin an interval. Unless its demand `is_announced`, the first reading sets it."""
        self._held_current = None
        self._average.open_interval()
        self.take_forecast(_from_parts(self._held) + demand_change)
        if not is_announced:
            self._average.restart(self._held, np.inf)

    def take_forecast(self, demand: Phasors) -> None:
        """Hold to this forecast, which counts as much as one reading."""
        demand = np.nan_to_num(demand)
        self._held = _in_parts(demand)
        self._average.restart(self._held, (self._noise * abs(demand)) ** 2)

    def take(self, meters: Meters) -> Phasors:
        """Weigh in a reading, and return the demand that each node now holds to.

        A node whose meter is missing keeps the demand that it held.
        """
        metered = _metered_demand(meters)
        variance = (self._noise * meters.metered_mva) ** 2 + LEAST_DEVIATION_MW**2
        knew_nothing = np.isinf(self._average.variance)
        is_contradicted = self._average.take(metered, np.tile(variance, (2, 1)))
        self._held = np.where(is_contradicted | knew_nothing, self._average.mean, self._held)
        if not self._noise:
            self._held = np.where(np.isnan(metered), self._held, metered)
        return _from_parts(self._held)

    def take_currents_alone(self, meters: Meters, planned_mw: Floats, balances: Flags) -> Meters:
        """Weigh in meters that have no voltages, and return them as they are believed.

        After an interval's first reading, the currents are held too. So is the output of each node
        that `balances` the grid, at `planned_mw`.
        """
        demand = np.where(np.isnan(meters.demand), np.nan, self.take(meters))
        current = meters.branch_current
        generation_mw = meters.generation_mw
        if self._held_current is not None:
            current = held(self._held_current, current, self._noise)
            as_planned_mw = held(planned_mw, generation_mw, self._noise)
            generation_mw = np.where(balances, as_planned_mw, generation_mw)
        self._held_current = current
        return replace(meters, demand=demand, generation_mw=generation_mw, branch_current=current)

    def believed_injection(self, meters: Meters) -> tuple[Phasors, Floats]:
        """By node: the power that it would believe it sends after this reading, and its variance.

        The reading is not yet weighed in, as the meters around may still show it to be wrong.
        """
        metered = _metered_demand(meters)
        is_held = np.isfinite(self._average.variance) & (self.surprise(meters) == 0)
        is_held &= self._noise > 0  # an exact meter is always believed
        p_mw, q_mvar = np.where(is_held | np.isnan(metered), self._held, metered)
        size_mva = np.where(is_held[0], np.hypot(p_mw, q_mvar), meters.metered_mva)
        believed = replace(
            meters,
            demand=p_mw + 1j * q_mvar,
            generation_mw=np.nan_to_num(meters.generation_mw),
            generation_mvar=np.nan_to_num(meters.generation_mvar),
        )
        return believed.sent, (self._noise * size_mva) ** 2

    def surprise(self, meters: Meters) -> Phasors:
        """By node: how much more it draws than it holds to, and 0 where noise explains that."""
        excess = np.nan_to_num(_metered_demand(meters) - self._held)
        variance = 2 * (self._noise * meters.metered_mva) ** 2 + LEAST_DEVIATION_MW**2
        is_surprised = contradicts(excess, variance).any(axis=0)
        return _from_parts(excess) * is_surprised
