"""Outputs, stored energy and tables of many units, and demand that is not served."""

import re

import numpy as np
import pytest

from mosaik_consensus_ed.report import groups, snapshots, tables, unit_figures
from mosaik_consensus_ed.report.headlines import headlines, shedding_note
from mosaik_consensus_ed.report.page import write_report
from mosaik_consensus_ed.report.view import View
from tests.report.folders import folder_of, legend_of

HOMES = range(12)


def street(path, names_kinds=True):
    """Twelve homes for two hours. In each hour, half of the batteries charge."""
    outputs_mw = {"ext_grid:0": [-3.0, 2.0]}
    outputs_mw |= {f"sgen:{home}": [0.5, 0.0] for home in HOMES}
    outputs_mw |= {f"storage:{home}": [1.0, -2.0] if home % 2 else [-2.0, 1.0] for home in HOMES}
    outputs_mw |= {f"added:{home}": [-0.25, 0.0] for home in HOMES}
    by_table = {"ext_grid": "grid", "sgen": "variable", "storage": "store"}
    kinds = {unit: by_table.get(unit.split(":")[0], "draining store") for unit in outputs_mw}
    energies_mwh = {f"storage:{home}": [float(home % 2), 4.0] for home in HOMES}
    energies_mwh |= {f"added:{home}": [8.0, 6.0] for home in HOMES}
    kinds = kinds if names_kinds else None
    return View(folder_of(path, 2, outputs_mw=outputs_mw, kinds=kinds, energies_mwh=energies_mwh))


def test_what_one_store_gives_does_not_hide_what_another_draws(tmp_path):
    view = street(tmp_path)
    figure = unit_figures.dispatch(view)
    assert legend_of(figure) == [
        "Solar, wind and other variable plants (12)",
        "Vehicles and other draining stores (12)",
        "Stores (12)",
        "Grid connection (1)",
        "Demand",
    ]
    assert tuple(figure.axes[0].dataLim.intervaly) == pytest.approx((-3 - 12 - 3, 6 + 6))
    assert ("Stores (12)", "12", "24", "6", "12") in tables.kinds(view).rows
    assert ("Grid connection (1)", "2", "3", "2", "3") in tables.kinds(view).rows


def test_stored_energy_is_by_kind(tmp_path):
    vehicles, stores = unit_figures.storage(street(tmp_path)).axes[0].lines
    assert list(vehicles.get_ydata()) == pytest.approx([0, 80, 60])
    assert list(stores.get_ydata()) == pytest.approx([0, 5, 40])
    assert stores.get_label() == "Stores (12), 120 MWh"


def test_energy_above_the_stated_capacity_is_not_cut_off(tmp_path):
    view = View(folder_of(tmp_path, energies_mwh={"ext_grid:0": 25.0}))
    assert unit_figures.storage(view).axes[0].get_ylim()[1] > 250


def test_an_earlier_folder_does_not_call_its_static_generators_solar(tmp_path):
    labels = [group.label for group in groups.of_outputs(street(tmp_path, names_kinds=False))]
    assert labels == ["Static generators (12)", "Stores (24)", "Grid connection (1)"]


def test_large_generators_keep_their_names_among_many(tmp_path):
    outputs_mw = {f"gen:{number}": 50.0 if number == 7 else 1.0 for number in range(30)}
    view = View(folder_of(tmp_path, 1, outputs_mw=outputs_mw))
    bars = snapshots.outputs(view).axes[0]
    assert [text.get_text() for text in bars.get_yticklabels()] == [
        "gen:7",
        "Other generators (29)",
    ]
    assert [bar.get_width() for bar in bars.patches] == [50, 29]


