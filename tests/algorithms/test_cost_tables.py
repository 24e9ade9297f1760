"""Valve points and prohibited zones, against exhaustive search and published optima."""

import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import minimize

from mosaik_consensus_ed import Algorithm, InputError
from tests.helpers import oracle
from tests.helpers.channels import BAD_LINKS
from tests.helpers.paths import shared
from tests.helpers.plates import hourly

ZONED = [
    {"linear_cost": 10, "quadratic_cost": 0.1, "max_p_mw": 100, "prohibited_mw": "40:55"},
    {"linear_cost": 10, "quadratic_cost": 0.1, "max_p_mw": 100},
]
"""At 100 MW, each would give 50 MW. With the zone they give 55 and 45 MW, for 1505 an hour."""


def cost_of(unit, p_mw):
    phase_rad = unit.get("valve_frequency", 0) * (unit.get("min_p_mw", 0) - p_mw)
    ripple = abs(unit.get("valve_amplitude", 0) * np.sin(phase_rad))
    return unit["linear_cost"] * p_mw + unit["quadratic_cost"] * p_mw**2 + ripple


def drawn_units(random, count):
    return [
        {
            "min_p_mw": int(random.integers(10, 60)),
            "max_p_mw": int(random.integers(150, 400)),
            "linear_cost": round(random.uniform(7, 10), 2),
            "quadratic_cost": round(random.uniform(0.001, 0.005), 4),
            "valve_amplitude": int(random.integers(100, 300)),
            "valve_frequency": round(random.uniform(0.03, 0.09), 3),
        }
        for _ in range(count)
    ]


def least_with_one_free_unit(units, demand_mw):
    """The cheapest dispatch in which all units but one are at a valve point or a limit."""
    corners = [
        [*np.arange(u["min_p_mw"], u["max_p_mw"], np.pi / u["valve_frequency"]), u["max_p_mw"]]
        for u in units
    ]
    least = np.inf
    for free, unit in enumerate(units):
        others = units[:free] + units[free + 1 :]
        p_mw = np.array(list(itertools.product(*corners[:free], *corners[free + 1 :]))).T
        left_mw = demand_mw - p_mw.sum(axis=0)
        costs = cost_of(unit, left_mw) + sum(map(cost_of, others, p_mw))
        is_possible = (unit["min_p_mw"] <= left_mw) & (left_mw <= unit["max_p_mw"])
        least = min(least, costs[is_possible].min(initial=np.inf))
    return least


def test_valve_points_against_all_their_combinations(study):
    @settings(max_examples=6)
    @given(st.integers(0, 2**16))
    def check(seed):
        random = np.random.default_rng(seed)
        units = drawn_units(random, int(random.integers(2, 7)))
        demand_mw = round(random.uniform(0.4, 0.9) * sum(unit["max_p_mw"] for unit in units), 1)
        results = study(units=units, demand_mw=demand_mw)
        step = results.steps.iloc[0]
        p_mw = results.dispatch.p_mw
        assert (step.status, p_mw.sum()) == ("settled", pytest.approx(demand_mw))
        assert step.cost_per_h == pytest.approx(sum(map(cost_of, units, p_mw)))
        assert step.cost_per_h <= least_with_one_free_unit(units, demand_mw) * (1 + 1e-7)

    check()


