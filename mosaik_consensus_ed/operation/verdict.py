"""Whether the grid balances, and the word for it if it does not."""

from typing import NamedTuple

import numpy as np

from ..model.arrays import Floats, Phasors, sum_by
from ..model.errors import listing
from ..model.limits import BAND_MARGIN_PU, OVERLOAD_MARGIN
from ..model.method import Reading
from .unit_states import UnitStates


class Verdict(NamedTuple):
    status: str
    detail: str = ""


SETTLED = Verdict("settled")


def missing_mw(unit_states: UnitStates, reading: Reading, from_losses: bool) -> Floats:
    """Equation 26, by island: demand and losses, less the setpoints."""
    needed_mw = reading.demand_mw + reading.loss_mw if from_losses else reading.generation_mw
    grid = unit_states.grid
    return sum_by(grid.island, needed_mw - unit_states.fleet.by_node(unit_states.p_mw), 0)


def out_of_range(unit_states: UnitStates, missing: Floats, tolerance_mw: float) -> Verdict | None:
    """A verdict if, in each island that is out of balance, the units can do no more."""
    fleet, p_mw, verdict = unit_states.fleet, unit_states.p_mw, None
    low_mw, high_mw = unit_states.limits_mw()
    for island in np.flatnonzero(abs(missing) > tolerance_mw / len(missing)):
        units, gap_mw = unit_states.grid.island[fleet.node] == island, missing[island]
        now_mw, ever_mw = (fleet.max_mw, high_mw) if gap_mw > 0 else (fleet.min_mw, low_mw)
        if abs(now_mw - p_mw)[units].sum() > tolerance_mw:
            if abs(gap_mw) > tolerance_mw:
                return None
            continue
        side = "above" if gap_mw > 0 else "below"
        text = f"demand and losses are {abs(gap_mw):.6g} MW {side} what the units can"
        if abs(ever_mw - p_mw)[units].sum() >= abs(gap_mw):
            verdict = verdict or Verdict("ramp-limited", f"{text} ramp to")
        else:
            verdict = Verdict("shortfall" if gap_mw > 0 else "surplus", f"{text} give")
    return verdict


def unreal(unit_states: UnitStates, reading: Reading) -> Verdict | None:
    """A verdict if the state is one that only the equations have."""
    grid = unit_states.grid
    if reading.voltage is not None and (places := grid.listed(grid.collapsed(reading.voltage))):
        return Verdict("not-settled", f"the power flow found a collapsed state, at {places}")
    at_cap = np.flatnonzero(abs(unit_states.p_mw) > 0.99 * unit_states.system.cap_mw)
    if not len(at_cap):
        return None
    names = listing(unit_states.fleet.units[u].id for u in at_cap)
    return Verdict("not-settled", f"the cost falls without end. Give {names} limits")


def overloaded_branches(unit_states: UnitStates, current: Floats) -> list[str]:
    """Worst first."""
    grid = unit_states.grid
    use = (current / grid.limit).max(axis=0)
    over = np.flatnonzero(use > 1 + OVERLOAD_MARGIN)
    return [grid.branch_ids[branch] for branch in over[np.argsort(-use[over])]]


def buses_out_of_band(unit_states: UnitStates, voltage: Phasors) -> list[str]:
    """Worst first."""
    grid, vm_pu = unit_states.grid, abs(voltage)
    excess_pu = np.maximum(vm_pu - grid.max_vm_pu, grid.min_vm_pu - vm_pu)
    out = np.flatnonzero((excess_pu > BAND_MARGIN_PU) & grid.energised)
    return [f"bus:{grid.first_bus[node]}" for node in out[np.argsort(-excess_pu[out])].tolist()]


def of_limits(broken: dict[str, list[str]]) -> Verdict:
    """For a grid that balances. `broken` has the elements that are past a limit, by its word."""
    if not (names := [name for elements in broken.values() for name in elements]):
        return SETTLED
    return Verdict(
        " ".join(" ".join([word, *elements]) for word, elements in broken.items() if elements),
        f"no dispatch was found that keeps {listing(names)} within limits",
    )
