"""One agent's part in the repair and the local search, with the terms of `__init__.py`.

Each agent has its own copy of every chain's *sums*, by interval and cut. A *player* is one of its
committable units or stores, and has a *plan* of its own in each chain. In one wave, each player
proposes a change for each chain. On the way up, an agent weighs a new proposal against the one that
it has so far, and against both together, and passes on the best as one *change* of the sums. On the
way down, those whose proposals have lasted to the root put them into their plans.

A proposal's *merit* is what it saves. That of a kick is drawn, and kicks are never added up.
Arrays have a row for each chain, and sums and plans one more, which keeps the best so far.
"""

from typing import NamedTuple

import numpy as np

from ...agents.compiled import entry_point, inlined
from ...model.arrays import Flags, Floats
from .cuts import Cuts
from .schedules import OFF, Committable, Schedules
from .stores import Store

CHAINS = 12
BEST = CHAINS
"""The row of the best chain so far."""

# What a chain does in one wave.
KICK = 0
ANSWER = 1  # it improves, but what was kicked stays as it is
IMPROVE = 2

# This share of the kicks begins at a start or a stop of the unit, and the rest anywhere.
_AT_AN_EDGE_SHARE = 0.6
_FREE = -1
"""In place of the state that a kick has forced on a unit."""


class Order(NamedTuple):
    """What the root tells all agents for one wave. Each array but `change` is by chain."""

    change: Floats
    """What the last wave's proposals have added to the sums."""
    sources: Floats
    """For each row, with the best one: the row that it is then to be a copy of."""
    actions: Floats
    penalties: Floats
    """On each MW of breach."""
    least_gain: Floats
    """One number, as is `temperature`, the loss at the relaxation's prices that halves the chance
    of a kick, roughly."""
    temperature: Floats


@inlined
def _largest(sums: Floats, added: Floats, first: int, end: int) -> float:
    largest = -np.inf
    for cut in range(first, end):
        largest = max(largest, sums[cut] + added[cut])
    return largest


@entry_point
def _fill_scores(sums: Floats, added: Floats, cost_cuts: int, scores: Floats) -> None:
    """Write the cost and the breach, by chain, by what is added to it, and by interval."""
    for chain in range(scores.shape[1]):
        for option in range(scores.shape[2]):
            for interval in range(scores.shape[3]):
                own_sums = sums[chain, interval]
                own_added = added[chain, option, interval]
                scores[0, chain, option, interval] = _largest(own_sums, own_added, 0, cost_cuts)
                breach_mw = _largest(own_sums, own_added, cost_cuts, len(own_sums))
                scores[1, chain, option, interval] = breach_mw


def scores_of(sums: Floats, added: Floats, cost_cuts: int) -> Floats:
    """The cost and the breach of these sums with each of several additions.

    `added` is by chain, or the same for all, and then by option, interval and cut.
    """
    added = np.broadcast_to(added, (len(sums), *added.shape[1:]))
    scores = np.empty((2, *added.shape[:-1]))
    _fill_scores(sums, added, cost_cuts, scores)
    return scores


