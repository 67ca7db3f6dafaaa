"""The pictures of a field survey: a section or slices, pseudosections, and a series' changes."""

import math
from typing import TYPE_CHECKING, Any

import numpy as np

from da_core import Array

if TYPE_CHECKING:
    import xarray as xr

_COLOURS, _WATER = "Spectral_r", "#CFE6F5"
_CLEAR = 0.5  # Colours are at full strength where the data remove this share of the variance.
_CHANGES, _SLICES = 6, 4
_WIDTH, _FINER = 11.0, 3


def plot_ground(result: "xr.Dataset") -> Any:
    """The ground's resistivity, its uncertainty, the fit to the readings, and any changes.

    Returns a Matplotlib figure, or `None` if the result is not of a field survey.
    """
    if "grid_shape" not in result or not result.sizes["time"]:
        return None
    from da_core.plots import subplots

    view = _View(result)
    frames = np.unique(np.linspace(0, result.sizes["time"] - 1, _CHANGES + 1).round().astype(int))
    rows = _profile(view, frames[1:]) if view.is_profile else _volume(view, frames[1:])
    size = (_WIDTH, 0.3 + sum(height for height, _ in rows))
    figure, (unused,) = subplots(size=size)
    unused.remove()
    parts = figure.subfigures(len(rows), height_ratios=[height for height, _ in rows])
    for part, (_, draw) in zip(parts, rows, strict=True):
        draw(part)
    if result.attrs.get("readings") == "simulated":
        figure.suptitle("simulated readings", size="medium", color="#555555")
    figure.get_layout_engine().set(h_pad=0.1)  # Axes of a fixed aspect may overshoot a little.
    return figure


class _View:
    """A result on its grid, and the part of that which the electrodes surround."""

    def __init__(self, result: "xr.Dataset") -> None:
        self.result, self.shape = result, tuple(result["grid_shape"].values.astype(int))
        self.is_profile = len(self.shape) == 2
        self.count = math.prod(self.shape)  # Any water comes after the ground's cells.
        self.nodes = result["mesh_nodes"].values[: self.count].reshape(*self.shape, -1)
        self.electrodes = result["electrode_points"].values
        self.depths = (self.nodes[..., :1, -1] - self.nodes[..., -1]).reshape(-1, self.shape[-1])[0]
        known = self.field("resolved", 0) if "resolved" in result else np.ones(self.shape)
        self.strength = np.clip(np.nan_to_num(known) / _CLEAR, 0, 1).reshape(self.shape) ** 2
        self.logs = self.field("mean", 0)
        low, high = self.limits(self.logs)
        middle = (low + high) / 2
        self.range = math.exp(min(low, middle - 0.3)), math.exp(max(high, middle + 0.3))
        self.level = float(result.get("water_level", -math.inf))
        self.margin = 0.03 * float(np.ptp(self.electrodes, axis=0).max())

    def field(self, name: str, frame: int) -> Array:
        name = f"smoothed_{name}" if f"smoothed_{name}" in self.result else name
        return np.asarray(self.result[name][frame].values[: self.count].reshape(self.shape))

    def limits(self, values: Array) -> Array:
        """The range of the values in the ground that the data see."""
        seen = self.strength >= 0.7 * self.strength.max()
        return np.asarray(np.percentile(values[..., seen], [1, 99]))

    def when(self, frame: int) -> str:
        time, origin = float(self.result["time"][frame]), self.result.attrs.get("time_origin")
        if origin is None:
            return f"time {time:g}"
        date = np.datetime64(origin, "s") + np.timedelta64(round(time), "s")
        return str(date).replace("T", " ").removesuffix(":00").removesuffix(" 00:00")

    def paint(
        self, ax: Any, values: Array, scale: Any, title: str, cut: Any = ..., fade: bool = True
    ) -> None:
        """Draw a profile, or the cut through a volume that the index `cut` takes."""
        from scipy.ndimage import zoom

        # The logarithm is interpolated, and not the colours.
        colours = scale.to_rgba(np.exp(zoom(np.log(values[cut]), _FINER, order=1, mode="nearest")))
        if fade:
            strength = zoom(self.strength[cut], _FINER, order=1, mode="nearest")[..., None]
            colours = 1 - (1 - colours) * (0.1 + 0.9 * strength.clip(0, 1))
        nodes = zoom(self.nodes[cut], (_FINER, _FINER, 1), order=1, mode="nearest")
        electrodes = self.electrodes
        is_map = not self.is_profile and not isinstance(cut[-1], slice)
        if not is_map and not self.is_profile:
            across = int(np.ptp(nodes[:, 0, :2], axis=0).argmax())
            nodes, electrodes = nodes[..., [across, 2]], electrodes[:, [across, 2]]
            ax.set_xlabel(f"{'xy'[across]} (m)")
        ax.pcolormesh(nodes[..., 0], nodes[..., 1], colours, shading="gouraud", rasterized=True)
        if is_map or self.is_profile:
            ax.plot(*electrodes.T[:2], ".", color="black", markersize=1 if is_map else 2.5)
        low, high = electrodes.min(axis=0) - self.margin, electrodes.max(axis=0) + self.margin
        wider = max(0.0, 0.5 * self.depths[-1] - (high[0] - low[0])) / 2  # around one borehole
        ax.set_xlim(low[0] - wider, high[0] + wider)
        if is_map:
            ax.set_ylim(low[1], high[1])
        else:
            tops = nodes[:, 0]
            shown = np.interp(ax.get_xlim(), *tops[np.argsort(tops[:, 0])].T)
            inside = tops[(tops[:, 0] > low[0]) & (tops[:, 0] < high[0]), 1]
            surface = np.append(shown, inside)
            ax.plot(*tops.T, color="black", linewidth=0.6)
            highest = max(surface.max(), self.level)
            if math.isfinite(self.level):
                wet = tops[:, 1] < self.level
                ax.fill_between(*tops.T, self.level, where=wet, interpolate=True, color=_WATER)
            ax.set_ylim(surface.min() - self.depths[-1], highest + self.margin / 2)
        ax.set_aspect("equal")
        ax.ticklabel_format(useOffset=False, style="plain")
        _title(ax, title)

    def height(self, columns: int) -> float:
        """The inches that a row of this many sections needs."""
        *flat, rise = np.ptp(self.electrodes, axis=0)
        tall = self.depths[-1] + min(rise, np.ptp(self.nodes[..., 0, -1]))
        tall += max(self.level - self.electrodes[:, -1].max(), 0.0)
        return float(0.75 + np.clip(tall / max(*flat, 1e-9), 0.08, 0.6) * (_WIDTH - 2) / columns)


