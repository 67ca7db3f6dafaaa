"""The score and the difficulty levels of the Kuopio Tomography Challenge 2023."""

import numpy as np
from numpy.typing import ArrayLike

from da_core import Array, InputError, fields

WATER, RESISTIVE, CONDUCTIVE = 0, 1, 2
PIXELS = 256

_WINDOW_STD, _WINDOW_CUT = 80.0, 160
_C1, _C2 = 1e-4, 9e-4


def challenge_score(truth: ArrayLike, segmentation: ArrayLike) -> float:
    """The structural similarity (SSIM) of two segmentations: 1 if they are equal.

    Each is 256 × 256, with 0 for water, 1 for resistive and 2 for conductive pixels. The score is
    the mean, over the last two classes, of the mean SSIM of their masks.
    """
    true, found = classes(truth, "truth"), classes(segmentation, "segmentation")
    offsets = np.subtract.outer(np.arange(PIXELS), np.arange(PIXELS))
    window = np.exp(-0.5 * (offsets / _WINDOW_STD) ** 2) * (np.abs(offsets) <= _WINDOW_CUT)
    window /= window.sum(axis=1, keepdims=True)
    masks = [(1.0 * (true == kind), 1.0 * (found == kind)) for kind in (RESISTIVE, CONDUCTIVE)]
    return float(np.mean([_similarity(first, second, window) for first, second in masks]))


def classes(value: ArrayLike, name: str) -> Array:
    """`value`, checked to be a segmentation."""
    image = fields.array(value, name, PIXELS, PIXELS)
    wrong = image[~np.isin(image, (WATER, RESISTIVE, CONDUCTIVE))]
    if len(wrong):
        raise InputError(
            f"{name} holds {wrong[0]:g}. Use 0 for water, 1 for resistive and 2 for conductive."
        )
    return image


def _similarity(first: Array, second: Array, window: Array) -> float:
    a, b, both = (window @ image @ window.T for image in (first, second, first * second))
    variances = a * (1 - a) + b * (1 - b)  # A mask is its own square.
    brightness = (2 * a * b + _C1) / (a * a + b * b + _C1)
    return float(np.mean(brightness * (2 * (both - a * b) + _C2) / (variances + _C2)))
