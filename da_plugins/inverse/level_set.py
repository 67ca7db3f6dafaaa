"""A scheme for objects with sharp edges: it fits the level sets of a random field."""

import math
from typing import Any, ClassVar

import attrs
import numpy as np
from numpy.random import Generator
from scipy.sparse.linalg import LinearOperator
from scipy.special import expit
from threadpoolctl import threadpool_limits

from da_core import (
    Analysis,
    AnalysisScheme,
    Array,
    Belief,
    Covariance,
    Ensemble,
    Expectation,
    FilterError,
    InputError,
    Observation,
    Prior,
    fields,
)
from da_core.algebra import InnovationCovariance, LeastSquares, Step, gauss_newton, student_weights

_FIRST_WIDTH = 0.45  # of an edge, against the threshold
_FIRST_VARIANCE = 1000.0  # the factor on the noise variance
_ANNEALING = 0.65  # the share of the steps over which both fall to their final values
_SHARED = 1 / 3  # the share of the steps that all members take as one
_LONGEST_STEP, _LARGEST_CHANGE = 0.7, 0.5  # of a Gauss-Newton step, and of the phase at a node
_DRAWS = 96  # about all the members together
_NARROWER = 0.85  # than `scatter`, as the members add theirs. It was set on the tank's targets.
_CONTRAST_STD = 0.22  # of the contrast's logarithm. Readings barely tell one high one from another.
_SPREAD = "posterior_spread"
_DOF = 4.0  # of the Student's t that stands for the readings' errors


@attrs.frozen(eq=False)
class LevelSet(AnalysisScheme):
    """Finds objects of a very low or a very high value in nearly uniform surroundings.

    The state is the logarithm of a coefficient, under any operator. It is −contrast where a
    Gaussian field φ is below −threshold, +contrast where φ is above +threshold, and near 0 between.
    Gauss-Newton steps fit φ, while the edges sharpen and the noise falls to its stated level. Each
    update starts afresh: the members only scatter φ's prior mean, so that their fits differ where
    the readings say little.

    The result's `posterior_draws` come from the Gaussian about each member's φ. Their edges are
    soft, which places them between the components. `spread` is the RMS distance from the members'
    mean to the same draws with each component wholly in an object or out of it.

    Args:
        background: The covariance of φ, or a prior that has one.
        contrast: The size of the state inside an object.
        threshold: The size of φ at an object's edge.
        width: The range of φ over which an edge rises, against the threshold.
        offset_std: How far the state may shift as a whole, as when the water warms.
        variation: The covariance of a slight, smooth variation of the surroundings, if any.
        scatter: The share of a member's anomaly that is added to φ's prior mean. The draws have
            nearly that share of their Gaussian's spread, since real outlines are smoother than φ's.
        iterations: The steps for each member.
        rank: The number of combinations of the readings that are fitted.
    """

    background: Covariance | Prior
    contrast: float = attrs.field(default=4.6, validator=fields.number(above=0, at_most=20))
    threshold: float = attrs.field(default=0.9, validator=fields.number(above=0))
    width: float = attrs.field(default=0.08, validator=fields.number(above=0, at_most=1))
    offset_std: float = attrs.field(default=0.1, validator=fields.number(at_least=0))
    variation: Covariance | Prior | None = None
    scatter: float = attrs.field(default=0.35, validator=fields.number(at_least=0))
    iterations: int = attrs.field(default=24, validator=fields.count(at_least=3))
    rank: int = attrs.field(default=100, validator=fields.count(at_least=1))

    # Its prior has three levels, so it is not meant to agree with the Kalman filter.
    check_tolerance: ClassVar[float] = math.inf
    takes_unknowns = False

    def __attrs_post_init__(self) -> None:
        Covariance.of(self.background)
        if self.variation is not None:
            Covariance.of(self.variation)

    def update(self, ensemble: Ensemble, observation: Observation, rng: Generator) -> Analysis:
        members = fields.array(ensemble, "ensemble", "members", "state")
        # Its many small products take nearly twice as long on two BLAS threads as on one.
        with threadpool_limits(1, "blas"):
            return self._fitted(members, observation, rng)

    def condition(
        self, belief: Belief, observation: Observation, expected: Expectation, rng: Generator
    ) -> Belief:
        found = super().condition(belief, observation, expected, rng)
        outputs: dict[str, Any] = dict(found.diagnostics)
        return attrs.evolve(found, spread=outputs.pop(_SPREAD, None), diagnostics=outputs)

    def _fitted(self, members: Ensemble, observation: Observation, rng: Generator) -> Analysis:
        search = _Search(self, observation, members.shape[1], rng)
        shared = math.ceil(_SHARED * self.iterations)
        zero = np.zeros(members.shape[1])
        (common,) = gauss_newton(search, [_Fit(zero, zero, zero, 0)], shared)
        search.reweigh(search.state(common.point), rng)
        anomalies = self.scatter * (members - members.mean(axis=0))
        starts = [attrs.evolve(common.point, anchor=anomaly) for anomaly in anomalies]
        fits = gauss_newton(search, starts, self.iterations - shared)
        analysis = np.array([search.state(fit.point) for fit in fits])
        misfit = np.sqrt(np.mean([search.residual(state) ** 2 for state in analysis]))
        pairs = math.ceil(_DRAWS / (2 * len(fits)))
        draws, sharp = np.hstack([search.draws(fit.point, pairs, rng) for fit in fits])
        spread = np.sqrt(np.mean((sharp - analysis.mean(axis=0)) ** 2, axis=0))
        outputs = {"misfit": float(misfit), "posterior_draws": (("sample", "state"), draws)}
        return Analysis(analysis, outputs | {_SPREAD: spread})


