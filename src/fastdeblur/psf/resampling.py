"""A PSF on another grid."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from fastdeblur._core.arrays import checked_psf
from fastdeblur._core.problem import Array
from fastdeblur.psf._arguments import check_size, checked_lengths, reach_of
from fastdeblur.psf.centring import measured

#: A spline takes a dozen arrays of its data's size, so only this many values are given one at a time.
_BATCH = 1 << 16


def resample(psf: ArrayLike, voxel_size: float | Sequence[float], to: float | Sequence[float]) -> Array:
    """A PSF as voxels of another size would record it.

    Each new voxel holds the light that falls within it, by a cubic spline through the running sum.

    Parameters
    ----------
    psf : array_like
        The PSF, with one to three axes and its centre at index ``n // 2``.
    voxel_size : float or sequence of float
        The size at which it was sampled, or one for each axis, in any unit.
    to : float or sequence of float
        The new size, or one for each axis, in the same unit.

    Returns
    -------
    numpy.ndarray
        The PSF: float64, with odd sides along the axes that changed, and with sum 1. It keeps its extent and its
        centre, and it has negative values only if ``psf`` has.

    Raises
    ------
    ValueError
        If the PSF is not finite or sums to zero, or the result would be too large for the memory.

    Examples
    --------
    >>> import fastdeblur as fd
    >>> fd.psf.resample([1, 1, 1, 1, 1, 1, 1, 1, 1], 0.1, to=0.3).round(3)
    array([0.333, 0.333, 0.333])
    """
    values = measured(psf)
    checked_psf(values, normalize=False)
    old_sizes = checked_lengths("voxel_size", voxel_size, values.ndim)
    new_sizes = checked_lengths("to", to, values.ndim)
    steps = [new / old for old, new in zip(old_sizes, new_sizes, strict=True)]
    sides = [_side_that_covers(n, step) for n, step in zip(values.shape, steps, strict=True)]
    check_size(sides)

    values /= values.sum()
    has_negative_values = values.min() < 0
    # The axes that shrink come first, so that no array on the way is larger than both the PSF and the result.
    for axis in np.argsort(steps, kind="stable")[::-1].tolist():
        if steps[axis] != 1:
            lines = _rebinned(np.moveaxis(values, axis, 0), steps[axis], sides[axis])
            values = np.moveaxis(lines, 0, axis)
    values = np.ascontiguousarray(values)
    if not has_negative_values:
        np.maximum(values, 0, out=values)  # the spline may undershoot
    values /= values.sum()
    return values


def _side_that_covers(side: int, step: float) -> int:
    """The odd number of voxels, each ``step`` old ones wide, that reach as far from the centre as ``side`` old ones."""
    half_extent = (side // 2 + 0.5) / max(step, 1e-300)
    return 2 * reach_of(half_extent - 0.5 - 1e-9) + 1


def _rebinned(values: Array, step: float, side: int) -> Array:
    """The values with ``side`` voxels along their first axis, each ``step`` old ones wide."""
    from scipy.interpolate import CubicSpline  # slow to load

    old_edges = np.arange(len(values) + 1) - len(values) // 2 - 0.5
    new_edges = (np.arange(side + 1) - side // 2 - 0.5) * step
    new_edges = new_edges.clip(old_edges[0], old_edges[-1])

    lines = values.reshape(len(values), -1)
    rebinned = np.empty((side, lines.shape[1]))
    batch = max(_BATCH // max(len(lines), side), 1)
    for start in range(0, lines.shape[1], batch):
        running_sums = np.pad(lines[:, start : start + batch].cumsum(axis=0), ((1, 0), (0, 0)))
        at_new_edges = CubicSpline(old_edges, running_sums)(new_edges)
        rebinned[:, start : start + batch] = np.diff(at_new_edges, axis=0)
    return rebinned.reshape(side, *values.shape[1:])
