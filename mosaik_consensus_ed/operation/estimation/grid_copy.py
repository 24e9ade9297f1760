"""The controller's own power flow, on the branches as they have been learned.

The estimating feedback uses it where meters err or are missing. It is solved in one place, but
gives no agent a view of the whole grid: each bus takes from it only what its own meters should
show, and the angles and transformer flows that those meters lack.

A *node* is a bus of the grid model, in which buses that closed switches join count as one. A
*voltage holder* is a generator that keeps its bus at a set voltage.
"""

from collections.abc import Iterator

import numpy as np

from ...inputs.grids.flow_options import flow_options
from ...inputs.grids.tables import column, rows_in_service
from ...model.arrays import Flags, Floats, Phasors, sum_by
from ...model.grid import Grid
from ...powerflow.newton import NewtonSolver
from ...powerflow.solver import Attempt, FlowProblem, first_solution
from ...powerflow.starts import guessed_voltage, with_held_magnitudes_and_angles
from ..plant.units import Units


class GridCopy:
    """Solves power flows on any version of the controlled grid, with the slacks of its net."""

    def __init__(self, units: Units) -> None:
        self._units = units
        self._last_voltage: Phasors | None = None
        self.take_changed_system()

    def take_changed_system(self) -> None:
        """Read the slacks anew, and forget the last solution. Call it when the net has changed."""
        self._last_voltage = None
        self._slack_weight = self._read_slack_weights()
        self._slack_angle_rad = self._read_slack_angles_rad()

    def _read_slack_weights(self) -> Floats:
        """Return the proportions in which the nodes meet their island's imbalance."""
        system = self._units.system
        grid = self._units.grid
        if not system.shares_slack:
            return grid.is_slack.astype(float)
        weights = np.zeros(grid.node_count)
        for table in ("gen", "ext_grid"):
            rows = rows_in_service(system.net, table)
            nodes = [grid.node_of_bus[bus] for bus in rows.bus]
            np.add.at(weights, nodes, column(rows, "slack_weight", 0))
        return weights * grid.energised

    def _read_slack_angles_rad(self) -> Floats:
        """Return the angle that an external grid gives to each node, and 0 at all other nodes."""
        net = self._units.system.net
        grid = self._units.grid
        angle_rad = np.zeros(grid.node_count)
        if flow_options(net).get("calculate_voltage_angles", True):
            for ext_grid in rows_in_service(net, "ext_grid").itertuples():
                angle_rad[grid.node_of_bus[ext_grid.bus]] = np.radians(ext_grid.va_degree)
        return angle_rad

    @property
    def balances(self) -> Flags:
        """The nodes whose active power is whatever the grid needs."""
        return self._slack_weight > 0

    def as_shared(self, p_mw: Floats) -> Floats:
        """Spread each island's sum of these powers over its nodes, as they share the slack.

        Without a distributed slack, each node's power stays where it is.
        """
        if not self._units.system.shares_slack:
            return p_mw
        island = self._units.grid.island
        island_mw = sum_by(island, p_mw, 0)
        island_weight = sum_by(island, self._slack_weight, 0)
        mw_per_weight = island_mw / np.where(island_weight > 0, island_weight, 1)
        return self._slack_weight * mw_per_weight[island]

    def solve(self, grid: Grid, sent: Phasors) -> Phasors | None:
        """Return the voltages at which the nodes of `grid` inject `sent`, or None if none is found.

        Slacks and voltage holders give what the grid needs, whatever `sent` says of them.
        """
        solver = NewtonSolver(grid, self._slack_weight)
        attempts = (Attempt(solver, FlowProblem(start, sent)) for start in self._starts(grid, sent))
        success = first_solution(attempts)
        if success is None:
            return None
        self._last_voltage = success.voltage
        return success.voltage

    def _starts(self, grid: Grid, sent: Phasors) -> Iterator[Phasors]:
        """Yield the voltages to start from: the last solution, and then a linear guess."""
        if self._last_voltage is not None:
            yield with_held_magnitudes_and_angles(grid, self._last_voltage, self._slack_angle_rad)
        guess = guessed_voltage(grid, sent.real)
        yield with_held_magnitudes_and_angles(grid, guess, self._slack_angle_rad)
