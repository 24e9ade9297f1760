"""The units of measure in cost tables, and rows of totals."""

import pytest

from mosaik_consensus_ed import DispatchWarning, InputError
from mosaik_consensus_ed.inputs.grids.cost_table import cost_rows
from mosaik_consensus_ed.settings import Options

pytestmark = pytest.mark.filterwarnings("error::mosaik_consensus_ed.DispatchWarning")
HEADER = "unit,linear_cost,quadratic_cost,max_p_mw,ramp_mw_per_min"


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
