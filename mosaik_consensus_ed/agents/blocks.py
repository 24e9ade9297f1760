"""4×4 blocks of numbers, by rows. Compiled, a block is one value in vector registers.

Left to itself, LLVM does not vectorise such short loops. `+`, `-` and `*` go entry by entry.
"""

import operator
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import lower_builtin, models, register_model

from ..model.arrays import Floats
from .compiled import CHECKS_BOUNDS, inlined

Block = Any
_DOUBLE, _INDEX = ir.DoubleType(), ir.IntType(32)
_VECTOR = ir.VectorType(_DOUBLE, 16)


class BlockType(types.Type):
    def __init__(self) -> None:
        super().__init__("Block")


@register_model(BlockType)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: BlockType) -> None:
        super().__init__(manager, kind, _VECTOR)


_BLOCK = BlockType()


def _compiled_as(result: Any, emit: Callable, takes: Any = types.Any, reach: int = 16) -> Callable:
    """Compiled code gets, for a call of the function, what `emit` builds from the arguments.

    If these begin with an array and an index, `reach` is how many numbers it touches from there.
    """

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        if isinstance(signature.args[0], types.Array):  # with the index after it, an address
            array = context.make_array(signature.args[0])(context, builder, values[0])
            first = values[1]
            if CHECKS_BOUNDS:
                last = builder.add(first, first.type(reach - 1))
                cgutils.do_boundscheck(context, builder, first, array.nitems)
                cgutils.do_boundscheck(context, builder, last, array.nitems)
            values = [builder.gep(array.data, [first]), *values[2:]]
        elif CHECKS_BOUNDS and isinstance(signature.args[-1], types.Integer):  # a block's entry
            cgutils.do_boundscheck(context, builder, values[-1], values[-1].type(_VECTOR.count))
        return emit(builder, *values)

    def decorate(function: Callable) -> Callable:
        class Template(AbstractTemplate):
            key = function

            def generic(self, given: Any, _: Any) -> Any:
                return result(*given) if takes is types.Any or set(given) == {_BLOCK} else None

        infer_global(function, types.Function(Template))
        lower_builtin(function, types.VarArg(takes))(lower)
        return function

    return decorate


def _loaded(builder: Any, address: Any, count: int) -> Any:
    kind = ir.VectorType(_DOUBLE, count)
    return builder.load(builder.bitcast(address, kind.as_pointer()), align=8, typ=kind)


def _shuffled(builder: Any, vector: Any, order: Sequence[int]) -> Any:
    return builder.shuffle_vector(vector, vector, ir.Constant(ir.VectorType(_INDEX, 16), order))


def _stored(builder: Any, address: Any, block: Any) -> Any:
    builder.store(block, builder.bitcast(address, _VECTOR.as_pointer()), align=8)
    return ir.Constant(ir.IntType(1), 0)


def _gathered(builder: Any, *rows: Any) -> Any:
    block = ir.Constant(_VECTOR, ir.Undefined)
    for at in range(16):
        block = builder.insert_element(
            block, builder.extract_value(rows[at // 4], at % 4), _INDEX(at)
        )
    return block


def _nonzeros(builder: Any, block: Any) -> Any:
    """A bit for each."""
    flags = builder.fcmp_unordered("!=", block, ir.Constant(_VECTOR, None))
    return builder.bitcast(flags, ir.IntType(16))


def _is_any(builder: Any, block: Any) -> Any:
    return builder.icmp_unsigned("!=", _nonzeros(builder, block), ir.IntType(16)(0))


def _counted(builder: Any, block: Any) -> Any:
    return builder.zext(builder.ctpop(_nonzeros(builder, block)), ir.IntType(64))


@_compiled_as(_BLOCK, lambda builder, address: _loaded(builder, address, 16))
def load(numbers: Floats, at: int) -> Block:
    return numbers[at : at + 16].copy()


@_compiled_as(
    _BLOCK,
    lambda builder, at: _shuffled(builder, _loaded(builder, at, 4), [0, 1, 2, 3] * 4),
    reach=4,
)
def load_row(numbers: Floats, at: int) -> Block:
    """Four numbers, in each row."""
    return np.tile(numbers[at : at + 4], 4)


@_compiled_as(types.boolean, _stored)
def store(numbers: Floats, at: int, block: Block) -> None:
    numbers[at : at + 16] = block


@_compiled_as(_BLOCK, _gathered)
def of_rows(*rows: tuple[float, float, float, float]) -> Block:
    return np.ravel(rows)


@_compiled_as(types.boolean, _is_any)
def is_any(block: Block) -> bool:
    return bool(block.any())


@_compiled_as(types.int64, _counted)
def count_nonzero(block: Block) -> int:
    return int(np.count_nonzero(block))


@_compiled_as(types.float64, lambda builder, block, at: builder.extract_element(block, at))
def entry(block: Block, at: int) -> float:
    return float(block[at])


def _reordering(order: list[int]) -> Callable[[Block], Block]:
    return _compiled_as(_BLOCK, lambda builder, block: _shuffled(builder, block, order))(
        lambda block: block[order]
    )


transposed = _reordering([4 * (at % 4) + at // 4 for at in range(16)])
diagonal_down = _reordering([5 * (at // 4) for at in range(16)])
"""Each row filled with its entry on the diagonal."""
_down_0, _down_1, _down_2, _down_3 = (
    _reordering([4 * row + at // 4 for at in range(16)]) for row in range(4)
)


@inlined
def rows_down(block: Block) -> tuple[Block, Block, Block, Block]:
    """Each row as a column, in all four columns."""
    return _down_0(block), _down_1(block), _down_2(block), _down_3(block)


for _operation, _name in (
    (operator.add, "fadd"),
    (operator.sub, "fsub"),
    (operator.mul, "fmul"),
):
    _compiled_as(
        _BLOCK,
        lambda builder, a, b, name=_name: getattr(builder, name)(a, b, flags=["contract"]),
        BlockType,
    )(_operation)
