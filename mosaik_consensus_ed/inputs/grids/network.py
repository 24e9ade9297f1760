"""A pandapower net's electrical model, taken from pandapower's own conversion."""

import contextlib
import copy
import logging
import warnings
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandapower as pp
from pandapower.auxiliary import AlgorithmUnknown
from pandapower.pypower import idx_brch, idx_bus
from pandapower.pypower.makeYbus import branch_vectors

from ...model.arrays import Flags, Floats, Ints, Phasors, phasor_sum_by, sum_by
from ...model.errors import InputError, clipped, listing
from ...model.grid import Grid
from ...model.loads import VoltageDependence
from .branches import charging_in_shunts_mvar, describe_branches, line_ends_joined, max_angles_rad
from .devices import Equivalents, check_series_devices, device_buses, replace_devices
from .flow_options import MODEL_OPTIONS, clip_as_options_say, flow_options, loads_follow_voltage
from .tables import Net, column, serving, slack_elements
from .voltages import bands_pu

# A reactance below this share of the impedance is what rounding has left of none.
_LEAST_REACTANCE_SHARE = 1e-9
# No solver of pandapower's has this name.
_NO_ALGORITHM = "none"
NO_SLACK = (
    "The grid has no slack in service. Add an ext_grid, or a gen with slack=True. A study also "
    "takes a gen that is controllable and has a cost, if its island has demand."
)


@dataclass(frozen=True)
class Circuit:
    """A grid, and how the net's rows and results map onto it."""

    grid: Grid
    bus_node: Ints
    """By position in the bus table; -1 where the bus is out of service."""
    line_branch: Ints
    """By position in the line table; -1 where the line is in no branch."""
    injection: Phasors
    """What the net's elements give at each node and nominal voltage, but for the slacks."""
    dependence: VoltageDependence | None
    may_release: Flags
    """The nodes that give up their voltage at a reactive limit."""
    holders: Floats
    """How many elements hold each node's voltage."""
    dc_loss_mw: Floats
    """What is lost on the DC lines that deliver at each node."""
    # pandapower's power of a bus is not quite what its demand and units draw.
    bus_shunt: Phasors
    """It includes what shunts and wards draw, which is this at nominal voltage."""
    ward_branches: Ints
    """It includes what enters these branches at their from end."""
    unmetered_mw: Floats
    """It leaves this out."""
    has_lossy_device: Flags
    """Here it leaves out losses that vary."""
    has_device: Flags
    """Here its reactive power is not that of the model's elements."""
    lacks_reactance: Flags
    """By branch. The DC model holds only while none of these carries power."""

    def by_bus(self, per_node: np.ndarray, elsewhere: float) -> np.ndarray:
        """Each bus's node's value, by position in the bus table."""
        return np.concatenate((per_node, (elsewhere,)))[self.bus_node]

    @cached_property
    def _is_first_bus(self) -> Flags:
        first = np.unique(self.bus_node, return_index=True)[1]
        return np.isin(np.arange(len(self.bus_node)), first)

    @cached_property
    def _bus_bin(self) -> Ints:
        """Its node, or one more for the buses that have none."""
        return self.bus_node % (self.grid.node_count + 1)

    def at_first_buses(self, per_node: np.ndarray) -> np.ndarray:
        """By bus. Where switches join several to a node, the first has all of its power."""
        return self.by_bus(per_node, 0.0) * self._is_first_bus

    def by_node(self, per_bus: Floats) -> Floats:
        return sum_by(self._bus_bin, per_bus, self.grid.node_count + 1)[:-1]

    def node_voltage(self, per_bus: Phasors) -> Phasors:
        voltage = np.zeros(self.grid.node_count + 1, dtype=complex)
        voltage[self.bus_node] = per_bus
        return self.grid.with_inner_voltages(voltage[:-1])

    def told_beyond(self, voltage: Phasors) -> Phasors:
        """By how much pandapower's power of each node passes what leaves the model there."""
        told = self.bus_shunt * abs(voltage) ** 2 - self.unmetered_mw
        if len(wards := self.ward_branches):
            entering = self.grid.end_powers(voltage, self.grid.currents(voltage))[0, wards]
            np.add.at(told, self.grid.end_node[0, wards], entering)
        return told * self.grid.energised

    def node_power(self, per_bus: Phasors) -> Phasors:
        return phasor_sum_by(self._bus_bin, per_bus, self.grid.node_count + 1)[:-1]


