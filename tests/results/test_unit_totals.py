"""Each unit's totals, and the agents' estimates, of new folders and of released ones."""

import pandapower as pp
import pandas as pd
import pytest

from mosaik_consensus_ed import open_results
from mosaik_consensus_ed.results import files
from mosaik_consensus_ed.results.reader import ResultFolder
from mosaik_consensus_ed.results.unit_totals import total_stored_mwh
from tests.helpers.grids import two_buses
from tests.helpers.paths import ROOT
from tests.helpers.plates import hourly

approx = pytest.approx
RELEASED = ROOT / "tests" / "released"


def test_the_totals_count_an_interval_that_did_not_settle(study, monkeypatch):
    """The sun fills the store in the first hour. In the second, all units fall 30 MW short."""
    net = two_buses(price=20)
    pp.create_sgen(net, 1, 80, name="Sun")
    net.load.name = "Town"
    units = [
        {"unit": "ext_grid:0", "min_p_mw": 0, "co2_t_per_mwh": 1},
        {"unit": "sgen:0", "linear_cost": -1, "min_p_mw": 0, "max_p_mw": "profile"},
        {"bus": 1, "capacity_mwh": 20, "initial_mwh": 0, "max_p_mw": 20, "linear_cost": 5},
    ]
    profile = hourly(Town=[50, 150], Sun=[80, 0])
    results = study(grid=net, units=units, profile=profile, lossless=True)
    assert list(results.steps.status) == ["settled", "shortfall"]

    monkeypatch.setattr(files, "_CHUNK_BYTES", 100)  # so an interval lies in two pieces
    nan = float("nan")
    expected = {
        "unit": ["ext_grid:0", "sgen:0", "added:0"],
        "given_mwh": [100, 70, 20],
        "drawn_mwh": [0, 0, 20],
        "curtailed_mwh": [nan, 10, nan],
        "cost": [2000, -70, 0],
        "co2_t": [100, nan, nan],
        "starts": [0, 0, 0],
    }
    pd.testing.assert_frame_equal(
        results.unit_totals, pd.DataFrame(expected), check_dtype=False, atol=1e-2
    )
    assert results.summary["totals"]["cost_of_all_intervals"] == approx(1930, abs=0.01)
    folder = ResultFolder(results.folder)
    assert [total_stored_mwh(folder, [step]) for step in (0, 1)] == approx([20, -20], abs=0.01)


@pytest.mark.parametrize("name", ["finished", "0.2.0/finished", "0.3.0/world"])
def test_a_released_folder_has_its_energies_and_blanks_for_the_rest(name):
    results = open_results(RELEASED / name)
    totals = results.unit_totals.set_index("unit")
    p_mw = pd.read_csv(RELEASED / name / "dispatch.csv").groupby("unit").p_mw.sum()
    net_mwh = totals.given_mwh - totals.drawn_mwh
    assert net_mwh.to_dict() == approx((p_mw * results.summary["step_s"] / 3600).to_dict())
    assert totals[["curtailed_mwh", "cost", "co2_t"]].isna().all(axis=None)
    assert results.summary["totals"]["unserved_mwh"] is None


def test_the_estimates_are_those_of_the_file_or_have_no_rows():
    estimates = open_results(RELEASED / "stepped").estimates
    written = pd.read_csv(RELEASED / "stepped" / "estimates.csv")
    assert estimates.drop(columns="time").equals(written.drop(columns="time"))
    assert str(estimates.time.dt.tz) == "UTC"
    assert open_results(RELEASED / "finished").estimates.empty
