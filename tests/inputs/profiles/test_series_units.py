"""A series' unit comes from evidence, and where that is lacking or at odds, the user is told."""

import re

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from hypothesis import assume, event, given, settings
from hypothesis import strategies as st

from mosaik_consensus_ed import InputError
from mosaik_consensus_ed.settings import PROFILE_UNITS
from tests.helpers.homes import RATING_KW, homes, read

HALF_HOURS = ("2024-01-10 00:00", "2024-01-10 00:30")


def wide(header, *rows, above=()):
    return [*above, header, *(f"{t},{row}" for t, row in zip(HALF_HOURS, rows, strict=True))]


def long(title, first, second):
    rows = zip(HALF_HOURS, (first, second), strict=True)
    return [f"time,name,{title}", *(f"{t},{n},{v}" for t, v in rows for n in ("Town", "Farm"))]


# With what one of each is in kW, for Town and in rows of half an hour.
SPELLINGS = {
    **dict.fromkeys(("kW", "KW", "kilowatts", "kWh/h", "кВт"), 1),
    **dict.fromkeys(("W", "Watt"), 1e-3),
    **dict.fromkeys(("kWh", "KWH/hh", "kWh/30min", "kW·h", "kW-hr", "Kilowattstunden"), 2),
    **dict.fromkeys(("kWh per half hour", "kWh/interval", "кВт·ч", "K Wh", "k_wh"), 2),
    **dict.fromkeys(("p.u.", "pu", "per unit", "kW/kWp", "capacity factor"), 2),
    "%": 0.02,
    "Wh": 2e-3,
    "MWh": 2e3,
    "GW": 1e6,
}
PLACES = {
    "title": lambda unit, a, b: wide(f"time,Town [{unit}]", a, b),
    "end of the title": lambda unit, a, b: wide(f"time,Town_{unit}", a, b),
    "values' title": lambda unit, a, b: long(f"Verbruik ({unit}) netto", a, b),
    "row below": lambda unit, a, b: wide(f"time,Town\n,{unit}", a, b),
    "foreign column": lambda unit, a, b: wide("time,Town,Yksikkö", f"{a},{unit}", f"{b},{unit}"),
    "untitled column": lambda unit, a, b: wide("time,Town", f"{a},{unit}", f"{b},"),
    "phrase in a column": lambda unit, a, b: wide(
        "time,Read Type,Town", f"Import ({unit}),{a}", f"Import ({unit}),{b}"
    ),
    "table above": lambda unit, a, b: wide(
        "time,Town", a, b, above=["Compteur,Grandeur,Unite,Pas", f"0042,Energie active,{unit},30"]
    ),
    "comment": lambda unit, a, b: wide("time,Town", a, b, above=[f"# Units: Town in {unit}"]),
    "corner": lambda unit, a, b: wide(f"{unit},Town", a, b),
}


@pytest.mark.parametrize("place", PLACES)
def test_each_spelling_counts_wherever_it_stands(place):
    for unit, kw in SPELLINGS.items():
        outcome = read(PLACES[place](unit, 1.5 / kw, 0.5 / kw))
        assert (unit, outcome.kw("Town"), outcome.said) == (unit, pytest.approx([1.5, 0.5]), "")


@pytest.mark.parametrize(
    "title", ["KWH/hh (per half hour) ", "UsageKWH", "電力量(ｋＷｈ)", "kwh_net"]
)
def test_a_unit_anywhere_in_the_values_title(title):
    assert read(long(title, 0.1, 0.2)).kw("Farm") == pytest.approx([0.2, 0.4])


def test_each_series_takes_its_own_of_several_units():
    tables = [
        wide("time,Town,u,Farm,u", "1500,W,3,kW", "500,W,1,kW"),
        wide("time,u,Town,u,Farm", "W,1500,kW,3", "W,500,kW,1"),
        wide("time,Town,Farm", "1500,3", "500,1", above=["Unit,W,kW"]),
        wide("time,Town,Farm", "1500,3", "500,1", above=["# Town in W; Farm in kW; sun in W/m²"]),
    ]
    for outcome in map(read, tables):
        assert (outcome.kw("Town"), outcome.kw("Farm")) == (
            pytest.approx([1.5, 0.5]),
            pytest.approx([3, 1]),
        )
        assert outcome.said == ""


