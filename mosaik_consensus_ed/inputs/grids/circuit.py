"""The electrical model of a pandapower net, and the mapping between the two.

The model, a `Grid`, has nodes and branches. A *node* is a bus, several buses that closed switches
join, or an inner point such as a transformer's star point. A `Circuit` is that model together with
what is needed to carry values between the net's buses and the model's nodes.

`circuit_of` takes the model from pandapower's own matrices, which `conversion` has it build.
Powers are complex, in MW + j·Mvar.

A *net* is a grid as pandapower holds it. An *element* is a row of the net that gives or draws
power, and a *unit* is an element whose output the dispatch chooses. A *device* here is a DC line, a
converter or a FACTS device, which `devices` replaces by plain elements, its *equivalents*. A node
is *dark* if its island has no slack, and otherwise *energised*.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from pandapower.pypower import idx_bus

from ...model.arrays import Flags, Floats, Ints, Phasors, phasor_sum_by, sum_by
from ...model.errors import InputError
from ...model.grid import Grid
from ...model.loads import VoltageDependence
from .admittances import admittances_of
from .branches import describe_branches, max_angles_rad
from .conversion import Numbering, convert, dc_shifts_rad, numbering_of
from .devices import Equivalents, check_series_devices, device_buses
from .flow_options import flow_options, loads_follow_voltage
from .tables import Net, column, rows_in_service, slack_elements
from .voltages import bands_pu

NO_SLACK = (
    "The grid has no slack in service. Add an ext_grid, or a gen with slack=True. A study also "
    "takes a gen that is controllable and has a cost, or a unit that is grid_forming."
)


@dataclass(frozen=True)
class Circuit:
    """A grid, and how the rows and the results of its net map onto it.

    Arrays are by node, unless their description says otherwise. An array *by bus* is in the order
    of the net's bus table.

    The *bus power* that pandapower reports is not quite what the bus's demand and units draw. The
    fields from `bus_shunt` to `has_device` describe the difference.
    """

    grid: Grid
    bus_node: Ints
    """By bus: its node, or -1 if the bus is out of service."""
    line_branch: Ints
    """By position in the line table: the line's branch, or -1 if it has none."""
    injection: Phasors
    """What the net's elements give at nominal voltage, except for the slacks."""
    dependence: VoltageDependence | None
    """How the demand follows the voltage, or None if it does so nowhere."""
    may_release: Flags
    """Whether the node gives up its voltage setpoint at a reactive limit."""
    holders: Floats
    """How many elements hold the node's voltage."""
    dc_loss_mw: Floats
    """What is lost on the DC lines that deliver at the node."""
    bus_shunt: Phasors
    """What shunts and wards draw at nominal voltage. The bus power includes their draw."""
    ward_branches: Ints
    """The branches inside extended wards. The bus power includes what enters their from end."""
    unmetered_mw: Floats
    """What devices draw that the bus power leaves out."""
    has_lossy_device: Flags
    """Whether the bus power leaves out a device's losses, which vary."""
    has_device: Flags
    """Whether a device makes the reactive bus power differ from that of the model's elements."""
    lacks_reactance: Flags
    """By branch: whether it has no reactance. The DC model holds only while those carry nothing."""

    @cached_property
    def _is_first_bus(self) -> Flags:
        """By bus: whether no earlier bus has the same node."""
        _, first_buses = np.unique(self.bus_node, return_index=True)
        return np.isin(np.arange(len(self.bus_node)), first_buses)

    @cached_property
    def _bus_bin(self) -> Ints:
        """By bus: its node, or for a bus that has none, a spare bin after the last node."""
        return self.bus_node % (self.grid.node_count + 1)

    def by_bus(self, per_node: np.ndarray, elsewhere: float) -> np.ndarray:
        """Give each bus its node's value. A bus that is out of service gets `elsewhere`."""
        return np.concatenate((per_node, (elsewhere,)))[self.bus_node]

    def at_first_buses(self, per_node: np.ndarray) -> np.ndarray:
        """Put each node's power at its first bus, and 0 at every other bus."""
        return self.by_bus(per_node, 0.0) * self._is_first_bus

    def by_node(self, per_bus: Floats) -> Floats:
        """Add up the real values of each node's buses."""
        return sum_by(self._bus_bin, per_bus, self.grid.node_count + 1)[:-1]

    def node_power(self, per_bus: Phasors) -> Phasors:
        """Add up the complex powers of each node's buses."""
        return phasor_sum_by(self._bus_bin, per_bus, self.grid.node_count + 1)[:-1]

    def node_voltage(self, per_bus: Phasors) -> Phasors:
        """Return each node's voltage from those of the buses. An inner node's is worked out."""
        # A spare last place takes the buses that are out of service.
        voltage = np.zeros(self.grid.node_count + 1, dtype=complex)
        voltage[self.bus_node] = per_bus
        return self.grid.with_inner_voltages(voltage[:-1])

    def bus_power_excess(self, voltage: Phasors) -> Phasors:
        """Return by how much pandapower's bus power exceeds what leaves the model at each node."""
        grid = self.grid
        excess = self.bus_shunt * abs(voltage) ** 2 - self.unmetered_mw
        wards = self.ward_branches
        if len(wards):
            entering_wards = grid.end_powers(voltage, grid.currents(voltage))[0, wards]
            np.add.at(excess, grid.end_node[0, wards], entering_wards)
        return excess * grid.energised


