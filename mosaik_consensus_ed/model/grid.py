"""The electrical network.

Quantities are per unit on a base of 1 MVA, so powers are MW, and a current is the MVA that it
would carry at nominal voltage. A *node* is a bus, several buses joined by closed switches, or an
inner point such as a transformer's star. Arrays over branches have shape (2, branches): row 0 is
the from end and row 1 the to end.

This is the central side's statement of the AC equations, and `central/network.py` has their
derivatives. The agents have their own, in `algorithms/optimal/branches.py`.
"""

from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import SuperLU, splu

from .arrays import Flags, Floats, Ints, Phasors, sum_by, wrapped
from .errors import listing

# The power-flow equations also have solutions that no grid can run at, with voltages below this.
COLLAPSED_PU = 0.35


def adjacency(node_count: int, pairs: Ints) -> sparse.csr_matrix:
    """Of edges of shape (2, edges)."""
    return sparse.csr_matrix((np.ones(pairs.shape[1]), tuple(pairs)), (node_count, node_count))


def components(node_count: int, pairs: Ints) -> Ints:
    """Each node's connected component."""
    return connected_components(adjacency(node_count, pairs), directed=False)[1].astype(np.int64)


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
    max_angle_rad: Floats | float = np.inf
    """By branch end: how far its voltage's angle may be ahead of the other end's."""
    rates_power: bool = False
    """Whether `rating` is an apparent power instead."""
    series_admittance: Phasors | complex = 0.0
    """The part of `own_admittance` that is not a shunt's."""
    dc_susceptance: Floats | float = 0.0
    """In the DC model, a branch carries this times the angle across it less `shift_rad`."""
    shift_rad: Floats | float = 0.0

    @cached_property
    def node_count(self) -> int:
        return len(self.nominal_kv)

    @cached_property
    def holds_voltage(self) -> Flags:
        return self.held_vm_pu > 0

    @cached_property
    def limit(self) -> Floats:
        return self.rating * self.max_loading

    @cached_property
    def per_ka(self) -> Floats:
        """By branch end: the current that is 1 kA."""
        return np.sqrt(3) * self.nominal_kv[self.end_node]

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
    def is_line(self) -> Flags:
        return np.array([name.startswith("line:") for name in self.branch_ids], dtype=bool)

    @cached_property
    def is_inner(self) -> Flags:
        return ~np.isin(np.arange(self.node_count), list(self.node_of_bus.values()))

    @cached_property
    def has_inner_nodes(self) -> bool:
        return bool(self.is_inner.any())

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
        """With those that follow from no power leaving there."""
        if not self.has_inner_nodes:
            return voltage
        (inner, rows, solver), voltage = self._inner_equations, np.where(self.is_inner, 0, voltage)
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

    @cached_property
    def incidence(self) -> sparse.csr_array:
        """From the nodes' angles to those across the carrying branches."""
        eye = sparse.eye_array(self.node_count, format="csr")
        return sparse.diags_array(1.0 * self.carrying) @ (
            eye[self.end_node[0]] - eye[self.end_node[1]]
        )

    @cached_property
    def _dc_equations(self) -> tuple[Ints, SuperLU]:
        free = np.setdiff1d(np.flatnonzero(self.energised), self.references)
        across = self.incidence[:, free]
        return free, splu((across.T @ sparse.diags_array(self.dc_susceptance) @ across).tocsc())

    def dc_flows_mw(self, across_rad: Floats) -> Floats:
        """Into each branch at its from end."""
        return self.dc_susceptance * (across_rad - self.shift_rad) * self.carrying

    def dc_angles_rad(self, sent_mw: Floats) -> Floats:
        """Across each branch, if the nodes send this and each island's slack what is left."""
        (free, solver), angle = self._dc_equations, np.zeros(self.node_count)
        shifted_mw = self.incidence.T @ self.dc_flows_mw(np.zeros(len(self.closed)))
        angle[free] = solver.solve((sent_mw - shifted_mw)[free])
        return self.incidence @ angle

    def end_powers(self, voltage: Phasors, current: Phasors) -> Phasors:
        """What enters each branch at each end."""
        return voltage[self.end_node] * current.conj()

    def injection(self, voltage: Phasors, current: Phasors | None = None) -> Phasors:
        """What each node sends into its branches and its shunt. By default the model's currents."""
        if current is None:
            return voltage * (self.admittance_matrix @ voltage).conj()
        leaving = self.shunt * voltage
        np.add.at(leaving, self.end_node.ravel(), current.ravel())
        return voltage * leaving.conj()

    def loads(self, voltage: Phasors, current: Phasors) -> Floats:
        """At each branch end: the size of what its rating is for."""
        return np.abs(current * voltage[self.end_node] if self.rates_power else current)

    def angles_rad(self, voltage: Phasors) -> Floats:
        """At each branch end: how far its voltage is ahead of the other end's."""
        near = voltage[self.end_node]
        return np.angle(near * near[::-1].conj())

    def at_ends(self, per_end: Floats) -> Floats:
        """The sum over each node's branch ends."""
        return sum_by(self.end_node.ravel(), per_end.ravel(), self.node_count)

    def count_at_nodes(self, chosen: Flags) -> Ints:
        """How many of these branches, or of these branch ends, each node has."""
        is_chosen = np.broadcast_to(chosen, self.end_node.shape)
        return np.bincount(self.end_node[is_chosen], minlength=self.node_count)

    def most_at_nodes(self, sizes: Floats) -> Floats:
        """The largest of these values of each node's branches, or of its branch ends."""
        most = np.zeros(self.node_count)
        np.maximum.at(most, self.end_node, np.broadcast_to(sizes, self.end_node.shape))
        return most

    def shared_between_ends(self, per_branch: Floats) -> Floats:
        return self.at_ends(np.concatenate([per_branch, per_branch]) / 2)

    def listed(self, nodes: Flags) -> str:
        """Empty if there are none."""
        places = nodes.nonzero()[0].tolist()
        return listing(map(self.node_name, places)) if places else ""

    @cached_property
    def first_bus(self) -> dict[int, int]:
        """By node. An inner point has none."""
        return {node: bus for bus, node in reversed(self.node_of_bus.items())}

    def node_name(self, node: int) -> str:
        if node in self.first_bus:
            return f"bus {self.first_bus[node]}"
        branch = np.nonzero(self.end_node == node)[1][0]
        return f"the inner point of {self.branch_ids[branch]}"


