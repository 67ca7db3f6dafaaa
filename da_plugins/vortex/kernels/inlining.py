"""Functions that exist only as parts of the kernels that call them."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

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
    part = numba.njit(function, **_OPTIONS)
    template = part.get_call_template
    # Numba would compile it again for each value of a constant argument.
    part.get_call_template = lambda kinds, named: template(
        tuple(map(numba.types.unliteral, kinds)), named
    )
    return cast(Function, part)
