"""What a user's algorithm has beyond one message and one price."""

import numpy as np
import pytest

from mosaik_consensus_ed import Algorithm, InputError, record
from tests.helpers import oracle
from tests.helpers.grids import case, two_buses

TWO_UNITS = {
    "units": [{"linear_cost": 7, "quadratic_cost": 0.01, "max_p_mw": 100}] * 2,
    "demand_mw": 100,
}


def by_round(results, name):
    return results.trace.pivot(index="round", columns="agent", values=name).to_numpy()


class Counting(Algorithm):
    State = record(starts=int, readings=int, steps_at_reading=int, heard=float, price=float)
    Message = record(pair=(float, 2))
    synchronised = True

    def start(me, bus):
        me.starts += 1
        me.price = 8.0

    def take_reading(me, bus):
        me.readings += 1
        me.steps_at_reading = bus.steps

    def send_to(me, bus, link, out):
        out.pair[0] = bus.name
        out.pair[1] = link + 1

    def step(me, bus, inbox):
        me.heard = 0.0
        for message in inbox:
            me.heard += message.pair[1] * 10.0 ** message.pair[0]
        bus.propose(bus.demand_mw, 9.0)


class CompiledCounting(Counting):
    compiled = True


@pytest.mark.parametrize(
    "algorithm", [Counting, pytest.param(CompiledCounting, marks=pytest.mark.slow)]
)
def test_the_calls_and_a_vector_for_each_neighbour(study, algorithm):
    traced = ["starts", "readings", "steps_at_reading", "heard", "price"]
    given = {"units": TWO_UNITS["units"] * 2, "demand_mw": 100, "graph": "star", "steps": 3}
    results = study(**given, method=algorithm, rounds=2, trace=traced)
    assert (by_round(results, "starts") == 1).all()
    assert list(by_round(results, "readings")[:, 0]) == [0, 1, 1, 2, 2, 3, 3]
    assert (by_round(results, "steps_at_reading")[1:] == 1).all()
    # The centre is each leaf's first link, and the leaves are its first, second and third.
    assert list(by_round(results, "heard")[-1]) == [1110, 1, 2, 3]
    assert list(by_round(results, "price")[:2, 0]) == [8, 9]


def test_the_price_is_traced_although_me_price_is_no_number(study):
    class Listed(Algorithm):
        def start(me, bus):
            me.price = [8.0, 9.0]

        def step(me, bus, inbox):
            bus.propose(bus.demand_mw, me.price[0])

    prices = by_round(study(**TWO_UNITS, method=Listed, rounds=2, trace="price"), "price")
    assert np.isnan(prices[0]).all()
    assert (prices[1:] == 8).all()


def test_two_ways_to_send_are_refused(study):
    class Both(Counting):
        def send(me, bus, out):
            out.pair[0] = 1.0

    with pytest.raises(InputError, match="both a send and a send_to"):
        study(**TWO_UNITS, method=Both)


def test_a_local_price_is_shown_and_need_not_agree(study):
    class Local(Algorithm):
        def step(me, bus, inbox):
            bus.propose(1.0, 8.0)
            bus.local_price = 8.0 + bus.name

    results = study(grid=two_buses(), lossless=True, method=Local)
    assert results.steps.status[0] == "settled"
    assert list(results.prices.iloc[0][["bus:0", "bus:1"]]) == [8, 9]


def test_the_price_error_is_that_of_the_worst_agent(study):
    class Apart(Algorithm):
        def step(me, bus, inbox):
            bus.propose(bus.demand_mw, 7.5 + bus.name)

    results = study(**TWO_UNITS, method=Apart, rounds=2, reference="central-optimal")
    step = results.steps.iloc[0]
    assert (step.status, step.price) == ("unconverged", 8)  # the right price, 7 + 2·0.01·50
    assert step.price_error == pytest.approx(0.5)
    assert results.summary["totals"]["max_price_error"] == pytest.approx(0.5)


@pytest.mark.slow
def test_on_a_grid_the_price_error_is_that_of_the_worst_bus(fast):
    step = fast(grid=case("case14"), method="admm", reference="central-optimal").steps.iloc[0]
    nodal_prices = oracle.optimal_power_flow(case("case14")).res_bus.lam_p
    assert step.price_error == pytest.approx(abs(nodal_prices - step.price).max(), rel=0.01)


@pytest.mark.parametrize(("rounds", "status"), [(None, "settled"), (20, "unconverged")])
def test_a_residual_keeps_the_agents_at_work(study, rounds, status):
    class Restless(Algorithm):
        def step(me, bus, inbox):
            bus.propose(bus.demand_mw, 8.0)
            bus.residual_mw = max(50 - bus.steps, 0)

    step = study(**TWO_UNITS, method=Restless, rounds=rounds).steps.iloc[0]
    assert step.status == status
    assert rounds or step.rounds > 50


def test_a_planned_need_does_not_make_an_imbalance_settled(study):
    class Wishful(Algorithm):
        def step(me, bus, inbox):
            bus.propose(40.0, 8.0)
            bus.planned_need_mw = 40.0

    step = study(**TWO_UNITS, method=Wishful).steps.iloc[0]
    assert step.rounds < 20
    assert (step.status, step.detail) == (
        "not-settled",
        "the agents stopped 20 MW from the balance",
    )


