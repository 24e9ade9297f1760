"""Arithmetic on *blocks* of 4×4 numbers, of which the matrices in `protocols/fronts.py` are made.

A block's 16 numbers lie row by row. `+`, `-` and `*` go entry by entry.

In plain Python a block is a flat numpy array. Compiled, it is one value in vector registers, since
LLVM does not vectorise such short loops by itself. So each operation is here twice: as a Python
function, which shows what it does, and as an `_emit_…` function, which gives LLVM's instructions
for it. `_compiled_as` joins the two.
"""

import functools
import operator
from collections.abc import Callable, Sequence
from typing import Any, TypeAlias

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import lower_builtin, type_callable

from ..model.arrays import Floats
from . import internals
from .compiled import CHECKS_BOUNDS, inlined
from .internals import Builder, Context, NumbaType, Value
from .records import WORD_BYTES

Block: TypeAlias = Any
"""A numpy array of 16 numbers, or in compiled code a value of `BlockType`."""
Row: TypeAlias = tuple[float, float, float, float]

LINES = 4
"""The number of a block's rows, and of its columns."""
NUMBERS = LINES * LINES

# LLVM's types.
_DOUBLE = ir.DoubleType()
_INDEX = ir.IntType(32)
_VECTOR = ir.VectorType(_DOUBLE, NUMBERS)
_BIT_FOR_EACH_ENTRY = ir.IntType(NUMBERS)


class BlockType(types.Type):
    """numba's type for a block."""

    def __init__(self) -> None:
        super().__init__("Block")


_BLOCK = BlockType()


def _register_blocks() -> None:
    """Tell numba that a block is one of LLVM's vectors."""
    from numba.extending import models, register_model

    @register_model(BlockType)
    class BlockModel(models.PrimitiveModel):
        """How numba stores a block, and passes it to a function."""

        def __init__(self, manager: object, block_type: BlockType) -> None:
            with internals.making_code():
                super().__init__(manager, block_type, _VECTOR)


with internals.setting_up():
    _register_blocks()


def _emit_index_check(context: Context, builder: Builder, index: Value, count: Value) -> None:
    """Emit the instructions that raise `IndexError` unless 0 ≤ index < count."""
    from numba.core.cgutils import do_boundscheck

    do_boundscheck(context, builder, index, count)


def _emit_address(
    context: Context, builder: Builder, array_type: NumbaType, arguments: list[Value], reach: int
) -> Value:
    """Emit the address of `array[start]`, where those two are the first arguments of a call.

    The call touches `reach` numbers from there.
    """
    array = context.make_array(array_type)(context, builder, arguments[0])
    start = arguments[1]
    if CHECKS_BOUNDS:
        last = builder.add(start, start.type(reach - 1))
        _emit_index_check(context, builder, start, array.nitems)
        _emit_index_check(context, builder, last, array.nitems)
    return builder.gep(array.data, [start])


def _compiled_as(result: NumbaType, emit: Callable, reach: int = NUMBERS) -> Callable:
    """Make a decorator, after which compiled code gets `emit`'s instructions for the function.

    `emit` takes a builder and the function's arguments. If those begin with an array and an index,
    it gets one address in place of both, and may touch `reach` numbers from there.
    """

    def lower(
        context: Context, builder: Builder, signature: NumbaType, arguments: Sequence[Value]
    ) -> Value:
        """Emit one call of the function."""
        arguments = list(arguments)
        with internals.making_code():
            if isinstance(signature.args[0], types.Array):
                address = _emit_address(context, builder, signature.args[0], arguments, reach)
                arguments = [address, *arguments[2:]]
            elif CHECKS_BOUNDS and isinstance(signature.args[-1], types.Integer):
                place_in_block = arguments[-1]
                _emit_index_check(context, builder, place_in_block, place_in_block.type(NUMBERS))
        return emit(builder, *arguments)

    def decorate(function: Callable) -> Callable:
        """Tell numba the type of the function's result, and how to emit a call."""

        @functools.wraps(function)  # numba looks at the function's signature
        def result_type(*argument_types: NumbaType) -> NumbaType:
            internals.check_set_up()
            return result

        type_callable(function)(lambda context: result_type)
        lower_builtin(function, types.VarArg(types.Any))(lower)
        return function

    return decorate


def _emit_load(builder: Builder, address: Value, count: int = NUMBERS) -> Value:
    vector_type = ir.VectorType(_DOUBLE, count)
    pointer = builder.bitcast(address, vector_type.as_pointer())
    return builder.load(pointer, align=WORD_BYTES, typ=vector_type)


@_compiled_as(_BLOCK, _emit_load)
def load(numbers: Floats, start: int) -> Block:
    """Read the block that begins at this place of an array."""
    return numbers[start : start + NUMBERS].copy()


def _emit_shuffle(builder: Builder, vector: Value, order: Sequence[int]) -> Value:
    """Emit the block that has the vector's entries at these 16 places."""
    places = ir.Constant(ir.VectorType(_INDEX, NUMBERS), order)
    return builder.shuffle_vector(vector, vector, places)


