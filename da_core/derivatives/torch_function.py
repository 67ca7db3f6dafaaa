"""Derivatives by PyTorch."""

import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from da_core.arrays import Array, Ensemble
from da_core.derivatives.autodiff import Autodiff, Mode
from da_core.derivatives.differences import directional_differences, typical_changes
from da_core.derivatives.noise import uneven
from da_core.errors import InputError

_WIDEN = "Call .double() on its modules and tensors, and remove any .float()."
_TOLERANCE = 0.005  # An adjoint solver's derivative is only as good as its tolerance.
_ROWS_AT_ONCE = 64  # Each holds a copy of the function's intermediate arrays.
_default_type = threading.RLock()


class TorchFunction(Autodiff):
    """Members go through `vmap` together if the function allows it, and else one at a time."""

    route, library = "torch", "PyTorch"
    remedy = (
        "Keep the state a tensor throughout: use torch in place of numpy and math, torch.stack in "
        "place of torch.tensor, and no .item(), .detach() or no_grad. Or use "
        'jacobian="differences".'
    )

    def __init__(self, function: Callable[[Any, Any], Any]) -> None:
        super().__init__(function)
        self._dtype: Any = None  # What the function takes, once it has run.
        self._unbatched: set[str] = set()
        self._checked: set[Mode] = set()

    def observe(self, ensemble: Ensemble, time: Any) -> Array:
        if self._dtype is None:
            self._dtype = self._inspect(ensemble[0], time)
        with _computing_in(self._dtype):
            return self._rowwise("values", lambda state: self._values(state, time), ensemble)

    def _products(self, mode: Mode, rows: Array, state: Array, time: Any) -> Array:
        if mode not in self._checked:
            self._check(mode, state, time)
            self._checked.add(mode)
        return self._unchecked(mode, rows, state, time)

    def _unchecked(self, mode: Mode, rows: Array, state: Array, time: Any) -> Array:
        import torch

        with _computing_in(self._dtype):
            x = torch.tensor(state, dtype=self._dtype, requires_grad=mode == "reverse")
            y = self._values(x, time) if mode == "reverse" else None

            def product(row: Any) -> Any:
                if y is None:
                    return torch.func.jvp(lambda x: self._values(x, time), (x,), (row,))[1]
                if not y.requires_grad:
                    return torch.zeros_like(x)
                return torch.autograd.grad(y, x, row, retain_graph=True, materialize_grads=True)[0]

            return self._rowwise(mode, product, rows)

    def _values(self, state: Any, time: Any) -> Any:
        import torch

        found = self._function(state.clone(), time)
        if isinstance(found, list | tuple):
            found = torch.stack([torch.as_tensor(each) for each in found])
        return self._flat(torch.as_tensor(found)).to("cpu", state.dtype)

    def _rowwise(self, purpose: str, function: Callable[[Any], Any], rows: Array) -> Array:
        import torch

        tensor, found = torch.tensor(np.ascontiguousarray(rows), dtype=self._dtype), None
        if len(rows) > 1 and purpose not in self._unbatched:
            try:
                found = torch.vmap(function, chunk_size=_ROWS_AT_ONCE)(tensor)
            except Exception:  # A fault of the function's own comes again below.
                self._unbatched.add(purpose)
        if found is None:
            found = torch.stack([function(row).detach() for row in tensor])
        return np.array(found.detach().numpy(), dtype=np.float64, order="C")

    def _inspect(self, state: Array, time: Any) -> Any:
        """The widest type that the function takes. A narrower one in its steps gets a warning."""
        import torch

        narrow = []

        class Watcher(torch.overrides.TorchFunctionMode):  # type: ignore[misc]
            def __torch_function__(self, step: Any, _: Any, args: Any = (), kw: Any = None) -> Any:
                result = step(*args, **kw or {})
                for each in (result, *args[: step is torch.Tensor.__setitem__]):
                    if torch.is_tensor(each) and each.grad_fn and each.dtype.itemsize < 8:
                        narrow.append(each.dtype)
                return result

        def run(dtype: Any) -> Any:
            with _computing_in(dtype), Watcher():
                self._values(torch.tensor(state, dtype=dtype, requires_grad=True), time)
            return dtype

        try:
            dtype = run(torch.float64)
        except RuntimeError as error:
            if "requires grad" in str(error):
                raise self._refusal(error) from error
            try:  # A module's weights are float32 unless its owner says otherwise.
                dtype = run(torch.float32)
            except RuntimeError:
                raise error from None
        if narrow:
            self._note_narrow(narrow[0], _WIDEN)
        return dtype

    def _check(self, mode: Mode, state: Array, time: Any) -> None:
        """Compare one product with differences, since a number taken out of a tensor has no slope.

        It is done a little way off the state, which may well lie on a kink.
        """
        direction = typical_changes(state[None]) * uneven(len(state))
        near = state + 1e-3 * direction
        with np.errstate(all="ignore"):
            slopes, errors = np.squeeze(
                directional_differences(lambda x: self.observe(x, time), near, direction[None]), 2
            )
            allowed = _TOLERANCE * np.abs(slopes) + 30 * errors
            weights = np.where(slopes == 0, 0.0, np.sign(slopes) / allowed)
        if mode == "forward":
            found = weights @ self._unchecked(mode, direction[None], near, time)[0]
        else:
            found = self._unchecked(mode, weights[None], near, time)[0] @ direction
        if abs(found - (expected := weights @ slopes)) > np.abs(weights) @ allowed:
            raise InputError(
                f"PyTorch loses part of the function's derivative: along one direction it gives "
                f"{found / expected:.3g} times what differences give. {self.remedy}"
            )


@contextmanager
def _computing_in(dtype: Any) -> Iterator[None]:
    """Tensors that the function makes get this type, and a caller's `no_grad` does not apply."""
    import torch

    with _default_type, torch.enable_grad(), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "There is a performance drop|Converting a|`torch.jit")
        before = torch.get_default_dtype()
        torch.set_default_dtype(dtype)
        try:
            yield
        finally:
            torch.set_default_dtype(before)
