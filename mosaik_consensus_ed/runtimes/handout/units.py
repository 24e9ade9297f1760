"""Hands each agent its own units' ranges and costs, and the forecasts for a plan ahead.

An agent's *local view* is all that it knows without a message: its row of `buses`, and its own rows
of the tables. The *fleet* is all units with their present costs and limits, and its *outlook* has
the forecasts. The *roster* says who the agents are, and which units and meters each has.
"""

from dataclasses import replace

import numpy as np

from ...agents.bus import COST_SEGMENT, LATER_DEMAND, LATER_UNIT
from ...agents.compiled import Rows
from ...agents.local_view.units import LATER_SEGMENT, PROHIBITED_ZONE
from ...model.arrays import Floats
from ...model.fleet import CostSegments, Fleet
from ...model.outlook import Outlook
from ...model.roster import Roster
from ..agent_tables import AgentTable, Tables
from .rows import UnitRows
from .supply import hand_out_supply


class UnitHandout:
    """Writes what the `Fleet` says into the agents' local views."""

    def __init__(self, buses: Rows, tables: Tables, unit_rows: UnitRows, has_slack: bool) -> None:
        self._buses = buses
        self._tables = tables
        self._unit_rows = unit_rows
        self._has_slack = has_slack
        self._last_segments: CostSegments | None = None
        """The cost segments that the agents have. They are handed out again only if they change."""

    def hand_out(self, fleet: Fleet, roster: Roster) -> None:
        """Give each agent its units as they are in this interval."""
        self._hand_out_ranges_and_costs(fleet, roster)
        hand_out_supply(self._buses, self._tables, self._unit_rows, fleet.priced_offers)
        if fleet.segments is not self._last_segments:
            self._last_segments = fleet.segments
            columns = fleet.segments._asdict()
            self._tables["cost_segments"] = self._unit_rows.table_of(COST_SEGMENT.dtype, columns)
            self._hand_out_zones(fleet)
        if fleet.outlook:
            self._buses["_interval"] = fleet.outlook.interval
            self._hand_out_later_demand(fleet.outlook, roster)
            self._hand_out_later_units(fleet, fleet.outlook)

    def _hand_out_zones(self, fleet: Fleet) -> None:
        """Give each agent its units' prohibited zones."""
        zones = [
            (position, *zone)
            for position, unit in enumerate(fleet.units)
            for zone in unit.prohibited_mw
        ]
        if zones:
            rows = np.array(zones, PROHIBITED_ZONE.dtype)
            self._tables["prohibited_zones"] = self._unit_rows.table_of(rows.dtype, rows)

    def _hand_out_ranges_and_costs(self, fleet: Fleet, roster: Roster) -> None:
        """Fill the table `units`, and give each agent the sums over its own."""
        units = self._unit_rows.table.rows
        order = self._unit_rows.order
        is_free = fleet.rated_max_mw > fleet.rated_min_mw
        units["min_mw"] = fleet.min_mw[order]
        units["max_mw"] = fleet.max_mw[order]
        units["linear"] = fleet.linear[order]
        units["quadratic"] = fleet.quadratic[order]
        units["valve_amplitude"] = fleet.valve_amplitude[order]
        units["valve_frequency"] = fleet.valve_frequency[order]
        units["valve_origin_mw"] = fleet.rated_min_mw[order]
        units["is_free"] = is_free[order]
        units["is_slack"] = fleet.is_unfed[order] & self._has_slack

        buses = self._buses
        buses["min_mw"] = roster.of_its_units(fleet.min_mw)
        buses["max_mw"] = roster.of_its_units(fleet.max_mw)
        # A unit that cannot move, or whose cost is linear, adds nothing to the slope.
        curvature = np.where(is_free & (fleet.quadratic > 0), 2 * fleet.quadratic, np.inf)
        buses["supply_slope"] = roster.of_its_units(1 / curvature)
        buses["is_slack"] = roster.any_of(roster.grid.is_slack) & self._has_slack

    def _hand_out_later_demand(self, outlook: Outlook, roster: Roster) -> None:
        """Give each agent a row for each later interval, with the forecast of its own demand."""
        later_count = len(outlook.linear)
        first = np.arange(len(self._buses) + 1) * later_count
        rows = np.empty(first[-1], LATER_DEMAND.dtype)
        for name in LATER_DEMAND.dtype.names or ():
            by_node_and_interval = getattr(outlook, name).T
            rows[name] = roster.by_agent(by_node_and_interval).ravel()
        self._tables["later_demand"] = AgentTable(rows, first)

    def complete_later_demand(self, outlook: Outlook, roster: Roster, demand_mw: Floats) -> None:
        """Have an agent of several nodes expect this present demand of those with no forecast.

        Otherwise one such node would leave the agent with no forecast at all.
        """
        later_mw = np.where(np.isnan(outlook.demand_mw), demand_mw, outlook.demand_mw)
        self._hand_out_later_demand(replace(outlook, demand_mw=later_mw), roster)

    def _hand_out_later_units(self, fleet: Fleet, outlook: Outlook) -> None:
        """Give each agent its units' range and cost in each later interval, unit after unit."""
        by_interval = self._unit_rows.table_by_interval
        columns = vars(outlook)
        all_units = np.arange(len(fleet))
        self._tables["later_units"] = by_interval(LATER_UNIT.dtype, all_units, columns)
        of_segments = fleet.segments.unit
        self._tables["later_segments"] = by_interval(LATER_SEGMENT.dtype, of_segments, columns)
