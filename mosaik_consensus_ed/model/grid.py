"""The electrical network.

Quantities are per unit on a base of 1 MVA, so powers are MW, and a current is the MVA that it
would carry at nominal voltage. A *node* is a bus, several buses joined by closed switches, or an
inner point such as a transformer's star. Arrays over branches have shape (2, branches): row 0 is
the from end and row 1 the to end.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import SuperLU, splu

from .arrays import Flags, Floats, Ints, Phasors, sum_by, wrapped
from .errors import listing

# The power-flow equations also have solutions that no grid can run at, with voltages below this.
COLLAPSED_PU = 0.35


def components(node_count: int, pairs: Ints) -> Ints:
    """Each node's connected component, given edges of shape (2, edges)."""
    edges = sparse.coo_array((np.ones(pairs.shape[1]), tuple(pairs)), (node_count, node_count))
    return connected_components(edges, directed=False)[1].astype(np.int64)


@dataclass(frozen=True, eq=False)
class Grid:
    node_of_bus: dict[int, int]
    nominal_kv: Floats
    shunt: Phasors
    held_vm_pu: Floats
    """0 where no generator holds the voltage."""
    is_slack: Flags
    branch_ids: list[str]
    end_node: Ints
    own_admittance: Phasors
    """The current into an end is own_admittance·V(this end) + far_admittance·V(other end)."""
    far_admittance: Phasors
    resistance: Floats
    rating: Floats
    """The current at 100% loading; infinite where the branch has no rating."""
    max_loading: Floats
    closed: Flags
    unit_yield: Phasors | complex = 1.0
    """What each node gains in active and reactive power for a MW more of its units' setpoints."""
    min_vm_pu: Floats | float = 0.0
    max_vm_pu: Floats | float = np.inf
    rates_power: bool = False
    """Whether `rating` is an apparent power instead."""

    @property
    def node_count(self) -> int:
        return len(self.nominal_kv)

    @cached_property
    def holds_voltage(self) -> Flags:
        return self.held_vm_pu > 0

    @cached_property
    def limit(self) -> Floats:
        return self.rating * self.max_loading

    @cached_property
    def has_bands(self) -> bool:
        return bool(np.any(self.min_vm_pu) or np.isfinite(self.max_vm_pu).any())

    @cached_property
    def island(self) -> Ints:
        return components(self.node_count, self.end_node[:, self.closed])

    @cached_property
    def energised(self) -> Flags:
        return np.isin(self.island, self.island[self.is_slack])

    @cached_property
    def islands(self) -> list[Flags]:
        """The nodes of each energised island."""
        return [self.island == label for label in np.unique(self.island[self.is_slack])]

    @cached_property
    def references(self) -> list[int]:
        """A slack of each of those islands."""
        return [int(np.flatnonzero(island & self.is_slack)[0]) for island in self.islands]

    @cached_property
    def carrying(self) -> Flags:
        return self.closed & self.energised[self.end_node[0]]

    @cached_property
    def is_inner(self) -> Flags:
        return ~np.isin(np.arange(self.node_count), list(self.node_of_bus.values()))

    @cached_property
    def admittance_matrix(self) -> sparse.csr_array:
        near, size = self.end_node[:, self.carrying], self.node_count
        nodes = np.arange(size)
        values = [
            self.own_admittance[:, self.carrying],
            self.far_admittance[:, self.carrying],
            self.shunt * self.energised,
        ]
        rows, columns = [near, near, nodes], [near, near[::-1], nodes]
        data, row, column = (np.concatenate(a, axis=None) for a in (values, rows, columns))
        return sparse.coo_array((data, (row, column)), (size, size)).tocsr()

    @cached_property
    def _inner_equations(self) -> tuple[Ints, sparse.csr_array, SuperLU | None]:
        inner = np.flatnonzero(self.is_inner & self.energised & ~self.holds_voltage)
        rows = self.admittance_matrix[inner]
        return inner, rows, splu(rows[:, inner].tocsc()) if len(inner) else None

    @cached_property
    def _to_inner_sources(self) -> Ints:
        behind = (self.is_inner & self.holds_voltage)[self.end_node[1]]
        return np.flatnonzero(behind & self.carrying)

    def with_inner_voltages(self, voltage: Phasors) -> Phasors:
        """Fill in, in place of zeros, the voltages that follow from no power leaving there."""
        inner, rows, solver = self._inner_equations
        if solver:
            voltage[inner] = -solver.solve(rows @ voltage)
        if len(branches := self._to_inner_sources):
            bus, source = self.end_node[:, branches]
            own, far = self.own_admittance[1, branches], self.far_admittance[1, branches]
            size = self.held_vm_pu[source]
            turn = np.arccos(np.clip(-size * own.real / abs(far * voltage[bus]), -1, 1))
            angle = np.angle(far * voltage[bus]) - np.copysign(turn, far.imag)
            voltage[source] = size * np.exp(1j * angle)
        return voltage

    @cached_property
    def lags_rad(self) -> Floats:
        """By how much each carrying branch turns the voltage back, from end to end."""
        own, far = self.own_admittance[1, self.carrying], self.far_admittance[:, self.carrying]
        rough = np.angle(-far[0] / own)
        # The two far admittances give the shift exactly, but only up to half a turn.
        return rough + wrapped(np.angle(far[0] / far[1]) / 2 - rough, np.pi)

    @cached_property
    def _turns(self) -> tuple[Ints, Ints, Phasors]:
        near, far = self.end_node[:, self.carrying]
        return near, far, np.exp(-1j * self.lags_rad)

    def collapsed(self, voltage: Phasors) -> Flags:
        """The nodes with a very low voltage, or behind a branch that is past 90°."""
        near, far, turn = self._turns
        nodes = self.energised & (abs(voltage) < COLLAPSED_PU)
        nodes[far[(voltage[near] * turn * voltage[far].conj()).real < 0]] = True
        return nodes

    def currents(self, voltage: Phasors) -> Phasors:
        near = voltage[self.end_node]
        flowing = self.own_admittance * near + self.far_admittance * near[::-1]
        return np.where(self.carrying, flowing, 0.0)

    def loads(self, voltage: Phasors, current: Phasors) -> Floats:
        """At each branch end: the size of what its rating is for."""
        return np.abs(current * voltage[self.end_node] if self.rates_power else current)

    def shared_between_ends(self, per_branch: Floats) -> Floats:
        halves = np.concatenate([per_branch, per_branch]) / 2
        return sum_by(self.end_node.ravel(), halves, self.node_count)

    def listed(self, nodes: Flags) -> str:
        """Empty if there are none."""
        return listing(map(self.node_name, nodes.nonzero()[0].tolist())) if nodes.any() else ""

    @cached_property
    def first_bus(self) -> dict[int, int]:
        """By node. An inner point has none."""
        return {node: bus for bus, node in reversed(self.node_of_bus.items())}

    def node_name(self, node: int) -> str:
        if node in self.first_bus:
            return f"bus {self.first_bus[node]}"
        branch = np.nonzero(self.end_node == node)[1][0]
        return f"the inner point of {self.branch_ids[branch]}"
