"""Each kind of limit on the grid: its setting, its check, its breaches and its figures."""

from typing import ClassVar, NamedTuple

import numpy as np

from ...model.arrays import Flags, Floats
from ...model.errors import InputError, listing, warn
from ...model.limits import ANGLE_MARGINS_RAD, BAND_MARGIN_PU, OVERLOAD_MARGIN
from ...model.method import Reading
from ...model.wording import as_typed
from ...results.record import Record
from ...settings import Options
from ..plant.plant import Plant

# Each interval lists this many of the most loaded branches, and all that are near their limits.
LISTED_BRANCHES = 5
NEAR_LIMIT = 0.99


class State(NamedTuple):
    """The grid at one power flow."""

    reading: Reading
    q_mvar: Floats
    """By unit."""
    tolerance_mw: float


def _worst_first(excess: Floats, is_past: Flags) -> list[int]:
    places = is_past.nonzero()[0]
    return places[np.argsort(-excess[places])].tolist() if len(places) else []


class Limit:
    setting: ClassVar[str]
    """Asks for it. A method that keeps it has this among its `keeps`."""
    task: ClassVar[str]
    """Completes "The method cannot"."""
    word: ClassVar[str] = ""
    """The status of a breach."""
    is_in_dc: ClassVar[bool] = False
    """Whether the DC model has it too."""

    def __init__(self, plant: Plant, options: Options) -> None:
        """Raises `InputError` if the input does not allow what is asked."""
        self.plant, self.is_kept = plant, bool(self.asked_by(options))

    @classmethod
    def asked_by(cls, options: Options) -> str:
        """The setting that asks for it, as a message names it. Empty if none does."""
        return as_typed(cls.setting, True) * getattr(options, cls.setting)

    def breaches(self, state: State) -> list[str]:
        """The elements that are past it, worst first."""
        return []

    def add_figures(self, record: Record, state: State) -> None:
        """Whether it is kept or not."""

    def with_unplanned_room(self, planned: Record, real: Record) -> list[str]:
        """The elements that a plan held at this limit, and that the real grid left short of it."""
        return []


class Lines(Limit):
    setting, task, word = "line_limits", "keep line limits", "overloaded"
    is_in_dc = True

    def breaches(self, state: State) -> list[str]:
        grid, end_load = self.plant.grid, state.reading.end_load
        assert end_load is not None
        use = (end_load / grid.limit).max(axis=0)
        return [grid.branch_ids[branch] for branch in _worst_first(use, use > 1 + OVERLOAD_MARGIN)]

    def add_figures(self, record: Record, state: State) -> None:
        """The column `overloaded` is there, if only empty, when any branch is near its limit."""
        if state.reading.end_load is None:
            return
        grid = self.plant.grid
        loading = np.maximum(*state.reading.end_load / grid.rating)
        use = loading / grid.max_loading
        near = int(np.count_nonzero(use >= NEAR_LIMIT))
        record.lists["branches"] = [
            (grid.branch_ids[at], 100 * loading.item(at), 100 * grid.max_loading.item(at))
            for at in (-use).argsort()[: max(near, LISTED_BRANCHES)].tolist()
            if use.item(at) > 0
        ]
        record.step["max_loading_percent"] = 100 * float(loading.max(initial=0))
        if near:
            record.step["overloaded"] = " ".join(self.breaches(state))

    def with_unplanned_room(self, planned: Record, real: Record) -> list[str]:
        real_percent = {branch: percent for branch, percent, _ in real.lists.get("branches", ())}
        found = []
        for branch, planned_percent, limit_percent in planned.lists.get("branches", ()):
            margin_percent = OVERLOAD_MARGIN * limit_percent
            was_at_limit = planned_percent > limit_percent - margin_percent
            # A branch that is not listed is far from its limit.
            has_room = real_percent.get(branch, 0.0) < limit_percent - 2 * margin_percent
            if was_at_limit and has_room:
                found.append(branch)
        return found


class BranchPower(Limit):
    """`Lines` judges it, as a reading's `end_load` is then an apparent power."""

    setting, task = "branch_limit", "limit apparent power"

    @classmethod
    def asked_by(cls, options: Options) -> str:
        return as_typed("branch_limit", "power") * (
            options.line_limits and options.rates_power and options.is_ac
        )


