"""Halves the time that numba takes to compile the agents.

numba optimises every function and makes machine code for it, with all that it calls, at each level
of calls. For a function that only compiled code calls, that is wasted: its caller does it again.
"""

from typing import Any

import numba
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler

# This leans on numba's private methods, so other versions compile the ordinary way.
_TESTED_VERSIONS = [(0, 68)]


class _ForLinking(JITCodeLibrary):
    def _optimize_final_module(self) -> None:
        self._shared_module = self._final_module.clone()
        for function in self._shared_module.functions:
            if not function.is_declaration and function.linkage.name == "external":
                function.linkage = "linkonce_odr"
                if b"alwaysinline" not in b"".join(function.attributes):
                    function.add_function_attribute("optsize")  # it does not run in every round
        for function in self._final_module.functions:
            if not function.is_declaration:
                function.linkage = "available_externally"


class _Pipeline(Compiler):
    def compile_extra(self, function: Any) -> Any:
        self.state.library = _ForLinking(self.state.targetctx.codegen(), function.__qualname__)
        self.state.library.enable_object_caching()
        return super().compile_extra(function)


ONLY_LINKED = {"pipeline_class": _Pipeline} if numba.version_info.short in _TESTED_VERSIONS else {}
