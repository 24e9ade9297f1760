"""Builds a study's schedule from the settings `profile`, `prices` and `commitment`.

This is the way into the folder. A profile is a file, a pandas table, or one of two built-in ones:
a SimBench grid's own profiles, or a week of SimBench loads that fits any grid.

A profile is *general* if it is for all loads, or for all elements, without naming them. A profile
that names elements or places overrides a general one for these.

The *schedule* holds what all series prescribe at each step. An *element* is a row of one of the
pandapower net's tables, such as a load or a generator. A *place* is an area, a zone or a bus of the
net, and a series' *owner* is the element or the place that it is named after. A *unit* is an
element whose output the dispatch chooses. An element's *rule* says which series its power follows,
and by what factor. In `Column.zone`, a zone is the area or the meter that a file's row is about.
"""

import contextlib
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ...model.arrays import Flags
from ...model.errors import InputError, listing, warn
from ...model.given_table import SeriesOrigin, origin_of
from ...model.names import BUILT_IN_PROFILE, SIMBENCH_PROFILE
from ...model.wording import as_typed
from ...settings import Scenario
from ..grids.power_system import PowerSystem
from .columns import Column, columns_named, p_and_q_of_one_subject
from .files import SeriesFiles
from .lone_series import owners_by_setting, question_scaling
from .named_series import named_powers
from .owners import GridNames, Owner, profile_loads
from .refusals import LayoutError
from .rules import PowerRule, Powers
from .scaling import scaling_powers, scaling_powers_of_p_and_q
from .schedule import Schedule
from .series import DEFAULT_STEP_S, SeriesFile
from .simbench import NetProfiles, simbench_powers
from .unit_series import NamedSeries, commitment_in, named_series_in, series_titles
from .window import Intervals

_BUILT_IN_PROFILES = (BUILT_IN_PROFILE, SIMBENCH_PROFILE)
_WEEK_FILE = Path(__file__).parent / "data" / "simbench_week.csv"


class _Profile(NamedTuple):
    """One of a study's profiles, after it has been read."""

    source: SeriesOrigin | str
    """Its file, or the name of a built-in profile, for messages."""
    powers: Powers
    is_general: bool


def schedule_for(system: PowerSystem, request: Scenario, own: NetProfiles) -> Schedule:
    """The schedule that a study's settings, `request`, ask for.

    `own` are the tables of profiles that the net itself has, if it is from SimBench.
    """
    _check_settings(system, request)
    names = GridNames(system)
    profile_files = [origin_of(name) for name in request.profiles if name not in _BUILT_IN_PROFILES]
    other_files = [origin_of(name) for name in (request.prices, request.commitment) if name]
    has_built_in = len(profile_files) < len(request.profiles)
    # The built-in week takes the setting `column` for itself.
    is_week = has_built_in and request.profiles[0] == BUILT_IN_PROFILE
    wanted_title = None if is_week else request.column

    def is_series(title: str) -> bool:
        return title in names or title == wanted_title

    files = SeriesFiles(request, profile_files + other_files, is_series)
    profiles = []
    if has_built_in:
        profiles.append(_read_built_in(system, names, request, own, files))
    elif not profile_files and not other_files:
        calendar = request.own_calendar(request.step_s or DEFAULT_STEP_S)
        files.set_intervals(Intervals(calendar, request.steps or 1))

    file_with_title = _find_file_with_title(files, profile_files, wanted_title)
    for source in profile_files:
        title = wanted_title if source is file_with_title else None
        with files.pointing_to_pandas("profile", source):
            file = files.open(source)
        try:
            with files.pointing_to_pandas("profile", source):
                profiles.append(_read_file(system, names, file, title, request))
        except InputError:
            # A title that the cost table has misspelt leaves its series over. Name that cause.
            _read_named_series(system, request, files, profile_files)
            raise
    named = _read_named_series(system, request, files, profile_files)
    commitment = _read_commitment(system, request, files, names)

    calendar, steps = files.intervals
    series, rules = _join(profiles, steps)
    _warn_of_loads_without_series(system, profiles, rules)
    schedule = Schedule(system, calendar, series, rules, named, commitment, request.dispatches)
    for profile in profiles:
        if not profile.is_general:
            schedule.named_ids.update(profile.powers.rules)
    return schedule


