"""Load files in the layouts that grid operators publish. The right instants come from pandas."""

import datetime
import tempfile
import warnings
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mosaik_consensus_ed import DispatchWarning, InputError
from mosaik_consensus_ed.inputs.profiles.series import SeriesFile
from mosaik_consensus_ed.model.clock import instant_of, zone_named
from mosaik_consensus_ed.settings import Scenario
from tests.helpers import homes

BERLIN, CHICAGO = "Europe/Berlin", "America/Chicago"
HOUR = pd.Timedelta(hours=1)
DAYS = [
    (BERLIN, "2023-01-15"),
    (BERLIN, "2023-03-26"),
    (BERLIN, "2023-10-29"),
    (CHICAGO, "2024-03-10"),
    (CHICAGO, "2024-11-03"),
    ("Europe/London", "2021-03-28"),
    ("Europe/London", "2021-10-31"),
    ("Australia/Sydney", "2022-04-03"),
    ("Australia/Sydney", "2022-10-02"),
]


def read(text, **request):
    """The first label, the step and each series by its label. Any warning is an error."""
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "load.csv").write_text(text, "utf-8")
        return read_path(Path(folder, "load.csv"), **request)


def read_path(path, **request):
    with warnings.catch_warnings():
        warnings.simplefilter("error", DispatchWarning)
        file = SeriesFile(path, Scenario(**request))
        values = file.read(file.layout.columns)[0]
    series = {column.label: list(values[:, at]) for at, column in enumerate(file.layout.columns)}
    return file.calendar.label(0), file.calendar.step_s, series


