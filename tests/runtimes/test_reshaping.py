"""Units and forecasts that change the shape of an agent's tables while it is at work."""

import numpy as np
import pytest

from mosaik_consensus_ed.agents.bus import COST_SEGMENT
from mosaik_consensus_ed.runtimes.agent_tables import AgentTable
from tests.helpers import oracle
from tests.helpers.grids import three_units

# Wood and Wollenberg's answer for 850 MW and no losses.
pytestmark = pytest.mark.bounds
TEXTBOOK_MW = {"ext_grid:0": 393.2, "gen:0": 334.6, "gen:1": 122.2}
# A plan takes several such steps, so an event in step 2 finds the agents at work.
STEPPED = {"coupling": "stepped", "rounds_per_step": 20, "steps": 25}
AGENTS = [
    {},
    {"link_loss": 0.05, "link_delay": 1, "rounds_per_step": 50},
    {"agents": "areas", "areas": 2, "rounds_per_step": 10},
    pytest.param({"runtime": "mango"}, marks=pytest.mark.slow),
]


def without_losses():
    net = three_units()
    net.line["r_ohm_per_km"] = 0.0
    return net


def assert_ends_as_in_the_textbook(results):
    assert results.steps.status.iloc[-1] == "settled"
    p_mw = oracle.setpoints(results)
    assert dict(p_mw[list(TEXTBOOK_MW)]) == pytest.approx(TEXTBOOK_MW, abs=0.06)


@pytest.mark.parametrize("agents", AGENTS, ids=str)
def test_a_unit_with_a_limit_on_apparent_power_trips(fast, agents):
    inverter = {"name": "Inverter", "bus": 3, "max_p_mw": 50, "linear_cost": 1, "max_s_mva": 50}
    trip = {"step": 2, "kind": "unit-trip", "unit": "Inverter"}
    given = STEPPED | agents
    results = fast(grid=without_losses(), units=[inverter], reactive=True, events=[trip], **given)
    assert_ends_as_in_the_textbook(results)


@pytest.mark.parametrize("agents", AGENTS, ids=str)
def test_a_cost_loses_its_kinks(fast, agents):
    kinked = {"name": "Peaker", "bus": 3, "max_p_mw": 30, "cost_points": "0:0 10:10 20:30 30:60"}
    too_dear = {"step": 2, "kind": "unit-change", "unit": "Peaker", "cost_points": "0:0 30:600"}
    given = STEPPED | agents
    results = fast(grid=without_losses(), units=[kinked], events=[too_dear], **given)
    assert_ends_as_in_the_textbook(results)


@pytest.mark.parametrize("rounds", [20, 45])
def test_the_horizon_shrinks_while_the_agents_are_short_of_rounds(fast, rounds):
    net = without_losses()
    results = fast(grid=net, horizon=3, rounds=rounds, steps=5)
    print(results.steps[["status", "rounds"]], results.dispatch)
    assert set(results.steps.status) <= {"unconverged", "settled"}


def test_only_agents_whose_rows_differ_in_number_or_unit_are_reshaped():
    def table(*units_by_agent):
        made = AgentTable.of_lengths(COST_SEGMENT.dtype, [len(units) for units in units_by_agent])
        made.rows["unit"] = np.concatenate(units_by_agent)
        return made

    earlier = table([0, 0], [0, 1], [0, 0], [], [1])
    now = table([0], [0, 1], [0, 1], [], [1, 1])
    now.rows["added_slope"] = 5.0
    assert list(now.reshaped_since(earlier)) == [True, False, True, False, True]
