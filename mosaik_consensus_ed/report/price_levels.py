"""Tells a run's ordinary prices from those that would flatten them in a figure.

Where load is shed, a price is the value of lost load. That is a real price, but may be hundreds of
times the others. Such prices are called *extreme* here, and the rest *ordinary*. Prices that hold a
solver's penalty are neither, and must be left out beforehand.
"""

import math

import numpy as np

from ..model.arrays import Floats
from .conditions import LEAST_PRICE

# Prices count as high from this share of the value of lost load, or else of the highest price. A
# store that could serve lost load later brings that value into other intervals, less its losses,
# which for hydrogen are two thirds.
_HIGH_SHARE = 0.2
# Where load may be shed, high prices are extreme if the highest is this many times all lower ones.
# Those would then have less than a quarter of a figure's height.
_LEAST_RATIO_WITH_SHEDDING = 4
# Other high prices, such as a flexible load's worth, must stand out further, and be the fewer.
# Otherwise a tariff would be extreme beside the low cost of solar power.
_LEAST_RATIO = 20


def ordinary_ceiling(prices: Floats, value_of_lost_load: float | None) -> float:
    """Return the size of the largest ordinary price, or infinity if no price is extreme."""
    sizes = abs(prices[np.isfinite(prices)])
    highest = sizes.max(initial=0)
    lost_load_price = value_of_lost_load or math.inf
    is_shedding = highest >= _HIGH_SHARE * lost_load_price
    top = lost_load_price if is_shedding else highest
    is_high = sizes >= _HIGH_SHARE * top
    ceiling = float(sizes[~is_high].max(initial=0))
    if ceiling <= LEAST_PRICE:  # there is nothing to flatten
        return math.inf

    if is_shedding:
        stands_out = highest >= _LEAST_RATIO_WITH_SHEDDING * ceiling
    else:
        stands_out = highest >= _LEAST_RATIO * ceiling and is_high.sum() < (~is_high).sum()
    return ceiling if stands_out else math.inf
