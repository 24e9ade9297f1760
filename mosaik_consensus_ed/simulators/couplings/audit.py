"""Holds the real grid's measurements against those that the dispatch settled on."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...inputs.grids.entries import NetEntry
from ...inputs.grids.flows import HOLDER_ROUNDING_MVAR, TOLERANCE_PU
from ...model.arrays import Flags, Floats, Phasors, sum_by
from ...model.errors import listing
from ...model.method import Reading
from ...operation.dispatcher import Dispatcher
from ...operation.outcome.limits import State
from ...operation.outcome.status import BREACH_OF_A_GOOD_PLAN, is_balanced, of_limits, of_meters
from ...operation.plant.measurement import DIVERGED, Measurement, Meters
from ...results.record import EFFORT, OFF_PLAN, Record

_OF_THE_PLAN = ("status", "detail", "price", "min_price", "max_price")


def _more(real: Floats | None, expected: Floats | None, count: int) -> Floats:
    if real is None or expected is None:
        return np.zeros(count)
    return np.nan_to_num(real) - np.nan_to_num(expected)


def _in_words(cell: NetEntry) -> str:
    table, index, name, value = cell
    if name in ("in_service", "closed"):
        return f"{table}:{index} was switched {'on' if value else 'off'}"
    return f"the {name} of {table}:{index} became {value:g}"


class Plan(NamedTuple):
    record: Record
    expected: Measurement
    beyond_own: Phasors
    """What was fed beside each unit's element."""
    requested_mw: Floats
    """Of the devices that take a setpoint."""


