"""What every agent does. A *cycle* leads from one reading to new setpoints, or to keeping them.

In each iteration, fronts and sums go up the tree, the direction comes down, its longest step goes
up, and the coordinator's choice of step comes down.
"""

from typing import Any

import numpy as np

from ...agents import mail
from ...agents.algorithm import Algorithm
from ...agents.compiled import Record, compiled
from ...agents.views import overlay
from ...protocols import election, elimination, fronts, tree
from . import coordinator, horizon, newton, readings, state
from .state import (
    CHECK,
    COMMIT,
    COUNT,
    COUNTED,
    COUNTING,
    ELECT,
    FACTORED,
    FACTORING,
    FAIL,
    FLAT,
    GREETING,
    GUESSED,
    GUESSING,
    KEEP,
    LAST_STEP,
    MEASURED,
    PAUSED,
    PLANNING,
    PREPARED,
    SHARE,
    STEER,
    STEP,
    WAITING,
    select,
)

# What a wave's sums are, and how many of their first numbers take the largest value instead.
_CENSUS, _READING, _ERRORS, _STEPS = range(4)
_CENSUS_TYPE, _CENSUS_NUMBERS = state.CENSUS.dtype, state.CENSUS.words
_READING_TYPE, _READING_NUMBERS = state.READING.dtype, state.READING.words
_ERRORS_TYPE, _ERRORS_NUMBERS = state.ERRORS.dtype, state.ERRORS.words
_STEPS_TYPE, _STEPS_NUMBERS = state.STEPS.dtype, state.STEPS.words
_TOLD_TYPE, _TOLD_NUMBERS = state.BROADCAST.dtype, state.BROADCAST.words
_OVERSHOOTS = (1 << 2 * len(state.CENTRINGS)) - 1


@compiled
def _count_in(me: Record, bus: Record) -> None:
    me.wave, sums = _CENSUS, tree.contribute(bus, _CENSUS_NUMBERS, 0, 0)
    readings.count_in(me, bus, overlay(sums, 0, _CENSUS_TYPE))


@compiled
def _check(me: Record, bus: Record, has_plan: bool) -> None:
    me.wave, sums = _READING, tree.contribute(bus, _READING_NUMBERS, 1, 0)
    if has_plan:
        horizon.move_on(me, bus)
    else:
        me.plan[0].layers, me.interval = 1 + len(bus._later), bus._interval
    readings.latch(me, bus, overlay(sums, 0, _READING_TYPE), has_plan)


@compiled
def _assemble(me: Record, bus: Record, kind: int) -> None:
    """After a start or a step of this kind."""
    me.phase, me.wave, sums = FACTORING, _ERRORS, tree.contribute(bus, _ERRORS_NUMBERS, 1, 0)
    if kind == STEER:
        horizon.steer(me, bus)
    if kind != STEP:
        horizon.prepare(me, bus, kind == STEER)
    for layer in range(me.plan[0].layers):
        select(me, layer)
        is_cold = kind in (FLAT, MEASURED)
        if is_cold or (kind == STEP and me.told[0].primal_step > 0):
            newton.move(me, bus, is_cold)
        if kind != STEP:
            newton.start(me, bus, not is_cold)
        newton.assemble(me, bus, overlay(sums, 0, _ERRORS_TYPE))


@compiled
def _end_cycle(me: Record, bus: Record, kind: int) -> None:
    me.phase = PAUSED
    for layer in range(me.plan[0].layers * (kind == LAST_STEP)):
        select(me, layer)
        newton.move(me, bus, False)
    if kind in (COMMIT, LAST_STEP):
        readings.commit(me, bus)
    elif kind == SHARE:
        readings.take_share(me, bus)
    if kind == FAIL and not me.is_forecast:
        bus.give_up()
    else:
        bus.rest(kind == KEEP)


@compiled
def _obey(me: Record, bus: Record) -> None:
    """Carry out the broadcast, in the step in which all agents do."""
    me.told[0] = overlay(tree.received(bus), 0, _TOLD_TYPE)
    kind = me.told[0].kind
    if kind == ELECT:
        election.stand_again(bus)
    elif kind == COUNT:
        me.phase = COUNTING
        _count_in(me, bus)
    elif kind == CHECK:
        elimination.prepare(me.plan[0], bus, int(overlay(tree.totals(bus), 0, _CENSUS_TYPE).ports))
        me.phase = PREPARED
        _check(me, bus, False)
    elif kind in (FLAT, MEASURED):
        me.phase, me.wave = GUESSING, _ERRORS
        tree.contribute(bus, 0, 0, 0)
        for layer in range(me.plan[0].layers):
            select(me, layer)
            newton.assemble_guess(me, bus)
    elif kind < COMMIT:
        _assemble(me, bus, kind)
    else:
        _end_cycle(me, bus, kind)


