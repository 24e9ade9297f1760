"""The method `paper`, against the paper's equations, lemmas and case studies."""

import numpy as np
import pytest
from hypothesis import given, settings

from mosaik_consensus_ed import InputError
from mosaik_consensus_ed.algorithms.paper import Paper
from mosaik_consensus_ed.settings import Options
from tests.helpers import oracle
from tests.helpers.bench import demand_alone, hops_from, least_cost, on_bench, problems, tables_of
from tests.helpers.grids import case, three_units
from tests.helpers.paths import ROOT

pytestmark = pytest.mark.slow
ONE_ROUND = Options(lossless=True, coupling="stepped", rounds_per_step=1)


class PlainAgent:
    """The paper's equations for one bus, with messages as objects."""

    def __init__(self, name, units, demand_mw):
        self.name, self.units, self.demand_mw = name, units, demand_mw
        slopes = [1 / (2 * c) for _, _, c, _, _ in units]
        self.two_gamma, self.is_whole = 1 / sum(slopes) if units else 0.0, False
        self.price = (
            np.average([b + 2 * c * low for _, b, c, low, _ in units], weights=slopes)
            if units
            else None
        )
        self.known = {name: (0, demand_mw - sum(unit[3] for unit in units))}

    def estimate_mw(self):
        return sum(mw for _, mw in self.known.values())

    def message(self):
        return self.price, dict(self.known)

    def receive(self, now, messages):
        prices = [price for price in (self.price, *(m[0] for m in messages)) if price is not None]
        gain, size = self.two_gamma / len(self.known) * self.is_whole, len(self.known)
        if prices:
            self.price = sum(prices) / len(prices) + gain * self.estimate_mw()
        for _, known in messages:
            for bus, entry in known.items():
                self.known[bus] = max(self.known.get(bus, entry), entry)
        self.is_whole = len(self.known) == size
        output_mw = sum(
            min(max((self.price - b) / (2 * c), low), high) for _, b, c, low, high in self.units
        )
        self.known[self.name] = now, self.demand_mw - output_mw


@settings(max_examples=40)
@given(problems())
def test_arrays_match_plain_agents(problem):
    size, edges, rows, demand_mw = problem
    method = on_bench(Paper, size, edges, rows, ONE_ROUND)
    agents = [
        PlainAgent(i, [row for row in rows if row[0] == i], demand_mw[i]) for i in range(size)
    ]
    neighbours = [{a + b - i for a, b in edges if i in (a, b)} for i in range(size)]
    for now in range(1, 25):
        messages = [agent.message() for agent in agents]
        for agent in agents:
            agent.receive(now, [messages[j] for j in neighbours[agent.name]])
        price = method.propose(demand_alone(demand_mw), method.fleet.min_mw).price
        expected = [np.nan if agent.price is None else agent.price for agent in agents]
        assert list(price) == pytest.approx(expected, rel=1e-9, abs=1e-9, nan_ok=True)
        assert list(method.mismatch_estimate_mw()) == pytest.approx(
            [a.estimate_mw() for a in agents], abs=1e-6
        )


@settings(max_examples=30)
@given(problems())
def test_lemma_1_each_entry_is_as_old_as_its_bus_is_far(problem):
    size, edges, rows, demand_mw = problem
    method, history = on_bench(Paper, size, edges, rows, ONE_ROUND), [None]
    hops = np.array([hops_from(bus, size, edges) for bus in range(size)])
    for now in range(1, 3 * size):
        varying_mw = demand_mw + np.sin(now * np.arange(1, size + 1))
        p_mw = method.propose(demand_alone(varying_mw), method.fleet.min_mw).p_mw
        history.append(varying_mw - method.fleet.by_node(p_mw))
        for i, j in np.argwhere(hops < now):
            assert tables_of(method, i)["stamps"][j] == now - hops[i, j]
            assert tables_of(method, i)["mismatches_mw"][j] == pytest.approx(
                history[now - hops[i, j]][j], abs=1e-8
            )


@settings(max_examples=30)
@given(problems())
def test_lemma_2_reaching_agreement_within_the_diameter(problem):
    """With outputs held, each bus knows the total mismatch once the furthest bus's has arrived."""
    size, edges, rows, demand_mw = problem
    held = [(bus, b, c, low, low) for bus, b, c, low, _ in rows]
    method = on_bench(Paper, size, edges, held, ONE_ROUND)
    own_mw = demand_mw - method.fleet.by_node(method.fleet.min_mw)
    hops = np.array([hops_from(bus, size, edges) for bus in range(size)])
    for rounds in range(1, hops.max() + 2):
        method.propose(demand_alone(demand_mw), method.fleet.min_mw)
        assert list(method.mismatch_estimate_mw()) == pytest.approx(
            list((hops <= rounds) @ own_mw), abs=1e-9
        )


