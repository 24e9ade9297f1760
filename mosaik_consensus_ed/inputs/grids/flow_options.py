"""The options for pandapower's power flow that a net carries in its `user_pf_options`.

A *net* is a grid as pandapower holds it. Its options hold for every dispatch method. Some change
the grid's equations, so this package's electrical model must follow them. Some would make a power
flow unfit for the dispatch to read, and are refused here.

An *element* is a row of the net that gives or draws power, and a *unit* is an element whose output
the dispatch chooses.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ...model.arrays import Floats
from ...model.errors import InputError, listing, warn
from ...model.wording import as_typed
from .elements import Element
from .tables import Net, RowKey, column, rows_in_service

FlowOptions = dict[str, Any]
"""Keyword arguments of `pandapower.runpp`, as the user gave them."""

MODEL_OPTIONS = (
    "trafo_model",
    "calculate_voltage_angles",
    "trafo3w_losses",
    "switch_rx_ratio",
    "consider_line_temperature",
    "neglect_open_switch_branches",
)
"""The options that change the admittances and the fixed powers."""
START_OPTIONS = ("init", "init_vm_pu", "init_va_degree", "init_results")
"""The options that only say where the search for a solution starts."""
SEARCH_OPTIONS = ("algorithm", "max_iteration", "tolerance_mva")
"""The options that only say how the solution is searched for."""
IDLE_OPTIONS = ("check_connectivity", "only_v_results", "recycle", "numba", "lightsim2grid")
"""The options that only say which shortcuts are taken, or how much of the solution is written."""

# With these algorithms, pandapower takes every load for a constant power.
_CONSTANT_POWER_ALGORITHMS = ("gs", "fdbx", "fdxb")


class _EnforcedRange(NamedTuple):
    """The limits to which the power flow clips one column of powers, before `scaling`."""

    table: str
    power: str
    """The column, `p_mw` or `q_mvar`."""
    lower: Floats
    upper: Floats


def flow_options(net: Net) -> FlowOptions:
    """Return the options that the net carries for its power flows."""
    return net.get("user_pf_options") or {}


def loads_follow_voltage(net: Net) -> bool:
    """Return whether the net's power flow lets any load's power depend on its voltage."""
    options = flow_options(net)
    if not options.get("voltage_depend_loads", True):
        return False
    if options.get("algorithm") in _CONSTANT_POWER_ALGORITHMS:
        return False
    dependent_shares = rows_in_service(net, "load").filter(like="const_").fillna(0)
    return bool(dependent_shares.to_numpy().any())


def _enforced_ranges(net: Net) -> list[_EnforcedRange]:
    """Return the limits that the options `enforce_p_lims` and `enforce_q_lims` put on powers."""
    options = flow_options(net)
    clipped_columns = []
    if options.get("enforce_p_lims"):
        clipped_columns.append(("gen", "p_mw"))
        clipped_columns.append(("sgen", "p_mw"))
    if options.get("enforce_q_lims"):
        clipped_columns.append(("sgen", "q_mvar"))
    return [
        _EnforcedRange(
            table,
            power,
            lower=column(net[table], f"min_{power}", -np.inf),
            upper=column(net[table], f"max_{power}", np.inf),
        )
        for table, power in clipped_columns
    ]


def clip_as_options_say(net: Net) -> None:
    """Clip the net's powers in place to the limits that its power flow would enforce."""
    for table, power, lower, upper in _enforced_ranges(net):
        net[table][power] = net[table][power].clip(lower, upper)


def enforced_bounds(net: Net, elements: Sequence[Element]) -> Floats:
    """Return the range of output that the net's power flow allows each element, after `scaling`.

    The axes are: lower or upper bound, active or reactive power, and element. A bound that the
    power flow does not enforce is infinite.
    """
    bounds = np.empty((2, 2, len(elements)))
    bounds[0] = -np.inf
    bounds[1] = np.inf
    for table, power, lower, upper in _enforced_ranges(net):
        positions = [place for place, element in enumerate(elements) if element.table == table]
        rows = net[table].index.get_indexer([elements[place].index for place in positions])
        scaling = column(net[table], "scaling", 1)[rows]
        with np.errstate(invalid="ignore"):
            scaled = np.array([lower, upper])[:, rows] * scaling
        scaled = np.where(np.isnan(scaled), 0, scaled)  # an infinite limit times a scaling of 0
        power_axis = 1 if power == "q_mvar" else 0
        bounds[:, power_axis, positions] = np.sort(scaled, axis=0)  # a scaling may be negative
    return bounds


def check_flow_options(net: Net, units: list[RowKey], rates_power: bool) -> None:
    """Refuse the options with which a dispatch could not read the net's power flows.

    `units` are the dispatched elements. `rates_power` says whether the dispatch limits a branch's
    apparent power and not its current; a warning is given if only the net's options ask for that.
    """
    options = flow_options(net)
    if not options.get("ac", True):
        raise InputError(
            "The net's power-flow options have ac=False, which gives no currents or losses. Remove "
            f"that option, or say {as_typed('lossless', True)}."
        )
    if options.get("distributed_slack"):
        _check_bus_powers_add_up(net)
    if options.get("tdpf"):
        _check_no_line_heats_up(net)
    if options.get("enforce_q_lims"):
        _check_no_unit_has_a_curve(net, units)
    if options.get("trafo_loading") == "power" and not rates_power:
        _warn_that_loadings_go_by_current(net)


def _check_bus_powers_add_up(net: Net) -> None:
    """Refuse the elements whose bus powers pandapower gets wrong with a distributed slack."""
    if loads_follow_voltage(net) or len(rows_in_service(net, "xward")):
        raise InputError(
            "With the option distributed_slack, pandapower's bus powers do not add up beside "
            "an xward or a load that depends on the voltage. Remove that option from the net."
        )


def _check_no_line_heats_up(net: Net) -> None:
    """Refuse the lines that take part in pandapower's temperature-dependent power flow."""
    if "tdpf" not in net.line:
        return
    heated = net.line.index[net.line.tdpf.eq(True) & net.line.in_service]
    if len(heated):
        lines = listing(f"line:{index}" for index in heated)
        raise InputError(
            f"With the option tdpf, the resistance of {lines} "
            "changes with the current, which no meter shows. Give the lines a "
            "temperature_degree_celsius, and use consider_line_temperature instead."
        )


def _check_no_unit_has_a_curve(net: Net, units: list[RowKey]) -> None:
    """Refuse the units whose reactive limits the power flow would take from a capability curve."""
    if "q_capability_characteristic" not in net:
        return
    with_curve = [
        f"{table}:{index}"
        for table, index in units
        if table in ("gen", "sgen") and net[table].reactive_capability_curve[index]
    ]
    if with_curve:
        raise InputError(
            f"The capability curve of {listing(with_curve)} would not follow the setpoint, which "
            "is fed in at the bus. Give min_q_mvar and max_q_mvar instead."
        )


def _warn_that_loadings_go_by_current(net: Net) -> None:
    """Warn, if the net has a transformer, that its option `trafo_loading` is not followed."""
    if len(net.trafo) or len(net.trafo3w):
        warn(
            "Transformer loadings and limits go by current, as in runopp, and not by power as the "
            f"net's option trafo_loading says. For that, say {as_typed('branch_limit', 'power')}."
        )