def _emit_load_row(builder: Builder, address: Value) -> Value:
    row = _emit_load(builder, address, LINES)
    return _emit_shuffle(builder, row, list(range(LINES)) * LINES)


@_compiled_as(_BLOCK, _emit_load_row, reach=LINES)
def load_row(numbers: Floats, start: int) -> Block:
    """Read four numbers of an array, and return a block that has them in each of its rows."""
    return np.tile(numbers[start : start + LINES], LINES)


def _emit_store(builder: Builder, address: Value, block: Value) -> Value:
    builder.store(block, builder.bitcast(address, _VECTOR.as_pointer()), align=WORD_BYTES)
    return ir.Constant(ir.IntType(1), 0)  # numba wants some result


@_compiled_as(types.boolean, _emit_store)
def store(numbers: Floats, start: int, block: Block) -> None:
    """Write a block to an array, from this place on."""
    numbers[start : start + NUMBERS] = block


def _emit_of_rows(builder: Builder, *rows: Value) -> Value:
    """Emit a block that is filled from four tuples, entry by entry."""
    block = ir.Constant(_VECTOR, ir.Undefined)
    for row in range(LINES):
        for column in range(LINES):
            number = builder.extract_value(rows[row], column)
            block = builder.insert_element(block, number, _INDEX(LINES * row + column))
    return block


@_compiled_as(_BLOCK, _emit_of_rows)
def of_rows(first: Row, second: Row, third: Row, fourth: Row) -> Block:
    """Make a block of its four rows."""
    return np.ravel((first, second, third, fourth))


def _emit_nonzero_bits(builder: Builder, block: Value) -> Value:
    """Emit an integer with a bit for each entry, which is set unless the entry is 0."""
    zeros = ir.Constant(_VECTOR, None)
    flags = builder.fcmp_unordered("!=", block, zeros)
    return builder.bitcast(flags, _BIT_FOR_EACH_ENTRY)


def _emit_is_any(builder: Builder, block: Value) -> Value:
    bits = _emit_nonzero_bits(builder, block)
    return builder.icmp_unsigned("!=", bits, _BIT_FOR_EACH_ENTRY(0))


@_compiled_as(types.boolean, _emit_is_any)
def is_any(block: Block) -> bool:
    """Whether any entry of a block is not 0."""
    return bool(block.any())


def _emit_count_nonzero(builder: Builder, block: Value) -> Value:
    count = builder.ctpop(_emit_nonzero_bits(builder, block))
    return builder.zext(count, ir.IntType(64))


@_compiled_as(types.int64, _emit_count_nonzero)
def count_nonzero(block: Block) -> int:
    """How many entries of a block are not 0."""
    return int(np.count_nonzero(block))


def _emit_entry(builder: Builder, block: Value, place: Value) -> Value:
    return builder.extract_element(block, place)


@_compiled_as(types.float64, _emit_entry)
def entry(block: Block, place: int) -> float:
    """One entry of a block. Its place is 4·row + column."""
    return float(block[place])


def _reordering(old_place: Callable[[int, int], int]) -> Callable[[Block], Block]:
    """Make a function that moves a block's entries about.

    `old_place(row, column)` says where that entry of the result lies in the given block.
    """
    order = [old_place(row, column) for row in range(LINES) for column in range(LINES)]

    @_compiled_as(_BLOCK, functools.partial(_emit_shuffle, order=order))
    def reordered(block: Block) -> Block:
        return block[order]

    return reordered


transposed = _reordering(lambda row, column: LINES * column + row)
"""Returns a block's transpose."""
diagonal_down = _reordering(lambda row, column: LINES * row + row)
"""Returns a block in which each row is filled with the given block's entry on the diagonal."""
_first_row_down = _reordering(lambda row, column: row)
_second_row_down = _reordering(lambda row, column: LINES + row)
_third_row_down = _reordering(lambda row, column: 2 * LINES + row)
_fourth_row_down = _reordering(lambda row, column: 3 * LINES + row)


@inlined
def rows_down(block: Block) -> tuple[Block, Block, Block, Block]:
    """For each row of a block, make a block that has this row in each of its four columns."""
    return (
        _first_row_down(block),
        _second_row_down(block),
        _third_row_down(block),
        _fourth_row_down(block),
    )


def _offer_operator(operation: Callable, instruction: str) -> None:
    """Have compiled code do an operation on two blocks with one of LLVM's instructions."""

    def result_type(left: NumbaType, right: NumbaType) -> NumbaType | None:
        # numba asks this of every such operation in the process, whatever its operands.
        return _BLOCK if left == _BLOCK and right == _BLOCK else None

    def lower(
        context: Context, builder: Builder, signature: NumbaType, operands: Sequence[Value]
    ) -> Value:
        # "contract" lets LLVM fuse a product and a sum, which then are rounded only once. So the
        # last bits of a result depend on the shape of its expression.
        return getattr(builder, instruction)(*operands, flags=["contract"])

    type_callable(operation)(lambda context: result_type)
    lower_builtin(operation, BlockType, BlockType)(lower)


_offer_operator(operator.add, "fadd")
_offer_operator(operator.sub, "fsub")
_offer_operator(operator.mul, "fmul")
