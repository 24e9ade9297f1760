"""An agent's part in the waves around a trial, with the terms of `__init__.py`.

The agents put their schedules into their local views, and rest. Their program `optimal` then
dispatches those, and they are woken with its result.
`bus` is the agent's *local view*: all that it knows without a message.
"""

from typing import ClassVar, NamedTuple

import numpy as np

from ...model.arrays import Flags, Floats
from ...protocols.waves import Wave
from .cuts import PENALTY_MULTIPLE, Prices, Trial
from .schedules import OFF
from .survey import SurveyingAgent
from .units import CUT

# In place of the number of a trial.
NO_TRIAL = -1


class TrialSums(NamedTuple):
    """The sums of a trial. The arrays are by interval."""

    unsolved: float
    """The agents that have no result."""
    cost: float
    agents: float
    price_sum: Floats
    elastic_mw: Floats
    breach_mw: Floats
    level_breach_mw: Floats
    slacks: Floats
    """The units that run, and can be the slack."""


class TryingAgent(SurveyingAgent):
    """An agent that also has its schedules tried, and puts the chosen ones in force."""

    waves: ClassVar[tuple[str, ...]] = (
        *SurveyingAgent.waves,
        "propose_trial",
        "report_trial",
        "keep_trial",
        "conclude",
    )

    def _is_on(self) -> Flags:
        """By unit and interval: whether it runs by the schedules that are to be tried next."""
        is_on = np.ones((len(self._units), self._count), dtype=bool)
        for own, schedule in zip(self._committables, self._schedules, strict=True):
            is_on[own.unit.number] = schedule.modes[0] != OFF
        return is_on

    def propose_trial(self) -> Wave:
        """Put the schedules into the local view, where the agent's dispatch finds them."""
        self.bus._slots["is_on"] = self._is_on().ravel()
        self.bus._wants_trial = True
        yield self.ask_all("propose_trial")

    def report_trial(self) -> Wave:
        """Return the `TrialSums` of the dispatch that has been made, and its largest prices."""
        bus = self.bus
        bus._wants_trial = False
        plan = bus._plan
        plain_cost = np.zeros((self._count, 1), CUT)
        plain_cost["cost_weight"] = 1.0
        p_mw = bus._planned_mw.reshape(-1, self._count)
        self._trial_cost = np.zeros(self._count)
        slacks = np.zeros(self._count)
        for unit, is_on in zip(self._units, self._is_on(), strict=True):
            self._trial_cost += unit.terms_at(plain_cost, p_mw[unit.number, None]).ravel() * is_on
            slacks += unit.figures["can_be_slack"] * is_on
        start_cost = sum(schedule.start_costs.sum() for schedule in self._schedules)
        own = TrialSums(
            unsolved=not plan["is_solved"].all(),
            cost=self._trial_cost.sum() + start_cost,
            agents=1,
            price_sum=plan["price"],
            elastic_mw=abs(plan["elastic_mw"]),
            breach_mw=plan["breach_mw"],
            level_breach_mw=plan["level_breach_mw"],
            slacks=slacks,
        )
        answers = yield self.ask_all("report_trial")
        prices = [abs(plan["price"]), *plan["row_prices"].T, *(answer[-1] for answer in answers)]
        return (*map(sum, zip(own, *answers, strict=False)), np.max(prices, axis=0))

    def keep_trial(
        self, mean_price: Floats, largest_price: Floats, is_unbalanced: Floats, is_broken: Floats
    ) -> Wave:
        """Keep the last trial's schedules and prices."""
        plan = self.bus._plan
        p_mw = self.bus._planned_mw.reshape(-1, self._count).copy()
        offset = plan["price"] - mean_price
        import_mw = self._needs.need_mw - p_mw.sum(axis=0) - plan["elastic_mw"]
        # A line earns no rent for what it carries beyond its limit.
        rent = offset * import_mw - plan["overload_value"]
        trial = Trial(
            prices=Prices(mean_price, offset, rent, plan["row_prices"].clip(0)),
            largest_price=largest_price,
            is_unbalanced=is_unbalanced > 0,
            is_broken=is_broken > 0,
            cost=self._trial_cost,
            is_on=self._is_on(),
            p_mw=p_mw,
        )
        self._trials.append(trial)
        self._tried.append(self._schedules)
        yield self.ask_all("keep_trial", mean_price, largest_price, is_unbalanced, is_broken)

    def _prices_of(self, trial: float, top_price: float, otherwise: Floats) -> Prices:
        """A trial's prices. Without one, or where they hold a penalty, all buses have this one."""
        if trial == NO_TRIAL:
            return Prices.flat(otherwise)
        prices, largest_price, *_ = self._trials[int(trial)]
        holds_penalty = largest_price > PENALTY_MULTIPLE * top_price
        return prices.scaled(np.where(holds_penalty, 0.0, 1.0)).plus(otherwise * holds_penalty)

    def conclude(self, trial: float, is_new: bool) -> Wave:
        """Put a trial's schedules into the local view as the result, or with none the last ones."""
        if trial != NO_TRIAL:
            self._schedules = self._tried[int(trial)]
        self.bus._slots["is_on"] = self._is_on().ravel()
        self.bus._wants_trial = False
        if is_new:
            self._made_for = self._expectation
        yield self.ask_all("conclude", trial, is_new)
