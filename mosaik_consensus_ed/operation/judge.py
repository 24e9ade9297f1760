"""Gives an interval its status. It reads the state, and changes nothing."""

from dataclasses import dataclass

import numpy as np

from ..model.arrays import Flags, Floats
from ..model.method import Method, Proposal, Reading
from . import verdict
from .communication import Communication
from .distributed import Distributed
from .meter import Meter
from .unit_states import UnitStates
from .verdict import Verdict


@dataclass(frozen=True)
class Judge:
    unit_states: UnitStates
    method: Method
    meter: Meter
    communication: Communication
    has_demand: Flags
    reading: Reading
    q_mvar: Floats

    @property
    def missing_mw(self) -> Floats:
        return verdict.missing_mw(
            self.unit_states, self.reading, self.method.balances_estimated_losses
        )

    @property
    def _tolerance_mw(self) -> float:
        return self.method.tolerance_mw(self.reading)

    def fault(self) -> Verdict | None:
        grid = self.unit_states.grid
        if dark := grid.listed(self.has_demand & ~grid.energised):
            return Verdict("unsupplied", f"no slack supplies {dark}")
        if blind := grid.listed(self.meter.blind):
            return Verdict("degraded", f"a measurement is missing at {blind}")
        if isinstance(self.method, Distributed):  # noqa: SIM102
            if trouble := self.communication.trouble(grid, self.method):
                return Verdict("degraded", trouble)
        return None

    def _balanced(self) -> Verdict:
        unit_states, setup, broken = self.unit_states, self.method.setup, {}
        if setup.line_limits:
            broken["overloaded"] = verdict.overloaded_branches(unit_states, self.meter.current)
        if setup.voltage_limits and self.reading.voltage is not None:
            broken["out-of-band"] = verdict.buses_out_of_band(unit_states, self.reading.voltage)
        if setup.reactive:
            units = unit_states.reactive.beyond_limits(self.q_mvar, self._tolerance_mw)
            broken["q-limited"] = [unit_states.fleet.units[u].id for u in np.flatnonzero(units)]
        return verdict.of_limits(broken)

    def _out_of_range(self) -> Verdict | None:
        return verdict.out_of_range(self.unit_states, self.missing_mw, self._tolerance_mw)

    def _at_rest(self, outcome: Verdict | None) -> Verdict | None:
        return (
            self.fault() or (outcome and verdict.unreal(self.unit_states, self.reading)) or outcome
        )

    def of_failure(self, failure: tuple[str, str], is_measured: bool) -> Verdict | None:
        spent = self._out_of_range() if is_measured else None
        return self._at_rest(spent) if spent else Verdict(*failure)

    def of_agents(self) -> Verdict:
        """For agents that have ended the interval."""
        missing_mw = abs(self.missing_mw).sum()
        outcome = self._balanced() if missing_mw <= self._tolerance_mw else self._out_of_range()
        why = f"the agents stopped {missing_mw:.6g} MW from the balance"
        outcome = outcome or Verdict("not-settled", why)
        return self._at_rest(outcome) or outcome

    def of_proposal(self, proposal: Proposal, astray_mw: float) -> Verdict | None:
        """For a central method, or one step of many. None if the setpoints are still to move."""
        if proposal.failure:
            return self.of_failure(proposal.failure, is_measured=True)
        if proposal.accepts and abs(self.missing_mw).sum() + astray_mw <= self._tolerance_mw:
            return self._at_rest(self._balanced())
        if abs(proposal.p_mw - self.unit_states.p_mw).sum() + astray_mw <= self._tolerance_mw / 2:
            return self._at_rest(self._out_of_range())
        return None
