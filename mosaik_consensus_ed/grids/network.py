"""A pandapower net's electrical model, taken from pandapower's own conversion."""

import contextlib
import copy
import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandapower as pp
from pandapower.pypower import idx_brch, idx_bus
from pandapower.pypower.makeYbus import branch_vectors

from ..model.arrays import Flags, Floats, Ints, Phasors, sum_by
from ..model.errors import InputError, listing
from ..model.grid import Grid

Net = Any
"""A pandapowerNet."""

_UNSUPPORTED = {
    "xward": "Replace it with pandapower.replace_xward_by_internal_elements",
    "dcline": "Replace it with a load at one end and a gen at the other",
    **dict.fromkeys(("svc", "ssc"), "Replace it with a gen of 0 MW, which holds the voltage"),
    "tcsc": "Replace it with an impedance",
    **dict.fromkeys(
        ("vsc", "vsc_stacked", "vsc_bipolar", "line_dc"), "Replace the DC grid with loads and gens"
    ),
}
MODEL_OPTIONS = (
    "trafo_model",
    "calculate_voltage_angles",
    "trafo3w_losses",
    "switch_rx_ratio",
    "consider_line_temperature",
)


@dataclass(frozen=True)
class Circuit:
    """A grid, and how the net's rows map onto it."""

    grid: Grid
    bus_node: Ints
    """By position in the bus table; -1 where the bus is out of service."""
    line_branch: Ints
    """By position in the line table; -1 where the line is in no branch."""
    bus_shunt_mw: Floats
    """What each node's shunts and wards draw at nominal voltage."""
    injection: Phasors
    """What the net's elements give at each node, but for the slacks."""

    def by_bus(self, per_node: np.ndarray, elsewhere: float) -> np.ndarray:
        """Each bus's node's value, by position in the bus table."""
        return np.append(per_node, elsewhere)[self.bus_node]

    def by_node(self, per_bus: Floats) -> Floats:
        return sum_by(self.bus_node + 1, per_bus, self.grid.node_count + 1)[1:]


def column(table: Any, name: str, default: float) -> Floats:
    if name not in table:
        return np.full(len(table), default, dtype=float)
    values = table[name].to_numpy(dtype=float, na_value=np.nan)
    return np.where(np.isnan(values), default, values)


def serving(net: Net, table: str) -> Any:
    """The rows that are in service, at a bus that is."""
    rows = net[table]
    return rows[rows.in_service.astype(bool) & rows.bus.isin(net.bus.index[net.bus.in_service])]


def slack_elements(net: Net) -> list[tuple[str, int]]:
    gens = serving(net, "gen")
    return [("ext_grid", index) for index in serving(net, "ext_grid").index] + [
        ("gen", index) for index in gens.index[gens.slack.astype(bool)]
    ]


def _refuse_what_is_not_modelled(net: Net) -> None:
    for table, remedy in _UNSUPPORTED.items():
        if table in net and len(rows := net[table].index[net[table].in_service.astype(bool)]):
            names = listing(f"{table}:{index}" for index in rows)
            raise InputError(f"The dispatch cannot model {names}. {remedy}.")
    lines = net.line
    if len(
        short := lines.index[
            ~((lines.r_ohm_per_km.abs() + lines.x_ohm_per_km.abs()) * lines.length_km > 0)
        ]
    ):
        raise InputError(
            f"The impedance of {listing(f'line:{index}' for index in short)} is zero or missing. "
            "Give one, or join the buses with a switch."
        )
    loads = serving(net, "load")
    varying = loads.index[(loads.filter(like="const_").fillna(0) != 0).any(axis=1)]
    if len(varying):
        raise InputError(
            f"The demand of {listing(f'load:{index}' for index in varying)} depends on the "
            "voltage, which the dispatch cannot model. Set the load table's const_… columns to 0."
        )
    if net.get("user_pf_options", {}).get("enforce_q_lims"):
        raise InputError(
            "The net's power-flow options have enforce_q_lims, but the dispatch assumes that "
            "generators hold their voltage. Switch that option off."
        )


