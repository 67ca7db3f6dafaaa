"""What a filter believes about the state, and what it expects the sensors to read."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

import attrs
import numpy as np
from numpy import empty
from numpy.typing import NDArray

from da_core.arrays import Array, Ensemble, Outputs
from da_core.ensembles import given_moments, sample_moments
from da_core.errors import InputError
from da_core.interfaces.noise import GaussianNoise

if TYPE_CHECKING:
    from da_core.interfaces.scheme import AnalysisScheme


class InnovationFit(NamedTuple):
    """How readings fit their forecast together: the innovation d has the covariance S = HPHᵀ + R.

    Args:
        log_density: log N(d; 0, S).
        misfit: dᵀ S⁻¹ d, which is χ² with as many degrees of freedom as there are readings.
        redundancies: The diagonal of S⁻¹ for whitened readings. It is the share of each one's noise
            variance that an exact analysis leaves in its residual, from 0 to 1.
    """

    log_density: float
    misfit: float
    redundancies: Array


@attrs.define(eq=False)
class Belief:
    """The members, and whatever else a scheme knows of the state. Treat one as a frozen value.

    Args:
        members: The ensemble, (members, state). Its shape stays the same throughout a run.
        mean: The estimate, if it is not the members' mean.
        spread: Its standard deviations, if they are not the members'.
        carried: What the scheme needs in the next cycle, such as a covariance's root. So that a
            checkpoint can store it, it holds only numbers, arrays, and lists and dicts of them.
        diagnostics: Numbers or arrays about the step that led here, for the result.
        successor: The scheme for the next cycle, if this one adapts. See `Analysis`.
        log_likelihood: That of the readings which `condition` took, if the scheme knows it better
            than the Gaussian of its expectation does.
        notes: In a run that smooths, the filter sets this for `propagate` and `condition`. They may
            put in it what `smoothing_link` will need.
        hindsight: The scheme's own account of the readings that `condition` took.
        fit: How the readings which `condition` took fit the forecast, if the update has worked that
            out. Otherwise the filter does, from the expectation.
    """

    members: Ensemble
    mean: Array | None = None
    spread: Array | None = None
    carried: Mapping[str, Any] = attrs.field(factory=dict)
    diagnostics: Outputs = attrs.field(factory=dict)
    successor: "AnalysisScheme | None" = None
    log_likelihood: float | None = None
    notes: dict[str, Any] | None = None
    hindsight: "Hindsight | None" = None
    fit: InnovationFit | None = None

    def moments(self) -> tuple[Array, float]:
        """The mean above the spread, (2, state), and the root mean square of that spread."""
        mean, spread, size = self.mean, self.spread, self.members.shape[1]
        both = empty((2, size))
        if mean is None or spread is None:
            rms_spread = sample_moments(self.members, both)
            if mean is spread:
                return both, rms_spread
            mean, spread = both[0] if mean is None else mean, both[1] if spread is None else spread
        if len(mean) != size or len(spread) != size:
            raise InputError(
                f"a belief's mean and spread need an entry for each of the {size} components of "
                f"its members, not {len(mean)} and {len(spread)}."
            )
        return both, given_moments(mean, spread, both)


@attrs.define(eq=False)
class Expectation:
    """The readings that a belief expects, free of noise.

    Args:
        mean: Their mean, (sensors,).
        deviations: Rows D, where DᵀD is their covariance: (any number, sensors).
        members: Each member's readings, (members, sensors), if they were computed.
    """

    mean: Array
    deviations: Array
    members: Array | None = None

    def select(self, sensors: NDArray[np.intp]) -> "Expectation":
        """The expectation of the sensors with these indices."""
        members = None if self.members is None else self.members.take(sensors, axis=1)
        return Expectation(self.mean[sensors], self.deviations.take(sensors, axis=1), members)


class Hindsight(NamedTuple):
    """What a scheme that learns from a cycle's readings knows of them only afterwards.

    It has all the observation's sensors, so it is for a scheme that `sees_all_sensors`. The result
    and the verdict then use it in place of the forecast and the stated noise.

    Args:
        predicted: The readings of the estimate, with any error that they are thought to share.
        expected: What each reading should be, by the prior and the other readings.
        noise: The noise that was used.
        rejected: The readings that it set aside under the workspace's `reject`.
    """

    predicted: Array
    expected: Expectation
    noise: GaussianNoise
    rejected: NDArray[np.bool_] | None = None
