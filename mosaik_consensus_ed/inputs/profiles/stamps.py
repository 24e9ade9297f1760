"""Parses a column of stamps into arrays, before its date order and its time zone are known.

A *stamp* is a written date, perhaps with a time of day, or a period from one such time to another.
The *date order* is whether the day or the month comes first. `dated_times.py` goes on from these
arrays to times in UTC.
"""

import math
import re
from collections import Counter

import numpy as np

from ...model.arrays import Flags, Floats, Ints
from ...model.spelling import (
    DAY_S,
    TimeOfDay,
    date_separator,
    midnight_s,
    read_time_of_day,
    split_date,
    split_period,
)
from .distinct import distinct_texts

# Stands in the arrays for a time of day that cannot be read.
_UNREADABLE = TimeOfDay(seconds=0, offset_s=math.nan, mark="", flagged=False, ending=False)
# A date, and two times with a dash between them, as in 2016-07-01 01:00-02:00.
_DASHED_TIMES = re.compile(r"(.*\s)(\d\d?(?::\d\d){0,2})-(\d\d?(?::\d\d){0,2})")
# Only this many of the first distinct stamps are examined to tell whether such a dash begins the
# end of a period or an offset from UTC.
_STAMPS_TO_TELL_DASHES = 500


class Stamps:
    """The parts of each row's date and time. Each distinct date and time of day is parsed once."""

    def __init__(self, texts: list[str], text_of_row: Ints) -> None:
        """`text_of_row` has each row's index in `texts`."""
        halves = [split_date(text) for text in texts]
        self._dates, date_of_text = distinct_texts(date for date, _ in halves)
        times_of_day, clock_of_text = distinct_texts(time_of_day for _, time_of_day in halves)
        self._date_of_row = date_of_text[text_of_row]
        clock_of_row = clock_of_text[text_of_row]

        parsed = [read_time_of_day(time_of_day) for time_of_day in times_of_day]
        seconds = [clock.seconds if clock else math.nan for clock in parsed]
        clocks = [clock or _UNREADABLE for clock in parsed]

        self.time_of_day_s: Floats = np.array(seconds, float)[clock_of_row]
        """Each row's seconds since midnight. NaN if its time of day cannot be read."""
        self.offset_s: Floats = np.array([clock.offset_s for clock in clocks], float)[clock_of_row]
        """Each row's offset from UTC. NaN if none is written."""
        self.marks = np.array([clock.mark for clock in clocks])[clock_of_row]
        """Each row's abbreviation of a time zone, such as CEST. Empty if none is written."""
        self.is_flagged: Flags = np.array([clock.flagged for clock in clocks])[clock_of_row]
        """Whether each row has a sign, as 02X does, for one pass of the hour that clocks repeat."""
        self.is_empty: Flags = np.array([not text for text in texts])[text_of_row]
        self.has_hours_ending = any(clock.ending for clock in clocks)
        """Whether any row is written as an hour ending, as in HE 07."""
        self.separators = {date_separator(date) for date in self._dates} - {""}
        """The signs within the dates in which either the day or the month may come first."""

    def wall_s(self, day_first: bool) -> Floats:
        """Each row's time as clocks show it, in seconds since 1970. NaN for what is no time."""
        midnights_s = np.array([midnight_s(date, day_first) for date in self._dates])
        return midnights_s[self._date_of_row] + self.time_of_day_s


def starts_and_ends(cells: list[str]) -> tuple[Stamps, Stamps | None]:
    """Parses each row's time or start, and also its end if any row is written as a period."""
    texts, text_of_row = distinct_texts(cells)
    if _dashes_mean_periods(texts):
        texts = [_DASHED_TIMES.sub(r"\1\2 - \3", text) for text in texts]
    periods = [split_period(text) for text in texts]
    starts = Stamps([start for start, _ in periods], text_of_row)
    end_texts = [end for _, end in periods]
    if not any(end_texts):
        return starts, None
    return starts, Stamps(end_texts, text_of_row)


def period_lengths_s(starts: Stamps, ends: Stamps, day_first: bool, usual_s: float) -> Floats:
    """Each period's length, by the clock unless it has offsets. NaN where it has no end."""
    length_s = ends.wall_s(day_first) - starts.wall_s(day_first)

    # An end without a date may be on the next day, and so may one at 00:00 of the same date.
    by_time_of_day_s = (ends.time_of_day_s - starts.time_of_day_s) % DAY_S
    has_no_date = np.isnan(length_s)
    closes_the_day = (ends.time_of_day_s == 0) & (length_s == by_time_of_day_s - DAY_S)
    length_s = np.where(has_no_date | closes_the_day, by_time_of_day_s, length_s)
    length_s -= np.nan_to_num(ends.offset_s - starts.offset_s)

    # Some files end a period with its last second or minute, as in 13:00 - 13:14.
    lacks_a_second = length_s % 60 == 59
    length_s[lacks_a_second] += 1
    # A length that is one minute short of a multiple of five minutes is completed, unless the rows
    # are really spaced so.
    lacks_a_minute = (length_s % 300 == 240) & (length_s != usual_s)
    length_s[lacks_a_minute] += 60
    return np.where(ends.is_empty, np.nan, length_s)


def _dashes_mean_periods(texts: list[str]) -> bool:
    """Whether stamps that end like 01:00-02:00 are periods, and not times with an offset.

    An end moves with its start, and an offset does not. So most periods have the same length.
    """
    distinct_pairs = set()
    for text in texts[:_STAMPS_TO_TELL_DASHES]:
        if match := _DASHED_TIMES.fullmatch(text):
            distinct_pairs.add((match[2], match[3]))
    lengths_s = []
    for start_text, end_text in distinct_pairs:
        start = read_time_of_day(start_text)
        end = read_time_of_day(end_text)
        if start and end:
            lengths_s.append((end.seconds - start.seconds) % DAY_S)
    if len(lengths_s) < 2:
        return False
    equally_long = max(Counter(lengths_s).values())
    return 2 * equally_long > len(lengths_s)