class Audit:
    def __init__(self, dispatcher: Dispatcher) -> None:
        self._dispatcher = dispatcher
        self._plant = dispatcher.plant
        self._system = dispatcher.plant.system

    @property
    def tolerance_mw(self) -> float:
        method = self._dispatcher.method
        net = self._system.net
        noise_mw = TOLERANCE_PU * net.sn_mva * len(net.bus)  # what a power flow may leave
        return max(method.tolerance_mw(self._plant.feedback.last), noise_mw)

    @property
    def _meter_tolerance_mw(self) -> float:
        """The same for what a plan on noisy meters cannot foresee."""
        method = self._dispatcher.method
        return max(method.meter_tolerance_mw(self._plant.feedback.last), self.tolerance_mw)

    def _more_mvar(self, expected: Measurement, real: Measurement) -> Floats:
        """By node: the reactive power that it drew beyond the plan."""
        circuit = self._system.circuit
        return circuit.by_node(_more(real.bus_q_mvar, expected.bus_q_mvar, len(circuit.bus_node)))

    def departs(self, expected: Measurement, real: Measurement) -> bool:
        if DIVERGED is expected or DIVERGED is real:
            return expected is not real
        circuit = self._system.circuit
        grid = self._plant.grid
        # Reactive power that a held voltage takes up is no part of a plan for active power.
        is_free = grid.energised & (~grid.holds_voltage | self._dispatcher.options.reactive)
        buses = len(circuit.bus_node)
        nodes = self._system.node
        more_mvar = self._more_mvar(expected, real)
        rounding_mvar = HOLDER_ROUNDING_MVAR * circuit.holders
        gaps = (
            circuit.by_node(_more(real.bus_p_mw, expected.bus_p_mw, buses)) * grid.energised,
            np.maximum(abs(more_mvar) - rounding_mvar, 0) * is_free,
            _more(real.own_mw, expected.own_mw, len(nodes)) * grid.energised[nodes],
        )
        return bool(max(abs(gap).sum() for gap in gaps) > self._meter_tolerance_mw)

    def _disobedient(self, plan: Plan, real: Measurement) -> list[str]:
        """The devices that missed their setpoint, or that met it when the plan doubted that."""
        system = self._system
        planned_mw = plan.expected.own_mw
        if not system.is_device.any():
            return []
        misses = system.is_commanded & (abs(real.own_mw - plan.requested_mw) > self.tolerance_mw)
        due_mw = np.where(misses, plan.requested_mw, planned_mw)
        is_off = system.is_device & (abs(real.own_mw - due_mw) > self.tolerance_mw)
        return [
            f"{system.units[u].label} gave {real.own_mw[u]:.6g} MW instead of "
            f"{'its setpoint of' if misses[u] else 'the planned'} {due_mw[u]:.6g}"
            for u in np.flatnonzero(is_off)
        ]

    def _cause(self, expected: Measurement, real: Measurement) -> str:
        system = self._system
        buses = self._system.net.bus.index
        slack_mw = np.nan_to_num(real.own_mw - expected.own_mw) * system.is_slack
        at_slack_mw = sum_by(buses.get_indexer([u.bus for u in system.units]), slack_mw, len(buses))
        more_mw = np.nan_to_num(real.bus_p_mw - expected.bus_p_mw) + at_slack_mw
        more_mw = system.circuit.by_node(more_mw) * system.circuit.grid.energised
        more_mw = system.circuit.at_first_buses(more_mw)
        if abs(more_mw).sum() > self._meter_tolerance_mw / 2:
            worst = abs(more_mw).argmax()
            side = "more" if more_mw[worst] > 0 else "less"
            return f"bus {buses[worst]} drew {abs(more_mw[worst]):.6g} MW {side} than planned"
        if self._may_blame_branches(expected, real):
            return "the grid's branches are not quite as the dispatch took them to be"
        return "the reactive power in the grid is not that of the plan"

    def _may_blame_branches(self, expected: Measurement, real: Measurement) -> bool:
        if self._dispatcher.options.has_exact_meters:
            return self._plant.feedback.figures.get("learned_mismatch_mva", 0) > self.tolerance_mw
        at_loads_mvar = self._more_mvar(expected, real) * ~self._plant.grid.holds_voltage
        return bool(abs(at_loads_mvar).sum() <= self._meter_tolerance_mw / 2)

    def fed(self, plan: Plan) -> Phasors:
        """What was still fed for a unit that is off, or cut off, is no output of that unit."""
        is_on = self._system.element_is_on | self._plant.fleet.running
        is_supplied = self._plant.grid.energised[self._system.node]
        return plan.beyond_own * (is_on & is_supplied)

    def read(self, plan: Plan, real: Measurement) -> tuple[Measurement, Reading | None]:
        """With the powers that are believed in place of those of faulty or noisy meters."""
        if real is DIVERGED:
            return real, None
        plant = self._plant
        fed = self.fed(plan)
        real = plant.feedback.steadied(real, is_repeat=False)
        told = plant.with_dispatched_mvar(plant.meters_of(real, fed), fed, real.own_mvar)
        reading, believed = plant.feedback.check(told, self._dispatcher.method, plant.time)
        if believed.demand is not told.demand:
            real = self._as_believed(real, told, believed)
        return real, reading

    def _as_believed(self, real: Measurement, told: Meters, believed: Meters) -> Measurement:
        system = self._system
        drawn = system.circuit.at_first_buses(np.nan_to_num(told.sent - believed.sent))
        real = replace(real, bus_p_mw=real.bus_p_mw + drawn.real)
        if real.bus_q_mvar is not None:
            real = replace(real, bus_q_mvar=real.bus_q_mvar + drawn.imag)

        def shared(by_node: Floats | float, sharers: Flags) -> Floats:
            count = self._plant.fleet.by_node(sharers.astype(float))
            return (np.nan_to_num(by_node) / np.maximum(count, 1))[system.node] * sharers

        more_mw = shared(believed.generation_mw - told.generation_mw, system.is_balancing)
        real = replace(real, own_mw=real.own_mw + more_mw)
        if real.own_mvar is None:
            return real
        is_holding = system.is_holder & system.element_is_on
        return replace(
            real, own_mvar=real.own_mvar - shared((told.sent - believed.sent).imag, is_holding)
        )

    def record(
        self, plan: Plan, real: Measurement, reading: Reading | None, changes: Sequence[NetEntry]
    ) -> Record:
        """Of the real grid."""
        planned = plan.record
        units = self._plant.units
        system = self._system
        if planned.p_mw is None:
            return planned
        record = replace(planned, step=dict(planned.step), lists=dict(planned.lists))
        effort = {n: planned.step[n] for n in ("time", *EFFORT) if n in planned.step}
        if reading is None:
            record.lists.pop("branches", None)
            why = {"status": "not-settled", "detail": "the grid's power flow diverged"}
            return Record(effort | why, lists=record.lists)
        causes = [listing(map(_in_words, changes), 3)] * bool(changes)
        fed = self.fed(plan)
        causes += [listing(found, 3)] if (found := self._disobedient(plan, real)) else []
        if departs := bool(changes) or self.departs(plan.expected, real):
            causes = causes or [self._cause(plan.expected, real)]
            record.step = effort | {n: planned.step[n] for n in _OF_THE_PLAN if n in planned.step}
        options = self._dispatcher.options
        if departs or (options.noise and options.is_ac):
            own_mw = np.where(np.isfinite(real.own_mw), real.own_mw, plan.expected.own_mw)
            p_mw = own_mw * system.element_is_on + fed.real
            record.step["off_plan_mw"] = float(abs(p_mw - units.p_mw).sum())
            told_mw = p_mw
            if not is_balanced(str(planned.step["status"])):  # a slack's excess is the mismatch
                told_mw = np.where(system.is_slack, units.fleet.clip(p_mw), p_mw)
            missing_mw = float((p_mw - told_mw).sum())
            self._dispatcher.recorder.add_powers(record, told_mw, reading, missing_mw)
            slack_mw = (own_mw - plan.expected.own_mw)[system.is_slack].sum()
            if abs(slack_mw) > self._meter_tolerance_mw:
                side = "more" if slack_mw > 0 else "less"
                causes.append(f"the slack gave {abs(slack_mw):.6g} MW {side}")
        elif options.noise:
            lossless = self._plant.by_formula(reading)
            missing_mw = float(lossless.demand_mw.sum() - planned.p_mw.sum())
            self._dispatcher.recorder.add_powers(record, planned.p_mw, lossless, missing_mw)
        elif record.energy_mwh is not None:
            record.energy_mwh = units.stores.as_measured(record.energy_mwh, planned.p_mw)
        state = State(
            reading, units.reactive.outputs_mvar(fed, real.own_mvar), self._meter_tolerance_mw
        )
        self._dispatcher.recorder.add_limits(record, state)
        record.step |= self._status(planned, record, causes, state)
        return record

    def _status(
        self, planned: Record, real: Record, causes: list[str], state: State
    ) -> dict[str, str]:
        if missing := of_meters(self._plant.grid, state.reading):
            return missing._asdict()
        if planned.step["status"] != "settled":
            detail = f"{planned.step['detail']}. Besides, {', and '.join(causes)}"
            return {"detail": detail} if causes else {}
        broken = of_limits(self._dispatcher.recorder.limits, state).status
        if causes:
            causes += [f"the grid is {broken}"] * (broken != "settled")
            return {"status": OFF_PLAN, "detail": ", and ".join(causes)}
        if broken != "settled":
            return {"status": broken, "detail": BREACH_OF_A_GOOD_PLAN}
        if with_room := self._with_unplanned_room(planned, real):
            why = (
                f"the plan held {listing(with_room, 3)} at a limit, and the meters show room there"
            )
            return {"status": OFF_PLAN, "detail": why}
        return {}

    def _with_unplanned_room(self, planned: Record, real: Record) -> list[str]:
        """A plan that paid to keep these within their limits was dearer than it had to be."""
        found = []
        for limit in self._dispatcher.recorder.limits:
            if limit.is_kept:
                found += limit.with_unplanned_room(planned, real)
        return found
