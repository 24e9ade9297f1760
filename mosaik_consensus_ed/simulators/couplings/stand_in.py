"""The stand-in: the controller's copy of a grid simulator that cannot repeat its step.

A time-based grid runs only one power flow in a step, so the coupling `Ahead` lets the dispatch
settle against this copy first. The agents use the stand-in as they do the real grid: each gets only
its own meters' values from it.

It has its own pandapower net, and follows the real grid in three ways:

- It is told what other simulators will feed in and set in the coming step.
- The agents learn how the real branches differ from the net's. The *believed* grid has those
  branches. The stand-in's net keeps its own, and gets a *correction*: a power fed at each bus, with
  which it has the voltages of the believed grid.
- Whatever else the real grid's meters last showed is *unforeseen* power, and is taken to last.

A unit's *own* power is what its element in the net gives, without what the dispatch feeds in beside
it. Complex powers are in MW and Mvar, and count into the grid. A unit's *element* is its row in the
net, such as a generator. A *device* is a unit that another simulator runs, such as a battery. A
*node* is a set of buses that closed switches join. An *entry* is one value of the net, with its
table, row and column. The *system* is the controller's own description of the grid and its units,
which has a net too. Its *circuit* is the model of that net as it is switched now. The *net's
controllers* are pandapower's, such as tap changers.
"""

import copy
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandapower as pp

from ...inputs.grids.bus_feeds import keeping_voltage_dependence
from ...inputs.grids.circuit import Circuit
from ...inputs.grids.elements import DIRECTION
from ...inputs.grids.entries import NetEntry, controlled_entries, set_entries
from ...inputs.grids.flow_options import flow_options
from ...inputs.grids.flows import solved_voltage
from ...inputs.grids.preparation import is_plain
from ...inputs.grids.switching import apply_switching
from ...inputs.grids.tables import Net, column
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
from ...powerflow.newton import NewtonSolver
from ...powerflow.patient import PatientFlow
from ...powerflow.repeated import RepeatedFlow
from ...powerflow.solver import FlowProblem
from ...settings import Options
from ..inputs import whole_grid_measurement

# The most updates of the unforeseen power from one real power flow. One is exact, unless loads
# depend on the voltage. After the last, any remaining difference stays.
MAX_UNFORESEEN_UPDATES = 5
# The most power flows in search of a correction. Two are exact, unless loads depend on the voltage
# or generators are at a reactive limit. After the last, the correction is taken as it is.
MAX_CORRECTION_PASSES = 12
# The searches for the unforeseen power and for the correction both stop once their error is this
# many times smaller than one that would count as a difference from the real grid.
ACCURACY_MARGIN = 100
# A unit's own power has changed if it differs by more than this, which is only rounding.
ROUNDING_MW = 1e-12


class _TablePowers(NamedTuple):
    """The powers in the tables of the stand-in's net. They are kept, as tables are slow to read."""

    circuit: Circuit
    """The system's circuit when they were read. They are stale once it has another."""
    own: Phasors
    """By unit: what its element is set to give."""
    other_change: Phasors
    """By bus: how much more than in the system's net is injected, but for the units' own MW."""


class _Correction(NamedTuple):
    """What makes the stand-in's net act like the believed grid in one power flow."""

    feed: Phasors
    """By bus: the power that is fed for this. No meter is to show it."""
    voltage: Phasors | None
    """By node: the voltages that the net then has. None if it needs no correction."""


