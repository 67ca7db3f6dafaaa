"""The part of a run's report that shows its unknowns."""

from collections.abc import Iterator
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from da_core import plots
from da_core.plots.priors import MOST_DRAWN, prior_interval, priors_of
from da_core.reports.content import Grid, Picture
from da_core.reports.pictures import picture
from da_core.wording import name_of, number

if TYPE_CHECKING:
    import xarray as xr

_MOST_ENTRIES = 200  # Of one unknown, in the table.


def unknowns_content(result: "xr.Dataset") -> Iterator[Picture | Grid]:
    if not (priors := priors_of(result)):
        return
    caption = "Each unknown against its prior. A band as wide as the prior means that the readings "
    caption += "say little about it."
    caption += f" The first {MOST_DRAWN} are drawn." * (len(priors) > MOST_DRAWN)
    yield from picture(caption, partial(plots.unknowns, result))
    rows = []
    for name, prior in priors.items():
        mean, spread = (result.variables[f"{name}_{x}"][-1] for x in ("mean", "spread"))
        numbers = (
            np.ndindex(mean.shape),
            *prior_interval(prior),
            mean.values.flat,
            spread.values.flat,
        )
        for index, low, high, *estimate in list(zip(*numbers, strict=False))[:_MOST_ENTRIES]:
            entry = name_of(result, "sensor", *index) if "sensor" in mean.dims else str(index)[1:-1]
            label = f"{name}[{entry.rstrip(',').removeprefix('sensor ')}]" if index else name
            rows.append([label, *(number(float(x)) for x in (*estimate, low, high))])
    headings = "Unknown", "Estimate", "Spread", "Prior, 5%", "Prior, 95%"
    yield Grid("The last estimates", headings, rows, range(1, 5), folded=len(rows) > 12)
