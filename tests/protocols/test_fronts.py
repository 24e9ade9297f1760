"""The elimination of dense fronts, against LAPACK."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mosaik_consensus_ed.protocols import fronts


@settings(max_examples=30)
@given(
    size=st.integers(1, 4),
    seed=st.integers(0, 10**6),
    has_diagonal=st.booleans(),
    band=st.integers(1, 4),
)
def test_an_indefinite_system_is_solved_and_its_inertia_counted(size, seed, has_diagonal, band):
    random, count = np.random.default_rng(seed), 4 * size
    matrix, sides = random.normal(size=(count, count)), random.normal(size=(count, 2))
    matrix = (matrix + matrix.T) * (1 if has_diagonal else 1 - np.eye(count))
    block = np.arange(count) // 4
    matrix *= abs(block[:, None] - block) < band  # so that a block row ends in zeros
    front, solution = np.zeros(fronts.numbers_of(size)), np.zeros(8 * size)
    for row in range(count):
        for column in range(row, count):
            fronts.add(front, size, *divmod(row, 4), *divmod(column, 4), matrix[row, column])
        for side in range(2):
            front[fronts.side_at(size, *divmod(row, 4), side)] = sides[row, side]
    negatives = fronts.eliminate(front, size, size, turns := np.zeros(16 * size))
    fronts.substitute(front, size, size, turns, solution)
    found = solution.reshape(size, 2, 4).transpose(0, 2, 1).reshape(count, 2)
    assert found == pytest.approx(np.linalg.solve(matrix, sides), rel=1e-6, abs=1e-8)
    assert negatives == (np.linalg.eigvalsh(matrix) < 0).sum()
