"""The conversion of a MATPOWER case's mpc.branch into the branches of a pandapower net.

MATPOWER has one model for all branches: a π circuit in per unit, behind an ideal transformer at
the from end. pandapower has three tables. A branch with a tap or a phase shift becomes a `trafo`.
Any other becomes a `line`, or an `impedance` if its ends differ in base voltage. The parameters
are chosen so that the admittances are those of MATPOWER's `makeYbus`.

A *case* is the struct `mpc` that a MATPOWER file defines. A row is *on* if its status says so, and
if none of its buses is isolated. *Charging* is the reactive power that a branch's shunt susceptance
gives.
"""

from dataclasses import dataclass, fields

import numpy as np
import pandapower as pp
import pandas as pd

from ....model.arrays import Flags, Floats, Ints
from ....model.errors import InputError
from ..tables import ANGLE_LIMITS, CHARGING, Net
from .case import Case
from .columns import Branch

# pandapower needs a rating. A branch with none gets this, in kA or MVA, as it does from
# pandapower's own converter.
_UNRATED = 99999.0
# In MATPOWER, a rating of 0, or of this much and more, means that there is no limit.
_UNLIMITED_MVA = 1e10
# No angle across a branch is larger than this, so a limit at or beyond it is dropped.
_UNLIMITED_DEGREE = 180
_NANOFARAD_PER_FARAD = 1e9
_ADMITTANCE_COLUMNS = (Branch.BR_R, Branch.BR_X, Branch.BR_B, Branch.TAP, Branch.SHIFT)


@dataclass(frozen=True)
class _Branches:
    """Some rows of mpc.branch, as arrays whose last axis runs over the branches."""

    end_buses: Ints
    """The net's indices of the from buses in row 0, and of the to buses in row 1."""
    end_kv: Floats
    """The base voltages of those buses."""
    r_pu: Floats
    x_pu: Floats
    charging_pu: Floats
    """The shunt susceptance of both ends together."""
    tap: Floats
    """The ratio at the from end. It is above 0, and 1 where the branch has none."""
    shift_degree: Floats
    rating_mva: Floats
    """NaN where the branch has none."""
    angle_limits_degree: Floats
    """The lower limits in row 0 and the upper ones in row 1, with NaN where there is none."""
    is_on: Flags
    is_sound: Flags
    """Whether the branch has an impedance and finite parameters. Any that is on has both."""

    @property
    def base_mva(self) -> Floats:
        """The power on which each branch's parameters are based in the net: its rating."""
        return np.nan_to_num(self.rating_mva, nan=_UNRATED)

    def for_one_table(self, is_in_table: Flags) -> tuple[Ints, "_Branches"]:
        """Return the indices that these branches get in a table of the net, and their data.

        A branch that is not sound is left out, and leaves a gap among the indices.
        """
        is_kept = is_in_table & self.is_sound
        arrays = {field.name: getattr(self, field.name)[..., is_kept] for field in fields(self)}
        return np.flatnonzero(self.is_sound[is_in_table]), _Branches(**arrays)


def add_branches(net: Net, case: Case) -> None:
    """Add the case's branches to the net, as lines, transformers and impedances.

    A transformer's charging is only noted in its row. The caller must add it to the buses' shunts.
    """
    branches = _branches_of(case)
    from_kv, to_kv = branches.end_kv
    is_trafo = (branches.tap != 1) | (branches.shift_degree != 0)
    is_line = ~is_trafo & (from_kv == to_kv)
    is_impedance = ~is_trafo & ~is_line
    for add_to_table, is_in_table in (
        (_add_lines, is_line),
        (_add_transformers, is_trafo),
        (_add_impedances, is_impedance),
    ):
        indices, in_table = branches.for_one_table(is_in_table)
        if len(indices):
            add_to_table(net, indices, in_table)


def _branches_of(case: Case) -> _Branches:
    """Read and check mpc.branch, and resolve MATPOWER's codes for "none"."""
    table = case.branch
    table.require_finite(case.branch_on, *_ADMITTANCE_COLUMNS)
    r_pu = table.finite(Branch.BR_R)
    x_pu = table.finite(Branch.BR_X)
    is_short_circuit = (r_pu == 0) & (x_pu == 0)
    faulty_rows = np.flatnonzero(is_short_circuit & case.branch_on)
    if len(faulty_rows):
        raise InputError(
            f"{table.where(faulty_rows[0])}: BR_R and BR_X are both 0. Give a small BR_X, or make "
            "the two buses one."
        )
    is_finite = np.isfinite([table[column] for column in _ADMITTANCE_COLUMNS]).all(axis=0)

    tap = table.finite(Branch.TAP)
    half_turn_degree = np.where(tap < 0, 180, 0)  # a negative ratio turns the voltage round
    rating_mva = abs(table[Branch.RATE_A])  # MATPOWER squares it
    has_rating = (rating_mva > 0) & (rating_mva < _UNLIMITED_MVA)
    angles_degree = np.array([table[Branch.ANGMIN], table[Branch.ANGMAX]])
    states_angles = (angles_degree != 0).any(axis=0)  # two zeros mean no limits
    is_angle_limit = states_angles & (abs(angles_degree) < _UNLIMITED_DEGREE)
    return _Branches(
        end_buses=case.bus_index[case.branch_ends],
        end_kv=case.base_kv[case.branch_ends],
        r_pu=r_pu,
        x_pu=x_pu,
        charging_pu=table.finite(Branch.BR_B),
        tap=np.where(tap == 0, 1, abs(tap)),
        shift_degree=table.finite(Branch.SHIFT) + half_turn_degree,
        rating_mva=np.where(has_rating, rating_mva, np.nan),
        angle_limits_degree=np.where(is_angle_limit, angles_degree, np.nan),
        is_on=case.branch_on,
        is_sound=~is_short_circuit & is_finite,
    )


