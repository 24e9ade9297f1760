"""Nets that pandapower saved, nets by name, and nets as text."""

import copy
import json
import math
import random
import re
from pathlib import Path

import numpy as np
import openpyxl
import pandapower as pp
import pandapower.control
import pandapower.networks
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

from mosaik_consensus_ed import DispatchWarning, InputError
from mosaik_consensus_ed.inputs.grids.net_text import net_as_text
from mosaik_consensus_ed.inputs.grids.sources import grid_names, load_net
from tests.helpers.grids import three_units

pytestmark = [
    pytest.mark.slow,
    pytest.mark.filterwarnings("error::mosaik_consensus_ed.DispatchWarning"),
]
NAMES = ["007", "1e3", "NA", "None", "inf", "TRUE", " x ", "=E1+Q2", "Müller", 12, None]


def every_table():
    net = pp.create_empty_network(name="007", sn_mva=10, f_hz=60)
    for at, name in enumerate(NAMES):
        vn_kv = {0: 110, 1: 110, 10: 10}.get(at, 20)
        pp.create_bus(net, vn_kv, name, index=50 - 3 * at, geodata=(at / 3, 1.5))
    bus, cable = list(net.bus.index), "NA2XS2Y 1x240 RM/25 12/20 kV"
    pp.create_ext_grid(net, bus[0], 1.02, min_p_mw=-math.inf, max_p_mw=math.inf)
    pp.create_line(net, bus[0], bus[1], 5, "149-AL1/24-ST1A 110.0", geodata=[(0, 1), (1, 2)])
    for at in range(2, 8):
        pp.create_line(net, bus[at], bus[at + 1], at / 7, cable, parallel=1 + at % 2)
    pp.create_line(net, bus[2], bus[8], 1, cable, in_service=False)
    pp.create_switch(net, bus[4], pp.create_line(net, bus[4], bus[7], 1, cable), "l", closed=False)
    pp.create_impedance(net, bus[8], bus[9], 0.01, 0.03, 10)
    pp.create_transformer(net, bus[1], bus[2], "40 MVA 110/20 kV", tap_pos=1)
    pp.create_transformer3w(net, bus[0], bus[5], bus[10], "63/25/38 MVA 110/20/10 kV")
    net.trafo["shift_degree"] = 0.0
    net.trafo["tap_dependency_table"] = True
    net.trafo["id_characteristic_table"] = pd.array([0], "Int64")
    net["trafo_characteristic_table"] = pd.DataFrame(
        {"id_characteristic": 0, "step": [0, 1], "voltage_ratio": [1, 1.03], "angle_deg": 0.0}
        | {"vk_percent": [16, 19.5], "vkr_percent": [0.3, 0.5]}
        | {f"{v}_{side}_percent": np.nan for v in ("vk", "vkr") for side in ("hv", "mv", "lv")}
    )
    pp.create_shunt(net, bus[6], 1, step=2, max_step=2)
    net.shunt["step_dependency_table"] = True
    net.shunt["id_characteristic_table"] = pd.array([0], "Int64")
    net["shunt_characteristic_table"] = pd.DataFrame(
        {"id_characteristic": 0, "step": [1, 2], "q_mvar": [-0.3, -0.8], "p_mw": [0.01, 0.03]}
    )
    pp.create_load(net, bus[9], 10 / 3, 1, const_z_p_percent=30, scaling=0.9)
    pp.create_load(net, bus[10], 8, 2, name="1")
    pp.create_gen(net, bus[3], 4, 1.0, min_p_mw=0, max_p_mw=9, controllable=True)
    pp.create_sgen(net, bus[7], 2, 0.1)
    pp.create_storage(net, bus[6], 0.5, 2)
    pp.create_motor(net, bus[8], 0.4, 0.9)
    pp.create_asymmetric_load(net, bus[4], 0.1, 0.2, 0.3)
    pp.create_asymmetric_sgen(net, bus[4], 0.05, 0.02, 0.01)
    pp.create_ward(net, bus[5], 0.3, 0.1, 0.2, 0.1)
    pp.create_xward(net, bus[7], 0.3, 0.1, 0.2, 0.1, 1, 8, 1.0)
    pp.create_dcline(net, bus[1], bus[9], 1, 2, 0.01, 1.015, 1.0)
    pp.create_measurement(net, "v", "bus", 1.0, 0.01, bus[0])
    pp.create_group(net, ["bus", "load"], [bus[:2], [0]], name="Some")
    pp.create_poly_cost(net, 0, "ext_grid", 30, cp2_eur_per_mw2=0.1)
    pp.create_pwl_cost(net, 0, "gen", [[0, np.float64(2.5), 10], [2.5, math.inf, 45.5]])
    pandapower.control.ContinuousTapControl(net, 0, 1.0)
    pp.set_user_pf_options(
        net, trafo_model="pi", max_iteration=25, init_vm_pu=1.0, enforce_q_lims=np.False_
    )
    return net


