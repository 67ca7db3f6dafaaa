"""A prior after its known values, for a method that has no other way to heed them."""

import numpy as np
from numpy.random import Generator
from scipy import sparse

from da_core import Array, Ensemble, GaussianNoise
from da_core.algebra import Factor, Gain, WhitenedJacobian
from da_plugins.inverse.description import Field


def after_known(field: Field, prior: Factor, count: int, rng: Generator) -> tuple[Array, Ensemble]:
    """The latent mean, and draws about it. Bounds count as a linear map about each mean."""
    known, bounds, mean = field.known, field.bounds, field.mean
    assert known is not None
    rows, noise = sparse.csr_array(known.rows), GaussianNoise(known.std)

    def moves(slope: Array, misses: Array) -> Array:
        gain = Gain.of(prior, WhitenedJacobian.of(rows @ sparse.diags_array(slope), noise))
        return prior.expand(gain.coordinates(noise.whiten(misses)))

    slope = np.ones(len(mean)) if bounds is None else bounds.slope(mean)
    state = mean if bounds is None else bounds.state(mean)
    mean = state + slope * moves(slope, (known.values - rows @ state)[None])[0]
    if bounds is not None:
        slope = bounds.slope(mean := bounds.latent(mean))
    drawn = prior.draws(count, rng)
    errors = known.std * rng.standard_normal((count, len(known.std)))
    return mean, drawn - moves(slope, (rows @ (slope * drawn).T).T + errors)
