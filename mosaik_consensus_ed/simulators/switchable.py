"""mosaik-pandapower-2's simulator, with an input that switches lines and generators."""

import copy
from typing import Any

from mosaik_components.pandapower import Simulator

from ..grids.plant import apply_switching


class GridSimulator(Simulator):
    """Use it in place of `mosaik_components.pandapower:Simulator` for line and unit events."""

    def __init__(self) -> None:
        super().__init__()
        self.meta["models"] = copy.deepcopy(self.meta["models"])
        self.meta["models"]["Grid"]["attrs"] = ["switching"]
        self._switching = None

    def step(self, time: int, inputs: Any, max_advance: int) -> int | None:
        for switching in inputs.get("Grid", {}).get("switching", {}).values():
            if switching != self._switching:
                self._switching = switching
                apply_switching(self.get_net(), switching)
        return super().step(
            time, {eid: data for eid, data in inputs.items() if eid != "Grid"}, max_advance
        )
