"""A new part of a known shape needs no change to a solver. Each test adds one to the list."""

import numpy as np
import pytest

from mosaik_consensus_ed.problem import parts
from mosaik_consensus_ed.problem.horizon import usual_level_bounds
from mosaik_consensus_ed.problem.part import Part
from mosaik_consensus_ed.problem.shapes import TEMPORAL_ROW, Shape
from tests.helpers import oracle
from tests.helpers.grids import case


@pytest.fixture
def add(monkeypatch):
    return lambda part: monkeypatch.setattr(parts, "PARTS", (*parts.PARTS, part))


@pytest.mark.parametrize("method", ["optimal", "ipopt", "central-optimal", "opf"])
def test_a_bound_on_currents(fast, add, method):
    class Derating(Part):
        @classmethod
        def constrain(cls, statement, options):
            statement.bound_flows(0.46 * statement.grid.limit, Shape.CURRENT_BOUND)

    net = case("case9")
    net.line["max_loading_percent"] = 46.0
    best = oracle.optimal_power_flow(net, line_limits=True)
    assert best.res_cost > 1.002 * oracle.optimal_power_flow(net).res_cost
    add(Derating)
    cost_per_h = fast(grid="case9", method=method).steps.cost_per_h[0]
    assert cost_per_h == pytest.approx(best.res_cost, rel=1e-4)


@pytest.mark.parametrize("method", ["optimal", "ipopt"])
def test_a_row_in_time(study, add, method):
    class FuelQuota(Part):
        """The first unit gives no more than 100 MW × intervals in a plan."""

        @classmethod
        def constrain(cls, statement, options):
            if statement.fleet.outlook is None:
                return
            rows = np.zeros(1, TEMPORAL_ROW)
            rows["retention"] = 1.0
            rows["per_mw"] = 1.0
            rows["charge_efficiency"] = 1.0
            rows["discharge_efficiency"] = 1.0
            rows["high"] = 100.0
            statement.add_temporal_rows(rows, usual_level_bounds(rows, statement.interval_count))

    add(FuelQuota)
    units = [
        {"linear_cost": 10, "max_p_mw": 100},
        {"linear_cost": 30, "quadratic_cost": 0.1, "max_p_mw": 100},
    ]
    results = study(units=units, demand_mw=80, steps=2, horizon=2, method=method)
    # The dear unit costs least if it gives the same in both intervals.
    assert list(oracle.setpoints(results, 0)) == pytest.approx([50, 30], abs=0.01)
