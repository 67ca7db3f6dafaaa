"""The component under test, and the demands that every kind of component shares."""

from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from numbers import Real
from typing import Any, NoReturn

import attrs
import numpy as np
from numpy.typing import ArrayLike

from da_core import fields
from da_core.arrays import Array, Ensemble, brief
from da_core.errors import InputError
from da_core.interfaces.variables import variable

ROUNDING = 1e-12
"""The relative difference between two results that still counts as none."""


@attrs.define
class Subject:
    """Calls a component's methods, and words its faults.

    Args:
        component: What is checked.
        names: The names along an axis ("sensor", "state component"), where they are known.
    """

    component: Any
    names: dict[str, Sequence[str] | None] = attrs.field(factory=dict)

    def fail(self, method: str, fault: str, cause: Exception | None = None) -> NoReturn:
        owner = type(self.component).__name__ + (f".{method}" if method else "")
        raise AssertionError(f"{owner} {fault}") from cause

    def require(self, kind: type) -> None:
        if isinstance(self.component, type):
            raise AssertionError(f"{self.component.__name__} is a class. Check an instance of it.")
        if not isinstance(self.component, kind):
            self.fail("", f"must be a subclass of da_core.{kind.__name__}.")

    def tolerance(self, given: float | None, default: float) -> float:
        own = getattr(self.component, "check_tolerance", None)
        value = next(x for x in (given, own, default) if x is not None)
        if not (isinstance(value, Real) and float(value) > 0):
            raise InputError(f"a check's tolerance must be a number above 0, not {brief(value)}.")
        return float(value)

    def place(self, axes: Sequence[str], index: Sequence[Any]) -> str:
        """Such as: member 2, sensor "p3"."""
        words = []
        for axis, position in zip(axes, index, strict=True):
            names = self.names.get(axis)
            known = names is not None and position < len(names)
            words.append(f'{axis} "{names[position]}"' if names and known else f"{axis} {position}")
        return ", ".join(words)

    @contextmanager
    def running(self, method: str) -> Iterator[None]:
        """Report an exception in the block as the method's fault, and keep its traceback."""
        try:
            yield
        except Exception as error:
            self.fail(method, f"raised {type(error).__name__}: {error}", error)

    def call(self, method: str, *arguments: Any, through: Callable[..., Any] | None = None) -> Any:
        """Call the method, or `through` in its name, on copies that it must leave as they are."""
        copies = [x.copy() if isinstance(x, np.ndarray) else x for x in arguments]
        with self.running(method):
            result = (through or getattr(self.component, method))(*copies)
        for original, copy in zip(arguments, copies, strict=True):
            if isinstance(original, np.ndarray):
                self.unchanged(method, "input", original, copy)
        return result

    def unchanged(self, method: str, what: str, before: Array, after: Array) -> None:
        if np.array_equal(before, after, equal_nan=True):
            return
        detail = f"its shape went from {before.shape} to {after.shape}"
        if before.shape == after.shape:
            index = tuple(np.argwhere(before != after)[0].tolist())
            detail = f"entry {list(index)} went from {before[index]:.9g} to {after[index]:.9g}"
        self.fail(method, f"changes its {what} in place: {detail}. Work on a copy.")

    def array(
        self, method: str, value: Any, axes: Sequence[str], shape: Sequence[int | None]
    ) -> Array:
        """`value`, which must be a finite float64 array of this shape. `None` is any length."""
        self.typed(method, value, axes, shape)
        if not np.isfinite(value).all():
            index = tuple(np.argwhere(~np.isfinite(value))[0])
            self.fail(
                method,
                f"returns {value[index]} for {self.place(axes, index)}, which is not finite.",
            )
        result: Array = value
        return result

    def typed(
        self, method: str, value: Any, axes: Sequence[str], shape: Sequence[int | None]
    ) -> None:
        if not isinstance(value, np.ndarray):
            self.fail(method, f"returns {type(value).__name__}, and must return a NumPy array.")
        if value.ndim != len(shape) or any(
            wanted not in (None, length) for wanted, length in zip(shape, value.shape, strict=True)
        ):
            words = ", ".join("state" if "state" in axis else f"{axis}s" for axis in axes)
            lengths = ", ".join("any" if length is None else str(length) for length in shape)
            self.fail(method, f"returns the shape {value.shape}, not ({words}) = ({lengths}).")
        if value.dtype != np.float64:
            self.fail(method, f"returns the dtype {value.dtype}, and must return float64.")

    def agree(
        self,
        method: str,
        fault: str,
        found: Array,
        expected: Array,
        axes: Sequence[str],
        allowed: Array | float | None = None,
    ) -> None:
        """Fail at the worst entry. `fault` has a {} for the place and the two values."""
        if allowed is None:
            allowed = ROUNDING * np.abs(expected).max(axis=0)
        if found.shape != expected.shape:
            self.fail(method, fault.format(f"the shape is {found.shape}, not {expected.shape}"))
        if (index := worst(found, expected, allowed)) is not None:
            values = f"{found[index]:.9g} against {expected[index]:.9g}"
            self.fail(method, fault.format(f"{self.place(axes, index)} has {values}"))

    def repeats(
        self, method: str, run: Callable[["Subject"], Array], first: Array, axes: Sequence[str]
    ) -> None:
        """`run` must give `first` again, also on a copy such as a sweep's worker receives."""
        fault = (
            "gives another result for the same arguments and seed: {}. Keep nothing between "
            "calls, and draw all randomness from the `rng` that is passed in."
        )
        self.agree(method, fault, run(self), first, axes)
        fault = "gives another result after pickling: {}."
        self.agree(method, fault, run(self._pickled()), first, axes)

    def keeps(self, method: str, result: Array, copy: Array) -> None:
        """An earlier `result` must still equal its `copy` after later calls."""
        if not np.array_equal(result, copy):
            self.fail(method, "overwrites an array that it returned earlier. Return a new one.")

    def labels(self, count: int, what: str, *attributes: str) -> None:
        for attribute in attributes:
            with self.running(attribute):
                labels = getattr(self.component, attribute)
            if labels is None:
                continue
            listed = hasattr(labels, "__len__") and not isinstance(labels, str)
            if not listed or not all(isinstance(label, str) for label in labels):
                self.fail(attribute, f"must be a list of strings, not {brief(labels)}.")
            if len(labels) != count:
                self.fail(attribute, f"has {len(labels)} entries for {count} {what}.")
            if attribute.endswith("names") and len(set(labels)) < count:
                self.fail(
                    attribute, f'has "{Counter(labels).most_common(1)[0][0]}" more than once.'
                )

    def state_size(self, size: int) -> None:
        with self.running("state_size"):
            declared = self.component.state_size
        if declared not in (None, size):
            self.fail("state_size", f"is {declared}, but each member has {size} components.")

    def outputs(self, method: str, outputs: Any, *, text: bool = True) -> None:
        """Named values must be of a kind that a result can store."""
        if not isinstance(outputs, Mapping) or not all(isinstance(name, str) for name in outputs):
            self.fail(method, f"gives {brief(outputs)} where a dict of named arrays belongs.")
        for name, output in outputs.items():
            try:
                stored = variable(name, output)
            except InputError as error:
                self.fail(method, f"gives an output that no result can store: {error}")
            if not text and stored.values.dtype.kind == "U":
                self.fail(method, f'gives "{name}" as text. Use numbers.')

    def _pickled(self) -> "Subject":
        import cloudpickle

        try:
            return Subject(cloudpickle.loads(cloudpickle.dumps(self.component)), self.names)
        except Exception as error:
            fault = (
                f"cannot be pickled, so it cannot reach a sweep's workers: {error}. Keep open "
                "files, locks and factorizations out of its attributes, or define __getstate__."
            )
            self.fail("", fault, error)


def worst(found: Array, expected: Array, allowed: Array | float) -> tuple[int, ...] | None:
    """The index at which two arrays differ by most times what is allowed, if by more than that."""
    gap = np.abs(found - expected)
    if not (wrong := gap > allowed).any():
        return None
    with np.errstate(all="ignore"):
        excess = np.where(wrong, gap / allowed, 0.0)
    return tuple(int(i) for i in np.unravel_index(excess.argmax(), excess.shape))


def varied_members(ensemble: ArrayLike) -> Ensemble:
    """A copy of the caller's ensemble, with two nearby members added if all of its are the same."""
    members = fields.array(ensemble, "ensemble", "members", "state").copy()
    if (members == members[0]).all():
        nudge = 1e-3 * np.where(members[0] == 0, 1.0, members[0])
        return np.vstack([members, members[0] + nudge, members[0] + 2 * nudge])
    return members


def margin(values: Array, tolerance: float) -> Array:
    """For each column: a share of its spread over the members, and its rounding."""
    allowed: Array = tolerance * np.ptp(values, axis=0) + ROUNDING * np.abs(values).max(axis=0)
    return allowed
