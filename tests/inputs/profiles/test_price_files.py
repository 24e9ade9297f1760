"""Price files in the layouts that markets publish, with made-up prices. pandas gives the times."""

import warnings
from itertools import pairwise

import arrow
import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mosaik_consensus_ed import DispatchWarning, InputError
from mosaik_consensus_ed.model.clock import Calendar, zone_named
from mosaik_consensus_ed.study.loading import load_study
from mosaik_consensus_ed.study.scenario import merged, scenario_of

HOUR, QUARTER = pd.Timedelta("1h"), pd.Timedelta("15min")
EUROPE, TEXAS, EAST = "Europe/Berlin", "America/Chicago", "America/New_York"


def town():
    net = pp.create_empty_network()
    pp.create_buses(net, 2, 20.0)
    pp.create_ext_grid(net, 0)
    pp.create_line(net, 0, 1, 1, "NA2XS2Y 1x185 RM/25 12/20 kV")
    pp.create_load(net, 1, 1.0, name="Town")
    return net


NET = town()


def price_at(time):
    """Different in each quarter of an hour of some days."""
    return time.value // QUARTER.value % 997 - 50


def span(day, zone, days=1, step=HOUR):
    end = pd.Timestamp(day) + pd.Timedelta(days=days)
    return pd.date_range(day, end, freq=step, tz=zone, inclusive="left")


def loads_in_utc(times):
    return ["time,Town", *(f"{time.tz_convert('UTC'):%Y-%m-%dT%H:%MZ},1" for time in times)]


@pytest.fixture
def read(tmp_path):
    def read(column, prices, profile=None, /, **more):
        """Gives the schedule, its prices and the warnings."""
        for name, lines in (("prices", prices), ("profile", profile)):
            if lines:
                more[name] = tmp_path / f"{name}.csv"
                more[name].write_text("\n".join(lines) + "\n", "utf-8")
        units = [{"unit": "ext_grid:0", "price_column": column}]
        with warnings.catch_warnings(record=True, action="always") as caught:
            study = load_study(scenario_of(merged(None, {"grid": NET, "units": units} | more)))
        said = " ".join(str(w.message) for w in caught if w.category is DispatchWarning)
        steps = range(study.schedule.steps)
        return (
            study.schedule,
            [study.schedule.figures(s)["linear_cost"]["ext_grid:0"] for s in steps],
            said,
        )

    return read


def entsoe_old(times, title="CET/CEST"):
    yield f'"MTU ({title})","Day-ahead Price [EUR/MWh]","Currency","BZN|DE-LU"'
    for t in times:
        end = t.tz_localize(None) + HOUR
        yield f'"{t:%d.%m.%Y %H:%M} - {end:%d.%m.%Y %H:%M}","{price_at(t):.2f}","EUR",""'


def entsoe_new(times, lengths=None, sequence="Without Sequence", titles=True):
    if titles:
        yield (
            '"MTU (CET/CEST)","Area","Sequence","Day-ahead Price (EUR/MWh)",'
            '"Intraday Period (CET/CEST)","Intraday Price (EUR/MWh)"'
        )
    for t, length in zip(times, lengths or [HOUR] * len(times), strict=True):
        is_change = t.utcoffset() != (t + 2 * HOUR).utcoffset() or t.fold
        form = "%d/%m/%Y %H:%M:%S" + " (%Z)" * is_change
        period = f"{t:{form}} - {t + length:{form}}"
        yield f'"{period}","BZN|FR","{sequence}","{price_at(t):.2f}","",""'


def comma(value):
    return f"{value:.2f}".replace(".", ",")


def nord_pool(times):
    yield "Delivery Start (CET);Delivery End (CET);NO1 Price (EUR);NO2 Price (EUR)"
    for t in times:
        yield f"{t:%d.%m.%Y %H:%M:%S};{t + HOUR:%d.%m.%Y %H:%M:%S};1,50;{comma(price_at(t))}"


