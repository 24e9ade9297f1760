"""How an algorithm declares its memory and its messages, by `record` and `table`.

A *record* is a fixed set of named numbers, laid out as numpy's structured types are, so that numba
can compile code that uses it. A *table* is an array whose length differs from agent to agent. Its
rows lie outside the record, which holds only their address and their number.
"""

import math
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from ..model.errors import InputError

WORD_BYTES = 8
"""The size of one number of a message, which is a float."""
# numpy's letters for booleans, integers, unsigned integers, floats and complex numbers.
_NUMBER_KINDS = "biufc"

FieldType: TypeAlias = Any
"""What a user says that a field holds: `float`, `(int, 4)`, a numpy type, a record or a table."""


@dataclass(frozen=True)
class Table:
    """The declaration of a table, as `table` makes it."""

    row: np.dtype


@dataclass(frozen=True, eq=False)
class Layout:
    """The declaration of a record, as `record` makes it."""

    dtype: np.dtype
    """numpy's type for the record. For each table, it has a field for the address and a length."""
    tables: dict[str, np.dtype]
    """The type of each table's rows, by the table's name."""

    @property
    def words(self) -> int:
        """How many numbers of a message the record takes up."""
        return math.ceil(self.dtype.itemsize / WORD_BYTES)


def address_field(name: str) -> str:
    """The name of the field with the address of a table's first row."""
    return f"_address_{name}"


def length_field(name: str) -> str:
    """The name of the field with the number of a table's rows."""
    return f"_length_{name}"


def _numeric_dtype(kind: FieldType) -> np.dtype | None:
    """numpy's type for a number or a fixed array of numbers, or None if `kind` is neither."""
    if kind is None:  # numpy would take it for float
        return None
    try:
        dtype = np.dtype(kind)
    except (TypeError, ValueError):
        return None
    return dtype if dtype.base.kind in _NUMBER_KINDS else None


def _dtype_of(kind: FieldType, subject: str) -> np.dtype:
    """numpy's type for a field or a table's row.

    Raises `InputError` if `kind` has no such type. `subject` is the beginning of that error's text.
    """
    if isinstance(kind, Layout) and not kind.tables:
        # numpy forgets the alignment of a dtype whose rows are `np.record`s.
        columns = [(name, kind.dtype[name]) for name in kind.dtype.names or ()]
        return np.dtype(columns, align=True)
    dtype = _numeric_dtype(kind)
    if dtype is None:
        raise InputError(
            f"{subject} is {kind!r}. Give float, int, bool, complex or (float, length)."
        )
    return dtype


def record(**fields: FieldType) -> Layout:
    """Declare named numbers, which start at zero: `record(price=float, seen=(int, 4))`.

    A field of a `State` may also be a `table`.
    """
    columns: list[tuple[str, np.dtype]] = []
    tables = {}
    for name, kind in fields.items():
        if isinstance(kind, Table):
            columns.append((address_field(name), np.dtype(np.intp)))
            columns.append((length_field(name), np.dtype(np.intp)))
            tables[name] = kind.row
        else:
            columns.append((name, _dtype_of(kind, f"The field {name}")))
    aligned = np.dtype(columns, align=True)
    # An `np.record` has its fields as attributes, in plain Python as in numba.
    return Layout(np.dtype((np.record, aligned)), tables)


def table(row: FieldType) -> Table:
    """Declare an array of numbers or of records.

    It has a row for each neighbour, unless `Algorithm.sizes` gives another length.
    """
    return Table(_dtype_of(row, "A table's row"))
