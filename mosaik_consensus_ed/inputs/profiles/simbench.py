"""Reads the profiles that a SimBench grid brings with it, for `profile="simbench"`.

The net has tables of series for the quarter hours of 2016, in German time. Each element names its
series in its column `profile`, and the series multiplies the power that the net gives it. An
*element* is a row of one of the pandapower net's tables, such as a load or a generator. Its *rule*
says which series its power follows, and by what factor.
"""

import datetime
from typing import NamedTuple

import arrow
import numpy as np
import pandas as pd

from ...model.clock import Calendar, instant_of, zone_named
from ...model.errors import InputError
from ...model.wording import as_typed
from ...settings import Scenario
from ..grids.elements import Element, elements_of
from ..grids.power_system import PowerSystem
from .rules import CONSTANT_COLUMN, PowerRule, Powers
from .window import Intervals, window_of

NetProfiles = dict[str, pd.DataFrame]
"""A net's tables of profiles, by name. They are empty for a net that is not from SimBench."""

_TIME_ZONE = "Europe/Berlin"
# SimBench's profiles have a row for each quarter of an hour.
_STEP_S = 900.0
# Where each kind of element finds its profile. One name means different things in different tables.
_PROFILE_TABLES = {
    "load": ["load"],
    "gen": ["powerplants", "renewables"],
    "sgen": ["powerplants", "renewables"],
    "storage": ["storage"],
}


class _SeriesName(NamedTuple):
    """Where a series stands among the net's profiles."""

    table: str
    title: str


def simbench_powers(
    system: PowerSystem, profiles: NetProfiles, scenario: Scenario
) -> tuple[Calendar, Powers]:
    """The run's calendar, and the net's own series within it, with the elements' rules."""
    time_zone = zone_named(scenario.timezone or _TIME_ZONE)
    start = None
    if scenario.start:
        start = instant_of(scenario.start, time_zone, as_typed("start"), scenario.date_order)
    window = window_of(_whole_year(profiles, time_zone), start, scenario, "SimBench's year")

    rules, series_names = _rules(system, profiles)
    series = [profiles[table][title].to_numpy(float)[window.rows] for table, title in series_names]
    by_step = np.reshape(series, (len(series_names), len(window.rows))).T
    return window.calendar, Powers(by_step, rules)


def _whole_year(profiles: NetProfiles, time_zone: datetime.tzinfo) -> Intervals:
    """The intervals of all rows of the profiles, with their times shown in this time zone."""
    times = profiles["load"].time
    first = arrow.get(times.iloc[0], "DD.MM.YYYY HH:mm", tzinfo=_TIME_ZONE)
    return Intervals(Calendar(first.timestamp(), _STEP_S, time_zone), len(times))


def _rules(
    system: PowerSystem, profiles: NetProfiles
) -> tuple[dict[str, PowerRule], list[_SeriesName]]:
    """The rule of each element that follows a profile, and the series that their columns mean."""
    column_by_series: dict[_SeriesName, int] = {}

    def column_for(element_id: str, element: Element, title: str) -> int:
        series_name = _find_series(profiles, element_id, element, title)
        return column_by_series.setdefault(series_name, len(column_by_series))

    not_following = {unit.id for unit in system.units if not unit.follows_profile}
    rules = {}
    for element_id, element in elements_of(system.net).items():
        if element_id in not_following or element.table not in _PROFILE_TABLES:
            continue
        profile = system.net[element.table].get("profile", {}).get(element.index)
        if not isinstance(profile, str):
            continue
        if element.is_load:
            p_column = column_for(element_id, element, f"{profile}_pload")
            q_column = column_for(element_id, element, f"{profile}_qload")
        else:
            p_column = column_for(element_id, element, profile)
            q_column = CONSTANT_COLUMN
        rules[element_id] = PowerRule(
            p_column, element.own_p_mw, element.own_q_mvar, q_column, is_from_net=True
        )
    return rules, list(column_by_series)


def _find_series(
    profiles: NetProfiles, element_id: str, element: Element, title: str
) -> _SeriesName:
    """Looks for a series in the tables of profiles that are meant for this kind of element."""
    tables = _PROFILE_TABLES[element.table]
    for table in tables:
        if table in profiles and title in profiles[table]:
            return _SeriesName(table, title)
    raise InputError(
        f"{element_id} follows the profile '{title}', which the grid's "
        f"{' and '.join(tables)} profiles lack. Correct or clear its profile."
    )
