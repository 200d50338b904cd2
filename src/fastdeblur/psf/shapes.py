"""PSFs of simple shapes."""

import math
from collections.abc import Sequence

import numpy as np

from fastdeblur._core import checks
from fastdeblur._core.imports import special
from fastdeblur._core.problem import Array
from fastdeblur.psf._arguments import check_size, checked_sides, per_axis, reach_of

_FIRST_ZERO_OF_J1 = 3.8317059702075125
#: How far a PSF reaches by default: a Gaussian in standard deviations, and an Airy pattern in radii of its disk.
_GAUSSIAN_REACH, _AIRY_REACH = 4, 8
#: A Moffat profile leaves out one part in so many of its light, unless it would reach over so many of its widths.
_MOFFAT_PARTS, _MOFFAT_REACH = 200, 10


def gaussian(sigma: float | Sequence[float], size: int | Sequence[int] | None = None, *, ndim: int = 2) -> Array:
    """A Gaussian blur, sampled at the centres of the pixels.

    Parameters
    ----------
    sigma : float or sequence of float
        The standard deviation in pixels, or one for each axis. An axis with 0 is not blurred.
    size : int or sequence of int, optional
        The side, or one for each axis. By default the PSF reaches four standard deviations.
    ndim : {1, 2, 3}, default 2
        The number of axes, if neither ``sigma`` nor ``size`` gives it.

    Returns
    -------
    numpy.ndarray
        The PSF: float64, with sum 1 and its centre at index ``n // 2``.

    Examples
    --------
    >>> import fastdeblur as fd
    >>> fd.psf.gaussian(1.5).shape, fd.psf.gaussian((2, 1, 1)).shape
    ((13, 13), (17, 9, 9))
    """
    ndim = _number_of_axes(sigma, size, default=ndim)
    deviations = [checks.number("sigma", value, 0) for value in per_axis("sigma", sigma, ndim)]
    if size is None:
        size = [2 * reach_of(_GAUSSIAN_REACH * deviation) + 1 for deviation in deviations]
    values = np.ones(())
    for deviation, side in zip(deviations, checked_sides(size, ndim), strict=True):
        distances = (np.arange(side) - side // 2) / max(deviation, 1e-3)
        values = np.multiply.outer(values, np.exp(-0.5 * distances**2))
    return values / values.sum()


def disk(radius: float) -> Array:
    """The blur of a defocused lens: each pixel holds its share of a disk.

    Parameters
    ----------
    radius : float
        The disk's radius in pixels.

    Returns
    -------
    numpy.ndarray
        The PSF: float64, square, of the least odd side that holds the disk, with sum 1.

    Examples
    --------
    >>> import fastdeblur as fd
    >>> fd.psf.disk(1).round(3)
    array([[0.025, 0.145, 0.025],
           [0.145, 0.318, 0.145],
           [0.025, 0.145, 0.025]])
    """
    radius = checks.number("radius", radius, 0, above=True)
    half = reach_of(radius - 0.5)
    if half == 0:
        return np.ones((1, 1))
    check_size((2 * half + 1,) * 2)

    def area_under_circle(t: Array) -> Array:
        return 0.5 * (t * np.sqrt(radius * radius - t * t) + radius * radius * np.arcsin(t / radius))

    # The area of the disk within the rectangle from the centre to each pixel's corner, in one quadrant.
    y = np.minimum(np.arange(half + 1) + 0.5, radius)
    x = y[:, np.newaxis]
    crossing = np.minimum(x, np.sqrt(radius * radius - y * y))
    quadrant = crossing * y + area_under_circle(x) - area_under_circle(crossing)

    signed_areas = np.block([[quadrant[::-1, ::-1], -quadrant[::-1]], [-quadrant[:, ::-1], quadrant]])
    areas = np.diff(np.diff(signed_areas, axis=0), axis=1)
    # Rounding must leave neither light outside the disk nor a difference between its halves.
    rounding_error = 1e-12 * areas.max() * max(radius, 1) ** 2
    areas[areas < rounding_error] = 0
    areas += areas[::-1]
    areas += areas[:, ::-1]
    return areas / areas.sum()


def motion(length: float, angle: float = 0.0) -> Array:
    """The blur of steady motion along a line: each pixel holds the length of the path that lies within it.

    Parameters
    ----------
    length : float
        The length of the path in pixels.
    angle : float, default 0
        Its direction, in degrees anticlockwise from the horizontal.

    Returns
    -------
    numpy.ndarray
        The PSF: float64, with the least odd sides that hold the path, and with sum 1.

    Examples
    --------
    >>> import fastdeblur as fd
    >>> fd.psf.motion(4).round(3)
    array([[0.125, 0.25 , 0.25 , 0.25 , 0.125]])
    """
    length = checks.number("length", length, 0, above=True)
    angle = math.radians(checks.number("angle", angle))
    direction = np.round([-math.sin(angle), math.cos(angle)], 15)
    halves = [reach_of(length / 2 * abs(step) - 0.5 - 1e-9) for step in direction]
    check_size([2 * half + 1 for half in halves])

    # How far along the path it enters and leaves each pixel.
    entry = np.full((1, 1), -length / 2)
    departure = np.full((1, 1), length / 2)
    centres = np.ix_(*(np.arange(-half, half + 1) for half in halves))
    for along_axis, step in zip(centres, direction, strict=True):
        if step:
            entry = np.maximum(entry, along_axis / step - 0.5 / abs(step))
            departure = np.minimum(departure, along_axis / step + 0.5 / abs(step))
    lengths = departure - entry
    lengths[lengths <= 1e-9 * length] = 0
    return lengths / lengths.sum()


def box(size: int | Sequence[int], *, ndim: int = 2) -> Array:
    """A uniform average.

    Parameters
    ----------
    size : int or sequence of int
        The side in pixels, or one for each axis.
    ndim : {1, 2, 3}, default 2
        The number of axes, if ``size`` does not give it.

    Returns
    -------
    numpy.ndarray
        The PSF: float64, with sum 1. An even side shifts the image by half a pixel.

    Examples
    --------
    >>> import fastdeblur as fd
    >>> fd.psf.box((1, 4))
    array([[0.25, 0.25, 0.25, 0.25]])
    """
    sides = checked_sides(size, _number_of_axes(size, default=ndim))
    return np.full(sides, 1 / math.prod(sides))


def moffat(fwhm: float, beta: float = 2.5, size: int | Sequence[int] | None = None) -> Array:
    """A star through the atmosphere, by Moffat's profile ``(1 + r^2 / alpha^2)^-beta``.

    Parameters
    ----------
    fwhm : float
        The full width at half the peak, in pixels. It sets ``alpha``.
    beta : float, default 2.5
        A smaller one gives heavier wings, and a large one a Gaussian.
    size : int or pair of int, optional
        The side, or both sides. By default the PSF holds 99.5% of the light, but reaches at most ten times ``fwhm``.

    Returns
    -------
    numpy.ndarray
        The PSF: float64, with two axes, sum 1 and its centre at index ``n // 2``.

    References
    ----------
    Moffat, "A theoretical investigation of focal stellar images in the photographic emulsion and application
    to photographic photometry", 1969.

    Examples
    --------
    >>> import fastdeblur as fd
    >>> psf = fd.psf.moffat(4)
    >>> psf.shape, float(round(psf[21, 23] / psf[21, 21], 6))
    ((43, 43), 0.5)
    """
    fwhm = checks.number("fwhm", fwhm, 1e-6)
    beta = checks.number("beta", beta, 0.01)
    alpha = fwhm / 2 / math.sqrt(math.expm1(math.log(2) / beta))
    # The light beyond r is (1 + r^2 / alpha^2)^(1 - beta), which has no limit as beta falls to 1.
    wing_exponent = max(beta - 1, 0.1)
    reach_of_light = alpha * math.sqrt(math.expm1(math.log(_MOFFAT_PARTS) / wing_exponent))
    radii = _radii(size, min(reach_of_light, _MOFFAT_REACH * fwhm))
    values = np.exp(-beta * np.log1p(np.square(radii / alpha)))
    return values / values.sum()


def airy(radius: float, size: int | Sequence[int] | None = None) -> Array:
    """The diffraction pattern of a circular aperture, ``(J1(x) / x)^2``.

    Parameters
    ----------
    radius : float
        The radius of the first dark ring in pixels, which is ``1.22 * wavelength * f-number / pixel size``.
    size : int or pair of int, optional
        The side, or both sides. By default the PSF reaches eight times ``radius``, and holds 98% of the light.

    Returns
    -------
    numpy.ndarray
        The PSF: float64, with two axes, sum 1 and its centre at index ``n // 2``.

    References
    ----------
    Airy, "On the diffraction of an object-glass with circular aperture", 1835.

    Examples
    --------
    >>> import fastdeblur as fd
    >>> psf = fd.psf.airy(3)
    >>> psf.shape, float(psf[24, 27].round(12))
    ((49, 49), 0.0)
    """
    radius = checks.number("radius", radius, 1e-6)
    radii = _radii(size, _AIRY_REACH * radius)
    x = np.maximum(radii * (_FIRST_ZERO_OF_J1 / radius), 1e-12)
    values = np.square(special.j1(x) / x)
    return values / values.sum()


def _number_of_axes(*arguments: float | Sequence[float] | None, default: int) -> int:
    """The length of the first argument that is a sequence."""
    for argument in arguments:
        if argument is not None and np.ndim(argument):
            return np.shape(argument)[0]
    return default


def _radii(size: object, default_reach: float) -> Array:
    """Each pixel's distance from the centre."""
    if size is None:
        size = 2 * reach_of(default_reach) + 1
    height, width = checked_sides(size, 2)
    return np.hypot(np.arange(height)[:, np.newaxis] - height // 2, np.arange(width) - width // 2)
