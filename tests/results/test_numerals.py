"""The compiled writing of numbers, against Python's own."""

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from mosaik_consensus_ed.results.numerals import lines_of

EDGES = [0.0, -0.0, 1.0, 0.5, 100.0, 1e-4, 9.99999996e-5, 1e-5, 9999999.6, 1e7, 1e12, 1e100]
EDGES += [0.99999999999996, 123456.75, 5e-324, 1.7976931348623157e308, np.inf, -np.inf, np.nan]


def by_python(number, digit_count):
    return "" if np.isnan(number) else f"{number:.{digit_count}g}"


@settings(max_examples=300)
@given(numbers=st.lists(st.floats(), min_size=1, max_size=20), digit_count=st.sampled_from([7, 12]))
@example(numbers=EDGES, digit_count=7)
@example(numbers=EDGES, digit_count=12)
def test_any_number_is_written_as_python_writes_it(numbers, digit_count):
    cells = lines_of(np.array([numbers]), digit_count).removesuffix("\n").split(",")[1:]
    for number, cell in zip(numbers, cells, strict=True):
        neighbours = (number, number * (1 - 1e-15), number * (1 + 1e-15))  # which may round apart
        assert cell in [by_python(each, digit_count) for each in neighbours]


@pytest.mark.parametrize("digit_count", [7, 12])
def test_a_table_has_a_line_for_each_row(digit_count):
    random = np.random.default_rng(0)
    rows = random.normal(size=(40, 5)) * 10.0 ** random.integers(-14, 14, (40, 5))
    lines = ["".join(f",{by_python(number, digit_count)}" for number in row) for row in rows]
    assert lines_of(rows, digit_count).splitlines() == lines
