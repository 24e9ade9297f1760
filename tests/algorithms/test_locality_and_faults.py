"""What makes the methods distributed: the light cone, and life through faults round by round."""

import copy
from dataclasses import replace

import numpy as np
import pandapower as pp
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mosaik_consensus_ed.algorithms.admm import Admm
from mosaik_consensus_ed.algorithms.clearing import Clearing
from mosaik_consensus_ed.algorithms.nodal.agent import NodalConsensus
from mosaik_consensus_ed.algorithms.optimal.agent import Optimal
from mosaik_consensus_ed.algorithms.paper import Paper
from mosaik_consensus_ed.inputs.grids.power_system import PowerSystem
from mosaik_consensus_ed.model.method import Reading
from mosaik_consensus_ed.model.roster import Roster
from mosaik_consensus_ed.model.units import Cost
from mosaik_consensus_ed.operation.methods.distributed import Distributed
from mosaik_consensus_ed.operation.methods.links import Links
from mosaik_consensus_ed.operation.plant.reactive import ReactivePower
from mosaik_consensus_ed.runtimes.network import Network
from mosaik_consensus_ed.settings import Options
from tests.helpers.bench import (
    demand_alone,
    hops_from,
    least_cost,
    on_bench,
    plain_fleet,
    problems,
    tables_of,
)
from tests.helpers.grids import case


def memory(method, i):
    """Every bit that agent i holds, and what it has committed."""
    own = method.runtime.population.memories
    parts = [own[name][i] for name in own.dtype.names if not name.startswith("_")]
    parts += [method.runtime.population.tables["_sums"][i]]
    parts += [*tables_of(method, i).values(), method.views.tables["units"][i]["setpoint_mw"]]
    parts += [method.runtime.population.workspaces.get(i, 0.0)]
    return b"".join(np.asarray(part).tobytes() for part in parts)


def measured(name, reactive):
    net = case(name)
    pp.runpp(net)
    plant = PowerSystem(net, [])
    grid = plant.circuit.grid
    voltage = (net.res_bus.vm_pu * np.exp(1j * np.radians(net.res_bus.va_degree))).to_numpy()
    p_mw = np.array([net[f"res_{element.table}"].p_mw[element.index] for element in plant.elements])
    fleet = plain_fleet(plant.units, plant.node, grid.node_count)
    if reactive:
        ReactivePower(plant, True, True).describe(fleet)
    reading = Reading(
        plant.demand_mw,
        fleet.by_node(p_mw),
        0.01 * plant.demand_mw,
        voltage,
        grid.currents(voltage),
        fixed=-plant.demand_mw + 1j * plant.circuit.injection.imag,
    )
    return grid, fleet, reading, fleet.clip(p_mw)


def with_private_change(what, bus, grid, fleet, reading):
    here, ends = np.arange(grid.node_count) == bus, grid.end_node == bus
    fleet = copy.copy(fleet)
    match what:
        case "demand":
            more = {name: getattr(reading, name) + 7 * here for name in MOVED_BY_DEMAND}
            reading = replace(reading, fixed=reading.fixed - 7 * here, **more)
        case "loss":
            reading = replace(reading, loss_mw=reading.loss_mw + here)
        case "rating":
            grid = replace(grid, rating=np.where(ends.any(axis=0), grid.rating / 3, grid.rating))
        case "band":
            grid = replace(grid, max_vm_pu=np.where(here, 0.99, grid.max_vm_pu))
            top_pu = np.where(here, 0.99, fleet.reactive.max_vm_pu)
            fleet.reactive = replace(fleet.reactive, max_vm_pu=top_pu)
        case "mvar":
            fleet.reactive = replace(fleet.reactive, max_mvar=fleet.reactive.max_mvar - 40 * here)
        case "cost":
            dearer = Cost(0, 9, 0.05)
            units = [replace(u, cost=dearer) if u.bus == bus else u for u in fleet.units]
            fleet, reactive = plain_fleet(units, fleet.node, grid.node_count), fleet.reactive
            fleet.reactive = reactive
    return grid, fleet, reading


MOVED_BY_DEMAND = "demand_mw", "generation_mw"
ALL_LIMITS = {"line_limits": True, "voltage_limits": True, "reactive": True}


