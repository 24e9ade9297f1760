"""Hands each agent its own part of the grid, the units and the readings, and nothing else."""

import itertools
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ..agents.bus import (
    BRANCH,
    BUS,
    COST_SEGMENT,
    KNOT,
    LATER_DEMAND,
    LATER_UNIT,
    LEVEL_BOUND,
    LOSS_TERM,
    OFFER,
    TEMPORAL_ROW,
    UNIT,
    UNIT_BOUND,
)
from ..agents.compiled import Rows, entry_point
from ..model.arrays import Flags, Floats, Ints, sum_by
from ..model.grid import Correction, Grid, corrected
from ..model.losses import LossCoefficients
from ..model.method import Reading
from ..model.outlook import Outlook
from ..model.roster import Roster
from ..model.units import Fleet
from ..problem.parts import state_problem
from ..problem.shapes import Shape
from ..problem.statement import Statement
from ..protocols import borders
from ..settings import Options
from .network import Network
from .shelves import TABLES, Shelf


@entry_point
def _add_offers(knots: Rows, offers: Rows, first: Ints) -> None:
    for node in range(len(first) - 1):
        for knot in range(2 * first[node], 2 * first[node + 1]):
            for at in range(first[node], first[node + 1]):
                offer, rise = offers[at], knots[knot].price - offers[at].first_price
                share = rise / (offer.last_price - offer.first_price)
                knots[knot].p_mw += offer.width_mw * min(1.0, max(0.0, share))


@entry_point
def all_rest(buses: Rows) -> bool:
    for i in range(len(buses)):  # noqa: SIM110
        if buses[i]._is_active and not buses[i]._is_resting:
            return False
    return True


