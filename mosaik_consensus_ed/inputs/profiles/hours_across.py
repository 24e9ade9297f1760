"""Files with a row for each day, and a column for each of its hours or periods."""

import re
from collections.abc import Callable
from dataclasses import replace

from ...model.spelling import is_time, split_date
from ..tables.numbers import is_number
from ..tables.rows import Rows
from .body import MAX_TITLE_ROWS, Body
from .long_format import is_identifier
from .time_columns import PERIODS_PER_DAY, TimeColumns, is_clock, period_number, whole
from .time_titles import role_of


def _cell_for(title: str) -> str | None:
    cell = whole(re.sub(r"(?i)^(?:hour|hr)[ _]?(ending)? ?", lambda m: "HE" * bool(m[1]), title))
    return cell if period_number(cell) or is_clock(cell) else None


def with_their_date(rows: Rows) -> Rows:
    """A table of one day whose date stands only in its title rows gets a column for that."""
    for at, titles in enumerate(rows.cells[:MAX_TITLE_ROWS]):
        if len(titles) < 23 or sum(map(bool, map(_cell_for, titles))) not in PERIODS_PER_DAY:
            continue
        below = rows.cells[at + 1 :]
        dates = {date for row in rows.cells[:at] for cell in row for date in _dates_in(cell)}
        if len(dates) != 1 or any(map(role_of, (t for t in titles if not _cell_for(t)))):
            break
        if not below or any(map(is_time, below[0])) or is_number(below[0][0]):
            break
        above = [[" ".join(row)] for row in rows.cells[:at]]
        return replace(rows, cells=[*above, ["Date", *titles], *([*dates, *row] for row in below)])
    return rows


def _dates_in(text: str) -> list[str]:
    starts = (word.start() for word in re.finditer(r"(?<!\S)\w", text[:200]))
    return [date for start in starts if (date := split_date(text[start:])[0])][:1]


def with_hours_down(body: Body, is_series: Callable[[str], bool]) -> Body:
    """The same table with a row for each period. Any other is left as it is."""
    across = {at: cell for at, title in enumerate(body.titles) if (cell := _cell_for(title))}
    numbers = {read[0] for cell in across.values() if (read := period_number(cell))}
    if (
        len(across) not in PERIODS_PER_DAY
        or (numbers and (min(numbers) > 1 or max(numbers) > len(across)))
        or any(is_series(body.titles[at]) for at in across)
    ):
        return body
    found = TimeColumns(body)
    has_dates = found.titled("day") is not None or any(
        all(is_time(cell) and not re.search("[1-9]\\d?:|:\\d?[1-9]", cell) for cell in cells)
        for cells in found.stamps.values()
    )
    if not has_dates or found.clocks or found.titled("hour", "period", "time", "step") is not None:
        return body
    # Other numbers, such as a day's total, are not about one period.
    kept = [
        at
        for at, title in enumerate(body.titles)
        if at not in across
        and (
            at in found.stamps
            or at in found.roles
            or is_identifier(title)
            or not any(map(is_number, body.sample(at)))
        )
    ]
    dropped = [t for at, t in enumerate(body.titles) if at not in across and at not in kept]
    width = len(body.titles)
    rows = (row + [""] * (width - len(row)) for row in body.cells)
    title = "Time" if not numbers else "Hour" if len(across) <= 25 else "Time of day"
    return replace(
        body,
        numbers=[number for number in body.numbers for _ in across],
        cells=[
            [*(row[n] for n in kept), cell, row[at]] for row in rows for at, cell in across.items()
        ],
        titles=[*(body.titles[at] for at in kept), title, "value"],
        remarks=[*body.remarks, dropped],
    )
