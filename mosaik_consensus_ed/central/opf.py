"""`opf`: pandapower's optimal power flow, `runopp`, on a net that is made from the problem.

The user's own net would not do, since `runopp` reads none of its power-flow options. The new net
has a bus for each node, and an impedance with the same admittances for each branch.

A *node* is a bus, several buses that closed switches join, or an inner point of a device. A branch
is *carrying* if it is closed and has a path to a slack. The *statement* holds all constraints of
the problem. A *segment* is a piece of a unit's cost between two kinks. An *offer* is the part of a
segment that lies within the unit's present range.
"""

import contextlib
import itertools
from collections.abc import Iterator

import numpy as np
import pandapower as pp
from scipy import sparse

from ..inputs.grids.tables import Net
from ..model.arrays import Floats, Ints, Phasors
from ..model.fleet import Fleet
from ..model.grid import Grid
from ..powerflow.starts import shifts_rad
from ..problem.balance import WholeProblem
from ..problem.shapes import Shape
from ..problem.statement import Statement
from ..settings import Options
from .solver import Solution, WholeGrid

# Stands for no limit on a rating or on reactive power.
UNBOUNDED = 1e6
# Whether `runopp` converges also depends on the base power, which changes no result. This one is
# tried if it fails with the net's own.
COMMON_BASE_MVA = 100.0
# `runopp` stops within about 0.01 of the least cost of an hour, whatever that is. So smaller
# costs are scaled up to this.
LEAST_COST_PER_H = 1e4
# The range of a voltage that has no band. A wider band is clipped to it.
_LOWEST_PU = 0.3
_HIGHEST_PU = 2.0
# PYPOWER's codes for what a rating limits.
_POWER = 0
_CURRENT = 2


@contextlib.contextmanager
def _conjugate_transposes() -> Iterator[None]:
    """Lend sparse matrices the attribute H, which SciPy 1.14 dropped and `runopp` still uses."""
    is_missing = not hasattr(sparse.csr_matrix, "H")
    if is_missing:
        sparse.spmatrix.H = property(lambda matrix: matrix.conj().T)
    try:
        yield
    finally:
        if is_missing:
            del sparse.spmatrix.H


def _net_of(statement: Statement, drawn: Phasors) -> Net:
    """A net with the energised nodes, each with its shunt and a load that draws `drawn`."""
    grid = statement.grid
    net = pp.create_empty_network()
    nodes = np.flatnonzero(grid.energised)
    pp.create_buses(net, len(nodes), grid.nominal_kv[nodes], nodes)
    pp.create_loads(net, nodes, drawn[nodes].real, drawn[nodes].imag, controllable=False)
    pp.create_shunts(net, nodes, q_mvar=-grid.shunt[nodes].imag, p_mw=grid.shunt[nodes].real)
    if grid.carrying.any():
        _add_branches(net, statement)
    return net


def _add_branches(net: Net, statement: Statement) -> None:
    """Add an impedance for each carrying branch."""
    grid = statement.grid
    ends = grid.end_node[:, grid.carrying]
    # `runopp` fails on a vector group's 150°, so each bus's angle counts from its own shift.
    turn = np.exp(1j * shifts_rad(grid))[ends]
    series = -grid.far_admittance[:, grid.carrying] * turn[::-1] / turn
    # An impedance's base power is its rating, at both ends.
    max_flow = np.broadcast_to(statement.max_flow, grid.end_node.shape)[:, grid.carrying]
    rating = np.minimum(max_flow.min(axis=0), UNBOUNDED)
    impedance_pu = rating / series
    shunt_pu = (grid.own_admittance[:, grid.carrying] - series) / rating
    pp.create_impedances(
        net,
        *ends,
        sn_mva=rating,
        rft_pu=impedance_pu[0].real,
        xft_pu=impedance_pu[0].imag,
        rtf_pu=impedance_pu[1].real,
        xtf_pu=impedance_pu[1].imag,
        gf_pu=shunt_pu[0].real,
        bf_pu=shunt_pu[0].imag,
        gt_pu=shunt_pu[1].real,
        bt_pu=shunt_pu[1].imag,
    )


def _add_units(net: Net, statement: Statement, p_mw: Floats) -> Ints:
    """Add an sgen for the change from `p_mw` in each cost segment. Returns each sgen's unit."""
    fleet = statement.fleet
    offers = fleet.offers
    is_energised = statement.grid.energised[fleet.node[offers.unit]]
    segments = np.flatnonzero((offers.width_mw > 0) & is_energised)
    unit = offers.unit[segments]
    width_mw = offers.width_mw[segments]
    taken_mw = np.clip(p_mw[unit] - offers.start_mw[segments], 0, width_mw)
    pp.create_sgens(
        net,
        fleet.node[unit],
        0.0,
        min_p_mw=-taken_mw,
        max_p_mw=width_mw - taken_mw,
        min_q_mvar=0.0,
        max_q_mvar=0.0,
        controllable=True,
    )
    quadratic = fleet.quadratic[unit]
    middle_price = (offers.first_price + offers.last_price)[segments] / 2
    linear = middle_price + quadratic * (2 * taken_mw - width_mw)
    pp.create_poly_costs(net, net.sgen.index, "sgen", linear, cp2_eur_per_mw2=quadratic)
    return unit