class Voltages(Limit):
    setting, task, word = "voltage_limits", "keep voltage limits", "out-of-band"

    def __init__(self, plant: Plant, options: Options) -> None:
        super().__init__(plant, options)
        grid = plant.grid
        crossed = grid.listed(np.greater(grid.min_vm_pu, grid.max_vm_pu) & grid.energised)
        if crossed and (self.is_kept or options.reactive):
            raise InputError(
                f"At {crossed}, min_vm_pu is above max_vm_pu. Correct it, also at any bus that a "
                "closed switch joins to it."
            )
        if self.is_kept and not grid.has_bands:
            raise InputError(
                f"{as_typed('voltage_limits', True)} needs the columns min_vm_pu and max_vm_pu in "
                "the net's bus table, and no bus has either. Give them, or leave out "
                f"{as_typed('voltage_limits', True)}."
            )

    def _outside(self, vm_pu: Floats) -> list[str]:
        grid = self.plant.grid
        excess_pu = np.maximum(vm_pu - grid.max_vm_pu, grid.min_vm_pu - vm_pu)
        out = _worst_first(excess_pu, (excess_pu > BAND_MARGIN_PU) & grid.energised)
        return [f"bus:{grid.first_bus[node]}" for node in out]

    def breaches(self, state: State) -> list[str]:
        return [] if state.reading.voltage is None else self._outside(np.abs(state.reading.voltage))

    def add_figures(self, record: Record, state: State) -> None:
        grid, system, reading = self.plant.grid, self.plant.system, state.reading
        if reading.voltage is None:
            return
        is_seen = grid.energised & ~grid.is_inner
        is_seen &= True if reading.blind is None else ~reading.blind
        vm_pu = np.abs(np.where(is_seen, reading.voltage, np.nan))
        record.unit_vm_pu, record.bus_vm_pu = (
            vm_pu[system.node],
            system.circuit.by_bus(vm_pu, np.nan),
        )
        record.step |= {
            "min_vm_pu": float(np.fmin.reduce(vm_pu)),
            "max_vm_pu": float(np.fmax.reduce(vm_pu)),
            "out_of_band": " ".join(self._outside(vm_pu)),
        }

    def with_unplanned_room(self, planned: Record, real: Record) -> list[str]:
        if planned.bus_vm_pu is None or real.bus_vm_pu is None:
            return []
        was_at_limit = self._room_pu(planned.bus_vm_pu) < BAND_MARGIN_PU
        has_room = self._room_pu(real.bus_vm_pu) > 2 * BAND_MARGIN_PU
        buses = self.plant.system.net.bus.index[was_at_limit & has_room]
        return [f"bus:{bus}" for bus in buses]

    def _room_pu(self, bus_vm_pu: Floats) -> Floats:
        """By bus: the distance to the nearer end of its band."""
        grid = self.plant.grid
        circuit = self.plant.system.circuit
        min_vm_pu = circuit.by_bus(np.broadcast_to(grid.min_vm_pu, grid.node_count), np.nan)
        max_vm_pu = circuit.by_bus(np.broadcast_to(grid.max_vm_pu, grid.node_count), np.nan)
        return np.minimum(bus_vm_pu - min_vm_pu, max_vm_pu - bus_vm_pu)


class Reactive(Limit):
    setting, task, word = "reactive", "dispatch reactive power", "q-limited"

    def breaches(self, state: State) -> list[str]:
        beyond = self.plant.units.reactive.beyond_limits(state.q_mvar, state.tolerance_mw)
        return [self.plant.fleet.units[u].id for u in np.flatnonzero(beyond)]

    def add_figures(self, record: Record, state: State) -> None:
        record.q_mvar = None if state.reading.voltage is None else state.q_mvar


