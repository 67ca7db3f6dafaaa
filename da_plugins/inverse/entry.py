"""`invert`: a static problem in one call."""

import os
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.random import Generator
from numpy.typing import ArrayLike

from da_core import (
    Experiment,
    GaussianNoise,
    InputError,
    Observation,
    ObservationOperator,
    Prior,
    Recorder,
    StaticModel,
    assimilate,
    run,
)
from da_plugins.inverse.scheme import Invert

if TYPE_CHECKING:
    import xarray as xr

_MEMBERS, _MOST_NUMBERS = (20, 400), 4e6


def invert(
    operator: ObservationOperator,
    prior: Prior,
    readings: ArrayLike,
    noise: GaussianNoise | None = None,
    max_runs: int | None = None,
    rng: int | Generator = 0,
    *,
    withhold: int | Sequence[str] | None = None,
    outliers: bool = True,
    members: int | None = None,
    recorders: Iterable[Recorder] = (),
    truth: ArrayLike | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    out: str | os.PathLike[str] | None = None,
    resume: bool = False,
) -> "xr.Dataset":
    """The posterior of a state that does not change, as a result with one time.

    It iterates to the most probable state, and learns on the way what the prior and the noise leave
    open. A few draws then test the Gaussian about that state, and the verdict says if it fails.

    Args:
        operator: What the sensors read. It may have a Jacobian, its products, or neither.
        prior: Such as a `GaussianPrior`, a `FieldPrior` or a `BoundedPrior`.
        readings: One for each sensor, and NaN for a missing one.
        noise: The readings' error. If it is left out, its level is learnt.
        max_runs: A cap on all runs of the operator. Those that the fit leaves go to a sampler,
            whose `draws` make the posterior exact.
        rng: A seed or a generator.
        withhold: The names of sensors that are predicted and scored but not fitted. With a number
            k they are sensors 0, k, 2k, …
        outliers: Whether a reading that the others contradict loses weight.
        members: How many draws from the posterior the result's `ensemble` has. Derived outputs come
            from them. By default 400, or fewer for a large state.
        recorders: Add outputs to the result.
        truth: The true state, for scoring only.
        workers: Send the runs and the chains to this many processes.
        scheduler: The address of a Dask scheduler, to send them there instead.
        out: A netCDF file for the result. The chains are saved beside it as they go.
        resume: Go on with an interrupted run of the same `out`.

    >>> from da_core import FunctionOperator, GaussianPrior
    >>> decay = FunctionOperator(lambda x: x[0] * np.exp(-x[1] * np.arange(5.0)))
    >>> prior = GaussianPrior([1.0, 1.0], std=1.0)
    >>> result = invert(decay, prior, [2.0, 1.21, 0.74, 0.45, 0.27], GaussianNoise(std=0.01))
    >>> result["mean"].values.round(2).tolist(), result.attrs["verdict"]
    ([[2.0, 0.5]], 'consistent')
    """
    if not isinstance(prior, Prior):
        raise InputError(
            f"the prior must be a Prior, not {type(prior).__name__}. Give a GaussianPrior or a "
            "FieldPrior."
        )
    observation = Observation(0.0, readings, operator, noise)
    if np.isnan(observation.values).all():
        raise InputError(f"all {len(observation.values)} readings are missing. Give at least one.")
    size = np.shape(prior.sample(2, np.random.default_rng(0)))[-1]
    if members is None:
        members = int(np.clip(_MOST_NUMBERS / size, *_MEMBERS))
    if not isinstance(rng, Generator | int | np.integer) or (
        not isinstance(rng, Generator) and rng < 0
    ):
        raise InputError(f"rng must be a whole number of at least 0 or a generator, not {rng!r}.")
    scheme = Invert(max_runs, outliers, seed=int(np.random.default_rng(rng).integers(2**62)))
    place: dict[str, Any] = {"workers": workers, "scheduler": scheduler}
    if out is None and not resume:
        return assimilate(
            *(StaticModel(), scheme, prior, [observation]),
            members=members,
            recorders=recorders,
            truth=None if truth is None else [truth],
            withhold=withhold,
            **place,
        )
    if truth is not None or withhold is not None:
        raise InputError(
            "out goes with neither truth nor withhold. Leave them out, or write an experiment file."
        )
    settings = {
        "members": members,
        "model": StaticModel(),
        "prior": prior,
        "scheme": scheme,
        "observations": [observation],
        "recorders": {str(number): recorder for number, recorder in enumerate(recorders)},
    }
    return run(Experiment(settings), out, resume=resume, **place)
