"""Code pages, and the units of measure in cost tables."""

import pandas as pd
import pytest

from mosaik_consensus_ed import DispatchWarning, InputError
from mosaik_consensus_ed.inputs.grids.cost_table import cost_rows
from mosaik_consensus_ed.inputs.tables.text import read_text
from mosaik_consensus_ed.model.names import plain
from mosaik_consensus_ed.settings import Options

from .grids import three_units

pytestmark = pytest.mark.filterwarnings("error::mosaik_consensus_ed.DispatchWarning")
HEADER = "unit,linear_cost,quadratic_cost,max_p_mw,ramp_mw_per_min"


@pytest.mark.parametrize(
    ("name", "saved", "stated"),
    [
        ("Łódź", "cp1250", "Windows-1250"),
        ("Москва", "cp1251", "cp1251"),
        ("東京", "shift_jis", "shift_jis"),
        ("Łódź", "utf-8-sig", "cp1250"),
        ("Łódź", "utf-16", "cp1250"),
    ],
)
def test_a_stated_code_page_yields_to_a_mark(tmp_path, name, saved, stated):
    (tmp_path / "text").write_bytes(f"{name}\r\n".encode(saved))
    assert read_text(tmp_path / "text", 1, stated) == f"{name}\n"


def test_accents_match_however_they_are_stored():
    assert plain("Su\u0308d") == plain("S\u00dcD")


def test_a_wrong_code_page(tmp_path):
    (tmp_path / "text").write_bytes("a\nSüd".encode())
    with pytest.raises(InputError, match=r"line 2 is not in ascii.*`encoding`"):
        read_text(tmp_path / "text", 1, "ascii")
    with pytest.raises(DispatchWarning, match="looks like UTF-8"):
        read_text(tmp_path / "text", 1, "cp1250")


@pytest.mark.parametrize("name", ["klingon", "hex", ""])
def test_an_unknown_code_page(name):
    with pytest.raises(InputError, match=r"encoding .* is unknown"):
        Options.of({"encoding": name})


def test_a_study_reads_profile_and_costs_in_the_code_page(study, tmp_path):
    net = three_units()
    net.load.loc[0, "name"], net.gen.loc[0, "name"] = "Łódź", "Bełchatów"
    (tmp_path / "load.csv").write_bytes("step,Łódź\n0,700\n".encode("cp1250"))
    (tmp_path / "costs.csv").write_bytes("unit,max_p_mw\nBełchatów,120\n".encode("cp1250"))
    files = {"profile": tmp_path / "load.csv", "costs": tmp_path / "costs.csv"}
    results = study(grid=net, encoding="cp1250", lossless=True, step_s=60, start=43831, **files)
    assert results.steps.time[0] == pd.Timestamp("2020-01-01", tz="UTC")
    assert results.steps.demand_mw[0] == pytest.approx(700)
    assert results.dispatch.query("unit == 'gen:0'").p_mw.item() == pytest.approx(120, abs=1e-3)


def cost_values(tmp_path, *lines):
    (tmp_path / "costs.csv").write_text("\n".join(lines), "utf-8")
    return [row.values for row in cost_rows(Options.of({"costs": tmp_path / "costs.csv"}))]


@pytest.mark.parametrize(
    ("head", "costs"),
    [
        (f"{HEADER}\n,€/MWh,€/MW²h,MW,MW/min", "60,2"),
        (f"{HEADER}\n-,[USD/MWh],[$/(MW^2 h)],[MW],-", "60,2"),
        (f"{HEADER}\n-,-,-,-,-", "60,2"),
        (f"```csv\n{HEADER}\n,$,$,-", "60,2"),
        (f"{HEADER}\nid,EUR/kWh,EUR/kW2h,MW", "0.06,2e-6"),
        ("unit,linear_cost [€/kWh],quadratic_cost,max_p_mw (MW),ramp_mw_per_min", "0.06,2"),
    ],
)
def test_units_of_measure_in_a_cost_table(tmp_path, head, costs):
    right = dict(zip(HEADER.split(","), ["gen:0", 60, 2, 40, 1], strict=True))
    assert cost_values(tmp_path, head, f"gen:0,{costs},40,1") == [pytest.approx(right)]


@pytest.mark.parametrize(
    ("second", "message"),
    [
        (",€/MWh,,kW", "row 2: max_p_mw is stated in 'kW'"),
        (",ct/kWh,,MW", "row 2: linear_cost is stated in 'ct/kWh'"),
        (",,,MW,MW/h", "row 2: ramp_mw_per_min is stated in 'MW/h'"),
        (",€/MWh,$/MW2h", "row 2 mixes the currencies"),
        ("gen:1,cheap", "row 2: linear_cost is 'cheap'"),
        ("gen:1,,,40 MW", "row 2: max_p_mw is '40 MW'"),
    ],
)
def test_measures_that_cannot_be_taken(tmp_path, second, message):
    with pytest.raises(InputError, match=message):
        cost_values(tmp_path, HEADER, second, "gen:0,60,2,40,1")


def test_a_row_of_totals_is_no_unit(tmp_path):
    lines = "name,bus,linear_cost,max_p_mw", "Gas,1,50,10", "Coal,2,30,20"
    with pytest.warns(DispatchWarning, match="row 4 adds up"):
        assert len(cost_values(tmp_path, *lines, "Total,3,80,30")) == 2
    assert len(cost_values(tmp_path, *lines, "Total,3,45,30")) == 3
