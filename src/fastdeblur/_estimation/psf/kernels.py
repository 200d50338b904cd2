"""The tidying of kernels. A kernel is a square array of odd side."""

import numpy as np
from scipy import ndimage

from fastdeblur._core.problem import Array

# Fitted by the study "psf-pruning".
#: A piece of a kernel is noise if it has under the first share of the sum, or stays below the second of the peak.
_LEAST_MASS, _LEAST_PEAK = 0.02, 0.12


def centred(kernel: Array) -> tuple[Array, Array]:
    """The kernel with sum 1 and its centroid in the middle pixel, and the whole pixels by which it was moved."""
    side = len(kernel)
    profiles = np.array([kernel.sum(axis=1), kernel.sum(axis=0)])
    centroid = profiles @ np.arange(side) / profiles[0].sum()
    move = np.rint(side // 2 - centroid).astype(int)
    if move.any():
        target = tuple(slice(max(step, 0), side + step) for step in move)
        source = tuple(slice(max(-step, 0), side - step) for step in move)
        moved = np.zeros_like(kernel)
        moved[target] = kernel[source]
        if moved.any():
            return moved / moved.sum(), move
    return kernel / kernel.sum(), np.zeros(2, int)


def pruned(kernel: Array, share: float) -> Array:
    """The kernel without the entries below this share of a typical one, and without small or faint pieces."""
    kernel = kernel * (kernel > share * typical_entry(kernel))
    pieces, _ = ndimage.label(kernel, np.ones((3, 3)))
    masses = np.bincount(pieces.ravel(), kernel.ravel())
    is_heavy = masses >= _LEAST_MASS * kernel.sum()
    is_bright = np.bincount(pieces[kernel >= _LEAST_PEAK * kernel.max()], minlength=len(masses)) > 0
    is_kept = (is_heavy & is_bright) | (masses == masses.max())
    kernel = kernel * is_kept[pieces]
    return kernel / kernel.sum()


def typical_entry(kernel: Array) -> float:
    """The mean of the entries of a kernel with sum 1, each weighted by itself."""
    return float(np.square(kernel).sum())


def reach(kernel: Array) -> int:
    """How far the entries that are not 0 lie from the middle, along either axis."""
    return int(np.abs(np.argwhere(kernel) - len(kernel) // 2).max())


def with_reach(kernel: Array, half: int) -> Array:
    """The kernel, cut or padded to a side of ``2 half + 1``."""
    extra = half - len(kernel) // 2
    if extra >= 0:
        return np.pad(kernel, extra)
    return np.ascontiguousarray(kernel[-extra:extra, -extra:extra])
