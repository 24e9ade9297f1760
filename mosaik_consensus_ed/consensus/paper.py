"""The method `paper`: Binetti et al., equations 16 and 24 to 33."""

from typing import NamedTuple

import numpy as np

from ..model.arrays import Flags, Floats, Ints
from ..model.errors import InputError, listing
from ..model.grid import Grid, components
from ..model.method import Proposal, Reading, Setup
from ..model.units import Fleet
from .base import Distributed
from .compiled import compiled, entry_point
from .links import PATIENCE, Links, Wires, belief_changes, beliefs_are_true, carry
from .oscillation import OscillationWatch

NEVER = -(2**30)
MAX_STORED_NUMBERS = 100_000_000
MAX_ROUNDS = 200_000
ROUNDS_BETWEEN_LOOKS = 11  # odd, so that a swing from one round to the next shows


class Agents(NamedTuple):
    """`price`, `mismatch_mw` and `stamp` are the message, kept by round for those in flight."""

    price: Floats
    mismatch_mw: Floats
    stamp: np.ndarray
    heard_price: Floats
    estimate_mw: Floats
    correction: Floats
    """κ·2γ at each bus."""
    need_mw: Floats
    """Demand plus the bus's share of the losses."""
    horizon: np.ndarray
    first_unit: np.ndarray
    units: Floats
    """Rows of (β, γ, minimum, maximum)."""


@compiled
def _output_mw(agents: Agents, i: int, price: float) -> float:
    """Equations 28 and 29, summed over the bus's units."""
    total_mw = 0.0
    for row in range(agents.first_unit[i], agents.first_unit[i + 1]):
        unit = agents.units[row]
        free_mw = (
            (price - unit[0]) / (2 * unit[1]) if unit[1] > 0 and not np.isnan(price) else unit[2]
        )
        total_mw += min(max(free_mw, unit[2]), unit[3])
    return total_mw


@compiled
def _round(agents: Agents, wires: Wires, now: int) -> None:
    slots, size = agents.price.shape
    old, new = now % slots, (now + 1) % slots
    carry(wires, now)
    for i in range(size):
        stamp, mismatch_mw = agents.stamp[new, i], agents.mismatch_mw[new, i]
        for j in range(size):
            stamp[j], mismatch_mw[j] = agents.stamp[old, i, j], agents.mismatch_mw[old, i, j]
        agents.price[new, i] = agents.price[old, i]
        if not wires.active[i]:
            continue
        total, count = 0.0, 0
        if not np.isnan(agents.price[old, i]):
            total, count = agents.price[old, i], 1
        for index in range(wires.first_port[i], wires.first_port[i + 1]):
            port = wires.ports[index]
            belief_changes(port, now)
            if port.heard_at == now:
                sent = port.newest % slots
                agents.heard_price[index] = agents.price[sent, port.peer]
                theirs = agents.stamp[sent, port.peer]
                their_mw = agents.mismatch_mw[sent, port.peer]
                for j in range(size):  # equations 30 and 31
                    mismatch_mw[j] = their_mw[j] if theirs[j] > stamp[j] else mismatch_mw[j]
                    stamp[j] = max(theirs[j], stamp[j])
            if port.live and not np.isnan(agents.heard_price[index]):
                total, count = total + agents.heard_price[index], count + 1
        # Equations 16, 24 and 25.
        price = total / count + agents.correction[i] * agents.estimate_mw[i]
        agents.price[new, i] = price
        # Equations 26, 30 and 32.
        stamp[i], mismatch_mw[i] = now + 1, agents.need_mw[i] - _output_mw(agents, i, price)
        estimate_mw = 0.0
        for j in range(size):
            if now - stamp[j] <= agents.horizon[i]:
                estimate_mw += mismatch_mw[j]
        agents.estimate_mw[i] = estimate_mw


@entry_point
def _rounds(agents: Agents, wires: Wires, start: int, count: int) -> None:
    for now in range(start, start + count):
        _round(agents, wires, now)


