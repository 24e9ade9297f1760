"""`opf`: pandapower's optimal power flow, choosing active power only."""

import copy
import itertools
from typing import Any

import numpy as np
import pandapower as pp

from ..model.arrays import Floats, Phasors
from ..model.grid import Grid
from ..model.method import Setup
from ..model.units import Fleet
from .solver import Solution, WholeGrid

INJECTIONS = ("load", "sgen", "storage", "motor", "asymmetric_load", "asymmetric_sgen")
UNBOUNDED = 1e6


def _drop_idle_phase_shifts(net: Any) -> None:
    """runopp fails on a vector group's 150°, which as a rule changes no flow."""
    columns = {"trafo": ["shift_degree"], "trafo3w": ["shift_mv_degree", "shift_lv_degree"]}
    if not any(net[table][names].abs().ge(30).any(axis=None) for table, names in columns.items()):
        return
    plain = copy.deepcopy(net)
    for table, names in columns.items():
        plain[table][names] = 0.0
    try:
        for version in (net, plain):
            pp.runpp(version)
    except pp.LoadflowNotConverged:
        return
    if all(
        np.allclose(net[f"res_{t}"].p_hv_mw, plain[f"res_{t}"].p_hv_mw, atol=1e-6, equal_nan=True)
        for t in columns
    ):
        net.update({table: plain[table] for table in columns})


class PandapowerOpf(WholeGrid):
    def __init__(self, grid: Grid, fleet: Fleet, setup: Setup, net: Any) -> None:
        super().__init__(grid, fleet, setup)
        self._bare = net = copy.deepcopy(net)
        for table in (*INJECTIONS, "gen", "ext_grid", "shunt", "ward", "poly_cost", "pwl_cost"):
            net[table] = net[table].iloc[:0]
        net.switch.loc[net.switch.et == "l", "closed"] = True
        net.user_pf_options = {
            key: value
            for key, value in net.get("user_pf_options", {}).items()
            if key in ("trafo_model", "calculate_voltage_angles", "trafo3w_losses")
        }
        self._bus_of_node = np.full(grid.node_count, -1)
        self._bus_of_node[list(grid.node_of_bus.values())] = list(grid.node_of_bus)
        self._set_ratings()

    def _set_ratings(self) -> None:
        """pandapower's OPF rates both ends of a branch alike, so take the stricter."""
        net, grid = self._bare, self.grid
        for table in ("line", "trafo", "trafo3w"):
            limit = net[table].get("max_loading_percent", np.nan) * np.ones(len(net[table]))
            net[table]["max_loading_percent"] = np.nan_to_num(limit, nan=100.0)
            if not self.setup.line_limits:
                net[table]["max_loading_percent"] = 0.0
        bus_kv = net.bus.vn_kv
        net.trafo["max_loading_percent"] *= np.minimum(
            bus_kv[net.trafo.hv_bus].to_numpy() / net.trafo.vn_hv_kv,
            bus_kv[net.trafo.lv_bus].to_numpy() / net.trafo.vn_lv_kv,
        )
        # It takes an impedance's base power for its rating.
        for branch, name in enumerate(grid.branch_ids):
            table, index = name.split(":")[:2]
            if table == "impedance":
                limit = grid.limit[0, branch] if self.setup.line_limits else UNBOUNDED
                scale = min(limit, UNBOUNDED) / net.impedance.sn_mva[int(index)]
                net.impedance.loc[
                    int(index), ["sn_mva", "rft_pu", "xft_pu", "rtf_pu", "xtf_pu"]
                ] *= scale
                net.impedance.loc[int(index), ["gf_pu", "bf_pu", "gt_pu", "bt_pu"]] /= scale

    def _with_units(self, voltage: Phasors, fixed: Phasors, p_mw: Floats) -> tuple[Any, np.ndarray]:
        """The net with one load per node, and an sgen for the change in each stretch of cost."""
        net, grid, fleet = copy.deepcopy(self._bare), self.grid, self.fleet
        bus, offers = self._bus_of_node, fleet.offers
        for branch, name in enumerate(grid.branch_ids):
            if name.startswith("line:"):
                net.line.loc[int(name[5:]), "in_service"] = bool(grid.closed[branch])
        net.bus["min_vm_pu"], net.bus["max_vm_pu"] = 0.3, 2.0
        at = np.flatnonzero(grid.energised & (bus >= 0))
        drawn = -fixed - fleet.by_node(p_mw)
        pp.create_loads(net, bus[at], drawn[at].real, drawn[at].imag, controllable=False)
        pp.create_shunts(net, bus[at], q_mvar=-grid.shunt[at].imag, p_mw=grid.shunt[at].real)

        node = fleet.node[offers.unit]
        free = np.flatnonzero((offers.width_mw > 0) & grid.energised[node])
        taken_mw = np.clip(p_mw[offers.unit] - offers.start_mw, 0, offers.width_mw)
        pp.create_sgens(
            net,
            bus[node[free]],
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

        references = [np.flatnonzero(island & grid.is_slack)[0] for island in grid.islands]
        held = np.flatnonzero(grid.holds_voltage & grid.energised)
        # Not being controllable holds a source at its voltage, and leaves star points free.
        only_reactive = {"min_p_mw": 0.0, "max_p_mw": 0.0}
        only_reactive |= {"min_q_mvar": -UNBOUNDED, "max_q_mvar": UNBOUNDED}
        for reference in references:
            pp.create_ext_grid(net, bus[reference], abs(voltage[reference]), **only_reactive)
        if len(others := np.setdiff1d(held, references)):
            pp.create_gens(
                net, bus[others], 0.0, abs(voltage[others]), controllable=False, **only_reactive
            )
        return net, free

    def solve(self, voltage: Phasors, fixed: Phasors, p_mw: Floats) -> Solution | None:
        net, free = self._with_units(voltage, fixed, p_mw)
        _drop_idle_phase_shifts(net)
        # Whether its solver converges also depends on the base power, which changes no result.
        for base_mva, start in itertools.product(
            dict.fromkeys((net.sn_mva, 100.0)), ("pf", "flat")
        ):
            net.sn_mva = base_mva
            try:
                pp.runopp(net, init=start)
            except (pp.OPFNotConverged, pp.LoadflowNotConverged):
                continue
            fleet, moved_mw = self.fleet, net.res_sgen.p_mw.to_numpy()
            output_mw = p_mw + np.bincount(fleet.offers.unit[free], moved_mw, len(fleet))
            price = net.res_bus.lam_p.reindex(self._bus_of_node).to_numpy()
            return Solution(fleet.clip(output_mw), np.where(self.grid.energised, price, np.nan))
        return None
