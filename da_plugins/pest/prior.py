"""The prior of a PEST set-up."""

from pathlib import Path

import numpy as np

from da_core import GaussianPrior, InputError
from da_plugins.inverse import BoundedPrior
from da_plugins.pest.control import Control
from da_plugins.pest.covariance import read_covariance

_SPREADS_BETWEEN_BOUNDS = 4  # As in PEST++.


def parameter_prior(control: Control, covariance: Path | None = None) -> BoundedPrior:
    """Gaussian about the transformed parameters' start, and cut at their bounds.

    The control file's prior information is part of it.

    Args:
        control: The set-up.
        covariance: A matrix file (`.cov`, `.jcb`) or an uncertainty file (`.unc`), for log10 of the
            log-transformed parameters. By default the parameters are independent, and each one's
            standard deviation is a quarter of its range.
    """
    parameters = control.parameters
    mean = parameters.state(parameters.start[parameters.adjustable])
    lower, upper = parameters.state(parameters.bounds)
    if covariance is None:
        gaussian = GaussianPrior(mean, std=(upper - lower) / _SPREADS_BETWEEN_BOUNDS)
    elif (found := read_covariance(Path(covariance), parameters.state_names)).ndim == 1:
        gaussian = GaussianPrior(mean, std=np.sqrt(found))
    else:
        try:
            gaussian = GaussianPrior(mean, cov=found)
        except InputError as error:
            raise InputError(f"{covariance}: {error}") from None
    return BoundedPrior(gaussian, lower, upper, control.equations)
