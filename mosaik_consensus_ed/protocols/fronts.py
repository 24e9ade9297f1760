"""A *front*: a dense symmetric matrix of 4×4 blocks, of which the upper triangle is kept.

Each block row ends in a block of right-hand sides, and the rows lie one after another. So what is
left after the first few are eliminated is a smaller front, in the last numbers of the same array.

Of the four right-hand sides, the first two are solved for. The others are only summed.
"""

from ..agents.compiled import compiled, inlined, vectorised, viewing
from ..model.arrays import Floats

SOLVED, SUMMED = 2, 2
# A diagonal pivot is taken unless it is less than this share of an entry off the diagonal.
_LEAST_PIVOT = 0.3


@inlined
def numbers_of(size: int) -> int:
    return 8 * size * (size + 3)


@inlined
def row_start(size: int, block: int, row: int) -> int:
    return numbers_of(size) - numbers_of(size - block) + 4 * row * (size - block + 1)


@inlined
def cell(size: int, block: int, row: int, other: int, column: int) -> int:
    """`other` is a block column, not before `block`. `size` is that of the right-hand sides."""
    return row_start(size, block, row) + 4 * (other - block) + column


@inlined
def add(front: Floats, size: int, a: int, row: int, b: int, column: int, value: float) -> None:
    """To the entry and its mirror image."""
    if a <= b:
        front[cell(size, a, row, b, column)] += value
    if b < a or (a == b and row != column):
        front[cell(size, b, column, a, row)] += value


@viewing
def _row(front: Floats, size: int, block: int, row: int) -> Floats:
    start = row_start(size, block, row)
    return front[start : start + 4 * (size - block + 1)]


@vectorised
def clear(numbers: Floats) -> None:
    for at in range(len(numbers)):
        numbers[at] = 0.0


@vectorised
def copy(source: Floats, target: Floats) -> None:
    for at in range(len(source)):
        target[at] = source[at]


@vectorised
def extend_add(front: Floats, size: int, part: Floats, places: Floats) -> None:
    """Add a smaller front, whose blocks have these places in this one."""
    count = len(places)
    for a in range(count):
        source, step = row_start(count, a, 0), 4 * (count - a + 1)
        for b in range(a, count + 1):
            first, second = int(places[a]), int(places[b]) if b < count else size
            low, high = min(first, second), max(first, second)
            target, width = cell(size, low, 0, high, 0), 4 * (size - low + 1)
            down, across = (width, 1) if first <= second else (1, width)
            for row in range(4):
                for column in range(4):
                    front[target + row * down + column * across] += part[
                        source + row * step + column
                    ]
            source += 4


@inlined
def _combine(rows: Floats, width: int, turns: Floats, to: int, source: int, factor: float) -> None:
    """Add a multiple of one row to another, and the same for the columns of the pivot block."""
    target, added = rows[to * width :], rows[source * width :]
    for at in range(width - SUMMED):
        target[at] += factor * added[at]
    for at in range(4):
        rows[at * width + to] += factor * rows[at * width + source]
        turns[4 * to + at] += factor * turns[4 * source + at]


@inlined
def _diagonalise(rows: Floats, width: int, turns: Floats) -> None:
    """Make the pivot block diagonal by a congruence, which keeps its inertia."""
    for at in range(16):
        turns[at] = 1.0 if at % 5 == 0 else 0.0
    left = 0b1111
    for _ in range(3):
        pivot, largest, first, second, cross = 0, -1.0, 0, 0, 0.0
        for row in range(4):
            if left >> row & 1:
                if abs(rows[row * width + row]) > largest:
                    pivot, largest = row, abs(rows[row * width + row])
                for column in range(row):
                    if left >> column & 1 and abs(rows[row * width + column]) > abs(cross):
                        first, second, cross = row, column, rows[row * width + column]
        if largest < _LEAST_PIVOT * abs(cross):
            pivot = first
            _combine(rows, width, turns, first, second, 1.0)
        left ^= 1 << pivot
        for row in range(4):
            if left >> row & 1:
                factor = -rows[row * width + pivot] / rows[pivot * width + pivot]
                _combine(rows, width, turns, row, pivot, factor)


@vectorised
def eliminate(front: Floats, size: int, block: int, turns: Floats) -> int:
    """Returns the number of negative pivots. `turns` gets 16 numbers that `substitute` needs."""
    width = 4 * (size - block + 1)
    rows = front[row_start(size, block, 0) :]
    _diagonalise(rows, width, turns)
    d0, d1, d2, d3 = (
        1 / rows[0],
        1 / rows[width + 1],
        1 / rows[2 * width + 2],
        1 / rows[3 * width + 3],
    )
    for other in range(block + 1, size):
        start = 4 * (other - block)
        u0, u1 = rows[start : width - SUMMED], rows[width + start :]
        u2, u3 = rows[2 * width + start :], rows[3 * width + start :]
        for row in range(4):
            m0, m1, m2, m3 = d0 * u0[row], d1 * u1[row], d2 * u2[row], d3 * u3[row]
            if m0 != 0 or m1 != 0 or m2 != 0 or m3 != 0:
                target = _row(front, size, other, row)
                for at in range(len(u0)):
                    target[at] -= m0 * u0[at] + m1 * u1[at] + m2 * u2[at] + m3 * u3[at]
    return int(d0 < 0) + int(d1 < 0) + int(d2 < 0) + int(d3 < 0)


@compiled
def substitute(front: Floats, size: int, block: int, turns: Floats, solution: Floats) -> None:
    """`solution` has, for each block, four numbers for each of the two right-hand sides."""
    own = solution[8 * block : 8 * block + 8]
    for at in range(8):
        own[at] = 0.0
    for row in range(4):
        cells = _row(front, size, block, row)
        first, second = cells[len(cells) - 4], cells[len(cells) - 3]
        for other in range(1, size - block):
            known = 8 * (block + other)
            for column in range(4):
                first -= cells[4 * other + column] * solution[known + column]
                second -= cells[4 * other + column] * solution[known + 4 + column]
        for column in range(4):
            own[column] += turns[4 * row + column] * first / cells[row]
            own[4 + column] += turns[4 * row + column] * second / cells[row]
