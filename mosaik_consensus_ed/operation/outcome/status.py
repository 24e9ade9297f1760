"""Gives an interval its status, such as `settled` or `shortfall`. Nothing here changes a setpoint.

`docs/reference/results.md` lists the statuses. Where several apply, a fault goes first, then a
state that no real grid has, then an imbalance, and last a limit that is broken.

A *reading* is the meters' values from one power flow. The *method* is the rule that finds
setpoints, and a *proposal* is its answer to a reading. The *plant* is the grid and its units as the
controller knows them. A *part* is one piece of the dispatch problem, such as line limits or
emissions.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...model.arrays import Floats, sum_by
from ...model.errors import listing
from ...model.grid import Grid
from ...model.method import Method, Proposal, Reading
from ...problem.part import Part, State
from ...problem.parts import PARTS
from ...results.record import OFF_PLAN
from ..plant.measurement import Measurement
from ..plant.plant import Plant

BREACH_OF_A_GOOD_PLAN = "the plan kept the limits as they were known, and the meters show otherwise"
# A unit with no limit is given a very wide one. A setpoint beyond this share of that limit means
# that the cost falls without end, and the interval counts as not settled.
_RUNAWAY_SHARE = 0.99
_BREACH_STATUSES = {part.breach_status for part in PARTS}
_BALANCED_STATUSES = {"settled", OFF_PLAN, *_BREACH_STATUSES}


def breaks_a_limit(status: str) -> bool:
    """Whether a status is of a dispatch that met the demand, and could not keep a limit."""
    return status.split()[0] in _BREACH_STATUSES


def is_balanced(status: str) -> bool:
    """Whether a status is of a dispatch that came to rest and met the demand, in limits or not."""
    return status.split()[0] in _BALANCED_STATUSES


class Verdict(NamedTuple):
    """An interval's status, and in words why it is not `settled`."""

    status: str
    detail: str = ""


def of_meters(grid: Grid, reading: Reading) -> Verdict | None:
    """The verdict on a reading that lacks a measurement, or None if it lacks none."""
    if reading.blind is None:
        return None
    return Verdict("degraded", f"a measurement is missing at {grid.listed(reading.blind)}")


def of_limits(parts: Sequence[Part], state: State) -> Verdict:
    """The verdict on a grid that balances: `settled`, or the limits that it breaks."""
    words = []
    elements = []
    for part in parts:
        breaches = part.breaches(state) if part.is_kept else []
        if breaches:
            ids = [name for name in breaches if ":" in name]
            words += [part.breach_status, *ids]
            elements += breaches
    if not words:
        return Verdict("settled")
    if parts[0].options.dispatches:
        detail = f"no dispatch was found that keeps {listing(elements)} within limits"
    else:
        detail = f"without dispatch, the limits of {listing(elements)} are broken"
    return Verdict(" ".join(words), detail)