def nord_pool_old(times):
    yield from ("Elspot Prices in EUR/MWh;;;", "All hours are in CET/CEST;;;", ";Hours;SYS;SE1")
    for t in times:
        yield f"{t:%d-%m-%Y};{t:%H}\xa0-\xa0{(t.hour + 1) % 24:02};1,50;{comma(price_at(t))}"


def smard(times):
    names = ("Deutschland/Luxemburg", "∅ Anrainer DE/LU", "Polen")
    yield ";".join(["Datum von;Datum bis", *(f"{n} [€/MWh] Originalauflösungen" for n in names)])
    for t in times:
        end = t.tz_localize(None) + HOUR
        yield f"{t:%d.%m.%Y %H:%M};{end:%d.%m.%Y %H:%M};{comma(price_at(t))};1.020,50;-"


def smard_in_english(times):
    yield "Start date;End date;Germany/Luxembourg [€/MWh] Original resolutions"
    for t in times:
        ends = (f"{e:%b} {e.day}, {e:%Y %I:%M %p}" for e in (t, t.tz_localize(None) + HOUR))
        yield f"{';'.join(ends)};{price_at(t):.2f}"


def ercot(times, points=("HB_HOUSTON", "HB_NORTH")):
    yield "DeliveryDate,HourEnding,SettlementPoint,SettlementPointPrice,DSTFlag"
    for t in times:
        for point in points:
            price = price_at(t) if point == "HB_NORTH" else 1
            yield f"{t:%m/%d/%Y},{t.hour + 1:02}:00,{point}, {price:.2f},{'NY'[t.fold]}"


def pjm(times, nodes=("PJM-RTO", "AECO")):
    yield (
        "datetime_beginning_utc,datetime_beginning_ept,pnode_id,pnode_name,voltage,equipment,type,"
        "zone,system_energy_price_da,total_lmp_da,congestion_price_da,row_is_current,version_nbr"
    )
    for t in times:
        both = (f"{e.month}/{e.day}/{e:%Y %I:%M:%S %p}" for e in (t.tz_convert("UTC"), t))
        start = ",".join(both)
        for n, node in enumerate(nodes):
            yield f"{start},{n + 1},{node},,,ZONE,,7.5,{1 if n else price_at(t)},0.25,True,1"


def miso(times):
    yield from ("Day Ahead Market ExPost LMPs", f"{times[0]:%m/%d/%Y}", "")
    yield ",,,All Hours-Ending are Eastern Standard Time (EST)"
    yield "Node,Type,Value," + ",".join(f"HE {hour}" for hour in range(1, 25))
    for node in ("AECI", "INDIANA.HUB"):
        for part in ("LMP", "MCC", "MLC"):
            is_wanted = (node, part) == ("INDIANA.HUB", "LMP")
            yield f"{node},Hub,{part}," + ",".join(str(price_at(t) * is_wanted) for t in times)


# The layout, the series, its zone, and whether the file says that zone.
MARKETS = {
    "ENTSO-E, old": (entsoe_old, "Day-ahead Price", EUROPE, True),
    "ENTSO-E, CET": (lambda times: entsoe_old(times, "CET"), "Day-ahead Price", EUROPE, True),
    "ENTSO-E, UTC": (lambda times: entsoe_old(times, "UTC"), "Day-ahead Price", "UTC", True),
    "ENTSO-E, new": (entsoe_new, "Day-ahead Price", EUROPE, True),
    "ENTSO-E, by its area": (entsoe_new, "BZN|FR", EUROPE, True),
    "Nord Pool": (nord_pool, "NO2 Price", EUROPE, True),
    "Nord Pool, old": (nord_pool_old, "SE1", EUROPE, True),
    "SMARD": (smard, "Deutschland/Luxemburg", EUROPE, False),
    "SMARD in English": (smard_in_english, "Germany/Luxembourg", EUROPE, False),
    "ERCOT": (ercot, "HB_NORTH", TEXAS, False),
    "ERCOT, one point": (lambda times: ercot(times, ["HB_NORTH"]), "HB_NORTH", TEXAS, False),
    "PJM": (pjm, "PJM-RTO total_lmp_da", EAST, True),
    "PJM, one node": (lambda t: pjm(t, ["PJM-RTO"]), "PJM-RTO total_lmp_da", EAST, True),
}
CHANGES = {EUROPE: ("2024-03-30", "2024-10-26"), "UTC": ("2024-03-30", "2024-10-26")}


