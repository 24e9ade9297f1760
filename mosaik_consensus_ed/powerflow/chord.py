"""The chord method: Newton's method that keeps the LU factors of an earlier power flow's Jacobian.

It is the fastest solver while the voltages stay near those at which the Jacobian was factored.
lightsim2grid analyses and factors the Jacobian anew in every call, which is most of its time. Here
an iteration is only a mismatch and two triangular solves, in a loop that numba compiles.

A *full vector* has each node's active power or angle, and then each node's reactive power or
voltage magnitude. A step in a magnitude is relative: a share of that magnitude.

A *node* is a bus, several buses that closed switches join, or an inner point of a device. Voltages
have *collapsed* if one is very low, or the angle across a branch is past 90°.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from ..agents.compiled import entry_point, inlined
from ..model.arrays import Floats, Ints, Phasors
from ..model.grid import Grid
from .equations import AcEquations
from .solver import FlowProblem, Solver

# The factors are too old if a step leaves more than this share of the mismatch. The solver then
# gives up.
SLOWEST_RATE = 0.5
# A diagonal value is the pivot unless it is below this share of the largest in its column. That
# keeps the order of elimination, which is chosen for sparse factors.
PIVOT_THRESHOLD = 0.01


class SparseRows(NamedTuple):
    """A sparse matrix in compressed rows, as plain arrays that compiled code can read."""

    row_starts: Ints
    """Row i has the places from `row_starts[i]` to before `row_starts[i + 1]` of the other two."""
    columns: Ints
    values: np.ndarray


class JacobianFactors(NamedTuple):
    """The Jacobian as L·U, with its rows and columns in the order of elimination."""

    lower: SparseRows
    """L below its diagonal. The diagonal itself is 1."""
    upper: SparseRows
    """U above its diagonal."""
    pivots: Floats
    """The diagonal of U."""
    equation_places: Ints
    """By row: the place of its equation in a full vector."""
    unknown_places: Ints
    """By column: the place of its unknown in a full vector."""


class ChordSolver(Solver[FlowProblem]):
    """Solves power flows by the chord method, with the Jacobian at the voltages that it is given.

    Making one raises RuntimeError if that Jacobian is singular.
    """

    def __init__(self, grid: Grid, voltage: Phasors, tolerance_mva: float) -> None:
        self._grid = grid
        self._tolerance_mva = tolerance_mva
        self._factors = _factored_jacobian(grid, voltage)
        self._admittance = _sparse_rows(grid.admittance_matrix)
        # Compiled code allocates nothing, so it is handed these two arrays to work in.
        self._full_vector = np.zeros(2 * grid.node_count)
        self._step = np.zeros(len(self._factors.pivots))

    def solve(self, problem: FlowProblem) -> Phasors | None:
        """Return the voltages by node, or None if they converge too slowly or collapse."""
        voltage = problem.start.copy()
        has_converged = _iterate(
            self._admittance,
            self._factors,
            self._tolerance_mva,
            problem.power,
            voltage,
            self._full_vector,
            self._step,
        )
        if not has_converged or self._grid.collapsed(voltage).any():
            return None
        return voltage


def _sparse_rows(matrix: sparse.sparray) -> SparseRows:
    rows = sparse.csr_array(matrix)
    return SparseRows(rows.indptr.astype(np.uint32), rows.indices.astype(np.uint32), rows.data)


def _factored_jacobian(grid: Grid, voltage: Phasors) -> JacobianFactors:
    """Factor the Jacobian at these voltages.

    The slacks' active powers and angles are left out. That makes the matrix square, with its
    equations and its unknowns at the same places of a full vector.
    """
    equations = AcEquations(grid)
    is_kept = np.append(~grid.is_slack, ~grid.holds_voltage)
    is_kept_equation = is_kept[equations.equations]
    is_kept_unknown = is_kept[equations.unknowns]
    places = equations.unknowns[is_kept_unknown]
    jacobian = equations.jacobian(voltage)[is_kept_equation][:, is_kept_unknown]

    # Scaling a magnitude's column by that magnitude makes its step relative.
    column_scale = np.append(np.ones(grid.node_count), abs(voltage))[places]
    factors = splu(
        sparse.csc_array(jacobian * column_scale),
        "MMD_AT_PLUS_A",
        diag_pivot_thresh=PIVOT_THRESHOLD,
        options={"SymmetricMode": True},
    )
    return JacobianFactors(
        lower=_sparse_rows(sparse.tril(factors.L, -1)),
        upper=_sparse_rows(sparse.triu(factors.U, 1)),
        pivots=factors.U.diagonal(),
        equation_places=places[np.argsort(factors.perm_r)],
        unknown_places=places[np.argsort(factors.perm_c)],
    )


@entry_point
def _iterate(
    admittance: SparseRows,
    factors: JacobianFactors,
    tolerance_mva: float,
    power: Phasors,
    voltage: Phasors,
    full_vector: Floats,
    step: Floats,
) -> bool:
    """Move `voltage` to the solution, in place. Return whether it converged.

    It gives up as soon as a step leaves more than `SLOWEST_RATE` of the mismatch. `full_vector`
    holds the mismatch and the step in turns. `step` is in the order of elimination.
    """
    allowed_mva = np.inf
    while True:
        _write_mismatch(admittance, power, voltage, full_vector)
        mismatch_mva = _substitute_forward(factors, full_vector, step)
        if mismatch_mva <= tolerance_mva:
            return True
        is_brisk = mismatch_mva < allowed_mva  # false for NaN too
        if not is_brisk:
            return False
        allowed_mva = SLOWEST_RATE * mismatch_mva
        _substitute_backward(factors, step, full_vector)
        _take_step(full_vector, voltage)


@inlined
def _write_mismatch(
    admittance: SparseRows, power: Phasors, voltage: Phasors, full_mismatch: Floats
) -> None:
    """Write into a full vector what each node should inject, less what it does at `voltage`."""
    node_count = len(voltage)
    for node in range(node_count):
        current = 0j
        for place in range(admittance.row_starts[node], admittance.row_starts[node + 1]):
            current += admittance.values[place] * voltage[admittance.columns[place]]
        missing_power = power[node] - voltage[node] * current.conjugate()
        full_mismatch[node] = missing_power.real
        full_mismatch[node_count + node] = missing_power.imag


@inlined
def _substitute_forward(factors: JacobianFactors, full_mismatch: Floats, step: Floats) -> float:
    """Solve L·y = mismatch, and write y into `step`. Return the mismatch's Euclidean norm."""
    lower = factors.lower
    sum_of_squares = 0.0
    for row in range(len(step)):
        value = full_mismatch[factors.equation_places[row]]
        sum_of_squares += value * value
        for place in range(lower.row_starts[row], lower.row_starts[row + 1]):
            value -= lower.values[place] * step[lower.columns[place]]
        step[row] = value
    return np.sqrt(sum_of_squares)


@inlined
def _substitute_backward(factors: JacobianFactors, step: Floats, full_step: Floats) -> None:
    """Solve U·x = y for the y in `step`, and write x both there and into a full vector."""
    upper = factors.upper
    for place in range(len(full_step)):
        full_step[place] = 0.0
    for row in range(len(step) - 1, -1, -1):
        value = step[row]
        for place in range(upper.row_starts[row], upper.row_starts[row + 1]):
            value -= upper.values[place] * step[upper.columns[place]]
        step[row] = value / factors.pivots[row]
        full_step[factors.unknown_places[row]] = step[row]


@inlined
def _take_step(full_step: Floats, voltage: Phasors) -> None:
    """Turn and scale each voltage by its step.

    With h as half of the step in the angle, (1 − h² + 2jh)/(1 + h²) has the magnitude 1 and an
    angle of about 2h. That turns the voltage without a sine or a cosine.
    """
    node_count = len(voltage)
    for node in range(node_count):
        half_rad = full_step[node] / 2
        scale = (1 + full_step[node_count + node]) / (1 + half_rad * half_rad)
        voltage[node] *= complex(scale * (1 - half_rad * half_rad), scale * 2 * half_rad)
