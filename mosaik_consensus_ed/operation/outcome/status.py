"""Gives an interval its status. It reads the state, and changes nothing."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...model.arrays import Floats, sum_by
from ...model.errors import listing
from ...model.grid import Grid
from ...model.method import Method, Proposal, Reading
from ...results.record import OFF_PLAN
from ..plant.measurement import Measurement
from ..plant.plant import Plant
from .limits import LIMITS, Limit, State

BREACH_OF_A_GOOD_PLAN = "the plan kept the limits as they were known, and the meters show otherwise"


def is_balanced(status: str) -> bool:
    """Whether it is of a dispatch that came to rest and met the demand, within limits or not."""
    return status.split()[0] in ("settled", OFF_PLAN, *(kind.word for kind in LIMITS))


class Verdict(NamedTuple):
    status: str
    detail: str = ""


def of_meters(grid: Grid, reading: Reading) -> Verdict | None:
    if reading.blind is None:
        return None
    return Verdict("degraded", f"a measurement is missing at {grid.listed(reading.blind)}")


def of_limits(limits: Sequence[Limit], state: State) -> Verdict:
    """For a grid that balances."""
    broken = {k.word: found for k in limits if k.is_kept and (found := k.breaches(state))}
    if not broken:
        return Verdict("settled")
    names = listing(name for elements in broken.values() for name in elements)
    return Verdict(
        " ".join(" ".join([word, *elements]) for word, elements in broken.items()),
        f"no dispatch was found that keeps {names} within limits",
    )


class Judge:
    """For one reading."""

    def __init__(
        self,
        plant: Plant,
        method: Method,
        limits: Sequence[Limit],
        reading: Reading,
        real: Measurement | None = None,
    ) -> None:
        """With `real`, the units' elements give what that says, and not what the plant knows."""
        self._plant = plant
        self.method = method
        self.limits = limits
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
        given_mw = self._real.own_mw * plant.system.element_is_on + plant.beyond_own.real
        given_mw *= plant.grid.energised[plant.system.node]
        return np.where(np.isfinite(given_mw), given_mw, outputs_mw)

    @property
    def missing_mw(self) -> np.ndarray:
        """Equation 26, by island: demand and losses, less the setpoints."""
        plant = self._plant
        reading = self.reading
        needed_mw = reading.generation_mw
        if self.method.balances_estimated_losses:
            needed_mw = reading.demand_mw + reading.loss_mw
        return sum_by(plant.grid.island, needed_mw - plant.fleet.by_node(plant.units.p_mw), 0)

    def fault(self) -> Verdict | None:
        grid = self._plant.grid
        if dark := grid.listed(self._plant.has_demand & ~grid.energised):
            return Verdict("unsupplied", f"no slack supplies {dark}")
        if missing := of_meters(grid, self.reading):
            return missing
        trouble = self.method.trouble(self.reading, self._plant.units.p_mw)
        return Verdict("degraded", trouble) if trouble else None

    def _out_of_range(self) -> Verdict | None:
        """A verdict if, in each island that is out of balance, the units can do no more."""
        plant, missing, tolerance_mw = self._plant, self.missing_mw, self._tolerance_mw
        fleet, p_mw, verdict = plant.fleet, plant.units.p_mw, None
        low_mw, high_mw = plant.units.limits_mw()
        for island in np.flatnonzero(abs(missing) > tolerance_mw / len(missing)):
            units, gap_mw = plant.grid.island[fleet.node] == island, missing[island]
            now_mw, ever_mw = (fleet.max_mw, high_mw) if gap_mw > 0 else (fleet.min_mw, low_mw)
            if abs(now_mw - p_mw)[units].sum() > tolerance_mw:
                if abs(gap_mw) > tolerance_mw:
                    return None
                continue
            side = "above" if gap_mw > 0 else "below"
            text = f"demand and losses are {abs(gap_mw):.6g} MW {side} what the units can"
            if abs(ever_mw - p_mw)[units].sum() >= abs(gap_mw):
                verdict = verdict or Verdict("ramp-limited", f"{text} ramp to")
            else:
                verdict = Verdict("shortfall" if gap_mw > 0 else "surplus", f"{text} give")
        return verdict

    def _unreal(self) -> Verdict | None:
        """A verdict if the state is one that only the equations have."""
        plant, grid, voltage = self._plant, self._plant.grid, self.reading.voltage
        if voltage is not None and (places := grid.listed(grid.collapsed(voltage))):
            return Verdict("not-settled", f"the power flow found a collapsed state, at {places}")
        if len(at_cap := (abs(plant.units.p_mw) > 0.99 * plant.system.cap_mw).nonzero()[0]):
            names = listing(plant.fleet.units[u].id for u in at_cap)
            return Verdict("not-settled", f"the cost falls without end. Give {names} limits")
        return None

    def _at_rest(self, outcome: Verdict | None) -> Verdict | None:
        return self.fault() or (outcome and self._unreal()) or outcome

    def of_failure(self, failure: tuple[str, str], is_measured: bool) -> Verdict | None:
        spent = self._out_of_range() if is_measured else None
        return self._at_rest(spent) if spent else Verdict(*failure)

    def of_agents(self) -> Verdict:
        """For agents that have ended the interval."""
        missing_mw = abs(self.missing_mw).sum()
        outcome = (
            of_limits(self.limits, self.state)
            if missing_mw <= self._tolerance_mw
            else self._out_of_range()
        )
        why = f"the agents stopped {missing_mw:.6g} MW from the balance"
        outcome = outcome or Verdict("not-settled", why)
        return self._at_rest(outcome) or outcome

    def of_last_iterate(self, proposal: Proposal, rounds: int | None) -> Verdict:
        """For agents that have taken a fixed number of steps."""
        if not proposal.ran_out_of_rounds and (found := self.of_agents()).status != "not-settled":
            return found
        why = f"after {rounds:,} rounds, the agents have not come to one price and the balance"
        return self._at_rest(Verdict("unconverged", why)) or Verdict("unconverged", why)

    def of_proposal(self, proposal: Proposal, astray_mw: float) -> Verdict | None:
        """For a central method, or one step of many. None if the setpoints are still to move."""
        if proposal.failure:
            return self.of_failure(proposal.failure, is_measured=True)
        if proposal.accepts and abs(self.missing_mw).sum() + astray_mw <= self._tolerance_mw:
            return self._at_rest(of_limits(self.limits, self.state))
        if abs(proposal.p_mw - self._plant.units.p_mw).sum() + astray_mw <= self._tolerance_mw / 2:
            return self._at_rest(self._out_of_range())
        return None

    def of_noisy_step(self, proposal: Proposal, astray_mw: float) -> Verdict | None:
        """For one step of many, where each reading moves the plan a little. None if it is more."""
        moved_mw = abs(proposal.p_mw - self._plant.units.p_mw).sum() + astray_mw
        is_near = max(moved_mw / 2, abs(self.missing_mw).sum()) <= self.state.tolerance_mw
        if proposal.ran_out_of_rounds or not is_near:
            return None
        return self._at_rest(self._out_of_range() or of_limits(self.limits, self.state))


def of_real_grid(judge: Judge, believed: str) -> Verdict:
    """For the truth behind an interval that the controller took to balance, with that status."""
    verdict = of_limits(judge.limits, judge.state)
    missing_mw = abs(judge.missing_mw).sum()
    if missing_mw > judge.state.tolerance_mw:
        why = f"the real grid is {missing_mw:.6g} MW from the plan's balance"
        if verdict.status != "settled":
            why += f", and is {verdict.status}"
        return Verdict(OFF_PLAN, why)
    if believed == "settled" and verdict.status != "settled":
        return Verdict(verdict.status, BREACH_OF_A_GOOD_PLAN)
    return verdict
