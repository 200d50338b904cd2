"""The kernel that best explains the data, given an estimate of the sharp image."""

import numpy as np
from scipy import fft

from fastdeblur._core.problem import Array
from fastdeblur._estimation.psf.grid import Grid
from fastdeblur._estimation.psf.kernels import centred
from fastdeblur._kernels import blind

#: The steps of FISTA. Each call starts from the last kernel, so it need not converge.
_STEPS = 15
#: The best plane wave falls short of the largest eigenvalue, and FISTA's step must not be too long.
_EIGENVALUE_MARGIN = 1.25
#: Up to this side the compiled steps are quicker. Their work goes as the kernel's area times its entries above 0.
_WIDEST_DIRECT = 101

# Fitted by the study "psf-pruning".
#: Beside entries of the typical size, the cost of an entry is this many times lower than far from any.
_REWEIGHTING = 20.0
#: The share of each neighbour along an axis in what counts as beside. It is near a Gaussian of 0.7 pixels.
_NEIGHBOUR_SHARE = 0.22


def fitted(grid: Grid, kernel: Array, typical: float, sparsity: float, ridge: float = 0.0) -> tuple[Array, Array]:
    """The next kernel, and the whole pixels by which it was moved to centre it.

    The grid's first two spectra are those of the sharp image's autocorrelation ``a``, and of its correlation ``b`` with
    the data. The step approaches the least ``k . (a * k) / 2 - b . k + c . k`` over ``k >= 0``. The cost ``c`` is a
    reweighted L1 term of strength ``sparsity``, and ``ridge`` raises ``a`` at lag 0 by that share.
    """
    side = len(kernel)
    grid.transform_back(2, rows=side)
    autocorrelation = _all_lags(grid.images[0], side)
    correlation = grid.images[1, :side, :side]
    autocorrelation[side - 1, side - 1] *= 1 + ridge

    energy = float(autocorrelation[side - 1, side - 1])
    costs = sparsity * energy * typical / (1 + _REWEIGHTING / typical * _smoothed(kernel))
    lipschitz = _largest_eigenvalue(autocorrelation)
    new = kernel.copy()
    if lipschitz > 0:
        fista = blind.fista if side <= _WIDEST_DIRECT else _fista_by_transforms
        fista(autocorrelation / lipschitz, (correlation - costs) / lipschitz, new, _STEPS)
    if not new.any():
        return kernel, np.zeros(2, int)
    return centred(new)


def _fista_by_transforms(lags: Array, target: Array, kernel: Array, steps: int) -> None:
    """The steps of `blind.fista`, from and into the kernel, with work that grows as its area."""
    side = len(kernel)
    shape = (fft.next_fast_len(len(lags), real=True),) * 2
    valid = (slice(side - 1, 2 * side - 1),) * 2
    spectrum_of_lags = fft.rfft2(lags, shape)
    ahead = kernel.copy()
    for step in range(steps):
        product = fft.irfft2(fft.rfft2(ahead, shape) * spectrum_of_lags, shape)[valid]
        new = np.maximum(ahead + target - product, 0)
        momentum = step / (step + 3)
        ahead = new + momentum * (new - kernel)
        kernel[...] = new


def _all_lags(periodic: Array, side: int) -> Array:
    """The lags from ``1 - side`` to ``side - 1`` of an autocorrelation, from the first rows of its periodic form."""
    lower_half = np.concatenate([periodic[:side, 1 - side :], periodic[:side, :side]], axis=1)
    upper_half = lower_half[:0:-1, ::-1]
    return np.concatenate([upper_half, lower_half])


def _smoothed(kernel: Array) -> Array:
    smooth = kernel.copy()
    for lines in (smooth, smooth.T):
        lines[1:-1] += np.float32(_NEIGHBOUR_SHARE) * (lines[2:] + lines[:-2] - 2 * lines[1:-1])
    return smooth


def _largest_eigenvalue(lags: Array) -> float:
    """An estimate for the Toeplitz matrix of these lags, from its greatest Rayleigh quotient on a plane wave."""
    side = len(lags) // 2 + 1
    taper = 1 - np.abs(np.arange(1 - side, side, dtype=np.float32)) / side
    size = fft.next_fast_len(len(lags), real=True)
    quotients = fft.rfft2(lags * taper * taper[:, np.newaxis], (size, size))
    return _EIGENVALUE_MARGIN * float(np.abs(quotients).max())
