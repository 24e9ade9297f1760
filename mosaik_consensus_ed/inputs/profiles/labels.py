"""Gathers each row's time from the columns over which a file spreads it."""

import math
import re
from dataclasses import dataclass, field, replace

from ...model.clock import parse_time
from ...model.errors import listing
from ...model.spelling import DAY_S, clock_of, is_time, split_date, split_period
from ...model.wording import as_typed
from ...settings import Scenario
from ..tables.numbers import either_number
from .body import no_times
from .refusals import LayoutError
from .time_columns import TimeColumns, clocks_for, mapped, stamps_for
from .time_titles import label_of, role_of

_YES = ("y", "yes", "true", "t", "1", "x", "dst", "wahr", "ja")
_COUNTERS = ("step", "time", "period", "hour", "minute", "second")


@dataclass(frozen=True)
class Labels:
    """Each row's time: a stamp, a date and a number within that day, or a number alone."""

    title: str
    stamps: list[str]
    counts: list[str] = field(default_factory=list)
    parts: list[str] = field(default_factory=list)
    """Numbers within the hour that `counts` gives."""
    flags: list[bool] = field(default_factory=list)
    """A column that tells the hour that repeats from its twin."""

    def texts(self) -> list[str]:
        given = [column for column in (self.stamps, self.counts, self.parts) if column]
        return given[0] if len(given) == 1 else list(map(", ".join, zip(*given, strict=True)))


def _clock_s(stamp: str) -> int:
    clock = clock_of(split_date(split_period(stamp)[0])[1])
    return clock.seconds if clock else 0


def _moves(cells: list[str]) -> bool:
    return any(cell != cells[0] for cell in cells)


def _period(columns: dict[int, list[str]], titles: list[str]) -> Labels:
    """The column that gives the rows' starts, joined with that of their ends."""
    # One that stands still is the time of publication, or the like.
    moving = [at for at in columns if _moves(columns[at])] or list(columns)
    starts, ends = ([at for at in moving if label_of(titles[at]) == e] for e in ("start", "end"))
    at = (starts or moving)[0]
    if not (starts and ends) or split_period(columns[at][0])[1]:
        return Labels(titles[at], columns[at])
    pairs = zip(columns[at], columns[ends[0]], strict=True)
    return Labels(titles[at], [f"{start} - {end}" if end else start for start, end in pairs])


def _dates(columns: TimeColumns) -> Labels | None:
    titles, parts = columns.body.titles, {r: columns.titled(r) for r in ("year", "month", "day")}
    if None not in parts.values():
        years, months, days = map(columns.take, parts.values())
        years = mapped(years, lambda y: f"{19 if y > '68' else 20}{y}" if len(y) == 2 else y)
        return Labels("", [f"{y}-{m}-{d}" for y, m, d in zip(years, months, days, strict=True)])
    if stamps := columns.stamps:
        at = min(stamps, key=lambda at: (label_of(titles[at]) == "end", not _moves(stamps[at])))
        return Labels(titles[at], stamps[at])
    if parts["month"] is not None or parts["day"] is not None:
        lacking = listing(role.title() for role, at in parts.items() if at is None)
        raise LayoutError(
            f"{columns.body.path} spreads its dates over several columns, but has none titled "
            f"{lacking}. Add it, or give the date in one column."
        )
    return None


def _days(dates: list[str]) -> list[str]:
    """Without the midnight that a spreadsheet adds."""
    return mapped(dates, lambda date: split_date(date)[0] or date)


def _beside(dates: list[str], clocks: list[str]) -> list[str]:
    # An empty cell must not pass for midnight.
    clocks = mapped(clocks, lambda clock: re.sub(r"^(\d\d?)-(\d\d?)$", r"\1 - \2", clock) or "?")
    return [f"{date} {clock}" for date, clock in zip(_days(dates), clocks, strict=True)]


def _joined_clocks(columns: TimeColumns) -> list[str]:
    parts = [cells for r in ("hour", "minute", "second") if (cells := columns.take_titled(r))]
    return [":".join(f"{n:0>2}" if n else "?" for n in row) for row in zip(*parts, strict=True)]


def _are_whole_days(dates: list[str], cells: list[str]) -> bool:
    """Whether a column with one number a day is about the day, as the hour of its peak is."""
    days = len(set(dates))
    if days != len(set(zip(dates, cells, strict=True))):
        return False
    return days > 2 or any(either_number(cell) > 2400 for cell in cells)


def _numbered(columns: TimeColumns, dates: list[str]) -> Labels | None:
    body, at = columns.body, columns.titled("hour", "period", "time", "step")
    if at is None and len(set(dates)) < len(dates):
        at = columns.numbering(dates)
    if at is None or _are_whole_days(dates, body.column(at)):
        return None
    title, counts, parts = body.titles[at], columns.take(at), []
    if role_of(title) == "hour" and set(columns.take_titled("minute")) - {"0"}:
        return Labels(title, _beside(dates, _joined_clocks(columns)))
    if clocks := clocks_for(counts, title):
        return Labels(title, _beside(dates, clocks))
    if role_of(title) == "hour" and (period := columns.titled("period")) is not None:
        parts = columns.take(period)
        per_day = len(set(zip(dates, parts, strict=True)))
        if _moves(counts) and per_day == len(set(zip(dates, counts, parts, strict=True))):
            # They number the day, and not each hour.
            if len(set(parts)) > len(set(counts)):
                title, counts = body.titles[period], parts
            parts = []
    return Labels(title, _days(dates), counts, parts if _moves(parts) else [])


