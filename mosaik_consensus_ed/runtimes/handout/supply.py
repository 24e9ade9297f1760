"""Makes each agent's supply curve, which says what its units give together at each price.

An *offer* is a piece of one unit's range, over which its marginal cost rises linearly. A *knot* is
a point of the agent's curve at a price where one of its offers begins or ends. So an agent has two
knots for each offer, and its curve is straight between them.
"""

import numpy as np

from ...agents.bus import KNOT, OFFER
from ...agents.compiled import Rows, entry_point
from ...model.arrays import Floats, Ints
from ...model.offers import Offers
from ..agent_tables import AgentTable, Tables
from .rows import UnitRows

# `marginal_costs` lays the agents' curves end to end. This gap keeps one curve's last output apart
# from the next one's first, so that each output has one price.
_GAP_MW = 1


@entry_point
def _add_offers(knots: Rows, offers: Rows, first_offer: Ints) -> None:
    """Add to the output at each knot what its agent's offers give at the knot's price."""
    for agent in range(len(first_offer) - 1):
        start = first_offer[agent]
        end = first_offer[agent + 1]
        for knot in range(2 * start, 2 * end):
            for index in range(start, end):
                offer = offers[index]
                rise = knots[knot].price - offer.first_price
                share = rise / (offer.last_price - offer.first_price)
                knots[knot].p_mw += offer.width_mw * min(1.0, max(0.0, share))


def hand_out_supply(buses: Rows, tables: Tables, unit_rows: UnitRows, offers: Offers) -> None:
    """Give each agent its offers, and its knots by rising price.

    `buses`, which has a row for each agent, must have its column "min_mw" filled already.
    """
    chosen = np.flatnonzero(offers.width_mw > 0)
    chosen = chosen[np.argsort(unit_rows.agent[offers.unit[chosen]], kind="stable")]
    units = offers.unit[chosen]
    owners = unit_rows.agent[units]
    offer_table = AgentTable.of_owners(OFFER.dtype, owners, len(buses))
    for name in ("start_mw", "width_mw", "first_price", "last_price"):
        offer_table.rows[name] = getattr(offers, name)[chosen]
    offer_table.rows["unit"] = unit_rows.place[units]
    tables["_offers"] = offer_table

    prices = np.concatenate([offers.first_price[chosen], offers.last_price[chosen]])
    knot_owners = np.tile(owners, 2)
    order = np.lexsort((prices, knot_owners))
    knots = np.zeros(len(order), KNOT.dtype)
    knots["price"] = prices[order]
    knots["p_mw"] = buses["min_mw"][knot_owners[order]]
    _add_offers(knots, offer_table.rows, offer_table.first)
    tables["_knots"] = AgentTable(knots, 2 * offer_table.first)


def marginal_costs(buses: Rows, knots: AgentTable, p_mw: Floats) -> Floats:
    """Find each agent's marginal cost at this output. It is NaN if none of its units can move."""
    knot_counts = np.diff(knots.first)
    if not knot_counts.any():
        return np.full(len(buses), np.nan)
    # Laid end to end, all supply curves are one function, so one interpolation does for all.
    shift_mw = np.cumsum(buses["max_mw"] - buses["min_mw"] + _GAP_MW) - buses["max_mw"]
    shifted_knots_mw = np.repeat(shift_mw, knot_counts) + knots.rows["p_mw"]
    costs = np.interp(shift_mw + p_mw, shifted_knots_mw, knots.rows["price"])
    return np.where(knot_counts, costs, np.nan)
