"""The ground's chargeability, once its resistivity is known.

Ground of the chargeability m reads as if its resistivity were ρ / (1 − m) (Seigel, 1959). So
−ln(1 − m) is a change of ln ρ, and that of the apparent chargeability is the reading's change.
"""

import attrs
import numpy as np
from numpy.random import Generator

from da_core import Array, MatrixOperator, Outputs
from da_plugins.elliptic.ground.data import merged, noise_terms
from da_plugins.elliptic.ground.prior import GroundPrior
from da_plugins.inverse import Errors, Forward, SoftBounds, average, few_of

_MOST = 1000.0  # mV/V
# As shares of the readings' typical size: the least noise, which covers the Jacobian's error, the
# least variation of the ground, and the width of the bend at 0.
_LEAST_NOISE, _LEAST_VARIATION, _KNEE = 0.02, 0.5, 0.1


def chargeability(
    prior: GroundPrior, state: Array, time: float, used: np.typing.NDArray[np.bool_], rng: Generator
) -> Outputs:
    """The section and its spread in mV/V, from the `used` rows of the survey at this time."""
    survey, cells = prior.operator.survey, prior.operator._cells
    times = np.array([time]) if survey.times is None else survey.times
    if survey.chargeability is None or not (times == time).any():
        return {}
    frame = int((times == time).argmax())
    measured = survey.chargeability[frame]
    if not (used := used & (np.abs(measured) < _MOST)).any() or not measured[used].any():
        return {}
    values = -np.log1p(-np.where(used, measured, np.nan) / _MOST)
    size = float(np.mean(np.sort(np.abs(values[used]))[: used.sum() * 19 // 20 + 1])) or 1 / _MOST
    weakness = 1 / np.maximum(cells.solver.uniform**2, 1e-12 * cells.solver.sizes**2)
    means, _, repeatability = merged(survey.reciprocal_groups, values / size, weakness)
    stated = np.ones(len(values))
    if (
        survey.chargeability_std is not None
        and (std := survey.chargeability_std[frame] ** 2)[used].sum() > 0
    ):
        stated = np.where(std > 0, std, np.median(std[std > 0]))
    cancellation = np.minimum(cells.solver.cancellation, 1e6) ** 2
    noise = noise_terms(np.ones(len(values), bool), stated, weakness, cancellation, scale=5)

    operator = MatrixOperator(cells.slopes(state, rough=True).T)
    variation = max(
        _LEAST_VARIATION, 2 * float(np.ptp(np.percentile(values[used], [16, 84]))) / size
    )
    terms = attrs.evolve(prior.terms, std=min(variation, 3.0))
    start = np.full(cells.count, max(float(np.median(values[used])) / size, 3 * _KNEE))
    bounds = SoftBounds(0.0, 5 / size, _KNEE)
    # A series would take three times as long with the sharp ones.
    fields = [
        attrs.evolve(x, bounds=bounds)
        for x in terms.hypotheses(start)[: 1 if len(times) > 1 else None]
    ]
    errors = Errors(
        _LEAST_NOISE**2 + repeatability, noise, learning_rows=few_of(np.isfinite(means).sum())
    )
    found = average(lambda _: Forward(operator), fields, errors, means, rng)
    mean, spread = (size * each for each in found.moments)
    return {
        "chargeability": ("state", -_MOST * np.expm1(-mean)),
        "chargeability_spread": ("state", _MOST * np.exp(-mean) * spread),
        "chargeability_observed": ("sensor", measured),
        "chargeability_predicted": ("sensor", -_MOST * np.expm1(-size * found.predicted)),
    }
