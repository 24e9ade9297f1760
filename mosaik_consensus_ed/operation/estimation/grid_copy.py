"""The controller's own power flow, on the branches as they have been learned.

It stands for physics, like the stand-in: each bus takes from it only what its own meters should
show, and the angles and transformer flows that they lack.
"""

import numpy as np

from ...inputs.grids.flow_options import flow_options
from ...inputs.grids.tables import column, serving
from ...model.arrays import Flags, Floats, Phasors, sum_by
from ...model.grid import Grid
from ...powerflow.equations import AcEquations
from ...powerflow.guess import guessed_voltage
from ..plant.units import Units


class GridCopy:
    def __init__(self, units: Units) -> None:
        self._units = units
        self._voltage: Phasors | None = None
        self.take_changed_system()

    def take_changed_system(self) -> None:
        system = self._units.system
        grid = self._units.grid
        self._voltage = None
        self._share = grid.is_slack.astype(float)
        if system.shares_slack:
            self._share = self._slack_weights()
        self._reference_rad = np.zeros(grid.node_count)
        if flow_options(system.net).get("calculate_voltage_angles", True):
            for source in serving(system.net, "ext_grid").itertuples():
                self._reference_rad[grid.node_of_bus[source.bus]] = np.radians(source.va_degree)

    def _slack_weights(self) -> Floats:
        grid = self._units.grid
        weights = np.zeros(grid.node_count)
        for table in ("gen", "ext_grid"):
            rows = serving(self._units.system.net, table)
            nodes = [grid.node_of_bus[bus] for bus in rows.bus]
            np.add.at(weights, nodes, column(rows, "slack_weight", 0))
        return weights * grid.energised

    @property
    def balances(self) -> Flags:
        """The nodes whose active power is whatever the grid needs."""
        return self._share > 0

    def as_shared(self, p_mw: Floats) -> Floats:
        """By node. Where units share the slack, each island's sum is spread as they share it."""
        if not self._units.system.shares_slack:
            return p_mw
        island = self._units.grid.island
        weight = sum_by(island, self._share, 0)
        return self._share * (sum_by(island, p_mw, 0) / np.where(weight > 0, weight, 1))[island]

    def solve(self, grid: Grid, sent: Phasors) -> Phasors | None:
        """The voltages if the nodes send this, but for what holders and slacks must give instead.

        None if there is no such state.
        """
        network = AcEquations(grid)
        voltage = None
        if self._voltage is not None:
            voltage = network.power_flow(self._held(grid, self._voltage), sent, self._share)
        if voltage is None:
            guess = guessed_voltage(grid, sent.real)
            voltage = network.power_flow(self._held(grid, guess), sent, self._share)
        if voltage is not None:
            self._voltage = voltage
        return voltage

    def _held(self, grid: Grid, voltage: Phasors) -> Phasors:
        """With each holder at its setpoint, and each island turned to its slack's angle."""
        vm_pu = np.where(grid.holds_voltage, grid.held_vm_pu, abs(voltage))
        angle_rad = np.angle(voltage)
        for island, reference in zip(grid.islands, grid.references, strict=True):
            angle_rad[island] += self._reference_rad[reference] - angle_rad[reference]
        return np.where(grid.energised, vm_pu * np.exp(1j * angle_rad), 1.0)