@pytest.mark.parametrize("season", ["winter", "spring", "autumn"])
@pytest.mark.parametrize("market", MARKETS)
def test_each_price_meets_the_load_of_its_own_instant(read, market, season):
    layout, column, zone, says_zone = MARKETS[market]
    days = ("2024-01-19", *CHANGES.get(zone, ("2024-03-09", "2024-11-02")))
    times = span(days[["winter", "spring", "autumn"].index(season)], zone, days=3)
    more = {} if says_zone else {"timezone": zone}
    _, prices, said = read(column, list(layout(times)), loads_in_utc(times[2:]), **more)
    assert (prices, said) == (pytest.approx([*map(price_at, times[2:])]), "")


@pytest.mark.parametrize("market", MARKETS)
def test_a_profile_understands_what_a_price_file_does(read, market):
    layout, column, zone, _ = MARKETS[market]
    times = span("2024-01-19", zone, days=2)
    schedule, prices, _ = read(column, None, list(layout(times)), timezone=zone, column=column)
    assert prices == pytest.approx([*map(price_at, times)])
    assert pd.Timestamp(schedule.calendar.label(0)) == times[0]


@pytest.mark.parametrize("day", ["2024-01-20", "2024-07-20"])
def test_a_day_of_miso_keeps_standard_time(read, day):
    times = span(day, "-05:00")
    _, prices, said = read("INDIANA.HUB LMP", list(miso(times)), loads_in_utc(times))
    assert (prices, said) == ([*map(price_at, times)], "")


def test_a_lone_cet_in_summer_is_a_doubt_that_the_option_settles(read):
    times = span("2024-07-19", EUROPE)
    files = "NO2 Price", list(nord_pool(times)), loads_in_utc(times[1:])
    _, prices, said = read(*files)
    assert prices == [*map(price_at, times[1:])]
    assert "may or may not keep summer time. It is read as Europe/Brussels" in said
    assert read(*files, timezone="+01:00")[1:] == ([*map(price_at, times[:-1])], "")


def test_a_lone_cet_across_a_change_shows_that_it_is_standard_time(read):
    times = span("2024-03-30", "+01:00", days=3)
    assert read("NO2 Price", list(nord_pool(times)), loads_in_utc(times))[1:] == (
        [*map(price_at, times)],
        "",
    )


def plain(times, form="%Y-%m-%d %H:%M", title="time,spot", value=price_at):
    return [title, *(f"{time:{form}},{value(time)}" for time in times)]


def test_a_file_without_a_zone_takes_the_others_with_a_warning(read):
    times = span("2024-01-19", EUROPE)
    loads = plain(times, title="time,Town", value=lambda _: 1)
    zoned_loads = plain(times, "%Y-%m-%dT%H:%M%z", "time,Town", lambda _: 1)
    for prices, profile, name in (
        (plain(times), zoned_loads, "prices"),
        (plain(times, title="time (CET/CEST),spot"), loads, "profile"),
    ):
        _, found, said = read("spot", prices, profile)
        assert found == [*map(price_at, times)]
        assert f"{name}.csv states no time zone" in said
        assert read("spot", prices, profile, timezone=EUROPE)[1:] == (found, "")


@pytest.mark.parametrize(
    ("option", "form", "shift"),
    [
        ({"timezone": "-05:00"}, "%Y-%m-%d %H:%M", -5),
        ({"timezone": EAST}, "%Y-%m-%d %H:%M", -5),
        ({"timezone": "UTC", "date_order": "month-first"}, "%m/%d/%Y %H:%M", 0),
        ({"timezone": "UTC", "time_label": "end"}, "%Y-%m-%d %H:%M", 1),
        ({"timezone": "UTC", "decimal": "comma"}, "%Y-%m-%d %H:%M", 0),
    ],
)
def test_an_option_for_the_loads_does_not_shift_the_prices(read, option, form, shift):
    times = span("2024-01-10", EUROPE)
    shown = times[3:9].tz_convert("UTC") + shift * HOUR
    loads = plain(shown, form, "time,Town", lambda _: 1)
    prices = plain(times, "%d.%m.%Y %H:%M", "time (CET),spot", lambda t: f"{price_at(t)}.0")
    _, found, said = read("spot", prices, loads, **option)
    assert found == [*map(price_at, times[3:9])]
    assert ("prices_time_label=" in said) == ("time_label" in option)


