"""The units' setpoints and present limits, and what must be fed into the grid for them.

A unit's *element* is its row in the net, and its *own* power is what that gives by itself. A
*device* is a unit that is an entity of another simulator. The dispatch leaves the element as it is,
and *feeds* the difference to the setpoint in at the bus. Power counts into the grid, so a load's is
negative. Arrays are by unit unless they say otherwise.

A unit's limits narrow in this order: its rating, what a load wants, what is available to a plant,
its apparent power, a store's energy, what a disobedient device is expected to give, and its ramp.

In this file, a *plant* is a power plant, such as a wind farm. The *fleet* has all units' costs and
present limits as arrays. An *offered* maximum is one that another simulator or a time
series has set. A unit is *committed* unless its offered maximum or the schedule has stopped it. A
load is *shed* if its setpoint has it draw less than it wants. A *node* is a bus of the grid model,
in which buses that closed switches join count as one. An *entry* of the net is one cell of a
pandapower table, with its value.
"""

import itertools
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...inputs.grids.entries import NetEntry
from ...inputs.grids.power_system import PowerSystem
from ...inputs.grids.series_columns import REACTIVE_COLUMNS
from ...inputs.grids.units import amended
from ...model.arrays import Flags, Floats, Phasors, phasor_sum_by
from ...model.errors import InputError, listing, warn
from ...model.figures import Figures, SeriesValues
from ...model.fleet import CostTerms
from ...model.grid import Grid
from ...model.method import Reading
from ...model.units import OFF_MW, Unit
from ...powerflow.setpoints import fallback_setpoints
from ...problem.parts import costs_by, cut_at_zero, fleet_of
from ...problem.ramps import within_ramps
from ...settings import Options
from ..events import Event
from .commitments import Commitments
from .draws import Draws, within_wanted
from .feed import Feed
from .reactive import ReactivePower
from .responses import Responses
from .series import UnitSeries, or_else
from .shedding import Shedding
from .stores import Stores
from .undispatched import undispatched_mw

# The fields of a unit that change if another simulator edits the running net.
_FIELDS_FROM_NET = ("cost", "min_p_mw", "max_p_mw", "min_q_mvar", "max_q_mvar")
# The table that stands in an element's place for a unit that has no row in the net.
_NO_TABLE = "added"


