"""Which units a figure shows singly, and which together.

A few units are each shown by name. Many are grouped by their kind. A *unit* is anything whose
output the dispatch chooses, and is given here by its position in the arrays of a `View`.
"""

from collections.abc import Sequence
from itertools import cycle
from typing import NamedTuple

import numpy as np
from matplotlib import colormaps
from matplotlib.typing import ColorType

from .drawing import MAX_NAMED_UNITS
from .kinds import GENERATOR, KINDS
from .view import View

# Generators differ in their costs, so among many units the largest keep their names. That takes
# this share of all generators' energy, which one of a street's hundred like plants does not have.
_LEAST_SHARE_OF_NAMED_GENERATOR = 0.02
# These are dark and light by turns, so that neighbours differ, and all unlike the other kinds.
_GENERATOR_SHADES = ("#6b4a32", "#e8d3b9", "#96532a", "#d9a88c", "#4a3b33", "#f4e8d8")


class Group(NamedTuple):
    """One unit or several, which a figure shows as one."""

    label: str
    units: list[int]
    colour: ColorType


def by_kind(view: View, units: Sequence[int]) -> list[Group]:
    """Return a group for each kind that is among these units, with their number in its label."""
    groups = []
    for kind in KINDS:
        members = [unit for unit in units if view.kinds[unit] == kind]
        if members:
            groups.append(Group(f"{kind.title} ({len(members):,})", members, kind.colour))
    return groups


def of_outputs(
    view: View, most_units: int = MAX_NAMED_UNITS, most_generators: int = len(_GENERATOR_SHADES)
) -> list[Group]:
    """Group the real units for a figure of their outputs.

    Up to `most_units` are each a group, the largest first. More are grouped by kind, but for up to
    `most_generators` of the largest generators.
    """
    moved_mwh = view.outputs.given_mwh + view.outputs.drawn_mwh
    largest_first = sorted(view.real_units, key=lambda unit: -moved_mwh[unit])
    if len(largest_first) <= most_units:
        light_colours = colormaps["tab20"](np.arange(1, 20, 2))
        return _singly(view, largest_first, [tuple(colour) for colour in light_colours])

    generators = [unit for unit in largest_first if view.kinds[unit] == GENERATOR]
    least_mwh = _LEAST_SHARE_OF_NAMED_GENERATOR * moved_mwh[generators].sum()
    named = [unit for unit in generators[:most_generators] if moved_mwh[unit] > least_mwh]
    groups = _singly(view, named, _GENERATOR_SHADES)
    for group in by_kind(view, [unit for unit in largest_first if unit not in named]):
        if named and view.kinds[group.units[0]] == GENERATOR:
            group = group._replace(label=f"Other generators ({len(group.units):,})")
        groups.append(group)
    return groups


def of_stores(view: View) -> list[Group]:
    """Group the units that hold energy: a few each by itself, and many by kind."""
    stores = [unit for unit, unit_id in enumerate(view.unit_ids) if unit_id in view.stores]
    if len(stores) > MAX_NAMED_UNITS:
        return by_kind(view, stores)
    return _singly(view, stores, [f"C{number}" for number in range(MAX_NAMED_UNITS)])


def _singly(view: View, units: Sequence[int], colours: Sequence[ColorType]) -> list[Group]:
    """Return a group for each unit. The colours repeat if there are too few."""
    return [
        Group(view.unit_label(view.unit_ids[unit]), [unit], colour)
        for unit, colour in zip(units, cycle(colours))
    ]
