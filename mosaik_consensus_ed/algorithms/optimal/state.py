"""What an agent remembers, and what goes up and down the tree.

An agent's unknowns are its voltage's angle and logarithm, and its prices of P and of Q. Money is
counted in MWh at the typical price. A *bound* is an inequality, and a *source* is anything at the
bus whose output is chosen. Each interval of the horizon has a *layer* of the workspace with all of
these, and the functions at the end reach the layer that is selected.
"""

import numpy as np

from ...agents.compiled import Record, compiled, inlined
from ...agents.records import record, table
from ...agents.views import overlay
from ...protocols import elimination

ANGLE, LOG_VOLTAGE, PRICE, REACTIVE_PRICE = range(4)
# The right-hand sides: for a barrier of zero, for each unit of barrier, and the plain residual.
AFFINE, CENTRING, RESIDUAL = range(3)
# On the diagonal, this pins an unknown.
PINNED = 1e40
# The shares of the mean complementarity among which the next barrier is chosen.
CENTRINGS = (1.0, 0.4, 0.15, 0.04, 5e-3, 1e-4)

# What a broadcast asks for. The last five end a cycle.
ELECT, COUNT, CHECK, STEER, WARM, FLAT, MEASURED, STEP = range(8)
COMMIT, LAST_STEP, SHARE, KEEP, FAIL = range(8, 13)
# What an agent is doing.
GREETING, WAITING, COUNTING, COUNTED, PREPARED, PLANNING = range(6)
GUESSING, FACTORING, GUESSED, FACTORED, PAUSED = range(6, 11)

BROADCAST = record(
    kind=int,
    is_self_reliant=bool,
    is_first_steering=bool,
    is_leap=bool,  # a step that passes some bounds, whose agents then put them right
    typical_price=float,
    top_price=float,  # as a multiple of the typical one
    throughput_mw=float,
    mva_per_pu=float,
    cold_barrier=float,
    barrier=float,
    least_barrier=float,
    primal_step=float,
    dual_step=float,
    convexity=float,
    snap_mw=float,
    share=float,  # of each bus's room, signed, that meets what the slack gives too much
)
# value + slack − excess = 0. The excess costs `penalty`, of which `spare` is not in the dual.
BOUND = record(
    is_on=bool,
    penalty=float,
    reach=float,  # the least slack of a cold start
    value=float,
    slack=float,
    dual=float,
    excess=float,
    spare=float,
    weight=float,
    slope=(float, 3),  # of a branch's, by the angle across it and the log voltages
    slack_step=(float, 2),
    dual_step=(float, 2),
    excess_step=(float, 2),
)
# Its marginal cost is price + rise·output, and it gives its output less `origin`. It has terms for
# up to three ties, each named by twice the tie's number and the side.
SOURCE = record(
    is_on=bool,
    tied=np.int8,
    ties=(np.int16, 3),
    gives=complex,
    low=float,
    high=float,
    origin=float,
    price=float,
    rise=float,
    output=float,
    curvature=float,
    pull=(float, 2),
    step=(float, 2),
    terms=(float, 3),
)
POINT = record(unknowns=(float, 4), vm_pu=float)
# A tie's equation in one layer. A store that has a `direction` may go only that way.
EQUATION = record(prices=(float, 2), constants=(float, 2), direction=float)
LAYER = record(
    fixed=complex,
    base_mw=float,
    planned_mvar=float,
    stand_in_mw=float,
    sources=int,
    line_bounds=int,  # how many are on, so that the others need not be read
)

