"""Hands each agent what its own meters show at a reading, and the setpoints that led to that.

A *reading* is the meters' values from one power flow. An agent's *local view* is all that it knows
without a message: its row of `buses`, and its own rows of the tables. The *roster* says who the
agents are, and which units and meters each has.
"""

from typing import NamedTuple

import numpy as np

from ...agents.compiled import Rows
from ...model.arrays import Floats
from ...model.fleet import Fleet
from ...model.grid import Grid
from ...model.method import Reading
from ...model.roster import Roster
from .rows import BranchRows, UnitRows


class DemandLie(NamedTuple):
    """How an agent lies about its demand: it acts as if that were factor·demand + offset."""

    factor: float
    offset_mw: float


DemandLies = dict[int, DemandLie]
"""By agent, for those that lie about their demand."""


class MeterHandout:
    """Writes what a `Reading` says into the agents' local views."""

    need_mw: Floats
    """By agent: its true demand and losses at the last reading, even if it lies about them."""

    def __init__(
        self, buses: Rows, unit_rows: UnitRows, branch_rows: BranchRows, has_slack: bool
    ) -> None:
        self._buses = buses
        self._unit_rows = unit_rows
        self._branch_rows = branch_rows
        self._has_slack = has_slack

    def hand_out_powers(
        self, reading: Reading, p_mw: Floats, roster: Roster, fleet: Fleet, lies: DemandLies
    ) -> None:
        """Give each agent its demand, losses and generation, and its units' setpoints `p_mw`."""
        are_at_buses = roster.kind == "buses"
        demand_mw = roster.by_agent(reading.demand_mw)
        setpoint_mw = roster.of_its_units(p_mw)
        loss_mw = reading.unit_loss_mw
        if loss_mw is None:
            loss_mw = roster.by_agent(reading.loss_mw)
        self.need_mw = demand_mw + loss_mw
        if are_at_buses:
            generation_mw = reading.generation_mw
        elif self._has_slack:
            beyond_setpoints_mw = reading.generation_mw - fleet.by_node(p_mw)
            generation_mw = setpoint_mw + roster.by_agent(beyond_setpoints_mw)
        else:
            generation_mw = self.need_mw

        buses = self._buses
        buses["demand_mw"] = demand_mw
        buses["generation_mw"] = generation_mw
        buses["loss_mw"] = loss_mw
        buses["setpoint_mw"] = setpoint_mw
        buses["is_forecast"] = reading.is_forecast
        if are_at_buses:
            buses["fixed_injection"] = 0.0 if reading.fixed is None else reading.fixed
            buses["generation_mvar"] = reading.generation_mvar
        if lies:
            self._feign(lies, are_at_buses)
        units = self._unit_rows.table.rows
        units["setpoint_mw"] = p_mw[self._unit_rows.order]
        if are_at_buses:
            gives = reading.unit_yield
            units["gives"] = (
                gives[self._unit_rows.order] if isinstance(gives, np.ndarray) else gives
            )
        else:
            # With Kron's formula, `optimal` has a unit's output in the place of reactive power too.
            units["gives"] = 1 + 1j if fleet.losses else 1

    def _feign(self, lies: DemandLies, are_at_buses: bool) -> None:
        """Add to each liar's demand. Its generation rises too, so that its meters still balance."""
        for agent, (factor, offset_mw) in lies.items():
            bus = self._buses[agent : agent + 1]
            feigned_mw = (factor - 1) * bus["demand_mw"] + offset_mw
            bus["demand_mw"] += feigned_mw
            bus["generation_mw"] += feigned_mw
            if are_at_buses:
                bus["fixed_injection"] -= feigned_mw

    def hand_out_dc_flows(self, grid: Grid, across_rad: Floats) -> None:
        """Give each agent at a bus the DC model's flows, as currents at a voltage of 1."""
        flows_mw = grid.dc_flows_mw(across_rad)
        self._buses["voltage"] = 1.0
        self._branch_rows.set("current", np.append(flows_mw, -flows_mw))

    def hand_out_phasors(self, voltage: np.ndarray, current: np.ndarray) -> None:
        """Give each agent at a bus its voltage, and the current into each of its branches."""
        self._buses["voltage"] = voltage
        self._branch_rows.set("current", current)
