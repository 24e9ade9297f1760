"""Closes the loop: what a method is told follows the meters, whatever the net's data say.

Each reading corrects a plan at once, by each bus's offset and each limit's margin. Between two
readings the branches are learned, so that the correction carries over to other loads.
"""

from dataclasses import replace

import numpy as np

from ...model.arrays import Floats, Phasors
from ...model.errors import warn
from ...model.grid import Correction, Grid, corrected
from ...model.limits import OVERLOAD_MARGIN
from ...model.method import Method, Reading
from ...settings import Options
from .learning import EXCHANGES, NUMBERS_IN_A_MESSAGE, Learning, factors
from .measurement import Comparison, Meters
from .meter import Reader
from .noise import Margins, Noise
from .screening import Screening
from .units import Units

# The user is told if the meters differ from the net by this share of the flows.
NOTICEABLE = 1e-3
BALANCING_EXCHANGES = 12


def _errors(grid: Grid, options: Options) -> Phasors:
    """By branch: the factor on its admittance, if its R and X are each off by `model_error`."""
    impedance = 1 / np.broadcast_to(grid.series_admittance, grid.end_node.shape)[1]
    random = np.random.default_rng([options.seed, 2**32])
    by_r, by_x = 1 + options.model_error * random.uniform(-1, 1, (len(impedance), 2)).T
    return impedance / (by_r * impedance.real + 1j * by_x * impedance.imag)