def _check_settings(system: PowerSystem, scenario: Scenario) -> None:
    """Refuses settings about series that would have no effect, or that contradict each other."""
    if scenario.column is not None and set(scenario.profiles) <= {SIMBENCH_PROFILE}:
        raise InputError(
            f"{as_typed('column')} chooses a column of a profile file. Give "
            f"{as_typed('profile', 'FILE')} too."
        )
    if scenario.prices and not series_titles(system):
        raise InputError(
            f"No unit takes its price from {scenario.prices}. Give one a price_column, with "
            f"{as_typed('costs')}."
        )
    if scenario.prices_time_label and scenario.prices in (None, *scenario.profiles):
        raise InputError(
            f"{as_typed('prices_time_label')} is for a price file of its own. Give "
            f"{as_typed('prices', 'FILE')}."
        )
    for name in _BUILT_IN_PROFILES:
        if name in scenario.profiles[1:]:
            raise InputError(
                f"{as_typed('profile', name)} gives the run's intervals. Name it first, and once."
            )


def _read_built_in(
    system: PowerSystem,
    names: GridNames,
    scenario: Scenario,
    net_profiles: NetProfiles,
    files: SeriesFiles,
) -> _Profile:
    """Reads the built-in profile, which is the study's first, and gives `files` its intervals."""
    name = str(scenario.profiles[0])
    if name == SIMBENCH_PROFILE:
        if "load" not in net_profiles:
            raise InputError(
                f"{as_typed('profile', SIMBENCH_PROFILE)} needs a SimBench grid. Use "
                f"{as_typed('profile', BUILT_IN_PROFILE)} on other grids."
            )
        calendar, powers = simbench_powers(system, net_profiles, scenario)
        files.set_intervals(Intervals(calendar, len(powers.series)), name)
        return _Profile(name, powers, is_general=True)

    # The settings that say how to read a file are meant for the user's own files.
    scenario = replace(scenario, decimal="point", encoding=None, time_label=None, profile_unit=None)
    file = SeriesFile(_WEEK_FILE, scenario)
    files.set_intervals(file.intervals, name)
    if scenario.column:
        return _read_file(system, names, file, scenario.column, scenario)._replace(source=name)
    powers = scaling_powers(system, file, file.layout.columns, scenario)
    return _Profile(name, powers, is_general=True)


def _find_file_with_title(
    files: SeriesFiles, sources: list[SeriesOrigin], title: str | None
) -> SeriesOrigin | None:
    """The file that the setting `column` is for: the first that has a series with this title.

    If none has, it is the very first, which then refuses the title.
    """
    if not title or not sources:
        return None
    for source in sources:
        with files.pointing_to_pandas("profile", source):
            file = files.open(source)
        with contextlib.suppress(InputError):
            file.named(title)
            return source
    return sources[0]


def _read_file(
    system: PowerSystem,
    names: GridNames,
    file: SeriesFile,
    wanted_title: str | None,
    scenario: Scenario,
) -> _Profile:
    """Reads a file's series of power, or those with the title that the setting `column` gives.

    They are the powers of the elements that they name, or else they scale every load.
    """
    if wanted_title:
        columns = file.named(wanted_title)
    else:
        columns = _columns_of_power(system, file)
        names.warn_of_columns_without_numbers(file)
    if not columns:
        return _Profile(file.path, Powers(np.zeros((file.steps, 0)), {}), is_general=False)

    if owners := _owners_by_title(names, file, columns, wanted_title, scenario):
        return _Profile(file.path, named_powers(system, file, owners, scenario), is_general=False)

    p_and_q = p_and_q_of_one_subject(columns)
    if p_and_q:
        columns = list(p_and_q)
    elif len(columns) > 1:
        raise _several_series_error(file, columns)
    if owners := owners_by_setting(names, file, columns, scenario):
        return _Profile(file.path, named_powers(system, file, owners, scenario), is_general=False)

    question_scaling(names, file, columns[0], scenario, is_chosen=wanted_title is not None)
    if p_and_q:
        p_column, q_column = p_and_q
        powers = scaling_powers_of_p_and_q(system, file, p_column, q_column, scenario)
    else:
        powers = scaling_powers(system, file, columns, scenario)
    return _Profile(file.path, powers, is_general=True)


