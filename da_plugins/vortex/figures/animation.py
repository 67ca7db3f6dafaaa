"""The estimated flow in motion."""

import numpy as np
import xarray as xr
from matplotlib.animation import FuncAnimation
from matplotlib.artist import Artist

from da_core import Array, plots
from da_plugins.vortex.figures import scene
from da_plugins.vortex.flow import Flow, stored_flow

_PIXELS = 240  # Along the view's longer side.


def flow_animation(result: xr.Dataset, frames: int = 30) -> FuncAnimation | None:
    """The estimated flow: its speed, direction and elements, with the true ones if known.

    Returns the animation, or `None` if the result lacks what it draws.
    """
    if (flow := stored_flow(result)) is None:
        return None
    shown = scene.thinned(result, frames)
    mean = scene.elements(shown, "mean")
    truth = scene.elements(shown, "truth") if "truth" in shown else mean[:, :0]
    low, high = scene.limits(flow, mean, truth)
    points, velocity = _field(flow, mean, low, high)
    speed = np.hypot(velocity[..., 0], velocity[..., 1])
    top = float(np.nanpercentile(speed, 99.5)) or 1.0
    sparse = np.s_[4::8, 4::8]

    figure, (ax,) = plots.subplots(size=scene.size_for(low, high))
    extent = low[0], high[0], low[1], high[1]
    image = ax.imshow(speed[0], "Blues", origin="lower", extent=extent, vmin=0, vmax=1.2 * top)
    figure.colorbar(image, cax=ax.inset_axes((1.015, 0, 0.015, 1)), label="speed")
    x, y = points[sparse][..., 0], points[sparse][..., 1]
    arrows = ax.quiver(x, y, 0 * x, 0 * x, color="0.35", pivot="mid", scale=45, width=0.0018)
    size = 6 if flow.size <= 12 else 2.5
    (estimated,) = ax.plot([], [], "o", color=plots.color(1), markersize=size, label="estimated")
    (true,) = ax.plot([], [], "k+", markersize=1.3 * size, label="true" if truth.size else "_")
    clock = ax.text(1, 1.04, "", transform=ax.transAxes, ha="right", va="bottom")
    scene.draw_setting(ax, result, flow, low, high)
    scene.legend(ax)

    def draw(frame: int) -> list[Artist]:
        image.set_data(speed[frame])
        direction = velocity[frame][sparse] / (speed[frame][sparse][..., None] + 0.05 * top)
        arrows.set_UVC(direction[..., 0], direction[..., 1])
        estimated.set_data(*mean[frame, :, :2].T)
        true.set_data(*truth[frame, :, :2].T)
        clock.set_text(f"t = {shown['time'].values[frame]:.4g}")
        return [image, arrows, estimated, true, clock]

    draw(0)
    figure.draw_without_rendering()
    figure.set_layout_engine("none")  # The layout is settled: frames stay put, and draw faster.
    return FuncAnimation(figure, draw, len(mean), interval=150)


def _field(flow: Flow, states: Array, low: Array, high: Array) -> tuple[Array, Array]:
    """A grid (rows, columns, 2), and each state's velocity on it, with NaN outside the fluid."""
    counts = np.maximum(8, _PIXELS * (high - low) / (high - low).max()).astype(int)
    x, y = (low[i] + (high - low)[i] * (np.arange(counts[i]) + 0.5) / counts[i] for i in range(2))
    points = np.stack(np.meshgrid(x, y), axis=-1)
    velocity = flow.velocity(states.reshape(len(states), -1), points.reshape(-1, 2))
    velocity = velocity.reshape(len(states), *points.shape)
    if flow.boundary == "wall":
        velocity[:, points[..., 1] < 0] = np.nan
    elif flow.boundary == "cylinder":
        velocity[:, np.hypot(points[..., 0], points[..., 1]) < 1] = np.nan
    return points, velocity