class Judge:
    """Judges the present setpoints by one reading.

    Each `of_…` method is for one way in which a method may have come to those setpoints.
    """

    def __init__(
        self,
        plant: Plant,
        method: Method,
        parts: Sequence[Part],
        reading: Reading,
        real: Measurement | None = None,
    ) -> None:
        """With `real`, the units' own outputs come from that measurement, not from the plant."""
        self._plant = plant
        self.method = method
        self.parts = parts
        self.reading = reading
        self._real = real
        self._tolerance_mw = method.tolerance_mw(reading)
        own_mvar = real.own_mvar if real else None
        q_mvar = plant.units.reactive.outputs_mvar(plant.beyond_own, own_mvar)
        self.state = State(reading, q_mvar, method.meter_tolerance_mw(reading))

    @property
    def outputs_mw(self) -> Floats:
        """By unit: what it gave, with the slacks giving what was left."""
        plant = self._plant
        outputs_mw = plant.units.outputs_mw(self.reading.generation_mw)
        if self._real is None:
            return outputs_mw
        real_mw = self._real.own_mw * plant.system.element_is_on + plant.beyond_own.real
        real_mw *= plant.grid.energised[plant.system.node]
        return np.where(np.isfinite(real_mw), real_mw, outputs_mw)

    @property
    def missing_mw(self) -> Floats:
        """By island: its demand and losses less its setpoints.

        This is equation 26 of Binetti et al.
        """
        plant = self._plant
        needed_mw = self.reading.generation_mw
        if self.method.balances_estimated_losses:
            needed_mw = self.reading.demand_mw + self.reading.loss_mw
        return sum_by(plant.grid.island, needed_mw - plant.fleet.by_node(plant.units.p_mw), 0)

    def fault(self) -> Verdict | None:
        """The verdict if demand is cut off, a meter has failed or the agents have a fault."""
        grid = self._plant.grid
        if dark_buses := grid.listed(self._plant.has_demand & ~grid.energised):
            return Verdict("unsupplied", f"no slack supplies {dark_buses}")
        if verdict := of_meters(grid, self.reading):
            return verdict
        if trouble := self.method.trouble(self.reading, self._plant.units.p_mw):
            return Verdict("degraded", trouble)
        return None

    def _out_of_range(self) -> Verdict | None:
        """The verdict if, in each island that is out of balance, the units can do no more."""
        plant = self._plant
        fleet = plant.fleet
        p_mw = plant.units.p_mw
        missing_mw = self.missing_mw
        unramped_min_mw, unramped_max_mw = plant.units.range_without_ramps_mw()
        verdict = None
        for island in np.flatnonzero(abs(missing_mw) > self._tolerance_mw / len(missing_mw)):
            units = plant.grid.island[fleet.node] == island
            gap_mw = abs(missing_mw[island])
            is_short = missing_mw[island] > 0
            limit_mw = fleet.max_mw if is_short else fleet.min_mw
            has_room = abs(limit_mw - p_mw)[units].sum() > self._tolerance_mw
            if has_room and gap_mw > self._tolerance_mw:
                return None
            if has_room:
                continue
            side = "above" if is_short else "below"
            text = f"demand and losses are {gap_mw:.6g} MW {side} what the units can"
            unramped_limit_mw = unramped_max_mw if is_short else unramped_min_mw
            is_due_to_ramps = abs(unramped_limit_mw - p_mw)[units].sum() >= gap_mw
            if not is_due_to_ramps:
                verdict = Verdict("shortfall" if is_short else "surplus", f"{text} give")
            elif verdict is None:
                verdict = Verdict("ramp-limited", f"{text} ramp to")
        return verdict

    def _unreal(self) -> Verdict | None:
        """The verdict if the voltages have collapsed or a unit has run away, else None."""
        plant = self._plant
        voltage = self.reading.voltage
        collapsed = "" if voltage is None else plant.grid.listed(plant.grid.collapsed(voltage))
        if collapsed:
            return Verdict("not-settled", f"the power flow found a collapsed state, at {collapsed}")
        has_run_away = abs(plant.units.p_mw) > _RUNAWAY_SHARE * plant.system.cap_mw
        if has_run_away.any():
            names = listing(plant.fleet.ids_of(has_run_away))
            return Verdict("not-settled", f"the cost falls without end. Give {names} limits")
        return None

    def _or_worse(self, verdict: Verdict) -> Verdict:
        """The verdict on setpoints that are at rest, unless there is a fault or an unreal state."""
        return self.fault() or self._unreal() or verdict

    def of_failure(self, failure: tuple[str, str], is_measured: bool) -> Verdict:
        """Judge a method that has given up.

        `is_measured` is whether the present setpoints have had a power flow. Only then can the
        verdict be that the units' limits are the cause.
        """
        out_of_range = self._out_of_range() if is_measured else None
        if out_of_range:
            return self._or_worse(out_of_range)
        return Verdict(*failure)

    def of_agents(self) -> Verdict:
        """Judge agents that have ended the interval themselves."""
        missing_mw = abs(self.missing_mw).sum()
        if missing_mw <= self._tolerance_mw:
            return self._or_worse(of_limits(self.parts, self.state))
        why = f"the agents stopped {missing_mw:.6g} MW from the balance"
        return self._or_worse(self._out_of_range() or Verdict("not-settled", why))

    def of_last_iterate(self, proposal: Proposal, rounds: int | None) -> Verdict:
        """Judge agents that have taken a fixed number of rounds."""
        if not proposal.ran_out_of_rounds:
            verdict = self.of_agents()
            if verdict.status != "not-settled":
                return verdict
        why = f"after {rounds:,} rounds, the agents have not come to one price and the balance"
        return self._or_worse(Verdict("unconverged", why))

    def of_proposal(self, proposal: Proposal, astray_mw: float) -> Verdict | None:
        """Judge a central method, or one interval of a stepped run. None if setpoints still move.

        `astray_mw` is how far the units' outputs are from the setpoints that they were sent.
        """
        if proposal.failure:
            return self.of_failure(proposal.failure, is_measured=True)
        if proposal.accepts and abs(self.missing_mw).sum() + astray_mw <= self._tolerance_mw:
            return self._or_worse(of_limits(self.parts, self.state))
        moved_mw = abs(proposal.p_mw - self._plant.units.p_mw).sum() + astray_mw
        stands_still = moved_mw <= self._tolerance_mw / 2
        if not stands_still:
            return None
        if out_of_range := self._out_of_range():
            return self._or_worse(out_of_range)
        return self.fault()

    def of_noisy_step(self, proposal: Proposal, astray_mw: float) -> Verdict | None:
        """Judge one interval of a stepped run, in which each noisy reading moves the plan a little.

        None means that the agents ran out of rounds, or that the plan or the balance is off by more
        than the noise explains.
        """
        moved_mw = abs(proposal.p_mw - self._plant.units.p_mw).sum() + astray_mw
        is_near = max(moved_mw / 2, abs(self.missing_mw).sum()) <= self.state.tolerance_mw
        if proposal.ran_out_of_rounds or not is_near:
            return None
        return self._or_worse(self._out_of_range() or of_limits(self.parts, self.state))


def of_real_grid(judge: Judge, believed: str) -> Verdict:
    """The verdict on the real grid, in an interval that the controller took to be balanced.

    `judge` has the true reading, and `believed` is the status that the controller gave.
    """
    verdict = of_limits(judge.parts, judge.state)
    missing_mw = abs(judge.missing_mw).sum()
    if missing_mw > judge.state.tolerance_mw:
        why = f"the real grid is {missing_mw:.6g} MW from the plan's balance"
        if verdict.status != "settled":
            why += f", and is {verdict.status}"
        return Verdict(OFF_PLAN, why)
    if believed == "settled" and verdict.status != "settled":
        return Verdict(verdict.status, BREACH_OF_A_GOOD_PLAN)
    return verdict
