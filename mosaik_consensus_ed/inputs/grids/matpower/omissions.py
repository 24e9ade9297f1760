"""Warnings for what a case asks of an optimal power flow, and the dispatch leaves out."""

from typing import Any

import numpy as np

from ....model.arrays import Flags
from ....model.errors import listing, warn
from .case import Case, real_matrix
from .columns import Branch, Gen, GenCost
from .costs import costs_something

# Converters write this limit, or a wider one, on every branch of a grid that has none.
_NOMINAL_ANGLE_DEGREE = 30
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


def _holds_something(value: Any) -> bool:
    if isinstance(value, dict):
        return any(map(_holds_something, value.values()))
    cells = real_matrix(value)
    return cells is None or bool(cells.any())


def _has_capability_curve(case: Case) -> Flags:
    """Whether a curve cuts a corner off a unit's limits, as `hasPQcap` has it."""
    gen, cuts = case.gen, np.zeros(len(case.gen), dtype=bool)
    with np.errstate(all="ignore"):
        for p_mw in (gen[Gen.PMIN], gen[Gen.PMAX]):
            share = (p_mw - gen[Gen.PC1]) / (gen[Gen.PC2] - gen[Gen.PC1])
            cuts |= gen[Gen.QC1MIN] + share * (gen[Gen.QC2MIN] - gen[Gen.QC1MIN]) > gen[Gen.QMIN]
            cuts |= gen[Gen.QC1MAX] + share * (gen[Gen.QC2MAX] - gen[Gen.QC1MAX]) < gen[Gen.QMAX]
    return cuts & (gen[Gen.PC1] != gen[Gen.PC2])


def _has_angle_limit(case: Case) -> Flags:
    low, high = case.branch[Branch.ANGMIN], case.branch[Branch.ANGMAX]
    is_tight = (low > -_NOMINAL_ANGLE_DEGREE) | (high < _NOMINAL_ANGLE_DEGREE)
    return is_tight & ((low != 0) | (high != 0))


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
        f"mpc.{name} ({meaning})"
        for name, meaning in _MEANINGS.items()
        if name in fields and _holds_something(fields[name])
    ]
    if _has_own_callbacks(fields.get("userfcn", {})):
        omitted.append("mpc.userfcn (callbacks)")
    for what, table, is_affected in (
        ("capability curves", "gen", _has_capability_curve(case) & case.gen_on),
        ("angle limits", "branch", _has_angle_limit(case) & case.branch_on),
        (
            "DC line costs",
            "dclinecost",
            _has_transfer_cost(case, fields.get("dclinecost")) & case.dcline_on,
        ),
    ):
        if is_affected.any():
            omitted.append(f"{what} (mpc.{table}, row {listing(np.flatnonzero(is_affected) + 1)})")
    if omitted:
        warn(f"{case.path}: the dispatch leaves out {'; '.join(omitted)}.")