def _converted(net: Net) -> Net:
    """A copy with every line closed, on which pandapower has built its matrices."""
    work = copy.deepcopy(net)
    work.line["in_service"] = True
    work.switch.loc[work.switch.et == "l", "closed"] = True
    options = work.get("user_pf_options", {})
    work.user_pf_options = {name: options[name] for name in MODEL_OPTIONS if name in options}
    try:
        with warnings.catch_warnings(action="ignore"), contextlib.suppress(pp.LoadflowNotConverged):
            pp.runpp(
                work,
                max_iteration=0,
                init="flat",
                check_connectivity=False,
                numba=False,
                lightsim2grid=False,
            )
    except Exception as error:  # its checks raise many kinds
        raise InputError(
            f"pandapower cannot set up a power flow on this grid ({error}). "
            "pandapower.diagnostic can help to find the element."
        ) from None
    return work


def _describe_branches(work: Net, end_kv: Floats) -> tuple[list[str], Floats, Floats]:
    """Each branch's id, its rating at both ends as pandapower takes it, and its limit."""
    ids, rating, max_loading = [], np.full(end_kv.shape, np.inf), np.ones(end_kv.shape[1])
    for name, (first, last) in sorted(work._pd2ppc_lookups["branch"].items(), key=lambda i: i[1]):
        table, kv, rated = work[name], end_kv[:, first:last], rating[:, first:last]
        if name == "switch":
            table = table[work._impedance_bb_switches]
        sides = (":hv", ":mv", ":lv") if name == "trafo3w" else ("",)
        ids += [f"{name}:{index}{side}" for side in sides for index in table.index]
        max_loading[first:last] = (
            np.tile(column(table, "max_loading_percent", 100), len(sides)) / 100
        )
        share = column(table, "df", 1) * column(table, "parallel", 1)
        if name == "line":
            rated[:] = column(table, "max_i_ka", np.inf) * share * np.sqrt(3) * kv
        elif name == "trafo":
            rated[:] = (
                table.sn_mva.to_numpy() * share * kv / table[["vn_hv_kv", "vn_lv_kv"]].to_numpy().T
            )
        elif name == "trafo3w":
            for part, (side, end) in enumerate((("hv", 0), ("mv", 1), ("lv", 1))):
                rows = slice(part * len(table), (part + 1) * len(table))
                rated[end, rows] = table[f"sn_{side}_mva"] * kv[end, rows] / table[f"vn_{side}_kv"]
        elif name == "impedance" and "max_loading_percent" in table:
            rated[:] = np.where(table.max_loading_percent.notna(), table.sn_mva, np.inf)
    # To pandapower, a rating or a limit of 0 means none.
    return ids, np.where(rating > 0, rating, np.inf), np.where(max_loading > 0, max_loading, np.inf)


def _line_ends_joined(net: Net) -> Flags:
    opened = net.switch[(net.switch.et == "l") & ~net.switch.closed.astype(bool)]
    apart = set(zip(opened.element, opened.bus, strict=True))
    joined = [
        [(line, bus) not in apart for line, bus in net.line[side].items()]
        for side in ("from_bus", "to_bus")
    ]
    return np.array(joined, dtype=bool).reshape(2, -1) & net.line.in_service.to_numpy(bool)


