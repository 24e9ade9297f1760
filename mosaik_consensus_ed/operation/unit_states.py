"""The physical side: the units' setpoints and limits, and what is fed into the grid."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..central.starts import starts
from ..inputs.grids.power_system import Cell, PowerSystem
from ..inputs.grids.units import amended
from ..model.arrays import Floats, Phasors
from ..model.errors import InputError
from ..model.grid import Grid
from ..model.method import Reading
from .events import Event
from .feed import Feed
from .reactive_states import ReactiveStates
from .store_states import StoreStates


class UnitStates:
    def __init__(
        self, system: PowerSystem, switchable: bool, reactive: bool, stores: StoreStates
    ) -> None:
        self.system, self._switchable = system, switchable
        self._units = list(system.units)
        self.own_mw = system.own_mw.copy()
        self.offered_mw = np.full(len(self._units), np.nan)
        """Maxima that another simulator has set."""
        self.offered_linear, self.stores = np.full(len(self._units), np.nan), stores
        self.feed, self.reactive = Feed(system), ReactiveStates(system, reactive, switchable)
        self._form_fleet()
        self.p_mw = self.fleet.clip(self.own_mw)
        self._anchor_mw: Floats | None = None
        self._minutes = 0.0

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
        self._follows = np.array([unit.follows_profile for unit in units]) & ~self.system.is_slack
        self.fleet.is_unfed = self.system.is_slack & (not self.system.shares_slack)
        self._own_linear = self.fleet.linear
        self.reactive.describe(self.fleet)

    def start(self, at_minimum: bool, lossless: bool) -> Reading:
        """Set the first setpoints. Returns the balance of the net as it stands."""
        system, fleet, on = self.system, self.fleet, self.grid.energised
        demand_mw, loss_mw = system.demand_mw * on, np.zeros(len(on))
        output_mw = np.where(system.is_slack, 0.0, self.own_mw * on[system.node])
        solved_mw = {} if lossless else system.slack_outputs_mw()
        for slack in np.flatnonzero(system.is_slack).tolist():
            island = self.grid.island == self.grid.island[system.node[slack]]
            needed_mw = demand_mw[island].sum() - output_mw[island[system.node]].sum()
            output_mw[slack] = solved_mw.get(slack, needed_mw)
            loss_mw[system.node[slack]] = output_mw[slack] - needed_mw
        self.p_mw = fleet.min_mw if at_minimum else fleet.clip(output_mw)
        own_mvar = fleet.by_node(system.own_mvar * self.reactive.is_fed)
        fixed = np.asarray(
            1j * (system.circuit.injection.imag - own_mvar) * on - demand_mw, complex
        )
        return Reading(demand_mw, fleet.by_node(output_mw), loss_mw, fixed=fixed)

    def find_start(self) -> bool:
        """For a grid simulator that cannot go back. Returns whether the setpoints moved."""
        system, own_mw = self.system, self.p_mw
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
                        self.system.cap_mw
                    )
                    continue
                self._units[u] = replace(self._units[u], in_service=event.state)
                if element.table != "added":
                    switched[f"{element.table}:{element.index}"] = event.state
        if switched and self._switchable:
            self.system.switch(switched)
            self.own_mw, self.reactive.own_mvar = self.system.own_mw.copy(), self.system.own_mvar
        self._form_fleet()

    def follow(self, cells: Sequence[Cell], gens: Sequence[Sequence[int]]) -> list[Cell]:
        """As `PowerSystem.amend`. A unit runs if its element does."""
        system, own_mw, own_mvar = self.system, self.system.own_mw, self.system.own_mvar
        if news := system.amend(cells, gens):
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
        if not self.system.shares_slack:
            self.own_mw = np.where(np.isfinite(own_mw), own_mw, self.own_mw)

    def anchor(self, minutes: float) -> None:
        """Ramps count from the present setpoints."""
        self._anchor_mw, self._minutes = self.p_mw, minutes

    def available_mw(self) -> Floats:
        """NaN where only the rated maximum counts."""
        return np.where(np.isnan(self.offered_mw) & self._follows, self.own_mw, self.offered_mw)

    def range_mw(self, available_mw: Floats) -> tuple[Floats, Floats]:
        low_mw, high_mw = self.fleet.rated_min_mw, self.fleet.rated_max_mw
        high_mw = np.fmin(high_mw, np.maximum(available_mw, np.minimum(low_mw, 0)))
        return np.minimum(low_mw, high_mw), high_mw

    def limits_mw(self) -> tuple[Floats, Floats]:
        """What the units can give now, ramps aside."""
        return self.stores.limited(*self.range_mw(self.available_mw()))

    def curtailed_mw(self, p_mw: Floats) -> float:
        """What the units whose maximum varies could give more. NaN if there are none."""
        varies = (self._follows | ~np.isnan(self.offered_mw)) & ~self.stores.is_store
        if not varies.any():
            return math.nan
        return float((self.limits_mw()[1] - p_mw)[varies].clip(0).sum())

    def apply_limits(self) -> bool:
        """And prices. Returns whether any changed. A unit's range goes before its ramp."""
        fleet, (low_mw, high_mw) = self.fleet, self.limits_mw()
        range_mw = high_mw - low_mw
        if self._anchor_mw is not None and fleet.ramp_mw_per_min.min() < math.inf:
            reach_mw = fleet.ramp_mw_per_min * self._minutes
            low_mw, high_mw = np.clip(
                [self._anchor_mw - reach_mw, self._anchor_mw + reach_mw], low_mw, high_mw
            )
        linear = np.where(np.isnan(self.offered_linear), self._own_linear, self.offered_linear)
        changed = (low_mw != fleet.min_mw) | (high_mw != fleet.max_mw) | (linear != fleet.linear)
        if changed.any():
            fleet.linear = linear
            fleet.set_limits(low_mw, high_mw, range_mw)
        self.p_mw = fleet.clip(self.p_mw)
        return bool(changed.any())

    def observe(self, own_mw: Floats, own_mvar: Floats | None, reading: Reading) -> None:
        self.expect(own_mw)
        self.reactive.expect(own_mvar)
        if reading.released is not None:
            self.feed.note_released(reading.released & ~self.fleet.reactive.sets_voltage)

    def beyond_own(self) -> Phasors:
        """What to inject beside each unit's element, to reach its setpoints."""
        p_mw = np.where(self.fleet.is_unfed, 0.0, self.p_mw - self.own_mw)
        return p_mw + 1j * self.reactive.beyond_own_mvar()

    def sent(self, beyond_own: Phasors | None = None) -> Phasors:
        """What to send to the grid simulator for that."""
        beyond_own = self.beyond_own() if beyond_own is None else beyond_own
        return self.feed.power(beyond_own, self.reactive.setpoints[1])