def test_each_file_has_its_own_time_label(read):
    loads = ["Interval Start,Town", *(f"2024-01-10 {hour:02}:00,1" for hour in range(3))]
    prices = ["Date,Hour,spot", *(f"2024-01-10,{hour},{10 * hour}" for hour in range(1, 13))]
    assert read("spot", prices, loads, prices_time_label="end")[1] == [10, 20, 30]
    with pytest.raises(InputError, match='Say prices_time_label="start" or'):
        read("spot", prices, loads)
    assert read("spot", prices, time_label="end", steps=2)[1] == [10, 20]


@pytest.mark.parametrize("has_ends", [True, False])
def test_hours_that_become_quarter_hours(read, has_ends):
    hours, quarters = span("2025-09-30", EUROPE), span("2025-10-01", EUROPE, step=QUARTER)
    lines = list(entsoe_new([*hours, *quarters], [HOUR] * 24 + [QUARTER] * 96))
    if not has_ends:
        lines = plain([*hours, *quarters], title="time (CET/CEST),Day-ahead Price")
    fine = [*np.repeat([*map(price_at, hours)], 4), *map(price_at, quarters)]
    coarse = list(np.reshape(fine, (-1, 4)).mean(axis=1))
    for step, right in ((HOUR, coarse), (QUARTER, fine)):
        loads = loads_in_utc(span("2025-09-30", EUROPE, 2, step))
        assert read("Day-ahead Price", lines, loads)[1] == pytest.approx(right)
    _, alone, said = read("Day-ahead Price", lines)
    assert (alone, "changes its resolution" in said) == (pytest.approx(coarse), True)
    assert read("Day-ahead Price", lines, step_s=900)[1] == fine


def test_two_sequences_of_different_resolution_must_be_chosen_from(read):
    hours, quarters = span("2025-01-20", EUROPE), span("2025-01-20", EUROPE, step=QUARTER)
    lines = [*entsoe_new(hours, sequence="Sequence 1")]
    lines += entsoe_new(quarters, [QUARTER] * 96, "Sequence 2", titles=False)
    with pytest.raises(InputError, match=r"several series.*Sequence 1"):
        read("Day-ahead Price", lines, loads_in_utc(hours))
    assert read("Sequence 1", lines, loads_in_utc(hours))[1] == [*map(price_at, hours)]


