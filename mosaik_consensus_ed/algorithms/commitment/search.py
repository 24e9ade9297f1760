"""An agent's waves of the repair and the local search, with the terms of `__init__.py`.

`chains.py` has what the agent does with an *order* from the root, and `steering.py` makes those. A
*player* is a committable unit or a store.
"""

from typing import ClassVar

import numpy as np

from ...model.arrays import Floats
from ...protocols.waves import Question, Wave
from .chains import BEST, CHAINS, Chains, Order, Player, StorePlayer, UnitPlayer
from .cuts import Scales, cuts_around
from .relaxation import RelaxingAgent
from .schedules import Schedules
from .trials import NO_TRIAL


class SearchingAgent(RelaxingAgent):
    """An agent that also takes part in the chains."""

    waves: ClassVar[tuple[str, ...]] = (*RelaxingAgent.waves, "open_chains", "search", "take_best")

    def open_chains(
        self,
        scales: Floats,
        centre: float,
        origins: Floats,
        prices: Floats,
        row_prices: Floats,
        weights: Floats,
    ) -> Wave:
        """Make the cuts around the trial `centre`, and each chain's first plans. Returns the sums.

        A chain begins with the trial that `origins` names for it, or else with answers that are
        drawn by their `weights`. The prices are the best of the relaxation.
        """
        answers = yield self.ask_all(
            "open_chains", scales, centre, origins, prices, row_prices, weights
        )
        sizes = Scales(*scales)
        centre_prices = self._prices_of(centre, sizes.top_price, prices)
        cuts = cuts_around(
            centre_prices, self._trials, self._needs, sizes, len(self.bus.system_rows)
        )
        best_cut = self._cuts_at(prices[None], row_prices[None]).rows
        players: list[Player] = [
            UnitPlayer(own, cuts, own.terms(best_cut).values[..., 0]) for own in self._committables
        ]
        players += [StorePlayer(store, cuts) for store in self._stores]
        sums = np.tile(cuts.constants, (CHAINS, 1, 1))
        for number, player in enumerate(players):
            player.plan = self._first_plans(
                number, np.append(origins, NO_TRIAL).astype(int), weights
            )
            sums += player.terms_of(player.plan)[:CHAINS]
        for unit, range_mw in self._steady_units.items():
            narrow_mw = cuts.narrow_mw(unit.number, unit.rule["ramp_mw"])
            sums += unit.terms(cuts.rows, range_mw, narrow_mw).values
        self._chains = Chains(players, cuts.cost_count, self._random)
        return (sum((of_child for (of_child,) in answers), sums),)

    def _first_plans(
        self, player: int, origins: np.ndarray, weights: Floats
    ) -> tuple[np.ndarray, ...]:
        """One player's plan for each of these origins. A store's answers are mixed, not drawn."""
        by_wave = (plans[player] for plans in self._relaxed)
        answers = [np.vstack(part) for part in zip(*by_wave, strict=True)]
        if player < len(self._committables):
            drawn = self._random.choice(len(weights), len(origins), p=weights)
            plan = tuple(part[drawn] for part in answers)
            tried: list[tuple] = [schedules[player] for schedules in self._tried]
        else:
            plan = (np.tile(weights @ answers[0], (len(origins), 1)),)
            unit = self._stores[player - len(self._committables)].unit
            tried = [(trial.p_mw[unit.number],) for trial in self._trials]
        for chain in np.flatnonzero(origins != NO_TRIAL).tolist():
            for part, of_trial in zip(plan, tried[origins[chain]], strict=True):
                part[chain] = of_trial
        return plan

    def _pass_on(self, wave: str, is_accepted: Floats, order: Order) -> Question:
        """Follow an order, and make the question that takes it to each child that has players."""
        by_child = self._chains.follow(order, is_accepted > 0, len(self.children))
        pairs = zip(by_child, self._has_players, strict=True)
        return Question(wave, [(chains, *order) if has_any else None for chains, has_any in pairs])

    def search(self, is_accepted: Floats, *fields: Floats) -> Wave:
        """Follow an `Order`, and return the subtree's next proposal: a change, and its merits."""
        order = Order(*fields)
        answers = yield self._pass_on("search", is_accepted, order)
        return self._chains.propose(order, answers)

    def take_best(self, is_accepted: Floats, *fields: Floats) -> Wave:
        """Follow a last `Order`, and take the best chain as the schedules that are to be tried.

        Returns, for each trial so far, how many units have another schedule than they had there.
        """
        answers = yield self._pass_on("take_best", is_accepted, Order(*fields))
        self._schedules = [
            Schedules(*(part[BEST, None].copy() for part in player.plan))
            for player in self._chains.players[: len(self._committables)]
        ]
        is_on = self._is_on()
        differences = np.array([(trial.is_on != is_on).any() for trial in self._trials], float)
        return (sum((answer[0] for answer in answers if answer), differences),)
