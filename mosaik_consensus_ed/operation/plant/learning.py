"""How the two ends of a branch learn its parameters, by Gaussian belief propagation.

A branch has three *factors* on its data sheet: κ on its series admittance, which is complex, σ on
its shunts, and ρ on its ratio. At the measured voltages, its currents follow from these. So each
reading gives a bus equations in the factors of its own branches:

    the sum of their currents = the current that it injects by its own meters
    the larger end's current of each branch = what its meter shows, if it has one

A bus linearises them, solves them together with what its neighbours last said, and tells each
neighbour what it knows of their branch without that neighbour's word. Both ends then hold the same
two messages, and so the same factors.

A branch's *change* is (Re κ − 1, Im κ, σ − 1, ρ − 1). A *belief* about it has shape (4, 5): the
inverse of its covariance, and that times its mean.
"""

from collections import deque
from typing import Any, NamedTuple

import numpy as np

from ...model.arrays import Flags, Floats, Phasors
from ...model.grid import Grid
from .measurement import Comparison

# Before any reading: the deviation of R, X and the shunts, and of a transformer's ratio.
DOUBT, RATIO_DOUBT = 0.2, 0.02
# An estimate that is further from the data sheet than this factor is not taken.
FURTHEST = 3.0
KEPT_READINGS, EXCHANGES = 6, 4
NUMBERS_IN_A_MESSAGE = 14
# A reading is news if its flows differ from each kept one's by this share. That grows each time a
# lesson has not helped, so that an error of another kind lets the dispatch come to rest.
NEWS, MOST_NEWS = 3e-4, 0.3
# A linearised equation is doubted by this share of what is left of it, which damps each step.
ROUGHNESS = 0.1
# A current's size is far from linear in the factors. Trusted more, it makes the estimates swing.
CURVED = 0.01
# A flow that no meter determines may be this share above the model's. That covers any number of
# branches side by side whose impedances are each within 9%, and two within 20%.
UNKNOWN_SHARE = 0.2


class Ends(NamedTuple):
    """A bus's branches by the data sheet. Row 0 is for its own end, and row 1 for the far one."""

    series: Phasors
    shunt: Phasors
    across: Phasors
    is_turned: Flags
    """Whether it is the from end of a branch that has a ratio."""

    def currents(self, voltage: Phasors, change: Floats) -> tuple[Phasors, Phasors]:
        """By (reading, row, branch), and their derivatives by each part of the change."""
        kappa, sigma, rho = factors(change)
        near, far = np.where(self.is_turned, rho**2, 1) * voltage, self.across * voltage[:, ::-1]
        own = (kappa * self.series + sigma * self.shunt) * near
        by_kappa, by_rho = (
            self.series * near + rho * far,
            2 * self.is_turned * own / rho + kappa * far,
        )
        slopes = by_kappa, 1j * by_kappa, self.shunt * near, by_rho * self.is_turned.any(axis=0)
        return own + kappa * rho * far, np.stack(slopes, axis=-1)


class Lesson(NamedTuple):
    """One reading at one bus. A deviation is infinite where there is no meter."""

    voltage: Phasors
    injected: complex
    deviation: float
    metered_current: Floats
    """By row as in `Ends`: the current that is as much as the branch's meter shows."""
    current_deviation: Floats
    flow: Phasors


def factors(change: Floats) -> tuple[Phasors, Floats, Floats]:
    return 1 + change[:, 0] + 1j * change[:, 1], 1 + change[:, 2], 1 + change[:, 3]


