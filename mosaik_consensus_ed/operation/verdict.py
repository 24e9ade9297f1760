"""Whether the grid balances, and the word for it if it does not."""

from typing import NamedTuple

import numpy as np

from ..model.arrays import Floats, sum_by
from ..model.errors import listing
from ..model.method import OVERLOAD_MARGIN, Reading
from .station import Station


class Verdict(NamedTuple):
    status: str
    detail: str = ""


SETTLED = Verdict("settled")


def missing_mw(station: Station, reading: Reading, from_losses: bool) -> Floats:
    """Equation 26, by island: demand and losses, less the setpoints."""
    needed_mw = reading.demand_mw + reading.loss_mw if from_losses else reading.generation_mw
    grid = station.grid
    return sum_by(
        grid.island, needed_mw - station.fleet.by_node(station.p_mw), grid.island.max() + 1
    )


def out_of_range(station: Station, missing: Floats, tolerance_mw: float) -> Verdict | None:
    """A verdict if, in each island that is out of balance, the units can do no more."""
    fleet, p_mw, verdict = station.fleet, station.p_mw, None
    low_mw, high_mw = station.limits_mw()
    for island in np.flatnonzero(abs(missing) > tolerance_mw / len(missing)):
        units, gap_mw = station.grid.island[fleet.node] == island, missing[island]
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


def unreal(station: Station, reading: Reading) -> Verdict | None:
    """A verdict if the state is one that only the equations have."""
    grid = station.grid
    if reading.voltage is not None and (places := grid.listed(grid.collapsed(reading.voltage))):
        return Verdict("not-settled", f"the power flow found a collapsed state, at {places}")
    at_cap = np.flatnonzero(abs(station.p_mw) > 0.99 * station.plant.cap_mw)
    if not len(at_cap):
        return None
    names = listing(station.fleet.units[u].id for u in at_cap)
    return Verdict("not-settled", f"the cost falls without end. Give {names} limits")


def overloaded_branches(station: Station, current: Floats) -> list[str]:
    """Worst first."""
    grid = station.grid
    use = (current / grid.limit).max(axis=0)
    over = np.flatnonzero(use > 1 + OVERLOAD_MARGIN)
    return [grid.branch_ids[branch] for branch in over[np.argsort(-use[over])]]


def overload(branches: list[str]) -> Verdict:
    return Verdict(
        f"overloaded {' '.join(branches)}",
        f"no dispatch was found that keeps {listing(branches)} within limits",
    )
