"""Measuring a function's own noise, after Moré and Wild (2011).

Rounding, single precision and a loosely converged solver all make a function ragged at small
scales. Along a short enough line it is a parabola apart from that, so what a parabola leaves is its
noise. An output that is rounded stays level over too short a line, so each gets the shortest line
on which it changes both ways. One that changes only one way is beside a kink, which is no noise.
"""

from collections.abc import Callable, Sequence

import numpy as np

from da_core.arrays import Array, Ensemble

# Whole numbers keep the states exact, and uneven ones cannot fall in step with a rounding.
_PLACES = np.array([0.0, 1.0, -7.0, -4.0, -2.0, 3.0, 8.0, 11.0])
_BEYOND_PARABOLA = np.linalg.svd(np.vander(_PLACES, 3))[0][:, 3:].T
_FINEST = 2.0**-46  # Of a component's value.


def measure_noise(
    function: Callable[[Ensemble], Array],
    state: Array,
    centre: Array,
    scale: Array,
    spacings: Sequence[float],
) -> Array:
    """The standard deviation of each output's noise about `state`, where it reads `centre`.

    It is 0 for an output that never changes, or that is not finite. It takes two runs for each
    spacing, and five more for each that is used.

    Args:
        scale: A typical change of each component.
        spacings: Those to try, in rising order, as shares of `scale`.
    """
    sizes = np.maximum(np.outer(spacings, scale), _FINEST * np.abs(state) * (scale > 0))
    steps = np.ldexp(np.sign(sizes), np.frexp(sizes)[1] - 1) * uneven(len(state))
    with np.errstate(all="ignore"):
        ends = function(state + np.concatenate([place * steps for place in _PLACES[1:3]])) - centre
        ends = ends.reshape(2, len(steps), -1)
        changes = (np.abs(ends) > 0).all(axis=0)
        shortest, noise = changes.argmax(axis=0), np.zeros(len(centre))
        for k in np.unique(shortest[changes.any(axis=0)]):
            rest = function(state + np.outer(_PLACES[3:], steps[k])) - centre
            left = _BEYOND_PARABOLA[:, 1:] @ np.vstack([ends[:, k], rest])
            noise = np.where(shortest == k, np.sqrt((left**2).mean(axis=0)), noise)
    return np.where(changes.any(axis=0) & np.isfinite(noise), noise, 0.0)


def uneven(size: int) -> Array:
    """A direction of small multiples of 1/8, along which hardly any function stays level."""
    signs: Array = np.random.default_rng(0).choice([-1.0, 1.0], size)
    return signs * (1 - np.arange(size) % 4 / 8)
