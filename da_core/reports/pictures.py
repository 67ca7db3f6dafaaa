"""Turning a figure or an animation into an image inside the page."""

import base64
import io
import warnings
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.animation import AbstractMovieWriter, Animation
from matplotlib.figure import Figure
from PIL import Image, features

from da_core.errors import EllidaWarning
from da_core.reports.content import Picture

_SCREEN_DPI = 96
_STILL_DPI = 144
_WIDEST = 1700
_FRAMES = 240


def picture(caption: str, draw: Callable[[], Any]) -> list[Picture]:
    """What `draw` returns as a picture; none if it returns `None`.

    If it raises, the picture holds the reason, so that one faulty figure does not cost the page.
    """
    open_before = set(plt.get_fignums())
    try:
        with plt.ioff(), warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Glyph .* missing")
            drawn = draw()
            if drawn is None:
                return []
            if isinstance(drawn, Animation):
                return [_animated(caption, drawn)]
            return [_still(caption, _figure(drawn))]
    except Exception as error:
        problem = f"{type(error).__name__}: {error}"[:500]
        warnings.warn(f'the figure "{caption}" failed: {problem}', EllidaWarning, stacklevel=2)
        return [Picture(caption, problem=problem)]
    finally:
        for number in set(plt.get_fignums()) - open_before:
            plt.close(number)


def _figure(drawn: Any) -> Figure:
    if isinstance(drawn, list | tuple | np.ndarray) and len(drawn):
        return _figure(drawn[0])
    if not hasattr(drawn, "get_figure"):
        raise TypeError(f"it returned {type(drawn).__name__}, not a figure, axes or an animation")
    figure: Figure = drawn.get_figure(root=True)
    return figure


def _dpi(figure: Figure, wanted: float) -> float:
    return min(wanted, _WIDEST / figure.get_figwidth(), 3 * _WIDEST / figure.get_figheight())


def _address(kind: str, image: io.BytesIO) -> str:
    return f"data:image/{kind};base64,{base64.b64encode(image.getvalue()).decode()}"


def _still(caption: str, figure: Figure) -> Picture:
    image = io.BytesIO()
    dpi = _dpi(figure, _STILL_DPI)
    figure.savefig(image, format="png", dpi=dpi, facecolor="white", metadata={"Software": None})
    return Picture(caption, _address("png", image), round(figure.get_figwidth() * _SCREEN_DPI))


class _Enough(Exception):
    """Ends an animation that is too long, or endless."""


class _Frames(AbstractMovieWriter):
    """Keeps an animation's frames in memory, so that no video encoder is needed."""

    def setup(self, fig: Figure, outfile: Any, dpi: float | None = None) -> None:
        self.fig, self.dpi = fig, _dpi(fig, _SCREEN_DPI)
        self.images: list[Image.Image] = []
        vars(fig.canvas)["draw_idle"] = lambda: None  # `grab_frame` draws each frame itself.

    def grab_frame(self, **options: Any) -> None:
        if len(self.images) == _FRAMES:
            raise _Enough
        raw = io.BytesIO()
        self.fig.savefig(raw, format="png", dpi=self.dpi, pil_kwargs={"compress_level": 0})
        self.images.append(Image.open(raw).convert("RGB"))
        if len(self.images) == 1:
            self.fig.set_layout_engine("none")  # faster, and the axes do not jitter
            self.fig.set_layout_engine(None)  # Even the placeholder costs a second drawing.

    def finish(self) -> None:
        del vars(self.fig.canvas)["draw_idle"]


def _animated(caption: str, animation: Animation) -> Picture:
    interval = max(20, round(getattr(animation.event_source, "interval", 100)))
    frames = _Frames()
    with suppress(_Enough):
        animation.save("", writer=frames)
    if not frames.images:
        raise ValueError("the animation has no frames")
    if len(frames.images) == _FRAMES:
        caption += f" (Its first {_FRAMES} frames.)"
    first, *others = frames.images
    kind = "webp" if features.check("webp") else "gif"
    still, moving = io.BytesIO(), io.BytesIO()
    frames.images[-1].save(still, "png")
    first.save(moving, kind, save_all=True, append_images=others, duration=interval, loop=0)
    return Picture(caption, _address("png", still), first.width, _address(kind, moving))
