"""How the two ends of a branch learn its parameters, by Gaussian belief propagation.

This is for exact meters with phasors. A branch has three *factors* on its data sheet: κ on its
series admittance, which is complex, σ on its shunts, and ρ on its ratio. At the measured voltages,
its currents follow from these. So each reading gives a bus equations in the factors of its own
branches:

    the sum of their currents = the current that it injects by its own meters
    the larger end's current of each branch = what its meter shows, if it has one

A bus linearises them, solves them together with what its neighbours last said, and tells each
neighbour what it knows of their branch without that neighbour's word. Both ends then hold the same
two messages, and so the same factors. One bus's work is in `junction.py`. This module hands each
bus its own part of a reading, and carries the messages.

A branch's *change* is (Re κ − 1, Im κ, σ − 1, ρ − 1). A *belief* about it has shape (4, 5): the
inverse of its covariance, and that times its mean. An *end* is a position in a list of all from
ends followed by all to ends, so its branch is that modulo the number of branches.

The *data sheet* is the branch as the given net describes it. A *reading* is the meters' values from
one power flow. A *lesson* is what one reading shows at one bus, and a *junction* is the object that
learns for that bus. In an *exchange*, each bus with a new lesson sends one message to each
neighbour. A branch is *talking* if its two ends can send each other messages. A *node* is a bus,
several buses that closed switches join, or an inner point of a device such as a three-winding
transformer.
"""

import numpy as np

from ...model.arrays import Flags, Floats
from ...model.grid import Grid
from .junction import CHANGE_SIZE, Admittances, Junction, Lesson, factors
from .measurement import Comparison

# Before any reading: the standard deviation of R, X and the shunts, as a share of each.
IMPEDANCE_DOUBT = 0.2
# Before any reading: the standard deviation of a transformer's ratio.
RATIO_DOUBT = 0.02
# A standard deviation that is added to κ's in every direction, so that its covariance has an
# inverse even if R or X is 0.
LEAST_SERIES_DOUBT = IMPEDANCE_DOUBT / 100
# An estimate is not taken if its κ is above this factor or below its inverse, or if its σ differs
# from 1 by this amount. The branch then keeps its last estimate.
FURTHEST_FACTOR = 3.0
# A ratio that is further off than this share is not taken either.
FURTHEST_RATIO_CHANGE = 10 * RATIO_DOUBT
# An exact power meter is given a standard deviation: the largest difference from the model that
# still counts as none, divided by this.
DEVIATIONS_IN_TOLERANCE = 10
# How often the buses exchange messages after one reading.
EXCHANGES_PER_READING = 4
# A belief has the 10 different numbers of a symmetric 4×4 matrix, and a vector of 4.
NUMBERS_IN_A_MESSAGE = 14


