"""What an agent proposes, and how that becomes its units' setpoints.

A *proposal* is what the units would give if the algorithm stopped now. It is either their total,
which is shared out at the least cost, or an output for each unit. A *sample* is a proposal that is
kept while the agents find out whether they are done. `bus` is the agent's *local view*: all that it
knows without a message.
"""

import math

from . import supply
from .compiled import Record, compiled, inlined


@compiled
def propose_unit(bus: Record, number: int, p_mw: float) -> None:
    """Propose one unit's output. A unit that has had no proposal keeps its setpoint."""
    if not bus._proposes_by_unit:
        bus._proposes_by_unit = True
        for other in range(len(bus.units)):
            bus.units[other]._proposed_mw = math.nan
    bus.units[number]._proposed_mw = p_mw


@compiled
def add_up_units(bus: Record) -> None:
    """Put each unit's proposal within its limits, and make their sum the agent's proposal."""
    bus._proposed_mw = 0.0
    for number in range(len(bus.units)):
        unit = bus.units[number]
        p_mw = unit.setpoint_mw if math.isnan(unit._proposed_mw) else unit._proposed_mw
        unit._proposed_mw = min(max(p_mw, unit.min_mw), unit.max_mw)
        bus._proposed_mw += unit._proposed_mw


@inlined
def need_mw(bus: Record) -> float:
    """The demand and losses that the proposals are to cover: as planned, or else as metered."""
    if math.isnan(bus.planned_need_mw):
        return bus.demand_mw + bus.loss_mw
    return bus.planned_need_mw


@compiled
def take_sample(bus: Record) -> tuple[float, float]:
    """Keep the proposal as the sample.

    Returns how far it is from the last sample, and how far from the setpoints, both in MW.
    """
    p_mw = bus.setpoint_mw if math.isnan(bus._proposed_mw) else bus._proposed_mw
    total_change_mw = abs(p_mw - bus._sampled_mw)
    bus._sampled_mw = p_mw
    bus._is_sampled_by_unit = bus._proposes_by_unit
    if not bus._proposes_by_unit:
        return total_change_mw, supply.move_mw(bus, p_mw)
    change_mw = 0.0
    move_mw = 0.0
    for number in range(len(bus.units)):
        unit = bus.units[number]
        change_mw += abs(unit._proposed_mw - unit._sampled_mw)
        move_mw += abs(unit._proposed_mw - unit.setpoint_mw)
        unit._sampled_mw = unit._proposed_mw
    return change_mw, move_mw


@compiled
def commit_sample(bus: Record) -> None:
    """Make the sample the units' setpoints."""
    bus.commit(bus._sampled_mw)
    if bus._is_sampled_by_unit:
        for number in range(len(bus.units)):
            bus.units[number].setpoint_mw = bus.units[number]._sampled_mw


@compiled
def commit_proposal(bus: Record) -> None:
    """Make the present proposal, if there is one, the units' setpoints."""
    bus.commit(bus._proposed_mw)
    if bus._proposes_by_unit:
        for number in range(len(bus.units)):
            bus.units[number].setpoint_mw = bus.units[number]._proposed_mw
