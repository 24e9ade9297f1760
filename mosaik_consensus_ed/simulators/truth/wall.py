"""The wall between the world and the controller.

All that the controller gets to know of the grid's state passes through here: the meters, and the
demand that it is told beforehand. The wall adds the errors that the setting `noise` asks for, and
holds back the angles if the controller is to do without them. Otherwise values pass unchanged. The
*controller* is the part of the dispatch that finds the setpoints. A *node* is a set of buses that
closed switches join.
"""

from dataclasses import replace

import numpy as np

from ...inputs.grids.power_system import PowerSystem
from ...model.arrays import Flags, Phasors
from ...model.errors import warn
from ...model.wording import as_typed
from ...operation.plant.measurement import DIVERGED, Measurement
from ...settings import Options
from ..couplings.flow import ComingFlow
from .noise import Noise

# A meter that is this close to the voltage that its bus is held at has no error but rounding. If
# all such meters are, a simulator that should add its own noise gets a warning.
_EXACT_WITHIN_PU = 1e-12


class Wall:
    """Turns the world's true values into those that the controller is told."""

    def __init__(
        self,
        system: PowerSystem,
        options: Options,
        has_exact_outputs: bool,
        without_voltage_meter: list[int],
    ) -> None:
        """Only the meters of a grid simulator that `has_exact_outputs` get noise added to them.

        Any other simulator is taken to add its own noise.
        """
        self._system = system
        self._has_voltage_meter = ~system.net.bus.index.isin(without_voltage_meter)
        self._passes_angles = options.angles
        self._noise = Noise(system, options.noise, options.seed) if options.noise else None
        self._grid_has_exact_outputs = has_exact_outputs
        self._has_checked_grids_noise = False

    def open(self, interval: int) -> None:
        """Begin an interval, which has random errors of its own."""
        if self._noise:
            self._noise.open(interval)

    def measurement(self, real: Measurement | None) -> Measurement | None:
        """What the meters deliver to the controller of a power flow.

        A predicted power flow comes from the controller's own copy of the grid, and is unchanged.
        """
        if real is None or real is DIVERGED or real.is_predicted:
            return real
        if not self._passes_angles:
            real = replace(real, va_deg=None)
        if self._noise is None:
            return real
        if self._grid_has_exact_outputs:
            return self._noise.on_meters(real)
        if not self._has_checked_grids_noise:
            self._has_checked_grids_noise = True
            self._warn_if_exact(real)
        return real

    def _warn_if_exact(self, real: Measurement) -> None:
        """Warn if a grid simulator that should add its own noise shows held voltages exactly."""
        if real.vm_pu is None:
            return
        circuit = self._system.circuit
        held_pu = circuit.by_bus(circuit.grid.held_vm_pu, 0.0)
        is_telling = (held_pu > 0) & self._has_voltage_meter
        if not is_telling.any():
            return
        if np.allclose(real.vm_pu[is_telling], held_pu[is_telling], rtol=0, atol=_EXACT_WITHIN_PU):
            warn(
                f"With a grid simulator of your own, {as_typed('noise')} says how much its meters "
                "err, and adds nothing to them. The slack's voltage is exact, so they may not err "
                "at all. To study noise, let the simulator add it."
            )

    def announced(self, demand: Phasors | None) -> Phasors | None:
        """What the controller is told beforehand of each node's demand beyond the net's own."""
        if self._noise is None or demand is None:
            return demand
        return self._noise.on_announced(demand)

    def load(self, load: Phasors, can_be_shed: Flags) -> Phasors:
        """What the controller is told of each node's load.

        A load that can be shed is the limit of a unit, and each unit knows its own limits.
        """
        if self._noise is None:
            return load
        return np.where(can_be_shed, load, self._noise.on_load(load))

    def declared(self, injected: Phasors) -> Phasors:
        """What the controller is told of the power that others say they inject at each bus."""
        if self._noise is None:
            return injected
        return self._noise.on_declared(injected)

    def coming_flow(self, flow: ComingFlow) -> ComingFlow:
        """What the controller is told of the inputs of the grid's next step."""
        if self._noise is None:
            return flow
        return self._noise.on_coming_flow(flow)
