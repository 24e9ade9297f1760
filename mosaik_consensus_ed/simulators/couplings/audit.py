"""Makes an interval's record from the real grid's meters, after the dispatch has made its plan.

A *plan* is the result at which the dispatch came to rest. If the real power flow agrees with it,
the record keeps the plan's figures. If the grid has departed from it, as `departures.py` finds, the
figures are the real grid's, and the status is `off-plan` with the causes in its detail. The limits
are always judged on the real grid.

A unit's output is the sum of its *own* power, which its element or device gives, and its *feed*,
which the dispatch injects beside that. A unit's *element* is its row in the net, such as a
generator. A *device* is a unit that another simulator runs, such as a battery. A *node* is a set of
buses that closed switches join. A *reading* is what the meters show of one power flow, in the form
that a method takes. To *screen* a measurement is to replace the values of faulty or noisy meters by
those that the controller *believes*.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...inputs.grids.entries import NetEntry
from ...model.arrays import Flags, Floats, Phasors
from ...model.errors import listing
from ...model.method import Reading
from ...operation.dispatcher import Dispatcher
from ...operation.outcome.parts import State
from ...operation.outcome.status import BREACH_OF_A_GOOD_PLAN, is_balanced, of_limits, of_meters
from ...operation.plant.measurement import DIVERGED, Measurement, Meters
from ...problem.parts import PRICES_OF_PARTS
from ...results.record import EFFORT, OFF_PLAN, Record
from .departures import MOST_NAMED, DepartureCheck, Plan

# The columns of a plan's record that stay true however the grid runs: its time, and its *effort*,
# such as the rounds of messages that it took.
_EFFORT_COLUMNS = ("time", *EFFORT)
# The further columns that are kept if the grid departs from the plan, since no meter can tell them.
_PLAN_COLUMNS = (
    "status",
    "detail",
    "price",
    "min_price",
    "max_price",
    "price_is_penalty",
    *PRICES_OF_PARTS,
    "planned_cost",
    "dual_bound",
)


def _columns_of(record: Record, names: Sequence[str]) -> dict[str, str | float]:
    """The values that a record has for these columns of steps.csv."""
    return {name: record.step[name] for name in names if name in record.step}


class Audit:
    """Compares the real grid's measurement with the plan, and makes the record of what ran."""

    def __init__(self, dispatcher: Dispatcher, departures: DepartureCheck) -> None:
        self._dispatcher = dispatcher
        self._departures = departures
        self._plant = dispatcher.plant
        self._system = dispatcher.plant.system

    def effective_feeds(self, plan: Plan) -> Phasors:
        """By unit: the feed that counts as its output, which is none if it is off or cut off."""
        is_on = self._system.element_is_on | self._plant.fleet.running
        is_supplied = self._plant.grid.energised[self._system.node]
        return plan.feeds * (is_on & is_supplied)

    # What the controller makes of the meters.

    def read(self, plan: Plan, real: Measurement) -> tuple[Measurement, Reading | None]:
        """Screen a measurement, and return it as the controller believes it, with its reading.

        The believed powers replace those of faulty or noisy meters. A power flow that has diverged
        has no reading.
        """
        if real is DIVERGED:
            return real, None
        plant = self._plant
        feeds = self.effective_feeds(plan)
        real = plant.feedback.steadied(real, is_repeat=False)
        told = plant.with_dispatched_mvar(plant.meters_of(real, feeds), feeds, real.own_mvar)
        reading, believed = plant.feedback.check(told, self._dispatcher.method, plant.time)
        if believed.demand is not told.demand:
            real = self._as_believed(real, told, believed)
        return real, reading

    def _as_believed(self, real: Measurement, told: Meters, believed: Meters) -> Measurement:
        """A measurement, moved from what the meters told to what the controller believes."""
        system = self._system
        extra_draw = told.sent - believed.sent  # by node, in MW and Mvar
        by_bus = system.circuit.at_first_buses(np.nan_to_num(extra_draw))
        real = replace(real, bus_p_mw=real.bus_p_mw + by_bus.real)
        if real.bus_q_mvar is not None:
            real = replace(real, bus_q_mvar=real.bus_q_mvar + by_bus.imag)

        extra_generation_mw = believed.generation_mw - told.generation_mw
        extra_own_mw = self._shared_equally(extra_generation_mw, system.is_balancing)
        real = replace(real, own_mw=real.own_mw + extra_own_mw)
        if real.own_mvar is None:
            return real
        holds_voltage = system.is_holder & system.element_is_on
        less_own_mvar = self._shared_equally(extra_draw.imag, holds_voltage)
        return replace(real, own_mvar=real.own_mvar - less_own_mvar)

    def _shared_equally(self, by_node: Floats | float, takes_share: Flags) -> Floats:
        """By unit: an equal share of its node's power, for the units that take one, or else 0."""
        sharer_count = self._plant.fleet.by_node(takes_share.astype(float))
        share_by_node = np.nan_to_num(by_node) / np.maximum(sharer_count, 1)
        return share_by_node[self._system.node] * takes_share

    # The record.

    def record(
        self, plan: Plan, real: Measurement, reading: Reading | None, changes: Sequence[NetEntry]
    ) -> Record:
        """The record of the real grid as it ran on a plan.

        Args:
            reading: The reading of the measurement `real`. None if the power flow diverged.
            changes: What others have changed in the net since the plan.
        """
        planned = plan.record
        if planned.p_mw is None:  # the plan never came to rest, and has no figures
            return planned
        if reading is None:
            return _record_of_divergence(planned)

        record = replace(planned, step=dict(planned.step), lists=dict(planned.lists))
        feeds = self.effective_feeds(plan)
        causes = self._departures.known_causes(plan, real, changes)
        departs = bool(changes) or self._departures.departs(plan.expected, real)
        if departs:
            if not causes:
                causes.append(self._departures.likely_cause(plan.expected, real))
            record.step = _columns_of(planned, _EFFORT_COLUMNS + _PLAN_COLUMNS)

        options = self._dispatcher.options
        if departs or (options.noise and options.is_ac):
            own_mw = np.where(np.isfinite(real.own_mw), real.own_mw, plan.expected.own_mw)
            self._add_measured_powers(record, planned, own_mw, feeds, reading)
            if slack_cause := self._slack_cause(plan, own_mw):
                causes.append(slack_cause)
        elif options.noise:
            self._add_powers_by_formula(record, planned.p_mw, reading)
        elif record.energy_mwh is not None:
            stores = self._plant.units.stores
            record.energy_mwh = stores.as_measured(record.energy_mwh, planned.p_mw)

        q_mvar = self._plant.units.reactive.outputs_mvar(feeds, real.own_mvar)
        grid_state = State(reading, q_mvar, self._departures.meter_tolerance_mw, record.p_mw)
        self._dispatcher.recorder.add_figures_of_parts(record, grid_state)
        record.step |= self._status_columns(planned, record, causes, grid_state)
        return record

    def _add_measured_powers(
        self, record: Record, planned: Record, own_mw: Floats, feeds: Phasors, reading: Reading
    ) -> None:
        """Put the units' real outputs into a record, with the figures that follow from them."""
        units = self._plant.units
        system = self._system
        # A device's simulator goes on sending its power to a dark bus, which takes none.
        is_supplied = self._plant.grid.energised[system.node]
        p_mw = own_mw * (system.element_is_on & is_supplied) + feeds.real
        record.step["off_plan_mw"] = float(abs(p_mw - units.p_mw).sum())
        reported_mw = p_mw
        if not is_balanced(str(planned.step["status"])):
            # What a slack gave beyond its limits is then reported as the mismatch.
            reported_mw = np.where(system.is_slack, units.fleet.clip(p_mw), p_mw)
        missing_mw = float((p_mw - reported_mw).sum())
        self._dispatcher.recorder.add_powers(record, reported_mw, reading, missing_mw)

    def _add_powers_by_formula(self, record: Record, planned_mw: Floats, reading: Reading) -> None:
        """Put the planned outputs into a record, against the demand of a model that is not AC."""
        with_formula_flows = self._plant.with_formula_flows(reading)
        missing_mw = float(with_formula_flows.demand_mw.sum() - planned_mw.sum())
        self._dispatcher.recorder.add_powers(record, planned_mw, with_formula_flows, missing_mw)

    def _slack_cause(self, plan: Plan, own_mw: Floats) -> str | None:
        """A phrase for how far the slacks were from their plan, if that is beyond tolerance."""
        extra_mw = (own_mw - plan.expected.own_mw)[self._system.is_slack].sum()
        if abs(extra_mw) > self._departures.meter_tolerance_mw:
            side = "more" if extra_mw > 0 else "less"
            return f"the slack gave {abs(extra_mw):.6g} MW {side}"
        return None

    def _status_columns(
        self, planned: Record, real: Record, causes: list[str], grid_state: State
    ) -> dict[str, str]:
        """The `status` and `detail` of the real grid, as far as they differ from the plan's."""
        if missing_meters := of_meters(self._plant.grid, grid_state.reading):
            return missing_meters._asdict()
        if planned.step["status"] != "settled":
            detail = f"{planned.step['detail']}. Besides, {', and '.join(causes)}"
            return {"detail": detail} if causes else {}

        limit_status = of_limits(self._dispatcher.recorder.parts, grid_state).status
        breaks_limits = limit_status != "settled"
        if causes:
            if breaks_limits:
                causes = [*causes, f"the grid is {limit_status}"]
            return {"status": OFF_PLAN, "detail": ", and ".join(causes)}
        if breaks_limits:
            return {"status": limit_status, "detail": BREACH_OF_A_GOOD_PLAN}
        if with_room := self._with_unplanned_room(planned, real):
            names = listing(with_room, MOST_NAMED)
            detail = f"the plan held {names} at a limit, and the meters show room there"
            return {"status": OFF_PLAN, "detail": detail}
        return {}

    def _with_unplanned_room(self, planned: Record, real: Record) -> list[str]:
        """The branches and buses that the plan held at a limit, and that really have room.

        A plan that paid to keep these within their limits was dearer than it had to be.
        """
        names = []
        for part in self._dispatcher.recorder.parts:
            if part.is_kept:
                names += part.with_unplanned_room(planned, real)
        return names


def _record_of_divergence(planned: Record) -> Record:
    """The record of a plan on which the grid's power flow diverged: its effort, and no figures."""
    lists = dict(planned.lists)
    lists.pop("branches", None)
    verdict = {"status": "not-settled", "detail": "the grid's power flow diverged"}
    return Record(_columns_of(planned, _EFFORT_COLUMNS) | verdict, lists=lists)
