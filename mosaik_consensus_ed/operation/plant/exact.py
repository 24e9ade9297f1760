"""Feedback from exact meters that give phasors, or currents alone.

Each reading corrects a plan at once, by each bus's offset and each limit's margin. Between two
readings the branches are learned, so that the correction carries over to other loads.
"""

from dataclasses import replace

import numpy as np

from ...model.arrays import Floats
from ...model.errors import warn
from ...model.grid import Correction
from ...model.limits import OVERLOAD_MARGIN
from ...model.method import Method, Reading
from ...model.peeling import undetermined
from ...model.wording import as_typed
from ...settings import Options
from .feedback import Feedback, Readings
from .learning import EXCHANGES, NUMBERS_IN_A_MESSAGE, Learning, factors
from .measurement import Comparison, Meters
from .meter import Reader, at_top_of_range, room_for_range
from .screening import Screening
from .units import Units

# The user is told if the meters differ from the net by this share of the flows.
NOTICEABLE = 1e-3


def mismatch_figures(sheet: Comparison, learned: Comparison) -> dict[str, float]:
    """The columns for how far the meters are from the data sheet, and from what was learned."""
    return {
        "model_mismatch_mva": float(abs(sheet.offset).sum()),
        "learned_mismatch_mva": float(abs(learned.offset).sum()),
    }


class ExactFeedback(Feedback):
    def __init__(self, units: Units, options: Options, first: Reading) -> None:
        super().__init__(units, options, first)
        self._judging = Reader(units, first)
        self._margin = np.zeros(units.grid.end_node.shape)
        self._correction: Correction | None = None
        """The branches as learned, with the margins."""
        self._screening = Screening(is_same_grid=bool(options.model_error))
        self._has_warned = bool(options.model_error)
        self._learning: Learning | None = None
        self._lesson: Meters | None = None

    def _set_margin(self, margin: Floats) -> None:
        branches = self._branches or Correction(np.ones(margin.shape[1], dtype=complex))
        self._margin = margin
        self._correction = replace(branches, limit_margin=margin)

    def _with_plan(self, judged: Reading, meters: Meters) -> Readings:
        if self._correction:
            return Readings(judged, self._reader.read(meters, self._correction))
        self.last = self._judging.last
        return Readings(judged, self.last)

    def predict(self, meters: Meters) -> Readings:
        return self._with_plan(self._judging.read(meters, self._branches), meters)

    def read(self, meters: Meters, method: Method, time: str) -> Readings:
        return self._with_plan(*self.check(meters, method, time))

    def check(self, meters: Meters, method: Method, time: str) -> tuple[Reading, Meters]:
        if meters.voltage is None:
            self._note_currents_alone(meters)
            return self._judging.read(meters, self._branches), meters
        compared = self._screening.screened(Comparison(meters, self.believed), method, time)
        if self.figures or not compared.agrees:
            self._lesson = compared.meters
            self._note_mismatch(compared, time)
        judged = self._judging.read(compared.meters, self._branches, compared)
        return at_top_of_range(judged, self.unknown_flows), compared.meters

    def _note_mismatch(self, learned: Comparison, time: str) -> None:
        grid = self._units.grid
        meters = learned.meters
        sheet = Comparison(meters, grid)
        self.figures = mismatch_figures(sheet, learned)
        # Where the meters bear the data sheet out exactly, it also tells how a flow is shared.
        is_doubted = (sheet.odd_nodes | grid.is_inner)[grid.end_node].all(axis=0)
        has_meter = np.isfinite(meters.branch_current[0])
        is_unknown = undetermined(grid, has_meter | ~is_doubted, meters.has_power_meter)
        self._note_unknown_flows(is_unknown, has_voltages=True)
        if not self._has_warned and abs(sheet.offset).sum() > NOTICEABLE * np.nansum(sheet.size):
            self._has_warned = True
            node = int(abs(sheet.offset).argmax())
            warn(
                f"At {time}, the meters differ from the net that the dispatch was given, most at "
                f"{grid.node_name(node)} ({abs(sheet.offset[node]):.3g} MVA). The dispatch "
                "follows the meters. The column model_mismatch_mva has the difference. If they "
                f"err at random, say how much with {as_typed('noise')}."
            )

    def learn(self, method: Method, is_at_work: bool = False) -> None:
        """What is learned takes effect at the next reading."""
        meters = self._lesson
        if meters is None:
            return
        self._lesson = None
        talking = method.talking()
        now = Comparison(meters, self.believed)
        if not now.agrees:
            sheet = Comparison(meters, self._units.grid)
            self._learning = self._learning or Learning(self._units.grid)
            exchanges = min(EXCHANGES, self._options.rounds_in_a_step or EXCHANGES)
            if messages := self._learning.learn(sheet, now, talking, exchanges):
                method.count(messages, NUMBERS_IN_A_MESSAGE)
                self._branches = Correction(*factors(self._learning.change))
                self._set_margin(self._margin)
                now = Comparison(meters, self.believed)
        self.offset = now.offset * (not now.agrees)
        self.current_gap = now.current_gap
        if self._options.line_limits:
            margin = np.where(talking, self._margin_for(now), self._margin)
            if (margin != self._margin).any():
                self._set_margin(margin)

    def _margin_for(self, now: Comparison) -> Floats:
        """By branch end: what it carries beyond the model, and room for what it might."""
        grid = self._units.grid
        margin = grid.loads(now.voltage, now.real_current()) - grid.loads(now.voltage, now.current)
        margin += room_for_range(grid, self.unknown_flows)
        is_news = abs(margin - self._margin) > OVERLOAD_MARGIN / 10 * grid.limit
        return np.where(is_news, np.minimum(margin, 0.9 * grid.limit), self._margin)
