"""Setpoints at which the power flow may converge. They are found without a look at any cost."""

from collections.abc import Iterator

import clarabel
import numpy as np
from scipy import sparse

from ..model.arrays import Floats, Phasors, sum_by
from ..model.grid import Grid
from ..model.units import Fleet
from .equations import AcEquations
from .guess import guessed_voltage


def _shared_out(grid: Grid, fleet: Fleet, fixed: Phasors, p_mw: Floats) -> Floats | None:
    """The units meet the imbalance and the losses, in proportion to the room that they have."""
    network, size = AcEquations(grid), grid.node_count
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
        lacking_mw = (grid.injection(voltage) - power).real * grid.energised
        missing_mw = sum_by(grid.island, lacking_mw, size)[island]
        missing_mw += sum_by(island, p_mw - fleet.clip(p_mw), size)[island]
        p_mw = fleet.clip(p_mw)
    return fleet.clip(p_mw + share * missing_mw)


def _least_flows(grid: Grid, fleet: Fleet, fixed_mw: Floats) -> Floats:
    """The dispatch that strains the grid least: that of the least Σ |impedance|·flow²."""
    size, ends = grid.node_count, grid.end_node[:, grid.carrying]
    branches, units = np.arange(ends.shape[1]), np.arange(len(fleet))
    impedance = 1 / np.abs(grid.far_admittance[0, grid.carrying])
    signs = np.repeat([-1.0, 1.0], len(branches))
    arriving = sparse.csc_array(
        (signs, (ends.ravel(), np.tile(branches, 2))), (size, len(branches))
    )
    feeding = sparse.csc_array((np.ones(len(units)), (fleet.node, units)), (size, len(units)))
    # The slacks can stand in for what the units lack, as if over the weakest branch.
    spare = sparse.eye_array(size, format="csc")[:, grid.references]
    weights = [impedance, 0.0 * units, np.full(spare.shape[1], impedance.max(initial=1e-3))]
    chosen = sparse.eye_array(len(units), sum(map(len, weights)), k=len(branches))
    reach_mw = abs(fixed_mw).sum()
    low_mw, high_mw = (fleet.clip(np.full(len(units), mw)) for mw in (-reach_mw, reach_mw))
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    answer = clarabel.DefaultSolver(
        sparse.diags_array(np.concatenate(weights), format="csc"),
        np.zeros(chosen.shape[1]),
        sparse.vstack([sparse.hstack([arriving, feeding, spare]), chosen, -chosen], format="csc"),
        np.concatenate([-fixed_mw, high_mw, -low_mw]),
        [clarabel.ZeroConeT(size), clarabel.NonnegativeConeT(2 * len(units))],
        settings,
    ).solve()
    return fleet.clip(np.nan_to_num(chosen @ np.array(answer.x)))


def starts(grid: Grid, fleet: Fleet, fixed: Phasors, p_mw: Floats) -> Iterator[Floats]:
    """The nearest to `p_mw` first. `fixed` is each node's injection without its units."""
    fixed = fixed * grid.energised
    if (found_mw := _shared_out(grid, fleet, fixed, p_mw)) is not None:
        yield found_mw
    easiest_mw = _least_flows(grid, fleet, fixed.real)
    found_mw = _shared_out(grid, fleet, fixed, easiest_mw)
    # The grid simulator knows devices that this model does not, so it may yet converge.
    yield easiest_mw if found_mw is None else found_mw