def _has_impedance(lines: Any) -> Any:
    return (lines.r_ohm_per_km.abs() + lines.x_ohm_per_km.abs()) * lines.length_km.abs() > 0


def _converted(net: Net, idle_loads: bool) -> tuple[Net, Equivalents]:
    """A copy with every line closed, on which pandapower has built its matrices."""
    work = copy.deepcopy(net)
    equivalents = replace_devices(work)
    clip_as_options_say(work)
    is_sound = _has_impedance(work.line)
    if len(short := work.line.index[~is_sound & line_ends_joined(net).any(axis=0)]):
        raise InputError(
            f"The impedance of {listing(f'line:{index}' for index in short)} is zero or missing. "
            "Give one, or join the buses with a switch."
        )
    work.line["in_service"] = is_sound
    work.switch.loc[work.switch.et == "l", "closed"] = True
    options = flow_options(net)
    work.user_pf_options = {name: options[name] for name in MODEL_OPTIONS if name in options}
    work.user_pf_options["voltage_depend_loads"] = loads_follow_voltage(net)
    if idle_loads and loads_follow_voltage(net):
        pp.create_loads(work, work.bus.index, 0.0)
    try:
        _build_matrices(work)
    except Exception as error:  # its checks raise many kinds
        raise InputError(
            f"pandapower cannot set up a power flow on this grid ({clipped(error)}). "
            "pandapower.diagnostic can help to find the element."
        ) from None
    return work, equivalents


def _is_about_the_net(record: logging.LogRecord) -> bool:
    """False for pandapower's remark that the solver which is never run lacks a feature."""
    return f"for algorithm '{_NO_ALGORITHM}'" not in record.getMessage()


def _build_matrices(work: Net) -> None:
    """pandapower builds them before it looks for the solver, so an unknown one stops it there."""
    own_slacks = work.gen.slack.copy()
    if not slack_elements(work):  # it wants one, though no admittance depends on that
        work.gen["slack"] = True
    logger = logging.getLogger("pandapower.powerflow")
    logger.addFilter(_is_about_the_net)
    try:
        with contextlib.suppress(AlgorithmUnknown), warnings.catch_warnings(action="ignore"):
            pp.runpp(
                work,
                _NO_ALGORITHM,
                max_iteration=0,
                init="flat",
                check_connectivity=False,
                numba=False,
            )
    finally:
        logger.removeFilter(_is_about_the_net)
        work.gen["slack"] = own_slacks


def _dc_shifts_rad(work: Net) -> Floats:
    """By branch of a converted net. `rundcpp` keeps them, whatever the net's options say."""
    if flow_options(work).get("calculate_voltage_angles", True) is not True:
        work = copy.deepcopy(work)
        work.user_pf_options["calculate_voltage_angles"] = True
        _build_matrices(work)
    return np.radians(work._ppc["branch"][:, idx_brch.SHIFT].real)


def _dependence(net: Net, nodes: Floats, node_of_bus: dict[int, int]) -> VoltageDependence | None:
    if not loads_follow_voltage(net):
        return None
    loads, applies = serving(net, "load"), np.zeros(len(nodes), dtype=bool)
    varying = loads.bus[loads.filter(like="const_").fillna(0).any(axis=1)]
    applies[[node_of_bus[bus] for bus in varying]] = True
    current = nodes[:, [idx_bus.CID_P, idx_bus.CID_Q]].T
    return VoltageDependence(current, nodes[:, [idx_bus.CZD_P, idx_bus.CZD_Q]].T, applies)


