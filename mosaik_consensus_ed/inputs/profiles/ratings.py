"""The size of what a series is for: what a share is a share of, and what a power should fit."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

from ...model.errors import listing, warn
from ...model.wording import as_typed
from ..grids.elements import Element
from ..grids.power_system import NO_LIMIT_MW, PowerSystem
from .columns import Column
from .measures import Kind
from .powers import Basis, Interpretation
from .series import ProfileFile

# A series' peak is questioned outside these multiples of its element's rating. A wrong prefix
# makes a factor of 1000.
_LEAST = 1 / 300
_MOST = 10.0
# A net's load is often a mean, or a mere placeholder.
_MOST_OF_DEMAND = 30.0
# For numbers up to 1 in a unit from a note, as of a model plant of 1 kW.
_LEAST_IF_NOTED = 1 / 30
# Numbers up to 1 are taken to look like shares, if as these they fit this many times better.
_BETTER_FIT = 1.5
_MOST_SHARE = 1.05


class Ratings:
    """The sizes of a system's elements, as positive numbers. 0 for one that has none."""

    def __init__(self, system: PowerSystem) -> None:
        self._units = {unit.id: unit for unit in system.units if not unit.is_fixed}
        self._grid = system.circuit.grid

    def of(self, name: str, element: Element) -> float:
        """A load's own power. Of anything else its limit, its own power, or else its `sn_mva`."""
        limits = self._units.get(name, element)
        limit_mw = limits.min_p_mw if element.is_load else limits.max_p_mw
        net_limit_mw = element.min_p_mw if element.is_load else element.max_p_mw
        sizes = [limit_mw, net_limit_mw, element.own_p_mw, element.sn_mva]
        if element.is_load:
            sizes.insert(0, element.own_p_mw)
        return next((abs(size) for size in sizes if 0 < abs(size) < NO_LIMIT_MW), 0.0)

    def carried_to(self, element: Element) -> float:
        """The most that the branches at its bus can carry. Infinite if that is not known."""
        node = self._grid.node_of_bus.get(element.bus)
        return float(self._grid.rating[self._grid.end_node == node].sum()) or math.inf


@dataclass(frozen=True)
class Size:
    """Of a series of active power, and of the elements that it is for."""

    interpretation: Interpretation
    peak_mw: float
    rating_mw: float
    carried_mw: float
    is_demand: bool

    def does_not_fit(self) -> bool:
        if not self.rating_mw:
            return self.peak_mw > self.carried_mw
        basis = self.interpretation.basis
        measure = self.interpretation.measure
        least = _LEAST
        if basis is Basis.ELSEWHERE and self.peak_mw / measure.factor <= _MOST_SHARE:
            least = _LEAST_IF_NOTED
        is_drawn_power = self.is_demand and measure.kind is not Kind.SHARE
        most = _MOST_OF_DEMAND if is_drawn_power else _MOST
        return self.peak_mw > 0 and not least <= self.peak_mw / self.rating_mw <= most

    def may_be_shares(self) -> bool:
        is_in_range = 0 < self.peak_mw <= _MOST_SHARE and self.rating_mw > 0
        if self.interpretation.basis is not Basis.NOTHING or not is_in_range:
            return False
        misfit_as_mw = abs(math.log(self.peak_mw / self.rating_mw))
        misfit_as_shares = abs(math.log(self.peak_mw))
        return misfit_as_mw > misfit_as_shares + math.log(_BETTER_FIT)


def question_sizes(file: ProfileFile, sizes: Mapping[Column, Size]) -> None:
    """Warns of the series that are far from the size of their elements."""
    odd = [column for column, size in sizes.items() if size.does_not_fit() or size.may_be_shares()]
    if not odd:
        return
    size = sizes[odd[0]]
    beside = f"a rating of {size.rating_mw:.3g} MW"
    if not size.rating_mw:
        beside = f"branches that carry {size.carried_mw:.3g} MW"
    sentences = [
        f"{file.path}: read in {size.interpretation.measure.word}, '{odd[0].label}' peaks at "
        f"{size.peak_mw:.3g} MW, beside {beside} in the grid."
    ]
    if others := listing((repr(column.label) for column in odd[1:]), 3, 60):
        sentences.append(f"So it is with {others}.")
    if size.interpretation.basis is Basis.NOTHING:
        sentences.append(
            "State its unit in the title, as in [kW], [MW] or [p.u.] for shares of the rating, or "
            f"with {as_typed('profile_unit')}."
        )
    else:
        sentences.append("Correct its unit, or if that is right, give the element that size.")
    warn(" ".join(sentences))
