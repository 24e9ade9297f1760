"""Keeps count of an interval's effort, and makes its record."""

from typing import Any

import numpy as np

from ..model.arrays import Floats
from ..model.clock import Calendar
from ..model.method import Method
from ..results.record import Record
from ..runtimes.network import Network
from . import recording
from .angle_watch import AngleWatch
from .distributed import Distributed
from .judge import Judge
from .options import Options
from .reference import Reference
from .timetable import Timetable
from .unit_states import UnitStates
from .verdict import Verdict

# Columns of steps.csv, and the network's counter for each.
_COUNTERS = {
    "rounds": "round",
    "messages": "messages",
    "numbers_sent": "numbers",
    "bytes_sent": "bytes",
    "messages_dropped": "dropped",
}


class Recorder:
    def __init__(
        self,
        unit_states: UnitStates,
        network: Network,
        timetable: Timetable,
        options: Options,
        calendar: Calendar,
    ) -> None:
        self._unit_states, self._network, self._timetable = unit_states, network, timetable
        self._options, self._calendar = options, calendar
        self._angle_watch = AngleWatch(unit_states.system) if options.line_limits else None
        self._phase_ends = {event.step - 1 for event in timetable.coming}
        self.reference = None if options.reference == "none" else Reference(options, unit_states)

    def plan_for(self, intervals: int) -> None:
        """Only a run of known length is held against the reference."""
        self._phase_ends.add(intervals - 1)
        if self.reference:
            self.reference.spread_over(intervals)

    def open(self, step: int) -> None:
        self._step, self._before = step, self._network.counts()
        self._network.traffic["largest_bytes"] = 0
        self._lists: dict[str, list[tuple]] = {"exchanges": [], "events": [], "convergence": []}
        self.price = np.full(self._unit_states.grid.node_count, np.nan)

    def _rounds(self) -> int:
        return self._network.counted("round") - self._before["round"]

    def note_exchange(self, number: int, missing: Floats) -> None:
        if not self._options.stepped:
            cost_per_h = self._unit_states.fleet.cost_per_h(self._unit_states.p_mw).sum()
            row = number, self._rounds(), missing.sum(), cost_per_h
            self._lists["exchanges"].append(row)

    def without_figures(self, outcome: Verdict, method: Method, power_flows: int) -> Record:
        step: dict[str, Any] = {"time": self._calendar.label(self._step)} | outcome._asdict()
        counts = self._network.counts()
        step |= {column: counts[name] - self._before[name] for column, name in _COUNTERS.items()}
        step |= {"max_message_bytes": counts["largest_bytes"]}
        self._lists["events"] += [(event.text,) for event in self._timetable.take_happened()]
        if isinstance(method, Distributed):
            self._lists["convergence"] += method.monitor.take_trace()
        return Record(step | {"power_flows": power_flows}, lists=dict(self._lists))

    def add_figures(self, record: Record, judge: Judge, current: Floats | None) -> None:
        unit_states, step = self._unit_states, self._step
        method, reading, missing = judge.method, judge.reading, judge.missing_mw
        has_price = record.step["status"] not in ("shortfall", "surplus", "ramp-limited")
        recording.add_powers(record, unit_states, unit_states.p_mw, reading, float(missing.sum()))
        recording.add_prices(record, unit_states, reading, np.where(has_price, self.price, np.nan))
        recording.add_voltages(record, unit_states, reading, judge.q_mvar, judge.meter.blind)
        if self._angle_watch and reading.voltage is not None:
            self._angle_watch.check(reading.voltage, str(record.step["time"]))
        congested = current is not None and recording.add_branch_figures(
            record, unit_states, current
        )
        if self._options.stepped:
            if (estimate_mw := method.mismatch_estimate_mw()) is not None:
                record.estimate_mw = unit_states.system.circuit.by_bus(estimate_mw, np.nan)
        elif isinstance(method, Distributed):
            record.step["settling_time_s"] = self._rounds() * self._options.round_time_s
        reference, fault_step = self.reference, self._timetable.last_fault_step
        if not (reference and reference.stride and has_price):
            return
        if unit_states.stores.any:
            record.step["storage_saving_per_h"] = reference.storage_saving_per_h(
                reading, method.setup
            )
        if method.setup.horizon > 1:
            return  # a plan's first interval need not be that interval's cheapest
        if reference.is_due(step) or step in self._phase_ends or step == fault_step:
            record.step |= reference.costs_per_h(
                reading, method.setup, congested, fault_step is not None
            )
