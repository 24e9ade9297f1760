"""Solves one convex quadratic programme with Clarabel."""

from typing import NamedTuple

import clarabel
import numpy as np
from scipy import sparse

from .arrays import Floats

# The tolerance on the duality gap and on feasibility. It is far below Clarabel's default, since the
# penalties on breaches dwarf the costs.
_TOLERANCE = 1e-10


class Answer(NamedTuple):
    """What Clarabel has found, whether or not that is a solution."""

    status: str
    """Clarabel's word, such as `Solved` or `AlmostSolved`."""
    variables: Floats
    multipliers: Floats
    """One for each row of the constraints."""
    objective: float

    @property
    def ending(self) -> str:
        """The text for a result, if the solver stopped short of its accuracy."""
        return "" if self.status == "Solved" else f"Clarabel {self.status}"


def solve_quadratic(
    hessian: sparse.sparray,
    gradient: Floats,
    matrix: sparse.csc_array,
    right_side: Floats,
    equation_count: int,
) -> Answer:
    """Minimise ½·xᵀ·hessian·x + gradient·x.

    In the first `equation_count` rows, matrix·x equals `right_side`. In the other rows it is at
    most `right_side`.
    """
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    settings.tol_gap_rel = _TOLERANCE
    settings.tol_gap_abs = _TOLERANCE
    settings.tol_feas = _TOLERANCE
    cones = [
        clarabel.ZeroConeT(equation_count),
        clarabel.NonnegativeConeT(len(right_side) - equation_count),
    ]
    upper = sparse.triu(hessian, format="csc")
    answer = clarabel.DefaultSolver(upper, gradient, matrix, right_side, cones, settings).solve()
    return Answer(str(answer.status), np.array(answer.x), np.array(answer.z), answer.obj_val)
