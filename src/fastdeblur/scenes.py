"""Synthetic test images: float64, from about 0 to 1, of side ``size`` or of shape ``(rows, columns)``."""

import math

import numpy as np
from numpy.typing import ArrayLike

from fastdeblur._core import checks
from fastdeblur._core.problem import Array

__all__ = ["add_noise", "hemisphere", "satellite", "shapes", "triangle"]

Size = int | tuple[int, int]


def shapes(size: Size = 256) -> Array:
    """A square, a disk and a triangle of flat grey: the kind of image that total variation restores best.

    Parameters
    ----------
    size : int or pair of int, default 256
        The side, or ``(rows, columns)``.

    Returns
    -------
    numpy.ndarray
        The image in float64, with shapes of 1, 2/3 and 1/3 on a ground of 0.

    Examples
    --------
    >>> import fastdeblur as fd
    >>> image = fd.scenes.shapes((48, 64))
    >>> image.shape, float(image.max())
    ((48, 64), 1.0)
    """
    y, x = _grid(size)
    image = np.zeros(y.shape)
    in_square = (abs(y - 0.3) < 0.15) & (abs(x - 0.3) < 0.15)
    in_disk = (y - 0.3) ** 2 + (x - 0.72) ** 2 < 0.15**2
    in_triangle = (y < 0.88) & (abs(x - 0.5) < y - 0.58)
    image[in_square] = 1
    image[in_disk] = 2 / 3
    image[in_triangle] = 1 / 3
    return image


def satellite(size: Size = 256) -> Array:
    """A body, solar panels and a thin mast on a black sky.

    Parameters
    ----------
    size : int or pair of int, default 256
        The side, or ``(rows, columns)``.

    Returns
    -------
    numpy.ndarray
        The image in float64, from 0 to 1.

    Examples
    --------
    >>> import fastdeblur as fd
    >>> image = fd.scenes.satellite(64)
    >>> float(image[0, 0]), float(image[32, 32])
    (0.0, 1.0)
    """
    y, x = _grid(size)
    image = np.zeros(y.shape)
    in_panels = (abs(y - 0.5) < 0.06) & (abs(x - 0.5) < 0.35)
    in_body = ((y - 0.5) / 0.2) ** 2 + ((x - 0.5) / 0.08) ** 2 < 1
    in_mast = (abs(x - 0.5) < 0.012) & (y > 0.15) & (y < 0.31)
    image[in_panels] = 150 / 255
    image[in_body] = 1
    image[in_mast] = 200 / 255
    return image


def hemisphere(size: Size = 256, *, radius: float = 0.4, height: float = 0.8, slope: float = 0.0) -> Array:
    """A dome on a floor that rises by ``slope`` from left to right: smooth shading, where staircases show.

    Parameters
    ----------
    size : int or pair of int, default 256
        The side, or ``(rows, columns)``.
    radius : float, default 0.4
        The dome's radius, as a share of the image's side.
    height : float, default 0.8
        How far its top lies above the floor.
    slope : float, default 0
        How far the floor rises across the image.

    Returns
    -------
    numpy.ndarray
        The image in float64, with its floor at 0.1 on the left.

    Examples
    --------
    >>> import fastdeblur as fd
    >>> image = fd.scenes.hemisphere(65, height=0.5)
    >>> round(float(image[0, 0]), 6), round(float(image[32, 32]), 6)
    (0.1, 0.6)
    """
    y, x = _grid(size)
    radius = checks.number("radius", radius, 0, above=True)
    squared_distance = ((x - 0.5) ** 2 + (y - 0.5) ** 2) / radius**2
    floor = 0.1 + slope * x
    dome = height * np.sqrt(np.maximum(0, 1 - squared_distance))
    return floor + dome


def triangle(size: Size = 256) -> Array:
    """A three-sided pyramid on a ramp: sharp edges, creases and plane slopes.

    Parameters
    ----------
    size : int or pair of int, default 256
        The side, or ``(rows, columns)``.

    Returns
    -------
    numpy.ndarray
        The image in float64, from 0.1 to about 0.9.

    Examples
    --------
    >>> import fastdeblur as fd
    >>> fd.scenes.triangle(64).shape
    (64, 64)
    """
    y, x = _grid(size)
    sides = np.minimum(y - 0.15 + 2 * (x - 0.5), (y - 0.15 - 2 * (x - 0.5)) / math.sqrt(5))
    depth = np.minimum(0.85 - y, sides)
    return np.where(depth > 0, 0.45 + 2 * depth, 0.1 + 0.2 * x)


def add_noise(image: ArrayLike, sigma: float, seed: int = 0) -> Array:
    """An image plus white Gaussian noise.

    Parameters
    ----------
    image : array_like
        An image of any shape. It is not changed.
    sigma : float
        The noise's standard deviation, in the image's units.
    seed : int, default 0
        The seed of `numpy.random.default_rng`. The same seed gives the same noise.

    Returns
    -------
    numpy.ndarray
        The noisy image in float64. It is not clipped.

    Examples
    --------
    >>> import fastdeblur as fd
    >>> clean = fd.scenes.shapes(128)
    >>> round(fd.metrics.psnr(clean, fd.scenes.add_noise(clean, 0.1)))
    20
    """
    values = np.asarray(image, np.float64)
    sigma = checks.number("sigma", sigma, 0)
    noise = np.random.default_rng(seed).standard_normal(values.shape)
    return values + sigma * noise


def _grid(size: Size) -> tuple[Array, Array]:
    """The coordinates of the pixel centres in the unit square, down and across."""
    sides = size if isinstance(size, tuple | list) else (size, size)
    if len(sides) != 2:
        raise ValueError(f"size must be a side or (rows, columns); got {size!r}")
    centres = [(np.arange(checks.integer("size", n, 1)) + 0.5) / n for n in sides]
    y, x = np.meshgrid(*centres, indexing="ij")
    return y, x
