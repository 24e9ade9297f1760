"""What an agent remembers, and what goes up and down the tree.

An agent's unknowns are its voltage's angle and logarithm, and its prices of P and of Q. Money is
counted in MWh at the typical price. A *bound* is an inequality, and a *source* is anything at the
bus whose output is chosen. Both lie in the workspace, since their number varies.
"""

import numpy as np

from ...agents.compiled import Record, inlined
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

# What a broadcast asks for. The last four end a cycle.
CHECK, WARM, FLAT, MEASURED, STEP, COMMIT, SHARE, KEEP, FAIL = range(9)
# What an agent is doing.
GREETING, WAITING, PREPARED, PLANNING, GUESSING, FACTORING, GUESSED, FACTORED, PAUSED = range(9)

BROADCAST = record(
    kind=int,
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
    slope=(float, 4),
    slack_step=(float, 2),
    dual_step=(float, 2),
    excess_step=(float, 2),
)
SOURCE = record(
    gives=complex,
    low=float,
    high=float,
    first_price=float,
    rise=float,
    output=float,
    curvature=float,
    pull=(float, 2),
    step=(float, 2),
)
POINT = record(unknowns=(float, 4))

CENSUS = record(
    agents=float,
    ports=float,
    throughput_mw=float,
    ends=float,
    log_admittance=float,
    unseen_ends=float,
)
READING = record(
    top_price=float,
    output_mw=float,
    output_value=float,
    news_mw=float,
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
    is_forecast=bool,
    is_anchor=bool,  # a slack, or an agent with a silent neighbour
    links=table(elimination.LINK),
    plan=table(elimination.PLAN),
    points=table(POINT),  # of the neighbours on owned links, and last the agent's own
    told=table(BROADCAST),
    bounds=int,
    sources=int,
    most_sources=int,
    segments=int,
    # The cycle's reading.
    fixed=complex,
    border_mvar_per_pu=float,
    fingerprint=float,
    demand_mw=float,
    # What was last committed, and for which reading.
    planned_fixed=complex,
    planned_fingerprint=float,
    planned_mw=float,
    planned_mvar=float,
    stand_in_mw=float,
    wave=np.int8,
    coordinator=table(COORDINATOR),
)
_BOUND, _BOUND_NUMBERS = BOUND.dtype, BOUND.words
_SOURCE, _SOURCE_NUMBERS = SOURCE.dtype, SOURCE.words


@inlined
def first_source_bound(bus: Record) -> int:
    """Before it are the two of the voltage, and two for each branch. Each source has two."""
    return 2 + 2 * len(bus.branches)


@inlined
def _sources_start(me: Record, bus: Record) -> int:
    return me.plan[0].end + (first_source_bound(bus) + 2 * me.most_sources) * _BOUND_NUMBERS


@inlined
def workspace_numbers(me: Record, bus: Record) -> int:
    return _sources_start(me, bus) + me.most_sources * _SOURCE_NUMBERS


@inlined
def bound_at(me: Record, bus: Record, number: int) -> Record:
    return overlay(bus._workspace, me.plan[0].end + number * _BOUND_NUMBERS, _BOUND)


@inlined
def source_at(me: Record, bus: Record, number: int) -> Record:
    return overlay(bus._workspace, _sources_start(me, bus) + number * _SOURCE_NUMBERS, _SOURCE)


@inlined
def own_point(me: Record) -> Record:
    return me.points[len(me.points) - 1]
