"""A meter's running total is read as the energy between its readings."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mosaik_consensus_ed import InputError
from tests.helpers.homes import read

TIMES = pd.date_range("2025-01-14", periods=97, freq="15min")
KW = np.tile([0.4, 0.8, 3.2, 1.6], 24)
COUNTED_KWH = np.cumsum([0, *KW / 4])


def meter(readings, title="Town [kWh counter]", times=TIMES):
    return pd.Series(readings, times, name=title)


def changed(rows, readings):
    kwh = 5200 + COUNTED_KWH
    kwh[rows] = readings
    return kwh


@pytest.mark.parametrize("label", [None, "start", "end"])
def test_a_reading_is_taken_at_its_time_whichever_end_that_is(label):
    outcome = read(meter(COUNTED_KWH), time_label=label)
    assert (outcome.kw("Town"), outcome.said) == (pytest.approx(KW), "")
    assert outcome.schedule.calendar.label(0) == "2025-01-14T00:00:00+00:00"


def test_a_periods_reading_is_that_at_its_end():
    periods = pd.IntervalIndex.from_breaks(TIMES)
    outcome = read(meter(COUNTED_KWH[1:], times=periods))
    assert outcome.kw("Town") == pytest.approx(KW[1:])
    assert outcome.schedule.calendar.label(0) == "2025-01-14T00:15:00+00:00"


def test_an_old_counter_is_known_by_its_course():
    outcome = read(meter(5200 + COUNTED_KWH, "Import kWh"))
    assert outcome.kw("Farm") == pytest.approx(4 * KW / 3.2)
    assert "is read as a meter's running total" in outcome.said
    assert read(meter(5200 + COUNTED_KWH, "Import kWh"), profile_unit="kwh-counter").said == ""


def test_a_counter_is_known_by_its_title():
    outcome = read(meter(COUNTED_KWH[:3], "Bezug Zählerstand (kWh)", TIMES[:3]))
    assert (outcome.kw("Farm"), outcome.said) == (pytest.approx([2, 4]), "")


@pytest.mark.parametrize(
    ("readings", "title", "denial"),
    [
        (COUNTED_KWH, "demand [kWh]", "kwh"),
        (5200 + np.arange(97), "demand [kWh]", "kwh"),
        (5200 + COUNTED_KWH, "demand", "mw"),
        (np.append([5200.0] * 96, 5200.1), "demand", "mw"),
        (5200 + COUNTED_KWH, "demand [kW]", "kw"),
    ],
)
def test_what_only_rises_but_may_be_a_ramp_is_questioned_and_kept(readings, title, denial):
    outcome = read(meter(readings, title))
    assert outcome.kw("Farm") == pytest.approx(4 * readings / readings.max())
    assert f'If not, say profile_unit="{denial}"' in outcome.said
    assert read(meter(readings, title), profile_unit=denial).said == ""


@pytest.mark.parametrize("readings", [[32.123] * 6, [1834.4, 1840.9]])
def test_an_energy_that_hardly_moves_is_questioned(readings):
    said = read(meter(readings, "Import kWh", TIMES[: len(readings)])).said
    assert "never falls, like a meter's running total" in said


def test_the_advice_for_a_lone_meter_keeps_it_a_counter():
    export = meter(5200 + COUNTED_KWH, "Import kWh").to_frame().assign(Home="Town")
    assert 'power, give its unit, as in profile_unit="kwh-counter"' in read(export).said
    assert read(export, profile_unit="kwh-counter").kw("Town") == pytest.approx(KW)


def test_an_old_counter_that_is_given_as_plain_energy_is_questioned():
    said = read(meter(5200 + COUNTED_KWH, "demand"), profile_unit="kwh").said
    assert 'For a running total, say profile_unit="kwh-counter"' in said


@pytest.mark.parametrize(("unit", "town"), [("kWh counter", COUNTED_KWH), ("kWh/h", [*KW, 0])])
def test_a_title_goes_before_the_energy_that_is_given_for_other_series(unit, town):
    table = pd.DataFrame({f"Town [{unit}]": town, "Farm": [*KW / 4, 0]}, TIMES)
    outcome = read(table, profile_unit="kwh", steps=96)
    assert (outcome.kw("Town"), outcome.kw("Farm")) == (pytest.approx(KW), pytest.approx(KW))


def test_a_day_and_night_pattern_is_no_counter():
    assert read(meter(np.where(TIMES.hour < 8, 0.1, 0.5), "Town [kWh]")).said == ""


def test_a_rollover_loses_nothing():
    outcome = read(meter((9999.8 + COUNTED_KWH) % 10_000))
    assert (outcome.kw("Town"), outcome.said) == (pytest.approx(KW), "")


@settings(max_examples=30)
@given(st.sets(st.integers(0, 22), min_size=1, max_size=4), st.integers(0, 3))
def test_a_reset_just_after_a_reading_loses_nothing(hours, quarter):
    readings = 5200 + COUNTED_KWH
    for hour in sorted(hours):
        last = 4 * hour + quarter
        readings[last + 1 :] -= readings[last]
    outcome = read(meter(readings))
    assert outcome.kw("Town") == pytest.approx(KW)
    assert f"counts from 0 again in row {4 * min(hours) + quarter + 1}" in outcome.said


def test_a_counter_of_each_days_yield():
    hours = pd.date_range("2025-06-01", periods=73, freq="h")
    kw = np.tile(np.clip(8 * np.sin(np.pi * (np.arange(24) - 5) / 14), 0, None), 3)
    kwh = np.append(np.column_stack([np.zeros(3), kw.reshape(3, 24).cumsum(1)[:, :-1]]), 0)
    outcome = read(meter(kwh, "Roof [kWh counter]", hours))
    assert (outcome.kw("Roof"), outcome.said) == (pytest.approx(kw), "")


@pytest.mark.parametrize("reading", [np.nan, 0])
@pytest.mark.parametrize("rows", [[2], [2, 3]])
def test_missing_readings_are_refused_or_keep_their_energy(rows, reading):
    with pytest.raises(InputError, match=r"lacks a sound reading after row 1\. "):
        read(meter(changed(rows, reading)))
    outcome = read(meter(changed(rows, reading)), fill="linear")
    gap = slice(1, rows[-1] + 1)
    assert outcome.kw("Town")[gap] == pytest.approx([KW[gap].mean()] * (len(rows) + 1))
    assert "spread evenly" in outcome.said
    later = read(meter(changed(rows, reading)), start="2025-01-14 01:00")
    assert (later.kw("Town"), later.said) == (pytest.approx(KW[4:]), "")


@pytest.mark.parametrize("readings", [changed(2, 5199.9), changed(slice(2, None), 200)])
def test_a_fall_that_is_no_reset_is_refused(readings):
    with pytest.raises(InputError, match=r"falls from 5200\.1 to .* in row 2, which is no reset"):
        read(meter(readings))


def test_other_files_follow_the_counters_intervals():
    prices = pd.Series(np.arange(24) + 10.0, TIMES[:-1:4])
    farm = pd.Series(np.arange(96) % 3, TIMES[:-1], name="Farm [kW]")
    outcome = read([meter(COUNTED_KWH), farm], prices, time_label="start")
    assert (outcome.kw("Town"), outcome.kw("Farm")) == (
        pytest.approx(KW),
        pytest.approx(list(farm)),
    )
    assert outcome.prices == pytest.approx(list(np.repeat(prices, 4)))


def test_a_counter_in_a_later_file_is_averaged_and_must_reach_the_end():
    farm = pd.Series(1.0, TIMES[:-1:4], name="Farm [kW]")
    assert read([farm, meter(COUNTED_KWH)]).kw("Town") == pytest.approx([1.5] * 24)
    with pytest.raises(InputError, match="no reading at the end of the last interval"):
        read([farm, meter(COUNTED_KWH[:-1], times=TIMES[:-1])])
