"""PSFs of simple shapes."""

import math
from collections.abc import Sequence

import numpy as np

from fastdeblur._core import checks
from fastdeblur._core.problem import Array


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


def _per_axis(name: str, value: object, ndim: int) -> list[object]:
    checks.one_of("the number of axes", ndim, (1, 2, 3))
    values = list(value) if np.ndim(value) else [value] * ndim  # type: ignore[arg-type, call-overload]
    if len(values) != ndim:
        raise ValueError(f"{name} needs one value or {ndim}; got {len(values)}")
    return values


def _sides(size: object, ndim: int) -> list[int]:
    return [checks.integer("size", n, 1) for n in _per_axis("size", size, ndim)]