class Junction:
    """One bus. All that it is handed is of its own branches."""

    def __init__(self, ends: Ends, spread: Floats) -> None:
        """`spread` is a square root of each change's covariance before any reading."""
        self._ends, self._spread = ends, spread
        self._lessons: deque[Lesson] = deque(maxlen=KEPT_READINGS)
        self._news, self._least_surprise = NEWS, np.inf

    def take(self, lesson: Lesson, surprise: float) -> bool:
        """Returns whether it is news. `surprise` is how far the meters are from what it knew."""
        little = self._news * abs(lesson.flow).sum()
        if any(abs(lesson.flow - kept.flow).sum() <= little for kept in self._lessons):
            return False
        has_helped = surprise < self._least_surprise / 2
        self._news = NEWS if has_helped else min(4 * self._news, MOST_NEWS)
        self._least_surprise = surprise if has_helped else self._least_surprise
        self._lessons.append(lesson)
        return True

    def _equations(self, change: Floats) -> tuple[Floats, Floats]:
        """Terms and right-hand sides, linearised at `change`, each in its deviations."""
        parts: Any = map(np.array, zip(*self._lessons, strict=True))
        kept = Lesson(*parts)
        current, slopes = self._ends.currents(kept.voltage, change)
        missing = kept.injected - current[:, 0].sum(axis=1)
        deviation = kept.deviation + ROUGHNESS * abs(missing).max()
        missing, by_bus = missing / deviation, slopes[:, 0] / deviation[:, None, None]
        gaps = kept.metered_current - abs(current)
        is_far = gaps[:, 1] < gaps[:, 0]
        larger = np.where(is_far, current[:, 1], current[:, 0])
        slopes = np.where(is_far[..., None], slopes[:, 1], slopes[:, 0])
        gap = gaps.min(axis=1)
        deviation = kept.current_deviation + ROUGHNESS * abs(gap).max(axis=0) + CURVED * abs(larger)
        by_line = (slopes * (np.exp(-1j * np.angle(larger)) / deviation)[..., None]).real
        by_line = by_line[:, :, None] * np.eye(len(change))[..., None]
        terms = np.concatenate([by_bus.real, by_bus.imag, *by_line])
        sides = np.concatenate([missing.real, missing.imag, *gap / deviation])
        return terms, sides + np.einsum("rbi,bi->r", terms, change)

    def answer(self, change: Floats, heard: Floats) -> Floats:
        """For each branch: its belief beyond `heard`, which is all that others know of that one."""
        (terms, sides), count = self._equations(change), len(heard)
        # What no likely change explains is an error of another kind, so it counts for less.
        scaled = np.einsum("rbi,bij->rbj", terms, self._spread).reshape(len(sides), -1)
        axes, sizes, _ = np.linalg.svd(scaled, full_matrices=False)
        along, doubts = axes.T @ sides, 4.0 ** np.arange(24)
        left, spread = ((sides - axes @ along) ** 2).sum(), sizes**2 + doubts[:, None]
        unlikely = (along**2 / spread + np.log(spread / doubts[:, None])).sum(axis=1)
        unlikely += left / doubts + np.count_nonzero(scaled.any(axis=1)) * np.log(doubts)
        rows = np.column_stack([terms.reshape(len(sides), -1), sides])
        rows = np.asarray(np.linalg.qr(rows / np.sqrt(doubts[unlikely.argmin()]), "r"))[: 4 * count]
        # In square roots, since the meters are so much surer than the data sheet.
        terms, root = (
            rows[:, :-1].reshape(-1, count, 4).swapaxes(0, 1),
            np.linalg.cholesky(heard[..., :4]),
        )
        blurs = np.linalg.solve(root, terms.swapaxes(1, 2)).swapaxes(1, 2)
        parts = blurs @ np.linalg.solve(root, heard[..., 4:])
        others = 1 - np.eye(count)
        blur = np.eye(len(rows)) + np.tensordot(others, blurs @ blurs.swapaxes(1, 2), 1)
        sides = rows[:, -1:] - np.tensordot(others, parts, 1)
        told = np.linalg.solve(np.linalg.cholesky(blur), np.concatenate([terms, sides], axis=2))
        return told[..., :4].swapaxes(1, 2) @ told


def _both_ways(per_end: np.ndarray) -> np.ndarray:
    """By row as in `Ends`, and then by branch end."""
    return np.array([per_end.ravel(), per_end[::-1].ravel()])


