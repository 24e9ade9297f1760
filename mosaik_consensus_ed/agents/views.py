"""One agent's record and tables as one object, in plain Python and in numba.

Compiled, a view is a single pointer, so handing it to a function costs nothing.
"""

import functools
import zlib
from collections.abc import Callable, Mapping
from typing import Any

import numba
import numpy as np
from numba import types
from numba.core.typing.templates import AttributeTemplate
from numba.extending import (
    infer_getattr,
    intrinsic,
    lower_getattr,
    models,
    overload,
    overload_method,
    register_model,
)
from numba.np.arrayobj import populate_array, record_getattr

from ..model.arrays import Floats
from .compiled import CHECKS_BOUNDS, VIEWING, Record, check_index
from .records import WORD_BYTES, Layout, address_field, length_field

_INLINED = {"jit_options": VIEWING, "strict": False}


class PlainView:
    _steady: frozenset[str] = frozenset()
    """The fields that stay as they are while rounds run, so that it may keep their values."""

    def __init__(self, row: Record, tables: Mapping[str, Any]) -> None:
        vars(self).update(tables, _row=row)

    def __getattr__(self, name: str) -> Any:
        try:
            value = self._row[name]
        except (ValueError, IndexError):
            raise AttributeError(f"'{name}' is not among what an agent knows") from None
        if name in self._steady:
            vars(self)[name] = value
        return value

    def __setattr__(self, name: str, value: Any) -> None:
        self._row[name] = value
        self.__dict__.pop(name, None)


def refresh(view: PlainView) -> None:
    for name in vars(view).keys() & view._steady:
        del vars(view)[name]


class ViewType(types.Record):
    def __init__(self, layout: Layout, parameters: np.dtype | None = None) -> None:
        """With `parameters`, the table `_parameters` is also one record of that type."""
        plain = numba.from_dtype(layout.dtype)
        fields = [(name, {"type": f.type, "offset": f.offset}) for name, f in plain.fields.items()]
        super().__init__(fields, plain.size, plain.aligned)
        self.tables = {name: numba.from_dtype(row) for name, row in layout.tables.items()}
        self.parameters = None if parameters is None else numba.from_dtype(parameters)
        whole = f"{plain}{self.tables}{self.parameters}"
        self.name = f"{type(self).__name__}{zlib.crc32(whole.encode()):08x}"

    @property
    def mangling_args(self) -> tuple[str, tuple]:
        return self.name, ()


class BusType(ViewType):
    pass


register_model(ViewType)(models.RecordModel)
register_model(BusType)(models.RecordModel)


@infer_getattr
class _Tables(AttributeTemplate):
    key = ViewType

    def generic_resolve(self, view: ViewType, name: str) -> Any:
        if name == "parameters":
            return view.parameters
        return types.Array(view.tables[name], 1, "C") if name in view.tables else None


@lower_getattr(BusType, "parameters")
def _parameters(context: Any, builder: Any, view: ViewType, value: Any) -> Any:
    address = record_getattr(context, builder, view, value, address_field("_parameters"))
    return builder.inttoptr(address, context.get_value_type(view.parameters))


@functools.cache
def _offer_table(name: str) -> None:
    @lower_getattr(ViewType, name)
    def _(context: Any, builder: Any, view: ViewType, value: Any) -> Any:
        def field(name: str) -> Any:
            return record_getattr(context, builder, view, value, name)

        if name not in view.tables:  # another record's table has this field's name
            return field(name)
        row = view.tables[name]
        array = context.make_array(types.Array(row, 1, "C"))(context, builder)
        size = context.get_constant(types.intp, context.get_abi_sizeof(context.get_data_type(row)))
        data = builder.inttoptr(field(address_field(name)), array.data.type)
        populate_array(array, data, [field(length_field(name))], [size], size, None)
        return array._getvalue()


def viewer(kind: type[ViewType], layout: Layout, parameters: np.dtype | None = None) -> Any:
    """A function for compiled code, from a row to its view."""
    for name in layout.tables:
        _offer_table(name)
    view = kind(layout, parameters)
    return intrinsic(lambda _, row: (view(row), lambda context, builder, _, args: args[0]))


def offer_methods(plain: type) -> None:
    """Compiled code gets the class's own methods."""

    def offer(method: Callable) -> None:
        overload_method(BusType, method.__name__, **_INLINED)(
            functools.wraps(method)(lambda *args, **named: method)
        )

    for name, method in vars(plain).items():
        if callable(method) and not name.startswith("__"):
            offer(method)


def overlay(numbers: Floats, at: int, dtype: np.dtype) -> Record:
    """The record that begins at this number, without a copy."""
    return np.frombuffer(numbers, dtype, 1, at * WORD_BYTES)[0]


@intrinsic
def _record_at(_: Any, address: Any, dtype: Any) -> Any:
    return dtype.dtype(address, dtype), lambda context, builder, _, args: builder.inttoptr(
        args[0], context.get_value_type(dtype.dtype)
    )


@overload(overlay, **_INLINED)
def _compiled_overlay(numbers: Any, at: Any, dtype: Any) -> Any:
    record_bytes = dtype.dtype.size

    def record_in(numbers: Floats, at: int, dtype: np.dtype) -> Record:
        if CHECKS_BOUNDS:
            check_index(at * WORD_BYTES, numbers.nbytes - record_bytes + 1)
        return _record_at(np.intp(numbers.ctypes.data) + at * WORD_BYTES, dtype)

    return record_in
