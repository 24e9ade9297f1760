"""The best outputs of one store over a plan, given what they cost all others in each interval.

That cost is convex and piecewise linear in the output, since it is the largest of some *cuts*, as
in `__init__.py`. The store starts from charging all that it can. Each *piece* of the cost is then a
chance to give more, which takes energy from it. Interval by interval, the pieces so far are sorted
by their cost for that energy. The cheapest are taken until the store is no more than full, and the
dearest are dropped until the rest could not empty it. At the end, all that gain are taken. For a
convex cost that is the optimum.

The *edges* cut the store's range into parts, in each of which its own term in a cut is linear. Its
*level* is its energy, in MW × intervals.
"""

from typing import NamedTuple

import numpy as np

from ...agents.compiled import Rows, entry_point, inlined
from ...model.arrays import Floats
from ...model.stores import drawn_mw
from .units import OwnUnit

# A quadratic cost is taken as so many chords, in each segment.
_CHORDS = 4
# A cut is taken to be the largest at a point if it is so this share of a part further on.
_JUST_BEYOND = 1e-9

# The columns of a piece.
_PRICE = 0  # its cost for each unit of energy
_ENERGY = 1  # as a level at the start of the plan, before any self-discharge
_MW = 2  # the output for each unit of energy
_INTERVAL = 3
# The rows of a result, each of which is by interval.
_TAKEN_ENERGY = 0
_TAKEN_MW = 1
_TAKEN_COST = 2


class Answer(NamedTuple):
    """A store's best outputs, by set of costs and interval."""

    p_mw: Floats
    relaxed_mw: Floats
    """The same if it could give and draw at once, which pays only at prices below 0."""
    relaxed_costs: Floats
    """How much `relaxed_mw` costs beyond its lowest outputs, on the chords of its own cost."""


@inlined
def _largest_line(
    others: Floats, left: Floats, right: Floats, first: int, end: int, at: float
) -> tuple[float, float]:
    """The rise of the largest of these cuts at a share `at` of a part, and where it stops being so.

    `others` are all others' sums, and `left` and `right` the store's own terms at the part's edges.
    """
    largest = -np.inf
    start = 0.0
    rise = 0.0
    for cut in range(first, end):
        value = others[cut] + left[cut] + (at + _JUST_BEYOND) * (right[cut] - left[cut])
        if value > largest:
            largest = value
            start = others[cut] + left[cut]
            rise = right[cut] - left[cut]
    until = 1.0
    for cut in range(first, end):
        steeper = right[cut] - left[cut] - rise
        if steeper > 0:
            until = min(until, (start - others[cut] - left[cut]) / steeper)
    return rise, min(max(until, at + _JUST_BEYOND), 1.0)


@inlined
def _insert(pieces: Floats, first: int, end: int) -> None:
    """Move the piece at `end` to its place among those from `first` on, which are sorted."""
    place = end
    while place > first and pieces[place - 1, _PRICE] > pieces[place, _PRICE]:
        for column in range(pieces.shape[1]):
            moved = pieces[place, column]
            pieces[place, column] = pieces[place - 1, column]
            pieces[place - 1, column] = moved
        place -= 1


@inlined
def _take(pieces: Floats, first: int, end: int, energy: float, price: float, taken: Floats) -> int:
    """Take up to so much energy, from the pieces below this price. Returns the first one left."""
    while first < end and energy > 0 and pieces[first, _PRICE] < price:
        share = min(energy, pieces[first, _ENERGY])
        interval = int(pieces[first, _INTERVAL])
        taken[_TAKEN_ENERGY, interval] += share
        taken[_TAKEN_MW, interval] += share * pieces[first, _MW]
        taken[_TAKEN_COST, interval] += share * pieces[first, _PRICE]
        energy -= share
        pieces[first, _ENERGY] -= share
        first += pieces[first, _ENERGY] <= 0
    return first


@inlined
def _drop(pieces: Floats, first: int, end: int, energy: float) -> int:
    """Drop so much energy from the dearest pieces. Returns the end of those that are left."""
    while first < end and energy > 0:
        share = min(energy, pieces[end - 1, _ENERGY])
        energy -= share
        pieces[end - 1, _ENERGY] -= share
        end -= pieces[end - 1, _ENERGY] <= 0
    return end


