"""The warning that names each part of a net's data that the dispatch does not use.

A *net* is a grid as pandapower holds it. A *unit* is anything whose output the dispatch chooses.
Every table and column of a net is of one of three kinds. It is *used*, or it is *idle*, which means
that it is known to have no effect, or it is *left out*. What is left out and holds a value is named
in the warning. That includes any column that this module does not know, such as a user's own.

The lists below are *patterns*: regular expressions for whole titles, separated by spaces.
"""

import math
import re
from collections.abc import Collection, Iterator

import pandas as pd

from ...model.errors import listing, warn
from ...model.units import Unit
from ...settings import Options
from .power_system import PowerSystem
from .tables import HAS_NO_GRID, SHUTDOWN_COST, STARTUP_COST, STATED_RAMP, Net

# Patterns that several tables share.
_UNIT = (
    "bus p_mw q_mvar scaling controllable (min|max)_(p_mw|q_mvar) sn_mva mvar_per_mw "
    "reactive_capability_curve id_q_capability_characteristic curve_style keeps_q_limits"
)
_TAPS = "tap2?_(side|neutral|min|max|step_percent|step_degree|pos|changer_type|dependency_table)"
_TRAFO = f"[hml]v_bus pfe_kw i0_percent {_TAPS} id_characteristic_table max_loading_percent"
_LINE = "length_km r_ohm_per_km g_us_per_km parallel alpha temperature_degree_celsius tdpf"
_ANGLES = "(min|max)_angle_degree"
_CONVERTER = r"bus bus_dc\w* r_ohm x_ohm r_dc_ohm pl_dc_mw control_\w+ controllable ref_bus"
_ASYMMETRIC = "bus p_[abc]_mw q_[abc]_mvar scaling"

USED = {
    "bus": "vn_kv zone area (min|max)_vm_pu start_vm_pu start_va_degree geo",
    "load": f"{_UNIT} const_[zi]_[pq]_percent profile",
    "sgen": f"{_UNIT} shares_voltage dc_loss_mw profile",
    "gen": f"{_UNIT} (min_|max_)?vm_pu slack slack_weight stands_for forms_for profile",
    "ext_grid": f"{_UNIT} vm_pu va_degree slack_weight",
    "storage": (
        f"{_UNIT} soc_percent (min|max)_e_mwh efficiency_percent profile "
        "self-discharge_percent_per_day"
    ),
    "motor": "bus pn_mech_mw loading_percent cos_phi efficiency_percent scaling",
    "asymmetric_load": _ASYMMETRIC,
    "asymmetric_sgen": _ASYMMETRIC,
    "ward": "bus p[sz]_mw q[sz]_mvar",
    "xward": "bus p[sz]_mw q[sz]_mvar [rx]_ohm vm_pu slack_weight",
    "shunt": "bus p_mw q_mvar vn_kv step max_step id_characteristic_table step_dependency_table",
    "switch": "bus element et closed z_ohm",
    "line": (
        f"(from|to)_bus {_LINE} x_ohm_per_km c_nf_per_km max_i_ka df max_loading_percent {_ANGLES}"
    ),
    "trafo": (
        f"{_TRAFO} sn_mva vn_[hl]v_kv vkr?_percent shift_degree parallel df {_ANGLES} "
        "leakage_(resistance|reactance)_ratio_hv charging_[hl]v_mvar"
    ),
    "trafo3w": (
        f"{_TRAFO} sn_[hml]v_mva vn_[hml]v_kv vkr?_[hml]v_percent shift_[ml]v_degree "
        "tap_at_star_point loss_side"
    ),
    "impedance": f"(from|to)_bus [rx](ft|tf)_pu [gb][ft]_pu sn_mva max_loading_percent {_ANGLES}",
    "dcline": "(from|to)_bus (min_|max_)?p_mw loss_percent loss_mw vm_(from|to)_pu",
    "svc": "bus x_l_ohm x_cvar_ohm set_vm_pu thyristor_firing_angle_degree controllable",
    "tcsc": (
        "(from|to)_bus x_l_ohm x_cvar_ohm set_p_to_mw thyristor_firing_angle_degree controllable"
    ),
    "ssc": "bus [rx]_ohm vm_internal_pu va_internal_degree set_vm_pu controllable",
    "vsc": _CONVERTER,
    "vsc_stacked": _CONVERTER,
    "bus_dc": "vn_kv",
    "line_dc": f"(from|to)_bus_dc {_LINE}",
    "load_dc": "bus_dc p_dc_mw scaling",
    "source_dc": "bus_dc vm_pu",
    "poly_cost": r"element et cp[012]_eur\w* cq[12]_eur\w*",
    "pwl_cost": "element et power_type points",
    "controller": ".*",
}
"""The columns that the power flow or the dispatch reads, by table.

A column that is read only to be refused, or to be named in a warning of its own, counts too.
"""