@pytest.mark.parametrize(
    "lines",
    [
        wide("time,Town", 0.002, 0.001, above=["George W Bush,12 W Main St"]),
        wide("time,Town", 0.002, 0.001, above=["A 30 kW roof that uses 3500 kWh/a at 30 ct/kWh"]),
        wide("time,Town,Farm [kW]", "0.002,1", "0.001,1"),
        wide("time,Town,Season", "0.002,W", "0.001,S"),
        wide("time,Town,Region", "0.002,W", "0.001,W"),
        ["time,Unit,value", *long("", 0.002, 0.001)[1:]],
    ],
)
def test_a_word_that_only_looks_like_the_series_unit_is_none(lines):
    outcome = read(lines)
    assert (outcome.kw("Town"), outcome.said) == (pytest.approx([2, 1]), "")


@pytest.mark.parametrize(
    ("lines", "word"),
    [
        (long("value [kVA]", 0.002, 0.001), "kVA"),
        (long("value [万kW]", 0.002, 0.001), "万kW"),
        (long("value (1000 kW)", 0.002, 0.001), "1000 kW"),
        (long("value [W/m²]", 0.002, 0.001), "W/m²"),
        (long("value [Zork]", 0.002, 0.001), "Zork"),
        (wide("time,Town", 0.002, 0.001, above=["Rating,30,kW"]), "kW"),
        (wide("time,Town", 0.002, 0.001, above=["Total (kWh),12"]), "kWh"),
        (wide("time,Town", 0.002, 0.001, above=["Losses in %"]), "%"),
        (wide("time,Town", 0.002, 0.001, above=["Power in kW", "Energy in kWh"]), "kWh"),
    ],
)
def test_a_unit_that_cannot_be_placed_is_named(lines, word):
    outcome = read(lines)
    assert outcome.kw("Town") == pytest.approx([2, 1])
    assert re.search(f"has .*'{re.escape(word)}'.*, which may be the unit of 'Town", outcome.said)
    assert read(lines, profile_unit="mw").said == ""


def test_a_unit_in_the_files_name_is_a_doubt():
    assert "has 'kW'" in read(wide("time,Town", 0.002, 0.001), file_name="town_kW.csv").said


@pytest.mark.parametrize(
    ("first", "second", "message"),
    [("m³", "m³", "is in m³"), ("kW", "kWh", "changes from row to row, between kW and kWh")],
)
def test_a_column_of_units_that_gives_no_one_power_is_refused(first, second, message):
    with pytest.raises(InputError, match=message):
        read(wide("time,Town,Yksikkö", f"1,{first}", f"1,{second}"))


def test_an_energy_for_another_period_than_the_rows_is_questioned():
    outcome = read(wide("time,Town [kWh/15min]", 0.5, 0.25))
    assert outcome.kw("Town") == pytest.approx([2, 1])
    assert "not all its rows last 900 s" in outcome.said


@pytest.mark.parametrize("unit", PROFILE_UNITS)
def test_the_setting_names_each_unit(unit):
    kw = {"w": 1e-3, "kw": 1, "mw": 1e3, "wh": 2e-3, "kwh": 2, "mwh": 2e3, "pu": 2, "percent": 0.02}
    numbers = np.array([1.5, 0.5, 1.0]) / kw[unit.removesuffix("-counter")]
    if unit.endswith("counter"):
        numbers = np.cumsum([numbers[0], *numbers])
    times = pd.date_range("2024-01-10", periods=len(numbers), freq="30min")
    outcome = read(pd.DataFrame({"Town": numbers}, times), profile_unit=unit)
    assert (outcome.kw("Town"), outcome.said) == (pytest.approx([1.5, 0.5, 1]), "")


def test_the_setting_is_for_the_series_whose_titles_do_not_say():
    outcome = read(wide("time,Town [W],Roof", "1500,0.8", "500,0.2"), profile_unit="pu")
    assert (outcome.kw("Town"), outcome.kw("Roof")) == (
        pytest.approx([1.5, 0.5]),
        pytest.approx([8, 2]),
    )
    with pytest.raises(InputError, match="'Town \\[W\\]' is not in kw"):
        read(wide("time,Town [W]", 1500, 500), profile_unit="kw")


def test_the_setting_overrules_a_note_aloud_and_only_in_a_lone_file():
    noted = wide("time,Town,Eenheid", "1.5,kWh", "0.5,kWh")
    outcome = read(noted, profile_unit="kw")
    assert outcome.kw("Town") == pytest.approx([1.5, 0.5])
    assert "gives 'Town' in kWh, but it is read in kw" in outcome.said
    times = pd.to_datetime(HALF_HOURS)
    town = pd.DataFrame({"Town": [1.5, 0.5], "Eenheid": "kWh"}, times)
    outcome = read([town, pd.DataFrame({"Farm": [3, 1]}, times)], profile_unit="kw")
    assert (outcome.kw("Town"), outcome.kw("Farm")) == (
        pytest.approx([3, 1]),
        pytest.approx([3, 1]),
    )


