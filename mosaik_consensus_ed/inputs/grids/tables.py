"""A net's tables, whatever pandas or a spreadsheet has made of their columns' types."""

import copy
from functools import cache
from typing import Any

import numpy as np
import pandapower as pp
import pandas as pd

from ...model.arrays import Floats
from ...model.errors import InputError
from ...model.names import plain

Net = Any
"""A pandapowerNet."""
# Columns that a MATPOWER file adds to branches, for the angle at the first end less the other's.
ANGLE_LIMITS = ("min_angle_degree", "max_angle_degree")
# Those that it adds to transformers: the charging at each end, in Mvar given at nominal voltage.
# pandapower's transformers can only draw Mvar, so in the net it is a part of that bus's shunt.
CHARGING = ("charging_hv_mvar", "charging_lv_mvar")
# Those that it adds to units. The first marks an sgen that is a generator at a PV or reference bus.
SHARES_VOLTAGE, STATED_RAMP, STARTUP_COST = "shares_voltage", "stated_ramp", "startup_cost"
# On an sgen that stands for the transfer at one end of a DC line: what is lost on the way there.
DC_LOSS = "dc_loss_mw"
# An entry of the net that stands for a study with no grid.
HAS_NO_GRID = "has_no_grid"

_TRUTH = {"true": True, "1": True, "1.0": True, "false": False, "0": False, "0.0": False}
# A blank flag is false, but for these.
_TRUE_IF_BLANK = ("in_service", "closed")
_LIMITS = (
    *(f"{end}_{figure}" for end in ("min", "max") for figure in ("p_mw", "q_mvar", "vm_pu")),
    "max_loading_percent",
)


def column(table: Any, name: str, default: float) -> Floats:
    if name not in table:
        return np.full(len(table), default, dtype=float)
    values = table[name].to_numpy(dtype=float, na_value=np.nan)
    return np.where(np.isnan(values), default, values)


def serving(net: Net, table: str, bus: str = "bus") -> Any:
    """The rows that are in service, at a bus that is."""
    rows = net[table]
    return rows[rows.in_service & rows[bus].isin(net.bus.index[net.bus.in_service])]


def slack_elements(net: Net) -> list[tuple[str, int]]:
    gens = serving(net, "gen")
    return [("ext_grid", index) for index in serving(net, "ext_grid").index] + [
        ("gen", index) for index in gens.index[gens.slack]
    ]


@cache
def _empty_net() -> Net:
    """Kept, since making one takes longer than copying most grids. Never changed."""
    return pp.create_empty_network(add_stdtypes=False)


@cache
def _kinds() -> dict[str, dict[str, str]]:
    """By table and column: numpy's letter for a flag, a whole number or a float."""
    kinds = {}
    for name, table in _empty_net().items():
        if isinstance(table, pd.DataFrame) and ("in_service" in table or "et" in table):
            kinds[name] = dict.fromkeys(_LIMITS, "f") | {"controllable": "b"}
            kinds[name] |= {
                title: dtype.kind.replace("u", "i")
                for title, dtype in table.dtypes.items()
                if isinstance(dtype, np.dtype) and dtype.kind in "biuf"
            }
    return kinds


def _refuse(table: str, values: pd.Series, faulty: pd.Series, wanted: str) -> None:
    for index, value in values[faulty].head(1).items():
        raise InputError(f"{table}:{index} has the {values.name} '{value}'. Give {wanted}.")


def _flags(table: str, values: pd.Series) -> pd.Series:
    truth = values.astype(object).map(lambda value: _TRUTH.get(plain(value)))
    _refuse(table, values, truth.isna() & values.notna(), "True or False")
    blank = values.name in _TRUE_IF_BLANK or (table, values.name) == ("gen", "controllable")
    return truth.ne(False) if blank else truth.eq(True)


def _numbers(table: str, values: pd.Series, whole: bool) -> pd.Series:
    known = values.astype(object).where(values.notna(), np.nan)
    numbers = pd.to_numeric(known, errors="coerce").astype(float)
    _refuse(table, values, numbers.isna() & values.notna(), "a number")
    if whole and (numbers % 1 == 0).all():
        return numbers.astype(np.int64)
    if str(values.name).endswith(("bus", "element")) and values.name != "ref_bus":
        _refuse(table, values, numbers % 1 != 0, "an index")
    return numbers


def tidy_copy(net: Net) -> Net:
    """A copy whose flags, indices and numbers have the types that pandapower gives them.

    It has no SimBench profiles, which are many times larger than the grid.
    """
    parts = {name: part for name, part in net.items() if name not in ("profiles", "_ppc")}
    net = copy.copy(_empty_net())
    net.update(parts)
    net = copy.deepcopy(net)
    for name, kinds in _kinds().items():
        if (table := net.get(name)) is None:
            continue
        if table.index.dtype != np.int64:
            index = table.index.to_series(name="index")
            table.index = _numbers(name, index, whole=True).to_numpy()
        for title in kinds.keys() & set(table):
            dtype, kind = table[title].dtype, kinds[title]
            if isinstance(dtype, np.dtype) and (
                dtype == np.float64 if kind == "f" else dtype.kind.replace("u", "i") == kind
            ):
                continue
            values = table[title]
            table[title] = (
                _flags(name, values) if kind == "b" else _numbers(name, values, kind == "i")
            )
        for title in table.select_dtypes(["category", "string"]):
            table[title] = table[title].astype(object).where(table[title].notna(), None)
    return net