def _note_angle_limits(table: pd.DataFrame, limits_degree: Floats) -> None:
    """Give a table of the net the columns for limits on angles, if any of its rows has one."""
    if not np.isnan(limits_degree).all():
        table[list(ANGLE_LIMITS)] = limits_degree.T


def _add_lines(net: Net, indices: Ints, lines: _Branches) -> None:
    """Add branches as lines of 1 km, with their parameters in ohms, nanofarads and kA."""
    from_buses, to_buses = lines.end_buses
    base_kv, _ = lines.end_kv
    base_ohm = base_kv**2 / net.sn_mva
    capacitance_farad = lines.charging_pu / base_ohm / (2 * np.pi * net.f_hz)
    pp.create_lines_from_parameters(
        net,
        from_buses,
        to_buses,
        length_km=1,
        r_ohm_per_km=lines.r_pu * base_ohm,
        x_ohm_per_km=lines.x_pu * base_ohm,
        c_nf_per_km=capacitance_farad * _NANOFARAD_PER_FARAD,
        max_i_ka=np.nan_to_num(lines.rating_mva / base_kv / np.sqrt(3), nan=_UNRATED),
        type="ol",
        max_loading_percent=100,
        in_service=lines.is_on,
        index=indices,
    )
    _note_angle_limits(net.line, lines.angle_limits_degree)


def _add_transformers(net: Net, indices: Ints, trafos: _Branches) -> None:
    """Add branches as transformers, whose tap changer stands at one step or at neutral.

    pandapower has the tap at the high-voltage end. A branch whose from end has the lower voltage
    is therefore *turned*: described as it is seen from its to end.
    """
    from_kv, to_kv = trafos.end_kv
    is_turned = from_kv < to_kv
    hv_buses, lv_buses = np.where(is_turned, trafos.end_buses[::-1], trafos.end_buses)
    tap = np.where(is_turned, 1 / trafos.tap, trafos.tap)
    # An impedance that moves to the other side of an ideal transformer scales by the ratio squared.
    percent_per_pu = np.where(is_turned, trafos.tap**2, 1) * 100 * trafos.base_mva / net.sn_mva
    # pandapower takes the sign of the reactance from that of the short-circuit voltage.
    signed_z_pu = np.copysign(np.hypot(trafos.r_pu, trafos.x_pu), trafos.x_pu)
    pp.create_transformers_from_parameters(
        net,
        hv_buses,
        lv_buses,
        sn_mva=trafos.base_mva,
        vn_hv_kv=trafos.end_kv.max(axis=0),
        vn_lv_kv=trafos.end_kv.min(axis=0),
        vkr_percent=trafos.r_pu * percent_per_pu,
        vk_percent=signed_z_pu * percent_per_pu,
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
        index=indices,
    )
    limits_degree = trafos.angle_limits_degree
    _note_angle_limits(net.trafo, np.where(is_turned, -limits_degree[::-1], limits_degree))
    _note_charging(net, trafos, is_turned)


def _note_charging(net: Net, trafos: _Branches, is_turned: Flags) -> None:
    """Note the Mvar that each transformer's charging gives at its two buses, if any has some."""
    to_mvar = np.where(trafos.is_on, trafos.charging_pu * net.sn_mva / 2, 0.0)
    from_mvar = to_mvar / trafos.tap**2  # this half lies behind the tap
    if to_mvar.any():
        hv_and_lv_mvar = np.where(is_turned, [to_mvar, from_mvar], [from_mvar, to_mvar])
        net.trafo[list(CHARGING)] = hv_and_lv_mvar.T


def _add_impedances(net: Net, indices: Ints, impedances: _Branches) -> None:
    """Add branches as impedances, in per unit of their own ratings."""
    from_buses, to_buses = impedances.end_buses
    to_own_base = impedances.base_mva / net.sn_mva
    end_charging_pu = impedances.charging_pu / to_own_base / 2
    pp.create_impedances(
        net,
        from_buses,
        to_buses,
        rft_pu=impedances.r_pu * to_own_base,
        xft_pu=impedances.x_pu * to_own_base,
        rtf_pu=impedances.r_pu * to_own_base,
        xtf_pu=impedances.x_pu * to_own_base,
        bf_pu=end_charging_pu,
        bt_pu=end_charging_pu,
        gf_pu=0.0,
        gt_pu=0.0,
        sn_mva=impedances.base_mva,
        in_service=impedances.is_on,
        index=indices,
    )
    net.impedance["max_loading_percent"] = 100.0
    _note_angle_limits(net.impedance, impedances.angle_limits_degree)
