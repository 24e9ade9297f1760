"""What all couplings share: the offers that come in, the setpoints that go out, and the meters."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...inputs.grids.entries import NetEntry, is_limit
from ...model.arrays import Floats, Phasors
from ...operation.dispatcher import Dispatcher
from ...operation.interval import Settling
from ...operation.plant.measurement import DIVERGED, Measurement
from ...operation.recovery import Diverged
from ...results.record import OFF_PLAN, Record
from ..forecast_inputs import ForecastInputs
from ..inputs import Inputs
from ..logbook import Logbook
from ..outputs import Outputs, Setpoints
from ..truth.scorekeeper import Scorekeeper
from ..truth.wall import Wall
from .audit import Audit, Plan
from .flow import ComingFlow


@dataclass(frozen=True)
class Surroundings:
    """What a coupling must know of the world that it runs in."""

    is_study: bool
    has_grid: bool
    sees_net: bool
    """Whether changes in the grid's net are told, and need not be inferred from the meters."""
    unmetered: dict[str, list[int]]
    """The buses without a meter for their `voltage`, and for their `power`."""
    wall: Wall
    scorekeeper: Scorekeeper


class Coupling(ABC):
    """A way in which the dispatch and the grid take turns."""

    def __init__(self, dispatcher: Dispatcher, logbook: Logbook, world: Surroundings) -> None:
        plant = dispatcher.plant
        self._dispatcher = dispatcher
        self._plant = plant
        self._logbook = logbook
        self._world = world
        self._inputs = Inputs(plant.system, world.unmetered, dispatcher.options.angles)
        self._wall = world.wall
        self._scorekeeper = world.scorekeeper
        self._true_announced = plant.announced
        self.outputs = Outputs(plant.units, self._inputs)
        horizon = dispatcher.options.horizon
        self._forecast_inputs = ForecastInputs(plant.system, self._inputs, horizon)
        self._audit = Audit(dispatcher)
        self._places = plant.system.unit_of_element | {
            unit.entity: at for at, unit in enumerate(plant.system.units) if unit.entity
        }
        self._given_mw = np.where(plant.system.is_device, 0.0, np.nan)
        """By unit: what its device gives, or others feed to its element. NaN for other units."""
        self._changes: list[NetEntry] = []
        """What others have changed in the net since the plan, other than limits."""
        self._requested_mw = plant.units.p_mw
        """The setpoints of the devices that take one."""
        self._send()

    def begin(self) -> None:  # noqa: B027
        """The world is about to run."""

    @abstractmethod
    def step(self, time: int, new_interval: int | None, inputs: Any) -> None:
        """The dispatch's simulator steps. `new_interval` is the number of one that begins now."""

    @abstractmethod
    def data(self, requested: Any) -> Any:
        """The outputs of the dispatch's simulator after that step."""

    def before_flow(self, time: int, news: ComingFlow | None) -> dict[str, dict[str, Any]]:
        """The setpoints for the grid's coming step. Without news, it is as it was foreseen."""
        if news is not None:
            self._take_flow(news)
            self._adjust_feeds(news["stopped"])
        return self.outputs.by_entity(self.in_force)

    def _take_flow(self, flow: ComingFlow) -> list[NetEntry]:
        """Take what others do to the grid in its coming step. Returns the settings that changed."""
        changed = self.follow(flow["settings"])
        was_fed = np.isfinite(self._given_mw)
        for name, p_mw in flow["given_mw"].items():
            if name in self._places:
                self._given_mw[self._places[name]] = p_mw
        if (is_news := np.isfinite(self._given_mw) & ~was_fed).any():
            self._plant.units.note_fed_by_others(is_news)
        return changed

    def _setpoints_now(self) -> Setpoints:
        plant = self._plant
        return Setpoints(
            plant.beyond_own, plant.voltages_pu, self._requested_mw, plant.system.switching
        )

    def _send(self) -> None:
        """The grid gets the plant's last setpoints from now on."""
        self._put_in_force(self._setpoints_now(), self._plant.units.own_mw)

    def _put_in_force(self, setpoints: Setpoints, own_mw: Floats) -> None:
        """`own_mw` is what the units' elements were taken to give, when the feeds were made."""
        self.in_force = setpoints
        self._made_beyond_own = setpoints.beyond_own
        self._made_for_own_mw = own_mw

    def _adjust_feeds(self, stopped: Sequence[str]) -> None:
        """Keep the feeds true to their setpoints, as what others give moves between two plans.

        A plant that is curtailed stays under its setpoint, and any other gives what it has. So
        does a load with what it draws. A unit that has been switched off takes its feed with it.
        """
        system = self._plant.system
        units = self._plant.units
        made = self._made_beyond_own
        rise_mw = np.nan_to_num(self._given_mw - self._made_for_own_mw)
        direction = np.where(units.draws.is_load, -1, 1)
        is_curtailed = direction * made.real < -self._audit.tolerance_mw
        needs_cut = is_curtailed & (direction * (made.real - rise_mw) < 0)
        cut_mw = np.where(needs_cut, made.real - rise_mw, 0.0)
        cut_mvar = made.imag + units.reactive.power_factors.mvar_per_mw * (cut_mw - made.real)
        has_moved = (rise_mw != 0) & units.is_capped_by_own
        beyond_own = np.where(has_moved, cut_mw + 1j * cut_mvar, made)
        is_off = np.array([element in stopped for element in system.unit_of_element])
        self._made_beyond_own = np.where(is_off, 0.0, made)
        self._made_for_own_mw = np.where(is_off, np.nan, self._made_for_own_mw)
        self.in_force = replace(self.in_force, beyond_own=np.where(is_off, 0.0, beyond_own))

    def _request_from_devices(self) -> None:
        if self._plant.system.is_commanded.any():
            self._requested_mw = self._plant.units.to_request_mw()

    def _take_offers(self, time: int, new_interval: int | None, inputs: Any) -> None:
        """Take the units' maxima and prices, and if an interval begins, the forecasts."""
        plant = self._plant
        options = self._dispatcher.options
        self._inputs.put_offers(time, inputs, plant.units)
        if new_interval is not None:
            self._wall.open(new_interval)
        is_wanted = options.forecast == "given" or not plant.forecasts.remembers
        if new_interval is not None and options.horizon > 1 and is_wanted:
            plant.forecasts.given = self._forecast_inputs.at(time, new_interval, inputs)

    def _announced(self, inputs: Any) -> Phasors | None:
        """Each node's demand beyond the net's own, as the controller is told it beforehand."""
        announced = self._inputs.announced(inputs)
        if announced is not None:
            self._true_announced = announced
        return self._wall.announced(announced)

    def follow(self, cells: Sequence[NetEntry]) -> list[NetEntry]:
        """Take what others have done to the net. Returns the cells that were news."""
        changed = self._dispatcher.follow(cells)
        self._changes += [cell for cell in changed if not is_limit(cell)]
        return changed

    def _measure(
        self, inputs: Any, own_mw: Floats | None = None
    ) -> tuple[Measurement | None, list[NetEntry]]:
        """The meters' values, if any have come, and the changes in the net that only they tell."""
        plant = self._plant
        real = self._inputs.measurement(inputs, own_mw)
        if real is None or real is DIVERGED:
            return real, []
        if (has_feed := self._inputs.has_feed).any():
            fed = plant.units.sent_by_unit(self.in_force.beyond_own)
            real = replace(
                real,
                own_mw=real.own_mw - has_feed[0] * fed.real,
                own_mvar=real.own_mvar - has_feed[1] * fed.imag,
            )
        if (is_told := np.isfinite(self._given_mw) & plant.system.element_is_on).any():
            real = replace(real, own_mw=np.where(is_told, self._given_mw, real.own_mw))
        if self._world.sees_net or self._dispatcher.options.noise:
            return real, []
        return real, self.follow(self._inputs.shown_changes(real, plant.voltages_pu))

    def _note_responses(self) -> None:
        """Learn from what the devices have made of the setpoints in force."""
        if self._plant.system.is_commanded.any():
            self._plant.units.responses.note(self.in_force.requested_mw, self._given_mw)

    def _exchange(self, measurement: Measurement | None) -> Record | None:
        """Have one power flow answered and scored. None if the dispatch wants another."""
        try:
            own = self._dispatcher.exchange(self._wall.measurement(measurement))
        except Diverged:
            if self._world.is_study:
                raise
            # Whether that ends a user's world is for its grid simulator to say.
            return self._dispatcher.interval.abandon()
        if own is None:
            return None
        record = own
        is_predicted = measurement is not None and measurement.is_predicted
        if not (is_predicted and self._scorekeeper.knows_better):  # which waits for the real one
            record = self._scorekeeper.score(own, measurement, self._true_announced)
        self._dispatcher.interval.move_on(own)
        return record


