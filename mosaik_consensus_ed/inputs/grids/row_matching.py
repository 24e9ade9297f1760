"""The matching of the rows of a user's cost tables to the units that they describe.

A row's column `unit` holds an id such as `gen:3`, a name, or a pattern for either. A row with a
`bus` and no `unit` adds a new unit at that bus. `unit_selection` then makes each unit from its
element and the rows that are matched to it.

A *net* is a grid as pandapower holds it. A *unit* is anything whose output the dispatch chooses,
and its *element* is its row in the net. A new unit has no such row, so an element is made up for
it.
"""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...model.errors import InputError
from .buses import find_bus
from .cost_table import CostRow
from .elements import Element, find_units
from .tables import HAS_NO_GRID, Net


class _Subject(NamedTuple):
    """What a row is about. A second row with the same subject is refused as a mistake.

    The subject includes the row's table and its pattern. So a later table may amend a unit, and a
    row for one unit may amend what a pattern says.
    """

    cost_table: str
    """The file or setting that holds the row."""
    unit_ids: tuple[str, ...]
    pattern: str


def match_rows_to_units(
    rows: Sequence[CostRow], elements: dict[str, Element], net: Net
) -> dict[str, list[CostRow]]:
    """Return the rows that describe each unit, by the unit's id.

    Two things are changed in place: `elements` gains an element for each new unit, and a row that
    gives its bus by name gets the bus's index instead.
    """
    names = {unit_id: element.name for unit_id, element in elements.items()}
    count_in_net = len(elements)
    id_prefix = "unit" if net.get(HAS_NO_GRID) else "added"
    rows_by_unit: dict[str, list[CostRow]] = {}
    row_of_subject: dict[_Subject, CostRow] = {}
    for row in rows:
        if row.values.get("bus") is not None:
            row.values["bus"] = find_bus(row.values["bus"], net, row.where)

        if "unit" in row.values:
            unit_ids = find_units(row.values["unit"], names, row.where)
        elif row.values.get("bus") in net.bus.index:
            number = len(elements) - count_in_net
            new_id = f"{id_prefix}:{number}"
            elements[new_id] = added_element(number, int(row.values["bus"]))
            names[new_id] = row.values.get("name", "")
            unit_ids = [new_id]
        else:
            raise InputError(
                f"{row.where}: give a unit such as gen:0, or for a new unit a bus that the grid "
                "has."
            )

        first_row = row_of_subject.setdefault(_subject_of(row, unit_ids), row)
        if first_row is not row:
            raise InputError(f"{row.where} repeats the unit of {first_row.where}. Keep one.")
        for unit_id in unit_ids:
            _check_bus(row, unit_id, elements[unit_id])
            rows_by_unit.setdefault(unit_id, []).append(row)
    return rows_by_unit


def added_element(number: int, bus: int) -> Element:
    """Return the element of a unit that is not in the net. It has no power or limits of its own."""
    return Element(
        table="added",
        index=number,
        bus=bus,
        name="",
        own_p_mw=0.0,
        own_q_mvar=0.0,
        min_p_mw=np.nan,
        max_p_mw=np.nan,
        in_service=True,
        controllable=True,
    )


def _subject_of(row: CostRow, unit_ids: list[str]) -> _Subject:
    without_row_number = re.sub(r"\d+$", "", row.where)
    return _Subject(without_row_number, tuple(unit_ids), row.unit_pattern)


def _check_bus(row: CostRow, unit_id: str, element: Element) -> None:
    """Refuse a row that puts a unit at another bus than its element's."""
    bus = row.values.get("bus")
    if bus is not None and bus != element.bus:
        raise InputError(
            f"{row.where}: {unit_id} is at bus {element.bus}, not {bus}. Correct either."
        )
