"""A unit's state of charge, from the net's storage table and from cost tables."""

import math
from typing import Any

from ...model.errors import InputError, warn
from ...model.stores import Store
from .cost_table import OF_STORES
from .elements import Element
from .tables import Net, column


def _own_values(net: Net, element: Element) -> tuple[float, float, float]:
    """Capacity, least energy, and the state of charge as a share. NaN where the net has none."""
    if element.table != "storage":
        return math.nan, 0.0, math.nan
    row = net.storage.loc[[element.index]]
    return (
        float(column(row, "max_e_mwh", math.nan)[0]),
        float(column(row, "min_e_mwh", 0.0)[0]),
        float(column(row, "soc_percent", math.nan)[0]) / 100,
    )


def store_of(name: str, net: Net, element: Element, values: dict[str, Any]) -> Store | None:
    """`values` are what cost tables say of the unit."""
    given = {title: values[title] for title in OF_STORES if title in values}
    capacity_mwh, min_mwh, share = _own_values(net, element)
    if "capacity_mwh" not in given:
        if not (min_mwh < capacity_mwh < math.inf and (given or math.isfinite(share))):
            if given:
                raise InputError(
                    f"{name} has {next(iter(given))} but no capacity. Give capacity_mwh."
                )
            return None
        given["capacity_mwh"] = capacity_mwh
    if "initial_mwh" not in given:
        capacity_mwh = given["capacity_mwh"]
        own_mwh = share * capacity_mwh if math.isfinite(share) else (min_mwh + capacity_mwh) / 2
        given["initial_mwh"] = start_mwh = min(max(own_mwh, min_mwh), capacity_mwh)
        if min_mwh < capacity_mwh and not math.isclose(start_mwh, own_mwh):
            warn(
                f"The soc_percent of {name} is outside its limits, so it starts at "
                f"{start_mwh:g} MWh."
            )
    return Store(min_mwh=min_mwh, **given)