def circuit_of(net: Net, idle_loads: bool = False, rates_power: bool = False) -> Circuit:
    """Return the electrical model of a net, or raise an InputError if the net is unfit.

    Nodes and branches keep their numbers, whichever lines and units are in service. A net with no
    slack, but with a gen that could be one, gives a grid that is dark.

    With `idle_loads`, the net is taken as mosaik-pandapower-2 runs it, with a load of 0 MW at every
    bus. With `rates_power`, a rating limits a branch's apparent power and not its current.
    """
    if not slack_elements(net) and rows_in_service(net, "gen").empty:
        raise InputError(NO_SLACK)
    converted, equivalents = convert(net, idle_loads)
    numbering = numbering_of(net, converted)
    node_matrix = converted._ppc["bus"].real[numbering.row_of_node]
    grid, lacks_reactance = _grid_of(net, converted, numbering, equivalents, rates_power)

    injection = _injection(converted, numbering, node_matrix)
    if faulty_nodes := grid.listed(~np.isfinite(injection + grid.shunt) & grid.energised):
        raise InputError(
            f"An element at {faulty_nodes} has a power that is not a number. "
            "Give its p_mw and q_mvar."
        )

    powered_buses = {bus for bus, node in grid.node_of_bus.items() if grid.energised[node]}
    check_series_devices(net, powered_buses)
    holder_buses = [*rows_in_service(converted, "gen").bus, *rows_in_service(net, "ext_grid").bus]
    holders = numbering.count_at_nodes(holder_buses)
    _check_regulators_hold_alone(equivalents, grid, holders, powered_buses)

    shunt_draw = node_matrix[:, idx_bus.GS] - 1j * node_matrix[:, idx_bus.BS]
    return Circuit(
        grid=grid,
        bus_node=numbering.bus_node,
        line_branch=numbering.line_branch,
        injection=np.nan_to_num(injection),
        dependence=_voltage_dependence(net, numbering, node_matrix),
        may_release=_may_release(net, grid),
        holders=holders,
        dc_loss_mw=_dc_loss_mw(numbering, equivalents, powered_buses),
        bus_shunt=np.where(grid.is_inner, 0.0, shunt_draw),
        ward_branches=np.flatnonzero([branch.startswith("xward") for branch in grid.branch_ids]),
        unmetered_mw=numbering.sum_at_nodes(equivalents.unmetered_draws),
        has_lossy_device=numbering.count_at_nodes(equivalents.lossy_buses) > 0,
        has_device=numbering.count_at_nodes(device_buses(net)) > 0,
        lacks_reactance=lacks_reactance,
    )


def _grid_of(
    net: Net, converted: Net, numbering: Numbering, equivalents: Equivalents, rates_power: bool
) -> tuple[Grid, Flags]:
    """Return the net's nodes and branches with their limits, and which branches lack reactance."""
    is_branch = numbering.is_branch
    bus_matrix = converted._ppc["bus"].real
    end_kv = bus_matrix[numbering.end_row, idx_bus.BASE_KV]
    ratings = describe_branches(converted, end_kv, rates_power)
    branch_ids = [
        equivalents.device_ids.get(row_id, row_id)
        for row_id, is_kept in zip(ratings.ids, is_branch, strict=True)
        if is_kept
    ]
    admittances = admittances_of(net, converted, numbering, branch_ids)
    slack_buses = [net[table].bus[index] for table, index in slack_elements(net)]
    min_vm_pu, max_vm_pu = bands_pu(net.bus, numbering.bus_node, numbering.node_count)
    grid = Grid(
        node_of_bus=numbering.node_of_bus,
        nominal_kv=bus_matrix[numbering.row_of_node][:, idx_bus.BASE_KV],
        shunt=admittances.shunt,
        held_vm_pu=_held_vm_pu(net, converted, numbering),
        is_slack=numbering.count_at_nodes(slack_buses) > 0,
        branch_ids=branch_ids,
        end_node=numbering.end_node,
        own_admittance=admittances.own,
        far_admittance=admittances.far,
        resistance=admittances.resistance,
        rating=ratings.rating_mva[:, is_branch],
        max_loading=ratings.max_loading[is_branch],
        closed=admittances.is_closed,
        min_vm_pu=min_vm_pu,
        max_vm_pu=max_vm_pu,
        max_angle_rad=max_angles_rad(net, branch_ids),
        rates_power=rates_power,
        series_admittance=admittances.series,
        dc_susceptance=admittances.dc_susceptance,
        shift_rad=dc_shifts_rad(converted)[is_branch],
    )
    return grid, admittances.lacks_reactance


