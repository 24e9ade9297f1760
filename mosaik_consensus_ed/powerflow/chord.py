"""The chord method: Newton's, with the factors of an earlier power flow's Jacobian.

lightsim2grid analyses and factors the Jacobian anew in every call, which is most of its time.
"""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from ..agents.compiled import entry_point
from ..model.arrays import Floats, Ints, Phasors
from ..model.grid import Grid
from .equations import AcEquations

# The factors are too old if a step leaves more than this share of the mismatch.
SLOWEST_RATE = 0.5
Compressed = tuple[Ints, Ints, np.ndarray]


def _by_rows(matrix: sparse.sparray) -> Compressed:
    rows = sparse.csr_array(matrix)
    return rows.indptr.astype(np.uint32), rows.indices.astype(np.uint32), rows.data


@entry_point
def _iterate(
    admittance: Compressed,
    lower: Compressed,
    upper: Compressed,
    pivots: Floats,
    equations: Ints,
    unknowns: Ints,
    tolerance_mva: float,
    power: Phasors,
    voltage: Phasors,
    whole: Floats,
    step: Floats,
) -> bool:
    """`whole` has a place for each node's P or angle, and then for each one's Q or magnitude."""
    size = len(voltage)
    count = len(step)
    allowed_mva = np.inf
    while True:
        for node in range(size):
            current = 0j
            for at in range(admittance[0][node], admittance[0][node + 1]):
                current += admittance[2][at] * voltage[admittance[1][at]]
            missing = power[node] - voltage[node] * current.conjugate()
            whole[node] = missing.real
            whole[size + node] = missing.imag
        squares = 0.0
        for row in range(count):
            value = whole[equations[row]]
            squares += value * value
            for at in range(lower[0][row], lower[0][row + 1]):
                value -= lower[2][at] * step[lower[1][at]]
            step[row] = value
        mismatch_mva = np.sqrt(squares)
        if not tolerance_mva < mismatch_mva < allowed_mva:
            return mismatch_mva <= tolerance_mva
        allowed_mva = SLOWEST_RATE * mismatch_mva
        for at in range(2 * size):
            whole[at] = 0.0
        for row in range(count - 1, -1, -1):
            value = step[row]
            for at in range(upper[0][row], upper[0][row + 1]):
                value -= upper[2][at] * step[upper[1][at]]
            whole[unknowns[row]] = step[row] = value / pivots[row]
        for node in range(size):
            half = whole[node] / 2  # this turns by about twice that, and needs no sine
            scale = (1 + whole[size + node]) / (1 + half * half)
            voltage[node] *= complex(scale * (1 - half * half), scale * 2 * half)


class Chord:
    def __init__(self, grid: Grid, voltage: Phasors, tolerance_mva: float) -> None:
        """With the Jacobian at this voltage. Raises RuntimeError if it is singular."""
        network = AcEquations(grid)
        is_kept = np.append(~grid.is_slack, ~grid.holds_voltage)
        places = network.unknowns[is_kept[network.unknowns]]
        jacobian = network.jacobian(voltage)[is_kept[network.equations]]
        relative = np.append(np.ones(grid.node_count), abs(voltage))[places]
        factors = splu(
            sparse.csc_array(jacobian[:, is_kept[network.unknowns]] * relative),
            "MMD_AT_PLUS_A",
            diag_pivot_thresh=0.01,
            options={"SymmetricMode": True},
        )
        self._problem = (
            _by_rows(grid.admittance_matrix),
            _by_rows(sparse.tril(factors.L, -1)),
            _by_rows(sparse.triu(factors.U, 1)),
            factors.U.diagonal(),
            places[np.argsort(factors.perm_r)],
            places[np.argsort(factors.perm_c)],
            tolerance_mva,
        )
        self._scratch = np.zeros(2 * grid.node_count), np.zeros(len(places))

    def solve(self, voltage: Phasors, power: Phasors) -> Phasors | None:
        """From this voltage. None if it does not converge briskly."""
        voltage = voltage.copy()
        return voltage if _iterate(*self._problem, power, voltage, *self._scratch) else None
