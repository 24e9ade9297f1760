"""No news outruns its messages, from a bus's private data to the setpoints that are reported.

Two whole studies differ at one bus, and get the same measurements, so physics tells nobody. Once
that bus has said something else, messages flow for two more rounds. Then the second study hears
only the first one's. An agent more than two hops away must not differ in a byte, a setpoint or
any part of its local view.
"""

from collections import defaultdict
from dataclasses import replace

import numpy as np
import pytest

from mosaik_consensus_ed import Channel
from mosaik_consensus_ed.central.simple import LambdaIteration
from mosaik_consensus_ed.inputs.grids.power_system import PowerSystem
from mosaik_consensus_ed.operation.dispatcher import Dispatcher
from mosaik_consensus_ed.operation.interval import SettlingInterval
from mosaik_consensus_ed.operation.methods.distributed import Distributed
from mosaik_consensus_ed.operation.plant.instruments import Instruments
from mosaik_consensus_ed.operation.plant.learning import Learning
from mosaik_consensus_ed.operation.plant.screening import Screening
from mosaik_consensus_ed.runtimes.local_views import LocalViews
from tests.helpers.bench import hops_from
from tests.helpers.grids import case
from tests.helpers.spying import local_views, replaying
from tests.helpers.standard_cases import ALL_LIMITS

pytestmark = pytest.mark.slow

