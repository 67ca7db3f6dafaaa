"""A function of one state, evaluated and differentiated by JAX in float64."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np

from da_core.arrays import Array, Ensemble
from da_core.errors import InputError

if TYPE_CHECKING:
    from scipy.sparse.linalg import LinearOperator


class JaxFunction:
    """The readings, Jacobians and products of `function(state, time)`.

    `time` is a float, or a tuple of floats.

    Each is compiled on first use. A function that branches on its arguments' values cannot be
    compiled, and runs one member at a time.
    """

    def __init__(self, function: Callable[[Any, Any], Any]) -> None:
        try:
            import jax
        except ImportError as error:
            raise InputError(
                'jacobian="jax" needs JAX, which is not installed. Install the extra from '
                "Ellida's checkout with `pip install '.[jax]'`, or use jacobian=\"differences\"."
            ) from error

        def readings(state: Any, time: Any) -> Any:
            values = jax.numpy.atleast_1d(jax.numpy.asarray(function(state, time), dtype=float))
            if values.ndim != 1:
                raise InputError(
                    f"the function must return a flat array, not the shape {values.shape}."
                )
            return values

        def jacobian(state: Any, time: Any) -> Any:
            wide = readings(state, time).size < state.size
            return (jax.jacrev if wide else jax.jacfwd)(readings)(state, time)

        def forward(direction: Any, state: Any, time: Any) -> Any:
            return jax.jvp(lambda x: readings(x, time), (state,), (direction,))[1]

        def backward(weights: Any, state: Any, time: Any) -> Any:
            return jax.vjp(lambda x: readings(x, time), state)[1](weights)[0]

        self._readings, self._jacobian = _Rowwise(readings), _Rowwise(jacobian)
        self._forward, self._backward = _Rowwise(forward), _Rowwise(backward)

    def observe(self, ensemble: Ensemble, time: Any) -> Array:
        return self._readings(ensemble, time)

    def jacobian(self, ensemble: Ensemble, time: Any) -> Array:
        return self._jacobian(ensemble, time)

    def linearize(self, state: Array, time: Any) -> "LinearOperator":
        from scipy.sparse.linalg import LinearOperator

        state = state.copy()

        def product(rowwise: _Rowwise) -> Callable[[Array], Array]:
            return lambda columns: rowwise(columns.reshape(len(columns), -1).T, state, time).T

        forward, backward = product(self._forward), product(self._backward)
        shape = (self.observe(state[None], time).shape[1], len(state))
        return LinearOperator(shape, forward, backward, forward, np.float64, backward)


class _Rowwise:
    """Applies a JAX function to each row of its first argument, and returns a NumPy array."""

    def __init__(self, function: Callable[..., Any]) -> None:
        import jax

        self._function = function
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
                raise InputError(
                    f"JAX cannot differentiate the function ({type(error).__name__}). Write it "
                    'with jax.numpy in place of numpy and math, or use jacobian="differences".'
                ) from error


def _float64() -> Any:
    """A context in which this thread's JAX uses float64. The user's own setting stays."""
    import jax

    if hasattr(jax, "enable_x64"):
        return jax.enable_x64(True)
    from jax.experimental import enable_x64  # Its place before JAX 0.8.

    return enable_x64()
