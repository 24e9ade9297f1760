"""What an agent does on an order. A *cycle* leads from one reading to new setpoints."""

import numpy as np

from ..compiled import compiled, entry_point
from ..links import Wires
from . import factors, reports, supply
from .state import (
    BEGIN,
    CENSUS,
    COMMIT,
    ELECTING,
    FACTORS,
    GAINS,
    GATHERING,
    PAUSED,
    PRICES,
    SAMPLING,
    SILENT,
    WITH_GAINS,
    Team,
)


@entry_point
def join_epoch(team: Team, wires: Wires, i: int, epoch: int) -> None:
    """Drop all that was agreed with others, and stand for election."""
    agent, order, desk = team.agents[i], team.orders[i], team.desks[i]
    agent.epoch, agent.tick, agent.stage, agent.passing = epoch, 0, ELECTING, SILENT
    agent.root, agent.parent, agent.wave, agent.reported = i, -1, 0, -1
    agent.constraints, agent.cautious, desk.linearised = 1, False, False
    agent.must_decide = False
    agent.sent_root[0], agent.sent_parent[0] = i, -1
    agent.sent_wave[0], agent.sent_reported[0] = 0, -1
    agent.sent_numbers[0] = 2 * (wires.first_port[i + 1] - wires.first_port[i])
    agent.sent_numbers[1] = 0
    order.kind, order.constraints, order.probes, order.favourite = CENSUS, 1, 0, 0.0
    order.cautious = order.failed = order.keeps_gains = order.learns = False
    order.bends = 0
    order.stiffness = order.direction[0] = 0.0
    for k in range(len(desk.watched)):
        desk.watched[k] = -1
    for k in range(agent.constraints):
        for parity in range(2):
            factors.clear_constraint(team, wires, i, k, parity)


@compiled
def begin(team: Team, wires: Wires, i: int) -> None:
    """Latch the newest reading, and open the cycle without waiting to be asked."""
    agent, bus, desk, order = team.agents[i], team.buses[i], team.desks[i], team.orders[i]
    if np.isnan(desk.export_mw):
        desk.export_mw = bus.setpoint_mw - bus.demand_mw
    desk.demand_mw = bus.demand_mw
    desk.given_mw = desk.balanced_mw = bus.generation_mw
    if order.self_reliant:
        desk.balanced_mw = bus.demand_mw + desk.export_mw
    desk.centre_mw = bus.setpoint_mw if bus.is_forecast else bus.generation_mw
    order.kind, order.failed = PRICES, False
    for bend in range(order.bends):
        order.prices[order.constraints + bend] = 0.0
    if team.minimises_losses and not bus.is_forecast:
        desk.step_mw = bus.generation_mw - desk.injection_mw if desk.linearised else 0.0
        desk.demand_moved_mw = abs(bus.demand_mw - desk.linearised_demand_mw)
        desk.injection_mw, desk.linearised_demand_mw = bus.generation_mw, bus.demand_mw
        desk.linearised = True
        for k in range(agent.constraints):
            desk.last_cycle[k] = desk.factor[k]
        order.kind, order.sample = FACTORS if order.keeps_gains else GAINS, 0
    if order.kind != PRICES or agent.constraints > 1:
        factors.linearise(team, wires, i)
        factors.set_sources(team, i)


@compiled
def _follow_constraints(team: Team, wires: Wires, i: int, new: int) -> None:
    agent, desk, order = team.agents[i], team.desks[i], team.orders[i]
    for k in range(order.constraints):
        replaced = k > 0 and (k >= agent.constraints or desk.watched[k] != order.watched[k])
        if replaced or order.cautious != agent.cautious:
            desk.watched[k] = order.watched[k]
            factors.clear_constraint(team, wires, i, k, new)
    if order.cautious != agent.cautious:
        desk.step_mw = 0.0  # the last cycle's factors are gone
    agent.constraints, agent.cautious = order.constraints, order.cautious
    factors.set_sources(team, i)


@compiled
def obey(team: Team, wires: Wires, i: int, new: int) -> None:
    """Carry out the order, at the tick at which all agents do."""
    agent, order = team.agents[i], team.orders[i]
    if order.kind == BEGIN:
        begin(team, wires, i)
    reports.clear(team.reports[i], order.constraints)
    agent.stage = GATHERING
    if order.kind == GAINS:
        _follow_constraints(team, wires, i, new)
        agent.passing = SILENT if agent.cautious else WITH_GAINS
        if team.line_limits:
            supply.nominate(team, i)
    elif order.kind == FACTORS:
        if order.sample == 0:
            _follow_constraints(team, wires, i, new)
        else:
            factors.extrapolate(team, wires, i, new)
        agent.stage = SAMPLING
    else:
        agent.passing = SILENT
        if order.kind == PRICES:
            if order.learns:
                supply.learn(team.desks[i], order)
            supply.answer(team.knots, team.buses[i], team.desks[i], order, team.reports[i])
        elif order.kind == COMMIT:
            supply.commit(team.knots, team.buses[i], team.desks[i], order)
        # When stepped, one more wave makes sure that all have committed before any reads a meter.
        if order.kind != PRICES and not (order.kind == COMMIT and team.stepped):
            agent.stage = PAUSED
