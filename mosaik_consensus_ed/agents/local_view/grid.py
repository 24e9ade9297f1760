"""The fields of the local view about the grid: the agent's meters, its bus and its branches.

Voltages, currents and admittances are per unit on 1 MVA. Only an agent at a bus has them.

An agent's *local view* is all that it knows without a message. A *reading* is the meters' values
from one power flow. `writers.py` explains `Setting`, `Input` and `Shared`.
"""

from ..records import record, table
from .writers import Input, Setting, Shared, Subject

METERS: Subject = {
    "_has_new_reading": Shared(bool),  # the algorithm is yet to be told of this reading
    "is_forecast": Input(bool),  # the reading is the last one plus the announced change in demand
    "demand_mw": Input(float),  # what the bus's loads draw
    "loss_mw": Input(float),  # its share of the losses: half of those of each of its branches
    "generation_mw": Input(float),  # what its units really give; a slack departs from its setpoint
    "generation_mvar": Input(float),  # the reactive power of the units whose Q is dispatched
    "voltage": Input(complex),  # its voltage, as a phasor
    "fixed_injection": Input(complex),  # what it injects beside what is dispatched, in MVA
}
"""The last reading at the agent's bus. Each branch's current is in its row of `branches`."""

# The agent's end of one branch. The current into it is own_admittance·V + far_admittance·V(far
# end). A field whose name ends in `_there` is the same figure for the far end.
BRANCH = record(
    id=int,  # a number of this end's own, among all branch ends of the grid
    far_id=int,  # that of the far end
    link=int,  # the agent's link to the far end's agent, or -1 if there is none
    closed=bool,
    own_admittance=complex,
    far_admittance=complex,
    own_admittance_there=complex,
    far_admittance_there=complex,
    limit=float,  # the most current, or with `rates_power` the most apparent power
    limit_there=float,
    current=complex,  # at the last reading; in the DC model it is the flow in MW
    max_angle_rad=float,  # how far this end's voltage may be ahead of the far end's
    max_angle_rad_there=float,
    shift_rad=float,  # the branch's phase shift, in the DC model
)

GRID: Subject = {
    "is_slack": Input(bool),  # the bus gives whatever its island lacks
    "holds_voltage": Input(bool),  # a generator holds the bus's voltage
    "held_vm_pu": Input(float),  # the voltage that it holds, or 0 if none does
    "shunt": Input(complex),  # the bus's admittance to earth
    "branches": Input(table(BRANCH)),  # a row for each branch end at the bus
    # For an agent without branches: the sum of its links' tags. These are numbers that cancel over
    # a whole island; see `protocols/borders.py`.
    "_border": Input(float),
}
"""What the agent knows of its own bus and branches."""

# One term of a unit's row of the matrix B.
LOSS_TERM = record(
    name=int,  # of the other unit's agent, or of this one for the term on the diagonal
    b=float,
)

LOSS_COEFFICIENTS: Subject = {
    "loss_row": Setting(table(LOSS_TERM)),  # the unit's row of B, without zeros off the diagonal
    "loss_b0": Setting(float),  # its entry of B0
    "_loss_b00": Setting(float),  # its equal share of B00
}
"""The agent's part of Kron's losses P·B·P + B0·P + B00, in a study without a grid.

Each agent then has one unit.
"""
