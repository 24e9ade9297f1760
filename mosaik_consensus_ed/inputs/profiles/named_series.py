"""Gives elements the power of the series that are named after them, or after their place.

`owners.py` has found each series' *owner*: one element, or the loads at a place. Here the series
are read in their units, shared among the owners' elements, and compared with these elements' sizes.
An element's *own power* is the one that the net gives it.

An *element* is a row of one of the pandapower net's tables, such as a load or a generator. A
*place* is an area, a zone or a bus of the net. An element's *rating* is its size in MW, and its
*rule* says which series its power follows, and by what factor. A series' *interpretation* is its
unit of measure, together with where that was stated. A `Column` is one series of a file.
"""

from typing import NamedTuple

import numpy as np

from ...model.arrays import Floats
from ...model.errors import InputError, warn
from ...model.wording import as_typed
from ...settings import Scenario
from ..grids.elements import Element
from ..grids.power_system import PowerSystem
from .columns import Column
from .interpretation import Basis, Interpretation, list_labels
from .measures import MEGAWATT, Kind
from .owners import Owner, profile_loads
from .powers import interpretations_of
from .ratings import Ratings, SeriesSize, question_sizes
from .rules import CONSTANT_COLUMN, PowerRule, Powers
from .series import SeriesFile

# A series counts as negative throughout if its positive values stay below this share of its
# negative peak. Some are allowed, since an inverter draws a little at night.
_MOST_SHARE_AGAINST_FLOW = 0.05


class _Term(NamedTuple):
    """One of an element's two powers, as a multiple of one series."""

    series: Column
    array_column: int
    """The column that the series has among those that are read."""
    size: float
    """What the element gives into the grid when the series' value is 1."""


class _Terms(NamedTuple):
    """The terms of the elements' active and reactive powers, by the elements' ids."""

    active: dict[str, _Term]
    reactive: dict[str, _Term]


def named_powers(
    system: PowerSystem, file: SeriesFile, owners: dict[Column, Owner], scenario: Scenario
) -> Powers:
    """Reads the series that have these owners, and makes a rule for each of their elements."""
    from_titles = {column: owner.unit_in_title for column, owner in owners.items()}
    interpretations = interpretations_of(file, from_titles, scenario, size_matters=True)
    ratings = Ratings(system)
    terms = _terms_of_elements(file, owners, interpretations, ratings)
    rules = _checked_rules(system, file, owners, interpretations, terms)

    measures = [interpretation.measure for interpretation in interpretations.values()]
    series, peaks = file.read(list(owners), measures, by_magnitude=True)
    sizes = {
        column: _series_size(owner, interpretations[column], peak, ratings)
        for (column, owner), peak in zip(owners.items(), peaks, strict=True)
        if not owner.is_reactive
    }
    question_sizes(file, sizes)
    _question_signs(file, owners)
    return Powers(series, rules)


def _terms_of_elements(
    file: SeriesFile,
    owners: dict[Column, Owner],
    interpretations: dict[Column, Interpretation],
    ratings: Ratings,
) -> _Terms:
    """Shares each series among its owner's elements. Two series for one power are refused."""
    terms = _Terms(active={}, reactive={})
    for array_column, (column, owner) in enumerate(owners.items()):
        if interpretations[column].measure.kind is Kind.SHARE:
            sizes = _sizes_at_full_share(file, column, owner, ratings)
        else:
            sizes = _parts_of_total(owner)
        term_by_id = terms.reactive if owner.is_reactive else terms.active
        for (element_id, element), size in zip(owner.elements.items(), sizes, strict=True):
            if element_id in term_by_id:
                choose = f"Choose one with {as_typed('column')}."
                remedy = choose if file.layout.has_zones else "Keep one."
                raise InputError(f"{file.path} has two columns for {element_id}. {remedy}")
            term_by_id[element_id] = _Term(column, array_column, float(element.direction * size))
    return terms


def _parts_of_total(owner: Owner) -> Floats:
    """Each element's part of its owner's power: in proportion to their own powers, or equal."""
    elements = owner.elements.values()
    if owner.is_reactive:
        own_powers = np.array([element.own_q_mvar for element in elements])
    else:
        own_powers = np.array([element.own_p_mw for element in elements])
    if len(own_powers) > 1 and own_powers.sum():
        return own_powers / own_powers.sum()
    return np.full(len(own_powers), 1 / len(own_powers))


def _sizes_at_full_share(
    file: SeriesFile, column: Column, owner: Owner, ratings: Ratings
) -> Floats:
    """What a share of 1 is for each of the owner's elements: its rating, or its own Q."""
    elements = owner.elements
    if owner.is_reactive:
        sizes = [element.direction * element.own_q_mvar for element in elements.values()]
    else:
        sizes = [ratings.rating_mw(element_id, element) for element_id, element in elements.items()]
    if not any(sizes):
        lacking = "q_mvar" if owner.is_reactive else "max_p_mw or p_mw"
        raise InputError(
            f"{file.path}: '{column.label}' is a share of a rating, but {owner.id} has no "
            f"{lacking}. Give it one, or give the series in MW."
        )
    return np.array(sizes)


