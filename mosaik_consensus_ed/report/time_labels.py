"""The ticks and words of a time axis, from which a reader can tell any point's date and zone.

An axis shows the time of the clocks, as steps.csv does. So it takes its offsets from UTC out of
that file, which has them even if the run's settings name no zone. A *position* on an axis counts
intervals from the run's start.
"""

from collections.abc import Sequence
from datetime import datetime, timedelta
from itertools import pairwise
from typing import NamedTuple

import pandas as pd

# An axis has at most this many spaces between ticks, so that a date fits below each tick.
_MAX_SPACES = 9
# A month's label is shorter than a date, so that each month of a year can have one.
_MAX_SPACES_BETWEEN_MONTHS = 13
# An axis's title tells of at most this many changes of the clocks, which are those of one year.
_MAX_NAMED_CHANGES = 2
_DAY_S = 86_400
_MONTH_S = 30 * _DAY_S
_DATE = "%d %b %Y"


class _Spacing(NamedTuple):
    """One way to space ticks and to label them."""

    frequency: str
    """As `pandas.date_range` takes it."""
    length_s: float
    label_format: str
    context_format: str
    """For a line below the label, which only the first tick has, and each at which it changes."""
    max_spaces: int = _MAX_SPACES


# From the finest to the coarsest.
_SPACINGS = (
    *(_Spacing(f"{n}s", n, "%H:%M:%S", _DATE) for n in (1, 2, 5, 10, 15, 30)),
    *(_Spacing(f"{n}min", 60 * n, "%H:%M", _DATE) for n in (1, 2, 5, 10, 15, 30)),
    *(_Spacing(f"{n}h", 3600 * n, "%H:%M", _DATE) for n in (1, 2, 3, 6, 12)),
    *(_Spacing(f"{n}D", n * _DAY_S, "%a %d %b", "%Y") for n in (1, 2)),
    _Spacing("W-MON", 7 * _DAY_S, "%a %d %b", "%Y"),
    _Spacing("SMS", _MONTH_S / 2, "%d %b", "%Y"),
    _Spacing("MS", _MONTH_S, "%d %b", "%Y", _MAX_SPACES_BETWEEN_MONTHS),
    _Spacing("QS", 3 * _MONTH_S, "%d %b", "%Y", _MAX_SPACES_BETWEEN_MONTHS),
    _Spacing("YS", 12 * _MONTH_S, "%d %b", "%Y"),
)


class Tick(NamedTuple):
    """A mark on a time axis, with the lines of text below it."""

    position: float
    label: str


def duration_text(seconds: float) -> str:
    """Write a duration in the largest of hours, minutes and seconds that gives a whole number."""
    for length_s, symbol in ((3600, "h"), (60, "min")):
        if seconds % length_s == 0:
            return f"{seconds / length_s:g} {symbol}"
    return f"{seconds:g} s"


def _time_text(time: datetime) -> str:
    return time.strftime(f"{_DATE} %H:%M:%S" if time.second else f"{_DATE} %H:%M")


class TimeLabels:
    """The labels for the time that a run covers."""

    def __init__(
        self, times: Sequence[str], interval_s: float, duration_s: float, zone_name: str | None
    ) -> None:
        """`times` are the intervals' starts, as in steps.csv. `zone_name` is None if not known."""
        starts = [datetime.fromisoformat(time) for time in times]
        self._interval_s = interval_s
        self._duration_s = duration_s
        self._zone_name = zone_name
        self._start = starts[0]
        self._end = (starts[0] + timedelta(seconds=duration_s)).astimezone(starts[-1].tzinfo)
        self.has_dates = starts[0].timestamp() != 0
        """False for a run that was given no start, and so begins with the year 1970."""
        self._changes = [
            start for before, start in pairwise(starts) if start.utcoffset() != before.utcoffset()
        ]

    def period(self) -> str:
        """Say when the run begins and when its last interval ends."""
        return f"{_time_text(self._start)} to {_time_text(self._end)}"

    def zone(self) -> str:
        """Give the zone's name if it is known, its offset from UTC, and when that changes."""
        text = str(self._start.tzname())
        if len(self._changes) > _MAX_NAMED_CHANGES:
            offsets = {str(time.tzname()) for time in (self._start, *self._changes)}
            text = f"{' or '.join(sorted(offsets))}, as the clocks change"
        else:
            for change in self._changes:
                text += f", {change.tzname()} from {_time_text(change)}"
        is_named = self._zone_name and self._zone_name[0].isalpha() and self._zone_name != text
        return f"{self._zone_name} ({text})" if is_named else text

    def ticks(self) -> list[Tick]:
        """Return ticks at round times of the clocks. Where those change, hours name the offset."""
        spacing = self._spacing()
        names_offset = bool(self._changes) and spacing.length_s < _DAY_S
        context_formats = [spacing.context_format]
        if names_offset:
            context_formats.append("%Z")

        ticks = []
        last_contexts: list[str] = []
        for time in self._round_times(spacing):
            contexts = [time.strftime(context_format) for context_format in context_formats]
            new_contexts = [context for context in contexts if context not in last_contexts]
            label = "\n".join([time.strftime(spacing.label_format), *new_contexts])
            ticks.append(Tick((time - self._start).total_seconds() / self._interval_s, label))
            last_contexts = contexts
        return ticks

    def _spacing(self) -> _Spacing:
        """Choose the finest spacing that leaves room for the labels."""
        for spacing in _SPACINGS:
            if self._duration_s <= spacing.max_spaces * spacing.length_s:
                return spacing
        return _SPACINGS[-1]

    def _round_times(self, spacing: _Spacing) -> list[datetime]:
        """Return the run's times at which the clocks show a round value, each with its offset."""
        midnight = self._start.replace(hour=0, minute=0, second=0, microsecond=0, tzinfo=None)
        times = []
        for begin, end in pairwise([self._start, *self._changes, self._end]):
            end_on_clock = end.astimezone(begin.tzinfo).replace(tzinfo=None)
            on_clock = pd.date_range(midnight, end_on_clock, freq=spacing.frequency)
            candidates = on_clock.tz_localize(begin.tzinfo)
            # The moment of a change belongs to the new offset.
            is_before_end = candidates <= end if end is self._end else candidates < end
            times += list(candidates[(candidates >= begin) & is_before_end].to_pydatetime())
        return times
