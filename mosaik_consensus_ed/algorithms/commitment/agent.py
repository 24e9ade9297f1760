"""One agent's part in each wave of the commitment, with the terms of `__init__.py`.

`leader.py` has the order in which the root starts them. A group of agents that does not hear all
the others is *self-reliant*: it follows its own demand, and keeps up its last exchange with the
rest. `bus` is the agent's *local view*: all that it knows without a message.
"""

from typing import NamedTuple

import numpy as np

from ...model.arrays import Flags, Floats
from ...problem.commitment import LOSS_WEIGHT, Expectation, costs_in
from ...problem.shapes import MOST_SYSTEM_ROWS
from ...protocols import borders, tree
from ...protocols.waves import Question, Wave, WaveAgent
from .chains import BEST, CHAINS, Chains, Order, Player, StorePlayer, UnitPlayer
from .cuts import PENALTY_MULTIPLE, Cuts, Needs, Prices, Scales, Trial, cuts_around
from .schedules import OFF, Committable, Schedules
from .stores import Store
from .units import CUT, OwnUnit

# A unit's range of at least this size stands for no limit.
_UNLIMITED_MW = 1e6
# This makes a cut so low that it is never the largest.
_NEVER_LARGEST = -1e200
# In place of the number of a trial.
NO_TRIAL = -1


class Survey(NamedTuple):
    """The sums of the first wave of a plan. The arrays are by interval."""

    border: float
    """0 if no branch leaves the group; see `protocols/borders.py`."""
    unheard: float
    """The ends of closed branches that no working link runs along."""
    committable: float
    players: float
    broken_rules: float
    """The units whose last schedule they can no longer keep."""
    limited_mw: float
    """The sizes of the ranges of all units that have limits."""
    demand_mw: Floats
    """Each agent adds the size of its own."""
    drift_mw: Floats
    slacks: Floats
    """The units that may run, and can be the slack."""

    @property
    def needs_slack(self) -> Flags:
        """By interval: whether one of those units must run, since there is demand."""
        return (self.slacks > 0) & (self.demand_mw > 0)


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


