"""Has numba compile the agents sooner, and to faster code.

numba optimises every function and makes machine code for it, with all that it calls, at each level
of calls. For a function that only compiled code calls, that is wasted: its caller does it again.
It compiles a function anew for each caller that has other options. And it unrolls and vectorises
loops over an agent's two or three links, which slows them down.

This file prevents all that, mainly by subclasses of two of numba's private classes: the *library*,
which holds a function's LLVM code, and the *pipeline*, which compiles it. It touches those only on
a version that `internals.py` lists as tested. On any other, or if the classes are not as expected,
numba compiles the ordinary way.
"""

import contextlib
import gc
import inspect
from collections.abc import Callable, Iterator
from typing import Any, TypeAlias

from . import internals
from .internals import JitOptions

LlvmModule: TypeAlias = Any
"""llvmlite's `ModuleRef`: the code of one function and of all that it calls."""
LlvmFunction: TypeAlias = Any
"""One function in such a module."""
Library: TypeAlias = Any
"""numba's holder of one function's module."""

# LLVM's attributes for a function.
SHORT_LOOPS = "optsize"  # keeps its loops from being unrolled and vectorised
LONG_LOOPS = "noinline"  # keeps it out of its callers, whose "optsize" would apply to its loops
# While numba compiles, Python collects garbage after so many new objects, and never among the old.
_YOUNG_OBJECTS = 100_000
_NEVER = 2**30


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


def _callers_first(library: Library) -> list[Library]:
    """List a library and all that it calls through others, each before those that it calls."""
    callees_first: list[Library] = []
    seen = set()

    def visit(caller: Library) -> None:
        seen.add(caller)
        for callee in getattr(caller, "callees", ()):
            if callee not in seen:
                visit(callee)
        callees_first.append(caller)

    visit(library)
    return callees_first[::-1]


def _library_class(attribute: str, is_only_linked: bool) -> type:
    """Make a class of library that treats functions as `tuned` describes.

    Raises one of `internals.SIGNS_OF_CHANGE` if numba's own class has changed.
    """
    from numba.core.codegen import JITCodeLibrary

    _check_parameters(JITCodeLibrary._optimize_final_module, "self")
    _check_parameters(JITCodeLibrary._get_module_for_linking, "self")
    _check_parameters(JITCodeLibrary._verify_declare_only_symbols, "self")
    _check_parameters(JITCodeLibrary.add_linking_library, "self", "library")

    class Library(JITCodeLibrary):
        """Gives its functions the LLVM attribute."""

        def has_expected_modules(self) -> bool:
            """Whether numba has made the two modules that these classes rely on."""
            return hasattr(self, "_final_module") and hasattr(self, "_shared_module")

        def add_attribute(self) -> None:
            for function in _own_functions(self._final_module):
                function.add_function_attribute(attribute)

        def _optimize_final_module(self) -> None:
            """Take the place of numba's last step before it makes machine code."""
            self.add_attribute()
            super()._optimize_final_module()

    class LinkedLibrary(Library):
        """Makes no machine code, and links what it calls only when an ordinary library asks."""

        callees: tuple[Library, ...] = ()

        def add_linking_library(self, library: Library) -> None:
            library._ensure_finalized()
            self.callees += (library,)

        def _optimize_final_module(self) -> None:
            self.add_attribute()
            self.own_module = _copy_for_callers(self._final_module)
            _skip_machine_code(self._final_module)

        def _verify_declare_only_symbols(self) -> None:
            """Do nothing. The library that links this one checks that no callee is missing."""

        def _get_module_for_linking(self) -> LlvmModule:
            self._ensure_finalized()
            if self._shared_module is None:
                whole = self.own_module.clone()
                # LLVM takes from a module only what is called so far.
                for callee in _callers_first(self)[1:]:
                    is_ours = hasattr(callee, "own_module")
                    module = callee.own_module if is_ours else callee._get_module_for_linking()
                    whole.link_in(module, preserve=True)
                self._shared_module: LlvmModule = whole
            return self._shared_module

    return LinkedLibrary if is_only_linked else Library


@contextlib.contextmanager
def _without_full_collections() -> Iterator[None]:
    """Have Python look only among young objects for garbage, as numba makes millions that last."""
    thresholds = gc.get_threshold()
    gc.set_threshold(_YOUNG_OBJECTS, _NEVER, _NEVER)
    try:
        yield
    finally:
        gc.set_threshold(*thresholds)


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
            with _without_full_collections():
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


class _CacheForAllCallers(dict):
    """numba's cache of a function's compiled forms, whose key leaves out the caller's options."""

    def __getitem__(self, key: tuple) -> object:
        return super().__getitem__(key[:-1])

    def __setitem__(self, key: tuple, value: object) -> None:
        super().__setitem__(key[:-1], value)


def compile_once(function: Callable) -> None:
    """Have numba compile a function that it has just registered only once for the same types.

    It would else do so again for each caller that has other options. The function's own options
    must leave nothing to be inherited from a caller.
    """
    if not internals.is_tested_version():
        return
    with contextlib.suppress(*internals.SIGNS_OF_CHANGE):
        from numba.core.typing.templates import builtin_registry

        registered, function_type = builtin_registry.globals[-1]
        if registered is function:
            function_type.templates[0]._impl_cache = _CacheForAllCallers()
