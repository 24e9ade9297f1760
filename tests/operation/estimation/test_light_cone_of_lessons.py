"""What screening, learning and margins make of a reading spreads no faster than their messages.

Two stepped studies on a long ring differ at one bus. The second gets the first one's true power
flows and the answers of its copy of the grid, so physics tells nobody. Noise is added afterwards.
After each of several lessons, no bus beyond the messages' reach may differ in what it was handed
or has learned.
"""

from dataclasses import replace

import numpy as np
import pandapower as pp
import pytest

from mosaik_consensus_ed.inputs.grids.power_system import PowerSystem
from mosaik_consensus_ed.operation.estimation.grid_copy import GridCopy
from mosaik_consensus_ed.operation.estimation.learner import Learner
from mosaik_consensus_ed.operation.plant.learning import Learning
from mosaik_consensus_ed.runtimes.local_views import LocalViews
from mosaik_consensus_ed.simulators.truth.noise import Noise
from mosaik_consensus_ed.simulators.truth.wall import Wall
from tests.helpers.grids import two_buses
from tests.helpers.spying import local_views, replaying, watch

pytestmark = pytest.mark.slow

BUSES = 48
SOURCE = 20
LESSONS = 5
ROUNDS = 2
METERS = {"exact": {}, "noisy": {"noise": 0.002}, "no angles": {"noise": 0.002, "angles": False}}


def ring():
    net = pp.create_empty_network()
    pp.create_buses(net, BUSES, 20.0, min_vm_pu=0.9, max_vm_pu=1.1)
    slack = pp.create_ext_grid(net, 0, min_p_mw=-50, max_p_mw=50)
    pp.create_poly_cost(net, slack, "ext_grid", 50, cp2_eur_per_mw2=1)
    for bus in range(BUSES):
        pp.create_line(net, bus, (bus + 1) % BUSES, 1.0, "NA2XS2Y 1x240 RM/25 12/20 kV")
        pp.create_load(net, bus, 0.1 + 0.02 * (bus % 5), 0.03)
    net.line["max_loading_percent"] = 100.0
    return net


def hops(buses):
    away = abs(np.asarray(buses) - SOURCE)
    return np.minimum(away, BUSES - away)


def with_more(real, demand_mw):
    """And with a lower voltage there."""
    return replace(real, bus_p_mw=real.bus_p_mw + demand_mw, vm_pu=real.vm_pu - demand_mw / 200)


def lessons(monkeypatch, fast, net, settings):
    """By lesson and bus: all that it knows, as text that is exact. Line N goes with bus N."""
    known = []

    def add(*by_bus):
        rows = zip(known[-1], *(values.tolist() for values in by_bus), strict=True)
        known[-1] = [repr(row) for row in rows]

    def note_findings(learner, found, *_):
        add(learner.parameters, found.deviation, found.variance, found.drop_variance)

    steps = [{"step": step, "kind": "load-step", "factor": 1.1} for step in range(1, LESSONS)]
    with monkeypatch.context() as patch:
        watch(patch, Wall, "announced", lambda _, told, _true: known.append(list(map(repr, told))))
        watch(patch, Wall, "measurement", lambda _, told, _true: add(told.bus_p_mw, told.vm_pu))
        watch(patch, LocalViews, "hand_over", lambda views, *_: add(np.array(local_views(views))))
        watch(patch, Learner, "learn", note_findings)
        watch(patch, Learning, "learn", lambda learning, *_: add(learning.change))
        given = {"coupling": "stepped", "rounds_per_step": ROUNDS, "model_error": 0.1}
        fast(grid=net, steps=LESSONS, events=steps, **given | settings)
    assert len(known) == LESSONS
    return np.array(known)


@pytest.fixture
def reach(monkeypatch, fast):
    """Gives, by lesson, how many hops from the change the furthest bus is that it has reached."""

    def run(change, meters, method="optimal"):
        settings = METERS[meters] | {"method": method}
        if method == "optimal":
            settings |= {"line_limits": True, "voltage_limits": True}
        replay_flows = replaying(monkeypatch, Wall, "measurement", is_argument=True)
        replay_demand = replaying(monkeypatch, Wall, "announced", is_argument=True)
        replay_copy = replaying(monkeypatch, GridCopy, "solve")
        replay_start = replaying(monkeypatch, PowerSystem, "plain_flow")
        one = lessons(monkeypatch, fast, ring(), settings)
        net = ring()
        if change == "impedance":
            net.line.loc[SOURCE, ["r_ohm_per_km", "x_ohm_per_km"]] *= 1.01
        more_mw = 2e-4 * (np.arange(BUSES) == SOURCE) * (change == "demand")
        replay_flows(lambda real: with_more(real, more_mw))
        replay_demand(lambda demand: demand + more_mw)
        replay_copy()
        replay_start()
        other = lessons(monkeypatch, fast, net, settings)
        return np.array([hops(np.flatnonzero(differs)).max() for differs in one != other])

    return run


