"""Times that count steps, or the time since the first row."""

import numpy as np

from ...model.arrays import Floats
from ...model.errors import InputError
from ...model.wording import as_typed
from ...settings import Scenario
from ..tables.numbers import either_number
from .layout import Layout
from .stamps import commonest_gap
from .time_titles import role_of, span_s


def elapsed_s(layout: Layout, request: Scenario) -> tuple[Floats, float]:
    """The seconds from the first step to each row, and a step's length."""
    title, cells = layout.labels.title, layout.labels.counts
    counts = np.array([either_number(cell) for cell in cells])
    for at in np.flatnonzero(np.isnan(counts))[:1]:
        raise InputError(f"{layout.where(at)} is not a step number. Write it like the others.")
    counts -= counts.min()
    gap, unit_s = commonest_gap(counts), span_s(title)
    what = layout.time_column
    if unit_s:
        return counts * unit_s, gap * unit_s if gap else request.step_s or unit_s
    if not request.step_s:
        raise InputError(
            f"{what} counts steps and has no dates. Give a step's length with "
            f"{as_typed('step_s')}, and the time of the first row with {as_typed('start')}."
        )
    if gap in (None, 1):
        return counts * request.step_s, request.step_s
    if gap == request.step_s and role_of(title) != "period":
        return counts, gap
    raise InputError(
        f"{what} rises by {gap:g} from row to row, which is neither one step nor the "
        f"{request.step_s:g} s of {as_typed('step_s')}. Number the rows 0, 1, 2, or put the unit "
        "in the title, as in 'time [min]'."
    )
