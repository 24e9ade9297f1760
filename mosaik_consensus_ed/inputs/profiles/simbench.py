"""A SimBench grid's own profiles."""

import datetime
from typing import Any

import arrow
import numpy as np

from ...model.arrays import Floats
from ...model.clock import Calendar, instant_of, zone_named
from ...model.errors import InputError
from ...model.wording import as_typed
from ..grids.elements import Element, elements_of
from ..grids.power_system import PowerSystem
from .schedule import Follows
from .series import Scenario, window

Profiles = dict[str, Any]
"""A net's tables of profiles, by name."""
_ZONE = "Europe/Berlin"
# Where each kind of element finds its profile. One name means different things in different tables.
_PLANTS = ("powerplants", "renewables")
_TABLES = {"load": ("load",), "gen": _PLANTS, "sgen": _PLANTS, "storage": ("storage",)}


def _series(profiles: Profiles, name: str, element: Element, title: str) -> tuple[str, str]:
    """The table of profiles that has the element's series, and its title there."""
    for table in _TABLES[element.table]:
        if title in profiles.get(table, ()):
            return table, title
    raise InputError(
        f"{name} follows the profile '{title}', which the grid's "
        f"{' and '.join(_TABLES[element.table])} profiles lack. Correct or clear its profile."
    )


def _year(profiles: Profiles, zone: datetime.tzinfo) -> tuple[Calendar, int]:
    times = profiles["load"].time
    first = arrow.get(times.iloc[0], "DD.MM.YYYY HH:mm", tzinfo=_ZONE)
    return Calendar(first.timestamp(), 900.0, zone), len(times)


def simbench_series(
    system: PowerSystem, profiles: Profiles, request: Scenario
) -> tuple[Calendar, Floats, dict[str, Follows]]:
    net, zone = system.net, zone_named(request.timezone or _ZONE)
    start = (
        instant_of(request.start, zone, as_typed("start"), request.date_order)
        if request.start
        else None
    )
    calendar, rows = window(*_year(profiles, zone), start, request, "SimBench's year")
    dispatched = {unit.id for unit in system.units if not unit.follows_profile}
    columns: dict[tuple[str, str], int] = {}
    follows = {}
    for name, element in elements_of(net).items():
        profile = net[element.table].get("profile", {}).get(element.index)
        if name in dispatched or element.table not in _TABLES or not isinstance(profile, str):
            continue
        titles = [f"{profile}_pload", f"{profile}_qload"] if element.is_load else [profile]
        at = [columns.setdefault(_series(profiles, name, element, t), len(columns)) for t in titles]
        q_column = at[1] if element.is_load else -1
        follows[name] = Follows(at[0], element.own_p_mw, element.own_q_mvar, q_column, is_own=True)
    series = [profiles[table][title].to_numpy(float)[rows] for table, title in columns]
    return calendar, np.reshape(series, (len(columns), len(rows))).T, follows
