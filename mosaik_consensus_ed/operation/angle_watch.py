"""Notices a result that passes a MATPOWER file's limits on angle differences."""

import numpy as np

from ..inputs.grids.power_system import PowerSystem
from ..inputs.grids.tables import ANGLE_LIMITS
from ..model.arrays import Phasors
from ..model.errors import listing, warn


class AngleWatch:
    def __init__(self, system: PowerSystem) -> None:
        self._system, net = system, system.net
        limits = {
            f"{table}:{index}": ends
            for table in ("line", "trafo", "impedance")
            if set(ANGLE_LIMITS) <= set(net[table])
            for index, *ends in net[table][list(ANGLE_LIMITS)].itertuples()
        }
        by_branch = [limits.get(name, (np.nan, np.nan)) for name in system.circuit.grid.branch_ids]
        self._low_degree, self._high_degree = np.array(by_branch, float).reshape(-1, 2).T
        self._is_on = bool(limits)

    def check(self, voltage: Phasors, time: str) -> None:
        if not self._is_on:
            return
        grid = self._system.circuit.grid
        near, far = voltage[grid.end_node]
        across_degree = np.angle(near * far.conj(), deg=True)
        is_past = (across_degree < self._low_degree) | (across_degree > self._high_degree)
        if names := listing(grid.branch_ids[at] for at in np.flatnonzero(is_past & grid.carrying)):
            self._is_on = False
            warn(
                f"At {time}, the angle across {names} is outside its ANGMIN and ANGMAX. No method "
                "keeps these limits, so MATPOWER's optimal power flow would cost more."
            )