def test_zones_with_losses_against_each_combination_of_ranges(study):
    @settings(max_examples=3)
    @given(st.integers(0, 2**16))
    def check(seed):
        random = np.random.default_rng(seed)
        units = drawn_units(random, 4)
        ranges = []
        for unit in units:
            del unit["valve_amplitude"], unit["valve_frequency"]
            low_mw = int(random.integers(70, 100))
            high_mw = int(random.integers(120, 149))
            unit |= {"prohibited_mw": [[low_mw, high_mw]], "quadratic_cost": 0.02}
            ranges.append([(unit["min_p_mw"], low_mw), (high_mw, unit["max_p_mw"])])
        root = random.normal(0, 0.005, (4, 4))
        b = root @ root.T
        balance = {"type": "eq", "fun": lambda p_mw: p_mw.sum() - p_mw @ b @ p_mw - 430}
        solved = [
            minimize(
                lambda p_mw: sum(map(cost_of, units, p_mw)) / 1000,
                np.mean(bounds, axis=1),
                bounds=bounds,
                constraints=balance,
                tol=1e-12,
            )
            for bounds in itertools.product(*ranges)
        ]
        least = 1000 * min(each.fun for each in solved if abs(balance["fun"](each.x)) < 1e-6)
        step = study(units=units, demand_mw=430, loss_coefficients={"B": b.tolist()}).steps.iloc[0]
        assert (step.status, step.cost_per_h) == ("settled", pytest.approx(least, rel=1e-6))

    check()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "demand_mw", "cost"),
    [("valve-40", 10_500, 121_412.5355), ("zones-6", 900, 10_746.9354)],
)
def test_the_proved_optima(study, name, demand_mw, cost):
    losses = shared("units/zones-6-losses.json") if name == "zones-6" else None
    results = study(
        costs=shared(f"units/{name}.csv"), demand_mw=demand_mw, loss_coefficients=losses
    )
    assert results.steps.cost_per_h[0] == pytest.approx(cost, rel=1e-8)


def test_a_series_on_bad_links_with_a_ramp_and_a_demand_beyond_the_limits(study):
    units = [ZONED[0] | {"ramp_mw_per_min": 0.5}, ZONED[1]]
    profile = hourly(**{"demand [MW]": [100, 92, 250]})
    results = study(units=units, demand_mw=100, profile=profile, **BAD_LINKS)
    assert list(results.dispatch.p_mw) == pytest.approx([55, 45, 40, 52, 70, 100])
    assert list(results.steps.status) == ["settled", "settled", "shortfall"]
    assert results.steps.price[0] == pytest.approx(10 + 0.2 * 45, rel=1e-3)


@pytest.mark.parametrize("how", [{"method": "ipopt"}, {"method": "admm"}, {"reserve_mw": 1}])
def test_a_method_that_leaves_them_out_says_so_and_is_priced_at_the_true_cost(study, how):
    units = [ZONED[0], ZONED[1] | {"valve_amplitude": 100, "valve_frequency": 0.03}]
    results = study(units=units, demand_mw=100, reference="central-optimal", **how)
    step = results.steps.iloc[0]
    assert step.status == "prohibited unit:0"
    assert step.cost_per_h == pytest.approx(1500 + 100 * np.sin(1.5), rel=1e-4)
    assert np.isnan(step.reference_cost_per_h)
    assert "leaves out the valve points and prohibited zones" in " ".join(
        results.summary["warnings"]
    )


def test_a_users_own_methods_can_read_them(study):
    units = [ZONED[0], ZONED[1] | {"valve_amplitude": 100, "valve_frequency": 0.03, "min_p_mw": 5}]
    seen = []

    def at_the_edge(problem):
        first, second = problem.units
        seen.append(second.cost(45))
        [(_, edge_mw)] = first.prohibited_mw
        return {first.id: edge_mw, second.id: problem.demand_mw - edge_mw}

    class AtTheEdge(Algorithm):
        stops_itself = True

        def step(me, bus, inbox):
            unit = bus.units[0]
            seen.append((unit.valve_amplitude, unit.valve_frequency, unit.valve_origin_mw))
            bus.commit(bus.prohibited_zones[0].to_mw if len(bus.prohibited_zones) else 45)
            bus.rest(True)

    for method in (at_the_edge, AtTheEdge):
        assert list(oracle.setpoints(study(units=units, demand_mw=100, method=method))) == [55, 45]
    assert seen[0] == pytest.approx(cost_of(units[1], 45))
    assert seen[-1] == (100, 0.03, 5)


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ({"prohibited_mw": "40-55"}, "pairs of a lower and a higher MW"),
        ({"prohibited_mw": "55:40"}, "lower one first"),
        ({"valve_amplitude": 5}, "only one of valve_amplitude and valve_frequency"),
    ],
)
def test_a_wrong_row_is_refused(study, row, message):
    with pytest.raises(InputError, match=message):
        study(units=[ZONED[0] | row], demand_mw=10)