class Interval:
    """One interval, with all that a publisher may say of it."""

    def __init__(self, start, step):
        self.start, self.end, self.step = start, start + step, step
        self.day = start.tz_localize(None).normalize()
        self.count = (start - self.day.tz_localize(start.tz)) // step
        self.minutes = 60 * start.hour + start.minute
        self.again = (start - HOUR).hour == start.hour
        self.serial = (start.tz_localize(None) - pd.Timestamp("1899-12-30")) / pd.Timedelta(days=1)

    @property
    def ending(self):
        """By the clock that showed at its start, up to 24:00."""
        return "{:02}:{:02}".format(*divmod(self.minutes + self.step.seconds // 60, 60))

    @property
    def hour_ending(self):
        return self.start.hour + 1


ANY_STEP = {
    "Time (local)": lambda i: f"{i.start:%d.%m.%Y %H:%M} - {i.end:%d.%m.%Y %H:%M}",
    "MTU": lambda i: f"{i.start:%d/%m/%Y %H:%M:%S (%Z)} - {i.end:%d/%m/%Y %H:%M:%S (%Z)}",
    "Period": lambda i: f"{i.start:%Y-%m-%d %H:%M} – {i.end:%H:%M}",
    "Zeitraum": lambda i: f"{i.start:%d.%m.%Y %H:%M}-{i.ending}",
    "interval": lambda i: f"{i.start.isoformat()}/{i.end.isoformat()}",
    "Datum von,Datum bis": lambda i: f"{i.start:%d.%m.%Y %H:%M},{i.end:%d.%m.%Y %H:%M}",
    "To,From": lambda i: f"{i.end:%Y-%m-%d %H:%M},{i.start:%Y-%m-%d %H:%M}",
    "Datum,Anfang,Ende": lambda i: f"{i.start:%d.%m.%Y,%H:%M},{i.end:%H:%M}",
    "Date,Interval": lambda i: f"{i.start:%Y-%m-%d,%H:%M} - {i.end:%H:%M}",
    "Interval Ending": lambda i: f"{i.end:%Y/%m/%d %H:%M:%S}",
    "period_end": lambda i: i.end.isoformat(),
    "SETTLEMENTDATE": lambda i: f"{i.end:%Y/%m/%d %H:%M:%S}",
    "INTERVALENDTIME_GMT": lambda i: f"{i.end.tz_convert('UTC'):%Y-%m-%d %H:%M}",
    "Hour Ending": lambda i: f"{i.day:%m/%d/%Y} {i.ending}{' DST' * i.again}",
    "OperDay,HourEnding,DSTFlag": lambda i: f"{i.day:%m/%d/%Y},{i.ending},{'NY'[i.again]}",
    "Date,End,is_dst": lambda i: f"{i.day:%Y-%m-%d},{i.ending},{int(bool(i.start.dst()))}",
    "Date,Time": lambda i: f"{i.day:%Y-%m-%d},{i.ending}",
    "Date,Time ending": lambda i: f"{i.day:%Y-%m-%d},{i.ending.replace(':', '')}",
    "Time Stamp,Time Zone": lambda i: f"{i.start:%m/%d/%Y %H:%M:%S,%Z}",
    "datetime_beginning_utc,datetime_beginning_local": lambda i: (
        f"{i.start.tz_convert('UTC'):%m/%d/%Y %I:%M:%S %p},{i.start:%m/%d/%Y %I:%M:%S %p}"
    ),
    "Year,Month,Day,Period": lambda i: f"{i.day.year},{i.day.month},{i.day.day},{i.count + 1}",
    "Day,Month,Year,Hour,Minute": lambda i: f"{i.start:%d,%b,%Y,%H,%M}",
    "SETTLEMENT_DATE,SETTLEMENT_PERIOD": lambda i: f"{i.day:%d-%b-%Y},{i.count + 1}",
    "date,slot": lambda i: f"{i.day:%Y%m%d},{i.count}",
    "Doba,Okres": lambda i: f"{i.day:%Y-%m-%d},{i.count + 1}",
    "DeliveryDate,DeliveryHour,DeliveryInterval,DSTFlag": lambda i: (
        f"{i.day:%m/%d/%Y},{i.hour_ending},{i.start.minute * 60 // i.step.seconds + 1},"
        f"{'NY'[i.again]}"
    ),
    "Date,Hour,Timestamp": lambda i: f"{i.day:%Y-%m-%d},{i.hour_ending},{i.start:%Y-%m-%d %H:%M}",
    "Datetime": lambda i: f"{i.serial:.5f}",
    "Date,Time of day": lambda i: f"{int(i.serial)},{i.serial % 1:.6f}",
    "timestamp": lambda i: f"{i.start.timestamp():.0f}",
    "stamp": lambda i: f"{i.start:%Y%m%dT%H%M%S}",
    "time": lambda i: f"{i.start:%Y%m%d%H%M}",
}
HOURLY = {
    "Date,Hr_End": lambda i: f"{i.day:%Y-%m-%d},{i.hour_ending:02}{'X' * i.again}",
    "Date,HE": lambda i: f"{i.day:%Y-%m-%d},{i.hour_ending}",
    "Market Day,HourEnding": lambda i: f"{i.day:%m/%d/%Y},{i.count + 1}",
    "OPR_DT,OPR_HR": lambda i: f"{i.day:%Y-%m-%d},{25 if i.again else i.hour_ending}",
    "Date,Hour": lambda i: f"{i.day:%Y-%m-%d},{i.start.hour}",
    "Date,Hour of day": lambda i: f"{i.day:%Y-%m-%d},{i.count}",
    "Day,Hour": lambda i: f"{i.day:%Y-%m-%d},HE{i.hour_ending:02}",
    "Date,Hours": lambda i: f"{i.day:%d-%m-%Y},{i.start:%H} - {i.end:%H}",
    "Year,Month,Day,Hour": lambda i: f"{i.day:%Y,%m,%d},{i.count + 1}.0",
}
LAYOUTS = ANY_STEP | HOURLY


def around(zone, day, minutes, before=1, after=1):
    first, last = (pd.Timestamp(day) + pd.Timedelta(days=n) for n in (-before, after + 1))
    step = pd.Timedelta(minutes=minutes)
    starts = pd.date_range(first, last, freq=step, tz=zone, inclusive="left")
    return [Interval(start, step) for start in starts]


def lines_of(header, intervals):
    return [f"{LAYOUTS[header](i)},{500 + n}" for n, i in enumerate(intervals)]


def right(intervals, label="Load"):
    values = [500 + n for n in range(len(intervals))]
    return intervals[0].start.isoformat(), intervals[0].step.seconds, {label: values}


@pytest.mark.parametrize("header", LAYOUTS)
def test_each_layout_on_days_when_the_clocks_change(header):
    for zone, day in DAYS:
        for minutes in (60,) if header in HOURLY else (60, 30, 15):
            intervals = around(zone, day, minutes)
            text = "\n".join([f"{header},Load", *lines_of(header, intervals)])
            assert read(text, timezone=zone) == right(intervals), (zone, day, minutes)


@pytest.mark.parametrize("header", ["Hour Ending", "Date,HE", "Date,Hr_End", "Date,Hours"])
@pytest.mark.parametrize(("zone", "day"), DAYS[:5])
def test_a_day_of_change_alone(header, zone, day):
    intervals = around(zone, day, 60, 0, 0)
    text = "\n".join([f"{header},Load", *lines_of(header, intervals)])
    assert read(text, timezone=zone) == right(intervals)


@settings(max_examples=120)
@given(
    header=st.sampled_from(sorted(LAYOUTS)),
    place=st.sampled_from(DAYS),
    zones=st.sampled_from([["N.Y.C.", "WEST"], ["a", "b", "c"]]),
    by_zone=st.booleans(),
    backwards=st.booleans(),
)
def test_a_row_for_each_zone_and_time(header, place, zones, by_zone, backwards):
    intervals = around(*place, 60)
    rows = [
        (z, f"{LAYOUTS[header](i)},{zone},{61750 + z},{1000 * z + n}")
        for n, i in enumerate(intervals)
        for z, zone in enumerate(zones)
    ]
    lines = [line for _, line in (sorted(rows, key=lambda row: row[0]) if by_zone else rows)]
    text = "\n".join([f"{header},Name,PTID,Load", *lines[:: -1 if backwards else 1]])
    assert read(text, timezone=place[0]) == (
        intervals[0].start.isoformat(),
        3600,
        {
            f"{zone} Load": [1000 * z + n for n in range(len(intervals))]
            for z, zone in enumerate(zones)
        },
    )


@settings(max_examples=200)
@given(header=st.sampled_from(sorted(LAYOUTS)), place=st.sampled_from(DAYS), data=st.data())
def test_a_lost_row_is_never_passed_over(header, place, data):
    intervals = around(*place, 60)
    lines = lines_of(header, intervals)
    del lines[data.draw(st.integers(1, len(lines) - 2))]
    with pytest.raises((InputError, DispatchWarning), match=r"row \d+|column"):
        read("\n".join([f"{header},Load", *lines]), timezone=place[0])


@settings(max_examples=200)
@given(header=st.sampled_from(sorted(LAYOUTS)), place=st.sampled_from(DAYS), data=st.data())
def test_rows_in_any_order_are_read_rightly_or_refused(header, place, data):
    intervals = around(*place, 60)
    lines = data.draw(st.permutations(lines_of(header, intervals)))
    try:
        found = read("\n".join([f"{header},Load", *lines]), timezone=place[0])
    except (InputError, DispatchWarning):
        assert any(i.again for i in intervals) or "/" in lines[0]
    else:
        assert found == right(intervals)


@settings(max_examples=400)
@given(
    header=st.sampled_from(sorted(LAYOUTS)),
    rows=st.integers(1, 30),
    junk=st.sampled_from(["", "-", "0", "-3", "1e99", "25", "99999999999", "x", "24:30", "1.5"]),
    data=st.data(),
)
def test_a_faulty_cell_gives_no_traceback(header, rows, junk, data):
    table = [line.split(",") for line in lines_of(header, around(*DAYS[2], 60, 0)[:rows])]
    row = data.draw(st.sampled_from(table))
    row[data.draw(st.integers(0, len(row) - 1))] = junk
    text = "\n".join([f"{header},Load", *map(",".join, table)])
    try:
        outcome = len(read(text, timezone=data.draw(st.sampled_from([None, BERLIN]))))
    except (InputError, DispatchWarning) as error:
        outcome = "load.csv" in str(error)
    assert outcome


@pytest.mark.parametrize(("day", "blank"), [("2023-03-26", "N/A"), ("2023-10-29", "")])
def test_a_title_or_marks_name_the_zone(day, blank):
    intervals = around(BERLIN, day, 60)
    lines = lines_of("Time (local)", intervals)
    if blank:  # the hour that does not exist has an empty row
        lines.insert(26, f"26.03.2023 02:00 - 26.03.2023 03:00,{blank}")
    assert read("\n".join(["Time (CET/CEST),Load", *lines])) == right(intervals)
    lines = lines_of("MTU", intervals)
    lines[:25] = [line.replace(" (CEST)", "").replace(" (CET)", "") for line in lines[:25]]
    assert read("\n".join(["MTU,Load", *lines])) == right(intervals)


def hours(numbers, header="Date,Hour", day="2024-01-15"):
    return "\n".join([f"{header},Load", *(f"{day},{n},{500 + at}" for at, n in enumerate(numbers))])


@pytest.mark.parametrize(
    ("text", "request_", "first", "step_s"),
    [
        (hours([1, 2, 3]), {"time_label": "end"}, "2024-01-15T00:00:00+00:00", 3600),
        (hours([1, 2, 3]), {"time_label": "start"}, "2024-01-15T01:00:00+00:00", 3600),
        (hours([7, 8, 9], "Date,Hour beginning"), {}, "2024-01-15T07:00:00+00:00", 3600),
        (hours([3, 4, 5], "Date,Period"), {"step_s": 1800}, "2024-01-15T01:00:00+00:00", 1800),
        (hours([0, 0.25, 0.5]), {}, "2024-01-15T00:00:00+00:00", 900),
        (
            hours(["02:00", "03:00", "04:00"], "Date,Time"),
            {"time_label": "end"},
            "2024-01-15T01:00:00+00:00",
            3600,
        ),
        (
            hours(["02:00", "03:00", "04:00"], "Date,Hour Ending"),
            {"time_label": "start"},
            "2024-01-15T02:00:00+00:00",
            3600,
        ),
        (
            hours(["23:30", "23:45", "00:00"], "Datum,Uhrzeit bis"),
            {"steps": 3},
            "2024-01-15T23:15:00+00:00",
            900,
        ),
        (
            hours(["00:00-00:14", "00:15-00:29", "00:30-00:44"], "Date,Time"),
            {},
            "2024-01-15T00:00:00+00:00",
            900,
        ),
        (
            hours([1, 3, 4], "Date,HE", "2024-03-10"),
            {"timezone": CHICAGO},
            "2024-03-10T00:00:00-06:00",
            3600,
        ),
        (
            hours([1, 2, 3], "Report,2024\nDate,Hour Ending,Load\nmm/dd/yyyy,h").replace(
                "h,Load", "h,-"
            ),
            {},
            "2024-01-15T00:00:00+00:00",
            3600,
        ),
        (
            hours(["00:00-05:00", "01:00-05:00", "02:00-05:00"], "time").replace("15,", "15 "),
            {},
            "2024-01-15T00:00:00-05:00",
            3600,
        ),
        (
            "time_step,Load\n0,500\n1,501\n2,502",
            {"step_s": 60, "start": "1.7.2020 6:00", "timezone": BERLIN},
            "2020-07-01T06:00:00+02:00",
            60,
        ),
        (
            ";Load\n1;500\n2;501\n3;502",
            {"step_s": 0.1, "start": "2020-01-01"},
            "2020-01-01T00:00:00+00:00",
            0.1,
        ),
        ("time,Load\n0,500\n900,501\n1800,502", {"step_s": 900}, "1970-01-01T00:00:00+00:00", 900),
        ("t [min],Load\n0,500\n5,501\n10,502", {}, "1970-01-01T00:00:00+00:00", 300),
        (
            "Made,2024-01-01\nHour,Load\n1,500\n2,501\n3,502",
            {"start": "2020-01-01"},
            "2020-01-01T00:00:00+00:00",
            3600,
        ),
        ("Time,Load\n06:00,500\n06:30,501\n07:00,502", {}, "1970-01-01T06:00:00+00:00", 1800),
        ("Zeit;Load\n43831;500\n43831,01;501\n43831,02;502", {}, "2020-01-01T00:00:00+00:00", 900),
        (
            "Date,Hour,Load\n2024-01-15,17,500\n2024-01-16,18,501\n2024-01-17,8,502",
            {},
            "2024-01-15T00:00:00+00:00",
            86400,
        ),
    ],
)
def test_small_files(text, request_, first, step_s):
    assert read(text, **request_) == (first, step_s, {"Load": [500, 501, 502]})


def test_a_file_that_changes_its_resolution():
    intervals = around(*DAYS[0], 60, 1, -1) + around(*DAYS[0], 15, 0, 0)
    text = "\n".join(["Period,Load", *lines_of("Period", intervals)])
    assert read(text, steps=2)[1:] == (3600, {"Load": [500, 501]})
    assert read(text, start="15.01.2023", steps=2)[1:] == (900, {"Load": [524, 525]})
    with pytest.raises(DispatchWarning, match="rows last 900 and 3600 s"):
        read(text)


@pytest.mark.parametrize(
    ("text", "request_", "message"),
    [
        (hours([1, 2, 3]), {}, "neither an hour 0 nor an hour 24.*time_label="),
        (hours([1, 2, 3], "Date,Period"), {}, "3 periods.*step_s=1800"),
        (hours(range(1, 25), "Date,Settlement Period"), {}, "24 periods.*step_s=1800"),
        (hours(range(1, 26)), {}, "row 26.*past the end of its day.*timezone="),
        (hours(range(1, 25), day="2024-03-10"), {"timezone": CHICAGO}, "has 23 in.*offset"),
        (hours(range(1, 25), day="2024-11-03"), {"timezone": CHICAGO}, "no row for.*offset"),
        (hours([8, 9], "Date,HE", "2024-11-03"), {"timezone": CHICAGO}, "follow the clock or"),
        (hours([0, "one", 2]), {}, "row 3: 'one' is not the number"),
        (hours(["00:00", "", "02:00"]), {}, "row 3.*is not a time"),
        (hours([5, 9, 7], "Date,Price"), {}, "repeats row 2. So do most rows"),
        (hours(range(24), day="03/04/2024"), {}, "row 2.*date_order="),
        ("Date,Hour\n2024-01-15,0\n2024-01-15,1", {}, "no column of numbers.*'Hour'"),
        ("Month,Day,Hour,Load\n1,1,0,5\n1,1,1,6", {}, "none titled Year"),
        ("step,Load\n,5\n1,6\n2,7", {"step_s": 60}, "row 2.*not a step number"),
        ("Hour Ending,Load\n?,5\n2024-01-15 02:00,6", {}, "row 2.*is not a time"),
        ("Date,Load\n#REF!,5\n43831.5,6\n43832,7", {}, "row 2.*is not a time"),
        ("step,Load\n0,5\n1,6", {}, "counts steps.*`step_s`"),
        ("step,Load\n0,5\n2,6\n4,7", {"step_s": 60}, "rises by 2"),
        ("step,Load\n0,5\n1,6\n3,7\n4,7", {"step_s": 60}, "after row 3 there is no row"),
        ("time,Load\n2024-07-01 00:00 CET,5", {"timezone": BERLIN}, "row 2.*does not keep"),
        ("time,Load\n2024-07-01 00:00 CST,5", {}, "row 2.*several offsets"),
    ],
)
def test_doubts_name_their_cause(text, request_, message):
    with pytest.raises(InputError, match=message):
        read(text, **request_)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("time,Load\n2024-01-15 08:00,1\n2024-01-15 16:00,2\n2024-01-16 00:00,3", "as ends do"),
        ("Hour-ending values\ntime,Load\n2024-01-15 08:00,1\n2024-01-15 09:00,2", "time_label="),
        ("Time (CST),Load\n2024-01-15 08:00,1\n2024-01-15 09:00,2", "read as UTC.*CST"),
        ("Time (CET),Load\n2024-07-15 08:00,1\n2024-07-15 09:00,2", "may not keep summer"),
        ("Hour Ending,Load\nx,5\ny,5\n2024-01-15 02:00,6", "no time stands in row 2, 3"),
        ("Period end,Load\n2024-01-15,1\n2024-01-16,2", "speaks of ends"),
        (hours(range(1, 25), "Date,Period"), "taken to fill their day"),
    ],
)
def test_what_is_only_likely_is_said(text, message):
    with pytest.raises(DispatchWarning, match=message):
        read(text)


