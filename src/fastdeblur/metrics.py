"""Measures of how close an image is to the truth, in decibels. Larger is better."""

import math

import numpy as np
from numpy.typing import ArrayLike

from fastdeblur._core import checks

__all__ = ["isnr", "psnr", "snr"]


def psnr(truth: ArrayLike, image: ArrayLike, peak: float | None = None) -> float:
    """The peak signal-to-noise ratio, ``10 log10(peak^2 / mean((image - truth)^2))``.

    Parameters
    ----------
    truth : array_like
        The true image, of booleans, integers or floats.
    image : array_like
        The image to judge, of the same shape and in the same units.
    peak : float, optional
        The value of white. By default it is 255 for a ``uint8`` truth, 65535 for ``uint16``, and 1 for every other
        type.

    Returns
    -------
    float
        The ratio in decibels. It is infinite if the images are equal.

    Examples
    --------
    >>> import fastdeblur as fd
    >>> round(fd.metrics.psnr([0.0, 1.0], [0.1, 0.9]), 6)
    20.0
    """
    if peak is None:
        peak = _white_of(np.asarray(truth).dtype)
    return _decibels(checks.number("peak", peak, 0, above=True), _root_mean_square_error(truth, image))


def snr(truth: ArrayLike, image: ArrayLike) -> float:
    """The signal-to-noise ratio, ``10 log10(|truth|^2 / |image - truth|^2)``.

    Parameters
    ----------
    truth : array_like
        The true image, of booleans, integers or floats.
    image : array_like
        The image to judge, of the same shape and in the same units.

    Returns
    -------
    float
        The ratio in decibels. It is infinite if the images are equal.

    Examples
    --------
    >>> import fastdeblur as fd
    >>> round(fd.metrics.snr([3, 4], [3, 4.5]), 6)
    20.0
    """
    signal = _root_mean_square_error(truth, np.zeros(np.shape(truth)))
    return _decibels(signal, _root_mean_square_error(truth, image))


def isnr(truth: ArrayLike, degraded: ArrayLike, restored: ArrayLike) -> float:
    """The improvement in the signal-to-noise ratio, ``10 log10(|degraded - truth|^2 / |restored - truth|^2)``.

    Parameters
    ----------
    truth : array_like
        The true image, of booleans, integers or floats.
    degraded, restored : array_like
        The image before and after its restoration, of the same shape and in the same units.

    Returns
    -------
    float
        The improvement in decibels. It is negative if the restoration did harm, and infinite if it gave the truth.

    Examples
    --------
    >>> import fastdeblur as fd
    >>> round(fd.metrics.isnr([0, 0], [10, 0], [0, 1]), 6)
    20.0
    """
    return _decibels(_root_mean_square_error(truth, degraded), _root_mean_square_error(truth, restored))


def _white_of(dtype: np.dtype) -> int:
    if dtype.kind == "u" and dtype.itemsize <= 2:
        return int(np.iinfo(dtype).max)
    return 1


def _root_mean_square_error(truth: ArrayLike, image: ArrayLike) -> float:
    if np.shape(truth) != np.shape(image) or np.size(truth) == 0:
        raise ValueError(f"the images must have one shape and not be empty; got {np.shape(truth)}, {np.shape(image)}")
    errors = np.subtract(image, truth, dtype=np.float64)
    largest = max(float(np.max(errors)), -float(np.min(errors)))
    if not 0 < largest < math.inf:
        return largest
    errors /= largest  # so that no square overflows or vanishes
    errors *= errors
    return largest * math.sqrt(np.mean(errors))


def _decibels(signal: float, error: float) -> float:
    """The ratio of two amplitudes."""
    if error == 0:
        return math.inf
    if signal == 0:
        return -math.inf
    return 20 * (math.log10(signal) - math.log10(error))
