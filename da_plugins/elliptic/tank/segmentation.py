"""From an estimate of the conductivity to a picture of water, resistive and conductive objects."""

from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import attrs
import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from da_core import Array, Cycle, InputError, Outputs, Recorder, fields, read_arrays
from da_plugins.elliptic.meshes.nodes import interpolation
from da_plugins.elliptic.tank.score import CONDUCTIVE, PIXELS, RESISTIVE, challenge_score, classes

if TYPE_CHECKING:
    import xarray as xr

_IMAGE = ("pixel_row", "pixel_column")
_NO_MESH = "Segmentation needs an operator on a plane mesh of triangles."
_FAINTEST = 0.08  # Below this contrast a pixel is water, even in an empty tank.
_EDGE = 0.43  # The share of a draw's usual strongest contrast at which its objects begin.


@attrs.frozen
class Segmentation(Recorder):
    """Adds `segmentation`: 256 × 256 pixels over the mesh, with row 0 at the top.

    A pixel is 0 for water, 1 if resistive and 2 if conductive. Its contrast is the final members'
    mean of (σ − σ₀) / (σ + σ₀), where σ₀ is the median. In a twin experiment, or with `truth`,
    the result also gets `true_segmentation` and the challenge's `score`.

    Each time also gets `probability`, (3, 256, 256): the share of the scheme's `posterior_draws`,
    or else of its members, in which a pixel is of each of the three kinds.

    Args:
        threshold: The share of the strongest contrast at which an object begins.
        smallest: Objects that cover less than this share of the tank are dropped.
        truth: A file (.mat, .npz or .npy) with the true segmentation, as `truth`.
    """

    threshold: float = attrs.field(default=0.42, validator=fields.number(above=0, at_most=1))
    smallest: float = attrs.field(default=0.005, validator=fields.number(at_least=0, at_most=1))
    truth: Path | None = None

    def __attrs_post_init__(self) -> None:
        self._true_image  # noqa: B018 - a bad file is refused before the run.

    def record(self, cycle: Cycle) -> Outputs:
        mesh: dict[str, Any] = dict(cycle.observation.operator.metadata())
        if "mesh_nodes" not in mesh or "mesh_cells" not in mesh:
            raise InputError(_NO_MESH)
        to_pixels, within = _to_pixels(mesh["mesh_nodes"][1], mesh["mesh_cells"][1])
        given: Any = cycle.diagnostics.get("posterior_draws", (None, cycle.ensemble))
        contrasts = _contrasts(given[1])
        level = max(_EDGE * np.median(np.abs(contrasts).max(axis=1)), _FAINTEST)
        counts = np.zeros((3, len(within)))
        for contrast in contrasts:
            pixels = within * (to_pixels @ contrast)
            counts += [np.abs(pixels) <= level, pixels < -level, pixels > level]
        chances = counts.reshape(3, PIXELS, PIXELS) / len(contrasts)
        return {"probability": (("material", *_IMAGE), chances)}

    def summarize(self, result: "xr.Dataset") -> Outputs:
        if "mesh_nodes" not in result:
            raise InputError(_NO_MESH)
        to_pixels, within = _to_pixels(result["mesh_nodes"].values, result["mesh_cells"].values)

        def contrast(members: Array) -> Array:
            values = _contrasts(members).mean(axis=0)
            return np.reshape(within * (to_pixels @ values), (PIXELS, PIXELS))

        found = _objects(
            contrast(result["ensemble"].values), self.threshold, self.smallest * within.sum()
        )
        truth = self._true_image
        if truth is None and "truth" in result:
            truth = _objects(contrast(result["truth"].values[-1:]), 0.5, 0)
        if truth is None:
            return {"segmentation": (_IMAGE, found)}
        return {
            "segmentation": (_IMAGE, found),
            "true_segmentation": (_IMAGE, truth),
            "score": challenge_score(truth, found),
        }

    @cached_property
    def _true_image(self) -> NDArray[np.int8] | None:
        if self.truth is None:
            return None
        arrays = read_arrays(self.truth)
        if "truth" not in arrays and len(arrays) != 1:
            raise InputError(f'{self.truth} has no variable "truth". Name a true segmentation.')
        image = arrays.get("truth", next(iter(arrays.values())))
        return classes(image, f"the truth in {self.truth}").astype(np.int8)


def _contrasts(states: Array) -> Array:
    return np.asarray(np.tanh((states - np.median(states.mean(axis=0))) / 2))


def _to_pixels(nodes: Array, cells: Any) -> tuple[Any, Any]:
    """The interpolation from the nodes, and which pixels lie in the mesh."""
    if nodes.shape[1] != 2 or cells.shape[1] != 3:
        raise InputError(_NO_MESH)
    return interpolation(nodes, cells, _pixels(nodes))


def _pixels(nodes: Array) -> Array:
    """The pixels' centres, row by row, over the rectangle that holds the mesh."""
    (left, bottom), (right, top) = nodes.min(axis=0), nodes.max(axis=0)
    shares = (np.arange(PIXELS) + 0.5) / PIXELS
    x, y = np.meshgrid(left + shares * (right - left), top + shares * (bottom - top))
    return np.column_stack([x.ravel(), y.ravel()])


def _objects(contrast: Array, threshold: float, least_pixels: float) -> NDArray[np.int8]:
    level = max(threshold * np.abs(contrast).max(), _FAINTEST)
    image = np.zeros(contrast.shape, dtype=np.int8)
    for kind, mask in ((RESISTIVE, contrast < -level), (CONDUCTIVE, contrast > level)):
        labels = ndimage.label(mask)[0]
        image[mask & (np.bincount(labels.ravel())[labels] >= least_pixels)] = kind
    return image
