"""The findings about estimated parameters and noise levels, which can absorb another fault."""

import json
from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from da_core.interfaces.finding import Finding
from da_core.verdict.chance import normal_limit
from da_core.wording import name_of, number

if TYPE_CHECKING:
    import xarray as xr

_FARTHEST = 4.0
_LOUDEST = 30.0


def strays(result: "xr.Dataset") -> Iterator[Finding]:
    """Unknowns that end far outside their priors."""
    for name, prior in json.loads(result.attrs.get("unknowns", "{}")).items():
        if f"{name}_mean" not in result or not result.sizes["time"]:
            continue
        last = result[f"{name}_mean"][-1]
        values, stated = last.values, np.asarray(prior["mean"], dtype=np.float64)
        if stated.size != 1 and stated.shape != values.shape:
            continue
        with np.errstate(divide="ignore", invalid="ignore"):
            if "std" in prior:
                limit = max(_FARTHEST, normal_limit(values.size) + 0.5)
                excess = np.abs(values - stated) / np.asarray(prior["std"]) / limit
            else:
                excess = values / stated / _LOUDEST
        excess = np.nan_to_num(np.ravel(excess), posinf=0)
        if prior.get("drift") or not (excess > 1).any():
            continue
        worst = int(excess.argmax())
        where = f" for {name_of(result, 'sensor', worst)}" if last.dims == ("sensor",) else ""
        given = np.broadcast_to(stated, values.shape).flat[worst]
        yield Finding(
            "doubtful",
            f"The unknown {name} ends at {number(float(values.flat[worst]))}{where}, far from the "
            f"{number(float(given))} of its prior. It may be making up for another fault. If the "
            "value is plausible, start from it.",
        )
