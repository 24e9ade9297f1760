"""A net's voltage bands, and a way to change its voltage setpoints for one power flow.

A *band* is the range from `min_vm_pu` to `max_vm_pu` that a voltage's magnitude must keep to.

A *net* is a grid as pandapower holds it. A *node* is a point of the electrical model: a bus,
several buses that closed switches join, or a point with no bus, such as a transformer's star point.
"""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager

import numpy as np
import pandas as pd

from ...model.arrays import Floats, Ints
from .tables import Net, column

# pandapower fills this in for a bus that is given no upper limit. So a limit of this or more
# counts as none.
_NO_LIMIT_PU = 2.0


def bands_pu(table: pd.DataFrame, node: Ints, node_count: int) -> tuple[Floats, Floats]:
    """Return each node's lowest and highest voltage: the narrowest band of a table's rows there.

    `node` is the node of each row, or -1 for a row that is to be left out. A node with no limits
    has the band from 0 to infinity.
    """
    # A spare last place takes the rows at node -1.
    min_vm_pu = np.zeros(node_count + 1)
    max_vm_pu = np.full(node_count + 1, np.inf)
    row_max_pu = column(table, "max_vm_pu", np.inf)
    np.maximum.at(min_vm_pu, node, column(table, "min_vm_pu", 0))
    np.minimum.at(max_vm_pu, node, np.where(row_max_pu < _NO_LIMIT_PU, row_max_pu, np.inf))
    return min_vm_pu[:-1], max_vm_pu[:-1]


@contextmanager
def holding(net: Net, vm_pu: Mapping[str, float]) -> Iterator[None]:
    """Give gens and external grids other voltage setpoints, and restore the net's own afterwards.

    `vm_pu` has the setpoints by table and index, such as `gen:3`.
    """
    if not vm_pu:
        yield
        return
    original_pu = {table: net[table].vm_pu.copy() for table in ("gen", "ext_grid")}
    for table, setpoints_pu in original_pu.items():
        net[table]["vm_pu"] = [
            vm_pu.get(f"{table}:{index}", setpoint_pu)
            for index, setpoint_pu in setpoints_pu.items()
        ]
    try:
        yield
    finally:
        for table, setpoints_pu in original_pu.items():
            net[table]["vm_pu"] = setpoints_pu