class Learning:
    """All junctions, and the messages between them."""

    def __init__(self, grid: Grid) -> None:
        self._count = count = len(grid.branch_ids)
        impedance = 1 / np.broadcast_to(grid.series_admittance, (2, count))[1]
        by_r, by_x = DOUBT * impedance.real / impedance, DOUBT * 1j * impedance.imag / impedance
        spread = np.zeros((count, 4, 4))
        spread[:, :2, :2] = np.array([[by_r.real, by_r.imag], [by_x.real, by_x.imag]]).T
        spread[:, 2, 2], spread[:, 3, 3] = DOUBT, RATIO_DOUBT
        covariance = spread @ spread.swapaxes(1, 2) + np.diag([1, 1, 0, 0]) * (DOUBT / 100) ** 2
        self._prior = np.concatenate([np.linalg.inv(covariance), np.zeros((count, 4, 1))], axis=2)
        self._spread: Any = np.linalg.cholesky(covariance)
        self._said = np.zeros((2 * count, 4, 5))
        owner = grid.end_node.ravel()
        starts = np.searchsorted(np.sort(owner), np.arange(1, grid.node_count))
        self._own = np.split(np.argsort(owner, kind="stable"), starts)
        self._junctions: dict[int, tuple[bytes, Junction]] = {}
        self.change = np.zeros((count, 4))

    def _junction(self, node: int, all_ends: Ends) -> Junction:
        """A new one if a branch there has been switched, or its tap has moved."""
        own = self._own[node]
        ends = Ends._make(values[:, own] for values in all_ends)
        if self._junctions.get(node, (b"",))[0] != ends.across.tobytes():
            junction = Junction(ends, self._spread[own % self._count])
            self._junctions[node] = ends.across.tobytes(), junction
        return self._junctions[node][1]

    def _speakers(self, sheet: Comparison, now: Comparison) -> list[int]:
        """The buses whose meters contradict what they have learned so far, with news."""
        grid, meters, on = sheet.grid, sheet.meters, sheet.grid.carrying
        series = grid.series_admittance * on
        parts = series, grid.own_admittance * on - series, grid.far_admittance * on
        all_ends = Ends(*map(_both_ways, (*parts, np.outer([True, False], ~grid.is_line))))
        # An inner point has no voltage meter.
        is_clear = ~grid.is_inner[grid.end_node].any(axis=0)
        is_whole = meters.has_power_meter & (grid.count_at_nodes(on & ~is_clear) == 0)
        deviation = np.where(is_whole, now.slight_mva / 10, np.inf)
        is_metered = is_clear & np.isfinite(meters.branch_current)
        current_deviation = np.where(is_metered, now.slight_mva[grid.end_node], np.inf).ravel()
        surprise = grid.at_ends(abs(now.current_gap) * (now.odd_branches & is_metered))
        surprise += abs(now.offset) * (is_whole & now.odd_nodes)
        voltage = _both_ways(sheet.voltage[grid.end_node])
        injected = np.nan_to_num((meters.sent / sheet.voltage).conj() - grid.shunt * sheet.voltage)
        metered = _both_ways(np.nan_to_num(meters.branch_current))
        flow = sheet.current.ravel()
        found = []
        for node in np.flatnonzero(surprise).tolist():
            own = self._own[node]
            at_bus = voltage[:, own], injected[node], deviation[node]
            lesson = Lesson(*at_bus, metered[:, own], current_deviation[own], flow[own])
            is_known = np.isfinite(lesson.voltage).all()
            if is_known and self._junction(node, all_ends).take(lesson, surprise[node]):
                found.append(node)
        return found

    def learn(self, sheet: Comparison, now: Comparison, talking: Flags, exchanges: int) -> int:
        """From one reading, against the data sheet and the present factors. Counts the messages."""
        count, messages, speakers = self._count, 0, self._speakers(sheet, now)
        for _ in range(exchanges * bool(speakers)):
            heard = np.tile(self._prior, (2, 1, 1)) + np.roll(self._said, count, 0)
            for node in speakers:
                own, junction = self._own[node], self._junctions[node][1]
                answer, is_sent = (
                    junction.answer(self.change[own % count], heard[own]),
                    talking[own % count],
                )
                self._said[own[is_sent]], messages = answer[is_sent], messages + int(is_sent.sum())
            belief = self._prior + self._said[:count] + self._said[count:]
            change: Any = np.linalg.solve(belief[..., :4], belief[..., 4:])[..., 0]
            kappa, sigma, rho = factors(change)
            is_likely = (abs(kappa) < FURTHEST) & (kappa.real > 1 / FURTHEST)
            is_likely &= (abs(sigma - 1) < FURTHEST) & (abs(rho - 1) < 10 * RATIO_DOUBT)
            self.change = np.where(is_likely[:, None], change, self.change)
        return messages
