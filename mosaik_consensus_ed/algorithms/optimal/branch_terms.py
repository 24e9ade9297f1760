"""The small pieces of arithmetic that a branch's equations and its bounds both need.

The agent's *front* is its dense part of the linear system of a Newton step. It is made of 4×4
*blocks*, with a row and a column of blocks for each bus in it. `me` is the agent's memory, and
`bus` its *local view*: what it knows of its own bus, units and branches. `me.plan` is the layout of
the elimination, not a dispatch.
"""

from ...agents import blocks
from ...agents.blocks import Block
from ...agents.compiled import Record, compiled, inlined
from ...protocols import elimination, fronts
from .state import AFFINE

Row = tuple[float, float, float, float]
"""One row of a 4×4 block."""
NO_ROW = (0.0, 0.0, 0.0, 0.0)


@inlined
def dot(first: complex, second: complex) -> float:
    """The dot product of two complex numbers, taken as pairs of P and Q."""
    return first.real * second.real + first.imag * second.imag


@inlined
def outer(column: Row, row: Row) -> Block:
    """The outer product of two vectors."""
    columns = blocks.transposed(blocks.of_rows(column, column, column, column))
    return columns * blocks.of_rows(row, row, row, row)


@compiled
def add_difference(
    me: Record, bus: Record, end: Record, unknown: int, weight: float, aim: float
) -> None:
    """Add ½·weight·(an unknown's difference across a branch − aim)² to what the front minimises."""
    plan = me.plan[0]
    front = elimination.front(plan, bus)
    far_place = me.links[end.link].place
    fronts.add(front, plan.size, plan.place, unknown, far_place, unknown, -weight)
    for place, sign in ((plan.place, 1.0), (far_place, -1.0)):
        fronts.add(front, plan.size, place, unknown, place, unknown, weight)
        front[fronts.side_at(plan.size, place, unknown, AFFINE)] += sign * weight * aim