def test_series_that_only_sound_like_times():
    text = "time,SP,Min,T\n" + "\n".join(
        f"2024-01-15 0{n}:00,{v},{v + 1},{v + 2}" for n, v in enumerate([30, 41, 37, 12, 19])
    )
    assert list(read(text)[2]) == ["SP", "Min", "T"]
    assert read("time,Data\n2024-01-15,45000.5\n2024-01-16,45001")[2] == {"Data": [45000.5, 45001]}


@pytest.mark.parametrize("form", ["h:mm", "[h]:mm", "General"])
def test_a_workbook_whose_hours_end_at_24(tmp_path, form):
    book = openpyxl.Workbook()
    book.active.append(["Date", "Time ending", "Load"])
    for hour in range(1, 25):
        book.active.append([datetime.date(2024, 1, 15), hour / 24, 499 + hour])
        book.active.cell(hour + 1, 2).number_format = form
    book.save(tmp_path / "load.xlsx")
    assert read_path(tmp_path / "load.xlsx") == right(around("UTC", "2024-01-15", 60, 0, 0))


@pytest.mark.parametrize(
    "text",
    [
        "2016-07-13T13:15",
        "13.07.2016 13:15",
        "7/13/2016 1:15 PM",
        "13-Jul-16 13:15:00",
        "Wed, 13 Jul 2016 11:15:00 GMT",
        "Jul 13, 2016 7:15 AM EDT",
        "13/07/2016 13:15 (CEST) - 13/07/2016 13:30 (CEST)",
        "2016/07/13 13:15",
        "201607131315",
        "42564.55208",
        "1468408500",
    ],
)
def test_a_setting_takes_the_spellings_of_a_file(text):
    right_s = pd.Timestamp("2016-07-13 11:15", tz="UTC").timestamp()
    assert instant_of(text, zone_named(BERLIN), "start") == right_s
    first = read(f'time,Load\n"{text}",1', timezone=BERLIN, start=text)[0]
    assert first == "2016-07-13T13:15:00+02:00"