def _columns_of_power(system: PowerSystem, file: SeriesFile) -> list[Column]:
    """All series of a file but those that the cost table names."""
    named_columns = []
    for title in series_titles(system):
        named_columns += columns_named(file.layout.columns, title)
    return [column for column in file.layout.columns if column not in named_columns]


def _owners_by_title(
    names: GridNames,
    file: SeriesFile,
    columns: list[Column],
    wanted_title: str | None,
    scenario: Scenario,
) -> dict[Column, Owner]:
    """The element or the place that each series is named after. Empty if they scale the loads."""
    # A title that the user chooses may pick one series of each zone, and these keep their owners.
    has_several_zones = len({column.zone for column in columns}) > 1
    if wanted_title is not None and not has_several_zones:
        return names.owners_if_plants(file, columns)

    spare_columns = [] if wanted_title else file.layout.spare_columns
    is_alone = len(scenario.profiles) == 1
    owners = names.owners_of_all(file, columns, spare_columns, is_alone)
    if not owners:
        names.check_that_no_id_is_meant(file, columns)
    return owners


def _several_series_error(file: SeriesFile, columns: list[Column]) -> LayoutError:
    """The error for several series that name nothing, of which only one could scale the loads."""
    differ_only_in_zone = len({column.position for column in columns}) == 1
    labels = [column.zone if differ_only_in_zone else column.label for column in columns]
    return LayoutError(
        f"{file.path} has several series: {listing(map(repr, labels))}. Choose one by a title of "
        f"its own with {as_typed('column')}, or name the "
        f"{'zones' if columns[0].zone else 'columns'} after loads."
    )


def _read_named_series(
    system: PowerSystem, scenario: Scenario, files: SeriesFiles, profile_files: list[SeriesOrigin]
) -> NamedSeries:
    """The series that the cost table names, from the setting `prices`, or else from a profile."""
    sources = [origin_of(scenario.prices)] if scenario.prices else []
    sources += [source for source in profile_files if source not in sources]
    setting = "prices" if scenario.prices else "profile"
    with files.pointing_to_pandas(setting, sources[0] if sources else None):
        return named_series_in([files.open(source) for source in sources], system, scenario)


def _read_commitment(
    system: PowerSystem, scenario: Scenario, files: SeriesFiles, names: GridNames
) -> dict[str, Flags]:
    """When each unit runs, for the units in the file of the setting `commitment`."""
    if not scenario.commitment:
        return {}
    source = origin_of(scenario.commitment)
    with files.pointing_to_pandas("commitment", source):
        return commitment_in(files.open(source), system, names)


def _join(profiles: list[_Profile], steps: int) -> Powers:
    """Puts all profiles' series side by side.

    Two general profiles for one element are refused, and so are two that name it.
    """
    general = [profile for profile in profiles if profile.is_general]
    naming = [profile for profile in profiles if not profile.is_general]
    blocks = [np.zeros((steps, 0))]
    column_count = 0
    rules = {}
    for same_kind in (general, naming):  # in this order, so that a name overrides
        source_by_element: dict[str, SeriesOrigin | str] = {}
        for profile in same_kind:
            for element_id, rule in profile.powers.rules.items():
                if element_id in source_by_element:
                    raise InputError(
                        f"{source_by_element[element_id]} and {profile.source} both give the power "
                        f"of {element_id}. Keep one, or name their series after what they are for."
                    )
                source_by_element[element_id] = profile.source
                rules[element_id] = rule.shifted_by(column_count)
            blocks.append(profile.powers.series)
            column_count += profile.powers.series.shape[1]
    return Powers(np.hstack(blocks), rules)


def _warn_of_loads_without_series(
    system: PowerSystem, profiles: list[_Profile], rules: dict[str, PowerRule]
) -> None:
    """Warns if some profile names elements, and there are loads that no profile sets."""
    left_out = [
        load_id
        for load_id, load in profile_loads(system).items()
        if load.in_service and load_id not in rules
    ]
    naming = [
        profile.source for profile in profiles if profile.powers.rules and not profile.is_general
    ]
    if left_out and naming:
        warn(
            f"{listing(naming)} has no column for {listing(left_out)}, which keep their own power."
        )
