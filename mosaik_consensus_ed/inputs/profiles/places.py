"""Finds the part of a grid that a series' title names, if the series gives that part's demand.

Such a *place* is an area, a zone or a single bus of the net. Areas and zones are the values in the
columns `area` and `zone` of its buses. `owners.py` finds the loads at a place. A *net* is a grid as
pandapower holds it.
"""

import re
from typing import NamedTuple

import pandas as pd

from ...model.names import plain
from ..grids.buses import bus_names
from ..grids.tables import Net

# As in "area 2" or "Zone_7". A region is an area.
_AREA_OR_ZONE = re.compile(r"(?P<kind>area|zone|region)[ _:]*(?P<name>.+)")


class Place(NamedTuple):
    """An area, a zone or a bus."""

    id: str
    """The title that names it beyond doubt, such as "area 2" or "bus:4"."""
    buses: set[int]


class Places:
    """The places of one net. A net without a column `area` has its zones for areas."""

    def __init__(self, net: Net) -> None:
        self._zones = _buses_by_value(net.bus.zone) if "zone" in net.bus else {}
        self._areas = _buses_by_value(net.bus.area) if "area" in net.bus else self._zones
        self._bus_by_id = {f"bus:{bus}": bus for bus in net.bus.index}
        self._buses_by_name: dict[str, set[int]] = {}
        for bus, name in bus_names(net).items():
            self._buses_by_name.setdefault(plain(name), set()).add(bus)

    @property
    def area_count(self) -> int:
        return len(self._areas)

    def find(self, text: str, may_be_bare: bool) -> Place | None:
        """The place that a text names, if it names any.

        A *bare* name, such as "2" or "Town" without "area" or "bus:", is no sure sign that a place
        is meant. It counts only with `may_be_bare`.
        """
        text = plain(text)
        if match := _AREA_OR_ZONE.fullmatch(text):
            kind = "zone" if match["kind"] == "zone" else "area"
            buses_by_name = self._zones if kind == "zone" else self._areas
            if match["name"] in buses_by_name:
                return Place(f"{kind} {match['name']}", buses_by_name[match["name"]])
        bus_id = text.replace(" ", "")
        if bus_id in self._bus_by_id:
            return Place(bus_id, {self._bus_by_id[bus_id]})
        return self._find_bare(text) if may_be_bare else None

    def _find_bare(self, name: str) -> Place | None:
        """The area with this name, or else the one bus that has it."""
        if name in self._areas:
            return Place(f"area {name}", self._areas[name])
        if not name or name.isdigit():
            return None  # a bus's number may be its name or its index
        buses = self._buses_by_name.get(name, set())
        return Place(f"bus:{min(buses)}", buses) if len(buses) == 1 else None


def _buses_by_value(bus_column: pd.Series) -> dict[str, set[int]]:
    """The buses that have each value of a column of the bus table. The value 2.0 becomes "2"."""
    buses: dict[str, set[int]] = {}
    for bus, value in bus_column.dropna().items():
        text = f"{value:g}" if isinstance(value, float) else str(value)
        buses.setdefault(plain(text), set()).add(bus)
    return buses
