"""Compiles a function of the agents only when a run first calls it.

Much of the code of `optimal` is for horizons, capability curves or loss coefficients, which most
runs do not have. Compiled code calls such a function through an address that is 0 at first. At the
first call it asks `_load`, in Python, which compiles the function or reads it from numba's cache.

This uses numba's internals. On a version that `internals.py` does not list as tested, such a
function is compiled with its callers, like any other.
"""

import contextlib
import ctypes
import functools
import pickle
import types
from collections.abc import Callable, Iterator, Sequence

import numba
from llvmlite import binding, ir
from numba.extending import lower_builtin, type_callable

from . import internals
from .compiled import Function, compiled, entry_point
from .internals import Builder, Context, NumbaType, Value

# The name under which compiled code finds `_load`.
_LOADER = "mosaik_consensus_ed_load_on_demand"
_ADDRESS = ir.IntType(8).as_pointer()
_LENGTH = ir.IntType(64)

_functions: dict[str, Callable] = {}
"""By module and name: each function that is compiled on demand."""
_errors: list[BaseException] = []
"""What `_load` has failed with. No exception can pass through the compiled code that calls it."""


class _NotLoaded(Exception):
    """Raised by compiled code if `_load` has failed."""


@functools.cache
def _dispatcher(name: str) -> numba.core.dispatcher.Dispatcher:
    """numba's object that compiles and caches the function of this name."""
    function = _functions[name]
    copy = types.FunctionType(function.__code__, function.__globals__)
    return entry_point(copy, is_called_by_python=False)


@ctypes.CFUNCTYPE(ctypes.c_void_p, ctypes.c_void_p, ctypes.c_int64)
def _load(request_at: int, length: int) -> int:
    """The address of the machine code for a request that `_emit_address` has made, or 0."""
    try:
        name, argument_types = pickle.loads(ctypes.string_at(request_at, length))
        dispatcher = _dispatcher(name)
        dispatcher.compile(argument_types)
        result = dispatcher.overloads[argument_types]
        return result.library.get_pointer_to_function(result.fndesc.llvm_func_name)
    except BaseException as error:  # Ctrl-C too
        _errors.append(error)
        return 0


binding.add_symbol(_LOADER, ctypes.cast(_load, ctypes.c_void_p).value)


@contextlib.contextmanager
def raising_load_errors() -> Iterator[None]:
    """Have a call of compiled code raise whatever has kept a function from loading."""
    try:
        yield
    except _NotLoaded:
        raise _errors.pop() from None


def _emit_address(context: Context, builder: Builder, request: bytes) -> Value:
    """Emit the instructions that get a function's address, and keep it for the next call."""
    from numba.core import cgutils

    module = builder.module
    kept = cgutils.add_global_variable(module, _ADDRESS, "on_demand")
    kept.linkage = "internal"
    kept.initializer = _ADDRESS(None)
    with cgutils.if_unlikely(builder, cgutils.is_null(builder, builder.load(kept))):
        loader_type = ir.FunctionType(_ADDRESS, [_ADDRESS, _LENGTH])
        loader = cgutils.get_or_insert_function(module, loader_type, _LOADER)
        text = cgutils.global_constant(module, "request", cgutils.make_bytearray(request))
        address = builder.call(loader, [builder.bitcast(text, _ADDRESS), _LENGTH(len(request))])
        with cgutils.if_unlikely(builder, cgutils.is_null(builder, address)):
            context.call_conv.return_user_exc(builder, _NotLoaded)
        builder.store(address, kept)
    return builder.load(kept)


def _emit_call(
    name: str, context: Context, builder: Builder, signature: NumbaType, values: Sequence[Value]
) -> Value:
    """Emit a call of the function of this name, which passes on any exception."""
    from numba.core import cgutils

    with internals.making_code():
        argument_types = tuple(map(numba.types.unliteral, signature.args))
        address = _emit_address(context, builder, pickle.dumps((name, argument_types)))
        convention = context.call_conv
        function_type = convention.get_function_type(numba.types.none, argument_types)
        function = builder.bitcast(address, function_type.as_pointer())
        status, _ = convention.call_function(
            builder, function, numba.types.none, argument_types, values
        )
        with cgutils.if_unlikely(builder, status.is_error):
            convention.return_status_propagate(builder, status)
        return context.get_dummy_value()


def is_on_demand(function: Callable) -> bool:
    """Whether this is a function that is compiled on demand, or the copy of one that numba has."""
    return f"{function.__module__}.{function.__name__}" in _functions


def on_demand(function: Function) -> Function:
    """Let compiled code call a function that returns nothing, and compile it at the first call."""
    if not internals.is_tested_version():
        return compiled(function)
    name = f"{function.__module__}.{function.__name__}"
    _functions[name] = function

    @functools.wraps(function)  # numba looks at the function's signature
    def result_type(*argument_types: NumbaType) -> NumbaType:
        return numba.types.none

    type_callable(function)(lambda context: result_type)
    lower_builtin(function, numba.types.VarArg(numba.types.Any))(
        functools.wraps(function)(functools.partial(_emit_call, name))
    )
    return function
