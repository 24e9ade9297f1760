"""A sparse programme that is put together from arrays of variables and rows.

A variable or a row is known by its index, and each call adds a whole array of them. The cost is
linear, but for a square of single variables, which only `solve_continuous` takes.
"""

import copy
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import optimize, sparse

from ...model.arrays import Flags, Floats, Ints
from ...model.quadratic import solve_quadratic

Term = tuple[ArrayLike, Ints]
"""Coefficients, and the variables that they multiply."""

_VARIABLE = np.dtype(
    [
        ("low", float),
        ("high", float),
        ("cost", float),
        ("square_cost", float),
        ("size", float),
        ("is_integer", bool),
    ]
)


class Limits(NamedTuple):
    """When HiGHS stops: at this gap between its cost and its bound, as a share, or this time."""

    gap: float = 5e-5
    time_limit_s: float = 60.0


class Solved(NamedTuple):
    """A solver's answer."""

    values: Floats
    """By variable."""
    cost: float
    bound: float = np.nan
    """From HiGHS: no solution costs less."""
    prices: Floats = np.zeros(0)
    """From Clarabel, by row: what it would cost to raise both of the row's limits by 1."""
    ending: str = ""
    """If the solver stopped short of its accuracy, its own word for that."""


class Matrices:
    """The variables and the rows so far. The solvers get them scaled to numbers near 1."""

    def __init__(self, base_mw: float, base_price: float) -> None:
        self._base_mw = base_mw
        self._base_cost = base_mw * base_price
        self.variables = np.zeros(0, _VARIABLE)
        self._row_limits = np.zeros((2, 0))
        self._entries: list[list[np.ndarray]] = []

    def add_variables(
        self, shape: tuple[int, ...], low: ArrayLike, high: ArrayLike, **fields: ArrayLike
    ) -> Ints:
        """Add an array of variables, which by default are powers that cost nothing."""
        added = np.zeros(shape, _VARIABLE)
        given = {"low": low, "high": high, "size": self._base_mw} | fields
        for name, values in given.items():
            added[name] = values
        first = len(self.variables)
        self.variables = np.append(self.variables, added)
        return first + np.arange(added.size).reshape(shape)

    def add_rows(self, low: ArrayLike, high: ArrayLike, *terms: Term) -> Ints:
        """Add an array of rows: low ≤ Σ coefficient·variable ≤ high. All shapes broadcast."""
        limits = np.broadcast_arrays(low, high, *(variables for _, variables in terms))[:2]
        rows = self._row_limits.shape[1] + np.arange(limits[0].size).reshape(limits[0].shape)
        self._row_limits = np.hstack([self._row_limits, np.reshape(limits, (2, -1))])
        for term in terms:
            self.add_to(rows, *term)
        return rows

    def add_to(self, rows: Ints, coefficients: ArrayLike, variables: Ints) -> None:
        """Add further terms to rows. A row that stands several times gets each of its terms."""
        arrays = np.broadcast_arrays(coefficients, rows, variables)
        self._entries.append([array.ravel() for array in arrays])

    def copy(self) -> "Matrices":
        """The same programme, to which nothing is added that this one gets later."""
        other = copy.copy(self)
        other.variables = self.variables.copy()
        other._entries = list(self._entries)
        return other

    def fix(self, variables: Ints, values: ArrayLike) -> None:
        self.variables["low"][variables] = values
        self.variables["high"][variables] = values

    def _scaled_rows(self) -> tuple[sparse.csr_array, Floats]:
        """The matrix for scaled variables, and the size that each of its rows was divided by."""
        coefficients, rows, columns = map(np.concatenate, zip(*self._entries, strict=True))
        shape = (self._row_limits.shape[1], len(self.variables))
        scaled = coefficients * self.variables["size"][columns]
        matrix = sparse.csr_array((scaled, (rows, columns)), shape)
        matrix.eliminate_zeros()
        largest = abs(matrix).max(axis=1).toarray().ravel()
        # A row of powers counts in the base power, however large a coefficient of an angle is.
        row_size = np.where(largest > 0, np.minimum(largest, max(self._base_mw, 1.0)), 1.0)
        return (sparse.diags_array(1 / row_size) @ matrix).tocsr(), row_size

    def solve_mixed(self, limits: Limits) -> Solved | None:
        """Solve by HiGHS, without the squares. None means that it has found no solution."""
        matrix, row_size = self._scaled_rows()
        variables = self.variables
        size = variables["size"]
        result = optimize.milp(
            variables["cost"] * size / self._base_cost,
            integrality=variables["is_integer"],
            bounds=optimize.Bounds(variables["low"] / size, variables["high"] / size),
            constraints=optimize.LinearConstraint(matrix, *(self._row_limits / row_size)),
            options={"mip_rel_gap": limits.gap, "time_limit": limits.time_limit_s},
        )
        if result.x is None:
            return None
        bound = result.fun if result.mip_dual_bound is None else result.mip_dual_bound
        return Solved(
            values=result.x * size,
            cost=result.fun * self._base_cost,
            bound=bound * self._base_cost,
            ending="" if result.success else "HiGHS TimeLimit",
        )

    def solve_continuous(self) -> Solved | None:
        """Solve by Clarabel, with the squares and no integers. None means that it has failed."""
        matrix, row_size = self._scaled_rows()
        variables = self.variables
        size = variables["size"]
        # Each variable's range counts as one more row.
        matrix = sparse.vstack([matrix, sparse.eye_array(len(variables))], "csr")
        ranges = np.array([variables["low"], variables["high"]]) / size
        low, high = np.hstack([self._row_limits / row_size, ranges])
        is_equation: Flags = low == high
        below = np.flatnonzero(~is_equation & (high < np.inf))
        above = np.flatnonzero(~is_equation & (low > -np.inf))
        rows = np.concatenate([np.flatnonzero(is_equation), below, above])
        signs = np.repeat([1.0, -1.0], [len(rows) - len(above), len(above)])
        answer = solve_quadratic(
            hessian=sparse.diags_array(2 * variables["square_cost"] * size**2 / self._base_cost),
            gradient=variables["cost"] * size / self._base_cost,
            matrix=(sparse.diags_array(signs) @ matrix[rows]).tocsc(),
            right_side=np.where(signs > 0, high[rows], -low[rows]),
            equation_count=int(is_equation.sum()),
        )
        if answer.status not in ("Solved", "AlmostSolved"):
            return None
        prices = np.bincount(rows, -signs * answer.multipliers, len(low))[: len(row_size)]
        return Solved(
            values=answer.variables * size,
            cost=answer.objective * self._base_cost,
            prices=prices * self._base_cost / row_size,
            ending=answer.ending,
        )
