"""Names a setting in a message as the message's reader types it.

A reader in Python types a *keyword*, such as `fill="linear"`. A reader on the command line types a
*flag*, such as `--fill linear`. Keywords are the default, and the command line asks for flags with
`naming`. Any message that names a setting then does so with `as_typed`.
"""

import json
import os
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

# A simulator in a process of its own learns from this variable whether to name flags or keywords.
_ENVIRONMENT_VARIABLE = "CONSENSUS_ED_WORDING"
_FLAGS = "flags"
_KEYWORDS = "keywords"
_INHERITED_WORDING = os.environ.get(_ENVIRONMENT_VARIABLE, _KEYWORDS)
_wording = ContextVar("wording", default=_INHERITED_WORDING)


def names_flags() -> bool:
    """Whether the reader of messages is on the command line, and not in Python."""
    return _wording.get() == _FLAGS


@contextmanager
def naming(*, flags: bool) -> Iterator[None]:
    """Have messages name flags or else keywords, also in the processes that start meanwhile."""
    token = _wording.set(_FLAGS if flags else _KEYWORDS)
    os.environ[_ENVIRONMENT_VARIABLE] = _wording.get()
    try:
        yield
    finally:
        _wording.reset(token)
        os.environ[_ENVIRONMENT_VARIABLE] = _wording.get()


def and_as_flag(keyword: str) -> str:
    """Return a remark that gives a keyword's flag too, to follow `as_typed` in a message.

    The remark is empty on the command line, where `as_typed` has given the flag already.
    """
    if names_flags():
        return ""
    return f" (--{keyword.replace('_', '-')} on the command line)"


def as_typed(keyword: str, value: str | float | None = None) -> str:
    """Write a setting, and any value for it, as the reader of a message would type them.

    Call it when the message is made. While a module loads, the reader is not yet known.

        Arguments              In Python         On the command line
        "step_s"               `step_s`          --step-s
        "fill", "linear"       fill="linear"     --fill linear
        "line_limits", True    line_limits=True  --line-limits
        "voltages", False      voltages=False    --no-voltages
    """
    if names_flags():
        return _as_flag(keyword, value)
    return _as_keyword(keyword, value)


def _as_flag(keyword: str, value: str | float | None) -> str:
    """Write a setting and its value as the command line takes them."""
    words = keyword.replace("_", "-")
    if value is False:
        return f"--no-{words}"
    if value is None or value is True:
        return f"--{words}"
    return f"--{words} {value}"


def _as_keyword(keyword: str, value: str | float | None) -> str:
    """Write a setting and its value as Python takes them."""
    if value is None:
        # Without the backticks, a setting such as start or column would pass for a plain word.
        return f"`{keyword}`"
    if isinstance(value, str):
        return f"{keyword}={json.dumps(value, ensure_ascii=False)}"
    return f"{keyword}={value}"