def test_a_doubtful_start_is_read_like_the_file():
    lines = [f"{day:%m/%d/%Y},{day.day}" for day in pd.date_range("2016-03-01", periods=40)]
    assert read("\n".join(["Date,Load", *lines]), start="03/04/2016", steps=1)[2] == {"Load": [4]}
    with pytest.raises(InputError, match="date_order="):
        read("Date,Load\n2016-03-04,1", start="03/04/2016")


@pytest.mark.parametrize(("zone", "day"), DAYS[:5])
@pytest.mark.parametrize("title", ["{}", "HE{:02}", "Hour {}"])
def test_a_row_for_each_day(zone, day, title):
    intervals, days = around(zone, day, 60), {}
    for n, interval in enumerate(intervals):
        days.setdefault(f"{interval.day:%Y-%m-%d}", []).append(str(500 + n))
    header = ",".join(["Date", "Total", *(title.format(n) for n in range(1, 26))])
    lines = [",".join([date, "99", *values]) for date, values in days.items()]
    assert read("\n".join([header, *lines]), timezone=zone) == right(intervals, "value")


@pytest.mark.parametrize(
    ("header", "line"),
    [
        ("Timestamp,Hour Ending", lambda i: f"{i.end:%Y-%m-%d %H:%M},{i.hour_ending}"),
        ("Timestamp,Hour Ending", lambda i: f"{i.start:%Y-%m-%d %H:%M},{i.hour_ending}"),
        ("Date,HE,Stamp", lambda i: f"{i.day:%Y-%m-%d},{i.hour_ending},{i.end:%Y-%m-%d %H:%M}"),
        ("Hour Ending,Other", lambda i: f"{i.end:%Y-%m-%d %H:%M},{i.end:%Y-%m-%d %H:%M}"),
        ("Published,Time", lambda i: f"{i.end + HOUR:%Y-%m-%d %H:%M},{i.start:%Y-%m-%d %H:%M}"),
        ("Date,Time", lambda i: f"{i.day:%Y-%m-%d},{i.end:%H:%M}"),
    ],
)
def test_other_columns_and_rows_show_what_the_times_mean(header, line):
    intervals = around("UTC", "2024-01-15", 60)
    lines = [f"{line(i)},{500 + n}" for n, i in enumerate(intervals)]
    assert read("\n".join([f"{header},Load", *lines])) == right(intervals)


