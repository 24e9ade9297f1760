"""The elements of a net, which are its rows that give or draw power, in one common form.

pandapower counts the power of some tables into the grid, and that of others out of it. An `Element`
always counts into the grid. A *unit*, whose output the dispatch chooses, is made from an element.
*Profiles*, the user's time series of power, refer to elements too. A *net* is a grid as pandapower
holds it. An element's *id* is its table and index, such as `gen:3`.
"""

import re
from dataclasses import dataclass
from fnmatch import fnmatchcase

import numpy as np
import pandas as pd

from ...model.arrays import Floats
from ...model.errors import InputError, listing, suggestion
from ...model.names import plain
from .tables import DC_LOSS, Net, RowKey, column, rows_in_service

DIRECTION = {"ext_grid": 1, "gen": 1, "sgen": 1, "storage": -1, "load": -1}
"""The tables that can hold units: +1 if their power counts into the grid, and -1 if out of it."""
STANDS_FOR = "stands_for"
"""Column of a gen that replaces another element, such as an external grid: the id that it keeps."""
FORMS_FOR = "forms_for"
"""Column of a gen that is only there to be a slack for a unit: that unit's id. It is no element."""

# Of a ward, the part that draws a constant power is a load.
_LOAD_TABLES = ("load", "motor", "asymmetric_load", "ward", "xward")
_DIRECTION_OF_ALL_TABLES = DIRECTION | dict.fromkeys(_LOAD_TABLES, -1) | {"asymmetric_sgen": 1}
# What a unit's id can begin with. The last two are for units that a cost table adds.
_ID_PREFIXES = (*DIRECTION, "added", "unit")


@dataclass(frozen=True)
class Element:
    """A row of the net that gives or draws power. All figures count output into the grid.

    A limit that the net does not state is NaN.
    """

    table: str
    """The net's table, or `added` for a unit that only a cost table has."""
    index: int
    bus: int
    name: str
    own_p_mw: float
    """The active power that the net gives it, after `scaling` and before any dispatch."""
    own_q_mvar: float
    """The reactive power that the net gives it, after `scaling` and before any dispatch."""
    min_p_mw: float
    max_p_mw: float
    in_service: bool
    """Whether both the element and its bus are in service."""
    controllable: bool
    mvar_per_mw: float = 0.0
    """The reactive power that comes with each MW by which the dispatch moves it."""
    min_q_mvar: float = np.nan
    max_q_mvar: float = np.nan
    sn_mva: float = np.nan

    @property
    def row_key(self) -> RowKey:
        """The element's table and index, which together find its row in the net."""
        return self.table, self.index

    @property
    def direction(self) -> int:
        """The sign that turns a power in the element's table into an output into the grid."""
        return _DIRECTION_OF_ALL_TABLES.get(self.table, 1)

    @property
    def is_load(self) -> bool:
        """Whether the element is a load, to which load profiles and load steps apply."""
        return self.table in _LOAD_TABLES


def elements_of(net: Net) -> dict[str, Element]:
    """Return all of the net's elements by id, whether they are in service or not."""
    elements: dict[str, Element] = {}
    for table_name in _DIRECTION_OF_ALL_TABLES:
        elements |= _elements_in_table(net, table_name)
    return elements


def _elements_in_table(net: Net, table_name: str) -> dict[str, Element]:
    """Return one table's elements by id, without the rows that only serve the power flow."""
    table = net[table_name]
    if len(table) == 0:  # as most are, and pandas would take as long for it as for a full one
        return {}
    indices_in_service = set(rows_in_service(net, table_name).index)
    if DC_LOSS in table:
        table = table[table[DC_LOSS].isna()]
    if FORMS_FOR in table:
        table = table[table[FORMS_FOR].isna()]

    direction = _DIRECTION_OF_ALL_TABLES[table_name]
    scale = direction * column(table, "scaling", 1)
    min_p_mw, max_p_mw = _limits_into_grid(table, "p_mw", direction)
    min_q_mvar, max_q_mvar = _limits_into_grid(table, "q_mvar", direction)
    unscaled_mw, unscaled_mvar = _unscaled_powers(table_name, table)
    p_mw = (scale * unscaled_mw).tolist()
    q_mvar = (scale * unscaled_mvar).tolist()
    buses = table.bus.tolist()
    names = table.name.where(table.name.notna(), "").map(str).tolist()
    # Only a gen is controllable unless the net says otherwise.
    is_controllable = (column(table, "controllable", table_name == "gen") > 0).tolist()
    mvar_per_mw = column(table, "mvar_per_mw", 0).tolist()
    sn_mva = column(table, "sn_mva", np.nan).tolist()
    kept_ids = list(table.get(STANDS_FOR, [None] * len(table)))

    elements = {}
    for row, index in enumerate(table.index.tolist()):
        kept_id = kept_ids[row]
        element_id = kept_id if isinstance(kept_id, str) else f"{table_name}:{index}"
        elements[element_id] = Element(
            table=table_name,
            index=index,
            bus=buses[row],
            name=names[row],
            own_p_mw=p_mw[row],
            own_q_mvar=q_mvar[row],
            min_p_mw=min_p_mw[row],
            max_p_mw=max_p_mw[row],
            in_service=index in indices_in_service,
            controllable=is_controllable[row] or table_name == "ext_grid",
            mvar_per_mw=mvar_per_mw[row],
            min_q_mvar=min_q_mvar[row],
            max_q_mvar=max_q_mvar[row],
            sn_mva=sn_mva[row],
        )
    return elements


