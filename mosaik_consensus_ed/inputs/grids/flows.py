"""Whether pandapower's power flow converges on a net as it is, and how exact it is."""

import warnings
from typing import Any

import numpy as np
import pandapower as pp
from pandapower.pypower import idx_brch, idx_bus

from ...model.arrays import Phasors, phasors
from ...model.grid import COLLAPSED_PU
from .network import Circuit
from .tables import Net

TOLERANCE_PU = 1e-8
# pandapower works out a generator's reactive power from its limits, which are 1e9 Mvar if the net
# has none. Two power flows may then differ by twice the rounding of such a number.
HOLDER_ROUNDING_MVAR = 2 * float(np.spacing(1e9))
# Its DC start divides by a reactance that may be zero.
FAILURES = (pp.LoadflowNotConverged, FloatingPointError)
# How its other algorithms refuse a net that Newton's method takes.
REFUSALS = (NotImplementedError, ValueError)


def is_collapsed(net: Net, lowest_pu: float = COLLAPSED_PU) -> bool:
    """As `Grid.collapsed`, on pandapower's own tables, which have the inner points too."""
    buses, branches = net._ppc["bus"].real, net._ppc["branch"].real
    near, far = buses[branches[:, [idx_brch.F_BUS, idx_brch.T_BUS]].astype(int).T, idx_bus.VA]
    across = np.cos(np.radians(near - far - branches[:, idx_brch.SHIFT]))
    is_past = (across < 0) & (branches[:, idx_brch.BR_STATUS] > 0)
    return bool((buses[:, idx_bus.VM] < lowest_pu).any() or is_past.any())


def converges(net: Net, **options: Any) -> bool:
    """Runs the net as it is."""
    try:
        with warnings.catch_warnings(action="ignore"):
            pp.runpp(net, **options)
    except (*FAILURES, *REFUSALS):
        return False
    return not is_collapsed(net)


def solved_voltage(net: Net, circuit: Circuit) -> Phasors:
    """At each node, after a power flow."""
    results = net.res_bus.loc[net.bus.index]
    return circuit.node_voltage(np.nan_to_num(phasors(results.vm_pu, results.va_degree)))
