"""What the meters would show, where a formula takes the place of the AC power flow.

A dispatch may be lossless, have Kron's loss coefficients, or use the DC power flow. Each starts
from the `lossless` reading, and the other two add their losses and flows to that.

A *reading* is what the dispatch is told of one power flow. The *fleet* has all units' costs and
present limits as arrays. A *node* is a bus of the grid model, in which buses that closed switches
join count as one.
"""

from dataclasses import replace

import numpy as np

from ...inputs.grids.circuit import Circuit
from ...model.arrays import Floats, sum_by
from ...model.fleet import Fleet
from ...model.method import Reading


def lossless(reading: Reading) -> Reading:
    """Strip a reading down to its demand, which the generation then meets without any loss."""
    return Reading(
        demand_mw=reading.demand_mw,
        generation_mw=reading.demand_mw,
        loss_mw=0 * reading.demand_mw,
        blind=reading.blind,
        end_load=reading.end_load,
    )


def with_kron_losses(reading: Reading, fleet: Fleet, p_mw: Floats) -> Reading:
    """Add the losses that the fleet's loss coefficients give for these outputs of the units."""
    assert fleet.losses
    unit_loss_mw = fleet.losses.shares_mw(p_mw)
    loss_mw = fleet.by_node(unit_loss_mw)
    needed_mw = reading.demand_mw + loss_mw
    return replace(reading, generation_mw=needed_mw, loss_mw=loss_mw, unit_loss_mw=unit_loss_mw)


def with_dc_flows(reading: Reading, circuit: Circuit, setpoints_mw: Floats) -> Reading:
    """Add the DC power flow at these setpoints by node. Each island's slack gives what they lack.

    Shunts and DC lines lose what they would at nominal voltage.
    """
    grid = circuit.grid
    loss_mw = (circuit.bus_shunt.real + circuit.dc_loss_mw) * grid.energised
    needed_mw = reading.demand_mw + loss_mw
    missing_by_island_mw = sum_by(grid.island, needed_mw - setpoints_mw, 0)
    generation_mw = setpoints_mw.copy()
    generation_mw[grid.references] += missing_by_island_mw[grid.island[grid.references]]
    across_rad = grid.dc_angles_rad(setpoints_mw - needed_mw)
    flow_mw = abs(grid.dc_flows_mw(across_rad))
    return replace(
        reading,
        generation_mw=generation_mw,
        loss_mw=loss_mw,
        fixed=np.asarray(-needed_mw + 0j, complex),
        end_load=np.tile(flow_mw, (2, 1)),  # the same at both ends
        across_rad=across_rad,
    )
