"""Pictures of a static problem. Each takes a result, and gives `None` if it does not apply."""

from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.spatial import KDTree

from da_core import Array

if TYPE_CHECKING:
    import xarray as xr

_PIXELS = 240
_DRAWS = 4
_MOST_PAIRED, _PAIRED, _MOST_DOTS = 12, 6, 2000
_BAND = 1.645


def plot_field(result: "xr.Dataset") -> Any:
    """The field and its standard deviation.

    Returns the figure, or `None` if the result lacks what it draws.
    """
    if "points" not in result or not result.sizes["time"]:
        return None
    from da_core.plots import ESTIMATE, SEQUENTIAL, TRUTH, subplots

    shown = {
        name: result[name].values[-1] for name in ("mean", "spread", "truth") if name in result
    }
    if (points := _points(result)).shape[1] > 1:
        scale = _scale([shown[name] for name in shown if name != "spread"])
        panels = [("estimate", shown["mean"], scale)]
        panels.append(("its standard deviation", shown["spread"], {"cmap": SEQUENTIAL, "vmin": 0}))
        return _maps(points, panels + [("truth", shown.get("truth"), scale)] * ("truth" in shown))
    figure, (ax,) = subplots()
    order = np.argsort(points[:, 0])
    x, mean, half = points[order, 0], shown["mean"][order], _BAND * shown["spread"][order]
    ax.plot(x, mean, color=ESTIMATE, label="estimate")
    ax.fill_between(x, mean - half, mean + half, color=ESTIMATE, alpha=0.22, lw=0, label="90% band")
    if "truth" in shown:
        ax.plot(x, shown["truth"][order], "--", color=TRUTH, linewidth=0.9, label="truth")
    ax.set(xlabel="position", ylabel="value")
    figure.legend(loc="outside upper right", ncols=3, frameon=False)
    return figure


def plot_draws(result: "xr.Dataset") -> Any:
    """Fields drawn from the posterior. What they all have is what the readings show.

    Returns the figure, or `None` if the result lacks what it draws.
    """
    if "points" not in result or not result.sizes["time"]:
        return None
    from da_core.plots import subplots

    members = result["ensemble"].values
    draws = members[np.unique(np.linspace(0, len(members) - 1, _DRAWS).astype(int))]
    if (points := _points(result)).shape[1] > 1:
        scale = _scale(list(draws))
        return _maps(points, [(f"draw {k}", draw, scale) for k, draw in enumerate(draws, 1)], True)
    figure, (ax,) = subplots()
    order = np.argsort(points[:, 0])
    ax.plot(points[order, 0], draws[:, order].T, linewidth=1)
    ax.set(xlabel="position", ylabel="value")
    return figure


