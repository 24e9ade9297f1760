"""From the kept readings to each branch's parameters and each bus's voltage.

The *copy* is the controller's own power flow. A branch's *parameters* θ are the shares by which its
R, its X and its ratio are off the data sheet. A bus's *deviation* d is the complex log of its real
voltage, less that of the copy's. In each reading, with z the branch's impedance, D the log of the
copy's voltage ratio across z, which is its *drop*, and I its current:

    d(from) − d(to) = D·(R·Δθ_R + j·X·Δθ_X)/z − Δθ_ratio + D·Δ|I|/|I|
    d = what the bus's meter shows beyond the copy, but for noise

Δθ counts from the copy's parameters, and Δ|I| is what the branch's meter shows beyond the copy.
With one d for each block of readings, belief propagation solves these for all blocks at once. So
every voltage meter of a feeder, over all kept readings, helps to find each voltage.

A bus's *vector* has two *components* for each block, the newest block first: the magnitude part of
d, and its angle. A *precision* is the inverse of a variance, and *information* is a precision times
a mean. In `einsum`, b is a branch, n a node, s and t are components, and p and q parameters.

A *reading* is the meters' values from one power flow. A *block* is the sum of some successive
readings (`memory.py`). A *node* is a bus of the grid model. A parameter's *doubt* is its standard
deviation. A *belief* is a Gaussian, given by its precision and information, and the *relay* is the
schedule of messages (`propagation.py`).
"""

from typing import NamedTuple

import numpy as np

from ...model.arrays import Flags, Floats, Ints
from .memory import Block
from .propagation import Differences, Relay, moments, propagate, sum_of

# Places in a bus's vector, in which each block has its magnitude and then its angle.
MAGNITUDES = slice(0, None, 2)
ANGLES = slice(1, None, 2)
NEWEST_BLOCK = slice(0, 2)
NEWEST_MAGNITUDE = 0
# The place of X among a branch's parameters.
REACTANCE = 1

# Before any reading, the standard deviation of d. It only keeps the equations solvable.
VAGUE_PU = 0.3
VAGUE_PRECISION = 1 / VAGUE_PU**2
# In a mesh, a bus's angle is taken to be the copy's, with a standard deviation of this multiple of
# the largest drop at that bus. Otherwise it would take hundreds of exchanges of messages until
# Kirchhoff's voltage law fixed the angles.
ANGLE_FREEDOM = 0.6
# This is added to that standard deviation, so that it is above 0 even where nothing flows.
LEAST_FREEDOM_RAD = 1e-4
# Only keeps a division from being by 0.
LEAST_VARIANCE = 1e-300


class Leaps(NamedTuple):
    """By branch: the likeliest sudden change in its drop, such as from a tap that has moved."""

    sigmas: Floats
    """Its size in standard deviations."""
    blocks_since: Ints
    """How many blocks it sets apart from the others."""


class Findings(NamedTuple):
    """What the buses know after one reading."""

    parameters: Floats
    """By (branch, parameter): the estimate of θ."""
    reactance_doubt: Floats
    """By branch: the standard deviation that is left in its X, as a share."""
    drop_variance: Floats
    """By branch: the variance that its parameters leave in its drop in the newest reading."""
    leaps: Leaps
    deviation: Floats
    """By (node, magnitude or angle): the estimate of d in the newest reading."""
    variance: Floats
    """By (node, block): the variance of the estimate of d's magnitude part."""
    deviation_by_others: Floats
    """By node: the newest magnitude part of d, as it would be estimated without its own meter."""
    variance_by_others: Floats


class _OwnKnowledge(NamedTuple):
    """By (node, component): what a bus knows of its vector without any message."""

    precision: Floats
    information: Floats

    def as_beliefs(self) -> Floats:
        """Arrange this as the beliefs that `propagate` takes, with no two components related."""
        diagonal = self.precision[..., None] * np.eye(self.precision.shape[1])
        return np.concatenate([diagonal, self.information[..., None]], axis=2)


class _BranchFindings(NamedTuple):
    """The part of the `Findings` that is by branch."""

    parameters: Floats
    reactance_doubt: Floats
    drop_variance: Floats
    leaps: Leaps


class _NodeFindings(NamedTuple):
    """The part of the `Findings` that is by node."""

    deviation: Floats
    variance: Floats
    deviation_by_others: Floats
    variance_by_others: Floats


def infer(blocks: list[Block], doubt: Floats, relay: Relay) -> Findings:
    """Solve the equations of these blocks, of which the first is the newest reading.

    `doubt` is, by (branch, parameter), the standard deviation before any reading.
    """
    readings = np.repeat([block.readings for block in blocks], 2)  # by component
    mean_drop = _side_by_side([block.drop for block in blocks]) / readings
    drop_noise = _side_by_side([block.drop_variance for block in blocks]) / readings**2
    mean_slope = _side_by_side([block.slope for block in blocks]) / readings[:, None]
    slope_per_doubt = mean_slope * doubt[:, None]
    # A branch has the same parameters in all blocks, which is what ties the blocks together.
    from_parameters = slope_per_doubt @ slope_per_doubt.swapaxes(1, 2)
    from_noise = drop_noise[..., None] * np.eye(len(readings))
    differences = Differences(mean_drop, from_parameters + from_noise)

    own_knowledge = _own_knowledge(blocks, relay.in_mesh)
    own_beliefs = own_knowledge.as_beliefs()
    messages = propagate(relay, own_beliefs, differences)

    end_beliefs = own_beliefs[relay.node_of_end] + sum_of(relay.inbox_from_others, messages)
    of_branches = _branch_findings(end_beliefs, differences, slope_per_doubt, doubt)
    of_nodes = _node_findings(own_knowledge, sum_of(relay.inbox, messages))
    return Findings(**of_branches._asdict(), **of_nodes._asdict())


