"""Gaussian belief propagation, for a vector at each node whose differences the branches know.

This is how the buses pool their noisy voltage meters; `inference.py` says what the vector is.

A *node* is a bus of the grid model. It has a *belief* about its own vector d, of shape
(size, size + 1): the inverse of its covariance, Λ, and beside that Λ times its mean, η. A branch
knows d(from) − d(to) to have a mean m and a covariance C. A node adds what its other neighbours
last said to its own belief, and sends

    Λ' = (1 + Λ·C)⁻¹·Λ,   η' = (1 + Λ·C)⁻¹·(η ∓ Λ·m)

On a radial grid, one message each way along each branch gives the exact result.

An *end* is a position in a list of all from ends followed by all to ends, so its branch is that
modulo the number of branches. An end *speaks* when its node sends a message along its branch.

An *exchange* is all messages that are sent at one time. A branch is *talking* if its two ends can
send each other messages.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from ...model.arrays import Flags, Floats, Ints
from ...model.grid import Grid
from ...model.peeling import left_unknown, peeled_ends

# In a mesh no message is final, so the nodes stop after this many exchanges. A meter that is more
# branches away than this would add little.
EXCHANGES_IN_A_MESH = 12


class Differences(NamedTuple):
    """By branch: what it knows of the vector at its from end, less that at its to end."""

    mean: Floats
    covariance: Floats


class Exchange(NamedTuple):
    """The messages that are sent at one time."""

    speaking_ends: Ints
    inbox: sparse.csr_array
    """By (speaking end, end): 1 if the first passes on what the second last said."""


class Relay:
    """The schedule of who speaks when, for one state of the links.

    Messages go inwards from the leaves, then to and fro in what is meshed, and then outwards again.
    So outside a mesh, a node speaks only once it has heard all of its other neighbours.
    """

    def __init__(self, grid: Grid, talking: Flags, most_exchanges: int | None) -> None:
        """Messages pass along the `talking` branches, in at most so many exchanges if given."""
        self.talking = talking
        self.node_of_end = grid.end_node.ravel()
        end_count = len(self.node_of_end)
        all_ends = np.arange(end_count)
        other_end = np.roll(all_ends, end_count // 2)

        inwards = peeled_ends(grid, talking, np.ones(grid.node_count, dtype=bool))
        is_meshed = left_unknown(talking, inwards)
        self.in_mesh = grid.count_at_nodes(is_meshed) > 0
        """By node: whether it has a branch that is left after all leaves are peeled off in turn."""
        schedule = list(inwards)
        if is_meshed.any():
            schedule += [_both_ends(is_meshed)] * EXCHANGES_IN_A_MESH
        schedule += [other_end[ends] for ends in reversed(inwards)]
        if most_exchanges is not None and len(schedule) > most_exchanges:
            # There is no time to wait for each other, so all speak at once.
            schedule = [_both_ends(talking)] * most_exchanges

        ones = np.ones(end_count)
        self.inbox = sparse.csr_array(
            (ones, (self.node_of_end, other_end)), (grid.node_count, end_count)
        )
        """By (node, end): 1 if the node hears what that end says."""
        along_own_branch = sparse.csr_array((ones, (all_ends, other_end)), (end_count, end_count))
        self.inbox_from_others = self.inbox[self.node_of_end] - along_own_branch
        """By (end, end): 1 if the first one's node hears the second along another branch."""
        self.exchanges = [Exchange(ends, self.inbox_from_others[ends]) for ends in schedule]
        self.messages = sum(len(ends) for ends in schedule)
        """How many messages are sent in all."""


def _both_ends(branches: Flags) -> Ints:
    return np.flatnonzero(np.tile(branches, 2))


def propagate(relay: Relay, own_beliefs: Floats, differences: Differences) -> Floats:
    """Run all exchanges from each node's own belief, and return the last message of each end."""
    branch_count = len(differences.mean)
    step_to_other_end = np.concatenate([-differences.mean, differences.mean])
    messages = np.zeros((2 * branch_count, *own_beliefs.shape[1:]))
    for ends, inbox in relay.exchanges:
        belief = own_beliefs[relay.node_of_end[ends]] + sum_of(inbox, messages)
        covariance = differences.covariance[ends % branch_count]
        messages[ends] = _across_branch(belief, step_to_other_end[ends], covariance)
    return messages


def _across_branch(belief: Floats, step: Floats, covariance: Floats) -> Floats:
    """Turn a belief about one end into one about the other, which is an uncertain `step` more."""
    precision = belief[..., :-1]
    shifted = belief.copy()
    shifted[..., -1:] += precision @ step[..., None]
    damping = np.eye(step.shape[1]) + precision @ covariance
    return np.asarray(np.linalg.solve(damping, shifted))


def sum_of(inbox: sparse.csr_array, messages: Floats) -> Floats:
    """For each row of an inbox, add up the messages that it hears."""
    message_shape = messages.shape[1:]
    flattened = messages.reshape(len(messages), np.prod(message_shape))
    return (inbox @ flattened).reshape(-1, *message_shape)


def moments(belief: Floats) -> tuple[Floats, Floats]:
    """Return the mean and the covariance that each belief stands for."""
    covariance = np.asarray(np.linalg.inv(belief[..., :-1]), dtype=float)
    mean = (covariance @ belief[..., -1:])[..., 0]
    return mean, covariance
