"""A run's totals count each interval by its length."""

import pandas as pd
import pytest

from mosaik_consensus_ed.results.totals import totals_of


def test_a_short_interval_counts_for_less_in_the_gap(study):
    steps = study(grid="case9", steps=2).steps
    steps["cost_per_h"] = [100.0, 150.0]
    steps["reference_cost_per_h"] = [100.0, 100.0]

    totals = totals_of(steps, hours=pd.Series([1.0, 0.25]))

    assert totals["gap_percent"] == pytest.approx(100 * 12.5 / 125)


def test_unserved_energy_counts_intervals_that_did_not_settle(study):
    steps = study(grid="case9", steps=3, lossless=True).steps
    steps["status"] = ["settled", "unsupplied", "not-settled"]
    steps["unserved_mw"] = [4.0, 8.0, None]

    totals = totals_of(steps, hours=pd.Series([1.0, 0.25, 1.0]))

    assert totals["unserved_mwh"] == pytest.approx(6)