@settings(max_examples=30)
@given(problems())
def test_without_correction_prices_agree_on_the_degree_weighted_mean(problem):
    """Equation 19."""
    size, edges, _, demand_mw = problem
    rows = [(bus, 10.0 + bus**2, 0.01, 0.0, 50.0) for bus in range(size)]
    method = on_bench(
        Paper,
        size,
        edges,
        rows,
        Options(lossless=True, coupling="stepped", rounds_per_step=3000, gain=1e-300),
    )
    price = method.propose(demand_alone(demand_mw), np.zeros(size)).price
    weights = [1 + len({a + b - i for a, b in edges if i in (a, b)}) for i in range(size)]
    assert list(price) == pytest.approx(
        [np.average([row[1] for row in rows], weights=weights)] * size
    )


@settings(max_examples=25)
@given(problems())
def test_a_small_gain_finds_the_lossless_optimum(problem):
    size, edges, rows, demand_mw = problem
    method = on_bench(Paper, size, edges, rows, Options(lossless=True, gain=0.02))
    proposal = method.propose(demand_alone(demand_mw), method.fleet.min_mw)
    assert proposal.failure is None
    assert method.fleet.cost_per_h(proposal.p_mw).sum() == pytest.approx(
        least_cost(rows, demand_mw.sum()), abs=0.1
    )


@pytest.mark.coupling
def test_six_bus_study(study):
    results = study(ROOT / "scenarios" / "paper_6bus.toml")
    ends = {49: [50, 91.123, 75.585], 99: [56.348, 108.924, 96.941], 149: [50, 99.354, 85.460]}
    assert list(oracle.setpoints(results, 0)) == [50, 37.5, 45]
    for row, expected_mw in ends.items():
        assert results.steps.status[row] == "settled"
        assert list(oracle.setpoints(results, row)) == pytest.approx(expected_mw, abs=0.1)
    assert oracle.setpoints(results, 49).iloc[0] == oracle.setpoints(results, 149).iloc[0] == 50
    assert set(results.steps.rounds) == set(results.steps.power_flows) == {1}
    assert results.steps.status[50] == "transient"


def test_three_hundred_bus_study(study):
    steps = study(ROOT / "scenarios" / "paper_300bus.toml").steps
    ends = steps.iloc[[399, 799, 1199]]
    assert set(steps.status) == {"transient"}  # the cost is near the least, but λ is not agreed
    assert (ends.max_price - ends.min_price).between(0.1, 2).all()
    assert list(ends.cost_per_h) == pytest.approx([723541.9, 928927.0, 803334.7], rel=5e-4)
    assert (ends.mismatch_mw.abs() < 5e-4 * ends.demand_mw).all()


@pytest.mark.parametrize("method", ["paper", "lambda-iteration"])
@pytest.mark.parametrize(
    ("grid", "price", "losses_mw", "cost"),
    [("case6ww", 11.9532, 6.707, 3126.41), ("case300", 40.2617, 430.99, 723541.9)],
)
def test_settles_at_equal_incremental_cost(study, method, grid, price, losses_mw, cost):
    results = study(grid=case(grid), method=method)
    step = results.steps.iloc[0]
    assert step.status == "settled"
    assert (step.price, step.losses_mw) == pytest.approx((price, losses_mw), rel=3e-4)
    assert step.cost_per_h == pytest.approx(cost, rel=2e-5)
    assert oracle.replay(case(grid), oracle.setpoints(results))[2] < 1e-4 * step.demand_mw


def test_currents_alone_follow_equation_27(study):
    results = study(grid=case("case6ww"), method="paper", voltages=False)
    net = oracle.replay(case("case6ww"), oracle.setpoints(results))[0]
    ohms = net.line.r_ohm_per_km * net.line.length_km
    assert results.steps.status[0] == "settled"
    assert results.steps.losses_mw[0] == pytest.approx(
        (3 * ohms * net.res_line.i_ka**2).sum(), rel=1e-6
    )
    [warning] = results.summary["warnings"]
    assert "misses transformers" in warning


def test_oscillation_is_no_result(cli, tmp_path):
    # From the net's own outputs, which are near the optimum, it only just settles.
    given = "run", "--grid", "case118", "--method", "paper", "--start-at-minimum"
    status, text = cli(*given, "--out", "out")
    assert status == 3
    assert "oscillation" in text
    assert "Cost" not in text
    assert (tmp_path / "out" / "dispatch.csv").read_text().count("\n") == 1
    assert cli(*given, "--gain", 1 / 118 / 4)[0] == 0


def test_linear_costs_are_refused(study):
    net = three_units()
    net.poly_cost.loc[1, "cp2_eur_per_mw2"] = 0
    with pytest.raises(InputError, match="linear cost of gen:0"):
        study(grid=net, method="paper")
