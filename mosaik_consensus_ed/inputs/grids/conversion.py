"""pandapower's conversion of a net into matrices, and how their rows become nodes and branches.

Before a power flow, pandapower converts a net into a *bus matrix* and a *branch matrix* in
MATPOWER's format, which it keeps in `net._ppc`. `circuit` takes the electrical model from these,
so that every element counts exactly as it does in `runpp`. This module has pandapower build them
without solving anything.

A *node* is a row of the bus matrix that is in use: a bus, several buses that closed switches
join, or an inner point such as a transformer's star point.

A *net* is a grid as pandapower holds it. A *device* here is a DC line, a converter or a FACTS
device. `devices` replaces each by plain elements, and `Equivalents` records how those differ from
it.
"""

import contextlib
import copy
import logging
import warnings
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import pandapower as pp
import pandas as pd
from pandapower.auxiliary import AlgorithmUnknown
from pandapower.pypower import idx_brch

from ...model.arrays import Flags, Floats, Ints
from ...model.errors import InputError, clipped, listing
from .branches import SWITCH_TYPE_OF_TABLE, ends_joined
from .devices import Equivalents, replace_devices
from .flow_options import MODEL_OPTIONS, clip_as_options_say, flow_options, loads_follow_voltage
from .tables import Net, slack_elements

NOWHERE = -1
"""The node of a bus that has none, or the branch of a line that has none.

As an index, it picks the spare last place that some arrays have for such rows.
"""

# No solver of pandapower's has this name. `_build_matrices` relies on that.
_NO_ALGORITHM = "none"


@dataclass(frozen=True)
class Numbering:
    """Which rows of pandapower's matrices are the model's nodes and branches, and in what order."""

    row_of_node: Ints
    """Each node's row in the bus matrix."""
    node_of_row: Ints
    """The node of each row of the bus matrix, or `NOWHERE`."""
    bus_node: Ints
    """The node of each row of the net's bus table, or `NOWHERE` if the bus is out of service."""
    node_of_bus: dict[int, int]
    """The node of each bus in service, by the bus's index."""
    end_row: Ints
    """The bus matrix's rows at the from and to ends of each row of the branch matrix."""
    is_branch: Flags
    """Whether each row of the branch matrix is a branch of the model."""
    end_node: Ints
    """The nodes at the from and to ends of each branch of the model."""
    line_branch: Ints
    """The branch of each row of the net's line table, or `NOWHERE`."""

    @property
    def node_count(self) -> int:
        return len(self.row_of_node)

    def sum_at_nodes(self, values_at_buses: Iterable[tuple[int, float]]) -> Floats:
        """Add up pairs of a bus and a value by node. A bus that is out of service is left out."""
        total = np.zeros(self.node_count)
        for bus, value in values_at_buses:
            if bus in self.node_of_bus:
                total[self.node_of_bus[bus]] += value
        return total

    def count_at_nodes(self, buses: Iterable[int]) -> Floats:
        """Return how many of these buses lie at each node. A bus counts as often as it is given."""
        return self.sum_at_nodes((bus, 1) for bus in buses)


def convert(net: Net, idle_loads: bool) -> tuple[Net, Equivalents]:
    """Return a copy of the net on which pandapower has built its matrices, and its equivalents.

    In the copy, plain elements replace the devices. Every line and two-winding transformer that has
    its data is closed, so that switching one changes no numbering. With `idle_loads`, each bus gets
    a load of 0 MW, as it does in mosaik-pandapower-2. That is done only if loads depend on the
    voltage, since such a load changes nothing but the mean dependence of its bus's loads.
    """
    converted = copy.deepcopy(net)
    equivalents = replace_devices(converted)
    clip_as_options_say(converted)

    has_impedance = _has_impedance(converted.line)
    is_in_use = ends_joined(net, "line").any(axis=0)
    short_circuits = converted.line.index[~has_impedance & is_in_use]
    if len(short_circuits):
        lines = listing(f"line:{index}" for index in short_circuits)
        raise InputError(
            f"The impedance of {lines} is zero or missing. "
            "Give one, or join the buses with a switch."
        )
    converted.line["in_service"] = has_impedance
    converted.trafo["in_service"] = converted.trafo.in_service | _has_all_data(converted.trafo)
    converted.switch.loc[converted.switch.et.isin(SWITCH_TYPE_OF_TABLE.values()), "closed"] = True

    options = flow_options(net)
    converted.user_pf_options = {name: options[name] for name in MODEL_OPTIONS if name in options}
    converted.user_pf_options["voltage_depend_loads"] = loads_follow_voltage(net)
    if idle_loads and loads_follow_voltage(net):
        pp.create_loads(converted, converted.bus.index, p_mw=0.0)
    try:
        _build_matrices(converted)
    except Exception as error:  # pandapower's checks raise many kinds
        raise InputError(
            f"pandapower cannot set up a power flow on this grid ({clipped(error)}). "
            "pandapower.diagnostic can help to find the element."
        ) from None
    return converted, equivalents


