"""What an agent of `optimal` remembers. The symbols are those of `__init__.py`.

`STATE` is its memory as a whole. What it keeps for each interval of a plan lies in a *layer* of its
workspace, whose records are here too; `layers.py` reaches them. Money is counted in MWh at the
*typical price*, which is about the units' mean marginal cost. Where a field has two numbers for a
step, they are its affine and its centring part.

The *coordinator* is the elected agent at the root of the agents' tree. The agent's *front* is its
dense part of the linear system of a Newton step. A *reading* is the meters' values from one power
flow. A *cycle* leads from one reading to new setpoints. An *attempt* is one run of the iteration,
from a *warm* start at the last solution or from a *cold* one. A *temporal row* ties one unit's
outputs in successive intervals. A *system row* limits a sum over all units, such as their
emissions. A *unit bound* ties a unit's reactive power Q to its active power P. A variable's
*origin* is the value that its output counts from. A neighbour is *silent* if it is no longer heard.
"""

import numpy as np

from ...agents.records import record, table
from ...problem.shapes import MOST_SYSTEM_ROWS
from ...protocols import elimination
from .messages import BROADCAST

# A bus's four unknowns in equation 4: θ, u, and the multipliers λ, which are its prices of P and Q.
ANGLE = 0
LOG_VOLTAGE = 1
PRICE = 2
REACTIVE_PRICE = 3
UNKNOWNS = 4

# The right-hand sides of equation 4.
AFFINE = 0  # for μ = 0
CENTRING = 1  # for each unit of μ
RESIDUAL = elimination.RESIDUAL  # what the KKT conditions lack, which is summed and not solved for

# The two sides of a range, each of which is a bound.
LOWER = 0
UPPER = 1

# A row has one equation in each layer. A variable may have terms in these two of a temporal row's.
THIS_LAYER = 0
NEXT_LAYER = 1

# What an agent is doing. From `WAITING` on, each comment says what the agent waits for.
GREETING = 0  # it has told its neighbours its name
WAITING = 1  # for a broadcast, or for its children's sums
COUNTING = 2  # for its children's numbers of temporal rows
COUNTED = 3  # for the number of its subtree's first temporal row
PREPARED = 4  # for the memory to plan the elimination in
PLANNING = 5  # for its children's plans of the elimination
GUESSING = 6  # for its children's fronts of a cold start's voltages
FACTORING = 7  # for its children's fronts of a Newton step
GUESSED = 8  # for those voltages to come down
FACTORED = 9  # for that step's direction to come down
PAUSED = 10  # for the next reading

# One inequality g + s − e = 0.
BOUND = record(
    is_on=bool,
    penalty=float,  # ρ, which is infinite for a hard bound
    reach=float,  # the size of a slack that is comfortably inside, as a cold start has it
    value=float,  # g
    slack=float,  # s
    dual=float,  # z
    excess=float,  # e
    excess_dual=float,  # w
    hessian=float,  # D
    # ∇g: for a branch by the angle across it and the two log voltages, and for a unit by P and Q.
    gradient=(float, 3),
    slack_step=(float, 2),
    dual_step=(float, 2),
    excess_step=(float, 2),
)

# The most equations in which one variable has a term. A store with a ramp limit has terms in three
# equations of temporal rows, and any unit may have one in each system row.
MOST_TERMS = 3 + MOST_SYSTEM_ROWS
# One variable. It gives the bus a·(x − origin), and adds t·(x − origin) to each of its rows.
VARIABLE = record(
    is_on=bool,  # if not, it cannot move
    is_tied=bool,  # to its unit's other variables, by a unit bound
    term_count=np.int8,
    term_codes=(np.int16, MOST_TERMS),  # twice the row's number, plus THIS_LAYER or NEXT_LAYER
    gives=complex,  # a
    low=float,
    high=float,
    origin=float,
    price=float,  # c
    rise=float,  # q
    pressure=float,  # z·∂g/∂x, summed over its unit's unit bounds
    value=float,  # x
    hessian=float,  # H
    rhs=(float, 2),  # b
    step=(float, 2),  # Δx
    terms=(float, MOST_TERMS),  # t
    retained=float,  # for a level, its t in its row's equation of the next layer
)

# The unknowns of the agent's own bus, or its copy of a neighbour's.
POINT = record(unknowns=(float, UNKNOWNS), vm_pu=float)

