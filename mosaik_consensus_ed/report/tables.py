"""The report's tables, as plain text. `page.py` turns them into HTML.

A `View` is a result folder, reduced to what the report can show. A *unit* is anything whose output
the dispatch chooses. An *event* is a change at a set time, such as an outage. An interval is
*settled* if the agents agreed and the grid balanced at their setpoints. A *stepped* run has only
one power flow in each interval.
"""

import json
from collections import Counter
from collections.abc import Iterable
from itertools import pairwise
from typing import NamedTuple

import pandas as pd

from . import groups
from .conditions import is_dispatched
from .headlines import figure_text
from .kinds import SHEDDING
from .view import View, drawn, given

Cells = tuple[str, ...]
"""The texts of one line of a table."""


class Table(NamedTuple):
    """A table of texts, which may have no rows."""

    header: Cells
    rows: list[Cells]


def events(view: View) -> Table:
    """List the events, with how long the dispatch took to recover from each and what it cost.

    Events in one interval share a line. The lines are numbered as the figures number the events.
    """
    steps = view.steps
    texts_by_row = view.events.groupby("row").event.agg(", ".join)
    edges = [*texts_by_row.index, len(steps)]
    lines: list[Cells] = []
    for number, (row, next_row) in enumerate(pairwise(edges), 1):
        when = str(row) if view.is_stepped else steps.time[row]
        # Only some intervals have an extra cost, so their mean stands for all until the next event.
        mean_extra_cost_per_h = steps.extra_cost_per_h[row:next_row].mean()
        extra_cost = mean_extra_cost_per_h * (next_row - row) * view.interval_h
        extra_cost_text = figure_text(round(extra_cost, 2), 5)
        lines.append((str(number), when, texts_by_row[row], _recovery(view, row), extra_cost_text))

    when_title = "Step" if view.is_stepped else "Time"
    header = ("No.", when_title, "Event", "Time to recover", "Extra cost until the next")
    if not is_dispatched(view.folder):  # the last two columns are about the dispatch
        return Table(header[:-2], [line[:-2] for line in lines])
    return Table(header, lines)


def _recovery(view: View, event_row: int) -> str:
    """Say how long, and how many rounds, it took from an event to the next settled interval."""
    steps = view.steps
    settled_rows = steps.index[(steps.index >= event_row) & (steps.status == "settled")]
    if len(settled_rows) == 0:
        return "did not recover"
    recovered_row = settled_rows[0]
    rounds = steps.rounds[event_row : recovered_row + 1].sum()
    intervals_waited = recovered_row - event_row
    if view.is_stepped:
        wait = f"{intervals_waited} steps"
    elif intervals_waited:
        wait = f"{intervals_waited * view.interval_h * 60:g} min"
    else:
        wait = "within the interval"
    return f"{wait}, {rounds:,} rounds" if steps.rounds.any() else wait


def binding_branches(view: View) -> Table:
    """List the branches that were at or over their limit, and in how many intervals."""
    header = (
        "Branch",
        "Peak loading, %",
        "Limit, %",
        "Intervals at the limit",
        "Intervals over it",
    )
    rows: list[Cells] = [
        (
            str(branch.Index),
            f"{branch.loading_percent:.1f}",
            figure_text(branch.limit_percent),
            str(branch.intervals_at_limit),
            str(branch.intervals_over_limit),
        )
        for branch in view.strained_branches.itertuples()
    ]
    return Table(header, rows)


def other_limits(view: View) -> Table:
    """List the branches that reached a limit on their angle, and the units at their capability.

    A unit's capability is its `max_s_mva` or its capability curve.
    """
    rows: list[Cells] = []
    for column, limit_name in (("at_angle_limit", "Angle"), ("at_capability", "Capability")):
        elements = " ".join(view.steps[column].dropna()).split()
        for element, interval_count in Counter(elements).most_common():
            rows.append((element, limit_name, str(interval_count)))
    return Table(("Element", "Limit", "Intervals at or over it"), rows)


def kinds(view: View) -> Table:
    """List the kinds of unit, with the energy that each gave and drew, and its peaks.

    A peak is the most that all units of the kind gave, or drew, in one interval.
    """
    header = ("Kind", "Given, MWh", "Drawn, MWh", "Peak given, MW", "Peak drawn, MW")
    by_kind = groups.by_kind(view, view.real_units)
    members = [group.units for group in by_kind]
    peak_given_mw = pd.DataFrame(view.sums_by_row("p_mw", members, given)).max()
    peak_drawn_mw = pd.DataFrame(view.sums_by_row("p_mw", members, drawn)).max()
    rows: list[Cells] = []
    for number, group in enumerate(by_kind):
        amounts = (
            view.outputs.given_mwh[group.units].sum(),
            view.outputs.drawn_mwh[group.units].sum(),
            peak_given_mw[number],
            peak_drawn_mw[number],
        )
        rows.append((group.label, *map(_amount_text, amounts)))
    return Table(header, rows)


def units(view: View, listed: Iterable[int]) -> Table:
    """List these units, with their limits and the energy that each gave and drew over the run."""
    header = ("Unit", "Name", "Bus", "Minimum, MW", "Maximum, MW", "Given, MWh", "Drawn, MWh")
    rows: list[Cells] = []
    for position in listed:
        unit_id = view.unit_ids[position]
        unit = view.units.loc[unit_id]
        rows.append(
            (
                unit_id,
                view.unit_names[unit_id],
                str(view.units.bus[unit_id]),
                figure_text(unit.min_p_mw),
                figure_text(unit.max_p_mw),
                _amount_text(view.outputs.given_mwh[position]),
                _amount_text(view.outputs.drawn_mwh[position]),
            )
        )
    return Table(header, rows)


def shed_load(view: View) -> Table:
    """List the buses at which load was shed, those with the most energy first."""
    shed_mwh = view.outputs.given_mwh
    shedding_units = [unit for unit, kind in enumerate(view.kinds) if kind == SHEDDING]
    rows: list[Cells] = []
    for unit in sorted(shedding_units, key=lambda unit: -shed_mwh[unit]):
        unit_id = view.unit_ids[unit]
        amount = _amount_text(shed_mwh[unit])
        if amount != "0":
            rows.append((str(view.units.bus[unit_id]), view.unit_names[unit_id], amount))
    return Table(("Bus", "Name", "Shed, MWh"), rows)


def _amount_text(mw_or_mwh: float) -> str:
    """Write a power to the watt or an energy to the watt-hour, so that a residue reads as 0."""
    return figure_text(round(mw_or_mwh, 6))


def settings(view: View) -> Table:
    """List the settings that have a value, and the versions of the packages."""
    rows: list[Cells] = []
    for name, value in (view.settings | view.summary["versions"]).items():
        if isinstance(value, str):
            rows.append((name, value))
        elif value is not None:
            rows.append((name, json.dumps(value, ensure_ascii=False)))
    return Table(("Setting", "Value"), rows)
