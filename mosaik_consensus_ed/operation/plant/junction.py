"""One bus's part in learning its branches from exact phasors. `learning.py` runs all buses.

A branch has three *factors* on its data sheet: κ on its series admittance, which is complex, σ on
its shunts, and ρ on its ratio. Its *change* is the four numbers (Re κ − 1, Im κ, σ − 1, ρ − 1). A
*belief* about a change is a Gaussian, as an array of shape (4, 5): the inverse of its covariance,
and that times its mean. A *deviation* is a standard deviation.

Arrays over the bus's branches may have an axis of two *sides*: `NEAR` is the end at this bus, and
`FAR` the other. In `einsum`, e is an equation, b a branch, and i and j are parts of a change.

The *data sheet* is the branch as the given net describes it. A *reading* is the meters' values from
one power flow. A *lesson* is what one reading shows at one bus. It is *news* if its flows differ
enough from those of the lessons that the bus has kept.
"""

from collections import deque
from typing import NamedTuple

import numpy as np

from ...model.arrays import Flags, Floats, Phasors

NEAR = 0
FAR = 1
CHANGE_SIZE = 4

# A bus keeps this many lessons, and solves their equations together. An older one is dropped.
KEPT_READINGS = 6
# A lesson is news if its flows differ from each kept lesson's by more than some share. That share
# starts at the least value here, and grows by the factor, up to the most, each time that learning
# has not helped. So the dispatch comes to rest even with an error that no change of a branch
# explains.
LEAST_NEWS_SHARE = 3e-4
MOST_NEWS_SHARE = 0.3
NEWS_SHARE_GROWTH = 4
# The lessons have helped if they have cut the meters' distance from the model by this factor.
HELPFUL_REDUCTION = 2
# This share of a linearised equation's residual is added to its deviation, which damps each step.
LINEARISATION_DOUBT = 0.1
# A current's size is far from linear in the factors, so this share of the current is also added to
# its equation's deviation. With less, the estimates swing.
CURRENT_SIZE_DOUBT = 0.01
# The candidates for a factor on the equations' variance, from 1 to about 7e13. A bus takes the
# likeliest one.
VARIANCE_INFLATIONS = 4.0 ** np.arange(24)


class Factors(NamedTuple):
    """By branch: the factors κ, σ and ρ by which it differs from its data sheet."""

    series: Phasors
    shunt: Floats
    ratio: Floats


def factors(change: Floats) -> Factors:
    """Turn the branches' changes, of shape (branches, 4), into their factors."""
    return Factors(
        series=1 + change[:, 0] + 1j * change[:, 1],
        shunt=1 + change[:, 2],
        ratio=1 + change[:, 3],
    )


class Admittances(NamedTuple):
    """A bus's branches by the data sheet. Arrays are by (side, branch).

    The current into an end is (series + shunt)·V(this end) + across·V(other end).
    """

    series: Phasors
    shunt: Phasors
    across: Phasors
    is_tap_end: Flags
    """Whether it is the from end of a branch that has a ratio."""

    def currents(self, voltage: Phasors, change: Floats) -> tuple[Phasors, Phasors]:
        """Return the currents with this change, and their derivatives by each part of it.

        `voltage` and the currents are by (reading, side, branch). The derivatives have a further
        axis for the part.
        """
        kappa, sigma, rho = factors(change)
        turned_voltage = np.where(self.is_tap_end, rho**2, 1) * voltage
        from_other_end = self.across * voltage[:, ::-1]
        from_this_end = (kappa * self.series + sigma * self.shunt) * turned_voltage
        current = from_this_end + kappa * rho * from_other_end

        by_kappa = self.series * turned_voltage + rho * from_other_end
        by_sigma = self.shunt * turned_voltage
        by_rho = 2 * self.is_tap_end * from_this_end / rho + kappa * from_other_end
        has_ratio = self.is_tap_end.any(axis=0)
        slopes = np.stack([by_kappa, 1j * by_kappa, by_sigma, by_rho * has_ratio], axis=-1)
        return current, slopes


