"""The reader for nets that pandapower's `to_excel` has written.

Such a workbook has a sheet for each of the net's tables. Its sheet `parameters` has the net's
single values, and its sheet `dtypes` states the type of every column.

pandapower's own `from_excel` is not used. It leaves piecewise costs as text, takes names such as
007 and NA for a number and a blank, takes a blank flag for true, and has no limit on a sheet's
size.
"""

from collections.abc import Mapping
from pathlib import Path

import numpy as np
import pandapower as pp
import pandas as pd

from ...model.errors import InputError, listing, warn
from ...model.names import key
from ..tables.workbook import Workbook
from .pandapower_json import in_todays_format
from .sheet import Dtypes, Sheet
from .sheet_cells import Cell, Dtype, read_number
from .tables import Net

MAX_UNPACKED_MB = 2000
"""The most that a workbook's zip archive may unpack to. A larger one is refused."""

_PARAMETER_DTYPES: Dtypes = {
    "f_hz": np.dtype(float),
    "sn_mva": np.dtype(float),
    "version": None,
    "format_version": None,
    "name": None,
}
# A table may lack these columns, as no result depends on them.
_OPTIONAL_COLUMNS = ("name", "geo", "zone")
# Only these columns must hold true or false. pandapower itself leaves other flags blank at times.
_ESSENTIAL_FLAGS = ("in_service", "closed")


def read_workbook(path: Path, data: bytes) -> Net:
    """Return the net in a workbook's bytes, in the format of the installed pandapower."""
    book = Workbook(path, data, MAX_UNPACKED_MB)
    title_of_key = {key(title): title for title in book.titles}
    if len(title_of_key) < len(book.titles):
        raise InputError(f"{path} has two sheets whose names differ only in spacing. Keep one.")
    for name in ("bus", "parameters"):
        if name not in title_of_key:
            raise ValueError(f"it has no sheet '{name}'")

    stated_dtypes = {}
    if "dtypes" in title_of_key:
        stated_dtypes = _read_dtypes(Sheet(book, title_of_key.pop("dtypes")))
    lost_sheets = [
        name for name in stated_dtypes if key(name) not in title_of_key and name[:4] != "res_"
    ]
    if lost_sheets:
        warn(f"{path} was saved with the sheet {listing(lost_sheets)}, which is gone.")

    net = pp.create_empty_network()
    for title in title_of_key.values():
        _add_sheet(net, Sheet(book, title), stated_dtypes)
    return in_todays_format(net, path)


def _add_sheet(net: Net, sheet: Sheet, stated_dtypes: Mapping[str, Dtypes]) -> None:
    """Read a sheet in the way that its name calls for, and put its content into the net."""
    name = sheet.name
    # A user's own table keeps the spelling that the sheet `dtypes` has for it.
    stated_name = next((table for table in stated_dtypes if key(table) == name), None)
    if name == "parameters":
        net.update(_read_parameters(sheet))
    elif name == "user_pf_options":
        net[name] = _read_flow_options(sheet)
    elif name in ("bus_geodata", "line_geodata"):
        net[name] = _read_old_geodata(sheet)
    elif name.endswith("_std_types"):
        net.std_types[name.removesuffix("_std_types")] = _read_standard_types(sheet)
    elif name.endswith("_profiles"):
        profiles = sheet.table({"time": np.dtype(object)}, other_dtype=np.dtype(float))
        net.setdefault("profiles", {})[name.removesuffix("_profiles")] = profiles
    elif isinstance(net.get(name), pd.DataFrame) and not name.startswith("res_"):
        net[name] = _read_usual_table(sheet, stated_dtypes.get(name, {}), net[name])
    elif stated_name:
        net[stated_name] = sheet.table(stated_dtypes[stated_name])
    elif name.startswith("res_") or "characteristic" in name or name.endswith(("_table", "_cost")):
        net[name] = sheet.table({})
    else:
        warn(f"{sheet.where} is no table of a pandapower net, so it is not read.")


def _refuse_missing_columns(sheet: Sheet, missing_titles: list[str]) -> None:
    if missing_titles:
        raise InputError(f"{sheet.where} lacks the column {listing(missing_titles)}. Restore it.")


