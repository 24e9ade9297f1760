"""Comparisons from Python, and their table where a run's cost is not like for like."""

import pandapower as pp
import pandas as pd
import pytest

from mosaik_consensus_ed import InputError, StudyError, open_results, run_comparison
from mosaik_consensus_ed.study.compare import folder_names
from tests.helpers.grids import two_buses
from tests.helpers.plates import COAL, GAS, PLATE, demanding, hourly, in_order, with_warnings

approx = pytest.approx
CENTRAL = "lambda-iteration"


@pytest.fixture
def compared(tmp_path):
    return lambda **given: with_warnings(run_comparison, out=tmp_path / "out", **given)


def test_two_functions_of_one_name_are_two_rows_and_a_common_warning_is_given_once(
    compared, capsys
):
    methods = [in_order("Gas", "Coal"), in_order("Coal", "Gas")]
    table, said = compared(methods=methods, **PLATE, steps=2)
    assert list(table.method) == ["fill 1", "fill 2"]
    assert list(table.cost) == approx([2 * 6000, 2 * 4500])
    assert list(table.gap_percent) == approx([100 / 3, 0])
    assert list(table.co2_t) == approx([2 * 90, 2 * 120])
    assert (list(table.caveats), list(table.gap_to)) == (["", ""], ["fill 2"] * 2)
    assert [text[:20] for text in said] == ["Every interval has t"]
    assert tuple(capsys.readouterr()) == ("", "")

    folder = table.attrs["folder"]
    saved = pd.read_csv(f"{folder}/comparison.csv").fillna({"caveats": ""})
    pd.testing.assert_frame_equal(saved, table, check_dtype=False)
    assert list(open_results(f"{folder}/{table.folder[0]}").dispatch.p_mw) == [50, 100] * 2


def test_a_run_that_overloads_a_line_counts_with_its_cost_and_is_no_yardstick(compared):
    net = two_buses()
    net.line[["max_i_ka", "max_loading_percent"]] = 0.04, 100.0
    sun = pp.create_sgen(net, 1, 3, min_p_mw=0, max_p_mw=3, controllable=True)
    pp.create_poly_cost(net, sun, "sgen", 0)
    rating_mw = 3**0.5 * 20 * 0.04
    table, _ = compared(
        methods=["optimal"], grid=net, power_flow="dc", vary={"line_limits": [False, True]}
    )
    assert list(table.cost) == approx([-50 * 2 / 4, -50 * rating_mw / 4], rel=1e-4)
    assert list(table.gap_percent) == approx([100 * (1 - 2 / rating_mw), 0], abs=0.01)
    assert list(table.overloaded_intervals) == [1, 0]
    assert list(table.caveats) == ["overloaded in 1", ""]
    assert list(table.rounds_to_accuracy.notna()) == [False, True]


def test_a_run_that_is_cheap_for_its_shortfall_is_marked_in_print(cli, tmp_path):
    header = "linear_cost,max_p_mw,co2_t_per_mwh\n20,100,1\n"
    (tmp_path / "weak.csv").write_text(f"{header}50,30,0.4\n")
    (tmp_path / "strong.csv").write_text(f"{header}50,100,0.4\n")
    words = f"--demand-mw 150 --step-s 3600 --methods {CENTRAL} --vary costs=weak.csv,strong.csv"
    status, printed = cli("compare", *words.split(), "--out", "out")
    table = pd.read_csv("out/comparison.csv")
    assert list(table.cost) == approx([3500, 4500])
    assert list(table.gap_percent) == approx([-100 * 2 / 9, 0])
    assert list(table.shortfall_mwh) == approx([20, 0])
    assert list(table.co2_t) == approx([112, 120])
    [row] = [line for line in printed.splitlines() if "3,500" in line]
    assert (status, row.endswith("shortfall in 1")) == (3, True)
    assert f"The gap is to {CENTRAL} costs=strong.csv." in printed


def test_if_all_fall_short_the_gap_is_to_the_nearest_with_a_warning(compared):
    fleets = [[COAL, GAS | {"max_p_mw": max_p_mw}] for max_p_mw in (10, 30)]
    table, said = compared(methods=CENTRAL, **PLATE, vary={"units": fleets})
    assert list(table.gap_percent) == approx([-100 * 1000 / 3500, 0])
    assert sum("although that run has caveats too: shortfall in 1" in text for text in said) == 1


def test_a_run_that_empties_a_store_is_no_yardstick(compared):
    store = {"name": "Store", "capacity_mwh": 80, "initial_mwh": 70, "max_p_mw": 30}
    settings = demanding(150, 150) | {"units": [COAL, GAS, store | {"linear_cost": 0}]}
    methods = [in_order("Store", "Coal", "Gas"), in_order("Coal", "Gas")]
    table, said = compared(methods=methods, **settings)
    assert list(table.cost) == approx([6000, 9000])
    assert list(table.stored_mwh) == approx([-60, 0])
    assert list(table.gap_percent) == approx([-100 / 3, 0])
    assert list(table.caveats) == ["emptier stores", ""]
    assert any(text.startswith("The stores of fill 1 end emptier") for text in said)


