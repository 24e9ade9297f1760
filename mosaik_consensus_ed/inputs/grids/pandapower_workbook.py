"""Nets as pandapower's `to_excel` writes them.

Its `from_excel` leaves piecewise costs as text, takes names such as 007 and NA for a number and a
blank, takes a blank flag for true, and has no limit on a sheet's size.
"""

from collections import Counter
from collections.abc import Mapping
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
import pandapower as pp
import pandas as pd

from ...model.errors import InputError, clipped, listing, warn
from ...model.names import key
from ..tables.workbook import Workbook, cell_name
from .pandapower_json import in_todays_format
from .sheet_cells import is_blank, number, reader_for
from .tables import Net

MAX_UNPACKED_MB = 2000
MAX_HEADING_ROWS = 20
Dtypes = Mapping[str, Any]
"""By column. None stands for whatever the cells hold."""


class _Sheet:
    """A table whose first column is its index."""

    def __init__(self, book: Workbook, title: str) -> None:
        self.name, self.where = key(title), f"{book.path}, sheet '{title}'"
        rows = {n: list(row) for n, row in book.rows(title)}
        self._uncomputed, self._typed = [], {}
        for row, column, text, is_stored in book.formulas(title):
            self._typed[row, column - 1] = text
            if not is_stored:
                self._uncomputed.append((row, column - 1))
        self._rows = {n: row for n, row in rows.items() if not all(map(is_blank, row))}

    def _titles(self, known: Dtypes) -> tuple[int, dict[int, Any]]:
        """The header's row, which may lie below a heading, and its titles by place."""
        proper = {key(name): name for name in known}
        likeness = {
            n: (sum(key(cell) in proper for cell in row), len(row) > 1)
            for n, row in islice(self._rows.items(), MAX_HEADING_ROWS)
        }
        top = max(likeness, key=likeness.__getitem__)
        titles = {
            place: cell if cell in known else proper.get(key(cell), cell)
            for place, cell in enumerate(self._rows[top])
            if not is_blank(cell)
        }
        if twice := [title for title, count in Counter(titles.values()).items() if count > 1]:
            raise InputError(f"{self.where} has the column {listing(twice)} twice. Keep one.")
        return top, titles

    def _column(self, numbers: list[int], place: int, title: Any, dtype: Any) -> pd.Series:
        read, values = reader_for(self.name, str(title), dtype), []
        for n in numbers:
            cell = self._rows[n][place] if place < len(self._rows[n]) else None
            if title == "name" and cell == 0:
                cell = self._typed.get((n, place), cell)  # =E1+Q2 was written as a formula
            try:
                values.append(read(cell))
            except ValueError as wanted:
                held = "is blank" if is_blank(cell) else f"holds '{clipped(cell, 60)}'"
                raise InputError(
                    f"{self.where}, cell {cell_name(n, place + 1)} ({title}) {held}. Give {wanted}."
                ) from None
        if dtype is None:
            return pd.Series(values, dtype=object).infer_objects()
        return pd.Series(values, dtype=dtype)

    def table(
        self, dtypes: Dtypes, index_dtype: Any = None, other_dtype: Any = None
    ) -> pd.DataFrame:
        if not self._rows:
            return pd.DataFrame()
        top, titles = self._titles(dtypes)
        for row, place in self._uncomputed:
            if place in titles:
                raise InputError(
                    f"{self.where}, cell {cell_name(row, place + 1)} holds a formula with no "
                    "result. Open the workbook in a spreadsheet, and save it."
                )
        first = min(titles)
        below = {n: row for n, row in self._rows.items() if n > top}
        is_named = titles[first] not in dtypes and all(
            is_blank(cell) for row in below.values() for cell in row[max(first - 1, 0) : first]
        )
        at = first if is_named else first - 1
        if at < 0:
            raise InputError(f"{self.where} lacks its first column, the index. Restore it.")
        # A row with nothing under any title is a note beside the table.
        numbers = [
            n
            for n, row in below.items()
            if any(not is_blank(row[place]) for place in (at, *titles) if place < len(row))
        ]
        index_name = titles.pop(at, None)
        index = pd.Index(self._column(numbers, at, "index", index_dtype), name=index_name)
        columns = {
            t: self._column(numbers, p, t, dtypes.get(t, other_dtype)) for p, t in titles.items()
        }
        return pd.DataFrame(columns, index=range(len(numbers))).set_axis(index)


def _require(sheet: _Sheet, missing: list[str]) -> None:
    if missing:
        raise InputError(f"{sheet.where} lacks the column {listing(missing)}. Restore it.")


def _stated_dtypes(sheet: _Sheet) -> dict[str, dict[str, Any]]:
    stated: dict[str, dict[str, Any]] = {}
    titles = dict.fromkeys(("element", "column", "dtype"))
    table = sheet.table(titles)
    _require(sheet, [title for title in titles if title not in table])
    for row in table.itertuples():
        try:
            dtype = pd.api.types.pandas_dtype("object" if row.dtype == "str" else row.dtype)
        except TypeError:  # such as geopandas' geometry
            dtype = None
        stated.setdefault(row.element, {})[row.column] = dtype
    return stated