# The idle columns of any table. Most are data for other studies than a balanced power flow.
_IDLE_COLUMNS = (
    # Labels, and what other programs have left behind.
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
# The columns that are idle only in one table.
_IDLE_COLUMNS_OF_TABLE = {
    "ext_grid": "profile p_disp_mw",
    "dcline": "length_km max_loading_percent",  # its flow is fixed at its p_mw
    "load": "cost_gas_conn_eur dist_gas_m",
    "load_dc": "controllable",
}
# The keys of a net that are idle as a whole: results, libraries, options and the like.
_IDLE_TABLES = (
    r"_.* res_.* std_types.* \w+_geodata measurement group substation loadcases profiles "
    r"\w*characteristic\w* q_capability_curve_table user_pf_options output_writer "
    "(format_)?version (OPF_)?converged name f_hz sn_mva"
)

# The columns that are known, and left out in every run, by table.
_ALWAYS_LEFT_OUT = {
    "svc": _ANGLES,
    "tcsc": _ANGLES,
    "poly_cost": r"cq0_eur redispatch_\w+",
    "vsc_bipolar": ".*",
}
# The columns that would matter only with a setting, and are left out even then, by that setting.
_LEFT_OUT_WITH_SETTING = {
    "line_limits": {"switch": "in_ka", "line_dc": "max_i_ka df max_loading_percent"},
    "voltage_limits": {"bus_dc": "(min|max)_vm_pu"},
    "reactive": {
        # In a study, `with_dc_lines_as_gens` has replaced the DC lines, so none is left to name.
        "dcline": "(min|max)_q_(from|to)_mvar",
    },
}

# These keep the warning to a few lines.
_MAX_LISTED_UNITS = 3
_MAX_LISTED_PARTS = 12
_MAX_LIST_CHARACTERS = 320


def warn_of_unused(
    system: PowerSystem, options: Options, has_several_intervals: bool, committed: Collection = ()
) -> None:
    """Warn of the data of a system that would matter to this run, and that it does not use.

    `committed` are the ids of the units that the setting `commitment` starts and stops.
    """
    parts = []
    unramped_ids = [unit.id for unit in _units_stating(system, STATED_RAMP) if _has_no_ramp(unit)]
    if unramped_ids and has_several_intervals:
        units = listing(unramped_ids, _MAX_LISTED_UNITS)
        parts.append(f"the ramp rates of {units} (give ramp_mw_per_min in a cost table)")
    started_ids = [
        unit.id
        for unit in _units_stating(system, STARTUP_COST)
        if unit.id in committed and math.isnan(unit.figure("start_cost"))
    ]
    if started_ids:
        units = listing(started_ids, _MAX_LISTED_UNITS)
        parts.append(f"the start-up costs of {units} (give start_cost in a cost table)")
    stopped_ids = [
        unit.id
        for unit in _units_stating(system, SHUTDOWN_COST)
        if unit.id in committed or unit.committable
    ]
    if stopped_ids:
        parts.append(f"the shut-down costs of {listing(stopped_ids, _MAX_LISTED_UNITS)}")
    parts += _left_out_parts(system.net, options)  # last, as a long list loses its end
    if unused := listing(parts, _MAX_LISTED_PARTS, width=_MAX_LIST_CHARACTERS):
        warn(f"The dispatch does not use these parts of the grid's data: {unused}.")
    _warn_of_idle_initial_outputs(system.units)


def is_known(table: str, title: object) -> bool:
    """Return whether any list in this module says what becomes of a table's column."""
    if _fits(table, _IDLE_TABLES):
        return True
    patterns = [
        USED.get(table, ""),
        STATED_RAMP,
        STARTUP_COST,
        SHUTDOWN_COST,
        _IDLE_COLUMNS,
        _IDLE_COLUMNS_OF_TABLE.get(table, ""),
        _ALWAYS_LEFT_OUT.get(table, ""),
    ]
    patterns += [by_table.get(table, "") for by_table in _LEFT_OUT_WITH_SETTING.values()]
    return _fits(title, *patterns)


def _fits(name: object, *patterns: str) -> bool:
    """Return whether the whole of a name matches any expression in any of these patterns."""
    expressions = " ".join(patterns).split()
    return bool(re.fullmatch("|".join(expressions), str(name)))


def _left_out_parts(net: Net, options: Options) -> Iterator[str]:
    """Yield the name of each table, and of each `table.column`, that is left out and not empty."""
    for name, table in net.items():
        if _fits(name, _IDLE_TABLES, HAS_NO_GRID):
            continue
        if hasattr(table, "__len__") and not len(table):
            continue
        if name not in USED or not isinstance(table, pd.DataFrame):
            yield str(name)
            continue
        left_out_patterns = _left_out_patterns(name, options)
        rows = table[table.in_service.astype(bool)] if "in_service" in table else table
        for title, values in rows.items():
            is_left_out = _fits(title, *left_out_patterns) or not is_known(name, title)
            if is_left_out and _holds_something(values):
                yield f"{name}.{title}"


def _left_out_patterns(table: str, options: Options) -> list[str]:
    """Return the patterns of a table's known columns that are left out with these settings."""
    patterns = [_ALWAYS_LEFT_OUT.get(table, "")]
    for setting, by_table in _LEFT_OUT_WITH_SETTING.items():
        if getattr(options, setting):
            patterns.append(by_table.get(table, ""))
    return patterns


def _holds_something(values: pd.Series) -> bool:
    """Return whether a column has any value but blanks, zeros, False and empty text."""
    return any(not pd.api.types.is_scalar(value) or value for value in values.dropna())


def _units_stating(system: PowerSystem, title: str) -> list[Unit]:
    """Return the units in service whose elements have a value above 0 in this column."""
    units = []
    for unit, element in zip(system.units, system.elements, strict=True):
        table = system.net.get(element.table, {})  # a unit that a cost table adds has none
        value = table.get(title, {}).get(element.index, 0)
        if value > 0 and unit.in_service:
            units.append(unit)
    return units


def _has_no_ramp(unit: Unit) -> bool:
    return unit.ramp_mw_per_min == math.inf


def _warn_of_idle_initial_outputs(units: list[Unit]) -> None:
    """Warn of each `initial_p_mw` that has no effect, as its unit has no limit on its ramp."""
    ids = [unit.id for unit in units if _has_no_ramp(unit) and math.isfinite(unit.initial_p_mw)]
    if ids:
        warn(f"The initial_p_mw of {listing(ids)} has no effect. Give a ramp_mw_per_min too.")
