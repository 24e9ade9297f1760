"""With NUMBA_BOUNDSCHECK=1, each way in which compiled code reaches memory is checked."""

import os
from types import SimpleNamespace

import numpy as np
import pytest

from mosaik_consensus_ed.agents import blocks
from mosaik_consensus_ed.agents.bus import NEIGHBOUR
from mosaik_consensus_ed.agents.compiled import compiled, entry_point
from mosaik_consensus_ed.agents.records import address_field, length_field, record, table
from mosaik_consensus_ed.agents.views import ViewType, overlay, viewer
from mosaik_consensus_ed.algorithms.optimal import layers, state
from mosaik_consensus_ed.protocols import elimination
from mosaik_consensus_ed.protocols.synchroniser import PACKET
from mosaik_consensus_ed.runtimes.rounds import receive_all

IS_CHECKED = os.environ.get("NUMBA_BOUNDSCHECK") == "1"
pytestmark = [
    pytest.mark.bounds,
    pytest.mark.skipif(not IS_CHECKED, reason="`make test-bounds` turns the checks on"),
]
TRIPLE = record(values=(float, 3)).dtype
MEMORY = record(prices=table(float))
as_memory = viewer(ViewType, MEMORY)


@compiled
def number_of_callee(numbers, at):
    return numbers[at]


def index_in_callee(numbers, at):
    return number_of_callee(numbers, at)


def overlay_record(numbers, at):
    return overlay(numbers, at, TRIPLE).values[0]


def index_field(numbers, at):
    return overlay(numbers, 0, TRIPLE).values[at]


def load_block(numbers, at):
    return blocks.entry(blocks.load(numbers, at), 0)


def load_row(numbers, at):
    return blocks.entry(blocks.load_row(numbers, at), 0)


def store_block(numbers, at):
    blocks.store(numbers, at, blocks.load_row(numbers, 4))
    return numbers[at]


def index_block(numbers, at):
    return blocks.entry(blocks.load(numbers, 0), at)


@pytest.mark.parametrize(
    ("access", "last", "too_low"),
    [
        (index_in_callee, 19, -21),  # as in Python, a negative index counts from the end
        (index_field, 2, -4),
        (overlay_record, 17, -1),
        (load_block, 4, -1),
        (load_row, 16, -1),
        (store_block, 4, -1),
        (index_block, 15, -1),
    ],
)
def test_an_access_past_either_end_raises(access, last, too_low):
    # The 20 numbers lie amid others, so that a missing check does no harm.
    numbers = np.arange(-40.0, 60.0)[40:60]
    checked = entry_point(access, cache=False)
    assert checked(numbers, last) == last
    for at in (last + 1, too_low):
        with pytest.raises(IndexError):
            checked(numbers, at)


def test_an_agent_cannot_reach_the_rows_of_the_next():
    def price(memories, at):
        return as_memory(memories[0]).prices[at]

    prices = np.array([10.0, 20.0, 30.0])
    memories = np.zeros(1, MEMORY.dtype)
    memories[address_field("prices")] = prices.ctypes.data
    memories[length_field("prices")] = 2
    checked = entry_point(price, cache=False)
    assert checked(memories, 1) == 20
    with pytest.raises(IndexError):
        checked(memories, 2)


@pytest.mark.parametrize(
    "part", [layers.point_at, layers.equation_at, layers.variable_at, layers.bound_at]
)
def test_a_part_of_a_layer_cannot_reach_into_the_next(part):
    plan = np.zeros(1, elimination.PLAN.dtype).view(np.recarray)
    plan.most_layers = 3
    me = SimpleNamespace(plan=plan, slot=2, points_at=0)
    me.equations_at = me.points_at + 2 * 3 * state.POINT.words
    me.variables_at = me.equations_at + 2 * 3 * state.EQUATION.words
    me.bounds_at = me.variables_at + 2 * 3 * state.VARIABLE.words
    me.records_end = me.bounds_at + 2 * 3 * state.BOUND.words
    bus = SimpleNamespace(_workspace=np.zeros(1000))
    part(me, bus, 1)
    with pytest.raises(IndexError):
        part(me, bus, 2)


def test_the_cache_does_not_hand_out_unchecked_code():
    neighbours = np.zeros(2, NEIGHBOUR.dtype)[:1]
    with pytest.raises(IndexError):
        receive_all(neighbours, np.array([1]), np.zeros(1, PACKET.dtype))
