"""Forecast a swell beyond its last reading."""

import numpy as np

from da_core import (
    Forecaster,
    GaussianNoise,
    GaussianPrior,
    LinearModel,
    MatrixOperator,
    assimilate,
    plots,
    simulate,
)
from da_plugins.lowrank import HybridEnKF

cos, sin = np.cos(0.3), np.sin(0.3)  # The wave's phase gains 0.3 in each step.
swell = LinearModel([[cos, sin], [-sin, cos]], noise_std=0.05)
buoy, noise = MatrixOperator([[1.0, 0.0]]), GaussianNoise(std=0.1)
observations, truth = simulate(swell, buoy, noise, [1.0, 0.0], range(1, 81))

prior = GaussianPrior([0.0, 0.0], std=1.0)
ahead = Forecaster(lead=5, horizon=40)
result = assimilate(swell, HybridEnKF(), prior, observations, truth=truth, recorders=[ahead])
assert result["forecast_rmse"] < 0.5 * result["forecast_held_rmse"]

plots.forecasts(result, plots.axes(), components=[0]).figure.savefig("forecast.png")
