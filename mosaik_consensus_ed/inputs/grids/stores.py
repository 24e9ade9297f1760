"""The energy that a unit can hold, from the net's `storage` table and the user's cost tables.

A *net* is a grid as pandapower holds it. A *unit* is anything whose output the dispatch chooses,
and its *element* is its row in the net. A *store* is a unit that holds energy, such as a battery.
What a cost table states of it overrides the net. This module also warns of storage that is no unit,
and so keeps to its given power even when it is empty or full.
"""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from ...model.arrays import Floats
from ...model.errors import InputError, listing, warn
from ...model.stores import Store
from .cost_table import EXTRA_COLUMNS, CostValues
from .elements import Element, elements_of
from .series_columns import STORE_COLUMNS
from .tables import Net, column

# Storage that is not dispatched may pass its limits by this share of its capacity before a
# warning is given.
_TOLERATED_SHARE_OF_CAPACITY = 1e-3
_HOURS_PER_DAY = 24


class _NetEnergy(NamedTuple):
    """What the net states of an element's energy."""

    capacity_mwh: float
    """NaN if the net states none."""
    min_mwh: float
    state_of_charge: float
    """The share of the capacity that is filled at the start, or NaN if the net states none."""


def store_of(owner: str, net: Net, element: Element, stated: CostValues) -> Store | None:
    """Return a unit's store, or None if the unit holds no energy.

    `stated` is what the cost tables say of the unit, and `owner` names the unit in messages. If the
    cost tables fill none of the `STORE_COLUMNS`, the unit is a store only if the net states both a
    capacity and a state of charge.
    """
    titles = [title for title in stated if title.removesuffix("_column") in STORE_COLUMNS]
    fields = [title for title in titles if title in STORE_COLUMNS and title not in EXTRA_COLUMNS]
    figures = {title: stated[title] for title in fields}
    in_net = _net_energy(net, element)
    min_mwh = figures.get("min_mwh", in_net.min_mwh)
    if "capacity_mwh" not in figures:
        net_has_capacity = min_mwh < in_net.capacity_mwh < math.inf
        if titles and not net_has_capacity:
            raise InputError(f"{owner} has {titles[0]} but no capacity. Give capacity_mwh.")
        if not titles and not (net_has_capacity and math.isfinite(in_net.state_of_charge)):
            return None
        figures["capacity_mwh"] = in_net.capacity_mwh
    if "initial_mwh" not in figures:
        figures["initial_mwh"] = _initial_mwh(
            owner, min_mwh, figures["capacity_mwh"], in_net.state_of_charge
        )
    figures["min_mwh"] = min_mwh
    return Store(**(_net_losses(net, element) | figures))


def _initial_mwh(owner: str, min_mwh: float, capacity_mwh: float, state_of_charge: float) -> float:
    """Return the energy at the start: the net's, clipped to the limits, or else mid-range."""
    if math.isfinite(state_of_charge):
        wanted_mwh = state_of_charge * capacity_mwh
    else:
        wanted_mwh = (min_mwh + capacity_mwh) / 2
    initial_mwh = min(max(wanted_mwh, min_mwh), capacity_mwh)
    if min_mwh < capacity_mwh and not math.isclose(initial_mwh, wanted_mwh):
        warn(
            f"The soc_percent of {owner} is outside its limits, so it starts at "
            f"{initial_mwh:g} MWh."
        )
    return initial_mwh


def _storage_entry(net: Net, element: Element, title: str, default: float) -> float:
    """Return one number from an element's row of the `storage` table, or `default` for a blank."""
    row = net.storage.loc[[element.index]]
    return float(column(row, title, default)[0])


def _net_energy(net: Net, element: Element) -> _NetEnergy:
    """Read an element's capacity, least energy and state of charge from the net."""
    if element.table != "storage":
        return _NetEnergy(capacity_mwh=math.nan, min_mwh=0.0, state_of_charge=math.nan)
    return _NetEnergy(
        capacity_mwh=_storage_entry(net, element, "max_e_mwh", math.nan),
        min_mwh=_storage_entry(net, element, "min_e_mwh", 0.0),
        state_of_charge=_storage_entry(net, element, "soc_percent", math.nan) / 100,
    )


def _net_losses(net: Net, element: Element) -> dict[str, float]:
    """Read a store's efficiencies and self-discharge from SimBench's columns, as `Store` fields."""
    if element.table != "storage":
        return {}
    # SimBench gives a share here, in spite of the title. Only a value above 1 is a percentage.
    efficiency = _storage_entry(net, element, "efficiency_percent", 1.0)
    if efficiency > 1:
        efficiency /= 100
    lost_per_day = _storage_entry(net, element, "self-discharge_percent_per_day", 0) / 100
    left_after_a_day = max(1 - lost_per_day, 0)
    return {
        "charge_efficiency": efficiency,
        "discharge_efficiency": efficiency,
        "self_discharge_per_h": 1 - left_after_a_day ** (1 / _HOURS_PER_DAY),
    }


def warn_of_spent_storage(net: Net, given_mw: Mapping[str, Floats], hours: float) -> None:
    """Warn of storage that is not dispatched, and whose powers take it past empty or full.

    `given_mw` has, by id, what each such element gives in each interval of `hours` hours.
    """
    if not given_mw:
        return
    elements = elements_of(net)
    spent_ids = [
        element_id
        for element_id, p_mw in given_mw.items()
        if _passes_its_limits(_net_energy(net, elements[element_id]), p_mw, hours)
    ]
    if spent_ids:
        warn(
            f"{listing(spent_ids)} is not dispatched, and keeps to its power though it is empty or "
            "full. To keep its energy within limits, give it a row in the cost table."
        )


def _passes_its_limits(energy: _NetEnergy, p_mw: Floats, hours: float) -> bool:
    """Return whether storage that gives these powers, one after another, runs empty or over."""
    capacity_mwh = energy.capacity_mwh
    margin_mwh = _TOLERATED_SHARE_OF_CAPACITY * capacity_mwh
    gained_mwh = -np.append(0, p_mw.cumsum()) * hours  # at the start, and after each interval
    level_mwh = energy.state_of_charge * capacity_mwh + gained_mwh[1:]
    runs_empty = (level_mwh < energy.min_mwh - margin_mwh).any()
    runs_over = (level_mwh > capacity_mwh + margin_mwh).any()
    # A swing of more than the capacity passes a limit even if the state of charge is unknown.
    swings_too_far = np.ptp(gained_mwh) > capacity_mwh + margin_mwh
    return bool(capacity_mwh > 0 and (runs_empty or runs_over or swings_too_far))
