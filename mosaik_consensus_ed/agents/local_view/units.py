"""The fields of the local view about the agent's units: their costs, dispatch and forecasts.

In any row of a table, `unit` is the place of a unit in the agent's own table `units`.

An agent's *local view* is all that it knows without a message. A *reading* is the meters' values
from one power flow. An agent *commits* setpoints when it answers a reading. A *plan* is the
dispatch of this interval and of some later ones together. `writers.py` explains `Input`, `Output`
and `Shared`.
"""

from ..records import record, table
from .writers import Input, Output, Shared, Subject

# One unit. Its cost is linear·P + quadratic·P², and what its cost segments add.
UNIT = record(
    min_mw=float,  # its limits in this interval, with ramp limits
    max_mw=float,
    linear=float,
    quadratic=float,
    # Valve points add |valve_amplitude·sin(valve_frequency·(valve_origin_mw − P))| to its cost.
    valve_amplitude=float,
    valve_frequency=float,
    valve_origin_mw=float,
    gives=complex,  # the P and Q that the bus gains for a MW more of its setpoint
    setpoint_mw=float,  # the only field that an algorithm writes
    is_free=bool,  # its rated range is more than one point
    is_slack=bool,  # it gives whatever the grid lacks, whatever its setpoint
    _proposed_mw=float,  # its own part of the agent's proposal, if that is made unit by unit
    _sampled_mw=float,  # that part, in the present wave of `protocols/termination.py`
)

# A piece of one unit's cost between two kinks.
COST_SEGMENT = record(
    unit=int,
    from_mw=float,  # minus infinity for the unit's first segment
    to_mw=float,  # infinity for its last
    added_slope=float,  # what the kinks below the segment add to the linear cost
)

# A range of output that a unit may not run in. Its two ends are allowed.
PROHIBITED_ZONE = record(unit=int, from_mw=float, to_mw=float)

# A part of one unit's range, over which its marginal cost rises linearly.
OFFER = record(
    unit=int,
    start_mw=float,
    width_mw=float,
    first_price=float,  # the marginal cost at its start
    last_price=float,  # the marginal cost at its end
)

# A corner of the supply curve of all the agent's units together.
KNOT = record(price=float, p_mw=float)

UNITS: Subject = {
    "units": Shared(table(UNIT)),  # a row for each of the agent's units
    "min_mw": Input(float),  # the least that they can give together
    "max_mw": Input(float),  # the most that they can give together
    "supply_slope": Input(float),  # their added MW as the price rises by 1: Σ 1 / (2·quadratic)
    "cost_segments": Input(table(COST_SEGMENT)),  # their costs, piece by piece
    "prohibited_zones": Input(table(PROHIBITED_ZONE)),  # where they may not run
    "_offers": Input(table(OFFER)),  # the parts of their ranges in which they can move now
    "_knots": Input(table(KNOT)),  # their supply curve, by rising price
}
"""The agent's units, with the costs and the limits that hold now."""

DISPATCH: Subject = {
    "setpoint_mw": Shared(float),  # the units' total; as at the reading, until the agent commits
    "_committed_mvar": Shared(float),  # their reactive power, or NaN until the agent commits one
    "_committed_vm_pu": Shared(float),  # the bus's voltage setpoint, or NaN until then
    "_proposed_mw": Output(float),  # what the agent would commit now, or NaN
    "_proposes_by_unit": Output(bool),  # that is the sum of a proposal for each unit
    "price": Output(float),  # the system's price as the agent has it, or NaN
    "local_price": Output(float),  # the price at its own bus, which the results prefer, or NaN
    "planned_need_mw": Output(float),  # its demand and losses if all did as they propose, or NaN
    "residual_mw": Output(float),  # how far it is from done, beside its outputs and its price
    "estimate_mw": Output(float),  # its estimate of the whole grid's mismatch, or NaN
}
"""What the agent has decided, or would decide now."""

# The forecast for the bus in one later interval.
LATER_DEMAND = record(
    demand_mw=float,  # NaN if it is expected to stay as it is
    more_mvar=float,  # the reactive demand beyond the present one
)

# The forecast for one unit in one later interval.
LATER_UNIT = record(
    min_mw=float,
    max_mw=float,
    linear=float,
    quadratic=float,
    more_mvar_per_mw=float,  # the Q that comes with each MW, beyond what comes with it now
)

# The forecast for one cost segment in one later interval.
LATER_SEGMENT = record(added_slope=float)

FORECASTS: Subject = {
    "_interval": Input(int),  # which interval of the run is the plan's first
    "later_demand": Input(table(LATER_DEMAND)),  # a row for each later interval of the plan
    "later_units": Input(table(LATER_UNIT)),  # by unit, and then by later interval
    "later_segments": Input(table(LATER_SEGMENT)),  # by cost segment, and then by later interval
}
"""What the agent expects of the intervals after this one, if the method plans ahead."""
