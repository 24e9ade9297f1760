"""A DataFrame or a Series in place of a file, and the times and zones that pandas brings."""

import textwrap
import zoneinfo

import dateutil.tz
import numpy as np
import pandas as pd
import pytest
import pytz

from mosaik_consensus_ed import InputError, run_study
from tests.helpers.grids import three_units
from tests.helpers.homes import homes, read

# The clocks go forward after the second.
TIMES = pd.date_range("2024-03-31 01:00", periods=4, freq="30min", tz="Europe/Berlin")
KW = [1.0, 3.0, 2.0, 0.5]
TABLE = pd.DataFrame({"Town": KW, "Farm": KW}, TIMES)


@pytest.mark.parametrize(
    "table",
    [
        TABLE.add_suffix(" [kW]"),
        TABLE.Town.rename("Town [kW]").astype("float32"),
        TABLE.add_suffix("_kw").astype("Float64").rename_axis("snapshot"),
        TABLE.add_suffix("_kw").reset_index(names="when")[::-1],
        TABLE.add_suffix("_kw").astype(str).set_axis(TIMES.astype(str)),
        TABLE.set_axis(pd.MultiIndex.from_product([TABLE.columns, ["kW"]]), axis=1),
        TABLE.stack().rename("kW"),
        TABLE.melt(value_name="kW", ignore_index=False),
    ],
)
def test_any_shape_gives_the_same_series(table):
    before = table.copy()
    outcome = read(table, decimal="comma" if table.to_numpy().dtype == float else None)
    assert (outcome.kw("Town"), outcome.said) == (pytest.approx(KW), "")
    assert outcome.schedule.calendar.start == TIMES[0].timestamp()
    assert table.equals(before)


@pytest.mark.parametrize(
    ("index", "more"),
    [
        (pd.period_range("1970-01-01", periods=4, freq="h"), {}),
        (pd.timedelta_range(0, periods=4, freq="h"), {}),
        (pd.RangeIndex(4), {"step_s": 3600}),
    ],
)
def test_other_kinds_of_index(index, more):
    schedule = read(pd.Series(KW, index, name="Town [kW]"), **more).schedule
    assert (schedule.calendar.label(3), schedule.steps) == ("1970-01-01T03:00:00+00:00", 4)


def test_results_keep_the_indexs_zone():
    calendar = read(TABLE.Town.rename("demand").tz_convert("US/Eastern")).schedule.calendar
    assert calendar.label(0) == "2024-03-30T20:00:00-04:00"
    assert calendar.label(48 * 250).endswith("-05:00")


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (TABLE.Town.where(TABLE.Town < 3), "the Series for profile, column 'Town': row 1 has ''"),
        (TABLE[:0], "the DataFrame for profile is empty"),
        (TABLE.set_axis([0, 1], axis=1), "the DataFrame for profile has several series"),
        ([TABLE, TABLE.T], r"the DataFrame for profile\[1\] has no column of times"),
        (np.array(KW), "or a pandas DataFrame or Series"),
        (KW, "or a pandas DataFrame or Series"),
    ],
)
def test_a_faulty_table_is_named(table, message):
    with pytest.raises(InputError, match=message):
        read(table)


@pytest.mark.parametrize("processes", [False, pytest.param(True, marks=pytest.mark.slow)])
def test_a_study_takes_tables_for_all_three(tmp_path, processes):
    demand = pd.Series([400.0, 850.0, 500.0, 600.0], TIMES)
    results = run_study(
        grid=three_units(),
        units=[{"unit": "ext_grid:0", "price_column": "spot"}],
        profile=demand,
        prices=pd.Series([20, 30], TIMES[::2]),
        commitment=pd.DataFrame({"gen:1": [False, True, True, False]}, TIMES),
        lossless=True,
        processes=processes,
        out=tmp_path / "out",
    )
    p_mw = results.dispatch.pivot(index="time", columns="unit", values="p_mw")
    assert list(results.steps.time) == list(TIMES)
    assert list(results.steps.demand_mw) == pytest.approx(list(demand))
    # The dear slack gives its least, or what the others' 400 and 200 MW leave.
    assert list(p_mw["ext_grid:0"]) == pytest.approx([150, 250, 150, 200], abs=0.02)
    marginal = [20 + 2 * 0.001562 * 250, 30 + 2 * 0.001562 * 200]
    assert list(results.steps.price.iloc[[1, 3]]) == pytest.approx(marginal, abs=1e-2)
    assert results.summary["settings"]["prices"] == "the Series for prices"


def test_a_run_resumes_only_with_the_same_table(tmp_path):
    given = {"grid": homes(), "lossless": True, "out": tmp_path / "out", "resume": True}
    table = TABLE.assign(Shed=0).add_suffix(" [kW]")
    run_study(profile=table, **given)
    assert run_study(profile=table.copy(), **given).complete
    with pytest.raises(InputError, match="another file for profile"):
        run_study(profile=2 * table, **given)


@pytest.mark.parametrize(
    ("setting", "lines"),
    [
        ("profile", ["time,a,b", "2024-01-10 00:00,1,2"]),
        ("profile", ["meter,2024-01-10 00:00,2024-01-10 01:00", "Town,1,2"]),
        ("profile", ["time,Town,Twon", "2024-01-10 00:00,1,2"]),
        ("prices", ["Tariff,spot", "Peak,30", "Off-peak,20"]),
    ],
)
def test_a_refused_layout_points_to_pandas(setting, lines):
    with pytest.raises(InputError, match=f"pandas.read_csv.*\n.*{setting}=table"):
        read(**{setting: lines})


def test_the_two_lines_of_a_refusal_run_once_they_are_filled_in(tmp_path):
    export = TABLE.assign(weather=18).rename_axis("when").to_csv(sep=";", decimal=",")
    (tmp_path / "my meter.csv").write_text(f"# a; b; c; d\nCustomer;Jo\n\n{export}")
    with pytest.raises(InputError) as refusal:
        run_study(grid=homes(), profile=tmp_path / "my meter.csv")
    lines = textwrap.dedent(str(refusal.value).split("\n", 1)[1])
    lines = lines.replace("run_study(..., ", "outcome = read(").replace("NAME [UNIT]", "Farm [kW]")
    names = {"pandas": pd, "read": read, "TIMES": "when", "VALUES": "Town"}
    exec(lines, names)
    assert names["outcome"].kw("Farm") == pytest.approx(KW)


def test_registers_that_take_turns_are_not_to_be_filled_in():
    rows = (f"{time},{'Town' if time.hour < 2 else 'Farm'},1" for time in TIMES)
    with pytest.raises(InputError, match="If a missing row means 0"):
        read(["time,register,kWh", *rows, f"{TIMES[0]},Farm,0"])


@pytest.mark.parametrize("zone_of", [pytz.timezone, zoneinfo.ZoneInfo, dateutil.tz.gettz])
def test_each_librarys_zone_keeps_its_summer_time(zone_of):
    lines = ["time,demand", "2024-07-10 10:00,1", "2024-07-10 11:00,1"]
    calendar = read(lines, timezone=zone_of("Europe/Berlin")).schedule.calendar
    assert calendar.start == pd.Timestamp("2024-07-10 08:00Z").timestamp()


def test_a_zone_with_summer_time_and_no_name_is_refused():
    with pytest.raises(InputError, match="has summer time, and no name"):
        read(TABLE, timezone=dateutil.tz.tzstr("CET-1CEST"))
