"""The hybrid's update of members that keep their identity, by a blend of two covariances."""

from typing import TYPE_CHECKING

import numpy as np

from da_core import Analysis, Array, Ensemble, Observation
from da_core.algebra import (
    DenseFactor,
    FactorSum,
    Forecast,
    Gain,
    WhitenedJacobian,
    centre,
    inflated,
)
from da_plugins.lowrank.carried.updates import HOLDS, diagnostics_of, mode_of
from da_plugins.lowrank.whitening import factor_of

if TYPE_CHECKING:
    from da_plugins.lowrank.hybrid import HybridEnKF


def blended(
    scheme: "HybridEnKF", ensemble: Ensemble, observation: Observation
) -> tuple[Analysis, Forecast, WhitenedJacobian]:
    """The blend's analysis, with the forecast and the Jacobian behind it."""
    prior = Forecast.of(ensemble, observation)
    mean, anomalies = centre(prior.ensemble)
    factor = factor_of("diagonal" if scheme.background is None else scheme.background, anomalies)
    weight = 0.5 if scheme.weight is None else scheme.weight
    blend = FactorSum([DenseFactor(anomalies), factor], [1 - weight, weight])
    if scheme.iterations in {None, 1}:
        tangent = WhitenedJacobian.at(mean, observation, scheme.matrix_free)
        changes = Gain.of(blend, tangent, prior.responses).square_root(prior.innovation)
        is_final = scheme.iterations == 1 or (weight < 1 and scheme.background is None)
        if is_final or _holds(prior, changes.mean(axis=0), tangent, observation):
            return inflated(scheme, prior, prior.ensemble + changes), prior, tangent
    fit = mode_of(mean, blend, observation, scheme.iterations, scheme.matrix_free)
    changes = fit.state - mean + fit.gain.square_root(np.zeros_like(prior.innovation))
    analysis = inflated(scheme, prior, prior.ensemble + changes, diagnostics_of(fit))
    return analysis, prior, fit.gain.jacobian


def _holds(
    prior: Forecast, step: Array, tangent: WhitenedJacobian, observation: Observation
) -> bool:
    """Whether the Jacobian predicts the readings after this step of the members' mean."""
    mean = prior.ensemble.mean(axis=0)
    state = observation.constrain((mean + step)[None])
    with np.errstate(all="ignore"):
        residual = observation.noise.whiten(observation.values - observation.predict(state))
        errors = prior.innovation - tangent.forward(state - mean) - residual
        return bool(np.vdot(errors, errors) < HOLDS)
