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
from ...protocols import elimination, fronts, tree
from . import coordinator, newton, readings, sources, state
from .state import (
    CHECK,
    COMMIT,
    FACTORED,
    FACTORING,
    FAIL,
    FLAT,
    GREETING,
    GUESSED,
    GUESSING,
    KEEP,
    MEASURED,
    PAUSED,
    PLANNING,
    PREPARED,
    SHARE,
    STEP,
    WAITING,
    WARM,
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
def _ask_for_room(me: Record, bus: Record) -> None:
    me.most_sources = max(me.most_sources, len(bus._knots) + sources.OTHERS + 1)
    mail.ask_for_workspace(bus, state.workspace_numbers(me, bus))


@compiled
def _check(me: Record, bus: Record) -> None:
    me.wave, sums = _READING, tree.contribute(bus, _READING_NUMBERS, 1, 0)
    readings.latch(me, bus, overlay(sums, 0, _READING_TYPE))


@compiled
def _assemble(me: Record, bus: Record) -> None:
    me.phase, me.wave, sums = FACTORING, _ERRORS, tree.contribute(bus, _ERRORS_NUMBERS, 1, 0)
    newton.assemble(me, bus, overlay(sums, 0, _ERRORS_TYPE))


@compiled
def _obey(me: Record, bus: Record) -> None:
    """Carry out the broadcast, in the step in which all agents do."""
    me.told[0] = overlay(tree.received(bus), 0, _TOLD_TYPE)
    kind = me.told[0].kind
    if kind == CHECK:
        elimination.prepare(me.plan[0], bus, int(overlay(tree.totals(bus), 0, _CENSUS_TYPE).ports))
        me.phase = PREPARED
        _check(me, bus)
    elif kind in (FLAT, MEASURED):
        me.phase, me.wave = GUESSING, _ERRORS
        tree.contribute(bus, 0, 0, 0)
        newton.assemble_guess(me, bus)
    elif kind in (WARM, STEP):
        if kind == WARM:
            newton.start(me, bus, True)
        elif me.told[0].primal_step > 0:
            newton.move(me, bus, False)
        _assemble(me, bus)
    else:
        me.phase = PAUSED
        if kind == COMMIT:
            readings.commit(me, bus)
        elif kind == SHARE:
            readings.take_share(me, bus)
        if kind == FAIL and not me.is_forecast:
            bus.give_up()
        else:
            bus.rest(kind == KEEP)


@compiled
def _take_direction(me: Record, bus: Record) -> None:
    mean = elimination.pass_down(me.plan[0], me.links, bus, me.coordinator[0].mean)
    if me.phase == GUESSED:
        newton.move(me, bus, True)
        newton.start(me, bus, False)
        _assemble(me, bus)
    else:
        me.phase, me.wave = WAITING, _STEPS
        sums = tree.contribute(bus, _STEPS_NUMBERS, _OVERSHOOTS, 0)
        newton.direct(me, bus, mean, overlay(sums, 0, _STEPS_TYPE))


@compiled
def _pass_up(me: Record, bus: Record) -> None:
    """What goes up beside the sums."""
    plan, errors = me.plan[0], overlay(tree.totals(bus), 0, _ERRORS_TYPE)
    if me.phase == PLANNING:
        elimination.end_plan(plan, me.links, bus)
        me.phase = WAITING
        _ask_for_room(me, bus)
    elif me.phase == GUESSING:
        elimination.pass_up(plan, bus)
        me.phase = GUESSED
    elif me.phase == FACTORING:
        newton.note_residuals(me, bus, errors)
        errors.negatives += elimination.pass_up(plan, bus)
        me.phase = FACTORED


@compiled
def _decide(me: Record, bus: Record) -> None:
    totals = tree.totals(bus)
    if me.wave == _CENSUS:
        coordinator.take_office(me, overlay(totals, 0, _CENSUS_TYPE))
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
            "points": len(bus.neighbours) + 1,
            "message": 2,
            "convergecast": _STEPS_NUMBERS,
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
            _ask_for_room(me, bus)
            _check(me, bus)
        elif me.phase == GREETING:
            me.phase = WAITING
            elimination.take_greetings(me.links, bus)
        elif me.phase == PREPARED:
            me.phase = PLANNING
            elimination.begin_plan(me.plan[0], me.links, bus)
        elif me.phase == PLANNING:
            elimination.take_plans(me.plan[0], me.links, bus)
        news = tree.listen(bus)
        if news == tree.ELECTION:
            me.wave, sums = _CENSUS, tree.contribute(bus, _CENSUS_NUMBERS, 0, 0)
            readings.count_in(bus, overlay(sums, 0, _CENSUS_TYPE))
        elif news == tree.RECEIVED:
            _obey(me, bus)
        if me.phase != PREPARED:
            if tree.has_all_sums(bus):
                _pass_up(me, bus)
            if tree.convergecast(bus):
                _decide(me, bus)
