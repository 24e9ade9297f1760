"""Keeps count of an interval's effort, and makes its record for the results.

The *effort* is the rounds, messages, bytes and power flows that the dispatch took. A *record* is
all that the results keep of one interval. Its `step` is the row of steps.csv, and its *lists* are
the rows for the files that have several for each interval. The *plant* is the grid and its units as
the controller knows them. A *part* is one piece of the dispatch problem, such as line limits or
emissions. A *proposal* is the method's answer to one power flow. A *node* is a bus of the grid
model, in which buses that closed switches join count as one.
"""

import itertools
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from ...inputs.grids.entries import controlled_entries
from ...model.arrays import Flags, Floats
from ...model.method import Method, Proposal, Reading
from ...model.record import Record
from ...problem.part import State
from ...problem.penalties import TARGET_PENALTY
from ...results.record import note_ending
from ...runtimes.network import Network
from ...settings import Options
from ..events import Timetable
from ..plant.plant import Plant
from .parts import parts_for
from .status import Judge, Verdict, breaks_a_limit, is_balanced

# Columns of steps.csv, and the network's counter for each.
_COUNTERS = {
    "rounds": "round",
    "messages": "messages",
    "numbers_sent": "numbers",
    "bytes_sent": "bytes",
    "messages_dropped": "dropped",
    "algorithm_messages": "own_messages",
    "algorithm_bytes": "own_bytes",
}
# The mean price is weighted by demand. Each node weighs at least this much, so that the mean has a
# value even in a grid without demand.
_LEAST_WEIGHT_MW = 1e-12
# An interior-point method leaves a trace of shed load. This share of the tolerance is none.
_NEGLIGIBLE_TOLERANCES = 0.1
# A plan that pays the lowest penalty has prices of at least this many times the dearest marginal
# cost, even through a store that loses half of its energy.
_PENALISED_PRICE_FACTOR = TARGET_PENALTY / 2
# Between two plans, a price above so many is taken to hold the penalty for leaving the last.
_PENALISED_BETWEEN_PLANS = 1.5
# Where nothing costs anything, the dearest marginal cost counts as this.
_LEAST_PRICE = 1e-3


def _sum_of_known(values: Floats | None) -> float:
    """The sum of the values that are not NaN. It is NaN if there are none."""
    return np.nan if values is None else float(values[~np.isnan(values)].sum())


