"""What the package raises and warns, and helpers that word it."""

import difflib
import importlib
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any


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


def listing(names: Iterable[object], most: int = 6) -> str:
    texts = [str(name) for name in names]
    rest = f" and {len(texts) - most} more" if len(texts) > most else ""
    return ", ".join(texts[:most]) + rest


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
