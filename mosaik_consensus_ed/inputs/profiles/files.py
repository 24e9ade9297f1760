"""A study's files of series on one calendar, which the first of them gives."""

import contextlib
import datetime
import warnings
from collections.abc import Callable, Iterator
from dataclasses import replace

from ...model.clock import Calendar, zone_name
from ...model.errors import DispatchWarning, InputError, noting, warn
from ...model.given_table import Source, source_of
from ...model.wording import as_typed
from ...settings import Scenario
from .refusals import pointing_to_pandas
from .series import ProfileFile
from .time_titles import label_of

_Run = tuple[Calendar, int]


@contextlib.contextmanager
def _trying() -> Iterator[list[str]]:
    """Holds back the warnings, and ends at an `InputError`."""
    with (
        warnings.catch_warnings(action="ignore", category=DispatchWarning),
        noting(texts := list[str]()),
        contextlib.suppress(InputError),
    ):
        yield texts


class Files:
    def __init__(self, request: Scenario, paths: list[Source], is_series: Callable[[str], bool]):
        """`paths` are all that will be opened."""
        self._request, self._paths, self._is_series = request, paths, is_series
        self._opened: dict[Source, ProfileFile] = {}
        self._leader: ProfileFile | None = None
        self._given_run: _Run | None = None
        self._zoned: object = None
        """What the run has its zone from, if not from the setting `timezone`."""

    @property
    def _run(self) -> _Run | None:
        """The first file's may still shrink, when that turns out to have a counter."""
        return (self._leader.calendar, self._leader.steps) if self._leader else self._given_run

    @property
    def run(self) -> _Run:
        assert self._run is not None
        return self._run

    def lead_with(self, calendar: Calendar, steps: int, source: str) -> None:
        self._given_run = calendar, steps
        self._zoned = source

    def open(self, path: Source) -> ProfileFile:
        file = self._opened.get(path)
        if file is None or (file.calendar, file.steps) != self._run:
            self._opened[path] = self._further(path) if self._run else self._first(path)
        return self._opened[path]

    def refusing(self, setting: str, path: Source | None) -> contextlib.AbstractContextManager:
        """Within it, a refusal of this file's layout says how to give a DataFrame instead."""
        return pointing_to_pandas(setting, path, self._request.encoding)

    def _is_of_prices(self, path: Source) -> bool:
        is_profile = path in map(source_of, self._request.profiles)
        return path == source_of(self._request.prices or "") and not is_profile

    def _read(self, path: Source, run: _Run | None, **other: object) -> ProfileFile:
        request = replace(self._request, **other)  # type: ignore[arg-type]
        setting = "time_label"
        if self._is_of_prices(path) and (run or request.prices_time_label):
            setting = "prices_time_label"
            request = replace(request, time_label=request.prices_time_label or request.time_label)
        file = ProfileFile(path, request, self._is_series, run, setting)
        # Among several files, the option is for those whose titles do not say.
        is_shared = setting == "time_label" and len(self._request.profiles) > 1
        if is_shared and label_of(file.layout.labels.title) not in (None, request.time_label):
            return ProfileFile(path, replace(request, time_label=None), self._is_series, run)
        return file

    def _first(self, path: Source) -> ProfileFile:
        file = None
        if not self._request.timezone and len(set(self._paths)) > 1:
            file = self._in_zone_of_another(path)
        file = file or self._read(path, None)
        self._leader = file
        self._zoned = self._zoned or (path if file.times.states_zone else None)
        return file

    def _in_zone_of_another(self, path: Source) -> ProfileFile | None:
        """None if it has a zone of its own, or no other file has one."""
        whole, zones = {"start": None, "steps": 1}, dict[Source, datetime.tzinfo]()
        for each in dict.fromkeys([path, *self._paths]):
            with _trying():
                file = self._read(each, None, **whole, **self._plain(each) if each != path else {})
                if each == path and (file.times.states_zone or not file.layout.labels.stamps):
                    return None
                zones |= {each: file.times.zone} if file.times.states_zone else {}
        for source, zone in list(zones.items())[:1]:
            fits = False
            with _trying():
                file = self._read(path, None, timezone=zone_name(zone))
                fits = bool(file.read(file.layout.columns[:1]))
            self._zoned, name = source, zone_name(zone) if fits else "UTC"
            _warn_of_no_zone(path, name, source)
            return self._read(path, None, timezone=name)
        return None

    def _plain(self, path: Source) -> dict[str, None]:
        """The options that may be meant for the first file."""
        names = ("date_order", "step_s", *["time_label"] * self._is_of_prices(path))
        return dict.fromkeys(names)

    def _further(self, path: Source) -> ProfileFile:
        """It gets an option only if it cannot be read without."""
        request, plain, file = self._request, self._plain(path), None
        for needed in (None, *(name for name in plain if getattr(request, name))):
            with _trying() as texts:
                file = self._read(path, self._run, **{n: None for n in plain if n != needed})
            if file:
                break
        for text in texts if file else ():
            warn(text)
        file = file or self._read(path, self._run)
        times = file.times
        if (
            file.layout.labels.stamps
            and self._zoned
            and not (times.states_zone or request.timezone)
        ):
            _warn_of_no_zone(path, zone_name(self.run[0].zone), self._zoned)
        if "time_label" in plain and request.time_label == "end" and not times.states_label:
            warn(
                f"The times of {path} are read as starts of intervals, since "
                f"{as_typed('time_label')} is for the profile. Say "
                f"{as_typed('prices_time_label', 'start')} or "
                f"{as_typed('prices_time_label', 'end')}."
            )
        return file


def _warn_of_no_zone(path: Source, zone: str, source: object) -> None:
    warn(
        f"{path} states no time zone, and {source} does. Its times are read as {zone}. To confirm "
        f"or change that, give {as_typed('timezone')}."
    )
