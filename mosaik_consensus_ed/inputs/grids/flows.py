"""A single run of pandapower's power flow: whether it converged, how exactly, and its voltages.

A *net* is a grid as pandapower holds it. It is run here as it is, only once. The package
`powerflow` tries again from other starting voltages if a power flow fails. A *node* is a bus,
several buses that closed switches join, or an inner point with no bus, such as a transformer's star
point.
"""

import warnings
from typing import Any

import numpy as np
import pandapower as pp
from pandapower.pypower import idx_brch, idx_bus

from ...model.arrays import Phasors, phasors
from ...model.grid import COLLAPSED_PU
from .circuit import Circuit
from .tables import Net

TOLERANCE_PU = 1e-8
"""The mismatch of power at which pandapower's power flow stops by default."""

# The reactive limit that pandapower gives an element for which the net states none.
_PANDAPOWER_NO_LIMIT_MVAR = 1e9
HOLDER_ROUNDING_MVAR = 2 * float(np.spacing(_PANDAPOWER_NO_LIMIT_MVAR))
"""How far two power flows may differ in the reactive power of an element that holds a voltage.

pandapower works that power out from the element's limits, which are huge if the net has none.
Each of the two power flows may then be off by the rounding of such a number.
"""

FAILURES = (pp.LoadflowNotConverged, FloatingPointError)
"""What pandapower raises if it finds no solution. Its DC start may divide by a reactance of 0."""
REFUSALS = (NotImplementedError, ValueError)
"""What pandapower's other algorithms raise for a net that only its Newton method takes."""


def is_collapsed(net: Net, lowest_pu: float = COLLAPSED_PU) -> bool:
    """Return whether the net's last power flow found a solution at which no grid can run.

    Such a solution has a voltage below `lowest_pu`, or more than 90° across a branch. The test is
    made on pandapower's internal matrices, as those have inner nodes such as star points too.
    """
    buses = net._ppc["bus"].real
    branches = net._ppc["branch"].real
    end_rows = branches[:, [idx_brch.F_BUS, idx_brch.T_BUS]].astype(int).T
    from_degree, to_degree = buses[end_rows, idx_bus.VA]
    across_rad = np.radians(from_degree - to_degree - branches[:, idx_brch.SHIFT])
    is_past_right_angle = (np.cos(across_rad) < 0) & (branches[:, idx_brch.BR_STATUS] > 0)
    is_too_low = buses[:, idx_bus.VM] < lowest_pu
    return bool(is_too_low.any() or is_past_right_angle.any())


def converges(net: Net, **runpp_options: Any) -> bool:
    """Run a power flow on the net, and return whether it converged and is not collapsed."""
    try:
        with warnings.catch_warnings(action="ignore"):
            pp.runpp(net, **runpp_options)
    except (*FAILURES, *REFUSALS):
        return False
    return not is_collapsed(net)


def solved_voltage(net: Net, circuit: Circuit) -> Phasors:
    """Return each node's voltage from the net's last power flow. A bus with no supply has 0."""
    results = net.res_bus.loc[net.bus.index]
    bus_voltage = np.nan_to_num(phasors(results.vm_pu, results.va_degree))
    return circuit.node_voltage(bus_voltage)
