"""What a solver pays for breaking a constraint, so that there is a dispatch when not all can hold.

A penalty is a multiple of the dearest marginal cost, for each MVA of the breach. So a constraint
with a higher penalty goes before one with a lower. None of this counts in a result's cost.
"""

# In the present interval. Each of these ranks above those before it.
# For each unit of a system row, such as a tonne an hour. It ranks below what harms the grid.
SYSTEM_ROW_PENALTY = 40.0
# An angle counts as the MVA that it drives through its branch.
BRANCH_PENALTY = 100.0
# A p.u. counts as the MVA that it would drive through a branch of the grid's mean admittance.
VOLTAGE_PENALTY = 1e3
REACTIVE_PENALTY = 1e6
UNIT_BOUND_PENALTY = 3e6
SETPOINT_PENALTY = 1e7
IMBALANCE_PENALTY = 1e7

# A limit may be worth more than its penalty. So if a system row or a bound on a branch or a voltage
# is broken, the first three penalties are raised by this factor, and the problem is solved again.
RAISE_FACTOR = 900.0
# They stay raised only if that takes at least this share off the breach.
LEAST_RELIEF = 1e-3

# Later intervals are only forecasts, so a breach there ranks below any in the present one.
LATER_PENALTY = 30.0
LATER_IMBALANCE_PENALTY = 90.0

# For the level of a temporal row, unless its part sets a lower one.
LEVEL_PENALTY = 1e3
# For each MW through a unit whose level carries over, as a multiple of a typical price. Where
# energy is free, this keeps a plan from wasting it.
WEAR = 1e-5
