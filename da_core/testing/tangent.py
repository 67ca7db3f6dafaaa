"""A model's `forecast_with_tangent`, against differences and samples of its `forecast`."""

from typing import Any

import attrs
import numpy as np
from scipy.sparse import issparse
from scipy.sparse.linalg import LinearOperator

from da_core.arrays import Array, Ensemble
from da_core.derivatives.differences import directional_differences, typical_changes
from da_core.interfaces.tangent import TangentForecast
from da_core.testing.subject import ROUNDING, Subject

_METHOD = "forecast_with_tangent"
_COMPONENT = "state component"
_ENTRYWISE = 30  # The largest state whose every column and covariance is compared.
_DIRECTIONS = 4
_PATHS = 8  # The draws of the noise along which the forecast is differenced.
_SAFETY = 10.0  # Times the differences' estimate of their own error.
_ERRORS = 6.0  # The standard errors by which a sample may miss.


def check_tangent(
    subject: Subject, members: Ensemble, start: float, stop: float, tolerance: float
) -> None:
    """Check the tangent at two members, and the state and the noise at the first."""
    first = subject.call(_METHOD, members[0], start, stop)
    if first is None:
        return
    probe = _Probe(subject, start, stop, tolerance, typical_changes(members))
    claim = probe.read(first)
    last = probe.read(subject.call(_METHOD, members[-1], start, stop))
    if not all(map(np.array_equal, claim, probe.read(first))):
        subject.fail(_METHOD, "overwrites an array that it returned earlier. Return a new one.")
    bend = probe.compare_tangent(members[0], claim[1])
    probe.compare_tangent(members[-1], last[1])
    probe.compare_draws(members[0], claim[0], claim[2], bend)


