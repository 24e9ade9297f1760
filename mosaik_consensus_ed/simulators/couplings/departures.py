"""Tells whether the real grid has departed from the dispatch's plan, and what the cause may be.

A *plan* is the result at which the dispatch came to rest, with the power flow that it *expected*.
The grid *departs* from it if the *real* power flow differs by more than the tolerance. The audit in
`audit.py` puts what is found here into the interval's record.

A unit's *element* is its row in the net, such as a generator. A *device* is a unit that another
simulator runs, such as a battery. A *node* is a set of buses that closed switches join. A *holder*
is an element that holds its bus's voltage.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...inputs.grids.entries import NetEntry
from ...inputs.grids.flows import HOLDER_ROUNDING_MVAR, TOLERANCE_PU
from ...model.arrays import Floats, Phasors, sum_by
from ...model.errors import listing
from ...operation.dispatcher import Dispatcher
from ...operation.plant.measurement import DIVERGED, Measurement
from ...results.record import Record

MOST_NAMED = 3
"""How many elements one cause names. The rest are counted, which keeps a status's detail short."""
_TELLING_SHARE = 0.5
"""The share of the meters' tolerance above which a difference in demand is named as the cause.

It only chooses the wording of the cause, and not whether the grid has departed.
"""


class Plan(NamedTuple):
    """The result at which the dispatch came to rest, and the setpoints that the grid got for it."""

    record: Record
    expected: Measurement
    """The power flow at which the dispatch came to rest."""
    feeds: Phasors
    """By unit: what the dispatch fed beside its element."""
    requested_mw: Floats
    """By unit: the setpoint of a device that takes one."""


def _difference(real: Floats | None, expected: Floats | None, count: int) -> Floats:
    """Real less expected values, with NaN taken as 0. If either is None, `count` zeros."""
    if real is None or expected is None:
        return np.zeros(count)
    return np.nan_to_num(real) - np.nan_to_num(expected)


def _in_words(change: NetEntry) -> str:
    """A change in the net, as part of a sentence."""
    table, row, column, value = change
    if column in ("in_service", "closed"):
        return f"{table}:{row} was switched {'on' if value else 'off'}"
    return f"the {column} of {table}:{row} became {value:g}"


