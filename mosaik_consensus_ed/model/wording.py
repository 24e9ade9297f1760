"""Names a setting in a message as its reader types it: as a keyword, or as a flag."""

import json
import os
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

# A simulator in a process of its own learns from this variable who reads its messages.
_VARIABLE = "CONSENSUS_ED_WORDING"
_FLAGS, _KEYWORDS = "flags", "keywords"
_INHERITED = os.environ.get(_VARIABLE, _KEYWORDS)
_wording = ContextVar("wording", default=_INHERITED)


def names_flags() -> bool:
    """Whether the reader of messages is on the command line, and not in Python."""
    return _wording.get() == _FLAGS


@contextmanager
def naming(*, flags: bool) -> Iterator[None]:
    """Have messages name flags or else keywords, also in the processes that start meanwhile."""
    token = _wording.set(_FLAGS if flags else _KEYWORDS)
    os.environ[_VARIABLE] = _wording.get()
    try:
        yield
    finally:
        _wording.reset(token)
        os.environ[_VARIABLE] = _wording.get()


def and_as_flag(keyword: str) -> str:
    """To follow a keyword: its flag in brackets. Empty if the reader has been given the flag."""
    if names_flags():
        return ""
    return f" (--{keyword.replace('_', '-')} on the command line)"


def as_typed(keyword: str, value: str | float | None = None) -> str:
    """A setting, and any value for it, as the reader of a message would type them.

    Call it when the message is made. While a module loads, the reader is not yet known.

        Arguments              In Python         On the command line
        "step_s"               `step_s`          --step-s
        "fill", "linear"       fill="linear"     --fill linear
        "line_limits", True    line_limits=True  --line-limits
        "voltages", False      voltages=False    --no-voltages
    """
    if names_flags():
        words = keyword.replace("_", "-")
        if value is False:
            return f"--no-{words}"
        return f"--{words}" if value is None or value is True else f"--{words} {value}"
    if value is None:
        return f"`{keyword}`"  # or one such as start or column would pass for a word
    literal = json.dumps(value, ensure_ascii=False) if isinstance(value, str) else value
    return f"{keyword}={literal}"