class Arbitrage(Algorithm):
    """For one bus with a slack and a store, which charges if a later interval is dearer."""

    takes_shapes = ("temporal-row",)

    def step(me, bus, inbox):
        if len(bus.temporal_rows) == 0:
            return
        assert bus.horizon == 2
        store = bus.temporal_rows[0].unit
        slack = 1 - store
        later = len(bus.later_demand)
        is_cheap = later and bus.later_units[slack * later].linear > bus.units[slack].linear
        store_mw = bus.units[store].min_mw if is_cheap else bus.units[store].max_mw
        bus.propose_unit(store, store_mw)
        bus.propose_unit(slack, 259.0 - store_mw)


@pytest.mark.parametrize("given", [{}, {"rounds": 3}])
def test_a_store_beside_another_unit_follows_its_own_proposal(study, tmp_path, given):
    """By cost alone, the store would not charge."""
    net = case("case14")
    net.gen["in_service"] = False
    (tmp_path / "price.csv").write_text("time,price\n2024-01-01 00:00,10\n2024-01-01 01:00,90\n")
    units = [
        {"unit": "ext_grid:0", "price_column": "price", "quadratic_cost": 0},
        {"bus": 0, "name": "store", "capacity_mwh": 20, "initial_mwh": 0, "max_p_mw": 5},
    ]
    given |= {"grid": net, "units": units, "prices": tmp_path / "price.csv", "lossless": True}
    results = study(**given, method=Arbitrage, horizon=2, steps=2, step_s=3600)
    store_id = results.units.unit[results.units.name == "store"].item()
    assert list(results.steps.status) == ["settled"] * 2
    assert list(results.dispatch.p_mw[results.dispatch.unit == store_id]) == pytest.approx([-5, 5])


# Lies.


class Echo(Algorithm):
    State = record(heard=float, drawn=float)
    Message = record(price=float)

    def send(me, bus, out):
        out.price = 8.0

    def step(me, bus, inbox):
        me.heard = inbox[0].price
        me.drawn = bus.random()
        bus.propose(bus.demand_mw, 8.0)


def heard_of_a_liar(study, rounds, seed=0, **lie):
    events = [{"step": 0, "kind": "agent-lie", "agent": 0, **lie}]
    given = {"rounds": rounds, "events": events, "seed": seed, "trace": ["heard", "drawn"]}
    results = study(**TWO_UNITS, method=Echo, **given)
    return by_round(results, "heard")[1:, 1], by_round(results, "drawn")[1:, 0]


def test_a_lie_begins_at_its_round(study):
    heard, _ = heard_of_a_liar(study, 8, offset=1, round=4)
    assert (
        list(heard) == [8] * 5 + [9] * 3
    )  # what it writes in the fifth round is heard in the sixth


def test_a_late_lie_is_the_same_without_a_trace(study):
    lie = {"step": 0, "kind": "agent-lie", "agent": 0, "factor": 1.1, "round": 37}
    given = TWO_UNITS | {"method": "admm", "rounds": 40}
    honest = study(**given).dispatch.p_mw
    untraced = study(**given, events=[lie]).dispatch.p_mw
    assert not untraced.equals(honest)
    assert untraced.equals(study(**given, events=[lie], trace="price").dispatch.p_mw)


def test_a_random_lie_follows_the_seed_and_leaves_the_agents_own_draws(study):
    heard, drawn = heard_of_a_liar(study, 400, noise=0.5, offset=1)
    assert (heard.mean(), heard.std()) == (pytest.approx(9, abs=0.1), pytest.approx(0.5, abs=0.06))
    again, _ = heard_of_a_liar(study, 10, noise=0.5, offset=1)
    other, _ = heard_of_a_liar(study, 10, noise=0.5, offset=1, seed=1)
    assert np.array_equal(again, heard[:10])
    assert not np.array_equal(other, again)
    assert np.array_equal(heard_of_a_liar(study, 10, offset=1)[1], drawn[:10])


def test_a_random_lie_about_demand_is_drawn_for_each_reading(study):
    lie = {"step": 0, "kind": "agent-lie", "agent": 0, "field": "demand_mw", "noise": 5}
    steps = study(**TWO_UNITS, method="admm", events=[lie], steps=30, rounds=200).steps
    assert steps.mismatch_mw.std() == pytest.approx(5, rel=0.4)


@pytest.mark.parametrize(
    ("lie", "words"),
    [
        ({"noise": -1}, "noise is -1"),
        ({"offset": 1, "round": 2.5}, "round is 2.5"),
        ({"offset": 1, "round": 2, "field": "demand_mw"}, "begins with a reading"),
        ({"round": 2}, "say how the agent lies"),
    ],
)
def test_a_lie_that_makes_no_sense_is_refused(study, lie, words):
    with pytest.raises(InputError, match=words):
        heard_of_a_liar(study, 2, **lie)
