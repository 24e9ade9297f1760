"""The MATLAB and MATPOWER functions that a case file may call.

`workspace` calls them through `results_of`. None of them uses anything but its arguments, so a case
file cannot read or write other files. A Python function's signature says which numbers of arguments
its MATLAB function is supported with.

An `Opaque` is a value whose content is not kept, such as a cell array. It may be assigned, but not
computed with.
"""

import inspect
import math
from collections.abc import Callable
from functools import partial

import numpy as np

from .columns import INDEX_FUNCTIONS, DcLine, counted_from_one
from .indexing import find
from .syntax import NotUnderstoodError
from .values import (
    Fields,
    Matrix,
    Opaque,
    Value,
    as_flags,
    as_matrix,
    as_numbers,
    as_whole_number,
    check_size,
    elementwise,
    real_elementwise,
    scalar,
)


def results_of(name: str, arguments: list[Value], count: int) -> list[Value]:
    """Call a function by its MATLAB name, and return the first `count` of its results."""
    if name in INDEX_FUNCTIONS and not arguments:
        results = [scalar(number) for number in INDEX_FUNCTIONS[name].values()]
    elif name == "size" and len(arguments) == 1 and count == 2:
        results = np.hsplit(_size(arguments[0]), 2)  # as in [rows, columns] = size(x)
    elif name in _FUNCTIONS:
        function = _FUNCTIONS[name]
        try:
            inspect.signature(function).bind(*arguments)
        except TypeError:
            raise NotUnderstoodError(f"'{name}' is not supported with these arguments") from None
        results = [function(*arguments)]
    else:
        raise NotUnderstoodError(f"'{name}' is neither a variable nor a supported function")
    if count > len(results):
        raise NotUnderstoodError(f"'{name}' is not supported with {count} results")
    return results[:count]


def _shape(sizes: tuple[Value, ...]) -> tuple[int, int]:
    """Return the rows and columns that the arguments of a function such as `zeros` ask for.

    They are two numbers, a row of two, one number for a square, or nothing for a single element.
    """
    if not sizes:
        return 1, 1
    if len(sizes) == 1 and as_matrix(sizes[0]).shape == (1, 2):
        sizes = tuple(np.hsplit(sizes[0], 2))
    if len(sizes) > 2:
        raise NotUnderstoodError("a matrix has two dimensions")
    lengths = [max(as_whole_number(size), 0) for size in sizes]
    return lengths[0], lengths[-1]


def _repmat(block: Value, *sizes: Value) -> Value:
    """Return a block repeated so many times downwards and across."""
    times_down, times_across = _shape(sizes)
    if not isinstance(block, np.ndarray):
        return Opaque()
    row_count, column_count = block.shape
    check_size([times_down * max(row_count, 1), times_across * max(column_count, 1)])
    return np.tile(block, (times_down, times_across))


def _filled(content: float, *sizes: Value) -> Matrix:
    """Return a matrix with the same content in every element, as `zeros` and `ones` do."""
    return _repmat(scalar(content), *sizes)


def _axis(dimension: Value) -> int:
    """Turn MATLAB's dimension 1 or 2 into numpy's axis 0 or 1."""
    number = as_whole_number(dimension)
    if number not in (1, 2):
        raise NotUnderstoodError("a matrix has two dimensions")
    return number - 1


def _size(value: Value, dimension: Value = None) -> Matrix:
    """Return a matrix's numbers of rows and columns, or only that of one dimension."""
    sizes = np.array([as_matrix(value).shape], dtype=float)
    return sizes if dimension is None else sizes[:, [_axis(dimension)]]


def _length(value: Value) -> Matrix:
    """Return the length of a matrix's longer side, or 0 if the matrix is empty."""
    matrix = as_matrix(value)
    return scalar(max(matrix.shape) if matrix.size else 0)


def _reduced(function: Callable[..., Matrix], matrix: Matrix, dimension: Value) -> Matrix:
    """Reduce a matrix along a dimension. With None, that is down its columns, or along one row."""
    axis: int | None
    if dimension is not None:
        axis = _axis(dimension)
    elif len(matrix) == 1 or matrix.shape == (0, 0):
        axis = None  # to a single element
    else:
        axis = 0
    return function(matrix, axis, keepdims=True)


def _sum(value: Value, dimension: Value = None) -> Matrix:
    return _reduced(np.sum, as_numbers(value), dimension)


def _any(value: Value, dimension: Value = None) -> Matrix:
    return _reduced(np.any, as_flags(value), dimension)


def _all(value: Value, dimension: Value = None) -> Matrix:
    return _reduced(np.all, as_flags(value), dimension)


def _extreme(function: np.ufunc, first: Value, second: Value = None) -> Matrix:
    """Return MATLAB's `max` or `min`: of two matrices by element, or of one's columns or row."""
    if second is not None:
        return elementwise(function, as_matrix(first), as_matrix(second))
    matrix = as_matrix(first)
    if not matrix.size:
        raise NotUnderstoodError("an empty matrix has no extreme")
    axis = 1 if len(matrix) == 1 else 0
    return function.reduce(matrix, axis, keepdims=True)


