"""Cost tables: a row for each unit, from a file or from a scenario."""

import difflib
import math
import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from ...model.errors import InputError, shown, suggestion, warn
from ...model.names import key, plain
from ...model.units import Cost, cost_through
from ...settings import Options
from ..tables.numbers import decimal_mark, number
from ..tables.rows import is_comment, read_rows
from .cost_measures import factors_for, is_unit_row

COEFFICIENTS = ("fixed_cost", "linear_cost", "quadratic_cost")
LIMITS = ("min_p_mw", "max_p_mw", "ramp_mw_per_min", "min_q_mvar", "max_q_mvar")
OF_STORES = (
    *("capacity_mwh", "initial_mwh", "final_mwh", "min_mwh"),
    *("charge_efficiency", "discharge_efficiency", "self_discharge_per_h"),
)
NUMBERS = (*COEFFICIENTS, *LIMITS, "max_s_mva", "initial_p_mw", *OF_STORES)
OF_DEVICES = ("entity", "setpoint", "energy")
COLUMNS = (
    "unit",
    "bus",
    "name",
    *NUMBERS,
    "cost_points",
    "price_column",
    "in_service",
    *OF_DEVICES,
)
_PANDAPOWER_NAMES = dict(
    zip(("cp0_eur", "cp1_eur_per_mw", "cp2_eur_per_mw2"), COEFFICIENTS, strict=True)
)
_INDEX = r"\s*(0|[1-9]\d*)([.,]0*)?\s*"
_NOTES = ("comment", "comments", "note", "notes", "")
_TRUTH = dict.fromkeys(("true", "yes", "1", "wahr"), True) | dict.fromkeys(
    ("false", "no", "0", "falsch"), False
)

_HOW_TO_WRITE = """Write a table such as:
  unit,linear_cost,quadratic_cost,min_p_mw,max_p_mw
  ext_grid:0,60,0,,
A unit costs linear_cost·P + quadratic_cost·P² per hour at P MW."""


@dataclass(frozen=True)
class CostRow:
    where: str
    values: dict[str, Any]
    """Only the cells that are filled. `max_p_mw` may be `profile`, and `max_s_mva` `rated`."""
    currency: str = ""

    def cost(self, before: Cost | None) -> Cost | None:
        """A row that gives any part of a cost replaces all of it."""
        values = self.values
        if not values.keys() & {*COEFFICIENTS, "cost_points"}:
            return before
        cost = Cost(*(values.get(name, 0.0) for name in COEFFICIENTS))
        if "cost_points" in values:
            cost += cost_through(
                values["cost_points"], f"{self.where} ({values.get('unit', 'new unit')})"
            )
        return cost


def _column_name(name: object, where: str) -> str:
    name = _PANDAPOWER_NAMES.get(key(name), key(name))
    if name not in COLUMNS and name not in _NOTES:
        raise InputError(
            f"{where}: '{name}' is not a column of a cost table. {suggestion(name, COLUMNS)}"
        )
    return name


def _name_and_unit(title: str) -> tuple[str, str]:
    found = re.fullmatch(r"(.+?)\s*([(\[].*[)\]])", title)
    has_unit = found and key(found[1]) in (*NUMBERS, *_PANDAPOWER_NAMES, "cost_points")
    return (found[1], found[2]) if found and has_unit else (title, "")


def _header_name(name: str, where: str) -> str:
    """Empty for a column that is skipped."""
    near = difflib.get_close_matches(key(name), [*COLUMNS, *_PANDAPOWER_NAMES], cutoff=0.7)
    if (
        near
        or key(name) in _NOTES
        or re.search("cost|price|min|max|ramp|mw|kw|serv|stat|^c.?[0-2]", key(name))
    ):
        return _column_name(name, where)
    warn(f"{where}: the column '{name}' is not one of a cost table's, and is skipped.")
    return ""


def _number(value: object, decimal: str, where: str) -> float:
    if plain(value) in ("inf", "+inf", "-inf"):
        return float(plain(value))
    result = number(value, decimal) if isinstance(value, str) else value
    result = result.item() if hasattr(result, "item") else result
    if isinstance(result, bool) or not isinstance(result, int | float) or math.isnan(result):
        raise InputError(f"{where} is '{value}', which is not a number. Give a number.")
    return float(result)


def _attribute(value: Any, decimal: str, where: str) -> tuple[str, float]:
    """Its name, and how many of it make one MW or MWh. In a file, the two have a space between."""
    if isinstance(value, str):
        name, _, last = value.strip().rpartition(" ")
        value = (
            (name, last) if name and re.fullmatch(r"[-+]?[\d.,]+(e[-+]?\d+)?", last) else (value, 1)
        )
    if not (isinstance(value, list | tuple) and len(value) == 2 and isinstance(value[0], str)):
        raise InputError(
            f"{where} is {shown(value)}. Give an attribute, or a pair such as ('p_kw', 1000)."
        )
    if not 0 < abs(scale := _number(value[1], decimal, where)) < math.inf:
        raise InputError(
            f"{where} has the factor {scale:g}. Give how many of it make one MW or MWh."
        )
    return value[0].strip(), scale


