"""Keeps count of an interval's effort, and makes its record."""

import itertools
from typing import Any

import numpy as np
import pandas as pd

from ...inputs.grids.entries import controlled_entries
from ...model.arrays import Floats
from ...model.method import Method, Reading
from ...results.record import Record, note_ending
from ...runtimes.network import Network
from ...settings import Options
from ..events import Timetable
from ..plant.plant import Plant
from .limits import LIMITS, State
from .status import Judge, Verdict, is_balanced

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


class Recorder:
    def __init__(
        self, plant: Plant, network: Network, timetable: Timetable, options: Options
    ) -> None:
        self._plant, self._network, self._timetable = plant, network, timetable
        self._options, self.limits = options, [kind(plant, options) for kind in LIMITS]
        self._recorded, self._states = network.counts(), dict[tuple[str, str], float]()

    def open(self) -> None:
        self._before = self._recorded
        self._network.traffic["largest_bytes"] = 0
        self._lists: dict[str, Any] = {"exchanges": [], "events": []}
        self.price = np.full(self._plant.grid.node_count, np.nan)

    def note_exchange(self, number: int, missing_mw: Floats) -> None:
        cost_per_h = self._plant.fleet.cost_per_h(self._plant.units.p_mw).sum()
        rounds = self._network.counted("round") - self._before["round"]
        self._lists["exchanges"].append((number, rounds, missing_mw.sum(), cost_per_h))

    def _new_states(self) -> list[tuple]:
        """What has been switched or controlled in the net since the last record."""
        system, before = self._plant.system, self._states
        switching: Any = system.switching
        self._states = {(e, n): 1.0 * on for n, own in switching.items() for e, on in own.items()}
        if self._options.run_control:
            self._states |= {(f"{t}:{i}", n): v for t, i, n, v in controlled_entries(system.net)}
        return [(*cell, value) for cell, value in self._states.items() if before.get(cell) != value]

    def without_figures(self, outcome: Verdict, method: Method, power_flows: int) -> Record:
        step: dict[str, Any] = {"time": self._plant.time} | outcome._asdict()
        self._recorded = counts = self._network.counts()
        step |= {column: counts[name] - self._before[name] for column, name in _COUNTERS.items()}
        step |= {"max_message_bytes": counts["largest_bytes"]}
        note_ending(step, "method", method.ending)
        self._lists["events"] += [(event.text,) for event in self._timetable.take_happened()]
        for name, rows in method.take_lists().items():
            before = self._lists.get(name)  # if others have answered a result of this interval
            joined = pd.concat([before, rows]) if isinstance(before, pd.DataFrame) else rows
            self._lists[name] = before + rows if isinstance(before, list) else joined
        self._lists["states"] = self._lists.get("states", []) + self._new_states()
        return Record(step | {"power_flows": power_flows}, lists=dict(self._lists))

    def add_powers(self, record: Record, p_mw: Floats, reading: Reading, missing_mw: float) -> None:
        units, demand_mw, generation_mw = (
            self._plant.units,
            float(reading.demand_mw.sum()),
            float(p_mw.sum()),
        )
        record.p_mw, record.energy_mwh = p_mw, units.stores.after(p_mw)
        record.step |= {
            "demand_mw": demand_mw,
            "generation_mw": generation_mw,
            "losses_mw": generation_mw + missing_mw - demand_mw if reading.loss_mw.any() else 0.0,
            "mismatch_mw": missing_mw,
            "cost_per_h": float(units.fleet.cost_per_h(p_mw).sum()),
            "curtailed_mw": units.curtailed_mw(p_mw),
        }

    def add_limits(self, record: Record, state: State) -> None:
        feedback = self._plant.feedback
        record.step |= feedback.figures
        record.step.pop("overloaded", None)
        if feedback.unknown_flows.any():
            names = itertools.compress(self._plant.grid.branch_ids, feedback.unknown_flows)
            record.step["unknown_flows"] = " ".join(names)
        for limit in self.limits:
            limit.add_figures(record, state)

    def _add_prices(self, record: Record, reading: Reading, price: Floats) -> None:
        record.bus_price = self._plant.system.circuit.by_bus(price, np.nan)
        if (known := np.isfinite(price) & ~self._plant.grid.is_inner).any():
            prices, weights = price[known], np.maximum(reading.demand_mw[known], 1e-12)
            record.step |= {
                "price": float(prices @ weights / weights.sum()),
                "min_price": float(prices.min()),
                "max_price": float(prices.max()),
            }

    def add_figures(self, record: Record, judge: Judge) -> None:
        p_mw = self._plant.units.p_mw
        missing_mw = float(judge.missing_mw.sum())
        has_real_outputs = self._options.noise and self._options.has_slack
        if has_real_outputs and is_balanced(str(record.step["status"])):
            # The plan was made for another demand, so setpoints do not stand for outputs.
            record.step["off_plan_mw"] = float(abs(judge.outputs_mw - p_mw).sum())
            p_mw = judge.outputs_mw
            missing_mw = 0.0
        self.add_powers(record, p_mw, judge.reading, missing_mw)
        self._add_prices(record, judge.reading, np.where(record.has_price, self.price, np.nan))
        self.add_limits(record, judge.state)
