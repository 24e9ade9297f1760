"""From the kept readings to each branch's parameters and each bus's voltage.

A branch's *parameters* θ are the shares by which its R, its X and its ratio are off the data
sheet. A bus's *deviation* d is the complex log of its real voltage, less that of the copy's. In
each reading, with z the branch's impedance, D the log of the copy's voltage ratio across z, and I
its current:

    d(from) − d(to) = D·(R·Δθ_R + j·X·Δθ_X)/z − Δθ_ratio + D·Δ|I|/|I|
    d = what the bus's meter shows beyond the copy, but for noise

Δθ counts from the copy's parameters, and Δ|I| is what the branch's meter shows beyond the copy.
With one d for each block of readings, belief propagation solves these for all blocks at once. So
every voltage meter of a feeder, over all kept readings, helps to find each voltage.
"""

from typing import NamedTuple

import numpy as np

from ...model.arrays import Flags, Floats, Ints
from .memory import Block
from .propagation import Differences, Relay, moments, propagate, sum_of

# Before any reading, the deviation of d. It only keeps the equations solvable.
VAGUE_PU = 0.3
# Angles in a mesh stay near the copy's, by this multiple of the drops around them. Otherwise it
# would take hundreds of exchanges until Kirchhoff's voltage law told.
ANGLE_FREEDOM = 0.6
LEAST_FREEDOM_RAD = 1e-4


class Leaps(NamedTuple):
    """By branch: the likeliest sudden change in its drop."""

    deviations: Floats
    blocks_since: Ints


class Findings(NamedTuple):
    """What the buses know after one reading."""

    parameters: Floats
    """By (branch, parameter)."""
    reactance_doubt: Floats
    """By branch: the deviation that is left in its X, as a share."""
    drop_variance: Floats
    """By branch: what is left of the doubt about its drop in the newest reading."""
    leaps: Leaps
    deviation: Floats
    """By (node, 2), in the newest reading."""
    variance: Floats
    """By (node, block): of the magnitude's deviation."""
    by_others: Floats
    """By node: the newest magnitude's deviation without its own meter."""
    variance_by_others: Floats


def _side_by_side(blocks: list[Block], name: str) -> Floats:
    return np.concatenate([getattr(block, name) for block in blocks], axis=1)


def _own_beliefs(blocks: list[Block], in_mesh: Flags) -> tuple[Floats, Floats]:
    """By (node, entry of its vector): the weight of what it knows alone, and that times a mean."""
    count = _side_by_side(blocks, "residual_count")
    variance = np.where(count > 0, _side_by_side(blocks, "residual_variance"), np.inf)
    weight = count**2 / variance + 1 / VAGUE_PU**2
    weighted = count * _side_by_side(blocks, "residual") / variance
    reach = np.column_stack([block.reach / block.readings for block in blocks])
    weight[:, 1::2] += in_mesh[:, None] / (ANGLE_FREEDOM * reach + LEAST_FREEDOM_RAD) ** 2
    return weight, weighted


def _as_beliefs(weight: Floats, weighted: Floats) -> Floats:
    diagonal = weight[..., None] * np.eye(weight.shape[1])
    return np.concatenate([diagonal, weighted[..., None]], axis=2)


def infer(blocks: list[Block], doubt: Floats, relay: Relay) -> Findings:
    """The first block is the newest reading. `doubt` is each parameter's deviation before any."""
    readings = np.repeat([block.readings for block in blocks], 2)
    slope = _side_by_side(blocks, "slope") / readings[:, None] * doubt[:, None]
    noise = _side_by_side(blocks, "drop_variance") / readings**2
    differences = Differences(
        _side_by_side(blocks, "drop") / readings,
        slope @ slope.swapaxes(1, 2) + noise[..., None] * np.eye(len(readings)),
    )
    weight, weighted = _own_beliefs(blocks, relay.in_mesh)
    own = _as_beliefs(weight, weighted)
    messages = propagate(relay, own, differences)
    at_ends = own[relay.owner] + sum_of(relay.from_others, messages)
    of_branches = _of_branches(at_ends, differences, slope, doubt)
    return Findings(*of_branches, *_of_nodes(weight, weighted, sum_of(relay.inbox, messages)))


def _of_branches(
    at_ends: Floats, differences: Differences, slope: Floats, doubt: Floats
) -> tuple[Floats, Floats, Floats, Leaps]:
    """The first four of the `Findings`, from what each end knows without the branch."""
    count = len(doubt)
    mean, covariance = moments(at_ends)
    unexplained = mean[:count] - mean[count:] - differences.mean
    weight = np.linalg.inv(covariance[:count] + covariance[count:] + differences.covariance)
    pull = (weight @ unexplained[..., None])[..., 0]
    parameters = doubt * np.einsum("bsp,bs->bp", slope, pull)
    left = np.eye(doubt.shape[1]) - slope.swapaxes(1, 2) @ weight @ slope
    drop_variance = np.einsum("bsp,bpq,bsq->b", slope[:, :2], left, slope[:, :2])
    reactance_doubt = doubt[:, 1] * np.sqrt(left[:, 1, 1].clip(0))
    return parameters, reactance_doubt, drop_variance.clip(0), _leaps(pull, weight)


def _leaps(pull: Floats, weight: np.ndarray) -> Leaps:
    """Tries each block alone, and each run of the newest blocks, against all others."""
    pull = pull[:, ::2]
    weight = weight[:, ::2, ::2]
    blocks = pull.shape[1]
    chosen = np.concatenate([np.eye(blocks), np.tri(blocks)[1:-1]])
    variance = np.einsum("cs,bst,ct->bc", chosen, weight, chosen)
    deviations = abs(pull @ chosen.T) / np.sqrt(variance.clip(1e-300))
    blocks_since = chosen.sum(axis=1).astype(int)
    return Leaps(deviations.max(axis=1), blocks_since[deviations.argmax(axis=1)])


def _of_nodes(
    weight: Floats, weighted: Floats, heard: Floats
) -> tuple[Floats, Floats, Floats, Floats]:
    """The other `Findings`. The newest magnitude is added last, so that it can be doubted."""
    newest_weight = weight[:, 0] - 1 / VAGUE_PU**2
    newest_weighted = weighted[:, 0]
    is_newest = np.arange(weight.shape[1]) == 0
    others = _as_beliefs(np.where(is_newest, 1 / VAGUE_PU**2, weight), weighted * ~is_newest)
    mean, covariance = moments(others + heard)
    with_newest = covariance[:, 0]
    damping = 1 / (1 + newest_weight * with_newest[:, 0])
    pull = damping * (newest_weighted - newest_weight * mean[:, 0])
    deviation = mean[:, :2] + with_newest[:, :2] * pull[:, None]
    variance = (
        np.einsum("nss->ns", covariance) - with_newest**2 * (damping * newest_weight)[:, None]
    )
    return deviation, variance[:, ::2].clip(0), mean[:, 0], with_newest[:, 0].clip(0)
