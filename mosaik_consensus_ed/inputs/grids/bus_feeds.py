"""A guard that keeps a net's voltage-dependent loads intact while feeds are added to it.

mosaik-pandapower-2 adds a load and an sgen to every bus. These *feeds* carry the power that other
simulators put in there. A load's *shares* say how much of it draws a constant current or has a
constant impedance. pandapower applies the mean of the shares of a bus's loads to all of them, so
an added load with shares of 0 would dilute those of the net's own loads.

A *net* is a grid as pandapower holds it. A *node* is a bus, or several buses that closed switches
join.
"""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from .circuit import circuit_of
from .flow_options import loads_follow_voltage
from .tables import Net, tidy_copy

_SHARE_COLUMNS = [
    "const_i_p_percent",
    "const_i_q_percent",
    "const_z_p_percent",
    "const_z_q_percent",
]
# Rounding to so many decimals removes the error of converting percent to a share and back.
_PERCENT_DECIMALS = 12


@contextmanager
def keeping_voltage_dependence(net: Net) -> Iterator[None]:
    """Give the loads that are added within this context the shares that their node had before.

    Where switches join several buses to one node, the net's own loads get the node's shares too.
    """
    original = tidy_copy(net)
    original_loads = net.load.index
    yield
    if not loads_follow_voltage(original):
        return
    circuit = circuit_of(original)
    dependence = circuit.dependence
    if dependence is None:
        return

    load_node = circuit.bus_node[net.bus.index.get_indexer(net.load.bus)]
    # A bus that is out of service has the node -1, so nodes are counted from 1 here.
    buses_at_node = np.bincount(circuit.bus_node + 1)[load_node + 1]
    is_added = ~net.load.index.isin(original_loads)
    takes_node_shares = (load_node >= 0) & ((buses_at_node > 1) | is_added)

    node_shares = np.vstack([dependence.current_share, dependence.impedance_share])
    percent = 100 * node_shares[:, load_node[takes_node_shares]].T
    net.load.loc[takes_node_shares, _SHARE_COLUMNS] = percent.round(_PERCENT_DECIMALS)
