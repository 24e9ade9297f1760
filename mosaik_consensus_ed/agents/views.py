"""Makes one agent's record and its tables look like one object, in plain Python and in numba.

A record from `records.py` holds only the address and the length of each table. Its *view* has the
tables themselves as attributes, beside the record's numbers. The local view `bus`, which is all
that an agent knows without a message, is such a view, and so is a compiled agent's memory `me`.

In plain Python a view is a `PlainView`. Compiled, it is a single pointer to the record, so handing
it to a function costs nothing. numba must then be told the type of each attribute, which it calls
*typing*, and which instructions reach it, which it calls *lowering*. Both need some of numba's
internals, so `internals.py` guards them.
"""

import functools
import zlib
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numba
import numpy as np
from numba import types
from numba.extending import intrinsic, lower_getattr, overload, overload_method

from ..model.arrays import Floats
from . import internals
from .compiled import CHECKS_BOUNDS, VIEWING, Record, Rows, check_index
from .internals import Builder, Context, JitOptions, NumbaType, Value
from .records import WORD_BYTES, Layout, address_field, length_field

# Unless `strict` is off, numba wants a function and its compiled form to have equal signatures.
_OVERLOAD_OPTIONS: JitOptions = {"jit_options": VIEWING, "strict": False}


class _FlatRecord(np.record):  # type: ignore[misc]
    """An `np.record` whose fields are several times faster to use, as none may be a record."""

    __getattribute__ = np.void.__getattribute__
    __getitem__ = np.void.__getitem__  # type: ignore[assignment]

    def __getattr__(self, name: str) -> Any:
        try:
            return self[name]
        except (ValueError, IndexError):
            raise AttributeError(f"'record' object has no attribute '{name}'") from None

    def __setattr__(self, name: str, value: Any) -> None:
        if name not in (self.dtype.fields or ()):
            raise AttributeError(f"'record' object has no attribute '{name}'")
        self[name] = value


def for_plain_python(rows: Rows) -> Rows:
    """The same rows, with no copy, in the form that plain Python reads and writes fastest."""
    fields = rows.dtype.names or ()
    if not fields or any(rows.dtype[name].base.names for name in fields):
        return rows
    return rows.view((_FlatRecord, rows.dtype))


class PlainView:
    """The view of a record in plain Python. Its attributes read and write the record's fields."""

    _steady: frozenset[str] = frozenset()
    """The fields that stay as they are while rounds run.

    A numpy record is slow to read, so the view keeps their values until `refresh`.
    """

    def __init__(self, row: Record, tables: Mapping[str, object]) -> None:
        # This goes round `__setattr__`, which would write to the record.
        vars(self).update(tables, _row=row)

    def __getattr__(self, name: str) -> Any:
        """Read a field of the record. Python asks only for what the view has not kept."""
        try:
            value = self._row[name]
        except (ValueError, IndexError):
            raise AttributeError(f"'{name}' is not among what an agent knows") from None
        if name in self._steady:
            vars(self)[name] = value
        return value

    def __setattr__(self, name: str, value: object) -> None:
        """Write a field of the record, and forget any value that was kept for it."""
        self._row[name] = value
        self.__dict__.pop(name, None)


def refresh(view: PlainView) -> None:
    """Have a view forget the values that it has kept, since they may change between rounds."""
    for name in vars(view).keys() & view._steady:
        del vars(view)[name]


class ViewType(types.Record):
    """numba's type for a compiled view: a record that also has its tables as attributes."""

    def __init__(self, layout: Layout, parameters: np.dtype | None = None) -> None:
        """`parameters` is the type of the record `bus.parameters`, which lies in `_parameters`."""
        record_type = numba.from_dtype(layout.dtype)
        fields = [
            (name, {"type": field.type, "offset": field.offset})
            for name, field in record_type.fields.items()
        ]
        super().__init__(fields, record_type.size, record_type.aligned)
        self.tables = {name: numba.from_dtype(row) for name, row in layout.tables.items()}
        self.parameters = None if parameters is None else numba.from_dtype(parameters)
        # numba tells types apart by their names, so the name must depend on all of this.
        description = f"{record_type}{self.tables}{self.parameters}"
        self.name = f"{type(self).__name__}{zlib.crc32(description.encode()):08x}"

    @property
    def mangling_args(self) -> tuple[str, tuple]:
        """What stands for this type in the name of a compiled function."""
        return self.name, ()


class BusType(ViewType):
    """numba's type for the local view, which has methods and `parameters` as well."""


def _register_views() -> None:
    """Tell numba that a view is stored as a record is, and the types of its further attributes."""
    from numba.core.typing.templates import AttributeTemplate
    from numba.extending import infer_getattr, models, register_model

    register_model(ViewType)(models.RecordModel)
    register_model(BusType)(models.RecordModel)

    @infer_getattr
    class FurtherAttributes(AttributeTemplate):
        """The typing of a view's tables and `parameters`."""

        key = ViewType

        def generic_resolve(self, view: ViewType, name: str) -> NumbaType | None:
            """Return the attribute's type, or None to have numba look among the record's fields."""
            if name == "parameters":
                return view.parameters
            if name in view.tables:
                return _table_type(view, name)
            return None