@pytest.mark.parametrize(
    ("in_net", "row", "most_mw"),
    [
        ({"p_mw": 7, "max_p_mw": 50, "sn_mva": 60}, {}, 50),
        ({"p_mw": 7, "max_p_mw": 50}, {"max_p_mw": 30}, 30),
        ({"p_mw": 7, "max_p_mw": 50}, {"max_p_mw": "profile"}, 50),
        ({"p_mw": 7, "scaling": 2}, {"max_p_mw": "profile"}, 14),
        ({"p_mw": 0, "sn_mva": 60}, {"max_p_mw": "profile"}, 60),
    ],
)
def test_a_plants_share_is_of_its_rating(study, in_net, row, most_mw):
    net = homes()
    pp.create_sgen(net, 1, name="Wind", **in_net)
    shares = pd.Series([0.8, 0.2], pd.to_datetime(HALF_HOURS), name="Wind [p.u.]")
    units = [{"unit": "Wind", "linear_cost": 0, **row}]
    dispatch = study(grid=net, units=units, profile=shares, lossless=True).dispatch
    assert list(dispatch.query("unit == 'sgen:1'").p_mw) == pytest.approx(
        [0.8 * most_mw, 0.2 * most_mw]
    )


def test_a_places_share_is_of_each_of_its_loads():
    outcome = read(wide("time,bus:1 [%]", 50, 25))
    assert (outcome.kw("Town"), outcome.kw("Farm")) == (
        pytest.approx([1, 0.5]),
        pytest.approx([2, 1]),
    )


def test_a_share_of_nothing_is_refused():
    with pytest.raises(InputError, match="load:2 has no max_p_mw or p_mw"):
        read(wide("time,Shed [p.u.]", 0.5, 1))


@pytest.mark.parametrize(
    ("title", "peak", "is_questioned"),
    [
        ("Town", 0.002, False),
        ("Town", 0.015, False),
        ("Town", 2, True),
        ("Town", 2e-6, True),
        ("Roof", 0.8, True),
        ("Roof", 0, False),
        ("Town [kW]", 40, False),
        ("Town [kW]", 2000, True),
        ("Town [kW]", 0.002, True),
        ("Town [p.u.]", 80, True),
        ("Shed", 0.1, False),
        ("Shed", 2, True),
    ],
)
def test_a_series_that_does_not_fit_its_element_is_questioned(title, peak, is_questioned):
    said = read(wide(f"time,{title}", peak, peak / 2)).said
    assert bool(said) == (f"'{title}' peaks at" in said) == is_questioned


@pytest.mark.parametrize(("rating_mw", "is_questioned"), [(0.9, False), (3, True), (50, True)])
def test_capacity_factors_with_no_unit_are_questioned(study, rating_mw, is_questioned):
    net = homes()
    pp.create_sgen(net, 1, rating_mw, name="Wind")
    shares = pd.Series([0.8, 0.2], pd.to_datetime(HALF_HOURS), name="Wind")
    warned = study(grid=net, profile=shares, lossless=True).summary["warnings"]
    assert any("[p.u.] for shares of the rating" in text for text in warned) == is_questioned


@pytest.mark.parametrize(
    ("lines", "column", "warning"),
    [
        (wide("time,demand", 1, 2), None, ""),
        (wide("time,Verbrauch (kWh)", 1, 2), None, ""),
        (wide("time,value [kW]", 1, 2), None, ""),
        (wide("time,PJME_MW", 1, 2), "PJME_MW", ""),
        (wide("time,Windsor", 1, 2), "Windsor", ""),
        (wide("time,PJME_MW", 1, 2), None, "names nothing in the grid"),
        (wide("time,Twon", 1, 2), None, "Did you mean 'Town'"),
        (wide("time,Town consumption (kWh)", 1, 2), None, "names 'Town'"),
        (wide("time,Home,kWh", "Farm,1", "Farm,2"), None, "names 'Farm'"),
        (wide("Date,P # [W]", 1, 2, above=["Roof"]), None, "names 'Roof'"),
        (wide("Date,P # [W]", 1, 2, above=["PV"]), None, "names nothing in the grid"),
        (wide("time,Town [kW],wind", "1,9", "2,9"), "Town", "names 'Town'"),
        (wide("time,solar,wind", "1,9", "2,9"), "solar", "seems to be no demand"),
        (wide("time,Feed-in(kWh),wind", "1,9", "2,9"), "Feed-in", "seems to be no demand"),
        (wide("time,demand [%]", 40, 80), None, 'say profile_unit="percent"'),
    ],
)
def test_a_series_that_scales_the_loads_is_questioned_unless_it_is_demand(lines, column, warning):
    outcome = read(lines, column=column)
    assert outcome.kw("Farm") == pytest.approx([2, 4])
    assert warning in outcome.said
    assert bool(outcome.said) == bool(warning)