def _round(matrix: Matrix) -> Matrix:
    """Round halves away from zero, as MATLAB does. numpy would take them to the even neighbour."""
    truncated = np.trunc(matrix)
    rounds_away = abs(matrix - truncated) >= 0.5
    return truncated + np.sign(matrix) * rounds_away


def _struct(*names_and_values: Value) -> Value:
    """Return a struct from arguments that are a field's name and its value in turn."""
    names = names_and_values[::2]
    values = names_and_values[1::2]
    if len(names) != len(values) or not all(isinstance(name, str) for name in names):
        raise NotUnderstoodError("struct takes pairs of a name and a value")
    if any(isinstance(value, Opaque) for value in values):
        return Opaque()  # a cell array among the values makes an array of structs
    return dict(zip(names, values, strict=True))


def _isfield(holder: Value, name: Value) -> Matrix:
    """Return whether a value is a struct that has a field of this name."""
    if isinstance(holder, Opaque) or not isinstance(name, str):
        raise NotUnderstoodError("isfield takes a struct and one name")
    return scalar(isinstance(holder, dict) and name in holder)


def _sparse(*arguments: Value) -> Value:
    """Return an Opaque for a sparse matrix, except that `sparse(0, n)` is known to be empty."""
    has_no_rows = len(arguments) == 2 and as_whole_number(arguments[0]) == 0
    return np.zeros((0, 0)) if has_no_rows else Opaque()


def _opaque(*_: Value) -> Opaque:
    """Take the place of a function whose result is not computed with, or that only prints."""
    return Opaque()


def _idx_dcline() -> Fields:
    """Return the numbers of mpc.dcline's columns, which MATPOWER gives as one struct."""
    return {name: scalar(number) for name, number in counted_from_one(DcLine).items()}


def _toggle_dcline(case: Value, state: Value) -> Value:
    """Return the case unchanged for `toggle_dcline(mpc, 'on')`, as DC lines always count here."""
    if not isinstance(case, dict) or not isinstance(state, str) or state.lower() != "on":
        raise NotUnderstoodError("toggle_dcline is followed only with 'on'")
    return case


def _of_each_element(function: Callable[..., Matrix]) -> Callable[[Value], Matrix]:
    """Return the MATLAB function that applies a numpy function to each element of its argument."""
    return lambda value: real_elementwise(function, as_numbers(value))


_FUNCTIONS: dict[str, Callable[..., Value]] = {
    # Functions of each element.
    "abs": _of_each_element(np.abs),
    "sign": _of_each_element(np.sign),
    "floor": _of_each_element(np.floor),
    "ceil": _of_each_element(np.ceil),
    "fix": _of_each_element(np.trunc),
    "round": _of_each_element(_round),
    "sqrt": _of_each_element(np.sqrt),
    "exp": _of_each_element(np.exp),
    "log": _of_each_element(np.log),
    "log10": _of_each_element(np.log10),
    "sin": _of_each_element(np.sin),
    "cos": _of_each_element(np.cos),
    "tan": _of_each_element(np.tan),
    "asin": _of_each_element(np.arcsin),
    "acos": _of_each_element(np.arccos),
    "atan": _of_each_element(np.arctan),
    "isinf": _of_each_element(np.isinf),
    "isnan": _of_each_element(np.isnan),
    "isfinite": _of_each_element(np.isfinite),
    # Constants, and new matrices.
    "pi": lambda: scalar(math.pi),
    "eps": lambda: scalar(2.0**-52),  # the distance from 1 to the next larger float
    "nargin": lambda: scalar(0),  # the case's function counts as called with no arguments
    "zeros": partial(_filled, 0),
    "ones": partial(_filled, 1),
    "true": partial(_filled, True),
    "false": partial(_filled, False),
    "Inf": partial(_filled, math.inf),
    "inf": partial(_filled, math.inf),
    "NaN": partial(_filled, math.nan),
    "nan": partial(_filled, math.nan),
    "repmat": _repmat,
    "sparse": _sparse,
    # Functions of whole matrices.
    "sum": _sum,
    "any": _any,
    "all": _all,
    "max": partial(_extreme, np.fmax),  # these two pass over NaN, as MATLAB's do
    "min": partial(_extreme, np.fmin),
    "size": _size,
    "numel": lambda value: scalar(as_matrix(value).size),
    "length": _length,
    "isempty": lambda value: scalar(as_matrix(value).size == 0),
    "find": lambda value: find(as_matrix(value)),
    "ismember": lambda value, among: np.isin(as_numbers(value), as_numbers(among)),
    # Structs.
    "struct": _struct,
    "isfield": _isfield,
    # Text, cell arrays, dates and printing.
    "sprintf": _opaque,
    "num2str": _opaque,
    "strcat": _opaque,
    "char": _opaque,
    "cellstr": _opaque,
    "cell": _opaque,
    "date": _opaque,
    "datestr": _opaque,
    "now": _opaque,
    "disp": _opaque,
    "fprintf": _opaque,
    "warning": _opaque,
    # MATPOWER's own, beside those in `INDEX_FUNCTIONS`.
    "idx_dcline": _idx_dcline,
    "toggle_dcline": _toggle_dcline,
}