@settings(max_examples=15)
@given(
    st.lists(st.sampled_from([5, 15, 30, 60]), min_size=1, max_size=4),
    st.sampled_from([5, 15, 20, 60]),
)
def test_a_mean_is_that_of_every_minute(tmp_path_factory, lengths, step_min):
    """Each resolution lasts two hours."""
    minutes = [length for length in lengths for _ in range(120 // length)]
    edges = pd.Timestamp("2024-01-10", tz="UTC") + pd.to_timedelta(np.cumsum([0, *minutes]), "min")
    rows = [f"{a:%F %R},{b:%F %R},{n}" for n, (a, b) in enumerate(pairwise(edges))]
    folder = tmp_path_factory.mktemp("means")
    (folder / "prices.csv").write_text("\n".join(["start (UTC),end (UTC),spot", *rows]))
    times = pd.date_range(edges[0], edges[-1], freq=f"{step_min}min", inclusive="left")
    (folder / "load.csv").write_text("\n".join(loads_in_utc(times)))
    files = {"prices": folder / "prices.csv", "profile": folder / "load.csv"}
    values = {"grid": NET, "units": [{"unit": "ext_grid:0", "price_column": "spot"}]} | files
    schedule = load_study(scenario_of(merged(None, values))).schedule
    right = np.repeat(np.arange(len(minutes)), minutes).reshape(-1, step_min).mean(axis=1)
    assert [
        schedule.figures(s)["linear_cost"]["ext_grid:0"] for s in range(len(times))
    ] == pytest.approx(right)


@pytest.mark.parametrize(
    ("head", "cells", "per_mwh"),
    [
        (["time,spot [EUR/kWh]"], "", 1000),
        (["time,spot (ct/kWh)"], "", 10),
        (["time,spot in Cent/kWh"], "", 10),
        (["time,spot [c€/kWh]"], "", 10),
        (["time,spot (p/kWh)"], "", 10),
        (["time,spot [öre/kWh]"], "", 10),
        (["time,spot_eur_per_kwh"], "", 1000),
        (["time,spot [$/MWh]"], "", 1),
        (["time,spot", ",ct/kWh"], "", 10),
        (["time,spot [EUR/MWh]", ",€"], "", 1),
        (["time,spot,unit"], ",EUR/kWh", 1000),
        (["time,spot,Currency,Unit"], ",EUR,KWH", 1000),
        (["time,spot,Einheit"], ",ct/kWh", 10),
        (["All prices in ct/kWh", "time,spot"], "", 10),
        (["# prices in EUR per kWh", "time,spot"], "", 1000),
    ],
)
def test_a_unit_counts_wherever_it_stands(read, head, cells, per_mwh):
    lines = [*head, *(f"2024-01-10T0{hour}:00Z,{hour + 2}{cells}" for hour in range(3))]
    assert read("spot", lines)[1:] == (pytest.approx([2 * per_mwh, 3 * per_mwh, 4 * per_mwh]), "")


@pytest.mark.parametrize(
    ("title", "cells", "message"),
    [
        ("spot [ct]", ("", ""), "does not say what its price is in"),
        ("spot [kWh]", ("", ""), "does not say what its price is in"),
        ("spot [MW]", ("", ""), "does not say what its price is in"),
        ("spot,unit", (",EUR/MWh", ",ct/kWh"), "changes from row to row"),
    ],
)
def test_a_unit_in_doubt_is_refused(read, title, cells, message):
    rows = (f"2024-01-10T0{hour}:00Z,5{cell}" for hour, cell in enumerate(cells))
    with pytest.raises(InputError, match=message):
        read("spot", [f"time,{title}", *rows])


def test_prices_in_another_currency_than_the_costs_are_refused(read, tmp_path):
    (tmp_path / "costs.csv").write_text("bus,linear_cost [€/MWh],max_p_mw\n1,50,1\n")
    lines = ["time,spot [NOK/MWh]", "2024-01-10T00:00Z,500"]
    with pytest.raises(InputError, match=r"costs\.csv is in € and .*spot.* is in NOK"):
        read("spot", lines, costs=tmp_path / "costs.csv")


def test_times_may_be_arrows(read):
    times = span("2024-01-10", "UTC")
    start = arrow.get("2024-01-10 05:00", tzinfo=EUROPE)
    events = [{"time": start.shift(hours=1), "kind": "load-step", "factor": 2}]
    more = {"start": start, "timezone": start.tzinfo, "steps": 2, "events": events}
    schedule, prices, _ = read("spot", plain(times, "%Y-%m-%dT%H:%MZ"), **more)
    assert (schedule.calendar.label(0), prices) == (str(start), [*map(price_at, times[4:6])])
    assert [schedule.demand_mw(step) for step in (0, 1)] == pytest.approx([1, 2])


@pytest.mark.parametrize("day", ["2024-03-30", "2024-07-01", "2024-10-26"])
def test_the_day_before_goes_by_the_clock(day):
    times = span(day, EUROPE, days=3)
    calendar = Calendar(times[0].timestamp(), 3600.0, zone_named(EUROPE))
    for step in (step for step in range(26, len(times) - 5) if times[step + 5].hour != 2):
        earlier = calendar.day_before(step, 5)
        assert (times[earlier].hour, step - earlier < 25) == (times[step + 5].hour, True)