def test_another_demand_is_named(compared):
    table, said = compared(methods=CENTRAL, **PLATE, vary={"load_scale": (1, 0.5)})
    assert list(table.demand_mwh) == approx([150, 75])
    assert list(table.caveats) == ["other demand", ""]
    assert any("not due to the dispatch alone" in text for text in said)


def test_unconverged_agents_leave_nothing_to_compare(compared):
    units = [unit | {"quadratic_cost": 0.1} for unit in (COAL, GAS)]
    table, said = compared(methods="admm", **PLATE | {"units": units}, vary={"rounds": [1, None]})
    assert list(table.intervals_compared) == [0, 0]
    assert table[["cost", "gap_percent"]].isna().all(axis=None)
    assert list(table.unsettled) == [1, 0]
    assert any("over only 0 of 1 intervals" in text for text in said)


def test_a_run_that_breaks_off_is_an_error_after_the_others_have_run(compared, tmp_path):
    with pytest.raises(StudyError, match=r"<lambda>: .*ZeroDivisionError.*comparison\.csv"):
        compared(methods=[lambda problem: 1 / 0, CENTRAL], **PLATE)
    assert list(pd.read_csv(tmp_path / "out" / "comparison.csv").unsettled) == [1, 0]


@pytest.mark.parametrize(
    ("given", "remedy"),
    [
        ({"methods": []}, "Give a list of values"),
        ({"methods": [CENTRAL, "optiml"]}, "Did you mean 'optimal'"),
        ({"method": CENTRAL}, "List all of them there"),
        ({"accuracy": "high"}, "Give a share between 0 and 1"),
        ({"vary": {"seed": 3}}, "Give a list of values"),
        ({"vary": ["seed"]}, "Give values by setting"),
        ({"scenario": ["optimal", "paper"]}, "Give each setting by its keyword"),
    ],
)
def test_bad_input_names_its_remedy_and_leaves_no_folder(compared, tmp_path, given, remedy):
    with pytest.raises(InputError, match=remedy):
        compared(**PLATE, **given)
    assert not (tmp_path / "out").exists()


def test_no_two_runs_share_a_folder():
    names = folder_names(["a b", "a/b", "A b", "é" * 300, "é" * 301]).values()
    assert len({name.casefold() for name in names}) == 5
    assert max(len(name.encode()) for name in names) <= 255


def test_no_dispatch_stands_beside_a_dispatch_that_sheds_load(compared):
    """The line carries less than the load. Serving all of that is cheaper, but overloads it."""
    net = two_buses(load_mw=2)
    net.line[["max_i_ka", "max_loading_percent"]] = 0.04, 100.0
    rating_mw = 3**0.5 * 20 * 0.04
    shed_mwh = (2 - rating_mw) / 4
    given = {"grid": net, "power_flow": "dc", "line_limits": True, "value_of_lost_load": 5000}
    table, said = compared(methods=["none", "optimal"], **given)
    assert list(table.cost) == approx([25, 50 * rating_mw / 4 + 5000 * shed_mwh], rel=1e-4)
    assert list(table.demand_mwh) == approx([0.5, 0.5])
    assert list(table.unserved_mwh) == approx([0, shed_mwh], abs=1e-5)
    assert list(table.caveats) == ["overloaded in 1", "shed in 1"]
    assert any(text.startswith("The gap is to optimal, although") for text in said)


def test_agents_that_charge_a_store_are_not_held_against_no_dispatch(compared):
    net = two_buses(price=None)
    net.load.name = "Town"
    store = {"bus": 1, "capacity_mwh": 1, "initial_mwh": 0, "max_p_mw": 1, "linear_cost": 0}
    units = [{"unit": "ext_grid:0", "price_column": "spot"}, store]
    given = {"grid": net, "units": units, "profile": hourly(Town=[1, 1], spot=[10, 90])}
    table, _ = compared(methods=["none", "optimal"], **given, horizon=2, lossless=True)
    assert list(table.cost) == approx([100, 20], rel=1e-4)
    assert table.rounds_to_accuracy[1] > 0


def test_a_vehicle_that_leaves_too_empty_is_no_saving(compared):
    """It can charge 1 MWh in an hour, and is to have 2 MWh after the second."""
    car = {"capacity_mwh": 2, "initial_mwh": 0, "final_mwh": 0, "min_p_mw": -1, "max_p_mw": 0}
    car |= {"linear_cost": 0, "min_mwh_column": "needed"}
    profile = hourly(**{"demand [MW]": [10, 10], "needed": [0, 2]})
    given = PLATE | {"units": [COAL, car | {"co2_t_per_mwh": 0}], "profile": profile}
    table, _ = compared(methods="optimal", **given, vary={"horizon": [1, 2]})
    assert list(table.cost) == approx([420, 440], rel=1e-4)
    assert list(table.caveats) == ["missed target in 1, emptier stores", ""]
    assert list(table.gap_to) == ["optimal horizon=2"] * 2
