"""Holds the real grid's measurements against those that the dispatch settled on."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..inputs.grids.power_system import Cell
from ..model.arrays import Floats, Phasors, sum_by
from ..model.errors import listing
from ..model.method import Reading
from ..results.record import EFFORT, OFF_PLAN, Record
from . import recording
from .dispatcher import Dispatcher
from .meter import DIVERGED, Measurement, Meter

# What a power flow leaves at each bus, by pandapower's default.
_NOISE_PU = 1e-8
_PRICES = ("price", "min_price", "max_price")


def _apart(one: Floats | None, other: Floats | None) -> Floats:
    if one is None or other is None:
        return np.zeros(1)
    return abs(np.nan_to_num(one) - np.nan_to_num(other))


def _in_words(cell: Cell) -> str:
    table, index, name, value = cell
    if name in ("in_service", "closed"):
        return f"{table}:{index} was switched {'on' if value else 'off'}"
    return f"the {name} of {table}:{index} became {value:g}"


class Audit:
    def __init__(self, dispatcher: Dispatcher) -> None:
        self._dispatcher, self._system = dispatcher, dispatcher.system
        self._circuit: object = None

    @property
    def tolerance_mw(self) -> float:
        dispatcher, net = self._dispatcher, self._system.net
        noise_mw = _NOISE_PU * net.sn_mva * len(net.bus)
        return max(dispatcher.method.tolerance_mw(dispatcher.meter.last), noise_mw)

    def departs(self, expected: Measurement, real: Measurement) -> bool:
        if DIVERGED is expected or DIVERGED is real:
            return expected is not real
        circuit = self._system.circuit
        is_live = circuit.by_bus(circuit.grid.energised, False)
        gaps = (
            _apart(expected.bus_p_mw, real.bus_p_mw) * is_live,
            _apart(expected.bus_q_mvar, real.bus_q_mvar) * is_live,
            _apart(expected.own_mw, real.own_mw) * circuit.grid.energised[self._system.node],
        )
        return bool(max(gap.sum() for gap in gaps) > self.tolerance_mw)

    def _read(self, real: Measurement, beyond_own: Phasors) -> Reading:
        """By a meter of its own, so that the agents' last reading stays."""
        dispatcher = self._dispatcher
        if self._circuit is not self._system.circuit:
            self._circuit = self._system.circuit
            self._meter = Meter(self._system, dispatcher.setup, dispatcher.meter.last)
        return self._meter.read(real, dispatcher.unit_states.fleet.by_node(beyond_own.real))

    def confirmed(self, planned: Record, real: Measurement, beyond_own: Phasors) -> Record:
        """For a grid that kept to the plan."""
        if planned.p_mw is None:
            return planned
        reading = self._read(real, beyond_own)
        record = replace(planned, step=dict(planned.step), lists=dict(planned.lists))
        self._add_grid_figures(record, real, reading, beyond_own)
        return self._unless_blind(record)

    def _add_grid_figures(
        self, record: Record, real: Measurement, reading: Reading, beyond_own: Phasors
    ) -> None:
        unit_states = self._dispatcher.unit_states
        q_mvar = unit_states.reactive.outputs_mvar(beyond_own, real.own_mvar)
        recording.add_voltages(record, unit_states, reading, q_mvar, self._meter.blind)
        recording.add_branch_figures(record, unit_states, self._meter.current)

    def _unless_blind(self, record: Record) -> Record:
        if blind := self._system.circuit.grid.listed(self._meter.blind):
            record.step |= {"status": "degraded", "detail": f"a measurement is missing at {blind}"}
        return record

    def _cause(self, expected: Measurement, real: Measurement, changes: Sequence[Cell]) -> str:
        if changes:
            return listing(map(_in_words, changes), 3)
        system, buses = self._system, self._system.net.bus.index
        slack_mw = np.nan_to_num(real.own_mw - expected.own_mw) * system.is_slack
        at_slack_mw = sum_by(buses.get_indexer([u.bus for u in system.units]), slack_mw, len(buses))
        more_mw = np.nan_to_num(real.bus_p_mw - expected.bus_p_mw) + at_slack_mw
        more_mw *= system.circuit.by_bus(system.circuit.grid.energised, False)
        if abs(more_mw).sum() <= self.tolerance_mw / 2:
            return "the reactive power in the grid is not that of the plan"
        worst = abs(more_mw).argmax()
        side = "more" if more_mw[worst] > 0 else "less"
        return f"bus {buses[worst]} drew {abs(more_mw[worst]):.6g} MW {side} than planned"

    def actual(
        self,
        planned: Record,
        expected: Measurement,
        real: Measurement,
        beyond_own: Phasors,
        changes: Sequence[Cell],
    ) -> Record:
        """For a grid that did not. `beyond_own` is what was fed beside each unit's element."""
        if planned.p_mw is None:
            return planned
        record = Record(
            {n: planned.step[n] for n in ("time", *EFFORT) if n in planned.step},
            lists=dict(planned.lists),
        )
        if real is DIVERGED:
            record.lists.pop("branches", None)
            record.step |= {"status": "not-settled", "detail": "the grid's power flow diverged"}
            return record
        unit_states = self._dispatcher.unit_states
        # What was still fed for a unit that is off is no output of that unit.
        is_on = self._system.element_is_on | unit_states.fleet.running.astype(bool)
        reading = self._read(real, beyond_own * is_on)
        own_mw = np.where(np.isfinite(real.own_mw), real.own_mw, expected.own_mw)
        p_mw = own_mw * self._system.element_is_on + beyond_own.real * is_on
        recording.add_powers(record, unit_states, p_mw, reading, 0.0)
        self._add_grid_figures(record, real, reading, beyond_own * is_on)
        record.bus_price = planned.bus_price
        record.step |= {name: planned.step[name] for name in _PRICES if name in planned.step}
        slack_mw = (own_mw - expected.own_mw)[self._system.is_slack].sum()
        detail = self._cause(expected, real, changes)
        if abs(slack_mw) > self.tolerance_mw:
            side = "more" if slack_mw > 0 else "less"
            detail += f", and the slack gave {abs(slack_mw):.6g} MW {side}"
        if planned.step["status"] == "settled":
            record.step |= {"status": OFF_PLAN, "detail": detail}
        else:
            detail = f"{planned.step['detail']}. Besides, {detail}"
            record.step |= {"status": planned.step["status"], "detail": detail}
        return self._unless_blind(record)
