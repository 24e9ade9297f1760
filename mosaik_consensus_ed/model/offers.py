"""The units' supply curves, which say what each one gives at a price.

An *offer* is a piece of one unit's present range, over which its marginal cost rises linearly.
"""

from dataclasses import dataclass

import numpy as np

from .arrays import Flags, Floats, Ints

# A flat marginal cost is *tilted*: it starts this share of itself lower, and ends as much higher.
# Units with equal costs then share the output pro rata.
TIE_BREAK = 1e-6
# For the tilt, the size of each price counts as this much more, so that a price of zero is tilted
# too.
_LEAST_PRICE = 1e-3
# Across a flat offer wider than this, the smallest change of a floating-point price would move more
# power than a small grid draws. Such an offer is cut at the following outputs, and each piece gets
# an equal part of the tilt.
_WIDE_MW = 1e5
_CUTS_MW = np.array([-np.inf, -1e4, -1e2, -1, -1e-2, 1e-2, 1, 1e2, 1e4, np.inf])


@dataclass(frozen=True)
class Offers:
    """A set of offers. Each array has an entry for each offer."""

    unit: Ints
    width_mw: Floats
    start_mw: Floats
    first_price: Floats
    """The marginal cost at `start_mw`, as `last_price` is that at the offer's other end."""
    last_price: Floats

    def taken_mw(self, price: Floats | float) -> Floats:
        """The MW of each offer whose marginal cost is at or below this price."""
        share = (price - self.first_price) / (self.last_price - self.first_price)
        return self.width_mw * np.clip(share, 0.0, 1.0)

    def cut(self, chosen: Flags) -> "Offers":
        """The same offers, with the chosen ones in pieces that are narrow near 0 MW."""
        start_mw = self.start_mw[chosen, None]
        edges_mw = np.clip(_CUTS_MW, start_mw, start_mw + self.width_mw[chosen, None])
        first_price = self.first_price[chosen, None]
        rise = self.last_price[chosen, None] - first_price
        prices = first_price + rise * np.linspace(0, 1, len(_CUTS_MW))
        return Offers(
            unit=np.append(self.unit[~chosen], np.repeat(self.unit[chosen], len(_CUTS_MW) - 1)),
            width_mw=np.append(self.width_mw[~chosen], np.diff(edges_mw)),
            start_mw=np.append(self.start_mw[~chosen], edges_mw[:, :-1]),
            first_price=np.append(self.first_price[~chosen], prices[:, :-1]),
            last_price=np.append(self.last_price[~chosen], prices[:, 1:]),
        )


def offers_of(
    unit: Ints, start_mw: Floats, end_mw: Floats, linear: Floats, quadratic: Floats
) -> tuple[Offers, Offers]:
    """The offers of cost segments, the pieces between a cost's kinks, with these ranges and costs.

    Returns one offer for each segment, and then the same with the very wide ones cut into pieces.
    """
    width_mw = end_mw - start_mw
    rise_per_mw = 2 * quadratic
    tilt = TIE_BREAK * (np.abs(linear) + _LEAST_PRICE)
    is_flat = rise_per_mw * width_mw < tilt
    tilt = np.where(is_flat, tilt, 0.0)
    first_price = linear + rise_per_mw * start_mw - tilt
    last_price = linear + rise_per_mw * end_mw + tilt
    offers = Offers(unit, width_mw, start_mw, first_price, last_price)
    is_wide = is_flat & (width_mw > _WIDE_MW)
    if is_wide.any():
        return offers, offers.cut(is_wide)
    return offers, offers
