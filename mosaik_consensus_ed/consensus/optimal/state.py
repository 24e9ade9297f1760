"""What each agent remembers and sends. Row i of every per-agent table belongs to agent i.

The dispatch is bound by *constraints*: number 0 is the power balance, and each further one is a
branch end that is being watched. An agent has a factor for each, and each has a price.
"""

from typing import NamedTuple

import numpy as np

from ...model.arrays import Floats, Phasors
from ..compiled import Table

MAX_CONSTRAINTS = 49
PROBES = 16
MEMORY = 8
NOMINEES = 4

# What an order asks for.
CENSUS, BEGIN, GAINS, FACTORS, PRICES, COMMIT, PAUSE = range(7)
# Where an agent is within a wave.
ELECTING, GATHERING, AWAITING_ORDER, AWAITING_START, SAMPLING, PAUSED, WOKEN = range(7)
# How it passes factors on.
SILENT, WITH_GAINS, FIXED_GAINS = range(3)

_MATRIX = ("f8", (4,))  # 2×2, by rows
_PER_CONSTRAINT = ("f8", (MAX_CONSTRAINTS,))


def _table(**fields: object) -> np.dtype:
    return np.dtype(list(fields.items()), align=True)


AGENT = _table(
    epoch="i8",
    tick="i8",
    next_epoch="i8",
    ready="?",
    cautious="?",
    stage="i4",
    passing="i4",
    constraints="i4",
    root="i4",
    parent="i4",
    wave="i4",
    reported="i4",
    start_tick="i8",
    # The two newest frames, by the parity of their tick.
    sent_root=("i4", (2,)),
    sent_parent=("i4", (2,)),
    sent_wave=("i4", (2,)),
    sent_reported=("i4", (2,)),
    sent_numbers=("i8", (2,)),
    own_block=_MATRIX,
    own_inverse=_MATRIX,
)

NEIGHBOUR = _table(
    epoch="i8",
    tick="i8",
    is_child="?",
    block=_MATRIX,  # the neighbour's factors in this agent's equations
    gain_out=_MATRIX,
    gain_in=_MATRIX,
)

# An agent's private data and latest measurements, written from outside.
BUS = _table(
    first_end="i8",
    last_end="i8",
    first_knot="i8",
    last_knot="i8",
    shunt="c16",
    holds_voltage="?",
    is_slack="?",
    range_mw="f8",
    demand_mw="f8",
    generation_mw="f8",
    voltage="c16",
    is_forecast="?",
    opens_interval="?",
    setpoint_mw="f8",
)

END = _table(
    id="i8",
    far_id="i8",
    port="i8",
    closed="?",
    own_admittance="c16",
    far_admittance="c16",
    own_admittance_there="c16",
    far_admittance_there="c16",
    limit="f8",
    limit_there="f8",
    current="c16",
    # Latched for one cycle.
    excess="f8",
    is_worse_end="?",
    slope="c16",  # of this end's current, by own angle (real) and magnitude (imaginary)
    slope_there="c16",
)

# An agent's working values.
DESK = _table(
    demand_mw="f8",
    balanced_mw="f8",
    centre_mw="f8",
    export_mw="f8",
    injection_mw="f8",
    step_mw="f8",
    linearised="?",
    price="f8",  # what the node's units are told
    bus_price="f8",
    commits="i8",
    factor=_PER_CONSTRAINT,
    latest=_PER_CONSTRAINT,
    last_cycle=_PER_CONSTRAINT,
    excess=_PER_CONSTRAINT,
    source=("c16", (MAX_CONSTRAINTS,)),
    watched=("i8", (MAX_CONSTRAINTS,)),
)

ORDER = _table(
    kind="i8",
    start_tick="i8",
    constraints="i8",
    self_reliant="?",
    cautious="?",
    failed="?",
    stiffness="f8",
    throughput_mw="f8",
    share="f8",
    sample="i8",
    probes="i8",
    favourite="f8",
    steps=("f8", (PROBES,)),
    mix=("f8", (MEMORY,)),
    prices=_PER_CONSTRAINT,
    direction=_PER_CONSTRAINT,
    watched=("i8", (MAX_CONSTRAINTS,)),
)

REPORT = _table(
    height="i8",
    slacks="i8",
    border="i8",
    lowest_price="f8",
    highest_price="f8",
    range_mw="f8",
    range_value="f8",
    throughput_mw="f8",
    change="f8",
    total_change="f8",
    bend="f8",
    stride="f8",
    margin="f8",
    moved_mw="f8",
    overlaps=("f8", (MEMORY,)),
    slopes=("f8", (PROBES,)),
    nominee=("i8", (NOMINEES,)),
    nominee_excess=("f8", (NOMINEES,)),
    gradient=_PER_CONSTRAINT,
    hessian=("f8", (MAX_CONSTRAINTS * (MAX_CONSTRAINTS + 1) // 2,)),
)

# Used by an agent only while it is the root.
CHAIR = _table(
    height="i8",
    typical_price="f8",
    top_price="f8",
    stiffness="f8",
    stiffness_before="f8",
    waves="i8",
    first_residual="f8",
    first_slope="f8",
    gram=("f8", (MEMORY, MEMORY)),
)

# Scratch space for the root's small quadratic programmes; it carries nothing between uses.
PROGRAMME = _table(
    matrix=("f8", (MAX_CONSTRAINTS, MAX_CONSTRAINTS)),
    cholesky=("f8", (MAX_CONSTRAINTS, MAX_CONSTRAINTS)),
    pull=_PER_CONSTRAINT,
    lower=_PER_CONSTRAINT,
    upper=_PER_CONSTRAINT,
    solution=_PER_CONSTRAINT,
    move=_PER_CONSTRAINT,
    held=("i1", (MAX_CONSTRAINTS,)),
)


class Team(NamedTuple):
    agents: Table
    neighbours: Table
    buses: Table
    ends: Table
    desks: Table
    orders: Table
    reports: Table
    chairs: Table
    programme: Table
    knots: Floats
    """Each node's supply curve, as rows of (marginal cost, MW)."""
    stamps: np.ndarray
    """By (round sent, agent): the epoch and tick in its message."""
    gains: Floats
    """By (parity, port)."""
    offsets: Phasors
    """By (parity, constraint, port): active factor in the real part, reactive in the imaginary."""
    past_offsets: Phasors
    past_residuals: Phasors
    minimises_losses: bool
    line_limits: bool
    stepped: bool