class UnitPlayer:
    """A committable unit in the chains. Its plan is its modes and its start costs."""

    def __init__(self, committable: Committable, cuts: Cuts, relaxed_terms: Floats) -> None:
        """`relaxed_terms` are by mode and interval, at the best prices of the relaxation."""
        unit = committable.unit
        self._committable = committable
        self._cost_cuts = cuts.cost_count
        narrow_mw = cuts.narrow_mw(unit.number, unit.rule["ramp_mw"])
        self._terms = committable.terms(cuts.rows, narrow_mw).values
        self._relaxed_terms = relaxed_terms
        self._intervals = np.arange(len(unit.slots))
        self._forced = np.full((CHAINS, len(unit.slots)), _FREE)
        """By chain and interval: the state that kicks hold it in."""
        self.plan: tuple[np.ndarray, ...] = ()

    def terms_of(self, plan: tuple[np.ndarray, ...]) -> Floats:
        """What it adds to the sums by this plan."""
        modes, start_costs = plan
        terms = self._terms[modes, self._intervals]
        terms[:, :, : self._cost_cuts] += start_costs[:, :, None]
        return terms

    def prepare(self, actions: Floats, random: np.random.Generator) -> None:
        """Free it in the chains that improve, and draw its kick in those that get one."""
        self._forced[actions == IMPROVE] = _FREE
        self._held = self._forced.copy()
        count = len(self._intervals)
        for chain in np.flatnonzero(actions == KICK).tolist():
            is_on = self.plan[0][chain] != OFF
            edges = 1 + np.flatnonzero(is_on[1:] != is_on[:-1])
            at_edge, place, length_share, direction = random.random(4)
            is_forward = direction < 0.5
            anchor = int(place * count)
            if len(edges) and at_edge < _AT_AN_EDGE_SHARE:
                anchor = edges[int(place * len(edges))] - (not is_forward)
            length = int((count + 1) ** (length_share**2))
            window = (
                slice(anchor, anchor + length)
                if is_forward
                else slice(max(anchor + 1 - length, 0), anchor + 1)
            )
            self._held[chain, window] = not is_on[anchor]

    def best(self, others: Floats, penalties: Floats) -> tuple[np.ndarray, ...]:
        """Its best plan in each chain, against these sums of all others."""
        cost, breach_mw = scores_of(others, self._terms[None], self._cost_cuts)
        costs = cost + penalties[:, None, None] * breach_mw
        costs[:, OFF][self._held == 1] = np.inf
        np.copyto(costs[:, OFF + 1 :], np.inf, where=self._held[:, None] == 0)
        return self._committable.best(costs, Schedules(*(part[:CHAINS] for part in self.plan)))

    def kick_merits(
        self, plan: tuple[np.ndarray, ...], temperature: float, random: np.random.Generator
    ) -> Floats:
        """Draw a merit for each chain's kick, which tends to be higher if it loses less."""
        modes, start_costs = (part[:CHAINS] for part in self.plan)
        losses = self._relaxed_terms[plan[0], self._intervals] + plan[1]
        losses -= self._relaxed_terms[modes, self._intervals] + start_costs
        merits = random.gumbel(size=CHAINS) - losses.sum(axis=1).clip(0) / temperature
        is_kicked = (self._held != self._forced) & ((plan[0] != OFF) != (modes != OFF))
        return np.where(is_kicked.any(axis=1), merits, -np.inf)

    def note_accepted(self, is_accepted: Flags) -> None:
        """Hold it to its kicks in the chains that have taken its proposal."""
        self._forced[is_accepted] = self._held[is_accepted]


class StorePlayer:
    """A store in the chains. Its plan is its outputs, and it gets no kicks."""

    def __init__(self, store: Store, cuts: Cuts) -> None:
        self._store = store
        self._cuts = cuts
        self._edge_terms = store.unit.terms_at(cuts.rows, store.edges_mw)
        self.plan: tuple[np.ndarray, ...] = ()

    def terms_of(self, plan: tuple[np.ndarray, ...]) -> Floats:
        return self._store.unit.terms_at(self._cuts.rows, plan[0])

    def prepare(self, actions: Floats, random: np.random.Generator) -> None:
        pass

    def best(self, others: Floats, penalties: Floats) -> tuple[np.ndarray, ...]:
        return (self._store.best(others, self._edge_terms, self._cuts.cost_count, penalties).p_mw,)

    def kick_merits(
        self, plan: tuple[np.ndarray, ...], temperature: float, random: np.random.Generator
    ) -> Floats:
        return np.full(CHAINS, -np.inf)

    def note_accepted(self, is_accepted: Flags) -> None:
        pass


Player = UnitPlayer | StorePlayer


