"""The DC model divides by each reactance, so no branch without one may carry power."""

import numpy as np

from ...inputs.grids.network import Circuit
from ...model.errors import InputError, listing
from ...model.wording import as_typed
from ..events import Event


def _fault(branches: str) -> str:
    return (
        f"The reactance of {branches} is zero, and the DC model divides by it. Give a small one, "
        f"put a closed switch in its place, or leave out {as_typed('power_flow', 'dc')}."
    )


def check_reactances(circuit: Circuit) -> None:
    """Of the branches that can carry power as the grid is switched now."""
    grid = circuit.grid
    # Such as the point behind a transformer's open switch.
    is_dead_end = grid.is_inner & ~grid.holds_voltage & (grid.count_at_nodes(grid.closed) == 1)
    can_carry = grid.carrying & ~is_dead_end[grid.end_node].any(axis=0)
    faulty = np.flatnonzero(circuit.lacks_reactance & can_carry)
    if len(faulty):
        raise InputError(_fault(listing(grid.branch_ids[branch] for branch in faulty)))


def check_closed_line(circuit: Circuit, event: Event) -> None:
    """Of the line that this event will close, if any, so that no run breaks off for it."""
    if event.kind != "line-close":
        return
    line = f"line:{event.target}"
    if circuit.lacks_reactance[circuit.grid.branch_ids.index(line)]:
        raise InputError(f"{event.where} ({event.text}): {_fault(line)}")
