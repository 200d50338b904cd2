"""Where a measured PSF lies within its array."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from fastdeblur._core.arrays import real_array
from fastdeblur._core.problem import Array

#: The bright part of a PSF is what lies above this share of its range.
_BRIGHT_SHARE = 0.1
#: A PSF is far off its centre if it is more than so many pixels off, and so many of its own standard deviations.
_FAR_IN_PIXELS, _FAR_IN_DEVIATIONS = 1.5, 2


def offset(psf: ArrayLike) -> tuple[float, ...]:
    """How far the bright part of a PSF lies from index ``n // 2``.

    Deblurring shifts the image by as much the other way.

    Parameters
    ----------
    psf : array_like
        The PSF. It may stand on a background, and may wrap round the corners, as FFTs leave it.

    Returns
    -------
    tuple of float
        The offset in pixels along each axis: the centroid of the values above a tenth of the PSF's range.

    Raises
    ------
    ValueError
        If the PSF is not finite, or is all zeros.

    See Also
    --------
    center : Removes the offset.

    Examples
    --------
    >>> import fastdeblur as fd
    >>> fd.psf.offset([0, 0, 0, 1, 1])
    (1.5,)
    """
    return tuple(along_axis.offset for along_axis in _moments(measured(psf)))


def center(psf: ArrayLike) -> Array:
    """A measured PSF, padded with zeros so that its bright part lies within half a pixel of index ``n // 2``.

    Parameters
    ----------
    psf : array_like
        The PSF. If it wraps round the corners, as FFTs leave it, it is first put together.

    Returns
    -------
    numpy.ndarray
        The padded PSF in float64. No value is lost, interpolated or scaled.

    Raises
    ------
    ValueError
        If the PSF is not finite, or is all zeros.

    See Also
    --------
    offset : Tells how far a PSF is off its centre.

    Examples
    --------
    >>> import fastdeblur as fd
    >>> fd.psf.center([1, 4, 1, 0, 0])
    array([0., 0., 1., 4., 1., 0., 0.])
    """
    values = measured(psf)
    if _wraps(_bright_part(values)):
        values = np.fft.fftshift(values)
    margins = [_margins(n, round(shift)) for n, shift in zip(values.shape, offset(values), strict=True)]
    return np.pad(values, margins)


def measured(psf: ArrayLike) -> Array:
    """A float64 copy of a PSF that the user gave."""
    values = real_array("the PSF", psf).astype(np.float64)
    if not np.isfinite(values).all() or not values.any():
        raise ValueError("the PSF must be finite and not all zeros")
    return values


def is_far_off_centre(psf: Array) -> bool:
    """Whether the offset is more than the PSF's own width explains, as it does for camera shake."""
    return any(abs(shift) > max(_FAR_IN_PIXELS, _FAR_IN_DEVIATIONS * deviation) for shift, deviation in _moments(psf))


def _margins(side: int, shift: int) -> tuple[int, int]:
    """The zeros before and after an axis that bring its element at ``side // 2 + shift`` to the middle."""
    if shift == 0:
        return 0, 0
    before = side // 2 + shift
    after = side - 1 - before
    return max(after - before, 0), max(before - after, 0)


class _Moments(NamedTuple):
    """The mean offset of a PSF's bright part along one axis, and its standard deviation."""

    offset: float
    deviation: float


def _moments(psf: Array) -> list[_Moments]:
    bright = _bright_part(psf)
    wraps = _wraps(bright)
    moments = []
    for axis, n in enumerate(psf.shape):
        profile = np.moveaxis(bright, axis, 0).reshape(n, -1).sum(axis=1) / bright.sum()
        places = np.arange(n) - n // 2
        if wraps:  # the last elements lie before the first
            places[n - n // 2 :] -= n
        mean = float((profile * places).sum())
        variance = float((profile * (places - mean) ** 2).sum())
        moments.append(_Moments(mean, math.sqrt(variance)))
    return moments


def _bright_part(psf: Array) -> Array:
    """The PSF without its background and noise, which would pull its centroid to the middle."""
    values = psf / np.abs(psf).max()
    if values.sum() < 0:
        values = -values
    heights = values - values.min()
    if not heights.any():
        return np.ones(psf.shape)
    return np.where(heights > _BRIGHT_SHARE * heights.max(), heights, 0)


def _wraps(bright: Array) -> bool:
    """Whether the peak is the first element, the middle is dark, and the last elements continue the peak."""
    middle = tuple(n // 2 for n in bright.shape)
    last_elements = [np.moveaxis(bright, axis, 0)[-1].flat[0] for axis, n in enumerate(bright.shape) if n > 3]
    return bool(bright.argmax() == 0 and bright[middle] == 0 and any(last_elements))
