"""No news outruns its messages, from a bus's private data to the setpoints that are reported.

Two whole studies differ at one bus, and get the same measurements, so physics tells nobody. Once
that bus has said something else, messages flow for two more rounds. Then the second study hears
only the first one's. An agent more than two hops away must not differ in a byte or a setpoint.
"""

from collections import defaultdict
from dataclasses import replace

import pytest

from mosaik_consensus_ed import Channel
from mosaik_consensus_ed.central.simple import LambdaIteration
from mosaik_consensus_ed.operation.dispatcher import Dispatcher
from mosaik_consensus_ed.operation.distributed import Distributed
from mosaik_consensus_ed.runtimes.sites import Sites

from .bench import hops_from
from .grids import case
from .test_voltages import ALL as ALL_LIMITS

pytestmark = pytest.mark.slow

BUS, UNIT, RADIUS, COORDINATOR = 12, "gen:4", 2, 5
CHANGES = {
    "cost": {"units": [{"unit": UNIT, "linear_cost": 2.5, "quadratic_cost": 0.02}]},
    "mvar": {"units": [{"unit": UNIT, "max_q_mvar": 5.0}]},
    "store": {"units": [{"unit": UNIT, "capacity_mwh": 10.0, "final_mwh": 2.0}]},
    "forecast": {"events": [{"step": 1, "kind": "load-step", "factor": 1.5, "bus": 22}]},
}


class Tape(Channel):
    def __init__(self, first=None):
        self.rounds, self.first, self.parted_at = defaultdict(list), first, None
        self.now = 0

    def send(self, time_s, sender, receiver, data):
        self.rounds[self.now].append((sender, receiver, data))

    def receive(self, time_s):
        now, self.now = self.now, self.now + 1
        if self.first and self.parted_at is None and self.rounds[now] != self.first.rounds[now]:
            self.parted_at = now
        is_cut = self.parted_at is not None and now >= self.parted_at + RADIUS
        if self.first and now > 2 * self.first.now:
            raise AssertionError("the agents have left the first study's course")
        return (self.first if is_cut else self).rounds[now]


@pytest.fixture
def leaks(fast, monkeypatch):
    """Gives what differs outside the light cone."""
    exchange, measurements = Dispatcher.exchange, []

    def run(method, change, **given):
        net, first = case("case30"), Tape()
        given |= {"grid": net, "method": method, "steps": 2}
        monkeypatch.setattr(
            Dispatcher, "exchange", lambda d, m: measurements.append(m) or exchange(d, m)
        )
        one = fast(**given, channel=first)
        assert set(one.steps.status) == {"settled"}
        monkeypatch.setattr(Dispatcher, "exchange", lambda d, _: exchange(d, measurements.pop(0)))
        other = fast(**given | CHANGES[change], channel=(second := Tape(first)))
        source = 22 if change == "forecast" else BUS
        hops = hops_from(source, len(net.bus), net.line[["from_bus", "to_bus"]].to_numpy())
        assert hops[COORDINATOR] > RADIUS
        if not other.complete or second.now != first.now:
            return ["the number of rounds"]
        found = {
            f"a message of bus {sent[0]}"
            for now in range(first.now)
            for sent, then in zip(second.rounds[now], first.rounds[now], strict=True)
            if sent != then and hops[sent[0]] > min(RADIUS, now - second.parted_at)
        }
        differs = one.dispatch.p_mw != other.dispatch.p_mw.reindex(one.dispatch.index)
        moved = set(one.dispatch.unit[differs])
        found |= moved & set(one.units.unit[hops[one.units.bus] > RADIUS])
        assert second.parted_at is not None
        assert change != "cost" or UNIT in moved
        return sorted(found)

    return run


@pytest.mark.parametrize("change", ["cost", "forecast"])
@pytest.mark.parametrize("method", ["optimal", "paper", "admm"])
def test_nothing_differs_outside_the_cone(leaks, method, change):
    assert leaks(method, change) == []


@pytest.mark.parametrize("change", ["cost", "mvar"])
def test_nor_with_all_limits(leaks, change):
    assert leaks("optimal", change, **ALL_LIMITS) == []


def test_nor_with_a_store_and_a_horizon(leaks):
    store = {"unit": UNIT, "capacity_mwh": 10.0}
    assert leaks("optimal", "store", horizon=2, units=[store]) == []


def test_a_central_solve_in_place_of_the_commits_is_found(leaks, monkeypatch):
    propose = Distributed.propose

    def centrally(self, reading, p_mw):
        central = LambdaIteration(self.grid, self.fleet, self.setup).propose(reading, p_mw)
        proposal = propose(self, reading, p_mw)
        return proposal if proposal.accepts else replace(proposal, p_mw=central.p_mw)

    monkeypatch.setattr(Distributed, "propose", centrally)
    assert leaks("paper", "cost")


def test_a_global_figure_in_the_local_view_is_found(leaks, monkeypatch):
    hand_over = Sites.hand_over

    def with_mean_cost(self, reading, p_mw):
        hand_over(self, reading, p_mw)
        self.buses["generation_mw"] += 1e-9 * self.shelves["units"].rows["linear"].mean()

    monkeypatch.setattr(Sites, "hand_over", with_mean_cost)
    assert "a message of bus 29" in leaks("optimal", "cost")


def test_a_forecast_that_is_triggered_centrally_is_found(leaks, monkeypatch):
    forecast = Dispatcher._forecast

    def only_with_news(self, change_mw, before_mw):
        if change_mw.any() or not self._has_measured:
            forecast(self, change_mw, before_mw)

    monkeypatch.setattr(Dispatcher, "_forecast", only_with_news)
    assert leaks("optimal", "forecast")
