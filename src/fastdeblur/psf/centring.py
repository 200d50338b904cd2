"""Where a measured PSF lies within its array."""

import math

import numpy as np
from numpy.typing import ArrayLike

from fastdeblur._core.arrays import real_array
from fastdeblur._core.problem import Array


def offset(psf: ArrayLike) -> tuple[float, ...]:
    """How far the bright part of a PSF lies from index ``n // 2``, in pixels along each axis.

    Deblurring shifts the image by as much the other way.

    Examples
    --------
    >>> offset([0, 0, 0, 1, 1])
    (1.5,)
    """
    return tuple(mean for mean, _ in _moments(measured(psf)))


def center(psf: ArrayLike) -> Array:
    """A measured PSF, padded with zeros so that its bright part lies within half a pixel of index ``n // 2``.

    No value is lost or interpolated. A PSF that wraps round the corners, as FFTs leave it, is first put together.

    Examples
    --------
    >>> center([1, 4, 1, 0, 0])
    array([0., 0., 1., 4., 1., 0., 0.])
    """
    values = measured(psf)
    if _wraps(values):
        values = np.fft.fftshift(values)
    margins = []
    for n, shift in zip(values.shape, offset(values), strict=True):
        before = n // 2 + round(shift)
        after = n - 1 - before
        margins.append((max(after - before, 0), max(before - after, 0)) if round(shift) else (0, 0))
    return np.pad(values, margins)


def measured(psf: ArrayLike) -> Array:
    values = real_array("the PSF", psf).astype(np.float64)
    if not np.isfinite(values).all() or not values.any():
        raise ValueError("the PSF must be finite and not all zeros")
    return values


def _bright_part(psf: Array) -> Array:
    """The PSF without its background and noise, which would pull its centroid to the middle."""
    values = psf if psf.sum() >= 0 else -psf
    bright = np.where(values > values.min() + 0.1 * np.ptp(values), values - values.min(), 0)
    return bright if bright.any() else np.ones(psf.shape)


def _moments(psf: Array) -> list[tuple[float, float]]:
    """The bright part's mean offset and standard deviation along each axis."""
    bright, moments = _bright_part(psf), []
    if _wraps(psf):
        return [
            (mean - n // 2, spread) for n, (mean, spread) in zip(psf.shape, _moments(np.fft.fftshift(psf)), strict=True)
        ]
    for axis, n in enumerate(psf.shape):
        share = np.moveaxis(bright, axis, 0).reshape(n, -1).sum(axis=1) / bright.sum()
        places = np.arange(n) - n // 2
        mean = float((share * places).sum())
        moments.append((mean, math.sqrt((share * (places - mean) ** 2).sum())))
    return moments


def _wraps(psf: Array) -> bool:
    """Whether the peak is the first element, the middle is dark, and the last elements continue the peak."""
    bright = _bright_part(psf)
    middle = tuple(n // 2 for n in psf.shape)
    ends = [np.moveaxis(bright, axis, 0)[-1].flat[0] for axis, n in enumerate(psf.shape) if n > 3]
    return bool(bright.argmax() == 0 and bright[middle] == 0 and any(ends))


def is_far_off_centre(psf: Array) -> bool:
    """Whether the offset is more than the PSF's own width explains, as it does for camera shake."""
    return any(abs(mean) > max(1.5, 2 * spread) for mean, spread in _moments(psf))
