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
    for folder in ("model", "agents", "protocols", "algorithms", "runtimes")
    for path in sorted((_PACKAGE / folder).rglob("*.py"))
]
_EDITION = zlib.crc32(b"".join(path.read_bytes() for path in _SOURCES))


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


def entry_point(function: Function, cache: bool = True) -> Function:
    """For a function that Python calls. It is cached between runs, with all that it calls."""
    # numba's cache misses a change in any file but the function's own, unless the name changes.
    function.__qualname__ += f"_{_EDITION:08x}"
    options = OPTIONS | tuned(SHORT_LOOPS, False)
    try:
        return cast(Function, numba.njit(cache=cache, **options)(function))
    except RuntimeError:  # no cache folder can be written, so each run compiles it
        return cast(Function, numba.njit(**options)(function))
