"""The decorator for the agents' inner loops."""

import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])
Record = Any
"""One row of a structured array."""
Table = Any
"""A structured array."""

_SOURCES = sorted(
    [*Path(__file__).parent.rglob("*.py"), Path(__file__).parents[1] / "model" / "method.py"]
)
_EDITION = zlib.crc32(b"".join(path.read_bytes() for path in _SOURCES))


def _compile(function: Function, **options: bool) -> Function:
    # These functions allocate nothing. Without reference counts they compile and run faster.
    jit = numba.njit(error_model="numpy", _nrt=False, no_cfunc_wrapper=True, **options)
    return cast(Function, jit(function))


def compiled(function: Function) -> Function:
    """For a function that only compiled code calls."""
    return _compile(function, no_cpython_wrapper=True)


def entry_point(function: Function) -> Function:
    """For a function that Python calls. It is cached between runs, with all that it calls."""
    # numba's cache misses a change in any file but the function's own, unless the name changes.
    function.__qualname__ += f"_{_EDITION:08x}"
    return _compile(function, cache=True)
