"""What the distributed methods share."""

from abc import abstractmethod

from ..model.arrays import Flags
from ..model.grid import Grid
from ..model.method import Method, Setup
from ..model.units import Fleet
from .links import Links


class Distributed(Method):
    needs_every_branch = False
    """Whether it misses the optimum unless there is a link along every branch."""

    def __init__(self, grid: Grid, fleet: Fleet, setup: Setup, links: Links) -> None:
        super().__init__(grid, fleet, setup)
        self.links = links

    def set_active(self, active: Flags, rebooted: Flags) -> None:
        """Say which agents run. One that did not run before starts with empty memory."""
        starting = active & (rebooted | ~self.links.wires.active)
        self.links.wires.active[:] = active
        if starting.any():
            self.links.forget(starting)
            self.boot(starting)

    @abstractmethod
    def boot(self, agents: Flags) -> None:
        """Empty these agents' memory."""
