"""Works out the measurements that a grid simulator does not give, from those that it does.

`entity_meters.py` uses these functions to complete a `Measurement`. Arrays go by position in the
net's tables, and NaN marks a value that is missing. A *node* is a set of buses that closed switches
join.
"""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from ..inputs.grids.circuit import Circuit
from ..inputs.grids.flow_options import flow_options
from ..inputs.grids.power_system import PowerSystem
from ..inputs.grids.tables import Net, slack_elements
from ..model.arrays import Flags, Floats, phasors
from ..operation.plant.measurement import Measurement

BranchMeters = Mapping[str, Floats]
"""The meters of all lines, or of all transformers, by the column of pandapower's results."""


def fill_in_slack_voltages(
    system: PowerSystem, lacks_meter: Flags, vm_pu: Floats, va_deg: Floats | None
) -> None:
    """Write each slack's setpoint into `vm_pu` and `va_deg`, if its bus has no voltage meter."""
    net = system.net
    has_angles = flow_options(net).get("calculate_voltage_angles", True)
    for table, row in slack_elements(net):
        position = net.bus.index.get_loc(net[table].bus[row])
        if not lacks_meter[position]:
            continue
        vm_pu[position] = net[table].vm_pu[row]
        if va_deg is None:
            continue
        if table == "ext_grid" and has_angles:
            va_deg[position] = net[table].va_degree[row]
        else:
            va_deg[position] = 0


def _bus_voltages_kv(net: Net, vm_pu: Floats | None) -> Floats:
    """Each bus's voltage in kV. Without meters, that is its nominal voltage."""
    return net.bus.vn_kv.to_numpy() * (1.0 if vm_pu is None else vm_pu)


def _where_missing(values: Floats, fallback: Floats) -> Floats:
    """The values, with the fallback in place of each NaN."""
    return np.where(np.isnan(values), fallback, values)


def _line_currents_by_power_ka(net: Net, meters: BranchMeters, vm_pu: Floats | None) -> Floats:
    """The larger of each line's two currents, from the power and the voltage at its ends."""
    bus_kv = _bus_voltages_kv(net, vm_pu)
    # Dividing by infinity gives no current at a bus that has no voltage.
    divisor_if_dead = np.where(bus_kv == 0, np.inf, np.nan)
    bus_kv = np.where(bus_kv > 0, bus_kv, divisor_if_dead)

    def current_ka(end: str) -> Floats:
        s_mva = np.hypot(meters[f"p_{end}_mw"], meters[f"q_{end}_mvar"])
        end_kv = bus_kv[net.bus.index.get_indexer(net.line[f"{end}_bus"])]
        return s_mva / (np.sqrt(3) * end_kv)

    return np.maximum(current_ka("from"), current_ka("to"))


def _line_currents_by_loading_ka(net: Net, loading_percent: Floats) -> Floats:
    """Each line's current, from its loading. NaN for a line that has no finite rating."""
    lines = net.line
    rating_ka = (lines.max_i_ka * lines.df * lines.parallel).to_numpy(float)
    return loading_percent / 100 * np.nan_to_num(rating_ka, posinf=np.nan, nan=np.nan)


def line_currents_ka(net: Net, meters: BranchMeters, vm_pu: Floats | None) -> Floats:
    """The larger of the currents at each line's two ends.

    Each line takes the first of these meters that it has: that current itself, the currents at both
    ends, the powers at both ends, and its loading.
    """
    candidates_ka = []
    if "i_ka" in meters:
        candidates_ka.append(meters["i_ka"])
    if "i_from_ka" in meters:
        candidates_ka.append(np.maximum(meters["i_from_ka"], meters["i_to_ka"]))
    if "p_from_mw" in meters:
        candidates_ka.append(_line_currents_by_power_ka(net, meters, vm_pu))
    if "loading_percent" in meters:
        candidates_ka.append(_line_currents_by_loading_ka(net, meters["loading_percent"]))
    if not candidates_ka:
        return np.full(len(net.line), np.nan)

    i_ka = candidates_ka[0]
    for fallback_ka in candidates_ka[1:]:
        i_ka = _where_missing(i_ka, fallback_ka)
    return i_ka


