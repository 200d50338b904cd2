"""The kernel that best explains the data, given an estimate of the sharp image; and the tidying of kernels."""

import numpy as np
from scipy import fft, ndimage

from fastdeblur._core.problem import Array
from fastdeblur._estimation.psf.grid import Grid
from fastdeblur._kernels import blind

_STEPS = 15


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
    nearby = kernel.copy()
    for lines in (nearby, nearby.T):  # close to a Gaussian of 0.7 pixels
        lines[1:-1] += np.float32(0.22) * (lines[2:] + lines[:-2] - 2 * lines[1:-1])
    lags[n - 1, n - 1] *= 1 + ridge
    target = grid.images[1, :n, :n] - sparsity * float(lags[n - 1, n - 1]) * typical / (1 + 20 / typical * nearby)
    new, lipschitz = kernel.copy(), _largest_eigenvalue(lags)
    if lipschitz > 0:
        blind.fista(lags / lipschitz, target / lipschitz, new, _STEPS)
    return centred(new) if new.any() else (kernel, np.zeros(2, int))


def _largest_eigenvalue(lags: Array) -> float:
    """An estimate for the Toeplitz matrix, from its greatest Rayleigh quotient on a plane wave."""
    n = len(lags) // 2 + 1
    taper = 1 - np.abs(np.arange(1 - n, n, dtype=np.float32)) / n
    quotients = fft.rfft2(lags * taper * taper[:, np.newaxis], (fft.next_fast_len(len(lags), real=True),) * 2)
    return 1.25 * float(np.abs(quotients).max())


def centred(kernel: Array) -> tuple[Array, Array]:
    """The kernel with sum 1 and its centroid in the middle pixel, and the move that this took."""
    n, profiles = len(kernel), np.array([kernel.sum(axis=1), kernel.sum(axis=0)])
    move = np.rint(n // 2 - profiles @ np.arange(n) / profiles[0].sum()).astype(int)
    if move.any():
        moved = np.zeros_like(kernel)
        moved[tuple(slice(max(d, 0), n + d) for d in move)] = kernel[tuple(slice(max(-d, 0), n - d) for d in move)]
        kernel, move = (moved, move) if moved.any() else (kernel, 0 * move)
    return kernel / kernel.sum(), move


def pruned(kernel: Array, share: float) -> Array:
    """Without the entries below this share of a typical one, and without small or faint pieces."""
    kernel = kernel * (kernel > share * np.square(kernel).sum())
    pieces, _ = ndimage.label(kernel, np.ones((3, 3)))
    masses = np.bincount(pieces.ravel(), kernel.ravel())
    bright = np.bincount(pieces[kernel >= 0.12 * kernel.max()], minlength=len(masses)) > 0
    kernel = kernel * ((masses >= min(0.02 * kernel.sum(), masses.max())) & (bright | (masses == masses.max())))[pieces]
    return kernel / kernel.sum()


def reach(kernel: Array) -> int:
    """How far the entries that are not 0 lie from the middle, along either axis."""
    return int(np.abs(np.argwhere(kernel) - len(kernel) // 2).max())


def with_reach(kernel: Array, half: int) -> Array:
    """The kernel, cut or padded to a side of ``2 half + 1``."""
    extra = half - len(kernel) // 2
    return np.pad(kernel, extra) if extra >= 0 else np.ascontiguousarray(kernel[-extra:extra, -extra:extra])