def circuit_of(net: Net, idle_loads: bool = False, rates_power: bool = False) -> Circuit:
    """Nodes and branches are numbered alike, whichever lines and units are in service.

    With `idle_loads`, as mosaik-pandapower-2 runs the net: with a load of 0 MW at every bus.
    A net whose gens could be a slack, but are not, gives a grid that is dark.
    """
    if not slack_elements(net) and serving(net, "gen").empty:
        raise InputError(NO_SLACK)
    work, equivalents = _converted(net, idle_loads)
    rows, branches, base_mva = work._ppc["bus"].real, work._ppc["branch"], work._ppc["baseMVA"]
    row_of = work._pd2ppc_lookups["bus"]
    bus_row, in_service = row_of[net.bus.index], net.bus.in_service.to_numpy(bool)
    end_row = branches[:, [idx_brch.F_BUS, idx_brch.T_BUS]].real.astype(np.int64).T
    is_off = np.isin(end_row, np.setdiff1d(bus_row[~in_service], bus_row[in_service])).any(axis=0)
    kept = (branches[:, idx_brch.BR_STATUS].real > 0) & ~is_off
    node_row = np.array(list(dict.fromkeys([*bus_row[in_service], *end_row[:, kept].ravel()])))
    node_of_row = np.full(len(rows), -1)
    node_of_row[node_row] = np.arange(len(node_row))
    bus_node = np.where(in_service, node_of_row[bus_row], -1)
    node_of_bus = {int(b): int(n) for b, n in zip(net.bus.index, bus_node, strict=True) if n >= 0}

    ids, rating, max_loading = describe_branches(work, rows[end_row, idx_bus.BASE_KV], rates_power)
    ids = [equivalents.names.get(name, name) for name, keep in zip(ids, kept, strict=True) if keep]
    series = branches[kept, idx_brch.BR_R] + 1j * branches[kept, idx_brch.BR_X]
    if len(bad := np.flatnonzero(~(abs(series) > 0) | ~np.isfinite(series))):
        raise InputError(
            f"The impedance of {listing(ids[b] for b in bad)} is zero or missing. Give one."
        )
    to_to, from_from, from_to, to_from = branch_vectors(branches[kept], int(kept.sum()))
    own, far = base_mva * np.array([from_from, to_to]), base_mva * np.array([from_to, to_from])
    if len(bad := np.flatnonzero(~np.isfinite(own + far).all(axis=0))):
        raise InputError(
            f"A parameter of {listing(ids[b] for b in bad)} is not a number. Give all of them."
        )
    bare = branches[kept].copy()
    bare[:, [idx_brch.BR_B, idx_brch.BR_G, idx_brch.BR_B_ASYM, idx_brch.BR_G_ASYM]] = 0
    through = base_mva * np.array(branch_vectors(bare, len(bare))[1::-1])
    tap = bare[:, idx_brch.TAP].real
    lacks_reactance = abs(series.imag) <= _LEAST_REACTANCE_SHARE * abs(series)
    # Any finite value does for a branch that carries nothing, and the DC model takes no other.
    reactance = np.where(lacks_reactance, abs(series), series.imag)
    dc_susceptance = base_mva / (reactance * np.where(tap, tap, 1))
    end_node = node_of_row[end_row[:, kept]]
    line_branch = np.where(kept, np.cumsum(kept) - 1, -1)[: len(net.line)]
    joined = np.ones(end_node.shape, dtype=bool)
    joined[:, line_branch[line_branch >= 0]] = line_ends_joined(net)[:, line_branch >= 0]

    nodes = rows[node_row]
    shunt = nodes[:, idx_bus.GS] + 1j * nodes[:, idx_bus.BS]
    # A MATPOWER transformer's charging is part of the flow that its rating limits.
    charging = 1j * charging_in_shunts_mvar(net, ids)
    own += charging
    np.subtract.at(shunt, end_node, charging)
    # A line that is open at one end still draws its charging current at the other.
    stub = joined & ~joined[::-1]
    np.add.at(shunt, end_node[stub], (own - far * far[::-1] / own[::-1])[stub])

    def at_nodes(pairs: Any) -> Floats:
        total = np.zeros(len(nodes))
        for bus, value in pairs:
            if bus in node_of_bus:
                total[node_of_bus[bus]] += value
        return total

    gens, slacks = serving(work, "gen"), slack_elements(net)
    is_slack = at_nodes((net[table].bus[index], 1) for table, index in slacks) > 0
    gen_mw = np.where(gens.slack, 0, gens.p_mw.to_numpy(float) * column(gens, "scaling", 1))
    injection = at_nodes(zip(gens.bus, gen_mw, strict=True))
    injection = injection - nodes[:, idx_bus.PD] - 1j * nodes[:, idx_bus.QD]
    held_vm_pu = np.zeros(len(nodes) + 1)
    for sources in (gens, serving(net, "ext_grid")):
        held_vm_pu[[node_of_bus[bus] for bus in sources.bus]] = sources.vm_pu
    if len(work.xward):
        held_vm_pu[node_of_row[row_of[work._pd2ppc_lookups["aux"]["xward"]]]] = work.xward.vm_pu
    min_vm_pu, max_vm_pu = bands_pu(net.bus, bus_node, len(nodes))
    grid = Grid(
        node_of_bus=node_of_bus,
        nominal_kv=nodes[:, idx_bus.BASE_KV],
        shunt=shunt,
        held_vm_pu=held_vm_pu[:-1],
        is_slack=is_slack,
        branch_ids=ids,
        end_node=end_node,
        own_admittance=own,
        far_admittance=far,
        resistance=branches[kept, idx_brch.BR_R].real / base_mva,
        rating=rating[:, kept],
        max_loading=max_loading[kept],
        closed=joined[0] & joined[1],
        min_vm_pu=min_vm_pu,
        max_vm_pu=max_vm_pu,
        max_angle_rad=max_angles_rad(net, ids),
        rates_power=rates_power,
        series_admittance=through,
        dc_susceptance=dc_susceptance,
        shift_rad=_dc_shifts_rad(work)[kept],
    )
    if faulty := grid.listed(~np.isfinite(injection + shunt) & grid.energised):
        raise InputError(
            f"An element at {faulty} has a power that is not a number. Give its p_mw and q_mvar."
        )
    powered = {bus for bus, node in node_of_bus.items() if grid.energised[node]}
    check_series_devices(net, powered)
    holders = at_nodes((bus, 1) for bus in (*gens.bus, *serving(net, "ext_grid").bus))
    for name, bus in equivalents.regulators.items():
        if bus in powered and holders[node_of_bus[bus]] > 1:
            raise InputError(
                f"{name} and another element both hold the voltage at bus {bus}, so their shares "
                "of the reactive power, and its losses, are undetermined. Let only one hold it."
            )
    return Circuit(
        grid,
        bus_node,
        line_branch,
        np.nan_to_num(injection),
        dependence=_dependence(net, nodes, node_of_bus),
        may_release=grid.holds_voltage
        & ~(is_slack | grid.is_inner)
        & bool(flow_options(net).get("enforce_q_lims")),
        holders=holders,
        dc_loss_mw=at_nodes((to, mw) for at, to, mw in equivalents.loss_mw if at in powered),
        bus_shunt=np.where(grid.is_inner, 0.0, nodes[:, idx_bus.GS] - 1j * nodes[:, idx_bus.BS]),
        ward_branches=np.flatnonzero([name.startswith("xward") for name in ids]),
        unmetered_mw=at_nodes(equivalents.unmetered_mw),
        has_lossy_device=at_nodes((bus, 1) for bus in equivalents.lossy_buses) > 0,
        has_device=at_nodes((bus, 1) for bus in device_buses(net)) > 0,
        lacks_reactance=lacks_reactance,
    )
