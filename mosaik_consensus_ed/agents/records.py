"""How an algorithm declares its memory and its messages."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..model.errors import InputError

WORD_BYTES = 8


@dataclass(frozen=True)
class Table:
    row: np.dtype


@dataclass(frozen=True, eq=False)
class Layout:
    dtype: np.dtype
    """With the address and the length of each table, which lies elsewhere."""
    tables: dict[str, np.dtype]

    @property
    def words(self) -> int:
        return -(-self.dtype.itemsize // WORD_BYTES)


def address_field(name: str) -> str:
    return f"_address_{name}"


def length_field(name: str) -> str:
    return f"_length_{name}"


def _dtype_of(kind: Any, name: str) -> np.dtype:
    if isinstance(kind, Layout) and not kind.tables:
        # numpy forgets the alignment of a dtype whose rows are `np.record`s.
        return np.dtype(
            [(field, kind.dtype[field]) for field in kind.dtype.names or ()], align=True
        )
    try:
        if kind is not None and (dtype := np.dtype(kind)).base.kind in "biufc":
            return dtype
    except (TypeError, ValueError):
        pass
    raise InputError(f"{name} is {kind!r}. Give float, int, bool, complex or (float, length).")


def record(**fields: Any) -> Layout:
    """Named numbers, which start at zero: `record(price=float, seen=(int, 4))`.

    A field of a `State` may also be a `table`.
    """
    columns: list[tuple[str, Any]] = []
    for name, kind in fields.items():
        if isinstance(kind, Table):
            columns += [(address_field(name), np.intp), (length_field(name), np.intp)]
        else:
            columns.append((name, _dtype_of(kind, f"The field {name}")))
    tables = {name: kind.row for name, kind in fields.items() if isinstance(kind, Table)}
    return Layout(np.dtype((np.record, np.dtype(columns, align=True))), tables)


def table(row: Any) -> Table:
    """An array of numbers or records: one for each neighbour, unless `Algorithm.sizes` says."""
    return Table(_dtype_of(row, "A table's row"))
