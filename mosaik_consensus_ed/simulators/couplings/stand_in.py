"""Power flows in place of a grid simulator that cannot repeat its step.

It is physics, like the grid: an agent gets only its own meters' values from it. Its branches are as
the agents have learned them, and it keeps whatever else the real grid last showed.
"""

import copy
from collections.abc import Mapping, Sequence
from contextlib import nullcontext
from dataclasses import replace

import numpy as np
import pandapower as pp

from ...inputs.grids.bus_feeds import keeping_voltage_dependence
from ...inputs.grids.elements import DIRECTION
from ...inputs.grids.entries import NetEntry, controlled_entries, set_entries
from ...inputs.grids.flow_options import flow_options
from ...inputs.grids.flows import solved_voltage
from ...inputs.grids.network import Circuit
from ...inputs.grids.power_system import apply_switching
from ...inputs.grids.preparation import is_plain
from ...inputs.grids.tables import column
from ...inputs.grids.voltages import holding
from ...model.arrays import Flags, Floats, Phasors, sum_by
from ...model.grid import Grid
from ...operation.plant.measurement import (
    AGREEMENT,
    DIVERGED,
    Measurement,
    with_inner_voltages,
)
from ...operation.plant.plant import Plant
from ...powerflow.equations import AcEquations
from ...powerflow.patient import PatientFlow
from ...powerflow.repeated import RepeatedFlow
from ...settings import Options
from ..inputs import of_whole_grid

# One is exact, unless loads depend on the voltage.
MAX_CORRECTIONS = 5
# Two are exact, unless loads depend on the voltage or generators are at a reactive limit.
MAX_PASSES = 12


