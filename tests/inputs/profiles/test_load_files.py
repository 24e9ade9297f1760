"""Load files as people save them."""

import datetime
import tempfile
from pathlib import Path

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mosaik_consensus_ed import DispatchWarning, InputError
from mosaik_consensus_ed.inputs.profiles.series import SeriesFile
from mosaik_consensus_ed.inputs.tables import rows
from mosaik_consensus_ed.settings import Scenario
from tests.helpers.grids import case, three_units
from tests.helpers.paths import shared

BERLIN = "Europe/Berlin"


def read(path, **request):
    file = SeriesFile(path, Scenario(**request))
    return (
        file.calendar.label(0),
        file.calendar.step_s,
        list(file.read(file.layout.columns[:1])[0][:, 0]),
    )


@pytest.fixture
def written(tmp_path):
    def write(text):
        (tmp_path / "load.csv").write_text(text, "utf-8")
        return tmp_path / "load.csv"

    return write


@pytest.mark.filterwarnings("ignore:.*Windows-1252")
@settings(max_examples=150)
@given(
    first=st.sampled_from(["2016-02-28 20:00", "2015-12-31 12:00", "2021-03-04 18:00"]),
    form=st.sampled_from(
        [
            "%Y-%m-%dT%H:%M:%S",
            "%Y-%m-%d %H:%M:%S+00:00",
            "%Y-%m-%dT%H:%MZ",
            "%d.%m.%Y %H:%M",
            "%d/%m/%y %H:%M",
            "%m/%d/%Y %I:%M:%S %p",
            "%d-%b-%Y %H:%M",
            "%Y/%m/%d %H:%M",
        ]
    ),
    marks=st.sampled_from([",.", ";,", ";.", "\t.", "\t,"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"]),
    line_end=st.sampled_from(["\n", "\r\n", "\r", "\n\n"]),
    title=st.sampled_from(["", "Lastgang Süd\n", "Exported, 2024-01-01\n\n", "# a; b, c\n"]),
    quote=st.sampled_from(["{}", '"{}"', " {} "]),
    grouped=st.booleans(),
    order=st.permutations(range(30)),
)
def test_any_saving_gives_the_clean_series(
    first, form, marks, encoding, line_end, title, quote, grouped, order
):
    times, values = (
        pd.date_range(first, periods=30, freq="h", tz="UTC"),
        [980.25 + 7 * n for n in range(30)],
    )
    delimiter, decimal = marks
    digits = ",.2f" if grouped and (delimiter != "," or '"' in quote) else ".2f"
    swap = str.maketrans(",.", ".," if decimal == "," else ",.")
    table = [
        ("Zeit", "Last (Süd)"),
        *((times[n].strftime(form), format(values[n], digits).translate(swap)) for n in order),
    ]
    text = title + "".join(delimiter.join(map(quote.format, row)) + line_end for row in table)
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "load.csv").write_bytes(text.encode(encoding))
        assert read(Path(folder, "load.csv")) == (times[0].isoformat(), 3600, values)


def test_a_workbook_with_date_and_time_in_two_columns(tmp_path):
    times = pd.date_range("2016-02-28 23:30", periods=4, freq="15min")
    table = pd.DataFrame(
        {
            "Date": times.date,
            "Time": [f"{time:%H:%M}" for time in times],
            "Load": [1.125, 2.375, 3.5, 4],
        }
    )
    table.to_excel(tmp_path / "load.xlsx", index=False, startrow=3)
    assert read(tmp_path / "load.xlsx") == (
        "2016-02-28T23:30:00+00:00",
        900,
        [1.125, 2.375, 3.5, 4],
    )


@pytest.mark.parametrize("day", ["2016-03-27", "2016-10-30"])
@pytest.mark.parametrize("backwards", [False, True])
def test_changing_clocks(written, day, backwards):
    times = pd.date_range(day, periods=12, freq="30min", tz=BERLIN)
    lines = [f"{time:%d.%m.%Y %H:%M};{n}" for n, time in enumerate(times)][
        :: -1 if backwards else 1
    ]
    path, expected = (
        written("\n".join(["time;load", *lines])),
        (times[0].isoformat(), 1800, list(range(12))),
    )
    assert read(path, timezone=BERLIN) == expected
    with pytest.raises(InputError, match=r"row \d+.*timezone[`=]"):
        read(path)
    assert (
        read(written("\n".join(f"{time.isoformat()},{n}" for n, time in enumerate(times))))
        == expected
    )


HOURS = "time,load\n2016-01-01 00:00,1\n2016-01-01 01:00,2\n{}\n"
HOURS += "2016-01-01 03:00,8\n2016-01-01 04:00,9\n"


@pytest.mark.parametrize(
    ("text", "request_", "message"),
    [
        (HOURS.format("2016-01-01 02:00,EMPTY"), {}, "row 4 has 'EMPTY'.*fill="),
        (HOURS.format("2016-01-01 02:00,"), {}, "row 4 has ''"),
        (HOURS.format("2016-01-01 02:00,nan"), {}, "row 4 has 'nan'"),
        (HOURS.format(""), {}, "after row 3 there is no row for 2016-01-01T02:00"),
        (HOURS.format("2016-01-01 02:10,4"), {}, "row 4.*off the file's step"),
        (HOURS.format("2016-02-30 02:00,4"), {}, "row 4.*is not a time"),
        (HOURS.format("2016-01-01 02:00,4,5"), {}, "row 4 has more cells"),
        (HOURS.format("2016-01-01 02:00,4"), {"steps": 6}, "outside"),
        (HOURS.format("2016-01-01 02:00,4"), {"start": "2015-12-31"}, "outside"),
        (HOURS.format("2016-01-01 02:00,4"), {"start": "2016-01-01T00:30"}, "between two rows"),
        (HOURS.format("2016-01-01 02:00,4"), {"timezone": "Mars/Base"}, "time zone"),
        ("time,load\n03/04/2016 00:00,1\n03/04/2016 01:00,2", {}, "row 2.*date_order="),
        ("time;load\n2016-01-01 00:00;1,250\n2016-01-01 01:00;1,375", {}, "decimal="),
        (
            "time,load\n2016-03-27 01:30,1\n2016-03-27 02:30,2",
            {"timezone": BERLIN},
            "row 3.*clocks skip",
        ),
        ("load\n1\n2", {}, "no column of times"),
        ("", {}, "empty"),
    ],
)
def test_faults_name_their_row_and_remedy(written, text, request_, message):
    with pytest.raises(InputError, match=message):
        read(written(text), **request_)


def test_options_settle_what_is_ambiguous(written):
    path = written("time;load\n03/04/2016 00:00;1,250\n03/04/2016 01:00;1,375")
    assert read(path, date_order="day-first", decimal="comma") == (
        "2016-04-03T00:00:00+00:00",
        3600,
        [1.25, 1.375],
    )
    assert read(path, date_order="month-first", decimal="point") == (
        "2016-03-04T00:00:00+00:00",
        3600,
        [1250, 1375],
    )


@pytest.mark.parametrize(("fill", "value"), [("linear", 5), ("previous", 2)])
def test_gaps_are_filled_only_on_request(written, fill, value):
    path = written(HOURS.format("2016-01-01 02:00,EMPTY"))
    assert read(path, steps=2)[2] == [1, 2]
    with pytest.warns(DispatchWarning, match="row 4"):
        assert read(path, fill=fill)[2] == [1, 2, value, 8, 9]


def test_a_file_past_the_size_limit(tmp_path):
    with (tmp_path / "load.csv").open("wb") as file:
        file.truncate(rows.MAX_FILE_MB * 10**6 + 1)
    with pytest.raises(InputError, match="limit of 500 MB"):
        read(tmp_path / "load.csv")


def test_one_series_scales_to_the_whole_files_peak(study, written):
    path = written(HOURS.format("2016-01-01 02:00,10"))
    results = study(grid=three_units(), profile=path, start="2016-01-01T03:00", load_scale=1.1)
    assert list(results.steps.demand_mw) == pytest.approx([850 * 0.88, 850 * 0.99])
    assert results.steps.time[0] == datetime.datetime(2016, 1, 1, 3, tzinfo=datetime.UTC)


@pytest.mark.parametrize(
    ("header", "per_mw", "given_"),
    [
        ("time, TOWN ,Wind", 1, {}),
        ("time,load:0 [kW],sgen:0 (kW)", 1e3, {}),
        ("time,Town,Wind\n,W,W", 1e6, {}),
        ("Houses\nDate,Town # [kW],Wind # [kW]", 1e3, {}),
        ("time,Town,Wind\n-,-,[MW]", 1, {}),
        ("time,Town_kWh,Wind_kWh", 250, {}),
        ("time,Town,Wind", 1e3, {"profile_unit": "kw"}),
    ],
)
def test_named_columns_give_loads_and_maxima(study, written, header, per_mw, given_):
    net = three_units()
    pp.create_sgen(net, 3, 5, name="Wind")
    lines = (
        f"2016-01-01 00:{minute},{town * per_mw},{wind * per_mw}"
        for minute, town, wind in (("00", 700, 30), ("15", 350, 200))
    )
    units = [{"unit": "Wind", "linear_cost": 0, "max_p_mw": "profile"}]
    results = study(
        grid=net, profile=written("\n".join([header, *lines])), units=units, lossless=True, **given_
    )
    assert list(results.steps.demand_mw) == pytest.approx([700, 350])
    assert list(results.dispatch.query("unit == 'sgen:0'").p_mw) == pytest.approx(
        [30, 50], abs=1e-3
    )


@pytest.mark.parametrize(
    ("header", "column", "message"),
    [
        ("time,a,b", None, "several series.*`column`"),
        ("time,load:0,Twon", None, "Did you mean 'Town'"),
        ("time,north,b", "nort", "Did you mean 'north'"),
    ],
)
def test_unclear_columns(study, written, header, column, message):
    with pytest.raises(InputError, match=message):
        study(grid=three_units(), profile=written(f"{header}\n2016-01-01,1,2"), column=column)


def test_a_week_of_measured_demand(fast):
    path, window = (
        shared("eia/PJM.csv"),
        {"grid": case("case118"), "start": "2015-11-02", "steps": 168},
    )
    steps = fast(profile=path, column="cleaned demand (MW)", **window).steps
    series = pd.read_csv(path, index_col=0)["cleaned demand (MW)"]
    assert set(steps.status) == {"settled"}
    assert np.allclose(steps.demand_mw, 4242 * series["2015-11-02":][:168] / series.max())
    with pytest.raises(InputError, match="row 2959 has 'EMPTY'"):
        fast(profile=path, column="raw demand (MW)", **window)
