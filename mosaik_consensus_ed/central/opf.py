"""`opf`: pandapower's optimal power flow, choosing active power only."""

import itertools
from typing import Any

import numpy as np
import pandapower as pp

from ..model.arrays import Floats, Phasors
from ..model.grid import Grid
from ..model.method import Setup
from ..model.units import Fleet
from .guess import shifts_rad
from .solver import Solution, WholeGrid

UNBOUNDED = 1e6
# Whether its solver converges also depends on the base power, which changes no result.
COMMON_BASE_MVA = 100.0


def _net_of(grid: Grid, voltage: Phasors, drawn: Phasors, line_limits: bool) -> Any:
    """A bus for each node, and an impedance for each branch.

    `runopp` reads none of a net's power-flow options, so it gets the admittances that they led to.
    """
    net, nodes = pp.create_empty_network(), np.flatnonzero(grid.energised)
    pp.create_buses(net, len(nodes), grid.nominal_kv[nodes], nodes, min_vm_pu=0.3, max_vm_pu=2.0)
    pp.create_loads(net, nodes, drawn[nodes].real, drawn[nodes].imag, controllable=False)
    pp.create_shunts(net, nodes, q_mvar=-grid.shunt[nodes].imag, p_mw=grid.shunt[nodes].real)

    on = grid.carrying
    ends = grid.end_node[:, on]
    # It fails on a vector group's 150°, so each bus's angle counts from its own shift.
    turn = np.exp(1j * shifts_rad(grid))[ends]
    series = -grid.far_admittance[:, on] * turn[::-1] / turn
    # An impedance's base power is its rating, at both ends.
    rating = np.minimum(grid.limit[:, on].min(axis=0) if line_limits else np.inf, UNBOUNDED)
    z_pu, y_pu = rating / series, (grid.own_admittance[:, on] - series) / rating
    if on.any():
        pp.create_impedances(
            net,
            *ends,
            **{"rft_pu": z_pu[0].real, "xft_pu": z_pu[0].imag, "sn_mva": rating},
            **{"rtf_pu": z_pu[1].real, "xtf_pu": z_pu[1].imag},
            **{"gf_pu": y_pu[0].real, "bf_pu": y_pu[0].imag},
            **{"gt_pu": y_pu[1].real, "bt_pu": y_pu[1].imag},
        )

    # Not being controllable holds a source at its voltage.
    only_reactive = {"min_p_mw": 0.0, "max_p_mw": 0.0}
    only_reactive |= {"min_q_mvar": -UNBOUNDED, "max_q_mvar": UNBOUNDED}
    for reference in grid.references:
        pp.create_ext_grid(net, reference, abs(voltage[reference]), **only_reactive)
    held = np.setdiff1d(np.flatnonzero(grid.holds_voltage & grid.energised), grid.references)
    if len(held):
        pp.create_gens(net, held, 0.0, abs(voltage[held]), controllable=False, **only_reactive)
    return net


class PandapowerOpf(WholeGrid):
    knows_yields = False

    def __init__(self, grid: Grid, fleet: Fleet, setup: Setup, base_mva: float) -> None:
        super().__init__(grid, fleet, setup)
        self._bases_mva = list(dict.fromkeys((base_mva, COMMON_BASE_MVA)))

    def _add_units(self, net: Any, p_mw: Floats) -> np.ndarray:
        """An sgen for the change in each stretch of cost. Returns those stretches."""
        fleet, offers = self.fleet, self.fleet.offers
        node = fleet.node[offers.unit]
        free = np.flatnonzero((offers.width_mw > 0) & self.grid.energised[node])
        taken_mw = np.clip(p_mw[offers.unit] - offers.start_mw, 0, offers.width_mw)
        pp.create_sgens(
            net,
            node[free],
            0.0,
            min_p_mw=-taken_mw[free],
            max_p_mw=(offers.width_mw - taken_mw)[free],
            min_q_mvar=0.0,
            max_q_mvar=0.0,
            controllable=True,
        )
        quadratic = fleet.quadratic[offers.unit[free]]
        middle = (offers.first_price + offers.last_price)[free] / 2
        linear = middle + quadratic * (2 * taken_mw - offers.width_mw)[free]
        pp.create_poly_costs(net, net.sgen.index, "sgen", linear, cp2_eur_per_mw2=quadratic)
        return free

    def solve(self, grid: Grid, voltage: Phasors, fixed: Phasors, p_mw: Floats) -> Solution | None:
        fleet = self.fleet
        net = _net_of(grid, voltage, -fixed - fleet.by_node(p_mw), self.setup.line_limits)
        free = self._add_units(net, p_mw)
        for base_mva, start in itertools.product(self._bases_mva, ("pf", "flat")):
            net.sn_mva = base_mva
            try:
                pp.runopp(net, init=start)
            except (pp.OPFNotConverged, pp.LoadflowNotConverged):
                continue
            moved_mw = net.res_sgen.p_mw.to_numpy()
            output_mw = p_mw + np.bincount(fleet.offers.unit[free], moved_mw, len(fleet))
            price = net.res_bus.lam_p.reindex(range(grid.node_count)).to_numpy()
            return Solution(fleet.clip(output_mw), price)
        return None
