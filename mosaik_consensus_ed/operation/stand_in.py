"""Power flows in place of a grid simulator that cannot repeat its step.

It is physics, like the grid: an agent gets only its own meters' values from it.
"""

import copy
from collections.abc import Mapping, Sequence
from contextlib import nullcontext

import numpy as np
import pandapower as pp

from ..inputs.grids.bus_feeds import keeping_voltage_dependence
from ..inputs.grids.elements import DIRECTION
from ..inputs.grids.flows import PatientFlow
from ..inputs.grids.power_system import Cell, PowerSystem, apply_switching, set_cells
from ..inputs.grids.tables import column
from ..inputs.grids.voltages import holding
from ..model.arrays import Floats, Phasors, sum_by
from .meter import DIVERGED, Measurement

# One is exact, unless loads depend on the voltage.
MAX_CORRECTIONS = 5


class StandIn:
    def __init__(self, system: PowerSystem, voltages: bool) -> None:
        self._system, self._voltages = system, voltages
        self._net = net = copy.deepcopy(system.net)
        with nullcontext() if system.idle_loads else keeping_voltage_dependence(net):
            pp.create_loads(net, net.bus.index, 0.0)
        self._fed_rows = pp.create_sgens(net, net.bus.index, 0.0)
        self._switching, self._flow = system.switching, PatientFlow(net)
        self._unit_bus = net.bus.index.get_indexer([e.bus for e in system.elements])
        self.fed = np.zeros(len(net.bus), dtype=complex)
        """By bus: what other simulators are known to inject."""
        self._unforeseen = self.fed.copy()
        self._voltages_pu: Mapping[str, float] = {}

    def set_cells(self, cells: Sequence[Cell]) -> None:
        set_cells(self._net, cells)

    def set_column(self, table: str, name: str, rows: list[int], values: list[float]) -> None:
        self._net[table].loc[rows, name] = values

    def _switch(self) -> None:
        if self._switching != self._system.switching:
            self._switching = self._system.switching
            apply_switching(self._net, self._switching)

    def own_mw(self) -> Floats:
        """What each unit's element is set to give."""
        self._switch()
        own_mw = np.zeros(len(self._unit_bus))
        for u, e in enumerate(self._system.elements):
            if e.table not in ("added", "ext_grid") and self._system.element_is_on[u]:
                table = self._net[e.table]
                own_mw[u] = e.direction * table.at[e.index, "p_mw"] * table.at[e.index, "scaling"]
        return own_mw

    def added_demand(self) -> Phasors:
        """By node: the demand beyond that of the system's net."""
        self._switch()
        system, given = self._system, self.fed + self._unforeseen
        for name in DIRECTION.keys() - {"ext_grid"}:
            before = system.net[name]
            now = self._net[name].loc[before.index]
            change = column(now, "p_mw", 0) - column(before, "p_mw", 0)
            is_unit = before.index.isin([e.index for e in system.elements if e.table == name])
            change = change * ~is_unit + 1j * (
                column(now, "q_mvar", 0) - column(before, "q_mvar", 0)
            )
            change *= DIRECTION[name] * column(now, "scaling", 1) * now.in_service.to_numpy()
            np.add.at(given, system.net.bus.index.get_indexer(before.bus), change)
        return -system.circuit.node_power(given)

    def solve(self, sent: Phasors, voltages_pu: Mapping[str, float]) -> Measurement:
        """`sent` is what the dispatch injects, by bus."""
        self._voltages_pu, own_mvar = voltages_pu, np.zeros(len(self._unit_bus))
        net, system, own_mw = self._net, self._system, self.own_mw()
        total = sent + self.fed + self._unforeseen
        net.sgen.loc[self._fed_rows, ["p_mw", "q_mvar"]] = np.column_stack([total.real, total.imag])
        try:
            with holding(net, voltages_pu):
                self._flow.run(lambda: pp.runpp(net))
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
        i_ka = net.res_line.i_ka.reindex(net.line.index).to_numpy(copy=True)
        voltages = {"vm_pu": vm_pu, "va_deg": va_deg} if self._voltages else {}
        return Measurement(p_mw, i_ka, own_mw, bus_q_mvar=q_mvar, own_mvar=own_mvar, **voltages)

    def _take_own(self, own_mw: Floats) -> None:
        system = self._system
        differs = (abs(own_mw - self.own_mw()) > 1e-12) & system.element_is_on & ~system.is_slack
        is_live = system.circuit.grid.energised[system.node]
        for u in np.flatnonzero(differs & is_live & (not system.shares_slack)).tolist():
            e = system.elements[u]
            self._net[e.table].loc[e.index, ["p_mw", "scaling"]] = e.direction * own_mw[u], 1.0

    def learn(self, real: Measurement, sent: Phasors, tolerance_mw: float) -> None:
        """Take it that whatever else the real grid showed at these setpoints will last."""
        circuit = self._system.circuit
        is_free = circuit.by_bus(~circuit.grid.holds_voltage, False)
        self._take_own(real.own_mw)
        for _ in range(MAX_CORRECTIONS):
            if (expected := self.solve(sent, self._voltages_pu)) is DIVERGED:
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
            more = np.nan_to_num(more_mw) + 1j * more_mvar
            if abs(more).sum() <= tolerance_mw / 100:
                return
            self._unforeseen += more
