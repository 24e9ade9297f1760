"""Feedback from exact meters that give phasors, or currents alone.

Each reading corrects a plan at once, in two ways. A bus's *offset* is the power that its meters
show it to send beyond the model. A limit's *margin* is the current that its branch carries beyond
the model. Both hold only near the present flows. So between two readings the branches' parameters
are learned too (`learning.py`), which carries the correction over to other loads. Before all that,
faulty meters are outvoted (`screening.py`).

A *reading* is the meters' values from one power flow. The *data sheet* is the grid as the given net
describes it, with nothing learned. A branch is *talking* if its two ends can send each other
messages. A *node* is a bus of the grid model, in which buses that closed switches join count as
one. Arrays by *branch end* have shape (2, branches), with the from ends in row 0. A meter is
*outvoted* if the meters around it contradict it, and their values are used instead.
"""

from dataclasses import replace

import numpy as np

from ...model.arrays import Flags, Floats
from ...model.errors import warn
from ...model.grid import Correction
from ...model.margins import OVERLOAD_MARGIN
from ...model.method import Method, Reading
from ...model.peeling import undetermined
from ...model.wording import as_typed
from ...settings import Options
from .feedback import Feedback, Readings
from .junction import factors
from .learning import EXCHANGES_PER_READING, NUMBERS_IN_A_MESSAGE, Learning
from .measurement import Comparison, Meters
from .meter import Reader
from .screening import Screening
from .units import Units
from .unknown_flows import at_top_of_range, margin_for_range

# The user is warned, once, if the offsets add up to more than this share of all branches' flows.
NOTICEABLE_MISMATCH_SHARE = 1e-3
# A margin moves only by more than this share of its limit: a tenth of what counts as an overload.
LEAST_MARGIN_STEP = OVERLOAD_MARGIN / 10
# No margin takes more than this share of a limit, so some of each is always left.
MOST_MARGIN_SHARE = 0.9


def mismatch_figures(sheet: Comparison, learned: Comparison) -> dict[str, float]:
    """The columns for how far the meters are from the data sheet, and from the learned model."""
    return {
        "model_mismatch_mva": float(abs(sheet.offset).sum()),
        "learned_mismatch_mva": float(abs(learned.offset).sum()),
    }


