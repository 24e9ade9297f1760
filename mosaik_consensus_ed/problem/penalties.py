"""What a solver pays for breaking a constraint, so that there is a dispatch when not all can hold.

A penalty is a multiple of the dearest marginal cost, for each MVA of the breach. So a constraint
with a higher penalty goes before one with a lower. None of this counts in a result's cost.

A *system row* limits a sum over all units. A *unit bound* ties a unit's reactive power Q to its
active power P. A *temporal row* is a constraint that defines a *level*, such as a store's energy,
from one unit's outputs in successive intervals.
"""

# The penalties in the present interval, from the lowest to the highest.
# For each unit of a system row, such as a tonne an hour. It ranks below what harms the grid.
SYSTEM_ROW_PENALTY = 40.0
# An angle counts as the MVA that it drives through its branch.
BRANCH_PENALTY = 100.0
# A p.u. counts as the MVA that it would drive through a branch of the grid's mean admittance.
VOLTAGE_PENALTY = 1e3
# For reactive power that a held voltage needs beyond its units' limits.
REACTIVE_PENALTY = 1e6
# For passing a unit bound.
UNIT_BOUND_PENALTY = 3e6
# For a chosen voltage setpoint outside its range. A p.u. counts as for `VOLTAGE_PENALTY`.
SETPOINT_PENALTY = 1e7
# For active power that no unit can give or take.
IMBALANCE_PENALTY = 1e7

# Keeping a limit may cost more than its penalty. So if a system row or a bound on a branch or a
# voltage is broken, the first three penalties are raised by this factor, and the problem is solved
# again.
RAISE_FACTOR = 900.0
# They stay raised only if that takes at least this share off the breach.
LEAST_RELIEF = 1e-3

# Later intervals are only forecasts, so a breach there ranks below any in the present one. An
# imbalance there is the exception, as it ranks above a system row in the present.
LATER_PENALTY = 30.0
LATER_IMBALANCE_PENALTY = 90.0

# For the level of a temporal row, unless its part sets a lower one.
LEVEL_PENALTY = 1e3
# For a store that is short of a target, such as its final energy. It is the lowest of all
# penalties, so a store gives up a target before any limit is broken.
TARGET_PENALTY = 20.0
# Between two plans, the penalty for leaving the last one grows with the distance. These are its
# values as far away as the unit can get in one interval, as multiples of the plan's highest price
# at its bus. A store keeps to its plan firmly. A ramping unit still takes its share of what the
# forecasts have missed.
STORE_COURSE_PENALTY = 10.0
RAMP_COURSE_PENALTY = 0.1
# A small cost for each MW into or out of a store, as a multiple of a typical price. Where
# energy is free, this keeps a plan from wasting it.
WEAR = 1e-5
