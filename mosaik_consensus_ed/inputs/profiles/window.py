"""Cuts a run's intervals out of evenly spaced data, by the settings `start` and `steps`.

The *window* is the part of a file's time that a study runs. An *instant* is a time in seconds since
1970, in UTC.
"""

from dataclasses import replace
from typing import NamedTuple

from ...model.clock import Calendar, iso
from ...model.errors import InputError
from ...model.given_table import SeriesOrigin
from ...model.names import MAX_STEPS
from ...model.wording import as_typed
from ...settings import Scenario

TIME_TOLERANCE_S = 1e-5
"""Two instants that are this near count as equal.

This allows for rounding errors in numbers as large as the seconds since 1970.
"""


class Intervals(NamedTuple):
    """Evenly spaced intervals, such as those of a run."""

    calendar: Calendar
    """The start of the first interval, and the length of each."""
    steps: int
    """The number of intervals."""


class Window(NamedTuple):
    """The part of evenly spaced data that is asked for."""

    calendar: Calendar
    """The calendar that starts with the window's first row."""
    rows: range
    """The indices of the window's rows in the data."""


def window_of(
    data: Intervals, start: float | None, scenario: Scenario, source: SeriesOrigin | str
) -> Window:
    """The part of the data from the instant `start`, with as many rows as the setting `steps` says.

    By default the window starts and ends with the data. `source` names the data in messages.
    """
    calendar = data.calendar
    if scenario.step_s not in (None, calendar.step_s):
        raise InputError(
            f"{source} has a row every {calendar.step_s:g} s, not {scenario.step_s:g} s. Leave out "
            f"{as_typed('step_s')}."
        )
    steps_to_start = 0.0 if start is None else _steps_until(start, calendar)
    window_start = calendar.start + steps_to_start * calendar.step_s
    first_row = int(steps_to_start)
    steps = scenario.steps or data.steps - first_row

    if steps_to_start < 0 or steps < 1 or first_row + steps > data.steps:
        raise InputError(
            f"The window from {iso(window_start, calendar.zone)} with "
            f"{max(steps, 1)} steps is outside {source}, which runs from {calendar.label(0)} to "
            f"{calendar.label(data.steps - 1)}. Change {as_typed('start')} or {as_typed('steps')}."
        )
    if not steps_to_start.is_integer():
        raise InputError(
            f"{as_typed('start')} falls between two rows of {source}. Start at "
            f"{calendar.label(first_row)}."
        )
    if steps > MAX_STEPS:
        raise InputError(
            f"The window of {source} has {steps:,} steps, past the limit of {MAX_STEPS:,}. Give "
            f"{as_typed('steps')}."
        )
    date_order = calendar.date_order or scenario.date_order
    return Window(
        replace(calendar, start=window_start, date_order=date_order),
        range(first_row, first_row + steps),
    )


def _steps_until(instant: float, calendar: Calendar) -> float:
    """The steps from the calendar's start to the instant. They are whole if they nearly are."""
    steps = (instant - calendar.start) / calendar.step_s
    if abs(steps - round(steps)) * calendar.step_s < TIME_TOLERANCE_S:
        return float(round(steps))
    return steps
