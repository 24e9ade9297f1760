"""An interval's figures."""

import numpy as np

from ..model.arrays import Flags, Floats
from ..model.method import Reading
from ..results.record import Record
from .unit_states import UnitStates
from .verdict import buses_out_of_band, overloaded_branches

# Each interval lists this many of the most loaded branches, and all that are near their limits.
LISTED_BRANCHES = 5
NEAR_LIMIT = 0.99


def add_powers(
    record: Record, unit_states: UnitStates, p_mw: Floats, reading: Reading, missing_mw: float
) -> None:
    demand_mw, generation_mw = float(reading.demand_mw.sum()), float(p_mw.sum())
    record.p_mw, record.energy_mwh = p_mw, unit_states.stores.after(p_mw)
    record.step |= {
        "demand_mw": demand_mw,
        "generation_mw": generation_mw,
        "losses_mw": generation_mw + missing_mw - demand_mw if reading.loss_mw.any() else 0.0,
        "mismatch_mw": missing_mw,
        "cost_per_h": float(unit_states.fleet.cost_per_h(p_mw).sum()),
        "curtailed_mw": unit_states.curtailed_mw(p_mw),
    }


def add_prices(record: Record, unit_states: UnitStates, reading: Reading, price: Floats) -> None:
    record.bus_price = unit_states.system.circuit.by_bus(price, np.nan)
    known = np.isfinite(price) & ~unit_states.grid.is_inner
    if known.any():
        prices, weights = price[known], np.maximum(reading.demand_mw[known], 1e-12)
        mean = float(prices @ weights / weights.sum())
        record.step |= {
            "price": mean,
            "min_price": float(prices.min()),
            "max_price": float(prices.max()),
        }


def add_voltages(
    record: Record, unit_states: UnitStates, reading: Reading, q_mvar: Floats, blind: Flags
) -> None:
    if reading.voltage is None:
        return
    grid, system = unit_states.grid, unit_states.system
    voltage = np.where(grid.energised & ~grid.is_inner & ~blind, reading.voltage, np.nan)
    vm_pu = abs(voltage)
    record.q_mvar, record.unit_vm_pu = q_mvar, vm_pu[system.node]
    record.bus_vm_pu = system.circuit.by_bus(vm_pu, np.nan)
    record.step |= {
        "min_vm_pu": float(np.fmin.reduce(vm_pu)),
        "max_vm_pu": float(np.fmax.reduce(vm_pu)),
        "out_of_band": " ".join(buses_out_of_band(unit_states, voltage)),
    }


def add_branch_figures(record: Record, unit_states: UnitStates, current: Floats) -> bool:
    """Returns whether any branch is near its limit."""
    grid = unit_states.grid
    loading = (current / grid.rating).max(axis=0)
    use = loading / grid.max_loading
    near = int(np.count_nonzero(use >= NEAR_LIMIT))
    record.lists["branches"] = [
        (grid.branch_ids[branch], 100 * loading[branch], 100 * grid.max_loading[branch])
        for branch in np.argsort(-use)[: max(near, LISTED_BRANCHES)]
        if use[branch] > 0
    ]
    record.step["max_loading_percent"] = 100 * float(loading.max(initial=0))
    if near:
        record.step["overloaded"] = " ".join(overloaded_branches(unit_states, current))
    return near > 0
