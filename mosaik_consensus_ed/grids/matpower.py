"""MATPOWER cases, with what pandapower's converter would drop or misread put right."""

import re
from pathlib import Path
from typing import Any

import numpy as np
import pandapower as pp
import scipy.io
from pandapower.converter.pypower import from_ppc
from pandapower.pypower.idx_brch import BR_B, BR_R, BR_STATUS, BR_X, F_BUS, SHIFT, T_BUS, TAP
from pandapower.pypower.idx_bus import BASE_KV, BS, BUS_I
from pandapower.pypower.idx_gen import GEN_BUS, GEN_STATUS

from ..model.errors import InputError, warn
from ..tables.text import read_text
from .network import Net

Case = dict[str, Any]
MAX_FILE_MB = 200
_MATRICES = ("bus", "gen", "branch", "gencost", "dcline")
# Any base voltage gives the same per-unit grid.
_STAND_IN_KV = 100.0


def _read_m(path: Path) -> Case:
    from matpowercaseframes.reader import parse_file

    text = re.sub(
        r"(?ms)^\s*%\{\s*$.*?^\s*%\}\s*$",
        lambda m: "\n" * m[0].count("\n"),
        read_text(path, MAX_FILE_MB),
    )
    text = re.sub(r"(?m)^((?:[^%'\n]|'[^'\n]*')*)%.*$", r"\1", text)
    if code := re.search(r"mpc\.\w+\s*\([^=\n]*\)\s*=", text):
        raise InputError(
            f"{path}, line {text.count(chr(10), 0, code.start()) + 1}: MATLAB code changes the "
            "tables, and is not run here. Save the finished case with MATPOWER's savecase."
        )
    # The reader wants one row to a line.
    text = re.sub(r"\.\.\..*\n", " ", text).replace(",", " ")
    text = re.sub(r"\]\s*;?", "\n];", text.replace(";", ";\n"))
    case = {name: parse_file(name, text) for name in ("baseMVA", *_MATRICES)}
    return {name: value for name, value in case.items() if value}


def _read_mat(path: Path) -> Case:
    contents = scipy.io.loadmat(path, simplify_cells=True)
    return next((v for v in contents.values() if isinstance(v, dict) and "bus" in v), contents)


def _matrix(rows: Any, name: str) -> np.ndarray:
    if name == "gencost" and isinstance(rows, list):
        width = max(map(len, rows))
        rows = [[*row, *[0] * (width - len(row))] for row in rows]
    return np.array(rows, dtype=float, ndmin=2)


def _straighten_transformers(case: Case) -> None:
    """pandapower puts every tap on the higher voltage, and takes all charging for inductive."""
    bus, branch = case["bus"], case["branch"]
    position = {number: at for at, number in enumerate(bus[:, BUS_I])}
    branch[branch[:, TAP] == 0, TAP] = 1
    for row in branch:
        ends, tap = [position[row[F_BUS]], position[row[T_BUS]]], row[TAP]
        if tap == 1 and row[SHIFT] == 0:
            continue
        if row[BR_STATUS]:
            bus[ends, BS] += row[BR_B] * case["baseMVA"] / 2 / np.array([tap**2, 1])
        row[BR_B] = 0
        if bus[ends[0], BASE_KV] < bus[ends[1], BASE_KV]:
            row[[F_BUS, T_BUS, TAP, SHIFT]] = row[T_BUS], row[F_BUS], 1 / tap, -row[SHIFT]
            row[[BR_R, BR_X]] *= tap**2


def _running_first(gen: np.ndarray) -> np.ndarray:
    """An order of rows in which a bus's first unit, which holds the voltage, is a running one."""
    order = np.arange(len(gen))
    for bus in np.unique(gen[gen[:, GEN_STATUS] <= 0, GEN_BUS]):
        rows = np.flatnonzero(gen[:, GEN_BUS] == bus)
        pair = [rows[0], rows[np.argmax(gen[rows, GEN_STATUS] > 0)]]
        order[pair] = pair[::-1]
    return order