class StandIn:
    """Predicts what the real grid's meters will show at any setpoints."""

    def __init__(self, plant: Plant, options: Options) -> None:
        system = plant.system
        self._plant = plant
        self._system = system
        self._options = options

        # Like mosaik-pandapower-2, the net gets a load and an sgen of 0 MW at every bus.
        net = copy.deepcopy(system.net)
        if system.idle_loads:
            pp.create_loads(net, net.bus.index, 0.0)
        else:
            with keeping_voltage_dependence(net):
                pp.create_loads(net, net.bus.index, 0.0)
        self._feeding_sgens = pp.create_sgens(net, net.bus.index, 0.0)
        self._net = net
        self._switching = system.switching
        self._position_of_bus = {bus: place for place, bus in enumerate(net.bus.index.tolist())}
        unit_buses = [element.bus for element in system.elements]
        self._unit_bus_positions = net.bus.index.get_indexer(unit_buses)
        self._cached_powers: _TablePowers | None = None

        self.declared = np.zeros(len(net.bus), dtype=complex)
        """By bus: what other simulators declare that they inject, outside the grid's inputs."""
        self._fed_by_others = np.zeros(len(net.bus), dtype=complex)
        """By bus: all that other simulators are known to inject, the declared power included."""
        self._unforeseen = np.zeros(len(net.bus), dtype=complex)
        """By bus: what else the real grid has shown to be injected."""
        self._voltages_pu: Mapping[str, float] = {}
        """The dispatch's latest voltage setpoints, by element."""
        self.real_entries = controlled_entries(net)
        """What the real grid's controllers have set. The stand-in's controllers start from this."""

        self._patient_flow = PatientFlow(net)
        self._repeated_flow: RepeatedFlow | None = None
        self._always_needs_pandapower = bool(
            not is_plain(net)
            or options.run_control
            or system.shares_slack
            or flow_options(net).get("enforce_p_lims")
        )

    # What the stand-in is told of the coming step.

    def set_entries(self, entries: Sequence[NetEntry]) -> None:
        """Write these entries into the stand-in's net."""
        set_entries(self._net, entries)
        if entries:
            self._cached_powers = None

    def set_column(self, table: str, name: str, rows: list[int], values: list[float]) -> None:
        """Write these rows of one column of the stand-in's net, as a profile does."""
        self._net[table].loc[rows, name] = values
        self._cached_powers = None

    def take_powers(self, entries: Sequence[NetEntry]) -> None:
        """Take the powers that other simulators draw at buses, or set elements to."""
        fed = self.declared.tolist()  # a list is faster than an array for single values
        element_entries = []
        for entry in entries:
            table, index, name, value = entry
            if table != "bus":
                element_entries.append(entry)
            elif name == "p_mw":
                fed[self._position_of_bus[index]] -= value
            else:
                fed[self._position_of_bus[index]] -= value * 1j
        self._fed_by_others = np.array(fed, dtype=complex)
        self.set_entries(element_entries)

    # What its net says, without a power flow.

    def own_mw(self) -> Floats:
        """Return the active power that each unit's element is set to give."""
        return self._table_powers().own.real

    def added_demand(self) -> Phasors:
        """Return the demand at each node beyond that of the system's net."""
        added_injection = self._fed_by_others + self._unforeseen + self._table_powers().other_change
        return -self._system.circuit.node_power(added_injection)

    @property
    def controlled(self) -> list[NetEntry]:
        """The entries that the net's controllers have set in the last power flow, if they run."""
        return controlled_entries(self._net) if self._options.run_control else []

    def _table_powers(self) -> _TablePowers:
        """Switch the net as the system is switched, and return the powers in its tables."""
        system = self._system
        if self._switching != system.switching:
            self._switching = system.switching
            self._cached_powers = None
            apply_switching(self._net, self._switching)
        if self._cached_powers is None or self._cached_powers.circuit is not system.circuit:
            self._cached_powers = self._read_table_powers()
        return self._cached_powers

    def _read_table_powers(self) -> _TablePowers:
        """Read the powers of the net's elements, and compare them with the system's net."""
        system = self._system
        own = np.zeros(len(self._unit_bus_positions), complex)
        other_change = np.zeros(len(self._fed_by_others), complex)
        for table in DIRECTION:
            original = system.net[table]
            if table == "ext_grid" or not len(original):
                continue
            # The stand-in's table also has the rows that were added at every bus.
            current = self._net[table]
            rows = current.index.get_indexer(original.index)
            into_grid = (DIRECTION[table] * column(current, "scaling", 1))[rows]
            power = (column(current, "p_mw", 0) + 1j * column(current, "q_mvar", 0))[rows]

            units = [unit for unit, element in enumerate(system.elements) if element.table == table]
            unit_rows = original.index.get_indexer([system.elements[unit].index for unit in units])
            own[units] = (into_grid * power)[unit_rows]

            change = power - column(original, "p_mw", 0) - 1j * column(original, "q_mvar", 0)
            change[unit_rows] = 1j * change[unit_rows].imag  # their active power is in `own`
            change *= into_grid * current.in_service.to_numpy()[rows]
            np.add.at(other_change, system.net.bus.index.get_indexer(original.bus), change)
        return _TablePowers(system.circuit, own * system.element_is_on, other_change)

    # Its power flows.

    def solve(
        self, sent: Phasors, voltages_pu: Mapping[str, float], device_mw: Floats
    ) -> Measurement:
        """Predict the meters' values at these setpoints. If the flow diverges, `DIVERGED`.

        Args:
            sent: What the dispatch injects at each bus.
            voltages_pu: The dispatch's voltage setpoints, by element.
            device_mw: What each unit gives that is a device. Other units' values are ignored.
        """
        self._voltages_pu = voltages_pu
        device_mw = np.where(self._system.is_device, device_mw, 0)
        own_mw = self.own_mw() + device_mw
        fed = sent + self._fed_by_others + self._unforeseen + self._sum_by_bus(device_mw)
        try:
            if self._always_needs_pandapower or self._needs_correction():
                correction = self._run_as_believed(fed)
                measurement = self._measurement_in_result_tables(own_mw, correction)
            else:
                measurement = self._solve_by_repeated_flow(fed, own_mw)
        except pp.LoadflowNotConverged:
            return DIVERGED
        if self._options.voltages:
            return replace(measurement, is_predicted=True)
        return replace(measurement, is_predicted=True, vm_pu=None, va_deg=None)

    def _sum_by_bus(self, per_unit: Floats) -> Floats:
        return sum_by(self._unit_bus_positions, per_unit, len(self._position_of_bus))

    def _needs_correction(self) -> bool:
        """Return whether the agents have learned that the real grid differs from the net."""
        feedback = self._plant.feedback
        return feedback.believed is not self._system.circuit.grid or bool(feedback.offset.any())

    def _solve_by_repeated_flow(self, fed: Phasors, own_mw: Floats) -> Measurement:
        """Solve a net that needs no correction, and avoid pandapower's tables where possible."""
        system = self._system
        circuit = system.circuit
        if self._repeated_flow is None or self._repeated_flow.circuit is not circuit:
            self._repeated_flow = RepeatedFlow(system.net, circuit)

        # The circuit has the powers of the system's net, so all changes since then are added.
        tables = self._table_powers()
        own_change_mw = (tables.own.real - system.own_mw) * ~system.element_is_slack
        power = circuit.injection + circuit.node_power(fed + tables.other_change)
        power += self._plant.fleet.by_node(own_change_mw)

        result = self._repeated_flow.solve(
            power, self._voltages_pu, lambda: self._run_pandapower(fed, self._no_correction().feed)
        )
        if result.ran_pandapower:
            return self._measurement_in_result_tables(own_mw, self._no_correction())
        assert result.outputs is not None
        return whole_grid_measurement(result.outputs, system, own_mw, tables.own.imag)

    def _no_correction(self) -> _Correction:
        return _Correction(feed=np.zeros(len(self._position_of_bus), dtype=complex), voltage=None)

    def _run_pandapower(self, fed: Phasors, correction_feed: Phasors) -> Net:
        """Solve the stand-in's net with both powers fed at each bus, and return that net.

        The net's controllers run too, if the options say so.
        """
        net = self._net
        total = fed + correction_feed
        p_and_q = np.column_stack([total.real, total.imag])
        net.sgen.loc[self._feeding_sgens, ["p_mw", "q_mvar"]] = p_and_q
        with holding(net, self._voltages_pu):
            if self._options.run_control:
                # A gen's entry is its voltage setpoint, which would undo the dispatch's.
                set_entries(net, [entry for entry in self.real_entries if not _is_of_gen(entry)])
            self._patient_flow.run(lambda: pp.runpp(net))
            if self._options.run_control:
                self._patient_flow.control()
                self._cached_powers = None  # a controller may have set a power
        return net

    def _run_as_believed(self, fed: Phasors) -> _Correction:
        """Run pandapower until the net has the believed grid's voltages. Return the correction."""
        if not self._needs_correction():
            correction = self._no_correction()
            self._run_pandapower(fed, correction.feed)
            return correction

        circuit = self._system.circuit
        feedback = self._plant.feedback
        believed = feedback.believed
        node_feed = np.zeros(believed.node_count, dtype=complex)
        for _ in range(MAX_CORRECTION_PASSES):
            net = self._run_pandapower(fed, circuit.at_first_buses(node_feed))
            voltage = np.where(believed.energised, solved_voltage(net, circuit), 1.0)
            power = circuit.grid.injection(voltage)
            needed_feed = self._correction_at(voltage, believed)
            negligible_mva = AGREEMENT / ACCURACY_MARGIN * abs(power).sum()
            if abs(needed_feed - node_feed).sum() <= negligible_mva:
                break
            # A power flow on the believed grid itself tells at once where these passes would end.
            problem = FlowProblem(voltage, power - node_feed - feedback.offset)
            final_voltage = NewtonSolver(believed).solve(problem)
            if final_voltage is None:
                node_feed = needed_feed
            else:
                node_feed = self._correction_at(final_voltage, believed)
        return _Correction(circuit.at_first_buses(node_feed), voltage)

    def _correction_at(self, voltage: Phasors, believed: Grid) -> Phasors:
        """Return how much more each node injects at `voltage` in the net than as believed."""
        nets_grid = self._plant.grid
        in_net = nets_grid.injection(with_inner_voltages(nets_grid, voltage))
        as_believed = believed.injection(with_inner_voltages(believed, voltage))
        can_be_fed = believed.energised & ~believed.is_inner
        return (in_net - as_believed - self._plant.feedback.offset) * can_be_fed

    def _measurement_in_result_tables(self, own_mw: Floats, correction: _Correction) -> Measurement:
        """Read the meters' values from the net that pandapower has just solved.

        `own_mw` serves for the units whose element is not a gen, an sgen or an external grid.
        """
        net = self._net
        own_mw = own_mw.copy()
        own_mvar = np.zeros(len(own_mw))
        for unit, element in enumerate(self._system.elements):
            if element.table == "added":  # such a unit is in no table
                continue
            results = net[f"res_{element.table}"]
            if element.table in ("gen", "sgen", "ext_grid"):
                own_mw[unit] = results.at[element.index, "p_mw"]
            own_mvar[unit] = element.direction * results.at[element.index, "q_mvar"]
        for gen_id, unit in self._system.unit_of_forming_gen.items():
            formed = net.res_gen.loc[int(gen_id.removeprefix("gen:"))]
            own_mw[unit] += formed.p_mw
            own_mvar[unit] += formed.q_mvar

        # A bus's result counts what it draws, so adding the correction takes that out again.
        return Measurement(
            bus_p_mw=_bus_results(net, "p_mw") + correction.feed.real,
            line_i_ka=self._line_currents_ka(correction.voltage),
            own_mw=own_mw,
            vm_pu=_bus_results(net, "vm_pu"),
            va_deg=_bus_results(net, "va_degree"),
            bus_q_mvar=_bus_results(net, "q_mvar") + correction.feed.imag,
            own_mvar=own_mvar,
        )

    def _line_currents_ka(self, corrected_voltage: Phasors | None) -> Floats:
        """Return each line's current: the net's, or after a correction the believed branch's."""
        net = self._net
        nets_ka = net.res_line.i_ka.reindex(net.line.index).to_numpy(copy=True)
        if corrected_voltage is None:
            return nets_ka
        feedback = self._plant.feedback
        believed = feedback.believed
        end_currents = believed.currents(with_inner_voltages(believed, corrected_voltage))
        metered_currents = abs(end_currents) + feedback.current_gap
        branch_ka = (metered_currents / believed.per_ka).max(axis=0)

        # A line that is in no branch has the index -1, and so gets the value that is appended.
        line_branch = self._system.circuit.line_branch
        is_carrying = np.append(believed.carrying, False)[line_branch]
        believed_ka = np.append(branch_ka, 0)[line_branch].clip(0)
        return np.where(is_carrying, believed_ka, nets_ka)

    # What it learns from the real grid's meters.

    def learn(self, real: Measurement, sent: Phasors, tolerance_mw: float, is_set: Flags) -> None:
        """Adjust the stand-in until it predicts what the real grid has shown at these setpoints.

        Args:
            real: The real grid's meters.
            sent: What the dispatch injected at each bus in that power flow.
            tolerance_mw: The difference from the real grid that would be noticed.
            is_set: The units whose elements get their whole power anew in each step.
        """
        self._take_own_powers(real.own_mw, is_set)
        for _ in range(MAX_UNFORESEEN_UPDATES):
            expected = self.solve(sent, self._voltages_pu, real.own_mw)
            if expected is DIVERGED:
                return
            unexplained = self._unexplained_power(expected, real)
            if abs(unexplained).sum() <= tolerance_mw / ACCURACY_MARGIN:
                return
            self._unforeseen += unexplained

    def _take_own_powers(self, real_own_mw: Floats, is_set: Flags) -> None:
        """Set the units' elements to what they really gave, unless something else decides that."""
        system = self._system
        if system.shares_slack:  # what an element gave then has its share of the slack in it
            return
        has_changed = abs(real_own_mw - self.own_mw()) > ROUNDING_MW
        is_running = system.element_is_on & system.circuit.grid.energised[system.node]
        is_decided_elsewhere = system.is_slack | system.is_device | is_set
        for unit in np.flatnonzero(has_changed & is_running & ~is_decided_elsewhere).tolist():
            element = system.elements[unit]
            table = self._net[element.table]
            scaling = table.scaling[element.index] or 1.0  # at 0, no p_mw would give any power
            p_mw = element.direction * real_own_mw[unit] / scaling
            table.loc[element.index, ["p_mw", "scaling"]] = p_mw, scaling
            self._cached_powers = None

    def _unexplained_power(self, expected: Measurement, real: Measurement) -> Phasors:
        """Return how much more than expected was injected at each bus, by others than the units."""
        circuit = self._system.circuit
        # A bus's meter counts what it draws, and has its units' own power in it.
        units_shortfall_mw = np.nan_to_num(expected.own_mw - real.own_mw)
        extra_mw = expected.bus_p_mw - real.bus_p_mw + self._sum_by_bus(units_shortfall_mw)

        assert expected.bus_q_mvar is not None
        assert real.bus_q_mvar is not None
        has_free_voltage = circuit.by_bus(~circuit.grid.holds_voltage, False)
        extra_mvar = np.nan_to_num(expected.bus_q_mvar - real.bus_q_mvar) * has_free_voltage
        if expected.own_mvar is not None and real.own_mvar is not None:
            # What else is fed at a held voltage shows only in the elements that hold it.
            units_shortfall_mvar = np.nan_to_num(expected.own_mvar - real.own_mvar)
            extra_mvar += self._sum_by_bus(units_shortfall_mvar * self._system.is_holder)

        extra_by_node = circuit.node_power(np.nan_to_num(extra_mw) + 1j * extra_mvar)
        # A bus without supply shows nothing of its demand.
        return circuit.at_first_buses(extra_by_node * circuit.grid.energised)


def _is_of_gen(entry: NetEntry) -> bool:
    table, _index, _name, _value = entry
    return table == "gen"


def _bus_results(net: Net, name: str) -> Floats:
    """Return a copy of one column of a solved net's bus results, in the order of its buses."""
    return net.res_bus[name].reindex(net.bus.index).to_numpy(copy=True)
