"""Random errors on all that tells the controller of the grid's state."""

from dataclasses import replace

import numpy as np

from ...inputs.grids.cells import Cell
from ...inputs.grids.power_system import PowerSystem
from ...model.arrays import Floats, Phasors
from ...operation.plant.measurement import Measurement
from ..couplings.flow import ComingFlow

_DEMAND_TABLES = ("load", "sgen")
_POWER = ("p_mw", "q_mvar")
# Each has a stream of random numbers of its own in each interval.
_METERS, _FORECASTS, _ELEMENTS = range(3)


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
        self._interval = interval
        self._for_meters = self._random(_METERS)

    def _random(self, stream: int) -> np.random.Generator:
        return np.random.default_rng([self._seed, self._interval, stream])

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

    def _on_forecast(self, power: Phasors) -> Phasors:
        """The same error throughout an interval."""
        by_p, by_q = self._random(_FORECASTS).normal(1.0, self._deviation, (2, len(power)))
        return by_p * power.real + 1j * by_q * power.imag

    def on_announced(self, announced: Phasors) -> Phasors:
        """By node: the demand beyond the net's own, which takes the error of the whole demand."""
        system = self._system
        own = system.demand_mw - 1j * system.fixed_injection().imag
        return self._on_forecast(own + announced) - own

    def on_declared(self, declared: Phasors) -> Phasors:
        """By bus: what others say that they inject."""
        return self._on_forecast(declared)

    def on_coming_flow(self, flow: ComingFlow) -> ComingFlow:
        """With every power that is no unit's blurred, also where it stays as the net has it."""
        columns = self._true_columns()
        buses = self._system.net.bus.index
        at_bus = self._on_forecast(np.full(len(buses), 1 + 1j))
        cells: list[Cell] = []
        for table, name, rows, values in flow["profile_row"]:
            cells += [(table, row, name, value) for row, value in zip(rows, values, strict=True)]
        powers: list[Cell] = []
        for table, row, name, value in cells + flow["powers"]:
            if row in columns.get((table, name), ()):
                columns[table, name][row] = value
                continue
            if table == "bus":
                factor = at_bus[buses.get_loc(row)]
                value *= factor.real if name == "p_mw" else factor.imag
            powers.append((table, row, name, value))
        random = self._random(_ELEMENTS)
        blurred = [
            [*place, list(true), random.normal(1.0, self._deviation, len(true)) * [*true.values()]]
            for place, true in columns.items()
            if true
        ]
        return {**flow, "powers": powers, "profile_row": blurred}

    def _true_columns(self) -> dict[tuple[str, str], dict[int, float]]:
        system = self._system
        if not self._columns:
            for table in _DEMAND_TABLES:
                units = [element.index for element in system.elements if element.table == table]
                for name in _POWER:
                    self._columns[table, name] = system.net[table][name].drop(units).to_dict()
        return self._columns
