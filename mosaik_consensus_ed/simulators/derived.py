"""The measurements that follow from others, where a grid simulator does not give them."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from ..inputs.grids.flow_options import flow_options
from ..inputs.grids.network import Circuit
from ..inputs.grids.power_system import PowerSystem
from ..inputs.grids.tables import Net, slack_elements
from ..model.arrays import Flags, Floats, phasors
from ..operation.plant.measurement import Measurement


def hold_slacks(system: PowerSystem, lacking: Flags, vm_pu: Floats, va_deg: Floats | None) -> None:
    """A slack's bus is at its setpoint."""
    net = system.net
    has_angles = flow_options(net).get("calculate_voltage_angles", True)
    for table, row in slack_elements(net):
        if lacking[at := net.bus.index.get_loc(net[table].bus[row])]:
            vm_pu[at] = net[table].vm_pu[row]
            if va_deg is not None:
                va_deg[at] = net[table].va_degree[row] if table == "ext_grid" and has_angles else 0


def line_currents_ka(net: Net, told: Mapping[str, Floats], vm_pu: Floats | None) -> Floats:
    """The larger of each line's two, from the first kind of meter that it has."""
    lines = net.line
    found = [told["i_ka"]] if "i_ka" in told else []
    if "i_from_ka" in told:
        found.append(np.maximum(told["i_from_ka"], told["i_to_ka"]))
    if "p_from_mw" in told:
        kv = net.bus.vn_kv.to_numpy() * (1.0 if vm_pu is None else vm_pu)
        kv = np.where(kv > 0, kv, np.where(kv == 0, np.inf, np.nan))
        ends = [
            np.hypot(told[f"p_{end}_mw"], told[f"q_{end}_mvar"])
            / (np.sqrt(3) * kv[net.bus.index.get_indexer(lines[f"{end}_bus"])])
            for end in ("from", "to")
        ]
        found.append(np.maximum(*ends))
    if "loading_percent" in told:
        rating_ka = (lines.max_i_ka * lines.df * lines.parallel).to_numpy(float)
        found.append(
            told["loading_percent"] / 100 * np.nan_to_num(rating_ka, posinf=np.nan, nan=np.nan)
        )
    i_ka = found[0] if found else np.full(len(lines), np.nan)
    for other in found[1:]:
        i_ka = np.where(np.isnan(i_ka), other, i_ka)
    return i_ka


def trafo_currents_mva(net: Net, told: Mapping[str, Floats], vm_pu: Floats | None) -> Floats:
    """The larger of each transformer's two currents, as the MVA of that at its rated voltage."""
    trafos = net.trafo
    rated_kv = {side: trafos[f"vn_{side}_kv"].to_numpy() for side in ("hv", "lv")}
    found = np.full(len(trafos), np.nan)
    if "loading_percent" in told and flow_options(net).get("trafo_loading") != "power":
        found = told["loading_percent"] / 100 * (trafos.sn_mva * trafos.df * trafos.parallel)
    if "p_hv_mw" in told:
        kv = net.bus.vn_kv.to_numpy() * (1.0 if vm_pu is None else vm_pu)
        kv = np.where(kv > 0, kv, np.nan)
        sides = [
            np.hypot(told[f"p_{side}_mw"], told[f"q_{side}_mvar"])
            * rated_kv[side]
            / kv[net.bus.index.get_indexer(trafos[f"{side}_bus"])]
            for side in rated_kv
        ]
        found = np.where(np.isnan(found), np.maximum(*sides), found)
    if "i_hv_ka" in told:
        sides = [np.sqrt(3) * told[f"i_{side}_ka"] * rated_kv[side] for side in rated_kv]
        found = np.where(np.isnan(found), np.maximum(*sides), found)
    return np.asarray(found, dtype=float)


def with_powers_by_flows(circuit: Circuit, real: Measurement, lacking: Flags) -> Measurement:
    """These buses draw what the net's branches bring their node, less what its others draw.

    Without phasors that cannot be known, and they are only marked.
    """
    grid = circuit.grid
    count = circuit.by_node(lacking.astype(float))
    q_mvar = 0.0 if real.bus_q_mvar is None else real.bus_q_mvar
    metered = np.where(lacking, 0, real.bus_p_mw + 1j * q_mvar)
    if real.vm_pu is None or real.va_deg is None:
        return replace(real, bus_p_mw=metered.real, bus_q_mvar=metered.imag, is_by_flows=count > 0)
    voltage = np.where(grid.energised, circuit.node_voltage(phasors(real.vm_pu, real.va_deg)), 1.0)
    drawn = circuit.told_beyond(voltage) - grid.injection(voltage)
    each = (drawn * grid.energised - circuit.node_power(metered)) / np.maximum(count, 1)
    power = np.where(lacking, circuit.by_bus(each, 0.0), metered)
    return replace(real, bus_p_mw=power.real, bus_q_mvar=power.imag, is_by_flows=count > 0)
