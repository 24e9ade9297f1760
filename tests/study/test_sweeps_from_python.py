"""Sweeps from Python: of objects that no file holds, and over seeds."""

import subprocess
import sys
import threading
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from mosaik_consensus_ed import InputError, StudyError, run_sweep
from mosaik_consensus_ed.report.bands import of_seeds
from tests.helpers.grids import two_buses
from tests.helpers.paths import ROOT
from tests.helpers.plates import PLATE, demanding, hourly, in_order, with_warnings

approx = pytest.approx


@pytest.fixture
def swept(tmp_path):
    usual = {"out": tmp_path / "out", "serial": True, "method": "lambda-iteration"}
    return lambda **given: with_warnings(run_sweep, **usual | given)


def test_a_changed_net_is_run_again_and_an_unchanged_one_is_not(swept):
    net = two_buses(load_mw=1, price=50)
    given = {"grid": net, "lossless": True, "vary": {"load_scale": np.array([2, 3])}}
    first, _ = swept(**given)
    assert list(first.cost) == approx([25, 37.5])
    assert list(swept(**given)[0].run_time_s) == list(first.run_time_s)
    assert list(swept(**given, overwrite=True)[0].run_time_s) != list(first.run_time_s)
    net.poly_cost.loc[0, "cp1_eur_per_mw"] = 100
    assert list(swept(**given)[0].cost) == approx([50, 75])


def test_tables_are_told_apart_by_their_content(swept):
    profiles = [hourly(**{"demand [MW]": [100, demand_mw]}) for demand_mw in (110, 120)]
    table, _ = swept(**PLATE, vary={"profile": profiles})
    assert list(table.profile) == ["table 1", "table 2"]
    assert list(table.cost) == approx([4500, 5000])


def test_a_function_may_have_changed_so_its_runs_are_kept_only_on_request(swept):
    given = PLATE | {"vary": {"load_scale": [1]}}
    assert swept(**given, method=in_order("Coal", "Gas"))[0].cost[0] == approx(4500)
    assert swept(**given, method=in_order("Gas", "Coal"))[0].cost[0] == approx(6000)
    assert swept(**given, method=in_order("Coal", "Gas"), resume=True)[0].cost[0] == approx(6000)


def test_none_stands_for_the_default(swept):
    table, _ = swept(**PLATE, co2_price=10, vary={"co2_price": [None, 100]})
    assert list(table.cost) == approx([4500, 6000 + 100 * 90])
    given = {"grid": "case9", "lossless": True, "method": "push-sum", "reference": "none"}
    table, _ = swept(**given, parameters={"step": 0.01}, vary={"parameters.step": [None, 0.05]})
    assert table.rounds[0] == table.rounds[1]


def test_a_warning_is_given_once_and_names_the_users_file(swept, tmp_path):
    costs = tmp_path / "units.csv"
    costs.write_text("linear_cost,max_p_mw,colour\n20,100,red\n")
    for _ in ("at first", "with the runs finished"):
        _, said = swept(costs=costs, demand_mw=50, vary={"steps": [1, 2]})
        assert len(said) == 2
        assert said[0].startswith(str(costs))
        assert said[1].startswith("1 of 2 runs warned: Every interval has")


def test_a_run_with_a_shortfall_has_its_cost_and_tonnes_over_all_intervals(swept):
    table, said = swept(**demanding(100, 150), vary={"load_scale": [1, 1.5]})
    assert list(table.cost) == approx([6500, 4500])
    assert list(table.cost_of_all_intervals) == approx([6500, 4500 + 7000])
    assert list(table.co2_t_of_all_intervals) == approx([220, 120 + 140])
    assert list(table.shortfall_mwh) == approx([0, 25])
    assert list(table.caveats) == ["", "shortfall in 1"]
    assert any(text.startswith("1 of 2 runs have intervals that did not") for text in said)


