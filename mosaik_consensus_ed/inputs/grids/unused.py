"""Every table and column of a net is used, is known not to matter, or is named in a warning."""

import math
import re
from collections.abc import Collection, Iterator
from typing import Any

import pandas as pd

from ...model.errors import listing, warn
from ...settings import Options
from .power_system import PowerSystem
from .tables import HAS_NO_GRID, STARTUP_COST, STATED_RAMP

_UNIT = "bus p_mw q_mvar scaling controllable (min|max)_(p_mw|q_mvar) sn_mva mvar_per_mw "
_UNIT += "reactive_capability_curve id_q_capability_characteristic curve_style keeps_q_limits"
_TAPS = "tap2?_(side|neutral|min|max|step_percent|step_degree|pos|changer_type|dependency_table)"
_TRAFO = f"[hml]v_bus pfe_kw i0_percent {_TAPS} id_characteristic_table max_loading_percent"
_LINE = "length_km r_ohm_per_km g_us_per_km parallel alpha temperature_degree_celsius tdpf"
_ANGLES = "(min|max)_angle_degree"
_CONVERTER = r"bus bus_dc\w* r_ohm x_ohm r_dc_ohm pl_dc_mw control_\w+ controllable ref_bus"
# By table: patterns of the columns that the power flow or the dispatch reads. Those that are read
# only to be refused, or to be named in a warning of their own, count too.
USED = {
    "bus": "vn_kv zone area (min|max)_vm_pu start_vm_pu start_va_degree geo",
    "load": f"{_UNIT} const_[zi]_[pq]_percent profile",
    "sgen": f"{_UNIT} shares_voltage dc_loss_mw profile",
    "gen": f"{_UNIT} (min_|max_)?vm_pu slack slack_weight stands_for profile",
    "ext_grid": f"{_UNIT} vm_pu va_degree slack_weight",
    "storage": f"{_UNIT} soc_percent (min|max)_e_mwh efficiency_percent profile "
    "self-discharge_percent_per_day",
    "motor": "bus pn_mech_mw loading_percent cos_phi efficiency_percent scaling",
    **dict.fromkeys(("asymmetric_load", "asymmetric_sgen"), "bus p_[abc]_mw q_[abc]_mvar scaling"),
    "ward": "bus p[sz]_mw q[sz]_mvar",
    "xward": "bus p[sz]_mw q[sz]_mvar [rx]_ohm vm_pu slack_weight",
    "shunt": "bus p_mw q_mvar vn_kv step max_step id_characteristic_table step_dependency_table",
    "switch": "bus element et closed z_ohm",
    "line": f"(from|to)_bus {_LINE} x_ohm_per_km c_nf_per_km max_i_ka df max_loading_percent "
    f"{_ANGLES}",
    "trafo": f"{_TRAFO} sn_mva vn_[hl]v_kv vkr?_percent shift_degree parallel df {_ANGLES} "
    "leakage_(resistance|reactance)_ratio_hv charging_[hl]v_mvar",
    "trafo3w": f"{_TRAFO} sn_[hml]v_mva vn_[hml]v_kv vkr?_[hml]v_percent shift_[ml]v_degree "
    "tap_at_star_point loss_side",
    "impedance": f"(from|to)_bus [rx](ft|tf)_pu [gb][ft]_pu sn_mva max_loading_percent {_ANGLES}",
    "dcline": "(from|to)_bus (min_|max_)?p_mw loss_percent loss_mw vm_(from|to)_pu",
    "svc": "bus x_l_ohm x_cvar_ohm set_vm_pu thyristor_firing_angle_degree controllable",
    "tcsc": "(from|to)_bus x_l_ohm x_cvar_ohm set_p_to_mw thyristor_firing_angle_degree "
    "controllable",
    "ssc": "bus [rx]_ohm vm_internal_pu va_internal_degree set_vm_pu controllable",
    **dict.fromkeys(("vsc", "vsc_stacked"), _CONVERTER),
    "bus_dc": "vn_kv",
    "line_dc": f"(from|to)_bus_dc {_LINE}",
    "load_dc": "bus_dc p_dc_mw scaling",
    "source_dc": "bus_dc vm_pu",
    "poly_cost": r"element et cp[012]_eur\w* cq[12]_eur\w*",
    "pwl_cost": "element et power_type points",
    "controller": ".*",
}
# In any table: labels, and data for other studies than a balanced power flow.
IDLE = (
    "name in_service std_type type geo coords zone description comment subnet voltLvl substation "
    r"substat phys_type equipment sernum folder_id (chr|for|pf)_name pf_converged \w+_idx uuid "
    r"origin_\w+ "
    # Short circuits, and the zero sequence.
    r"s_sc_\w+ rx rx_(min|max) (r0x0|x0x)_(min|max) xdss_pu rdss_ohm pg_percent pt_percent k kappa "
    r"max_ik_ka lrc_pu current_source generator_type power_station_\w+ oltc endtemp_degree xn_ohm "
    r"[rxcg]0_\w+ [rxgb][ft]+0_pu vkr?0_\w+ mag0_\w+ si0_hv_partial vector_group "
    # Ratings beside the powers that are used.
    "vn_kv cos_phi(_n)? efficiency_n_percent sn(_[abc])?_mva "
    # For the option tdpf, which is refused.
    r"wind_(speed|angle)_\w+ conductor_outer_diameter_m (air|reference)_temperature_\w+ solar_\w+ "
    "emissivity r_theta_kelvin_per_mw mc_joule_per_m_k "
    # What a controller would be given. A net's own controllers have a warning of their own.
    r"autoTap\w* tap_set_vm_pu"
)
_IDLE_IN = {
    "ext_grid": "profile p_disp_mw",
    "dcline": "length_km max_loading_percent",  # it is held at its transfer
    "load": "cost_gas_conn_eur dist_gas_m",
    "load_dc": "controllable",
}
IDLE_TABLES = (
    r"_.* res_.* std_types.* \w+_geodata measurement group substation loadcases profiles "
    r"\w*characteristic\w* q_capability_curve_table user_pf_options output_writer "
    "(format_)?version (OPF_)?converged name f_hz sn_mva"
)
# Columns that matter only with a setting, and are left out even then.
LEFT_OUT = {
    "line_limits": {"switch": "in_ka", "line_dc": "max_i_ka df max_loading_percent"},
    "voltage_limits": {"bus_dc": "(min|max)_vm_pu"},
    "reactive": {
        "dcline": "(min|max)_q_(from|to)_mvar",  # a study has made gens of its ends
    },
    "": {
        **dict.fromkeys(("svc", "tcsc"), _ANGLES),
        "poly_cost": r"cq0_eur redispatch_\w+",
        "vsc_bipolar": ".*",
    },
}