class Chains:
    """The chains at one agent, and the proposal that it gathers in a wave."""

    def __init__(self, players: list[Player], cost_cuts: int, random: np.random.Generator) -> None:
        self.players = players
        self.cost_cuts = cost_cuts
        self._random = random
        self.sums = np.zeros(0)
        self._proposals: list[tuple[np.ndarray, ...]] = []
        """By player: the plan that it has proposed."""
        self._parts: list[Flags] = []
        """For each child and then each player: the chains in whose change it has a part."""

    def follow(self, order: Order, is_accepted: Flags, child_count: int) -> list[Flags]:
        """Take the order, whose change has this subtree's proposal in the chains `is_accepted`.

        Returns the same for each child's subtree.
        """
        if not self._parts:
            self.sums = np.zeros((CHAINS + 1, *order.change.shape[1:]))
            self._parts = [np.zeros(CHAINS, dtype=bool)] * (child_count + len(self.players))
        accepted = [part & is_accepted for part in self._parts]
        self.sums[:CHAINS] += order.change
        for player, proposal, chains in zip(
            self.players, self._proposals, accepted[child_count:], strict=False
        ):
            if chains.any():
                player.note_accepted(chains)
                for part, proposed in zip(player.plan, proposal, strict=True):
                    part[:CHAINS][chains] = proposed[chains]
        sources = order.sources.astype(int)
        copies = np.flatnonzero(sources != np.arange(len(sources)))
        if len(copies):
            for array in (self.sums, *(part for player in self.players for part in player.plan)):
                array[copies] = array[sources[copies]]
        return accepted[:child_count]

    def scores(self, change: Floats) -> Floats:
        """The cost and the breach of each chain after this change, summed over the intervals."""
        return scores_of(self.sums[:CHAINS], change[:, None], self.cost_cuts).sum(axis=(2, 3))

    def propose(self, order: Order, of_children: list) -> tuple[Floats, Floats]:
        """Weigh the children's proposals and the players' own. Returns the change and its merit."""
        self._order = order
        self._is_kick = order.actions == KICK
        self._change = np.zeros(order.change.shape)
        self._merits = np.where(self._is_kick, -np.inf, 0.0)
        self._parts = []
        self._proposals = []
        self._scores_before: Floats | None = None
        for answer in of_children:
            if answer is None:
                self._parts.append(np.zeros(CHAINS, dtype=bool))
            else:
                change, merits = answer
                self._weigh(change, merits, change)
        for player in self.players:
            self._let_propose(player)
        return self._change, self._merits

    def _gains(self, change: Floats) -> Floats:
        """What this change would save in each chain, with its penalty."""
        if self._scores_before is None:
            self._scores_before = self._penalised(np.zeros((1, *change.shape[1:])))
        return self._scores_before - self._penalised(change)

    def _penalised(self, change: Floats) -> Floats:
        cost, breach_mw = self.scores(change)
        return cost + self._order.penalties * breach_mw

    @property
    def _may_add(self) -> Flags:
        """The chains that have a proposal so far, to which another could be added."""
        return ~self._is_kick & (self._merits > 0)

    def _let_propose(self, player: Player) -> None:
        """Have a player answer the chains as they are, and as the proposal so far has them."""
        order = self._order
        player.prepare(order.actions, self._random)
        own_terms = player.terms_of(tuple(part[:CHAINS] for part in player.plan))
        others = self.sums[:CHAINS] - own_terms
        alone = player.best(others, order.penalties)
        change = player.terms_of(alone) - own_terms
        merits = self._gains(change)
        if self._is_kick.any():
            kick_merits = player.kick_merits(alone, float(order.temperature), self._random)
            merits = np.where(self._is_kick, kick_merits, merits)
        added = alone
        further_change = change
        if self._may_add.any():
            added = player.best(others + self._change, order.penalties)
            further_change = player.terms_of(added) - own_terms
        is_added = self._weigh(change, merits, further_change)[:, None]
        self._proposals.append(
            tuple(np.where(is_added, *parts) for parts in zip(added, alone, strict=True))
        )

    def _weigh(self, change: Floats, merits: Floats, further_change: Floats) -> Flags:
        """Keep the best of the proposal so far, a new one, and the first with a further change.

        Returns the chains in which that is the last.
        """
        least_gain = self._order.least_gain
        is_new = merits > self._merits + least_gain * ~self._is_kick
        best_merits = np.where(is_new, merits, self._merits)
        is_added = self._may_add
        if is_added.any():
            both_merits = self._gains(self._change + further_change)
            is_added &= both_merits > best_merits + least_gain
            best_merits = np.where(is_added, both_merits, best_merits)
            is_new &= ~is_added
            self._change[is_added] += further_change[is_added]
        self._change[is_new] = change[is_new]
        self._merits = best_merits
        self._parts = [*(part & ~is_new for part in self._parts), is_new | is_added]
        return is_added
