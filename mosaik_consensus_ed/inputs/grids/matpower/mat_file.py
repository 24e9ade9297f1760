"""The reader for a MATPOWER case in a .mat file, MATLAB's binary format.

SciPy does the reading. But it builds whatever sizes a file declares, and a small file can declare
huge ones. So the file's structure is first walked here, and its sizes are added up.

In formats 5 to 7, a header is followed by *data elements*. Each has a *tag*, which gives its type
and its size, and then its content. Each variable is an element that holds an *array*, and may be
compressed. An array's content is again a series of elements, among them any arrays within it.

A *case* is the struct `mpc` that the file holds, and its *fields* are tables such as `bus`.
"""

import io
import math
import struct
import warnings
import zlib
from collections.abc import Iterator
from enum import IntEnum
from pathlib import Path
from typing import NamedTuple

import scipy.io

from ....model.errors import InputError, clipped, listing, warn
from .values import MAX_ELEMENTS, Fields

MAX_ARRAYS = 1_000_000
"""The most arrays that a file may hold, counting each that lies in a struct or a cell array."""

# The sizes of the header, a tag and a word are fixed by the file format.
_HEADER_BYTES = 128
# The header ends in two letters that tell the file's byte order. The values are `struct`'s codes.
_BYTE_ORDER_OF_MARK = {b"IM": "<", b"MI": ">"}
_TAG_BYTES = 8
_WORD_BYTES = 4
# An element that is not compressed is padded to a multiple of this.
_ALIGNMENT_BYTES = 8
# An array counts as damaged if it has more dimensions, or more parts, than this. Its *parts* are
# the data elements in it that are no arrays themselves.
_MAX_DIMENSIONS = 32
_MAX_PARTS = 8

# The types that a tag can give.
_ARRAY_TYPE = 14
_COMPRESSED_TYPE = 15
_NUMBER_AND_TEXT_TYPES = {1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16, 17, 18}

_HDF5_MARK = b"\x89HDF"
_SAVE_AGAIN = "Save the case again with save('case.mat', 'mpc', '-v7'), or as an .m file."


class _ArrayClass(IntEnum):
    """The classes of arrays that are not plain numbers or text, by their codes in the file."""

    CELL = 1
    STRUCT = 2
    OBJECT = 3
    SPARSE = 5
    FUNCTION = 16
    OPAQUE = 17


class _DataElement(NamedTuple):
    """A piece of a .mat file: the type that its tag gives, and the bytes that follow the tag."""

    type_code: int
    content: memoryview


def fields_of_mat(data: bytes, path: Path, max_mb: int) -> Fields:
    """Return the fields of the case in a .mat file's bytes, which may unpack to `max_mb` at most.

    The case is the struct `mpc`, or else the file's separate variables if `bus` is one of them, or
    else the first struct with a field `bus`.
    """
    variables = _read_variables(data, path, max_mb)
    if isinstance(variables.get("mpc"), dict):
        return variables["mpc"]
    case_names = [
        name for name, value in variables.items() if isinstance(value, dict) and "bus" in value
    ]
    if "bus" in variables or not case_names:
        return {"version": "1"} | variables  # separate variables are the older format
    first_name, *other_names = case_names
    if other_names:
        warn(f"{path}: the case '{first_name}' is read, and not {listing(other_names)}.")
    return variables[first_name]


def _read_variables(data: bytes, path: Path, max_mb: int) -> Fields:
    """Return a .mat file's variables by name, with each struct as a dict."""
    # MATLAB puts a block of 512 bytes before the HDF5 data, and other programs do not.
    if data.startswith((b"MATLAB 7.3", _HDF5_MARK)) or data.startswith(_HDF5_MARK, 512):
        raise InputError(f"{path} is in MATLAB's format 7.3 (HDF5). {_SAVE_AGAIN}")
    if data.startswith((b"# Created by Octave", b"Octave-1-")):
        raise InputError(f"{path} is in Octave's own format. {_SAVE_AGAIN}")
    # Format 4 needs no check of sizes, as it has neither compression nor nesting.
    is_format_4 = 0 in data[:4]
    try:
        if not is_format_4:
            _check_sizes(data, path, max_mb)
        with warnings.catch_warnings(action="ignore"):
            return scipy.io.loadmat(io.BytesIO(data), simplify_cells=True)
    except InputError:
        raise
    except Exception as error:  # SciPy passes on whatever its parsers raise
        raise InputError(
            f"{path} is not a sound MAT file ({clipped(error)}). {_SAVE_AGAIN}"
        ) from None


def _check_sizes(data: bytes, path: Path, max_mb: int) -> None:
    """Refuse a file of format 5 to 7 that would unpack to more than the limits."""
    byte_order_mark = data[_HEADER_BYTES - 2 : _HEADER_BYTES]
    if byte_order_mark not in _BYTE_ORDER_OF_MARK:
        raise ValueError("it has no MAT header")
    counter = _SizeCounter(path, _BYTE_ORDER_OF_MARK[byte_order_mark], max_mb)
    counter.add_variables(memoryview(data)[_HEADER_BYTES:])