class DepartureCheck:
    """Compares a real power flow with the expected one, and words the causes of a difference."""

    def __init__(self, dispatcher: Dispatcher) -> None:
        self._dispatcher = dispatcher
        self._plant = dispatcher.plant
        self._system = dispatcher.plant.system

    @property
    def tolerance_mw(self) -> float:
        """The largest power that counts as zero.

        It is the method's tolerance, or the residual that a power flow may leave if that is larger.
        """
        net = self._system.net
        residual_mw = TOLERANCE_PU * net.sn_mva * len(net.bus)
        of_method_mw = self._dispatcher.method.tolerance_mw(self._plant.feedback.last)
        return max(of_method_mw, residual_mw)

    @property
    def meter_tolerance_mw(self) -> float:
        """The power by which the grid may differ from a plan, which noisy meters make larger."""
        of_method_mw = self._dispatcher.method.meter_tolerance_mw(self._plant.feedback.last)
        return max(of_method_mw, self.tolerance_mw)

    def departs(self, expected: Measurement, real: Measurement) -> bool:
        """Whether the buses' or the units' real powers differ from the expected ones too much."""
        if expected is DIVERGED or real is DIVERGED:
            return expected is not real
        circuit = self._system.circuit
        grid = self._plant.grid
        unit_nodes = self._system.node

        by_bus_mw = _difference(real.bus_p_mw, expected.bus_p_mw, len(circuit.bus_node))
        node_gaps_mw = circuit.by_node(by_bus_mw) * grid.energised

        # Reactive power that a held voltage takes up is no part of a plan for active power.
        is_mvar_planned = grid.energised & (~grid.holds_voltage | self._dispatcher.options.reactive)
        extra_mvar = self._extra_draw_mvar(expected, real)
        rounding_mvar = HOLDER_ROUNDING_MVAR * circuit.holders
        node_gaps_mvar = np.maximum(abs(extra_mvar) - rounding_mvar, 0) * is_mvar_planned

        by_unit_mw = _difference(real.own_mw, expected.own_mw, len(unit_nodes))
        unit_gaps_mw = by_unit_mw * grid.energised[unit_nodes]

        largest_gap = max(
            abs(node_gaps_mw).sum(), abs(node_gaps_mvar).sum(), abs(unit_gaps_mw).sum()
        )
        return bool(largest_gap > self.meter_tolerance_mw)

    def known_causes(self, plan: Plan, real: Measurement, changes: Sequence[NetEntry]) -> list[str]:
        """The causes that need no guess: changes in the net, and devices that missed their aim."""
        causes = []
        if changes:
            causes.append(listing(map(_in_words, changes), MOST_NAMED))
        if device_misses := self._device_misses(plan, real):
            causes.append(listing(device_misses, MOST_NAMED))
        return causes

    def likely_cause(self, expected: Measurement, real: Measurement) -> str:
        """The best guess at why the grid has departed: a bus's demand, the branches, or Mvar."""
        extra_mw = self._extra_draw_mw(expected, real)
        if abs(extra_mw).sum() > self.meter_tolerance_mw * _TELLING_SHARE:
            worst = abs(extra_mw).argmax()
            bus = self._system.net.bus.index[worst]
            side = "more" if extra_mw[worst] > 0 else "less"
            return f"bus {bus} drew {abs(extra_mw[worst]):.6g} MW {side} than planned"
        if self._may_blame_branches(expected, real):
            return "the grid's branches are not quite as the dispatch took them to be"
        return "the reactive power in the grid is not that of the plan"

    def _device_misses(self, plan: Plan, real: Measurement) -> list[str]:
        """A phrase for each device that missed its setpoint, or else the power planned for it.

        A device can meet its setpoint and still miss the plan, if the plan doubted that it would.
        """
        system = self._system
        if not system.is_device.any():
            return []
        tolerance_mw = self.tolerance_mw
        missed_setpoint = system.is_commanded & (
            abs(real.own_mw - plan.requested_mw) > tolerance_mw
        )
        due_mw = np.where(missed_setpoint, plan.requested_mw, plan.expected.own_mw)
        has_missed = system.is_device & (abs(real.own_mw - due_mw) > tolerance_mw)
        phrases = []
        for unit in np.flatnonzero(has_missed):
            aim = "its setpoint of" if missed_setpoint[unit] else "the planned"
            phrases.append(
                f"{system.units[unit].label} gave {real.own_mw[unit]:.6g} MW instead of "
                f"{aim} {due_mw[unit]:.6g}"
            )
        return phrases

    def _extra_draw_mw(self, expected: Measurement, real: Measurement) -> Floats:
        """By bus: the active power that its node drew beyond the plan, at the node's first bus."""
        system = self._system
        circuit = system.circuit
        buses = system.net.bus.index
        # A bus's meter includes a slack there, whose answer to the departure is not its cause.
        slack_extra_mw = np.nan_to_num(real.own_mw - expected.own_mw) * system.is_slack
        unit_buses = buses.get_indexer([unit.bus for unit in system.units])
        slacks_by_bus_mw = sum_by(unit_buses, slack_extra_mw, len(buses))
        by_bus_mw = np.nan_to_num(real.bus_p_mw - expected.bus_p_mw) + slacks_by_bus_mw
        by_node_mw = circuit.by_node(by_bus_mw) * circuit.grid.energised
        return circuit.at_first_buses(by_node_mw)

    def _extra_draw_mvar(self, expected: Measurement, real: Measurement) -> Floats:
        """By node: the reactive power that it drew beyond the plan."""
        circuit = self._system.circuit
        by_bus_mvar = _difference(real.bus_q_mvar, expected.bus_q_mvar, len(circuit.bus_node))
        return circuit.by_node(by_bus_mvar)

    def _may_blame_branches(self, expected: Measurement, real: Measurement) -> bool:
        """Whether wrong data of the branches can explain a departure that no active demand does.

        Exact meters show that directly. With noisy meters, or without angles, the branches are
        blamed if the reactive demand is as planned too.
        """
        if self._dispatcher.options.has_exact_meters:
            return self._plant.feedback.figures.get("learned_mismatch_mva", 0) > self.tolerance_mw
        at_loads_mvar = self._extra_draw_mvar(expected, real) * ~self._plant.grid.holds_voltage
        return bool(abs(at_loads_mvar).sum() <= self.meter_tolerance_mw * _TELLING_SHARE)
