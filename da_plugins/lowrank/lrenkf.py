"""The low-rank ensemble Kalman filter."""

import warnings
from numbers import Integral
from typing import Any

import attrs
import numpy as np
from numpy.random import Generator

from da_core import (
    Analysis,
    AnalysisScheme,
    Array,
    Covariance,
    EllidaWarning,
    Ensemble,
    Inflation,
    InputError,
    Observation,
    Prior,
    fields,
)
from da_core.algebra import (
    DenseFactor,
    DiagonalFactor,
    Factor,
    Forecast,
    Spectrum,
    centre,
    check_inflation,
    inflated,
    perturbations,
    perturbed_weights,
    recombine,
)
from da_plugins.lowrank.gramians import Gramians
from da_plugins.lowrank.kernels import projected_update
from da_plugins.lowrank.ranks import AboveNoise, Energy, Fixed, RankRule
from da_plugins.lowrank.whitening import check_whitening, factor_of


def _ranks(value: Any) -> tuple[int, int] | None:
    if value is None:
        return None
    pair = tuple(value) if isinstance(value, list | tuple | np.ndarray) else ()
    whole = all(isinstance(rank, Integral) and not isinstance(rank, bool) for rank in pair)
    if len(pair) != 2 or not whole or min(pair) < 1:
        raise InputError(
            f"LREnKF: ranks must be two whole numbers of at least 1, (state, observation), not "
            f"{value!r}."
        )
    return int(pair[0]), int(pair[1])