def _trafo_currents_by_power_mva(net: Net, meters: BranchMeters, vm_pu: Floats | None) -> Floats:
    """Each transformer's larger current in MVA at rated voltage, from the power on its sides."""
    bus_kv = _bus_voltages_kv(net, vm_pu)
    bus_kv = np.where(bus_kv > 0, bus_kv, np.nan)

    def current_mva(side: str) -> Floats:
        s_mva = np.hypot(meters[f"p_{side}_mw"], meters[f"q_{side}_mvar"])
        rated_kv = net.trafo[f"vn_{side}_kv"].to_numpy()
        side_kv = bus_kv[net.bus.index.get_indexer(net.trafo[f"{side}_bus"])]
        return s_mva * rated_kv / side_kv

    return np.maximum(current_mva("hv"), current_mva("lv"))


def _trafo_currents_by_ammeters_mva(net: Net, meters: BranchMeters) -> Floats:
    """Each transformer's larger current in MVA at rated voltage, from the kA on its sides."""
    hv_mva = np.sqrt(3) * meters["i_hv_ka"] * net.trafo.vn_hv_kv.to_numpy()
    lv_mva = np.sqrt(3) * meters["i_lv_ka"] * net.trafo.vn_lv_kv.to_numpy()
    return np.maximum(hv_mva, lv_mva)


def trafo_currents_mva(net: Net, meters: BranchMeters, vm_pu: Floats | None) -> Floats:
    """The larger of each transformer's two currents, expressed in MVA at its rated voltage.

    Each transformer takes the first of these meters that it has: its loading, the powers on both
    sides, and the currents on both sides.
    """
    trafos = net.trafo
    current_mva = np.full(len(trafos), np.nan)
    # pandapower can be told to measure a loading by power, and that loading tells no current.
    if "loading_percent" in meters and flow_options(net).get("trafo_loading") != "power":
        rating_mva = trafos.sn_mva * trafos.df * trafos.parallel
        current_mva = meters["loading_percent"] / 100 * rating_mva
    if "p_hv_mw" in meters:
        current_mva = _where_missing(current_mva, _trafo_currents_by_power_mva(net, meters, vm_pu))
    if "i_hv_ka" in meters:
        current_mva = _where_missing(current_mva, _trafo_currents_by_ammeters_mva(net, meters))
    return np.asarray(current_mva, dtype=float)


def with_powers_by_flows(
    circuit: Circuit, measurement: Measurement, lacks_meter: Flags
) -> Measurement:
    """The measurement, with the power of each bus that has no meter worked out from the voltages.

    The unmetered buses of a node share equally what its branches bring it, less what its metered
    buses draw. Without voltages and angles, that power is unknown and they get zero. Either way,
    the result marks their nodes in `lacks_power_meter`.
    """
    unmetered_count = circuit.by_node(lacks_meter.astype(float))
    q_mvar = 0.0 if measurement.bus_q_mvar is None else measurement.bus_q_mvar
    bus_mva = np.where(lacks_meter, 0, measurement.bus_p_mw + 1j * q_mvar)

    if measurement.vm_pu is not None and measurement.va_deg is not None:
        grid = circuit.grid
        node_voltage = circuit.node_voltage(phasors(measurement.vm_pu, measurement.va_deg))
        node_voltage = np.where(grid.energised, node_voltage, 1.0)
        drawn_mva = circuit.bus_power_excess(node_voltage) - grid.injection(node_voltage)
        unmetered_mva = drawn_mva * grid.energised - circuit.node_power(bus_mva)
        share_mva = unmetered_mva / np.maximum(unmetered_count, 1)
        bus_mva = np.where(lacks_meter, circuit.by_bus(share_mva, 0.0), bus_mva)

    return replace(
        measurement,
        bus_p_mw=bus_mva.real,
        bus_q_mvar=bus_mva.imag,
        lacks_power_meter=unmetered_count > 0,
    )