class CommitmentAgent(WaveAgent):
    """The agent of one bus, unit or area."""

    waves = (
        "survey",
        "prepare",
        "propose_trial",
        "report_trial",
        "keep_trial",
        "choose_offsets",
        "relax",
        "open_chains",
        "search",
        "take_best",
        "conclude",
    )

    def __init__(self) -> None:
        self._made_for: Expectation | None = None
        """What its part of the last schedule was made for."""
        self._export_mw = np.nan
        """What it gave beyond its need, when its group was last not self-reliant."""
        self._last_need_mw = np.nan

    # The survey.

    def survey(self) -> Wave:
        """Take the plan's figures from the local view, and return a `Survey`."""
        bus = self.bus
        self._units = [OwnUnit(bus, number) for number in range(len(bus.units))]
        later_mw = bus.later_demand["demand_mw"]
        self._demand_mw = np.append(
            bus.demand_mw, np.where(np.isnan(later_mw), bus.demand_mw, later_mw)
        )
        self._count = len(self._demand_mw)
        self._committables = [
            Committable(unit) for unit in self._units if unit.rule["is_committable"]
        ]
        self._schedules = [own.nearest(own.unit.slots["is_on"]) for own in self._committables]
        """By committable unit: the schedule that is to be tried next."""
        self._store_rows = np.flatnonzero(bus.temporal_rows["retention"] > 0)
        self._expectation = self._expected()
        branches = bus.branches[bus.branches["closed"]]
        is_live = np.append(bus.neighbours["live"], False)  # a branch with no link has the link −1
        sizes_mw = [max(unit.max_mw.max(), -unit.min_mw.min()) for unit in self._units]
        own = Survey(
            border=borders.tags(bus),
            unheard=np.count_nonzero(~is_live[branches["link"]]) * bus.is_dc,
            committable=len(self._committables),
            players=len(self._committables) + len(self._store_rows),
            broken_rules=sum(
                ((schedule.modes[0] != OFF) != own.unit.slots["is_on"]).any()
                for own, schedule in zip(self._committables, self._schedules, strict=True)
            ),
            limited_mw=sum(size_mw for size_mw in sizes_mw if size_mw < _UNLIMITED_MW),
            demand_mw=abs(self._demand_mw),
            drift_mw=self._expectation.drift_mw(self._made_for, bus._is_schedule_due),
            slacks=sum(
                (unit.figures["can_be_slack"] for unit in self._units), np.zeros(self._count)
            ),
        )
        answers = yield self.ask_all("survey")
        self._has_players = [Survey(*answer).players > 0 for answer in answers]
        """By child: whether its subtree has any."""
        return Survey(*map(sum, zip(own, *answers, strict=True)))

    def _expected(self) -> Expectation:
        """What the agent's part of a schedule would now be made for."""
        powers_mw = [self._demand_mw, np.full(self._count, LOSS_WEIGHT * self.bus.loss_mw)]
        costs = [np.zeros(self._count)]
        for unit in self._units:
            if not unit.rule["is_store"]:
                powers_mw.append(np.append(unit.rule["unramped_max_mw"], unit.max_mw[1:]))
            costs += [
                unit.figures["linear"],
                unit.figures["quadratic"],
                costs_in(unit.slots[:, None]),
            ]
        return Expectation(self.bus._interval, np.column_stack(powers_mw), np.column_stack(costs))

    def prepare(
        self, is_self_reliant: bool, demand_mw: float, reach_mw: float, slacks: Floats
    ) -> Wave:
        """Set the agent's needs, and begin with no trials. Returns the dearest marginal cost."""
        bus = self.bus
        need_mw = self._demand_mw + bus.loss_mw
        if not (is_self_reliant and np.isfinite(self._export_mw)):
            last_need_mw = need_mw[0] if np.isnan(self._last_need_mw) else self._last_need_mw
            self._export_mw = bus._last_output_mw - last_need_mw
        self._last_need_mw = need_mw[0]
        rows = np.zeros((self._count, MOST_SYSTEM_ROWS))
        for number, row in enumerate(bus.system_rows):
            rows[:, number] = row["per_demand_mw"] * self._demand_mw - row["most"] * tree.is_root(
                bus
            )
        self._needs = Needs(
            need_mw + self._export_mw * is_self_reliant, rows, slacks * tree.is_root(bus)
        )
        for unit in self._units:
            if not unit.rule["is_committable"]:
                unit.keep_within(reach_mw)
        level_bounds = bus.level_bounds.reshape(-1, self._count)
        self._stores = [
            Store(self._units[row["unit"]], row["initial_level"], level_bounds[number])
            for number, row in zip(
                self._store_rows, bus.temporal_rows[self._store_rows], strict=True
            )
        ]
        players = {own.unit.number for own in (*self._committables, *self._stores)}
        self._steady_units = {
            unit: unit.reachable_mw()[:, None] for unit in self._units if unit.number not in players
        }
        """The units that are no players, each with its one range."""
        self._trials: list[Trial] = []
        self._tried: list[list[Schedules]] = []
        self._random = np.random.default_rng([bus.seed, bus._interval])
        answers = yield self.ask_all("prepare", is_self_reliant, demand_mw, reach_mw, slacks)
        own_prices = [unit.dearest_price(demand_mw) for unit in self._units]
        return (max([0.0, *own_prices, *(price for (price,) in answers)]),)

    # Trials.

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
        """A trial's prices. Where there is none, or they hold a penalty, all buses have this one."""
        if trial == NO_TRIAL:
            return Prices.flat(otherwise)
        prices, largest_price, *_ = self._trials[int(trial)]
        holds_penalty = largest_price > PENALTY_MULTIPLE * top_price
        return prices.scaled(1.0 * ~holds_penalty).plus(otherwise * holds_penalty)

    # The relaxation.

    def choose_offsets(self, trial: float, top_price: float) -> Wave:
        """Begin a relaxation in which the buses' prices differ as they did in this trial."""
        self._offsets = self._prices_of(trial, top_price, np.zeros(self._count))
        self._relaxed: list[list[tuple[np.ndarray, ...]]] = []
        """By wave and player: its plans at that wave's prices."""
        yield self.ask_all("choose_offsets", trial, top_price)

    def _cuts_at(self, prices: Floats, row_prices: Floats) -> Cuts:
        """A cut for each of these points of the relaxation."""
        cuts = Cuts(self._needs)
        for mean, rows in zip(prices, row_prices, strict=True):
            cuts.add_cost(self._offsets._replace(mean=mean, rows=rows))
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

    # The repair and the search.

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
            tried = [schedules[player] for schedules in self._tried]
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

    def conclude(self, trial: float, is_new: bool) -> Wave:
        """Put a trial's schedules into the local view as the result, or with none the last ones."""
        if trial != NO_TRIAL:
            self._schedules = self._tried[int(trial)]
        self.bus._slots["is_on"] = self._is_on().ravel()
        self.bus._wants_trial = False
        if is_new:
            self._made_for = self._expectation
        yield self.ask_all("conclude", trial, is_new)
