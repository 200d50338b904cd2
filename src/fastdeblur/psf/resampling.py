"""A PSF on another grid."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from fastdeblur._core.arrays import checked_psf
from fastdeblur._core.problem import Array
from fastdeblur.psf._arguments import check_size, checked_lengths, reach_of
from fastdeblur.psf.centring import measured


def resample(psf: ArrayLike, voxel_size: float | Sequence[float], to: float | Sequence[float]) -> Array:
    """A PSF that was sampled at ``voxel_size``, as voxels of the size ``to`` would record it.

    Each new voxel holds the light that falls within it, by a cubic spline through the running sum. The PSF keeps its
    extent, its centre at ``n // 2``, and its sign. The sizes are one number or one for each axis, in any one unit.

    Examples
    --------
    >>> resample([1, 1, 1, 1, 1, 1, 1, 1, 1], 0.1, to=0.3).round(3)
    array([0.333, 0.333, 0.333])
    """
    from scipy.interpolate import CubicSpline  # slow to load

    values = measured(psf)
    checked_psf(values, normalize=False)
    sizes = (checked_lengths(name, given, values.ndim) for name, given in (("voxel_size", voxel_size), ("to", to)))
    steps = [new / old for old, new in zip(*sizes, strict=True)]
    halves = [
        reach_of((n // 2 + 0.5) / max(step, 1e-300) - 0.5 - 1e-9) for n, step in zip(values.shape, steps, strict=True)
    ]
    check_size([2 * half + 1 for half in halves])
    values /= values.sum()
    signed = values.min() < 0
    for axis in np.argsort(steps, kind="stable")[::-1].tolist():
        if steps[axis] != 1:
            lines = np.moveaxis(values, axis, 0)
            edges = np.arange(len(lines) + 1) - len(lines) // 2 - 0.5
            sums = CubicSpline(edges, np.concatenate([np.zeros_like(lines[:1]), lines.cumsum(axis=0)]))
            new_edges = (np.arange(-halves[axis], halves[axis] + 2) - 0.5) * steps[axis]
            values = np.moveaxis(np.diff(sums(new_edges.clip(edges[0], edges[-1])), axis=0), 0, axis)
    values = np.ascontiguousarray(values if signed else values.clip(0))
    return values / values.sum()