def test_a_long_runs_means_keep_a_stores_cycles(tmp_path):
    cycle = {"outputs_mw": {"storage:0": [-2.0, 2.0] * 400}}
    view = View(folder_of(tmp_path, 800, **cycle, energies_mwh={"storage:0": [2.0, 0.0] * 400}))
    assert view.rows_per_point == 2
    assert tuple(unit_figures.dispatch(view).axes[0].dataLim.intervaly) == pytest.approx((-1, 1))
    assert tuple(unit_figures.storage(view).axes[0].dataLim.intervaly) == pytest.approx((0, 20))
    assert tables.units(view, [0]).rows[0][-2:] == ("800", "800")


def test_unserved_demand_counts_also_where_an_island_is_dark(tmp_path):
    folder = folder_of(
        tmp_path,
        step_s=1800,
        demand_mw=[1, 3, 5, 1],
        unserved_mw=[1e-9, 2, 4, 0],
        status=["settled", "settled", "unsupplied", "settled"],
    )
    lines = headlines(folder)
    assert lines["Unserved, all intervals"] == "3 MWh"
    assert lines["Unserved, at worst"] == "4 MW"
    assert lines["Intervals with unserved demand"] == "2"
    stack, _ = unit_figures.dispatch(View(folder)).axes
    (layer,) = [area for area in stack.collections if area.get_label() == "Unserved"]
    assert tuple(layer.get_paths()[0].get_extents().intervaly) == pytest.approx((1, 5))


def test_a_long_run_shows_the_mean_and_the_worst_of_unserved_power(tmp_path):
    view = View(folder_of(tmp_path, 702, unserved_mw=[np.nan, 4.0] * 351))
    _, own_panel = unit_figures.dispatch(view).axes
    assert own_panel.collections[0].get_paths()[0].get_extents().y1 == 2
    assert set(own_panel.lines[0].get_ydata()) == {4}


@pytest.mark.parametrize(("value", "expected"), [(None, None), (1e4, "0 MWh")])
def test_a_residue_is_not_unserved_demand(tmp_path, value, expected):
    folder = folder_of(tmp_path, unserved_mw=1e-9, settings={"value_of_lost_load": value})
    assert headlines(folder).get("Unserved") == expected
    assert "Unserved" not in legend_of(unit_figures.dispatch(View(folder)))


def test_shed_load_is_no_generator_and_is_stacked_once(tmp_path):
    folder = folder_of(
        tmp_path,
        outputs_mw={"gen:0": 1.0, "shed:0": 2.0, "shed:1": 1e-12},
        kinds={"gen:0": "generator", "shed:0": "shedding", "shed:1": "shedding"},
        demand_mw=3.0,
        unserved_mw=2.0,
        settings={"value_of_lost_load": 1e4},
    )
    figure = unit_figures.dispatch(View(folder))
    assert legend_of(figure) == ["gen:0", "Unserved", "Demand"]
    assert figure.axes[0].dataLim.y1 == 3
    assert tables.shed_load(View(folder)).rows == [("0", "", "8")]
    assert "at 10,000 per MWh" in shedding_note(folder)


def test_missed_targets_are_a_headline(tmp_path):
    folder = folder_of(tmp_path, missed_targets=[None, "added:0 added:1", None, None])
    assert headlines(folder)["Intervals with a store below its target"] == "1"


def test_a_run_with_no_dispatch_counts_all_intervals_and_has_no_agents(tmp_path):
    folder = folder_of(
        tmp_path,
        settings={"method": "none"},
        price=np.nan,
        status=["settled", "overloaded line:0", "settled", "settled"],
        out_of_band=[None, None, "bus:1", None],
        energies_mwh={"ext_grid:0": 1.0},
    )
    assert headlines(folder)["Intervals within limits"] == "2 of 4"
    assert headlines(folder)["Cost, all intervals"] == "200"
    page = write_report(folder).read_text("utf-8")
    words = re.sub(r"<style>.*</style>|<[^>]*>", " ", page, flags=re.DOTALL).lower()
    assert "state of charge" in words
    assert re.findall("agent|gap|round|price|settle|penalty|economic", words) == []