def _read_dtypes(sheet: Sheet) -> dict[str, dict[str, Dtype]]:
    """Read the sheet `dtypes` into the type of each column, by table and then by title."""
    titles = ("element", "column", "dtype")
    table = sheet.table(dict.fromkeys(titles))
    _refuse_missing_columns(sheet, [title for title in titles if title not in table])
    dtypes: dict[str, dict[str, Dtype]] = {}
    for row in table.itertuples():
        try:
            # "str" is pandas 3's type for text, which pandas 2 holds as objects.
            dtype = pd.api.types.pandas_dtype("object" if row.dtype == "str" else row.dtype)
        except TypeError:  # such as geopandas' geometry
            dtype = None
        dtypes.setdefault(row.element, {})[row.column] = dtype
    return dtypes


def _read_single_values(sheet: Sheet, dtypes: Dtypes) -> dict[str, Cell]:
    """Read a sheet that holds one value for each name, in one row below the names."""
    table = sheet.table(dtypes).astype(object)
    if list(table.columns) == ["parameter"]:  # before pandapower 2, each value had a row
        return table.parameter.to_dict()
    if len(table) > 1:
        raise InputError(f"{sheet.where} has {len(table)} rows of values. Keep one.")
    if not len(table):
        return {}
    return {name: table[name].iloc[0] for name in table.columns}


def _read_flow_options(sheet: Sheet) -> dict[str, Cell]:
    """Read the options that the net carries for its power flows."""
    options = {}
    for title, value in _read_single_values(sheet, {}).items():
        name = key(title)
        # A workbook does not tell 1.0 from 1, and pandapower does.
        must_be_float = type(value) is int and name.endswith(("_pu", "_degree"))
        options[name] = float(value) if must_be_float else value
    return options


def _read_parameters(sheet: Sheet) -> dict[str, Cell]:
    """Read the net's single values, such as its name, its frequency and its base power."""
    values = _read_single_values(sheet, _PARAMETER_DTYPES)
    base_power = "sn_kva" if "sn_kva" in values else "sn_mva"  # old versions counted in kVA
    for name in ("version", "f_hz", base_power):
        if pd.isna(values.get(name)):
            raise InputError(f"{sheet.where} has no value for {name}. Restore it.")
    return {name: "" if value is None else value for name, value in values.items()}


def _read_standard_types(sheet: Sheet) -> dict[str, dict[str, Cell]]:
    """Read a library of standard types into each type's parameters, by the type's name."""
    return {type_name: row.dropna().to_dict() for type_name, row in sheet.table({}).iterrows()}


def _read_old_geodata(sheet: Sheet) -> pd.DataFrame:
    """Read the coordinates of buses or lines, which had tables of their own before pandapower 3.

    A line's points have the columns x0, y0, x1, y1 and so on.
    """
    table = sheet.table({})
    if sheet.name == "bus_geodata":
        return table[["x", "y"]].map(read_number).assign(coords=None)
    coordinates = table.filter(regex=r"^[xy]\d+$").map(read_number)
    points = [row[~pd.isna(row)].reshape(-1, 2).tolist() for row in coordinates.to_numpy()]
    return pd.DataFrame({"coords": pd.Series(points, table.index, object)})


def _read_usual_table(sheet: Sheet, stated_dtypes: Dtypes, empty: pd.DataFrame) -> pd.DataFrame:
    """Read a table that every net has, such as `bus`. `empty` is that table of an empty net."""
    usual_dtypes = {}
    for title, dtype in empty.dtypes.items():
        may_be_blank = dtype.kind == "b" and title not in _ESSENTIAL_FLAGS
        usual_dtypes[title] = None if may_be_blank else dtype
    table = sheet.table({**usual_dtypes, **stated_dtypes}, index_dtype=np.dtype("int64"))
    if table.columns.empty:
        return empty

    for title in _OPTIONAL_COLUMNS:
        if title in empty and title not in table:
            table[title] = None
    lost_titles = [title for title in stated_dtypes if title not in table]
    _refuse_missing_columns(sheet, [title for title in lost_titles if title in empty])
    if lost_titles:
        warn(f"{sheet.where} was saved with the column {listing(lost_titles)}, which is gone.")
    # A group has a row for each type of element in it, all under one index.
    if sheet.name != "group" and table.index.has_duplicates:
        raise InputError(
            f"{sheet.where} has the index {listing(table.index[table.index.duplicated()])} more "
            "than once. Give each row its own."
        )
    return table