class StandIn:
    def __init__(self, plant: Plant, options: Options) -> None:
        self._plant = plant
        self._system = plant.system
        self._options = options
        system = plant.system
        self._net = net = copy.deepcopy(system.net)
        with nullcontext() if system.idle_loads else keeping_voltage_dependence(net):
            pp.create_loads(net, net.bus.index, 0.0)
        self._fed_rows = pp.create_sgens(net, net.bus.index, 0.0)
        self._switching = system.switching
        self._flow = PatientFlow(net)
        self._unit_bus = net.bus.index.get_indexer([e.bus for e in system.elements])
        self._fed = np.zeros(len(net.bus), dtype=complex)
        """By bus: what other simulators are known to inject."""
        self.declared = self._fed.copy()
        """By bus: what others say that they inject by no connection."""
        self._unforeseen = self._fed.copy()
        self._voltages_pu: Mapping[str, float] = {}
        self._voltage: Phasors | None = None
        self._position = {bus: at for at, bus in enumerate(net.bus.index.tolist())}
        self._tables: tuple[Circuit, Phasors, Phasors] | None = None
        self._repeated: RepeatedFlow | None = None
        self._may_repeat = is_plain(net) and not (
            options.run_control or system.shares_slack or flow_options(net).get("enforce_p_lims")
        )
        self.real_cells = controlled_entries(net)
        """Where the real grid's controllers stand, and so start from."""

    def set_entries(self, cells: Sequence[NetEntry]) -> None:
        set_entries(self._net, cells)
        self._tables = None if cells else self._tables

    def take_powers(self, cells: Sequence[NetEntry]) -> None:
        """What others set elements to, and draw at buses."""
        fed = self.declared.tolist()
        for table, bus, name, value in cells:
            if table == "bus":
                fed[self._position[bus]] -= value * (1 if name == "p_mw" else 1j)
        self._fed = np.array(fed, dtype=complex)
        self.set_entries([cell for cell in cells if cell[0] != "bus"])

    def set_column(self, table: str, name: str, rows: list[int], values: list[float]) -> None:
        self._net[table].loc[rows, name] = values
        self._tables = None

    def _from_tables(self) -> tuple[Phasors, Phasors]:
        """What each unit's element is set to give, and by bus what else has changed in the net."""
        system = self._system
        if self._switching != system.switching:
            self._switching = system.switching
            self._tables = None
            apply_switching(self._net, self._switching)
        if self._tables and self._tables[0] is system.circuit:
            return self._tables[1:]
        own = np.zeros(len(self._unit_bus), complex)
        more = np.zeros(len(self._fed), complex)
        for name in DIRECTION.keys() - {"ext_grid"}:
            if not len(before := system.net[name]):
                continue
            table = self._net[name]
            units = [u for u, e in enumerate(system.elements) if e.table == name]
            rows = table.index.get_indexer(before.index)
            scale = (DIRECTION[name] * column(table, "scaling", 1))[rows]
            power = (column(table, "p_mw", 0) + 1j * column(table, "q_mvar", 0))[rows]
            change = power - column(before, "p_mw", 0) - 1j * column(before, "q_mvar", 0)
            at = before.index.get_indexer([system.elements[u].index for u in units])
            own[units] = (scale * power)[at]
            change[at] = 1j * change[at].imag
            change *= scale * table.in_service.to_numpy()[rows]
            np.add.at(more, system.net.bus.index.get_indexer(before.bus), change)
        self._tables = system.circuit, own * system.element_is_on, more
        return self._tables[1:]

    def own_mw(self) -> Floats:
        return self._from_tables()[0].real

    def added_demand(self) -> Phasors:
        """By node: the demand beyond that of the system's net."""
        given = self._fed + self._unforeseen + self._from_tables()[1]
        return -self._system.circuit.node_power(given)

    @property
    def cells(self) -> list[NetEntry]:
        """Where the controllers have left things."""
        return controlled_entries(self._net) if self._options.run_control else []

    def _run(self, total: Phasors) -> None:
        net = self._net
        net.sgen.loc[self._fed_rows, ["p_mw", "q_mvar"]] = np.column_stack([total.real, total.imag])
        with holding(net, self._voltages_pu):
            if self._options.run_control:
                set_entries(net, [cell for cell in self.real_cells if cell[0] != "gen"])
            self._flow.run(lambda: pp.runpp(net))
            if self._options.run_control:
                self._flow.control()
                self._tables = None

    def _difference(self, voltage: Phasors, believed: Grid) -> Phasors:
        """By node: the feed with which the net's branches have the voltages of the real ones."""
        own, real = (
            g.injection(with_inner_voltages(g, voltage)) for g in (self._plant.grid, believed)
        )
        return (own - real - self._plant.feedback.offset) * (
            believed.energised & ~believed.is_inner
        )

    def _run_as_believed(self, total: Phasors) -> Phasors:
        """Returns what was fed beside `total` for that, by bus."""
        circuit = self._system.circuit
        believed = self._plant.feedback.believed
        more = np.zeros(believed.node_count, dtype=complex)
        for _ in range(MAX_PASSES):
            self._run(total + circuit.at_first_buses(more))
            if believed is circuit.grid and not self._plant.feedback.offset.any():
                break
            self._voltage = voltage = np.where(
                believed.energised, solved_voltage(self._net, circuit), 1.0
            )
            little = AGREEMENT / 100 * abs(power := circuit.grid.injection(voltage)).sum()
            if abs((due := self._difference(voltage, believed)) - more).sum() <= little:
                break
            # The model's own power flow tells at once where this would end.
            ahead = AcEquations(believed).power_flow(
                voltage, power - more - self._plant.feedback.offset
            )
            more = due if ahead is None else self._difference(ahead, believed)
        return circuit.at_first_buses(more)

    def _line_currents_ka(self) -> Floats:
        circuit = self._system.circuit
        believed = self._plant.feedback.believed
        i_ka = self._net.res_line.i_ka.reindex(self._net.line.index).to_numpy(copy=True)
        if self._voltage is None:
            return i_ka
        size = (
            abs(believed.currents(with_inner_voltages(believed, self._voltage)))
            + self._plant.feedback.current_gap
        )
        by_branch = (size / believed.per_ka).max(axis=0)
        is_carrying = np.append(believed.carrying, False)[circuit.line_branch]
        return np.where(is_carrying, np.append(by_branch, 0)[circuit.line_branch].clip(0), i_ka)

    def solve(
        self, sent: Phasors, voltages_pu: Mapping[str, float], device_mw: Floats
    ) -> Measurement:
        """`sent` is what the dispatch injects, by bus, and `device_mw` what devices do, by unit."""
        self._voltages_pu = voltages_pu
        device_mw = np.where(self._system.is_device, device_mw, 0)
        own_mw = self.own_mw() + device_mw
        self._voltage = None
        total = sent + self._fed + self._unforeseen + sum_by(self._unit_bus, device_mw, len(sent))
        found = self._solved(total, own_mw)
        if found is DIVERGED:
            return found
        found = replace(found, is_predicted=True)
        return found if self._options.voltages else replace(found, vm_pu=None, va_deg=None)

    def _solved(self, total: Phasors, own_mw: Floats) -> Measurement:
        """Without pandapower's tables, where only injections have changed since its last flow."""
        system = self._system
        circuit = self._system.circuit
        voltages_pu = self._voltages_pu
        if (
            not self._may_repeat
            or self._plant.feedback.believed is not circuit.grid
            or self._plant.feedback.offset.any()
        ):
            return self._by_pandapower(total, own_mw)
        if not (self._repeated and self._repeated.circuit is circuit):
            self._repeated = RepeatedFlow(system.net, circuit)
        own, more = self._from_tables()
        moved_mw = self._plant.fleet.by_node((own.real - system.own_mw) * ~system.is_slack)
        power = circuit.injection + circuit.node_power(total + more) + moved_mw
        if outputs := self._repeated.solve(power, voltages_pu):
            return of_whole_grid(outputs, system, own_mw, own.imag)
        if (found := self._by_pandapower(total, own_mw)) is not DIVERGED:
            self._repeated.adopt(solved_voltage(self._net, circuit), power, voltages_pu)
        return found

    def _by_pandapower(self, total: Phasors, own_mw: Floats) -> Measurement:
        net = self._net
        system = self._system
        own_mvar = np.zeros(len(own_mw))
        try:
            more = self._run_as_believed(total)
        except pp.LoadflowNotConverged:
            return DIVERGED
        for u, e in enumerate(system.elements):
            if e.table in ("gen", "sgen", "ext_grid"):
                own_mw[u] = net[f"res_{e.table}"].at[e.index, "p_mw"]
            if e.table != "added":
                own_mvar[u] = e.direction * net[f"res_{e.table}"].at[e.index, "q_mvar"]
        p_mw, q_mvar, vm_pu, va_deg = (
            net.res_bus[name].reindex(net.bus.index).to_numpy(copy=True)
            for name in ("p_mw", "q_mvar", "vm_pu", "va_degree")
        )
        i_ka = self._line_currents_ka()
        p_mw = p_mw + more.real
        q_mvar = q_mvar + more.imag
        return Measurement(p_mw, i_ka, own_mw, vm_pu, va_deg, q_mvar, own_mvar)

    def _take_own(self, own_mw: Floats, is_set: Flags) -> None:
        system = self._system
        differs = (abs(own_mw - self.own_mw()) > 1e-12) & system.element_is_on & ~system.is_slack
        is_live = system.circuit.grid.energised[system.node] & ~(system.is_device | is_set)
        for u in np.flatnonzero(differs & is_live & (not system.shares_slack)).tolist():
            e = system.elements[u]
            scaling = self._net[e.table].scaling[e.index] or 1.0
            p_mw = e.direction * own_mw[u] / scaling
            self._net[e.table].loc[e.index, ["p_mw", "scaling"]] = p_mw, scaling
            self._tables = None

    def learn(self, real: Measurement, sent: Phasors, tolerance_mw: float, is_set: Flags) -> None:
        """Take it that whatever else the real grid showed at these setpoints will last.

        The elements of the units that `is_set` marks get their whole power anew in each step.
        """
        circuit = self._system.circuit
        is_free = circuit.by_bus(~circuit.grid.holds_voltage, False)
        self._take_own(real.own_mw, is_set)
        for _ in range(MAX_CORRECTIONS):
            if (expected := self.solve(sent, self._voltages_pu, real.own_mw)) is DIVERGED:
                return
            own_mw = np.nan_to_num(expected.own_mw - real.own_mw)
            more_mw = expected.bus_p_mw - real.bus_p_mw + sum_by(self._unit_bus, own_mw, len(sent))
            assert expected.bus_q_mvar is not None
            assert real.bus_q_mvar is not None
            more_mvar = np.nan_to_num(expected.bus_q_mvar - real.bus_q_mvar) * is_free
            if expected.own_mvar is not None and real.own_mvar is not None:
                # What else is fed at a held voltage shows only in what its holders give.
                less_mvar = np.nan_to_num(expected.own_mvar - real.own_mvar)
                more_mvar += sum_by(self._unit_bus, less_mvar * self._system.is_holder, len(sent))
            by_node = circuit.node_power(np.nan_to_num(more_mw) + 1j * more_mvar)
            # A bus without supply shows nothing of its demand.
            more = circuit.at_first_buses(by_node * circuit.grid.energised)
            if abs(more).sum() <= tolerance_mw / 100:
                return
            self._unforeseen += more
