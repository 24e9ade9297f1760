"""The admittances of a net's branches and shunts, from the matrices that pandapower has built.

`circuit` puts them into the model's `Grid`. They are per unit on a base of 1 MVA. An array *by
end* has the shape (2, branches): row 0 is the from end, and row 1 is the to end. The current into
an end is own·V(this end) + far·V(other end).

A *net* is a grid as pandapower holds it. A *node* is a bus, several buses that closed switches
join, or an inner point with no bus, such as a transformer's star point.
"""

from dataclasses import dataclass

import numpy as np
from pandapower.pypower import idx_brch, idx_bus
from pandapower.pypower.makeYbus import branch_vectors

from ...model.arrays import Flags, Floats, Phasors
from ...model.errors import InputError, listing
from .branches import SWITCH_TYPE_OF_TABLE, charging_in_shunts_mvar, ends_joined
from .conversion import Numbering
from .tables import Net

# A reactance of at most this share of the impedance is a rounding error, and counts as zero.
_LEAST_REACTANCE_SHARE = 1e-9
_BRANCH_SHUNT_COLUMNS = [idx_brch.BR_B, idx_brch.BR_G, idx_brch.BR_B_ASYM, idx_brch.BR_G_ASYM]


@dataclass(frozen=True)
class Admittances:
    """The parameters of a grid's AC and DC equations."""

    own: Phasors
    """By end: the current into it for each p.u. of its own voltage."""
    far: Phasors
    """By end: the current into it for each p.u. of the other end's voltage."""
    series: Phasors
    """By end: the part of `own` that is not a shunt's."""
    resistance: Floats
    """Each branch's series resistance."""
    dc_susceptance: Floats
    """The MW that each branch carries in the DC model, for each radian across it."""
    lacks_reactance: Flags
    """Whether each branch is a pure resistance, which the DC model cannot describe."""
    is_closed: Flags
    """Whether each branch is joined to its buses at both ends."""
    shunt: Phasors
    """Each node's admittance to earth."""


def admittances_of(net: Net, converted: Net, numbering: Numbering, ids: list[str]) -> Admittances:
    """Return the admittances of the numbered branches and nodes. `ids` names the branches.

    `converted` is the copy of the net with pandapower's matrices, in which all branches are closed.
    """
    base_mva = converted._ppc["baseMVA"]
    branches = converted._ppc["branch"][numbering.is_branch]
    impedance = branches[:, idx_brch.BR_R] + 1j * branches[:, idx_brch.BR_X]
    _check_impedances(impedance, ids)
    own, far = _end_admittances(branches, base_mva)
    _check_admittances(own, far, ids)

    without_shunts = branches.copy()
    without_shunts[:, _BRANCH_SHUNT_COLUMNS] = 0
    series, _ = _end_admittances(without_shunts, base_mva)

    lacks_reactance = abs(impedance.imag) <= _LEAST_REACTANCE_SHARE * abs(impedance)
    # The DC model accepts a branch without reactance only if it carries nothing. Any finite
    # susceptance then does for it, so its impedance takes the place of the reactance.
    reactance = np.where(lacks_reactance, abs(impedance), impedance.imag)
    tap = branches[:, idx_brch.TAP].real
    ratio = np.where(tap != 0, tap, 1)  # in MATPOWER's format, a tap of 0 means none

    nodes = converted._ppc["bus"].real[numbering.row_of_node]
    shunt = nodes[:, idx_bus.GS] + 1j * nodes[:, idx_bus.BS]
    # A MATPOWER transformer's charging is part of the flow that its rating limits, so it moves
    # from the buses' shunts back into the branch.
    is_joined = _ends_joined(net, ids)
    charging = 1j * charging_in_shunts_mvar(net, ids) * is_joined.all(axis=0)
    own += charging
    np.subtract.at(shunt, numbering.end_node, charging)

    # A branch that is open at one end still draws a current at the other, as a shunt does.
    is_only_joined_end = is_joined & ~is_joined[::-1]
    with_far_end_open = own - far * far[::-1] / own[::-1]
    np.add.at(shunt, numbering.end_node[is_only_joined_end], with_far_end_open[is_only_joined_end])

    return Admittances(
        own=own,
        far=far,
        series=series,
        resistance=branches[:, idx_brch.BR_R].real / base_mva,
        dc_susceptance=base_mva / (reactance * ratio),
        lacks_reactance=lacks_reactance,
        is_closed=is_joined[0] & is_joined[1],
        shunt=shunt,
    )


def _check_impedances(impedance: Phasors, ids: list[str]) -> None:
    """Refuse the branches whose series impedance is zero, infinite or NaN."""
    faulty = np.flatnonzero(~(abs(impedance) > 0) | ~np.isfinite(impedance))
    if len(faulty):
        faulty_ids = listing(ids[branch] for branch in faulty)
        raise InputError(f"The impedance of {faulty_ids} is zero or missing. Give one.")


def _check_admittances(own: Phasors, far: Phasors, ids: list[str]) -> None:
    """Refuse the branches whose admittances are not finite, as when a tap or a shunt is NaN."""
    faulty = np.flatnonzero(~np.isfinite(own + far).all(axis=0))
    if len(faulty):
        faulty_ids = listing(ids[branch] for branch in faulty)
        raise InputError(f"A parameter of {faulty_ids} is not a number. Give all of them.")


def _end_admittances(branches: np.ndarray, base_mva: float) -> tuple[Phasors, Phasors]:
    """Return the own and the far admittance, by end, of rows of pandapower's branch matrix."""
    to_to, from_from, from_to, to_from = branch_vectors(branches, len(branches))
    own = base_mva * np.array([from_from, to_to])
    far = base_mva * np.array([from_to, to_from])
    return own, far


def _ends_joined(net: Net, ids: list[str]) -> Flags:
    """Return, by end, whether each of these branches is joined to its node."""
    joined_of_id: dict[str, tuple[bool, bool]] = {}
    for table in SWITCH_TYPE_OF_TABLE:
        table_ids = [f"{table}:{index}" for index in net[table].index]
        joined_of_id.update(zip(table_ids, ends_joined(net, table).T.tolist(), strict=True))
    by_branch = [joined_of_id.get(branch_id, (True, True)) for branch_id in ids]
    return np.array(by_branch, dtype=bool).reshape(-1, 2).T
