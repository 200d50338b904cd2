"""PSFs of simple shapes."""

import math
from collections.abc import Sequence

import numpy as np
from scipy import special

from fastdeblur._core import checks
from fastdeblur._core.problem import Array
from fastdeblur.psf._arguments import check_size, checked_sides, per_axis, reach_of

_FIRST_ZERO_OF_J1 = 3.8317059702075125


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
    sigmas = [checks.number("sigma", s, 0) for s in per_axis("sigma", sigma, ndim)]
    sides = checked_sides([2 * reach_of(4 * s) + 1 for s in sigmas] if size is None else size, ndim)
    values = np.ones(())
    for s, n in zip(sigmas, sides, strict=True):
        values = np.multiply.outer(values, np.exp(-0.5 * ((np.arange(n) - n // 2) / max(s, 1e-3)) ** 2))
    return values / values.sum()


def disk(radius: float) -> Array:
    """The blur of a defocused lens: each pixel holds its share of a disk of this radius in pixels."""
    radius = checks.number("radius", radius, 0, above=True)
    half = reach_of(radius - 0.5)
    check_size((2 * half + 1,) * 2)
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
    half = [reach_of(length / 2 * abs(step) - 0.5 - 1e-9) for step in direction]
    check_size([2 * n + 1 for n in half])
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
    sides = checked_sides(size, len(size) if np.ndim(size) else ndim)  # type: ignore[arg-type]
    return np.full(sides, 1 / math.prod(sides))


def moffat(fwhm: float, beta: float = 2.5, size: int | Sequence[int] | None = None) -> Array:
    """A star through the atmosphere: ``(1 + r^2 / alpha^2)^-beta``.

    Parameters
    ----------
    fwhm
        The full width at half the peak, in pixels.
    beta
        A smaller one gives heavier wings, and a large one a Gaussian.
    size
        The side, or both sides. By default it holds 99.5% of the light, but reaches at most ten times ``fwhm``.

    Examples
    --------
    >>> psf = moffat(4)
    >>> psf.shape, float(round(psf[21, 23] / psf[21, 21], 6))
    ((43, 43), 0.5)
    """
    fwhm, beta = checks.number("fwhm", fwhm, 1e-6), checks.number("beta", beta, 0.01)
    alpha = fwhm / 2 / math.sqrt(math.expm1(math.log(2) / beta))
    reach = min(alpha * math.sqrt(math.expm1(math.log(200) / max(beta - 1, 0.1))), 10 * fwhm)
    values = np.exp(-beta * np.log1p(np.square(_radii(size, reach) / alpha)))
    return values / values.sum()


def airy(radius: float, size: int | Sequence[int] | None = None) -> Array:
    """The diffraction pattern of a circular aperture, whose first dark ring has this radius in pixels.

    That radius is ``1.22 * wavelength * f-number / pixel size``. By default the PSF reaches eight times as far, and
    holds 98% of the light.
    """
    radius = checks.number("radius", radius, 1e-6)
    x = np.maximum(_radii(size, 8 * radius) * (_FIRST_ZERO_OF_J1 / radius), 1e-12)
    values = np.square(special.j1(x) / x)
    return values / values.sum()


def _radii(size: object, reach: float) -> Array:
    height, width = checked_sides(2 * reach_of(reach) + 1 if size is None else size, 2)
    return np.hypot(np.arange(height)[:, np.newaxis] - height // 2, np.arange(width) - width // 2)
