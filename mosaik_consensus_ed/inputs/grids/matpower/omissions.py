"""Warnings for what a case asks of an optimal power flow, and the dispatch leaves out."""

from typing import Any

import numpy as np

from ....model.arrays import Flags
from ....model.errors import listing, warn
from .case import Case, real_matrix
from .columns import GenCost
from .costs import costs_something

_MEANINGS = {
    **dict.fromkeys(("A", "user_constraints"), "user constraints"),
    **dict.fromkeys(("N", "user_costs"), "user costs"),
    "reserves": "reserve requirements",
    "if": "interface limits",
    "softlims": "soft limits",
    "sys_wide_zip_loads": "voltage-dependent loads",
    "bus3p": "a three-phase grid",
    # Other programs extend the format with these.
    **dict.fromkeys(("busdc", "dcbus", "bus_dc"), "a DC grid"),
    **dict.fromkeys(("svc", "ssc", "tcsc", "vsc"), "FACTS devices"),
    "storage": "storage units",
    "switch": "switches",
    "branch_g": "branch conductances",
    **{f"branch_{part}_asym": "asymmetric branches" for part in "rxgb"},
}

# Read here or elsewhere, or labels, or what a solve has left behind. Any other field is named.
_ACCOUNTED = (
    *("version", "baseMVA", "bus", "gen", "branch", "gencost", "dcline", "dclinecost", "userfcn"),
    *("bus_name", "gen_name", "areas", "gentype", "genfuel", "branch_name", "name", "casename"),
    *("order", "et", "success", "iterations", "f", "x", "om", "mu", "var", "lin", "nle", "nli"),
    *("nln", "nlc", "qdc", "cost", "raw", "g", "dg", "df", "d2f", "internal", "source_type"),
    # These only complete A and N.
    *("l", "u", "H", "Cw", "fparm", "z0", "zl", "zu"),
)


def _holds_something(value: Any) -> bool:
    if isinstance(value, dict):
        return any(map(_holds_something, value.values()))
    cells = real_matrix(value)
    return cells is None or bool(cells.any())


def _has_transfer_cost(case: Case, dclinecost: Any) -> Flags:
    has_cost, rows = np.zeros(len(case.dcline), dtype=bool), real_matrix(dclinecost)
    if rows is not None and rows.shape[1] > GenCost.COST:
        has_cost[: len(rows)] = [costs_something(row) for row in rows[: len(has_cost)]]
    return has_cost


def _has_own_callbacks(userfcn: Any) -> bool:
    """Each of MATPOWER's toggles that is on has one at each stage, and a field of its own."""
    if not isinstance(userfcn, dict):
        return _holds_something(userfcn)
    status = userfcn.get("status")
    toggles = sum(map(_holds_something, status.values())) if isinstance(status, dict) else 0
    return any(np.size(stage) > toggles for name, stage in userfcn.items() if name != "status")


def warn_of_omissions(case: Case, fields: dict[str, Any]) -> None:
    omitted = [
        f"mpc.{name}" + f" ({_MEANINGS.get(name)})" * (name in _MEANINGS)
        for name in (*filter(fields.__contains__, _MEANINGS), *sorted(fields.keys() - _MEANINGS))
        if name not in _ACCOUNTED and name[:2] != "__" and _holds_something(fields[name])
    ]
    if _has_own_callbacks(fields.get("userfcn", {})):
        omitted.append("mpc.userfcn (callbacks)")
    has_cost = _has_transfer_cost(case, fields.get("dclinecost")) & case.dcline_on
    if rows := listing(np.flatnonzero(has_cost) + 1):
        omitted.append(f"DC line costs (mpc.dclinecost, row {rows})")
    if omitted:
        warn(f"{case.path}: the dispatch leaves out {listing(omitted, 12, width=280)}.")
