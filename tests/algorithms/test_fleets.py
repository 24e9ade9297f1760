"""Many stores: each order of elimination finds the optimum, and keeps the messages small."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.helpers.fleets import drawn_fleet

# Three feeders leave the busbar 1. The last is so long that the tree's centre lies on it.
STREET = [0, 1, 2, 1, 4, 1, *range(6, 14)]
PATH = list(range(12))
STAR = [0] + [1] * 11


def assert_finds_the_optimum(study, fleet, **given):
    results = study(**fleet.settings(), **given)
    assert set(results.steps.status) == {"settled"}
    turnover = results.steps.cost_per_h.abs().sum()
    least_cost = fleet.least_cost()
    assert results.summary["totals"]["cost"] == pytest.approx(least_cost, abs=2e-5 * turnover)
    return results


@pytest.mark.slow
@settings(max_examples=10)
@given(
    seed=st.integers(0, 10**6),
    bus_count=st.integers(2, 12),
    hours=st.integers(2, 4),
    engine_count=st.integers(0, 6),
    limits=st.sampled_from(
        [
            {"line_limits": True, "voltage_limits": True},
            {"lossless": True},
            {"co2_limit_t_per_h": 0.03},
        ]
    ),
)
def test_rows_that_are_closed_below_the_root_give_the_optimum(
    study, seed, bus_count, hours, engine_count, limits
):
    random = np.random.default_rng(seed)
    parents = [random.integers(max(bus - 3, 0), bus + 1) for bus in range(bus_count - 1)]
    store_buses = random.integers(bus_count, size=10 * hours)
    engine_buses = random.integers(bus_count, size=engine_count)
    fleet = drawn_fleet(seed, parents, store_buses, hours, engine_buses, **limits)
    assert_finds_the_optimum(study, fleet)


@pytest.mark.bounds
@pytest.mark.parametrize(
    ("parents", "loops", "given"),
    [
        (STREET, (), {"link_loss": 0.2}),
        (STREET, (), {"agents": "areas", "areas": 3}),
        (STREET, [(3, 9)], {}),
        (STAR, (), {"replan_every": 3}),
    ],
    ids=["lossy links", "areas", "a loop", "replanning"],
)
def test_a_crowded_grid_with_another_feature(study, parents, loops, given):
    store_buses = np.arange(48) % len(parents) + 1
    fleet = drawn_fleet(1, parents, store_buses, 3, [2, 5, 5], loops, line_limits=True)
    assert_finds_the_optimum(study, fleet, **given)


def test_the_largest_message_does_not_grow_with_the_stores(study):
    largest_bytes = []
    for per_bus in (3, 12):
        fleet = drawn_fleet(2, PATH, np.repeat(np.arange(1, 13), per_bus), 4)
        steps = study(**fleet.settings()).steps
        assert set(steps.status) == {"settled"}
        largest_bytes.append(steps.max_message_bytes.max())
    assert largest_bytes[1] <= 1.5 * largest_bytes[0]


@pytest.mark.slow
@pytest.mark.bounds
def test_the_root_moves_to_the_middle_of_the_rows(study):
    hours = 17
    store_buses = np.resize([2, 3, 4, 5], 64)
    results = assert_finds_the_optimum(study, drawn_fleet(3, STREET, store_buses, hours))
    # From the busbar, all 64 rows would go up in one front. Now each feeder sends its 32.
    for_one_feeder_bytes = 8 * hours * 32**2 / 2
    assert for_one_feeder_bytes < results.steps.max_message_bytes.max() < 2 * for_one_feeder_bytes


def test_a_crowded_grid_plans_on_after_a_crash(study):
    fleet = drawn_fleet(4, STREET, np.arange(42) % 13 + 1, 4)
    events = [
        {"step": 1, "kind": "agent-crash", "bus": 14},
        {"step": 2, "kind": "agent-restart", "bus": 14},
    ]
    steps = study(**fleet.settings(), events=events).steps
    assert list(steps.status) == ["settled", "degraded", "settled", "settled"]
    turnover = steps.cost_per_h.abs().sum()
    assert steps.cost_per_h.sum() == pytest.approx(fleet.least_cost(), abs=1e-3 * turnover)


def test_a_plan_that_moves_on_takes_fewer_rounds_than_one_from_cold(study):
    """Each hour's price is drawn anew, so each new hour changes much of the plan."""
    fleet = drawn_fleet(5, STREET, np.arange(60) % 14 + 1, 36, line_limits=True)
    rounds = study(**fleet.settings() | {"horizon": 24}).steps.rounds
    assert rounds[1:13].mean() < rounds[0]
    assert rounds[1:13].max() < 1.4 * rounds[0]
