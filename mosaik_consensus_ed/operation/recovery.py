"""What the units try next when a power flow has diverged."""

from collections.abc import Iterator

import numpy as np

from ..model.arrays import Floats, Phasors
from ..powerflow.starts import starts
from .plant.units import Units

# A step is halved this often before it is taken back whole.
HALVINGS = 6


class Diverged(RuntimeError):
    """No setpoints were found at which the power flow converges."""

    def __str__(self) -> str:
        return "The power flow diverged, also after shorter steps and from new starts."


class Recovery:
    def __init__(self, units: Units) -> None:
        self._units = units
        self.sound_mw: Floats | None = None
        """The last setpoints at which the power flow converged."""
        self._sound_reactive = units.reactive.setpoints
        self._tries: Iterator[tuple[Floats, Floats]] | None = None

    def expect(self, added: Phasors) -> None:
        """An interval begins, in which each node gets `added` beyond the net's own elements."""
        self._added = added
        self._opening_mw = self._units.p_mw

    def forget(self) -> None:
        """Or else a retreat goes on from the last interval's."""
        self.sound_mw = self._tries = None

    def converged(self) -> None:
        self.sound_mw = self._units.p_mw
        self._tries = None
        self._sound_reactive = self._units.reactive.setpoints

    def _retreats(self) -> Iterator[tuple[Floats, Floats]]:
        """Active power by unit, and the reactive setpoints."""
        units = self._units
        failed_mw = self._units.p_mw
        failed = units.reactive.setpoints
        sound = self._sound_reactive
        if self.sound_mw is not None:
            own = np.array([np.zeros(failed.shape[1]), units.grid.held_vm_pu])
            start = np.where(np.isnan(sound), own, sound)
            for share in 0.5 ** np.arange(1, HALVINGS + 1):
                p_mw = self.sound_mw + (failed_mw - self.sound_mw) * share
                yield p_mw, start + (failed - start) * share
            yield self.sound_mw, sound
        fixed = units.system.fixed_injection() + self._added
        for p_mw in starts(units.grid, units.fleet, fixed, failed_mw):
            yield p_mw, np.full(failed.shape, np.nan)
        yield self._opening_mw, sound

    def retreat(self) -> None:
        """Each unit goes back half of its last step. With none to go back, all start afresh."""
        units = self._units
        self._tries = self._tries or self._retreats()
        if (found := next(self._tries, None)) is None:
            raise Diverged
        units.p_mw = units.fleet.clip(found[0])
        units.reactive.setpoints = found[1]

    def leave_units_alone(self) -> None:
        """Each unit gives what its element would without the dispatch, as far as it may."""
        units = self._units
        units.p_mw = units.fleet.clip(units.own_mw)
        units.reactive.setpoints = np.full(units.reactive.setpoints.shape, np.nan)
        self._tries = None
