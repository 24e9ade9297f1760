"""The central methods that see only each island's totals: lambda iteration, and a user's own.

A *reading* is the meters' values from one power flow. The *fleet* is all units whose output is
dispatched, as arrays. An *offer* is a piece of a unit's range over which its marginal cost rises
linearly.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from ..model.arrays import Flags, Floats
from ..model.errors import InputError, listing
from ..model.fleet import Fleet
from ..model.grid import Grid
from ..model.method import Method, Proposal, Reading
from ..model.units import Unit
from ..settings import Options

# A user's dispatcher may pass a unit's limit by this much, for rounding, and the output is then
# clipped. Any more is an error.
_ROUNDING_MW = 1e-6


@dataclass(frozen=True)
class Problem:
    """One island at one power flow, as a user's own dispatcher sees it."""

    units: tuple[Unit, ...]
    """The units in service, with their present price and limits, ramps and energy included."""
    demand_mw: float
    losses_mw: float


def equal_incremental_cost(fleet: Fleet, units: Flags, need_mw: float) -> tuple[Floats, float]:
    """Find the price λ at which the chosen units give `need_mw`: equation 11 of Binetti et al.

    Returns every unit's output at that price, and the price, which is NaN if none of them can move.
    """
    offers = fleet.priced_offers
    is_offered = units[offers.unit] & (offers.width_mw > 0)
    if not is_offered.any():
        return fleet.min_mw, math.nan

    def supply_mw(price: float) -> float:
        """What they give at this price, beyond their minima."""
        return offers.taken_mw(price)[is_offered].sum()

    # The supply is linear between the prices at which an offer starts or ends. Bisect over those.
    wanted_mw = need_mw - fleet.min_mw[units].sum()
    prices = np.unique([offers.first_price[is_offered], offers.last_price[is_offered]])
    low = 0
    high = len(prices) - 1
    while high - low > 1:
        middle = (low + high) // 2
        if supply_mw(prices[middle]) < wanted_mw:
            low = middle
        else:
            high = middle
    share = np.interp(wanted_mw, [supply_mw(prices[low]), supply_mw(prices[high])], [0.0, 1.0])
    # The smallest change of a floating-point price may move more power than a small grid draws. So
    # the outputs are interpolated, and not found from the final price.
    low_mw = fleet.output_mw(np.full(len(fleet), prices[low]))
    high_mw = fleet.output_mw(np.full(len(fleet), prices[high]))
    p_mw = np.minimum(low_mw + share * (high_mw - low_mw), high_mw)
    return p_mw, float(prices[low] + share * (prices[high] - prices[low]))


def share_out(grid: Grid, fleet: Fleet, reading: Reading, p_mw: Floats) -> Floats:
    """Spread each island's mismatch over its units, in proportion to the room that they have."""
    shared_mw = p_mw.copy()
    for island in grid.islands:
        units = island[fleet.node]
        missing_mw = reading.generation_mw[island].sum() - p_mw[units].sum()
        limit_mw = fleet.max_mw if missing_mw > 0 else fleet.min_mw
        room_mw = (limit_mw - p_mw) * units
        if room_mw.any():
            shared_mw += room_mw * min(1.0, missing_mw / room_mw.sum())
    return fleet.clip(shared_mw)


class LambdaIteration(Method):
    """The method `lambda-iteration`: equal incremental cost, for the demand and the last losses."""

    balances_estimated_losses = True

    def propose(self, reading: Reading, p_mw: Floats) -> Proposal:
        proposed_mw = p_mw.copy()
        price = np.full(self.grid.node_count, np.nan)
        for island in self.grid.islands:
            units = island[self.fleet.node]
            demand_mw = reading.demand_mw[island].sum()
            losses_mw = reading.loss_mw[island].sum()
            output_mw, island_price = self._dispatch(units, demand_mw, losses_mw)
            proposed_mw[units] = output_mw[units]
            price[island] = island_price
        accepts = abs(proposed_mw - p_mw).sum() <= self.tolerance_mw(reading)
        return Proposal(proposed_mw, price, bool(accepts))

    def _dispatch(self, units: Flags, demand_mw: float, losses_mw: float) -> tuple[Floats, float]:
        """Dispatch the chosen units, which are one island's. Returns all outputs and the price."""
        return equal_incremental_cost(self.fleet, units, demand_mw + losses_mw)


class UsersOwn(LambdaIteration):
    """A method whose dispatch of each island is a user's function. It gives no prices."""

    def __init__(
        self,
        grid: Grid,
        fleet: Fleet,
        options: Options,
        function: Callable[[Problem], Mapping[str, float]],
    ) -> None:
        super().__init__(grid, fleet, options)
        self._function = function
        self._name = getattr(function, "__name__", "of your own")

    def _dispatch(self, units: Flags, demand_mw: float, losses_mw: float) -> tuple[Floats, float]:
        positions = np.flatnonzero(units & self.fleet.running).tolist()
        running = tuple(map(self.fleet.unit_now, positions))
        answer = self._function(Problem(running, float(demand_mw), float(losses_mw)))
        ids = {unit.id for unit in running}
        wrong_ids = ids.symmetric_difference(answer) if isinstance(answer, Mapping) else ids
        if wrong_ids:
            raise InputError(
                f"The dispatcher {self._name} must return a dict of MW by the id of each unit of "
                f"the problem, and no other. Check {listing(sorted(map(str, wrong_ids)))}."
            )
        output_mw = np.zeros(len(self.fleet))
        for position, unit in zip(positions, running, strict=True):
            output_mw[position] = answer[unit.id]
            p_mw = output_mw[position]
            if not unit.min_p_mw - _ROUNDING_MW <= p_mw <= unit.max_p_mw + _ROUNDING_MW:
                raise InputError(
                    f"The dispatcher {self._name} set {unit.label} to {p_mw:g} MW. "
                    f"Keep it between {unit.min_p_mw:g} and {unit.max_p_mw:g}."
                )
        return self.fleet.clip(output_mw), math.nan