@attrs.frozen(eq=False)
class _Fit:
    level: Array  # φ
    surroundings: Array  # what is added to the state
    anchor: Array  # the prior mean of φ
    step: int  # of the schedule


class _Search(LeastSquares[_Fit]):
    """One update's Gauss-Newton steps, on a few combinations of the whitened readings."""

    def __init__(
        self, scheme: LevelSet, observation: Observation, size: int, rng: Generator
    ) -> None:
        self.scheme, self.observation = scheme, observation
        self.factor = _factor(scheme.background, "background", size)
        self.modes = np.full((size, 1), scheme.offset_std)
        if scheme.variation is not None:
            variation = _factor(scheme.variation, "variation", size)
            self.modes = np.hstack([self.modes, _leading_modes(variation, rng)])
        self.combinations = self._informative(
            self._valid(np.zeros(size)), np.ones(len(observation.values)), rng
        )

    def state(self, fit: _Fit) -> Array:
        return self._valid(self._profile(fit.level, fit.step)[0] + fit.surroundings)

    def residual(self, state: Array) -> Array:
        observation = self.observation
        residual = observation.noise.whiten(observation.values - observation.predict(state[None]))
        if not np.isfinite(residual).all():
            raise FilterError(
                "LevelSet: the operator's readings are not finite. Check that the readings and "
                "their noise have the operator's unit, or lower the contrast."
            )
        return np.asarray(residual[0])

    def reweigh(self, state: Array, rng: Generator) -> None:
        """Trust a reading less the worse `state` fits it, as for noise with heavy tails."""
        trust = np.sqrt(student_weights(self.residual(state) ** 2, _DOF) * _DOF / (_DOF + 1))
        self.combinations = self._informative(state, trust, rng)

    def linearize(self, point: _Fit, iteration: int) -> Step:
        """Each step has its own edges and noise, so there is no cost to compare across it."""
        objects, slope, phase_slope = self._profile(point.level, point.step)
        state = self._valid(objects + point.surroundings)
        gradients, by_level, by_mode = self._responses(state, slope)
        innovation = self.combinations @ self.residual(state)
        innovation += (slope * (point.level - point.anchor) + state - objects) @ gradients
        signal = by_level.T @ by_level + by_mode.T @ by_mode
        variance = _FIRST_VARIANCE ** self._remaining(point.step)
        weights = InnovationCovariance.of(signal, variance).solve(innovation)
        change = point.anchor + self.factor.matvec(by_level @ weights) - point.level
        drift = self.modes @ (by_mode @ weights) - point.surroundings
        longest = np.abs(phase_slope * change).max() / _LARGEST_CHANGE
        return Step(math.inf, 0.0, (point, change, drift), 1 / max(1 / _LONGEST_STEP, longest))

    def attempt(self, step: Step, length: float) -> tuple[_Fit, float]:
        point, change, drift = step.direction
        moved = point.level + length * change, point.surroundings + length * drift
        return _Fit(*moved, point.anchor, point.step + 1), 0.0

    def draws(self, point: _Fit, pairs: int, rng: Generator) -> Array:
        """States from opposite draws of the Gaussian about a fit: with soft edges, and sharp."""
        scheme, slope = self.scheme, self._profile(point.level, point.step)[1]
        responses = np.vstack(self._responses(self.state(point), slope)[1:])
        white = rng.standard_normal((pairs, len(responses)))
        readings = white @ responses + rng.standard_normal((pairs, responses.shape[1]))
        white -= InnovationCovariance.of(responses.T @ responses, 1.0).solve(readings) @ responses.T
        of_level, of_modes = np.split(np.vstack([white, -white]), [self.factor.shape[1]], axis=1)
        levels = point.level + _NARROWER * scheme.scatter * self.factor.matmat(of_level.T).T
        contrasts = scheme.contrast * np.exp(rng.normal(0, _CONTRAST_STD, (2 * pairs, 1)))
        soft = self._profile(levels, point.step, np.minimum(contrasts, 25.0))[0]
        sharp = contrasts * np.sign(levels) * (np.abs(levels) > scheme.threshold)
        surroundings = point.surroundings + of_modes @ self.modes.T
        return np.array([self.observation.constrain(x + surroundings) for x in (soft, sharp)])

    def _responses(self, state: Array, slope: Array) -> tuple[Array, Array, Array]:
        """The combinations' slopes by the state, by φ's white coordinates and by the modes."""
        gradients = self._jacobian(state).rmatmat(self._to_readings(self.combinations))
        return gradients, self.factor.rmatmat(slope[:, None] * gradients), self.modes.T @ gradients

    def _valid(self, state: Array) -> Array:
        return np.asarray(self.observation.constrain(state[None])[0])

    def _remaining(self, step: int) -> float:
        return max(0.0, 1 - step / (_ANNEALING * self.scheme.iterations))

    def _profile(
        self, level: Array, step: int, contrast: Array | None = None
    ) -> tuple[Array, Array, Array]:
        """The state, its slope in φ, and the slope of the phase, which runs from −1 to 1.

        For the coefficient k, the phase is in proportion to (k − 1) / (k + 1). The readings of an
        elliptic problem are nearly linear in that.
        """
        scheme = self.scheme
        width = scheme.width * max(1, _FIRST_WIDTH / scheme.width) ** self._remaining(step)
        high, low = (expit((sign * level / scheme.threshold - 1) / width) for sign in (1, -1))
        phase_slope = (high * (1 - high) + low * (1 - low)) / (width * scheme.threshold)
        most = np.tanh((scheme.contrast if contrast is None else contrast) / 2)
        ratio = most * (high - low)
        return 2 * np.arctanh(ratio), 2 * most * phase_slope / (1 - ratio**2), phase_slope

    def _jacobian(self, state: Array) -> LinearOperator:
        return self.observation.operator.linearize(state, self.observation.time)

    def _to_readings(self, rows: Array) -> Array:
        """Rows of weights on the whitened readings, as columns of weights on the readings."""
        return self.observation.noise.whiten_transpose(rows).T

    def _informative(self, state: Array, trust: Array, rng: Generator) -> Array:
        """Rows that span the leading range of the Jacobian, by a randomized power step."""
        if len(trust) <= self.scheme.rank:
            return np.diag(trust)
        jacobian = self._jacobian(state)
        draws = trust * rng.standard_normal((self.scheme.rank, len(trust)))
        directions = np.linalg.qr(jacobian.rmatmat(self._to_readings(draws)))[0]
        responses = trust * self.observation.noise.whiten(jacobian.matmat(directions).T)
        return np.asarray(trust * np.linalg.qr(responses.T)[0].T)


def _factor(source: Covariance | Prior, name: str, size: int) -> LinearOperator:
    factor = Covariance.of(source).factor
    if factor.shape[0] != size:
        raise InputError(
            f"LevelSet: {name} is for {factor.shape[0]} components, but the state has {size}. "
            "Give it the same mesh."
        )
    return factor


def _leading_modes(factor: LinearOperator, rng: Generator, count: int = 60) -> Array:
    """A few columns whose covariance is the leading part of L Lᵀ."""
    white = factor.rmatmat(factor.matmat(rng.standard_normal((factor.shape[1], count))))
    return np.asarray(factor.matmat(np.linalg.qr(white)[0]))
