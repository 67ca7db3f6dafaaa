"""Schemes that use the operator's Jacobian: the low-rank EnKF and the hybrid."""

from collections.abc import Callable, Mapping
from typing import Any

from da_core import hookimpl
from da_plugins.lowrank.factorization import GainFactors, factorize_gain
from da_plugins.lowrank.gramians import gramians
from da_plugins.lowrank.hybrid import HybridEnKF
from da_plugins.lowrank.lrenkf import LREnKF
from da_plugins.lowrank.ranks import energy_rank

__all__ = ["GainFactors", "HybridEnKF", "LREnKF", "energy_rank", "factorize_gain", "gramians"]


@hookimpl
def ellida_components() -> Mapping[str, Callable[..., Any]]:
    return {"lrenkf": LREnKF, "hybrid": HybridEnKF}
