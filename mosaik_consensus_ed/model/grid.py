"""The electrical network, as arrays over its nodes and branches.

Quantities are per unit on a base of 1 MVA, so powers are MW, and a current is the MVA that it
would carry at nominal voltage. A *node* is a bus, several buses joined by closed switches, or an
inner point such as a transformer's star. Arrays over branches have shape (2, branches): row 0 is
the from end and row 1 the to end.

This is the central side's statement of the AC equations, and `powerflow/equations.py` has their
derivatives. The agents have their own, in `algorithms/optimal/branches.py`.

A node is *energised* if closed branches join it to a slack, and a branch is *carrying* if it is
closed and energised.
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
    """The adjacency matrix of a graph whose edges are the columns of `pairs`."""
    return sparse.csr_matrix((np.ones(pairs.shape[1]), tuple(pairs)), (node_count, node_count))


def components(node_count: int, pairs: Ints) -> Ints:
    """The number of each node's connected component, where the columns of `pairs` are edges."""
    _, labels = connected_components(adjacency(node_count, pairs), directed=False)
    return labels.astype(np.int64)


@dataclass(frozen=True, eq=False)
class Grid:
    """A grid in one state of its switches. It never changes, so what follows from it is cached."""

    node_of_bus: dict[int, int]
    nominal_kv: Floats
    """By node, as are `shunt`, `held_vm_pu` and `is_slack`."""
    shunt: Phasors
    held_vm_pu: Floats
    """The voltage that a generator holds at the node, or 0 if none does."""
    is_slack: Flags
    branch_ids: list[str]
    end_node: Ints
    """By branch end, as are the two admittances and `rating`."""
    own_admittance: Phasors
    """The current into an end is own_admittance·V(this end) + far_admittance·V(other end)."""
    far_admittance: Phasors
    resistance: Floats
    """By branch, as are `max_loading` and `closed`."""
    rating: Floats
    """The current at 100% loading; infinite where the branch has no rating."""
    max_loading: Floats
    """The share of its rating that a branch may carry."""
    closed: Flags
    min_vm_pu: Floats | float = 0.0
    """By node: the lower end of its voltage band, as `max_vm_pu` is the upper."""
    max_vm_pu: Floats | float = np.inf
    max_angle_rad: Floats | float = np.inf
    """By branch end: how far its voltage's angle may be ahead of the other end's."""
    rates_power: bool = False
    """Whether `rating` is an apparent power instead of a current."""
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
        """By branch end: the most that it may carry."""
        return self.rating * self.max_loading

    @cached_property
    def per_ka(self) -> Floats:
        """By branch end: the current that is 1 kA."""
        return np.sqrt(3) * self.nominal_kv[self.end_node]

    @cached_property
    def has_bands(self) -> bool:
        """Whether any node has a limit on its voltage."""
        return bool(np.any(self.min_vm_pu) or np.isfinite(self.max_vm_pu).any())

    @cached_property
    def island(self) -> Ints:
        """By node: the number of the set of nodes that closed branches join it to."""
        return components(self.node_count, self.end_node[:, self.closed])

    @cached_property
    def energised(self) -> Flags:
        """By node: whether its island has a slack."""
        return np.isin(self.island, self.island[self.is_slack])

    @cached_property
    def islands(self) -> list[Flags]:
        """The nodes of each energised island."""
        return [self.island == label for label in np.unique(self.island[self.is_slack])]

    @cached_property
    def references(self) -> list[int]:
        """The node of one slack in each energised island, from which its angles count."""
        return [int(np.flatnonzero(island & self.is_slack)[0]) for island in self.islands]

    @cached_property
    def carrying(self) -> Flags:
        """By branch: whether it is closed and energised."""
        return self.closed & self.energised[self.end_node[0]]

    @cached_property
    def is_line(self) -> Flags:
        return np.array([name.startswith("line:") for name in self.branch_ids], dtype=bool)

    @cached_property
    def is_inner(self) -> Flags:
        """By node: whether it lies inside a device, and so has no bus and no meter."""
        return ~np.isin(np.arange(self.node_count), list(self.node_of_bus.values()))

    @cached_property
    def has_inner_nodes(self) -> bool:
        return bool(self.is_inner.any())

    @cached_property
    def admittance_matrix(self) -> sparse.csr_array:
        """The nodal admittance matrix of the energised grid."""
        near = self.end_node[:, self.carrying]
        far = near[::-1]
        nodes = np.arange(self.node_count)
        admittances = [
            self.own_admittance[:, self.carrying],
            self.far_admittance[:, self.carrying],
            self.shunt * self.energised,
        ]
        values = np.concatenate(admittances, axis=None)
        rows = np.concatenate([near, near, nodes], axis=None)
        columns = np.concatenate([near, far, nodes], axis=None)
        shape = (self.node_count, self.node_count)
        return sparse.coo_array((values, (rows, columns)), shape).tocsr()

    @cached_property
    def _inner_equations(self) -> tuple[Ints, sparse.csr_array, SuperLU | None]:
        """The inner points with a free voltage, their rows of the admittance matrix, and its LU."""
        inner = np.flatnonzero(self.is_inner & self.energised & ~self.holds_voltage)
        rows = self.admittance_matrix[inner]
        factors = splu(rows[:, inner].tocsc()) if len(inner) else None
        return inner, rows, factors

    @cached_property
    def _branches_to_inner_holders(self) -> Ints:
        """The branches that lead to an inner point whose voltage is held, as an xward's is."""
        leads_there = (self.is_inner & self.holds_voltage)[self.end_node[1]]
        return np.flatnonzero(leads_there & self.carrying)

    def with_inner_voltages(self, voltage: Phasors) -> Phasors:
        """Complete the buses' voltages with those of the inner points, where no power leaves."""
        if not self.has_inner_nodes:
            return voltage
        inner, rows, factors = self._inner_equations
        voltage = np.where(self.is_inner, 0, voltage)
        if factors:
            voltage[inner] = -factors.solve(rows @ voltage)
        branches = self._branches_to_inner_holders
        if len(branches):
            # Such a point has the angle at which it gives no active power.
            bus, holder = self.end_node[:, branches]
            own = self.own_admittance[1, branches]
            far = self.far_admittance[1, branches]
            vm_pu = self.held_vm_pu[holder]
            turn_rad = np.arccos(np.clip(-vm_pu * own.real / abs(far * voltage[bus]), -1, 1))
            angle_rad = np.angle(far * voltage[bus]) - np.copysign(turn_rad, far.imag)
            voltage[holder] = vm_pu * np.exp(1j * angle_rad)
        return voltage

    @cached_property
    def lags_rad(self) -> Floats:
        """By how much each carrying branch turns the voltage back, from its from to its to end."""
        own = self.own_admittance[1, self.carrying]
        far = self.far_admittance[:, self.carrying]
        rough_rad = np.angle(-far[0] / own)
        # The two far admittances give the shift exactly, but only up to half a turn.
        return rough_rad + wrapped(np.angle(far[0] / far[1]) / 2 - rough_rad, np.pi)

    @cached_property
    def _turns(self) -> tuple[Ints, Ints, Phasors]:
        """Each carrying branch's from node, its to node, and its lag as a phasor."""
        from_node, to_node = self.end_node[:, self.carrying]
        return from_node, to_node, np.exp(-1j * self.lags_rad)

    def collapsed(self, voltage: Phasors) -> Flags:
        """The nodes with a very low voltage, or behind a branch that is past 90°."""
        from_node, to_node, turn = self._turns
        is_collapsed = self.energised & (abs(voltage) < COLLAPSED_PU)
        is_past_right_angle = (voltage[from_node] * turn * voltage[to_node].conj()).real < 0
        is_collapsed[to_node[is_past_right_angle]] = True
        return is_collapsed

    def currents(self, voltage: Phasors) -> Phasors:
        """By branch end: the current into the branch at these voltages."""
        near = voltage[self.end_node]
        flowing = self.own_admittance * near + self.far_admittance * near[::-1]
        return np.where(self.carrying, flowing, 0.0)

    @cached_property
    def incidence(self) -> sparse.csr_array:
        """The matrix that turns the nodes' angles into those across the carrying branches."""
        eye = sparse.eye_array(self.node_count, format="csr")
        return sparse.diags_array(1.0 * self.carrying) @ (
            eye[self.end_node[0]] - eye[self.end_node[1]]
        )

    @cached_property
    def _dc_equations(self) -> tuple[Ints, SuperLU]:
        """The nodes whose angle is free in the DC model, and the LU of their susceptance matrix."""
        free = np.setdiff1d(np.flatnonzero(self.energised), self.references)
        across = self.incidence[:, free]
        return free, splu((across.T @ sparse.diags_array(self.dc_susceptance) @ across).tocsc())

    def dc_flows_mw(self, across_rad: Floats) -> Floats:
        """In the DC model: the flow into each branch at its from end, at these angles across it."""
        return self.dc_susceptance * (across_rad - self.shift_rad) * self.carrying

    def dc_angles_rad(self, sent_mw: Floats) -> Floats:
        """Solve the DC power flow for the angle across each branch.

        The nodes send `sent_mw` into the grid, and each island's slack what is left.
        """
        free, factors = self._dc_equations
        angle = np.zeros(self.node_count)
        shifted_mw = self.incidence.T @ self.dc_flows_mw(np.zeros(len(self.closed)))
        angle[free] = factors.solve((sent_mw - shifted_mw)[free])
        return self.incidence @ angle

    def end_powers(self, voltage: Phasors, current: Phasors) -> Phasors:
        """The complex power that enters each branch at each end."""
        return voltage[self.end_node] * current.conj()

    def injection(self, voltage: Phasors, current: Phasors | None = None) -> Phasors:
        """The complex power that each node sends into its branches and its shunt.

        `current` is by branch end. Without it, the currents follow from the voltages.
        """
        if current is None:
            return voltage * (self.admittance_matrix @ voltage).conj()
        leaving = self.shunt * voltage
        np.add.at(leaving, self.end_node.ravel(), current.ravel())
        return voltage * leaving.conj()

    def loads(self, voltage: Phasors, current: Phasors) -> Floats:
        """At each branch end: the size of the current, or with `rates_power` the apparent power."""
        return np.abs(current * voltage[self.end_node] if self.rates_power else current)

    def angles_rad(self, voltage: Phasors) -> Floats:
        """At each branch end: how far its voltage is ahead of the other end's."""
        near = voltage[self.end_node]
        return np.angle(near * near[::-1].conj())

    def at_ends(self, per_end: Floats) -> Floats:
        """By node: the sum of `per_end` over the branch ends at that node."""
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
        """By node: half of the value of each of its branches, summed."""
        return self.at_ends(np.concatenate([per_branch, per_branch]) / 2)

    def listed(self, nodes: Flags) -> str:
        """Name the chosen nodes for a message. The text is empty if there are none."""
        places = nodes.nonzero()[0].tolist()
        if not places:
            return ""
        return listing(map(self.node_name, places))

    @cached_property
    def first_bus(self) -> dict[int, int]:
        """The first bus of each node. An inner point has none."""
        return {node: bus for bus, node in reversed(self.node_of_bus.items())}

    def node_name(self, node: int) -> str:
        """What a message calls the node."""
        if node in self.first_bus:
            return f"bus {self.first_bus[node]}"
        branch = np.nonzero(self.end_node == node)[1][0]
        return f"the inner point of {self.branch_ids[branch]}"


@dataclass(frozen=True, eq=False)
class Correction:
    """How the grid that a method plans on differs from the net, by what the meters have shown."""

    series_factor: Phasors
    """By branch: the factor on its series admittance, as `shunt_factor` is that on its shunts."""
    shunt_factor: Phasors | Floats | float = 1.0
    ratio_factor: Floats | float = 1.0
    """By branch: the factor on the voltage that it takes from its from end."""
    limit_margin: Floats | float = 0.0
    """By branch end: what is taken off its limit."""
    band_margin_pu: Floats | float = 0.0
    """By (lower or upper, node): what is taken off its voltage band."""
    angle_margin_rad: Floats | float = 0.0
    """By branch end: what is taken off its limit on the angle."""


@lru_cache(4)
def corrected(grid: Grid, correction: Correction | None) -> Grid:
    """The grid with the corrected admittances, and with its limits drawn in by the margins."""
    if correction is None:
        return grid
    factor = correction.series_factor
    series = np.broadcast_to(grid.series_admittance, grid.end_node.shape)
    # By branch end. Only the from end has a ratio.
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
