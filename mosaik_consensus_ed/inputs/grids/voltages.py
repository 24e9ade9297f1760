"""A net's voltage bands and voltage setpoints."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np

from ...model.arrays import Floats, Ints
from .tables import Net, column

# pandapower fills this in for a bus that is given no upper limit.
_NO_LIMIT_PU = 2.0


def bands_pu(table: Any, node: Ints, node_count: int) -> tuple[Floats, Floats]:
    """By node: the narrowest band of the rows there. A row at node -1 is left out."""
    low, high = np.zeros(node_count + 1), np.full(node_count + 1, np.inf)
    highest = column(table, "max_vm_pu", np.inf)
    np.maximum.at(low, node, column(table, "min_vm_pu", 0))
    np.minimum.at(high, node, np.where(highest < _NO_LIMIT_PU, highest, np.inf))
    return low[:-1], high[:-1]


@contextmanager
def holding(net: Net, vm_pu: Mapping[str, float]) -> Iterator[None]:
    """For a while, give these elements other voltage setpoints."""
    own = {name: net[name].vm_pu.copy() for name in ("gen", "ext_grid") if vm_pu}
    for name, values in own.items():
        net[name]["vm_pu"] = [vm_pu.get(f"{name}:{i}", value) for i, value in values.items()]
    try:
        yield
    finally:
        for name, values in own.items():
            net[name]["vm_pu"] = values