def _scale_costs(net: Net, throughput_mw: float) -> float:
    """Raise the net's costs to `LEAST_COST_PER_H` if they are lower. Returns the factor."""
    columns = ["cp1_eur_per_mw", "cp2_eur_per_mw2"]
    linear, quadratic = abs(net.poly_cost[columns].to_numpy(float)).max(axis=0, initial=0)
    cost_per_h = (linear + quadratic * throughput_mw) * throughput_mw
    factor = max(LEAST_COST_PER_H / cost_per_h, 1.0) if cost_per_h else 1.0
    net.poly_cost[columns] *= factor
    return factor


def _add_bands(net: Net, statement: Statement) -> None:
    """Give each bus its voltage band, or the range of its setpoint if that is chosen."""
    reactive = statement.reactive
    min_vm_pu = np.where(reactive.sets_voltage, reactive.min_vm_pu, statement.min_vm_pu)
    max_vm_pu = np.where(reactive.sets_voltage, reactive.max_vm_pu, statement.max_vm_pu)
    net.bus["min_vm_pu"] = np.clip(min_vm_pu, _LOWEST_PU, _HIGHEST_PU)[net.bus.index]
    net.bus["max_vm_pu"] = np.clip(max_vm_pu, _LOWEST_PU, _HIGHEST_PU)[net.bus.index]


def _add_reactive_power(net: Net, statement: Statement, vm_pu: Floats) -> None:
    """Add an element without active power wherever a voltage is held, or Q is chosen."""
    grid = statement.grid
    reactive = statement.reactive
    min_mvar, max_mvar = reactive.limits_mvar(grid, UNBOUNDED)
    # An element that is not controllable is held at its voltage.
    is_controllable = reactive.sets_voltage | ~grid.holds_voltage

    def limits(nodes: int | Ints) -> dict[str, object]:
        return {
            "min_p_mw": 0.0,
            "max_p_mw": 0.0,
            "min_q_mvar": min_mvar[nodes],
            "max_q_mvar": max_mvar[nodes],
            "controllable": is_controllable[nodes],
        }

    for reference in grid.references:
        pp.create_ext_grid(net, reference, vm_pu[reference], **limits(reference))
    held = np.setdiff1d(np.flatnonzero(grid.holds_voltage & grid.energised), grid.references)
    if len(held):
        pp.create_gens(net, held, 0.0, vm_pu[held], **limits(held))
    fed = np.flatnonzero(reactive.is_dispatched & ~grid.holds_voltage)
    if len(fed):
        pp.create_sgens(net, fed, 0.0, **limits(fed))


class PandapowerOpf(WholeGrid):
    """The method `opf` on an AC grid."""

    takes_shapes = (
        Shape.CURRENT_BOUND,
        Shape.POWER_BOUND,
        Shape.VOLTAGE_BOUND,
        Shape.REACTIVE_BOUND,
    )
    knows_yields = False

    def __init__(self, grid: Grid, fleet: Fleet, options: Options, base_mva: float) -> None:
        """`base_mva` is that of the user's net, which is tried first."""
        super().__init__(grid, fleet, options)
        self._bases_mva = list(dict.fromkeys((base_mva, COMMON_BASE_MVA)))

    def _converges(self, net: Net, rates_power: bool) -> bool:
        """Run `runopp` with one base power and start after another, until it converges."""
        for base_mva, start in itertools.product(self._bases_mva, ("pf", "flat")):
            net.sn_mva = base_mva
            try:
                with _conjugate_transposes():
                    pp.runopp(net, init=start, OPF_FLOW_LIM=_POWER if rates_power else _CURRENT)
            except (pp.OPFNotConverged, pp.LoadflowNotConverged):
                continue
            return True
        return False

    def solve(self, problem: WholeProblem, voltage: Phasors, p_mw: Floats) -> Solution | None:
        statement = problem.statement
        fleet = problem.fleet
        fixed = problem.fixed[0]
        net = _net_of(statement, -fixed - fleet.by_node(p_mw))
        unit = _add_units(net, statement, p_mw)
        cost_factor = _scale_costs(net, max(abs(fixed.real).sum(), abs(p_mw).sum()))
        _add_bands(net, statement)
        _add_reactive_power(net, statement, np.abs(voltage))
        if not self._converges(net, problem.grid.rates_power):
            return None
        moved_mw = np.bincount(unit, net.res_sgen.p_mw.to_numpy()[: len(unit)], len(fleet))
        q_mvar = np.zeros(fleet.node_count)
        for table in ("sgen", "gen", "ext_grid"):
            np.add.at(q_mvar, net[table].bus.to_numpy(), net[f"res_{table}"].q_mvar.to_numpy())
        buses = net.res_bus.reindex(range(fleet.node_count))
        price = buses.lam_p.to_numpy() / cost_factor
        return Solution(fleet.clip(p_mw + moved_mw), price, q_mvar, buses.vm_pu.to_numpy())
