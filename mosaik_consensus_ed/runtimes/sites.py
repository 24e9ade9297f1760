"""Hands each agent its own part of the grid, the units and the readings, and nothing else."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..agents.bus import BRANCH, BUS, KNOT, LATER, LATER_UNIT, OFFER, STRETCH, TIE, UNIT
from ..agents.compiled import Rows, entry_point
from ..model.arrays import Flags, Floats, Ints
from ..model.grid import Grid
from ..model.method import Reading, Setup
from ..model.outlook import Outlook
from ..model.units import Fleet
from .network import Network

TABLES = ("units", "_knots", "_offers", "branches", "_stretches", "_ties", "_later", "_later_units")


class Shelf:
    """One table of every agent. Agent i has the rows from `first[i]` to `first[i + 1]`."""

    def __init__(self, rows: np.ndarray, first: Ints) -> None:
        self.rows, self.first = rows, first

    @classmethod
    def of_lengths(cls, row: np.dtype, lengths: Sequence[int] | Ints) -> "Shelf":
        first = np.append(0, np.cumsum(lengths, dtype=np.int64))
        return cls(np.zeros(first[-1], row), first)

    def __getitem__(self, agent: int) -> np.ndarray:
        return self.rows[self.first[agent] : self.first[agent + 1]]

    def rows_of(self, agents: range) -> np.ndarray:
        return self.rows[self.first[agents.start] : self.first[agents.stop]]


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
    def __init__(self, grid: Grid, fleet: Fleet, setup: Setup, network: Network) -> None:
        self._setup, self._nodes = setup, grid.node_count
        self.buses = buses = np.zeros(grid.node_count, BUS.dtype)
        buses["name"], buses["tolerance"] = np.arange(grid.node_count), setup.tolerance
        buses["gain"], buses["line_limits"] = setup.gain or np.nan, setup.line_limits
        buses["voltage_limits"], buses["rates_power"] = setup.voltage_limits, grid.rates_power
        buses["has_voltages"] = setup.voltages and not setup.lossless
        buses["is_stepped"] = setup.rounds_per_step is not None
        buses["_horizon"] = setup.horizon
        buses["_is_active"] = buses["_must_boot"] = True
        buses["price"] = buses["estimate_mw"] = buses["_proposed_mw"] = np.nan
        self._unit_order = np.argsort(fleet.node, kind="stable")
        self._unit_node, self._unit_row = fleet.node, np.argsort(self._unit_order)
        self._end_order = np.argsort(grid.end_node.ravel(), kind="stable")
        self.shelves = {
            "units": self._shelf(UNIT.dtype, fleet.node),
            "branches": self._shelf(BRANCH.dtype, grid.end_node.ravel()),
        }
        self._unit_place = self._unit_row - self.shelves["units"].first[fleet.node]
        for name, row in (("_ties", TIE), ("_later", LATER), ("_later_units", LATER_UNIT)):
            self.shelves[name] = self._shelf(row.dtype, fleet.node[:0])
        self._end_port = network.port_between(grid.end_node, grid.end_node[::-1]).ravel()
        link = np.where(
            self._end_port < 0, -1, self._end_port - network.first_port[grid.end_node.ravel()]
        )
        self.shelves["branches"].rows["link"] = link[self._end_order]
        self._ports = len(network.owner)
        self.edition = 0
        self._grid: Grid | None = None
        self._stretches: object = None
        self.describe(grid, fleet)

    def _shelf(self, row: np.dtype, owners: Ints) -> Shelf:
        return Shelf.of_lengths(row, np.bincount(owners, minlength=self._nodes))

    def describe(self, grid: Grid, fleet: Fleet) -> None:
        self.edition += 1
        self._fleet, self.buses["_is_content"] = fleet, False
        if grid is not self._grid:
            self._describe_branches(grid)
        self._describe_buses(grid)
        units, buses = self.shelves["units"].rows, self.buses
        for name in ("min_mw", "max_mw", "linear", "quadratic"):
            units[name] = getattr(fleet, name)[self._unit_order]
        units["is_free"] = (fleet.rated_max_mw > fleet.rated_min_mw)[self._unit_order]
        units["is_slack"] = fleet.is_unfed[self._unit_order] & (not self._setup.lossless)
        for name in ("min_mw", "max_mw"):
            buses[name] = fleet.by_node(getattr(fleet, name))
        buses["is_slack"] = grid.is_slack & (not self._setup.lossless)
        self._describe_supply(fleet)
        if fleet.stretches is not self._stretches:
            self._stretches = fleet.stretches
            self._shelve_by_unit("_stretches", STRETCH.dtype, fleet.stretches._asdict())
        if fleet.outlook:
            self._describe_outlook(fleet.outlook)

    def _shelve_by_unit(self, name: str, row: np.dtype, columns: Any) -> None:
        """Each row goes to the bus of its `unit`, which it then names by its place there."""
        unit = columns["unit"]
        order = np.argsort(self._unit_row[unit], kind="stable")
        shelf = self.shelves[name] = self._shelf(row, self._unit_node[unit])
        for field in row.names or ():
            shelf.rows[field] = columns[field][order]
        shelf.rows["unit"] = self._unit_place[unit[order]]

    def _describe_outlook(self, outlook: Outlook) -> None:
        self.buses["_interval"], count = outlook.interval, len(outlook.linear)
        self._shelve_by_unit("_ties", TIE.dtype, outlook.ties)
        for name, row, first, order in (
            ("_later", LATER, np.arange(self._nodes + 1), slice(None)),
            ("_later_units", LATER_UNIT, self.shelves["units"].first, self._unit_order),
        ):
            self.shelves[name] = shelf = Shelf(
                np.empty(first[-1] * count, row.dtype), first * count
            )
            for field in row.dtype.names or ():
                shelf.rows[field] = getattr(outlook, field).T[order].ravel()

    def _describe_supply(self, fleet: Fleet) -> None:
        given = fleet.priced_offers
        free = np.flatnonzero(given.width_mw > 0)
        free = free[np.argsort(fleet.node[given.unit[free]], kind="stable")]
        node = fleet.node[given.unit[free]]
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

    def _describe_branches(self, grid: Grid) -> None:
        self._grid, ends, order = grid, self.shelves["branches"].rows, self._end_order
        ids = np.arange(grid.end_node.size).reshape(2, -1)
        ends["id"], ends["far_id"] = ids.ravel()[order], ids[::-1].ravel()[order]
        for name in ("own_admittance", "far_admittance", "limit"):
            values = np.nan_to_num(getattr(grid, name), posinf=1e30)
            ends[name], ends[f"{name}_there"] = values.ravel()[order], values[::-1].ravel()[order]
        closed = np.tile(grid.closed & (grid.end_node[0] != grid.end_node[1]), 2)
        ends["closed"] = closed[order]
        ports = np.arange(self._ports)
        self.is_expected: Flags = np.isin(ports, self._end_port[closed]) | ~np.isin(
            ports, self._end_port
        )
        """By port: an agent does not wait to hear along a branch that it knows to be open."""

    def _describe_buses(self, grid: Grid) -> None:
        buses = self.buses
        buses["holds_voltage"], buses["shunt"] = grid.holds_voltage, grid.shunt
        buses["unit_yield"], buses["held_vm_pu"] = grid.unit_yield, grid.held_vm_pu
        reactive = self._fleet.reactive
        reach_mvar = np.where(reactive.is_unlimited(grid), np.inf, 0.0)
        buses["min_mvar"] = reactive.min_mvar - reach_mvar
        buses["max_mvar"] = reactive.max_mvar + reach_mvar
        buses["sets_voltage"] = is_set = reactive.sets_voltage
        buses["min_vm_pu"] = np.where(is_set, reactive.min_vm_pu, grid.min_vm_pu)
        buses["max_vm_pu"] = np.where(is_set, reactive.max_vm_pu, grid.max_vm_pu)

    def set_active(self, active: Flags, rebooted: Flags) -> None:
        """Say which agents run. One that did not run before starts with empty memory."""
        self.buses["_must_boot"] |= active & (rebooted | ~self.buses["_is_active"])
        self.buses["_is_active"] = active

    def hand_over(self, reading: Reading, p_mw: Floats) -> None:
        """A new reading wakes the agents."""
        buses, fleet = self.buses, self._fleet
        buses["demand_mw"], buses["generation_mw"] = reading.demand_mw, reading.generation_mw
        buses["loss_mw"], buses["is_forecast"] = reading.loss_mw, reading.is_forecast
        buses["setpoint_mw"] = fleet.by_node(p_mw)
        buses["fixed_injection"] = 0.0 if reading.fixed is None else reading.fixed
        buses["generation_mvar"] = reading.generation_mvar
        buses["_committed_mvar"] = buses["_committed_vm_pu"] = np.nan
        buses["_is_resting"] = buses["_has_given_up"] = False
        self.shelves["units"].rows["setpoint_mw"] = p_mw[self._unit_order]
        if reading.voltage is not None and reading.current is not None:
            assert self._grid is not None
            buses["voltage"] = reading.voltage
            if (responding := reading.applied_to(self._grid)) is not self._grid:
                self._describe_buses(responding)
            self.shelves["branches"].rows["current"] = reading.current.ravel()[self._end_order]

    @property
    def all_rest(self) -> bool:
        return all_rest(self.buses)

    def output(self, name: str, silent: object = np.nan) -> np.ndarray:
        """By bus, with `silent` where no agent runs."""
        return np.where(self.buses["_is_active"], self.buses[name], silent)  # type: ignore[call-overload]

    def marginal_costs(self, p_mw: Floats) -> Floats:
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
        p_mw = np.empty(len(self._unit_order))
        p_mw[self._unit_order] = self.shelves["units"].rows["setpoint_mw"]
        return p_mw
