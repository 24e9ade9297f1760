"""Shows a study's progress on the terminal: a bar, and a notice while numba compiles the agents."""

import contextlib
import sys

from numba.core import event
from tqdm import tqdm

from ..agents.on_demand import is_on_demand

COMPILING = "Compiling the agents, once for each installation. That takes 20 to 60 seconds."
COMPILING_MORE = "Compiling what this kind of study adds to the agents. That takes a few seconds."
# The name of the compiled function in `runtimes/rounds.py` that runs the agents.
_AGENTS_FUNCTION = "_run"
# The seconds between two drawings of the bar. A log file keeps every drawing, so it gets fewer.
_REDRAW_ON_TERMINAL_S = 0.2
_REDRAW_IN_LOG_S = 20


class _CompileNotice(event.Listener):
    """Listens to numba, and tells the user once when it starts to compile the agents."""

    has_told = False

    def on_start(self, compilation: event.Event) -> None:
        if self.has_told:
            return
        function = compilation.data["dispatcher"].py_func
        if function.__name__ == _AGENTS_FUNCTION:
            self._tell(COMPILING)
        elif is_on_demand(function):
            self._tell(COMPILING_MORE)

    def _tell(self, notice: str) -> None:
        self.has_told = True
        tqdm.write(notice, file=sys.stderr)

    def on_end(self, compilation: event.Event) -> None:
        """Do nothing. numba requires this method of every listener."""


class Progress:
    """A progress bar over a study's intervals.

    The bar appears only after the first interval. That interval may include compiling, so its
    duration says nothing of the later ones.
    """

    def __init__(self, first_interval: int, interval_count: int) -> None:
        """`first_interval` is above zero if the run is resumed."""
        self._first_interval = first_interval
        self._interval_count = interval_count
        self._bar: tqdm | None = None
        self._listening_to_numba = contextlib.ExitStack()
        listener = event.install_listener("numba:compile", _CompileNotice())
        self._listening_to_numba.enter_context(listener)

    def advance(self) -> None:
        """Count one more interval as done."""
        if self._bar is None:
            self._start_bar()
        else:
            self._bar.update()

    def _start_bar(self) -> None:
        """Show the bar after the run's first interval, unless that was also its last."""
        done = self._first_interval + 1
        if done >= self._interval_count:
            return
        self._listening_to_numba.close()
        self._bar = tqdm(
            total=self._interval_count,
            initial=done,
            unit="step",
            mininterval=_REDRAW_ON_TERMINAL_S if sys.stderr.isatty() else _REDRAW_IN_LOG_S,
            maxinterval=_REDRAW_IN_LOG_S,
            leave=False,
        )

    def close(self) -> None:
        """Remove the bar, and stop listening to numba."""
        self._listening_to_numba.close()
        if self._bar is not None:
            self._bar.close()
