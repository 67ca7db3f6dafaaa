"""The algebra that analysis schemes share. Rows are members throughout.

A square-root filter, in full:

    def update(self, ensemble, observation, rng):
        forecast = Forecast.of(ensemble, observation)
        spectrum = Spectrum.of(forecast.responses)
        weights = spectrum.square_root(forecast.innovation, forecast.responses)
        return Analysis(recombine(forecast.ensemble, weights, spectrum.sources))
"""

from da_core.algebra.draws import standard_normal
from da_core.algebra.forecast import Forecast, centre, recombine, rotate
from da_core.algebra.gain import Spectrum, kalman_weights, perturbed_weights
from da_core.algebra.inflation import check_inflation, inflated, inflation_factor, informed
from da_core.algebra.jacobian import held_jacobian
from da_core.algebra.links import regression_link
from da_core.algebra.localization import gaspari_cohn

__all__ = [
    "Forecast",
    "Spectrum",
    "centre",
    "check_inflation",
    "gaspari_cohn",
    "held_jacobian",
    "inflated",
    "inflation_factor",
    "informed",
    "kalman_weights",
    "perturbed_weights",
    "recombine",
    "regression_link",
    "rotate",
    "standard_normal",
]
