"""MATLAB's subscripts: the reading, setting and deleting of parts of a matrix in a case file.

A matrix takes two subscripts, for rows and columns, or one that counts down its columns in turn.
A *subscript* is a matrix of numbers that count from 1, a matrix of flags that marks elements, or a
lone `:` for all. A *position* counts from 0, as numpy does. No function changes a matrix in place.

An axis's *extent* is its length. With a single subscript, that is the number of all elements.
"""

from typing import Final

import numpy as np

from ....model.arrays import Ints
from .syntax import LoneColon, NotUnderstoodError
from .values import MAX_ELEMENTS, Matrix, check_size, size_mismatch

Subscript = Matrix | LoneColon

# numpy's name for going down the columns, as Fortran and MATLAB do.
_BY_COLUMNS: Final = "F"


def extents(matrix: Matrix, subscript_count: int) -> tuple[int, ...]:
    """Return how far each of so many subscripts reaches in a matrix, which is what `end` means."""
    if subscript_count == 1:
        return (matrix.size,)
    if subscript_count == 2:
        return matrix.shape
    raise NotUnderstoodError("a matrix takes one or two subscripts")


def find(matrix: Matrix) -> Matrix:
    """Return the numbers of the elements that are not 0, in the shape that MATLAB's `find` has."""
    numbers = np.flatnonzero(matrix.ravel(_BY_COLUMNS)) + 1.0
    is_single_zero = matrix.size == 1 and not numbers.size
    if matrix.shape == (0, 0) or is_single_zero:
        return np.zeros((0, 0))
    return _as_vector_like(matrix, numbers)


def selected(matrix: Matrix, subscripts: list[Subscript]) -> Matrix:
    """Return `matrix(subscripts)`."""
    positions = [
        _positions(subscript, extent)
        for subscript, extent in zip(subscripts, extents(matrix, len(subscripts)), strict=True)
    ]
    check_size([len(along_axis) for along_axis in positions])
    if len(subscripts) == 2:
        return matrix[np.ix_(*positions)]

    subscript = subscripts[0]
    elements = matrix.ravel(_BY_COLUMNS)[positions[0]]
    if isinstance(subscript, LoneColon):
        return elements[:, np.newaxis]
    subscript_shape = _as_numbers(subscript).shape
    is_vector = matrix.size != 1 and 1 in matrix.shape
    if is_vector and 1 in subscript_shape:  # a vector keeps its direction
        return _as_vector_like(matrix, elements)
    return elements.reshape(subscript_shape, order=_BY_COLUMNS)


def replaced(target: Matrix, subscripts: list[Subscript], value: Matrix) -> Matrix:
    """Return the target after `target(subscripts) = value`. It grows with zeros where it must."""
    target_extents = extents(target, len(subscripts))
    if len(subscripts) == 1:
        positions = _positions(subscripts[0], target.size, may_grow=True)
        return _replaced_down_columns(target, positions, value)

    row_subscript, column_subscript = subscripts
    row_extent, column_extent = target_extents
    if target.shape == (0, 0):  # a lone colon then takes its length from the value
        row_extent = value.size if _picks_one(column_subscript) else value.shape[0]
        column_extent = value.size if _picks_one(row_subscript) else value.shape[1]
    rows = _positions(row_subscript, row_extent, may_grow=True)
    columns = _positions(column_subscript, column_extent, may_grow=True)
    shape = (len(rows), len(columns))
    check_size(shape)
    if value.size != 1 and _without_ones(shape) != _without_ones(value.shape):
        raise size_mismatch(shape, value.shape)
    result = _grown(target, (_needed_extent(rows), _needed_extent(columns)), value)
    result[np.ix_(rows, columns)] = value if value.size == 1 else value.reshape(shape)
    return result


def deleted(target: Matrix, subscripts: list[Subscript]) -> Matrix:
    """Return what is left of the target after `target(subscripts) = []`."""
    target_extents = extents(target, len(subscripts))
    if len(subscripts) == 1:
        is_vector = 1 in target.shape
        if is_vector and not isinstance(subscripts[0], LoneColon):
            axis = 1 if len(target) == 1 else 0
            return np.delete(target, _positions(subscripts[0], target.size), axis)
    else:
        row_subscript, column_subscript = subscripts
        row_count, column_count = target_extents
        if isinstance(column_subscript, LoneColon):
            return np.delete(target, _positions(row_subscript, row_count), axis=0)
        if isinstance(row_subscript, LoneColon):
            return np.delete(target, _positions(column_subscript, column_count), axis=1)
    raise NotUnderstoodError("only whole rows or columns can be deleted")


def _as_vector_like(matrix: Matrix, elements: np.ndarray) -> Matrix:
    """Return the elements as a row if the matrix is a single row, and otherwise as a column."""
    return elements[np.newaxis] if len(matrix) == 1 else elements[:, np.newaxis]


def _as_numbers(subscript: Matrix) -> Matrix:
    """Turn a subscript of flags into the numbers of the elements that it marks."""
    return find(subscript) if subscript.dtype == bool else subscript


def _positions(subscript: Subscript, extent: int, may_grow: bool = False) -> Ints:
    """Check a subscript, and return the positions that it picks along an axis of this extent."""
    if isinstance(subscript, LoneColon):
        return np.arange(extent)
    numbers = _as_numbers(subscript).ravel(_BY_COLUMNS)
    if not ((numbers >= 1) & (numbers == np.floor(numbers))).all():
        raise NotUnderstoodError("a subscript is not a whole number of 1 or more")
    highest_allowed = MAX_ELEMENTS if may_grow else extent
    if (numbers > highest_allowed).any():
        raise NotUnderstoodError(f"the subscript {numbers.max():g} is past the end, {extent}")
    return numbers.astype(np.int64) - 1


def _picks_one(subscript: Subscript) -> bool:
    """Return whether a subscript into an empty matrix picks exactly one row or column."""
    return len(_positions(subscript, extent=0, may_grow=True)) == 1


def _needed_extent(positions: Ints) -> int:
    """Return how long an axis must be to have all these positions."""
    return positions.max(initial=-1) + 1


def _without_ones(shape: tuple[int, ...]) -> list[int]:
    """Drop the sides of length 1 from a shape, so that a row fits a column of the same length."""
    return [length for length in shape if length != 1]


def _grown(target: Matrix, min_shape: tuple[int, int], value: Matrix) -> Matrix:
    """Return a copy of the target that is padded with zeros, in a type that can hold the value."""
    shape = np.maximum(target.shape, min_shape).tolist()
    check_size(shape)
    result = np.zeros(shape, np.result_type(target, value))
    row_count, column_count = target.shape
    result[:row_count, :column_count] = target
    return result


def _replaced_down_columns(target: Matrix, positions: Ints, value: Matrix) -> Matrix:
    """Return the target with the value at the positions of a single subscript.

    Only a row, a column or an empty matrix can grow in this way.
    """
    if value.size not in (1, len(positions)):
        raise size_mismatch((len(positions), 1), value.shape)
    needed_size = _needed_extent(positions)
    row_count, column_count = target.shape
    if needed_size <= target.size:
        min_shape = (0, 0)
    elif row_count <= 1:
        min_shape = (1, needed_size)
    elif column_count == 1:
        min_shape = (needed_size, 1)
    else:
        raise NotUnderstoodError("a matrix cannot grow by a single subscript")
    result = _grown(target, min_shape, value)
    result.T.flat[positions] = value.ravel(_BY_COLUMNS)
    return result
