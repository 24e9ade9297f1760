"""The decorators for the agents' inner loops. Each function also runs as plain Python."""

import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.extending import register_jitable

from .linking import LONG_LOOPS, SHORT_LOOPS, tuned

Function = TypeVar("Function", bound=Callable[..., Any])
Record = Any
"""One row of a structured array."""
Rows = Any
"""A structured array."""

# These functions allocate nothing. Without reference counts they compile and run faster.
OPTIONS = {"error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}
# A function that did not say so would inherit its caller's forceinline.
_CALLED = OPTIONS | tuned(SHORT_LOOPS, True) | {"forceinline": False}
# numba returns an array only with them. A view has no count, so they vanish when it is inlined.
VIEWING = _CALLED | {"_nrt": True, "forceinline": True}
_PACKAGE = Path(__file__).parents[1]
_SOURCES = [
    path
    for folder in ("model", "problem", "agents", "protocols", "algorithms", "runtimes")
    for path in sorted((_PACKAGE / folder).rglob("*.py"))
]
_EDITION = zlib.crc32(b"".join(path.read_bytes() for path in _SOURCES))
# Set by NUMBA_BOUNDSCHECK=1. What goes round numba's indexing must then check for itself.
CHECKS_BOUNDS = bool(numba.config.BOUNDSCHECK)


def compiled(function: Function) -> Function:
    """For a function that only compiled code calls."""
    return cast(Function, register_jitable(**_CALLED)(function))


def inlined(function: Function) -> Function:
    """For a function that runs for every agent in every round."""
    return cast(Function, register_jitable(**_CALLED | {"forceinline": True})(function))


def vectorised(function: Function) -> Function:
    """For a function with long loops."""
    return cast(Function, register_jitable(**_CALLED | tuned(LONG_LOOPS, True))(function))


def viewing(function: Function) -> Function:
    """For a function that returns a part of an agent's table."""
    return cast(Function, register_jitable(**VIEWING)(function))


@inlined
def check_index(index: int, count: int) -> None:
    """Raises unless the index is one of `count`. Call it only if `CHECKS_BOUNDS` is set."""
    if not 0 <= index < count:
        raise IndexError("index is out of bounds")


def entry_point(function: Function, cache: bool = True) -> Function:
    """For a function that Python calls. It is cached between runs, with all that it calls."""
    # numba's cache misses a change in any file but the function's own, unless the name changes.
    function.__qualname__ += f"_{_EDITION:08x}"
    if CHECKS_BOUNDS:  # the cache does not tell checked code from unchecked either
        function.__qualname__ += "_checked"
    options = OPTIONS | tuned(SHORT_LOOPS, False)
    try:
        return cast(Function, numba.njit(cache=cache, **options)(function))
    except RuntimeError:  # no cache folder can be written, so each run compiles it
        return cast(Function, numba.njit(**options)(function))
