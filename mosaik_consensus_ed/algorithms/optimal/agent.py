"""What every agent does. A *cycle* leads from one reading to new setpoints, or to keeping them."""

from typing import Any

import numpy as np

from ...agents.algorithm import Algorithm
from ...agents.compiled import Record, compiled
from ...protocols import tree
from . import active_set, answers, broadcasts, census, coordinator, factors, gap, jacobian, sums
from .state import (
    BEGIN,
    CENSUS,
    COMMIT,
    CONFIRM,
    FACTORS,
    FIXED_GAINS,
    GAINS,
    KEEP,
    MAX_CONSTRAINTS,
    PAUSE,
    PRICES,
    SILENT,
    STATE,
    UPDATES,
    WITH_GAINS,
)


@compiled
def _latch(me: Record, bus: Record) -> None:
    """Take the newest reading for this cycle."""
    if np.isnan(me.export_mw):
        me.export_mw = bus.setpoint_mw - bus.demand_mw
    me.news_mw = abs(bus.demand_mw - me.demand_mw)
    if bus.is_forecast:
        me.news_mw += abs(bus.setpoint_mw - me.committed_mw) > 1e-9
    me.demand_mw, me.given_mw, me.is_forecast = bus.demand_mw, bus.generation_mw, bus.is_forecast
    me.balanced_mw = bus.demand_mw + me.export_mw if me.told[0].self_reliant else me.given_mw
    me.centre_mw, me.slack_mw = bus.setpoint_mw if bus.is_forecast else me.given_mw, 0.0
    for unit in bus.units:
        if unit.is_slack and not (bus.is_forecast or bus.is_stepped):
            given_mw = unit.setpoint_mw + me.given_mw - bus.setpoint_mw
            me.slack_mw = min(max(given_mw, unit.min_mw), unit.max_mw) - unit.setpoint_mw


@compiled
def _begin(me: Record, bus: Record) -> None:
    """All agents open a cycle alike, without waiting to be asked."""
    told = me.told[0]
    _latch(me, bus)
    told.kind, told.failed, told.learns, me.is_opening = PRICES, False, False, True
    for update in range(told.updates):
        me.prices[told.constraints + update] = 0.0
    if bus.has_voltages and not bus.is_forecast:
        me.step_mw = me.given_mw - me.injection_mw if me.linearised else 0.0
        me.demand_moved_mw = abs(me.demand_mw - me.linearised_demand_mw)
        me.news_mw = me.demand_moved_mw
        for k in range(me.constraint_count):
            me.constraints[k].last_cycle = me.constraints[k].factor
        told.kind, told.sample = FACTORS if told.keeps_gains else GAINS, 0
    if told.kind != PRICES or me.constraint_count > 1:
        jacobian.linearise(me, bus)
        jacobian.set_sources(me, bus)


@compiled
def _follow_active_set(me: Record, bus: Record) -> None:
    told = me.told[0]
    for k in range(told.constraints):
        constraint = me.constraints[k]
        is_new = k > 0 and (k >= me.constraint_count or constraint.end != me.active_set[k])
        if is_new or told.cautious != me.cautious:
            constraint.end = int(me.active_set[k])
            factors.clear(me, k)
    if told.cautious != me.cautious:
        me.step_mw = 0.0  # the last cycle's factors are gone
    me.constraint_count, me.cautious = told.constraints, told.cautious
    jacobian.set_sources(me, bus)


@compiled
def _open_wave(me: Record, bus: Record) -> None:
    sums.open_wave(me, bus)
    if me.is_opening:
        gap.check(me, bus)


@compiled
def _trim_slack(me: Record, bus: Record) -> None:
    """A slack that is nearly at its setpoint takes its output for it, which saves a power flow."""
    for unit in bus.units:
        unit.setpoint_mw += me.slack_mw * unit.is_slack
    bus.setpoint_mw += me.slack_mw