def _only_row(sheet: _Sheet, known: Dtypes) -> dict[str, Any]:
    table = sheet.table(known).astype(object)
    if list(table.columns) == ["parameter"]:  # before pandapower 2, a row for each
        return table.parameter.to_dict()
    if len(table) > 1:
        raise InputError(f"{sheet.where} has {len(table)} rows of values. Keep one.")
    return {name: table[name].iloc[0] for name in table.columns if len(table)}


def _options(sheet: _Sheet) -> dict[str, Any]:
    options = {key(name): value for name, value in _only_row(sheet, {}).items()}
    # A workbook does not tell 1.0 from 1, and pandapower does.
    return {
        name: float(value) if type(value) is int and name.endswith(("_pu", "_degree")) else value
        for name, value in options.items()
    }


def _parameters(sheet: _Sheet) -> dict[str, Any]:
    numbers = dict.fromkeys(("f_hz", "sn_mva"), np.dtype(float))
    values = _only_row(sheet, numbers | dict.fromkeys(("version", "format_version", "name")))
    for name in ("version", "f_hz", "sn_kva" if "sn_kva" in values else "sn_mva"):
        if pd.isna(values.get(name)):
            raise InputError(f"{sheet.where} has no value for {name}. Restore it.")
    return {name: "" if value is None else value for name, value in values.items()}


def _old_geodata(sheet: _Sheet) -> pd.DataFrame:
    """Before pandapower 3, a line's points had the columns x0, y0, x1 and so on."""
    table = sheet.table({})
    if sheet.name == "bus_geodata":
        return table[["x", "y"]].map(number).assign(coords=None)
    points = table.filter(regex=r"^[xy]\d+$").map(number)
    coords = [row[~pd.isna(row)].reshape(-1, 2).tolist() for row in points.to_numpy()]
    return pd.DataFrame({"coords": pd.Series(coords, table.index, object)})


def _profiles(sheet: _Sheet) -> pd.DataFrame:
    return sheet.table({"time": np.dtype(object)}, other_dtype=np.dtype(float))


def _elements(sheet: _Sheet, stated: Dtypes, empty: pd.DataFrame) -> pd.DataFrame:
    # pandapower itself leaves some lesser flags blank.
    usual = {
        name: None if dtype.kind == "b" and name not in ("in_service", "closed") else dtype
        for name, dtype in empty.dtypes.items()
    }
    table = sheet.table({**usual, **stated}, np.dtype("int64"))
    if table.columns.empty:
        return empty
    for name in ("name", "geo", "zone"):  # no result depends on these
        if name in empty and name not in table:
            table[name] = None
    missing = [name for name in stated if name not in table]
    _require(sheet, [name for name in missing if name in empty])
    if missing:
        warn(f"{sheet.where} was saved with the column {listing(missing)}, which is gone.")
    if sheet.name != "group" and table.index.has_duplicates:
        raise InputError(
            f"{sheet.where} has the index {listing(table.index[table.index.duplicated()])} more "
            "than once. Give each row its own."
        )
    return table


def _add(net: Net, sheet: _Sheet, stated: Mapping[str, Dtypes]) -> None:
    name = sheet.name
    if name == "parameters":
        net.update(_parameters(sheet))
    elif name == "user_pf_options":
        net[name] = _options(sheet)
    elif name in ("bus_geodata", "line_geodata"):
        net[name] = _old_geodata(sheet)
    elif name.endswith("_std_types"):
        rows = sheet.table({}).iterrows()
        types = {title: row.dropna().to_dict() for title, row in rows}
        net.std_types[name.removesuffix("_std_types")] = types
    elif name.endswith("_profiles"):
        net.setdefault("profiles", {})[name.removesuffix("_profiles")] = _profiles(sheet)
    elif isinstance(net.get(name), pd.DataFrame) and not name.startswith("res_"):
        net[name] = _elements(sheet, stated.get(name, {}), net[name])
    elif own := next((table for table in stated if key(table) == name), None):
        net[own] = sheet.table(stated[own])
    elif name.startswith("res_") or "characteristic" in name or name.endswith(("_table", "_cost")):
        net[name] = sheet.table({})
    else:
        warn(f"{sheet.where} is no table of a pandapower net, so it is not read.")


def read_workbook(path: Path, data: bytes) -> Net:
    book = Workbook(path, data, MAX_UNPACKED_MB)
    titles = {key(title): title for title in book.titles}
    if len(titles) < len(book.titles):
        raise InputError(f"{path} has two sheets whose names differ only in spacing. Keep one.")
    for name in ("bus", "parameters"):
        if name not in titles:
            raise ValueError(f"it has no sheet '{name}'")
    stated = _stated_dtypes(_Sheet(book, titles.pop("dtypes"))) if "dtypes" in titles else {}
    if gone := [name for name in stated if key(name) not in titles and name[:4] != "res_"]:
        warn(f"{path} was saved with the sheet {listing(gone)}, which is gone.")
    net = pp.create_empty_network()
    for title in titles.values():
        _add(net, _Sheet(book, title), stated)
    return in_todays_format(net, path)
