"""The proximal bundle method, by which the root raises the dual bound.

A *point* has a price for each interval's balance, and then for each of its *system rows*, which are
limits on sums over all units. For a point, the agents' sums give the bound, and its slope: what the
units' answers lack of the demand and of each row. Each such answer is a plane above the bound, and
the *bundle* is the planes so far. The next points lie on the way from the best one, the *centre*,
to the top of the bundle less a square of the distance.
"""

import numpy as np
from scipy import sparse

from ...model.arrays import Floats
from ...model.quadratic import solve_quadratic

# One wave tries the points at these shares of that way.
SHARES = np.array([0.25, 0.5, 1.0, 2.0])
# The first step moves the prices by this share of a typical one.
_FIRST_STEP_SHARE = 0.1
# The bundle keeps the planes that bear its top, and so many of the newest.
_NEWEST_PLANES = 48
# A plane with a weight below this does not bear the top.
_LEAST_WEIGHT = 1e-6


class Bundle:
    """The planes so far, and the best point. The agents' answers are numbered as they come."""

    def __init__(self, centre: Floats, row_price_count: int, typical_price: float) -> None:
        """The last `row_price_count` prices of a point are never below 0."""
        self.centre = centre
        self.bound = -np.inf
        self.promised_gain = np.inf
        """How far the top of the bundle was above the bound, when the last points were chosen."""
        self.answers = np.zeros(0, int)
        """By plane: the number of its answer. `weights` mixes these into the demand."""
        self.weights = np.zeros(0)
        self._row_price_count = row_price_count
        self._typical_price = typical_price
        self._step = np.nan
        """The price that a point moves by, for each MW of slope."""
        self._answer_count = 0
        self._heights = np.zeros(0)
        """By plane: its value at the point 0."""
        self._slopes = np.zeros((0, len(centre)))

    def take(self, points: Floats, bounds: Floats, slopes: Floats) -> None:
        """Add the planes of one wave, and move the centre if one of its points is better."""
        is_kept = self.weights > _LEAST_WEIGHT
        is_kept[-_NEWEST_PLANES:] = True
        new_answers = self._answer_count + np.arange(len(points))
        self._answer_count += len(points)
        self.answers = np.append(self.answers[is_kept], new_answers)
        self._heights = np.append(self._heights[is_kept], bounds - (slopes * points).sum(axis=1))
        self._slopes = np.vstack([self._slopes[is_kept], slopes])
        self.weights = np.zeros(len(self.answers))
        best = bounds.argmax()
        self.weights[best - len(points)] = 1.0
        if np.isnan(self._step):
            size_mw = max(abs(slopes[best]).max(), np.finfo(float).eps)
            self._step = _FIRST_STEP_SHARE * self._typical_price / size_mw
        elif bounds[best] > self.bound:
            self._step *= (2 * SHARES[best]) ** 0.5
        else:
            self._step *= 0.8
        if bounds[best] > self.bound:
            self.bound = bounds[best]
            self.centre = points[best]

    def next_points(self) -> Floats:
        """Find the top of the bundle, and return the points on the way there."""
        size = len(self.centre)
        above_bound = self._heights + self._slopes @ self.centre - self.bound
        # The variables are the move, counted in a share of the typical price, and the gain.
        move_scale = _FIRST_STEP_SHARE * self._typical_price
        gain_scale = move_scale**2 / self._step
        planes = np.column_stack(
            [-self._slopes * move_scale / gain_scale, np.ones(len(above_bound))]
        )
        is_row_price = np.arange(size) >= size - self._row_price_count
        floors = -np.eye(size, size + 1)[is_row_price]
        answer = solve_quadratic(
            hessian=sparse.diags_array(np.append(np.ones(size), 0.0)),
            gradient=np.append(np.zeros(size), -1.0),
            matrix=sparse.csc_array(np.vstack([planes, floors])),
            right_side=np.append(above_bound / gain_scale, self.centre[is_row_price] / move_scale),
            equation_count=0,
        )
        if not np.isfinite(answer.variables).all():
            self.promised_gain = 0.0
            return self.centre[None]
        self.promised_gain = answer.variables[-1] * gain_scale
        self.weights = answer.multipliers[: len(planes)].clip(0)
        points = self.centre + np.outer(SHARES, answer.variables[:-1] * move_scale)
        return np.where(is_row_price, points.clip(0), points)
