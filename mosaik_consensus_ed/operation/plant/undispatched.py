"""What the units give if nobody dispatches them, as with the method `none`.

A unit's *element* is its row in the net. A *store* is a unit that holds energy, and one with
*targets* has a drain or a least energy that changes, as a vehicle does. Power counts into the grid.
"""

from typing import TYPE_CHECKING

import numpy as np

from ...model.arrays import Floats
from .series import or_else

if TYPE_CHECKING:
    from .units import Units


def undispatched_mw(units: "Units") -> Floats:
    """By unit: what its series says, or else what its element gives by itself.

    A store gives no more than it holds. One with targets charges as fast as it can until it is
    full, and so does one that can only charge and has no power of its own. Nothing is shed.
    A slack's entry means nothing, as it gives the rest.
    """
    fleet = units.fleet
    system = units.system
    stores = units.stores
    figures = fleet.figures
    is_in_net = np.array([element.table != "added" for element in system.elements])
    has_own_power = is_in_net | (system.is_device & ~system.is_commanded)
    nearest_to_idle_mw = np.minimum(np.maximum(fleet.rated_min_mw, 0.0), fleet.rated_max_mw)
    p_mw = np.where(has_own_power, units.own_mw, nearest_to_idle_mw)

    # A plant's series is the most that it gives, and a load's the most that it draws.
    is_load = units.draws.is_load
    is_plant = ~(is_load | stores.is_store)
    p_mw = np.where(is_plant & figures.follows_series("max_p_mw"), fleet.rated_max_mw, p_mw)
    p_mw = np.where(is_load & figures.follows_series("min_p_mw"), fleet.rated_min_mw, p_mw)
    available_mw = units.available_mw()
    p_mw = np.where(np.isfinite(available_mw) & ~is_load, available_mw, p_mw)
    p_mw = or_else(units.wanted_mw(), p_mw)

    only_draws = np.array([unit.only_draws for unit in fleet.units])
    charges_at_once = stores.has_targets | (stores.is_store & only_draws & ~has_own_power)
    p_mw = np.where(charges_at_once, np.minimum(fleet.rated_min_mw, 0.0), p_mw)
    is_idle = units.shedding.is_shedding | ~fleet.running
    return np.where(is_idle, 0.0, stores.possible_mw(p_mw))
