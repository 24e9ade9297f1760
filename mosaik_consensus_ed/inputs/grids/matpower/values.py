"""MATLAB's values and operators, as far as the code in a MATPOWER case file needs them.

`workspace` calls on these while it works out what a file's statements assign. Only full matrices of
real numbers or flags are computed with, and a single number is a matrix of one *element*. No value
is ever changed in place, so none needs copying. Every size is checked before a matrix is built, so
that a short file cannot fill the memory.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from .syntax import NotUnderstoodError

Matrix = np.ndarray
"""An array that always has two dimensions, and holds floats or flags."""
Value = Any
"""What a MATLAB variable holds: a Matrix, a str, a dict for a struct, or an Opaque.

From a .mat file, it is whatever SciPy makes of a variable.
"""
Fields = dict[str, Value]
"""The fields of a struct, or a file's variables, by name."""

MAX_ELEMENTS = 20_000_000
"""The most numbers that one matrix, or one .mat file, may hold. As floats, they take 160 MB."""

# A struct takes about as much memory as this many numbers.
_ELEMENTS_PER_STRUCT = 100

_ELEMENTWISE_OPERATORS: dict[str, Callable[..., Matrix]] = {
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "/": np.divide,
    "==": np.equal,
    "~=": np.not_equal,
    "<": np.less,
    "<=": np.less_equal,
    ">": np.greater,
    ">=": np.greater_equal,
}


class Opaque:
    """A value that may be assigned but not computed with.

    It is a cell array, a sparse matrix, or text that a function or brackets have put together.
    Its content is not kept, except for the texts that could be the names of buses or units.
    """

    def __init__(self, texts: list[str] | None = None) -> None:
        self.texts = texts
        """For a cell array that is written out and unchanged, the text that begins each row."""


def scalar(number: float) -> Matrix:
    """Return a number or a flag as a matrix of one element."""
    is_flag = isinstance(number, bool | np.bool_)
    return np.array([[number]], dtype=bool if is_flag else float)


def as_matrix(value: Value) -> Matrix:
    """Return a value that must be a matrix, and refuse any other."""
    if not isinstance(value, np.ndarray):
        raise NotUnderstoodError("only full matrices of numbers are computed with")
    return value


def as_numbers(value: Value) -> Matrix:
    """Return a value as a matrix of floats, in which true is 1 and false is 0."""
    return as_matrix(value).astype(float, copy=False)


def as_flags(value: Value) -> Matrix:
    """Return a value as a matrix of flags, in which every number but 0 is true."""
    if np.isnan(as_numbers(value)).any():
        raise NotUnderstoodError("NaN is neither true nor false")
    return value != 0


def as_whole_number(value: Value) -> int:
    """Return a value that must be a single whole number, and refuse any other."""
    matrix = as_matrix(value)
    if matrix.size != 1 or not float(matrix.item()).is_integer():
        raise NotUnderstoodError("a size or a range needs single whole numbers")
    return int(matrix.item())


def element_count(value: Value) -> int:
    """Return about how many numbers' worth of memory a value takes."""
    if isinstance(value, dict):
        return _ELEMENTS_PER_STRUCT + sum(map(element_count, value.values()))
    return value.size if isinstance(value, np.ndarray) else 1


def check_size(shape: Sequence[int]) -> None:
    """Refuse a shape with too many elements, or one that is empty but has too long a side."""
    if max(math.prod(shape), *shape) > MAX_ELEMENTS:
        raise NotUnderstoodError(f"a matrix would pass the limit of {MAX_ELEMENTS:,} cells")


def size_mismatch(first_shape: Sequence[int], second_shape: Sequence[int]) -> NotUnderstoodError:
    """Return the error which says that matrices of these two shapes do not fit together."""
    first = "x".join(map(str, first_shape))
    second = "x".join(map(str, second_shape))
    return NotUnderstoodError(f"the sizes {first} and {second} do not fit")


