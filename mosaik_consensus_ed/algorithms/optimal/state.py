"""What an agent remembers, and what goes up and down the tree.

An agent's unknowns are θ, u and the multipliers λ, which are its prices of P and of Q. The symbols
are those of this package's docstring. Money is counted in MWh at the typical price. Each interval
of the horizon has a *layer* of the workspace, and the functions at the end reach the selected one.
"""

import numpy as np

from ...agents.compiled import CHECKS_BOUNDS, Record, check_index, compiled, inlined
from ...agents.records import record, table
from ...agents.views import overlay
from ...model import limits
from ...protocols import elimination

ANGLE, LOG_VOLTAGE, PRICE, REACTIVE_PRICE = range(4)
# The right-hand sides of (4): for μ = 0, for each unit of μ, and the KKT conditions' residual.
AFFINE, CENTRING, RESIDUAL = range(3)
# The shares of the mean complementarity among which the next barrier is chosen.
CENTRINGS = (1.0, 0.4, 0.15, 0.04, 5e-3, 1e-4)

# What a broadcast asks for. The last five end a cycle.
ELECT, COUNT, CHECK, FIX_DIRECTIONS, WARM, FLAT, MEASURED, STEP = range(8)
COMMIT, LAST_STEP, SHARE, KEEP, FAIL = range(8, 13)
# What an agent is doing.
GREETING, WAITING, COUNTING, COUNTED, PREPARED, PLANNING = range(6)
GUESSING, FACTORING, GUESSED, FACTORED, PAUSED = range(6, 11)

BROADCAST = record(
    kind=int,
    is_self_reliant=bool,
    is_first_fixing=bool,
    is_extrapolated=bool,  # a step that passes some bounds, whose agents then put them right
    typical_price=float,
    top_price=float,  # as a multiple of the typical one
    raised=float,  # the factor on the price of breaking a branch's limit or a band
    throughput_mw=float,
    mva_per_pu=float,
    cold_barrier=float,
    barrier=float,  # μ
    least_barrier=float,
    primal_step=float,
    dual_step=float,
    regularisation=float,  # added to W, to correct the inertia
    snap_mw=float,
    share=float,  # of each bus's room, signed, that meets what the slack gives too much
)
# g + s − e = 0. A step has its affine part, and then its centring part.
BOUND = record(
    is_on=bool,
    penalty=float,  # ρ
    reach=float,  # the least slack of a cold start
    value=float,  # g
    slack=float,  # s
    dual=float,  # z
    excess=float,  # e
    excess_dual=float,  # w
    hessian=float,  # D
    gradient=(float, 3),  # of a branch's, by the angle across it and the log voltages
    slack_step=(float, 2),
    dual_step=(float, 2),
    excess_step=(float, 2),
)
# It gives its output less `origin`. It has terms in up to three couplings, each named by twice the
# coupling's number and the side.
SOURCE = record(
    is_on=bool,
    is_tied=bool,  # to its unit's other sources, by a capability
    coupled=np.int8,
    couplings=(np.int16, 3),
    gives=complex,  # a
    low=float,
    high=float,
    origin=float,
    price=float,  # c
    rise=float,  # q
    pressure=float,  # z·∂g/∂x of those capabilities
    output=float,  # x
    hessian=float,  # H
    rhs=(float, 2),  # b
    step=(float, 2),
    terms=(float, 3),  # t
)
POINT = record(unknowns=(float, 4), vm_pu=float)
# A coupling's ν and d in one layer and the next. A store with a `direction` may go only that way.
EQUATION = record(multipliers=(float, 2), constants=(float, 2), direction=float)
LAYER = record(
    fixed=complex,
    base_mw=float,
    base_mvar=float,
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
    couplings=float,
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
    negative_pivots=float,
    imbalance_mw=float,
    infeasibility=float,
    stationarity=float,
    complementarity=float,
    pairs=float,  # of a slack or an excess, and its dual
    cost=float,
    penalties=float,
    breach=float,  # the part of those whose price may be raised, at the price that is not
    unfixed=float,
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
    fixings=int,
    raisings=int,  # how often the price of a breach has been moved, for this demand
    first_breach=float,
    short_steps=int,
    warm_share=float,
    allowed_gap=float,  # for a last step; 0 unless all else is within the tolerance
    last_regularisation=float,
    is_impaired=bool,
    impaired_cycles=int,
    is_solved=bool,
    is_hard=bool,
    starts_wide=bool,
    has_switched_starts=bool,
    is_far=bool,  # from the balance of an AC grid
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
    broadcasts=table(BROADCAST),
    layer=int,
    # Where the parts of a layer begin, and for how many of the last three they were laid out.
    points=int,
    equations=int,
    bounds=int,
    sources=int,
    stretches=int,
    couplings=int,
    capabilities=int,
    border=float,
    # The cycle's reading.
    interval=int,
    fixed=complex,
    border_mvar_per_pu=float,
    mvar_per_mw=float,
    fingerprint=float,
    demand_mw=float,
    export_mw=float,
    loss_mw=float,  # its share by Kron's formula, in the plan
    # What was last committed, and for which reading.
    planned_fixed=complex,
    planned_mvar_per_mw=float,
    planned_fingerprint=float,
    planned_mw=float,
    coordinator=table(COORDINATOR),
)
# Beside those of stretches, couplings and capabilities: one for Q, and two stand-ins each for P, Q.
OTHER_SOURCES = 5
_BOUND, _BOUND_NUMBERS = BOUND.dtype, BOUND.words
_SOURCE, _SOURCE_NUMBERS = SOURCE.dtype, SOURCE.words
_POINT, _POINT_NUMBERS = POINT.dtype, POINT.words
_EQUATION, _EQUATION_NUMBERS = EQUATION.dtype, EQUATION.words
_LAYER, _LAYER_NUMBERS = LAYER.dtype, LAYER.words


