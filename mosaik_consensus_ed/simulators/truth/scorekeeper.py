"""Reports what really happened, and holds it against the central optimum. It only reads."""

from dataclasses import replace

from ...inputs.grids.network import Circuit
from ...model.arrays import Phasors
from ...model.grid import Correction
from ...model.method import Reading
from ...operation.dispatcher import Dispatcher
from ...operation.outcome.status import Judge, is_balanced, of_real_grid
from ...operation.plant.exact import mismatch_figures
from ...operation.plant.instruments import Instruments
from ...operation.plant.measurement import Comparison, Measurement
from ...operation.plant.meter import Reader
from ...results.record import Record, note_ending
from .data_sheet import DataSheet, correction_to
from .reference import Reference


class Scorekeeper:
    def __init__(self, dispatcher: Dispatcher, sheet: DataSheet | None, sees_truth: bool) -> None:
        """With `sees_truth`, the grid simulator's outputs are exact and whole."""
        options = dispatcher.options
        self._dispatcher = dispatcher
        self._plant = dispatcher.plant
        self._sheet = sheet
        self.knows_better = sees_truth and bool(sheet or not options.has_exact_meters)
        """Whether the controller's own record may differ from the truth."""
        self._reader = Reader(self._plant.units, self._plant.feedback.last)
        self._circuit: Circuit | None = None
        self._truth: Correction | None = None
        self._figures: dict[str, float] = {}
        self._phase_ends = {event.step - 1 for event in dispatcher.timetable.coming}
        self.reference = None
        if options.reference != "none":
            self.reference = Reference(options, self._plant.units)

    def plan_for(self, intervals: int) -> None:
        """Only a run of known length is held against the reference."""
        self._phase_ends.add(intervals - 1)
        if self.reference:
            self.reference.spread_over(intervals)

    def _follow_system(self) -> None:
        system = self._plant.system
        if system.circuit is self._circuit:
            return
        self._circuit = system.circuit
        true = self._sheet.true_system() if self._sheet else system
        self._instruments = Instruments(true)
        if self._sheet:
            self._truth = correction_to(true.circuit.grid, system.circuit.grid)

    def read(self, real: Measurement, fed: Phasors) -> Reading:
        """The true state. `fed` is what was injected beside each unit's element."""
        plant = self._plant
        self._follow_system()
        meters = self._instruments.take(real, plant.fleet.by_node(fed.real))
        meters = plant.with_dispatched_mvar(meters, fed, real.own_mvar)
        if self._sheet and meters.voltage is not None:
            learned = Comparison(meters, plant.feedback.believed)
            self._figures = mismatch_figures(Comparison(meters, plant.grid), learned)
        return self._reader.read(meters, self._truth)

    def score(self, own: Record, real: Measurement | None, announced: Phasors) -> Record:
        """For the controller's record of a power flow, or without one of this true demand."""
        if own.p_mw is None:
            return own
        plant = self._plant
        dispatcher = self._dispatcher
        if not self.knows_better:
            self.add_reference(own, dispatcher.interval.judged)
            return own
        if real is None:
            reading = self._reader.read(plant.meters_for(announced), None)
            reading = replace(reading, end_load=None)
        else:
            reading = self.read(real, plant.beyond_own)
        reading = dispatcher.method.as_seen(plant.by_formula(reading))
        judge = Judge(plant, dispatcher.method, dispatcher.recorder.limits, reading, real)
        record = replace(own, step=dict(own.step), lists=dict(own.lists))
        if is_balanced(str(own.step["status"])):
            record.step |= of_real_grid(judge, str(own.step["status"]))._asdict()
        dispatcher.recorder.add_figures(record, judge)
        self.add_reference(record, reading)
        return self.in_place_of(own, record)

    def in_place_of(self, own: Record, true: Record) -> Record:
        """The true record, which keeps the controller's for it to conclude the interval with."""
        if true is own:
            return own
        return replace(true, step=true.step | self._figures, believed=own)

    def add_reference(self, record: Record, reading: Reading) -> None:
        reference = self.reference
        if not (reference and reference.stride and record.has_price):
            return
        options = self._dispatcher.options
        step = self._plant.step
        fault_step = self._dispatcher.timetable.last_fault_step
        reference.is_breach = record.step["status"] != "settled"
        reference.ending = ""
        cost_per_h = float(record.step["cost_per_h"])
        if self._plant.units.stores.any:
            saving = reference.storage_saving_per_h(reading, cost_per_h)
            record.step["storage_saving_per_h"] = saving
        is_due = options.trace or reference.is_due(step) or step in (fault_step, *self._phase_ends)
        # A plan's first interval need not be that interval's cheapest.
        if is_due and options.horizon == 1:
            is_congested = "overloaded" in record.step or not options.has_exact_meters
            after_event = fault_step is not None
            record.step |= reference.costs_per_h(reading, cost_per_h, is_congested, after_event)
            if options.trace and (best := reference.best):
                record.lists["optimum"] = self._dispatcher.method.by_agent(best.p_mw, best.price)
        note_ending(record.step, "reference", reference.ending)
