"""One agent of the search by tables, with the terms of `__init__.py`.

A group of agents that does not hear all the others is *self-reliant*: it follows its own demand,
and keeps up its last exchange with the rest. `bus` is the agent's *local view*: all that it knows
without a message.
"""

from typing import NamedTuple

import numpy as np

from ...agents.algorithm import LocalView, Memory
from ...model.arrays import Floats
from ...protocols import borders
from ...protocols.waves import Question, Rest, Wave, WaveAgent, WaveAlgorithm, start_agent
from .samples import OwnUnit
from .tables import Table, sum_of

# The even samples of a unit's range in a whole pass, and in a narrow one.
SAMPLES = 513
NARROW_SAMPLES = 33
# The most whole passes. The second or the third finds nothing better, as a rule.
MOST_PASSES = 6
# Each narrow pass reaches this share of a unit's range to either side of its output.
NARROW_SHARES = (1e-2, 2e-3, 3e-4, 3e-5)
# For so many entries near the demand, the agents offer to make up the remainder.
FINALISTS = 64
# The price is found in so many waves, each with so many probes.
PRICE_WAVES = 4
PROBES = 33
# A unit gives at most this many times what the demand leaves for it, which allows for losses.
_REACH = 2.0
# Costs that differ by less than this share are the same.
_SAME_COST = 1e-10


class Result(NamedTuple):
    """The dispatch that a pass has found. Of two results, the lesser is the better."""

    missing_mw: float
    """How far it is from the demand, or 0 if it meets that."""
    cost: float
    price: float


