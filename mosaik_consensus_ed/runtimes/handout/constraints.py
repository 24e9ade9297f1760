"""Hands each agent its own constraints from the problem's `Statement`.

This is the only file of the runtimes that reads a `Statement`. The *shapes*, or kinds, of
constraints are those of `problem/shapes.py`, and each goes to the agent that owns it:

    on a branch   Columns of the table `branches`, for the agents at both ends
    on a bus      Fields of the agent's row of `buses`
    on a unit     A table for each shape, with the rows of the agent's own units
    on all units  The limit for every agent, and for each its own units' terms

A new table of constraints gets a method here, which `hand_out_tables` calls.

An agent's *local view* is all that it knows without a message: its row of `buses`, and its own rows
of the tables. A *temporal row* ties one unit's outputs in successive intervals, and a *system row*
limits a sum over all units.
"""

import numpy as np

from ...agents.bus import LEVEL_BOUND, TEMPORAL_ROW, UNIT_BOUND
from ...agents.compiled import Rows
from ...agents.local_view.constraints import LATER_TERM, SYSTEM_ROW, SYSTEM_TERM
from ...model.arrays import Floats
from ...model.grid import Grid
from ...problem.shapes import Shape
from ...problem.statement import Statement
from ..agent_tables import AgentTable, Tables
from .rows import BranchRows, UnitRows


class ConstraintHandout:
    """Writes what a `Statement` says into the agents' local views."""

    def __init__(
        self, buses: Rows, tables: Tables, unit_rows: UnitRows, branch_rows: BranchRows
    ) -> None:
        self._buses = buses
        self._tables = tables
        self._unit_rows = unit_rows
        self._branch_rows = branch_rows
        # The bounds that were handed out last. They seldom change, and are handed out again only if
        # they do.
        self._last_unit_bounds: Rows | None = None
        self._last_max_flow: Floats | float | None = None
        self._last_max_angle_rad: Floats | float | None = None

    def hand_out_shapes(self, statement: Statement) -> None:
        """Tell all agents which kinds of the grid's limits the problem has, once for a run."""
        buses = self._buses
        buses["line_limits"] = statement.bounds_flows
        buses["voltage_limits"] = Shape.VOLTAGE_BOUND in statement.shapes
        buses["angle_limits"] = Shape.ANGLE_BOUND in statement.shapes

    def hand_out_tables(self, statement: Statement) -> None:
        """Fill each table of constraints, whenever the grid or the units have changed."""
        self._hand_out_unit_bounds(statement)
        if statement.fleet.outlook:
            self._hand_out_temporal_rows(statement)
        if statement.system_rows:
            self._hand_out_system_rows(statement)

    def _hand_out_unit_bounds(self, statement: Statement) -> None:
        """Give each agent the bounds that tie its units' reactive power to their active power."""
        bounds = statement.unit_bounds
        if bounds is not self._last_unit_bounds:
            self._last_unit_bounds = bounds
            self._tables["unit_bounds"] = self._unit_rows.table_of(UNIT_BOUND.dtype, bounds)

    def _hand_out_temporal_rows(self, statement: Statement) -> None:
        """Give each agent its units' temporal rows, and for each row its bounds by interval."""
        rows = statement.temporal_rows
        self._tables["temporal_rows"] = self._unit_rows.table_of(TEMPORAL_ROW.dtype, rows)
        self._tables["level_bounds"] = self._unit_rows.table_by_interval(
            LEVEL_BOUND.dtype, rows["unit"], statement.level_bounds
        )

    def _hand_out_system_rows(self, statement: Statement) -> None:
        """Give every agent the limit of each system row, and the terms of its own units."""
        rows = statement.system_rows
        agent_count = len(self._buses)
        limits = AgentTable.of_lengths(SYSTEM_ROW.dtype, np.full(agent_count, len(rows)))
        limits.rows["most"] = np.tile([row.most for row in rows], agent_count)
        limits.rows["per_demand_mw"] = np.tile([row.per_demand_mw for row in rows], agent_count)
        self._tables["system_rows"] = limits
        row_numbers, units = np.nonzero(statement.of_system_rows("per_mw").any(axis=0))
        terms = {"row": row_numbers, "unit": units}
        later_terms = {}
        for name in LATER_TERM.dtype.names or ():
            by_interval = statement.of_system_rows(name)[:, row_numbers, units]
            terms[name] = by_interval[0]
            later_terms[name] = by_interval[1:]
        self._tables["system_terms"] = self._unit_rows.table_of(SYSTEM_TERM.dtype, terms)
        self._tables["later_terms"] = self._unit_rows.table_by_interval(
            LATER_TERM.dtype, units, later_terms
        )

    def hand_out_branch_bounds(self, statement: Statement) -> None:
        """Give each agent at a bus the most flow and the widest angle of each of its branches.

        Where the problem has no such bounds, the agent still sees its branches' own limits.
        """
        max_flow = statement.max_flow if statement.bounds_flows else statement.grid.limit
        max_angle_rad = statement.grid.max_angle_rad
        if Shape.ANGLE_BOUND in statement.shapes:
            max_angle_rad = statement.max_angle_rad
        if max_flow is self._last_max_flow and max_angle_rad is self._last_max_angle_rad:
            return
        self._last_max_flow = max_flow
        self._last_max_angle_rad = max_angle_rad
        self._branch_rows.set_at_both_ends("limit", max_flow)
        self._branch_rows.set_at_both_ends("max_angle_rad", max_angle_rad)

    def hand_out_bus_bounds(self, statement: Statement, grid: Grid) -> None:
        """Give each agent at a bus its range of reactive power and of voltage.

        `grid` says which voltages are held now. Where the problem has no bounds on voltages, the
        agent still sees its bus's own band.
        """
        buses = self._buses
        reactive = statement.reactive
        bands = statement if Shape.VOLTAGE_BOUND in statement.shapes else grid
        buses["min_mvar"], buses["max_mvar"] = reactive.limits_mvar(grid)
        buses["sets_voltage"] = reactive.sets_voltage
        buses["min_vm_pu"] = np.where(reactive.sets_voltage, reactive.min_vm_pu, bands.min_vm_pu)
        buses["max_vm_pu"] = np.where(reactive.sets_voltage, reactive.max_vm_pu, bands.max_vm_pu)
