"""The power of the elements and places that a file's series are named after."""

import numpy as np

from ...model.arrays import Floats
from ...model.errors import InputError, listing, warn
from ...model.wording import as_typed
from ...settings import Scenario
from ..grids.elements import Element
from ..grids.power_system import PowerSystem
from .columns import Column
from .measures import MEGAWATT, Kind
from .owners import Owner, loads_of
from .powers import Basis, Interpretation, interpretations_of
from .ratings import Ratings, Size, question_sizes
from .schedule import Follows
from .series import ProfileFile

# An inverter draws a little at night, which is this share of its peak at most.
_MOST_STRAY = 0.05

_Part = tuple[int, float]
"""An element's series, by its place, and what the element gives for each 1 of that."""


def _parts_of_place(owner: Owner) -> Floats:
    """Of a place's demand: as its loads share the net's own, or else equally."""
    loads = owner.elements.values()
    own = np.array([e.own_q_mvar if owner.is_reactive else e.own_p_mw for e in loads])
    return own / own.sum() if own.sum() and len(own) > 1 else np.full(len(own), 1 / len(own))


def _whole_shares(file: ProfileFile, column: Column, owner: Owner, ratings: Ratings) -> Floats:
    """What a share of 1 is for each of the owner's elements."""
    if owner.is_reactive:
        sizes = [e.direction * e.own_q_mvar for e in owner.elements.values()]
    else:
        sizes = [ratings.of(name, element) for name, element in owner.elements.items()]
    if not any(sizes):
        lacking = "q_mvar" if owner.is_reactive else "max_p_mw or p_mw"
        raise InputError(
            f"{file.path}: '{column.label}' is a share of a rating, but {owner.id} has no "
            f"{lacking}. Give it one, or give the series in MW."
        )
    return np.array(sizes)


def _follows(element: Element, p: _Part | None, q: _Part | None) -> Follows:
    p = p or (-1, element.own_p_mw)
    if q:
        return Follows(*p, q[1], q[0])
    if element.is_load and element.own_p_mw:  # at its own power factor
        return Follows(*p, p[1] * element.own_q_mvar / element.own_p_mw)
    return Follows(*p, element.own_q_mvar, -1)


def _check_reactive(
    file: ProfileFile,
    interpretations: dict[Column, Interpretation],
    owner: Owner,
    q: Column,
    p: Column | None,
) -> None:
    what = f"{file.path}: '{q.label}'"
    if any(element.table in ("gen", "ext_grid") for element in owner.elements.values()):
        warn(f"{what} has no effect, as {owner.id} holds its voltage with whatever Q that takes.")
    pair = [interpretations[column] for column in (p, q) if column]
    is_half_stated = any(interpretation.basis is Basis.NOTHING for interpretation in pair)
    if is_half_stated and any(interpretation.measure != MEGAWATT for interpretation in pair):
        raise InputError(
            f"{what} and the P beside it state only one unit between them. Put a unit in both "
            "titles, as in [kW] and [kvar]."
        )


def _parts(
    file: ProfileFile,
    owners: dict[Column, Owner],
    interpretations: dict[Column, Interpretation],
    ratings: Ratings,
) -> dict[tuple[str, bool], _Part]:
    """By element, and whether it is its reactive power."""
    parts: dict[tuple[str, bool], _Part] = {}
    for at, (column, owner) in enumerate(owners.items()):
        if interpretations[column].measure.kind is Kind.SHARE:
            sizes = _whole_shares(file, column, owner, ratings)
        else:
            sizes = _parts_of_place(owner)
        for (name, element), size in zip(owner.elements.items(), sizes, strict=True):
            if (name, owner.is_reactive) in parts:
                choose = f"Choose one with {as_typed('column')}."
                remedy = choose if file.layout.zones[0] else "Keep one."
                raise InputError(f"{file.path} has two columns for {name}. {remedy}")
            parts[name, owner.is_reactive] = at, float(element.direction * size)
    return parts


def _size(owner: Owner, interpretation: Interpretation, most: float, ratings: Ratings) -> Size:
    rating_mw = sum(ratings.of(name, element) for name, element in owner.elements.items())
    peak_mw = most * rating_mw if interpretation.measure.kind is Kind.SHARE else most
    carried_mw = sum(map(ratings.carried_to, owner.elements.values()))
    is_demand = all(element.is_load for element in owner.elements.values())
    return Size(interpretation, peak_mw, rating_mw, carried_mw, is_demand)


def _question_signs(file: ProfileFile, owners: dict[Column, Owner]) -> None:
    """Some meters count what a plant gives as negative demand, and others the reverse."""
    negative = []
    for column, owner in owners.items():
        elements = owner.elements.values()
        goes_one_way = all(e.is_load or e.table in ("gen", "sgen") for e in elements)
        is_usual = all(e.direction * e.own_p_mw >= 0 for e in elements)
        numbers = file.in_order(column)
        is_negative = numbers.max() < _MOST_STRAY * -numbers.min()
        if goes_one_way and is_usual and is_negative and not owner.is_reactive:
            negative.append(repr(column.label))
    if negative:
        warn(
            f"{file.path}: {listing(negative, 3)} is negative, though what a load draws and what a "
            "plant gives count as positive. If the file counts the other way, change its sign."
        )


def by_name(
    system: PowerSystem, file: ProfileFile, owners: dict[Column, Owner], request: Scenario
) -> tuple[Floats, dict[str, Follows]]:
    """The series by step and column, and how each of the owners' elements follows them."""
    columns = list(owners)
    titled = {column: owner.titled for column, owner in owners.items()}
    interpretations = interpretations_of(file, titled, request, is_sized=True)
    ratings = Ratings(system)
    parts = _parts(file, owners, interpretations, ratings)
    loads = loads_of(system)
    follows = {}
    for owner in owners.values():
        for name, element in owner.elements.items():
            p = parts.get((name, False))
            q = parts.get((name, True))
            follows[name] = _follows(element, p, q)
            if q and not p and name not in loads:
                raise InputError(
                    f"{file.path}: '{columns[q[0]].label}' gives Q for {owner.id}, which has no "
                    "column of P. Add one."
                )
            if q and owner.is_reactive:
                _check_reactive(
                    file, interpretations, owner, columns[q[0]], columns[p[0]] if p else None
                )
    measures = [interpretation.measure for interpretation in interpretations.values()]
    values, peaks = file.read(columns, measures, by_magnitude=True)
    sizes = {
        column: _size(owner, interpretations[column], peak, ratings)
        for (column, owner), peak in zip(owners.items(), peaks, strict=True)
        if not owner.is_reactive
    }
    question_sizes(file, sizes)
    _question_signs(file, owners)
    return values, follows
