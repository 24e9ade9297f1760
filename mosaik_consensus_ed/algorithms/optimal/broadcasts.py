"""A broadcast as numbers: a fixed head, and the vectors that its kind needs."""

from typing import Any

from ...agents.compiled import Record, compiled, inlined
from ...agents.views import overlay
from ...model.arrays import Floats
from ...protocols import tree
from .state import BEGIN, BROADCAST, FACTORS, GAINS, MEMORY, PRICES, PROBES, UPDATES

_HEAD, _HEAD_NUMBERS = BROADCAST.dtype, BROADCAST.words


def most_numbers(constraints: int) -> int:
    return _HEAD_NUMBERS + 3 * (constraints + UPDATES) + MEMORY


@compiled
def columns_of(told: Record) -> int:
    return told.constraints + told.updates


@inlined
def probe(told: Record, number: int) -> float:
    """How far along the direction that probe lies."""
    if told.is_geometric:
        return 1.0 / (1 << 2 * (PROBES - 1 - number)) if number else 0.0
    return told.first_probe + (told.last_probe - told.first_probe) * (number / (PROBES - 1))


@compiled
def _lengths(told: Record) -> tuple[int, int, int, int, int]:
    """Of prices, direction, active set, mix and projections."""
    is_sample = told.kind == FACTORS
    changes_set = told.kind == GAINS or (is_sample and told.sample == 0)
    return (
        columns_of(told),
        columns_of(told) * (told.kind == PRICES or told.kind == BEGIN),
        told.constraints * (changes_set and told.constraints > 1),
        min(told.sample, MEMORY) * is_sample,
        told.updates * told.learns,
    )


@compiled
def _copy(vector: Any, numbers: Floats, at: int, length: int, outwards: bool) -> int:
    for place in range(length):
        if outwards:
            numbers[at + place] = vector[place]
        else:
            vector[place] = numbers[at + place]
    return at + length


@compiled
def _copy_vectors(me: Record, numbers: Floats, outwards: bool) -> None:
    lengths, at = _lengths(me.told[0]), _HEAD_NUMBERS
    at = _copy(me.prices, numbers, at, lengths[0], outwards)
    at = _copy(me.direction, numbers, at, lengths[1], outwards)
    at = _copy(me.active_set, numbers, at, lengths[2], outwards)
    at = _copy(me.mix, numbers, at, lengths[3], outwards)
    _copy(me.projections, numbers, at, lengths[4], outwards)


@compiled
def send(me: Record, bus: Record, steps: int) -> None:
    count = _HEAD_NUMBERS
    for length in _lengths(me.told[0]):
        count += length
    numbers = tree.broadcast(bus, count, steps)
    _copy(me.told.view(numbers.dtype), numbers, 0, _HEAD_NUMBERS, True)
    _copy_vectors(me, numbers, True)


@compiled
def take(me: Record, bus: Record) -> None:
    me.told[0] = overlay(tree.received(bus), 0, _HEAD)
    for column in range(len(me.direction)):
        me.direction[column] = 0.0
    _copy_vectors(me, tree.received(bus), False)
