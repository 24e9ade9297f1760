"""MATLAB's subscripts: from 1, down the columns, and with None for a lone `:`."""

import numpy as np

from .syntax import NotUnderstoodError
from .values import MAX_CELLS, Matrix, check_size, mismatch

Subscript = Matrix | None


def extents(source: Matrix, count: int) -> tuple[int, ...]:
    """What `end` is in each of so many subscripts."""
    if count not in (1, 2):
        raise NotUnderstoodError("a matrix takes one or two subscripts")
    return source.shape if count == 2 else (source.size,)


def found(mask: Matrix) -> Matrix:
    """MATLAB's `find`."""
    places = np.flatnonzero(mask.ravel("F")) + 1.0
    if mask.shape == (0, 0) or (mask.size == 1 and not places.size):
        return np.zeros((0, 0))
    return places[np.newaxis] if len(mask) == 1 else places[:, np.newaxis]


def _positions(subscript: Subscript, extent: int, may_grow: bool = False) -> np.ndarray:
    if subscript is None:
        return np.arange(extent)
    places = (found(subscript) if subscript.dtype == bool else subscript).ravel("F")
    if not ((places >= 1) & (places == np.floor(places))).all():
        raise NotUnderstoodError("a subscript is not a whole number of 1 or more")
    if (places > (MAX_CELLS if may_grow else extent)).any():
        raise NotUnderstoodError(f"the subscript {places.max():g} is past the end, {extent}")
    return places.astype(np.int64) - 1


def selected(source: Matrix, subscripts: list[Subscript]) -> Matrix:
    positions = list(map(_positions, subscripts, extents(source, len(subscripts))))
    check_size([len(along) for along in positions])
    if len(positions) == 2:
        return source[np.ix_(*positions)]
    cells, subscript = source.ravel("F")[positions[0]], subscripts[0]
    if subscript is None:
        return cells[:, np.newaxis]
    shape = (found(subscript) if subscript.dtype == bool else subscript).shape
    if source.size != 1 and 1 in source.shape and 1 in shape:  # a vector keeps its direction
        return cells[np.newaxis] if len(source) == 1 else cells[:, np.newaxis]
    return cells.reshape(shape, order="F")


def replaced(target: Matrix, subscripts: list[Subscript], value: Matrix) -> Matrix:
    """The target grows where it must, with zeros."""
    sizes = list(extents(target, len(subscripts)))
    if len(subscripts) == 1:
        return _replaced_in_order(target, _positions(subscripts[0], target.size, True), value)
    if target.shape == (0, 0):  # a lone colon then takes its length from the value
        for axis, other in enumerate(subscripts[::-1]):
            is_single = other is not None and len(_positions(other, 0, True)) == 1
            sizes[axis] = value.size if is_single else value.shape[axis]
    rows, columns = (_positions(*pair, True) for pair in zip(subscripts, sizes, strict=True))
    shape = (len(rows), len(columns))
    check_size(shape)
    if value.size != 1 and [n for n in shape if n != 1] != [n for n in value.shape if n != 1]:
        raise mismatch(shape, value.shape)
    result = _grown(target, (rows.max(initial=-1) + 1, columns.max(initial=-1) + 1), value)
    result[np.ix_(rows, columns)] = value if value.size == 1 else value.reshape(shape)
    return result


def _grown(target: Matrix, least_shape: tuple[int, int], value: Matrix) -> Matrix:
    shape = np.maximum(target.shape, least_shape).tolist()
    check_size(shape)
    result = np.zeros(shape, np.result_type(target, value))
    result[: target.shape[0], : target.shape[1]] = target
    return result


def _replaced_in_order(target: Matrix, positions: np.ndarray, value: Matrix) -> Matrix:
    if value.size not in (1, len(positions)):
        raise mismatch((len(positions), 1), value.shape)
    needed, shape = positions.max(initial=-1) + 1, (0, 0)
    if needed > target.size:
        if len(target) > 1 and target.shape[1] != 1:
            raise NotUnderstoodError("a matrix cannot grow by a single subscript")
        shape = (needed, 1) if len(target) > 1 else (1, needed)
    result = _grown(target, shape, value)
    result.T.flat[positions] = value.ravel("F")
    return result


def without(target: Matrix, subscripts: list[Subscript]) -> Matrix:
    """What is left after `target(subscripts) = []`."""
    sizes = extents(target, len(subscripts))
    if len(subscripts) == 1 and 1 in target.shape and subscripts[0] is not None:
        return np.delete(target, _positions(subscripts[0], target.size), int(len(target) == 1))
    for axis in range(2):
        if len(subscripts) == 2 and subscripts[1 - axis] is None:
            return np.delete(target, _positions(subscripts[axis], sizes[axis]), axis)
    raise NotUnderstoodError("only whole rows or columns can be deleted")
