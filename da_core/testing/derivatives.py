"""An operator's Jacobian, products and Gramians, against differences and against each other."""

from collections.abc import Callable
from typing import Any, NoReturn

import attrs
import numpy as np

from da_core.arrays import Array, Ensemble
from da_core.components.periodic import is_differenced
from da_core.derivatives.differences import (
    differences_and_errors,
    directional_differences,
    typical_changes,
)
from da_core.interfaces.operator import overrides
from da_core.testing.subject import Subject, worst

_AXES = ("member", "sensor", "state component")
_ENTRYWISE = 200  # The largest state whose every column is differenced.
_DENSE = 10**7  # The most numbers in the matrices that are asked for.
_DIRECTIONS = 4
_SAFETY = 10.0  # Times the differences' estimate of their own error.


def check_derivatives(
    subject: Subject, members: Ensemble, sensors: int, time: float, tolerance: float
) -> None:
    """Check the derivatives that the operator defines itself, on its first few members."""
    operator, size = subject.component, members.shape[1]
    if size > _ENTRYWISE and is_differenced(operator):
        return
    periods = operator.periods_of_readings(members, time)
    probe = _Probe(subject, sensors, time, tolerance, typical_changes(members), periods)
    few = members[: 3 if size <= _ENTRYWISE else 2]
    matrix_free = overrides(operator, "linearize")
    fits = len(few) * sensors * size <= _DENSE
    if overrides(operator, "jacobian") and (fits or not matrix_free):
        for member, matrix in enumerate(probe.jacobians(few)):
            probe.compare("jacobian", member, few[member], matrix.__matmul__)
    if matrix_free:
        for member, state in enumerate(few):
            probe.products(member, state)
    if overrides(operator, "gramians") and size**2 + sensors**2 <= _DENSE:
        probe.gramians(few)


