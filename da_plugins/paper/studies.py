"""Runs the sweeps and the single runs of an example. Whatever a folder already holds is reused."""

import json
import warnings
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import attrs
import numpy as np

import da_core
from da_core import EllidaError, EllidaWarning, FilterError
from da_plugins.paper.plan import EXACT, FREE, LRENKF, SENKF, Example, Method, Size
from da_plugins.paper.scores import Scores
from da_plugins.paper.viscous.history import STOP

if TYPE_CHECKING:
    import xarray as xr

TIMES = np.arange(1, 121) / 10
"""A single run is kept at these times."""

EARLY_STOP = 1.2
"""The authors' notebook takes the third example's median ranks only up to this time."""

COVARIANCE_TIME = 1.0


@attrs.frozen
class Study:
    """The runs of one example, in `folder`. `announce` hears of each step as it starts."""

    example: Example
    size: Size
    folder: Path
    workers: int | None
    scheduler: str | None
    announce: Callable[[str], None]

    def scores(self) -> Scores:
        """The error against the ensemble size, and against the localization's half-width."""
        scores, size = Scores(self.example), self.size
        for method in (FREE, SENKF):
            scores.add(method, self._sweep(method, size.of(self.example.members)))
        scores.add(EXACT, self._sweep(EXACT, size.of((10, 20))))
        ranks = {"recorders.ranks": {"use": "paper.rank-medians"}}
        members = [m for m in size.of(self.example.lrenkf_members) if m <= size.largest_lrenkf]
        for method in LRENKF.values():
            scores.add(method, self._sweep(method, members, ranks))
        members = size.of(self.example.localized_members)
        scores.add(SENKF, self._sweep(SENKF, members, half_widths=size.half_widths))
        return scores

    def diagnostics(self) -> "xr.Dataset":
        """The sEnKF with many members, and the diagnostics along it."""
        groups = [count for count in (10, 30, 100) if 2 * count <= self.size.large]
        recorders = {
            "spectra": {"use": "lowrank.spectra", "modes": 8, "times": TIMES.tolist()},
            "covariance": {"use": "lowrank.cross-covariance", "times": [COVARIANCE_TIME]},
            "subspaces": {
                "use": "lowrank.subspace-error",
                "members": groups,
                "times": TIMES[9::10].tolist(),
            },
        }
        return self.single(SENKF, self.size.large, recorders)

    def early_ranks(self) -> "xr.Dataset":
        """The start of the same run, with the ranks at the times that the authors sampled."""
        first = self.size.interval or 5e-3  # The first cycle stands for t = 0.
        step = max(first, 0.05)
        times = np.unique(np.maximum(step * np.arange(round(EARLY_STOP / step) + 1), first))
        spectra = {"use": "lowrank.spectra", "modes": 0, "times": times.tolist()}
        return self.single(SENKF, self.size.large, {"spectra": spectra}, EARLY_STOP)

    def single(
        self,
        method: Method,
        members: int,
        recorders: Mapping[str, Any] | None = None,
        stop: float = STOP,
    ) -> "xr.Dataset":
        """The run of seed 0 at `TIMES`. After it stops or fails, the times hold NaN."""
        import xarray as xr

        settings = {"scheme": method.scheme, "members": members, "twin.stop": stop}
        settings |= {"window": [0.0, stop]} if stop < STOP else {}
        settings |= {f"recorders.{name}": table for name, table in (recorders or {}).items()}
        request = json.dumps([settings, self.size.interval, self.size.spacing])
        path = self.folder / f"{method.name}-{members}-members-to-{stop:g}.nc"
        if path.is_file():
            stored = xr.load_dataset(path, engine="h5netcdf")
            if stored.attrs.get("request") == request:
                return stored
        self.announce(f"one run of the {method.label} with {members} members")
        result = self._run(settings).reindex(time=TIMES, method="nearest", tolerance=1e-6)
        result = result.drop_vars("lost_track").assign_attrs(request=request)
        with da_core.replacing(path) as draft:
            result.to_netcdf(draft, engine="h5netcdf")
        return result

    def _run(self, settings: Mapping[str, Any]) -> "xr.Dataset":
        # Some of the paper's filters are meant to lose track, or to fail.
        with warnings.catch_warnings(action="ignore", category=EllidaWarning):
            try:
                return da_core.run(self.size.experiment(self.example, settings))
            except FilterError as error:
                if error.kind != "diverged" or error.result is None:
                    raise
                partial: xr.Dataset = error.result
                return partial

    def _sweep(
        self,
        method: Method,
        members: list[int],
        settings: Mapping[str, Any] | None = None,
        half_widths: tuple[float, ...] = (),
    ) -> list[dict[str, Any]]:
        if not members:
            return []
        over: dict[str, Any] = {"members": members}
        name, label = method.name, method.label
        if half_widths:
            over["scheme.localization"] = list(half_widths)
            name, label = f"{name}-localized", f"{label}, localized"
        settings = {**self.size.error_study(self.example, method), **(settings or {})}
        done = da_core.sweep(
            self.size.experiment(self.example, settings),
            over=over,
            seeds=self.size.seeds,
            out=self.folder / name,
            workers=self.workers,
            scheduler=self.scheduler,
            on_progress=lambda count, runs: self.announce(f"{label}, {count} of {runs} runs"),
        )
        check_failures(done)
        return done.rows


def check_failures(done: da_core.Sweep) -> None:
    """A filter's failure is a finding. A lost worker or a bug must not pass for one."""
    for row in done.rows:
        if (kind := done.failure_kind(row)) not in (None, "diverged"):
            raise EllidaError(
                f"a run in {done.folder} did not diverge, but broke: {row['reason'].rstrip('.')}. "
                "Delete that folder and repeat the command.",
                kind=kind,
            )