BUS, UNIT, RADIUS, COORDINATOR = 12, "gen:4", 2, 5
STEPPED = {"coupling": "stepped", "rounds_per_step": 2, "steps": 2}
CHANGES = {
    "cost": {"units": [{"unit": UNIT, "linear_cost": 2.5, "quadratic_cost": 0.02}]},
    "mvar": {"units": [{"unit": UNIT, "max_q_mvar": 5.0}]},
    "capacity": {"units": [{"unit": UNIT, "max_p_mw": 4e6}]},
    "co2": {"units": [{"unit": UNIT, "co2_t_per_mwh": 2.0}]},
    "minimum": {"units": [{"unit": UNIT, "min_p_mw": 3.0}]},
    "store": {"units": [{"unit": UNIT, "capacity_mwh": 10.0, "final_mwh": 2.0}]},
    "start": {"units": [{"unit": UNIT, "start_cost": 0.3}]},
    "forecast": {"events": [{"step": 1, "kind": "load-step", "factor": 1.5, "bus": 22}]},
}
# A cell of the net, the factor on it, and the buses that know it.
EDITS = {
    "demand": ("load", 15, "p_mw", 1.5, [22]),
    "impedance": ("line", 29, "x_ohm_per_km", 1.3, [14, 22]),
    "resistance": ("line", 29, "r_ohm_per_km", 1.3, [14, 22]),
    "rating": ("line", 29, "max_i_ka", 0.9, [14, 22]),
    "band": ("bus", BUS, "max_vm_pu", 0.97, [BUS]),
    "load's band": ("bus", 14, "max_vm_pu", 0.96, [14]),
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


def with_other_meter(measurement):
    return replace(measurement, bus_p_mw=measurement.bus_p_mw + 2e-4 * (np.arange(30) == BUS))


@pytest.fixture
def leaks(fast, monkeypatch):
    """Gives what differs outside the light cone."""

    def run(method, change, net=None, **given):
        net, first, views, hand_over = net or case("case30"), Tape(), [], LocalViews.hand_over
        given |= {"grid": net, "method": method, "steps": 2}
        replay_meters = replaying(monkeypatch, Dispatcher, "exchange", is_argument=True)
        replay_start = replaying(monkeypatch, PowerSystem, "plain_flow")
        monkeypatch.setattr(
            LocalViews, "hand_over", lambda s, *a: hand_over(s, *a) or views.append(local_views(s))
        )
        # Its messages pass no channel. They have tests of their own.
        monkeypatch.setattr(Learning, "learn", lambda *_: None)
        one, first_views = fast(**given, channel=first), views.copy()
        assert set(one.steps.status) == {"settled"}
        views.clear()
        replay_meters(*[with_other_meter] * (change == "meter"))
        replay_start()
        sources = [22 if change == "forecast" else BUS]
        if change in EDITS:
            table, row, column, factor, sources = EDITS[change]
            net[table].loc[row, column] *= factor
        other = fast(**given | CHANGES.get(change, {}), channel=(second := Tape(first)))
        lines = net.line[["from_bus", "to_bus"]].to_numpy()
        hops = np.min([hops_from(source, len(net.bus), lines) for source in sources], axis=0)
        assert hops[COORDINATOR] > RADIUS
        found = {
            f"the view of bus {bus}"
            for now, then in zip(views, first_views, strict=False)
            for bus in np.flatnonzero(hops > RADIUS)
            if now[bus] != then[bus]
        }
        if not other.complete or second.now != first.now:
            return ["the number of rounds", *sorted(found)]
        assert views != first_views
        found |= {
            f"a message of bus {sent[0]}"
            for now in range(first.now)
            for sent in set(second.rounds[now]) ^ set(first.rounds[now])
            if hops[sent[0]] > min(RADIUS, now - second.parted_at)
        }
        differs = one.dispatch.p_mw != other.dispatch.p_mw.reindex(one.dispatch.index)
        moved = set(one.dispatch.unit[differs])
        found |= moved & set(one.units.unit[hops[one.units.bus] > RADIUS])
        assert second.parted_at is not None
        assert change != "cost" or UNIT in moved
        return sorted(found)

    return run


@pytest.mark.parametrize("change", ["cost", "forecast"])
@pytest.mark.parametrize("method", ["optimal", "nodal-consensus", "paper", "admm"])
def test_nothing_differs_outside_the_cone(leaks, method, change):
    assert leaks(method, change) == []


@pytest.mark.parametrize("change", ["cost", "mvar", "capacity", "minimum", "meter", *EDITS])
def test_nor_with_all_limits(leaks, change):
    assert leaks("optimal", change, **ALL_LIMITS) == []


@pytest.mark.parametrize("change", ["demand", "impedance", "rating", "load's band"])
def test_nor_with_no_leader_and_limits(leaks, change):
    net = case("case30")
    net.line["max_i_ka"] *= 1.3  # without reactive dispatch, the case's own ratings cannot be kept
    net.line.loc[29, "max_i_ka"] = 0.04  # a limit that is far from binding would tell nobody
    net.bus["max_vm_pu"] = 1.01
    assert leaks("nodal-consensus", change, net, line_limits=True, voltage_limits=True) == []


def test_nor_with_a_limit_on_all_units(leaks):
    rates = [{"unit": "gen:*", "co2_t_per_mwh": 0.3}, {"unit": "ext_grid:0", "co2_t_per_mwh": 1.0}]
    assert leaks("optimal", "co2", costs=rates, co2_limit_t_per_h=75) == []


@pytest.mark.parametrize("change", ["capacity", "demand"])
def test_nor_at_a_unit_without_limits(leaks, change):
    net = case("case30")
    net.ext_grid[["min_p_mw", "max_p_mw"]] = np.nan
    net.poly_cost.loc[net.poly_cost.et == "ext_grid", "cp2_eur_per_mw2"] = 0.0
    net.poly_cost.loc[net.poly_cost.et == "ext_grid", "cp1_eur_per_mw"] = 3.7
    assert leaks("optimal", change, net) == []


def test_nor_with_a_store_and_a_horizon(leaks):
    store = {"unit": UNIT, "capacity_mwh": 10.0}
    assert leaks("optimal", "store", horizon=2, units=[store]) == []


def test_nor_with_commitment(leaks):
    rules = [
        {"unit": "gen:*", "committable": True, "min_p_mw": 5.0, "initial_on_h": -1},
        {"unit": UNIT, "start_cost": 0.2},
    ]
    assert leaks("optimal", "start", costs=rules, horizon=2) == []


def test_a_central_solve_in_place_of_the_commits_is_found(leaks, monkeypatch):
    propose = Distributed.propose

    def centrally(self, reading, p_mw):
        central = LambdaIteration(self.grid, self.fleet, self.options).propose(reading, p_mw)
        proposal = propose(self, reading, p_mw)
        return proposal if proposal.accepts else replace(proposal, p_mw=central.p_mw)

    monkeypatch.setattr(Distributed, "propose", centrally)
    assert leaks("paper", "cost")


@pytest.mark.parametrize(
    ("field", "figure", "change"),
    [
        ("generation_mw", lambda views: views.tables["units"].rows["linear"].mean(), "cost"),
        ("loss_mw", lambda views: views.buses["loss_mw"].sum(), "meter"),
        ("tolerance", lambda views: views.buses["max_mw"].sum() / 1e6, "capacity"),
        ("gain", lambda views: views.tables["branches"].rows["limit"].mean(), "rating"),
    ],
    ids=["mean cost", "total loss", "capacities in a tolerance", "mean rating"],
)
def test_a_global_figure_in_the_local_view_is_found(leaks, monkeypatch, field, figure, change):
    """Also one that no message shows."""
    hand_over = LocalViews.hand_over

    def with_figure(self, reading, p_mw):
        hand_over(self, reading, p_mw)
        self.buses[field] = np.nan_to_num(self.buses[field]) + 1e-9 * figure(self)

    monkeypatch.setattr(LocalViews, "hand_over", with_figure)
    found = leaks("optimal", change, **ALL_LIMITS)
    assert "the view of bus 29" in found
    assert change != "cost" or "a message of bus 29" in found


def test_a_forecast_that_is_triggered_centrally_is_found(leaks, monkeypatch):
    forecast = SettlingInterval._forecast

    def only_with_news(self, change_mw, before_mw):
        if change_mw.any() or not self._plant.has_measured:
            forecast(self, change_mw, before_mw)

    monkeypatch.setattr(SettlingInterval, "_forecast", only_with_news)
    assert leaks("optimal", "forecast")


def views_after_a_lesson(monkeypatch, fast, moved):
    """By reading: each agent's branches and fixed injection, if one bus's first reading differs."""
    take, hand_over, views, meters = Instruments.take, LocalViews.hand_over, [], []

    def taken(self, measurement, fed_mw):
        """The same meters each time, so that physics tells nobody."""
        meters.append(take(self, measurement, fed_mw))
        is_here = np.arange(len(meters[0].demand)) == 29
        return replace(meters[0], demand=meters[0].demand + moved * is_here * (len(meters) == 1))

    def handed_over(self, reading, p_mw):
        hand_over(self, reading, p_mw)
        if not reading.is_forecast:
            rows = zip(self.buses, map(self.tables["branches"].__getitem__, range(30)), strict=True)
            views.append(
                [
                    (b["fixed_injection"], b["loss_mw"], *e["far_admittance"], *e["limit"])
                    for b, e in rows
                ]
            )

    with monkeypatch.context() as patch:
        patch.setattr(Instruments, "take", taken)
        patch.setattr(LocalViews, "hand_over", handed_over)
        patch.setattr(Screening, "screened", lambda self, compared, *_: compared)
        fast(grid=case("case30"), model_error=0.1, line_limits=True, **STEPPED)
    return views


def reach_of_a_lesson(monkeypatch, fast):
    net = case("case30")
    hops = hops_from(29, 30, net.line[["from_bus", "to_bus"]].to_numpy())
    one, other = (views_after_a_lesson(monkeypatch, fast, moved) for moved in (0, 0.005))
    return [
        max(hops[bus] for bus in range(30) if views[bus] != others[bus])
        for views, others in zip(one, other, strict=True)
    ]


def test_feedback_spreads_no_faster_than_its_messages(monkeypatch, fast):
    """A reading changes its own bus's view. Two exchanges then take it two hops."""
    assert reach_of_a_lesson(monkeypatch, fast) == [0, 2]


def test_learning_in_one_place_is_found(monkeypatch, fast):
    learn = Learning.learn

    def to_the_end(self, sheet, now, talking, exchanges):
        return learn(self, sheet, now, talking, 20)

    monkeypatch.setattr(Learning, "learn", to_the_end)
    assert reach_of_a_lesson(monkeypatch, fast)[1] > 2