def _add_costs(net: Net, gencost: np.ndarray, path: Path) -> None:
    for row, (index, table) in zip(gencost, net._from_ppc_lookups["gen"].to_numpy(), strict=True):
        values = row[4:]
        if not table:
            continue
        if row[0] == 1:
            p_mw, cost = values[: 2 * int(row[3])].reshape(-1, 2).T
            slopes = np.diff(cost) / np.diff(p_mw)
            pp.create_pwl_cost(
                net,
                index,
                table,
                np.column_stack([p_mw[:-1], p_mw[1:], slopes]).tolist(),
                check=False,
            )
            # pandapower's curves pass through the origin, so the rest is a fixed cost.
            pp.create_poly_cost(
                net, index, table, 0.0, cp0_eur=cost[0] - slopes[0] * p_mw[0], check=False
            )
            continue
        terms = np.append(values[: int(row[3])][::-1], [0, 0, 0])
        fixed, linear, quadratic = terms[:3]
        if terms[3:].any():
            raise InputError(
                f"{path}: the cost of {table}:{index} has a cubic or higher term. "
                "Give a quadratic or a piecewise linear cost."
            )
        pp.create_poly_cost(
            net, index, table, linear, cp0_eur=fixed, cp2_eur_per_mw2=quadratic, check=False
        )


def _add_dc_lines(net: Net, dcline: np.ndarray, path: Path) -> None:
    for number, row in enumerate(dcline, 1):
        if row[2] > 0:
            sent_mw = row[3]
            received_mw = sent_mw - row[15] - row[16] * sent_mw
            pp.create_sgen(net, int(row[0]) - 1, -sent_mw, row[5], name=f"DC line {number}, from")
            pp.create_sgen(net, int(row[1]) - 1, received_mw, row[6], name=f"DC line {number}, to")
            warn(
                f"{path}: DC line {number} is held at its transfer of {sent_mw:g} MW, not "
                "dispatched."
            )


def _convert(case: Case, path: Path) -> Net:
    if missing := [name for name in ("baseMVA", "bus", "gen", "branch") if name not in case]:
        raise InputError(
            f"{path} has no mpc.{missing[0]}. Give a MATPOWER case in format version 2."
        )
    tables: Case = {
        name: _matrix(case[name], name) for name in _MATRICES if len(case.get(name, ()))
    }
    tables["baseMVA"] = float(np.ravel(case["baseMVA"])[0])
    count, order = len(tables["gen"]), _running_first(tables["gen"])
    gencost, dcline = tables.pop("gencost", None), tables.pop("dcline", np.zeros((0, 17)))
    tables["gen"] = tables["gen"][order]
    tables["bus"][tables["bus"][:, BASE_KV] <= 0, BASE_KV] = _STAND_IN_KV
    _straighten_transformers(tables)
    # Buses count from 0, as in pandapower's own converter.
    for name, columns in (("bus", [BUS_I]), ("gen", [GEN_BUS]), ("branch", [F_BUS, T_BUS])):
        tables[name][:, columns] -= 1
    net = from_ppc(tables)
    is_impedance = (net._from_ppc_lookups["branch"].element_type == "impedance").to_numpy()
    net.impedance["in_service"] = tables["branch"][is_impedance, BR_STATUS] > 0
    net.impedance["max_loading_percent"] = 100.0
    if gencost is not None:
        if len(gencost) not in (count, 2 * count):
            raise InputError(
                f"{path} has {count} generators but {len(gencost)} cost rows. Give one each."
            )
        if gencost[count:, 4:].any():
            warn(f"{path}: the reactive power costs are left out: only active power is dispatched.")
        _add_costs(net, gencost[order], path)
    _add_dc_lines(net, dcline, path)
    return net


def read_matpower(path: Path) -> Net:
    return _convert(_read_m(path) if path.suffix.lower() == ".m" else _read_mat(path), path)
