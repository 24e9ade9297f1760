"""Time axes line up, end with the run, and name each point's date and zone."""

import pandas as pd
import pytest

from mosaik_consensus_ed.report import timelines
from mosaik_consensus_ed.report.time_labels import TimeLabels
from mosaik_consensus_ed.report.view import View
from tests.report.folders import figures_of, folder_of


def labels_of(start, count, step_s=3600, zone_name=None):
    times = pd.date_range(start, periods=count, freq=f"{step_s}s", tz="Europe/Berlin")
    return TimeLabels([time.isoformat() for time in times], step_s, count * step_s, zone_name)


def test_two_hours_over_midnight():
    ticks = dict(labels_of("2024-06-01 23:05", 24, 300).ticks())
    assert ticks[2] == "23:15\n01 Jun 2024"
    assert ticks[11] == "00:00\n02 Jun 2024"
    assert ticks[14] == "00:15"


def test_a_week_over_new_year():
    ticks = dict(labels_of("2024-12-28", 168).ticks())
    assert ticks[0] == "Sat 28 Dec\n2024"
    assert ticks[96] == "Wed 01 Jan\n2025"
    assert ticks[168] == "Sat 04 Jan"


def test_a_year_has_its_ticks_at_midnight_in_summer_too():
    labels = labels_of("2023-01-01", 8760, zone_name="Europe/Berlin")
    assert dict(labels.ticks())[181 * 24 - 1] == "01 Jul"
    assert labels.period() == "01 Jan 2023 00:00 to 01 Jan 2024 00:00"
    assert labels.zone() == (
        "Europe/Berlin (UTC+01:00, UTC+02:00 from 26 Mar 2023 03:00, "
        "UTC+01:00 from 29 Oct 2023 02:00)"
    )


@pytest.mark.parametrize(
    ("day", "expected"),
    [
        ("2024-03-31", ["01:00", "03:00\nUTC+02:00", "04:00", "05:00", "06:00", "07:00"]),
        ("2024-10-27", ["01:00", "02:00", "02:00\nUTC+01:00", "03:00", "04:00", "05:00"]),
    ],
)
def test_a_change_of_the_clocks_needs_no_setting(day, expected):
    assert labels_of(day, 6).ticks()[1:] == list(enumerate(expected, 1))


def test_all_figures_over_time_line_up_and_fit(tmp_path):
    names = {"ext_grid:0": "A name that is too long for any legend to hold"}
    folder = folder_of(
        tmp_path,
        start="2024-10-27",
        summary={"unit_names": names},
        energies_mwh={"ext_grid:0": 1.0},
        price=[-123456, -123457, -123456, -123456],
        losses_mw=[1e-4, 1.00001e-4, 1e-4, 1e-4],
        unserved_mw=0.5,
        extra_cost_per_h=1.0,
    )
    figures = figures_of(folder)
    del figures["map"]
    assert set(figures) == {"dispatch", "prices", "storage", "losses", "extra-cost"}
    frames = set()
    for figure in figures.values():
        drawn_in = figure.get_tightbbox()
        assert figure.bbox_inches.contains(*drawn_in.min)
        assert figure.bbox_inches.contains(*drawn_in.max)
        for axes in figure.axes:
            frames.add((figure.get_figwidth(), *axes.bbox.intervalx.round(6), *axes.get_xlim()))
    assert len(frames) == 1


@pytest.mark.parametrize(("count", "last_step_s", "end"), [(4, 900, 3.25), (701, 3600, 701)])
def test_the_last_value_holds_until_the_run_ends(tmp_path, count, last_step_s, end):
    losses_mw = [1.0] * (count - 1) + [2.0]
    folder = folder_of(tmp_path, count, losses_mw=losses_mw, summary={"last_step_s": last_step_s})
    (axes,) = timelines.losses(View(folder)).axes
    assert axes.lines[0].get_xydata()[-2:].tolist() == [[count - 1, 2], [end, 2]]
    assert axes.get_xlim() == pytest.approx((0, end))
