"""The units that stand for shed load, and the load that the net itself has at each node.

With the setting `value_of_lost_load`, each node with a load gets one *shedding unit*, whose output
is what is shed there. A *node* is a bus, or several buses that closed switches join. A *net* is a
grid as pandapower holds it. A *unit* is anything whose output the dispatch chooses, and its
*element* is its row in the net. A load that is a unit has a worth of its own, and is left out here.
"""

import math
from collections.abc import Collection, Sequence
from dataclasses import replace

import numpy as np

from ...model.arrays import Phasors
from ...model.units import Cost, Unit
from .buses import bus_names
from .circuit import Circuit
from .elements import Element, elements_of
from .row_matching import added_element
from .tables import Net


def fixed_loads(net: Net, units: Sequence[Unit]) -> list[Element]:
    """The net's loads that are in service, and are no units."""
    unit_ids = {unit.id for unit in units}
    return [
        element
        for element_id, element in elements_of(net).items()
        if element.is_load and element.in_service and element_id not in unit_ids
    ]


def buses_with_loads(net: Net, units: Sequence[Unit]) -> set[int]:
    """The buses of the net's `fixed_loads`."""
    return {element.bus for element in fixed_loads(net, units)}


def load_in_net(net: Net, circuit: Circuit, units: Sequence[Unit]) -> Phasors:
    """By node: the MW and Mvar that its `fixed_loads` draw. One that gives power is left out."""
    load = np.zeros(circuit.grid.node_count, dtype=complex)
    for element in fixed_loads(net, units):
        if element.own_p_mw < 0:
            node = circuit.grid.node_of_bus[element.bus]
            load[node] -= complex(element.own_p_mw, element.own_q_mvar)
    return load


def shedding_units(
    net: Net, circuit: Circuit, buses: Collection[int], value_per_mwh: float, first_index: int
) -> list[tuple[Unit, Element]]:
    """A shedding unit with its element for each node of these buses, at the first of them.

    The elements are in no table of the net. They are numbered from `first_index`.
    """
    node_of_bus = circuit.grid.node_of_bus
    bus_of_node: dict[int, int] = {}
    for bus in net.bus.index.tolist():
        if bus in buses and bus in node_of_bus:
            bus_of_node.setdefault(node_of_bus[bus], bus)
    names = bus_names(net)
    pairs = []
    for index, bus in enumerate(bus_of_node.values(), start=first_index):
        unit = Unit(
            id=f"shed:{bus}",
            bus=bus,
            cost=Cost(linear=value_per_mwh),
            min_p_mw=0.0,
            max_p_mw=math.inf,
            name=f"Shed at {names[bus] or f'bus {bus}'}",
            is_shedding=True,
        )
        pairs.append((unit, replace(added_element(index, bus), name=unit.name)))
    return pairs
