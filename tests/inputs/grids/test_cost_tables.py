"""Cost tables as people save them, and their faults."""

import pandas as pd
import pytest

from mosaik_consensus_ed import InputError
from tests.helpers.grids import three_units

pytestmark = pytest.mark.slow
COSTS = pd.DataFrame(
    {
        "unit": ["ext_grid:0", "gen:0", "Müller"],
        "fixed_cost": [561, 310, 78],
        "linear_cost": [7.92, 7.85, 7.97],
        "quadratic_cost": [0.001562, 0.00194, 0.00482],
    }
)
SAVINGS = {
    "plain": lambda path: COSTS.to_csv(path, index=False),
    "German": lambda path: COSTS.to_csv(path, index=False, sep=";", decimal=",", encoding="cp1252"),
    "Unicode text": lambda path: COSTS.to_csv(path, index=False, sep="\t", encoding="utf-16"),
    "titled": lambda path: path.write_text(
        "Costs,,,\n\n"
        + COSTS.rename(columns=lambda c: f" {c.title().replace('_', ' ')}").to_csv(index=False),
        "utf-8-sig",
    ),
    "with a further column": lambda path: COSTS.assign(owner="x").to_csv(path, index=False),
    "with pandas' index": lambda path: COSTS.to_csv(path),
    "workbook": lambda path: COSTS.to_excel(path.open("wb"), index=False, startrow=2, startcol=1),
}


@pytest.fixture
def costless():
    net = three_units()
    net.poly_cost = net.poly_cost.iloc[:0]
    net.gen.loc[1, "name"] = "Müller"
    return net


@pytest.mark.parametrize("saving", SAVINGS)
def test_cost_tables_as_people_save_them(study, tmp_path, costless, saving):
    SAVINGS[saving](tmp_path / "costs")
    assert study(grid=costless, costs=tmp_path / "costs", lossless=True).steps.cost_per_h[
        0
    ] == pytest.approx(8194.356, abs=1e-3)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("unit,linear_cots\next_grid:0,5", "row 1.*Did you mean 'linear_cost'"),
        ("unit,linear_cost\next_grid:0,5\ngen:9,5", "row 3.*no unit 'gen:9'"),
        ("unit,linear_cost\next_grid:0,cheap", "row 2: linear_cost is 'cheap'"),
        ("unit,linear_cost\next_grid:0,5\next_grid:0,6", "row 3 repeats"),
        ("unit,linear_cost\next_grid:0,5,5", "row 2 has more cells"),
        ("unit,linear_cost,min_p_mw\next_grid:0,5,700", "row 2.*min_p_mw is 700"),
        ("unit;linear_cost\next_grid:0;1,500", 'decimal="comma"'),
        ("unit,max_p_mw\next_grid:0,5", "row 2.*has no cost"),
    ],
)
def test_faults_in_a_cost_table(study, tmp_path, costless, text, message):
    (tmp_path / "costs.csv").write_text(text)
    with pytest.raises(InputError, match=message):
        study(grid=costless, costs=tmp_path / "costs.csv")
