"""The declaration of an unknown parameter."""

import math
from typing import Any, Literal

import attrs
import numpy as np
from numpy.typing import ArrayLike

from da_core import fields
from da_core.arrays import Array, as_floats, brief
from da_core.errors import InputError


def _std(value: ArrayLike | None) -> Array | None:
    std = None if value is None else fields.array(value, "std")
    if std is not None and (std <= 0).any():
        raise InputError(
            f"std must be above 0, not {std.min():g}. Give how far from its stated value the "
            "number may be."
        )
    return std


def _bounds(value: Any) -> tuple[float, float]:
    pair = as_floats(value, "bounds")
    if pair.shape != (2,) or not pair[0] < pair[1]:
        raise InputError(f"bounds must be [lowest, highest], such as [0, inf], not {brief(value)}.")
    return float(pair[0]), float(pair[1])


def _mean(value: ArrayLike | None) -> Array | None:
    return None if value is None else fields.array(value, "mean")


def _truth(value: Any) -> Any:
    if value is None or (isinstance(value, str) and value == "random"):
        return value
    return fields.array(value, 'truth, unless it is "random",')


@attrs.frozen(eq=False)
class Unknown:
    """A number to estimate along with the state. The result gains `NAME_mean` and `NAME_spread`.

    Args:
        key: Where the number stands, such as `"model.damping"` or `"flow.freestream[0]"`. It may
            be a whole array. `"observations.offset"` and `"observations.gain"` are one number for
            each sensor, and `"observations.noise_std"` is the level of their noise.
        std: The prior's standard deviation. A noise level needs none.
        bounds: The lowest and the highest value that it can have.
        drift: The standard deviation that it gains over one unit of time.
        mean: The prior's mean. By default it is the value that stands at `key`.
        truth: Its value in an experiment's twin, or `"random"` for a draw from the prior. By
            default the twin has the value that stands at `key`.

    >>> from da_core import GaussianNoise, LinearModel, MatrixOperator, assimilate, simulate
    >>> from da_plugins.enkf import ETKF
    >>> sensor, noise = MatrixOperator([[1.0]]), GaussianNoise(std=0.01)
    >>> observations, _ = simulate(LinearModel([[0.9]]), sensor, noise, [1.0], range(1, 30))
    >>> ensemble = np.random.default_rng(0).normal(1, 0.1, (20, 1))
    >>> unknowns = {"decay": Unknown("model.matrix[0, 0]", std=0.1, bounds=(0, 1))}
    >>> result = assimilate(LinearModel([[0.8]]), ETKF(), ensemble, observations, unknowns=unknowns)
    >>> round(float(result["decay_mean"][-1]), 2)
    0.9
    """

    key: str = attrs.field(validator=fields.instance(str))
    std: float | Array | None = attrs.field(default=None, converter=_std)
    bounds: tuple[float, float] = attrs.field(default=(-math.inf, math.inf), converter=_bounds)
    drift: float = attrs.field(default=0.0, validator=fields.number(at_least=0))
    mean: float | Array | None = attrs.field(default=None, converter=_mean)
    truth: Literal["random"] | float | Array | None = attrs.field(default=None, converter=_truth)


def fitted(value: Any, name: str, shape: tuple[int, ...]) -> Array:
    """One of an unknown's settings, with an entry for each of its numbers."""
    if np.shape(value) not in ((), shape):
        wanted = f"one number, or the shape {shape}" if shape else "one number"
        raise InputError(f"{name} has the shape {np.shape(value)}. It must be {wanted}.")
    return np.array(np.broadcast_to(value, shape), dtype=np.float64)