def _held_vm_pu(net: Net, converted: Net, numbering: Numbering) -> Floats:
    """Return the voltage setpoint of each node, or 0 where nothing holds the voltage."""
    # A spare last place takes the extended wards that are out of service.
    held_vm_pu = np.zeros(numbering.node_count + 1)
    for holders in (rows_in_service(converted, "gen"), rows_in_service(net, "ext_grid")):
        held_vm_pu[[numbering.node_of_bus[bus] for bus in holders.bus]] = holders.vm_pu
    if len(converted.xward):
        lookups = converted._pd2ppc_lookups
        inner_rows = lookups["bus"][lookups["aux"]["xward"]]
        held_vm_pu[numbering.node_of_row[inner_rows]] = converted.xward.vm_pu
    return held_vm_pu[:-1]


def _injection(converted: Net, numbering: Numbering, node_matrix: Floats) -> Phasors:
    """Return what all elements but the slacks give at each node, at nominal voltage.

    `node_matrix` is each node's row of pandapower's bus matrix. The demand in that row covers all
    elements but the gens.
    """
    gens = rows_in_service(converted, "gen")
    gen_mw = np.where(gens.slack, 0, gens.p_mw.to_numpy(float) * column(gens, "scaling", 1))
    generation_mw = numbering.sum_at_nodes(zip(gens.bus, gen_mw, strict=True))
    return generation_mw - node_matrix[:, idx_bus.PD] - 1j * node_matrix[:, idx_bus.QD]


def _check_regulators_hold_alone(
    equivalents: Equivalents, grid: Grid, holders: Floats, powered_buses: set[int]
) -> None:
    """Refuse a device with losses that holds a voltage together with another element."""
    for device_id, bus in equivalents.regulator_buses.items():
        if bus in powered_buses and holders[grid.node_of_bus[bus]] > 1:
            raise InputError(
                f"{device_id} and another element both hold the voltage at bus {bus}, so their "
                "shares of the reactive power, and its losses, are undetermined. Let only one "
                "hold it."
            )


def _voltage_dependence(
    net: Net, numbering: Numbering, node_matrix: Floats
) -> VoltageDependence | None:
    """Return how each node's demand follows its voltage, or None if all demand is constant."""
    if not loads_follow_voltage(net):
        return None
    loads = rows_in_service(net, "load")
    is_dependent = loads.filter(like="const_").fillna(0).any(axis=1)
    has_dependent_load = np.zeros(numbering.node_count, dtype=bool)
    has_dependent_load[[numbering.node_of_bus[bus] for bus in loads.bus[is_dependent]]] = True
    return VoltageDependence(
        current_share=node_matrix[:, [idx_bus.CID_P, idx_bus.CID_Q]].T,
        impedance_share=node_matrix[:, [idx_bus.CZD_P, idx_bus.CZD_Q]].T,
        applies=has_dependent_load,
    )


def _may_release(net: Net, grid: Grid) -> Flags:
    """Return the nodes that give up their voltage setpoint when a gen is at its reactive limit.

    That happens only with pandapower's option `enforce_q_lims`.
    """
    if not flow_options(net).get("enforce_q_lims"):
        return np.zeros(grid.node_count, dtype=bool)
    return grid.holds_voltage & ~(grid.is_slack | grid.is_inner)


def _dc_loss_mw(numbering: Numbering, equivalents: Equivalents, powered_buses: set[int]) -> Floats:
    """Return the losses of the DC lines that have power to send, at the nodes that they feed."""
    return numbering.sum_at_nodes(
        (loss.receiving_bus, loss.loss_mw)
        for loss in equivalents.dc_losses
        if loss.sending_bus in powered_buses
    )
