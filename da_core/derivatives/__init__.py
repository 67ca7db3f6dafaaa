"""Derivatives of a function that brings none: by differences, the complex step or autodiff."""

from da_core.derivatives.forecasts import Replay, agree, checked_forecast
from da_core.derivatives.forward import forward_differences, forward_step

__all__ = ["Replay", "agree", "checked_forecast", "forward_differences", "forward_step"]
