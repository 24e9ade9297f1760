"""The decorator for the agents' inner loops."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])
Record = Any
"""One row of a structured array."""
Table = Any
"""A structured array."""


def compiled(function: Function) -> Function:
    # These functions allocate nothing. Without reference counts they compile and run faster.
    return cast(Function, numba.njit(cache=True, error_model="numpy", _nrt=False)(function))
