"""An agent's part in the Lagrangian relaxation, with the terms of `__init__.py`.

A *point* has a price for the balance and one for each system row, in each interval. Each bus's
price lies apart from the point's by an *offset* from a trial. `bundle.py` chooses the points.
"""

from typing import ClassVar

import numpy as np

from ...model.arrays import Floats
from ...protocols.waves import Wave
from .cuts import Cuts, Prices
from .schedules import OFF
from .trials import TryingAgent

# This makes a cut so low that it is never the largest.
_NEVER_LARGEST = -1e200


class RelaxingAgent(TryingAgent):
    """An agent whose units also answer the points of the relaxation."""

    waves: ClassVar[tuple[str, ...]] = (*TryingAgent.waves, "choose_offsets", "relax")

    def choose_offsets(self, trial: float, top_price: float) -> Wave:
        """Begin a relaxation in which the buses' prices differ as they did in this trial."""
        self._offsets = self._prices_of(trial, top_price, np.zeros(self._count))
        self._relaxed: list[list[tuple[np.ndarray, ...]]] = []
        """By wave and player: its plans at that wave's prices."""
        yield self.ask_all("choose_offsets", trial, top_price)

    def _cuts_at(self, prices: Floats, row_prices: Floats) -> Cuts:
        """A cut for each of these points of the relaxation."""
        cuts = Cuts(self._needs)
        _, offset, rent, _ = self._offsets
        for mean, rows in zip(prices, row_prices, strict=True):
            cuts.add_cost(Prices(mean, offset, rent, rows))
        return cuts.close()

    def relax(self, prices: Floats, row_prices: Floats) -> Wave:
        """Have each unit answer several points. Returns their bounds, and their two slopes."""
        answers = yield self.ask_all("relax", prices, row_prices)
        cuts = self._cuts_at(prices, row_prices)
        bounds = cuts.constants.sum(axis=0)
        lacking_mw = np.tile(self._needs.need_mw, (len(prices), 1))
        row_sums = np.tile(self._needs.rows, (len(prices), 1, 1))
        plans: list[tuple[np.ndarray, ...]] = []
        points = np.arange(len(prices))
        for own in self._committables:
            terms = own.terms(cuts.rows)
            schedules = own.best(terms.values.transpose(2, 0, 1))
            chosen = (schedules.modes, np.arange(self._count), points[:, None])
            bounds += (terms.values[chosen] + schedules.start_costs).sum(axis=1)
            lacking_mw -= terms.p_mw[chosen]
            row_sums += own.unit.row_terms(terms.p_mw[chosen]) * (schedules.modes != OFF)[..., None]
            plans.append(schedules)
        for store in self._stores:
            edge_terms = store.unit.terms_at(cuts.rows, store.edges_mw)
            one_cut = np.where(
                points[:, None, None] == points, 0.0, np.full((self._count, 1), _NEVER_LARGEST)
            )
            answer = store.best(one_cut, edge_terms, len(points), np.zeros(len(points)))
            bounds += (
                edge_terms[0].sum(axis=0) + answer.relaxed_costs.sum(axis=1) - store.chord_error
            )
            lacking_mw -= answer.relaxed_mw
            row_sums += store.unit.row_terms(answer.relaxed_mw)
            plans.append((answer.p_mw,))
        for unit, range_mw in self._steady_units.items():
            terms = unit.terms(cuts.rows, range_mw)
            bounds += terms.values[0].sum(axis=0)
            lacking_mw -= terms.p_mw[0].T
            row_sums += unit.row_terms(terms.p_mw[0].T)
        self._relaxed.append(plans)
        return [sum(parts) for parts in zip((bounds, lacking_mw, row_sums), *answers, strict=True)]