class Lesson(NamedTuple):
    """What one reading shows at one bus. A deviation is infinite where there is no meter."""

    voltage: Phasors
    """By (side, branch)."""
    injected_current: complex
    """What the bus sends into all of its branches, by its power meter."""
    injected_deviation: float
    metered_current: Floats
    """By (side, branch): what the branch's meter shows, as a current at that side."""
    current_deviation: Floats
    """By branch."""
    flow: Phasors
    """By branch: its current by the data sheet, which tells one reading from another."""


class Equations(NamedTuple):
    """Linear equations in the changes of a bus's branches, each scaled to a deviation of 1."""

    terms: Floats
    """By (equation, branch, part of its change)."""
    right_sides: Floats


class _EquationGroups(NamedTuple):
    """Groups of `Equations` for a step from the present change, yet to be put end to end."""

    terms: list[Floats]
    right_sides: list[Floats]


class Junction:
    """One bus as it learns. All that it is handed is of its own branches."""

    def __init__(self, admittances: Admittances, prior_root: Floats) -> None:
        """`prior_root` is a square root of each change's covariance before any reading."""
        self.admittances = admittances
        self._prior_root = prior_root
        self._lessons: deque[Lesson] = deque(maxlen=KEPT_READINGS)
        self._news_share = LEAST_NEWS_SHARE
        self._least_surprise = np.inf

    def take(self, lesson: Lesson, surprise: float) -> bool:
        """Keep a lesson if it is news, and return whether it is.

        `surprise` is how far its meters are from the model as it has been learned so far.
        """
        least_difference = self._news_share * abs(lesson.flow).sum()
        if any(abs(lesson.flow - kept.flow).sum() <= least_difference for kept in self._lessons):
            return False
        if surprise < self._least_surprise / HELPFUL_REDUCTION:
            self._news_share = LEAST_NEWS_SHARE
            self._least_surprise = surprise
        else:
            self._news_share = min(NEWS_SHARE_GROWTH * self._news_share, MOST_NEWS_SHARE)
        self._lessons.append(lesson)
        return True

    def answer(self, change: Floats, heard: Floats) -> Floats:
        """Work out the message to each neighbour: this bus's belief about their common branch.

        `change` is the present estimate for each branch. `heard` is the belief about each that
        comes from elsewhere: the prior, and the neighbour's last message. A branch's own `heard` is
        left out of its message, so that no neighbour gets its own word back.
        """
        equations = self._linearised(change)
        inflation = _likeliest_inflation(equations, self._prior_root)
        return _beliefs_by_branch(_condensed(equations, inflation), heard)

    def _linearised(self, change: Floats) -> Equations:
        """The equations of all kept lessons, linearised at `change`."""
        # The same fields, each with a first axis for the reading.
        lessons = Lesson._make(np.array(values) for values in zip(*self._lessons, strict=True))
        current, slopes = self.admittances.currents(lessons.voltage, change)
        of_balance = _balance_equations(lessons, current, slopes)
        of_meters = _current_meter_equations(lessons, current, slopes)
        terms = np.concatenate([*of_balance.terms, *of_meters.terms])
        left_to_explain = np.concatenate([*of_balance.right_sides, *of_meters.right_sides])
        # These equations are for a step from `change`, but a belief is about the whole change.
        return Equations(terms, left_to_explain + np.einsum("ebi,bi->e", terms, change))


def _balance_equations(lessons: Lesson, current: Phasors, slopes: Phasors) -> _EquationGroups:
    """Say that the branches' currents add up to the injected one: two equations for a reading."""
    missing = lessons.injected_current - current[:, NEAR].sum(axis=1)
    deviation = lessons.injected_deviation + LINEARISATION_DOUBT * abs(missing).max()
    terms = slopes[:, NEAR] / deviation[:, None, None]
    right_sides = missing / deviation
    return _EquationGroups([terms.real, terms.imag], [right_sides.real, right_sides.imag])