@pytest.mark.parametrize("changed_at", [0, 47, 150])
@pytest.mark.parametrize(
    ("kind", "settings", "faults", "what"),
    [
        *((kind, {}, {}, what) for kind in (Paper, Admm) for what in ("demand", "cost", "loss")),
        *((kind, {}, {}, what) for kind in (Clearing, Optimal) for what in ("demand", "cost")),
        *(
            pytest.param(NodalConsensus, {}, faults, what, marks=pytest.mark.slow)
            for faults in ({}, {"loss": 0.2, "delay": 1})
            for what in ("demand", "cost")
        ),
        *(
            (Optimal, ALL_LIMITS, faults, what)
            for faults in ({}, {"loss": 0.2, "delay": 1})
            for what in ("demand", "cost", "rating", "band", "mvar")
        ),
    ],
)
def test_light_cone(kind, settings, faults, changed_at, what):
    grid, fleet, reading, p_mw = measured("case30", bool(settings))
    hops = hops_from(12, grid.node_count, grid.end_node.T)
    if what == "rating":  # which both ends know
        hops = np.minimum(hops, hops_from(11, grid.node_count, grid.end_node.T))
    setup = Options(**settings, coupling="stepped", rounds_per_step=1)
    one, other = (
        Distributed(
            kind,
            grid,
            fleet,
            setup,
            Links(
                Network(grid.node_count, grid.end_node, **faults), Roster.of_buses(grid, fleet.node)
            ),
        )
        for _ in range(2)
    )
    for method in (one, other) * changed_at:
        method.propose(reading, p_mw)
    other_grid, other_fleet, other_reading = with_private_change(what, 12, grid, fleet, reading)
    other.update(other_grid, other_fleet)
    first_difference = np.full(grid.node_count, np.inf)
    for rounds in range(1, 1500):
        one.propose(reading, p_mw)
        other.propose(other_reading, p_mw)
        for i in np.flatnonzero(np.isinf(first_difference)):
            if memory(one, i) != memory(other, i):
                first_difference[i] = rounds
        if np.isfinite(first_difference).all():
            break
    assert np.isfinite(first_difference).all()
    # An agent may sit on its news for some rounds, and from then on it travels a hop per round.
    assert (first_difference >= hops).all()
    tells_as_it_starts = kind in (Paper, Admm, NodalConsensus)
    assert (first_difference - first_difference.min() >= hops - tells_as_it_starts).all()


FAULTS = st.lists(
    st.tuples(st.integers(1, 80), st.sampled_from(["link", "agent"]), st.integers(0, 99)),
    max_size=8,
)


@pytest.mark.parametrize("kind", [Clearing, Paper, Admm])
@settings(max_examples=20)
@given(data=st.data(), faults=FAULTS, loss=st.sampled_from([0.0, 0.3]), delay=st.integers(0, 2))
def test_limits_hold_through_faults_and_the_optimum_follows(kind, data, faults, loss, delay):
    size, edges, rows, demand_mw = data.draw(problems(linear=kind is not Paper))
    setup = Options(
        lossless=True, coupling="stepped", rounds_per_step=1, gain=0.005 if kind is Paper else None
    )
    method = on_bench(kind, size, edges, rows, setup, loss=loss, delay=delay, seed=size)
    fleet, wires, reading = method.fleet, method.network.wires, demand_alone(demand_mw)
    p_mw, active = fleet.min_mw, np.ones(size, bool)
    low_mw, high_mw = np.array(rows)[:, 3:].T
    for rounds, target, which in faults:
        if target == "agent":
            active[which % size] ^= True
            method.links.crashed[:] = ~active
        else:
            port = which % len(wires)
            wires["up"][[port, wires["twin"][port]]] ^= True
        for _ in range(rounds):
            p_mw = method.propose(reading, p_mw).p_mw
            assert ((low_mw <= p_mw) & (p_mw <= high_mw)).all()
    wires["up"] = True
    method.links.crashed[:] = False
    method.options = replace(setup, rounds_per_step=2000)
    for _ in range(4 if kind is Clearing else 40):
        p_mw = method.propose(reading, p_mw).p_mw
    assert p_mw.sum() == pytest.approx(demand_mw.sum(), abs=1e-3)
    assert fleet.cost_per_h(p_mw).sum() == pytest.approx(
        least_cost(rows, demand_mw.sum()), abs=0.05
    )
