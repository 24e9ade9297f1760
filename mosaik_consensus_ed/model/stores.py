"""The data of a store, which is a unit that holds energy, and the law by which it empties."""

import math
from dataclasses import dataclass

import numpy as np

from .arrays import Floats
from .errors import InputError

# No heat pump gives this many times what it draws. An efficiency above it is likely a percentage.
MOST_PERFORMANCE = 15


@dataclass(frozen=True)
class Store:
    """The capacity and the losses of a battery or any other store."""

    capacity_mwh: float
    initial_mwh: float
    min_mwh: float = 0.0
    final_mwh: float = math.nan
    """The least energy to aim for at the end of the horizon.

    NaN stands for `initial_mwh`, or for no aim if the dispatch does not look ahead.
    """
    charge_efficiency: float = 1.0
    discharge_efficiency: float = 1.0
    self_discharge_per_h: float = 0.0

    def check(self, owner: str, only_draws: bool) -> None:
        """Raise `InputError` if a figure is out of range.

        `owner` names the unit for the message. A store that `only_draws` may gain more energy than
        it draws, as a heat pump does.
        """
        if not self.min_mwh < self.capacity_mwh < math.inf:
            raise InputError(
                f"{owner}: capacity_mwh is {self.capacity_mwh:g}. Give a number above "
                f"{self.min_mwh:g}."
            )
        for name in ("initial_mwh", "final_mwh"):
            mwh = getattr(self, name)
            if mwh < self.min_mwh or mwh > self.capacity_mwh:
                raise InputError(
                    f"{owner}: {name} is {mwh:g}. Give {self.min_mwh:g} to {self.capacity_mwh:g}."
                )
        for name in ("charge_efficiency", "discharge_efficiency"):
            most = MOST_PERFORMANCE if only_draws and name == "charge_efficiency" else 1
            if not 0 < getattr(self, name) <= most:
                raise InputError(
                    f"{owner}: {name} is {getattr(self, name):g}. Give a share above 0 and at "
                    f"most {most}, such as 0.95."
                )
        if not 0 <= self.self_discharge_per_h < 1:
            raise InputError(
                f"{owner}: self_discharge_per_h is {self.self_discharge_per_h:g}. Give a share of "
                "at least 0 and below 1, such as 0.001."
            )


def drawn_mw(p_mw: Floats, charge_efficiency: Floats, discharge_efficiency: Floats) -> Floats:
    """How fast stores empty at these outputs, their losses of conversion included.

    With the reciprocals of both efficiencies, this function is its own inverse: it turns a rate of
    emptying into the output.
    """
    with np.errstate(all="ignore"):
        return np.where(p_mw > 0, p_mw / discharge_efficiency, p_mw * charge_efficiency)