@compiled
def _take_direction(me: Record, bus: Record) -> None:
    mean = elimination.pass_down(me.plan[0], me.links, bus, me.coordinator[0].mean)
    if me.phase == GUESSED:
        _assemble(me, bus, me.told[0].kind)
        return
    me.phase, me.wave = WAITING, _STEPS
    sums = tree.contribute(bus, _STEPS_NUMBERS, _OVERSHOOTS, 0)
    for layer in range(me.plan[0].layers):
        select(me, layer)
        newton.direct(me, bus, mean, overlay(sums, 0, _STEPS_TYPE))


@compiled
def _pass_up(me: Record, bus: Record) -> None:
    """What goes up beside the sums."""
    plan, errors = me.plan[0], overlay(tree.totals(bus), 0, _ERRORS_TYPE)
    if me.phase == FACTORING:
        errors.negatives += elimination.pass_up(plan, bus)
        for layer in range(plan.layers):
            select(me, layer)
            newton.note_residuals(me, bus, errors)
        me.phase = FACTORED
    elif me.phase == GUESSING:
        elimination.pass_up(plan, bus)
        me.phase = GUESSED
    elif me.phase == PLANNING:
        elimination.end_plan(plan, me.links, bus)
        mail.ask_for_workspace(bus, state.lay_out(me, bus) + horizon.scratch_numbers(me, bus))
        me.phase = WAITING
    elif me.phase == COUNTING:
        elimination.pass_tie_count(bus, overlay(tree.totals(bus), 0, _CENSUS_TYPE).ties)
        me.phase = COUNTED


@compiled
def _set_up(me: Record, bus: Record) -> None:
    """The steps that come once for each tree."""
    plan = me.plan[0]
    if me.phase == GREETING:
        me.phase = WAITING
        elimination.take_greetings(me.links, bus)
    elif me.phase == COUNTING:
        elimination.take_tie_counts(me.links, bus)
    elif me.phase == COUNTED:
        if elimination.has_solution(bus):
            elimination.number_ties(plan, me.links, bus, me.ties)
    elif me.phase == PREPARED:
        me.phase = PLANNING
        elimination.begin_plan(plan, me.links, bus, me.ties, bus.has_voltages)
    else:
        elimination.take_plans(plan, me.links, bus)


@compiled
def _decide(me: Record, bus: Record) -> None:
    totals = tree.totals(bus)
    if me.wave == _CENSUS:
        coordinator.take_office(me, bus, overlay(totals, 0, _CENSUS_TYPE))
        if me.phase == COUNTED:
            elimination.number_ties(me.plan[0], me.links, bus, me.ties)
    elif me.wave == _READING:
        coordinator.weigh_reading(me, bus, overlay(totals, 0, _READING_TYPE))
    elif me.wave == _STEPS:
        coordinator.choose_step(me, overlay(totals, 0, _STEPS_TYPE))
    elif me.phase == GUESSED or coordinator.wants_direction(
        me, bus, overlay(totals, 0, _ERRORS_TYPE)
    ):
        _take_direction(me, bus)
        return
    fronts.copy(me.told.view(np.float64), tree.broadcast(bus, _TOLD_NUMBERS, 0))


class Optimal(Algorithm):
    State = state.STATE
    synchronised = stops_itself = compiled = True
    most_rounds = 400_000

    @staticmethod
    def sizes(bus: Any, agents: int) -> dict[str, int]:
        return {
            **dict.fromkeys(("plan", "told", "coordinator"), 1),
            "message": 2,
            "convergecast": max(_STEPS_NUMBERS, _READING_NUMBERS),
            "broadcast": _TOLD_NUMBERS,
        }

    @staticmethod
    def start(me: Any, bus: Any) -> None:
        """Drop all that was agreed with others."""
        me.phase = GREETING
        elimination.greet(bus)

    @staticmethod
    def step(me: Any, bus: Any, inbox: Any) -> None:
        if me.phase in (GUESSING, FACTORING):
            elimination.take_fronts(me.plan[0], me.links, bus)
        elif me.phase in (GUESSED, FACTORED):
            if elimination.has_solution(bus):
                _take_direction(me, bus)
        elif me.phase == PAUSED:
            me.phase = WAITING
            _check(me, bus, True)
        elif me.phase != WAITING:
            _set_up(me, bus)
        news = tree.listen(bus)
        if news == tree.ELECTION:
            _count_in(me, bus)
        elif news == tree.RECEIVED:
            _obey(me, bus)
        if me.phase != PREPARED:
            if tree.has_all_sums(bus):
                _pass_up(me, bus)
            if tree.convergecast(bus):
                _decide(me, bus)
            tree.wait(bus)