class Paper(Distributed):
    balances_estimated_losses = True

    def __init__(self, grid: Grid, fleet: Fleet, setup: Setup, links: Links) -> None:
        super().__init__(grid, fleet, setup, links)
        size, slots = grid.node_count, links.delay + 2
        if slots * size**2 > MAX_STORED_NUMBERS:
            raise InputError(
                f"The method 'paper' keeps a vector of {size} numbers at each of {size} buses, "
                "which is too much memory. Use the method 'optimal'."
            )
        # Equation 33. A bus's timestamp vector has an entry for each bus that it can hear of.
        linked = links.wires.ports["up"]
        team = components(size, np.array([links.owner[linked], links.peer[linked]]))
        self._team_size = np.bincount(team)[team]
        # No path is longer than the team is large, so an older entry is from a silent bus.
        hop_rounds = (1 + links.delay) / (1 - links.wires.loss)
        self.agents = Agents(
            price=np.full((slots, size), np.nan),
            mismatch_mw=np.zeros((slots, size, size)),
            stamp=np.full((slots, size, size), NEVER, dtype=np.int32),
            heard_price=np.full(len(links.owner), np.nan),
            estimate_mw=np.zeros(size),
            correction=np.zeros(size),
            need_mw=np.zeros(size),
            horizon=((self._team_size + 2 * PATIENCE) * hop_rounds).astype(np.int64),
            first_unit=np.zeros(size + 1, dtype=np.int64),
            units=np.zeros((0, 4)),
        )
        self._starting = np.ones(size, dtype=bool)
        self._watch, self._demand_mw = OscillationWatch(), 0.0
        self.update(grid, fleet)

    def update(self, grid: Grid, fleet: Fleet) -> None:
        super().update(grid, fleet)
        free = fleet.rated_max_mw > fleet.rated_min_mw
        unfit = [
            unit.label
            for unit, movable in zip(fleet.units, free, strict=True)
            if movable and (unit.cost.quadratic == 0 or unit.cost.kinks)
        ]
        if unfit:
            raise InputError(
                "The method 'paper' divides by the quadratic cost coefficient, so it cannot take "
                f"the linear or piecewise linear cost of {listing(unfit)}. "
                "Use the method 'optimal', or give each a quadratic cost."
            )
        # Several units at a bus act as one whose 1/γ is the sum of theirs.
        self._slope = np.divide(1, 2 * fleet.quadratic, out=np.zeros(len(fleet)), where=free)
        bus_slope = fleet.by_node(self._slope)
        gain = self.setup.gain or 1 / self._team_size
        order = np.argsort(fleet.node, kind="stable")
        units = np.column_stack([fleet.linear, fleet.quadratic, fleet.min_mw, fleet.max_mw])
        self.agents = self.agents._replace(
            correction=np.divide(
                gain, bus_slope, out=np.zeros(len(bus_slope)), where=bus_slope > 0
            ),
            first_unit=np.searchsorted(fleet.node[order], np.arange(grid.node_count + 1)),
            units=units[order],
        )

    def boot(self, agents: Flags) -> None:
        self._starting |= agents

    def _start(self, p_mw: Floats) -> None:
        """Begin at the incremental cost of the present output. A bus without units has no λ yet."""
        agents, fleet, starting = self.agents, self.fleet, self._starting
        now = self.links.round % len(agents.price)
        incremental = fleet.linear + 2 * fleet.quadratic * p_mw
        with np.errstate(invalid="ignore"):
            price = fleet.by_node(incremental * self._slope) / fleet.by_node(self._slope)
        own_mw, buses = (agents.need_mw - fleet.by_node(p_mw))[starting], np.flatnonzero(starting)
        agents.price[now, buses], agents.stamp[now, buses] = price[buses], NEVER
        agents.stamp[now, buses, buses] = self.links.round
        agents.mismatch_mw[now, buses, buses] = agents.estimate_mw[buses] = own_mw
        agents.heard_price[starting[self.links.owner]] = np.nan
        starting[:] = False

    @property
    def price(self) -> Floats:
        price = self.agents.price[self.links.round % len(self.agents.price)]
        return np.where(self.links.wires.active, price, np.nan)

    def mismatch_estimate_mw(self) -> Floats:
        return np.where(self.links.wires.active, self.agents.estimate_mw, np.nan)

    def _outputs_mw(self, price: Floats, held_mw: Floats) -> Floats:
        unit_price = price[self.fleet.node]
        return np.where(np.isnan(unit_price), held_mw, self.fleet.output_mw(unit_price))

    def _run(self, count: int) -> None:
        links = self.links
        _rounds(self.agents, links.wires, links.round, count)
        senders = links.owner[links.wires.active[links.owner]]
        links.count(count, count * int((1 + 2 * self._team_size[senders]).sum()))

    def propose(self, reading: Reading, p_mw: Floats) -> Proposal:
        self.agents.need_mw[:] = reading.demand_mw + reading.loss_mw
        if self._starting.any():
            self._start(p_mw)
        tolerance_mw, working = self.tolerance_mw(reading), self.links.working()
        team = components(
            self.grid.node_count, np.array([self.links.owner[working], self.links.peer[working]])
        )
        if self.setup.rounds_per_step:
            return self._step(self.setup.rounds_per_step, reading, team, p_mw)

        self._watch, last_round = OscillationWatch(), self.links.round + MAX_ROUNDS
        while self.links.round < last_round:
            self._run(ROUNDS_BETWEEN_LOOKS)
            unrest_mw, mismatch_mw = self._unrest_mw(team, p_mw)
            if unrest_mw <= tolerance_mw / 4 and beliefs_are_true(self.links.wires):
                proposed_mw = self._outputs_mw(self.price, p_mw)
                still = abs(proposed_mw - p_mw).sum() <= tolerance_mw
                return Proposal(proposed_mw, self.price, bool(still))
            if self._watch.sees_oscillation(mismatch_mw, tolerance_mw):
                return Proposal(p_mw, self.price, False, self._alarm())
        why = f"the agents still disagreed after {MAX_ROUNDS} rounds. Try another gain"
        return Proposal(p_mw, self.price, False, ("not-settled", why))

    def _step(self, rounds: int, reading: Reading, team: Ints, p_mw: Floats) -> Proposal:
        self._run(rounds)
        fleet, tolerance_mw = self.fleet, self.tolerance_mw(reading)
        if abs(reading.demand_mw.sum() - self._demand_mw) > tolerance_mw:
            self._watch, self._demand_mw = OscillationWatch(), reading.demand_mw.sum()
        unrest_mw, mismatch_mw = self._unrest_mw(team, p_mw)
        alarm = self._alarm() if self._watch.sees_oscillation(mismatch_mw, tolerance_mw) else None
        # A step counts as settled when agreeing on λ would hardly lower the cost.
        mean = np.nan_to_num(self._mean_price(team)[fleet.node])
        gap = fleet.gain_per_h(mean, p_mw, fleet.output_mw(mean))[
            self.links.wires.active[fleet.node]
        ].sum()
        near = bool(gap <= self.setup.tolerance * fleet.variable_cost_per_h(p_mw))
        proposed_mw = self._outputs_mw(self.price, p_mw)
        return Proposal(proposed_mw, self.price, near, alarm, unrest_mw > tolerance_mw)

    # What follows only watches. Nothing that it computes reaches an agent.

    def _mean_price(self, team: Ints) -> Floats:
        known = ~np.isnan(self.price)
        with np.errstate(invalid="ignore"):
            return (np.bincount(team, np.nan_to_num(self.price)) / np.bincount(team, known))[team]

    def _unrest_mw(self, team: Ints, held_mw: Floats) -> tuple[float, float]:
        """How far the agents are from standing still, and the total mismatch."""
        fleet, price, active = self.fleet, self.price, self.links.wires.active
        output_mw = self._outputs_mw(price, held_mw)
        disagreement_mw = abs(output_mw - self._outputs_mw(self._mean_price(team), held_mw)).max()
        team_mw = np.bincount(
            team, np.where(active, self.agents.need_mw - fleet.by_node(output_mw), 0)
        )
        up_mw = np.bincount(team, fleet.by_node(fleet.max_mw - output_mw) * active)
        down_mw = np.bincount(team, fleet.by_node(fleet.min_mw - output_mw) * active)
        unmet_mw = abs(np.clip(team_mw, down_mw, up_mw)).sum()
        return max(disagreement_mw, unmet_mw), float(team_mw.sum())

    def _alarm(self) -> tuple[str, str]:
        gain = self.setup.gain or 1 / self._team_size.max()
        low_mw, high_mw = self._watch.extremes_mw
        return "oscillating", (
            f"the paper's rule is in oscillation, with a mismatch between {low_mw:.4g} and "
            f"{high_mw:.4g} MW. Try a smaller gain (--gain {gain / 4:.2g}) or the method 'optimal'"
        )