def _profile(view: _View, frames: Any) -> list[tuple[float, Any]]:
    def section(part: Any) -> None:
        ax, scale = part.subplots(), _scale(_COLOURS, *view.range, log=True)
        title = "Resistivity" + (f" at {view.when(0)}" if len(frames) else "")
        view.paint(ax, np.exp(view.logs), scale, f"{title}, faded where the data say little")
        ax.set(xlabel="distance (m)", ylabel="height (m)")
        _knowledge(view, ax, scale)
        _bar(part, scale, ax, "Ω·m")

    def doubt(part: Any) -> None:
        left, right = part.subplots(1, 2)
        _uncertainty(view, left, ...)
        if "truth" in view.result:
            scale = _scale(_COLOURS, *view.range, log=True)
            view.paint(right, np.exp(view.field("truth", 0)), scale, "Truth", fade=False)
            _bar(part, scale, right, "Ω·m")
        else:
            _misfits(view, right)

    rows = [(view.height(1), section), (max(view.height(2), 1.9), doubt)]
    if "chargeability" in view.result:
        rows.append((max(view.height(2), 1.9), lambda part: _chargeability(view, part, ...)))
    rows.append((2.4, lambda part: _pseudosections(view, part)))
    if len(frames):
        across = min(len(frames), 2 if view.height(1) < 3 else 3)
        height = math.ceil(len(frames) / across) * (view.height(across) - 0.2) + 0.3
        rows.append((height, lambda part: _changes(view, part, frames, [...], across)))
    return rows