def saved(net, path):
    (pp.to_json if path.suffix == ".json" else pp.to_excel)(net, str(path))
    return path


def edited(path, change):
    book = openpyxl.load_workbook(path, data_only=True)
    change(book)
    book.save(path)
    return path


def cell(book, sheet, title, row=2):
    return book[sheet].cell(row, [c.value for c in book[sheet][1]].index(title) + 1)


def tables(net):
    return {n: t for n, t in net.items() if isinstance(t, pd.DataFrame) and n[0] != "_"}


def assert_same_power_flow(loaded, net):
    for each in (loaded, net):
        pp.runpp(each, numba=False)
    for name, table in tables(net).items():
        if name.startswith("res_") and len(table):
            assert_frame_equal(loaded[name], table, rtol=1e-9, atol=1e-9, obj=name)


@pytest.mark.parametrize("name", ["grid.json", "grid.xlsx"])
def test_every_table_comes_back(tmp_path, name):
    net = every_table()
    loaded = load_net(saved(net, tmp_path / name))
    assert (loaded.name, loaded.f_hz, loaded.sn_mva) == ("007", 60, 10)
    assert list(loaded.bus.name) == NAMES
    assert list(loaded.bus.geo) == list(net.bus.geo)
    assert list(loaded.line.geo) == list(net.line.geo)
    assert loaded.pwl_cost.points[0] == [[0, 2.5, 10], [2.5, math.inf, 45.5]]
    assert list(loaded.group.element_index) == [[50, 47], [0]]
    assert loaded.controller.object[0].vm_set_pu == 1
    assert loaded.user_pf_options == net.user_pf_options
    assert loaded.std_types["line"] == net.std_types["line"]
    for table, original in tables(net).items():
        assert loaded[table].dtypes.to_dict() == original.dtypes.to_dict(), table
        assert list(loaded[table].index) == list(original.index), table
    assert_same_power_flow(loaded, net)


def as_text(book):
    for sheet in book:
        for row in sheet.iter_rows():
            for each in row:
                if each.value is not None:
                    each.value = str(each.value)


def moved(book):
    for sheet in book:
        sheet.insert_rows(1, 2)
        sheet.insert_cols(1)
        sheet["A1"] = "Exported on Monday"


def capitals(book):
    for sheet in book:
        sheet.title = f"{sheet.title.upper()} "
        for each in sheet[1]:
            each.value = each.value and each.value.upper()


@pytest.mark.parametrize(
    "change",
    [lambda book: None, as_text, moved, capitals, lambda book: book.remove(book["dtypes"])],
)
def test_a_workbook_saved_again(tmp_path, change):
    net = every_table()
    loaded = load_net(edited(saved(net, tmp_path / "grid.xlsx"), change))
    assert loaded.user_pf_options == net.user_pf_options
    assert (loaded.ext_grid.min_p_mw[0], loaded.ext_grid.max_p_mw[0]) == (-math.inf, math.inf)
    assert_same_power_flow(loaded, net)


def test_a_workbook_with_empty_tables_and_results(tmp_path):
    net = three_units()
    pp.runpp(net, numba=False)
    pp.set_user_pf_options(net, init="results")
    pp.to_excel(net, str(tmp_path / "grid.xlsx"), include_empty_tables=True)
    loaded = load_net(tmp_path / "grid.xlsx")
    assert list(loaded.res_bus.va_degree) == pytest.approx(list(net.res_bus.va_degree))
    assert loaded.trafo.dtypes.equals(net.trafo.dtypes)
    assert_same_power_flow(loaded, net)


