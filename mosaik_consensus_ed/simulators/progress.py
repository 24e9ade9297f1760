"""A study's progress on the terminal."""

import contextlib
import sys

from numba.core import event
from tqdm import tqdm

COMPILING = "Compiling the agents. That takes about half a minute, once for each installation."


class _CompileNotice(event.Listener):
    has_told = False

    def on_start(self, happening: event.Event) -> None:
        if not self.has_told and happening.data["dispatcher"].py_func.__name__ == "_run":
            self.has_told = True
            tqdm.write(COMPILING, file=sys.stderr)

    def on_end(self, happening: event.Event) -> None:
        pass


class Progress:
    """The bar starts after the first interval, whose time says nothing of the others'."""

    def __init__(self, first: int, intervals: int) -> None:
        self._done = first
        self._intervals = intervals
        self._bar: tqdm | None = None
        self._listening = contextlib.ExitStack()
        self._listening.enter_context(event.install_listener("numba:compile", _CompileNotice()))

    def advance(self) -> None:
        if self._bar is not None:
            self._bar.update()
        elif self._done + 1 < self._intervals:
            self._listening.close()
            self._bar = tqdm(
                total=self._intervals,
                initial=self._done + 1,
                unit="step",
                mininterval=0.2 if sys.stderr.isatty() else 20,
                maxinterval=20,
                leave=False,
            )

    def close(self) -> None:
        self._listening.close()
        if self._bar is not None:
            self._bar.close()
