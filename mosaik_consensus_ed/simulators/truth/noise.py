"""The random errors that the setting `noise` puts on all that tells the controller of the grid.

The `Wall` in `wall.py` applies them. They are normally distributed, and their standard deviation is
the share `noise` of the true value. For an angle, it is `noise` radians. There are two kinds:

- The meters err anew in each power flow.
- Demand that is told before the power flow errs by one factor for each node and interval. So it is
  equally wrong whichever way it is told, and however often.

A *node* is a set of buses that closed switches join. An *element* is a row of the net, such as a
load. The *controller* is the part of the dispatch that finds the setpoints. Demand is told
beforehand in three ways: a study *announces* it, other simulators *declare* it to the dispatch, or
it is read from the inputs of the grid's *coming flow*.
"""

from dataclasses import replace

import numpy as np

from ...inputs.grids.entries import NetEntry
from ...inputs.grids.power_system import PowerSystem
from ...model.arrays import Floats, Phasors
from ...operation.plant.measurement import Measurement
from ..couplings.flow import ComingFlow

_DEMAND_TABLES = ("load", "sgen")
_POWER_COLUMNS = ("p_mw", "q_mvar")
# Each kind of error has a stream of random numbers of its own in each interval.
_METER_STREAM = 0
_DEMAND_STREAM = 1

_PowersByColumn = dict[tuple[str, str], dict[int, float]]
"""By a table and a column of the net: the power in each row."""


class Noise:
    """Draws the errors of meters and of demand that is told beforehand, and applies them."""

    def __init__(self, system: PowerSystem, deviation: float, seed: int) -> None:
        """`deviation` is the errors' standard deviation, as a share of the true value."""
        self._system = system
        self._deviation = deviation
        self._seed = seed
        self._true_powers: _PowersByColumn = {}
        """The true power of each load and static generator that is no unit, once it is needed."""
        self.open(0)

    def open(self, interval: int) -> None:
        """Begin an interval. Its errors depend on the seed and on its number, not on the past."""
        self._meter_random = np.random.default_rng([self._seed, interval, _METER_STREAM])
        demand_random = np.random.default_rng([self._seed, interval, _DEMAND_STREAM])
        shape = (len(_POWER_COLUMNS), self._system.circuit.grid.node_count)
        self._demand_factors = demand_random.normal(1.0, self._deviation, shape)
        """By (active or reactive, node): the factor on all that is foreseen of its demand."""

    def on_meters(self, real: Measurement) -> Measurement:
        """A power flow's measurement, with a new error on each meter."""
        system = self._system
        # The order of these draws decides which errors a seed gives.
        bus_p_mw = self._blurred(real.bus_p_mw)
        bus_q_mvar = self._blurred_if_any(real.bus_q_mvar)
        vm_pu = self._blurred_if_any(real.vm_pu)
        line_i_ka = self._blurred(real.line_i_ka)
        trafo_mva = self._blurred_if_any(real.trafo_mva)
        # An element's power is metered only if the power flow decides it. Else it is a setting.
        own_mw = np.where(system.is_balancing, self._blurred(real.own_mw), real.own_mw)
        own_mvar = None
        if real.own_mvar is not None:
            own_mvar = np.where(system.is_holder, self._blurred(real.own_mvar), real.own_mvar)
        va_deg = None
        if real.va_deg is not None:
            error_rad = self._meter_random.normal(0.0, self._deviation, len(real.va_deg))
            va_deg = real.va_deg + np.degrees(error_rad)
        return replace(
            real,
            bus_p_mw=bus_p_mw,
            bus_q_mvar=bus_q_mvar,
            vm_pu=vm_pu,
            line_i_ka=line_i_ka,
            trafo_mva=trafo_mva,
            own_mw=own_mw,
            own_mvar=own_mvar,
            va_deg=va_deg,
        )

    def _blurred(self, values: Floats) -> Floats:
        """Meters' values, each with a new relative error."""
        return values * self._meter_random.normal(1.0, self._deviation, len(values))

    def _blurred_if_any(self, values: Floats | None) -> Floats | None:
        return None if values is None else self._blurred(values)

    def on_announced(self, announced: Phasors) -> Phasors:
        """Each node's demand beyond the net's own, with the error of its whole demand in it."""
        system = self._system
        demand_in_net = system.demand_mw - 1j * system.fixed_injection().imag
        return self.on_load(demand_in_net + announced) - demand_in_net

    def on_load(self, load: Phasors) -> Phasors:
        """What each node draws, with that node's error."""
        p_factor, q_factor = self._demand_factors
        return p_factor * load.real + 1j * q_factor * load.imag

    def on_declared(self, declared: Phasors) -> Phasors:
        """The power that others say that they inject at each bus, with its node's error."""
        circuit = self._system.circuit
        node_p_factor, node_q_factor = self._demand_factors
        p_factor = circuit.by_bus(node_p_factor, 1.0)
        q_factor = circuit.by_bus(node_q_factor, 1.0)
        return p_factor * declared.real + 1j * q_factor * declared.imag

    def on_coming_flow(self, flow: ComingFlow) -> ComingFlow:
        """The inputs of the grid's next step, with errors on the demand.

        Every load and static generator that is no unit gets its error, even if the step leaves its
        power as the net has it. So the result sets all of those, in its `profile_row`.
        """
        self._read_true_powers_once()
        powers: list[NetEntry] = []
        for table, row, column, value in _all_powers(flow):
            if row in self._true_powers.get((table, column), ()):
                self._true_powers[table, column][row] = value
            elif table == "bus":
                powers.append((table, row, column, value * self._demand_factor(row, column)))
            else:
                powers.append((table, row, column, value))
        return {**flow, "powers": powers, "profile_row": self._blurred_columns()}

    def _read_true_powers_once(self) -> None:
        """Start the true powers from those in the net, unless that has been done."""
        if self._true_powers:
            return
        system = self._system
        for table in _DEMAND_TABLES:
            unit_rows = [element.index for element in system.elements if element.table == table]
            for column in _POWER_COLUMNS:
                powers = system.net[table][column].drop(unit_rows)
                self._true_powers[table, column] = powers.to_dict()

    def _blurred_columns(self) -> list[list]:
        """The true powers with their errors, as a table, a column, rows and values for each."""
        columns = []
        for (table, column), true_by_row in self._true_powers.items():
            bus_of_row = self._system.net[table].bus.to_dict()
            values = [
                true_value * self._demand_factor(bus_of_row[row], column)
                for row, true_value in true_by_row.items()
            ]
            if values:
                columns.append([table, column, list(true_by_row), values])
        return columns

    def _demand_factor(self, bus: int, column: str) -> float:
        """The factor on the `p_mw` or the `q_mvar` at a bus. It is one for a bus in no node."""
        node = self._system.circuit.grid.node_of_bus.get(bus)
        if node is None:
            return 1.0
        return float(self._demand_factors[_POWER_COLUMNS.index(column), node])


def _all_powers(flow: ComingFlow) -> list[NetEntry]:
    """Each entry that is set for a power flow: first by the grid's own profile, then by others."""
    entries: list[NetEntry] = []
    for table, column, rows, values in flow["profile_row"]:
        entries += [(table, row, column, value) for row, value in zip(rows, values, strict=True)]
    return entries + flow["powers"]
