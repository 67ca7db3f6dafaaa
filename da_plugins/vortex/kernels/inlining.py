"""Functions that exist only as parts of the kernels that call them.

Numba would optimize each one and make machine code of it, and do both again for every function that
contains it. Here that is done once, for the whole kernel.
"""

from collections.abc import Callable
from typing import Any, TypeVar, cast

from numba import extending
from numba.core import codegen, compiler

Function = TypeVar("Function", bound=Callable[..., Any])


def inlined(function: Function) -> Function:
    """Make `function` a part of the kernels that call it."""
    options = {"forceinline": True, "error_model": "numpy", "pipeline_class": _PartCompiler}
    return cast(Function, extending.register_jitable(**options)(function))


class _Part(codegen.JITCodeLibrary):  # type: ignore[misc]
    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._final_module.data_layout

    def _optimize_final_module(self) -> None:
        """Keep a copy for callers to link, and mark the original as needing no machine code."""
        self._shared_module = self._final_module.clone()
        for module, linkage in (
            (self._shared_module, "linkonce_odr"),
            (self._final_module, "available_externally"),
        ):
            for function in module.functions:
                if not function.is_declaration and function.linkage.name != "internal":
                    function.linkage = linkage


class _PartCompiler(compiler.Compiler):  # type: ignore[misc]
    def compile_extra(self, function: Callable[..., Any]) -> Any:
        self.state.library = _Part(self.state.targetctx.codegen(), function.__qualname__)
        return super().compile_extra(function)
