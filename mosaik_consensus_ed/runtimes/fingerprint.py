"""Tells whether a user's compiled algorithm is the one that an earlier run has cached.

An algorithm's *fingerprint* is a hash of all that its compiled code depends on. It becomes part of
the name under which numba caches that code. numba freezes the globals that a function reads, so
these count as much as its code does, and so does all that they lead to.

If any of that cannot be described, there is no fingerprint, and the algorithm is not cached.
"""

import hashlib
import types
from collections.abc import Iterator

import numpy as np

from ..agents.algorithm import Algorithm
from ..agents.records import Layout
from . import numba_guards

_PACKAGE = __name__.partition(".")[0]
# A function or a module of these libraries is described by its name alone. numba's cache and
# `entry_point` in `agents/compiled.py` notice when they change.
_WATCHED_LIBRARIES = ("builtins", "cmath", "math", "numba", "numpy", "operator", _PACKAGE)
# The values whose `repr` says all about them.
_PLAIN_TYPES = (types.NoneType, bool, int, float, complex, str, bytes, np.dtype)
# The hexadecimal digits of the hash that are kept, which are 64 bits. They become part of the names
# of the cache's files.
_HASH_DIGITS = 16

Description = Iterator[object]
"""A series of values whose `repr` changes whenever the described thing does."""


class _CannotDescribe(Exception):
    """Raised for a value whose changes would go unseen."""


def _names_in(code: types.CodeType) -> Iterator[str]:
    """Yield the names of globals and attributes that this code uses, inner functions included."""
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            yield from _names_in(constant)


def _home_of(value: object) -> str:
    """Find the name of the module that has defined a value, or a module's own name."""
    if isinstance(value, types.ModuleType):
        return value.__name__
    return str(getattr(value, "__module__", ""))


def _is_watched(value: object) -> bool:
    """Whether this is a named part of a library whose changes are noticed without a fingerprint."""
    if isinstance(value, np.ufunc):
        return True
    if numba_guards.may_hide_users_code(value):
        return False
    library = _home_of(value).partition(".")[0]
    return library in _WATCHED_LIBRARIES and hasattr(value, "__name__")


class _Describer:
    """Describes values and all that they lead to, each function and module only once.

    In all methods, `names` are those that the function at hand uses. Of a module, only the members
    of these names count.
    """

    def __init__(self) -> None:
        self._seen_functions: set[int] = set()
        self._seen_modules: set[tuple[int, tuple[str, ...]]] = set()

    def describe(self, value: object, names: tuple[str, ...]) -> Description:
        """Describe any value, or raise `_CannotDescribe`."""
        if isinstance(value, _PLAIN_TYPES):
            yield value
        elif isinstance(value, np.ndarray | np.generic):
            yield value.dtype, value.shape, value.tobytes()
        elif isinstance(value, Layout):
            yield value.dtype, value.tables
        elif isinstance(value, tuple | frozenset):
            yield from self._describe_collection(value, names)
        elif isinstance(value, types.CodeType):
            yield value.co_code, value.co_names, value.co_varnames
            yield from self.describe(value.co_consts, names)
        elif settings := numba_guards.compile_settings(value):
            yield settings.options, settings.local_types, settings.signatures
            yield from self.describe(settings.function, names)
        elif _is_watched(value):
            yield _home_of(value), getattr(value, "__name__", "")
        elif isinstance(value, types.ModuleType):
            yield from self._describe_module(value, names)
        elif isinstance(value, types.FunctionType):
            yield from self._describe_function(value)
        else:
            raise _CannotDescribe

    def _describe_collection(self, items: tuple | frozenset, names: tuple[str, ...]) -> Description:
        """Describe a tuple, a named tuple or a set, and each of its items."""
        yield getattr(items, "_fields", type(items)), len(items)
        ordered = items if isinstance(items, tuple) else sorted(items, key=repr)
        for item in ordered:
            yield from self.describe(item, names)

    def _describe_module(self, module: types.ModuleType, names: tuple[str, ...]) -> Description:
        """Describe those members of a user's module that the function at hand may use."""
        key = (id(module), names)
        if key in self._seen_modules:
            yield module.__name__
            return
        self._seen_modules.add(key)
        members = tuple(vars(module).get(name) for name in names)
        yield from self.describe(members, names)

    def _describe_function(self, function: types.FunctionType) -> Description:
        """Describe a user's function: its code, its defaults, and the values that it reads."""
        if id(function) in self._seen_functions:
            yield function.__name__
            return
        self._seen_functions.add(id(function))
        names = tuple(_names_in(function.__code__))
        global_values = [function.__globals__.get(name) for name in names]
        enclosed_values = [variable.cell_contents for variable in function.__closure__ or ()]
        parts = (function.__code__, function.__defaults__, *global_values, *enclosed_values)
        yield from self.describe(parts, names)


def fingerprint_of(algorithm: type[Algorithm]) -> str | None:
    """Hash all that an algorithm's compiled code depends on, as an ending for that code's name.

    Returns None if the algorithm uses something whose changes would go unseen.
    """
    # The parameters' values are read at run time, so only their types are compiled in.
    parameter_types = str({name: type(value) for name, value in algorithm.parameters.items()})
    parts = (
        algorithm.start,
        algorithm.take_reading,
        algorithm.send,
        algorithm.send_to,
        algorithm.step,
        algorithm.State,
        algorithm.Message,
        algorithm.stops_itself,
        parameter_types,
    )
    try:
        description = list(_Describer().describe(parts, ()))
    except _CannotDescribe:
        return None
    return "_" + hashlib.sha256(repr(description).encode()).hexdigest()[:_HASH_DIGITS]
