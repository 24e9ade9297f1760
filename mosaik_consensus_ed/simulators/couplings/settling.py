"""What the couplings `Ahead` and `Loop` share: both come to rest within each interval.

The result at which the dispatch comes to rest is the *plan*. Two things can follow it. Another
simulator may answer it at once, as a battery may answer a price, and the interval is then reopened.
Or the real grid may run differently from the plan, which is then reported.

The controller *believes* a measurement as it is after faulty or noisy meters have been corrected.
The *scorekeeper* sees the exact values, and reports what really happened. A *node* is a set of
buses that closed switches join.
"""

from ...model.arrays import Phasors
from ...operation.dispatcher import Dispatcher
from ...operation.interval import SettlingInterval
from ...operation.plant.measurement import Measurement
from ...results.record import OFF_PLAN, Record
from ..logbook import Logbook
from .audit import Audit
from .base import Coupling, Surroundings
from .departures import Plan


class SettlingCoupling(Coupling):
    """A coupling in which the dispatch comes to rest within each interval."""

    _planned: Record
    """The result at which the dispatch last came to rest."""
    _expected: Measurement
    """The power flow at which the dispatch last came to rest."""

    def __init__(self, dispatcher: Dispatcher, logbook: Logbook, world: Surroundings) -> None:
        super().__init__(dispatcher, logbook, world)
        self._audit = Audit(dispatcher, self._departures)
        self._interval_start: int | None = None
        """The time at which the open interval began, once there is one."""

    def _open(self, time: int, interval: int, announced: Phasors | None) -> None:
        """Begin an interval. `announced` is each node's demand beyond the net's own, if known."""
        self._interval_start = time
        self._changes_since_plan = []
        self._dispatcher.open(interval, announced)

    def _reopen(self) -> bool:
        """Go on with an interval that has a result, and return whether it is to settle again.

        An interval that never came to rest stays closed. So does an interval that has used up its
        power flows. Its result is then replaced by a record of that failure.
        """
        if self._planned.p_mw is None:
            return False
        assert isinstance(self._dispatcher.interval, SettlingInterval)
        given_up = self._dispatcher.interval.reopen()
        if given_up is None:
            return True
        self._planned = given_up
        return False

    def _report(self, time: int, real: Measurement) -> Measurement:
        """Record how the grid ran on the plan, and return the measurement as it is believed."""
        plan = Plan(
            record=self._planned.believed or self._planned,
            expected=self._expected,
            feeds=self.in_force.beyond_own,
            requested_mw=self.in_force.requested_mw,
        )
        delivered = self._wall.measurement(real)
        assert delivered is not None
        believed, reading = self._audit.read(plan, delivered)
        record = self._audit.record(plan, believed, reading, self._changes_since_plan)
        if self._scorekeeper.knows_better and record.p_mw is not None:
            true_record = self._true_record(time, plan, real)
            record = self._scorekeeper.in_place_of(record, true_record, self._true_load)
        self._logbook.note(time, record)
        return believed

    def _true_record(self, time: int, plan: Plan, real: Measurement) -> Record:
        """The scorekeeper's record of a power flow, from true values that the controller lacks."""
        reading = self._scorekeeper.read(real, self._audit.effective_feeds(plan))
        record = self._audit.record(plan, real, reading, self._changes_since_plan)
        if time == self._interval_start and record.step["status"] != OFF_PLAN:
            self._scorekeeper.add_reference(record, self._plant.with_formula_flows(reading))
        return record