def _current_meter_equations(lessons: Lesson, current: Phasors, slopes: Phasors) -> _EquationGroups:
    """Say that each branch's larger current is as its meter shows: one equation for each."""
    gap_by_side = lessons.metered_current - abs(current)
    is_far_larger = gap_by_side[:, FAR] < gap_by_side[:, NEAR]
    larger_current = np.where(is_far_larger, current[:, FAR], current[:, NEAR])
    larger_slopes = np.where(is_far_larger[..., None], slopes[:, FAR], slopes[:, NEAR])
    gap = gap_by_side.min(axis=1)
    deviation = (
        lessons.current_deviation
        + LINEARISATION_DOUBT * abs(gap).max(axis=0)
        + CURRENT_SIZE_DOUBT * abs(larger_current)
    )
    # A current's size moves with the part of its slope that is in phase with it.
    into_phase = np.exp(-1j * np.angle(larger_current)) / deviation
    size_slopes = (larger_slopes * into_phase[..., None]).real
    # A meter's equation has no terms for other branches than its own.
    branch_count = current.shape[-1]
    terms = size_slopes[:, :, None] * np.eye(branch_count)[..., None]
    return _EquationGroups(list(terms), list(gap / deviation))


def _likeliest_inflation(equations: Equations, prior_root: Floats) -> float:
    """Find the factor on the equations' variance with which their right sides are likeliest.

    A residual that no likely change explains must have another cause, such as a wrong meter. It
    raises the factor, so that the equations count for less.
    """
    right_sides = equations.right_sides
    # In terms of changes whose prior is a standard normal, the equations are independent along
    # these axes.
    scaled = np.einsum("ebi,bij->ebj", equations.terms, prior_root).reshape(len(right_sides), -1)
    axes, singular_values, _ = np.linalg.svd(scaled, full_matrices=False)
    along_axes = axes.T @ right_sides
    squares_off_axes = ((right_sides - axes @ along_axes) ** 2).sum()
    equation_count = np.count_nonzero(scaled.any(axis=1))  # one without a meter has no terms

    # Twice the negative log-likelihood, for each inflation.
    inflations = VARIANCE_INFLATIONS
    variance = singular_values**2 + inflations[:, None]
    misfit = (along_axes**2 / variance + np.log(variance / inflations[:, None])).sum(axis=1)
    misfit += squares_off_axes / inflations + equation_count * np.log(inflations)
    return inflations[misfit.argmin()]


def _condensed(equations: Equations, inflation: float) -> Equations:
    """Inflate the equations' variance, and reduce them by QR to no more than there are unknowns."""
    equation_count, branch_count, _ = equations.terms.shape
    rows = np.column_stack([equations.terms.reshape(equation_count, -1), equations.right_sides])
    triangle = np.asarray(np.linalg.qr(rows / np.sqrt(inflation), "r"))
    triangle = triangle[: CHANGE_SIZE * branch_count]
    return Equations(triangle[:, :-1].reshape(-1, branch_count, CHANGE_SIZE), triangle[:, -1])


def _beliefs_by_branch(equations: Equations, heard: Floats) -> Floats:
    """For each branch: what the equations say of it, given what was heard of all other branches.

    The work is in square roots of covariances, since the meters are so much surer than the data
    sheet.
    """
    terms = equations.terms.swapaxes(0, 1)  # by (branch, equation, part)
    branch_count, equation_count, _ = terms.shape
    heard_root = np.linalg.cholesky(heard[..., :CHANGE_SIZE])
    # By what was heard of it, each branch adds a mean and a covariance to the left sides.
    added_root = np.linalg.solve(heard_root, terms.swapaxes(1, 2)).swapaxes(1, 2)
    added_mean = added_root @ np.linalg.solve(heard_root, heard[..., CHANGE_SIZE:])
    added_covariance = added_root @ added_root.swapaxes(1, 2)

    is_other_branch = 1 - np.eye(branch_count)
    covariance = np.eye(equation_count) + np.tensordot(is_other_branch, added_covariance, 1)
    # Beside a huge variance the 1 is lost to rounding, which could leave the matrix indefinite.
    on_diagonal = np.arange(equation_count)
    covariance[:, on_diagonal, on_diagonal] *= 1 + equation_count**2 * np.finfo(float).eps
    right_sides = equations.right_sides[:, None] - np.tensordot(is_other_branch, added_mean, 1)
    rows = np.concatenate([terms, right_sides], axis=2)
    whitened = np.linalg.solve(np.linalg.cholesky(covariance), rows)
    return whitened[..., :CHANGE_SIZE].swapaxes(1, 2) @ whitened
