"""Real 2×2 matrices as four numbers by rows, acting on a complex number as on a vector."""

from typing import Any

from ...agents.compiled import inlined

Block = tuple[float, float, float, float]
ZERO = (0.0, 0.0, 0.0, 0.0)


@inlined
def load(cells: Any) -> Block:
    return cells[0], cells[1], cells[2], cells[3]


@inlined
def store(cells: Any, a: Block) -> None:
    cells[0], cells[1], cells[2], cells[3] = a


@inlined
def plus(a: Block, b: Block, weight: float) -> Block:
    return a[0] + weight * b[0], a[1] + weight * b[1], a[2] + weight * b[2], a[3] + weight * b[3]


@inlined
def times(a: Block, b: Block) -> Block:
    return (
        a[0] * b[0] + a[1] * b[2],
        a[0] * b[1] + a[1] * b[3],
        a[2] * b[0] + a[3] * b[2],
        a[2] * b[1] + a[3] * b[3],
    )


@inlined
def inverse(a: Block) -> Block:
    scale = 1 / (a[0] * a[3] - a[1] * a[2])
    return a[3] * scale, -a[1] * scale, -a[2] * scale, a[0] * scale


@inlined
def apply(a: Block, z: complex) -> complex:
    return complex(a[0] * z.real + a[1] * z.imag, a[2] * z.real + a[3] * z.imag)
