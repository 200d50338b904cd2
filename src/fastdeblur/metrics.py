"""Measures of how close an image is to the truth, in decibels. Larger is better."""

import math

import numpy as np
from numpy.typing import ArrayLike

from fastdeblur._core import checks

__all__ = ["isnr", "psnr", "snr"]


def psnr(truth: ArrayLike, image: ArrayLike, peak: float | None = None) -> float:
    """The peak signal-to-noise ratio, ``10 log10(peak^2 / mean((image - truth)^2))``.

    ``peak`` is by default 255 for a ``uint8`` truth, 65535 for ``uint16``, and 1 for every other type.

    Examples
    --------
    >>> round(psnr([0.0, 1.0], [0.1, 0.9]), 6)
    20.0
    """
    if peak is None:
        dtype = np.asarray(truth).dtype
        peak = 2 ** (8 * dtype.itemsize) - 1 if dtype.kind == "u" and dtype.itemsize <= 2 else 1
    return _decibels(checks.number("peak", peak, 0, above=True) ** 2, _mean_square_error(truth, image))


def snr(truth: ArrayLike, image: ArrayLike) -> float:
    """The signal-to-noise ratio, ``10 log10(|truth|^2 / |image - truth|^2)``."""
    return _decibels(_mean_square_error(truth, np.zeros(np.shape(truth))), _mean_square_error(truth, image))


def isnr(truth: ArrayLike, degraded: ArrayLike, restored: ArrayLike) -> float:
    """The improvement from restoration, ``10 log10(|degraded - truth|^2 / |restored - truth|^2)``."""
    return _decibels(_mean_square_error(truth, degraded), _mean_square_error(truth, restored))


def _mean_square_error(truth: ArrayLike, image: ArrayLike) -> float:
    if np.shape(truth) != np.shape(image) or np.size(truth) == 0:
        raise ValueError(f"the images must have one shape and not be empty; got {np.shape(truth)}, {np.shape(image)}")
    return float(np.mean(np.square(np.subtract(image, truth, dtype=np.float64))))


def _decibels(signal: float, error: float) -> float:
    if error == 0:
        return math.inf
    return -math.inf if signal == 0 else 10 * (math.log10(signal) - math.log10(error))
