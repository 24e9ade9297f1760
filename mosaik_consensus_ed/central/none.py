"""The method `none`: no dispatch, as the baseline that the others are compared with.

`operation/plant/undispatched.py` holds each unit at what it gives by itself. All that is left to do
is to find what the slacks give. A *reading* is the meters' values from one power flow.
"""

import numpy as np

from ..model.arrays import Floats
from ..model.method import Method, Proposal, Reading
from ..problem.shapes import Shape
from .simple import share_out


class NoDispatch(Method):
    """Lets each slack give what its island lacks. It keeps no limit, and so refuses none."""

    takes_shapes = tuple(Shape)

    def propose(self, reading: Reading, p_mw: Floats) -> Proposal:
        balanced_mw = share_out(self.grid, self.fleet, reading, p_mw)
        is_balanced = abs(balanced_mw - p_mw).sum() <= self.tolerance_mw(reading)
        no_prices = np.full(self.grid.node_count, np.nan)
        return Proposal(balanced_mw, no_prices, accepts=bool(is_balanced))
