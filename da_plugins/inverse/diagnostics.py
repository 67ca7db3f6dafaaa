"""What a result records of a fit: its course, what it learnt, and the tests of what was stated."""

import math
from typing import Any

import numpy as np

from da_plugins.inverse import conflicts
from da_plugins.inverse.fitting import Fit
from da_plugins.inverse.gaussian_check import GaussianTest


def diagnostics(found: Fit, test: GaussianTest) -> dict[str, Any]:
    hierarchy, rows = found.hierarchy, found.problem.fitted_readings
    outputs: dict[str, Any] = {
        "converged": found.converged,
        "iterations": found.steps,
        "gaussian_error": test.error,
        "degrees_of_freedom": float(found.posterior.leverages[: len(rows)].sum()),
        "noise_std": ("sensor", np.sqrt(found.noise)),
        "weight": ("sensor", found.weights),
        "learnt_noise": any(term.width for term in hierarchy.noise),
        "learnt_prior": hierarchy.learns_prior,
    }
    if found.is_reduced:
        outputs["directions"] = found.prior.size
    if found.problem.field.sharp is not None:
        outputs["sharp_edges"] = 1 - found.doubt if found.is_sharp else found.doubt
    if (smooth := conflicts.size_and_lengths(hierarchy)) is not None:
        outputs |= {"prior_std": smooth[0], "prior_length": ("axis", smooth[1])}
    for term, variance in zip(hierarchy.shared, hierarchy.variances[1], strict=True):
        if term.name:
            outputs[f"{term.name}_error_size"] = math.sqrt(variance)
    return outputs | _conflicts(found)


def _conflicts(found: Fit) -> dict[str, Any]:
    conflict = conflicts.understated(found)
    outputs: dict[str, Any] = {}
    if conflict is not None:
        outputs = dict(zip(("prior_factor", "noise_factor", "factors_gain"), conflict, strict=True))
    if (rival := conflicts.rival(found)) and (smooth := conflicts.size_and_lengths(rival[0])):
        outputs |= {
            "rival_gain": rival[1],
            "rival_std": smooth[0],
            "rival_length": ("axis", smooth[1]),
        }
    return outputs