def is_in_cone(reached):
    """A line is known at both of its ends, which is one hop."""
    return (reached <= 1 + ROUNDS * np.arange(1, LESSONS + 1)).all()


# While `optimal` is at work on one plan, what is learned waits. `admm` takes it at once.
@pytest.mark.parametrize("method", ["optimal", "admm"])
@pytest.mark.parametrize("meters", METERS)
@pytest.mark.parametrize("change", ["demand", "impedance"])
def test_lessons_spread_no_faster_than_their_messages(reach, change, meters, method):
    reached = reach(change, meters, method)
    assert is_in_cone(reached)
    assert reached[-1] >= ROUNDS


def test_a_prior_pooled_from_earlier_lessons_is_found(reach, monkeypatch):
    def pool(learner, *_):
        learner._doubt = learner._doubt * (1 + learner.parameters.std())

    watch(monkeypatch, Learner, "learn", pool)
    reached = reach("demand", "noisy")
    assert reached[0] <= 1 + ROUNDS
    assert not is_in_cone(reached)


def test_so_is_one_for_exact_meters(reach, monkeypatch):
    def pool(learning, *_):
        learning._prior[..., 4] = learning._prior[..., :4] @ learning.change.mean(axis=0)

    watch(monkeypatch, Learning, "learn", pool)
    assert not is_in_cone(reach("demand", "exact"))


@pytest.mark.parametrize(
    ("owner", "doubt", "meters"), [(Learner, "_doubt", "noisy"), (Learning, "_prior", "exact")]
)
def test_a_doubt_scaled_by_the_mean_impedance_is_found(reach, monkeypatch, owner, doubt, meters):
    make = owner.__init__

    def scaled(self, grid, *given):
        make(self, grid, *given)
        impedance = abs(1 / grid.far_admittance[0])
        setattr(self, doubt, getattr(self, doubt) * impedance.mean() / impedance[0])

    monkeypatch.setattr(owner, "__init__", scaled)
    assert not is_in_cone(reach("impedance", meters))


def test_noisy_demands_rescaled_to_their_true_total_are_found(reach, monkeypatch):
    on_meters = Noise.on_meters

    def rescaled(self, real):
        told = on_meters(self, real)
        is_load = real.bus_p_mw > 0
        factor = real.bus_p_mw[is_load].sum() / told.bus_p_mw[is_load].sum()
        return replace(told, bus_p_mw=np.where(is_load, factor * told.bus_p_mw, told.bus_p_mw))

    monkeypatch.setattr(Noise, "on_meters", rescaled)
    assert not is_in_cone(reach("demand", "noisy"))


def test_so_are_forecasts(reach, monkeypatch):
    on_announced = Noise.on_announced

    def rescaled(self, true):
        told = on_announced(self, true)
        return told + (true.sum() - told.sum()) / len(told)

    monkeypatch.setattr(Noise, "on_announced", rescaled)
    assert not is_in_cone(reach("demand", "noisy"))


def test_learning_in_one_place_is_found(reach, monkeypatch):
    learn = Learning.learn

    def to_the_end(self, sheet, now, talking, exchanges):
        return learn(self, sheet, now, talking, 20)

    monkeypatch.setattr(Learning, "learn", to_the_end)
    assert not is_in_cone(reach("demand", "exact"))


def test_so_is_estimating_in_one_place(reach, monkeypatch):
    make = Learner.__init__
    monkeypatch.setattr(Learner, "__init__", lambda self, *given: make(self, *given[:-1], None))
    assert not is_in_cone(reach("demand", "noisy"))


@pytest.mark.parametrize("angles", [True, False])
def test_nothing_is_learned_over_a_link_that_is_down(fast, angles):
    """Without its link, a line stays as wrong as it was."""
    given = {"grid": two_buses(), "model_error": 0.1, "steps": 3, "angles": angles}
    linked = fast(**given).steps.iloc[-1]
    cut = fast(**given, events=[{"step": 0, "kind": "link-down", "buses": [0, 1]}]).steps.iloc[-1]
    assert linked.learned_mismatch_mva < linked.model_mismatch_mva / (100 if angles else 1.1)
    assert cut.learned_mismatch_mva == pytest.approx(cut.model_mismatch_mva)