class Units:
    """All units during a run. `p_mw` has their setpoints, and `fleet` their costs and limits."""

    def __init__(
        self, system: PowerSystem, switchable: bool, options: Options, interval_h: float
    ) -> None:
        """A grid simulator is `switchable` if it can switch elements and take voltage setpoints."""
        self.system = system
        self._switchable = switchable
        self._options = options
        self._units = list(system.units)
        """The units' descriptions, with the changes that events have made."""
        count = len(self._units)
        self.own_mw = system.own_mw.copy()
        """What each unit's element or device gives by itself, as it was last known."""
        self.offered_mw = np.full(count, np.nan)
        """Maxima that another simulator has set. Infinity is none, and `OFF_MW` stops a unit."""
        self._is_committed = np.ones(count, dtype=bool)
        """False for a unit that its offered maximum or the schedule has stopped."""
        self.commitments = Commitments(Figures(system.units), interval_h)
        self.series = UnitSeries(system.units)
        self.shedding = Shedding(system)
        self.draws = Draws(system)
        self._may_be_load = system.is_device & ~(system.is_commanded | self.draws.is_load)
        """The devices that count as plants, but have never given any power."""
        self.stores = Stores(Figures(system.units), interval_h, options.horizon > 1)
        self.feed = Feed(system)
        self.reactive = ReactivePower(system, options.reactive, switchable)
        self.responses = Responses(system.units, system.is_commanded)
        self._form_fleet()
        low_mw, high_mw = within_wanted(self.fleet.min_mw, self.fleet.max_mw, self.wanted_mw())
        high_mw = or_else(self._sheddable().real * self.fleet.running, high_mw)
        self.fleet.set_limits(low_mw, high_mw)
        self.p_mw = self.fleet.clip(self.own_mw)
        self.count_ramps_from(np.full(count, np.nan), minutes=0.0)

    @property
    def grid(self) -> Grid:
        return self.system.circuit.grid

    def _form_fleet(self) -> None:
        """Make the fleet anew, with rated limits, from the units and the grid as they are now."""
        system = self.system
        has_power = self.grid.energised[system.node]
        units = [
            replace(unit, in_service=unit.in_service and bool(is_energised))
            for unit, is_energised in zip(self._units, has_power, strict=True)
        ]
        figures = self.series.figures(Figures(units))
        self.fleet = fleet_of(figures, system.node, self.grid.node_count, self._options)
        self.fleet.losses = system.losses
        self.stores.take(figures)
        self.fleet.running &= self._is_committed  # its rated limits stay, for a horizon
        self.fleet.is_unfed = system.is_slack & (not system.shares_slack)
        self._follows_own = np.array([unit.follows_profile for unit in units]) & ~system.is_slack
        """Whether a unit's own power is the most that it can give, or as a load draw."""
        self._is_fixed = np.array([unit.is_fixed and unit.in_service for unit in units])
        is_load = self.draws.is_load | self.shedding.is_shedding
        self._is_free_plant = ~(self.stores.is_store | self._is_fixed | is_load)
        self._is_free_sgen = np.array([unit.is_free_sgen for unit in units])
        self._may_draw = system.is_device & self._follows_own & ~self.draws.is_load
        """The devices that count as plants, and are left to draw, as a plant may at night."""
        self.reactive.describe(self.fleet)
        self._tie_reactive_power()

    def figures_with(self, later: SeriesValues) -> Figures:
        """The units' figures in later intervals, in which the series are to have these values."""
        return self.series.figures(self.fleet.figures, later)

    def costs_by(self, figures: Figures) -> CostTerms:
        """The units' costs by these figures, with all that the settings add to them."""
        return costs_by(figures, self._options)

    def _take_series(self) -> None:
        """Bring the fleet and the stores up to date with the latest values of the series."""
        fleet = self.fleet
        figures = self.series.figures(fleet.figures)
        self.series.has_news = False
        self.series.warn_of_net_curves(fleet.units)
        has_same_segments = (cut_at_zero(figures, self._options) == fleet.is_cut_at_zero).all()
        has_reactive_series = any(figures.follows_series(name).any() for name in REACTIVE_COLUMNS)
        if has_same_segments and not has_reactive_series:
            fleet.take(figures, self.costs_by(figures))
            self.stores.take(figures)
        else:
            self._form_fleet()

    def _sheddable(self) -> Phasors:
        return self.shedding.sheddable(self.shedding.load)

    def _tie_reactive_power(self) -> None:
        """Have each load shed at the power factor of what it wants, and draw no Q while off."""
        if not self.draws.any_may_shed_mvar:
            return
        wanted = self.wanted()
        if self.shedding.any:
            wanted = np.where(self.shedding.is_shedding, self._sheddable(), wanted)
        is_tied = np.isfinite(wanted) & self.draws.may_shed_mvar & ~self.reactive.is_dispatched
        wanted_if_running = np.where(self.fleet.running, wanted, 0)
        self.reactive.tie(np.where(is_tied, wanted_if_running, np.nan))

    # The first setpoints

    def start(self, at_minimum: bool, has_no_flow: bool) -> Reading:
        """Set the first setpoints, and return a reading of the net as it stands.

        The units start at their minima, or else at what their elements give. With `has_no_flow`,
        no power flow is run for the slacks' outputs and the losses.
        """
        system = self.system
        fleet = self.fleet
        energised = self.grid.energised
        demand_mw = system.demand_mw * energised
        solved_slack_mw: dict[int, float] = {}
        loss_mw = np.zeros(len(energised))
        if not has_no_flow:
            solved_slack_mw, loss_mw = system.plain_flow()
        output_mw = np.where(system.is_slack, 0.0, self.own_mw * energised[system.node])
        for slack in np.flatnonzero(system.is_slack).tolist():
            is_in_island = self.grid.island == self.grid.island[system.node[slack]]
            lossless_mw = demand_mw[is_in_island].sum() - output_mw[is_in_island[system.node]].sum()
            output_mw[slack] = solved_slack_mw.get(slack, lossless_mw)
        self.p_mw = fleet.min_mw if at_minimum else fleet.clip(output_mw)
        dispatched_mvar = fleet.by_node(system.own_mvar * self.reactive.is_fed)
        fixed_mvar = system.circuit.injection.imag - dispatched_mvar
        fixed = np.asarray(1j * fixed_mvar * energised - demand_mw, complex)
        return Reading(demand_mw, fleet.by_node(output_mw), loss_mw, fixed=fixed)

    def move_to_convergent_start(self) -> bool:
        """Find other setpoints if the power flow would diverge. Returns whether they have moved."""
        system = self.system
        first_mw = self.p_mw
        other_starts = fallback_setpoints(self.grid, self.fleet, system.fixed_injection(), first_mw)
        for candidate_mw in itertools.chain([first_mw], other_starts):
            self.p_mw = candidate_mw
            fed_by_bus = system.circuit.at_first_buses(self.sent())
            converges = bool(system.slack_outputs_mw(fed_by_bus))
            if converges:
                return candidate_mw is not first_mw
        self.p_mw = first_mw
        return False

    # Events, commitment, and what other simulators do

    def check(self, event: Event) -> None:
        """Raise `InputError` if the grid simulator cannot carry out this event."""
        if event.acts_on_branch and not self._switchable:
            raise InputError(
                f"{event.where} ({event.text}): this grid simulator cannot switch lines or "
                "transformers. "
                "Start mosaik_consensus_ed:GridSimulator in its place."
            )

    def take(self, events: Sequence[Event]) -> None:
        """Let these events happen, each of which is for a branch or for units."""
        in_service: dict[str, bool] = {}
        for event in events:
            self.check(event)
            if event.acts_on_branch:
                in_service[event.target] = event.leaves_working
            elif event.change:
                for position in event.target:
                    changed = amended(self._units[position], [event.change])
                    self._units[position] = changed.within(float(self.system.cap_mw[position]))
            else:
                for position in event.target:
                    self._set_in_service(position, event.leaves_working)
                    is_on = event.leaves_working and bool(self._is_committed[position])
                    in_service |= self._switching_of(position, is_on)
        self._switch(in_service)

    def _set_in_service(self, position: int, in_service: bool) -> None:
        self._units[position] = replace(self._units[position], in_service=in_service)

    def _switching_of(self, position: int, is_on: bool) -> dict[str, bool]:
        """The new state of one unit's element, by its id. Empty if the unit has no element."""
        element = self.system.elements[position]
        if element.table == _NO_TABLE:
            return {}
        return {f"{element.table}:{element.index}": is_on}

    def commit(self) -> bool:
        """Stop and start units by their offered maxima and the schedule. Returns if any did."""
        system = self.system
        is_committed = (self.offered_mw != OFF_MW) & self.commitments.is_chosen
        has_changed = is_committed != self._is_committed
        if not has_changed.any():
            return False
        self._is_committed = is_committed
        is_in_service = np.array([unit.in_service for unit in self._units], dtype=bool)
        is_on = is_committed & is_in_service
        # The first of a bus's generators holds the voltage for all, so it stays on while any runs.
        running_sharers = self.fleet.by_node((is_on & system.shares_voltage).astype(float))
        is_on |= system.is_holder & (running_sharers[system.node] > 0) & is_in_service
        is_at_changed_node = np.isin(system.node, system.node[has_changed])
        must_switch = is_at_changed_node & (is_on != system.element_is_on)
        in_service: dict[str, bool] = {}
        for position in np.flatnonzero(must_switch).tolist():
            in_service |= self._switching_of(position, bool(is_on[position]))
        self._switch(in_service)
        return True

    @property
    def can_be_slack(self) -> Flags:
        """The units that could be an island's slack. None is needed where no slack is chosen."""
        if not (self._switchable and self._options.has_slack):
            return np.zeros(len(self._units), dtype=bool)
        return self.system.can_be_slack

    def _switch(self, in_service: dict[str, bool]) -> None:
        """Switch these elements if the grid simulator can, and make the fleet anew."""
        if (in_service or self.system.has_grid_forming) and self._switchable:
            runs = np.array([unit.in_service for unit in self._units]) & self._is_committed
            self.system.switch(in_service, runs)
            self.own_mw = np.where(self.system.is_device, self.own_mw, self.system.own_mw)
            self.reactive.own_mvar = self.system.own_mvar
        self._form_fleet()

    def follow(self, entries: Sequence[NetEntry], gens: Sequence[Sequence[int]]) -> list[NetEntry]:
        """Take what other simulators have changed in the net, and return the entries that are new.

        `gens` are generators that those simulators have added, each as its index and its bus.
        """
        system = self.system
        earlier_own_mw = system.own_mw
        earlier_own_mvar = system.own_mvar
        earlier_units = system.units
        new_entries = system.amend(entries, gens)
        if not new_entries:
            return new_entries
        self._units = list(map(_with_changes_in_net, self._units, earlier_units, system.units))
        self._follow_switched_elements(new_entries)
        # Where the net's power has not changed, what the meters have shown of it stands.
        self.own_mw = np.where(system.own_mw == earlier_own_mw, self.own_mw, system.own_mw)
        self.reactive.expect(np.where(system.own_mvar == earlier_own_mvar, np.nan, system.own_mvar))
        self._switch({})  # an island may have lost its slack
        return new_entries

    def _follow_switched_elements(self, entries: Sequence[NetEntry]) -> None:
        """Put each unit in or out of service whose element these entries switch."""
        in_service = {
            (table, index): value
            for table, index, column, value in entries
            if column == "in_service"
        }
        for position, element in enumerate(self.system.elements):
            if (element.table, element.index) in in_service:
                self._set_in_service(position, in_service[element.table, element.index])

    def observe(self, own_mw: Floats, own_mvar: Floats | None, released: Flags | None) -> None:
        """Take from a power flow what the elements gave, and which nodes let their voltage go."""
        self.expect(own_mw)
        self.reactive.expect(own_mvar)
        if released is not None:
            self.feed.note_released(released & ~self.fleet.reactive.sets_voltage)

    def expect(self, own_mw: Floats) -> None:
        """Take what the units' elements give by themselves, which is NaN where it is not known."""
        # With a distributed slack, an element's output includes its share of the imbalance.
        is_own = self.system.is_device | (not self.system.shares_slack)
        self.own_mw = np.where(np.isfinite(own_mw) & is_own, own_mw, self.own_mw)
        self._warn_of_drawing_plants()

    def _warn_of_drawing_plants(self) -> None:
        """Warn of a device that has a cost and has only drawn. It is likely meant as a load."""
        if not self._may_be_load.any():
            return
        self._may_be_load &= self.own_mw <= 0
        is_drawing = self._may_be_load & (self.own_mw < 0) & (self.fleet.linear > 0)
        if is_drawing.any():
            self._may_be_load &= ~is_drawing
            labels = [self._units[position].label for position in np.flatnonzero(is_drawing)]
            warn(
                f"{listing(labels)} draws power, "
                "but counts as a plant, and so is never shed. If it is a load, give its row "
                "max_p_mw=0."
            )

    def note_fed_by_others(self, is_fed: Flags) -> None:
        """Take it that another simulator sets the power of these units' elements, and warn of it.

        For a generator, that power is taken as what is available, and so as the unit's maximum. For
        a load, it is taken as the most that the load draws. Any other unit is dispatched
        regardless.
        """
        has_maximum = (self.offered_mw < np.inf) & ~self.draws.is_load
        is_unexpected = is_fed & ~(self._follows_own | self.system.is_slack | has_maximum)
        load_ids = []
        generator_ids = []
        other_ids = []
        for position in np.flatnonzero(is_unexpected).tolist():
            unit = self._units[position]
            if unit.is_load:
                load_ids.append(unit.id)
                self._cap_by_own_power(position)
            elif self.system.elements[position].table in ("gen", "sgen"):
                generator_ids.append(unit.id)
                self._cap_by_own_power(position)
            else:
                other_ids.append(unit.id)
        _warn_of_feeds_by_others(load_ids, generator_ids, other_ids)

    def _cap_by_own_power(self, position: int) -> None:
        self._units[position] = replace(self._units[position], follows_profile=True)
        self._follows_own[position] = True

    # Limits

    @property
    def is_capped_by_own(self) -> Flags:
        """The units that give, or as loads draw, no more than their element or device by itself."""
        has_offered_maximum = (self.offered_mw < np.inf) & ~self.system.is_device
        has_other_cap = np.where(self.draws.is_load, self.draws.has_series, has_offered_maximum)
        return self._follows_own & ~has_other_cap

    def available_mw(self) -> Floats:
        """The most that each unit has to give now. NaN where only its rated maximum counts."""
        available_mw = self.offered_mw.copy()
        if np.count_nonzero(self._follows_own):
            is_capped_plant = self.is_capped_by_own & ~self.draws.is_load
            np.fmin(self.own_mw, available_mw, out=available_mw, where=is_capped_plant)
        if self.shedding.any:
            return np.fmin(available_mw, self._sheddable().real)
        return available_mw

    def wanted(self) -> Phasors:
        """The P and Q of each load unless it is shed. NaN where only its limits count."""
        if not self.draws.any:
            return self.draws.series.copy()
        return self.draws.wanted(self.own_mw + 1j * self.reactive.own_mvar, self._follows_own)

    def wanted_mw(self) -> Floats:
        """What each load gives unless it is shed, so below 0. NaN where only its limits count."""
        return self.wanted().real

    def range_mw(
        self, available_mw: Floats, wanted_mw: Floats, later: Figures | None = None
    ) -> tuple[Floats, Floats]:
        """Each unit's lowest and highest output, if this is available and this is wanted.

        With `later`, it is by those figures, and not the present ones. Stored energy and ramps are
        left out. In a conflict, a maximum wins over a minimum and over what a load wants.
        """
        rated_min_mw = self.fleet.rated_min_mw
        rated_max_mw = self.fleet.rated_max_mw
        if later:
            rated_min_mw, rated_max_mw = self.fleet.rated_range_mw(later)
        rated_min_mw = np.minimum(rated_min_mw, rated_max_mw)
        low_mw = rated_min_mw
        high_mw = rated_max_mw
        if np.count_nonzero(np.isnan(wanted_mw)) < wanted_mw.size:
            low_mw, high_mw = within_wanted(low_mw, high_mw, wanted_mw)
        lowest_maximum_mw = np.where(self._may_draw, -np.inf, np.minimum(rated_min_mw, 0))
        high_mw = np.fmin(high_mw, np.maximum(available_mw, lowest_maximum_mw))
        low_mw = np.minimum(low_mw, high_mw)
        low_mw, high_mw = self.reactive.within_rating(low_mw, high_mw)
        has_no_choice = self._is_fixed | (available_mw == OFF_MW)
        if np.count_nonzero(has_no_choice):
            only_mw = np.nan_to_num(available_mw, neginf=0.0)  # a stopped unit gives 0 MW
            low_mw = np.where(has_no_choice, only_mw, low_mw)
            high_mw = np.where(has_no_choice, only_mw, high_mw)
        return low_mw, high_mw

    def _limits_if_obedient_mw(self, if_chosen: bool = False) -> tuple[Floats, Floats]:
        """The lowest and highest outputs now, ramps aside, if each device met its setpoint.

        With `if_chosen`, they are those that a unit would have if the schedule had it run.
        """
        low_mw, high_mw = self.range_mw(self.available_mw(), self.wanted_mw())
        if self.commitments.any and not if_chosen:
            low_mw = low_mw * self.commitments.is_chosen
            high_mw = high_mw * self.commitments.is_chosen
        if not self._options.dispatches:  # no store is then made to charge
            return self.stores.possible_mw(low_mw), self.stores.possible_mw(high_mw)
        return self.stores.limited(low_mw, high_mw)

    def limits_mw(self) -> tuple[Floats, Floats]:
        """The lowest and highest outputs that can be planned on now, ramps aside."""
        low_mw, high_mw = self._limits_if_obedient_mw()
        return self.responses.limited(low_mw, high_mw)

    def limits_if_chosen_mw(self) -> tuple[Floats, Floats]:
        """What `limits_mw` would be if the schedule had every unit run."""
        return self.responses.limited(*self._limits_if_obedient_mw(if_chosen=True))

    def count_ramps_from(self, p_mw: Floats, minutes: float) -> None:
        """Give the units so many minutes to ramp from these outputs. NaN lets one go anywhere."""
        self.ramp_start_mw = p_mw
        self._ramp_minutes = minutes

    def within_ramps(self, low_mw: Floats, high_mw: Floats) -> tuple[Floats, Floats]:
        """Narrow these limits to what the units can ramp to.

        A unit that cannot ramp into its limits in time is put at the nearer limit all the same.
        """
        if not (self._ramp_minutes and self.fleet.has_ramps):
            return low_mw, high_mw
        return within_ramps(
            low_mw, high_mw, self.ramp_start_mw, self.fleet.ramp_mw_per_min, self._ramp_minutes
        )

    def range_without_ramps_mw(self) -> tuple[Floats, Floats]:
        """What the method could set each unit to, if ramps had no limits."""
        if self._options.dispatches:
            return self.limits_mw()
        return self._range_without_dispatch_mw()

    def _range_without_dispatch_mw(self) -> tuple[Floats, Floats]:
        """The limits that hold each unit at what it gives by itself.

        A slack is free, but for a store's energy.
        """
        p_mw = undispatched_mw(self)
        system = self.system
        low_mw = np.where(system.is_slack, self.stores.possible_mw(-system.cap_mw), p_mw)
        return low_mw, np.where(system.is_slack, self.stores.possible_mw(system.cap_mw), p_mw)

    def apply_limits(self) -> bool:
        """Put the present figures and limits on the fleet, and the setpoints within those limits.

        Returns whether any figure or limit has changed.
        """
        has_new_figures = self.series.has_news
        if has_new_figures:
            self._take_series()
        fleet = self.fleet
        self._tie_reactive_power()
        low_mw, high_mw = self.range_without_ramps_mw()
        unramped_max_mw = high_mw
        if self._options.dispatches:
            low_mw, high_mw = self.within_ramps(low_mw, high_mw)
        differs = (low_mw != fleet.min_mw) | (high_mw != fleet.max_mw)
        differs |= unramped_max_mw != fleet.unramped_max_mw
        has_changed = has_new_figures or bool(np.count_nonzero(differs))
        if has_changed:
            fleet.set_limits(low_mw, high_mw, unramped_max_mw)
        self.p_mw = fleet.clip(self.p_mw)
        fleet.start_cost_per_h = self.commitments.start_cost_per_h(fleet.figures, fleet.running)
        return has_changed

    def unit_yield(self, voltage: Phasors | None) -> Phasors | complex:
        """By unit: the P and Q that its node gains for a MW more of its setpoint."""
        return self.feed.unit_yield(voltage, self.reactive.power_factors, self.fleet.is_unfed)

    # Outputs, and what is sent for them

    def curtailed_mw(self, p_mw: Floats) -> Floats | None:
        """How much more than `p_mw` each plant that can be curtailed could give.

        That is one whose maximum varies, or a static generator whose power costs nothing. It is NaN
        for the other units, and None if there is no such plant.
        """
        has_varying_maximum = self._follows_own | np.isfinite(self.offered_mw)
        has_series = self.fleet.figures.follows_series("max_p_mw")
        has_varying_maximum |= has_series & (self.fleet.rated_min_mw >= 0)
        is_curtailable = (has_varying_maximum | self._is_free_sgen) & self._is_free_plant
        if not is_curtailable.any():
            return None
        _, high_mw = self.limits_mw()
        return np.where(is_curtailable, (high_mw - p_mw).clip(0), np.nan)

    def dark_cost_per_h(self) -> Floats:
        """By unit: the value of the load that it counts as shed because its node is dark."""
        return self.shedding.shed_in_dark_mw() * self.fleet.costs.linear

    def dark_mw(self) -> float:
        """All that the loads of dark islands would draw, those that are units included."""
        if self.grid.energised.all():
            return 0.0
        is_dark_load = self.draws.is_load & ~self.grid.energised[self.system.node]
        is_dark_load &= np.array([unit.in_service for unit in self._units]) & self._is_committed
        of_units_mw = np.nan_to_num(-self.wanted_mw()[is_dark_load]).clip(0).sum()
        return float(self.shedding.dark_mw().sum() + of_units_mw)

    def outputs_mw(self, generation_mw: Floats) -> Floats:
        """What the units really give, if these are the nodes' totals. Slacks give what is left."""
        fleet = self.fleet
        is_balancing = self.system.is_balancing
        sharers_by_node = np.maximum(fleet.by_node(is_balancing.astype(float)), 1)
        left_for_each_mw = (generation_mw - fleet.by_node(self.p_mw)) / sharers_by_node
        return self.p_mw + left_for_each_mw[fleet.node] * is_balancing

    def to_request_mw(self) -> Floats:
        """The setpoints to send to the devices that take one."""
        low_mw, high_mw = self._limits_if_obedient_mw()
        return np.clip(self.responses.to_request_mw(self.p_mw), low_mw, high_mw)

    def beyond_own(self) -> Phasors:
        """The power to inject beside each unit's element, to reach its setpoints.

        A slack needs none, and neither does a device that takes its setpoint itself.
        """
        needs_no_feed = self.fleet.is_unfed | self.system.is_commanded
        p_mw = np.where(needs_no_feed, 0.0, self.p_mw - self.own_mw)
        return p_mw + 1j * self.reactive.beyond_own_mvar(self.p_mw)

    def sent_by_unit(self, beyond_own: Phasors) -> Phasors:
        """What the grid simulator must be told to feed in, for this power beside each element."""
        set_vm_pu = self.reactive.setpoints[1]
        return self.feed.power(beyond_own, set_vm_pu)

    def sent(self, beyond_own: Phasors | None = None) -> Phasors:
        """By node: what the grid simulator must feed in. By default, for the present setpoints."""
        if beyond_own is None:
            beyond_own = self.beyond_own()
        return phasor_sum_by(self.fleet.node, self.sent_by_unit(beyond_own), self.fleet.node_count)


