"""The setpoints that the units try next when a power flow has diverged.

They first go back towards the last setpoints at which a power flow converged. If that does not
help, they try fresh starts from `powerflow/setpoints.py`, and last the interval's first setpoints.

A *node* is a bus of the grid model, in which buses that closed switches join count as one. A unit's
*element* is its row in the net.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..model.arrays import Floats, Phasors
from ..powerflow.setpoints import fallback_setpoints
from .plant.units import Units

# The step from the last converged setpoints to the failed ones is halved this many times, at one
# power flow each. After that, the units go all the way back.
HALVINGS = 6


class Diverged(RuntimeError):
    """No setpoints were found at which the power flow converges."""

    def __str__(self) -> str:
        return "The power flow diverged, also after shorter steps and from new starts."


class Attempt(NamedTuple):
    """The setpoints for one more try at a power flow."""

    p_mw: Floats
    """By unit."""
    reactive: Floats
    """By node, in two rows: Mvar, and the held voltage in p.u. NaN leaves either to the net."""


class Recovery:
    """Remembers the last setpoints that worked, and moves the units after each divergence."""

    def __init__(self, units: Units) -> None:
        self._units = units
        self._converged_mw: Floats | None = None
        """The last active setpoints at which the power flow converged."""
        self._converged_reactive = units.reactive.setpoints
        self._attempts_left: Iterator[Attempt] | None = None
        """None unless the last power flow has diverged."""

    @property
    def has_converged(self) -> bool:
        """Whether there are setpoints to go back to."""
        return self._converged_mw is not None

    def open_interval(self, added_injection: Phasors) -> None:
        """Begin an interval, in which each node gets this power beyond the net's own elements."""
        self._added_injection = added_injection
        self._opening_mw = self._units.p_mw

    def forget_last_interval(self) -> None:
        """Forget the last interval's converged setpoints and untried attempts, for `retreat`."""
        self._converged_mw = None
        self._attempts_left = None

    def note_convergence(self) -> None:
        """Remember the present setpoints as ones at which the power flow converges."""
        self._converged_mw = self._units.p_mw
        self._converged_reactive = self._units.reactive.setpoints
        self._attempts_left = None

    def _attempts(self) -> Iterator[Attempt]:
        """Yield all setpoints that are worth a try, the nearest to the failed ones first."""
        units = self._units
        failed = Attempt(units.p_mw, units.reactive.setpoints)
        if self._converged_mw is not None:
            converged = Attempt(self._converged_mw, self._converged_reactive)
            yield from self._shorter_steps(converged, failed)
            yield converged
        fixed_injection = units.system.fixed_injection() + self._added_injection
        for p_mw in fallback_setpoints(units.grid, units.fleet, fixed_injection, failed.p_mw):
            yield Attempt(p_mw, np.full(failed.reactive.shape, np.nan))
        yield Attempt(self._opening_mw, self._converged_reactive)

    def _shorter_steps(self, converged: Attempt, failed: Attempt) -> Iterator[Attempt]:
        """Yield setpoints 1/2, 1/4, 1/8, … of the way from the converged to the failed ones."""
        held_vm_pu = self._units.grid.held_vm_pu
        left_to_net = np.array([np.zeros(len(held_vm_pu)), held_vm_pu])
        start_reactive = np.where(np.isnan(converged.reactive), left_to_net, converged.reactive)
        for share in 0.5 ** np.arange(1, HALVINGS + 1):
            p_mw = converged.p_mw + (failed.p_mw - converged.p_mw) * share
            reactive = start_reactive + (failed.reactive - start_reactive) * share
            yield Attempt(p_mw, reactive)

    def retreat(self) -> None:
        """Give the units the next setpoints to try. Raises `Diverged` if none are left."""
        if self._attempts_left is None:
            self._attempts_left = self._attempts()
        attempt = next(self._attempts_left, None)
        if attempt is None:
            raise Diverged
        units = self._units
        units.p_mw = units.fleet.clip(attempt.p_mw)
        units.reactive.setpoints = attempt.reactive

    def leave_units_alone(self) -> None:
        """Set each unit to what its element would give without the dispatch, within its limits."""
        units = self._units
        units.p_mw = units.fleet.clip(units.own_mw)
        units.reactive.setpoints = np.full(units.reactive.setpoints.shape, np.nan)
        self._attempts_left = None
