"""All that the controller gets to know of the grid's state passes through here."""

from dataclasses import replace

import numpy as np

from ...inputs.grids.power_system import PowerSystem
from ...model.arrays import Phasors
from ...model.errors import warn
from ...model.wording import as_typed
from ...operation.plant.measurement import DIVERGED, Measurement
from ...settings import Options
from ..couplings.flow import ComingFlow
from .noise import Noise


class Wall:
    def __init__(
        self,
        system: PowerSystem,
        options: Options,
        has_exact_outputs: bool,
        without_voltage_meter: list[int],
    ) -> None:
        """Only a grid simulator that `has_exact_outputs` gets noise added to them."""
        self._system = system
        self._has_voltage_meter = ~system.net.bus.index.isin(without_voltage_meter)
        self._has_angles = options.angles
        self._noise = Noise(system, options.noise, options.seed) if options.noise else None
        self._adds_noise = has_exact_outputs
        self._is_first = True

    def open(self, interval: int) -> None:
        if self._noise:
            self._noise.open(interval)

    def measurement(self, real: Measurement | None) -> Measurement | None:
        """What the meters deliver of a power flow."""
        if real is None or real is DIVERGED or real.is_predicted:
            return real
        if not self._has_angles:
            real = replace(real, va_deg=None)
        if self._noise and self._adds_noise:
            return self._noise.on_meters(real)
        if self._noise and self._is_first:
            self._is_first = False
            self._warn_if_exact(real)
        return real

    def _warn_if_exact(self, real: Measurement) -> None:
        circuit = self._system.circuit
        held_pu = circuit.by_bus(circuit.grid.held_vm_pu, 0.0)
        if real.vm_pu is None:
            return
        is_metered = (held_pu > 0) & self._has_voltage_meter
        if is_metered.any() and np.allclose(real.vm_pu[is_metered], held_pu[is_metered], 0, 1e-12):
            warn(
                f"With a grid simulator of your own, {as_typed('noise')} says how much its meters "
                "err, and adds nothing to them. The slack's voltage is exact, so they may not err "
                "at all. To study noise, let the simulator add it."
            )

    def announced(self, demand: Phasors | None) -> Phasors | None:
        """What the controller is told beforehand of each node's demand beyond the net's own."""
        return self._noise.on_announced(demand) if self._noise and demand is not None else demand

    def declared(self, injected: Phasors) -> Phasors:
        """The same for what others say that they inject at each bus."""
        return self._noise.on_declared(injected) if self._noise else injected

    def coming_flow(self, flow: ComingFlow) -> ComingFlow:
        """The same for the inputs of the grid's next step."""
        return self._noise.on_coming_flow(flow) if self._noise else flow
