"""The findings about unknowns, which can absorb another fault or become too sure."""

import json
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np

from da_core.interfaces.finding import Finding
from da_core.verdict.chance import FEW_CYCLES, LARGEST, normal_limit
from da_core.verdict.evidence import read
from da_core.wording import listed, name_of, number

if TYPE_CHECKING:
    import xarray as xr

_FARTHEST = 4.0
_LOUDEST = 30.0
_SAMPLES = 12
_CLOSE_FIT, _SURE = 0.3, 0.2


def _priors(result: "xr.Dataset") -> list[tuple[str, dict[str, Any]]]:
    """The name and the description of each unknown that has estimates."""
    described = json.loads(result.attrs.get("unknowns", "{}")) if result.sizes["time"] else {}
    return [(name, prior) for name, prior in described.items() if f"{name}_mean" in result]


def strays(result: "xr.Dataset") -> Iterator[Finding]:
    """Unknowns that end far outside their priors."""
    for name, prior in _priors(result):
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


def overstated_noise(result: "xr.Dataset") -> Iterator[Finding]:
    """A short run's level of the sensors' noise, if its last estimate fits far better than that.

    A level comes from the forecasts' misses. From a wide prior, those hold the operator's bend too.
    """
    if "last_fit" not in result.attrs:
        return
    size = json.loads(result.attrs["last_fit"])["rest"]
    for name, prior in _priors(result):
        if prior["kind"] == "sensor noise" and 0 < size < _CLOSE_FIT:
            mean, spread = (result[f"{name}_{word}"][-1].max() for word in ("mean", "spread"))
            if spread < _SURE * mean:
                yield Finding(
                    "doubtful",
                    f"The unknown {name} is too high: the last estimate misses its readings by "
                    f"only {number(size)} times that noise. The level has taken up the error of "
                    "linearizing a wide prior. State the noise instead, or narrow the prior.",
                )


def wandering(result: "xr.Dataset") -> Iterator[Finding]:
    """Constant parameters that end outside their own earlier spreads.

    Under an exact filter, all later readings move an estimate by less than its spread on average.
    The first twentieth of the run is left out, where a wide prior need not be near Gaussian.
    """
    if (cycles := result.sizes["time"]) < FEW_CYCLES:
        return
    rows = np.unique(np.geomspace(max(1, cycles / 20), cycles, _SAMPLES).round().astype(int)) - 1
    found = []
    for name, prior in _priors(result):
        if "std" not in prior or prior.get("drift"):
            continue
        means, spreads = (read(result, f"{name}_{word}", rows) for word in ("mean", "spread"))
        sizes = np.nan_to_num(np.abs(means - means[-1]) / spreads.clip(1 / LARGEST))
        worst = np.unravel_index(sizes.argmax(), sizes.shape)
        if sizes[worst] > max(_FARTHEST, normal_limit(sizes.size)):
            found.append((float(sizes[worst]), name, int(rows[worst[0]])))
    if found:
        (size, name, row), *rest = sorted(found, reverse=True)
        also = f", and so is that of {listed([other for _, other, _ in rest])}" * bool(rest)
        yield Finding(
            "doubtful",
            f"The unknown {name} should be constant, but after time "
            f"{result['time'].values[row]:.10g} it moves by {number(size)} times its spread, so "
            f"that spread is too small{also}. If it can change, give it a drift. If other unknowns "
            "can mimic it, as an offset that all sensors share may, measure those first.",
        )
