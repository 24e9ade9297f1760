"""Random errors on all that tells the controller of the grid's state."""

from dataclasses import replace

import numpy as np

from ...inputs.grids.entries import NetEntry
from ...inputs.grids.power_system import PowerSystem
from ...model.arrays import Floats, Phasors
from ...operation.plant.measurement import Measurement
from ..couplings.flow import ComingFlow

_DEMAND_TABLES = ("load", "sgen")
_POWER = ("p_mw", "q_mvar")
# Each has a stream of random numbers of its own in each interval.
_METERS, _FORECASTS = range(2)


class Noise:
    """Normal errors with a relative deviation. An angle errs by as many radians."""

    def __init__(self, system: PowerSystem, deviation: float, seed: int) -> None:
        self._system = system
        self._deviation = deviation
        self._seed = seed
        self._columns: dict[tuple[str, str], dict[int, float]] = {}
        """By table and column: the true power of each element that is no unit."""
        self.open(0)

    def open(self, interval: int) -> None:
        self._for_meters = np.random.default_rng([self._seed, interval, _METERS])
        for_forecasts = np.random.default_rng([self._seed, interval, _FORECASTS])
        shape = 2, self._system.circuit.grid.node_count
        self._factors = for_forecasts.normal(1.0, self._deviation, shape)
        """By (active or reactive, node): on all that is foreseen of its demand in this interval."""

    def _blurred(self, values: Floats) -> Floats:
        return values * self._for_meters.normal(1.0, self._deviation, len(values))

    def on_meters(self, real: Measurement) -> Measurement:
        """Anew for each power flow. An element's own setting is no measurement."""
        system = self._system
        names = ("bus_p_mw", "bus_q_mvar", "vm_pu", "line_i_ka", "trafo_mva")
        given = {name: getattr(real, name) for name in names}
        told = {name: self._blurred(values) for name, values in given.items() if values is not None}
        told["own_mw"] = np.where(system.is_balancing, self._blurred(real.own_mw), real.own_mw)
        if real.own_mvar is not None:
            blurred_mvar = self._blurred(real.own_mvar)
            told["own_mvar"] = np.where(system.is_holder, blurred_mvar, real.own_mvar)
        if real.va_deg is not None:
            error_rad = self._for_meters.normal(0.0, self._deviation, len(real.va_deg))
            told["va_deg"] = real.va_deg + np.degrees(error_rad)
        return replace(real, **told)  # type: ignore[arg-type]

    def on_announced(self, announced: Phasors) -> Phasors:
        """By node: the demand beyond the net's own, which takes the error of the whole demand."""
        system = self._system
        own = system.demand_mw - 1j * system.fixed_injection().imag
        by_p, by_q = self._factors
        demand = own + announced
        return by_p * demand.real + 1j * by_q * demand.imag - own

    def on_declared(self, declared: Phasors) -> Phasors:
        """By bus: what others say that they inject."""
        by_p, by_q = (self._system.circuit.by_bus(factor, 1.0) for factor in self._factors)
        return by_p * declared.real + 1j * by_q * declared.imag

    def _factor(self, bus: int, name: str) -> float:
        node = self._system.circuit.grid.node_of_bus.get(bus)
        return 1.0 if node is None else float(self._factors[_POWER.index(name), node])

    def on_coming_flow(self, flow: ComingFlow) -> ComingFlow:
        """With every power that is no unit's blurred, also where it stays as the net has it."""
        columns = self._true_columns()
        cells: list[NetEntry] = []
        for table, name, rows, values in flow["profile_row"]:
            cells += [(table, row, name, value) for row, value in zip(rows, values, strict=True)]
        powers: list[NetEntry] = []
        for table, row, name, value in cells + flow["powers"]:
            if row in columns.get((table, name), ()):
                columns[table, name][row] = value
            elif table == "bus":
                powers.append((table, row, name, value * self._factor(row, name)))
            else:
                powers.append((table, row, name, value))
        blurred = []
        for (table, name), true in columns.items():
            bus_of = self._system.net[table].bus.to_dict()
            values = [value * self._factor(bus_of[row], name) for row, value in true.items()]
            if values:
                blurred.append([table, name, list(true), values])
        return {**flow, "powers": powers, "profile_row": blurred}

    def _true_columns(self) -> dict[tuple[str, str], dict[int, float]]:
        system = self._system
        if not self._columns:
            for table in _DEMAND_TABLES:
                units = [element.index for element in system.elements if element.table == table]
                for name in _POWER:
                    self._columns[table, name] = system.net[table][name].drop(units).to_dict()
        return self._columns