with internals.setting_up():
    _register_views()


def _table_type(view: ViewType, name: str) -> NumbaType:
    """numba's type for one of a view's tables: a contiguous array of its rows."""
    return types.Array(view.tables[name], 1, "C")


def _load_field(
    context: Context, builder: Builder, view: ViewType, pointer: Value, name: str
) -> Value:
    """Emit the instructions that read one field of a view's record."""
    from numba.np.arrayobj import record_getattr

    return record_getattr(context, builder, view, pointer, name)


def _load_table(
    context: Context, builder: Builder, view: ViewType, pointer: Value, name: str
) -> Value:
    """Emit the instructions that make an array of one table's address and length."""
    from numba.np.arrayobj import populate_array

    array = context.make_array(_table_type(view, name))(context, builder)
    row_type = context.get_data_type(view.tables[name])
    row_bytes = context.get_constant(types.intp, context.get_abi_sizeof(row_type))
    address = _load_field(context, builder, view, pointer, address_field(name))
    first_row = builder.inttoptr(address, array.data.type)
    length = _load_field(context, builder, view, pointer, length_field(name))
    # With no `meminfo`, the array has no count of references, and numba never frees it.
    populate_array(
        array, first_row, shape=[length], strides=[row_bytes], itemsize=row_bytes, meminfo=None
    )
    return array._getvalue()


@lower_getattr(BusType, "parameters")
def _lower_parameters(context: Context, builder: Builder, view: ViewType, pointer: Value) -> Value:
    """Emit `bus.parameters`, the record that lies where the table `_parameters` begins."""
    with internals.making_code():
        address = _load_field(context, builder, view, pointer, address_field("_parameters"))
        return builder.inttoptr(address, context.get_value_type(view.parameters))


@functools.cache
def _offer_table(name: str) -> None:
    """Tell numba, once for all views, how to reach a table of this name."""

    @lower_getattr(ViewType, name)
    def lower(context: Context, builder: Builder, view: ViewType, pointer: Value) -> Value:
        with internals.making_code():
            if name in view.tables:
                return _load_table(context, builder, view, pointer, name)
            # The table is another record's, and this one has a plain field of the same name.
            return _load_field(context, builder, view, pointer, name)


def _lower_as_first_argument(
    context: Context, builder: Builder, signature: NumbaType, arguments: Sequence[Value]
) -> Value:
    """Emit nothing, for a call whose result is its argument under another type."""
    return arguments[0]


def viewer(kind: type[ViewType], layout: Layout, parameters: np.dtype | None = None) -> Callable:
    """Make a function that turns a record of this layout into its view, in compiled code only."""
    with internals.setting_up():
        for name in layout.tables:
            _offer_table(name)
        view = kind(layout, parameters)

    @intrinsic
    def as_view(context: Context, row: NumbaType) -> tuple[NumbaType, Callable]:
        # No agent is compiled without a view, so here a user learns if numba is unusable.
        internals.check_set_up()
        return view(row), _lower_as_first_argument

    return as_view


def _offer_method(method: Callable) -> None:
    """Have numba compile a method for the local view, from the same code as in plain Python."""

    @functools.wraps(method)
    def choose_code(*argument_types: NumbaType, **named_types: NumbaType) -> Callable:
        return method

    overload_method(BusType, method.__name__, **_OVERLOAD_OPTIONS)(choose_code)


def offer_methods(plain_class: type) -> None:
    """Give the compiled local view each method that this class itself defines."""
    for name, member in vars(plain_class).items():
        if callable(member) and not name.startswith("__"):
            _offer_method(member)


def overlay(numbers: Floats, start: int, dtype: np.dtype) -> Record:
    """Read an array's numbers from `start` on as one record. A change to it changes the array."""
    return np.frombuffer(numbers, dtype, count=1, offset=start * WORD_BYTES)[0]


@intrinsic
def _record_at(
    context: Context, address: NumbaType, dtype: NumbaType
) -> tuple[NumbaType, Callable]:
    """In compiled code, the record of this dtype that lies at an address."""
    record_type = dtype.dtype

    def lower(
        context: Context, builder: Builder, signature: NumbaType, arguments: Sequence[Value]
    ) -> Value:
        return builder.inttoptr(arguments[0], context.get_value_type(record_type))

    return record_type(address, dtype), lower


@overload(overlay, **_OVERLOAD_OPTIONS)
def _compiled_overlay(numbers: NumbaType, start: NumbaType, dtype: NumbaType) -> Callable:
    """Return the function that numba compiles in place of `overlay`."""
    record_bytes = dtype.dtype.size

    def record_in(numbers: Floats, start: int, dtype: np.dtype) -> Record:
        offset_bytes = start * WORD_BYTES
        if CHECKS_BOUNDS:
            check_index(offset_bytes, numbers.nbytes - record_bytes + 1)
        return _record_at(np.intp(numbers.ctypes.data) + offset_bytes, dtype)

    return record_in