@compiled
def _end_cycle(me: Record, bus: Record) -> None:
    told = me.told[0]
    if told.kind == CONFIRM:  # the cycle has ended before its factors were good
        for k in range(me.constraint_count * (bus.has_voltages and not me.is_forecast)):
            me.constraints[k].factor = me.constraints[k].last_cycle
    elif told.kind != PAUSE:
        if bus.has_voltages and not me.is_forecast:
            me.injection_mw, me.linearised_demand_mw = me.given_mw, me.demand_mw
            me.linearised, me.has_bound = True, False
        answers.conclude(me, bus, told.kind == COMMIT)
    if told.kind == CONFIRM or (told.kind == KEEP and told.share > 0):
        _trim_slack(me, bus)
    me.committed_mw = bus.setpoint_mw
    if not told.self_reliant:
        me.export_mw = bus.setpoint_mw - me.demand_mw
    if told.kind == COMMIT and bus.is_stepped:
        tree.contribute(bus, 0, 0, 0)  # so that all have committed before any reads a meter
        return
    me.is_paused = True
    if told.failed:
        bus.give_up()
    else:
        bus.rest(told.kind == KEEP or told.kind == CONFIRM)


@compiled
def _obey(me: Record, bus: Record, is_woken: bool) -> None:
    """Carry out the broadcast, in the step in which all agents do."""
    told, me.is_opening, me.is_paused = me.told[0], False, False
    if not is_woken:
        broadcasts.take(me, bus)
    if is_woken or told.kind == BEGIN:
        _begin(me, bus)
    if told.kind == GAINS:
        _follow_active_set(me, bus)
        me.passing = SILENT if me.cautious else WITH_GAINS
        _open_wave(me, bus)
        if bus.line_limits:
            active_set.nominate(me, bus)
    elif told.kind == FACTORS:
        if told.sample == 0:
            _follow_active_set(me, bus)
        else:
            factors.extrapolate(me)
        me.is_sampling = True
    elif told.kind == PRICES:
        me.passing = SILENT
        if told.learns:
            answers.learn(me)
        _open_wave(me, bus)
        answers.answer(me, bus)
    else:
        me.passing = SILENT
        _end_cycle(me, bus)


@compiled
def _sample(me: Record, bus: Record) -> None:
    me.is_sampling = False
    _open_wave(me, bus)
    factors.sample(me, bus)
    answers.answer(me, bus)


class Optimal(Algorithm):
    State = STATE
    synchronised = stops_itself = compiled = True
    most_rounds = 400_000

    @staticmethod
    def sizes(bus: Any, agents: int) -> dict[str, int]:
        constraints = MAX_CONSTRAINTS if bus.line_limits else 1
        return {
            **dict.fromkeys(("told", "coordinator"), 1),
            **dict.fromkeys(("constraints", "active_set"), constraints),
            **dict.fromkeys(("prices", "direction"), constraints + UPDATES),
            **dict.fromkeys(("offsets", "past"), constraints * len(bus.neighbours)),
            "ends": len(bus.branches),
            "message": factors.most_numbers(constraints),
            "convergecast": sums.most_numbers(constraints),
            "broadcast": broadcasts.most_numbers(constraints),
        }

    @staticmethod
    def start(me: Any, bus: Any) -> None:
        """Drop all that was agreed with others."""
        if not me.has_started:
            me.has_started, me.export_mw = True, np.nan
        told, me.passing, me.constraint_count = me.told[0], SILENT, 1
        me.is_sampling = me.is_paused = me.cautious = me.linearised = me.has_bound = False
        me.committed_mw = np.inf
        told.kind, told.constraints, told.updates, told.probes = CENSUS, 1, 0, 0
        told.cautious = told.failed = told.keeps_gains = told.learns = False
        told.proximal_weight = told.favourite = 0.0
        for k in range(len(me.direction)):
            me.direction[k] = 0.0
        for k in range(len(me.active_set)):
            me.active_set[k] = me.constraints[k].end = -1
        factors.clear(me, 0)

    @staticmethod
    def step(me: Any, bus: Any, inbox: Any) -> None:
        if me.is_sampling and me.passing != FIXED_GAINS:
            factors.fix_gains(me, bus)
        if me.passing == FIXED_GAINS:
            factors.pass_offsets(me, bus)
        elif me.passing == WITH_GAINS:
            factors.pass_with_gains(me, bus)
        if me.is_sampling:
            _sample(me, bus)
        news = tree.listen(bus)
        if news == tree.ELECTION:
            census.count_in(bus)
        elif news == tree.RECEIVED or me.is_paused:
            _obey(me, bus, me.is_paused)
        if tree.convergecast(bus):
            coordinator.decide(me, bus)
        if me.passing != SILENT or me.is_sampling:
            factors.send(me, bus)