def circuit_of(net: Net) -> Circuit:
    """Nodes and branches are numbered alike, whichever lines and units are in service."""
    _refuse_what_is_not_modelled(net)
    if not slack_elements(net):
        raise InputError(
            "The grid has no slack in service. Add an ext_grid, or a gen with slack=True."
        )
    work = _converted(net)
    rows, branches, base_mva = work._ppc["bus"].real, work._ppc["branch"], work._ppc["baseMVA"]
    bus_row = work._pd2ppc_lookups["bus"][net.bus.index]
    in_service = net.bus.in_service.to_numpy(bool)
    end_row = branches[:, [idx_brch.F_BUS, idx_brch.T_BUS]].real.astype(np.int64).T
    is_off = np.isin(end_row, np.setdiff1d(bus_row[~in_service], bus_row[in_service])).any(axis=0)
    kept = (branches[:, idx_brch.BR_STATUS].real > 0) & ~is_off
    node_row = np.array(list(dict.fromkeys([*bus_row[in_service], *end_row[:, kept].ravel()])))
    node_of_row = np.full(len(rows), -1)
    node_of_row[node_row] = np.arange(len(node_row))
    bus_node = np.where(in_service, node_of_row[bus_row], -1)
    node_of_bus = {int(b): int(n) for b, n in zip(net.bus.index, bus_node, strict=True) if n >= 0}

    ids, rating, max_loading = _describe_branches(work, rows[end_row, idx_bus.BASE_KV])
    ids = [name for name, keep in zip(ids, kept, strict=True) if keep]
    with np.errstate(all="ignore"):
        to_to, from_from, from_to, to_from = branch_vectors(branches[kept], int(kept.sum()))
    own, far = base_mva * np.array([from_from, to_to]), base_mva * np.array([from_to, to_from])
    if len(bad := np.flatnonzero(~np.isfinite(own + far).all(axis=0))):
        raise InputError(
            f"The impedance of {listing(ids[b] for b in bad)} is zero or missing. Give one."
        )
    end_node = node_of_row[end_row[:, kept]]
    line_branch = np.where(kept, np.cumsum(kept) - 1, -1)[: len(net.line)]
    joined = np.ones(end_node.shape, dtype=bool)
    joined[:, line_branch[line_branch >= 0]] = _line_ends_joined(net)[:, line_branch >= 0]

    nodes = rows[node_row]
    shunt = nodes[:, idx_bus.GS] + 1j * nodes[:, idx_bus.BS]
    # A line that is open at one end still draws its charging current at the other.
    stub = joined & ~joined[::-1]
    np.add.at(shunt, end_node[stub], (own - far * far[::-1] / own[::-1])[stub])

    def at_nodes(buses: Any, values: Any = 1.0) -> Floats:
        at = np.array([node_of_bus[bus] for bus in buses], dtype=np.int64)
        return sum_by(at, values * np.ones(len(at)), len(nodes))

    gens, slacks = serving(net, "gen"), slack_elements(net)
    is_slack = at_nodes(net[table].bus[index] for table, index in slacks) > 0
    gen_mw = np.where(gens.slack, 0, gens.p_mw.to_numpy(float) * column(gens, "scaling", 1))
    injection = at_nodes(gens.bus, gen_mw) - nodes[:, idx_bus.PD] - 1j * nodes[:, idx_bus.QD]
    held_vm_pu = np.zeros(len(nodes))
    for sources in (gens, serving(net, "ext_grid")):
        held_vm_pu[[node_of_bus[bus] for bus in sources.bus]] = sources.vm_pu
    grid = Grid(
        node_of_bus=node_of_bus,
        nominal_kv=nodes[:, idx_bus.BASE_KV],
        shunt=shunt,
        held_vm_pu=held_vm_pu,
        is_slack=is_slack,
        branch_ids=ids,
        end_node=end_node,
        own_admittance=own,
        far_admittance=far,
        resistance=branches[kept, idx_brch.BR_R].real / base_mva,
        rating=rating[:, kept],
        max_loading=max_loading[kept],
        closed=joined[0] & joined[1],
    )
    if faulty := grid.listed(~np.isfinite(injection + shunt)):
        raise InputError(
            f"An element at {faulty} has a power that is not a number. Give its p_mw and q_mvar."
        )
    return Circuit(grid, bus_node, line_branch, nodes[:, idx_bus.GS], injection)
