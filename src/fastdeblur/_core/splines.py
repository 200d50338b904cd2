"""Interpolation between values on a grid, as a matrix for each axis."""

from collections.abc import Iterable

import numpy as np
from numpy.typing import ArrayLike, NDArray

Matrix = NDArray[np.float64]


def linear_shares(nodes: Matrix, places: ArrayLike) -> Matrix:
    """A row for each place, with each node's hat function there. Beyond the last nodes nothing changes."""
    return np.stack([np.interp(np.asarray(places, float), nodes, values) for values in np.eye(len(nodes))], axis=1)


def cubic_shares(nodes: Matrix, places: ArrayLike) -> Matrix:
    """The same for the not-a-knot cubic spline. Three nodes give a parabola, and two a line."""
    if len(nodes) < 3:
        return linear_shares(nodes, places)
    from scipy.interpolate import CubicSpline  # it is slow to load

    return CubicSpline(nodes, np.eye(len(nodes)))(np.clip(np.asarray(places, float), nodes[0], nodes[-1]))


def mixed(values: Matrix, shares: Iterable[Matrix]) -> Matrix:
    """The values on a new grid, from the shares along each of their first axes.

    This avoids BLAS, whose rounding may depend on its threads.
    """
    for axis, matrix in enumerate(shares):
        values = np.moveaxis(np.einsum("ij,j...->i...", matrix, np.moveaxis(values, axis, 0)), 0, axis)
    return values
