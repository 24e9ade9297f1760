"""Lets Ctrl-C and SIGTERM end a study in good order, so that its results so far are kept.

A signal can arrive anywhere. Within the `step` of one of this package's simulators, it is safe to
raise an exception at once. Within the work of mosaik's event loop, an exception would break the
loop's connections. There the signal is only noted, and the loop is asked to stop.

A *study* is a run for which the package builds the mosaik world itself.
"""

import asyncio
import contextlib
import signal
import threading
import traceback
from collections.abc import Iterator
from pathlib import Path
from types import FrameType

from ..simulators.wiring import private

_PACKAGE_FOLDER = Path(__file__).parents[1]


class _Interruption(Exception):
    """Ends a run on a signal. It is an ordinary exception, as mosaik swallows KeyboardInterrupt."""


def _is_within_our_step(frame: FrameType | None) -> bool:
    """Whether this frame, or any of its callers, is the `step` of a simulator of this package."""
    for caller, _line in traceback.walk_stack(frame):
        code = caller.f_code
        if code.co_name == "step" and Path(code.co_filename).is_relative_to(_PACKAGE_FOLDER):
            return True
    return False


class Interrupts:
    """Catches the signals that ask a run to end, and ends it where that is safe."""

    def __init__(self) -> None:
        self.received = False
        """Whether the run has been asked to end."""

    def raise_if_received(self) -> None:
        """End the run if it has been asked to. A study calls this before each interval."""
        if self.received:
            raise _Interruption

    @contextlib.contextmanager
    def caught(self) -> Iterator[None]:
        """Handle SIGINT and SIGTERM within this block. Only the main thread can do that."""
        earlier_handlers = {}
        if threading.current_thread() is threading.main_thread():
            for number in (signal.SIGINT, signal.SIGTERM):
                earlier_handlers[number] = signal.signal(number, self._handle)
        try:
            yield
        finally:
            for number, handler in earlier_handlers.items():
                signal.signal(number, handler)

    def _handle(self, _number: int, frame: FrameType | None) -> None:
        """Note a signal that has interrupted this frame, and end the run as soon as is safe."""
        self.received = True
        if _is_within_our_step(frame):
            raise _Interruption
        with contextlib.suppress(RuntimeError):  # with no loop yet, `raise_if_received` ends it
            private.stop_soon(asyncio.get_running_loop())
