"""When a limit counts as broken, and what it costs to break one that cannot be kept."""

# The settings that together ask for the whole AC optimal power flow.
OF_THE_GRID = ("line_limits", "voltage_limits", "reactive", "branch_limit", "angle_limits")

# A branch is overloaded when it passes its limit by more than this share.
OVERLOAD_MARGIN = 1e-3
# A bus is out of its band when it passes either end by more than this.
BAND_MARGIN_PU = 1e-4
# An angle is past its limit by more than `OVERLOAD_MARGIN` of that, kept within these two.
ANGLE_MARGINS_RAD = (1e-6, 1e-4)

# These are multiples of the dearest marginal cost, for a MVA. Each ranks above those before it.
# An angle counts as the MVA that it drives through its branch.
OVERLOAD_PENALTY = 100.0
# A p.u. counts as the MVA that it would drive through a branch of the grid's mean admittance.
BAND_PENALTY = 1e3
REACTIVE_PENALTY = 1e6
CAPABILITY_PENALTY = 3e6
SETPOINT_PENALTY = 1e7
IMBALANCE_PENALTY = 1e7
# If a branch's limit or a band is broken, the first two are raised by this factor. They stay so if
# that takes this share off the breach.
RAISE, LEAST_RELIEF = 900.0, 1e-3

# Later intervals are only forecasts, so a breach there ranks below any in this one.
FINAL_ENERGY_PENALTY = 20.0
LATER_PENALTY = 30.0
# For not having ramped down to a maximum that falls. Meeting the demand goes before it.
OUTAGE_PENALTY = 60.0
LATER_IMBALANCE_PENALTY = 90.0
COUPLING_PENALTY = 1e3
# For each MW through a store. Where energy is free, it keeps a plan from wasting it.
WEAR = 1e-5