@pytest.mark.parametrize(
    "points",
    [
        [[0, 20, 10], [20, 100, 30]],
        ((0, 20, 10), (20, 100, 30)),
        np.array([[0, 20, 10], [20, 100, 30.0]]),
        [np.array([0, 20, 10.0]), np.array([20, 100, 30], "float32")],
    ],
)
@pytest.mark.parametrize("name", ["grid.json", "grid.xlsx"])
def test_piecewise_costs(study, tmp_path, name, points):
    net = pp.create_empty_network()
    pp.create_line_from_parameters(net, *pp.create_buses(net, 2, 110), 1, 0, 0.4, 0, 1)
    pp.create_ext_grid(net, 0, min_p_mw=0, max_p_mw=100)
    pp.create_load(net, 1, 30)
    pp.create_pwl_cost(net, 0, "ext_grid", [[0, 1, 1]])
    net.pwl_cost.at[0, "points"] = points
    results = study(grid=saved(net, tmp_path / name), method="lambda-iteration", lossless=True)
    assert results.steps.cost_per_h[0] == pytest.approx(20 * 10 + 10 * 30)


@pytest.mark.parametrize(
    ("sheet", "title", "value", "message"),
    [
        ("load", "p_mw", "1,5", r"sheet 'load', cell D2 \(p_mw\) holds '1,5'. Give a number"),
        ("load", "p_mw", "#REF!", "holds '#REF!'"),
        ("load", "in_service", None, r"\(in_service\) is blank. Give TRUE or FALSE"),
        ("load", "bus", 2.5, "Give a whole number"),
        ("load", "bus", -1, "not negative"),
        ("gen", "max_p_mw", "=2*200", "a formula with no result"),
        ("gen", None, 1, "the index 1 more than once"),
        ("gen", None, None, r"cell A2 \(index\) is blank"),
        ("parameters", "sn_mva", None, "no value for sn_mva"),
        ("pwl_cost", "points", "[[0, 20, 10], [20, 1", "Give segments"),
    ],
)
def test_a_faulty_cell_is_named(tmp_path, sheet, title, value, message):
    net = three_units()
    pp.create_pwl_cost(net, 0, "load", [[0, 1, 1]])
    path = saved(net, tmp_path / "grid.xlsx")
    edited(path, lambda book: setattr(cell(book, sheet, title), "value", value))
    with pytest.raises(InputError, match=f"grid.xlsx.*{message}"):
        load_net(path)


def test_what_was_taken_out_of_a_workbook_is_named(tmp_path):
    path = saved(three_units(), tmp_path / "grid.xlsx")
    with pytest.warns(DispatchWarning, match="the sheet load, which is gone"):
        load_net(edited(path, lambda book: book.remove(book["load"])))
    path = saved(three_units(), path)
    with pytest.raises(InputError, match="sheet 'load' lacks the column p_mw"):
        load_net(edited(path, lambda book: book["load"].delete_cols(4)))
    path = saved(three_units(), path)
    with pytest.raises(InputError, match="sheet 'load' lacks its first column"):
        load_net(edited(path, lambda book: book["load"].delete_cols(1)))


def test_json_says_that_it_may_have_lost_an_infinite_minimum(tmp_path):
    net = three_units()
    net.gen.loc[1, "min_p_mw"] = -math.inf
    with pytest.warns(DispatchWarning, match="no min_p_mw for gen:1. .* if it was infinite"):
        load_net(saved(net, tmp_path / "grid.json"))
    assert load_net(saved(net, tmp_path / "grid.xlsx")).gen.min_p_mw[1] == -math.inf


@pytest.mark.parametrize("name", ["grid.json", "grid.xlsx"])
def test_profiles_in_a_saved_net(tmp_path, name):
    net, time = three_units(), ["01.01.2016 00:00", "01.01.2016 00:15"]
    net["profiles"] = {
        "load": pd.DataFrame({"time": time, "H0_pload": [1.0, 0.0], "H0_qload": [0.25, -0.5]}),
        "renewables": pd.DataFrame({"time": time, "1": [0.1, 0.2]}),
        "storage": pd.DataFrame({"time": time}),
    }
    loaded = load_net(saved(net, tmp_path / name))
    for table, original in net.profiles.items():
        assert_frame_equal(loaded.profiles[table], original)


