"""The estimator's parts, against textbook solutions."""

import numpy as np
import pandapower as pp
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mosaik_consensus_ed.inputs.grids.circuit import circuit_of
from mosaik_consensus_ed.model.peeling import undetermined
from mosaik_consensus_ed.operation.estimation.averages import Average
from mosaik_consensus_ed.operation.estimation.propagation import (
    Differences,
    Relay,
    moments,
    propagate,
    sum_of,
)

SEEDS = st.integers(0, 2**32)


def drawn_grid(random, buses, more_lines):
    net = pp.create_empty_network()
    pp.create_buses(net, buses, 20.0)
    pp.create_ext_grid(net, 0)
    ends = [(random.integers(bus), bus) for bus in range(1, buses)]
    ends += [random.choice(buses, 2, replace=False) for _ in range(more_lines)]
    starts, stops = np.array(ends).T
    pp.create_lines(net, starts, stops, 1.0, "NA2XS2Y 1x240 RM/25 12/20 kV", max_loading_percent=90)
    return circuit_of(net).grid


def covariances(random, count, size):
    root = random.normal(size=(count, size, size))
    return root @ root.swapaxes(1, 2) + 0.1 * np.eye(size)


@settings(max_examples=15)
@given(SEEDS, st.integers(2, 12), st.integers(1, 4))
def test_on_a_feeder_the_messages_give_weighted_least_squares(seed, buses, size):
    random = np.random.default_rng(seed)
    grid = drawn_grid(random, buses, 0)
    own_weight = covariances(random, buses, size)
    own_weighted = random.normal(size=(buses, size, 1))
    across = Differences(
        random.normal(size=(buses - 1, size)), covariances(random, buses - 1, size)
    )
    own = np.concatenate([own_weight, own_weighted], axis=2)
    relay = Relay(grid, grid.carrying, None)
    mean, covariance = moments(own + sum_of(relay.inbox, propagate(relay, own, across)))

    normal = sum(np.kron(np.diag(row), w) for row, w in zip(np.eye(buses), own_weight, strict=True))
    side = own_weighted.ravel()
    for (start, stop), known, doubt in zip(grid.end_node.T, *across, strict=True):
        terms = np.kron(np.eye(buses)[start] - np.eye(buses)[stop], np.eye(size))
        normal = normal + terms.T @ np.linalg.solve(doubt, terms)
        side = side + terms.T @ np.linalg.solve(doubt, known)
    assert mean.ravel() == pytest.approx(np.linalg.solve(normal, side))
    assert np.einsum("nss->ns", covariance).ravel() == pytest.approx(np.diag(np.linalg.inv(normal)))
    assert relay.messages == 2 * (buses - 1)


@settings(max_examples=25)
@given(SEEDS, st.integers(2, 10), st.integers(0, 4))
def test_no_flow_passes_for_known_that_the_balances_leave_open(seed, buses, more_lines):
    random = np.random.default_rng(seed)
    grid = drawn_grid(random, buses, more_lines)
    has_meter = random.random(len(grid.branch_ids)) < 0.3
    has_power_meter = random.random(buses) < 0.8
    incidence = np.eye(buses)[grid.end_node[0]] - np.eye(buses)[grid.end_node[1]]
    equations = np.vstack([incidence.T[has_power_meter], np.diag(1.0 * has_meter)])
    is_open = np.diag(np.linalg.pinv(equations) @ equations) < 1 - 1e-9
    is_unknown = undetermined(grid, has_meter, has_power_meter)
    assert not (is_open & ~is_unknown).any()
    assert more_lines or not has_power_meter.all() or not is_unknown.any()


@given(SEEDS, st.integers(1, 30))
def test_an_average_weighs_readings_by_their_variance_and_follows_a_leap(seed, count):
    random = np.random.default_rng(seed)
    variance = random.uniform(0.5, 4, (count, 1))
    readings = 7 + np.sqrt(variance) * random.uniform(-2, 2, (count, 1))
    average = Average(1)
    for reading, its_variance in zip(readings, variance, strict=True):
        average.take(reading, its_variance)
        average.take(np.array([np.nan]), its_variance)
    assert average.mean == pytest.approx(np.average(readings, weights=1 / variance))
    assert average.variance == pytest.approx(1 / (1 / variance).sum())
    assert average.take(np.array([50.0]), np.ones(1)).all()
    assert average.mean == pytest.approx(50)
