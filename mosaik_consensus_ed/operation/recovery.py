"""What the units try next when a power flow has diverged."""

from collections.abc import Iterator

import numpy as np

from ..central.starts import starts
from ..model.arrays import Floats, Phasors
from .unit_states import UnitStates

# A step is halved this often before it is taken back whole.
HALVINGS = 6


class Diverged(RuntimeError):
    """No setpoints were found at which the power flow converges."""

    def __str__(self) -> str:
        return "The power flow diverged, also after shorter steps and from new starts."


class Recovery:
    def __init__(self, unit_states: UnitStates) -> None:
        self._unit_states = unit_states
        self.sound_mw: Floats | None = None
        """The last setpoints at which the power flow converged."""
        self._sound_reactive = unit_states.reactive.setpoints
        self._tries: Iterator[tuple[Floats, Floats]] | None = None

    def expect(self, added: Phasors, in_steps: bool) -> None:
        """An interval begins, in which each node gets `added` beyond the net's own elements.

        `in_steps`, it has one power flow, so a retreat goes on from the last interval's.
        """
        self._added, self._opening_mw = added, self._unit_states.p_mw
        if not in_steps:
            self.sound_mw = self._tries = None

    def converged(self) -> None:
        self.sound_mw, self._tries = self._unit_states.p_mw, None
        self._sound_reactive = self._unit_states.reactive.setpoints

    def _retreats(self) -> Iterator[tuple[Floats, Floats]]:
        """Active power by unit, and the reactive setpoints."""
        unit_states, failed_mw = self._unit_states, self._unit_states.p_mw
        failed, sound = unit_states.reactive.setpoints, self._sound_reactive
        if self.sound_mw is not None:
            own = np.array([np.zeros(failed.shape[1]), unit_states.grid.held_vm_pu])
            start = np.where(np.isnan(sound), own, sound)
            for share in 0.5 ** np.arange(1, HALVINGS + 1):
                p_mw = self.sound_mw + (failed_mw - self.sound_mw) * share
                yield p_mw, start + (failed - start) * share
            yield self.sound_mw, sound
        fixed = unit_states.system.fixed_injection() + self._added
        for p_mw in starts(unit_states.grid, unit_states.fleet, fixed, failed_mw):
            yield p_mw, np.full(failed.shape, np.nan)
        yield self._opening_mw, sound

    def retreat(self) -> None:
        """Each unit goes back half of its last step. With none to go back, all start afresh."""
        unit_states, self._tries = self._unit_states, self._tries or self._retreats()
        if (found := next(self._tries, None)) is None:
            raise Diverged
        unit_states.p_mw, unit_states.reactive.setpoints = (
            unit_states.fleet.clip(found[0]),
            found[1],
        )
