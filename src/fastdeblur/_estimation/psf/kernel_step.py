"""The kernel that best explains the data, given an estimate of the sharp image; and the tidying of kernels."""

import numpy as np
from scipy import fft, ndimage

from fastdeblur._core.problem import Array
from fastdeblur._estimation.psf.grid import Grid
from fastdeblur._kernels import blind

_STEPS = 15
#: A Gaussian of 0.7 pixels.
_SMOOTHING = np.array([0.0096, 0.2054, 0.57, 0.2054, 0.0096])


def fitted(grid: Grid, kernel: Array, typical: float, sparsity: float, ridge: float = 0.0) -> tuple[Array, Array]:
    """The next kernel, and the whole pixels by which it was moved to centre it.

    With ``a`` and ``b`` the inverse transforms of the grid's first two spectra, it approaches the least
    ``k . (a * k) / 2 - b . k + c . k`` over ``k >= 0``. The cost ``c`` is low beside entries of the ``typical`` size,
    and ``ridge`` raises ``a`` at lag 0 by that share.
    """
    n = len(kernel)
    grid.transform_back(2, rows=n)
    half = np.concatenate([grid.images[0, :n, 1 - n :], grid.images[0, :n, :n]], axis=1)
    lags = np.concatenate([half[:0:-1, ::-1], half])
    nearby = ndimage.correlate1d(ndimage.correlate1d(kernel, _SMOOTHING, 0), _SMOOTHING, 1)
    lags[n - 1, n - 1] *= 1 + ridge
    target = grid.images[1, :n, :n] - sparsity * float(lags[n - 1, n - 1]) * typical / (1 + 20 / typical * nearby)
    new, lipschitz = kernel.copy(), _largest_eigenvalue(lags)
    if lipschitz > 0:
        blind.fista(lags / lipschitz, target / lipschitz, new, _STEPS)
    return centred(new) if new.any() else (kernel, np.zeros(2, int))


def _largest_eigenvalue(lags: Array) -> float:
    """An estimate for the Toeplitz matrix, from its Rayleigh quotients on plane waves and from its symbol."""
    n = len(lags) // 2 + 1
    taper = 1 - np.abs(np.arange(1 - n, n, dtype=np.float32)) / n
    size = (fft.next_fast_len(len(lags), real=True),) * 2
    quotient, symbol = np.abs(fft.rfft2([lags * taper * taper[:, np.newaxis], lags], size)).max(axis=(1, 2))
    return float(max(1.15 * quotient, 0.6 * symbol))


def centred(kernel: Array) -> tuple[Array, Array]:
    """The kernel with sum 1 and its centroid in the middle pixel, and the move that this took."""
    n = len(kernel)
    places = np.arange(n) - n // 2
    move = -np.rint([kernel.sum(axis=1) @ places / kernel.sum(), kernel.sum(axis=0) @ places / kernel.sum()]).astype(int)
    if move.any():
        moved = np.zeros_like(kernel)
        moved[tuple(slice(max(d, 0), n + d) for d in move)] = kernel[tuple(slice(max(-d, 0), n - d) for d in move)]
        kernel, move = (moved, move) if moved.any() else (kernel, 0 * move)
    return kernel / kernel.sum(), move


def pruned(kernel: Array, share: float) -> Array:
    """Without the entries below this share of a typical one, and without pieces of under 2% of the whole."""
    kernel = kernel * (kernel > share * np.square(kernel).sum())
    pieces, _ = ndimage.label(kernel, np.ones((3, 3)))
    masses = np.bincount(pieces.ravel(), kernel.ravel())
    kernel = kernel * (masses[pieces] >= min(0.02 * kernel.sum(), masses.max()))
    return kernel / kernel.sum()


def reach(kernel: Array) -> int:
    """How far the entries that are not 0 lie from the middle, along either axis."""
    return int(np.abs(np.argwhere(kernel) - len(kernel) // 2).max())


def with_reach(kernel: Array, half: int) -> Array:
    """The kernel, cut or padded to a side of ``2 half + 1``."""
    extra = half - len(kernel) // 2
    return np.pad(kernel, extra) if extra >= 0 else np.ascontiguousarray(kernel[-extra:extra, -extra:extra])
