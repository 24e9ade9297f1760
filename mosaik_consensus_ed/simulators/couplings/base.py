"""What all couplings share: the offers that come in, the setpoints that go out, and the meters.

A *coupling* is a way in which the dispatch and the grid take turns. The dispatch's simulator hands
each of its steps to one, which calls the `Dispatcher` at the right moments.

- A unit's *own* power is what its element in the net, or its device, gives without the dispatch.
- A *feed* is what the dispatch injects beyond that, to bring the unit to its setpoint.
- A *device* is an entity of a user's simulator that is a unit. A *commanded* one takes a setpoint.
- An *offer* is a unit's maximum or price, as another simulator sends it.
- *Others* are the user's simulators and script, which may feed the grid and change its net.
- The *controller* is the `Dispatcher`, and the *plant* is its state of the grid and the units.
- The *plan* is the controller's latest result. A *stand-in* is its own copy of the grid.
- An *entry* is one value of the net. A *node* is a set of buses that closed switches join.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from mosaik_api_v3.types import InputData, OutputData, OutputRequest

from ...inputs.grids.entries import NetEntry, is_limit
from ...model.arrays import Floats, Phasors
from ...model.errors import warn
from ...operation.dispatcher import Dispatcher
from ...operation.plant.draws import PowerFactors
from ...operation.plant.measurement import DIVERGED, Measurement
from ...operation.recovery import Diverged
from ...results.record import Record
from ..fed_loads import FedLoads
from ..forecast_inputs import ForecastInputs
from ..inputs import Inputs
from ..logbook import Logbook
from ..outputs import Outputs, Setpoints
from ..truth.scorekeeper import Scorekeeper
from ..truth.wall import Wall
from .departures import DepartureCheck
from .flow import ComingFlow


@dataclass(frozen=True)
class Surroundings:
    """What a coupling must know of the world that it runs in."""

    is_study: bool
    """Whether this package has built the world, and not a user."""
    has_grid: bool
    """Whether there is a grid simulator. A study without an AC power flow has none."""
    sees_net: bool
    """Whether changes in the grid's net are told, and need not be inferred from the meters."""
    unmetered: dict[str, list[int]]
    """The buses without a meter for their `voltage`, and for their `power`."""
    wall: Wall
    """Passes on to the controller only what it may know, with any noise added."""
    scorekeeper: Scorekeeper
    """Sees the true values, to report the real costs and breaches."""