class TableAgent(WaveAgent):
    """The agent of one unit. Its waves come first here, and then what the root makes of them."""

    waves = (
        "survey",
        "sample",
        "probe",
        "tabulate",
        "offer",
        "adopt",
        "couple",
        "linearise",
        "keep",
        "commit",
    )

    def __init__(self) -> None:
        self._committed_for: OwnUnit | None = None
        """The unit as it was when its setpoint was last found, as is the demand."""
        self._committed_demand_mw = np.nan
        self._export_mw = np.nan
        """What it gave beyond its demand, when its group was last not self-reliant."""

    def restart(self) -> None:
        super().restart()
        self._committed_for = None

    def survey(self) -> Wave:
        """Take the newest reading, and add up the demand, the limits and what has changed."""
        bus = self.bus
        self._unit = OwnUnit(bus)
        self._demand_mw = bus.demand_mw
        self._p_mw = min(max(bus.setpoint_mw, self._unit.min_mw), self._unit.max_mw)
        if np.isnan(self._export_mw):
            self._export_mw = bus.setpoint_mw - bus.demand_mw
        is_same = self._committed_for is not None and self._unit.is_like(self._committed_for)
        has_changed = not (is_same and bus.demand_mw == self._committed_demand_mw)
        own = (
            has_changed,
            borders.tags(bus),
            len(bus.loss_row),
            bus.demand_mw,
            self._export_mw,
            self._unit.min_mw,
            self._unit.max_mw,
        )
        return (yield from self.added_up("survey", (), own))

    def couple(self) -> Wave:
        """Add up B·P: each agent gives its column of B, times its output."""
        row = self.bus.loss_row
        coupled = np.bincount(row["name"], row["b"] * self._p_mw)
        for (other,) in (yield self.ask_all("couple")):
            length = max(len(coupled), len(other))
            coupled = np.pad(coupled, (0, length - len(coupled)))
            coupled[: len(other)] += other
        return (coupled,)

    def linearise(self, coupled: Floats) -> Wave:
        """Find the losses that the unit causes, if the others stay at the outputs behind B·P."""
        bus = self.bus
        own_b = bus.loss_row["b"][bus.loss_row["name"] == bus.name].sum()
        by_others = coupled[bus.name] - own_b * self._p_mw
        constant_mw = bus._loss_b00 - by_others * self._p_mw
        slope = bus.loss_b0 + 2 * by_others
        self._unit.losses = np.polynomial.Polynomial([constant_mw, slope, own_b])
        yield self.ask_all("linearise", coupled)

    def sample(self, room_up_mw: float, room_down_mw: float, narrow_share: float) -> Wave:
        """Sample the unit's range, or a share of it. Returns a size that no slope exceeds.

        The rooms are how far the demand is from all units' minima, and from their maxima.
        """
        unit = self._unit
        low_mw = max(unit.min_mw, unit.max_mw - _REACH * room_down_mw)
        high_mw = min(unit.max_mw, unit.min_mw + _REACH * room_up_mw)
        if narrow_share:
            reach_mw = narrow_share * (high_mw - low_mw)
            tried_mw = self._p_mw + reach_mw * np.linspace(-1, 1, NARROW_SAMPLES)
        else:
            tried_mw = np.linspace(low_mw, high_mw, SAMPLES)
        self._take_samples(tried_mw)
        is_apart = np.diff(self._samples_mw) > _SAME_COST * abs(self._samples_mw[1:])
        slopes = np.diff(self._costs)[is_apart] / np.diff(self._delivered_mw)[is_apart]
        answers = yield self.ask_all("sample", room_up_mw, room_down_mw, narrow_share)
        return (max([abs(slopes).max(initial=0.0), *(steepest for (steepest,) in answers)]),)

    def _take_samples(self, tried_mw: Floats) -> None:
        self._samples_mw = self._unit.samples_mw(tried_mw)
        self._costs = self._unit.cost(self._samples_mw)
        self._delivered_mw = self._unit.delivered_mw(self._samples_mw)

    def probe(self, prices: Floats) -> Wave:
        """By price: add up what the most profitable samples deliver, and their cost less income."""
        net_costs = self._costs - np.outer(prices, self._delivered_mw)
        own = (self._delivered_mw[net_costs.argmin(axis=1)], net_costs.min(axis=1))
        return (yield from self.added_up("probe", (prices,), own))

    def _regrets(self, price: float) -> Floats:
        net_costs = self._costs - price * self._delivered_mw
        return net_costs - net_costs.min()

    def _refine_samples(self, price: float, gap: float) -> None:
        """Spend all samples on the parts of the range whose regret may be within the gap."""
        is_near = self._regrets(price) <= gap
        is_worth = is_near[:-1] | is_near[1:]
        if is_worth.any():
            starts_mw = self._samples_mw[:-1][is_worth]
            ends_mw = self._samples_mw[1:][is_worth]
            count = 1 + max(SAMPLES // len(starts_mw), 1)
            self._take_samples(np.append(np.linspace(starts_mw, ends_mw, count), self._p_mw))

    def tabulate(self, price: float, gap: float) -> Wave:
        """Add the unit's samples to the children's tables, and return the subtree's table."""
        if gap < np.inf:
            self._refine_samples(price, gap)
        regrets = self._regrets(price)
        is_near = regrets <= gap
        self._samples_mw = self._samples_mw[is_near]
        table = Table(self._delivered_mw[is_near], regrets[is_near])
        self._sums = []
        for answer in (yield self.ask_all("tabulate", price, gap)):
            self._sums.append(sum_of(table, Table(*answer), float(gap)))
            table = self._sums[-1].table
        return table

    def offer(self, entries: np.ndarray, remainders_mw: Floats) -> Wave:
        """For these entries of the subtree's table: each one's cost, and its remainder's least."""
        own_entries = entries.astype(int)
        by_child: list = []
        for table_sum in reversed(self._sums):
            by_child.insert(0, (table_sum.second_entry[own_entries], remainders_mw))
            own_entries = table_sum.first_entry[own_entries]
        answers = yield Question("offer", by_child)

        unit = self._unit
        self._finalists_mw = self._samples_mw[own_entries]
        wanted_mw = unit.delivered_mw(self._finalists_mw) + remainders_mw
        self._made_up_mw = unit.output_for(wanted_mw, self._finalists_mw)
        costs = unit.cost(self._finalists_mw)
        extra_costs = unit.cost(self._made_up_mw) - costs
        extra_costs[~unit.is_allowed(self._made_up_mw)] = np.inf
        offers = np.array([extra_costs, *(offered for _, offered in answers)])
        self._cheapest = offers.argmin(axis=0)
        """By finalist: 0 if the unit's own offer is the cheapest, or 1 plus the child's place."""
        return costs + sum(of_child for of_child, _ in answers), offers.min(axis=0)

    def adopt(self, finalist: float, makes_up: bool) -> Wave:
        """Take one finalist's output. With `makes_up`, this subtree adds the remainder."""
        number = int(finalist)
        chosen = self._cheapest[number] if makes_up else -1
        self._p_mw = (self._made_up_mw if chosen == 0 else self._finalists_mw)[number]
        places = range(1, 1 + len(self.children))
        yield Question("adopt", [(number, place == chosen) for place in places])

    def keep(self) -> Wave:
        """Remember the present output as the best so far."""
        self._best_mw = self._p_mw
        yield self.ask_all("keep")

    def commit(self, price: float, is_self_reliant: bool) -> Wave:
        """Put the best output in force."""
        bus = self.bus
        bus.commit(self._best_mw)
        bus.units[0]["setpoint_mw"] = min(max(self._best_mw, bus.min_mw), bus.max_mw)
        bus.price = price
        self._committed_for = self._unit
        self._committed_demand_mw = self._demand_mw
        if not is_self_reliant:
            self._export_mw = self._best_mw - self._demand_mw
        yield self.ask_all("commit", price, is_self_reliant)

    # What the root does.

    def lead(self) -> Wave:
        while True:
            survey = yield from self.survey()
            changes, border, loss_terms, demand_mw, export_mw, min_mw, max_mw = survey
            if changes:
                is_self_reliant = border != 0
                self._has_losses = loss_terms > 0 and not is_self_reliant
                self._need_mw = demand_mw + export_mw * is_self_reliant
                # With losses, the units give more than the demand, so neither room is ever none.
                loss_room_mw = abs(self._need_mw) * self._has_losses
                rooms_mw = np.maximum([self._need_mw - min_mw, max_mw - self._need_mw], 0.0)
                self._rooms_mw = rooms_mw + loss_room_mw
                best = yield from self._search()
                yield from self.commit(best.price if min_mw < max_mw else np.nan, is_self_reliant)
            yield Rest(is_content=not changes)

    def _search(self) -> Wave:
        """Make whole passes, and polish each, until one is no better. Returns the best result."""
        best = Result(np.inf, np.inf, np.nan)
        for _ in range(MOST_PASSES):
            result = yield from self._pass(0.0, np.inf if best.missing_mw else best.cost)
            for narrow_share in NARROW_SHARES:
                result = yield from self._pass(narrow_share, np.inf)
            is_better = result < best._replace(cost=best.cost - _SAME_COST * abs(result.cost))
            if not is_better:
                break
            best = result
            yield from self.keep()
        return best

    def _pass(self, narrow_share: float, known_cost: float) -> Wave:
        """Move all units to the cheapest dispatch among their samples, and return that result."""
        if self._has_losses:
            yield from self.linearise(*(yield from self.couple()))
        (steepest,) = yield from self.sample(self._rooms_mw[0], self._rooms_mw[1], narrow_share)
        price, bound = yield from self._find_price(steepest)
        gap = max(known_cost - bound, 0.0) + _SAME_COST * abs(bound)
        table = yield from self.tabulate(price, gap)

        remainders_mw = self._need_mw - table.total_mw
        entries = np.argsort(abs(remainders_mw))[:FINALISTS]
        costs, extra_costs = yield from self.offer(entries, remainders_mw[entries])
        if np.isinf(extra_costs).all():  # no dispatch meets the demand, so take the nearest
            yield from self.adopt(0, False)
            return Result(abs(remainders_mw[entries[0]]), costs[0], price)
        finalist = int(np.argmin(costs + extra_costs))
        yield from self.adopt(finalist, True)
        return Result(0.0, costs[finalist] + extra_costs[finalist], price)

    def _find_price(self, steepest: float) -> Wave:
        """Return the price with the highest dual bound, and that bound."""
        high = 2 * steepest + 1
        low = -high
        for _ in range(PRICE_WAVES):
            prices = np.linspace(low, high, PROBES)
            supply_mw, net_costs = yield from self.probe(prices)
            probe = np.clip(np.searchsorted(supply_mw, self._need_mw), 1, PROBES - 1)
            low, high = prices[probe - 1 : probe + 1]
        bounds = net_costs + prices * self._need_mw
        best = probe - 1 + bounds[probe - 1 : probe + 1].argmax()
        return prices[best], bounds[best]


class CostTables(WaveAlgorithm):
    """The search for the global optimum of valve points and prohibited zones."""

    @staticmethod
    def start(me: Memory, bus: LocalView) -> None:
        start_agent(me, TableAgent)
