"""The decorators by which numba compiles the agents' functions.

Python calls into compiled code only at an `entry_point`. A function with any of the other
decorators is compiled as part of the entry points that call it, and stays an ordinary function for
callers in plain Python. `on_demand.py` has one more, for code that few runs need.
"""

import os
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.extending import register_jitable

from .internals import JitOptions, if_taken
from .linking import LONG_LOOPS, SHORT_LOOPS, compile_once, tuned

Function = TypeVar("Function", bound=Callable[..., Any])
Record = Any
"""One row of a structured array, whose fields are its attributes."""
Rows = Any
"""A structured array."""

_COMMON: JitOptions = {
    "error_model": "numpy",  # a division by zero gives infinity or NaN, and raises nothing
    # The agents allocate nothing. Without reference counts they compile and run faster.
    **if_taken(_nrt=False),
    **if_taken(no_cfunc_wrapper=True),  # no C code calls them
}
_ENTRY_POINT = _COMMON | tuned(SHORT_LOOPS, is_only_linked=False)
# Without forceinline=False, a function would inherit its caller's forceinline.
_CALLED = _COMMON | tuned(SHORT_LOOPS, is_only_linked=True) | if_taken(forceinline=False)
_INLINED = _CALLED | if_taken(forceinline=True)
_VECTORISED = _CALLED | tuned(LONG_LOOPS, is_only_linked=True)
# numba can return an array only if reference counts are on. A slice of an agent's table has no such
# count, so the counting vanishes when the function is inlined.
VIEWING = _INLINED | if_taken(_nrt=True)

CHECKS_BOUNDS = bool(getattr(numba.config, "BOUNDSCHECK", os.getenv("NUMBA_BOUNDSCHECK") == "1"))
"""Whether NUMBA_BOUNDSCHECK=1 is set. Code that avoids numba's indexing must then check itself."""

# The folders of the package whose code or constants can end up in a compiled agent.
_COMPILED_FOLDERS = ["model", "problem", "agents", "protocols", "algorithms", "runtimes"]


def _checksum_of_sources() -> int:
    """A number that changes with any file in the folders that hold compiled code."""
    package = Path(__file__).parents[1]
    checksum = 0
    for folder in _COMPILED_FOLDERS:
        for path in sorted((package / folder).rglob("*.py")):
            checksum = zlib.crc32(path.read_bytes(), checksum)
    return checksum


_SOURCES_CHECKSUM = _checksum_of_sources()


def _registered(function: Function, options: JitOptions) -> Function:
    register_jitable(**options)(function)
    compile_once(function)
    return function


def compiled(function: Function) -> Function:
    """Let compiled code call the function."""
    return _registered(function, _CALLED)


def inlined(function: Function) -> Function:
    """Let compiled code call the function, and copy it into each caller, which saves the call.

    It is for small helpers, and for what runs for every agent in every round.
    """
    return _registered(function, _INLINED)


def vectorised(function: Function) -> Function:
    """Let compiled code call a function with long loops, which LLVM may unroll and vectorise."""
    return _registered(function, _VECTORISED)


def viewing(function: Function) -> Function:
    """Let compiled code call a function that returns a part of one of an agent's tables."""
    return _registered(function, VIEWING)


def entry_point(
    function: Function, cache: bool = True, is_called_by_python: bool = True
) -> Function:
    """Compile a function that Python calls. It is cached between runs, with all that it calls."""
    options = _ENTRY_POINT if is_called_by_python else _ENTRY_POINT | {"no_cpython_wrapper": True}
    # numba's cache misses a change in any file but the function's own, unless the name changes.
    function.__qualname__ += f"_{_SOURCES_CHECKSUM:08x}"
    if CHECKS_BOUNDS:  # the cache does not tell checked code from unchecked either
        function.__qualname__ += "_checked"
    try:
        return cast(Function, numba.njit(cache=cache, **options)(function))
    except RuntimeError:  # no cache folder can be written, so each run compiles it
        return cast(Function, numba.njit(**options)(function))


@inlined
def check_index(index: int, count: int) -> None:
    """Raise `IndexError` unless 0 ≤ index < count. Call it only if `CHECKS_BOUNDS` is set."""
    if not 0 <= index < count:
        raise IndexError("index is out of bounds")
