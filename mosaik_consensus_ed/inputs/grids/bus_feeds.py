"""The load and the sgen that mosaik-pandapower-2 adds to every bus, for what others feed in."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from .flow_options import loads_follow_voltage
from .network import circuit_of
from .tables import Net, tidy_copy

_SHARES = [f"const_{kind}_{power}_percent" for kind in "iz" for power in "pq"]


@contextmanager
def keeping_voltage_dependence(net: Net) -> Iterator[None]:
    """pandapower takes the mean over a bus's loads, which any added here would dilute."""
    tidy, own_loads = tidy_copy(net), net.load.index
    yield
    if loads_follow_voltage(tidy) and (dependence := (circuit := circuit_of(tidy)).dependence):
        node = circuit.bus_node[net.bus.index.get_indexer(net.load.bus)]
        is_joined = np.bincount(circuit.bus_node + 1)[node + 1] > 1
        rows = (node >= 0) & (is_joined | ~net.load.index.isin(own_loads))
        shares = np.vstack([dependence.current_share, dependence.impedance_share])
        net.load.loc[rows, _SHARES] = (100 * shares[:, node[rows]].T).round(12)
