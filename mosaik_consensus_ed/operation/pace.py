"""Whether the stepped coupling's rounds keep up with its steps."""

from ..model.clock import Calendar
from ..model.errors import warn
from .options import Options

# Agents that are still at work after a usual dispatch interval are of no use for dispatch.
PATIENCE_S, LEAST_STEPS = 900.0, 3


class Pace:
    def __init__(self, options: Options, calendar: Calendar) -> None:
        self._rounds, self._calendar = options.rounds_per_step, calendar
        self._late_steps, self._has_warned = 0, False

    def note(self, step: int, ran_out_of_rounds: bool) -> None:
        self._step = step
        self._late_steps = self._late_steps + 1 if ran_out_of_rounds else 0
        if self._late_steps >= max(LEAST_STEPS, PATIENCE_S / self._calendar.step_s):
            self._warn()

    def at_end(self) -> None:
        if self._late_steps:
            self._warn()

    def _warn(self) -> None:
        if not self._has_warned:
            self._has_warned = True
            warn(
                f"With rounds_per_step={self._rounds}, the agents do not keep up: at "
                f"{self._calendar.label(self._step)} they had not agreed for "
                f"{self._late_steps * self._calendar.step_s:g} s, so the units are not at the "
                "optimum. Raise rounds_per_step, or leave out coupling='stepped'."
            )