def ends_of(day, first, second, zone):
    """A day of rows of one length up to 20:00, and of another after that."""
    start, change = pd.Timestamp(day, tz=zone), pd.Timestamp(f"{day} 20:00", tz=zone)
    early = pd.date_range(start, change, freq=first)
    return early.append(pd.date_range(change, start + pd.DateOffset(days=1), freq=second)[1:])


@pytest.mark.parametrize("day", ["2024-01-15", "2024-03-31", "2024-10-27"])
@pytest.mark.parametrize("form", ["%Y-%m-%dT%H:%M%z", "%Y-%m-%d %H:%M"])
@pytest.mark.parametrize(("first", "second"), [("30min", "15min"), ("10min", "30min")])
def test_ends_reach_back_to_the_row_before_when_the_resolution_changes(day, form, first, second):
    edges = ends_of(day, first, second, "Europe/Berlin")
    kw = 1 + np.arange(len(edges) - 1) % 3
    kwh = kw * np.diff(edges.asi8) / 3.6e12
    lines = ["time,Town [kWh]", *map("{:{}},{}".format, edges[1:], [form] * len(kw), kwh)]
    step = min(first, second)
    step_s = pd.Timedelta(step).seconds
    outcome = homes.read(lines, time_label="end", timezone="Europe/Berlin", step_s=step_s)
    right = pd.Series([*kw, 0], edges).resample(step).ffill()[:-1]
    assert outcome.schedule.calendar.start == edges[0].timestamp()
    assert outcome.kw("Town") == pytest.approx(list(right))


def test_ends_are_suspected_though_the_resolution_changes():
    ends = ends_of("2024-01-15", "60min", "5min", None)[1:]
    assert 'Say time_label="end"' in homes.read(pd.Series(1.0, ends)).said


@pytest.mark.parametrize("title", ["Time Code", "Period ID", "Slot code", "時刻コード"])
def test_a_code_may_number_the_periods_of_a_day(title):
    rows = [f"2024/04/{day},{n + 1},{10 + n}" for day in (15, 16) for n in range(48)]
    outcome = homes.read(prices=[f"Date,{title},spot [JPY/kWh]", *rows])
    assert outcome.schedule.calendar.step_s == 1800
    assert outcome.prices == pytest.approx([1000 * (10 + n) for n in range(48)] * 2)