def numbering_of(net: Net, converted: Net) -> Numbering:
    """Number the nodes and branches: the buses' nodes in the net's order, then the inner ones."""
    branch_matrix = converted._ppc["branch"]
    bus_row = converted._pd2ppc_lookups["bus"][net.bus.index]
    bus_is_on = net.bus.in_service.to_numpy(bool)
    end_row = branch_matrix[:, [idx_brch.F_BUS, idx_brch.T_BUS]].real.astype(np.int64).T

    rows_out_of_service = np.setdiff1d(bus_row[~bus_is_on], bus_row[bus_is_on])
    has_end_out_of_service = np.isin(end_row, rows_out_of_service).any(axis=0)
    is_branch = (branch_matrix[:, idx_brch.BR_STATUS].real > 0) & ~has_end_out_of_service

    rows_in_use = [*bus_row[bus_is_on], *end_row[:, is_branch].ravel()]
    row_of_node = np.array(list(dict.fromkeys(rows_in_use)))
    node_of_row = np.full(len(converted._ppc["bus"]), NOWHERE)
    node_of_row[row_of_node] = np.arange(len(row_of_node))
    bus_node = np.where(bus_is_on, node_of_row[bus_row], NOWHERE)
    node_of_bus = {
        int(bus): int(node)
        for bus, node in zip(net.bus.index, bus_node, strict=True)
        if node != NOWHERE
    }

    branch_of_row = np.where(is_branch, np.cumsum(is_branch) - 1, NOWHERE)
    return Numbering(
        row_of_node=row_of_node,
        node_of_row=node_of_row,
        bus_node=bus_node,
        node_of_bus=node_of_bus,
        end_row=end_row,
        is_branch=is_branch,
        end_node=node_of_row[end_row[:, is_branch]],
        line_branch=branch_of_row[: len(net.line)],  # the branch matrix begins with the lines
    )


def dc_shifts_rad(converted: Net) -> Floats:
    """Return the phase shift of each row of the branch matrix, as the DC model has it.

    `rundcpp` keeps the shifts even if the net's options leave them out of an AC power flow.
    """
    if flow_options(converted).get("calculate_voltage_angles", True) is not True:
        converted = copy.deepcopy(converted)
        converted.user_pf_options["calculate_voltage_angles"] = True
        _build_matrices(converted)
    return np.radians(converted._ppc["branch"][:, idx_brch.SHIFT].real)


def _has_impedance(lines: pd.DataFrame) -> pd.Series:
    """Return whether each line's series impedance is stated, and is not zero."""
    ohm_per_km = lines.r_ohm_per_km.abs() + lines.x_ohm_per_km.abs()
    return ohm_per_km * lines.length_km.abs() > 0


def _has_all_data(trafos: pd.DataFrame) -> pd.Series:
    """Return whether each transformer has all that its admittances follow from."""
    positive = trafos[["sn_mva", "vn_hv_kv", "vn_lv_kv"]].astype(float)
    losses = trafos[["vkr_percent", "pfe_kw", "i0_percent"]].astype(float)
    has_reactance = trafos.vk_percent.astype(float).abs() > losses.vkr_percent.abs()
    return (positive > 0).all(axis=1) & losses.notna().all(axis=1) & has_reactance


def _build_matrices(net: Net) -> None:
    """Have pandapower build the net's matrices, and stop before it solves the power flow.

    pandapower builds them before it looks up the solver, so an unknown solver stops it just then.
    """
    original_slack_flags = net.gen.slack.copy()
    if not slack_elements(net):
        net.gen["slack"] = True  # pandapower wants a slack, though no admittance depends on that
    logger = logging.getLogger("pandapower.powerflow")
    logger.addFilter(_is_about_the_net)
    try:
        with contextlib.suppress(AlgorithmUnknown), warnings.catch_warnings(action="ignore"):
            pp.runpp(
                net,
                _NO_ALGORITHM,
                max_iteration=0,
                init="flat",
                check_connectivity=False,
                numba=False,
            )
    finally:
        logger.removeFilter(_is_about_the_net)
        net.gen["slack"] = original_slack_flags


def _is_about_the_net(record: logging.LogRecord) -> bool:
    """Let every log record pass but pandapower's remark that the unknown solver lacks a feature."""
    return f"for algorithm '{_NO_ALGORITHM}'" not in record.getMessage()
