"""Gives the ratings of a grid's elements, and warns of series that do not fit them.

An element's *rating* is its size in MW. A series in p.u. or percent is a share of it. A series of
power should peak somewhere near it, so a large misfit suggests a wrong unit. An element's *own
power* is the one that the net gives it.

An *element* is a row of one of the pandapower net's tables, such as a load or a generator. A
series' *interpretation* is its unit of measure, and the *basis* that this rests on, such as its
title or a note in the file.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass

from ...model.errors import listing, warn
from ...model.units import NO_LIMIT_MW
from ...model.wording import as_typed
from ..grids.elements import Element
from ..grids.power_system import PowerSystem
from .columns import Column
from .interpretation import Basis, Interpretation
from .measures import Kind
from .series import SeriesFile

# A series gets a warning if its peak is outside these multiples of its element's rating. A wrong
# prefix, such as kW for MW, makes a factor of 1000.
_LEAST_PEAK_RATIO = 1 / 300
_MOST_PEAK_RATIO = 10.0
# The upper multiple for a load is higher, since its power in a net is often a mean, or a mere
# placeholder.
_MOST_PEAK_RATIO_OF_DEMAND = 30.0
# The lower multiple is stricter if the written numbers stay within `_LARGEST_SHARE`, and only a
# note or a column of text gives their unit. They may then be those of a model plant of 1 kW.
_LEAST_PEAK_RATIO_IF_NOTED = 1 / 30
# Numbers that peak no higher than this may be shares of a rating.
_LARGEST_SHARE = 1.05
# Such numbers without a unit get a warning if their peak comes nearer to the rating, by more than
# this factor, when they are read as shares than when they are read as MW.
_LEAST_GAIN_IN_FIT = 1.5


class Ratings:
    """The sizes of a system's elements, as positive numbers."""

    def __init__(self, system: PowerSystem) -> None:
        self._dispatched = {unit.id: unit for unit in system.units if not unit.is_fixed}
        self._grid = system.circuit.grid

    def rating_mw(self, element_id: str, element: Element) -> float:
        """An element's rating: the first of its sizes that is neither 0 nor unlimited, or else 0.

        For a load, its own power comes first. For anything else, its limit does.
        """
        # A dispatched element may have limits in the cost table, which go before those in the net.
        limits = self._dispatched.get(element_id, element)
        if element.is_load:
            sizes_mw = [element.own_p_mw, limits.min_p_mw, element.min_p_mw, element.sn_mva]
        else:
            sizes_mw = [limits.max_p_mw, element.max_p_mw, element.own_p_mw, element.sn_mva]
        for size_mw in sizes_mw:
            if 0 < abs(size_mw) < NO_LIMIT_MW:
                return abs(size_mw)
        return 0.0

    def branch_capacity_mw(self, element: Element) -> float:
        """The most that the branches at an element's bus can carry. Infinite if that is unknown."""
        # A node is a bus, or several buses that closed switches join.
        node = self._grid.node_of_bus.get(element.bus)
        ends_at_node = self._grid.end_node == node
        return float(self._grid.rating[ends_at_node].sum()) or math.inf


@dataclass(frozen=True)
class SeriesSize:
    """The peak of a series of active power, and the size of the elements that it is for."""

    interpretation: Interpretation
    peak_mw: float
    rating_mw: float
    """The sum of the elements' ratings, which is 0 if they have none."""
    branch_capacity_mw: float
    is_demand: bool
    """Whether all of the elements are loads."""

    def does_not_fit(self) -> bool:
        """Whether the peak is far from the rating, or without one, is too much for the branches."""
        if not self.rating_mw:
            return self.peak_mw > self.branch_capacity_mw
        measure = self.interpretation.measure
        is_noted = self.interpretation.basis is Basis.ELSEWHERE
        written_peak = self.peak_mw / measure.factor
        least_ratio = _LEAST_PEAK_RATIO
        if is_noted and written_peak <= _LARGEST_SHARE:
            least_ratio = _LEAST_PEAK_RATIO_IF_NOTED
        most_ratio = _MOST_PEAK_RATIO
        if self.is_demand and measure.kind is not Kind.SHARE:
            most_ratio = _MOST_PEAK_RATIO_OF_DEMAND
        return self.peak_mw > 0 and not least_ratio <= self.peak_mw / self.rating_mw <= most_ratio

    def may_be_shares(self) -> bool:
        """Whether a series without a unit would fit its elements better as shares than as MW."""
        is_in_range = 0 < self.peak_mw <= _LARGEST_SHARE and self.rating_mw > 0
        if self.interpretation.basis is not Basis.NOTHING or not is_in_range:
            return False
        misfit_as_mw = abs(math.log(self.peak_mw / self.rating_mw))
        misfit_as_shares = abs(math.log(self.peak_mw))
        return misfit_as_mw > misfit_as_shares + math.log(_LEAST_GAIN_IN_FIT)


def question_sizes(file: SeriesFile, sizes: Mapping[Column, SeriesSize]) -> None:
    """Gives one warning for all series that are far from the size of their elements."""
    misfits = [
        column for column, size in sizes.items() if size.does_not_fit() or size.may_be_shares()
    ]
    if not misfits:
        return
    first, *others = misfits
    size = sizes[first]
    if size.rating_mw:
        comparison = f"a rating of {size.rating_mw:.3g} MW"
    else:
        comparison = f"branches that carry {size.branch_capacity_mw:.3g} MW"
    sentences = [
        f"{file.path}: read in {size.interpretation.measure.word}, '{first.label}' peaks at "
        f"{size.peak_mw:.3g} MW, beside {comparison} in the grid."
    ]
    if others:
        labels = listing((repr(column.label) for column in others), most=3, width=60)
        sentences.append(f"So it is with {labels}.")
    if size.interpretation.basis is Basis.NOTHING:
        sentences.append(
            "State its unit in the title, as in [kW], [MW] or [p.u.] for shares of the rating, or "
            f"with {as_typed('profile_unit')}."
        )
    else:
        sentences.append("Correct its unit, or if that is right, give the element that size.")
    warn(" ".join(sentences))
