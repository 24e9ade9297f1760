"""All that the runtimes need of numba beyond its decorators, each with a safe fallback.

A later numba may drop or change any name that it does not document. So each is looked up only when
it is needed, and is checked before it is trusted. If the check fails, a run may compile again or
give a less exact message. It never takes compiled code from the cache that might be stale.

A *dispatcher* is what `numba.njit` makes of a Python function.
"""

import importlib
import inspect
import types
from collections.abc import Callable
from typing import Any, NamedTuple

NumbaObject = Any
"""Something of numba's whose type is not known until it has been checked."""


class CompileSettings(NamedTuple):
    """All that decides what a dispatcher compiles."""

    function: types.FunctionType
    options: dict[str, object]
    """The keywords of the decorator, such as `fastmath`."""
    local_types: dict[str, object]
    signatures: list[object] | None
    """The types of arguments that the decorator has fixed, or None if it takes any."""


def _look_up(module_name: str, name: str) -> NumbaObject:
    """Find a name in one of numba's modules. Returns None if either is gone."""
    try:
        return getattr(importlib.import_module(module_name), name, None)
    except ImportError:
        return None


def is_jitted(function: Callable) -> bool:
    """Whether numba compiles this function already.

    If numba cannot say, that is taken to hold for all but a plain Python function.
    """
    numbas_test = _look_up("numba.extending", "is_jitted")
    try:
        return bool(numbas_test(function))
    except TypeError:  # it is gone, or takes other arguments
        return not isinstance(function, types.FunctionType)


def python_function(function: Callable) -> Callable:
    """Find the Python function behind a dispatcher. Any other function is returned as it is."""
    original = getattr(function, "py_func", None)
    if isinstance(original, types.FunctionType):
        return original
    if isinstance(function, types.FunctionType):
        return function
    return inspect.unwrap(function)


def is_compile_error(error: Exception) -> bool:
    """Whether numba has raised this as it compiled. False if numba's class for that is gone."""
    error_class = _look_up("numba.core.errors", "NumbaError")
    return isinstance(error_class, type) and isinstance(error, error_class)


def compile_settings(value: object) -> CompileSettings | None:
    """Read how a dispatcher compiles. Returns None for anything else, or if any of it is unsure."""
    function = getattr(value, "py_func", None)
    options = getattr(value, "targetoptions", None)
    local_types = getattr(value, "locals", None)
    takes_any_types = getattr(value, "_can_compile", None)
    signatures = getattr(value, "signatures", None)
    if not (
        isinstance(function, types.FunctionType)
        and isinstance(options, dict)
        and isinstance(local_types, dict)
        and isinstance(takes_any_types, bool)
        and isinstance(signatures, list)
    ):
        return None
    return CompileSettings(function, options, local_types, None if takes_any_types else signatures)


def may_hide_users_code(value: object) -> bool:
    """Whether this is an object of one of numba's classes that does not say what it wraps.

    Its `__module__` is then only that of its class, and so no sign that the code is numba's own.
    """
    class_module = type(value).__module__
    is_numbas_object = class_module.partition(".")[0] == "numba"
    return is_numbas_object and getattr(value, "__module__", class_module) == class_module


def is_cached_by_name(dispatcher: NumbaObject) -> bool:
    """Whether the names of this dispatcher's files in numba's cache have its `__qualname__`.

    It is false if that cannot be found out. Without the name, functions of the same source would
    get each other's compiled code.
    """
    try:
        file_name = dispatcher._cache._impl.filename_base
        qualified_name = python_function(dispatcher).__qualname__
    except AttributeError:
        return False
    return isinstance(file_name, str) and qualified_name in file_name
