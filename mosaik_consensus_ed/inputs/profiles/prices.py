"""Series that give units' linear costs."""

import math
import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from ...model.arrays import Floats
from ...model.clock import Calendar, zone_name
from ...model.errors import InputError
from ..grids.cost_measures import factors_for
from .columns import Column
from .request import Request
from .series import ProfileFile


def _per_mwh(file: ProfileFile, column: Column) -> float:
    """A title may say in brackets that the price is per kWh."""
    units = re.findall(r"[(\[][^)\]]*/[^)\]]*[wW][^)\]]*[)\]]", column.title)
    where = f"{file.path}, column '{column.label}'"
    if not units and "kwh" in column.title.lower():
        raise InputError(f"{where} seems to be per kWh. Put its unit in brackets, as [EUR/kWh].")
    return factors_for({"linear_cost": units[-1]}, where)["linear_cost"] if units else 1.0


def _covering(path: Path, request: Request, run: Calendar, steps: int) -> ProfileFile:
    request = replace(request, timezone=zone_name(run.zone), step_s=None)
    head = ProfileFile(path, replace(request, start=None, steps=1))
    if not head.layout.labels.stamps:
        return ProfileFile(
            path, replace(request, start=run.label(0), steps=steps, step_s=run.step_s)
        )
    own = head.calendar
    first, end = ((run.start + at * run.step_s - own.start) / own.step_s for at in (0, steps))
    first, end = math.floor(first + 1e-9), math.ceil(end - 1e-9)
    return ProfileFile(path, replace(request, start=own.label(first), steps=end - first))


def read_prices(
    path: Path, titles: list[str], request: Request, run: Calendar, steps: int
) -> Floats:
    """By step and title: the mean over each interval, whatever the file's own step."""
    file, columns = _covering(path, request, run, steps), []
    for title in titles:
        if len(found := file.named(title)) > 1:
            raise InputError(f"{path} has several series '{title}'. Give a title of its own.")
        columns += found
    values = file.read(columns)[0] * [_per_mwh(file, column) for column in columns]
    own = file.calendar
    edges = (run.start - own.start + np.arange(steps + 1) * run.step_s) / own.step_s
    rows = np.floor(edges + 1e-9).astype(int)
    if (rows[:-1] == np.ceil(edges[1:] - 1e-9) - 1).all():
        return values[rows[:-1]]
    sums = np.vstack([np.zeros(len(columns)), values.cumsum(axis=0)])
    at_edges = np.column_stack([np.interp(edges, np.arange(len(sums)), each) for each in sums.T])
    return np.diff(at_edges, axis=0) * own.step_s / run.step_s
