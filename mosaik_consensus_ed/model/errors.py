"""What the package raises and warns, and helpers that word it."""

import difflib
import importlib
import re
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

MESSAGE_WIDTH = 400
"""The characters in a few lines, which a message with typical contents keeps to."""
_PART_WIDTH = 160
"""The most of these that a list or a quotation takes, so that the place and the remedy fit."""


class InputError(ValueError):
    """Bad input. The message names the file, row or element, and the remedy."""


class StudyError(RuntimeError):
    """A run broke off. Its folder holds the intervals before that."""


class DispatchWarning(UserWarning):
    """Something in the input that changes what the numbers mean."""


_noted: ContextVar[list[str]] = ContextVar("noted")


@contextmanager
def noting(texts: list[str]) -> Iterator[None]:
    """Add each warning to `texts`, however Python filters it."""
    token = _noted.set(texts)
    try:
        yield
    finally:
        _noted.reset(token)


def warn(message: str) -> None:
    if message not in (texts := _noted.get([])):
        texts.append(message)
    warnings.warn(message, DispatchWarning, stacklevel=3)


def clipped(quoted: object, width: int = _PART_WIDTH) -> str:
    """Text of any length, such as a library's error, with its middle left out if it is too long."""
    text = str(quoted)
    if len(text) <= width:
        return text
    gap = " ... "
    half = (width - len(gap)) // 2
    return text[:half] + gap + text[-half:]


def shown(value: object) -> str:
    """A user's value as Python writes it, in one line, though it be a whole table."""
    return clipped(re.sub(r"\s*\n\s*", " ", repr(value)), _PART_WIDTH // 2)


def listing(names: Iterable[object], most: int = 6, width: int = _PART_WIDTH) -> str:
    """The first names, as many as `most` and `width` allow, and the number of the others."""
    texts = [str(name) for name in names]
    first = [clipped(text, width) for text in texts[:most]]
    while len(", ".join(first)) > width:
        first.pop()
    rest = f" and {len(texts) - len(first)} more" if len(texts) > len(first) else ""
    return ", ".join(first) + rest


def suggestion(word: object, choices: Iterable[str]) -> str:
    """A sentence that offers the nearest choice, or else lists them."""
    by_lower = {choice.lower(): choice for choice in choices}
    near = difflib.get_close_matches(str(word).lower(), by_lower, n=1)
    if near:
        return f"Did you mean '{by_lower[near[0]]}'?"
    return f"Choose from: {listing(by_lower.values(), 12)}."


def import_extra(module: str, extra: str, purpose: str) -> Any:
    try:
        return importlib.import_module(module)
    except ImportError:
        raise InputError(
            f"{purpose} needs the extra '{extra}'. In a clone of this package, run: "
            f'pip install ".[{extra}]"'
        ) from None
