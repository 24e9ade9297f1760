"""Sets up the parts of the problem for one run, so that they can check its results.

A *part* is one piece of the dispatch problem, such as line limits or emissions. The *plant* is the
grid and its units as the controller knows them.
"""

from collections.abc import Sequence

import numpy as np

from ...model.arrays import Floats
from ...model.fleet import Fleet
from ...model.grid import Grid
from ...problem.part import Part
from ...problem.part import State as State
from ...problem.parts import PARTS
from ...settings import Options
from ..plant.plant import Plant


class _PlantAsSystem:
    """Shows a plant to the parts, as `System` in `problem/part.py` describes it."""

    def __init__(self, plant: Plant) -> None:
        self._plant = plant

    @property
    def grid(self) -> Grid:
        return self._plant.grid

    @property
    def fleet(self) -> Fleet:
        return self._plant.fleet

    @property
    def setpoints_mw(self) -> Floats:
        return self._plant.units.p_mw

    @property
    def rated_mva(self) -> Floats:
        return np.array([element.sn_mva for element in self._plant.system.elements])

    @property
    def buses(self) -> Sequence[int]:
        return self._plant.system.net.bus.index

    def by_bus(self, per_node: Floats) -> Floats:
        return self._plant.system.circuit.by_bus(per_node, np.nan)

    def active_range_mw(self) -> tuple[Floats, Floats]:
        return self._plant.units.limits_mw()

    def reactive_range_mvar(self) -> tuple[Floats, Floats]:
        return self._plant.units.reactive.range_mvar()


def parts_for(plant: Plant, options: Options) -> list[Part]:
    """Every part, for this plant.

    Raises `InputError` if the plant does not allow what the settings ask.
    """
    system = _PlantAsSystem(plant)
    return [part(system, options) for part in PARTS]
