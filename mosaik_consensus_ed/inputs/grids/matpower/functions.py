"""The functions that a case file may call. None of them reaches beyond its arguments."""

import inspect
import math
from collections.abc import Callable
from functools import partial

import numpy as np

from .columns import INDEX_FUNCTIONS, DcLine, from_one
from .indexing import found
from .syntax import NotUnderstoodError
from .values import (
    Matrix,
    Opaque,
    Value,
    by_element,
    check_size,
    flags,
    matrix,
    numbers,
    real,
    scalar,
    whole_number,
)


def _shape(sizes: tuple[Value, ...]) -> list[int]:
    if len(sizes) == 1 and matrix(sizes[0]).shape == (1, 2):
        sizes = tuple(np.hsplit(sizes[0], 2))
    if len(sizes) > 2:
        raise NotUnderstoodError("a matrix has two dimensions")
    shape = [max(whole_number(size), 0) for size in sizes] or [1]
    return [shape[0], shape[-1]]


def _filled(content: float, *sizes: Value) -> Matrix:
    return _repeated(scalar(content), *sizes)


def _repeated(block: Value, *sizes: Value) -> Value:
    counts = _shape(sizes)
    if not isinstance(block, np.ndarray):
        return Opaque()
    check_size([count * max(size, 1) for count, size in zip(counts, block.shape, strict=True)])
    return np.tile(block, counts)


def _axis(dimension: Value) -> int:
    if whole_number(dimension) not in (1, 2):
        raise NotUnderstoodError("a matrix has two dimensions")
    return whole_number(dimension) - 1


def _size(value: Value, dimension: Value = None) -> Matrix:
    sizes = np.array([matrix(value).shape], dtype=float)
    return sizes if dimension is None else sizes[:, [_axis(dimension)]]


def _reduced(function: Callable[..., Matrix], value: Value, dimension: Value = None) -> Matrix:
    """Down the columns, but along a single row."""
    cells = numbers(value) if function is np.sum else flags(value)
    if dimension is not None:
        return function(cells, _axis(dimension), keepdims=True)
    return function(cells, None if len(cells) == 1 or cells.shape == (0, 0) else 0, keepdims=True)


def _extreme(function: np.ufunc, first: Value, second: Value = None) -> Matrix:
    if second is not None:
        return by_element(function, matrix(first), matrix(second))
    if not matrix(first).size:
        raise NotUnderstoodError("an empty matrix has no extreme")
    return function.reduce(first, int(len(first) == 1), keepdims=True)


def _rounded(value: Matrix) -> Matrix:
    """Halves go away from zero, where numpy takes them to the even neighbour."""
    whole = np.trunc(value)
    return whole + np.sign(value) * (abs(value - whole) >= 0.5)


def _struct(*pairs: Value) -> Value:
    names, contents = pairs[::2], pairs[1::2]
    if len(names) != len(contents) or not all(isinstance(name, str) for name in names):
        raise NotUnderstoodError("struct takes pairs of a name and a value")
    # A cell array among the values makes an array of structs.
    is_plain = not any(isinstance(content, Opaque) for content in contents)
    return dict(zip(names, contents, strict=True)) if is_plain else Opaque()


def _has_field(holder: Value, name: Value) -> Matrix:
    if isinstance(holder, Opaque) or not isinstance(name, str):
        raise NotUnderstoodError("isfield takes a struct and one name")
    return scalar(isinstance(holder, dict) and name in holder)


def _sparse(*arguments: Value) -> Value:
    has_no_rows = len(arguments) == 2 and not whole_number(arguments[0])
    return np.zeros((0, 0)) if has_no_rows else Opaque()


def _toggle_dcline(case: Value, state: Value) -> Value:
    if not isinstance(case, dict) or not isinstance(state, str) or state.lower() != "on":
        raise NotUnderstoodError("toggle_dcline is followed only with 'on'")
    return case  # DC lines always count


def _of_each(function: Callable[..., Matrix], value: Value) -> Matrix:
    return real(function, numbers(value))


_OF_EACH: dict[str, Callable[..., Matrix]] = {
    **{name: getattr(np, name) for name in ("abs", "sign", "floor", "ceil", "isinf", "isnan")},
    **{name: getattr(np, name) for name in ("sqrt", "exp", "log", "log10", "sin", "cos", "tan")},
    **{f"a{name}": getattr(np, f"arc{name}") for name in ("sin", "cos", "tan")},
    "isfinite": np.isfinite,
    "fix": np.trunc,
    "round": _rounded,
}
_FILLINGS: dict[str, float] = {"zeros": 0, "ones": 1, "true": True, "false": False}
_FILLINGS |= dict.fromkeys(("Inf", "inf"), math.inf) | dict.fromkeys(("NaN", "nan"), math.nan)
_TEXT_AND_CELLS = ("sprintf", "num2str", "strcat", "char", "cellstr", "cell", "date", "datestr")
_FUNCTIONS: dict[str, Callable[..., Value]] = {
    **{name: partial(_of_each, function) for name, function in _OF_EACH.items()},
    **{name: partial(_filled, content) for name, content in _FILLINGS.items()},
    **{name: partial(_reduced, getattr(np, name)) for name in ("sum", "any", "all")},
    **dict.fromkeys((*_TEXT_AND_CELLS, "now", "disp", "fprintf", "warning"), lambda *_: Opaque()),
    "max": partial(_extreme, np.fmax),
    "min": partial(_extreme, np.fmin),
    "pi": lambda: scalar(math.pi),
    "eps": lambda: scalar(2.0**-52),
    "nargin": lambda: scalar(0),
    "size": _size,
    "numel": lambda value: scalar(matrix(value).size),
    "length": lambda value: scalar(max(value.shape) if matrix(value).size else 0),
    "isempty": lambda value: scalar(not matrix(value).size),
    "find": lambda value: found(matrix(value)),
    "ismember": lambda value, among: np.isin(numbers(value), numbers(among)),
    "repmat": _repeated,
    "sparse": _sparse,
    "struct": _struct,
    "isfield": _has_field,
    "idx_dcline": lambda: {name: scalar(at) for name, at in from_one(DcLine).items()},
    "toggle_dcline": _toggle_dcline,
}


def results_of(name: str, arguments: list[Value], count: int) -> list[Value]:
    """The first `count` results of a call."""
    if name in INDEX_FUNCTIONS and not arguments:
        results = [scalar(number) for number in INDEX_FUNCTIONS[name].values()]
    elif name == "size" and len(arguments) == 1 and count == 2:
        results = np.hsplit(_size(arguments[0]), 2)
    elif name in _FUNCTIONS:
        try:
            inspect.signature(_FUNCTIONS[name]).bind(*arguments)
        except TypeError:
            raise NotUnderstoodError(f"'{name}' is not supported with these arguments") from None
        results = [_FUNCTIONS[name](*arguments)]
    else:
        raise NotUnderstoodError(f"'{name}' is neither a variable nor a supported function")
    if count > len(results):
        raise NotUnderstoodError(f"'{name}' is not supported with {count} results")
    return results[:count]
