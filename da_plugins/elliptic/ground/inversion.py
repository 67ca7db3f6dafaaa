"""`elliptic.inversion`: the settings of the common method for a survey of the ground."""

import math
from collections.abc import Iterable
from functools import cached_property
from typing import TYPE_CHECKING, Any

import attrs
import numpy as np
from numpy.random import Generator
from scipy.ndimage import gaussian_filter

from da_core import Array, Belief, Finding, Observation, Outputs, fields
from da_plugins.elliptic.currents.change_errors import ChangeErrors
from da_plugins.elliptic.ground.cells import Cells
from da_plugins.elliptic.ground.chargeability import chargeability
from da_plugins.elliptic.ground.data import (
    Quick,
    errors_of_change,
    is_plain,
    survey_data,
    survey_rows,
)
from da_plugins.elliptic.ground.findings import findings
from da_plugins.elliptic.ground.prior import GroundPrior
from da_plugins.inverse import Average, Baseline, Change, Data, Forward, Reference, Series, average

if TYPE_CHECKING:
    import xarray as xr

# Standard deviations of ln(resistivity) that the fits leave out. The first is ground beside the
# line that passes for the section's, at its usual size. The second is ground that no reading sees,
# and the last a layer at the surface that is thinner than a cell.
_MISTAKEN, _UNSEEN, _SKIN = 0.5, 1.0, 1.2
# Structure may strike obliquely, so the first also grows by this share of the contrasts nearby.
# Both were chosen on twelve simulated grounds.
_OBLIQUE = 0.7
_LOG_BESIDE = 0.3  # How far an image may be from a sound log, beyond its fit's spread.
_FRONT = 0.4  # How far a front may be off, in cells.
# A layer that is so many spacings wide may be thinner and stronger than it is drawn. Far below the
# electrodes, its change is unsure by the second share. Chosen on simulated water tables and plumes.
_LAYER_WIDTH, _EQUIVALENT = 6.0, 0.9
# In three dimensions, the spread of bodies too small for the readings to see. It grows from 0 at
# the deepest electrode to this in the lowest cells. Chosen on nine simulated grounds.
_HIDDEN = 0.6
_SEEN = 0.5  # Ground counts as seen where the readings remove this share of a body's variance.


