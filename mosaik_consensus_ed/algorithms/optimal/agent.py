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
from ...model.limits import OF_THE_GRID
from ...protocols import election, elimination, fronts, tree
from . import coordinator, horizon, newton, readings, state
from .state import select

# What a wave's sums are, and how many of their first numbers take the largest value instead.
_CENSUS, _READING, _ERRORS, _STEPS = range(4)
_CENSUS_TYPE, _CENSUS_NUMBERS = state.CENSUS.dtype, state.CENSUS.words
_READING_TYPE, _READING_NUMBERS = state.READING.dtype, state.READING.words
_ERRORS_TYPE, _ERRORS_NUMBERS = state.ERRORS.dtype, state.ERRORS.words
_STEPS_TYPE, _STEPS_NUMBERS = state.STEPS.dtype, state.STEPS.words
_BROADCAST_TYPE, _BROADCAST_NUMBERS = state.BROADCAST.dtype, state.BROADCAST.words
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
    me.phase, me.wave, sums = state.FACTORING, _ERRORS, tree.contribute(bus, _ERRORS_NUMBERS, 1, 0)
    if kind == state.FIX_DIRECTIONS:
        horizon.fix_directions(me, bus)
    if kind != state.STEP:
        horizon.prepare(me, bus, kind == state.FIX_DIRECTIONS)
    for layer in range(me.plan[0].layers):
        select(me, layer)
        is_cold = kind in (state.FLAT, state.MEASURED)
        if is_cold or (kind == state.STEP and me.broadcasts[0].primal_step > 0):
            newton.move(me, bus, is_cold)
        if kind != state.STEP:
            newton.start(me, bus, not is_cold)
        newton.assemble(me, bus, overlay(sums, 0, _ERRORS_TYPE))


@compiled
def _end_cycle(me: Record, bus: Record, kind: int) -> None:
    me.phase = state.PAUSED
    for layer in range(me.plan[0].layers * (kind == state.LAST_STEP)):
        select(me, layer)
        newton.move(me, bus, False)
    if kind in (state.COMMIT, state.LAST_STEP):
        readings.commit(me, bus)
    elif kind == state.SHARE:
        readings.take_share(me, bus)
    if kind == state.FAIL and not me.is_forecast:
        bus.give_up()
    else:
        bus.rest(kind == state.KEEP)


@compiled
def _obey(me: Record, bus: Record) -> None:
    """Carry out the broadcast, in the step in which all agents do."""
    me.broadcasts[0] = overlay(tree.received(bus), 0, _BROADCAST_TYPE)
    kind = me.broadcasts[0].kind
    if kind == state.ELECT:
        election.stand_again(bus)
    elif kind == state.COUNT:
        me.phase = state.COUNTING
        _count_in(me, bus)
    elif kind == state.CHECK:
        elimination.prepare(me.plan[0], bus, int(overlay(tree.totals(bus), 0, _CENSUS_TYPE).ports))
        me.phase = state.PREPARED
        _check(me, bus, False)
    elif kind in (state.FLAT, state.MEASURED):
        me.phase, me.wave = state.GUESSING, _ERRORS
        tree.contribute(bus, 0, 0, 0)
        for layer in range(me.plan[0].layers):
            select(me, layer)
            newton.assemble_guess(me, bus)
    elif kind < state.COMMIT:
        _assemble(me, bus, kind)
    else:
        _end_cycle(me, bus, kind)


@compiled
def _take_direction(me: Record, bus: Record) -> None:
    mean = elimination.pass_down(me.plan[0], me.links, bus, me.coordinator[0].mean)
    if me.phase == state.GUESSED:
        _assemble(me, bus, me.broadcasts[0].kind)
        return
    me.phase, me.wave = state.WAITING, _STEPS
    sums = tree.contribute(bus, _STEPS_NUMBERS, _OVERSHOOTS, 0)
    for layer in range(me.plan[0].layers):
        select(me, layer)
        newton.recover_step(me, bus, mean, overlay(sums, 0, _STEPS_TYPE))