# One row in one layer. The two pairs are for THIS_LAYER and NEXT_LAYER.
EQUATION = record(
    multipliers=(float, 2),  # ν
    constants=(float, 2),  # this layer's part of d
    # The row's course in the last whole plan, as in `course.py`. The worth is in the user's money.
    course_level=float,
    course_worth=float,
    penalty_below=float,  # for a level below its range, as a multiple of the dearest marginal cost
    direction=float,  # 1 if the row's store may only give, -1 if it may only draw, and else 0
)

# The head of a layer.
LAYER = record(
    fixed=complex,  # f
    base_mw=float,  # what the units give with each variable at its origin
    base_power=complex,  # the P and Q that the bus gets of that
    base_mvar=float,  # the reactive power that cannot be moved
    planned_mvar=float,
    elastic_mw=float,
    variable_count=int,
    branch_bounds_on=int,  # the number of branch bounds that are on; at 0, none need be read
)

# What only the coordinator uses.
COORDINATOR = record(
    agents=float,
    temporal_rows=float,
    tolerance_mw=float,
    start=int,  # the command that the present attempt began with
    first_barrier=float,  # of that attempt
    iterations=int,  # of that attempt
    way_left=float,  # the product of what each of its primal steps has fallen short of 1
    stalls=int,  # its steps in a row that have hardly moved
    fixings=int,  # of the stores' directions, in this cycle
    repricings=int,  # the stage of repricing for this demand, such as `coordinator.REPRICED`
    first_breach=float,  # the breach before the penalties were raised
    short_steps=int,  # of the present attempt
    warm_share=float,  # a warm start's barrier, as a share of the change
    allowed_gap=float,  # for a last step; 0 unless all else is within the tolerance
    last_regularisation=float,
    is_impaired=bool,  # the agents cannot hear all of the grid
    impaired_cycles=int,
    is_solved=bool,
    is_hard=bool,  # a cold start has needed regularisation, or has taken a short step
    starts_wide=bool,  # a cold start takes the large barrier of `coordinator.WIDE_START_PU`
    has_switched_starts=bool,  # between wide and narrow, in this cycle
    is_far=bool,  # the iterate is far from the power balance of an AC grid
    repeats=int,  # how many readings in a row have been as planned, but out of balance
    # The errors at the present iterate.
    infeasibility=float,
    stationarity=float,
    complementarity=float,
    mean=float,  # the complementarity of one pair
)

STATE = record(
    phase=np.int8,
    wave=np.int8,  # which record of `messages.py` its sums are
    is_forecast=bool,
    # It takes up any imbalance, as a slack or an agent with a silent neighbour does, or the root if
    # flows do not matter.
    is_anchor=bool,
    has_export=bool,
    has_root_among_rows=bool,  # the agents have obeyed `ELECT_AMONG_ROWS` on this graph
    links=table(elimination.LINK),
    # The layout of the elimination. One row, as have `broadcasts` and `coordinator`.
    plan=table(elimination.PLAN),
    broadcasts=table(BROADCAST),
    layer=int,  # the one that is selected
    slot=int,  # of that layer
    first_slot=int,  # of layer 0
    # Where each kind of the layers' records begins.
    heads_at=int,
    points_at=int,
    equations_at=int,
    bounds_at=int,
    records_end=int,
    variables_at=int,
    # The lengths of the local view's tables that the layers were laid out for.
    segment_count=int,
    temporal_row_count=int,
    row_count=int,  # the temporal rows are numbered first, and then the system rows
    unit_bound_count=int,
    has_only_ties=bool,  # its temporal rows join the layers by their levels alone, as stores' do
    border=float,  # its part of `border` in `messages.CENSUS`
    # The reading that this cycle is for.
    interval=int,
    layers_ahead=int,  # that a whole plan covers from there
    fixed=complex,
    border_mvar_per_pu=float,  # the stiffness of its branches to silent neighbours
    tied_mvar=float,  # the Q that comes with its units' P, over their whole ranges
    fingerprint=int,  # of its costs, limits and branches
    demand_mw=float,
    export_mw=float,  # what it gave beyond its demand, when it last heard a slack
    loss_mw=float,  # its share by Kron's formula, in the plan
    # What was last committed, and for which reading.
    planned_fixed=complex,
    planned_tied_mvar=float,
    planned_fingerprint=int,
    planned_mw=float,
    # The intervals that the last whole plan has covered, from the first to the one after its last.
    planned_from=int,
    planned_until=int,
    planned_price_scale=float,  # of its prices at this bus, as in `course.py`
    coordinator=table(COORDINATOR),
)
