"""Small dense problems that the coordinator solves.

A library's solver takes far longer to set up than these take to finish.
"""

import numpy as np

from ...agents.compiled import allocating
from ...model.arrays import Flags, Floats


@allocating
def solve(matrix: Floats, right: Floats, free: Flags) -> Floats:
    """For a positive definite matrix, in its `free` rows and columns. The rest of x is zero."""
    size = len(right)
    work, x = np.empty((size, size)), np.empty(size)
    for row in range(size):
        x[row] = right[row] if free[row] else 0.0
        for column in range(size):
            is_used = free[row] and free[column]
            work[row, column] = matrix[row, column] if is_used else 1.0 * (row == column)
    for pivot in range(size):
        for row in range(pivot + 1, size):
            multiple = work[row, pivot] / work[pivot, pivot]
            x[row] -= multiple * x[pivot]
            for column in range(pivot + 1, size):
                work[row, column] -= multiple * work[pivot, column]
    for row in range(size - 1, -1, -1):
        for column in range(row + 1, size):
            x[row] -= work[row, column] * x[column]
        x[row] /= work[row, row]
    return x


@allocating
def _residual(matrix: Floats, pull: Floats, x: Floats) -> Floats:
    residual = np.empty(len(x))
    for row in range(len(x)):
        residual[row] = pull[row]
        for column in range(len(x)):
            residual[row] -= matrix[row, column] * x[column]
    return residual


@allocating
def minimise(matrix: Floats, pull: Floats, lower: Floats, upper: Floats) -> Floats:
    """The x that minimises ½·xᵀ·matrix·x − pull·x for lower ≤ x ≤ upper, where lower ≤ 0 ≤ upper.

    This is an active-set method.
    """
    size = len(pull)
    x, free = np.empty(size), np.empty(size, np.bool_)
    for k in range(size):
        x[k], free[k] = 0.0, lower[k] < 0 < upper[k]
    for _ in range(10 * size + 10):
        move, allowed, blocker = solve(matrix, _residual(matrix, pull, x), free), 1.0, -1
        for k in range(size):
            room = ((upper[k] if move[k] > 0 else lower[k]) - x[k]) / move[k]
            if move[k] != 0 and room < allowed:
                allowed, blocker = room, k
        for k in range(size):
            x[k] += allowed * move[k]
        if blocker >= 0:
            x[blocker] = upper[blocker] if move[blocker] > 0 else lower[blocker]
            free[blocker] = False
            continue
        residual, urge, freed = _residual(matrix, pull, x), 0.0, -1
        for k in range(size):
            bound = upper[k] if residual[k] > 0 else lower[k]
            if not free[k] and bound != x[k] and abs(residual[k]) > urge:
                urge, freed = abs(residual[k]), k
        if freed < 0:
            break
        free[freed] = True
    return x
