"""What every agent of `optimal` does in each round.

A *cycle* leads from one reading to new setpoints, or to keeping them. A *reading* is the meters'
values from one power flow. The agents elect a spanning tree, whose root is the *coordinator*. On a
new tree, they first take a *census*, which counts the agents and their rows, and lay out the
elimination. Each iteration of a cycle then has four passes:

    up     The fronts are eliminated, and the errors of the KKT conditions are summed.
    down   The Newton direction comes back.
    up     How far that direction may be followed is summed.
    down   The coordinator's broadcast says how far all agents move, or that the cycle ends.

In a *wave*, each agent fills in a record of `messages.py`, and the sums go up the tree. The agent's
*front* is its dense part of the linear system of a Newton step. A *layer* is what the agent keeps
for one interval of the horizon, and layer 0 is the present.

`me` is the agent's memory, and `bus` its *local view*: what it knows of its own bus, units and
branches. `me.plan` is the layout of the elimination. Elsewhere a *plan* is a solved dispatch. A
*cold* start is one that does not begin from the last plan.
"""

import numpy as np

from ...agents import mail
from ...agents.algorithm import Algorithm
from ...agents.compiled import Record, compiled, inlined
from ...agents.on_demand import on_demand
from ...agents.views import overlay
from ...problem.shapes import Shape
from ...protocols import election, elimination, fronts, tree
from . import (
    coordinator,
    horizon,
    layers,
    messages,
    newton,
    readings,
    reporting,
    state,
    step_length,
)
from .layers import select

# Which record of `messages.py` a wave's sums are.
_CENSUS = 0
_READING = 1
_ERRORS = 2
_STEPS = 3

# Compiled code can read a module's constants, but not their attributes.
_CENSUS_TYPE = messages.CENSUS.dtype
_CENSUS_NUMBERS = messages.CENSUS.words
_READING_TYPE = messages.READING.dtype
_READING_NUMBERS = messages.READING.words
_ERRORS_TYPE = messages.ERRORS.dtype
_ERRORS_NUMBERS = messages.ERRORS.words
_STEPS_TYPE = messages.STEPS.dtype
_STEPS_NUMBERS = messages.STEPS.words
_BROADCAST_TYPE = messages.BROADCAST.dtype
_BROADCAST_NUMBERS = messages.BROADCAST.words

# The places of a wave that take the largest value instead of the sum, with a bit for each.
_NO_MAXIMA = 0
_FIRST_IS_MAXIMUM = 1
_OVERSHOOTS_ARE_MAXIMA = (1 << 2 * len(messages.CENTRINGS)) - 1
# The most numbers in a message that greets a neighbour, or numbers its temporal rows.
_SHORT_MESSAGE_NUMBERS = 4


@compiled
def _count_in(me: Record, bus: Record) -> None:
    """Add the agent to the census."""
    me.wave = _CENSUS
    sums = tree.contribute(bus, _CENSUS_NUMBERS, _NO_MAXIMA, 0)
    readings.count_in(me, bus, overlay(sums, 0, _CENSUS_TYPE))


@compiled
def _check(me: Record, bus: Record, has_plan: bool) -> None:
    """Begin a cycle: take the newest reading, and tell how it stands to the last plan, if any."""
    me.wave = _READING
    sums = tree.contribute(bus, _READING_NUMBERS, _FIRST_IS_MAXIMUM, 0)
    if has_plan:
        horizon.move_on(me, bus)
    else:
        horizon.begin(me, bus)
    readings.latch(me, bus, overlay(sums, 0, _READING_TYPE), has_plan)


@compiled
def _await_fronts(me: Record, bus: Record, phase: int) -> None:
    """Begin the pass up the tree of a cold start's guess, or of a Newton step."""
    me.phase = phase
    horizon.cover(me)
    me.wave = _ERRORS
    tree.contribute(bus, _ERRORS_NUMBERS if phase == state.FACTORING else 0, _FIRST_IS_MAXIMUM, 0)


@inlined
def _prepare_layer(me: Record, bus: Record, command: int) -> None:
    """Start or move in the selected layer, as the command says."""
    is_start = command != messages.STEP
    is_cold = command in (messages.FLAT_START, messages.MEASURED_START)
    # A step of no length only has the fronts made again, with more regularisation.
    if is_cold or (not is_start and me.broadcasts[0].primal_step > 0):
        newton.move(me, bus, is_cold)
    if is_start:
        newton.start(me, bus, not is_cold)


