"""Functions that exist only as parts of the kernels that call them.

Numba would optimize each one and make machine code of it, and do both again for every function that
contains it. Here that is done once, for the whole kernel.
"""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numba.core import codegen, compiler

Function = TypeVar("Function", bound=Callable[..., Any])

_OPTIONS = {
    "forceinline": True,
    "error_model": "numpy",
    "fastmath": False,  # Or it would be that of the first kernel to call it.
    "no_cpython_wrapper": True,
    "no_cfunc_wrapper": True,
    "_nrt": False,  # A part borrows its caller's arrays, and makes none.
}


def inlined(function: Function) -> Function:
    """Make `function` a part of the kernels that call it."""
    part = numba.njit(function, **_OPTIONS, pipeline_class=_PartCompiler)
    template = part.get_call_template
    # Numba would compile it again for each value of a constant argument.
    part.get_call_template = lambda kinds, named: template(
        tuple(map(numba.types.unliteral, kinds)), named
    )
    return cast(Function, part)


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

    def define_pipelines(self) -> Any:
        (manager,) = super().define_pipelines()
        skipped = "nopython_rewrites", "inline_closure_likes"
        manager.passes[:] = [step for step in manager.passes if step[0].name() not in skipped]
        manager.finalize()
        return [manager]
