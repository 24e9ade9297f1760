"""The sum of two tables of least cost.

An entry of a *table* is a total of power with its *regret*: its cost, less what it earns at a
common price, less the least value that this difference can have.
"""

from typing import NamedTuple

import numpy as np

from ...agents.compiled import entry_point
from ...model.arrays import Floats, Ints

# A table has at most so many entries. More would be slower, and found no cheaper dispatch.
BUCKETS = 4096


class Table(NamedTuple):
    """Totals of delivered power, each with the least regret that is known for it."""

    total_mw: Floats
    regret: Floats


class Sum(NamedTuple):
    """The sum of two tables, and for each of its entries the two that it is made of."""

    table: Table
    first_entry: Ints
    second_entry: Ints


@entry_point
def _fill_buckets(
    first_mw: Floats,
    first_regret: Floats,
    second_mw: Floats,
    second_regret: Floats,
    gap: float,
    low_mw: float,
    buckets_per_mw: float,
    regret: Floats,
    entries: Ints,
) -> None:
    """Write each bucket's least regret up to `gap`, and the pair of entries that has it."""
    for first in range(len(first_mw)):
        for second in range(len(second_mw)):
            pair_regret = first_regret[first] + second_regret[second]
            if pair_regret > gap:
                continue
            bucket = int((first_mw[first] + second_mw[second] - low_mw) * buckets_per_mw + 0.5)
            if pair_regret < regret[bucket]:
                regret[bucket] = pair_regret
                entries[0, bucket] = first
                entries[1, bucket] = second


def sum_of(first: Table, second: Table, gap: float) -> Sum:
    """Add each entry of one table to each of the other, and keep the best of each bucket."""
    low_mw = first.total_mw.min() + second.total_mw.min()
    span_mw = first.total_mw.max() + second.total_mw.max() - low_mw
    buckets_per_mw = (BUCKETS - 1) / span_mw if span_mw > 0 else 0.0
    regret = np.full(BUCKETS, np.inf)
    entries = np.zeros((2, BUCKETS), np.int64)
    _fill_buckets(*first, *second, gap, low_mw, buckets_per_mw, regret, entries)
    is_filled = regret < np.inf
    first_entry = entries[0, is_filled]
    second_entry = entries[1, is_filled]
    total_mw = first.total_mw[first_entry] + second.total_mw[second_entry]
    return Sum(Table(total_mw, regret[is_filled]), first_entry, second_entry)
