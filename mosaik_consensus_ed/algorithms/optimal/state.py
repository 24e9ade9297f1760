"""What an agent remembers.

Constraint 0 is the power balance, and each further one is a branch end in the *active set*. An
agent has a factor for each, and each has a price. An *update* is one rank-one part of the losses'
curvature, learnt as in a quasi-Newton method. The updates' prices follow the constraints'.
"""

import numpy as np

from ...agents.records import record, table

MAX_CONSTRAINTS = 49
UPDATES = 16
PROBES = 16
MEMORY = 8
NOMINEES = 4

# What a broadcast asks for. The last four end a cycle.
CENSUS, BEGIN, GAINS, FACTORS, PRICES, COMMIT, PAUSE, KEEP, CONFIRM = range(9)
# How an agent passes factors on.
SILENT, WITH_GAINS, FIXED_GAINS = range(3)

_MATRIX = (float, 4)  # 2×2, by rows

BROADCAST = record(
    kind=np.int8,
    self_reliant=bool,
    keeps_gains=bool,
    learns=bool,
    cautious=bool,
    failed=bool,
    is_geometric=bool,  # how the probes are spaced
    probes=np.int8,
    updates=np.int8,
    slot=np.int8,
    constraints=np.int16,
    sample=np.int32,
    proximal_weight=float,
    throughput_mw=float,
    overload_price=float,
    share=float,  # of the step to take; with KEEP, of the slack's trim
    favourite=float,
    first_probe=float,
    last_probe=float,
    fade=float,
    weight=float,
)
CONSTRAINT = record(
    source=complex,
    latest=float,
    yield_part=float,  # what the units' yield adds to the bus's own factor
    factor=float,
    last_cycle=float,
    excess=float,
    end=int,
)
LINK = record(
    block=_MATRIX,  # the neighbour's factors in this agent's equations
    gain_out=_MATRIX,
    gain_in=_MATRIX,
)
# Active factor in the real part, reactive in the imaginary.
OFFSET = record(sent=complex, earlier=complex)
PAST = record(offsets=(complex, MEMORY), residuals=(complex, MEMORY))
# Of an own branch end, latched for one cycle. Slopes are of a current, by own angle and magnitude.
END = record(excess=float, is_worse=bool, is_seen=bool, slope=complex, slope_there=complex)
# What an agent remembers while it is the coordinator.
COORDINATOR = record(
    typical_price=float,
    top_price=float,
    scaling=float,  # the MW by which an update yields for each unit of its price
    proximal_weight=float,
    trust_radius=float,
    updates_learnt=int,
    is_impaired=bool,
    is_balanced=bool,
    has_asked_again=bool,
    tolerance_mw=float,
    cost_scale=float,
    waves=int,
    first_slope=float,
    first_residual=float,
    gram=(float, MEMORY * MEMORY),
)
STATE = record(
    passing=np.int8,
    is_sampling=bool,
    is_paused=bool,
    is_opening=bool,  # the wave is the first of a cycle
    cautious=bool,
    has_started=bool,
    linearised=bool,
    is_forecast=bool,
    has_bound=bool,
    constraints=table(CONSTRAINT),
    constraint_count=int,
    links=table(LINK),
    offsets=table(OFFSET),  # by constraint, then link
    unit_yield=complex,
    own_inverse=_MATRIX,
    own_block=_MATRIX,
    past=table(PAST),
    ends=table(END),
    updates=(float, UPDATES),
    # The cycle's reading.
    demand_mw=float,
    balanced_mw=float,
    centre_mw=float,
    given_mw=float,
    slack_mw=float,  # what its slack gives beyond its setpoint, within its limits
    news_mw=float,
    export_mw=float,
    committed_mw=float,
    # Since the last linearisation.
    injection_mw=float,
    step_mw=float,
    linearised_demand_mw=float,
    demand_moved_mw=float,
    price_fall=float,
    # At the last prices that were agreed.
    unit_price=float,
    gain_per_h=float,
    slackness_per_h=float,
    # The broadcast in force.
    told=table(BROADCAST),
    prices=table(float),
    direction=table(float),
    active_set=table(float),
    mix=(float, MEMORY),
    projections=(float, UPDATES),
    coordinator=table(COORDINATOR),
)