def plot_pairs(result: "xr.Dataset") -> Any:
    """The posterior of each parameter, and of each pair. A thin cloud means that they trade off.

    Of more than six, it has those that depend on another most. Returns the figure, or `None`.
    """
    size = result.sizes["state"]
    if "gaussian_error" not in result or "points" in result or size > _MOST_PAIRED:
        return None
    from da_core.plots import ESTIMATE, TRUTH, subplots

    draws = result["draws" if "draws" in result else "ensemble"].values.reshape(-1, size)
    scores = (draws - draws.mean(axis=0)) / np.maximum(draws.std(axis=0), 1e-300)
    ties = np.abs(np.triu(ties := scores.T @ scores, 1) + np.tril(ties, -1)).max(axis=0)
    chosen = sorted(np.argsort(-ties)[:_PAIRED].tolist())
    count, dots = len(chosen), draws[:: -(-len(draws) // _MOST_DOTS)]
    truth = result["truth"].values[-1] if "truth" in result else np.full(size, np.nan)
    side = max(3.6, 1.0 + 1.45 * count)
    figure, grid = subplots(count, count, size=(side, side), sharex="col")
    for (row, column), ax in zip(np.ndindex(count, count), grid, strict=True):
        i, j = chosen[row], chosen[column]
        ax.set_visible(column <= row)
        ax.locator_params(nbins=3)
        if row == column:
            ax.hist(draws[:, i], 25, color=ESTIMATE, alpha=0.6)
            ax.axvline(truth[i], color=TRUTH, linestyle="--", linewidth=0.9)
            ax.set_yticks([])
        else:
            ax.plot(dots[:, j], dots[:, i], ".", color=ESTIMATE, markersize=2.5, alpha=0.4)
            ax.plot(truth[j], truth[i], "x", color=TRUTH)
            ax.tick_params(labelleft=column == 0)
            ax.set_ylabel(_name(result, i) * (column == 0))
        ax.set_xlabel(_name(result, j) * (row == count - 1))
    return figure


def plot_chains(result: "xr.Dataset") -> Any:
    """The chains of the components that mix worst. They should overlap, and look like noise.

    Returns the figure, or `None` if the result lacks what it draws.
    """
    if "draws" not in result:
        return None
    from da_core.plots import subplots

    worst = np.argsort(result["effective_size"].values)[:3]
    figure, grid = subplots(len(worst), size=(8.0, 0.8 + 1.5 * len(worst)), sharex=True)
    for ax, i in zip(grid, worst, strict=True):
        ax.plot(result["draws"].values[..., i].T, linewidth=0.6, alpha=0.8)
        size, mixing = (float(result[name][i]) for name in ("effective_size", "r_hat"))
        title = f"{_name(result, i)}: {size:.0f} effective draws, r_hat {mixing:.2f}"
        ax.set_title(title, loc="left", size="medium")
    grid[-1].set_xlabel("draw")
    return figure


def _name(result: "xr.Dataset", index: int) -> str:
    from da_core.plots import plain

    name = result["state"].values[index]
    return plain(name if isinstance(name, str) else f"component {name}", 20)


def _points(result: "xr.Dataset") -> Array:
    points = result["points"].values
    return np.asarray(points[:, np.ptp(points, axis=0) > 0])


def _scale(fields: list[Array]) -> dict[str, Any]:
    """Colours that part at 0 if the values lie on both sides of it."""
    from da_core.plots import DIVERGING, SEQUENTIAL

    low, high = np.percentile(fields, [0.2, 99.8])
    if min(-low, high) > 0.1 * (high - low):
        return {"cmap": DIVERGING, "vmin": -max(-low, high), "vmax": max(-low, high)}
    return {"cmap": SEQUENTIAL, "vmin": low, "vmax": high}


def _maps(points: Array, panels: list[tuple[str, Any, dict[str, Any]]], alike: bool = False) -> Any:
    """A column for each panel, and a row for the plane or for each central slice of a volume."""
    from da_core.plots import subplots

    planes = [(0, 1)] if points.shape[1] == 2 else [(0, 1), (0, 2), (1, 2)]
    extents = np.ptp(points, axis=0)
    aspects = [float(np.clip(extents[up] / extents[across], 0.25, 1.5)) for across, up in planes]
    width = 2.6 if alike else 3.7
    size = width * len(panels) + alike, sum(0.9 + (width - 1.1 + 0.7 * alike) * x for x in aspects)
    figure, grid = subplots(len(planes), len(panels), size=size, height_ratios=aspects)
    for row, (plane, aspect) in enumerate(zip(planes, aspects, strict=True)):
        nearest, extent = _pixels(points, plane)
        own = grid[row * len(panels) : (row + 1) * len(panels)]
        for ax, (title, values, scale) in zip(own, panels, strict=True):
            pixels = np.append(values, np.nan)[nearest]
            image = ax.imshow(pixels, origin="lower", extent=extent, aspect="auto", **scale)
            ax.set(xlabel="xyz"[plane[0]], ylabel="xyz"[plane[1]] * (ax is own[0]))
            ax.set_title(title * (row == 0), loc="left", size="medium")
            ax.set_box_aspect(aspect)
            ax.tick_params(labelleft=ax is own[0])
            ax.grid(False)
            if not alike or ax is own[-1]:
                figure.colorbar(image, ax=own if alike else ax, shrink=0.8)
    return figure


def _pixels(points: Array, plane: tuple[int, int]) -> tuple[Any, tuple[float, float, float, float]]:
    """The point that is nearest to each pixel, or −1 where none is near, and the image's extent."""
    low, span = points.min(axis=0), np.ptp(points, axis=0)
    units = np.minimum(span.max(), 4 * span)  # Axes that differ more may have different units.
    tree = KDTree((points - low) / units)
    gaps = tree.query(tree.data, min(len(points), 2 * points.shape[1] + 1))[0]
    margin = min(float(np.median(gaps[:, 1])) / 2, 0.1)
    reach = np.maximum(gaps[:, -1], np.quantile(gaps[:, -1], 0.8))
    places = np.tile(span / units / 2, (_PIXELS, _PIXELS, 1))
    steps = np.linspace(-margin, span / units + margin, _PIXELS)
    places[..., plane[0]], places[..., plane[1]] = np.meshgrid(*steps.T[list(plane)])
    distances, nearest = tree.query(places)
    (left, right), (bottom, top) = (low + units * steps[[0, -1]]).T[list(plane)]
    return np.where(distances <= 0.9 * reach[nearest], nearest, -1), (left, right, bottom, top)