def _value(name: str, value: Any, decimal: str, where: str) -> Any:
    if (name, plain(value)) in (("max_p_mw", "profile"), ("max_s_mva", "rated")):
        return plain(value)
    if name in NUMBERS:
        return _number(value, decimal, where)
    if name == "entity":
        return str(getattr(value, "full_id", value))
    if name in OF_DEVICES:
        return _attribute(value, decimal, where)
    if name == "bus" and not (isinstance(value, str) and not re.fullmatch(_INDEX, value)):
        if not (bus := _number(value, decimal, where)).is_integer():
            raise InputError(f"{where} is '{value}'. Give the index or the name of a bus.")
        return int(bus)
    if name == "in_service":
        if plain(value) not in _TRUTH:
            raise InputError(f"{where} is '{value}'. Write true or false.")
        return _TRUTH[plain(value)]
    if name == "cost_points":
        pairs = [pair.split(":") for pair in value.split()] if isinstance(value, str) else value
        if not isinstance(pairs, list) or any(
            not isinstance(p, list | tuple) or len(p) != 2 for p in pairs
        ):
            raise InputError(f"{where} must be pairs of MW and cost, such as '0:0 50:900 80:1700'.")
        return [tuple(_number(part, decimal, where) for part in pair) for pair in pairs]
    return str(value)


def cost_row(cells: Mapping[str, Any], where: str, decimal: str = ".") -> CostRow:
    if not isinstance(cells, Mapping):
        raise InputError(f"{where} must be a table of settings, such as unit and linear_cost.")
    named = {_column_name(name, where): value for name, value in cells.items()}
    return CostRow(
        where,
        {
            name: _value(name, value, decimal, f"{where}: {name}")
            for name, value in named.items()
            if name in COLUMNS and value is not None and not (isinstance(value, str) and not value)
        },
    )


def _is_total(label: str, row: CostRow, above: list[CostRow]) -> bool:
    figures = {name: value for name, value in row.values.items() if isinstance(value, float)}

    def added_up(name: str) -> float:
        values = (other.values.get(name) for other in above)
        return math.fsum(value for value in values if isinstance(value, float))

    return (
        plain(label).rstrip(":") in ("total", "sum", "summe")
        and len(above) > 1
        and bool(figures)
        and all(math.isclose(value, added_up(name)) for name, value in figures.items())
    )


def read_cost_table(
    path: Path, stated_decimal: str | None = None, encoding: str | None = None
) -> list[CostRow]:
    rows = read_rows(path, encoding)
    known = {*COLUMNS, *_PANDAPOWER_NAMES}
    first = next(
        (
            at
            for at, cells in enumerate(rows.cells)
            if len(cells) > 1 and known & {key(_name_and_unit(cell)[0]) for cell in cells}
        ),
        None,
    )
    no_units = InputError(f"{path} has no header row with units below it. {_HOW_TO_WRITE}")
    if first is None or first + 1 == len(rows.cells):
        raise no_units
    where = f"{path}, row {rows.numbers[first]}"
    titles = [_name_and_unit(cell) for cell in rows.cells[first]]
    header = [_header_name(name, where) for name, _ in titles]
    for name in COLUMNS:
        if header.count(name) > 1:
            raise InputError(f"{where}: the column {name} stands twice. Keep one.")
    units = dict(zip(header, (unit for _, unit in titles), strict=True))
    below = dict(zip(header, rows.cells[first + 1], strict=False))
    if is_unit_row(below):
        first += 1
        where = f"{path}, row {rows.numbers[first]}"
        units |= {name: unit for name, unit in below.items() if unit.strip("-–")}
    if first + 1 == len(rows.cells):
        raise no_units
    factors, currency = factors_for(units, where)
    body = replace(rows, numbers=rows.numbers[first + 1 :], cells=rows.cells[first + 1 :])
    figures = (
        part
        for cells in body.cells
        for name, cell in zip(header, cells, strict=False)
        if name in NUMBERS or name == "cost_points"
        for part in (re.split(r"[:\s]+", cell) if name == "cost_points" else [cell])
    )
    decimal = decimal_mark(rows, figures, stated_decimal)
    table: list[CostRow] = []
    for row_number, cells in zip(body.numbers, body.cells, strict=True):
        if is_comment(cells) or not "".join(cells).strip("#"):
            continue
        where = f"{path}, row {row_number}"
        if len(cells) > len(header):
            raise InputError(
                f"{where} has more cells than the header. Put quotes around a cell that holds "
                f"'{rows.delimiter or ','}', or name the column."
            )
        row = cost_row(dict(zip(header, cells, strict=False)), where, decimal)
        for name in row.values.keys() & factors.keys():
            row.values[name] *= factors[name]
        if row_number == body.numbers[-1] and _is_total(cells[0], row, table):
            warn(f"{where} adds up the rows above it, and is skipped.")
        else:
            table.append(replace(row, currency=currency))
    return table


def cost_rows(options: Options) -> list[CostRow]:
    rows = []
    for name, given in (("costs", options.costs), ("units", options.units)):
        if isinstance(given, str) and given:
            rows += read_cost_table(Path(given), options.decimal, options.encoding)
        else:
            rows += [cost_row(row, f"{name}, entry {n}") for n, row in enumerate(given or [], 1)]
    return rows