@attrs.frozen(eq=False)
class _Probe:
    subject: Subject
    sensors: int
    time: float
    tolerance: float
    scale: Array
    periods: Array | None

    def jacobians(self, states: Ensemble) -> Array:
        shape = (len(states), self.sensors, len(self.scale))
        found = self.subject.call("jacobian", states, self.time)
        return self.subject.array("jacobian", found, _AXES, shape)

    def compare(
        self, method: str, member: int, state: Array, times: Callable[[Array], Array]
    ) -> None:
        """Compare a Jacobian, which `times` multiplies by columns, with differences."""
        if self.tolerance == np.inf:
            return
        if len(state) > _ENTRYWISE:
            self._compare_directions(method, member, state, times)
            return
        with self.subject.running("observe"):
            both = differences_and_errors(self._observe, state[None], self.periods)
        slopes, errors = (x[0] for x in both)
        found = times(np.eye(len(state)))
        largest = np.fmax.reduce(np.abs(slopes) * self.scale, axis=1, keepdims=True)
        allowed = self.tolerance * (np.abs(slopes) + 0.01 * largest / self.scale) + _SAFETY * errors
        if worst(found, slopes, allowed) is None:
            return
        allowed += self._noise(state, np.diag(self.scale), slopes * self.scale) / self.scale
        if (index := worst(found, slopes, allowed)) is not None:
            self._fail(method, (member, *index), found[index], slopes[index])

    def products(self, member: int, state: Array) -> None:
        """`linearize` must multiply by the Jacobian and by its transpose."""
        subject, size = self.subject, len(state)
        linear = subject.call("linearize", state, self.time)
        if not all(hasattr(linear, name) for name in ("matvec", "rmatvec", "matmat", "rmatmat")):
            subject.fail(
                "linearize",
                f"returns {type(linear).__name__}, and must return a SciPy LinearOperator. Wrap a "
                "matrix in scipy.sparse.linalg.aslinearoperator.",
            )
        if linear.shape != (shape := (self.sensors, size)):
            subject.fail(
                "linearize", f"has the shape {linear.shape}, not (sensors, state) = {shape}."
            )

        def product(name: str, given: Array) -> Array:
            method = f"linearize(…).{name}"
            found: Any = subject.call(method, given, through=getattr(linear, name))
            axis, length = (_AXES[2], size) if name[0] == "r" else (_AXES[1], self.sensors)
            axes = (axis, "column")[: given.ndim]
            return subject.array(method, found, axes, (length, *given.shape[1:])).copy()

        self.compare("linearize", member, state, lambda columns: product("matmat", columns))
        # Both sides are weighted so that every sensor and component counts, whatever its units.
        rng = np.random.default_rng(member)
        directions = self.scale[:, None] * rng.standard_normal((size, _DIRECTIONS))
        forward = product("matmat", directions)
        response = _rms(forward)
        weights = rng.standard_normal(forward.shape)
        weights /= np.where(response > 1e-14 * response.max(), response, response.max() or 1.0)
        backward = product("rmatmat", weights)
        left, right = weights.T @ forward, backward.T @ directions
        if (index := worst(left, right, self.tolerance * np.abs(left).max())) is not None:
            subject.fail(
                "linearize",
                f"has a wrong adjoint at member {member}: for random v and w, w·(J v) is "
                f"{left[index]:.9g} but (Jᵀw)·v is {right[index]:.9g}. `rmatvec` must multiply by "
                "the transpose.",
            )
        for name, given, block, axis in (
            ("matvec", directions, forward, _AXES[1]),
            ("rmatvec", weights, backward, _AXES[2]),
        ):
            single = product(name, given[:, 0])
            allowed = self.tolerance * _rms(block)[:, 0] + 1e-14 * np.abs(block).max()
            fault = f"gives `{name}` another product than it gives a matrix's column: {{}}."
            subject.agree("linearize", fault, single, block[:, 0], (axis,), allowed)

    def gramians(self, states: Ensemble) -> None:
        """The faster route must give what the Jacobians give."""
        subject = self.subject
        noise = np.random.default_rng(0).uniform(0.5, 2.0, self.sensors)
        scale = self.scale * np.random.default_rng(1).uniform(0.5, 2.0, len(self.scale))
        found = subject.call("gramians", states, self.time, scale, noise)
        if found is None:
            return
        if not isinstance(found, tuple | list) or len(found) != 2:
            subject.fail("gramians", "must return None or two matrices: the means of GᵀG and G Gᵀ.")
        whitened = self.jacobians(states) * scale / noise[:, None]
        for matrix, kept, axis in zip(found, (2, 1), (_AXES[2], _AXES[1]), strict=True):
            rows = np.moveaxis(whitened, kept, 0).reshape(whitened.shape[kept], -1)
            expected = rows @ rows.T / len(states)
            subject.array("gramians", matrix, (axis, axis), expected.shape)
            size = np.sqrt(np.diag(expected) + 1e-9 * expected.max())
            allowed = self.tolerance * np.outer(size, size)
            fault = "disagrees with the Gramian of `jacobian`: {}."
            subject.agree("gramians", fault, matrix, expected, (axis, axis), allowed)

    def _compare_directions(
        self, method: str, member: int, state: Array, times: Callable[[Array], Array]
    ) -> None:
        def along(directions: Array) -> tuple[Array, Array, Array]:
            with self.subject.running("observe"):
                slopes, errors = directional_differences(
                    self._observe, state, directions, self.periods
                )
            return times(directions.T), slopes, errors

        signs = np.random.default_rng(member).choice([-1, 1], (_DIRECTIONS, len(state)))
        directions = signs * self.scale
        found, slopes, errors = along(directions)
        allowed = self.tolerance * _rms(slopes) + _SAFETY * errors
        if worst(found, slopes, allowed) is None:
            return
        index = worst(found, slopes, allowed + self._noise(state, directions, slopes))
        if index is None:
            return
        # Follow the larger part of the error into one half of the state, down to one component.
        sensor, direction = index[0], directions[index[1]]
        suspects = np.arange(len(state))
        while len(suspects) > 1:
            halves = np.array_split(suspects, 2)
            parts = np.zeros((2, len(state)))
            for part, half in zip(parts, halves, strict=True):
                part[half] = direction[half]
            found, slopes, _ = along(parts)
            worse = int(np.abs(found - slopes)[sensor].argmax())
            suspects = halves[worse]
        step = direction[suspects[0]]
        entry = found[sensor, worse] / step, slopes[sensor, worse] / step
        self._fail(method, (member, sensor, int(suspects[0])), *entry)

    def _noise(self, state: Array, directions: Array, slopes: Array) -> Array:
        """Room for a solver's noise, which differences with other steps reveal."""
        with self.subject.running("observe"):
            again, _ = directional_differences(self._observe, state, 3.7 * directions, self.periods)
        return np.asarray(2 * np.nan_to_num(np.abs(again / 3.7 - slopes)))

    def _fail(self, method: str, index: tuple[int, ...], found: float, slope: float) -> NoReturn:
        ratio = f" (a factor of {found / slope:.4g})" if found and slope else ""
        self.subject.fail(
            method,
            f"gives a Jacobian that disagrees with finite differences of `observe`: at "
            f"{self.subject.place(_AXES, index)} it has {found:.6g}, and differences give "
            f"{slope:.6g}{ratio}. The tolerance is {self.tolerance:g}.",
        )

    def _observe(self, states: Ensemble) -> Array:
        readings: Array = self.subject.component.observe(states, self.time)
        return readings


def _rms(columns: Array) -> Array:
    return np.asarray(np.sqrt(np.mean(columns**2, axis=1, keepdims=True)))
