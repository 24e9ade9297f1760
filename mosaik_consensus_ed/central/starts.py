"""Setpoints at which the power flow may converge. They are found without a look at any cost."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ..model.arrays import Floats, Phasors, sum_by
from ..model.grid import Grid
from ..model.units import Cost, Fleet
from .guess import guessed_voltage
from .network import Network
from .optimal import least_cost


def _shared_out(grid: Grid, fleet: Fleet, fixed: Phasors, p_mw: Floats) -> Floats | None:
    """The units meet the imbalance and the losses, in proportion to the room that they have."""
    network, size = Network(grid), grid.node_count
    island, voltage = grid.island[fleet.node], None
    missing_mw = -sum_by(grid.island, fixed.real + fleet.by_node(p_mw), size)[island]
    for _ in range(2):  # the losses may turn a surplus into a lack
        room_mw = np.where(missing_mw >= 0, fleet.max_mw - p_mw, p_mw - fleet.min_mw)
        room_mw = np.minimum(room_mw, abs(fixed.real).sum()) + 1e-9 * fleet.running
        share = room_mw / np.maximum(sum_by(island, room_mw, size)[island], 1e-300)
        p_mw = p_mw + share * missing_mw
        power = fixed + fleet.by_node(p_mw)
        voltage = guessed_voltage(grid, power.real) if voltage is None else voltage
        voltage = network.power_flow(voltage, power, fleet.by_node(share))
        if voltage is None:
            return None
        lacking_mw = (network.injection(voltage) - power).real * grid.energised
        missing_mw = sum_by(grid.island, lacking_mw, size)[island]
        missing_mw += sum_by(island, p_mw - fleet.clip(p_mw), size)[island]
        p_mw = fleet.clip(p_mw)
    return fleet.clip(p_mw + share * missing_mw)


def _least_losses(grid: Grid, fleet: Fleet, fixed: Phasors) -> Floats | None:
    units = [replace(unit, cost=Cost(linear=1.0)) for unit in fleet.units]
    alike = Fleet(units, fleet.node, grid.node_count)
    alike.set_limits(fleet.min_mw, fleet.max_mw)
    idle = guessed_voltage(grid, np.zeros(grid.node_count))
    solution = least_cost(grid, alike, idle, fixed, line_limits=False)
    return None if solution is None else solution.p_mw


def starts(grid: Grid, fleet: Fleet, fixed: Phasors, p_mw: Floats) -> Iterator[Floats]:
    """The nearest to `p_mw` first. `fixed` is each node's injection without its units."""
    fixed = fixed * grid.energised
    for near_mw in (p_mw, fleet.clip(np.zeros(len(fleet)))):
        if (found_mw := _shared_out(grid, fleet, fixed, near_mw)) is not None:
            yield found_mw
    if (found_mw := _least_losses(grid, fleet, fixed)) is not None:
        yield found_mw