@compiled
def _eliminate(me: Record, bus: Record) -> None:
    """Make each layer's front and eliminate in it, once all children have sent theirs.

    A cold start first solves a linear system for the voltages to start from, its *guess*.
    """
    plan = me.plan[0]
    command = me.broadcasts[0].command
    is_guess = me.phase == state.GUESSING
    errors = overlay(bus._sums, 0, _ERRORS_TYPE)
    if command == messages.FIX_DIRECTIONS:
        horizon.fix_directions(me, bus)
    if command != messages.STEP and not is_guess:
        horizon.prepare(me, bus, command == messages.FIX_DIRECTIONS)
    elimination.begin_pass(plan, bus)
    for layer in range(plan.layers):
        select(me, layer)
        if is_guess:
            newton.assemble_guess(me, bus)
        else:
            _prepare_layer(me, bus, command)
            newton.assemble(me, bus, errors)
        elimination.eliminate_layer(plan, me.links, bus, layer)
    elimination.end_pass(plan, me.links, bus)
    if is_guess:
        me.phase = state.GUESSED
        return
    errors.negative_pivots += plan.negative_pivots
    newton.note_residuals(plan, errors)
    me.phase = state.FACTORED


@compiled
def _end_cycle(me: Record, bus: Record, command: int) -> None:
    """Set the units as the command says, and wait for the next reading."""
    me.phase = state.PAUSED
    if command == messages.LAST_STEP:
        for layer in range(me.plan[0].layers):
            select(me, layer)
            newton.move(me, bus, False)
    if command in (messages.COMMIT, messages.LAST_STEP):
        horizon.conclude(me, bus)
        readings.commit(me, bus)
    elif command == messages.SHARE:
        readings.take_share(me, bus)
    if len(bus._plan) and command != messages.KEEP:
        reporting.report_plan(me, bus, command in (messages.COMMIT, messages.LAST_STEP))
    # A failure on a forecast is not final, since a power flow will follow.
    if command == messages.FAIL and not me.is_forecast:
        bus.give_up()
    else:
        bus.rest(command == messages.KEEP)


@compiled
def _obey(me: Record, bus: Record) -> None:
    """Carry out the broadcast, in the step in which all agents do."""
    me.broadcasts[0] = overlay(tree.received(bus), 0, _BROADCAST_TYPE)
    command = me.broadcasts[0].command
    if command == messages.ELECT:
        election.stand_again(bus)
    elif command == messages.ELECT_AMONG_ROWS:
        me.phase = state.WAITING
        me.has_root_among_rows = True
        election.stand_finally(bus, me.plan[0].most_rows_beyond)
    elif command == messages.COUNT:
        me.phase = state.COUNTING
        _count_in(me, bus)
    elif command == messages.CHECK:
        census = overlay(tree.totals(bus), 0, _CENSUS_TYPE)
        elimination.prepare(me.plan[0], bus, int(census.ports))
        me.phase = state.PREPARED
        _check(me, bus, False)
    elif command in (messages.FLAT_START, messages.MEASURED_START):
        _await_fronts(me, bus, state.GUESSING)
    elif command < messages.COMMIT:
        _await_fronts(me, bus, state.FACTORING)
    else:
        _end_cycle(me, bus, command)


@compiled
def _take_direction(me: Record, bus: Record) -> None:
    """Take the solution that comes down, and pass it on. Then tell how far it may be followed."""
    mean = elimination.pass_down(me.plan[0], me.links, bus, me.coordinator[0].mean)
    if me.phase == state.GUESSED:  # the solution is the voltages to start from, not a direction
        _await_fronts(me, bus, state.FACTORING)
        return
    me.phase = state.WAITING
    me.wave = _STEPS
    sums = tree.contribute(bus, _STEPS_NUMBERS, _OVERSHOOTS_ARE_MAXIMA, 0)
    for layer in range(me.plan[0].layers):
        select(me, layer)
        newton.recover_step(me, bus, mean, overlay(sums, 0, _STEPS_TYPE))


@compiled
def _pass_up(me: Record, bus: Record) -> None:
    """Once all children have reported, send the parent what goes up beside the sums."""
    plan = me.plan[0]
    if me.phase in (state.GUESSING, state.FACTORING):
        _eliminate(me, bus)
    elif me.phase == state.PLANNING:
        elimination.end_plan(plan, me.links, bus, bus.horizon)
        mail.ask_for_workspace(bus, layers.lay_out(me, bus) + horizon.scratch_numbers(me, bus))
        me.phase = state.WAITING
    elif me.phase == state.COUNTING:
        elimination.pass_row_count(bus, overlay(tree.totals(bus), 0, _CENSUS_TYPE).temporal_rows)
        me.phase = state.COUNTED


