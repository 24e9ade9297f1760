"""What goes up the tree. A wave's sums are those sections that its kind needs, one after another.

Fields that take the largest value instead of the sum come first in their section.
"""

from ...agents.compiled import Record, compiled
from ...agents.records import record
from ...agents.views import overlay
from ...model.arrays import Floats
from ...protocols import tree
from .broadcasts import columns_of
from .state import FACTORS, GAINS, MEMORY, NOMINEES, PROBES, UPDATES

_CENSUS = record(
    highest_price=float,
    negated_lowest_price=float,
    slacks=float,
    border=float,
    unseen_ends=float,
    throughput_mw=float,
    range_mw=float,
    range_value=float,
    output_mw=float,
    output_value=float,
)
# In the first wave after a reading: does it balance, and are the last prices still good?
_CHECK = record(
    imbalance_mw=float,
    slack_mw=float,
    demand_mw=float,
    generation_mw=float,
    news_mw=float,
    variable_cost_per_h=float,
    gap_per_h=float,
    gain_per_h=float,
    unavoidable_per_h=float,
)
_SAMPLE = record(
    change=float,
    total_change=float,
    loss_change=float,
    curvature=float,
    stride=float,
    stepped_mw=float,
    demand_moved_mw=float,
    overlaps=(float, MEMORY),
)
_ANSWER = record(
    negated_margin=float,
    throughput_mw=float,
    moved_mw=float,
    departure_mw=float,
    gap_per_h=float,
    gain_per_h=float,
    unavoidable_per_h=float,
    overloads=float,
)
_CENSUS_TYPE, _CENSUS_NUMBERS = _CENSUS.dtype, _CENSUS.words
_CHECK_TYPE, _CHECK_NUMBERS = _CHECK.dtype, _CHECK.words
_SAMPLE_TYPE, _SAMPLE_NUMBERS = _SAMPLE.dtype, _SAMPLE.words
_ANSWER_TYPE, _ANSWER_NUMBERS = _ANSWER.dtype, _ANSWER.words


def most_numbers(constraints: int) -> int:
    columns = constraints + UPDATES
    heads = _CHECK_NUMBERS + _SAMPLE_NUMBERS + _ANSWER_NUMBERS
    return heads + UPDATES + PROBES + columns + columns * (columns + 1) // 2


@compiled
def _starts(me: Record) -> tuple[int, int, int, int, int, int, int]:
    """Of the sample, answer, projections, slopes, gradient and Hessian, and their end."""
    told = me.told[0]
    columns, sample = columns_of(told), _CHECK_NUMBERS * me.is_opening
    answer = sample + _SAMPLE_NUMBERS * (told.kind == FACTORS)
    projections = answer + _ANSWER_NUMBERS
    slopes = projections + told.updates * (told.kind == FACTORS)
    gradient = slopes + told.probes
    end = gradient + columns + columns * (columns + 1) // 2
    return sample, answer, projections, slopes, gradient, gradient + columns, end


@compiled
def open_census(bus: Record) -> None:
    tree.contribute(bus, _CENSUS_NUMBERS, 0b11, 0)


@compiled
def open_wave(me: Record, bus: Record) -> None:
    told, starts = me.told[0], _starts(me)
    if told.kind == GAINS:
        nominees = NOMINEES * bus.line_limits
        tree.contribute(bus, starts[0] + told.constraints + nominees, 0, nominees)
    else:
        maxima = (0b111 << starts[0]) * (told.kind == FACTORS) | 1 << starts[1]
        tree.contribute(bus, starts[6], maxima, 0)


@compiled
def census(bus: Record) -> Record:
    return overlay(tree.totals(bus), 0, _CENSUS_TYPE)


@compiled
def check(bus: Record) -> Record:
    return overlay(tree.totals(bus), 0, _CHECK_TYPE)


@compiled
def sample(me: Record, bus: Record) -> Record:
    return overlay(tree.totals(bus), _starts(me)[0], _SAMPLE_TYPE)


@compiled
def answer(me: Record, bus: Record) -> Record:
    return overlay(tree.totals(bus), _starts(me)[1], _ANSWER_TYPE)


@compiled
def vectors(me: Record, bus: Record) -> tuple[Floats, Floats, Floats, Floats]:
    """Projections, slopes, gradient, and the Hessian's lower triangle by rows."""
    totals, at = tree.totals(bus), _starts(me)
    return totals[at[2] : at[3]], totals[at[3] : at[4]], totals[at[4] : at[5]], totals[at[5] :]


@compiled
def loadings(me: Record, bus: Record) -> tuple[Floats, Floats]:
    """In a wave of gains: each constraint's excess as a share of its limit, and the nominees."""
    start = _starts(me)[0]
    end = start + me.told[0].constraints
    return tree.totals(bus)[start:end], tree.totals(bus)[end:]