CENSUS = record(
    agents=float,
    ports=float,
    throughput_mw=float,
    ends=float,
    log_admittance=float,
    unseen_ends=float,
    border=float,
    slacks=float,
    ties=float,
)
READING = record(
    top_price=float,
    output_mw=float,
    output_value=float,
    reshaped=float,
    news_mw=float,
    drift_mw=float,
    changes=float,
    astray_mw=float,
    imbalance_mw=float,
    stand_in_mw=float,
    demand_mw=float,
    generation_mw=float,
    unmeasured=float,
    demand_news_mw=float,
    missing_mw=float,
    room_up_mw=float,
    room_down_mw=float,
)
ERRORS = record(
    worst_residual=float,  # of a bound, as a share of its reach
    negatives=float,
    imbalance_mw=float,
    infeasibility=float,
    stationarity=float,
    complementarity=float,
    products=float,
    cost=float,
    penalties=float,
    unsteered=float,
)
# For each centring: by how many times a whole step would go too far. Then the sums that give the
# complementarity after any step, by powers of the barrier.
STEPS = record(
    primal_overshoot=(float, len(CENTRINGS)),
    dual_overshoot=(float, len(CENTRINGS)),
    by_primal=(float, 2),
    by_dual=(float, 2),
    by_both=(float, 3),
)
COORDINATOR = record(
    agents=float,
    tolerance_mw=float,
    start=int,
    iterations=int,
    stalls=int,
    steerings=int,
    short_steps=int,
    warm_share=float,
    allowed_gap=float,  # for a last step; 0 unless all else is within the tolerance
    last_convexity=float,
    is_impaired=bool,
    impaired_cycles=int,
    is_solved=bool,
    is_repeat=bool,  # the last cycle had no news either
    infeasibility=float,
    stationarity=float,
    complementarity=float,
    mean=float,
)
STATE = record(
    phase=np.int8,
    wave=np.int8,
    is_forecast=bool,
    is_anchor=bool,  # a slack, an agent with a silent neighbour, or without voltages the root
    has_export=bool,
    links=table(elimination.LINK),
    plan=table(elimination.PLAN),
    told=table(BROADCAST),
    layer=int,
    # Where the parts of a layer begin, and for how many stretches and ties they were laid out.
    points=int,
    equations=int,
    bounds=int,
    sources=int,
    stretches=int,
    ties=int,
    border=float,
    # The cycle's reading.
    interval=int,
    fixed=complex,
    border_mvar_per_pu=float,
    fingerprint=float,
    demand_mw=float,
    export_mw=float,
    # What was last committed, and for which reading.
    planned_fixed=complex,
    planned_fingerprint=float,
    planned_mw=float,
    coordinator=table(COORDINATOR),
)
# Beside those of stretches and ties: one for reactive power, and two stand-ins each for P and Q.
OTHER_SOURCES = 5
_BOUND, _BOUND_NUMBERS = BOUND.dtype, BOUND.words
_SOURCE, _SOURCE_NUMBERS = SOURCE.dtype, SOURCE.words
_POINT, _POINT_NUMBERS = POINT.dtype, POINT.words
_EQUATION, _EQUATION_NUMBERS = EQUATION.dtype, EQUATION.words
_LAYER, _LAYER_NUMBERS = LAYER.dtype, LAYER.words


@inlined
def first_source_bound(bus: Record) -> int:
    """Before it are the two of the voltage, and two for each branch. Each source has two."""
    return 2 + 2 * len(bus.branches) * bus.line_limits


@compiled
def lay_out(me: Record, bus: Record) -> int:
    """Returns where the layers end."""
    plan, most_sources = me.plan[0], me.stretches + me.ties + OTHER_SOURCES
    me.points = plan.end + _LAYER_NUMBERS
    me.equations = me.points + (len(me.links) + 1) * _POINT_NUMBERS
    me.sources = me.equations + me.ties * _EQUATION_NUMBERS
    me.bounds = me.sources + most_sources * _SOURCE_NUMBERS
    most_bounds = first_source_bound(bus) + 2 * most_sources
    plan.stride = elimination.aligned(me.bounds + most_bounds * _BOUND_NUMBERS)
    plan.slots, plan.first_slot = bus._horizon, 0
    return plan.mapped + plan.slots * plan.stride


@inlined
def select(me: Record, layer: int) -> None:
    me.layer = layer
    elimination.select(me.plan[0], layer)


@inlined
def layer_of(me: Record, bus: Record) -> Record:
    return overlay(bus._workspace, me.plan[0].at + me.plan[0].end, _LAYER)


@inlined
def bound_at(me: Record, bus: Record, number: int) -> Record:
    return overlay(bus._workspace, me.plan[0].at + me.bounds + number * _BOUND_NUMBERS, _BOUND)


@inlined
def source_at(me: Record, bus: Record, number: int) -> Record:
    return overlay(bus._workspace, me.plan[0].at + me.sources + number * _SOURCE_NUMBERS, _SOURCE)


@inlined
def equation_at(me: Record, bus: Record, tie: int) -> Record:
    at = me.plan[0].at + me.equations + tie * _EQUATION_NUMBERS
    return overlay(bus._workspace, at, _EQUATION)


@inlined
def point_at(me: Record, bus: Record, link: int) -> Record:
    """The agent's copy of the unknowns at the far end of a link that it owns."""
    return overlay(bus._workspace, me.plan[0].at + me.points + link * _POINT_NUMBERS, _POINT)


@inlined
def own_point(me: Record, bus: Record) -> Record:
    return point_at(me, bus, len(me.links))


@inlined
def penalty(me: Record, now: float, later: float) -> float:
    return me.told[0].top_price * (later if me.layer else now)
