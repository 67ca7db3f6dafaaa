"""The first mean and covariance of a filter that is given a prior."""

import warnings

import numpy as np

from da_core.arrays import Array, Ensemble
from da_core.ensembles import centred
from da_core.errors import EllidaWarning
from da_core.interfaces.covariance import Prior

_CHANCE = 3.0  # Standard errors by which many members' mean may miss the prior's.


def stated_mean(prior: Prior, size: int) -> Array | None:
    """The prior's attribute `mean` for each component, if it is a number or that many."""
    mean = getattr(prior, "mean", None)
    if isinstance(mean, float | int | np.ndarray | list | tuple) and np.shape(mean) in (
        (),
        (size,),
    ):
        return np.zeros(size) + np.asarray(mean, dtype=np.float64)
    return None


def prior_mean(prior: Prior, ensemble: Ensemble) -> Array:
    """The mean of a prior that states it beside its covariance, or else that of its draws."""
    own, anomalies = centred(ensemble)
    if prior.covariance is None or (mean := stated_mean(prior, len(own))) is None:
        return own
    # A few members can lie together by chance, and then seem far off.
    allowed = _CHANCE * 10.0 ** (0.3 + 4 / (len(ensemble) - 1)) / len(ensemble) ** 0.5
    if np.linalg.norm(own - mean) <= allowed * np.linalg.norm(anomalies) + 1e-9 * np.abs(own).sum():
        return mean
    text = f"{type(prior).__name__}.mean is far from its draws, so the filter starts from theirs."
    warnings.warn(text, EllidaWarning, stacklevel=2)
    return own
