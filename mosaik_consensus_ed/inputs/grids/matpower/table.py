"""One table of a MATPOWER case, such as mpc.bus, with checks whose messages name the faulty row.

`case` gathers the tables of a file. The checks are made where a column is used, since a row that
is switched off may hold anything.
"""

from dataclasses import dataclass
from enum import IntEnum
from pathlib import Path

import numpy as np
import scipy.sparse

from ....model.arrays import Flags, Floats
from ....model.errors import InputError
from .values import MAX_ELEMENTS, Value


@dataclass(frozen=True)
class Table:
    """A matrix of real numbers from a case file. `table[column]` is one of its columns."""

    path: Path
    name: str
    """The name of its field, such as `bus`."""
    rows: Floats

    def __len__(self) -> int:
        return len(self.rows)

    @property
    def column_count(self) -> int:
        return self.rows.shape[1]

    def __getitem__(self, column: int) -> Floats:
        """Return a column, or zeros if the table ends before that column."""
        if column >= self.column_count:
            return np.zeros(len(self))
        return self.rows[:, column]

    def finite(self, column: int) -> Floats:
        """Return a column with 0 in place of NaN and infinity, which unused rows may hold."""
        return np.where(np.isfinite(self[column]), self[column], 0.0)

    def where(self, row: int) -> str:
        """Return the place of a row as messages name it, counted from 1."""
        return f"{self.path}, row {row + 1} of mpc.{self.name}"

    def require(self, column: IntEnum, is_sound: Flags, wanted: str) -> None:
        """Refuse the first row that `is_sound` does not mark, and say what value is `wanted`."""
        faulty_rows = np.flatnonzero(~is_sound)
        if len(faulty_rows):
            row = faulty_rows[0]
            raise InputError(
                f"{self.where(row)}: {column.name} is {self[column][row]:.12g}. Give {wanted}."
            )

    def require_finite(self, among: Flags, *columns: IntEnum) -> None:
        """Refuse NaN and infinity in these columns, but only in the rows that `among` marks."""
        for column in columns:
            self.require(column, np.isfinite(self[column]) | ~among, "a finite number")


def real_matrix(value: Value) -> Floats | None:
    """Return a field's value as a matrix of floats, or None if it is no matrix of real numbers."""
    if scipy.sparse.issparse(value) and value.shape[0] * value.shape[1] <= MAX_ELEMENTS:
        value = value.toarray()
    if not isinstance(value, np.ndarray | np.number | int | float | complex):
        return None
    matrix = np.atleast_2d(value)
    if not matrix.size:
        return np.zeros((0, 0))
    if matrix.ndim > 2 or matrix.dtype.kind not in "biufc":  # numpy's letters for numbers
        return None
    if np.iscomplexobj(matrix) and matrix.imag.any():
        return None
    return matrix.real.astype(float)
