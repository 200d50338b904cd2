"""The tidying of kernels. A kernel is a square array of odd side."""

import numpy as np
from scipy import fft, ndimage

from fastdeblur._core.problem import Array

# Fitted by the study "psf-pruning".
#: A piece of a kernel is noise if it has under the first share of the sum, or stays below the second of the peak.
_LEAST_MASS, _LEAST_PEAK = 0.02, 0.12
#: A kernel's core is its entries above this share of a typical one, in the pieces with this much mass and peak.
_CORE_SHARE, _CORE_MASS, _CORE_PEAK = 0.2, 0.05, 0.3

#: A kernel's shape is the difference of its blurs by Gaussians of these widths.
_FINE, _COARSE = 1.0, 3.0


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
    return _pruned(kernel, share, _LEAST_MASS, _LEAST_PEAK)


def core(kernel: Array) -> Array:
    """The kernel without its faint parts, which in a camera's photograph are more often errors than blur."""
    return _pruned(kernel, _CORE_SHARE, _CORE_MASS, _CORE_PEAK)


def _pruned(kernel: Array, share: float, least_mass: float, least_peak: float) -> Array:
    kernel = kernel * (kernel > share * typical_entry(kernel))
    pieces, _ = ndimage.label(kernel, np.ones((3, 3)))
    masses = np.bincount(pieces.ravel(), kernel.ravel())
    is_heavy = masses >= least_mass * kernel.sum()
    is_bright = np.bincount(pieces[kernel >= least_peak * kernel.max()], minlength=len(masses)) > 0
    is_kept = (is_heavy & is_bright) | (masses == masses.max())
    kernel = kernel * is_kept[pieces]
    return kernel / kernel.sum()


def typical_entry(kernel: Array) -> float:
    """The mean of the entries of a kernel with sum 1, each weighted by itself."""
    return float(np.square(kernel).sum())


def concentration(kernel: Array) -> float:
    """The greatest share of the kernel that lies in a block of 3 x 3 pixels."""
    return 9 * float(ndimage.uniform_filter(kernel, 3, mode="constant").max())


def reach(kernel: Array) -> int:
    """How far the entries that are not 0 lie from the middle, along either axis."""
    return int(np.abs(np.argwhere(kernel) - len(kernel) // 2).max())


def trimmed(kernel: Array) -> Array:
    """The kernel about its centroid, in the least square that holds it."""
    kernel, _ = centred(with_reach(kernel, 2 * reach(kernel)))
    return with_reach(kernel, reach(kernel))


def enlarged(kernel: Array, factor: float, half: int) -> Array:
    """The kernel on pixels that are smaller by a factor, with a side of ``2 half + 1``."""
    places = np.arange(-half, half + 1) / factor + len(kernel) // 2
    larger = ndimage.map_coordinates(kernel, np.meshgrid(places, places, indexing="ij"), order=1, mode="grid-constant")
    return larger / larger.sum()


def agreement(first: Array, second: Array) -> float:
    """The greatest correlation of two kernels' shapes over all shifts: 1 if they are the same.

    Any two heaps of the same size are alike, so the shapes leave out the lowest frequencies. They are those of the
    kernels' square roots, so that a peak does not outweigh the path that leads to it.
    """
    size = fft.next_fast_len(len(first) + len(second) + int(4 * _COARSE), real=True)
    squared_angles = (2 * np.pi) ** 2 * (fft.fftfreq(size)[:, np.newaxis] ** 2 + fft.rfftfreq(size) ** 2)
    band = np.exp(-0.5 * _FINE**2 * squared_angles) - np.exp(-0.5 * _COARSE**2 * squared_angles)
    one, other = (band * fft.rfft2(np.sqrt(kernel), (size, size)) for kernel in (first, second))

    def peak(spectrum: Array) -> float:
        return float(fft.irfft2(spectrum, (size, size)).max())

    return peak(one * other.conj()) / np.sqrt(peak(one * one.conj()) * peak(other * other.conj()))


def with_reach(kernel: Array, half: int) -> Array:
    """The kernel, cut or padded to a side of ``2 half + 1``."""
    extra = half - len(kernel) // 2
    if extra >= 0:
        return np.pad(kernel, extra)
    return np.ascontiguousarray(kernel[-extra:extra, -extra:extra])
