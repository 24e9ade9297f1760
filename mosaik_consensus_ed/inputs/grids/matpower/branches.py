"""The rows of mpc.branch as lines, transformers and impedances with `makeYbus`'s equations."""

from dataclasses import dataclass, fields

import numpy as np
import pandapower as pp
import pandas as pd

from ....model.arrays import Flags, Floats, Ints
from ....model.errors import InputError
from ..tables import ANGLE_LIMITS, CHARGING, Net
from .case import Case
from .columns import Branch

# pandapower needs a rating. This is its own converter's, in kA or MVA, for a branch with none.
_UNRATED = 99999.0
# MATPOWER takes a rating of 0, or of this much and more, for none.
_UNLIMITED_MVA = 1e10


@dataclass(frozen=True)
class _Branches:
    """In per unit. The last axis of each array runs over the branches."""

    ends: Ints
    kv: Floats
    r: Floats
    x: Floats
    charging: Floats
    tap: Floats
    shift_degree: Floats
    rating_mva: Floats
    """NaN where there is none."""
    angle_limits_degree: Floats
    is_on: Flags
    is_sound: Flags

    def numbered(self, is_chosen: Flags) -> tuple[Ints, "_Branches"]:
        """One that is off and has no sound impedance is left out, but keeps its number."""
        rows = is_chosen & self.is_sound
        chosen = _Branches(*(getattr(self, field.name)[..., rows] for field in fields(self)))
        return np.flatnonzero(self.is_sound[is_chosen]), chosen

    @property
    def base_mva(self) -> Floats:
        return np.nan_to_num(self.rating_mva, nan=_UNRATED)


def _branches_of(case: Case) -> _Branches:
    table, needed = case.branch, (Branch.BR_R, Branch.BR_X, Branch.BR_B, Branch.TAP, Branch.SHIFT)
    table.require_finite(case.branch_on, *needed)
    r, x, charging, tap, shift_degree = map(table.finite, needed)
    is_short = (r == 0) & (x == 0)
    for row in np.flatnonzero(is_short & case.branch_on)[:1]:
        raise InputError(
            f"{table.where(row)}: BR_R and BR_X are both 0. Give a small BR_X, or make the two "
            "buses one."
        )
    rating_mva = abs(table[Branch.RATE_A])  # MATPOWER squares it
    angles_degree = np.array([table[Branch.ANGMIN], table[Branch.ANGMAX]])
    has_limit = (angles_degree != 0).any(axis=0) & (abs(angles_degree) < 180)
    return _Branches(
        ends=case.bus_index[case.branch_ends],
        kv=case.base_kv[case.branch_ends],
        r=r,
        x=x,
        charging=charging,
        tap=np.where(tap == 0, 1, abs(tap)),
        shift_degree=shift_degree + 180 * (tap < 0),
        rating_mva=np.where((rating_mva > 0) & (rating_mva < _UNLIMITED_MVA), rating_mva, np.nan),
        angle_limits_degree=np.where(has_limit, angles_degree, np.nan),
        is_on=case.branch_on,
        is_sound=~is_short & np.isfinite([table[column] for column in needed]).all(axis=0),
    )


def _note_angle_limits(table: pd.DataFrame, limits_degree: Floats) -> None:
    if not np.isnan(limits_degree).all():
        table[list(ANGLE_LIMITS)] = limits_degree.T


def _add_lines(net: Net, index: Ints, lines: _Branches) -> None:
    base_ohm = lines.kv[0] ** 2 / net.sn_mva
    pp.create_lines_from_parameters(
        net,
        *lines.ends,
        length_km=1,
        r_ohm_per_km=lines.r * base_ohm,
        x_ohm_per_km=lines.x * base_ohm,
        c_nf_per_km=lines.charging / base_ohm / (2 * np.pi * net.f_hz) * 1e9,
        max_i_ka=np.nan_to_num(lines.rating_mva / lines.kv[0] / np.sqrt(3), nan=_UNRATED),
        type="ol",
        max_loading_percent=100,
        in_service=lines.is_on,
        index=index,
    )
    _note_angle_limits(net.line, lines.angle_limits_degree)


def _add_transformers(net: Net, index: Ints, trafos: _Branches) -> None:
    """pandapower's tap is on the higher voltage, so the others are seen from their far end."""
    is_turned = trafos.kv[0] < trafos.kv[1]
    hv_buses, lv_buses = np.where(is_turned, trafos.ends[::-1], trafos.ends)
    tap = np.where(is_turned, 1 / trafos.tap, trafos.tap)
    percent = np.where(is_turned, trafos.tap**2, 1) * 100 * trafos.base_mva / net.sn_mva
    pp.create_transformers_from_parameters(
        net,
        hv_buses,
        lv_buses,
        sn_mva=trafos.base_mva,
        vn_hv_kv=trafos.kv.max(axis=0),
        vn_lv_kv=trafos.kv.min(axis=0),
        vkr_percent=trafos.r * percent,
        vk_percent=np.copysign(np.hypot(trafos.r, trafos.x), trafos.x) * percent,
        pfe_kw=0.0,
        i0_percent=0.0,
        shift_degree=np.where(is_turned, -1, 1) * trafos.shift_degree,
        tap_side="hv",
        tap_neutral=0,
        tap_pos=np.sign(tap - 1),
        tap_step_percent=abs(tap - 1) * 100,
        tap_changer_type=np.array(["Ratio" if ratio != 1 else None for ratio in tap], object),
        max_loading_percent=100,
        in_service=trafos.is_on,
        index=index,
    )
    limits_degree = trafos.angle_limits_degree
    _note_angle_limits(net.trafo, np.where(is_turned, -limits_degree[::-1], limits_degree))
    to_mvar = np.where(trafos.is_on, trafos.charging * net.sn_mva / 2, 0.0)
    from_mvar = to_mvar / trafos.tap**2
    if to_mvar.any():
        net.trafo[list(CHARGING)] = np.where(
            is_turned, [to_mvar, from_mvar], [from_mvar, to_mvar]
        ).T


def _add_impedances(net: Net, index: Ints, links: _Branches) -> None:
    scale = links.base_mva / net.sn_mva
    end_charging = links.charging / scale / 2
    pp.create_impedances(
        net,
        *links.ends,
        rft_pu=links.r * scale,
        xft_pu=links.x * scale,
        rtf_pu=links.r * scale,
        xtf_pu=links.x * scale,
        bf_pu=end_charging,
        bt_pu=end_charging,
        gf_pu=0.0,
        gt_pu=0.0,
        sn_mva=links.base_mva,
        in_service=links.is_on,
        index=index,
    )
    net.impedance["max_loading_percent"] = 100.0
    _note_angle_limits(net.impedance, links.angle_limits_degree)


def add_branches(net: Net, case: Case) -> None:
    """A transformer's charging is only noted in its row. The buses' shunts must then give it."""
    branches = _branches_of(case)
    is_trafo = (branches.tap != 1) | (branches.shift_degree != 0)
    is_line = ~is_trafo & (branches.kv[0] == branches.kv[1])
    for add, is_chosen in (
        (_add_lines, is_line),
        (_add_transformers, is_trafo),
        (_add_impedances, ~is_line & ~is_trafo),
    ):
        if (is_chosen & branches.is_sound).any():
            add(net, *branches.numbered(is_chosen))
