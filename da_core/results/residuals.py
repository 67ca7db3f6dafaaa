"""How an analysis fits the readings, in units of what its noise and its own spread explain.

From a wide forecast, each innovation is small beside its own predicted spread, whatever the sensors
read. What they say of each other then shows only in the residuals.
"""

import math

import numpy as np
from numpy import empty
from numpy.typing import NDArray

from da_core.algebra.conditioning import UNIT, condition
from da_core.algebra.factors import squares
from da_core.arrays import Array
from da_core.compiled import kernel
from da_core.interfaces.observation import Observation
from da_core.loop.advance import Outcome
from da_core.verdict.chance import EXACT_UPDATE, LINEAR_UPDATE, ROUGH_FIT

RATIOS = (
    "analysis_residual_ratio",
    "desroziers_ratio",
    "joint_innovation_ratio",
    "mean_redundancy",
)
"""Over the m readings that were used: rᵀR⁻¹r, dᵀR⁻¹r, dᵀS⁻¹d and tr(R S⁻¹), each divided by m."""

_CLOSEST_FIT = 1e-4  # `ROUGH_FIT` for an exact update.
_FARTHEST = 1e100


def residuals(
    observation: Observation, outcome: Outcome, predicted: Array, moments: Array
) -> Array:
    """Each sensor's standardized residual, or NaN, and then the `RATIOS`.

    `predicted` are the readings of the analysis, and `moments` are its state's.
    """
    screened, fit, sensors = outcome.screened, outcome.fit, len(predicted)
    if outcome.hindsight is not None:  # Its innovations are those of the analysis already.
        return np.append(screened.readings[1], np.full(len(RATIOS), np.nan))
    if screened.usable is None or fit is None:
        return np.full(sensors + len(RATIOS), np.nan)
    used, expected = screened.usable
    kept = None if len(used.values) == sensors else screened.kept()
    noise, fitted = used.noise, predicted if kept is None else predicted[kept]
    own = empty(len(fitted) + len(RATIOS))
    if noise.cov is None:
        std = noise.std.ravel()
        _measure(used.values, fitted, expected.mean, std, fit.redundancies, fit.misfit, own)
    else:
        white = noise.whiten(np.clip([used.values, fitted, expected.mean], -_FARTHEST, _FARTHEST))
        white = np.ascontiguousarray(white)
        _measure(white[0], white[1], white[2], UNIT, fit.redundancies, fit.misfit, own)
        # Whitening mixes the sensors, so each one's own residual is left in units of its noise.
        own[: len(fitted)] = (used.values - fitted) / noise.std
    if kept is None:
        return own
    found = np.full(sensors + len(RATIOS), np.nan)
    found[:sensors][kept], found[sensors:] = own[: len(fitted)], own[len(fitted) :]
    if screened.offered is None:
        return found
    if (withheld := np.flatnonzero(~screened.offered & ~np.isnan(observation.values))).size:
        (residual, desroziers, joint, _), spread = found[sensors:], moments[1]
        # A few members do not show what localization does, nor does any number show a truncation.
        is_linear = abs(desroziers - joint) < LINEAR_UPDATE * joint
        is_known = is_linear or (len(expected.deviations) > len(spread) and residual <= joint)
        variances = _analysis_variances(outcome, withheld, None if is_known else spread)
        variances += np.broadcast_to(observation.noise.std, sensors)[withheld] ** 2
        found[withheld] = (observation.values - predicted)[withheld] / np.sqrt(variances)
    return found


def _analysis_variances(
    outcome: Outcome, withheld: NDArray[np.intp], spread: Array | None
) -> Array:
    """The variances that the analysis leaves in these sensors' readings, with no further run.

    They are a Kalman update's. With the analysis' `spread`, the readings are taken to narrow no
    more than every component has.
    """
    assert outcome.expected is not None
    assert outcome.screened.usable is not None
    (used, expected), rows = outcome.screened.usable, outcome.expected.deviations[:, withheld]
    before, responses = squares(rows), used.noise.whiten(expected.deviations)
    if not before.sum() + np.vdot(responses, responses) < _FARTHEST:
        return before
    after = squares(condition(np.ascontiguousarray(rows), responses, np.zeros(len(used.values)))[1])
    if spread is not None:
        forecast = outcome.forecast.moments()[0][1]
        shares = np.divide(spread, forecast, out=np.zeros(len(spread)), where=forecast > 0)
        after = np.maximum(after, before * min(1.0, shares.max()) ** 2)
    return after


@kernel(reorder=True, nogil=False, _nrt=False)
def _measure(
    values: Array,
    fitted: Array,
    expected: Array,
    std: Array,
    redundancies: Array,
    misfit: float,
    out: Array,
) -> None:
    """Write what `residuals` returns, for readings that were all used."""
    count, total, crossed, redundancy = len(values), 0.0, 0.0, 0.0
    for j in range(count):
        scale = 1 / std[j if len(std) > 1 else 0]
        out[j] = residual = (values[j] - fitted[j]) * scale
        total += residual * residual
        crossed += residual * (values[j] - expected[j]) * scale
        redundancy += redundancies[j]
    least = _CLOSEST_FIT if abs(crossed - misfit) < EXACT_UPDATE * misfit else ROUGH_FIT
    for j in range(count):
        out[j] /= math.sqrt(least + (1 - least) * abs(redundancies[j]))
    out[count], out[count + 1] = total / count, crossed / count
    out[count + 2], out[count + 3] = misfit / count, redundancy / count