def _fits(name: object, *patterns: str) -> bool:
    return bool(re.fullmatch("|".join(" ".join(patterns).split()), str(name)))


def is_known(table: str, title: object) -> bool:
    """Whether this module says what becomes of the column."""
    conditional = (columns.get(table, "") for columns in LEFT_OUT.values())
    said = USED.get(table, ""), IDLE, _IDLE_IN.get(table, ""), *conditional
    return _fits(table, IDLE_TABLES) or _fits(title, *said, STATED_RAMP, STARTUP_COST)


def _holds_something(values: pd.Series) -> bool:
    return any(not pd.api.types.is_scalar(value) or value for value in values.dropna())


def _left_out(net: Any, options: Options) -> Iterator[str]:
    asked = [columns for name, columns in LEFT_OUT.items() if not name or getattr(options, name)]
    for name, table in net.items():
        if _fits(name, IDLE_TABLES, HAS_NO_GRID) or (hasattr(table, "__len__") and not len(table)):
            continue
        if name not in USED or not isinstance(table, pd.DataFrame):
            yield str(name)
            continue
        rows = table[table.in_service.astype(bool)] if "in_service" in table else table
        for title, values in rows.items():
            is_left_out = _fits(title, *(columns.get(name, "") for columns in asked))
            if (is_left_out or not is_known(name, title)) and _holds_something(values):
                yield f"{name}.{title}"


def _stating(system: PowerSystem, title: str) -> list[Any]:
    """The units whose elements have a value in this column."""
    pairs = zip(system.units, system.elements, strict=True)
    stated = ((u, system.net.get(e.table, {}).get(title, {}).get(e.index, 0)) for u, e in pairs)
    return [unit for unit, value in stated if value > 0 and unit.in_service]


def warn_of_unused(
    system: PowerSystem, options: Options, has_several_intervals: bool, committed: Collection = ()
) -> None:
    """`committed` are the units that a schedule starts and stops."""
    parts = []
    free = [unit.id for unit in _stating(system, STATED_RAMP) if unit.ramp_mw_per_min == math.inf]
    if free and has_several_intervals:
        parts.append(f"the ramp rates of {listing(free, 3)} (give ramp_mw_per_min in a cost table)")
    if started := [unit.id for unit in _stating(system, STARTUP_COST) if unit.id in committed]:
        parts.append(f"the start-up and shut-down costs of {listing(started, 3)}")
    parts += _left_out(system.net, options)  # last, as a long list loses its end
    if unused := listing(parts, 12, width=320):
        warn(f"The dispatch does not use these parts of the grid's data: {unused}.")
    unramped = (unit for unit in system.units if unit.ramp_mw_per_min == math.inf)
    if idle := listing(unit.id for unit in unramped if math.isfinite(unit.initial_p_mw)):
        warn(f"The initial_p_mw of {idle} has no effect. Give a ramp_mw_per_min too.")