@dataclass(frozen=True, eq=False)
class Correction:
    """How the grid that a method plans on differs from the net. The factors are by branch."""

    series_factor: Phasors
    shunt_factor: Phasors | Floats | float = 1.0
    ratio_factor: Floats | float = 1.0
    """On the voltage that a branch takes from its from end."""
    limit_margin: Floats | float = 0.0
    """By branch end: what is taken off its limit."""
    band_margin_pu: Floats | float = 0.0
    """By (lower or upper, node): what is taken off its voltage band."""
    angle_margin_rad: Floats | float = 0.0
    """By branch end: what is taken off its limit on the angle."""


@lru_cache(4)
def corrected(grid: Grid, correction: Correction | None) -> Grid:
    if correction is None:
        return grid
    factor = correction.series_factor
    series = np.broadcast_to(grid.series_admittance, grid.end_node.shape)
    turns = np.array(np.broadcast_arrays(correction.ratio_factor, np.ones(len(factor))))
    shunt = (grid.own_admittance - series) * correction.shunt_factor
    up_pu, down_pu = np.broadcast_to(correction.band_margin_pu, (2, grid.node_count))
    return replace(
        grid,
        own_admittance=(series * factor + shunt) * turns**2,
        far_admittance=grid.far_admittance * factor * turns[0],
        series_admittance=series * factor * turns**2,
        resistance=grid.resistance + ((1 / factor - 1) / series[1]).real,
        rating=grid.rating - correction.limit_margin / grid.max_loading,
        min_vm_pu=grid.min_vm_pu + up_pu,
        max_vm_pu=grid.max_vm_pu - down_pu,
        max_angle_rad=grid.max_angle_rad - correction.angle_margin_rad,
    )