def _within_days(columns: TimeColumns, dates: Labels) -> Labels:
    if columns.clocks:
        clocks = _period(columns.clocks, columns.body.titles)
        labels = Labels(clocks.title, _beside(dates.stamps, clocks.stamps))
    elif numbered := _numbered(columns, dates.stamps):
        labels = numbered
    else:
        return dates
    # Of the date's title only a zone matters: "End date" makes no hour an hour ending.
    zone = re.findall(r"(?<=[(\[]).*?(?=[)\]])|(?i:utc|gmt)\S*", dates.title)
    return replace(labels, title=f"{labels.title} ({' '.join(zone)})") if zone else labels


def _without_dates(columns: TimeColumns, request: Scenario) -> Labels:
    body = columns.body
    if columns.clocks:
        day = parse_time(
            request.start or "1970-01-01", as_typed("start"), request.date_order, request.zone
        )
        return _within_days(columns, Labels("", [str(day.date())] * len(body.cells)))
    roles = [role_of(title) for title in body.titles]
    at = next((roles.index(role) for role in _COUNTERS if role in roles), 0)
    cells = columns.take(at)
    if roles[at] not in _COUNTERS:
        if stamps := stamps_for(body.column(at), ""):
            return Labels("", stamps)
        head = list(dict.fromkeys(cells))[:3]
        if len(roles) < 2 or head not in (
            ["0", "1", "2"][: len(head)],
            ["1", "2", "3"][: len(head)],
        ):
            raise no_times(body.path)
    return Labels(body.titles[at], [], cells)


def _offset(zone: str) -> str:
    """-5 as -05:00."""
    hours = either_number(zone)
    if math.isnan(hours):
        return zone
    minutes = round(abs(hours) * 60)
    return f"{'-' if hours < 0 else '+'}{minutes // 60:02}:{minutes % 60:02}"


def _with_zones(labels: Labels, zones: list[str]) -> Labels:
    """From a column of marks such as EDT, of offsets, or of one zone's name."""
    zones = mapped(zones, _offset)
    if not _moves(zones) and (labels.counts or not is_time(f"1970-01-01 0:00 {zones[0]}")):
        return replace(labels, title=f"{labels.title} ({re.sub('^(?=[+-])', 'UTC', zones[0])})")
    if labels.counts:
        return replace(labels, title=f"{labels.title} ({'/'.join(sorted(set(zones)))})")
    if not is_time(f"{split_period(labels.stamps[0])[0]} {zones[0]}"):
        return labels  # they have offsets of their own
    stamps = [
        " - ".join(f"{time} {zone}".strip() for time in split_period(stamp) if time)
        for stamp, zone in zip(labels.stamps, zones, strict=True)
    ]
    return replace(labels, stamps=stamps)


def _hours_show_ends(columns: TimeColumns, stamps: list[str]) -> bool:
    """Whether a column of hours ending says the same as the times beside it."""
    if (at := columns.titled("hour")) is None:
        return False
    hours = [either_number(cell) for cell in columns.body.column(at)[:500]]
    if 0 in hours or not (24 in hours or label_of(columns.body.titles[at]) == "end"):
        return False

    def agrees(cells: list[str], shift: int) -> bool:
        pairs = zip(hours, cells, strict=False)
        hits = sum((3600 * (hour + shift) - _clock_s(cell)) % DAY_S == 0 for hour, cell in pairs)
        return hits > 0.8 * len(hours)

    return not agrees(stamps, -1) and any(agrees(cells, 0) for cells in columns.stamps.values())


def _dates_lead(columns: TimeColumns, timed: list[int]) -> bool:
    """Whether a date and its time of day say more than the full times further right."""
    titles, hour = columns.body.titles, columns.titled("hour")
    says_end = hour is not None and label_of(titles[hour]) == "end"
    return (
        min(columns.stamps) not in timed
        and (says_end or any(at < timed[0] for at in columns.clocks))
        and not any(label_of(titles[at]) for at in timed)
    )


def labels_of(columns: TimeColumns, request: Scenario) -> Labels:
    stamps = columns.stamps
    timed = [at for at, cells in stamps.items() if any(map(_clock_s, cells))]
    if any(_moves(stamps[at]) for at in timed) and not _dates_lead(columns, timed):
        labels = _period({at: stamps[at] for at in timed}, columns.body.titles)
        if not label_of(labels.title) and _hours_show_ends(columns, labels.stamps):
            labels = replace(labels, title=f"{labels.title} (ending)")
    elif timed and (len(timed) == len(stamps) or len(columns.body.cells) == 1):
        labels = _period(stamps, columns.body.titles)
    elif dates := _dates(columns):
        labels = _within_days(columns, dates)
    else:
        labels = _without_dates(columns, request)
    if labels.stamps and (zones := columns.take_titled("zone")):
        labels = _with_zones(labels, zones)
    return replace(labels, flags=[flag.lower() in _YES for flag in columns.take_titled("flag")])