class SettlingCoupling(Coupling):
    """A coupling in which the dispatch comes to rest within each interval."""

    _planned: Record
    """The result at which it came to rest."""
    _expected: Measurement
    """The power flow at which it did."""
    _opened_at = -1

    def _open(self, time: int, interval: int, announced: Phasors | None) -> None:
        self._opened_at = time
        self._changes = []
        self._dispatcher.open(interval, announced)

    def _reopen(self) -> bool:
        """Another simulator has answered the result at once. Returns whether to settle again."""
        if self._planned.p_mw is None:
            return False
        assert isinstance(self._dispatcher.interval, Settling)
        if final := self._dispatcher.interval.reopen():
            self._planned = final
        return final is None

    def _report(self, time: int, real: Measurement) -> Measurement:
        """Record the grid as it ran on the plan. Returns the measurement as it is believed."""
        sent = self.in_force
        planned = self._planned.believed or self._planned
        plan = Plan(planned, self._expected, sent.beyond_own, sent.requested_mw)
        delivered = self._wall.measurement(real)
        assert delivered is not None
        believed, reading = self._audit.read(plan, delivered)
        record = self._audit.record(plan, believed, reading, self._changes)
        if self._scorekeeper.knows_better and record.p_mw is not None:
            record = self._scorekeeper.in_place_of(record, self._true_record(time, plan, real))
        self._logbook.note(time, record)
        return believed

    def _true_record(self, time: int, plan: Plan, real: Measurement) -> Record:
        reading = self._scorekeeper.read(real, self._audit.fed(plan))
        record = self._audit.record(plan, real, reading, self._changes)
        if time == self._opened_at and record.step["status"] != OFF_PLAN:
            self._scorekeeper.add_reference(record, self._plant.by_formula(reading))
        return record
