"""Demand that depends on the voltage, as that of pandapower's `const_…` loads does.

A *node* is a bus, several buses that closed switches join, or an inner point of a device.
"""

from dataclasses import dataclass

from .arrays import Flags, Floats


@dataclass(frozen=True)
class VoltageDependence:
    """The shares of each node's demand that draw a constant current or have a constant impedance.

    Arrays have shape (2, nodes): row 0 is for active power, and row 1 for reactive.
    """

    current_share: Floats
    impedance_share: Floats
    applies: Flags
    """The nodes with such a load."""

    def factor(self, vm_pu: Floats) -> Floats:
        """The power at this voltage, as a multiple of that at 1 p.u."""
        return 1 + self.current_share * (vm_pu - 1) + self.impedance_share * (vm_pu**2 - 1)

    def relative_slope(self, vm_pu: Floats) -> Floats:
        """The share by which the power grows for each p.u. of voltage."""
        return (self.current_share + 2 * self.impedance_share * vm_pu) / self.factor(vm_pu)
