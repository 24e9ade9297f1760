"""What an agent of `nodal-consensus` remembers, and what it sends.

A *point* is a bus's four unknowns. A *form* is a quadratic function of a point, which is given by
its *gradient* there and its *curvature*. The equations' numbers are those of `__init__.py`.
"""

from typing import Any, TypeAlias

from mosaik_consensus_ed import record, table

# These take their attributes from records, so no class describes them.
Memory: TypeAlias = Any
"""One agent's `STATE`."""
LocalView: TypeAlias = Any
"""What an agent knows of its own bus, units and branches."""
Row: TypeAlias = Any
"""A message, or one row of a table."""

# The places in a point.
ANGLE = 0
LOG_VOLTAGE = 1
PRICE = 2
REACTIVE_PRICE = 3
SIZE = 4
FAR = SIZE
"""In the form of a link, the neighbour's point follows the agent's own, from this place."""

_VECTOR = (float, SIZE)
_MATRIX = (float, (SIZE, SIZE))

MESSAGE = record(
    # The sender's point.
    angle_rad=float,
    log_voltage=float,
    price=float,
    reactive_price=float,
    # The form M of equation 4, about that point.
    gradient=_VECTOR,
    curvature=(float, SIZE * (SIZE + 1) // 2),  # the upper triangle, row by row
    multiplier=float,  # the sender's μ for the limits along this link
    multiplier_change=float,  # how that last moved
    # As in `STATE`.
    top_mw=float,
    top_price=float,
    usual_price=float,
    price_weight=float,
    frame=int,
    has_price=bool,
    has_begun=bool,
    holds_voltage=bool,  # the sender's u is given, and its ν is 0
    is_from_tree=bool,  # there is no loop on the sender's side of the link
)

_LINK = record(
    is_joined=bool,  # the flow is planned with the neighbour, and not held as it was metered
    leads_to_loop=bool,  # there may be a loop on the neighbour's side
    # The form m of equation 1, about the agent's point.
    gradient=_VECTOR,
    curvature=_MATRIX,
    # The agent's own copy of the neighbour's point, about which it takes ψ.
    far_point=_VECTOR,
    far_step=_VECTOR,  # the copy's Newton step, if the agent's point were to stay
    far_response=_MATRIX,  # what it adds to that for each unit of the agent's step
)

_UNIT = record(
    p_mw=float,  # p, from which the next step starts
    answer_mw=float,  # the argmin of equation 5
    answer_slope=float,  # how many MW more that would be for a unit of price
    mean_slope=float,  # that slope as the belief has it, which is a moving mean
    log_pace=float,  # see `pace.py`
    last_change=float,
    gives=complex,  # a
    price=float,  # Λ·a at the end of the step, if no unit were to move
    price_drop=float,  # how far that falls for each MW more from all the bus's units
)

_LIMIT = record(
    multiplier=float,  # μ
    presence=float,  # the share of ρ that is in the curvature: 1 while it binds, and then fading
    log_pace=float,  # see `pace.py`
    last_change=float,
)

STATE = record(
    has_price=bool,  # it has a unit that can move, or has heard of one
    price_weight=float,  # of several first prices, it begins from the weightiest
    has_begun=bool,  # it has taken its point from its meters
    frame=int,  # how often the agents have taken their angles from their meters; see `links.py`
    steps=int,  # how many it has taken on this reading
    point=_VECTOR,
    # The belief of equation 2.
    gradient=_VECTOR,
    curvature=_MATRIX,
    inertia=_VECTOR,  # what is added to the curvature's diagonal, if the agent hears of a loop
    loops=int,  # how many links may lead to a loop
    step=_VECTOR,  # its last step
    need_mw=float,  # its demand, and half of the losses of each branch as they are planned
    residual_mw=float,  # how far its last step was from the end of the search
    # See `scales.py`.
    top_mw=float,
    top_price=float,
    usual_price=float,
    price_scale=float,
    band_mva_per_pu=float,  # the measure that the multipliers of its voltage band are in
    links=table(_LINK),
    units=table(_UNIT),  # a row for each unit, and one for the power that no unit can give
    limits=table(_LIMIT),  # a row for each link, and two for the ends of the bus's voltage band
    # Room for the calculations of one step.
    link_gradient=(float, 2 * SIZE),
    link_curvature=(float, (2 * SIZE, 2 * SIZE)),
    system=(float, (SIZE, 2 * SIZE + 1)),  # four equations, and up to five right-hand sides
)
