"""A function of one state, evaluated and differentiated by a library in float64."""

import warnings
from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cache
from importlib import import_module
from typing import TYPE_CHECKING, Any, ClassVar, Literal

import numpy as np

from da_core.arrays import Array, Ensemble
from da_core.errors import EllidaError, EllidaWarning, InputError
from da_core.memory import check_memory

if TYPE_CHECKING:
    from scipy.sparse.linalg import LinearOperator

Mode = Literal["forward", "reverse"]


class Autodiff(ABC):
    """The values, Jacobians and products of `function(state, time)`.

    `time` is a float, or a tuple of floats. The cheaper mode is tried first, and one that the
    function does not support is not tried again.
    """

    route: ClassVar[str]
    library: ClassVar[str]
    remedy: ClassVar[str]

    def __init__(self, function: Callable[[Any, Any], Any]) -> None:
        try:
            import_module(self.route)
        except ImportError as error:
            raise InputError(
                f'jacobian="{self.route}" needs {self.library}, which is not installed. Install '
                f"the extra from Ellida's checkout with `pip install '.[{self.route}]'`, or use "
                'jacobian="differences".'
            ) from error
        self._function = function
        self._unsupported: set[Mode] = set()
        self._is_narrow = False

    @abstractmethod
    def observe(self, ensemble: Ensemble, time: Any) -> Array:
        """The function at each member."""

    @abstractmethod
    def _products(self, mode: Mode, rows: Array, state: Array, time: Any) -> Array:
        """The Jacobian times each row, or in reverse mode, each row times the Jacobian."""

    def _jacobians(self, mode: Mode, ensemble: Ensemble, time: Any, outputs: int) -> Array:
        basis = np.eye(outputs if mode == "reverse" else ensemble.shape[1])
        found = np.stack([self._products(mode, basis, state, time) for state in ensemble])
        return found if mode == "reverse" else np.ascontiguousarray(found.mT)

    def jacobian(self, ensemble: Ensemble, time: Any) -> Array:
        outputs = self.observe(ensemble[:1], time).shape[1]
        modes: list[Mode] = ["forward", "reverse"]
        first, second = reversed(modes) if outputs < ensemble.shape[1] else modes
        found = self._if_supported(first, self._jacobians, ensemble, time, outputs)
        if found is not None:
            return found
        try:
            return self._jacobians(second, ensemble, time, outputs)
        except (EllidaError, MemoryError):
            raise
        except Exception as error:
            raise self._refusal(error) from error

    def linearize(self, state: Array, time: Any) -> "LinearOperator":
        from scipy.sparse.linalg import LinearOperator

        state = state.copy()
        shape = (self.observe(state[None], time).shape[1], len(state))

        @cache
        def matrix() -> Any:
            what = f"the Jacobian of a function that {self.library} differentiates in one mode"
            check_memory(16 * shape[0] * shape[1], f"the entries of {what}", self.remedy)
            return self.jacobian(state[None], time)[0]

        def product(mode: Mode) -> Callable[[Array], Array]:
            def times(columns: Array) -> Any:
                rows = np.asarray(columns, np.float64).reshape(len(columns), -1).T
                found = self._if_supported(mode, self._products, rows, state, time)
                if found is None:
                    found = rows @ (matrix() if mode == "reverse" else matrix().T)
                return found.T

            return times

        forward, backward = product("forward"), product("reverse")
        return LinearOperator(shape, forward, backward, forward, np.float64, backward)

    def _if_supported(self, mode: Mode, method: Callable[..., Array], *given: Any) -> Array | None:
        if mode not in self._unsupported:
            try:
                return method(mode, *given)
            except (EllidaError, MemoryError):
                raise
            except Exception:  # The function itself has just run, so the mode is at fault.
                self._unsupported.add(mode)
        return None

    def _refusal(self, error: Exception) -> InputError:
        reason = f"{type(error).__name__}: {error}".splitlines()[0][:200].rstrip(".")
        return InputError(
            f"{self.library} cannot differentiate the function ({reason}). {self.remedy}"
        )

    def _flat(self, values: Any) -> Any:
        if values.ndim > 1:
            shape = tuple(values.shape)
            raise InputError(f"the function must return a flat array, not the shape {shape}.")
        return values.reshape(-1)

    def _note_narrow(self, dtype: object, remedy: str) -> None:
        """Say once that the function computes with fewer digits than it is given."""
        if not self._is_narrow:
            self._is_narrow = True
            warnings.warn(
                f"the {self.library} function computes in {str(dtype).removeprefix('torch.')}, so "
                "its values and derivatives keep 7 digits at most, and a small change of a large "
                f"state is lost. {remedy}",
                EllidaWarning,
                stacklevel=2,
            )