@compiled
def _set_up(me: Record, bus: Record) -> None:
    """Take one of the steps that come once for each tree."""
    plan = me.plan[0]
    if me.phase == state.GREETING:
        me.phase = state.WAITING
        elimination.take_greetings(me.links, bus)
    elif me.phase == state.COUNTING:
        elimination.take_row_counts(me.links, bus)
    elif me.phase == state.COUNTED:
        if elimination.has_heard_parent(bus):
            elimination.number_rows(plan, me.links, bus, me.temporal_row_count, np.inf)
    elif me.phase == state.PREPARED:
        me.phase = state.PLANNING
        elimination.begin_plan(
            plan,
            me.links,
            bus,
            me.temporal_row_count,
            me.has_only_ties,
            len(bus.system_rows) > 0,
            bus._flows_matter,
        )
    else:
        elimination.take_plans(plan, me.links, bus)


@on_demand
def _number_rows(me: Record, bus: Record, census: Record) -> None:
    """At the coordinator: begin to number the temporal rows, and say where they are closed."""
    # An agent passes up its parent's block, any shared one, and at most one more for each loop.
    loops = max(census.ends / 2 - census.agents + 1, 0.0) if bus._flows_matter else 0.0
    most_passed = census.agents if len(bus.loss_row) else 1 + loops + min(len(bus.system_rows), 1)
    is_radial = loops == 0 and not len(bus.loss_row) and bus._flows_matter
    layers = 1 + len(bus.later_demand)
    crowd = elimination.rows_worth_joining(
        census.temporal_rows, census.wide_rows, layers, most_passed
    )
    elimination.number_rows(me.plan[0], me.links, bus, me.temporal_row_count, crowd)
    may_move = is_radial and not me.has_root_among_rows
    if may_move and elimination.is_lopsided(me.plan[0], census.temporal_rows):
        me.broadcasts[0].command = messages.ELECT_AMONG_ROWS


@compiled
def _decide(me: Record, bus: Record) -> None:
    """At the coordinator, when a wave's sums are complete: send down a broadcast or a direction."""
    totals = tree.totals(bus)
    sends_direction = False
    if me.wave == _CENSUS:
        census = overlay(totals, 0, _CENSUS_TYPE)
        coordinator.take_office(me, bus, census)
        if me.phase == state.COUNTED:
            _number_rows(me, bus, census)
    elif me.wave == _READING:
        coordinator.weigh_reading(me, bus, overlay(totals, 0, _READING_TYPE))
    elif me.wave == _STEPS:
        step_length.choose(me, overlay(totals, 0, _STEPS_TYPE))
    elif me.phase == state.GUESSED:
        sends_direction = True
    else:
        sends_direction = coordinator.weigh_errors(me, bus, overlay(totals, 0, _ERRORS_TYPE))
    if sends_direction:
        _take_direction(me, bus)
    else:
        fronts.copy(me.broadcasts.view(np.float64), tree.broadcast(bus, _BROADCAST_NUMBERS, 0))


class Optimal(Algorithm):
    """The interior-point method, as one agent runs it."""

    State = state.STATE
    synchronised = True
    stops_itself = True
    compiled = True
    most_rounds = 400_000
    takes_shapes = tuple(Shape)
    _graphs = ()
    _laid_out_for = ("cost_segments", "temporal_rows", "unit_bounds", "later_demand")

    @staticmethod
    def sizes(bus: Record, agents: int) -> dict[str, int]:
        return {
            "plan": 1,
            "broadcasts": 1,
            "coordinator": 1,
            "links": len(bus.neighbours) + len(bus.loss_row),
            "message": _SHORT_MESSAGE_NUMBERS,  # the elimination asks for room for longer ones
            "convergecast": max(_STEPS_NUMBERS, _READING_NUMBERS),
            "broadcast": _BROADCAST_NUMBERS,
        }

    @staticmethod
    def start(me: Record, bus: Record) -> None:
        """Drop all that was agreed with others, and greet the neighbours."""
        me.phase = state.GREETING
        me.has_root_among_rows = False
        elimination.greet(me.plan[0], bus)

    @staticmethod
    def step(me: Record, bus: Record, inbox: Record) -> None:
        # First the algorithm's own messages.
        if me.phase in (state.GUESSING, state.FACTORING):
            elimination.take_fronts(me.links, bus)
        elif me.phase in (state.GUESSED, state.FACTORED):
            if elimination.has_heard_parent(bus):
                _take_direction(me, bus)
        elif me.phase == state.PAUSED:
            me.phase = state.WAITING
            _check(me, bus, True)
        elif me.phase != state.WAITING:
            _set_up(me, bus)
        # Then those of the tree.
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
