"""What the agents of `optimal` send along the tree, beside their fronts and the directions.

In a *wave*, each agent fills in a record, and the sums of all go up to the coordinator. That
answers with a `BROADCAST`, which all agents carry out in the same round. Prices are in multiples of
the typical price. The *typical price* is about the units' mean marginal cost. The symbols are those
of `__init__.py`.

The *coordinator* is the elected agent at the root of the agents' tree. An agent's *front* is its
dense part of the linear system of a Newton step. A *reading* is the meters' values from one power
flow. A *plan* is a solved dispatch, and a *cycle* leads from one reading to new setpoints. A
*temporal row* ties one unit's outputs in successive intervals. A *system row* limits a sum over all
units, such as their emissions. A bound's *reach* is the size of a slack s that is comfortably
inside it. An agent is *silent* if its neighbour no longer hears it.
"""

from ...agents.records import record

# What a broadcast asks for. These set the tree up:
ELECT = 0  # hold another election, for a tree of less height
ELECT_AMONG_ROWS = 1  # or for a root that has about as many temporal rows on each side
COUNT = 2  # count again, and number the temporal rows
CHECK = 3  # plan the elimination, and tell how the reading stands to the last plan
# These lead to a Newton step:
FIX_DIRECTIONS = 4  # give each store one direction in each interval, and start from the plan
WARM_START = 5  # start from the last plan
FLAT_START = 6  # start from voltages at which hardly anything flows
MEASURED_START = 7  # start from the measured voltages
STEP = 8  # move along the last direction
# From here on, they end a cycle:
COMMIT = 9  # set the units to the plan
LAST_STEP = 10  # move, and then commit
SHARE = 11  # only share out the imbalance
KEEP = 12  # leave the setpoints as they are, and accept the reading
FAIL = 13  # give up

# The shares of the mean complementarity among which the next barrier is chosen.
CENTRINGS = (1.0, 0.4, 0.15, 0.04, 5e-3, 1e-4)

BROADCAST = record(
    command=int,
    is_self_reliant=bool,  # these agents hear no slack, so they keep their export as it was
    keeps_course=bool,  # only the present interval is solved, by the course of the last plan
    is_first_fixing=bool,  # of the stores' directions, in this cycle
    is_extrapolated=bool,  # a step that passes some bounds, whose agents then put them right
    typical_price=float,  # in the user's money for a MWh
    top_price=float,  # the dearest marginal cost, which penalties multiply
    penalty_factor=float,  # on the penalties of branches, voltages and system rows
    throughput_mw=float,  # the size of the power that flows
    mva_per_pu=float,  # the mean admittance of a branch
    cold_barrier=float,  # the μ of a cold start
    barrier=float,  # μ
    least_barrier=float,  # a μ that is small enough for the plan to count as solved
    primal_step=float,  # α_primal
    dual_step=float,  # α_dual
    regularisation=float,  # added to W, to correct the inertia
    snap_mw=float,  # an output this near a limit is put on it
    share=float,  # for `SHARE`: the part of its room that each bus moves by, up or down
)

# The first wave on a new tree, which tells the size of things.
CENSUS = record(
    agents=float,
    ports=float,  # an upper bound on the number of blocks in any front
    throughput_mw=float,
    ends=float,  # the number of ends of closed branches
    log_admittance=float,  # summed over those ends
    unseen_ends=float,  # those of the ends whose far agent is silent
    border=float,  # 0 unless a closed branch or link leads out of this group of agents
    slacks=float,
    temporal_rows=float,
    wide_rows=float,  # those whose next layer's unknown is in the fronts too, as a ramp's is
)

# How a new reading stands to the last plan. The first field takes the largest value, not the sum.
READING = record(
    top_price=float,  # in the user's money, as is the value of the output
    output_mw=float,
    output_value=float,
    reshaped=float,  # agents whose tables have changed in length
    news_mw=float,  # the change in fixed injections, bus by bus
    drift_mw=float,  # that change with its sign, in a problem where only the total counts
    changes=float,  # agents whose costs, limits or branches have changed
    astray_mw=float,  # how far the setpoints are from the plan
    imbalance_mw=float,  # how far the real outputs are from the plan
    elastic_mw=float,  # the power in the plan that no unit can give or take
    demand_mw=float,
    generation_mw=float,
    unmeasured=float,  # agents without a voltage
    demand_news_mw=float,  # the change in demand since the last reading, bus by bus
    missing_mw=float,  # what the units give beyond their setpoints
    room_up_mw=float,  # how far the setpoints can rise, as the next is how far they can fall
    room_down_mw=float,
)

# The errors of the KKT conditions at the present iterate. The first field takes the largest value.
ERRORS = record(
    worst_residual=float,  # of a bound, as a share of its reach
    negative_pivots=float,
    imbalance_mw=float,  # of the balances and the rows
    infeasibility=float,  # of the bounds, each weighted by its z
    stationarity=float,
    complementarity=float,
    pairs=float,  # the number of pairs of a slack or an excess and its dual
    cost=float,  # only its size counts, so it is the outputs' worth at their prices
    penalties=float,  # for all excesses and elastic variables
    breach=float,  # the part of `penalties` whose price may be raised, at the usual price
    unfixed=float,  # intervals in which a store needs a new direction
)

# How far a direction may be followed. The first two fields take the largest values.
STEPS = record(
    # For each of `CENTRINGS`: by how many times a whole step would go too far.
    primal_overshoot=(float, len(CENTRINGS)),
    dual_overshoot=(float, len(CENTRINGS)),
    # After a step, the complementarity has changed by α_primal times the first of these, α_dual
    # times the second, and their product times the third. Each is a polynomial in μ.
    by_primal=(float, 2),
    by_dual=(float, 2),
    by_both=(float, 3),
)
