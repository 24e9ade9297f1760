"""The voltage band of each bus, from its `min_vm_pu` to its `max_vm_pu`.

A *node* is a bus, several buses that closed switches join, or an inner point of a device.
"""

from itertools import compress

import numpy as np

from ..model.arrays import Floats
from ..model.errors import InputError
from ..model.margins import BAND_MARGIN_PU
from ..model.record import Record
from ..settings import Options
from .part import Part, State, System, worst_first
from .shapes import Shape
from .statement import Statement


class Voltages(Part):
    """With `voltage_limits`, each bus stays in its band. The voltages are recorded in any case."""

    setting = "voltage_limits"
    shape = Shape.VOLTAGE_BOUND
    task = "keep voltage limits"
    is_in_dc = False
    breach_status = "out-of-band"

    @classmethod
    def constrain(cls, statement: Statement, options: Options) -> None:
        if cls.is_asked_for(options):
            statement.bound_voltages(statement.grid.min_vm_pu, statement.grid.max_vm_pu)

    def __init__(self, system: System, options: Options) -> None:
        super().__init__(system, options)
        grid = system.grid
        crossed = grid.listed(np.greater(grid.min_vm_pu, grid.max_vm_pu) & grid.energised)
        # With `reactive`, the bands also limit the voltage setpoints.
        if crossed and (self.is_kept or options.reactive):
            raise InputError(
                f"At {crossed}, min_vm_pu is above max_vm_pu. Correct it, also at any bus that a "
                "closed switch joins to it."
            )
        if self.is_kept and not grid.has_bands:
            raise InputError(
                f"{self.typed_setting()} needs the columns min_vm_pu and max_vm_pu in "
                "the net's bus table, and no bus has either. Give them, or leave out "
                f"{self.typed_setting()}."
            )

    def breaches(self, state: State) -> list[str]:
        if state.reading.voltage is None:
            return []
        return self._buses_outside(np.abs(state.reading.voltage))

    def add_figures(self, record: Record, state: State) -> None:
        grid = self.system.grid
        reading = state.reading
        if reading.voltage is None:
            return
        is_metered = grid.energised & ~grid.is_inner
        if reading.blind is not None:
            is_metered &= ~reading.blind
        vm_pu = np.abs(np.where(is_metered, reading.voltage, np.nan))
        record.unit_vm_pu = vm_pu[self.system.fleet.node]
        record.bus_vm_pu = self.system.by_bus(vm_pu)
        record.step["min_vm_pu"] = float(np.fmin.reduce(vm_pu))
        record.step["max_vm_pu"] = float(np.fmax.reduce(vm_pu))
        record.step["out_of_band"] = " ".join(self._buses_outside(vm_pu))

    def with_unplanned_room(self, planned: Record, real: Record) -> list[str]:
        if planned.bus_vm_pu is None or real.bus_vm_pu is None:
            return []
        was_at_limit = self._room_pu(planned.bus_vm_pu) < BAND_MARGIN_PU
        has_room = self._room_pu(real.bus_vm_pu) > 2 * BAND_MARGIN_PU
        return [f"bus:{bus}" for bus in compress(self.system.buses, was_at_limit & has_room)]

    def _buses_outside(self, vm_pu: Floats) -> list[str]:
        """The buses that are outside their band at these voltages of the nodes, the worst first."""
        grid = self.system.grid
        excess_pu = np.maximum(vm_pu - grid.max_vm_pu, grid.min_vm_pu - vm_pu)
        nodes = worst_first(excess_pu, (excess_pu > BAND_MARGIN_PU) & grid.energised)
        return [f"bus:{grid.first_bus[node]}" for node in nodes]

    def _room_pu(self, bus_vm_pu: Floats) -> Floats:
        """By bus: the distance from this voltage to the nearer end of its band."""
        grid = self.system.grid
        min_vm_pu = self.system.by_bus(np.broadcast_to(grid.min_vm_pu, grid.node_count))
        max_vm_pu = self.system.by_bus(np.broadcast_to(grid.max_vm_pu, grid.node_count))
        return np.minimum(bus_vm_pu - min_vm_pu, max_vm_pu - bus_vm_pu)