@pytest.mark.parametrize("name", ["grid.json", "grid.xlsx"])
def test_files_of_pandapower_2(name):
    folder = Path(__file__).with_name("older_pandapower")
    net = load_net(folder / name)
    pp.runpp(net, numba=False)
    for column, values in json.loads((folder / "expected.json").read_text()).items():
        assert list(net.res_bus[column]) == pytest.approx(values, abs=1e-6)
    assert net.pwl_cost.points[0] == [[0, 1, 10], [1, 3, 60]]
    assert json.loads(net.bus.geo[1])["coordinates"] == [1, 2.5]
    assert json.loads(net.line.geo[1])["coordinates"] == [[2, 2.5], [3, 2.5]]


def test_a_file_of_a_later_pandapower(tmp_path):
    net = three_units()
    net.version = net.format_version = "99.0.0"
    with pytest.raises(InputError, match=r"pandapower 99\.0\.0.*Upgrade pandapower"):
        load_net(saved(net, tmp_path / "grid.json"))


@pytest.mark.parametrize("value", [None, math.nan, "n/a", 0])
def test_a_base_power_that_is_no_number(value):
    net = three_units()
    net.sn_mva = value
    with pytest.raises(InputError, match=r"sn_mva is .*Give a number above 0"):
        load_net(pp.to_json(net))


def test_a_controller_of_an_unknown_class_is_no_obstacle():
    text = re.sub(r"pandapower\.control\.controller[\w.]+", "my_script", pp.to_json(every_table()))
    assert "my_script" in text
    assert_same_power_flow(load_net(text), every_table())


def test_a_name_always_gives_the_same_net():
    cables = []
    for seed in (1, 2):
        random.seed(seed)
        cables.append(list(load_net("create_kerber_vorstadtnetz_kabel_1").line.std_type))
        assert random.random() == random.Random(seed).random()
    assert cables[0] == cables[1]


def test_the_names_of_grids():
    names = set(grid_names())
    assert {"case9", "GBnetwork", "mv_oberrhein", "lv_schutterwald", "kb_extrem_dorfnetz"} < names
    assert not names & {"create_empty_network", "sorted_from_json", "create_dickert_lv_feeders"}


def test_a_net_as_text_comes_back_to_the_bit(tmp_path):
    net = every_table()
    pp.runpp(net, numba=False)
    awkward = [0.1 + 0.2, 1e-300, -0.0, math.inf, -math.inf, math.nan, 1 / 3e7, 5e-324]
    net.bus["awkward"] = np.resize(awkward, len(net.bus))
    net.load["mixed"] = [np.float32(0.1), {1: (math.inf, pd.NA)}]
    net.load["flag"] = pd.array([None, False], "boolean")
    net.load["text"] = pd.array([None, "1"], "string")
    net.load["kind"] = pd.Categorical(["b", None], ["b", "a"])
    net.load["built"] = pd.to_datetime(["2016-01-01", None], utc=True)
    net["pairs"] = net.load.set_index(["bus", "p_mw"])
    net["profiles"] = {"load": pd.DataFrame(np.random.default_rng(0).random((3, 2)))}
    before = copy.deepcopy(net)
    (tmp_path / "grid.json").write_text(text := net_as_text(net))
    for loaded in (load_net(text), load_net(tmp_path / "grid.json"), net):
        assert set(tables(loaded)) == set(tables(before))
        for name, table in tables(before).items():
            assert_frame_equal(loaded[name], table, check_exact=True, check_index_type=True)
        assert loaded.bus.awkward.to_numpy().tobytes() == before.bus.awkward.to_numpy().tobytes()
        assert repr(list(loaded.load.mixed)) == repr(list(before.load.mixed))
        assert loaded.profiles["load"].equals(before.profiles["load"])
        for name in ("std_types", "user_pf_options", "name", "f_hz", "sn_mva", "converged"):
            assert repr(loaded[name]) == repr(before[name])
    loaded = load_net(text)
    for each in (loaded, net):
        pp.runpp(each, numba=False)
    assert loaded.res_bus.equals(net.res_bus)
