"""What the verdict should say of a static problem. It reads the first cycle's diagnostics."""

import math
from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from da_core import Finding
from da_plugins.inverse.gaussian_check import TOLERANCE
from da_plugins.inverse.outliers import SOUND

if TYPE_CHECKING:
    import xarray as xr

_DECISIVE = 6.0  # in log evidence. A rival field, with all its variances, has to gain twice that.
_UNDERSTATED, _FAR_OFF = 1.3, 3.0  # factors on a standard deviation
_TOO_NARROW = 2.5  # A prior that is less so is still a fair statement, and gets only a note.
_FEW = 8  # With fewer degrees of freedom, a learnt standard deviation is off by over a quarter.
_UNEXPLAINED = 0.7  # The learnt noise, as a share of the readings' scatter.
_MANY_OUTLIERS, _LISTED = 0.15, 8
_OTHER_MODES = 0.02
_MIXED, _ENOUGH_DRAWS, _MOST_DIVERGENT = 1.1, 30, 0.1


def findings(result: "xr.Dataset") -> Iterator[Finding]:
    if "gaussian_error" not in result:
        return
    first = result.isel(time=0)
    yield from _of_spread(first)
    yield from _of_statements(first)
    yield from _of_learning(first)
    yield from of_outliers(first)


def _of_spread(result: "xr.Dataset") -> Iterator[Finding]:
    error = float(result["gaussian_error"])
    if "draws" in result:
        yield from _of_chains(result)
    elif math.isnan(error):
        yield Finding("doubtful", "No run was left to test the spread. Raise max_runs.")
    elif error > TOLERANCE:
        remedy = "Set max_runs, or raise it, to sample the posterior: that takes thousands of runs."
        yield Finding(
            "doubtful",
            f"The posterior is not Gaussian, so the spreads are typically off by a factor of "
            f"{math.exp(min(error, 5)):.1f} or more, and the estimate is its mode, not its mean. "
            + ("" if "directions" in result else remedy),
        )
    if (share := float(result.get("other_modes", 0.0))) > _OTHER_MODES:
        yield Finding(
            "doubtful",
            f"Other states, far from this estimate, explain the readings too: they have about "
            f"{share:.0%} of the posterior, which the spread leaves out. Narrow the prior, or use "
            "lowrank.mixture, which lists them.",
        )
    if "directions" in result:
        yield Finding(
            "consistent",
            f"The operator has no Jacobian, so {int(result['directions'])} directions stood in for "
            f"the {result.sizes['state']:,} unknowns. The spread allows for that. More runs, or a "
            "Jacobian, would give a better estimate.",
        )


def _of_chains(result: "xr.Dataset") -> Iterator[Finding]:
    mixing, sizes = result["r_hat"].values, result["effective_size"].values
    if mixing.max() > _MIXED or sizes.min() < _ENOUGH_DRAWS:
        worst = result["state"].values[np.argmax(mixing)]
        yield Finding(
            "doubtful",
            f"The chains have not mixed: r_hat is {mixing.max():.2f} for component {worst}, and "
            f"the least effective_size is {sizes.min():.0f}. Raise max_runs.",
        )
    if (share := float(result["divergent"])) > _MOST_DIVERGENT:
        yield Finding(
            "doubtful",
            f"{share:.0%} of the sampler's trajectories broke down, so it may miss a narrow part "
            "of the posterior. Check the Jacobian, or give bounds within which the operator works.",
        )


def _of_statements(result: "xr.Dataset") -> Iterator[Finding]:
    prior, noise = (float(result.get(name, 1.0)) for name in ("prior_factor", "noise_factor"))
    is_decisive = float(result.get("factors_gain", 0.0)) > _DECISIVE
    if "rival_gain" in result and float(result["rival_gain"]) > 2 * _DECISIVE:
        lengths = " and ".join(f"{length:.2g}" for length in result["rival_length"].values)
        yield Finding(
            "doubtful",
            f"The readings contradict the stated prior. They ask for a std of "
            f"{float(result['rival_std']):.2g} and a length of {lengths}. Check the prior, or "
            "leave its std and length out, so that they are learnt.",
        )
    elif is_decisive and prior > _UNDERSTATED:
        yield Finding(
            "wrong"
            if prior > 4 * _TOO_NARROW
            else "doubtful"
            if prior > _TOO_NARROW
            else "consistent",
            f"The readings contradict the stated prior. They ask for one that is {prior:.2g} times "
            "as wide. Check its mean, its std and any bounds.",
        )
    if is_decisive and noise > _UNDERSTATED:
        yield Finding(
            "wrong" if noise > _FAR_OFF else "doubtful",
            f"The readings scatter about the fit by {noise:.2g} times the stated noise, so the "
            "spread is too small. Check the noise and the operator, or leave the noise out, so "
            "that it is learnt.",
        )


def _of_learning(result: "xr.Dataset") -> Iterator[Finding]:
    fitted = ~np.isnan(result["weight"].values)
    count, dof = int(fitted.sum()), float(result["degrees_of_freedom"])
    if dof < 1e-9:
        text = "The readings do not depend on the state, so the estimate is the prior's."
        yield Finding("doubtful", f"{text} Check that the operator reads its input.")
        return
    if result["learnt_noise"]:
        sound = result["weight"].values == 1
        noise, observed = result["noise_std"].values[sound], result["observed"].values[sound]
        if count - dof < _FEW and count < 3 * _FEW:
            yield Finding(
                "doubtful",
                f"The fit leaves {count - dof:.1f} of the {count} readings to learn the noise "
                "from, so the spread is a guess. State the noise.",
            )
        elif count - dof < max(_FEW, count / 5):
            yield Finding(
                "consistent",
                f"The fit follows {dof:.0f} of the {count} readings, so it cannot tell their noise "
                "from fine detail, and noise_std may be far off.",
            )
        elif dof > 1.5 and np.ptp(noise) == 0 and noise[0] > _UNEXPLAINED * observed.std():
            yield Finding(
                "doubtful",
                f"The fit explains little: the noise that it needs, {noise[0]:.3g}, is most of the "
                "readings' scatter. Check the readings' order and unit, or state the noise.",
            )
    if result["learnt_prior"] and dof < _FEW / 2:
        yield Finding(
            "doubtful",
            f"The readings fix only {dof:.1f} patterns, which is too few to learn a prior from, so "
            "the spread is a guess. State the prior's std and length.",
        )


def of_outliers(result: "xr.Dataset") -> Iterator[Finding]:
    """The readings that lost weight, at one time or at several."""
    weights = np.atleast_2d(result["weight"].values)
    if len(lost := np.flatnonzero(weights < SOUND)):
        least = np.nan_to_num(weights, nan=1.0).min(axis=0)
        worst = np.argsort(least)[: min(_LISTED, np.count_nonzero(least < SOUND))]
        share = len(lost) / (~np.isnan(weights)).sum()
        yield Finding(
            "doubtful" if share > _MANY_OUTLIERS else "consistent",
            f"Readings that the others contradict lost weight: {len(lost):,} ({share:.1%}), of "
            f"which the worst are {', '.join(map(str, result['sensor'].values[worst]))}. The "
            "variable `weight` has them all.",
        )
