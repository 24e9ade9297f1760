"""Agents on a bench: a graph and fixed readings, with no grid simulator."""

import numpy as np
from hypothesis import strategies as st

from mosaik_consensus_ed.model.figures import Figures
from mosaik_consensus_ed.model.grid import Grid
from mosaik_consensus_ed.model.method import Reading
from mosaik_consensus_ed.model.roster import Roster
from mosaik_consensus_ed.model.units import Cost, Unit
from mosaik_consensus_ed.operation.methods.distributed import Distributed
from mosaik_consensus_ed.operation.methods.links import Links
from mosaik_consensus_ed.problem import parts
from mosaik_consensus_ed.runtimes.network import Network
from mosaik_consensus_ed.settings import Options


def graph_grid(size, edges):
    ends = np.array(edges, dtype=np.int64).reshape(-1, 2).T
    ones = np.ones(ends.shape)
    return Grid(
        node_of_bus={bus: bus for bus in range(size)},
        nominal_kv=np.ones(size),
        shunt=np.zeros(size, complex),
        held_vm_pu=np.eye(size)[0],
        is_slack=np.arange(size) == 0,
        branch_ids=[f"line:{index}" for index in range(ends.shape[1])],
        end_node=ends,
        own_admittance=-1j * ones,
        far_admittance=1j * ones,
        resistance=0 * ones[0],
        rating=np.inf * ones,
        max_loading=ones[0],
        closed=ones[0] > 0,
    )


def plain_fleet(units, nodes, size):
    return parts.fleet_of(Figures(units), nodes, size, Options())


def fleet_of(size, rows):
    """Rows of (bus, linear, quadratic, minimum, maximum)."""
    units = [
        Unit(f"gen:{n}", bus, Cost(0, b, c), low, high)
        for n, (bus, b, c, low, high) in enumerate(rows)
    ]
    return plain_fleet(units, np.array([row[0] for row in rows]), size)


def on_bench(algorithm, size, edges, rows, setup, **faults):
    grid = graph_grid(size, edges)
    network = Network(size, grid.end_node, **faults)
    fleet = fleet_of(size, rows)
    return Distributed(
        algorithm, grid, fleet, setup, Links(network, Roster.of_buses(grid, fleet.node))
    )


def tables_of(method, agent):
    """The tables in an agent's memory."""
    return {name: table[agent] for name, table in method.runtime.population.memory_tables.items()}


def demand_alone(demand_mw):
    demand_mw = np.array(demand_mw, dtype=float)
    return Reading(demand_mw, demand_mw, 0 * demand_mw)


@st.composite
def problems(draw, linear=False):
    """A connected graph, its units and a demand that they can meet."""
    size = draw(st.integers(2, 9))
    bus = st.integers(0, size - 1)
    edges = [(draw(st.integers(0, node - 1)), node) for node in range(1, size)]
    edges += draw(st.lists(st.tuples(bus, bus).filter(lambda pair: pair[0] != pair[1]), max_size=5))
    quadratic = st.sampled_from([0.01, 0.02, 0.05, *[0.0] * linear])
    unit = st.tuples(bus, st.integers(5, 30), quadratic, st.integers(-20, 20), st.integers(30, 200))
    rows = [(b, *map(float, rest)) for b, *rest in draw(st.lists(unit, min_size=1, max_size=6))]
    low_mw, high_mw = (sum(row[end] for row in rows) for end in (3, 4))
    shares = np.array(draw(st.lists(st.integers(0, 9), min_size=size, max_size=size).filter(any)))
    total_mw = low_mw + draw(st.integers(1, 19)) / 20 * (high_mw - low_mw)
    return size, edges, rows, total_mw * shares / shares.sum()


def least_cost(rows, demand_mw):
    """By duality: the most that any one price gives."""
    _, linear, quadratic, low, high = np.array(rows).T

    def dual(price):
        p = np.clip((price - linear) / (2 * quadratic + 1e-300), low, high)
        return ((linear - price + quadratic * p) * p).sum() + price * demand_mw

    left, right = -100.0, 100.0
    for _ in range(200):
        a, b = (2 * left + right) / 3, (left + 2 * right) / 3
        left, right = (a, right) if dual(a) < dual(b) else (left, b)
    return dual(left)


def hops_from(source, size, edges):
    hops = np.where(np.arange(size) == source, 0, size)
    for _ in range(size):
        for a, b in edges:
            hops[a], hops[b] = min(hops[a], hops[b] + 1), min(hops[b], hops[a] + 1)
    return hops