class Angles(Limit):
    """If they are not kept, the first result past one gives a warning."""

    setting, task, word = "angle_limits", "keep limits on angles", "angle-limited"
    is_in_dc = True

    def __init__(self, plant: Plant, options: Options) -> None:
        super().__init__(plant, options)
        self._must_warn = bool(np.isfinite(plant.grid.max_angle_rad).any())
        if self.is_kept and not self._must_warn:
            warn(
                f"{as_typed('angle_limits', True)} has nothing to keep. Give branches ANGMIN and "
                "ANGMAX in a MATPOWER file, or min_angle_degree and max_angle_degree in a net."
            )

    def _past(self, state: State, margins: int) -> list[str]:
        """The branches that are past their limit by more than this many margins."""
        grid = self.plant.grid
        reading = state.reading
        if reading.voltage is not None:
            angles_rad = grid.angles_rad(reading.voltage)
        elif reading.across_rad is not None:
            angles_rad = np.outer([1, -1], reading.across_rad)
        else:
            return []
        excess_rad = angles_rad - grid.max_angle_rad
        margin_rad = np.clip(OVERLOAD_MARGIN * np.abs(grid.max_angle_rad), *ANGLE_MARGINS_RAD)
        is_past = (excess_rad > margins * margin_rad).any(axis=0) & grid.carrying
        past = _worst_first(excess_rad.max(axis=0), is_past)
        return [grid.branch_ids[branch] for branch in past]

    def breaches(self, state: State) -> list[str]:
        return self._past(state, 1)

    def add_figures(self, record: Record, state: State) -> None:
        if self.is_kept:
            record.step["at_angle_limit"] = " ".join(self._past(state, -1))
        elif self._must_warn and (names := listing(self.breaches(state))):
            self._must_warn = False
            warn(
                f"At {record.step['time']}, the angle across {names} is outside its ANGMIN and "
                "ANGMAX, so MATPOWER's optimal power flow would cost more. To keep these limits, "
                f"say {as_typed('angle_limits', True)}."
            )


class Capability(Limit):
    """Units' apparent power and capability curves, and the `sn_mva` of their elements.

    Only with `reactive` can the first two always be kept. The last never is, and gives a warning.
    """

    word = "s-limited"

    def __init__(self, plant: Plant, options: Options) -> None:
        super().__init__(plant, options)
        units, elements = plant.system.units, plant.system.elements
        self.is_kept = any(unit.max_s_mva < np.inf for unit in units)
        pairs = zip(units, elements, strict=True)
        self._rated_mva = np.array([e.sn_mva if u.max_s_mva == np.inf else 0 for u, e in pairs])
        self._must_warn = bool((self._rated_mva > 0).any())

    @classmethod
    def asked_by(cls, options: Options) -> str:
        return ""

    def _past(self, state: State, most_mva: Floats, margin: float) -> list[str]:
        q_mvar = 0.0 if state.reading.voltage is None else np.nan_to_num(state.q_mvar)
        excess_mva = np.hypot(self.plant.units.p_mw, q_mvar) - (1 + margin) * most_mva
        is_past = (excess_mva > np.sign(margin) * state.tolerance_mw) & (most_mva > 0)
        return [self.plant.fleet.units[u].id for u in np.flatnonzero(is_past)]

    def breaches(self, state: State) -> list[str]:
        return self._past(state, self.plant.fleet.max_s_mva, OVERLOAD_MARGIN)

    def add_figures(self, record: Record, state: State) -> None:
        fleet, near = self.plant.fleet, []
        if self.is_kept:
            near = self._past(state, fleet.max_s_mva, -OVERLOAD_MARGIN)
        if len(fleet.reactive.capabilities):
            on_curve = self.plant.units.reactive.at_capability(state.q_mvar, state.tolerance_mw)
            near += [fleet.units[u].id for u in on_curve]
        if near:
            record.step["at_capability"] = " ".join(dict.fromkeys(near))
        if self._must_warn and (past := self._past(state, self._rated_mva, OVERLOAD_MARGIN)):
            self._must_warn = False
            warn(
                f"At {record.step['time']}, {listing(past)} runs above its sn_mva. To keep that, "
                "give it the max_s_mva 'rated' in the cost table."
            )


LIMITS = (Lines, Voltages, Reactive, BranchPower, Angles, Capability)


def asked_of(options: Options) -> dict[str, tuple[str, str]]:
    """By the setting of each limit that is asked for: its option and its task."""
    return {
        kind.setting: (option, kind.task) for kind in LIMITS if (option := kind.asked_by(options))
    }
