"""Reads the times of a profile that has no dates, and counts steps or the time that has elapsed.

The settings `start` and `step_s` then place its rows on the calendar. A *profile* is a file of
series, and a row's *count* is the number in its column of times.
"""

import numpy as np

from ...model.arrays import Floats
from ...model.errors import InputError
from ...model.wording import as_typed
from ...settings import Scenario
from ..tables.numbers import either_number
from .layout import Layout
from .resolution import commonest_gap
from .time_titles import Role, role_of, seconds_per_count
from .times import Times


def times_from_steps(layout: Layout, scenario: Scenario) -> Times:
    """When each row starts, if the one with the lowest count starts at the setting `start`."""
    elapsed_s, step_s = _elapsed_and_step_s(layout, scenario)
    calendar = scenario.own_calendar(step_s)
    no_rows = np.zeros(len(elapsed_s), bool)
    return Times(
        instant=calendar.start + elapsed_s,
        is_doubtful=no_rows,
        is_placeholder=no_rows,
        time_zone=calendar.zone,
        step_s=step_s,
        date_order=scenario.date_order,
    )


def _counts_from_zero(layout: Layout) -> Floats:
    """Each row's count, less the lowest."""
    counts = np.array([either_number(cell) for cell in layout.written_times.counts])
    is_no_number = np.isnan(counts)
    if is_no_number.any():
        row = int(is_no_number.argmax())
        raise InputError(f"{layout.where(row)} is not a step number. Write it like the others.")
    return counts - counts.min()


def _elapsed_and_step_s(layout: Layout, scenario: Scenario) -> tuple[Floats, float]:
    """The seconds from the first step to each row, and the length of a step."""
    title = layout.written_times.title
    counts = _counts_from_zero(layout)
    usual_rise = commonest_gap(counts)

    if unit_s := seconds_per_count(title):
        if usual_rise:
            return counts * unit_s, usual_rise * unit_s
        return counts * unit_s, scenario.step_s or unit_s

    step_s = scenario.step_s
    if not step_s:
        raise InputError(
            f"{layout.where_times} counts steps and has no dates. Give a step's length with "
            f"{as_typed('step_s')}, and the time of the first row with {as_typed('start')}."
        )
    if usual_rise is None or usual_rise == 1:
        return counts * step_s, step_s
    counts_seconds = usual_rise == step_s and role_of(title) is not Role.PERIOD
    if counts_seconds:
        return counts, usual_rise
    raise InputError(
        f"{layout.where_times} rises by {usual_rise:g} from row to row, which is neither one step "
        f"nor the {step_s:g} s of {as_typed('step_s')}. Number the rows 0, 1, 2, or put the unit "
        "in the title, as in 'time [min]'."
    )