class Coupling(ABC):
    """A way in which the dispatch and the grid take turns."""

    in_force: Setpoints
    """The setpoints that the grid and the devices get now."""
    _feeds_as_made: Phasors
    """By unit: its feed when the setpoints were put in force, before any adjustment."""
    _assumed_own_mw: Floats
    """By unit: the own power for which that feed was made."""

    def __init__(self, dispatcher: Dispatcher, logbook: Logbook, world: Surroundings) -> None:
        plant = dispatcher.plant
        system = plant.system
        self._dispatcher = dispatcher
        self._plant = plant
        self._logbook = logbook
        self._world = world
        self._wall = world.wall
        self._scorekeeper = world.scorekeeper
        self._inputs = Inputs(system, world.unmetered, dispatcher.options.angles)
        self.outputs = Outputs(plant.units, self._inputs)
        self._forecast_inputs = ForecastInputs(system, self._inputs, dispatcher.options.horizon)
        self._fed_loads = FedLoads(system)
        self._may_warn_of_kept_loads = True
        self._departures = DepartureCheck(dispatcher)
        self._true_announced = plant.announced
        """By node: the announced demand without noise, which only the scorekeeper may get."""
        self._true_load = plant.units.shedding.load
        """By node: what its loads draw without noise, which is for the scorekeeper as well."""
        device_positions = {
            unit.entity: position for position, unit in enumerate(system.units) if unit.entity
        }
        self._unit_positions = system.unit_of_element | device_positions
        """Each unit's position, by the id of its element and by the full id of its device."""
        self._given_mw = np.where(system.is_device, 0.0, np.nan)
        """By unit: what its device gives, or others feed to its element. NaN for other units."""
        self._changes_since_plan: list[NetEntry] = []
        """What others have changed in the net since the plan, other than limits."""
        self._requested_mw = plant.units.p_mw
        """By unit: the setpoint of a commanded device."""
        self._send()

    # What the dispatch's simulator calls.

    def begin(self) -> None:  # noqa: B027
        """Prepare for the run, which is about to start. The net is now as the run will find it."""

    @abstractmethod
    def step(self, time: int, new_interval: int | None, inputs: InputData) -> None:
        """Take a step of the dispatch's simulator.

        `new_interval` is the number of the interval that begins now, or None if none does.
        """

    @abstractmethod
    def data(self, requested: OutputRequest) -> OutputData:
        """The outputs of the dispatch's simulator after its last step."""

    def before_flow(self, time: int, news: ComingFlow | None) -> OutputData:
        """Give the setpoints for the grid's coming step, by entity and attribute.

        `news` describes that step. It is None if the step is just as it was foreseen.
        """
        if news is not None:
            self._take_flow(news)
            self._take_loads(news)
            self._adjust_feeds(news["stopped"])
        return self.outputs.by_entity(self.in_force)

    # What comes in from others.

    def _follow_net(self, entries: Sequence[NetEntry]) -> list[NetEntry]:
        """Take what others have done to the net, and return the entries that were new."""
        changed = self._dispatcher.follow(entries)
        self._changes_since_plan += [entry for entry in changed if not is_limit(entry)]
        return changed

    def _take_flow(self, flow: ComingFlow) -> list[NetEntry]:
        """Take what others do to the grid in its coming step. Returns the settings that changed."""
        changed = self._follow_net(flow["settings"])
        was_fed = np.isfinite(self._given_mw)
        for element_or_device, p_mw in flow["given_mw"].items():
            if element_or_device in self._unit_positions:
                self._given_mw[self._unit_positions[element_or_device]] = p_mw
        is_newly_fed = np.isfinite(self._given_mw) & ~was_fed
        if is_newly_fed.any():
            self._plant.units.note_fed_by_others(is_newly_fed)
        return changed

    def _take_loads(self, flow: ComingFlow) -> None:
        """Take the load at each node, and warn once of any that has no unit to shed it."""
        shedding = self._plant.units.shedding
        self._tell_load(self._fed_loads.load_in(flow))
        if not (shedding.any and self._may_warn_of_kept_loads):
            return
        if buses := self._plant.grid.listed((shedding.load.real > 0) & ~shedding.can_be_shed):
            self._may_warn_of_kept_loads = False
            warn(
                f"The load at {buses} cannot be shed, as the grid simulator lacks an input for P "
                "or Q there."
            )

    def _tell_load(self, load: Phasors) -> None:
        """Keep each node's true load, and tell it to the controller through the wall."""
        shedding = self._plant.units.shedding
        self._true_load = load
        shedding.load = self._wall.load(load, shedding.can_be_shed)

    def _take_offers(self, time: int, new_interval: int | None, inputs: InputData) -> None:
        """Take the units' maxima and series, and if an interval begins, the forecasts."""
        plant = self._plant
        options = self._dispatcher.options
        self._inputs.put_offers(time, inputs, plant.units)
        if new_interval is None:
            return
        self._wall.open(new_interval)
        if (load := self._inputs.loads(inputs)) is not None:
            self._tell_load(load)
        # What was expected of this interval gives way to what came.
        plant.units.series.anticipate({})
        uses_given_forecasts = options.forecast == "given" or not plant.forecasts.remembers
        if options.horizon > 1 and uses_given_forecasts:
            plant.forecasts.take(self._forecast_inputs.at(time, new_interval, inputs))

    def _take_announced(self, inputs: InputData) -> Phasors | None:
        """Each node's demand beyond the net's own, as the controller is told it beforehand.

        The true demand is kept for the scorekeeper.
        """
        announced = self._inputs.announced(inputs)
        if announced is not None:
            self._true_announced = announced
        return self._wall.announced(announced)

    # The setpoints that go out.

    def _latest_setpoints(self) -> Setpoints:
        """The setpoints that the controller has made last, whether or not they are in force."""
        plant = self._plant
        return Setpoints(
            beyond_own=plant.beyond_own,
            voltages_pu=plant.voltages_pu,
            requested_mw=self._requested_mw,
            switching=plant.system.switching,
        )

    def _send(self) -> None:
        """Let the grid get the controller's latest setpoints from now on."""
        self._put_in_force(self._latest_setpoints(), self._plant.units.own_mw)

    def _put_in_force(self, setpoints: Setpoints, assumed_own_mw: Floats) -> None:
        """Let the grid get these setpoints, whose feeds were made for these own powers."""
        self.in_force = setpoints
        self._feeds_as_made = setpoints.beyond_own
        self._assumed_own_mw = assumed_own_mw

    def _adjust_feeds(self, stopped_elements: Sequence[str]) -> None:
        """Keep the feeds true to their setpoints, as the units' own power moves between two plans.

        A unit whose element has been switched off gets no feed until the next plan.
        """
        feeds = self._within_loads(self._feeds_for_present_own_power())
        unit_elements = self._plant.system.unit_of_element
        is_off = np.array([element in stopped_elements for element in unit_elements])
        self._feeds_as_made = np.where(is_off, 0.0, self._feeds_as_made)
        self._assumed_own_mw = np.where(is_off, np.nan, self._assumed_own_mw)
        self.in_force = replace(self.in_force, beyond_own=np.where(is_off, 0.0, feeds))

    def _within_loads(self, feeds: Phasors) -> Phasors:
        """These feeds, with none that sheds more than its node's load now is."""
        shedding = self._plant.units.shedding
        if not shedding.any:
            return feeds
        sheddable = shedding.sheddable(shedding.load)
        shed_mw = np.minimum(feeds.real, sheddable.real)
        shed = shed_mw + 1j * shed_mw * PowerFactors.through(sheddable).mvar_per_mw
        return np.where(shedding.is_shedding, shed, feeds)

    def _feeds_for_present_own_power(self) -> Phasors:
        """By unit: its feed, corrected for how far its own power has moved since that was made.

        This is for the units that can give no more than their own power, such as a PV plant. One
        that was curtailed stays at its setpoint as long as its own power is above that. Any other
        gives its own power, with no feed. The same holds for a load and what it draws.
        """
        units = self._plant.units
        made = self._feeds_as_made
        rise_mw = np.nan_to_num(self._given_mw - self._assumed_own_mw)
        holding_mw = made.real - rise_mw  # the feed that would hold the unit at its setpoint

        # A feed that curtails is negative at a generating unit, and positive at a load.
        direction = np.where(units.draws.is_load, -1, 1)
        was_curtailed = direction * made.real < -self._departures.tolerance_mw
        stays_curtailed = was_curtailed & (direction * holding_mw < 0)
        feed_mw = np.where(stays_curtailed, holding_mw, 0.0)
        feed_mvar = made.imag + units.reactive.power_factors.mvar_per_mw * (feed_mw - made.real)

        has_moved = (rise_mw != 0) & units.is_capped_by_own
        return np.where(has_moved, feed_mw + 1j * feed_mvar, made)

    def _request_from_devices(self) -> None:
        """Make the commanded devices' setpoints from the controller's latest dispatch."""
        if self._plant.system.is_commanded.any():
            self._requested_mw = self._plant.units.to_request_mw()

    def _note_responses(self) -> None:
        """Learn from what the commanded devices have made of the setpoints in force."""
        if self._plant.system.is_commanded.any():
            self._plant.units.responses.note(self.in_force.requested_mw, self._given_mw)

    # The meters, and the controller's answer to them.

    def _measure(
        self, inputs: InputData, own_mw: Floats | None = None
    ) -> tuple[Measurement | None, list[NetEntry]]:
        """The meters' values, if any have come, and the changes in the net that only they tell.

        `own_mw` is the units' own power, for any whose meter does not tell it.
        """
        real = self._inputs.measurement(inputs, own_mw)
        if real is None or real is DIVERGED:
            return real, []
        real = self._without_feeds(real)
        system = self._plant.system
        is_told = np.isfinite(self._given_mw) & system.element_is_on & ~system.is_forming
        if is_told.any():
            real = replace(real, own_mw=np.where(is_told, self._given_mw, real.own_mw))
        if self._world.sees_net or self._dispatcher.options.noise:
            return real, []
        implied_changes = self._inputs.implied_changes(real, self._plant.voltages_pu)
        return real, self._follow_net(implied_changes)

    def _without_feeds(self, real: Measurement) -> Measurement:
        """A measurement, with the feeds taken out of the meters of the elements that carry them."""
        if not self._inputs.has_feed.any():
            return real
        assert real.own_mvar is not None
        includes_mw, includes_mvar = self._inputs.has_feed
        fed = self._plant.units.sent_by_unit(self.in_force.beyond_own)
        return replace(
            real,
            own_mw=real.own_mw - includes_mw * fed.real,
            own_mvar=real.own_mvar - includes_mvar * fed.imag,
        )

    def _exchange(self, measurement: Measurement | None) -> Record | None:
        """Have the controller answer one power flow, and the scorekeeper score any result.

        Returns the interval's record, or None if the controller wants another power flow.
        """
        try:
            controllers_record = self._dispatcher.exchange(self._wall.measurement(measurement))
        except Diverged:
            if self._world.is_study:
                raise
            # In a user's world, the grid simulator decides whether a divergence ends the run.
            return self._dispatcher.interval.abandon()
        if controllers_record is None:
            return None
        is_of_stand_in = measurement is not None and measurement.is_predicted
        if is_of_stand_in and self._scorekeeper.knows_better:
            record = controllers_record  # the scorekeeper waits for the real power flow
        else:
            record = self._scorekeeper.score(
                controllers_record, measurement, self._true_announced, self._true_load
            )
        self._dispatcher.interval.move_on(controllers_record)
        return record
