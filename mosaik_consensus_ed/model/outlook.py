"""What is expected of the intervals after this one, and what ties one to the next."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .arrays import Floats

# A *tie* is a store's energy, in MW × intervals, or a unit's change of output, in MW.
TIE_FIELDS: dict[str, Any] = {
    "unit": int,
    "is_store": bool,
    "low": float,
    "high": float,
    # Of a store alone.
    "level": float,
    "final": float,
    "charge_efficiency": float,
    "discharge_efficiency": float,
}
TIE = np.dtype((np.record, np.dtype(list(TIE_FIELDS.items()), align=True)))


@dataclass(frozen=True)
class Outlook:
    """Each array has a row for each later interval, and a column for each node or unit."""

    interval: int
    ties: np.ndarray
    demand_mw: Floats
    """NaN where it is expected to stay."""
    more_mvar: Floats
    min_mw: Floats
    max_mw: Floats
    linear: Floats
