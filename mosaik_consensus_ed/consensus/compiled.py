"""The decorator for the agents' inner loops."""

import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.extending import register_jitable

Function = TypeVar("Function", bound=Callable[..., Any])
Record = Any
"""One row of a structured array."""
Table = Any
"""A structured array."""

# These functions allocate nothing. Without reference counts they compile and run faster.
_OPTIONS = {"error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}
_SOURCES = sorted(
    [*Path(__file__).parent.rglob("*.py"), Path(__file__).parents[1] / "model" / "method.py"]
)
_EDITION = zlib.crc32(b"".join(path.read_bytes() for path in _SOURCES))


def compiled(function: Function) -> Function:
    """For a function that only compiled code calls."""
    return cast(Function, register_jitable(**_OPTIONS)(function))


def inlined(function: Function) -> Function:
    """For a function that runs for every agent in every round."""
    return cast(Function, register_jitable(forceinline=True, **_OPTIONS)(function))


def entry_point(function: Function) -> Function:
    """For a function that Python calls. It is cached between runs, with all that it calls."""
    # numba's cache misses a change in any file but the function's own, unless the name changes.
    function.__qualname__ += f"_{_EDITION:08x}"
    try:
        return cast(Function, numba.njit(cache=True, **_OPTIONS)(function))
    except RuntimeError:  # no cache folder can be written, so each run compiles it
        return cast(Function, numba.njit(**_OPTIONS)(function))
