"""Point-spread functions. Those made here are float64, sum to 1 and have their centre at index ``n // 2``."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from fastdeblur import checks
from fastdeblur.inputs import real_array
from fastdeblur.problem import Array

__all__ = ["box", "center", "disk", "gaussian", "motion", "offset"]


def gaussian(sigma: float | Sequence[float], size: int | Sequence[int] | None = None, *, ndim: int = 2) -> Array:
    """A Gaussian blur.

    Parameters
    ----------
    sigma
        The standard deviation in pixels, or one for each axis.
    size
        The side, or one for each axis. By default the PSF reaches four standard deviations.
    ndim
        The number of axes, if neither ``sigma`` nor ``size`` gives it.

    Examples
    --------
    >>> gaussian(1.5).shape, gaussian((2, 1, 1)).shape
    ((13, 13), (17, 9, 9))
    """
    ndim = next((len(value) for value in (sigma, size) if np.ndim(value)), ndim)  # type: ignore[arg-type]
    sigmas = [checks.number("sigma", s, 0) for s in _per_axis("sigma", sigma, ndim)]
    sides = [2 * math.ceil(4 * s) + 1 for s in sigmas] if size is None else _sides(size, ndim)
    values = np.ones(())
    for s, n in zip(sigmas, sides, strict=True):
        values = np.multiply.outer(values, np.exp(-0.5 * ((np.arange(n) - n // 2) / max(s, 1e-3)) ** 2))
    return values / values.sum()


def disk(radius: float) -> Array:
    """The blur of a defocused lens: each pixel holds its share of a disk of this radius in pixels."""
    radius = checks.number("radius", radius, 0, above=True)
    half = math.ceil(radius - 0.5)
    edges = np.arange(half + 1) + 0.5
    x, y = np.minimum(edges[:, np.newaxis], radius), np.minimum(edges, radius)

    def under_circle(t: Array) -> Array:
        return 0.5 * (t * np.sqrt(radius * radius - t * t) + radius * radius * np.arcsin(t / radius))

    # The area of the disk within the rectangle from the centre to each pixel corner.
    crossing = np.minimum(x, np.sqrt(radius * radius - y * y))
    corner = crossing * y + under_circle(x) - under_circle(crossing)
    signed = np.block([[corner[::-1, ::-1], -corner[::-1]], [-corner[:, ::-1], corner]])
    areas = np.diff(np.diff(signed, axis=0), axis=1)
    areas[areas < 1e-12 * areas.max() * max(radius, 1) ** 2] = 0
    areas += areas[::-1]
    areas += areas[:, ::-1]
    return areas / areas.sum()


def motion(length: float, angle: float = 0.0) -> Array:
    """Steady motion over ``length`` pixels, at ``angle`` degrees anticlockwise from the horizontal.

    Examples
    --------
    >>> motion(4).round(3)
    array([[0.125, 0.25 , 0.25 , 0.25 , 0.125]])
    """
    length = checks.number("length", length, 0, above=True)
    angle = math.radians(checks.number("angle", angle))
    direction = np.round([-math.sin(angle), math.cos(angle)], 15)
    half = [math.ceil(length / 2 * abs(step) - 0.5 - 1e-9) for step in direction]
    # Each pixel holds the length of the path that lies within it.
    enter, leave = np.full((1, 1), -length / 2), np.full((1, 1), length / 2)
    for centres, step in zip(np.ix_(*(np.arange(-n, n + 1) for n in half)), direction, strict=True):
        if step:
            enter = np.maximum(enter, centres / step - 0.5 / abs(step))
            leave = np.minimum(leave, centres / step + 0.5 / abs(step))
    values = np.where(leave - enter > 1e-9 * length, leave - enter, 0)
    return values / values.sum()


def box(size: int | Sequence[int], *, ndim: int = 2) -> Array:
    """A uniform average over ``size`` pixels along each of ``ndim`` axes, or over the given shape."""
    sides = _sides(size, len(size) if np.ndim(size) else ndim)  # type: ignore[arg-type]
    return np.full(sides, 1 / math.prod(sides))


def offset(psf: ArrayLike) -> tuple[float, ...]:
    """How far the bright part of a PSF lies from index ``n // 2``, in pixels along each axis.

    Deblurring shifts the image by as much the other way.

    Examples
    --------
    >>> offset([0, 0, 0, 1, 1])
    (1.5,)
    """
    return tuple(mean for mean, _ in _moments(_measured(psf)))


def center(psf: ArrayLike) -> Array:
    """A measured PSF, padded with zeros so that its bright part lies within half a pixel of index ``n // 2``.

    No value is lost or interpolated. A PSF that wraps round the corners, as FFTs leave it, is first put together.

    Examples
    --------
    >>> center([1, 4, 1, 0, 0])
    array([0., 0., 1., 4., 1., 0., 0.])
    """
    values = _measured(psf)
    if _wraps(values):
        values = np.fft.fftshift(values)
    margins = []
    for n, shift in zip(values.shape, offset(values), strict=True):
        before = n // 2 + round(shift)
        after = n - 1 - before
        margins.append((max(after - before, 0), max(before - after, 0)) if round(shift) else (0, 0))
    return np.pad(values, margins)


def _measured(psf: ArrayLike) -> Array:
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


def _is_far_off_centre(psf: Array) -> bool:
    """Whether the offset is more than the PSF's own width explains, as it does for camera shake."""
    return any(abs(mean) > max(1.5, 2 * spread) for mean, spread in _moments(psf))


def _per_axis(name: str, value: object, ndim: int) -> list[object]:
    checks.one_of("the number of axes", ndim, (1, 2, 3))
    values = list(value) if np.ndim(value) else [value] * ndim  # type: ignore[arg-type, call-overload]
    if len(values) != ndim:
        raise ValueError(f"{name} needs one value or {ndim}; got {len(values)}")
    return values


def _sides(size: object, ndim: int) -> list[int]:
    return [checks.integer("size", n, 1) for n in _per_axis("size", size, ndim)]
