"""Reports what really happened in each interval, and compares it with the central optimum.

With noisy meters or wrong grid data, the controller's own record of an interval is only what it
believes. The `Scorekeeper` sees the grid simulator's exact outputs, and makes the true record,
which is the one that is written. It also adds the costs that the *reference*, a central solver,
finds. It only reads: nothing that it computes changes a setpoint.

The *data sheet* is the wrong grid data that the setting `model_error` gives the controller. The
*controller* is the part of the dispatch that finds the setpoints. A *reading* is what the meters
show of one power flow, in the form that a method takes. A *node* is a set of buses that closed
switches join. A *circuit* is the model of the grid as it is switched now, with its mapping to the
net.
"""

from dataclasses import replace

import numpy as np

from ...inputs.grids.circuit import Circuit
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
    """Puts the true figures and the reference's costs into the controller's records."""

    def __init__(self, dispatcher: Dispatcher, sheet: DataSheet | None, sees_truth: bool) -> None:
        """With `sees_truth`, the grid simulator's outputs are exact, and none is missing."""
        options = dispatcher.options
        self._dispatcher = dispatcher
        self._plant = dispatcher.plant
        self._data_sheet = sheet
        controller_may_err = sheet is not None or not options.has_exact_meters
        self.knows_better = sees_truth and controller_may_err
        """Whether the truth is known here, and may differ from the controller's own record."""
        self._reader = Reader(self._plant.units, self._plant.feedback.last)
        self._followed_circuit: Circuit | None = None
        """The controller's circuit for which the instruments and the correction were made."""
        self._correction_to_truth: Correction | None = None
        """The factors that turn the data sheet's branches into the true ones."""
        self._model_mismatch: dict[str, float] = {}
        """By column of steps.csv: how far the controller's models miss the last true meters."""
        self._phase_ends = {event.step - 1 for event in dispatcher.timetable.coming}
        """The last interval before each event, and the run's last. The reference solves each."""
        self.reference = None
        if options.reference != "none" and options.dispatches:
            self.reference = Reference(options, self._plant.units)

    def plan_for(self, intervals: int) -> None:
        """Take the run's number of intervals. Until then, the reference solves no interval."""
        self._phase_ends.add(intervals - 1)
        if self.reference:
            self.reference.spread_over(intervals)

    def read(self, real: Measurement, fed: Phasors) -> Reading:
        """The true state of the grid in a power flow, from its exact measurement.

        `fed` is what the dispatch injected for each unit, beside that unit's element in the net.
        """
        plant = self._plant
        self._follow_circuit()
        meters = self._true_instruments.take(real, fed.real)
        meters = plant.with_dispatched_mvar(meters, fed, real.own_mvar)
        if self._data_sheet and meters.voltage is not None:
            against_learned_model = Comparison(meters, plant.feedback.believed)
            against_data_sheet = Comparison(meters, plant.grid)
            self._model_mismatch = mismatch_figures(against_data_sheet, against_learned_model)
        return self._reader.read(meters, self._correction_to_truth)

    def _follow_circuit(self) -> None:
        """Model the true grid anew, if the controller's has been switched or changed."""
        system = self._plant.system
        if system.circuit is self._followed_circuit:
            return
        self._followed_circuit = system.circuit
        true_system = self._data_sheet.true_system() if self._data_sheet else system
        self._true_instruments = Instruments(true_system)
        if self._data_sheet:
            self._correction_to_truth = correction_to(true_system.circuit.grid, system.circuit.grid)

    def score(
        self, own: Record, real: Measurement | None, announced: Phasors, load: Phasors
    ) -> Record:
        """The record to write in place of the controller's `own`.

        `real` is the exact measurement of the power flow. If there was no power flow, the truth
        follows from `announced`: each node's true demand beyond the net's own. `load` is what each
        node's loads truly draw.
        """
        if own.p_mw is None:  # the dispatch did not come to rest, so it has no figures
            return own
        if not self.knows_better:
            self.add_reference(own, self._dispatcher.interval.judged)
            return own
        reading = self._true_reading(real, announced)
        true_record = self._judged_again(own, reading, real)
        self.add_reference(true_record, reading)
        return self.in_place_of(own, true_record, load)

    def _true_reading(self, real: Measurement | None, announced: Phasors) -> Reading:
        """The true state of the grid, in the terms in which the method is judged."""
        plant = self._plant
        if real is None:
            reading = self._reader.read(plant.lossless_meters(announced), None)
            reading = replace(reading, end_load=None)
        else:
            reading = self.read(real, plant.beyond_own)
        return self._dispatcher.method.as_seen(plant.with_formula_flows(reading))

    def _judged_again(self, own: Record, reading: Reading, real: Measurement | None) -> Record:
        """A copy of the controller's record, with the status and figures of the true reading."""
        dispatcher = self._dispatcher
        judge = Judge(self._plant, dispatcher.method, dispatcher.recorder.parts, reading, real)
        record = replace(own, step=dict(own.step), lists=dict(own.lists))
        own_status = str(own.step["status"])
        if is_balanced(own_status):
            record.step |= of_real_grid(judge, own_status)._asdict()
        dispatcher.recorder.add_figures(record, judge)
        return record

    def in_place_of(self, own: Record, true: Record, load: Phasors) -> Record:
        """The true record, with the controller's record `own` kept in its field `believed`.

        The controller concludes the interval with `own`, since it must not see the truth. `load`
        is what each node's loads truly draw, which is unserved where the node is dark.
        """
        if true is own:
            return own
        step = true.step | self._model_mismatch
        if "unserved_mw" in step:
            untold_mw = (load - self._plant.units.shedding.load).real
            untold_in_dark_mw = float(untold_mw[~self._plant.grid.energised].sum())
            step["unserved_mw"] = float(step["unserved_mw"]) + untold_in_dark_mw
        return replace(true, step=step, believed=own)

    def add_reference(self, record: Record, reading: Reading) -> None:
        """Add to a record what the reference finds for the same state of the grid."""
        reference = self.reference
        # The reference has no stride until the length of the run is known.
        if not (reference and reference.stride and record.has_price):
            return
        reference.is_breach = record.step["status"] != "settled"
        reference.ending = ""
        cost_per_h = float(record.step["cost_per_h"])
        if self._plant.units.stores.any:
            saving_per_h = reference.storage_saving_per_h(reading, cost_per_h)
            record.step["storage_saving_per_h"] = saving_per_h
        if self._is_optimum_due(reference):
            self._add_optimum(reference, record, reading, cost_per_h)
        note_ending(record.step, "reference", reference.ending)

    def _is_optimum_due(self, reference: Reference) -> bool:
        """Whether the current interval is one of those that are compared with the optimum."""
        options = self._dispatcher.options
        if options.horizon != 1:
            return False  # a plan's first interval need not be that interval's cheapest
        if options.trace:
            return True
        step = self._plant.step
        has_new_fault = step == self._dispatcher.timetable.last_fault_step
        return reference.is_due(step) or has_new_fault or step in self._phase_ends

    def _add_optimum(
        self, reference: Reference, record: Record, reading: Reading, cost_per_h: float
    ) -> None:
        """Compare a record's cost and prices with the reference's, and give a trace its optimum."""
        dispatcher = self._dispatcher
        options = dispatcher.options
        may_be_congested = "overloaded" in record.step or not options.has_exact_meters
        is_after_fault = dispatcher.timetable.last_fault_step is not None
        record.step |= reference.costs_per_h(reading, cost_per_h, may_be_congested, is_after_fault)
        optimum = reference.best
        if optimum is None:
            return
        if record.bus_price is not None and not record.step.get("price_is_penalty"):
            optimal_price = self._plant.system.circuit.by_bus(optimum.price, np.nan)
            of_buses = abs(record.bus_price - optimal_price)
            errors = np.append(of_buses, dispatcher.method.price_errors(optimum.price))
            record.step["price_error"] = float(np.fmax.reduce(errors, initial=np.nan))
        if options.trace:
            record.lists["optimum"] = dispatcher.method.by_agent(optimum.p_mw, optimum.price)