def _side_by_side(by_block: list[Floats]) -> Floats:
    """Join one array of each block, so that the second axis is by component."""
    return np.concatenate(by_block, axis=1)


def _own_knowledge(blocks: list[Block], in_mesh: Flags) -> _OwnKnowledge:
    """What each bus knows from its own voltage meter, and from the copy's angle if in a mesh."""
    count = _side_by_side([block.residual_count for block in blocks])
    residual_sum = _side_by_side([block.residual for block in blocks])
    sum_variance = _side_by_side([block.residual_variance for block in blocks])
    sum_variance = np.where(count > 0, sum_variance, np.inf)
    precision = count**2 / sum_variance + VAGUE_PRECISION
    information = count * residual_sum / sum_variance

    largest_drop = np.column_stack([block.largest_drop / block.readings for block in blocks])
    freedom_rad = ANGLE_FREEDOM * largest_drop + LEAST_FREEDOM_RAD
    precision[:, ANGLES] += in_mesh[:, None] / freedom_rad**2
    return _OwnKnowledge(precision, information)


def _branch_findings(
    end_beliefs: Floats, differences: Differences, slope_per_doubt: Floats, doubt: Floats
) -> _BranchFindings:
    """Estimate each branch's parameters from what its two ends believe without that branch.

    The parameters explain as much of the ends' difference as their doubt makes likely.
    """
    branch_count, parameter_count = doubt.shape
    mean, covariance = moments(end_beliefs)
    from_ends = slice(None, branch_count)
    to_ends = slice(branch_count, None)
    unexplained = mean[from_ends] - mean[to_ends] - differences.mean
    precision = np.linalg.inv(covariance[from_ends] + covariance[to_ends] + differences.covariance)
    information = (precision @ unexplained[..., None])[..., 0]
    parameters = doubt * np.einsum("bsp,bs->bp", slope_per_doubt, information)

    # The parameters' covariance, in units of their doubt before any reading.
    removed = slope_per_doubt.swapaxes(1, 2) @ precision @ slope_per_doubt
    remaining = np.eye(parameter_count) - removed
    newest_slope = slope_per_doubt[:, NEWEST_BLOCK]
    drop_variance = np.einsum("bsp,bpq,bsq->b", newest_slope, remaining, newest_slope)
    reactance_doubt = doubt[:, REACTANCE] * np.sqrt(remaining[:, REACTANCE, REACTANCE].clip(0))
    leaps = _likeliest_leaps(information[:, MAGNITUDES], precision[:, MAGNITUDES, MAGNITUDES])
    return _BranchFindings(parameters, reactance_doubt, drop_variance.clip(0), leaps)


def _likeliest_leaps(information: Floats, precision: np.ndarray) -> Leaps:
    """Find for each branch the blocks whose drops stand out most from those of all the others.

    The *candidates*, c, are each block alone, and each run of the newest blocks. The arguments are
    the information and the precision of each branch's unexplained drop in magnitude, by block.
    """
    block_count = information.shape[1]
    each_alone = np.eye(block_count)
    runs_of_newest = np.tri(block_count)[1:-1]
    candidates = np.concatenate([each_alone, runs_of_newest])
    variance = np.einsum("cs,bst,ct->bc", candidates, precision, candidates)
    sigmas = abs(information @ candidates.T) / np.sqrt(variance.clip(LEAST_VARIANCE))
    blocks_in_candidate = candidates.sum(axis=1).astype(int)
    return Leaps(sigmas.max(axis=1), blocks_in_candidate[sigmas.argmax(axis=1)])


def _node_findings(own: _OwnKnowledge, heard: Floats) -> _NodeFindings:
    """Estimate each bus's vector from its own knowledge and the sum of the messages that it heard.

    Its newest metered magnitude is added last, so that the estimate without it can judge the meter.
    """
    is_newest_magnitude = np.arange(own.precision.shape[1]) == NEWEST_MAGNITUDE
    without_meter = _OwnKnowledge(
        precision=np.where(is_newest_magnitude, VAGUE_PRECISION, own.precision),
        information=own.information * ~is_newest_magnitude,
    )
    mean, covariance = moments(without_meter.as_beliefs() + heard)
    mean_by_others = mean[:, NEWEST_MAGNITUDE]
    covariance_with_newest = covariance[:, NEWEST_MAGNITUDE]
    variance_by_others = covariance_with_newest[:, NEWEST_MAGNITUDE]

    # One update of a Kalman filter, with that meter.
    meter_precision = own.precision[:, NEWEST_MAGNITUDE] - VAGUE_PRECISION
    meter_information = own.information[:, NEWEST_MAGNITUDE]
    damping = 1 / (1 + meter_precision * variance_by_others)
    pull = damping * (meter_information - meter_precision * mean_by_others)
    deviation = mean[:, NEWEST_BLOCK] + covariance_with_newest[:, NEWEST_BLOCK] * pull[:, None]
    removed_variance = covariance_with_newest**2 * (damping * meter_precision)[:, None]
    variance = np.einsum("nss->ns", covariance) - removed_variance
    return _NodeFindings(
        deviation=deviation,
        variance=variance[:, MAGNITUDES].clip(0),
        deviation_by_others=mean_by_others,
        variance_by_others=variance_by_others.clip(0),
    )