@pytest.mark.parametrize(
    ("lines", "column"),
    [
        (wide("time,Town [kWh],cost", "0.5,9", "1,9"), "Town"),
        (wide("time,Town consumption (W)", 1000, 2000), None),
        (wide("time,LCLid,KWH/hh (per half hour)", "Town,0.5", "Town,1"), None),
        (wide("time,MPRN,Read Value,Type", "100201,1,kW", "100201,2,kW"), "Read Value"),
        (wide("time,Town [kVA]", 1, 2), None),
    ],
)
def test_the_advice_gives_the_element_that_a_lone_series_names_its_power(lines, column):
    advice = re.search('scales every load.*profile_unit="(.*?)"', read(lines, column=column).said)
    outcome = read(lines, column=column, profile_unit=advice[1])
    name = "100201" if "MPRN" in lines[0] else "Town"
    assert (outcome.kw(name), outcome.kw("Farm")) == (pytest.approx([1, 2]), pytest.approx([4, 4]))
    assert outcome.said == ""


@pytest.mark.parametrize(("name", "kw"), [("Consumo_kWh", 2), ("KW Nord", 1e3), ("PV 30 kW", 1e3)])
def test_an_element_may_be_named_after_a_title_with_its_unit(study, name, kw):
    net = homes()
    net.load = net.load[:1].assign(name=name)
    net.sgen = net.sgen[:0]
    series = pd.Series([2 / kw, 1 / kw], pd.to_datetime(HALF_HOURS), name=name)
    steps = study(grid=net, profile=series, lossless=True).steps
    assert list(steps.demand_mw) == pytest.approx([2e-3, 1e-3])


@pytest.mark.parametrize(
    ("name", "first", "second", "is_questioned"),
    [
        ("Roof", -3, 0.01, True),
        ("Town", -1, -2, True),
        ("Town", -1, 2, False),
        ("Roof", 0, 0, False),
    ],
)
def test_a_series_of_the_wrong_sign_is_questioned(name, first, second, is_questioned):
    assert ("is negative" in read(wide(f"time,{name} [kW]", first, second)).said) == is_questioned


def test_shares_that_are_given_as_such_scale_the_loads_as_they_stand():
    assert read(wide("time,demand", 40, 80), profile_unit="percent").kw("Farm") == pytest.approx(
        [1.6, 3.2]
    )


def test_a_plants_series_that_is_chosen_by_column_gives_its_power():
    outcome = read(wide("time,Roof [kW],temperature", "3,18", "6,19"), column="Roof")
    assert (outcome.kw("Roof"), outcome.kw("Town")) == (
        pytest.approx([3, 6]),
        pytest.approx([2, 2]),
    )


@pytest.mark.parametrize(
    ("lines", "per_mwh"),
    [
        (wide("time,spot [EUR/kW·h]", 25, 30), 1000),
        (wide("time,spot [Euro pro Kilowattstunde]", 25, 30), 1000),
        (wide("time,spot (p per kWh)", 25, 30), 10),
        (wide("time,spot (円／ｋＷｈ)", 25, 30), 1000),
        (wide("time,Spot [Eur/K Wh]", 25, 30), 1000),
        (wide("time,spot,Yksikkö", "25,snt/kWh", "30,snt/kWh"), 10),
        (wide("time,Eenheid,spot,x", "kWh,25,ct/kWh", "kWh,30,ct/kWh"), 10),
        (wide("time,spot", 25, 30, above=["Tarif,Unite,Pas", "HP,c€/kWh,30"]), 10),
        (wide("time,spot", 25, 30, above=["Times in CT"]), 1),
    ],
)
def test_a_tariffs_unit_counts_wherever_it_stands(lines, per_mwh):
    outcome = read(prices=lines, timezone="America/Chicago")
    assert (outcome.prices, outcome.said) == (pytest.approx([25 * per_mwh, 30 * per_mwh]), "")


