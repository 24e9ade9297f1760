"""Has numba compile the agents sooner, and to faster code.

numba optimises every function and makes machine code for it, with all that it calls, at each level
of calls. For a function that only compiled code calls, that is wasted: its caller does it again.
It also unrolls and vectorises loops over an agent's two or three links, which slows them down.
"""

from typing import Any

import numba
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler

# This leans on numba's private methods, so other versions compile the ordinary way.
_TESTED_VERSIONS = [(0, 68)]
SHORT_LOOPS, LONG_LOOPS = "optsize", "noinline"


def _own_functions(module: Any) -> list[Any]:
    return [f for f in module.functions if not f.is_declaration and f.linkage.name == "external"]


def tuned(attribute: str, is_only_linked: bool) -> dict[str, Any]:
    """Options for numba, which give a function this attribute of LLVM's."""

    class Library(JITCodeLibrary):
        def _optimize_final_module(self) -> None:
            for function in _own_functions(self._final_module):
                function.add_function_attribute(attribute)
            if not is_only_linked:
                super()._optimize_final_module()
                return
            self._shared_module = self._final_module.clone()
            for function in _own_functions(self._shared_module):
                function.linkage = "linkonce_odr"
            for function in self._final_module.functions:
                if not function.is_declaration:
                    function.linkage = "available_externally"

    class Pipeline(Compiler):
        def compile_extra(self, function: Any) -> Any:
            self.state.library = Library(self.state.targetctx.codegen(), function.__qualname__)
            self.state.library.enable_object_caching()
            return super().compile_extra(function)

    return {"pipeline_class": Pipeline} if numba.version_info.short in _TESTED_VERSIONS else {}