def _volume(view: _View, frames: Any) -> list[tuple[float, Any]]:
    seen = view.strength.max(axis=(0, 1)) >= 0.7 * view.strength.max()
    wanted = view.depths[seen].max() * (np.arange(_SLICES) + 0.3) / _SLICES
    levels = np.unique(np.abs(view.depths - wanted[:, None]).argmin(axis=1))
    maps = [np.s_[:, :, level] for level in levels]
    middle = np.s_[:, view.shape[1] // 2, :], np.s_[view.shape[0] // 2, :, :]
    longest = middle[int(np.ptp(view.electrodes[:, :2], axis=0).argmax())]
    scale = _scale(_COLOURS, *view.range, log=True)

    def slices(part: Any) -> None:
        grid = part.subplots(1, len(maps), sharey=True, squeeze=False)[0]
        for ax, cut in zip(grid, maps, strict=True):
            view.paint(ax, np.exp(view.logs), scale, f"{view.depths[cut[-1]]:.2g} m deep", cut)
            ax.set_xlabel("x (m)")
        grid[0].set_ylabel("y (m)")
        title = "Resistivity" + (f" at {view.when(0)}" if len(frames) else "")
        part.suptitle(f"{title}, faded where the data say little", size="medium")
        _bar(part, scale, grid, "Ω·m")

    def sections(part: Any) -> None:
        grid = part.subplots(1, 2)
        for ax, cut in zip(grid, middle, strict=True):
            view.paint(ax, np.exp(view.logs), scale, "Section through the middle", cut)
        grid[0].set_ylabel("height (m)")
        _bar(part, scale, grid, "Ω·m")

    def doubt(part: Any) -> None:
        left, right = part.subplots(1, 2)
        _uncertainty(view, left, longest)
        _misfits(view, right)

    width, length = np.ptp(view.electrodes[:, :2], axis=0) + 2 * view.margin
    tall = 1.1 + float(np.clip(length / width, 0.3, 1.7)) * (_WIDTH - 2) / _SLICES
    rows = [(tall, slices), (view.height(2), sections), (max(view.height(2), 2.2), doubt)]
    if "chargeability" in view.result:
        rows.append((view.height(2), lambda part: _chargeability(view, part, longest)))
    if len(frames):
        frames = np.unique(frames[[(len(frames) - 1) // 2, -1]])
        rows.append(
            (len(frames) * (tall - 0.5), lambda part: _changes(view, part, frames, maps, len(maps)))
        )
    return rows


def _knowledge(view: _View, ax: Any, scale: Any) -> None:
    """The logs, in the section's colours, and the known boundaries."""
    if "log_points" in view.result:
        x, z = view.result["log_points"].values.T
        ax.scatter(x, z, 30, "black", marker="s", linewidths=0)
        ax.scatter(
            x, z, 14, scale.to_rgba(view.result["log_resistivity"].values), marker="s", linewidths=0
        )
    if "interface_points" in view.result:
        ax.plot(*view.result["interface_points"].values.T, "k--", linewidth=0.8)


def _chargeability(view: _View, part: Any, cut: Any) -> None:
    frame = int(np.isfinite(view.result["chargeability"].values[:, 0]).argmax())
    panels = ("chargeability", "Chargeability"), ("chargeability_spread", "Its standard deviation")
    for ax, (name, title), is_mean in zip(part.subplots(1, 2), panels, (True, False), strict=True):
        values = np.maximum(view.field(name, frame), 1e-9)
        scale = _scale("magma_r" if is_mean else "cividis", 0, view.limits(values)[1], log=False)
        view.paint(ax, values, scale, title, cut, fade=is_mean)
        _bar(part, scale, ax, "mV/V")


def _uncertainty(view: _View, ax: Any, cut: Any) -> None:
    factors = np.exp(view.field("spread", 0))
    scale = _scale("cividis", 1.0, max(float(np.percentile(factors, 99)), 1.1), log=True)
    view.paint(ax, factors, scale, "Uncertainty: one standard deviation", cut, fade=False)
    _bar(ax.figure, scale, ax, "factor")


def _changes(view: _View, part: Any, frames: Any, cuts: list[Any], across: int) -> None:
    changes = np.array([view.field("mean", frame) - view.logs for frame in frames])
    limit = math.exp(max(float(np.abs(view.limits(changes)).max()), 0.01))
    scale = _scale("RdBu_r", 1 / limit, limit, log=True)
    panels = [(*pair, cut) for pair in zip(frames, changes, strict=True) for cut in cuts]
    down = math.ceil(len(panels) / across)
    grid = part.subplots(down, across, sharex=True, sharey=True, squeeze=False).ravel()
    for ax, (frame, change, cut) in zip(grid, panels, strict=False):
        deep = "" if view.is_profile else f", {view.depths[cut[-1]]:.2g} m"
        view.paint(ax, np.exp(change), scale, view.when(frame) + deep, cut)
    for ax in grid[len(panels) :]:
        ax.set_visible(False)
    _bar(part, scale, grid, "resistivity / the first")


def _errors(view: _View) -> Array:
    """The misfit of each reading of the first survey, in per cent."""
    return np.asarray(100 * (view.result["observed"][0] - view.result["predicted"][0]).values)


def _misfits(view: _View, ax: Any) -> None:
    from da_core.plots import ESTIMATE, READING

    errors = _errors(view)
    withheld = view.result["withheld"].values > 0 if "withheld" in view.result else errors > np.inf
    limit = max(float(np.nanpercentile(np.abs(errors), 98)), 0.1) * 1.3
    for chosen, label, colour in ((~withheld, "used", READING), (withheld, "withheld", ESTIMATE)):
        if len(values := errors[chosen & ~np.isnan(errors)]):
            label = f"{label}: RMS {np.sqrt(np.mean(values**2)):.3g}%"
            ax.hist(
                values.clip(-limit, limit), 41, range=(-limit, limit), color=colour, label=label
            )
    ax.set(xlabel="measured less fitted (%)", ylabel="readings")
    ax.legend(frameon=False, fontsize="small")
    _title(ax, "Misfit")


def _pseudosections(view: _View, part: Any) -> None:
    result, errors = view.result, _errors(view)
    present = ~np.isnan(errors)
    x, depth = result["reading_points"].values[present][:, [0, -1]].T
    depth = np.interp(x, *view.nodes[:, 0].T) - depth
    factors = result["geometric_factor"].values
    measured, fitted = (np.exp(result[k][0].values) * factors for k in ("observed", "predicted"))
    low, high = np.nanpercentile(measured, [1, 99])
    apparent = _scale(_COLOURS, low / 1.02, high * 1.02, log=True)
    limit = max(float(np.nanpercentile(np.abs(errors), 95)), 0.1)
    misfit = _scale("RdBu_r", -limit, limit, log=False)
    grid = part.subplots(1, 3, sharex=True, sharey=True)
    panels = ("Measured", measured, apparent), ("Fitted", fitted, apparent)
    size = float(np.clip(5000 / len(x), 3, 30))
    for ax, (title, values, scale) in zip(grid, (*panels, ("Misfit", errors, misfit)), strict=True):
        ax.scatter(x, depth, s=size, c=scale.to_rgba(values[present]), marker="s", linewidths=0)
        ax.set(xlabel="distance (m)", facecolor="#E8E8E8")
        _title(ax, title)
    if "weight" in result and (bad := result["weight"][0].values[present] < 0.5).any():
        grid[2].plot(x[bad], depth[bad], "kx", markersize=3, markeredgewidth=0.6, label="outlier")
        grid[2].legend(frameon=False, fontsize="small", loc="lower right", handletextpad=0)
    grid[0].invert_yaxis()
    grid[0].set_ylabel("pseudodepth (m)")
    _bar(part, apparent, grid[:2], "apparent Ω·m")
    _bar(part, misfit, grid[2], "%")


def _scale(colours: str, low: float, high: float, log: bool) -> Any:
    from matplotlib.cm import ScalarMappable
    from matplotlib.colors import LogNorm, Normalize

    return ScalarMappable((LogNorm if log else Normalize)(low, high), colours)


def _bar(part: Any, scale: Any, beside: Any, label: str) -> None:
    from matplotlib.colors import LogNorm
    from matplotlib.ticker import LogLocator, MaxNLocator, StrMethodFormatter

    bar = part.colorbar(scale, ax=beside, label=label, shrink=0.85, aspect=14, pad=0.015)
    if isinstance(scale.norm, LogNorm):
        low, high = bar.mappable.get_clim()
        ratio = high / low
        subs = (1.0,) if ratio > 300 else (1.0, 2.0, 5.0)
        bar.locator = MaxNLocator(5) if ratio < 8 else LogLocator(subs=subs)
        bar.formatter = StrMethodFormatter("{x:g}")
        bar.minorticks_off()


def _title(ax: Any, title: str) -> None:
    ax.set_title(title, loc="left", size="medium")
