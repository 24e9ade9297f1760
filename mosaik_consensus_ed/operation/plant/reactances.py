"""Checks for the DC power flow, which divides by each branch's reactance.

A branch without a reactance may be in the net, as long as it carries no power. So the check is
repeated whenever the grid is switched.
"""

import numpy as np

from ...inputs.grids.circuit import Circuit
from ...model.errors import InputError, listing
from ...model.wording import as_typed
from ..events import Event


def check_reactances(circuit: Circuit) -> None:
    """Raise `InputError` if a branch without a reactance can carry power as the grid is now."""
    grid = circuit.grid
    # A dead end is a point inside a device with only one closed branch, such as the point behind a
    # transformer's open switch. No power flows to it.
    is_dead_end = grid.is_inner & ~grid.holds_voltage & (grid.count_at_nodes(grid.closed) == 1)
    can_carry = grid.carrying & ~is_dead_end[grid.end_node].any(axis=0)
    faulty = np.flatnonzero(circuit.lacks_reactance & can_carry)
    if len(faulty):
        names = listing(grid.branch_ids[branch] for branch in faulty)
        raise InputError(_zero_reactance_message(names))


def check_closed_branch(circuit: Circuit, event: Event) -> None:
    """Raise `InputError` if this event will close a branch that has no reactance.

    It is checked beforehand, so that no run breaks off for it halfway.
    """
    if not (event.acts_on_branch and event.leaves_working):
        return
    if circuit.lacks_reactance[circuit.grid.branch_ids.index(event.target)]:
        raise InputError(f"{event.where} ({event.text}): {_zero_reactance_message(event.target)}")


def _zero_reactance_message(branches: str) -> str:
    return (
        f"The reactance of {branches} is zero, and the DC model divides by it. Give a small one, "
        f"put a closed switch in its place, or leave out {as_typed('power_flow', 'dc')}."
    )