@pytest.mark.parametrize(
    ("title", "price", "warning"),
    [
        ("spot", 0.3, "as one for a kWh would"),
        ("spot (EUR)", 0.3, "as one for a kWh would"),
        ("spot [EUR/100 kWh]", 30, "'/100 kwh' in its unit"),
        ("spot [k€/MWh]", 30, "'k€/' in its unit"),
        ("spot [$/MMBtu]", 30, "'/mmbtu' in its unit"),
        ("spot [EUR/kW]", 30, "'/kw' in its unit"),
    ],
)
def test_a_tariff_in_doubt_is_questioned(title, price, warning):
    assert warning in read(prices=wide(f"time,{title}", price, price)).said


def test_cents_of_no_energy_in_a_note_are_refused():
    with pytest.raises(InputError, match="does not say what its price is in"):
        read(prices=wide("time,spot", 25, 30, above=["Unit,ct"]))


KNOWN = ["W", "kW", "MW", "GW", "Wh", "kWh", "KWH", "MWh", "kWh/h", "p.u.", "%", "kilowatt"]
UNKNOWN = {"kVA": 1.0, "万kW": 1e4, "100 W": 0.1, "MJ": 1 / 3.6, "hp": 0.7457}


def numbers_in(unit, kw, hours, rating_kw):
    if unit in UNKNOWN:
        return kw / UNKNOWN[unit]
    if unit in ("p.u.", "%"):
        return kw / rating_kw * (100 if unit == "%" else 1)
    watts = {"k": 1e3, "m": 1e6, "g": 1e9, "w": 1}[unit[0].lower()]
    return 1e3 * kw / watts * (hours if unit.lower().endswith("wh") else 1)


def laid_out(frame, unit, place):
    """As a table for pandas, with the lines that go above it in a file."""
    if place == "title":
        return frame.add_suffix(f" [{unit}]"), []
    if place == "column":
        return frame.assign(Jednostka=unit), []
    if place == "values' title":
        return frame.rename_axis(columns="meter").stack().to_frame(f"value ({unit})"), []
    if place == "table above":
        return frame, ["Site;Grandeur;Unite", f"A1;Energie;{unit}"]
    return frame, [f"# all values in {unit}"] if place == "comment" else []


@pytest.mark.slow
@settings(max_examples=250)
@given(
    seed=st.integers(0, 2**32),
    minutes=st.sampled_from([5, 15, 30, 60]),
    unit=st.sampled_from([*KNOWN, *KNOWN, *UNKNOWN]),
    place=st.sampled_from(
        ["title", "column", "values' title", "table above", "comment", "nowhere"]
    ),
    counts_from=st.sampled_from([None, 0, 5200]),
    label=st.sampled_from(["start", "end"]),
    is_file=st.booleans(),
    is_backwards=st.booleans(),
)
def test_one_series_in_any_unit_and_layout_gives_the_same_powers_or_a_message(
    seed, minutes, unit, place, counts_from, label, is_file, is_backwards
):
    # With no word for it, a unit that is within a factor of 12 of the MW cannot be noticed.
    assume(place != "nowhere" or unit not in ("MWh", "万kW"))
    count = 24 * 60 // minutes
    random = np.random.default_rng(seed)
    kw = {name: random.uniform(0.05, 1, count) * size for name, size in RATING_KW.items()}
    edges = pd.date_range("2024-03-30 12:00", periods=count + 1, freq=f"{minutes}min", tz="CET")
    numbers = {name: numbers_in(unit, kw[name], minutes / 60, RATING_KW[name]) for name in kw}
    times = edges[1:] if label == "end" else edges[:-1]
    is_counter = counts_from is not None and unit.lower().endswith("wh")
    if is_counter:
        first = numbers_in(unit, counts_from, 1, None)
        numbers = {name: np.cumsum([first, *own]) for name, own in numbers.items()}
        times = edges
    frame = pd.DataFrame(numbers, times.rename(f"interval {label}"))
    table, above = laid_out(frame[::-1] if is_backwards else frame, unit, place)
    if is_file or above:
        table = [*above, *table.to_csv(sep=";", decimal=",").splitlines()]
    is_plain = unit in KNOWN and place != "nowhere" and not is_counter
    try:
        outcome = read(table)
    except InputError:
        event("refused")
        assert not is_plain
        return
    is_right = outcome.schedule.calendar.start == edges[0].timestamp()
    is_right &= all(outcome.kw(name) == pytest.approx(list(kw[name]), rel=1e-6) for name in kw)
    event(f"right: {is_right}, warned: {bool(outcome.said)}")
    assert is_right or re.search("unit|running total", outcome.said)
    if is_plain:
        assert (is_right, outcome.said) == (True, "")
