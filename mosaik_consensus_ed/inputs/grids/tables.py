"""Access to the tables of a pandapower net, whatever types their columns have been left in.

pandas and spreadsheets may turn a flag into text, or an index into a float. `tidy_copy` undoes
that, so that the rest of the package can rely on the types. This module also names the columns
that the package adds to pandapower's own.

A *unit* is a row whose output the dispatch chooses, such as a generator's. A *study* is a run for
which this package builds the mosaik world.
"""

import copy
from enum import Enum
from functools import cache
from typing import Any

import numpy as np
import pandapower as pp
import pandas as pd

from ...model.arrays import Floats
from ...model.errors import InputError
from ...model.names import plain

Net = Any
"""A pandapowerNet: a dict of tables, whose entries can also be read as attributes."""
TableRow = Any
"""One row of a net's table as pandas hands it out, with an attribute for each column."""
RowKey = tuple[str, int]
"""The name of a net's table and an index in that table, such as `("gen", 3)`."""

# Columns that the MATPOWER reader adds to a net.
ANGLE_LIMITS = ("min_angle_degree", "max_angle_degree")
"""Columns of a branch: the limits on the voltage angle at its first end less that at the other."""
CHARGING = ("charging_hv_mvar", "charging_lv_mvar")
"""Columns of a transformer: the Mvar that its charging gives at each end, at nominal voltage.

pandapower's transformers can only draw Mvar, so the net has the charging in the buses' shunts.
"""
SHARES_VOLTAGE = "shares_voltage"
"""Column of an sgen: whether the sgen is a further generator at a PV or reference bus."""
STATED_RAMP = "stated_ramp"
"""Column of a unit: the largest ramp rate in its MATPOWER file. It only serves a warning."""
STARTUP_COST = "startup_cost"
"""Column of a unit: the start-up cost in its MATPOWER file, which counts if it is committable."""
SHUTDOWN_COST = "shutdown_cost"
"""Column of a unit: the shut-down cost in that file. It only serves a warning."""

DC_LOSS = "dc_loss_mw"
"""Column of an sgen that replaces one end of a DC line: the power lost on the way to that end."""
HAS_NO_GRID = "has_no_grid"
"""Key of a net: true if the net only represents a study with no grid."""

_FLAG_OF_TEXT = {"true": True, "1": True, "1.0": True, "false": False, "0": False, "0.0": False}
_TRUE_IF_BLANK = ("in_service", "closed")
# pandapower adds these columns only when they are given, so an empty net does not show their type.
_OPTIONAL_LIMITS = (
    "min_p_mw",
    "min_q_mvar",
    "min_vm_pu",
    "max_p_mw",
    "max_q_mvar",
    "max_vm_pu",
    "max_loading_percent",
)


class _Kind(Enum):
    """What a column of a net's table should hold."""

    FLAG = "flag"
    WHOLE_NUMBER = "whole number"
    FLOAT = "float"


_KIND_OF_NUMPY_LETTER = {
    "b": _Kind.FLAG,
    "i": _Kind.WHOLE_NUMBER,
    "u": _Kind.WHOLE_NUMBER,
    "f": _Kind.FLOAT,
}


def column(table: pd.DataFrame, name: str, default: float) -> Floats:
    """Return a column as floats, with `default` for each blank, or for all if it is absent."""
    if name not in table:
        return np.full(len(table), default, dtype=float)
    values = table[name].to_numpy(dtype=float, na_value=np.nan)
    return np.where(np.isnan(values), default, values)


def rows_in_service(net: Net, table: str, bus: str = "bus") -> pd.DataFrame:
    """Return the rows of a table that are in service, and whose bus is in service too.

    `bus` is the column that names each row's bus.
    """
    rows = net[table]
    buses_in_service = net.bus.index[net.bus.in_service]
    return rows[rows.in_service & rows[bus].isin(buses_in_service)]


def slack_elements(net: Net) -> list[RowKey]:
    """Return the net's slacks that are in service: its external grids, then its slack gens."""
    gens = rows_in_service(net, "gen")
    external_grids = [("ext_grid", index) for index in rows_in_service(net, "ext_grid").index]
    slack_gens = [("gen", index) for index in gens.index[gens.slack]]
    return external_grids + slack_gens


