"""Synthetic test images: float64, from about 0 to 1, of side ``size`` or of shape ``(rows, columns)``."""

import math

import numpy as np
from numpy.typing import ArrayLike

from fastdeblur._core import checks
from fastdeblur._core.problem import Array

__all__ = ["add_noise", "hemisphere", "satellite", "shapes", "triangle"]

Size = int | tuple[int, int]


def shapes(size: Size = 256) -> Array:
    """A square, a disk and a triangle of flat grey: the kind of image that total variation restores best."""
    y, x = _grid(size)
    image = np.zeros(y.shape)
    image[(abs(y - 0.3) < 0.15) & (abs(x - 0.3) < 0.15)] = 1
    image[(y - 0.3) ** 2 + (x - 0.72) ** 2 < 0.15**2] = 2 / 3
    image[(y < 0.88) & (abs(x - 0.5) < y - 0.58)] = 1 / 3
    return image


def satellite(size: Size = 256) -> Array:
    """A body, solar panels and a thin mast on a black sky."""
    y, x = _grid(size)
    image = np.zeros(y.shape)
    image[(abs(y - 0.5) < 0.06) & (abs(x - 0.5) < 0.35)] = 150 / 255
    image[((y - 0.5) / 0.2) ** 2 + ((x - 0.5) / 0.08) ** 2 < 1] = 1
    image[(abs(x - 0.5) < 0.012) & (y > 0.15) & (y < 0.31)] = 200 / 255
    return image


def hemisphere(size: Size = 256, *, radius: float = 0.4, height: float = 0.8, slope: float = 0.0) -> Array:
    """A dome on a floor that rises by ``slope`` from left to right: smooth shading, where staircases show."""
    y, x = _grid(size)
    distance = ((x - 0.5) ** 2 + (y - 0.5) ** 2) / checks.number("radius", radius, 0, above=True) ** 2
    return 0.1 + slope * x + height * np.sqrt(np.maximum(0, 1 - distance))


def triangle(size: Size = 256) -> Array:
    """A three-sided pyramid on a ramp: sharp edges, creases and plane slopes."""
    y, x = _grid(size)
    sides = np.minimum(y - 0.15 + 2 * (x - 0.5), (y - 0.15 - 2 * (x - 0.5)) / math.sqrt(5))
    depth = np.minimum(0.85 - y, sides)
    return np.where(depth > 0, 0.45 + 2 * depth, 0.1 + 0.2 * x)


def add_noise(image: ArrayLike, sigma: float, seed: int = 0) -> Array:
    """The image plus white Gaussian noise of standard deviation ``sigma``, as float64 and not clipped."""
    values = np.asarray(image, np.float64)
    return values + checks.number("sigma", sigma, 0) * np.random.default_rng(seed).standard_normal(values.shape)


def _grid(size: Size) -> tuple[Array, Array]:
    """The coordinates of the pixel centres in the unit square, down and across."""
    sides = size if isinstance(size, tuple | list) else (size, size)
    if len(sides) != 2:
        raise ValueError(f"size must be a side or (rows, columns); got {size!r}")
    y, x = np.meshgrid(*((np.arange(checks.integer("size", n, 1)) + 0.5) / n for n in sides), indexing="ij")
    return y, x
