"""The load that goes unserved: what is shed at `value_of_lost_load`, and that of dark islands.

With that setting, each node with a load has a *shedding unit*. Its output is the load that is shed
there, at the cost of that value and at the power factor of the node's loads together. So the loads
stay part of the demand, and every method sheds as it would dispatch a dear generator.

A node's *load* is what its loads draw that are no units. Unlike its demand, that is not net of any
generation there. It only bounds what can be shed, and is no meter's value. A *node* is a bus of the
grid model, in which buses that closed switches join count as one. It is *dark* if its island has no
slack.
"""

import numpy as np

from ...inputs.grids.power_system import PowerSystem
from ...inputs.grids.shedding import load_in_net
from ...model.arrays import Flags, Floats, Phasors
from .draws import PowerFactors


class Shedding:
    """Keeps each node's load, and tells what follows from it for the shedding units."""

    def __init__(self, system: PowerSystem) -> None:
        self._system = system
        self.is_shedding = np.array([unit.is_shedding for unit in system.units])
        """By unit: whether it is a shedding unit."""
        self.any = bool(self.is_shedding.any())
        self.load_in_net = load_in_net(system.net, system.circuit, system.units)
        """By node: the MW and Mvar of its load, as the net has it."""
        self.load = self.load_in_net
        """By node: the same in the present interval."""

    @property
    def can_be_shed(self) -> Flags:
        """By node: whether it has a shedding unit."""
        system = self._system
        return np.isin(np.arange(system.circuit.grid.node_count), system.node[self.is_shedding])

    def sheddable(self, load: Phasors) -> Phasors:
        """By unit: the P and Q that it can shed of these nodes' loads. NaN for any other unit.

        `load` may have a row for each of several intervals. A load that draws next to no active
        power keeps its Q.
        """
        at_units = load[..., self._system.node]
        p_mw = np.maximum(at_units.real, 0.0)
        sheddable = p_mw + 1j * p_mw * PowerFactors.through(at_units).mvar_per_mw
        return np.where(self.is_shedding, sheddable, np.nan)

    def dark_mw(self) -> Floats:
        """By node: its load if it is dark, and else 0."""
        return np.where(self._system.circuit.grid.energised, 0.0, self.load.real)

    def shed_in_dark_mw(self) -> Floats:
        """By unit: the dark load that it stands for, all of which counts as shed."""
        return self.dark_mw()[self._system.node] * self.is_shedding