class Feedback:
    """Gives two readings of a power flow: the real one, and what the method sees of it."""

    def __init__(self, units: Units, options: Options, first: Reading) -> None:
        self._units, self._options, grid = units, options, units.grid
        self._noise = Noise(options.noise, options.seed) if options.noise else None
        is_wrong = options.model_error and options.is_ac
        self._sheet = Correction(_errors(grid, options)) if is_wrong else None
        """The data that the dispatch was given."""
        self._unlimited = self._sheet
        """The branches as learned. Margins are a part of the plan, and not of the grid."""
        self._margin, self._band_pu = np.zeros(grid.end_node.shape), np.zeros((2, grid.node_count))
        self.correction = self._sheet
        self._margins = Margins(options.noise, grid) if options.noise else None
        if self._margins:
            self._set_margin(self._margins.of_limits(grid))
        self._real = Reader(units, first)
        self.seen = Reader(units, replace(first, correction=self.correction), options.noise)
        self._screening, self._has_warned = Screening(), bool(options.model_error or options.noise)
        self._learning: Learning | None = None
        self._lesson: Meters | None = None
        self.mismatch: dict[str, float] = {}
        """Columns of steps.csv for the last real reading. Empty while the meters fit the net."""

    @property
    def believed(self) -> Grid:
        return corrected(self._units.grid, self._unlimited)

    def _set_margin(self, margin: Floats) -> None:
        branches = self._unlimited or Correction(np.ones(margin.shape[1], dtype=complex))
        if self._margins:
            self._band_pu = self._margins.of_bands(self._units.grid)
        self._margin = margin
        self.correction = replace(branches, limit_margin=margin, band_margin_pu=self._band_pu)

    def _move_margin(self, margin: Floats) -> None:
        band_pu = self._margins.of_bands(self._units.grid) if self._margins else self._band_pu
        if (margin != self._margin).any() or (band_pu != self._band_pu).any():
            self._set_margin(margin)

    def real(self, meters: Meters, time: str) -> tuple[Reading, Meters]:
        """The real grid's reading and its screened meters, which are kept to be learned from."""
        if meters.voltage is None:
            return self._real.read(meters, self._unlimited), meters
        # The best model that the simulation has. With `model_error`, that is the true one.
        best = None if self._sheet else self._unlimited
        compared = Comparison(meters, corrected(self._units.grid, best))
        compared = self._screening.screened(compared, time)
        if self._sheet or self.mismatch or not compared.agrees:
            self._lesson = compared.meters
            self._note_mismatch(compared, time)
        return self._real.read(compared.meters, best, compared), compared.meters

    def _note_mismatch(self, compared: Comparison, time: str) -> None:
        grids = corrected(self._units.grid, self._sheet), self.believed
        sheet, learned = (Comparison(compared.meters, grid) for grid in grids)
        self.mismatch = {
            "model_mismatch_mva": float(abs(sheet.offset).sum()),
            "learned_mismatch_mva": float(abs(learned.offset).sum()),
        }
        if not self._has_warned and abs(sheet.offset).sum() > NOTICEABLE * np.nansum(sheet.size):
            self._has_warned, node = True, int(abs(sheet.offset).argmax())
            warn(
                f"At {time}, the meters differ from the net that the dispatch was given, most at "
                f"{sheet.grid.node_name(node)} ({abs(sheet.offset[node]):.3g} MVA). The dispatch "
                "follows the meters. The column model_mismatch_mva has the difference."
            )

    def _blurred(self, meters: Meters, step: int) -> Meters:
        if not self._noise:
            return meters
        is_held = self._units.grid.holds_voltage
        is_held = is_held if meters.released is None else is_held & ~meters.released
        return self._noise.blurred(meters, step, is_held)

    def read(
        self, meters: Meters, step: int, time: str, is_predicted: bool
    ) -> tuple[Reading, Reading]:
        if is_predicted:
            real = self._real.read(meters, self._unlimited)
        else:
            real, meters = self.real(meters, time)
        if not (self._noise or self.correction):
            self.seen.last = real
            return real, real
        return real, self.seen.read(self._blurred(meters, step), self.correction)

    def with_margins(self, seen: Reading, exchange: int) -> Reading:
        """Under noise, for this power flow of an interval that settles."""
        margins, grid = self._margins, self._units.grid
        if margins is None or seen.fixed is None:
            return seen
        if self._options.line_limits:
            margins.follow_limits(grid, seen)
        if self._options.voltage_limits:
            margins.follow_bands(grid, seen)
        # The first may show a demand that no plan knew, and a late one a lack that none can meet.
        if 1 < exchange <= BALANCING_EXCHANGES and not self._units.system.shares_slack:
            margins.follow_balance(grid, seen, self._units.fleet.by_node(self._units.p_mw))
        self._move_margin(margins.of_limits(grid))
        fixed, loss_mw = seen.fixed - margins.loss_mw, seen.loss_mw + margins.loss_mw
        self.seen.last = replace(seen, correction=self.correction, fixed=fixed, loss_mw=loss_mw)
        return self.seen.last

    def learn(self, method: Method, step: int) -> Meters | None:
        """From the last real reading, which it returns. It takes effect at the next."""
        if (lesson := self._lesson) is None:
            return None
        self._lesson, options, grid = None, self._options, self._units.grid
        meters, talking = self._blurred(lesson, step), method.talking()
        now = Comparison(meters, self.believed)
        if not now.agrees:
            sheet = Comparison(meters, corrected(grid, self._sheet))
            self._learning = self._learning or Learning(sheet, options.noise)
            exchanges = min(EXCHANGES, options.rounds_in_a_step or EXCHANGES)
            if messages := self._learning.learn(sheet, now, talking, exchanges):
                method.count(messages, NUMBERS_IN_A_MESSAGE)
                series, *others = factors(self._learning.change)
                series *= self._sheet.series_factor if self._sheet else 1
                self._unlimited = Correction(series, *others)
                self._set_margin(self._margin)
        if options.line_limits and not self._noise:
            now = now if now.grid is self.believed else Comparison(meters, self.believed)
            margin = grid.loads(now.voltage, now.real_current()) - grid.loads(
                now.voltage, now.current
            )
            is_news = abs(margin - self._margin) > OVERLOAD_MARGIN / 10 * grid.limit
            margin = np.minimum(margin, 0.9 * grid.limit)
            self._move_margin(np.where(is_news & talking, margin, self._margin))
        return lesson