@attrs.frozen(eq=False)
class Inversion(Series):
    """The ground and its posterior spread, with nothing to tune.

    The first survey is fitted as smooth ground and as ground with sharp boundaries, and the image
    is their average by the evidence. Each later survey gives the change since the first.

    Args:
        prior: The ground, and what is known of it.
        iterations: The most Gauss-Newton steps of one fit.
        one_way: Whether the ground changes mostly in one direction, as under a tracer.

    >>> from da_core import GaussianNoise, StaticModel, assimilate
    >>> from da_plugins.elliptic import Ground, profile
    >>> ground = Ground(profile([0.0, 7.0], [0.0, 0.0], electrodes=8))
    >>> readings = np.log(50 * np.abs(ground.survey.half_space()))
    >>> survey = Observation(0.0, readings, ground, GaussianNoise(std=0.03))
    >>> prior = GroundPrior(ground)
    >>> result = assimilate(StaticModel(), Inversion(prior), prior, [survey])
    >>> round(float(result["resistivity"].median()))
    50
    """

    prior: GroundPrior = attrs.field(validator=fields.instance(GroundPrior))
    iterations: int = attrs.field(default=15, validator=fields.count(at_least=1))

    def data(self, observation: Observation, values: Array, is_change: bool) -> Data:
        prior = self.prior
        return survey_data(prior.operator, observation, values, is_change, bool(prior.boundaries))

    def change(self, reference: Array, observation: Observation, data: Data) -> Change:
        cells = self.prior.operator._cells
        if (key := reference.tobytes()) not in self._references:
            self._references.clear()
            self._references[key] = (
                Quick.about(cells, reference),
                ChangeErrors.about(cells.rough, reference),
            )
        quick, patterns = self._references[key]
        rows = survey_rows(self.prior.operator, observation)
        changes = (data.values - quick.observe(reference[None], 0.0)[0][rows])[rows >= 0]
        size, errors = errors_of_change(patterns, reference, rows, changes, data.errors)
        forward = (
            Forward(quick) if is_plain(self.prior.operator, observation) else data.near(reference)
        )
        return Change(forward, self.prior.change(reference, size), errors)

    def change_variance(self, change: Array) -> Array:
        """A front may be a little higher or lower, and a layer may trade thickness for contrast."""
        cells = self.prior.operator._cells
        grid, depths = change[: math.prod(cells.shape)].reshape(cells.shape), cells.axes[-1]
        reach = [_LAYER_WIDTH * cells.grid.refine] * (grid.ndim - 1)
        layers = np.minimum(grid**2, gaussian_filter(grid, (*reach, 0), mode="nearest") ** 2)
        shares = _EQUIVALENT * depths / (depths + self.prior.terms.spacing)
        variance = (_fronts(grid) + shares**2 * layers).ravel()
        return np.pad(variance, (0, len(change) - len(variance)))

    def baseline(self, observation: Observation, data: Data, rng: Generator) -> Baseline:
        ground, level = self.prior.operator, math.log(self.prior.resistivity)
        cells, is_own = ground._cells, survey_rows(ground, observation) >= 0
        misses = (data.values - observation.predict(np.full((1, cells.count), level))[0])[is_own]
        if not np.isnan(misses).all():
            level += float(np.clip(np.nanmedian(misses), -30, 30))
        hypotheses = self.prior.hypotheses(level)
        found = average(data.near, hypotheses, data.errors, data.values, rng, self.iterations)

        resolved = self._resolved(found)
        variance = (_UNSEEN * np.maximum(1 - resolved / _SEEN, 0.0)) ** 2
        if len(cells.shape) == 2:
            mistaken = _MISTAKEN**2 + _OBLIQUE**2 * _contrasts(cells, found.moments[0])
            variance[: len(mistaken)] += found.fits[0].variances["beside"] * mistaken
        else:  # The cells are thick, and the fits learn the ground's variety near the electrodes.
            within = _fronts(found.moments[0][: math.prod(cells.shape)].reshape(cells.shape))
            below = np.maximum(cells.axes[-1] - cells.grid.electrodes[:, -1].max(), 0.0)
            within += (_HIDDEN * below / max(below[-1], 1e-300)) ** 2
            variance[: within.size] += within.ravel()
        variance[: math.prod(cells.shape) : cells.shape[-1]] += _SKIN**2
        variance[math.prod(cells.shape) :] = 0.0
        for log in self.prior.logs:
            variance[log.cells] = 1 / (1 / np.maximum(variance[log.cells], 1e-12) + log.errors**-2)
        if self.prior.limits is not None:  # No values between the bounds vary by more.
            widest = (self.prior.limits.upper - self.prior.limits.lower) ** 2 / 12
            variance = np.clip(widest - found.moments[1] ** 2, 0.0, variance)
        outputs = {"resolved": ("state", resolved), **self._conflicts(found, data, level, rng)}
        return Baseline(found, variance, outputs)

    def outputs(self, mean: Array, observation: Observation, rng: Generator) -> Outputs:
        rows = survey_rows(self.prior.operator, observation)
        used = np.zeros(len(self.prior.operator.sensor_names), bool)
        used[rows[(rows >= 0) & ~np.isnan(observation.values)]] = True
        outputs: dict[str, Any] = {"resistivity": ("state", np.exp(mean))}
        for name, (axis, values) in chargeability(
            self.prior, mean, observation.time, used, rng
        ).items():
            outputs[name] = (
                axis,
                np.where(rows >= 0, values[rows], np.nan) if axis == "sensor" else values,
            )
        return outputs

    def final_outputs(self, belief: Belief) -> Outputs:
        return self.prior.metadata()

    def verdict_findings(self, result: "xr.Dataset") -> Iterable[Finding]:
        return [*findings(result, self.prior), *super().verdict_findings(result)]

    def migrated(self, belief: Belief, version: int, rng: Generator) -> Belief:
        """Before version 3 the change was a random walk, and the first image was not kept.

        The later surveys are then taken against the last image.
        """
        old, mean, spread = belief.carried, belief.mean, belief.spread
        if version > 2 or not old or mean is None or spread is None:
            return belief
        offsets, nothing = np.nan_to_num(old["offsets"]), np.zeros(len(old["offsets"]))
        readings = offsets, np.isnan(old["offsets"]) * old["doubt"], nothing, nothing
        carried = Reference(mean, spread**2, belief.members - mean, *readings)._asdict()
        return attrs.evolve(
            belief, carried=carried | ({"linked": 1} if "covariance" in old else {})
        )

    @cached_property
    def _references(self) -> dict[bytes, tuple[Quick, ChangeErrors]]:
        """The operator and its errors about the reference, which a series keeps."""
        return {}

    def _resolved(self, found: Average) -> Array:
        """The share of the variance that the readings would remove from bodies in the ground.

        Layers and edges carry what is seen into places that are not, so the fits cannot tell.
        """
        cells, probe = self.prior.operator._cells, self.prior.terms.probe
        resolved = found.fits[0].resolved(probe)
        grid = resolved[: math.prod(cells.shape)].reshape(cells.shape)
        # The lowest cells stand for all the ground below, so the readings say too much of them.
        deepest = cells.grid.electrodes[:, -1].max()
        lower = cells.axes[-1] > (cells.depth + deepest) / 2
        first = max(int(lower.argmax()) - 1, 0)
        grid[..., first:] = np.minimum.accumulate(grid[..., first:], axis=-1)
        return resolved

    def _conflicts(self, found: Average, data: Data, level: float, rng: Generator) -> Outputs:
        """How far the logs and the bounds are from an image of the readings alone."""
        prior = self.prior
        if not prior.logs and prior.limits is None:
            return {}
        (field, *_) = attrs.evolve(prior, log=(), bounds=None).hypotheses(level)
        alone = average(data.near, [field], data.errors, data.values, rng, min(self.iterations, 6))
        (mean, spread), outputs = alone.moments, dict[str, Any]()
        if prior.logs:
            misses = [
                (x.values - mean[x.cells])
                / np.sqrt(x.errors**2 + spread[x.cells] ** 2 + _LOG_BESIDE**2)
                for x in prior.logs
            ]
            outputs["log_misfit"] = "log", np.array([np.median(np.abs(x)) for x in misses])
        if prior.limits is not None:
            loss = alone.log_evidence - max(each.log_evidence for each in found.fits)
            known = sum(len(log.cells) for log in prior.logs)
            outputs["bounds_loss"] = (loss - 3 * known) / np.count_nonzero(~np.isnan(data.values))
        return outputs


def _fronts(grid: Array) -> Array:
    """The variance from sharp fronts that are a little higher or lower than they are drawn."""
    steps = np.diff(grid) ** 2
    around = np.pad(
        steps, [(0, 0)] * (grid.ndim - 1) + [(1, 1)], "edge" if steps.size else "constant"
    )
    return np.asarray(_FRONT**2 * (around[..., 1:] + around[..., :-1]))


def _contrasts(cells: Cells, state: Array) -> Array:
    """The variance of a section within about two spacings of each cell."""
    section, reach = (
        state[: math.prod(cells.shape)].reshape(cells.shape),
        (2 * cells.grid.refine, 1.5),
    )
    variances = gaussian_filter(section**2, reach) - gaussian_filter(section, reach) ** 2
    return np.asarray(np.maximum(variances, 0.0).ravel())