@attrs.frozen(eq=False)
class _Probe:
    subject: Subject
    start: float
    stop: float
    tolerance: float
    scale: Array

    @property
    def directions(self) -> Array:
        if len(self.scale) <= _ENTRYWISE:
            return np.diag(self.scale)
        signs: Array = np.random.default_rng(0).choice([-1.0, 1.0], (_DIRECTIONS, len(self.scale)))
        return self.scale * signs

    @property
    def draws(self) -> int:
        return int(np.clip(2_000_000 // len(self.scale), 200, 1000))

    def read(self, found: Any) -> tuple[Array, Array, Array]:
        """The state, the tangent times the directions, and the noise's factor or draws of it."""
        size = len(self.scale)
        if not isinstance(found, TangentForecast):
            kind = type(found).__name__
            self.subject.fail(_METHOD, f"returns {kind}, and must return a TangentForecast.")
        state = self.subject.array(f"{_METHOD}(…).state", found.state, [_COMPONENT], [size]).copy()
        moved, noise = self.directions.T, np.zeros((size, 1))
        if found.tangent is not None:
            self._check_matrix("tangent", found.tangent, size)
            moved = self._product("tangent", found.tangent, moved)
        if found.noise_factor is not None:
            self._check_matrix("noise_factor", found.noise_factor, None)
            if (width := found.noise_factor.shape[1]) > self.draws:
                white = np.random.default_rng(1).standard_normal((width, self.draws))
                noise = self._product("noise_factor", found.noise_factor, white / self.draws**0.5)
            elif width:
                noise = self._product("noise_factor", found.noise_factor, np.eye(width))
        return state, moved, noise

    def compare_tangent(self, state: Array, found: Array) -> Array:
        """Compare with differences in which each displaced state meets the same noise.

        The slope along a noisy path is not quite the slope along the path with no noise. How much
        it varies between paths is allowed for, and is returned for each component as a share.
        """
        size, directions = len(state), self.directions

        def paths(states: Ensemble) -> Array:
            return np.stack([self._forecast(x, _PATHS).ravel() for x in states])

        with self.subject.running("forecast"):
            slopes, errors = (
                x.reshape(_PATHS, size, -1)
                for x in directional_differences(paths, state, directions)
            )
        slope, scatter, error = slopes.mean(axis=0), slopes.std(axis=0), errors.max(axis=0)
        largest = np.abs(slopes).max(axis=(0, 2))[:, None]
        allowed = self.tolerance * (np.abs(slope) + 0.01 * largest) + ROUNDING * self.scale[:, None]
        allowed += _SAFETY * error + 4 * scatter
        unit, axis = (self.scale, f"by {_COMPONENT}") if size <= _ENTRYWISE else (1.0, "direction")
        self.subject.names[f"by {_COMPONENT}"] = self.subject.names.get(_COMPONENT)
        fault = "gives a tangent that disagrees with finite differences of `forecast`: {}."
        axes = (_COMPONENT, axis)
        self.subject.agree(_METHOD, fault, found / unit, slope / unit, axes, allowed / unit)
        beyond_error = np.fmax(scatter - _SAFETY * error, 0.0)
        return np.asarray(np.max(beyond_error / np.where(largest > 0, largest, 1.0), axis=1))

    def compare_draws(self, state: Array, centre: Array, factor: Array, bend: Array) -> None:
        """Forecasts of one state must scatter round `centre` with the covariance of `factor`.

        `bend` is the share by which the noise changes the tangent. A first-order account of the
        noise is off by about as much.
        """
        subject, count = self.subject, self.draws
        with subject.running("forecast"):
            few = self._forecast(state, _PATHS)
            quiet = not factor.any() and (few == few[0]).all()
            moved = few if quiet else self._forecast(state, count)
        mean = moved.mean(axis=0)
        sample = (moved - mean).T / np.sqrt(len(moved) - 1)
        floor = self.tolerance * np.fmin(np.abs(mean - state), self.scale) + ROUNDING * np.abs(mean)
        floor += ROUNDING * self.scale
        std, stated = np.linalg.norm(sample, axis=1), np.linalg.norm(factor, axis=1)
        fault = "gives a state that is not the forecast with no noise: {}, the forecasts' mean."
        allowed = floor + (_ERRORS / np.sqrt(count) + 3 * bend) * std
        subject.agree(_METHOD, fault, centre, mean, [_COMPONENT], allowed)

        # The relative error of a sample's variance grows with its kurtosis. A wide factor was
        # sampled too.
        kurtosis = count * np.sum((sample / np.where(std > 0, std, 1.0)[:, None]) ** 4, axis=1)
        variance = np.fmax(kurtosis - 1, 2.0) + (2.0 if factor.shape[1] == count else 0.0)
        share = _ERRORS * np.sqrt(variance / count)
        fault = (
            "gives noise of another standard deviation than `forecast` draws: {}. `noise_factor` "
            "times its transpose must be the covariance over the whole interval."
        )
        allowed = np.fmin(std, stated) * np.expm1(share / 2) + ROUNDING * np.abs(mean)
        allowed += 3 * bend * std
        subject.agree(_METHOD, fault, stated, std, [_COMPONENT], allowed)

        # Of a large state, take some neighbours and some components from all over it.
        spaced = np.linspace(0, len(state) - 1, _ENTRYWISE).astype(int)
        some = np.union1d(np.arange(min(len(state), _ENTRYWISE)), spaced)
        some = some[(stated[some] > 0) & (std[some] > 1e3 * ROUNDING * np.abs(mean[some]))]
        if len(some) > 1:
            ours, theirs = factor[some] / stated[some, None], sample[some] / std[some, None]
            names = subject.names.get(_COMPONENT)
            labels = [str(i) if names is None else names[i] for i in some]
            pairs = Subject(subject.component, {"component": labels})
            fault = "gives noise with another correlation than `forecast` draws: {}."
            each = share[some] / np.sqrt(2) + 3 * bend[some]
            allowed = np.maximum.outer(each, each)
            axes = ("component", "component")
            pairs.agree(_METHOD, fault, ours @ ours.T, theirs @ theirs.T, axes, allowed)

    def _forecast(self, state: Array, copies: int) -> Ensemble:
        model, rng = self.subject.component, np.random.default_rng(0)
        return np.array(model.forecast(np.tile(state, (copies, 1)), self.start, self.stop, rng))

    def _check_matrix(self, name: str, matrix: Any, columns: int | None) -> None:
        method, size = f"{_METHOD}(…).{name}", len(self.scale)
        if not (isinstance(matrix, np.ndarray | LinearOperator) or issparse(matrix)):
            kinds = "an array, a sparse array, a LinearOperator or None"
            self.subject.fail(method, f"is {type(matrix).__name__}, and must be {kinds}.")
        shape = matrix.shape
        if len(shape) != 2 or shape[0] != size or columns not in (None, shape[1]):
            self.subject.fail(method, f"has the shape {shape}, not ({size}, {columns or 'any'}).")

    def _product(self, name: str, matrix: Any, columns: Array) -> Array:
        method, shape = f"{_METHOD}(…).{name}", (len(self.scale), columns.shape[1])
        found = self.subject.call(method, columns, through=lambda x: np.array(matrix @ x))
        return self.subject.array(method, found, (_COMPONENT, "column"), shape)