def test_no_seed_vanishes_in_a_mean(swept):
    """The runs take turns, so the dispatcher can meet each seed in another way."""
    cheap, dear = in_order("Coal", "Gas"), in_order("Gas", "Coal")
    ways = iter([cheap, dear, dear, cheap, None, dear, cheap, cheap, cheap])
    way = None
    last_demand_mw = None

    def fickle(problem):
        nonlocal way, last_demand_mw
        if problem.demand_mw > 100 and problem.demand_mw != last_demand_mw:
            way = next(ways)
        last_demand_mw = problem.demand_mw if way else None
        return way(problem)

    vary = {"load_scale": [1, 1.2, 1.5], "seed": range(3)}
    table, said = swept(**demanding(150, 50), method=fickle, vary=vary)
    folder = Path(table.attrs["folder"])
    seeds = pd.read_csv(folder / "seeds.csv")
    assert seeds.iloc[:, :4].to_dict("list") == {
        "load_scale": [1, 1.2, 1.5],
        "seeds": [3, 2, 3],
        "seeds_unsettled": [0, 0, 3],
        "seeds_failed": [0, 1, 0],
    }
    # At a scale of 1, the cheap way costs 4500 + 1000, and the dear one 6000 + 2500.
    assert list(seeds.cost_mean) == approx([7500, 8400, np.nan], nan_ok=True)
    assert list(seeds.cost_of_all_intervals_min) == approx([5500, 7200, 8500])
    assert list(seeds.cost_of_all_intervals_max) == approx([8500, 9600, 8500])
    assert any(text.startswith("1 of 9 runs failed") for text in said)

    cost_axes = of_seeds(seeds, ["load_scale"]).axes[0]
    means, rings = cost_axes.lines
    assert list(means.get_ydata()) == approx([7500, 8400, 8500])
    assert list(rings.get_xdata()) == [1.2, 1.5]
    band = cost_axes.collections[0].get_paths()[0].vertices
    assert {(1, 5500), (1, 8500), (1.2, 7200), (1.2, 9600)} <= set(map(tuple, band))
    assert "over 2 to 3 seeds" in (folder / "seeds.svg").read_text("utf-8")

    swept(**PLATE, vary={"load_scale": [1]})
    assert not list(folder.glob("seeds.*"))


def test_a_sweep_in_which_every_run_breaks_off_is_an_error(swept):
    with pytest.raises(StudyError, match=r"Every run failed.*ZeroDivisionError"):
        swept(**PLATE, method=lambda problem: 1 / 0, vary={"seed": [1]})


@pytest.mark.parametrize(
    ("given", "remedy"),
    [
        ({"vary": None}, r'Say `vary` = \{"seed"'),
        ({"vary": {"sead": [1]}}, "Did you mean 'seed'"),
        ({"vary": {"seed": "12"}}, "Give a list of values"),
        ({"vary": {"seed": [1], "Seed": [2]}}, "varied twice"),
        ({"workers": 2}, "Keep one"),
        ({"workers": 0, "serial": False}, "above 0"),
        ({"line_limits": True}, "cannot keep line limits"),
        ({"method": threading.Lock().acquire, "serial": False}, "Say serial=True"),
    ],
)
def test_bad_input_names_its_remedy(swept, given, remedy):
    with pytest.raises(InputError, match=remedy):
        swept(**PLATE | {"vary": {"seed": [1, 2]}} | given)


SCRIPT = """
from mosaik_consensus_ed import run_sweep
from tests.helpers.grids import two_buses

def import_all(problem):
    return {"ext_grid:0": problem.demand_mw}

given = {"grid": two_buses(), "lossless": True, "method": import_all, "reference": "none"}
print("begun")
print(*run_sweep(vary={"load_scale": [2, 3]}, workers=1, **given).cost)
"""


@pytest.mark.slow
def test_a_script_needs_no_main_guard(tmp_path, monkeypatch):
    (tmp_path / "script.py").write_text(SCRIPT)
    monkeypatch.setenv("PYTHONPATH", str(ROOT))
    command = [sys.executable, "script.py"]
    ended = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert (ended.stdout, ended.returncode) == ("begun\n25.0 37.5\n", 0), ended.stderr