def tidy_copy(net: Net) -> Net:
    """Return a deep copy whose flags, indices and numbers have the types that pandapower gives.

    The copy has no SimBench profiles, which are many times larger than the grid. A value that
    cannot be converted is refused with an InputError.
    """
    tidy = copy.copy(_empty_net())
    tidy.update({name: part for name, part in net.items() if name not in ("profiles", "_ppc")})
    tidy = copy.deepcopy(tidy)
    for table_name, kinds in _column_kinds().items():
        table = tidy.get(table_name)
        if table is not None:
            _tidy_table(table_name, table, kinds)
    return tidy


@cache
def _empty_net() -> Net:
    """Return a shared empty net, which nobody may change.

    It is cached because making one takes longer than copying most grids.
    """
    return pp.create_empty_network(add_stdtypes=False)


@cache
def _column_kinds() -> dict[str, dict[str, _Kind]]:
    """Return what the columns of flags and numbers should hold, by table and then by column."""
    kinds_by_table = {}
    for table_name, table in _empty_net().items():
        if not isinstance(table, pd.DataFrame):
            continue
        # Switches and costs have no `in_service`, but name an element type in `et`.
        if "in_service" not in table and "et" not in table:
            continue
        kinds = dict.fromkeys(_OPTIONAL_LIMITS, _Kind.FLOAT)
        kinds["controllable"] = _Kind.FLAG
        for title, dtype in table.dtypes.items():
            if isinstance(dtype, np.dtype) and dtype.kind in _KIND_OF_NUMPY_LETTER:
                kinds[title] = _KIND_OF_NUMPY_LETTER[dtype.kind]
        kinds_by_table[table_name] = kinds
    return kinds_by_table


def _tidy_table(table_name: str, table: pd.DataFrame, kinds: dict[str, _Kind]) -> None:
    """Convert the index and the columns of one table in place."""
    if table.index.dtype != np.int64:
        index = table.index.to_series(name="index")
        table.index = _as_numbers(table_name, index, should_be_whole=True).to_numpy()
    for title in kinds.keys() & set(table):
        values = table[title]
        kind = kinds[title]
        if _is_of_kind(values, kind):
            continue
        if kind is _Kind.FLAG:
            table[title] = _as_flags(table_name, values)
        else:
            table[title] = _as_numbers(table_name, values, kind is _Kind.WHOLE_NUMBER)
    for title in table.select_dtypes(["category", "string"]):
        table[title] = table[title].astype(object).where(table[title].notna(), None)


def _is_of_kind(values: pd.Series, kind: _Kind) -> bool:
    """Return whether a column already has a plain numpy type of the wanted kind."""
    dtype = values.dtype
    if not isinstance(dtype, np.dtype):
        return False
    if kind is _Kind.FLOAT:
        return dtype == np.float64
    return _KIND_OF_NUMPY_LETTER.get(dtype.kind) is kind


def _as_flags(table_name: str, values: pd.Series) -> pd.Series:
    """Convert a column to booleans. A blank is false, except where pandapower's default is true."""
    flags = values.astype(object).map(lambda value: _FLAG_OF_TEXT.get(plain(value)))
    _refuse_faulty(table_name, values, flags.isna() & values.notna(), "True or False")
    if values.name in _TRUE_IF_BLANK or (table_name, values.name) == ("gen", "controllable"):
        return flags.ne(False)
    return flags.eq(True)


def _as_numbers(table_name: str, values: pd.Series, should_be_whole: bool) -> pd.Series:
    """Convert a column to floats, or to integers if its values should be whole and all are."""
    with_nan_for_blanks = values.astype(object).where(values.notna(), np.nan)
    numbers = pd.to_numeric(with_nan_for_blanks, errors="coerce").astype(float)
    _refuse_faulty(table_name, values, numbers.isna() & values.notna(), "a number")
    if should_be_whole and (numbers % 1 == 0).all():
        return numbers.astype(np.int64)
    must_hold_indices = str(values.name).endswith(("bus", "element")) and values.name != "ref_bus"
    if must_hold_indices:
        _refuse_faulty(table_name, values, numbers % 1 != 0, "an index")
    return numbers


def _refuse_faulty(table_name: str, values: pd.Series, is_faulty: pd.Series, wanted: str) -> None:
    """Raise an InputError that names the first faulty value of a column, if it has any."""
    faulty = values[is_faulty]
    if len(faulty):
        index, value = next(iter(faulty.items()))
        raise InputError(f"{table_name}:{index} has the {values.name} '{value}'. Give {wanted}.")
