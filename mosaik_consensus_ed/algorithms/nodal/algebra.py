"""The little linear algebra that an agent of `nodal-consensus` needs."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numpy as np
from numba.extending import register_jitable

from .state import LOG_VOLTAGE, REACTIVE_PRICE, SIZE

Function = TypeVar("Function", bound=Callable[..., Any])


def helper(function: Function) -> Function:
    """Let compiled code call a function. A division by zero in it gives infinity or NaN."""
    return cast(Function, register_jitable(error_model="numpy")(function))


@helper
def dot(first: complex, second: complex) -> float:
    """The scalar product of two complex numbers, such as what a power is worth at its prices."""
    return first.real * second.real + first.imag * second.imag


@helper
def fill(vector: np.ndarray, value: float) -> None:
    """Set each entry of a vector. This compiles much sooner than a slice does."""
    for place in range(len(vector)):
        vector[place] = value


@helper
def clear(matrix: np.ndarray) -> None:
    """Set each entry of a matrix to 0."""
    for row in range(matrix.shape[0]):
        for column in range(matrix.shape[1]):
            matrix[row, column] = 0.0


@helper
def pin(system: np.ndarray, unknown: int) -> None:
    """Replace an unknown's equation by one that makes it 0, on every right-hand side."""
    for column in range(system.shape[1]):
        system[unknown, column] = 0.0
    for row in range(SIZE):
        system[row, unknown] = 0.0
    system[unknown, unknown] = 1.0


@helper
def solve(system: np.ndarray, holds_voltage: bool) -> None:
    """Solve for the step of a point, by Gauss and Jordan's elimination.

    The system's first four columns are its matrix. Each further one is a right-hand side, and is
    replaced by its solution. Where a generator holds the voltage, neither that nor the price of
    reactive power moves.
    """
    if holds_voltage:
        pin(system, LOG_VOLTAGE)
        pin(system, REACTIVE_PRICE)
    width = system.shape[1]
    for unknown in range(SIZE):
        pivot_row = unknown
        for row in range(unknown + 1, SIZE):
            if abs(system[row, unknown]) > abs(system[pivot_row, unknown]):
                pivot_row = row
        inverse = 1 / system[pivot_row, unknown]
        for column in range(unknown, width):
            entry = system[pivot_row, column] * inverse
            system[pivot_row, column] = system[unknown, column]
            system[unknown, column] = entry
        for row in range(SIZE):
            if row == unknown:
                continue
            factor = system[row, unknown]
            for column in range(unknown, width):
                system[row, column] -= factor * system[unknown, column]
