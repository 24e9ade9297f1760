"""The units' setpoints and limits, and what must be fed into the grid for them."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...inputs.grids.entries import NetEntry
from ...inputs.grids.power_system import PowerSystem
from ...inputs.grids.units import amended
from ...model.arrays import Flags, Floats, Phasors, phasor_sum_by
from ...model.errors import InputError, listing, warn
from ...model.grid import Grid
from ...model.method import Reading
from ...model.units import OFF_MW, Unit
from ...powerflow.starts import starts
from ..events import Event
from .draws import Draws, within_wanted
from .feed import Feed
from .prices import Prices
from .reactive import ReactivePower
from .responses import Responses
from .stores import Stores


def _with_changes(unit: Unit, before: Unit, now: Unit) -> Unit:
    """What the net now says otherwise goes before what events have said."""
    names = ("cost", "min_p_mw", "max_p_mw", "min_q_mvar", "max_q_mvar")
    moved = (
        n for n in names if now is not before and repr(getattr(now, n)) != repr(getattr(before, n))
    )
    return replace(unit, **{name: getattr(now, name) for name in moved})


class Units:
    def __init__(
        self, system: PowerSystem, switchable: bool, reactive: bool, stores: Stores
    ) -> None:
        self.system = system
        self._switchable = switchable
        self._units = list(system.units)
        self.own_mw = system.own_mw.copy()
        self.offered_mw = np.full(len(self._units), np.nan)
        """Maxima that another simulator has set. Infinity is none, and `OFF_MW` stops a unit."""
        self._is_committed = np.ones(len(self._units), dtype=bool)
        self.prices = Prices(system.units)
        self.draws = Draws(system)
        self._may_be_load = system.is_device & ~(system.is_commanded | self.draws.is_load)
        self.stores = stores
        self.feed = Feed(system)
        self.reactive = ReactivePower(system, reactive, switchable)
        self.responses = Responses(system.units, system.is_commanded)
        self._form_fleet()
        self.fleet.set_limits(
            *within_wanted(self.fleet.min_mw, self.fleet.max_mw, self.wanted_mw())
        )
        self.p_mw = self.fleet.clip(self.own_mw)
        self.anchor(0.0, np.full(len(self._units), np.nan))

    @property
    def grid(self) -> Grid:
        return self.system.circuit.grid

    def _form_fleet(self) -> None:
        on = self.grid.energised[self.system.node]
        units = [
            replace(u, in_service=u.in_service and bool(live))
            for u, live in zip(self._units, on, strict=True)
        ]
        self.fleet = self.system.new_fleet(units)
        self.fleet.running &= self._is_committed  # its rated limits stay, for a horizon
        self._follows = np.array([unit.follows_profile for unit in units]) & ~self.system.is_slack
        self.fleet.is_unfed = self.system.is_slack & (not self.system.shares_slack)
        self._is_fixed = np.array([unit.is_fixed and unit.in_service for unit in units])
        self.prices.take_costs(units)
        self._has_ramps = self.fleet.ramp_mw_per_min.min() < math.inf
        # A device that draws, as a plant may at night, is left to do so.
        may_draw = self.system.is_device & self._follows & ~self.draws.is_load
        self._least_mw = np.where(may_draw, -np.inf, np.minimum(self.fleet.rated_min_mw, 0))
        self.reactive.describe(self.fleet)
        self._tie_reactive_power()

    def _tie_reactive_power(self) -> None:
        """A load is shed at the power factor of what it wants, and draws no Q while it is off."""
        if not self.draws.may_shed_mvar.any():
            return
        wanted = self._wanted()
        is_tied = np.isfinite(wanted) & self.draws.may_shed_mvar & ~self.reactive.is_dispatched
        self.reactive.tie(np.where(is_tied, np.where(self.fleet.running, wanted, 0), np.nan))

    def start(self, at_minimum: bool, has_no_flow: bool) -> Reading:
        """Set the first setpoints. Returns the balance of the net as it stands."""
        system = self.system
        fleet = self.fleet
        on = self.grid.energised
        demand_mw = system.demand_mw * on
        loss_mw = np.zeros(len(on))
        output_mw = np.where(system.is_slack, 0.0, self.own_mw * on[system.node])
        solved_mw, loss_mw = ({}, loss_mw) if has_no_flow else system.plain_flow()
        for slack in np.flatnonzero(system.is_slack).tolist():
            island = self.grid.island == self.grid.island[system.node[slack]]
            needed_mw = demand_mw[island].sum() - output_mw[island[system.node]].sum()
            output_mw[slack] = solved_mw.get(slack, needed_mw)
        self.p_mw = fleet.min_mw if at_minimum else fleet.clip(output_mw)
        own_mvar = fleet.by_node(system.own_mvar * self.reactive.is_fed)
        fixed = np.asarray(
            1j * (system.circuit.injection.imag - own_mvar) * on - demand_mw, complex
        )
        return Reading(demand_mw, fleet.by_node(output_mw), loss_mw, fixed=fixed)

    def find_start(self) -> bool:
        """For a grid simulator that cannot go back. Returns whether the setpoints moved."""
        system = self.system
        own_mw = self.p_mw
        found = starts(self.grid, self.fleet, system.fixed_injection(), own_mw)
        for self.p_mw in itertools.chain([own_mw], found):
            if system.slack_outputs_mw(system.circuit.at_first_buses(self.sent())):
                return self.p_mw is not own_mw
        self.p_mw = own_mw
        return False

    def check(self, event: Event) -> None:
        if event.kind.startswith("line") and not self._switchable:
            raise InputError(
                f"{event.where} ({event.text}): this grid simulator cannot switch lines. "
                "Start mosaik_consensus_ed:GridSimulator in its place."
            )

    def take(self, events: Sequence[Event]) -> None:
        switched = {}
        for event in events:
            self.check(event)
            if event.kind.startswith("line"):
                switched[f"line:{event.target}"] = event.state
                continue
            for u in event.target:
                element = self.system.elements[u]
                if event.change:
                    self._units[u] = amended(self._units[u], [event.change]).within(
                        float(self.system.cap_mw[u])
                    )
                    continue
                self._units[u] = replace(self._units[u], in_service=event.state)
                if element.table != "added":
                    is_on = event.state and bool(self._is_committed[u])
                    switched[f"{element.table}:{element.index}"] = is_on
        self._switch(switched)

    def commit(self) -> bool:
        """Stop and start units as their maxima say. Returns whether any did."""
        is_committed = self.offered_mw != OFF_MW
        system = self.system
        if not (moved := is_committed != self._is_committed).any():
            return False
        self._is_committed = is_committed
        is_on = is_committed & [unit.in_service for unit in self._units]
        # The first of a bus's generators holds the voltage for all of them.
        is_helped = self.fleet.by_node(1.0 * (is_on & system.shares_voltage))[system.node] > 0
        is_on |= system.is_holder & is_helped & [unit.in_service for unit in self._units]
        is_news = np.isin(system.node, system.node[moved]) & (is_on != system.element_is_on)
        elements = [(system.elements[u], bool(is_on[u])) for u in np.flatnonzero(is_news)]
        self._switch({f"{e.table}:{e.index}": on for e, on in elements if e.table != "added"})
        return True

    def _switch(self, switched: dict[str, bool]) -> None:
        if switched and self._switchable:
            self.system.switch(switched)
            self.own_mw = np.where(self.system.is_device, self.own_mw, self.system.own_mw)
            self.reactive.own_mvar = self.system.own_mvar
        self._form_fleet()

    def follow(self, cells: Sequence[NetEntry], gens: Sequence[Sequence[int]]) -> list[NetEntry]:
        """As `PowerSystem.amend`. A unit runs if its element does."""
        system = self.system
        own_mw = self.system.own_mw
        own_mvar = self.system.own_mvar
        before = system.units
        if news := system.amend(cells, gens):
            self._units = list(map(_with_changes, self._units, before, system.units))
            switched = {(t, index): on for t, index, name, on in news if name == "in_service"}
            for u, e in enumerate(system.elements):
                if (e.table, e.index) in switched:
                    self._units[u] = replace(self._units[u], in_service=switched[e.table, e.index])
            self.own_mw = np.where(system.own_mw == own_mw, self.own_mw, system.own_mw)
            self.reactive.expect(np.where(system.own_mvar == own_mvar, np.nan, system.own_mvar))
            self._form_fleet()
        return news

    def expect(self, own_mw: Floats) -> None:
        """What the units' elements give, as far as it is known."""
        is_told = np.isfinite(own_mw) & (self.system.is_device | (not self.system.shares_slack))
        self.own_mw = np.where(is_told, own_mw, self.own_mw)
        self._warn_of_drawing_plants()

    def _warn_of_drawing_plants(self) -> None:
        """A device that has a cost and has only drawn is likely a load, and the cost its worth."""
        if not self._may_be_load.any():
            return
        self._may_be_load &= self.own_mw <= 0
        is_drawing = self._may_be_load & (self.own_mw < 0) & (self.fleet.linear > 0)
        if is_drawing.any():
            self._may_be_load &= ~is_drawing
            warn(
                f"{listing(self._units[u].label for u in np.flatnonzero(is_drawing))} draws power, "
                "but counts as a plant, and so is never shed. If it is a load, give its row "
                "max_p_mw=0."
            )

    def anchor(self, minutes: float, p_mw: Floats) -> None:
        """Ramps count from these outputs. A unit with NaN may start anywhere."""
        self._anchor_mw = p_mw
        self._minutes = minutes

    def note_fed_by_others(self, is_fed: Flags) -> None:
        """Another simulator sets the power of these units' elements.

        For a generator, that is a plant which says what it has, and so the unit's maximum. For a
        load, it is the most that it draws.
        """
        has_maximum = (self.offered_mw < np.inf) & ~self.draws.is_load
        is_free = is_fed & ~(self._follows | self.system.is_slack | has_maximum)
        loads = []
        capped = []
        overridden = []
        for u in np.flatnonzero(is_free):
            unit = self._units[u]
            if unit.is_load:
                loads.append(unit.id)
            elif self.system.elements[u].table in ("gen", "sgen"):
                capped.append(unit.id)
            else:
                overridden.append(unit.id)
                continue
            self._units[u] = replace(unit, follows_profile=True)
            self._follows[u] = True
        if loads:
            warn(
                f"Another simulator feeds {listing(loads)}, so the dispatch takes that power as "
                "the most it draws, within its own limits. To have the feed alone set that, give "
                "its row max_p_mw='profile'."
            )
        if capped:
            warn(
                f"Another simulator feeds {listing(capped)}, so the dispatch takes that power as "
                "the most it can give. To say so, give its row max_p_mw='profile'. For another "
                "maximum, connect one to max_P[MW] of its Unit."
            )
        if overridden:
            warn(
                f"Another simulator feeds {listing(overridden)}, but the dispatch sets its power "
                "anywhere within its limits. To keep it to that feed, leave out its cost."
            )

    @property
    def is_capped_by_own(self) -> Flags:
        """The units that give, or as loads draw, no more than their element or device by itself."""
        is_overruled = (self.offered_mw < np.inf) & ~self.system.is_device
        return self._follows & ~np.where(self.draws.is_load, self.draws.has_series, is_overruled)

    def available_mw(self) -> Floats:
        """NaN where only the rated maximum counts."""
        own_mw = np.fmin(self.own_mw, self.offered_mw)
        return np.where(self.is_capped_by_own & ~self.draws.is_load, own_mw, self.offered_mw)

    def _wanted(self) -> Phasors:
        return self.draws.wanted(self.own_mw + 1j * self.reactive.own_mvar, self._follows)

    def wanted_mw(self) -> Floats:
        """What each load gives unless it is shed, so below 0. NaN where only its limits count."""
        return self._wanted().real

    def range_mw(self, available_mw: Floats, wanted_mw: Floats) -> tuple[Floats, Floats]:
        """Where the two conflict, a maximum goes before what a load wants."""
        fleet = self.fleet
        low_mw, high_mw = within_wanted(fleet.rated_min_mw, fleet.rated_max_mw, wanted_mw)
        high_mw = np.fmin(high_mw, np.maximum(available_mw, self._least_mw))
        low_mw, high_mw = self.reactive.within_rating(np.minimum(low_mw, high_mw), high_mw)
        if (is_set := self._is_fixed | (available_mw == OFF_MW)).any():
            set_mw = np.nan_to_num(available_mw, neginf=0.0)
            return np.where(is_set, set_mw, low_mw), np.where(is_set, set_mw, high_mw)
        return low_mw, high_mw

    def limits_mw(self) -> tuple[Floats, Floats]:
        """What the units can give now, ramps aside."""
        return self.responses.limited(*self._own_limits_mw())

    def _own_limits_mw(self) -> tuple[Floats, Floats]:
        return self.stores.limited(*self.range_mw(self.available_mw(), self.wanted_mw()))

    def to_request_mw(self) -> Floats:
        """The setpoints for the devices that take one."""
        return np.clip(self.responses.to_request_mw(self.p_mw), *self._own_limits_mw())

    def curtailed_mw(self, p_mw: Floats) -> float:
        """What the units whose maximum varies could give more, loads aside. NaN without any."""
        varies = (self._follows | np.isfinite(self.offered_mw)) & ~self.stores.is_store
        varies &= ~(self._is_fixed | self.draws.is_load)
        if not varies.any():
            return math.nan
        return float((self.limits_mw()[1] - p_mw)[varies].clip(0).sum())

    def apply_limits(self) -> bool:
        """And prices. Returns whether any changed. A unit's range goes before its ramp."""
        fleet = self.fleet
        self._tie_reactive_power()
        low_mw, high_mw = self.limits_mw()
        range_mw = high_mw - low_mw
        if self._minutes and self._has_ramps:
            reach_mw = np.where(np.isnan(self._anchor_mw), np.inf, fleet.ramp_mw_per_min)
            ends_mw = np.nan_to_num(self._anchor_mw) + np.outer([-1, 1], reach_mw * self._minutes)
            low_mw, high_mw = np.clip(ends_mw, low_mw, high_mw)
        self.prices.warn_of_net_curves()
        linear = self.prices.linear(self.prices.offered)
        changed = (low_mw != fleet.min_mw) | (high_mw != fleet.max_mw) | (linear != fleet.linear)
        if has_changed := bool(changed.any()):
            fleet.linear = linear
            fleet.set_limits(low_mw, high_mw, range_mw)
        self.p_mw = fleet.clip(self.p_mw)
        return has_changed

    def observe(self, own_mw: Floats, own_mvar: Floats | None, released: Flags | None) -> None:
        self.expect(own_mw)
        self.reactive.expect(own_mvar)
        if released is not None:
            self.feed.note_released(released & ~self.fleet.reactive.sets_voltage)

    def outputs_mw(self, generation_mw: Floats) -> Floats:
        """What the units really give, if these are the nodes' totals. Slacks give what is left."""
        fleet = self.fleet
        is_free = self.system.is_balancing
        sharers = np.maximum(fleet.by_node(is_free.astype(float)), 1)
        beyond_mw = (generation_mw - fleet.by_node(self.p_mw)) / sharers
        return self.p_mw + beyond_mw[fleet.node] * is_free

    def beyond_own(self) -> Phasors:
        """What to inject beside each unit's element, to reach its setpoints."""
        p_mw = np.where(
            self.fleet.is_unfed | self.system.is_commanded, 0.0, self.p_mw - self.own_mw
        )
        return p_mw + 1j * self.reactive.beyond_own_mvar(self.p_mw)

    def sent_by_unit(self, beyond_own: Phasors) -> Phasors:
        """What to send to the grid simulator for that."""
        return self.feed.power(beyond_own, self.reactive.setpoints[1])

    def sent(self, beyond_own: Phasors | None = None) -> Phasors:
        """By node."""
        each = self.sent_by_unit(self.beyond_own() if beyond_own is None else beyond_own)
        return phasor_sum_by(self.fleet.node, each, self.fleet.node_count)
