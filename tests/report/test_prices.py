"""Penalties, the value of lost load and residues must not set the scale of the other prices."""

import math

import numpy as np
import pytest

from mosaik_consensus_ed.report import maps, price_figures, timelines
from mosaik_consensus_ed.report.headlines import headlines, penalty_note
from mosaik_consensus_ed.report.price_levels import ordinary_ceiling
from mosaik_consensus_ed.report.view import View
from tests.report.folders import figures_of, folder_of, legend_of

PENALTY = "A solver's penalty, not a price"
PRICES = {"price": [40, 5000, 60, 50], "max_price": [41, 9000, 70, 51]}


@pytest.mark.parametrize(
    "marks",
    [
        {"price_is_penalty": [0, 1, 0, 0]},
        {"status": ["settled", "out-of-band bus:1", "settled", "settled"]},
    ],
)
def test_a_penalty_is_marked_and_sets_no_scale(tmp_path, marks):
    stores = {"energies_mwh": {"ext_grid:0": 1.0}}
    folder = folder_of(tmp_path, **PRICES, **marks, **stores, co2_shadow_price=[1, 900, 2, 3])
    figures = figures_of(folder)
    for name, panel_count in (("prices", 1), ("storage", 2), ("co2_shadow_price", 1)):
        assert len(figures[name].axes) == panel_count
        assert figures[name].axes[-1].get_ylim()[1] < 75
        assert PENALTY in legend_of(figures[name])
    assert figures["map"].axes[-1].get_ylim() == (60, 70)
    assert headlines(folder)["Intervals with a penalty for a price"] == "1"
    assert "In 1 of 4 intervals" in penalty_note(folder)


def test_the_column_overrules_the_status(tmp_path):
    folder = folder_of(tmp_path, status="overloaded line:0", price_is_penalty=0)
    assert penalty_note(folder) == ""


def test_a_run_of_penalties_alone_shows_no_price(tmp_path):
    folder = folder_of(tmp_path, price_is_penalty=1, settings={"coupling": "stepped"})
    view = View(folder)
    assert len(price_figures.of_buses(view).axes[0].get_yticks()) == 0
    assert maps.prices(view) is None
    assert np.isnan(timelines.transient(view).axes[0].lines[0].get_ydata()).all()


def test_lost_load_shows_in_a_panel_above_the_ordinary_prices(tmp_path):
    view = View(folder_of(tmp_path, **PRICES, settings={"value_of_lost_load": 9000}))
    figure = price_figures.of_buses(view)
    upper, lower = figure.axes
    assert upper.get_ylim()[1] > 9000
    assert tuple(lower.dataLim.intervaly) == pytest.approx((40, 70))
    assert PENALTY not in legend_of(figure)
    assert list(view.widest_prices.by_bus) == [60, 70]


@pytest.mark.parametrize(
    ("prices", "value_of_lost_load", "ceiling"),
    [
        ([0, 300, 3500, 1e4, 1e4, 1e4], 1e4, 300),  # a store holds lost load's value
        ([0, 300, 300], 1e4, math.inf),  # nothing is shed
        ([1e-7, 1e4], 1e4, math.inf),
        ([-20, 40, 60, 5000], None, 60),  # a flexible load's worth
        ([40, 60, -5000], None, 60),
        ([1, 50, 50], None, math.inf),  # solar power beside a tariff
        ([np.nan], None, math.inf),
    ],
)
def test_which_prices_are_ordinary(prices, value_of_lost_load, ceiling):
    assert ordinary_ceiling(np.array(prices, float), value_of_lost_load) == ceiling


def test_a_residue_fills_no_figure(tmp_path):
    residue = np.array([0, 1e-7, 0, 0])
    columns = {"co2_shadow_price": residue, "congestion_cost_per_h": residue}
    figures = figures_of(folder_of(tmp_path, max_price=50 + residue, **columns))
    for name in ("prices", "map", "co2_shadow_price", "congestion"):
        assert np.ptp(figures[name].axes[-1].get_ylim()) > 1e-3


@pytest.mark.parametrize(
    ("price", "is_penalty", "text"),
    [(1e-7, 0, "0 per t"), (12.5, 0, "12.5 per t"), (900, 1, "a solver's penalty")],
)
def test_a_shadow_price_in_the_headlines(tmp_path, price, is_penalty, text):
    folder = folder_of(tmp_path, 1, co2_shadow_price=price, price_is_penalty=is_penalty)
    assert headlines(folder)["Shadow price of CO2"] == text
