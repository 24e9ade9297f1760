"""From a grid simulator's outputs to what each agent's meters show."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..inputs.grids.devices import has_facts
from ..inputs.grids.flow_options import flow_options
from ..inputs.grids.power_system import PowerSystem
from ..model.arrays import Flags, Floats, Phasors, phasors, sum_by
from ..model.errors import InputError
from ..model.grid import Grid
from ..model.method import Reading, Setup
from ..model.reactive import ReactiveRange

# A voltage this near its setpoint is held.
HELD_PU = 1e-9


@dataclass(frozen=True)
class Measurement:
    """By position in the net's tables. NaN where a value is missing."""

    bus_p_mw: Floats
    """What the bus draws: everything connected to it, units included."""
    line_i_ka: Floats
    own_mw: Floats
    """What each unit's element injects, without what the dispatch feeds in beside it."""
    vm_pu: Floats | None = None
    va_deg: Floats | None = None
    bus_q_mvar: Floats | None = None
    own_mvar: Floats | None = None


DIVERGED = Measurement(np.zeros(0), np.zeros(0), np.zeros(0))


class Meter:
    def __init__(self, system: PowerSystem, setup: Setup, last: Reading) -> None:
        self._system, self._setup, self.last = system, setup, last
        circuit = system.circuit
        self._grid = grid = circuit.grid
        self._has_facts = has_facts(system.net) and not circuit.dependence
        # The net may allow its power flow a coarse mismatch, which pandapower takes per unit.
        mismatch_pu = flow_options(system.net).get("tolerance_mva", 0.0)
        self._least_unexplained_mw = max(mismatch_pu * system.net.sn_mva * grid.node_count, 1e-5)
        self._lines = np.flatnonzero(
            (circuit.line_branch >= 0) & np.append(grid.carrying, False)[circuit.line_branch]
        )
        self._line_branch = circuit.line_branch[self._lines]
        self._per_ka = np.sqrt(3) * grid.nominal_kv[grid.end_node[:, self._line_branch]]
        self._branch_loss_mw = np.zeros(len(grid.branch_ids))
        self.blind: Flags = np.zeros(grid.node_count, dtype=bool)
        """The energised nodes at which a measurement is missing."""
        self.current: Floats = np.zeros(grid.end_node.shape)
        """The size of the current at each branch end, as far as it is known.

        If the ratings are for apparent power, it is that instead.
        """

    def _voltage(self, vm_pu: Floats, va_deg: Floats) -> Phasors:
        voltage = self._system.circuit.node_voltage(phasors(vm_pu, va_deg))
        return np.where(self._grid.energised, voltage, 1.0)

    def _check_against_net(self, unexplained_mw: Floats, scale_mw: float) -> None:
        unexplained_mw = np.fmax(abs(unexplained_mw), 0)
        allowed_mw = max(10 * self._setup.tolerance * scale_mw, self._least_unexplained_mw)
        if unexplained_mw.sum() > allowed_mw:
            node = int(unexplained_mw.argmax())
            raise InputError(
                f"The voltages around {self._grid.node_name(node)} disagree with its power by "
                f"{unexplained_mw[node]:.3g} MW, so the grid simulator does not run the net that "
                "the dispatch was given. Give both the same net, and switch lines through events."
            )

    def _reconciled(self, told_mw: Floats, sent_mw: Floats) -> tuple[Floats, Floats]:
        """What each node draws, and how much of that is lost in a device without a meter."""
        circuit, unexplained_mw = self._system.circuit, -sent_mw - told_mw
        is_lossy = by_flows = circuit.has_lossy_device
        if circuit.dependence:
            # pandapower tells other powers of such loads than its flows have, and one at a dark
            # bus makes other buses' powers NaN.
            is_loose = circuit.dependence.applies | np.isnan(told_mw)
            is_lossy, by_flows = is_lossy & ~is_loose, by_flows | is_loose
        self._check_against_net(unexplained_mw * ~by_flows, np.fmax(abs(told_mw), 0).sum() / 2)
        lost_mw = np.where(is_lossy & np.isfinite(unexplained_mw), unexplained_mw, 0)
        return np.where(by_flows, -sent_mw, told_mw), lost_mw

    def _responses(self, voltage: Phasors) -> dict[str, Any]:
        """How each node would answer a change in its voltage, where that is not fixed."""
        grid, circuit, vm_pu = self._grid, self._system.circuit, np.abs(voltage)
        responses = {}
        if circuit.may_release.any():
            responses["released"] = circuit.may_release & (abs(vm_pu - grid.held_vm_pu) > HELD_PU)
        if circuit.dependence:
            drawn = -voltage * (grid.admittance_matrix @ voltage).conj()
            active, reactive = circuit.dependence.relative_slope(vm_pu) / (2 * vm_pu)
            responses["load_admittance"] = active * drawn.real - 1j * reactive * drawn.imag
        return responses

    def read(self, measurement: Measurement, fed_mw: Floats) -> Reading:
        """A node with a missing measurement keeps its last values, and is marked blind."""
        grid, system, on = self._grid, self._system, self._grid.energised
        circuit = system.circuit
        drawn_mw = np.where(on, circuit.by_node(measurement.bus_p_mw), 0)
        device_loss_mw = on * circuit.dc_loss_mw
        own_mw = np.where(system.element_is_on, measurement.own_mw, 0)
        generation_mw = np.where(on, sum_by(system.node, own_mw, len(on)) + fed_mw, 0)
        line_i_ka = measurement.line_i_ka[self._lines]
        voltage = current = None
        if measurement.vm_pu is None or measurement.va_deg is None:
            self.current[:, self._line_branch] = line_i_ka * self._per_ka
            branch_loss_mw = grid.resistance * self.current[0] ** 2  # equation 27
            drawn_mw += on * circuit.unmetered_mw
            shunt_mw, unknown = np.zeros(len(on)), grid.shared_between_ends(branch_loss_mw)
        else:
            voltage = self._voltage(measurement.vm_pu, measurement.va_deg)
            current, squared = grid.currents(voltage), (voltage * voltage.conj()).real
            entering_mw = (voltage[grid.end_node] * current.conj()).real
            branch_loss_mw, shunt_mw = entering_mw.sum(axis=0), on * grid.shunt.real * squared
            drawn_mw -= circuit.told_beyond_mw(voltage, current)
            sent_mw = sum_by(grid.end_node.ravel(), entering_mw.ravel(), len(on)) + shunt_mw
            if self._has_facts:
                # pandapower may sum a lone slack's power from loads and branches, without these.
                short_mw = np.nan_to_num(sent_mw + drawn_mw) * (
                    grid.is_slack & ~circuit.has_lossy_device
                )
                generation_mw, drawn_mw = generation_mw + short_mw, drawn_mw - short_mw
            drawn_mw, unexplained_mw = self._reconciled(drawn_mw, sent_mw)
            device_loss_mw += unexplained_mw
            # A line's meter gives the size of its current, and the voltages give the phase.
            implied_ka = (abs(current[:, self._line_branch]) / self._per_ka).max(axis=0)
            usable = np.isfinite(line_i_ka) & (implied_ka > 1e-9)
            current[:, self._line_branch[usable]] *= line_i_ka[usable] / implied_ka[usable]
            self.current[:], unknown = grid.loads(voltage, current), squared
        demand_mw = drawn_mw + generation_mw - device_loss_mw
        self.blind = ~np.isfinite(demand_mw + unknown)
        if self.blind.any():
            last, self.current = self.last, np.nan_to_num(self.current, posinf=0)
            demand_mw = np.where(self.blind, last.demand_mw, demand_mw)
            generation_mw = np.where(np.isfinite(generation_mw), generation_mw, last.generation_mw)
            branch_loss_mw = np.where(
                np.isfinite(branch_loss_mw), branch_loss_mw, self._branch_loss_mw
            )
            shunt_mw = np.nan_to_num(shunt_mw, posinf=0, neginf=0)
            if voltage is not None and current is not None:
                voltage = np.where(
                    np.isfinite(voltage), voltage, 1.0 if last.voltage is None else last.voltage
                )
                current = np.where(
                    np.isfinite(current), current, 0.0 if last.current is None else last.current
                )
        self._branch_loss_mw = branch_loss_mw
        loss_mw = grid.shared_between_ends(branch_loss_mw) + shunt_mw + device_loss_mw
        responses = {} if voltage is None else self._responses(voltage)
        self.last = Reading(demand_mw, generation_mw, loss_mw, voltage, current, **responses)
        return self.last