@inlined
def has_ratings(bus: Record) -> bool:
    return bus.line_limits and not bus.is_dc


@inlined
def has_angles(bus: Record) -> bool:
    """In the DC model, a rating is a bound on the angle."""
    return bus.angle_limits or (bus.line_limits and bus.is_dc)


@inlined
def first_angle_bound(bus: Record) -> int:
    """Before it are the two of the voltage, and two ratings for each branch."""
    return 2 + 2 * len(bus.branches) * has_ratings(bus)


@inlined
def first_source_bound(bus: Record) -> int:
    """Each source has two. After them comes one for each capability."""
    return first_angle_bound(bus) + 2 * len(bus.branches) * has_angles(bus)


@inlined
def most_sources(me: Record) -> int:
    """After them come those that `capability` stands in with."""
    return me.stretches + me.couplings + me.capabilities + OTHER_SOURCES


@compiled
def lay_out(me: Record, bus: Record) -> int:
    """Returns where the layers end."""
    plan, slots = me.plan[0], most_sources(me) + me.capabilities + (me.capabilities > 0)
    me.points = plan.end + _LAYER_NUMBERS
    me.equations = me.points + (len(me.links) + 1) * _POINT_NUMBERS
    me.sources = me.equations + me.couplings * _EQUATION_NUMBERS
    me.bounds = me.sources + slots * _SOURCE_NUMBERS
    most_bounds = first_source_bound(bus) + 2 * most_sources(me) + me.capabilities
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
    if CHECKS_BOUNDS:
        check_index(number, (me.plan[0].stride - me.bounds) // _BOUND_NUMBERS)
    return overlay(bus._workspace, me.plan[0].at + me.bounds + number * _BOUND_NUMBERS, _BOUND)


@inlined
def source_at(me: Record, bus: Record, number: int) -> Record:
    if CHECKS_BOUNDS:
        check_index(number, (me.bounds - me.sources) // _SOURCE_NUMBERS)
    return overlay(bus._workspace, me.plan[0].at + me.sources + number * _SOURCE_NUMBERS, _SOURCE)


@inlined
def equation_at(me: Record, bus: Record, coupling: int) -> Record:
    if CHECKS_BOUNDS:
        check_index(coupling, (me.sources - me.equations) // _EQUATION_NUMBERS)
    at = me.plan[0].at + me.equations + coupling * _EQUATION_NUMBERS
    return overlay(bus._workspace, at, _EQUATION)


@inlined
def point_at(me: Record, bus: Record, link: int) -> Record:
    """The agent's copy of the unknowns at the far end of a link that it owns."""
    if CHECKS_BOUNDS:
        check_index(link, (me.equations - me.points) // _POINT_NUMBERS)
    return overlay(bus._workspace, me.plan[0].at + me.points + link * _POINT_NUMBERS, _POINT)


@inlined
def own_point(me: Record, bus: Record) -> Record:
    return point_at(me, bus, len(me.links))


@inlined
def penalty(me: Record, now: float, later: float) -> float:
    return me.broadcasts[0].top_price * (later if me.layer else now)


@inlined
def raised_penalty(me: Record, now: float) -> float:
    return penalty(me, now * me.broadcasts[0].raised, limits.LATER_PENALTY)


@inlined
def note_breach(me: Record, bound: Record, errors: Record) -> None:
    if me.layer == 0 and bound.excess > 1e-4 * bound.reach and bound.dual > bound.penalty / 2:
        errors.breach += bound.excess * bound.penalty / me.broadcasts[0].raised