def elementwise(function: Callable[..., Matrix], *operands: Matrix) -> Matrix:
    """Apply a numpy function to matching elements. A single row or column is repeated to fit."""
    try:
        shape = np.broadcast_shapes(*(operand.shape for operand in operands))
    except ValueError:
        raise size_mismatch(operands[0].shape, operands[1].shape) from None
    check_size(shape)
    return function(*operands)


def real_elementwise(function: Callable[..., Matrix], *operands: Matrix) -> Matrix:
    """Apply a function such as `sqrt` to each element, and refuse a result that is complex.

    Where MATLAB's result is complex, numpy's is NaN although no operand is.
    """
    result = elementwise(function, *operands)
    nan_operand_count = sum(np.isnan(operand) for operand in operands)
    if (np.isnan(result) & (nan_operand_count == 0)).any():
        raise NotUnderstoodError("the result is a complex number")
    return result


def operate(symbol: str, operands: list[Value]) -> Matrix:
    """Return the result of one of MATLAB's operators, other than `&&` and `||`."""
    if symbol == ":":
        return _range([as_whole_number(operand) for operand in operands])
    if symbol == "'":
        return as_matrix(operands[0]).T
    if symbol == "~":
        return ~as_flags(operands[0])
    if symbol == "&":
        return elementwise(np.logical_and, *map(as_flags, operands))
    if symbol == "|":
        return elementwise(np.logical_or, *map(as_flags, operands))
    if len(operands) == 1:
        sign = -1 if symbol == "-" else 1
        return as_numbers(operands[0]) * sign
    left, right = operands
    return _arithmetic(symbol, as_numbers(left), as_numbers(right))


def _arithmetic(symbol: str, left: Matrix, right: Matrix) -> Matrix:
    """Return the result of an arithmetic operator or a comparison between two matrices.

    Without a dot before them, `*`, `/` and `^` are matrix algebra. Of that, only the product is
    supported, and the cases in which a single number makes the dot needless.
    """
    left_is_single = left.size == 1
    right_is_single = right.size == 1
    if symbol == "*" and not left_is_single and not right_is_single:
        return _matrix_product(left, right)
    is_matrix_division = symbol == "/" and not right_is_single
    is_matrix_power = symbol == "^" and not (left_is_single and right_is_single)
    if is_matrix_division or is_matrix_power:
        raise NotUnderstoodError(f"'{symbol}' is matrix algebra here, unlike '.{symbol}'")
    if symbol in ("^", ".^"):
        return real_elementwise(np.power, left, right)
    return elementwise(_ELEMENTWISE_OPERATORS[symbol.removeprefix(".")], left, right)


def _matrix_product(left: Matrix, right: Matrix) -> Matrix:
    """Multiply two matrices. The limit on size holds for the number of multiplications."""
    if left.shape[1] != right.shape[0]:
        raise size_mismatch(left.shape, right.shape)
    check_size((*left.shape, right.shape[1]))
    return left @ right


def _range(bounds: list[int]) -> Matrix:
    """Return the row `start:stop` or `start:step:stop`, from those two or three numbers."""
    start = bounds[0]
    stop = bounds[-1]
    step = bounds[1] if len(bounds) == 3 else 1
    count = max((stop - start) // step + 1, 0) if step else 0
    check_size([count])
    return start + step * np.arange(count, dtype=float)[np.newaxis]


def concatenated(parts: list[Matrix], axis: int) -> Matrix:
    """Join matrices one below the other (axis 0) or side by side (axis 1), as brackets do.

    Empty matrices are left out. If all are empty, those such as 0x3 still give the result's shape.
    """
    if len(parts) == 1:
        return parts[0]
    counted_parts = [part for part in parts if part.size]
    if not counted_parts:
        counted_parts = [part for part in parts if any(part.shape)]
    if not counted_parts:
        return np.zeros((0, 0))

    first = counted_parts[0]
    other_axis = 1 - axis
    for part in counted_parts:
        if part.shape[other_axis] != first.shape[other_axis]:
            raise size_mismatch(first.shape, part.shape)
    check_size([sum(part.size for part in counted_parts)])
    are_all_flags = all(part.dtype == bool for part in parts)
    return np.concatenate(counted_parts, axis, dtype=bool if are_all_flags else float)
