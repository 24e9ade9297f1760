"""Hands each agent its own data, runs the rounds, and watches the outcome."""

import numpy as np

from ...model.arrays import Flags, Floats
from ...model.errors import InputError, listing
from ...model.grid import Grid
from ...model.method import OVERLOAD_MARGIN, Proposal, Reading, Setup
from ...model.units import Fleet
from ..base import Distributed
from ..links import Links
from . import cycle, rounds, state
from .chair import Chair
from .supply import supply_curves

# Rounds allowed for one reading, on links that lose and delay nothing.
MAX_ROUNDS = 400_000
# The duality gap that is accepted, as a multiple of the tolerance on the balance. With linear
# costs the gap far exceeds what can be saved, so a wider one does if the next step gains little.
GAP, WIDER_GAP, LITTLE_GAIN = 0.5, 5.0, 0.05


class Optimal(Distributed):
    lets_slack_trim = True

    def __init__(self, grid: Grid, fleet: Fleet, setup: Setup, links: Links) -> None:
        super().__init__(grid, fleet, setup, links)
        nodes, ports = grid.node_count, len(links.owner)
        columns = state.MAX_CONSTRAINTS if setup.line_limits else 1
        self._end_order = np.argsort(grid.end_node.ravel(), kind="stable")
        self.team = state.Team(
            agents=np.zeros(nodes, state.AGENT),
            neighbours=np.zeros(ports, state.NEIGHBOUR),
            buses=np.zeros(nodes, state.BUS),
            ends=np.zeros(grid.end_node.size, state.END),
            desks=np.zeros(nodes, state.DESK),
            orders=np.zeros(nodes, state.ORDER),
            reports=np.zeros(nodes, state.REPORT),
            knots=np.zeros((0, 2)),
            stamps=np.zeros((links.delay + 1, nodes, 2), dtype=np.int64),
            gains=np.zeros((2, ports, 4)),
            offsets=np.zeros((2, columns, ports), dtype=complex),
            past_offsets=np.zeros((state.MEMORY, columns, ports), dtype=complex),
            past_residuals=np.zeros((state.MEMORY, columns, ports), dtype=complex),
            minimises_losses=setup.voltages and not setup.lossless,
            line_limits=setup.line_limits,
            stepped=setup.rounds_per_step is not None,
        )
        self.needs_every_branch = self.team.minimises_losses
        self._good_cost_per_h = -np.inf
        self._chairs: dict[int, Chair] = {}
        self._describe_branches()
        self.update(grid, fleet)
        self.boot(links.wires.active)

    def _describe_branches(self) -> None:
        grid, ends, order = self.grid, self.team.ends, self._end_order
        ids = np.arange(grid.end_node.size).reshape(2, -1)
        port = self.links.port_between(grid.end_node, grid.end_node[::-1])
        self._is_loop = grid.end_node[0] == grid.end_node[1]
        unlinked = np.flatnonzero((port[0] < 0) & grid.closed & ~self._is_loop)
        if self.team.minimises_losses and len(unlinked):
            raise InputError(
                "The method 'optimal' needs a link between the two ends of every branch, and "
                f"there is none along {listing(grid.branch_ids[b] for b in unlinked)}. "
                "Add these links, or use the method 'paper', which needs only a connected graph."
            )
        self._is_usable = ~self._is_loop & ((port[0] >= 0) | (not self.team.minimises_losses))
        ends["id"], ends["far_id"] = ids.ravel()[order], ids[::-1].ravel()[order]
        ends["port"] = port.ravel()[order]
        for name in ("own_admittance", "far_admittance", "limit"):
            values = np.nan_to_num(getattr(grid, name), posinf=1e30)
            ends[name], ends[f"{name}_there"] = values.ravel()[order], values[::-1].ravel()[order]
        first = np.searchsorted(grid.end_node.ravel()[order], np.arange(grid.node_count + 1))
        buses = self.team.buses
        buses["first_end"], buses["last_end"] = first[:-1], first[1:]

    def update(self, grid: Grid, fleet: Fleet) -> None:
        super().update(grid, fleet)
        knots, first = supply_curves(fleet)
        self.team = self.team._replace(knots=knots)
        buses = self.team.buses
        buses["first_knot"], buses["last_knot"] = first[:-1], first[1:]
        buses["range_mw"] = fleet.by_node(fleet.range_mw)
        self._describe_buses(grid)
        buses["is_slack"] = grid.is_slack & (not self.setup.lossless)
        self.team.ends["closed"] = np.tile(grid.closed & self._is_usable, 2)[self._end_order]
        self._good_cost_per_h = -np.inf

    def _describe_buses(self, grid: Grid) -> None:
        buses = self.team.buses
        buses["holds_voltage"], buses["shunt"] = grid.holds_voltage, grid.shunt
        buses["unit_yield"] = grid.unit_yield

    def boot(self, agents: Flags) -> None:
        team = self.team
        team.desks["export_mw"][agents] = team.desks["bus_price"][agents] = np.nan
        team.neighbours["epoch"][agents[self.links.owner]] = -1
        for agent in np.flatnonzero(agents).tolist():
            cycle.join_epoch(team, self.links.wires, agent, self.links.round)

    def _hand_over(self, reading: Reading, p_mw: Floats) -> None:
        buses, stage = self.team.buses, self.team.agents["stage"]
        buses["demand_mw"], buses["generation_mw"] = reading.demand_mw, reading.generation_mw
        buses["is_forecast"] = reading.is_forecast
        buses["setpoint_mw"] = self.fleet.by_node(p_mw)
        if reading.voltage is not None and reading.current is not None:
            buses["voltage"] = reading.voltage
            if (responding := reading.applied_to(self.grid)) is not self.grid:
                self._describe_buses(responding)
            self.team.ends["current"] = reading.current.ravel()[self._end_order]
        stage[stage == state.PAUSED] = state.WOKEN

    def _run(self, most: int) -> bool:
        """Returns whether all agents await a reading."""
        team, links, last = self.team, self.links, self.links.round + most
        while links.round < last:
            used, numbers, need = rounds.run(team, links.wires, links.round, last - links.round)
            links.count(used, numbers)
            if need != rounds.DECISION:
                return need == rounds.READING
            for root in np.flatnonzero(team.agents["must_decide"]).tolist():
                self._decide(root)
        return False

    def _decide(self, root: int) -> None:
        team = self.team
        agent, order, report = team.agents[root], team.orders[root], team.reports[root]
        if order["kind"] == state.CENSUS:
            self._chairs[root] = Chair(order, report, team.minimises_losses, team.line_limits)
        wait = self._chairs[root].decide(order, report, team.buses[root]["is_forecast"])
        agent["start_tick"] = order["start_tick"] = agent["tick"] + wait
        agent["must_decide"] = False

    def propose(self, reading: Reading, p_mw: Floats) -> Proposal:
        team, links, fleet = self.team, self.links, self.fleet
        active, commits = links.wires.active, team.desks["commits"].copy()
        self._hand_over(reading, p_mw)
        self._good_cost_per_h = -np.inf
        slowdown = (1 + links.delay) / (1 - links.wires.loss)
        most = self.setup.rounds_per_step or int(MAX_ROUNDS * slowdown)
        finished = self._run(most)

        committed = (team.desks["commits"] > commits)[fleet.node]
        proposed_mw = np.where(committed, fleet.output_mw(team.desks["price"][fleet.node]), p_mw)
        price = np.where(active, team.desks["bus_price"], np.nan)
        if not team.stepped and (not finished or team.orders["failed"][active].any()):
            why = "the agents found no loss factors and prices that they could agree on"
            return Proposal(p_mw, price, False, ("not-settled", why))
        demand_price = price - team.desks["yield_price"]
        if reading.is_forecast:
            return Proposal(proposed_mw, demand_price, False)
        near_optimal = self._is_near_optimal(reading, p_mw, proposed_mw, price)
        accepts = near_optimal and self._keeps_limits(reading)
        return Proposal(proposed_mw, demand_price, accepts, ran_out_of_rounds=not finished)

    # What follows only watches. Nothing that it computes reaches an agent.

    def _cost_per_h(self, reading: Reading, p_mw: Floats, price: Floats) -> float:
        """The cost, with whatever the slack gives beyond its setpoint valued at its price."""
        beyond_mw = reading.generation_mw - self.fleet.by_node(p_mw)
        return float(self.fleet.cost_per_h(p_mw).sum() + np.nansum(price * beyond_mw))

    def _congestion(self, reading: Reading) -> tuple[Floats, Floats]:
        """Each branch end's price as a share of its cap, and its price times its excess."""
        team, size = self.team, self.grid.end_node.size
        share, value = np.zeros(size), np.zeros(size)
        if reading.current is not None:
            excess = (abs(reading.current) - self.grid.limit).ravel()
            for root in np.flatnonzero(
                (team.agents["parent"] < 0) & self.links.wires.active
            ).tolist():
                order = team.orders[root]
                if order["constraints"] == 1:
                    continue
                priced = 1 + np.flatnonzero(order["prices"][1 : order["constraints"]] > 0)
                ends, prices = order["watched"][priced], order["prices"][priced]
                share[ends] = prices / self._chairs[root].search.overload_price
                value[ends] = prices * excess[ends]
        return share, value

    def _is_near_optimal(
        self, reading: Reading, p_mw: Floats, next_mw: Floats, price: Floats
    ) -> bool:
        """Whether the duality gap, a bound on what could still be saved, is small."""
        fleet = self.fleet
        if not self._chairs or np.isnan(price[self.links.wires.active]).any():
            return False
        unit_price = np.nan_to_num(price[fleet.node])
        heard = self.links.wires.active[fleet.node]
        reach_mw = abs(reading.generation_mw).sum()
        best_mw = p_mw + np.clip(fleet.output_mw(unit_price) - p_mw, -reach_mw, reach_mw)
        gap = fleet.gain_per_h(unit_price, p_mw, best_mw)[heard].sum()
        scale = max(
            fleet.variable_cost_per_h(p_mw),
            1e-3 * reach_mw * max(chair.typical_price for chair in self._chairs.values()),
        )
        if self.setup.line_limits:
            share, value = self._congestion(reading)
            unavoidable = (share > 1 - 1e-6) & (value > 0)
            gap += abs(value[~unavoidable]).sum()
            scale += value[unavoidable].sum()
        gain = fleet.gain_per_h(unit_price, p_mw, next_mw)[heard].sum()
        unit = self.setup.tolerance * scale
        allowed = unit * (WIDER_GAP if abs(gain) <= LITTLE_GAIN * unit else GAP)
        self._good_cost_per_h = self._cost_per_h(reading, p_mw, price) + allowed - gap
        return bool(gap <= allowed)

    def _overloaded(self, reading: Reading) -> Flags:
        if not self.setup.line_limits or reading.current is None:
            return np.zeros(self.grid.end_node.shape, dtype=bool)
        return abs(reading.current) > self.grid.limit * (1 + OVERLOAD_MARGIN)

    def _keeps_limits(self, reading: Reading) -> bool:
        """Whether every overload that is left cannot be helped."""
        overloaded = self._overloaded(reading).any(axis=0)
        if not overloaded.any():
            return True
        at_cap = (self._congestion(reading)[0] > 1 - 1e-6).reshape(2, -1).any(axis=0)
        unseen = ~self.links.working()[self.links.port_between(*self.grid.end_node)]
        out_of_room = (self.team.orders["constraints"] == state.MAX_CONSTRAINTS).any()
        return bool(out_of_room or (at_cap | unseen)[overloaded].all())

    def confirms(self, reading: Reading, p_mw: Floats) -> bool:
        # The last gap gave a lower bound on the least cost, which still holds.
        price = np.where(self.links.wires.active, self.team.desks["bus_price"], np.nan)
        cost_per_h = self._cost_per_h(reading, p_mw, price)
        if self.setup.line_limits:
            # What a branch saves by passing its limit counts against the dispatch.
            cost_per_h += 2 * np.maximum(self._congestion(reading)[1], 0).sum()
        return not self._overloaded(reading).any() and cost_per_h <= self._good_cost_per_h
