"""The options for `runpp` that a net carries."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ...model.arrays import Floats
from ...model.errors import InputError, listing, warn
from ...model.wording import as_typed
from .elements import Element
from .tables import Net, column, serving

# Those that change the admittances and the fixed powers.
MODEL_OPTIONS = (
    "trafo_model",
    "calculate_voltage_angles",
    "trafo3w_losses",
    "switch_rx_ratio",
    "consider_line_temperature",
    "neglect_open_switch_branches",
)
# Those that say only how the solution is searched for, or how much of it is written.
START_OPTIONS = ("init", "init_vm_pu", "init_va_degree", "init_results")
SEARCH_OPTIONS = ("algorithm", "max_iteration", "tolerance_mva")
IDLE_OPTIONS = ("check_connectivity", "only_v_results", "recycle", "numba", "lightsim2grid")
_CONSTANT_POWER_ALGORITHMS = ("gs", "fdbx", "fdxb")


def flow_options(net: Net) -> dict[str, Any]:
    return net.get("user_pf_options") or {}


def loads_follow_voltage(net: Net) -> bool:
    options = flow_options(net)
    return bool(
        options.get("voltage_depend_loads", True)
        and options.get("algorithm") not in _CONSTANT_POWER_ALGORITHMS
        and serving(net, "load").filter(like="const_").fillna(0).to_numpy().any()
    )


def _enforced_ranges(net: Net) -> dict[tuple[str, str], tuple[Floats, Floats]]:
    """By table and power: the limits to which the power flow clips it, before `scaling`."""
    options = flow_options(net)
    powers = [("gen", "p_mw"), ("sgen", "p_mw")] * bool(options.get("enforce_p_lims"))
    powers += [("sgen", "q_mvar")] * bool(options.get("enforce_q_lims"))
    return {
        (name, power): (
            column(net[name], f"min_{power}", -np.inf),
            column(net[name], f"max_{power}", np.inf),
        )
        for name, power in powers
    }


def clip_as_options_say(net: Net) -> None:
    """Changes the net's powers to those that its power flow uses."""
    for (name, power), (low, high) in _enforced_ranges(net).items():
        net[name][power] = net[name][power].clip(low, high)


def enforced_bounds(net: Net, elements: Sequence[Element]) -> Floats:
    """By (lower or upper, active or reactive, element): the output that the power flow allows."""
    bounds = np.multiply.outer([-np.inf, np.inf], np.ones((2, len(elements))))
    for (name, power), limits in _enforced_ranges(net).items():
        at = [n for n, element in enumerate(elements) if element.table == name]
        rows = net[name].index.get_indexer([elements[n].index for n in at])
        with np.errstate(invalid="ignore"):
            scaled = np.array(limits)[:, rows] * column(net[name], "scaling", 1)[rows]
        bounds[:, int(power == "q_mvar"), at] = np.sort(np.where(np.isnan(scaled), 0, scaled), 0)
    return bounds


def check_flow_options(net: Net, units: list[tuple[str, int]], rates_power: bool) -> None:
    """For a dispatch that reads power flows. `units` are the dispatched elements."""
    options = flow_options(net)
    if not options.get("ac", True):
        raise InputError(
            "The net's power-flow options have ac=False, which gives no currents or losses. Remove "
            f"that option, or say {as_typed('lossless', True)}."
        )
    if options.get("distributed_slack") and (
        loads_follow_voltage(net) or len(serving(net, "xward"))
    ):
        raise InputError(
            "With the option distributed_slack, pandapower's bus powers do not add up beside "
            "an xward or a load that depends on the voltage. Remove that option from the net."
        )
    if options.get("tdpf") and "tdpf" in net.line:
        heated = net.line.index[net.line.tdpf.eq(True) & net.line.in_service]
        if len(heated):
            raise InputError(
                f"With the option tdpf, the resistance of {listing(f'line:{i}' for i in heated)} "
                "changes with the current, which no meter shows. Give the lines a "
                "temperature_degree_celsius, and use consider_line_temperature instead."
            )
    if options.get("enforce_q_lims") and "q_capability_characteristic" in net:
        curved = [
            f"{table}:{index}"
            for table, index in units
            if table in ("gen", "sgen") and net[table].reactive_capability_curve[index]
        ]
        if curved:
            raise InputError(
                f"The capability curve of {listing(curved)} would not follow the setpoint, which "
                "is fed in at the bus. Give min_q_mvar and max_q_mvar instead."
            )
    if (
        options.get("trafo_loading") == "power"
        and not rates_power
        and len(net.trafo) + len(net.trafo3w)
    ):
        warn(
            "Transformer loadings and limits go by current, as in runopp, and not by power as the "
            f"net's option trafo_loading says. For that, say {as_typed('branch_limit', 'power')}."
        )