@attrs.frozen
class LREnKF(AnalysisScheme):
    """Update only the directions that the readings inform (Le Provost et al. 2022).

    The directions are the leading eigenvectors of the state and sensor Gramians, which come from
    the members' Jacobians. Their numbers are the diagnostics `rank_x` and `rank_y`.

    Args:
        energy: Keep the fewest directions that hold this share of each Gramian's trace.
        ranks: Instead, keep this many: (state, observation).
        noise_threshold: Instead, keep each direction whose signal variance is above this multiple
            of the noise variance, and at least one. Use it where the readings are precise.
        whitening: What the state is measured against. "diagonal" is each component's spread, and
            never updates a component that no sensor reads. "ensemble" is the ensemble's
            covariance, and does. A covariance, or a prior that has one, is used as given.
        noise_covariance: "exact" uses the known covariance of the noise in the gain. "sampled"
            uses that of the draws, as the paper does.
        inflation: A factor on the analysis anomalies, or an inflation rule.
        square_root: Use a square-root update, which draws no noise.
        jacobian_members: Take Jacobians at only this many members, drawn anew in each cycle. By
            default, at all.
        matrix_free: Use only products with the Jacobians, through the operator's `linearize`.

    >>> from da_core import GaussianNoise, MatrixOperator
    >>> rng = np.random.default_rng(0)
    >>> total = Observation(0, [1.0], MatrixOperator(np.ones((1, 5))), GaussianNoise(std=0.1))
    >>> int(LREnKF().update(rng.normal(size=(10, 5)), total, rng).diagnostics["rank_x"])
    1
    """

    energy: float = attrs.field(default=0.99, validator=fields.number(above=0, at_most=1))
    ranks: tuple[int, int] | None = attrs.field(default=None, converter=_ranks)
    noise_threshold: float | None = attrs.field(
        default=None, validator=attrs.validators.optional(fields.number(above=0)), kw_only=True
    )
    whitening: str | Covariance | Prior = attrs.field(default="diagonal", validator=check_whitening)
    noise_covariance: str = attrs.field(
        default="exact", validator=fields.choice("exact", "sampled")
    )
    inflation: float | Inflation = attrs.field(default=1.0, validator=check_inflation)
    square_root: bool = attrs.field(default=False, validator=fields.flag())
    jacobian_members: int | None = attrs.field(
        default=None, validator=attrs.validators.optional(fields.count(at_least=1))
    )
    matrix_free: bool = attrs.field(default=False, validator=fields.flag())

    def __attrs_post_init__(self) -> None:
        if self.ranks is not None and self.noise_threshold is not None:
            raise InputError("LREnKF takes either ranks or noise_threshold, and not both.")
        if self.square_root and self.noise_covariance == "sampled":
            raise InputError(
                "LREnKF: a square-root update draws no noise, so it has no sampled covariance. "
                'Set noise_covariance="exact".'
            )

    def update(self, ensemble: Ensemble, observation: Observation, rng: Generator) -> Analysis:
        forecast = Forecast.of(ensemble, observation)
        draws = None if self.square_root else perturbations(rng, forecast.ensemble, observation)
        anomalies = centre(forecast.ensemble)[1]
        factor = factor_of(self.whitening, anomalies)
        states = _some(forecast.ensemble, self.jacobian_members, rng)
        gramians = Gramians.of(states, observation, factor, self.matrix_free)
        state_rule, sensor_rule = self._rules()

        _, u = gramians.sensor_pairs(sensor_rule, rng)
        b, innovation = forecast.responses.dot(u.T), u.dot(forecast.innovation)
        if draws is None:
            spectrum = Spectrum.of(b)
            left, right = spectrum.square_root(innovation, b), spectrum.sources
        else:
            sampled = self.noise_covariance == "sampled"
            left, right = perturbed_weights(b, innovation, draws.dot(u.T), sampled)

        full_rank = min(factor.size, anomalies.shape[1])
        if self.ranks is not None and self.ranks[0] >= full_rank:
            analysis, rank_x = recombine(forecast.ensemble, left, right), full_rank
        else:
            values, v = gramians.state_pairs(state_rule, rng)
            if type(factor) is DiagonalFactor:
                _warn_of_unread(factor.std, gramians.sensitivities())
                analysis, given = (
                    np.empty(anomalies.shape),
                    (factor.std, np.ascontiguousarray(v), left, right),
                )
                projected_update(forecast.ensemble, anomalies, *given, analysis)
            else:
                informed = _projected(anomalies, factor, gramians, values, v)
                analysis = forecast.ensemble + left @ (right @ informed)
            rank_x = len(v)
        return inflated(self, forecast, analysis, {"rank_x": rank_x, "rank_y": len(u)})

    def updates_unread(self, size: int) -> bool:
        return self.whitening == "ensemble" or (self.ranks is not None and self.ranks[0] >= size)

    def _rules(self) -> tuple[RankRule, RankRule]:
        if self.ranks is not None:
            return Fixed(self.ranks[0]), Fixed(self.ranks[1])
        rule = AboveNoise(self.noise_threshold) if self.noise_threshold else Energy(self.energy)
        return rule, rule


def _some(ensemble: Ensemble, count: int | None, rng: Generator) -> Ensemble:
    """`count` random members. The same ones in every cycle would miss the same directions."""
    if count is None or count >= len(ensemble):
        return ensemble
    return ensemble[np.argsort(rng.standard_normal(len(ensemble)))[:count]]


def _projected(
    anomalies: Array, factor: Factor, gramians: Gramians, values: Array, v: Array
) -> Array:
    """The anomalies' part in the kept directions, A L⁻ᵀ V Vᵀ Lᵀ."""
    directions = factor.expand(v)
    if isinstance(factor, DenseFactor):
        coordinates = v.T
    else:  # A covariance offers no inverse, but L⁻ᵀ V = (mean of Jᵀ R⁻¹ J) L V Λ⁻¹.
        scales = np.where(values > 1e-12 * values[0], values, np.inf)
        coordinates = anomalies @ gramians.information(directions).T / scales
    informed: Array = coordinates.dot(directions)
    return informed


def _warn_of_unread(std: Array, sensitivities: Array) -> None:
    if 0 in sensitivities.tolist() and std[sensitivities == 0].any():
        warnings.warn(
            "LREnKF: no reading depends on some state components, and diagonal whitening never "
            'updates those. Set whitening="ensemble" to update them through their correlations.',
            EllidaWarning,
            stacklevel=2,
        )