class Learning:
    """All buses as they learn their branches, and the messages between them."""

    def __init__(self, grid: Grid) -> None:
        branch_count = len(grid.branch_ids)
        self._branch_count = branch_count
        covariance = _prior_covariance(grid)
        no_change = np.zeros((branch_count, CHANGE_SIZE, 1))
        self._prior = np.concatenate([np.linalg.inv(covariance), no_change], axis=2)
        """By branch: the belief before any reading."""
        self._prior_root = np.asarray(np.linalg.cholesky(covariance), dtype=float)
        self._messages = np.zeros((2 * branch_count, CHANGE_SIZE, CHANGE_SIZE + 1))
        """By end: the belief that its bus last sent along its branch."""
        node_of_end = grid.end_node.ravel()
        first_of_each_node = np.searchsorted(np.sort(node_of_end), np.arange(1, grid.node_count))
        self._ends_of_node = np.split(np.argsort(node_of_end, kind="stable"), first_of_each_node)
        self._junctions: dict[int, Junction] = {}
        """By node, for those that have had anything to learn."""
        self.change = np.zeros((branch_count, CHANGE_SIZE))
        """By branch: the present estimate."""

    def learn(self, sheet: Comparison, learned: Comparison, talking: Flags, exchanges: int) -> int:
        """Learn from one reading in so many exchanges, and return the number of messages sent.

        `sheet` compares the reading's meters with the data sheet, and `learned` with the present
        estimate. Messages pass only along the branches that are `talking`.
        """
        speakers = self._hand_out_lessons(sheet, learned)
        if not speakers:
            return 0
        messages = 0
        for _ in range(exchanges):
            messages += self._exchange_messages(speakers, talking)
            self._update_estimates()
        return messages

    def _hand_out_lessons(self, sheet: Comparison, learned: Comparison) -> list[int]:
        """Hand a lesson to each bus whose meters contradict its model. Returns who kept theirs."""
        grid = sheet.grid
        meters = sheet.meters
        # An inner point has no voltage meter, so nothing is learned from the branches at it.
        has_both_voltages = ~grid.is_inner[grid.end_node].any(axis=0)
        has_all_voltages = grid.count_at_nodes(grid.carrying & ~has_both_voltages) == 0
        has_balance = meters.has_power_meter & has_all_voltages
        has_current_meter = has_both_voltages & np.isfinite(meters.branch_current)

        surprise = grid.at_ends(
            abs(learned.current_gap) * (learned.odd_branches & has_current_meter)
        )
        surprise += abs(learned.offset) * (has_balance & learned.odd_nodes)

        tolerance = learned.tolerance_mva
        injected_deviation = np.where(has_balance, tolerance / DEVIATIONS_IN_TOLERANCE, np.inf)
        current_deviation = np.where(has_current_meter, tolerance[grid.end_node], np.inf).ravel()
        sent_current = (meters.sent / sheet.voltage).conj()
        injected_current = np.nan_to_num(sent_current - grid.shunt * sheet.voltage)
        voltage = _by_side_and_end(sheet.voltage[grid.end_node])
        metered_current = _by_side_and_end(np.nan_to_num(meters.branch_current))
        flow = sheet.current.ravel()
        admittances = _admittances_of_all_ends(grid)

        speakers = []
        for node in np.flatnonzero(surprise).tolist():
            ends = self._ends_of_node[node]
            lesson = Lesson(
                voltage=voltage[:, ends],
                injected_current=injected_current[node],
                injected_deviation=injected_deviation[node],
                metered_current=metered_current[:, ends],
                current_deviation=current_deviation[ends],
                flow=flow[ends],
            )
            if not np.isfinite(lesson.voltage).all():
                continue
            is_news = self._junction_at(node, admittances).take(lesson, surprise[node])
            if is_news:
                speakers.append(node)
        return speakers

    def _junction_at(self, node: int, of_all_ends: Admittances) -> Junction:
        """A node's junction. It is made anew if a branch there was switched, or its tap moved."""
        ends = self._ends_of_node[node]
        admittances = Admittances._make(values[:, ends] for values in of_all_ends)
        junction = self._junctions.get(node)
        if junction is None or (
            junction.admittances.across.tobytes() != admittances.across.tobytes()
        ):
            junction = Junction(admittances, self._prior_root[ends % self._branch_count])
            self._junctions[node] = junction
        return junction

    def _exchange_messages(self, speakers: list[int], talking: Flags) -> int:
        """Let these buses answer their neighbours' last messages. Returns how many were sent."""
        from_other_end = np.roll(self._messages, self._branch_count, axis=0)
        heard = np.tile(self._prior, (2, 1, 1)) + from_other_end
        sent_count = 0
        for node in speakers:
            ends = self._ends_of_node[node]
            branches = ends % self._branch_count
            answers = self._junctions[node].answer(self.change[branches], heard[ends])
            is_sent = talking[branches]
            self._messages[ends[is_sent]] = answers[is_sent]
            sent_count += int(is_sent.sum())
        return sent_count

    def _update_estimates(self) -> None:
        """Set each branch's change from its prior and its two messages, unless that is absurd."""
        by_from_end = self._messages[: self._branch_count]
        by_to_end = self._messages[self._branch_count :]
        belief = self._prior + by_from_end + by_to_end
        mean = np.linalg.solve(belief[..., :CHANGE_SIZE], belief[..., CHANGE_SIZE:])
        change = np.asarray(mean[..., 0], dtype=float)
        kappa, sigma, rho = factors(change)
        is_likely = (abs(kappa) < FURTHEST_FACTOR) & (kappa.real > 1 / FURTHEST_FACTOR)
        is_likely &= abs(sigma - 1) < FURTHEST_FACTOR
        is_likely &= abs(rho - 1) < FURTHEST_RATIO_CHANGE
        self.change = np.where(is_likely[:, None], change, self.change)


def _prior_covariance(grid: Grid) -> Floats:
    """By branch: the covariance of its change before any reading. R and X err independently."""
    branch_count = len(grid.branch_ids)
    impedance = 1 / np.broadcast_to(grid.series_admittance, (2, branch_count))[1]
    kappa_by_r = IMPEDANCE_DOUBT * impedance.real / impedance
    kappa_by_x = IMPEDANCE_DOUBT * 1j * impedance.imag / impedance
    # Each column is what one standard deviation of R, X, the shunts or the ratio does.
    root = np.zeros((branch_count, CHANGE_SIZE, CHANGE_SIZE))
    root[:, 0, 0] = kappa_by_r.real
    root[:, 1, 0] = kappa_by_r.imag
    root[:, 0, 1] = kappa_by_x.real
    root[:, 1, 1] = kappa_by_x.imag
    root[:, 2, 2] = IMPEDANCE_DOUBT
    root[:, 3, 3] = RATIO_DOUBT
    return root @ root.swapaxes(1, 2) + np.diag([1, 1, 0, 0]) * LEAST_SERIES_DOUBT**2


def _admittances_of_all_ends(grid: Grid) -> Admittances:
    """The data sheet of every end's branch, as that end sees it. An open branch has zeros."""
    series = grid.series_admittance * grid.carrying
    return Admittances(
        series=_by_side_and_end(series),
        shunt=_by_side_and_end(grid.own_admittance * grid.carrying - series),
        across=_by_side_and_end(grid.far_admittance * grid.carrying),
        is_tap_end=_by_side_and_end(np.outer([True, False], ~grid.is_line)),
    )


def _by_side_and_end(per_end: np.ndarray) -> np.ndarray:
    """From shape (2, branches) to (2, ends): each end's own value, above that of its other end."""
    return np.array([per_end.ravel(), per_end[::-1].ravel()])
