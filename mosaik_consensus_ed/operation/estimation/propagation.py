"""Gaussian belief propagation, for a vector at each node whose differences the branches know.

A node has a *belief* about its own vector d, of shape (size, size + 1): the inverse of its
covariance, Λ, and beside that Λ times its mean, η. A branch knows d(from) − d(to) to have a mean m
and a covariance C. A node adds what its other neighbours last said to its own belief, and sends

    Λ' = (1 + Λ·C)⁻¹·Λ,   η' = (1 + Λ·C)⁻¹·(η ∓ Λ·m)

On a radial grid, one message each way along each branch gives the exact result.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from ...model.arrays import Flags, Floats, Ints
from ...model.grid import Grid
from ...model.peeling import left_open, peeled_ends

# In a mesh no message is final. A meter further away than this says little more.
EXCHANGES_IN_A_MESH = 12


class Differences(NamedTuple):
    """By branch: what it knows of the vector at its from end, less that at its to end."""

    mean: Floats
    covariance: Floats


class Relay:
    """Who speaks when. A node waits for all its other neighbours, where that can ever come."""

    def __init__(self, grid: Grid, talking: Flags, most_exchanges: int | None) -> None:
        self.talking = talking
        self.owner = grid.end_node.ravel()
        count = len(self.owner)
        self.twin = np.roll(np.arange(count), count // 2)
        inward = peeled_ends(grid, talking, np.ones(grid.node_count, dtype=bool))
        is_meshed = left_open(talking, inward)
        self.in_mesh = grid.count_at_nodes(is_meshed) > 0
        """By node."""
        exchanges = list(inward)
        if is_meshed.any():
            exchanges += [np.flatnonzero(np.tile(is_meshed, 2))] * EXCHANGES_IN_A_MESH
        exchanges += [self.twin[ends] for ends in reversed(inward)]
        if most_exchanges is not None and len(exchanges) > most_exchanges:
            exchanges = [np.flatnonzero(np.tile(talking, 2))] * most_exchanges
        self.inbox = sparse.csr_array(
            (np.ones(count), (self.owner, self.twin)), (grid.node_count, count)
        )
        """By (node, end): 1 if the node hears that end."""
        along = sparse.csr_array((np.ones(count), (np.arange(count), self.twin)), (count, count))
        self.from_others = self.inbox[self.owner] - along
        """By (end, end): the same for an end's node, without its own branch."""
        self.exchanges: list[tuple[Ints, sparse.csr_array]] = [
            (ends, self.from_others[ends]) for ends in exchanges
        ]
        self.messages = sum(map(len, exchanges))


def sum_of(inbox: sparse.csr_array, messages: Floats) -> Floats:
    """By row of the inbox: the sum of the messages that it hears."""
    flat = messages.reshape(len(messages), np.prod(messages.shape[1:]))
    return (inbox @ flat).reshape(-1, *messages.shape[1:])


def _across(belief: Floats, shift: Floats, covariance: Floats) -> Floats:
    """What a belief about one end says of the other, which is `shift` more."""
    precision = belief[..., :-1]
    shifted = belief.copy()
    shifted[..., -1:] += precision @ shift[..., None]
    damping = np.eye(shift.shape[1]) + precision @ covariance
    return np.asarray(np.linalg.solve(damping, shifted))


def propagate(relay: Relay, own: Floats, differences: Differences) -> Floats:
    """By branch end: the last message that it sent. `own` has each node's own belief."""
    count = len(differences.mean)
    shift = np.concatenate([-differences.mean, differences.mean])
    messages = np.zeros((2 * count, *own.shape[1:]))
    for ends, inbox in relay.exchanges:
        belief = own[relay.owner[ends]] + sum_of(inbox, messages)
        messages[ends] = _across(belief, shift[ends], differences.covariance[ends % count])
    return messages


def moments(belief: Floats) -> tuple[Floats, Floats]:
    """The mean and the covariance."""
    covariance = np.asarray(np.linalg.inv(belief[..., :-1]), dtype=float)
    return (covariance @ belief[..., -1:])[..., 0], covariance
