"""The Gaussian algebra that schemes share: covariances, conditioning and Gauss-Newton steps.

Rows are members throughout.

A square-root filter, in full:

    def update(self, ensemble, observation, rng):
        forecast = Forecast.of(ensemble, observation)
        spectrum = Spectrum.of(forecast.responses)
        weights = spectrum.square_root(forecast.innovation, forecast.responses)
        return Analysis(recombine(forecast.ensemble, weights, spectrum.sources))
"""

from da_core.algebra.conditioning import (
    MOST_SQUARED,
    InnovationCovariance,
    condition,
    condition_small,
    innovation_fit,
    log_density,
)
from da_core.algebra.draws import perturbations, standard_normal
from da_core.algebra.factors import (
    DenseFactor,
    DiagonalFactor,
    Factor,
    FactorSum,
    KroneckerFactor,
    reciprocal,
    squares,
)
from da_core.algebra.forecast import Forecast, centre, recombine, rotate
from da_core.algebra.gain import Gain
from da_core.algebra.inflation import check_inflation, inflated, inflation_factor, informed
from da_core.algebra.jacobians import (
    WhitenedJacobian,
    checked_jacobians,
    checked_products,
    finite,
    not_finite,
    sparse_or_dense,
)
from da_core.algebra.krylov import KrylovSpace
from da_core.algebra.least_squares import Fit, LeastSquares, Step, gauss_newton
from da_core.algebra.links import regression_link
from da_core.algebra.localization import gaspari_cohn
from da_core.algebra.marginal_likelihood import (
    Hyperprior,
    VarianceComponents,
    maximize_marginal_likelihood,
)
from da_core.algebra.mode import Mode, posterior_mode
from da_core.algebra.priors import prior_mean
from da_core.algebra.robust import outlier_excess, student_weights, worst_first
from da_core.algebra.root_kernels import gram_fit
from da_core.algebra.spectrum import Spectrum, kalman_weights, perturbed_weights
from da_core.algebra.square_root import SMALL, SquareRoot, triangular, upper

__all__ = [
    "MOST_SQUARED",
    "SMALL",
    "DenseFactor",
    "DiagonalFactor",
    "Factor",
    "FactorSum",
    "Fit",
    "Forecast",
    "Gain",
    "Hyperprior",
    "InnovationCovariance",
    "KroneckerFactor",
    "KrylovSpace",
    "LeastSquares",
    "Mode",
    "Spectrum",
    "SquareRoot",
    "Step",
    "VarianceComponents",
    "WhitenedJacobian",
    "centre",
    "check_inflation",
    "checked_jacobians",
    "checked_products",
    "condition",
    "condition_small",
    "finite",
    "gaspari_cohn",
    "gauss_newton",
    "gram_fit",
    "inflated",
    "inflation_factor",
    "informed",
    "innovation_fit",
    "kalman_weights",
    "log_density",
    "maximize_marginal_likelihood",
    "not_finite",
    "outlier_excess",
    "perturbations",
    "perturbed_weights",
    "posterior_mode",
    "prior_mean",
    "reciprocal",
    "recombine",
    "regression_link",
    "rotate",
    "sparse_or_dense",
    "squares",
    "standard_normal",
    "student_weights",
    "triangular",
    "upper",
    "worst_first",
]
