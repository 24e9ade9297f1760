"""The fields of the case in a .mat file, whose size is checked before anything is built."""

import io
import math
import struct
import warnings
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import scipy.io

from ....model.errors import InputError, clipped, listing, warn
from .values import MAX_CELLS

MAX_ARRAYS = 1_000_000
_HEADER_BYTES = 128
_BYTE_ORDERS = {b"IM": "<", b"MI": ">"}
_MATRIX, _COMPRESSED = 14, 15
_DATA_TYPES = {*range(1, 8), 9, 12, 13, *range(16, 19)}
_CELL, _STRUCT, _OBJECT, _SPARSE, _FUNCTION, _OPAQUE = 1, 2, 3, 5, 16, 17
_SAVE_AGAIN = "Save the case again with save('case.mat', 'mpc', '-v7'), or as an .m file."


class _Gauge:
    """Adds up what a file of format 5 to 7 would take, from the sizes that it declares."""

    def __init__(self, path: Path, order: str, most_mb: int) -> None:
        self._path, self._order, self._most_mb = path, order, most_mb
        self._bytes_left, self._cells, self._arrays = most_mb * 1_000_000, 0, 0

    def _check(self) -> None:
        if self._bytes_left < 0 or self._cells > MAX_CELLS or self._arrays > MAX_ARRAYS:
            raise InputError(
                f"{self._path} unpacks to more than the limit of {self._most_mb} MB, "
                f"{MAX_CELLS:,} numbers or {MAX_ARRAYS:,} arrays. Save only the case in it."
            )

    def _elements(self, data: memoryview) -> Iterator[tuple[int, memoryview]]:
        at = 0
        while at + 8 <= len(data):
            kind, size = struct.unpack_from(f"{self._order}II", data, at)
            if kind >> 16:  # up to four bytes share their tag's space
                kind, size, start, at = kind & 0xFFFF, kind >> 16, at + 4, at + 8
            else:
                start, at = at + 8, at + 8 + size + (0 if kind == _COMPRESSED else -size % 8)
            # Octave overstates the size of some arrays, so only their data must be whole.
            if kind != _MATRIX and start + size > len(data):
                raise ValueError("it ends too early")
            yield kind, data[start : start + size]

    def add_variables(self, data: memoryview) -> None:
        for kind, content in self._elements(data):
            if kind == _COMPRESSED:
                content = memoryview(zlib.decompressobj().decompress(content, self._bytes_left + 1))
            self._bytes_left -= len(content)
            self._check()
            self._add_array(content[8:] if kind == _COMPRESSED else content)

    def _whole_numbers(self, data: memoryview) -> tuple[int, ...]:
        return struct.unpack(f"{self._order}{min(len(data) // 4, 32)}I", data)

    def _add_array(self, data: memoryview) -> None:
        """Its parts are flags, dimensions and name, and then whatever its class holds."""
        self._arrays += 1
        self._check()
        parts: list[memoryview] = []
        inner_count = 0
        for kind, content in self._elements(data):
            if kind == _MATRIX:
                inner_count += 1
                self._add_array(content)
            elif kind in _DATA_TYPES and len(parts) < 8:
                parts.append(content)
            else:
                raise ValueError("an array is damaged")
        array_class = self._whole_numbers(parts[0])[0] & 0xFF if parts else _OPAQUE
        if array_class in (_FUNCTION, _OPAQUE):
            return
        count = math.prod(self._whole_numbers(parts[1]))
        if array_class in (_CELL, _STRUCT, _OBJECT):
            if array_class != _CELL:
                count *= max(len(parts[-1]) // max(self._whole_numbers(parts[-2])[0], 1), 1)
            self._arrays += max(count - inner_count, 0)
        else:
            self._cells += len(parts[3]) // 4 if array_class == _SPARSE else count
        self._check()


def _variables(data: bytes, path: Path, most_mb: int) -> dict[str, Any]:
    if data.startswith(b"MATLAB 7.3") or b"\x89HDF" in (data[:4], data[512:516]):
        raise InputError(f"{path} is in MATLAB's format 7.3 (HDF5). {_SAVE_AGAIN}")
    if data.startswith((b"# Created by Octave", b"Octave-1-")):
        raise InputError(f"{path} is in Octave's own format. {_SAVE_AGAIN}")
    try:
        if 0 not in data[:4]:  # else it is format 4, which has neither compression nor nesting
            if (order := _BYTE_ORDERS.get(data[_HEADER_BYTES - 2 : _HEADER_BYTES])) is None:
                raise ValueError("it has no MAT header")
            _Gauge(path, order, most_mb).add_variables(memoryview(data)[_HEADER_BYTES:])
        with warnings.catch_warnings(action="ignore"):
            return scipy.io.loadmat(io.BytesIO(data), simplify_cells=True)
    except InputError:
        raise
    except Exception as error:  # scipy passes on whatever its parsers raise
        raise InputError(
            f"{path} is not a sound MAT file ({clipped(error)}). {_SAVE_AGAIN}"
        ) from None


def fields_of_mat(data: bytes, path: Path, most_mb: int) -> dict[str, Any]:
    variables = _variables(data, path, most_mb)
    if isinstance(variables.get("mpc"), dict):
        return variables["mpc"]
    cases = [
        name for name, value in variables.items() if isinstance(value, dict) and "bus" in value
    ]
    if "bus" in variables or not cases:
        return {"version": "1"} | variables
    if cases[1:]:
        warn(f"{path}: the case '{cases[0]}' is read, and not {listing(cases[1:])}.")
    return variables[cases[0]]
