"""Has numba compile the agents sooner, and to faster code.

numba optimises every function and makes machine code for it, with all that it calls, at each level
of calls. For a function that only compiled code calls, that is wasted: its caller does it again.
numba also unrolls and vectorises loops over an agent's two or three links, which slows them down.

This file prevents both, by subclasses of two of numba's private classes: the *library*, which holds
a function's LLVM code, and the *pipeline*, which compiles it. It touches those only on a version
that `internals.py` lists as tested. On any other, or if the classes are not as expected, numba
compiles the ordinary way.
"""

import contextlib
import inspect
from collections.abc import Callable
from typing import Any, TypeAlias

from . import internals
from .internals import JitOptions

LlvmModule: TypeAlias = Any
"""llvmlite's `ModuleRef`: the code of one function and of all that it calls."""
LlvmFunction: TypeAlias = Any
"""One function in such a module."""

# LLVM's attributes for a function.
SHORT_LOOPS = "optsize"  # keeps its loops from being unrolled and vectorised
LONG_LOOPS = "noinline"  # keeps it out of its callers, whose "optsize" would apply to its loops


def _own_functions(module: LlvmModule) -> list[LlvmFunction]:
    """The functions that a module defines itself, and has not got by linking another."""
    return [
        function
        for function in module.functions
        if not function.is_declaration and function.linkage.name == "external"
    ]


def _copy_for_callers(module: LlvmModule) -> LlvmModule:
    """Copy a module, so that any number of callers can link the copy into their own."""
    copy = module.clone()
    for function in _own_functions(copy):
        function.linkage = "linkonce_odr"
    return copy


def _skip_machine_code(module: LlvmModule) -> None:
    """Have LLVM make no machine code for a module's functions."""
    for function in module.functions:
        if not function.is_declaration:
            function.linkage = "available_externally"


def _check_parameters(method: Callable, *expected: str) -> None:
    """Raise `TypeError` unless one of numba's methods has just these parameters."""
    if tuple(inspect.signature(method).parameters) != expected:
        raise TypeError(f"{method.__name__} has other parameters than {expected}")


def _library_class(attribute: str, is_only_linked: bool) -> type:
    """Make a class of library that treats functions as `tuned` describes.

    Raises one of `internals.SIGNS_OF_CHANGE` if numba's own class has changed.
    """
    from numba.core.codegen import JITCodeLibrary

    _check_parameters(JITCodeLibrary._optimize_final_module, "self")

    class Library(JITCodeLibrary):
        """Gives its functions the LLVM attribute. If `is_only_linked`, it makes no machine code."""

        def has_expected_modules(self) -> bool:
            """Whether numba has made the two modules that `_optimize_final_module` relies on."""
            return hasattr(self, "_final_module") and hasattr(self, "_shared_module")

        def _optimize_final_module(self) -> None:
            """Take the place of numba's last step before it makes machine code."""
            for function in _own_functions(self._final_module):
                function.add_function_attribute(attribute)
            if is_only_linked:
                self._shared_module = _copy_for_callers(self._final_module)
                _skip_machine_code(self._final_module)
            else:
                super()._optimize_final_module()

    return Library


def _pipeline_class(library_class: type) -> type:
    """Make a class of pipeline that uses such a library. It raises if numba's own has changed."""
    from numba.core.compiler import Compiler

    _check_parameters(Compiler.compile_extra, "self", "func")

    class Pipeline(Compiler):
        """numba's pipeline, with another library than the one that it would make itself."""

        def compile_extra(self, func: Callable) -> object:
            """Compile the function. If the library cannot be made, numba uses its own."""
            with contextlib.suppress(*internals.SIGNS_OF_CHANGE):
                library = library_class(self.state.targetctx.codegen(), func.__qualname__)
                library.enable_object_caching()
                if library.has_expected_modules():
                    self.state.library = library
            return super().compile_extra(func)

    return Pipeline


def tuned(attribute: str, is_only_linked: bool) -> JitOptions:
    """Return options for numba that give a function one of LLVM's attributes above.

    If the function `is_only_linked` into compiled callers, and Python never calls it, then it is
    not optimised by itself and gets no machine code. The options are empty where numba is to
    compile the ordinary way.
    """
    if not internals.is_tested_version():
        return {}
    try:
        library_class = _library_class(attribute, is_only_linked)
        return {"pipeline_class": _pipeline_class(library_class)}
    except internals.SIGNS_OF_CHANGE:
        return {}
