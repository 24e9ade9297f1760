"""How agents that only propose outputs find that they are done.

Wave after wave, each notes its proposal, and sums of these go up the tree. When the proposals
balance, agree on the price and stand still, each agent commits the one that it noted. If they
differ too little from the setpoints in force, it keeps those and is content.
"""

import numpy as np

from ..agents import supply
from ..agents.compiled import Record, compiled
from ..agents.records import record
from ..agents.views import overlay
from . import tree

_LAYOUT = record(
    highest_price=float,
    negated_lowest_price=float,
    mismatch_mw=float,
    unrest_mw=float,
    move_mw=float,
    room_up_mw=float,
    room_down_mw=float,
    demand_mw=float,
    generation_mw=float,
)
_SUMS, _MAXIMA = _LAYOUT.dtype, 0b11
SUMS_NUMBERS = _LAYOUT.words
_AGAIN, _COMMIT, _KEEP = range(3)


@compiled
def tolerance_mw(bus: Record, demand_mw: float, generation_mw: float) -> float:
    """From the sums of their sizes."""
    return bus.tolerance * max(demand_mw, generation_mw / 2, 1e-3)


@compiled
def _sample(bus: Record, is_first: bool) -> None:
    sums = overlay(tree.contribute(bus, SUMS_NUMBERS, _MAXIMA, 0), 0, _SUMS)
    p_mw = bus.setpoint_mw if np.isnan(bus._proposed_mw) else bus._proposed_mw
    sums.highest_price = -np.inf if np.isnan(bus.price) else bus.price
    sums.negated_lowest_price = -np.inf if np.isnan(bus.price) else -bus.price
    sums.mismatch_mw = bus.demand_mw + bus.loss_mw - p_mw
    sums.unrest_mw = np.inf if is_first else abs(p_mw - bus._sampled_mw)
    sums.move_mw = supply.move_mw(bus, p_mw)
    sums.room_up_mw, sums.room_down_mw = bus.max_mw - p_mw, p_mw - bus.min_mw
    sums.demand_mw, sums.generation_mw = abs(bus.demand_mw), abs(bus.generation_mw)
    bus._sampled_mw, bus._sampled_price, bus._is_sampling = p_mw, bus.price, True


@compiled
def _verdict(bus: Record) -> int:
    sums = overlay(tree.totals(bus), 0, _SUMS)
    little_mw = tolerance_mw(bus, sums.demand_mw, sums.generation_mw) / 4
    unmet_mw = min(max(sums.mismatch_mw, -sums.room_down_mw), sums.room_up_mw)
    spread = sums.highest_price + sums.negated_lowest_price
    agreed = spread <= bus.tolerance / 4 * max(sums.highest_price, sums.negated_lowest_price, 1e-3)
    # Units that are all at a limit have no price to agree on.
    is_spent = abs(sums.mismatch_mw) > little_mw
    if not (abs(unmet_mw) <= little_mw and sums.unrest_mw <= little_mw and (agreed or is_spent)):
        return _AGAIN
    return _KEEP if sums.move_mw <= 2 * little_mw else _COMMIT


@compiled
def tick(bus: Record) -> None:
    news = tree.listen(bus)
    if news == tree.RECEIVED and tree.received(bus)[0] != _AGAIN:
        keeps = tree.received(bus)[0] == _KEEP
        if not keeps:
            bus.commit(bus._sampled_mw)
        bus.price, bus._is_sampling = bus._sampled_price, False
        bus.rest(keeps)
        return
    if news != tree.NOTHING or not bus._is_sampling:
        _sample(bus, news != tree.RECEIVED)
    if tree.convergecast(bus):
        verdict = _verdict(bus)
        tree.broadcast(bus, 1, 0)[0] = verdict
