"""What each agent remembers and sends. Row i of every per-agent table belongs to agent i.

The dispatch is bound by *constraints*: number 0 is the power balance, and each further one is a
branch end that is being watched. An agent has a factor for each, and each has a price.
A *bend* is one learnt direction of the losses' curvature. Its price follows the constraints'.
"""

from typing import NamedTuple

import numpy as np

from ...model.arrays import Floats, Phasors
from ..compiled import Table

MAX_CONSTRAINTS = 49
BENDS = 16
MAX_COLUMNS = MAX_CONSTRAINTS + BENDS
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
_PER_COLUMN = ("f8", (MAX_COLUMNS,))
_PER_BEND = ("f8", (BENDS,))


def _table(**fields: object) -> np.dtype:
    return np.dtype(list(fields.items()), align=True)


AGENT = _table(
    epoch="i8",
    tick="i8",
    next_epoch="i8",
    ready="?",
    cautious="?",
    must_decide="?",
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
    unit_yield="c16",
    is_slack="?",
    range_mw="f8",
    demand_mw="f8",
    generation_mw="f8",
    voltage="c16",
    is_forecast="?",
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
    given_mw="f8",
    export_mw="f8",
    injection_mw="f8",
    step_mw="f8",
    demand_moved_mw="f8",
    linearised_demand_mw="f8",
    price_fall="f8",
    linearised="?",
    price="f8",  # what the node's units are told
    bus_price="f8",
    yield_price="f8",  # the part of the bus price that a MW of demand would not see
    commits="i8",
    factor=_PER_CONSTRAINT,
    bend=_PER_BEND,
    latest=_PER_CONSTRAINT,
    yield_part=_PER_CONSTRAINT,  # what the units' yield adds to the bus's own factor
    unit_yield="c16",
    last_cycle=_PER_CONSTRAINT,
    excess=_PER_CONSTRAINT,
    source=("c16", (MAX_CONSTRAINTS,)),
    watched=("i8", (MAX_CONSTRAINTS,)),
)

ORDER = _table(
    kind="i8",
    start_tick="i8",
    constraints="i8",
    bends="i8",
    self_reliant="?",
    keeps_gains="?",
    learns="?",
    slot="i8",
    fade="f8",
    weight="f8",
    projections=_PER_BEND,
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
    prices=_PER_COLUMN,
    direction=_PER_COLUMN,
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
    output_mw="f8",
    output_value="f8",
    throughput_mw="f8",
    change="f8",
    total_change="f8",
    bend="f8",
    stride="f8",
    stepped_mw="f8",
    demand_moved_mw="f8",
    loss_change="f8",
    projections=_PER_BEND,
    margin="f8",
    moved_mw="f8",
    overlaps=("f8", (MEMORY,)),
    slopes=("f8", (PROBES,)),
    nominee=("i8", (NOMINEES,)),
    nominee_excess=("f8", (NOMINEES,)),
    gradient=_PER_COLUMN,
    hessian=("f8", (MAX_COLUMNS * (MAX_COLUMNS + 1) // 2,)),
)


class Team(NamedTuple):
    agents: Table
    neighbours: Table
    buses: Table
    ends: Table
    desks: Table
    orders: Table
    reports: Table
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