class _SizeCounter:
    """A running total of the bytes, numbers and arrays that a file declares.

    It raises an InputError as soon as a total passes its limit, and a ValueError for damage.
    """

    def __init__(self, path: Path, byte_order: str, max_mb: int) -> None:
        self._path = path
        self._byte_order = byte_order
        self._max_mb = max_mb
        self._bytes_left = max_mb * 1_000_000
        self._number_count = 0
        self._array_count = 0

    def add_variables(self, data: memoryview) -> None:
        """Count all the variables that follow a file's header."""
        for type_code, content in self._data_elements(data):
            is_compressed = type_code == _COMPRESSED_TYPE
            if is_compressed:
                # One byte more than is left is enough to show that the limit is passed.
                content = memoryview(zlib.decompressobj().decompress(content, self._bytes_left + 1))
            self._bytes_left -= len(content)
            self._check_limits()
            # What was compressed is a whole element, with a tag of its own.
            self._add_array(content[_TAG_BYTES:] if is_compressed else content)

    def _check_limits(self) -> None:
        """Refuse the file if any total has passed its limit."""
        has_too_many_numbers = self._number_count > MAX_ELEMENTS
        has_too_many_arrays = self._array_count > MAX_ARRAYS
        if self._bytes_left < 0 or has_too_many_numbers or has_too_many_arrays:
            raise InputError(
                f"{self._path} unpacks to more than the limit of {self._max_mb} MB, "
                f"{MAX_ELEMENTS:,} numbers or {MAX_ARRAYS:,} arrays. Save only the case in it."
            )

    def _data_elements(self, data: memoryview) -> Iterator[_DataElement]:
        """Yield the elements that stand one after another in these bytes."""
        offset = 0
        while offset + _TAG_BYTES <= len(data):
            first_word, second_word = struct.unpack_from(f"{self._byte_order}II", data, offset)
            small_size = first_word >> 16
            if small_size:
                # A small element has its size and type in one word, and its content in the other.
                type_code = first_word & 0xFFFF
                size = small_size
                start = offset + _WORD_BYTES
                offset += _TAG_BYTES
            else:
                type_code = first_word
                size = second_word
                start = offset + _TAG_BYTES
                padding = 0 if type_code == _COMPRESSED_TYPE else -size % _ALIGNMENT_BYTES
                offset = start + size + padding
            # Octave overstates the size of some arrays, so only their data must be whole.
            if type_code != _ARRAY_TYPE and start + size > len(data):
                raise ValueError("it ends too early")
            yield _DataElement(type_code, data[start : start + size])

    def _words(self, data: memoryview) -> tuple[int, ...]:
        """Read an element's content as unsigned whole numbers of four bytes."""
        count = min(len(data) // _WORD_BYTES, _MAX_DIMENSIONS)
        return struct.unpack(f"{self._byte_order}{count}I", data)

    def _add_array(self, data: memoryview) -> None:
        """Count an array, and all the arrays within it."""
        self._array_count += 1
        self._check_limits()
        parts: list[memoryview] = []
        inner_array_count = 0
        for type_code, content in self._data_elements(data):
            if type_code == _ARRAY_TYPE:
                inner_array_count += 1
                self._add_array(content)
            elif type_code in _NUMBER_AND_TEXT_TYPES and len(parts) < _MAX_PARTS:
                parts.append(content)
            else:
                raise ValueError("an array is damaged")
        if parts:
            self._add_declared_size(parts, inner_array_count)

    def _add_declared_size(self, parts: list[memoryview], inner_array_count: int) -> None:
        """Count what an array's dimensions declare, beyond the inner arrays that are counted.

        Its `parts` are its flags, its dimensions, its name, and then whatever its class holds.
        """
        flags = self._words(parts[0])
        array_class = flags[0] & 0xFF
        if array_class in (_ArrayClass.FUNCTION, _ArrayClass.OPAQUE):
            return  # these declare no dimensions that SciPy would fill
        dimensions = self._words(parts[1])
        size = math.prod(dimensions)
        if array_class == _ArrayClass.CELL:
            self._array_count += max(size - inner_array_count, 0)
        elif array_class in (_ArrayClass.STRUCT, _ArrayClass.OBJECT):
            # The last part has the names of the fields, padded to the length in the part before.
            name_length = max(self._words(parts[-2])[0], 1)
            field_count = max(len(parts[-1]) // name_length, 1)
            self._array_count += max(size * field_count - inner_array_count, 0)
        elif array_class == _ArrayClass.SPARSE:
            row_indices = parts[3]  # one for each number that is not 0
            self._number_count += len(row_indices) // _WORD_BYTES
        else:
            self._number_count += size
        self._check_limits()
