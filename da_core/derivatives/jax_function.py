"""Derivatives by JAX."""

import re
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np

from da_core.arrays import Array, Ensemble
from da_core.derivatives.autodiff import Autodiff, Mode

_NARROWING = re.compile(r"new_dtype=(b?float(?:16|32))")
_WIDEN = "Remove its casts and its dtype arguments."


class JaxFunction(Autodiff):
    """Each derivative is compiled on first use.

    A function that branches on its arguments' values cannot be compiled, and runs one member at a
    time.
    """

    route, library = "jax", "JAX"
    remedy = 'Write it with jax.numpy in place of numpy and math, or use jacobian="differences".'

    def __init__(self, function: Callable[[Any, Any], Any]) -> None:
        super().__init__(function)
        import jax

        def values(state: Any, time: Any) -> Any:
            found = jax.numpy.asarray(function(state, time))
            if jax.numpy.issubdtype(found.dtype, np.floating) and found.dtype != np.float64:
                self._note_narrow(found.dtype, _WIDEN)
            return self._flat(found.astype(np.float64))

        def forward(direction: Any, state: Any, time: Any) -> Any:
            return jax.jvp(lambda x: values(x, time), (state,), (direction,))[1]

        def reverse(weights: Any, state: Any, time: Any) -> Any:
            return jax.vjp(lambda x: values(x, time), state)[1](weights)[0]

        self._values, self._is_inspected = _Rowwise(values, self._refusal), False
        self._product = {"forward": forward, "reverse": reverse}
        self._jacobian = {"forward": jax.jacfwd(values), "reverse": jax.jacrev(values)}
        for table in (self._product, self._jacobian):
            table |= {mode: _Rowwise(each, self._refusal) for mode, each in table.items()}

    def observe(self, ensemble: Ensemble, time: Any) -> Array:
        values = self._values(ensemble, time)
        if not self._is_inspected:
            import jax

            self._is_inspected = True
            with _float64(), suppress(jax.errors.JAXTypeError, jax.errors.JAXIndexError):
                steps = str(jax.make_jaxpr(self._function)(ensemble[0], time))
                if cast := _NARROWING.search(steps):
                    self._note_narrow(cast[1], _WIDEN)
        return values

    def _products(self, mode: Mode, rows: Array, state: Array, time: Any) -> Array:
        return np.asarray(self._product[mode](rows, state, time))

    def _jacobians(self, mode: Mode, ensemble: Ensemble, time: Any, outputs: int) -> Array:
        return np.asarray(self._jacobian[mode](ensemble, time))


class _Rowwise:
    """Applies a JAX function to each row of its first argument, and returns a NumPy array."""

    def __init__(
        self, function: Callable[..., Any], refusal: Callable[[Exception], Exception]
    ) -> None:
        import jax

        self._function, self._refusal = function, refusal
        self._compiled = jax.jit(lambda rows, *rest: jax.vmap(lambda x: function(x, *rest))(rows))
        self._compiles = True

    def __call__(self, rows: Array, *rest: Any) -> Array:
        import jax

        rows = np.asarray(rows, dtype=np.float64)
        with _float64():
            if self._compiles:
                try:
                    return np.array(self._compiled(rows, *rest))
                except (jax.errors.JAXTypeError, jax.errors.JAXIndexError):
                    self._compiles = False
            try:
                return np.array([self._function(jax.numpy.asarray(row), *rest) for row in rows])
            except jax.errors.JAXTypeError as error:
                raise self._refusal(error) from error


def _float64() -> Any:
    """A context in which this thread's JAX uses float64. The user's own setting stays."""
    import jax

    if hasattr(jax, "enable_x64"):
        return jax.enable_x64(True)
    from jax.experimental import enable_x64  # Its place before JAX 0.8.

    return enable_x64()
