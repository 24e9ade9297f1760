"""What the units try next when a power flow has diverged."""

from collections.abc import Iterator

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
        self._tries: Iterator[Floats] | None = None

    def expect(self, added: Phasors, in_steps: bool) -> None:
        """An interval begins, in which each node gets `added` beyond the net's own elements.

        `in_steps`, it has one power flow, so a retreat goes on from the last interval's.
        """
        self._added = added
        if not in_steps:
            self.sound_mw = self._tries = None

    def converged(self) -> None:
        self.sound_mw, self._tries = self._unit_states.p_mw, None

    def _retreats(self) -> Iterator[Floats]:
        unit_states, failed_mw = self._unit_states, self._unit_states.p_mw
        if self.sound_mw is not None:
            for halving in range(1, HALVINGS + 1):
                yield self.sound_mw + (failed_mw - self.sound_mw) / 2**halving
            yield self.sound_mw
        fixed = unit_states.system.fixed_injection() + self._added
        yield from starts(unit_states.grid, unit_states.fleet, fixed, failed_mw)

    def retreat(self) -> None:
        """Each unit goes back half of its last step. With none to go back, all start afresh."""
        self._tries = self._tries or self._retreats()
        if (p_mw := next(self._tries, None)) is None:
            raise Diverged
        self._unit_states.p_mw = self._unit_states.fleet.clip(p_mw)