def with_fixed_injection(reading: Reading, grid: Grid, reactive: ReactiveRange) -> Reading:
    """Each node's follows from its own voltage, currents and units, so it covers any device."""
    voltage, current = reading.voltage, reading.current
    assert voltage is not None
    assert current is not None
    if reading.released is not None:
        reading = replace(reading, released=reading.released & ~reactive.sets_voltage)
    grid = reading.applied_to(grid)
    leaving = grid.shunt * voltage
    np.add.at(leaving, grid.end_node.ravel(), current.ravel())
    given = grid.unit_yield * reading.generation_mw + 1j * reading.generation_mvar
    fixed = (voltage * leaving.conj() - given) * grid.energised
    return replace(reading, fixed=np.where(reactive.is_unlimited(grid), fixed.real, fixed))


def moved_on(last: Reading, change: Phasors, grid: Grid, reactive: ReactiveRange) -> Reading:
    """What each node expects to read, after this change in its own demand."""
    on, fixed = grid.energised, last.fixed
    if fixed is not None:
        fixed = fixed - change
        fixed = np.where(reactive.is_unlimited(last.applied_to(grid)), fixed.real, fixed) * on
    return replace(
        last,
        demand_mw=(last.demand_mw + change.real) * on,
        generation_mw=(last.generation_mw + change.real) * on,
        fixed=fixed,
        is_forecast=True,
    )


def with_noise(reading: Reading, deviation: float, random: np.random.Generator) -> Reading:
    def blurred(name: str) -> np.ndarray | None:
        values = getattr(reading, name)
        return None if values is None else values * random.normal(1.0, deviation, values.shape)

    names = ("demand_mw", "generation_mw", "loss_mw", "current")
    noisy = replace(reading, **{name: blurred(name) for name in names})  # type: ignore[arg-type]
    if reading.fixed is None:
        return noisy
    return replace(noisy, fixed=reading.fixed + reading.demand_mw - noisy.demand_mw)