@compiled
def _pass_up(me: Record, bus: Record) -> None:
    """What goes up beside the sums."""
    plan = me.plan[0]
    if me.phase == state.FACTORING:
        errors = overlay(tree.totals(bus), 0, _ERRORS_TYPE)
        errors.negative_pivots += elimination.pass_up(plan, bus)
        for layer in range(plan.layers):
            select(me, layer)
            newton.note_residuals(me, bus, errors)
        me.phase = state.FACTORED
    elif me.phase == state.GUESSING:
        elimination.pass_up(plan, bus)
        me.phase = state.GUESSED
    elif me.phase == state.PLANNING:
        elimination.end_plan(plan, me.links, bus)
        mail.ask_for_workspace(bus, state.lay_out(me, bus) + horizon.scratch_numbers(me, bus))
        me.phase = state.WAITING
    elif me.phase == state.COUNTING:
        elimination.pass_coupling_count(bus, overlay(tree.totals(bus), 0, _CENSUS_TYPE).couplings)
        me.phase = state.COUNTED


@compiled
def _set_up(me: Record, bus: Record) -> None:
    """The steps that come once for each tree."""
    plan = me.plan[0]
    if me.phase == state.GREETING:
        me.phase = state.WAITING
        elimination.take_greetings(me.links, bus)
    elif me.phase == state.COUNTING:
        elimination.take_coupling_counts(me.links, bus)
    elif me.phase == state.COUNTED:
        if elimination.has_solution(bus):
            elimination.number_couplings(plan, me.links, bus, me.couplings)
    elif me.phase == state.PREPARED:
        me.phase = state.PLANNING
        elimination.begin_plan(plan, me.links, bus, me.couplings, bus._has_mesh)
    else:
        elimination.take_plans(plan, me.links, bus)


@compiled
def _decide(me: Record, bus: Record) -> None:
    totals = tree.totals(bus)
    if me.wave == _CENSUS:
        coordinator.take_office(me, bus, overlay(totals, 0, _CENSUS_TYPE))
        if me.phase == state.COUNTED:
            elimination.number_couplings(me.plan[0], me.links, bus, me.couplings)
    elif me.wave == _READING:
        coordinator.weigh_reading(me, bus, overlay(totals, 0, _READING_TYPE))
    elif me.wave == _STEPS:
        coordinator.choose_step(me, overlay(totals, 0, _STEPS_TYPE))
    elif me.phase == state.GUESSED or coordinator.wants_direction(
        me, bus, overlay(totals, 0, _ERRORS_TYPE)
    ):
        _take_direction(me, bus)
        return
    fronts.copy(me.broadcasts.view(np.float64), tree.broadcast(bus, _BROADCAST_NUMBERS, 0))


class Optimal(Algorithm):
    State = state.STATE
    synchronised = stops_itself = compiled = True
    most_rounds = 400_000
    _keeps, _graphs = (*OF_THE_GRID, "horizon"), ()
    _laid_out_for = ("_stretches", "_couplings", "_capabilities", "_later")

    @staticmethod
    def sizes(bus: Any, agents: int) -> dict[str, int]:
        return {
            **dict.fromkeys(("plan", "broadcasts", "coordinator"), 1),
            "links": len(bus.neighbours) + len(bus.loss_row),
            "message": 2,
            "convergecast": max(_STEPS_NUMBERS, _READING_NUMBERS),
            "broadcast": _BROADCAST_NUMBERS,
        }

    @staticmethod
    def start(me: Any, bus: Any) -> None:
        """Drop all that was agreed with others."""
        me.phase = state.GREETING
        elimination.greet(bus)

    @staticmethod
    def step(me: Any, bus: Any, inbox: Any) -> None:
        if me.phase in (state.GUESSING, state.FACTORING):
            elimination.take_fronts(me.plan[0], me.links, bus)
        elif me.phase in (state.GUESSED, state.FACTORED):
            if elimination.has_solution(bus):
                _take_direction(me, bus)
        elif me.phase == state.PAUSED:
            me.phase = state.WAITING
            _check(me, bus, True)
        elif me.phase != state.WAITING:
            _set_up(me, bus)
        news = tree.listen(bus)
        if news == tree.ELECTION:
            _count_in(me, bus)
        elif news == tree.RECEIVED:
            _obey(me, bus)
        if me.phase != state.PREPARED:
            if tree.has_all_sums(bus):
                _pass_up(me, bus)
            if tree.convergecast(bus):
                _decide(me, bus)
            tree.wait(bus)
