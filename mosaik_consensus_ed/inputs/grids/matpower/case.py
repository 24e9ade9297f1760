"""A MATPOWER case: its tables after checking, and which of their rows count.

This module does what MATPOWER's `loadcase` and `ext2int` do. It takes the fields that `m_file` or
`mat_file` has read, and `net` makes a pandapower net of the result. A bus's *number* is what the
file calls it, and its *position* is its row in mpc.bus, counted from 0.

A *case* is the struct `mpc` that a MATPOWER file defines, and its *fields* are tables such as `bus`
and `gen`. A *unit* is a row of mpc.gen.
"""

from dataclasses import dataclass
from enum import IntEnum
from pathlib import Path

import numpy as np
import pandas as pd

from ....model.arrays import Flags, Floats, Ints
from ....model.errors import InputError, warn
from .columns import Branch, Bus, BusType, DcLine, Gen, GenCost
from .table import Table, real_matrix
from .values import Fields, Opaque

MAX_BUS_NUMBER = 100_000_000
"""The highest bus number that is accepted, as pandapower's look-up arrays grow with it."""

_REQUIRED_FIELDS = ("baseMVA", "bus", "gen", "branch")
# A table with fewer columns than this is refused.
_MIN_COLUMN_COUNT = {
    "bus": Bus.VMIN + 1,
    "gen": Gen.PMIN + 1,
    "branch": Branch.BR_STATUS + 1,
    "gencost": GenCost.NCOST + 1,
    "dcline": DcLine.LOSS1 + 1,
}
# The base voltage of a bus that states none. Any value gives the same per-unit grid.
_DEFAULT_BASE_KV = 100.0


@dataclass(frozen=True)
class Case:
    """The checked tables of a case, and what follows from them for each row.

    A row is *on* if its status says so, and if none of its buses is isolated.
    """

    path: Path
    base_mva: float
    bus: Table
    gen: Table
    branch: Table
    gencost: Table
    dcline: Table
    bus_on: Flags
    gen_bus: Ints
    """The position of each unit's bus."""
    gen_on: Flags
    branch_ends: Ints
    """The positions of the branches' from buses in row 0, and of their to buses in row 1."""
    branch_on: Flags
    dcline_ends: Ints
    """The positions of the DC lines' from buses in row 0, and of their to buses in row 1."""
    dcline_on: Flags
    bus_names: np.ndarray
    """Each bus's name, or None for each if the file names no buses."""
    gen_names: np.ndarray
    """Each unit's name, or None for each if the file names no units."""

    @property
    def bus_index(self) -> Ints:
        """Each bus's index in the net: its number less 1, as in pandapower's own converter."""
        return self.bus[Bus.BUS_I].astype(np.int64) - 1

    @property
    def base_kv(self) -> Floats:
        """Each bus's base voltage, with a default where the file gives none above 0."""
        return np.where(self.bus.finite(Bus.BASE_KV) > 0, self.bus[Bus.BASE_KV], _DEFAULT_BASE_KV)


def case_of(fields: Fields, path: Path) -> Case:
    """Check the fields that were read from a file, and return them as a case."""
    for name in _REQUIRED_FIELDS:
        if name not in fields:
            raise InputError(f"{path} has no mpc.{name}. Give a MATPOWER case.")
    base_mva = _base_mva(fields, path)
    bus = _table(fields, "bus", path)
    gen = _table(fields, "gen", path)
    _check_buses(bus)
    branch = _table(fields, "branch", path)
    if _is_version_1(fields, gen):
        # Version 1 keeps results in the columns where version 2 has further limits.
        gen = _ending_before(gen, Gen.PC1)
        branch = _ending_before(branch, Branch.ANGMIN)
    dcline = _table(fields, "dcline", path)

    bus_on = bus[Bus.BUS_TYPE] != BusType.ISOLATED
    (gen_bus,) = _bus_positions(bus, gen, Gen.GEN_BUS)
    branch_ends = _bus_positions(bus, branch, Branch.F_BUS, Branch.T_BUS)
    dcline_ends = _bus_positions(bus, dcline, DcLine.F_BUS, DcLine.T_BUS)
    return Case(
        path=path,
        base_mva=base_mva,
        bus=bus,
        gen=gen,
        branch=branch,
        gencost=_table(fields, "gencost", path),
        dcline=dcline,
        bus_on=bus_on,
        gen_bus=gen_bus,
        gen_on=(_status(gen, Gen.GEN_STATUS) > 0) & bus_on[gen_bus],
        branch_ends=branch_ends,
        branch_on=(_status(branch, Branch.BR_STATUS) != 0) & bus_on[branch_ends].all(axis=0),
        dcline_ends=dcline_ends,
        dcline_on=(_status(dcline, DcLine.BR_STATUS) > 0) & bus_on[dcline_ends].all(axis=0),
        bus_names=_names(fields, bus),
        gen_names=_names(fields, gen),
    )


