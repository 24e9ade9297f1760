"""Opens all of a study's files of series on the same intervals, and in the same time zone.

The first file that is opened *leads*: it gives the run's intervals, unless a built-in profile has
done so. The settings that say how to read a file, such as `date_order`, are meant for that one. A
further file gets such a setting only if it cannot be read without it.

A *profile* is a source of series of power. A *built-in* one is SimBench data that needs no file
from the user. A *time label* says whether a time names the "start" or the "end" of its interval.
"""

import contextlib
import datetime
import warnings
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

from ...model.clock import zone_name
from ...model.errors import DispatchWarning, InputError, noting, warn
from ...model.given_table import SeriesOrigin, origin_of
from ...model.wording import as_typed
from ...settings import Scenario
from .refusals import pointing_to_pandas
from .series import SeriesFile
from .time_titles import time_label_of
from .window import Intervals


@contextlib.contextmanager
def _on_trial() -> Iterator[list[str]]:
    """Runs a block that may fail: an `InputError` only ends it, and its warnings go into a list."""
    held_warnings: list[str] = []
    with (
        warnings.catch_warnings(action="ignore", category=DispatchWarning),
        noting(held_warnings),
        contextlib.suppress(InputError),
    ):
        yield held_warnings


class SeriesFiles:
    """The files of one study's profiles, prices and commitment, opened as they are needed."""

    def __init__(
        self, scenario: Scenario, paths: list[SeriesOrigin], is_series: Callable[[str], bool]
    ) -> None:
        """`paths` are all the files that will be opened.

        `is_series` tells a title such as 7 that names a series from one that names an hour.
        """
        self._scenario = scenario
        self._paths = paths
        self._is_series = is_series
        self._opened: dict[SeriesOrigin, SeriesFile] = {}
        self._leader: SeriesFile | None = None
        self._intervals_without_file: Intervals | None = None
        self._time_zone_origin: SeriesOrigin | str | None = None
        """The file or the built-in profile that has given the run its time zone, if any has."""

    @property
    def intervals(self) -> Intervals:
        """The run's intervals. A file must have been opened, or `set_intervals` called."""
        intervals = self._known_intervals()
        assert intervals is not None
        return intervals

    def set_intervals(self, intervals: Intervals, built_in_profile: str | None = None) -> None:
        """Fixes the run's intervals, for a study with a built-in profile or without any file."""
        self._intervals_without_file = intervals
        self._time_zone_origin = built_in_profile

    def open(self, path: SeriesOrigin) -> SeriesFile:
        """The file, read for the run's intervals. It is read again only if these have changed."""
        intervals = self._known_intervals()
        if intervals is None:
            self._opened[path] = self._open_leader(path)
        elif path not in self._opened or self._opened[path].intervals != intervals:
            self._opened[path] = self._open_further(path, intervals)
        return self._opened[path]

    def pointing_to_pandas(
        self, setting: str, path: SeriesOrigin | None
    ) -> contextlib.AbstractContextManager[None]:
        """A context in which a refusal of this file's layout says how to give a DataFrame."""
        return pointing_to_pandas(setting, path, self._scenario.encoding)

    def _known_intervals(self) -> Intervals | None:
        # Ask the leader each time: its intervals shrink if it holds a meter's running total.
        return self._leader.intervals if self._leader else self._intervals_without_file

    def _is_price_file(self, path: SeriesOrigin) -> bool:
        """Whether the file is given for the prices alone, and not as a profile too."""
        is_profile = path in map(origin_of, self._scenario.profiles)
        return path == origin_of(self._scenario.prices or "") and not is_profile

    def _settings_for_leader(self, path: SeriesOrigin) -> list[str]:
        """The settings that are meant for the leading file, and perhaps not for this one."""
        names = ["date_order", "step_s"]
        if self._is_price_file(path):
            names.append("time_label")
        return names

    def _scenario_without(self, names: list[str]) -> Scenario:
        unset: dict[str, Any] = dict.fromkeys(names)
        return replace(self._scenario, **unset)

    def _read(self, path: SeriesOrigin, scenario: Scenario, run: Intervals | None) -> SeriesFile:
        """Opens a file with these settings, and with the time label that is meant for it."""
        if self._is_price_file(path) and (run or scenario.prices_time_label):
            time_label = scenario.prices_time_label or scenario.time_label
            scenario = replace(scenario, time_label=time_label)
            return SeriesFile(path, scenario, self._is_series, run, "prices_time_label")

        file = SeriesFile(path, scenario, self._is_series, run)
        # Among several profiles, `time_label` is only for those whose titles do not say.
        titled_label = time_label_of(file.layout.written_times.title)
        if len(scenario.profiles) > 1 and titled_label and titled_label != scenario.time_label:
            return SeriesFile(path, replace(scenario, time_label=None), self._is_series, run)
        return file

    def _open_leader(self, path: SeriesOrigin) -> SeriesFile:
        """Opens the first file, which gives the run's intervals."""
        file = None
        if not self._scenario.timezone and len(set(self._paths)) > 1:
            file = self._open_in_time_zone_of_another(path)
        if file is None:
            file = self._read(path, self._scenario, run=None)
        self._leader = file
        if not self._time_zone_origin and file.times.states_time_zone:
            self._time_zone_origin = path
        return file

    def _open_in_time_zone_of_another(self, path: SeriesOrigin) -> SeriesFile | None:
        """Opens the leader in another file's time zone, or in UTC if it cannot be read in that.

        Returns None if the leader states its own time zone or has no dates, or if no other file
        states one.
        """
        with _on_trial():
            leader = self._glance_at(path, self._scenario)
            if leader.times.states_time_zone or not leader.layout.has_dates:
                return None
        stated_time_zones = self._time_zones_stated_beside(path)
        if not stated_time_zones:
            return None

        origin, time_zone = next(iter(stated_time_zones.items()))
        name = zone_name(time_zone) if self._can_be_read_in(path, time_zone) else "UTC"
        self._time_zone_origin = origin
        _warn_of_no_time_zone(path, name, origin)
        return self._read(path, replace(self._scenario, timezone=name), run=None)

    def _glance_at(self, path: SeriesOrigin, scenario: Scenario) -> SeriesFile:
        """Opens a file for its first interval alone, so that `start` and `steps` cannot fail."""
        return self._read(path, replace(scenario, start=None, steps=1), run=None)

    def _time_zones_stated_beside(
        self, leader_path: SeriesOrigin
    ) -> dict[SeriesOrigin, datetime.tzinfo]:
        """The time zone of each other file that states one."""
        time_zones = {}
        for path in dict.fromkeys(self._paths):
            if path == leader_path:
                continue
            with _on_trial():
                scenario = self._scenario_without(self._settings_for_leader(path))
                times = self._glance_at(path, scenario).times
                if times.states_time_zone:
                    time_zones[path] = times.time_zone
        return time_zones

    def _can_be_read_in(self, path: SeriesOrigin, time_zone: datetime.tzinfo) -> bool:
        """Whether a file's first series can be read if its times are in this time zone."""
        with _on_trial():
            scenario = replace(self._scenario, timezone=zone_name(time_zone))
            file = self._read(path, scenario, run=None)
            file.read(file.layout.columns[:1])
            return True
        return False

    def _open_further(self, path: SeriesOrigin, run: Intervals) -> SeriesFile:
        """Opens a file that does not lead, and warns of what was assumed about its times."""
        scenario = self._scenario
        file = self._read_with_fewest_settings(path, run)
        has_time_zone = file.times.states_time_zone or scenario.timezone
        if file.layout.has_dates and self._time_zone_origin and not has_time_zone:
            _warn_of_no_time_zone(path, zone_name(run.calendar.zone), self._time_zone_origin)

        may_be_ends = scenario.time_label == "end" and not file.times.states_time_label
        if self._is_price_file(path) and may_be_ends:
            warn(
                f"The times of {path} are read as starts of intervals, since "
                f"{as_typed('time_label')} is for the profile. Say "
                f"{as_typed('prices_time_label', 'start')} or "
                f"{as_typed('prices_time_label', 'end')}."
            )
        return file

    def _read_with_fewest_settings(self, path: SeriesOrigin, run: Intervals) -> SeriesFile:
        """Tries a file with none of the leader's settings, then with each alone, then with all."""
        names = self._settings_for_leader(path)
        left_out_by_trial = [names]
        for kept in names:
            if getattr(self._scenario, kept):
                left_out_by_trial.append([name for name in names if name != kept])

        for left_out in left_out_by_trial:
            file = None
            with _on_trial() as held_warnings:
                file = self._read(path, self._scenario_without(left_out), run)
            if file:
                for message in held_warnings:
                    warn(message)
                return file
        return self._read(path, self._scenario, run)


def _warn_of_no_time_zone(
    path: SeriesOrigin, time_zone_name: str, origin: SeriesOrigin | str
) -> None:
    warn(
        f"{path} states no time zone, and {origin} does. Its times are read as {time_zone_name}. "
        f"To confirm or change that, give {as_typed('timezone')}."
    )