def _limits_into_grid(
    table: pd.DataFrame, power: str, direction: int
) -> tuple[list[float], list[float]]:
    """Return each row's lower and upper limit on `p_mw` or `q_mvar`, counted into the grid."""
    from_minimum = (direction * column(table, f"min_{power}", np.nan)).tolist()
    from_maximum = (direction * column(table, f"max_{power}", np.nan)).tolist()
    if direction < 0:  # the largest draw is the least output
        return from_maximum, from_minimum
    return from_minimum, from_maximum


def _unscaled_powers(table_name: str, table: pd.DataFrame) -> tuple[Floats, Floats]:
    """Return each row's active and reactive power in its table's direction, before `scaling`."""
    if table_name.endswith("ward"):
        return column(table, "ps_mw", 0), column(table, "qs_mvar", 0)
    if table_name.startswith("asymmetric"):
        p_mw = np.sum([column(table, f"p_{phase}_mw", 0) for phase in "abc"], axis=0)
        q_mvar = np.sum([column(table, f"q_{phase}_mvar", 0) for phase in "abc"], axis=0)
        return p_mw, q_mvar
    if table_name == "motor":
        # The two percentages cancel each other's factor of 100.
        p_mw = column(table, "pn_mech_mw", 0) * column(table, "loading_percent", 100)
        p_mw /= column(table, "efficiency_percent", 100)
        tan_phi = np.sqrt(column(table, "cos_phi", 1) ** -2 - 1)
        return p_mw, abs(p_mw) * tan_phi
    return column(table, "p_mw", 0), column(table, "q_mvar", 0)


def find_units(text: str, names: dict[str, str], where: str) -> list[str]:
    """Return the ids of the units that a user's text stands for, or raise an InputError.

    The text is an id, a name, or a pattern for either, such as `sgen:*` or `*_WIND_*`. `names`
    has each unit's name by its id. `where` is the place in the input that an error message names.
    """
    as_id = _without_spaces(text)
    if as_id in names:
        return [as_id]
    matches = [unit_id for unit_id, name in names.items() if plain(name) == plain(text)]
    if len(matches) > 1:
        raise InputError(f"{where}: {listing(matches)} are all named '{text}'. Give the id.")
    if not matches and "*" in text:
        matches = _matching_pattern(text, names)
    if not matches:
        choices = [*names, *filter(None, names.values())]
        raise InputError(f"{where}: the grid has no unit '{text}'. {suggestion(text, choices)}")
    return matches


def _without_spaces(text: str) -> str:
    return re.sub(r"\s", "", plain(text))


def _matching_pattern(pattern: str, names: dict[str, str]) -> list[str]:
    """Return the units that fit a pattern: by id if it begins as an id does, or else by name."""
    id_pattern = _without_spaces(pattern)
    prefix, colon, _ = id_pattern.partition(":")
    if colon and prefix in _ID_PREFIXES:
        return [unit_id for unit_id in names if _fits(unit_id, id_pattern)]
    name_pattern = plain(pattern)
    return [unit_id for unit_id, name in names.items() if _fits(plain(name), name_pattern)]


def _fits(text: str, pattern: str) -> bool:
    """Return whether text fits a pattern in which `*` is the only wildcard."""
    return fnmatchcase(text, pattern.replace("[", "[[]").replace("?", "[?]"))
