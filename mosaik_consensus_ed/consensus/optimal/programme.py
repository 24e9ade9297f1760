"""A small quadratic programme with bounds, by an active-set method."""

import numpy as np

from ...model.arrays import Floats


def minimise(matrix: Floats, pull: Floats, lower: Floats, upper: Floats) -> Floats:
    """The x that minimises ½·xᵀ·matrix·x − pull·x for lower ≤ x ≤ upper, where lower ≤ 0 ≤ upper.

    A general solver takes far longer to set up than this takes to finish, and ends less exactly.
    """
    x: Floats = np.asarray(
        np.linalg.solve(matrix, pull) if len(pull) > 1 else pull / matrix[0], float
    )
    if ((lower <= x) & (x <= upper)).all():
        return x
    x, free = np.zeros(len(pull)), (lower < 0) & (upper > 0)
    for _ in range(10 * len(x) + 10):
        move = np.zeros(len(x))
        move[free] = np.linalg.solve(matrix[np.ix_(free, free)], (pull - matrix @ x)[free])
        bound = np.where(move > 0, upper, lower)
        allowed = np.divide(bound - x, move, out=np.full(len(x), np.inf), where=move != 0)
        blocker = allowed.argmin()
        x += min(allowed[blocker], 1.0) * move
        if allowed[blocker] < 1:
            x[blocker], free[blocker] = bound[blocker], False
            continue
        residual = pull - matrix @ x
        urge = abs(residual) * (~free & (np.where(residual > 0, upper, lower) != x))
        if not urge.any():
            break
        free[urge.argmax()] = True
    return x