def _base_mva(fields: Fields, path: Path) -> float:
    """Return the power on which the case's per-unit values are based."""
    matrix = real_matrix(fields["baseMVA"])
    if matrix is None or matrix.size != 1 or not 0 < matrix.item() < np.inf:
        raise InputError(f"{path}: mpc.baseMVA is not one number above 0. Give one, such as 100.")
    return matrix.item()


def _table(fields: Fields, name: str, path: Path) -> Table:
    """Return a field as a table with all the columns that it needs. An absent one has no rows."""
    rows = real_matrix(fields.get(name, np.zeros(0)))
    if rows is None:
        raise InputError(f"{path}: mpc.{name} is not a matrix of real numbers. Give one.")
    table = Table(path, name, rows)
    if len(table) and table.column_count < _MIN_COLUMN_COUNT[name]:
        raise InputError(
            f"{path}: mpc.{name} has {table.column_count} columns. Give at least the first "
            f"{_MIN_COLUMN_COUNT[name]} of MATPOWER's case format."
        )
    return table


def _ending_before(table: Table, column: int) -> Table:
    return Table(table.path, table.name, table.rows[:, :column])


def _is_version_1(fields: Fields, gen: Table) -> bool:
    """Return whether a case is of version 1, by its field `version` or else mpc.gen's width."""
    if "version" not in fields:
        return gen.column_count <= Gen.APF
    version = fields["version"]
    return isinstance(version, str) and version == "1"


def _check_buses(bus: Table) -> None:
    """Refuse a table of buses that is empty, or has a faulty number, type, demand or shunt."""
    if not len(bus):
        raise InputError(
            f"{bus.path}: mpc.bus is empty. Give a balanced grid with at least one bus."
        )
    numbers = bus[Bus.BUS_I]
    is_valid = (numbers >= 1) & (numbers <= MAX_BUS_NUMBER) & (numbers == np.floor(numbers))
    bus.require(Bus.BUS_I, is_valid, f"each bus a whole number from 1 to {MAX_BUS_NUMBER:,}")
    bus.require(Bus.BUS_I, ~pd.Index(numbers).duplicated(), "a number that no other bus has")
    types = bus[Bus.BUS_TYPE]
    bus.require(Bus.BUS_TYPE, np.isin(types, list(BusType)), "1 to 4")
    bus.require_finite(types != BusType.ISOLATED, Bus.PD, Bus.QD, Bus.GS, Bus.BS)


def _bus_positions(bus: Table, table: Table, *columns: IntEnum) -> Ints:
    """Turn columns of bus numbers into positions in mpc.bus, with one row for each column."""
    numbers = pd.Index(bus[Bus.BUS_I])
    positions = []
    for column in columns:
        in_column = numbers.get_indexer(table[column])  # -1 for a number that no bus has
        table.require(column, in_column >= 0, "the number of a bus in mpc.bus")
        positions.append(in_column)
    return np.array(positions)


def _status(table: Table, column: IntEnum) -> Floats:
    """Return a column that says whether rows are in service, and refuse NaN in it."""
    table.require(column, ~np.isnan(table[column]), "1 for on or 0 for off")
    return table[column]


def _names(fields: Fields, table: Table) -> np.ndarray:
    """Return the name of each of a table's rows, from a field such as mpc.bus_name.

    Of a cell array with several columns, the first counts. If the field is absent or unfit, every
    name is None.
    """
    field_name = f"{table.name}_name"
    value = fields.get(field_name, np.zeros(0))
    if isinstance(value, Opaque):
        texts = np.array(value.texts, dtype=object).reshape(-1)
    else:
        texts = np.atleast_1d(np.array(value, dtype=object))
        has_row_for_each = texts.ndim == 2 and len(texts) == len(table)
        texts = texts[:, 0] if has_row_for_each else texts.ravel()
    if len(texts) == len(table) and all(isinstance(text, str) for text in texts):
        return np.array([text.strip() for text in texts], dtype=object)
    if len(texts):
        warn(
            f"{table.path}: mpc.{field_name} is left out, as it is not plain text for each of the "
            f"{len(table)} rows of mpc.{table.name}. Write it out in full."
        )
    return np.full(len(table), None)
