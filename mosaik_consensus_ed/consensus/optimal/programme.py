"""A small quadratic programme with bounds, by an active-set method."""

import numpy as np

from ..compiled import Record, compiled


@compiled
def _residual(qp: Record, size: int, row: int) -> float:
    residual = qp.pull[row]
    for column in range(size):
        residual -= qp.matrix[row, column] * qp.solution[column]
    return residual


@compiled
def _newton_move(qp: Record, size: int) -> None:
    """The move to the minimum over the unknowns that are not held, by Cholesky's method."""
    factor = qp.cholesky
    for row in range(size):
        for column in range(row + 1):
            if qp.held[row] or qp.held[column]:
                factor[row, column] = 1.0 if row == column else 0.0
                continue
            value = qp.matrix[row, column]
            for inner in range(column):
                value -= factor[row, inner] * factor[column, inner]
            if row == column:
                factor[row, row] = np.sqrt(max(value, 1e-14 * qp.matrix[row, row]))
            else:
                factor[row, column] = value / factor[column, column]
        value = 0.0 if qp.held[row] else _residual(qp, size, row)
        for inner in range(row):
            value -= factor[row, inner] * qp.move[inner]
        qp.move[row] = value / factor[row, row]
    for row in range(size - 1, -1, -1):
        for inner in range(row + 1, size):
            qp.move[row] -= factor[inner, row] * qp.move[inner]
        qp.move[row] /= factor[row, row]


@compiled
def solve(qp: Record, size: int) -> None:
    """Minimise ½·xᵀ·matrix·x − pull·x for lower ≤ x ≤ upper, where lower ≤ 0 ≤ upper."""
    for row in range(size):
        qp.solution[row] = 0.0
        qp.held[row] = qp.lower[row] == 0 or qp.upper[row] == 0
    for _ in range(10 * size + 10):
        _newton_move(qp, size)
        share, blocker = 1.0, -1
        for row in range(size):
            if qp.move[row] != 0:
                bound = qp.upper[row] if qp.move[row] > 0 else qp.lower[row]
                allowed = (bound - qp.solution[row]) / qp.move[row]
                if allowed < share:
                    share, blocker = allowed, row
        for row in range(size):
            qp.solution[row] += share * qp.move[row]
        if blocker >= 0:
            qp.held[blocker] = True
            qp.solution[blocker] = qp.upper[blocker] if qp.move[blocker] > 0 else qp.lower[blocker]
            continue
        strongest, released = 0.0, -1
        for row in range(size):
            if qp.held[row]:
                pull = _residual(qp, size, row)
                room = (qp.upper[row] if pull > 0 else qp.lower[row]) - qp.solution[row]
                if room != 0 and abs(pull) > strongest:
                    strongest, released = abs(pull), row
        if released < 0:
            return
        qp.held[released] = False