def _with_changes_in_net(unit: Unit, by_earlier_net: Unit, by_present_net: Unit) -> Unit:
    """Give a unit each cost or limit that has changed in the net, even if an event had set it."""
    changes = {}
    if by_present_net is not by_earlier_net:
        for name in _FIELDS_FROM_NET:
            value = getattr(by_present_net, name)
            if repr(value) != repr(getattr(by_earlier_net, name)):  # as text, NaN equals NaN
                changes[name] = value
    return replace(unit, **changes)


def _warn_of_feeds_by_others(
    load_ids: list[str], generator_ids: list[str], other_ids: list[str]
) -> None:
    """Tell the user what the dispatch makes of another simulator's feed to each kind of unit."""
    if load_ids:
        warn(
            f"Another simulator feeds {listing(load_ids)}, so the dispatch takes that power as "
            "the most it draws, within its own limits. To have the feed alone set that, give "
            "its row max_p_mw='profile'."
        )
    if generator_ids:
        warn(
            f"Another simulator feeds {listing(generator_ids)}, so the dispatch takes that power "
            "as the most it can give. To say so, give its row max_p_mw='profile'. For another "
            "maximum, connect one to max_P[MW] of its Unit."
        )
    if other_ids:
        warn(
            f"Another simulator feeds {listing(other_ids)}, but the dispatch sets its power "
            "anywhere within its limits. To keep it to that feed, leave out its cost."
        )