class Recorder:
    """Makes one record for each interval. Call `open` as the interval begins.

    `without_figures` makes the record, and `add_figures` fills it in if the interval has a result.
    """

    def __init__(
        self, plant: Plant, network: Network, timetable: Timetable, options: Options
    ) -> None:
        self._plant = plant
        self._network = network
        self._timetable = timetable
        self._options = options
        self.parts = parts_for(plant, options)
        self._counts_at_last_record = network.counts()
        self._states: dict[tuple[str, str], float] = {}
        """By element and column: what had been switched or controlled at the last record."""

    def open(self) -> None:
        """Begin the counts and the lists of a new interval."""
        self._counts_at_opening = self._counts_at_last_record
        self._network.traffic["largest_bytes"] = 0
        self._lists: dict[str, Any] = {"exchanges": [], "events": []}
        self._node_price = np.full(self._plant.grid.node_count, np.nan)
        self._shadow_prices: Mapping[str, float] = {}

    def note_prices(self, proposal: Proposal) -> None:
        """Keep the prices of the newest proposal, which the record will show."""
        self._node_price = proposal.price
        self._shadow_prices = proposal.shadow_prices

    def note_exchange(self, number: int, missing_mw: Floats) -> None:
        """Add a row to exchanges.csv, for the interval's power flow of this number."""
        cost_per_h = self._plant.fleet.cost_per_h(self._plant.units.p_mw).sum()
        rounds = self._network.counted("round") - self._counts_at_opening["round"]
        self._lists["exchanges"].append((number, rounds, missing_mw.sum(), cost_per_h))

    def _new_states(self) -> list[tuple[str, str, float]]:
        """The rows for states.csv: what has been switched or controlled since the last record."""
        system = self._plant.system
        before = self._states
        self._states = {}
        switching: Any = system.switching
        for column, by_element in switching.items():
            for element, is_on in by_element.items():
                self._states[element, column] = float(is_on)
        if self._options.run_control:
            for table, index, column, value in controlled_entries(system.net):
                self._states[f"{table}:{index}", column] = value
        return [(*key, value) for key, value in self._states.items() if before.get(key) != value]

    def _take_lists(self, method: Method) -> None:
        """Add the newest rows to the lists.

        Earlier rows are kept, since an interval gets a new record each time that other simulators
        react to its result and reopen it.
        """
        self._lists["events"] += [(event.text,) for event in self._timetable.take_happened()]
        for name, rows in method.take_lists().items():
            earlier = self._lists.get(name)
            if earlier is None:
                self._lists[name] = rows
            elif isinstance(earlier, pd.DataFrame):
                self._lists[name] = pd.concat([earlier, rows])
            else:
                self._lists[name] = earlier + rows
        self._lists["states"] = self._lists.get("states", []) + self._new_states()

    def without_figures(self, outcome: Verdict, method: Method, power_flows: int) -> Record:
        """The interval's record with its status and its effort, but no powers, costs or prices."""
        step: dict[str, Any] = {"time": self._plant.time} | outcome._asdict()
        counts = self._network.counts()
        self._counts_at_last_record = counts
        for column, counter in _COUNTERS.items():
            step[column] = counts[counter] - self._counts_at_opening[counter]
        step["max_message_bytes"] = counts["largest_bytes"]
        note_ending(step, "method", method.ending)
        step["power_flows"] = power_flows
        self._take_lists(method)
        return Record(step, lists=dict(self._lists))

    def add_powers(self, record: Record, p_mw: Floats, reading: Reading, missing_mw: float) -> None:
        """Fill in the units' outputs, and the sums and the cost that follow from them."""
        units = self._plant.units
        demand_mw = float(reading.demand_mw.sum())
        generation_mw = float(p_mw.sum())
        losses_mw = generation_mw + missing_mw - demand_mw if reading.loss_mw.any() else 0.0
        record.p_mw = p_mw.copy()
        record.energy_mwh = units.stores.after(p_mw)
        record.unit_cost_per_h = units.fleet.cost_per_h(p_mw)
        record.unit_curtailed_mw = units.curtailed_mw(p_mw)
        record.is_on = units.fleet.running.astype(float)
        record.is_start = record.is_on * ~units.commitments.was_on
        if units.shedding.any:
            shed_in_dark_mw = units.shedding.shed_in_dark_mw()
            record.p_mw += shed_in_dark_mw
            record.unit_cost_per_h += units.dark_cost_per_h()
            demand_mw += float(shed_in_dark_mw.sum())
            generation_mw = float(p_mw[~units.shedding.is_shedding].sum())
        record.step |= {
            "demand_mw": demand_mw,
            "generation_mw": generation_mw,
            "losses_mw": losses_mw,
            "mismatch_mw": missing_mw,
            "unserved_mw": self._shed_mw(p_mw, reading) + units.dark_mw(),
            "cost_per_h": float(record.unit_cost_per_h.sum()),
            "curtailed_mw": _sum_of_known(record.unit_curtailed_mw),
        }
        self._plant.targets.add_figures(record, p_mw, self._plant.is_last_interval)

    def _shed_mw(self, p_mw: Floats, reading: Reading) -> float:
        """The load that is shed at these outputs, or 0 if that is only a solver's inaccuracy."""
        if not self._plant.units.shedding.any:
            return 0.0
        shed_mw = float(p_mw[self._plant.units.shedding.is_shedding].sum())
        negligible_mw = _NEGLIGIBLE_TOLERANCES * self._options.tolerance * reading.throughput_mw
        return shed_mw if shed_mw > negligible_mw else 0.0

    def add_figures_of_parts(self, record: Record, state: State) -> None:
        """Fill in what the meters have shown of the model, and the figures of each part."""
        feedback = self._plant.feedback
        record.step |= feedback.figures
        record.step.pop("overloaded", None)  # of an earlier state, if the record has had one
        if feedback.unknown_flows.any():
            names = itertools.compress(self._plant.grid.branch_ids, feedback.unknown_flows)
            record.step["unknown_flows"] = " ".join(names)
        for part in self.parts:
            part.add_figures(record, state)

    def _add_prices(self, record: Record, reading: Reading) -> None:
        """Fill in each bus's price, their mean and range, and the shadow prices."""
        node_price = self._node_price
        if record.has_price:
            record.step |= self._shadow_prices
        else:
            node_price = np.full_like(node_price, np.nan)
        record.bus_price = self._plant.system.circuit.by_bus(node_price, np.nan)
        is_known = np.isfinite(node_price) & ~self._plant.grid.is_inner
        if not is_known.any():
            return
        has_several_islands = self._plant.grid.island.any()
        if has_several_islands:
            is_in_use = is_known & self._is_in_island_in_use(reading)
            if is_in_use.any():
                is_known = is_in_use
        prices = node_price[is_known]
        weights = np.maximum(reading.demand_mw[is_known], _LEAST_WEIGHT_MW)
        record.step["price"] = float(prices @ weights / weights.sum())
        record.step["min_price"] = float(prices.min())
        record.step["max_price"] = float(prices.max())
        record.step["price_is_penalty"] = int(self._holds_penalty(record, prices, reading))

    def _is_in_island_in_use(self, reading: Reading) -> Flags:
        """By node: whether its island has any demand or output, without which no price tells much.

        A grid connection whose transformer is open is such an idle island.
        """
        island = self._plant.grid.island
        negligible_mw = self._options.tolerance * reading.throughput_mw
        has_power = abs(reading.demand_mw) + abs(reading.generation_mw) > negligible_mw
        is_in_use = np.zeros(len(island), dtype=bool)
        is_in_use[island[has_power]] = True
        return is_in_use[island]

    def _holds_penalty(self, record: Record, prices: Floats, reading: Reading) -> bool:
        """Whether these prices hold a solver's penalty, now or in a later interval of the plan."""
        fleet = self._plant.fleet
        if breaks_a_limit(str(record.step["status"])):
            return True
        if fleet.outlook is None:
            return False
        units = self._plant.units
        costs = fleet.dearest_marginal_costs(units.p_mw)
        factor = _PENALISED_PRICE_FACTOR
        if fleet.outlook.interval % self._options.replan_every:
            factor = _PENALISED_BETWEEN_PLANS
            if not self._shed_mw(units.p_mw, reading):
                costs = costs[~units.shedding.is_shedding[fleet.segments.unit]]
        return bool(abs(prices).max() > factor * costs.max(initial=_LEAST_PRICE))

    def add_figures(self, record: Record, judge: Judge) -> None:
        """Fill in all figures of the state that this judge has looked at."""
        p_mw = self._plant.units.p_mw
        missing_mw = float(judge.missing_mw.sum())
        has_real_outputs = self._options.noise and self._options.has_slack
        if has_real_outputs and is_balanced(str(record.step["status"])):
            # The plan was made for a noisy demand, so the slack's output differs from its setpoint.
            record.step["off_plan_mw"] = float(abs(judge.outputs_mw - p_mw).sum())
            p_mw = judge.outputs_mw
            missing_mw = 0.0
        self.add_powers(record, p_mw, judge.reading, missing_mw)
        self._add_prices(record, judge.reading)
        self.add_figures_of_parts(record, judge.state)