@entry_point
def _fill_answers(
    all_others: Floats,
    edge_terms: Floats,
    cost_cuts: int,
    penalties: Floats,
    edges: Floats,
    levels: Floats,
    pieces: Floats,
    results: Floats,
) -> None:
    """Write what is taken for each set of others' sums, and its penalty on a breach.

    `edges` has each edge's MW, and then the energy that it takes. `levels` has by interval what is
    gained at the lowest output, and the least and the most level. `pieces` is room to work in.
    """
    cut_count = all_others.shape[2]
    for number in range(len(all_others)):
        first = 0
        end = 0
        level = 0.0
        offered = 0.0
        for interval in range(levels.shape[1]):
            others = all_others[number, interval]
            for edge in range(len(edge_terms) - 1):
                left = edge_terms[edge, interval]
                right = edge_terms[edge + 1, interval]
                width_mw = edges[0, edge + 1, interval] - edges[0, edge, interval]
                energy = edges[1, edge + 1, interval] - edges[1, edge, interval]
                at = 0.0
                while at < 1 and energy > 0 and end < len(pieces):
                    cost, until = _largest_line(others, left, right, 0, cost_cuts, at)
                    breach, kept = _largest_line(others, left, right, cost_cuts, cut_count, at)
                    until = min(until, kept)
                    pieces[end, _PRICE] = (cost + penalties[number] * breach) / energy
                    pieces[end, _ENERGY] = (until - at) * energy
                    pieces[end, _MW] = width_mw / energy
                    pieces[end, _INTERVAL] = interval
                    _insert(pieces, first, end)
                    end += 1
                    offered += (until - at) * energy
                    at = until
            level += levels[0, interval]
            too_much = min(max(level - levels[2, interval], 0.0), offered)
            first = _take(pieces, first, end, too_much, np.inf, results[number])
            level -= too_much
            offered -= too_much
            lacking = min(max(levels[1, interval] - level + offered, 0.0), offered)
            end = _drop(pieces, first, end, lacking)
            offered -= lacking
        _take(pieces, first, end, offered, 0.0, results[number])


class Store:
    """A unit that holds energy, with the edges of its range."""

    def __init__(self, unit: OwnUnit, initial_level: float, level_bounds: Rows) -> None:
        self.unit = unit
        self._bounds = level_bounds.copy()
        starts_mw = unit.segments["from_mw"].T.clip(unit.min_mw, unit.max_mw)
        ends_mw = unit.segments["to_mw"].T.clip(unit.min_mw, unit.max_mw)
        chords = _CHORDS if unit.figures["quadratic"].any() else 1
        inner_mw = np.linspace(starts_mw, ends_mw, chords, endpoint=False, axis=1)
        self.edges_mw = np.vstack([*inner_mw, unit.max_mw])
        """By edge and interval."""
        self.chord_error = (
            unit.figures["quadratic"] @ np.diff(self.edges_mw, axis=0).max(0) ** 2 / 4
        )
        """The most by which the chords can be above its cost, over the whole plan."""

        self._retained = np.cumprod(level_bounds["retention"])
        efficiencies = (level_bounds["charge_efficiency"], level_bounds["discharge_efficiency"])
        self._edges = np.array(
            [self.edges_mw, drawn_mw(self.edges_mw, *efficiencies) / self._retained]
        )
        gained = level_bounds["added"] / self._retained - self._edges[1, 0]
        gained[0] += initial_level
        allowed = np.array([level_bounds["low"], level_bounds["high"]]) / self._retained
        self._levels = np.vstack([gained, allowed])

    def best(self, others: Floats, edge_terms: Floats, cost_cuts: int, penalties: Floats) -> Answer:
        """Its best outputs for each set of the others' sums, which is by interval and cut.

        The first `cost_cuts` cuts tell the cost, and the rest a breach, which has a penalty.
        """
        results = np.zeros((len(others), 3, others.shape[1]))
        pieces = np.empty((2 * edge_terms.size, 4))
        _fill_answers(
            others, edge_terms, cost_cuts, penalties, self._edges, self._levels, pieces, results
        )
        drawn = (self._edges[1, 0] + results[:, _TAKEN_ENERGY]) * self._retained
        bounds = self._bounds
        p_mw = drawn_mw(drawn, 1 / bounds["charge_efficiency"], 1 / bounds["discharge_efficiency"])
        return Answer(p_mw, self.edges_mw[0] + results[:, _TAKEN_MW], results[:, _TAKEN_COST])