class Sites:
    """Only an agent at a bus has branches and voltages."""

    def __init__(
        self,
        roster: Roster,
        fleet: Fleet,
        options: Options,
        network: Network,
        parameters: Mapping[str, Any],
    ) -> None:
        self._options, self._roster, self._network = options, roster, network
        self.parameters, self._count, self._has_grid = (
            parameters,
            len(roster),
            roster.kind == "buses",
        )
        self.buses = buses = np.zeros(len(roster), BUS.dtype)
        self._take_settings(grid := roster.grid, fleet)
        buses["_is_active"] = buses["_must_boot"] = True
        buses["price"] = buses["estimate_mw"] = buses["_proposed_mw"] = np.nan
        self.unit_order = np.argsort(roster.of_unit, kind="stable")
        self._unit_agent, self._unit_row = roster.of_unit, np.argsort(self.unit_order)
        self.shelves = {name: self._shelf(BUS.tables[name], roster.of_unit[:0]) for name in TABLES}
        self.shelves["units"] = self._shelf(UNIT.dtype, roster.of_unit)
        self._unit_place = self._unit_row - self.shelves["units"].first[roster.of_unit]
        self._shelve_turns()
        if fleet.losses:
            self._shelve_losses(fleet.losses)
        ends = grid.end_node[:, : grid.end_node.shape[1] * self._has_grid]
        self._end_order = np.argsort(ends.ravel(), kind="stable")
        self.shelves["branches"] = self._shelf(BRANCH.dtype, ends.ravel())
        self._end_port = network.port_between(ends, ends[::-1]).ravel()
        link = np.where(self._end_port < 0, -1, self._end_port - network.first_port[ends.ravel()])
        self.shelves["branches"].rows["link"] = link[self._end_order]
        self.edition = 0
        self.is_expected: Flags
        self._described: Grid | None = None
        self._correction: Correction | None = None
        self._segments: object = None
        self._unit_bounds: object = None
        self._branch_bounds: tuple[object, object] = (None, None)
        self.feigned = np.array([[1.0], [0.0]]).repeat(len(roster), axis=1)
        """By agent: the factor and the offset with which it tells its demand."""
        self.describe(grid, fleet)

    def _take_settings(self, grid: Grid, fleet: Fleet) -> None:
        buses, options = self.buses, self._options
        buses["name"], buses["tolerance"] = np.arange(len(buses)), options.tolerance
        buses["seed"] = np.random.default_rng([options.seed, 2**33]).integers(
            2**62, size=len(buses)
        )
        buses["gain"] = options.gain or np.nan
        buses["rates_power"] = grid.rates_power
        statement = state_problem(grid, fleet, options)
        buses["line_limits"] = statement.bounds_flows
        buses["voltage_limits"] = Shape.VOLTAGE_BOUND in statement.shapes
        buses["angle_limits"] = Shape.ANGLE_BOUND in statement.shapes
        buses["has_voltages"] = options.voltages and options.is_ac and self._has_grid
        buses["_has_mesh"] = options.has_mesh and self._has_grid
        buses["is_dc"] = options.is_dc
        buses["is_stepped"] = options.rounds_in_a_step is not None
        buses["_fixed_steps"] = options.rounds or 0
        buses["_horizon"] = options.horizon

    def _shelf(self, row: np.dtype, owners: Ints) -> Shelf:
        return Shelf.of_lengths(row, np.bincount(owners, minlength=self._count))

    def _shelve_turns(self) -> None:
        turns, first = self._network.turns, self._network.first_port
        if turns.size:
            own = [turns[start:end].T.ravel() for start, end in itertools.pairwise(first)]
            self.shelves["_turns"] = Shelf(np.concatenate(own), first * turns.shape[1])

    def _shelve_losses(self, losses: LossCoefficients) -> None:
        """Each agent has one unit."""
        own, other = np.nonzero((losses.b != 0) | np.eye(self._count, dtype=bool))
        self.shelves["loss_row"] = shelf = self._shelf(LOSS_TERM.dtype, own)
        shelf.rows["name"], shelf.rows["b"] = other, losses.b[own, other]
        self.buses["loss_b0"], self.buses["_loss_b00"] = losses.b0, losses.b00 / self._count

    def describe(self, grid: Grid, fleet: Fleet) -> None:
        self.edition += 1
        self._fleet, self.buses["_is_content"] = fleet, False
        self._grid, self._roster = grid, self._roster.on(grid)
        self._describe_grid()
        units, buses, roster = self.shelves["units"].rows, self.buses, self._roster
        for name in ("min_mw", "max_mw", "linear", "quadratic"):
            units[name] = getattr(fleet, name)[self.unit_order]
        is_free, has_slack = fleet.rated_max_mw > fleet.rated_min_mw, self._options.has_slack
        units["is_free"] = is_free[self.unit_order]
        units["is_slack"] = fleet.is_unfed[self.unit_order] & has_slack
        for name in ("min_mw", "max_mw"):
            buses[name] = roster.of_its_units(getattr(fleet, name))
        curvature = np.where(is_free & (fleet.quadratic > 0), 2 * fleet.quadratic, np.inf)
        buses["supply_slope"] = roster.of_its_units(1 / curvature)
        buses["is_slack"] = roster.any_of(grid.is_slack) & has_slack
        self._describe_supply(fleet)
        if fleet.segments is not self._segments:
            self._segments = fleet.segments
            self._shelve_by_unit("cost_segments", COST_SEGMENT.dtype, fleet.segments._asdict())
        if self._statement.unit_bounds is not self._unit_bounds:
            self._unit_bounds = self._statement.unit_bounds
            self._shelve_by_unit("unit_bounds", UNIT_BOUND.dtype, self._statement.unit_bounds)
        if fleet.outlook:
            self._describe_outlook(fleet.outlook)
            self._describe_temporal_rows(self._statement)

    def restart_reshaped(self, earlier: Mapping[str, Shelf]) -> None:
        """Have each agent at work start anew if one of these tables has changed shape for it.

        It would go on to read rows that are gone. An agent at rest looks at its tables as it wakes.
        """
        buses = self.buses
        for name, shelf in earlier.items():
            if self.shelves[name] is shelf:
                continue
            is_at_work = buses["_is_active"] & ~buses["_must_boot"] & ~buses["_is_resting"]
            if is_at_work.any():
                buses["_must_restart"] |= is_at_work & self.shelves[name].reshaped_since(shelf)

    def _shelve_by_unit(self, name: str, row: np.dtype, columns: Any) -> None:
        """Each row goes to the bus of its `unit`, which it then names by its place there."""
        unit = columns["unit"]
        order = np.argsort(self._unit_row[unit], kind="stable")
        shelf = self.shelves[name] = self._shelf(row, self._unit_agent[unit])
        for field in row.names or ():
            shelf.rows[field] = columns[field][order]
        shelf.rows["unit"] = self._unit_place[unit[order]]

    def _describe_outlook(self, outlook: Outlook) -> None:
        self.buses["_interval"], count = outlook.interval, len(outlook.linear)
        order = self.unit_order
        for name, row, first in (
            ("later_demand", LATER_DEMAND, np.arange(self._count + 1)),
            ("later_units", LATER_UNIT, self.shelves["units"].first),
        ):
            self.shelves[name] = shelf = Shelf(
                np.empty(first[-1] * count, row.dtype), first * count
            )
            for field in row.dtype.names or ():
                values = getattr(outlook, field).T
                values = self._roster.by_agent(values) if row is LATER_DEMAND else values[order]
                shelf.rows[field] = values.ravel()

    def _describe_temporal_rows(self, statement: Statement) -> None:
        """Give each agent its units' temporal rows, and for each row its bounds by interval."""
        rows = statement.temporal_rows
        self._shelve_by_unit("temporal_rows", TEMPORAL_ROW.dtype, rows)
        order = np.argsort(self._unit_row[rows["unit"]], kind="stable")
        bounds = np.array(statement.level_bounds.T[order].ravel(), LEVEL_BOUND.dtype)
        first = self.shelves["temporal_rows"].first * statement.interval_count
        self.shelves["level_bounds"] = Shelf(bounds, first)

    def _describe_supply(self, fleet: Fleet) -> None:
        given = fleet.priced_offers
        free = np.flatnonzero(given.width_mw > 0)
        free = free[np.argsort(self._unit_agent[given.unit[free]], kind="stable")]
        node = self._unit_agent[given.unit[free]]
        offers = self.shelves["_offers"] = self._shelf(OFFER.dtype, node)
        for name in ("start_mw", "width_mw", "first_price", "last_price"):
            offers.rows[name] = getattr(given, name)[free]
        offers.rows["unit"] = self._unit_place[given.unit[free]]
        prices = np.concatenate([given.first_price[free], given.last_price[free]])
        order = np.lexsort((prices, np.tile(node, 2)))
        knots = self.shelves["_knots"] = Shelf(np.zeros(len(order), KNOT.dtype), 2 * offers.first)
        knots.rows["price"] = prices[order]
        knots.rows["p_mw"] = self.buses["min_mw"][np.tile(node, 2)[order]]
        _add_offers(knots.rows, offers.rows, offers.first)

    def _describe_links(self) -> None:
        """In place of a grid."""
        network, island = self._network, self._roster.island
        self.is_expected = is_near = island[network.owner] == island[network.peer]
        ends = np.arange(len(is_near)).tolist(), network.wires["twin"].tolist()
        tags = np.array(list(map(borders.tag, *ends)), float)
        self.buses["_border"] = sum_by(network.owner, tags * is_near, self._count)
        self.buses["unit_yield"] = 1 + 1j * bool(self._fleet.losses)

    def _describe_grid(self) -> None:
        """State the problem for the grid as it has been learned, and hand out the grid's part."""
        grid = corrected(self._grid, self._correction)
        self._statement = state_problem(grid, self._fleet, self._options)
        if not self._has_grid:
            if self._described is not self._grid:
                self._described = self._grid
                self._describe_links()
            return
        if grid is not self._described:
            self._describe_branches(grid)
        self._describe_branch_bounds(self._statement)
        self._describe_buses(grid)

    def _set_at_both_ends(self, name: str, by_end: Any) -> None:
        """Give each row of `branches` the value of its own end, and that of the other end."""
        ends = self.shelves["branches"].rows
        values = np.nan_to_num(np.broadcast_to(by_end, self._grid.end_node.shape), posinf=1e30)
        ends[name] = values.ravel()[self._end_order]
        ends[f"{name}_there"] = values[::-1].ravel()[self._end_order]

    def _describe_branch_bounds(self, statement: Statement) -> None:
        """Where the problem has no such bounds, an agent still sees its branches' own limits."""
        max_flow = statement.max_flow if statement.bounds_flows else statement.grid.limit
        max_angle_rad = statement.grid.max_angle_rad
        if Shape.ANGLE_BOUND in statement.shapes:
            max_angle_rad = statement.max_angle_rad
        last_flow, last_angle_rad = self._branch_bounds
        if max_flow is not last_flow or max_angle_rad is not last_angle_rad:
            self._branch_bounds = (max_flow, max_angle_rad)
            self._set_at_both_ends("limit", max_flow)
            self._set_at_both_ends("max_angle_rad", max_angle_rad)

    def _describe_branches(self, grid: Grid) -> None:
        self._described, ends, order = grid, self.shelves["branches"].rows, self._end_order
        ids = np.arange(grid.end_node.size).reshape(2, -1)
        ends["id"], ends["far_id"] = ids.ravel()[order], ids[::-1].ravel()[order]
        if self._options.is_dc:
            far: Any = 1j * grid.dc_susceptance
            grid = replace(grid, own_admittance=-far, far_admittance=far)
            ends["shift_rad"] = np.outer([1, -1], grid.shift_rad).ravel()[order]
        self._set_at_both_ends("own_admittance", grid.own_admittance)
        self._set_at_both_ends("far_admittance", grid.far_admittance)
        closed = np.tile(grid.closed & (grid.end_node[0] != grid.end_node[1]), 2)
        ends["closed"] = closed[order]
        ports = np.arange(len(self._network.owner))
        self.is_expected = np.isin(ports, self._end_port[closed]) | ~np.isin(ports, self._end_port)
        """By port: an agent does not wait to hear along a branch that it knows to be open."""

    def _describe_buses(self, grid: Grid) -> None:
        buses = self.buses
        buses["holds_voltage"], buses["shunt"] = grid.holds_voltage, grid.shunt
        buses["unit_yield"], buses["held_vm_pu"] = grid.unit_yield, grid.held_vm_pu
        statement = self._statement
        reactive = statement.reactive
        # Where the problem has no bounds on voltages, an agent still sees its band.
        bands = statement if Shape.VOLTAGE_BOUND in statement.shapes else grid
        buses["min_mvar"], buses["max_mvar"] = reactive.limits_mvar(grid)
        buses["sets_voltage"] = is_set = reactive.sets_voltage
        buses["min_vm_pu"] = np.where(is_set, reactive.min_vm_pu, bands.min_vm_pu)
        buses["max_vm_pu"] = np.where(is_set, reactive.max_vm_pu, bands.max_vm_pu)

    def set_active(self, active: Flags, rebooted: Flags) -> None:
        """Say which agents run. One that did not run before starts with empty memory."""
        self.buses["_must_boot"] |= active & (rebooted | ~self.buses["_is_active"])
        self.buses["_is_active"] = active

    def _read_meters(self, reading: Reading, p_mw: Floats) -> None:
        buses, roster, loss_mw = self.buses, self._roster, reading.unit_loss_mw
        demand_mw, setpoint_mw = roster.by_agent(reading.demand_mw), roster.of_its_units(p_mw)
        generation_mw = reading.generation_mw
        if loss_mw is None:
            loss_mw = roster.by_agent(reading.loss_mw)
        if self._has_grid:
            buses["fixed_injection"] = 0.0 if reading.fixed is None else reading.fixed
            buses["generation_mvar"] = reading.generation_mvar
        elif self._options.has_slack:
            generation_mw = setpoint_mw + roster.by_agent(generation_mw - self._fleet.by_node(p_mw))
        else:
            generation_mw = demand_mw + loss_mw
        self.need_mw = demand_mw + loss_mw
        """By agent, whatever it tells."""
        more_mw = (self.feigned[0] - 1) * demand_mw + self.feigned[1]
        buses["demand_mw"], buses["generation_mw"] = demand_mw + more_mw, generation_mw + more_mw
        buses["loss_mw"], buses["setpoint_mw"] = loss_mw, setpoint_mw
        buses["fixed_injection"] -= more_mw * self._has_grid

    def hand_over(self, reading: Reading, p_mw: Floats) -> None:
        """A new reading wakes the agents."""
        buses = self.buses
        self._read_meters(reading, p_mw)
        buses["is_forecast"] = reading.is_forecast
        if self._options.rounds_in_a_step is None:
            buses["steps"] = 0
        buses["_committed_mvar"] = buses["_committed_vm_pu"] = np.nan
        buses["_is_resting"] = buses["_has_given_up"] = False
        self.shelves["units"].rows["setpoint_mw"] = p_mw[self.unit_order]
        if reading.correction is not self._correction:
            self._correction, self.edition = reading.correction, self.edition + 1
            self._describe_grid()
        if reading.across_rad is not None and self._has_grid:
            buses["voltage"], flows_mw = 1.0, self._grid.dc_flows_mw(reading.across_rad)
            self.shelves["branches"].rows["current"] = np.append(flows_mw, -flows_mw)[
                self._end_order
            ]
        elif reading.voltage is not None and reading.current is not None and self._has_grid:
            buses["voltage"] = reading.voltage
            if (responding := reading.applied_to(self._grid)) is not self._described:
                self._describe_buses(responding)
            self.shelves["branches"].rows["current"] = reading.current.ravel()[self._end_order]

    @property
    def all_rest(self) -> bool:
        return all_rest(self.buses)

    def output(self, name: str, silent: object = np.nan) -> np.ndarray:
        """By bus, with `silent` where no agent runs."""
        return np.where(self.buses["_is_active"], self.buses[name], silent)  # type: ignore[call-overload]

    def by_node(self, name: str) -> Floats:
        """An output of the agents."""
        return self._roster.by_node(self.output(name))

    def outputs_mw(self) -> Floats:
        """What each agent proposes, or else has committed."""
        proposed_mw = self.output("_proposed_mw")
        return np.where(np.isnan(proposed_mw), self.buses["setpoint_mw"], proposed_mw)

    def unit_outputs_mw(self) -> Floats:
        """The same by unit."""
        p_mw, proposed_mw = self.setpoints_mw(), self.output("_proposed_mw")
        if np.isnan(proposed_mw).all():
            return p_mw
        unit_price = self._marginal_costs(proposed_mw)[self._unit_agent]
        return np.where(np.isnan(unit_price), p_mw, self._fleet.output_mw(unit_price))

    def _marginal_costs(self, p_mw: Floats) -> Floats:
        """By bus, at these outputs. NaN where no unit can move."""
        knots, buses = self.shelves["_knots"], self.buses
        counts = np.diff(knots.first)
        if not counts.any():
            return np.full(len(buses), np.nan)
        # Laid end to end, all supply curves are one rising line.
        start_mw = np.cumsum(buses["max_mw"] - buses["min_mw"] + 1) - buses["max_mw"]
        along_mw = np.repeat(start_mw, counts) + knots.rows["p_mw"]
        return np.where(counts, np.interp(start_mw + p_mw, along_mw, knots.rows["price"]), np.nan)

    def setpoints_mw(self) -> Floats:
        """By unit: what its agent has committed."""
        p_mw = np.empty(len(self.unit_order))
        p_mw[self.unit_order] = self.shelves["units"].rows["setpoint_mw"]
        return p_mw