def _checked_rules(
    system: PowerSystem,
    file: SeriesFile,
    owners: dict[Column, Owner],
    interpretations: dict[Column, Interpretation],
    terms: _Terms,
) -> dict[str, PowerRule]:
    """A rule for each of the owners' elements. Each series of Q is checked against that of P."""
    loads = profile_loads(system)
    rules = {}
    for owner in owners.values():
        for element_id, element in owner.elements.items():
            p_term = terms.active.get(element_id)
            q_term = terms.reactive.get(element_id)
            rules[element_id] = _rule(element, p_term, q_term)
            if q_term is None:
                continue
            if p_term is None and element_id not in loads:
                raise InputError(
                    f"{file.path}: '{q_term.series.label}' gives Q for {owner.id}, which has no "
                    "column of P. Add one."
                )
            if owner.is_reactive:
                _warn_if_voltage_is_held(file, owner, q_term.series)
                pair = [interpretations[term.series] for term in (p_term, q_term) if term]
                _check_that_both_state_units(file, q_term.series, pair)
    return rules


def _rule(element: Element, p_term: _Term | None, q_term: _Term | None) -> PowerRule:
    """An element's rule. With no series of Q, a load keeps its power factor, and a plant its Q."""
    p_column = p_term.array_column if p_term else CONSTANT_COLUMN
    p_mw = p_term.size if p_term else element.own_p_mw
    if q_term:
        return PowerRule(p_column, p_mw, q_term.size, q_term.array_column)
    if element.is_load and element.own_p_mw:
        return PowerRule(p_column, p_mw, q_mvar=p_mw * element.own_q_mvar / element.own_p_mw)
    return PowerRule(p_column, p_mw, element.own_q_mvar, q_column=CONSTANT_COLUMN)


def _warn_if_voltage_is_held(file: SeriesFile, owner: Owner, q_series: Column) -> None:
    if any(element.table in ("gen", "ext_grid") for element in owner.elements.values()):
        warn(
            f"{file.path}: '{q_series.label}' has no effect, as {owner.id} holds its voltage with "
            "whatever Q that takes."
        )


def _check_that_both_state_units(
    file: SeriesFile, q_series: Column, pair: list[Interpretation]
) -> None:
    """Refuses a P and a Q of which one is in MW only by default, while the other is not in MW."""
    one_is_unstated = any(interpretation.basis is Basis.NOTHING for interpretation in pair)
    if one_is_unstated and any(interpretation.measure != MEGAWATT for interpretation in pair):
        raise InputError(
            f"{file.path}: '{q_series.label}' and the P beside it state only one unit between "
            "them. Put a unit in both titles, as in [kW] and [kvar]."
        )


def _series_size(
    owner: Owner, interpretation: Interpretation, peak: float, ratings: Ratings
) -> SeriesSize:
    """A series' size beside that of its owner. `peak` is in MW, or else a share of the rating."""
    elements = owner.elements
    rating_mw = sum(
        ratings.rating_mw(element_id, element) for element_id, element in elements.items()
    )
    is_share = interpretation.measure.kind is Kind.SHARE
    return SeriesSize(
        interpretation,
        peak_mw=peak * rating_mw if is_share else peak,
        rating_mw=rating_mw,
        branch_capacity_mw=sum(map(ratings.branch_capacity_mw, elements.values())),
        is_demand=all(element.is_load for element in elements.values()),
    )


def _question_signs(file: SeriesFile, owners: dict[Column, Owner]) -> None:
    """Warns of a load's or a plant's P that is negative throughout.

    Some meters count what a plant gives as negative demand, and others the reverse.
    """
    negative_series = []
    for column, owner in owners.items():
        numbers = file.numbers_by_time(column)
        is_negative = numbers.max() < _MOST_SHARE_AGAINST_FLOW * -numbers.min()
        should_be_positive = all(map(_has_positive_power, owner.elements.values()))
        if is_negative and should_be_positive and not owner.is_reactive:
            negative_series.append(column)
    if negative_series:
        warn(
            f"{file.path}: {list_labels(negative_series)} is negative, though what a load draws "
            "and what a plant gives count as positive. If the file counts the other way, change "
            "its sign."
        )


def _has_positive_power(element: Element) -> bool:
    """Whether an element is a load or a plant, and the net gives it no negative power."""
    goes_one_way = element.is_load or element.table in ("gen", "sgen")
    return goes_one_way and element.direction * element.own_p_mw >= 0
