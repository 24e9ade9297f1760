"""The package's errors and warnings, and helpers that keep their messages short.

A message must stay a few lines long on any grid. So names go into it through `listing`, a user's
value through `shown`, and a library's error through `clipped`.
"""

import difflib
import importlib
import re
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from types import ModuleType

MESSAGE_WIDTH = 400
"""The number of characters that a message with typical contents keeps to: a few lines."""
_PART_WIDTH = 160
"""The most characters that a list or a quotation takes, so that the place and the remedy fit."""
# `suggestion` lists at most this many choices, and counts the rest, to keep its message short.
_MOST_CHOICES_LISTED = 12


class InputError(ValueError):
    """Bad input. The message names the file, row or element, and the remedy."""


class StudyError(RuntimeError):
    """A run broke off. Its result folder holds the intervals that were finished by then."""


class DispatchWarning(UserWarning):
    """Something in the input that changes what the numbers mean."""


# The list that the innermost `noting` collects warnings in.
_noted_warnings: ContextVar[list[str]] = ContextVar("noted")


@contextmanager
def noting(texts: list[str]) -> Iterator[None]:
    """Collect the message of each `warn` in `texts`, once, however Python filters warnings."""
    token = _noted_warnings.set(texts)
    try:
        yield
    finally:
        _noted_warnings.reset(token)


def warn(message: str) -> None:
    """Give a `DispatchWarning`, and note its message for the result folder."""
    texts = _noted_warnings.get([])
    if message not in texts:
        texts.append(message)
    warnings.warn(message, DispatchWarning, stacklevel=3)


def clipped(quoted: object, width: int = _PART_WIDTH) -> str:
    """Return a text such as a library's error, with its middle left out if it exceeds `width`."""
    text = str(quoted)
    if len(text) <= width:
        return text
    gap = " ... "
    kept_at_each_end = (width - len(gap)) // 2
    return text[:kept_at_each_end] + gap + text[-kept_at_each_end:]


def shown(value: object) -> str:
    """Write a user's value as Python does, but in one short line, even if it is a whole table."""
    one_line = re.sub(r"\s*\n\s*", " ", repr(value))
    return clipped(one_line, _PART_WIDTH // 2)


def listing(names: Iterable[object], most: int = 6, width: int = _PART_WIDTH) -> str:
    """List the first names, as many as `most` and `width` allow, as in "a, b and 7 more"."""
    texts = [str(name) for name in names]
    listed = [clipped(text, width) for text in texts[:most]]
    while len(", ".join(listed)) > width:
        listed.pop()
    result = ", ".join(listed)
    if left_out := len(texts) - len(listed):
        result += f" and {left_out} more"
    return result


def suggestion(word: object, choices: Iterable[str]) -> str:
    """Return a sentence that offers the choice nearest to a wrong word, or else lists them."""
    by_lower_case = {choice.lower(): choice for choice in choices}
    nearest = difflib.get_close_matches(str(word).lower(), by_lower_case, n=1)
    if nearest:
        return f"Did you mean '{by_lower_case[nearest[0]]}'?"
    return f"Choose from: {listing(by_lower_case.values(), _MOST_CHOICES_LISTED)}."


def import_extra(module: str, extra: str, purpose: str) -> ModuleType:
    """Import an optional dependency, or say which extra installs it.

    `purpose` is what needs the module, and begins the error's sentence.
    """
    try:
        return importlib.import_module(module)
    except ImportError:
        raise InputError(
            f"{purpose} needs the extra '{extra}'. In a clone of this package, run: "
            f'pip install ".[{extra}]"'
        ) from None
