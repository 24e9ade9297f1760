"""`opf`: pandapower's optimal power flow."""

import contextlib
import itertools
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandapower as pp
from scipy import sparse

from ..model.arrays import Floats, Phasors
from ..model.grid import Grid
from ..model.limits import OF_THE_GRID
from ..model.reactive import ReactiveRange
from ..model.units import Fleet
from ..powerflow.guess import shifts_rad
from ..settings import Options
from .solver import Solution, WholeGrid

UNBOUNDED = 1e6
# Whether its solver converges also depends on the base power, which changes no result.
COMMON_BASE_MVA = 100.0
# Its solver stops within about 0.01 of the least cost of an hour, whatever that is. So smaller
# costs are scaled up to this.
LEAST_COST_PER_H = 1e4
_WIDEST_BAND_PU = 0.3, 2.0
# PYPOWER's codes for what a rating limits.
_POWER, _CURRENT = 0, 2


@contextlib.contextmanager
def _conjugate_transposes() -> Iterator[None]:
    """pandapower's limits on apparent power need the attribute H, which SciPy 1.14 dropped."""
    is_missing = not hasattr(sparse.csr_matrix, "H")
    if is_missing:
        sparse.spmatrix.H = property(lambda matrix: matrix.conj().T)
    try:
        yield
    finally:
        if is_missing:
            del sparse.spmatrix.H


def _net_of(grid: Grid, drawn: Phasors, line_limits: bool) -> Any:
    """A bus for each node, and an impedance for each branch.

    `runopp` reads none of a net's power-flow options, so it gets the admittances that they led to.
    """
    net, nodes = pp.create_empty_network(), np.flatnonzero(grid.energised)
    pp.create_buses(net, len(nodes), grid.nominal_kv[nodes], nodes)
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
    return net


def _add_bands(net: Any, grid: Grid, reactive: ReactiveRange, voltage_limits: bool) -> None:
    for name, widest_pu in zip(("min_vm_pu", "max_vm_pu"), _WIDEST_BAND_PU, strict=True):
        band_pu = getattr(grid, name) if voltage_limits else widest_pu
        band_pu = np.where(reactive.sets_voltage, getattr(reactive, name), band_pu)
        net.bus[name] = np.clip(band_pu, *_WIDEST_BAND_PU)[net.bus.index]


def _add_reactive_sources(net: Any, grid: Grid, reactive: ReactiveRange, vm_pu: Floats) -> None:
    min_mvar, max_mvar = reactive.limits_mvar(grid, UNBOUNDED)

    def limits(at: Any) -> dict[str, Any]:
        return {
            "min_p_mw": 0.0,
            "max_p_mw": 0.0,
            "min_q_mvar": min_mvar[at],
            "max_q_mvar": max_mvar[at],
            # Not being controllable holds a source at its voltage.
            "controllable": (reactive.sets_voltage | ~grid.holds_voltage)[at],
        }

    for reference in grid.references:
        pp.create_ext_grid(net, reference, vm_pu[reference], **limits(reference))
    held = np.setdiff1d(np.flatnonzero(grid.holds_voltage & grid.energised), grid.references)
    if len(held):
        pp.create_gens(net, held, 0.0, vm_pu[held], **limits(held))
    if len(fed := np.flatnonzero(reactive.is_dispatched & ~grid.holds_voltage)):
        pp.create_sgens(net, fed, 0.0, **limits(fed))


class PandapowerOpf(WholeGrid):
    keeps = tuple(name for name in OF_THE_GRID if name != "angle_limits")
    knows_yields = False

    def __init__(self, grid: Grid, fleet: Fleet, options: Options, base_mva: float) -> None:
        super().__init__(grid, fleet, options)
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

    @staticmethod
    def _scale_costs(net: Any, throughput_mw: float) -> float:
        """Returns the factor by which the net's costs have been raised."""
        columns = ["cp1_eur_per_mw", "cp2_eur_per_mw2"]
        linear, quadratic = abs(net.poly_cost[columns].to_numpy(float)).max(axis=0, initial=0)
        cost_per_h = (linear + quadratic * throughput_mw) * throughput_mw
        factor = max(LEAST_COST_PER_H / cost_per_h, 1.0) if cost_per_h else 1.0
        net.poly_cost[columns] *= factor
        return factor

    def solve(self, grid: Grid, voltage: Phasors, fixed: Phasors, p_mw: Floats) -> Solution | None:
        fleet = self.fleet
        net = _net_of(grid, -fixed - fleet.by_node(p_mw), self.options.line_limits)
        free = self._add_units(net, p_mw)
        factor = self._scale_costs(net, max(abs(fixed.real).sum(), abs(p_mw).sum()))
        _add_bands(net, grid, fleet.reactive, self.options.voltage_limits)
        _add_reactive_sources(net, grid, fleet.reactive, np.abs(voltage))
        rated = _POWER if grid.rates_power else _CURRENT
        for base_mva, start in itertools.product(self._bases_mva, ("pf", "flat")):
            net.sn_mva = base_mva
            try:
                with _conjugate_transposes():
                    pp.runopp(net, init=start, OPF_FLOW_LIM=rated)
            except (pp.OPFNotConverged, pp.LoadflowNotConverged):
                continue
            moved_mw = net.res_sgen.p_mw.to_numpy()[: len(free)]
            output_mw = p_mw + np.bincount(fleet.offers.unit[free], moved_mw, len(fleet))
            buses = net.res_bus.reindex(range(grid.node_count))
            q_mvar = np.zeros(grid.node_count)
            for table in ("sgen", "gen", "ext_grid"):
                np.add.at(q_mvar, net[table].bus.to_numpy(), net[f"res_{table}"].q_mvar.to_numpy())
            price, vm_pu = buses.lam_p.to_numpy() / factor, buses.vm_pu.to_numpy()
            return Solution(fleet.clip(output_mw), price, q_mvar, vm_pu)
        return None
