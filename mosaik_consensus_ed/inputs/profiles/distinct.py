"""Helps to work on each distinct text of a column only once.

A long profile repeats the same dates, hours and names many times, and parsing them is slow.
"""

from collections.abc import Callable, Iterable

import numpy as np

from ...model.arrays import Ints


def distinct_texts(texts: Iterable[str]) -> tuple[list[str], Ints]:
    """The distinct texts in the order of their first use, and each text's index among them."""
    index_of: dict[str, int] = {}
    indices = [index_of.setdefault(text, len(index_of)) for text in texts]
    return list(index_of), np.array(indices, np.int64)


def map_distinct(cells: list[str], convert: Callable[[str], str]) -> list[str]:
    """Converts each cell, with one call of `convert` for each distinct text."""
    converted = {cell: convert(cell) for cell in set(cells)}
    return [converted[cell] for cell in cells]