class ExactFeedback(Feedback):
    """Takes each meter at its word, unless others outvote it, and corrects the model to fit."""

    def __init__(self, units: Units, options: Options, first: Reading) -> None:
        super().__init__(units, options, first)
        self._judged_reader = Reader(units, first)
        """Makes the readings to judge, without margins. `_reader` makes those to plan on."""
        self._limit_margin = np.zeros(units.grid.end_node.shape)
        """By branch end: what a plan takes off its limit."""
        self._plan_correction: Correction | None = None
        """The branches as learned, with the margins. None while there is neither."""
        # With `model_error`, the user has made the data wrong on purpose.
        self._screening = Screening(is_same_grid=bool(options.model_error))
        self._may_warn_of_mismatch = not options.model_error
        self._learning: Learning | None = None
        """Made only when it is needed, so an exact model costs nothing."""
        self._meters_to_learn_from: Meters | None = None

    def predict(self, meters: Meters) -> Readings:
        judged = self._judged_reader.read(meters, self._learned_branches)
        return self._with_reading_for_plan(judged, meters)

    def read(self, meters: Meters, method: Method, time: str) -> Readings:
        judged, screened_meters = self.check(meters, method, time)
        return self._with_reading_for_plan(judged, screened_meters)

    def _with_reading_for_plan(self, judged: Reading, meters: Meters) -> Readings:
        """Pair the judged reading with the one to plan on, which has any margins."""
        if self._plan_correction:
            return Readings(judged, self._reader.read(meters, self._plan_correction))
        self.last = self._judged_reader.last
        return Readings(judged, self.last)

    def check(self, meters: Meters, method: Method, time: str) -> tuple[Reading, Meters]:
        """Screen the real grid's meters. Returns the reading to judge, and the screened meters."""
        if meters.voltage is None:
            self._note_unmetered_transformers(meters)
            return self._judged_reader.read(meters, self._learned_branches), meters
        compared = self._screening.screened(Comparison(meters, self.believed), method, time)
        has_ever_differed = bool(self.figures)
        if has_ever_differed or not compared.agrees:
            self._meters_to_learn_from = compared.meters
            self._note_mismatch(compared, time)
        judged = self._judged_reader.read(compared.meters, self._learned_branches, compared)
        return at_top_of_range(judged, self.unknown_flows), compared.meters

    def _note_mismatch(self, learned: Comparison, time: str) -> None:
        """Record how far the meters are from the data sheet, and which flows are then unknown."""
        grid = self._units.grid
        meters = learned.meters
        sheet = Comparison(meters, grid)
        self.figures = mismatch_figures(sheet, learned)
        # Where the meters bear the data sheet out exactly, it also tells how a flow is shared.
        is_doubted = (sheet.odd_nodes | grid.is_inner)[grid.end_node].all(axis=0)
        has_meter = np.isfinite(meters.branch_current[0])
        is_unknown = undetermined(grid, has_meter | ~is_doubted, meters.has_power_meter)
        self._note_unknown_flows(is_unknown, has_voltages=True)
        if self._may_warn_of_mismatch:
            self._warn_of_mismatch(sheet, time)

    def _warn_of_mismatch(self, sheet: Comparison, time: str) -> None:
        """Warn, once, if the meters differ noticeably from the data sheet."""
        offset_mva = abs(sheet.offset)
        if offset_mva.sum() > NOTICEABLE_MISMATCH_SHARE * np.nansum(sheet.size):
            self._may_warn_of_mismatch = False
            node = int(offset_mva.argmax())
            warn(
                f"At {time}, the meters differ from the net that the dispatch was given, most at "
                f"{sheet.grid.node_name(node)} ({abs(sheet.offset[node]):.3g} MVA). The dispatch "
                "follows the meters. The column model_mismatch_mva has the difference. If they "
                f"err at random, say how much with {as_typed('noise')}."
            )

    def learn(self, method: Method, is_at_work: bool = False) -> None:
        """Learn the branches and margins from the last meters, with effect at the next reading."""
        meters = self._meters_to_learn_from
        if meters is None:
            return
        self._meters_to_learn_from = None
        talking = method.talking()
        compared = Comparison(meters, self.believed)
        if not compared.agrees:
            compared = self._learn_branches(compared, talking, method)
        self.offset = np.zeros_like(compared.offset) if compared.agrees else compared.offset
        self.current_gap = compared.current_gap
        if self._options.line_limits:
            margin = np.where(talking, self._margin_for(compared), self._limit_margin)
            if (margin != self._limit_margin).any():
                self._correct_plans(margin)

    def _learn_branches(self, compared: Comparison, talking: Flags, method: Method) -> Comparison:
        """Let the buses learn over the `talking` branches. Returns the comparison after that."""
        grid = self._units.grid
        sheet = Comparison(compared.meters, grid)
        if self._learning is None:
            self._learning = Learning(grid)
        exchanges = EXCHANGES_PER_READING
        if self._options.rounds_in_a_step:
            exchanges = min(exchanges, self._options.rounds_in_a_step)
        messages = self._learning.learn(sheet, compared, talking, exchanges)
        if not messages:
            return compared
        method.count(messages, NUMBERS_IN_A_MESSAGE)
        learned = factors(self._learning.change)
        self._learned_branches = Correction(learned.series, learned.shunt, learned.ratio)
        self._correct_plans(self._limit_margin)
        return Comparison(compared.meters, self.believed)

    def _margin_for(self, compared: Comparison) -> Floats:
        """By branch end: what it carries beyond the model, and room for a flow that is unknown."""
        grid = self._units.grid
        real_load = grid.loads(compared.voltage, compared.real_current())
        model_load = grid.loads(compared.voltage, compared.current)
        margin = real_load - model_load
        margin += margin_for_range(grid, self.unknown_flows)
        has_moved = abs(margin - self._limit_margin) > LEAST_MARGIN_STEP * grid.limit
        capped_margin = np.minimum(margin, MOST_MARGIN_SHARE * grid.limit)
        return np.where(has_moved, capped_margin, self._limit_margin)

    def _correct_plans(self, limit_margin: Floats) -> None:
        """Have the next plans use the learned branches, with these margins on their limits."""
        branches = self._learned_branches
        if branches is None:
            branches = Correction(series_factor=np.ones(limit_margin.shape[1], dtype=complex))
        self._limit_margin = limit_margin
        self._plan_correction = replace(branches, limit_margin=limit_margin)
