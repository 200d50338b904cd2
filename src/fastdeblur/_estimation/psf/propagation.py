"""The final kernel, by expectation propagation (Minka, 2001) with a mixture of Gaussians as the gradient's prior.

Each pixel's prior is stood in for by a Gaussian of mean ``z`` and one shared variance. Those means hold only what the
prior adds to the data, so a kernel fitted to them is not drawn towards the one that made them.
"""

import math

import numpy as np

from fastdeblur._core.problem import Array
from fastdeblur._core.workspace import aligned
from fastdeblur._estimation.psf.grid import Grid
from fastdeblur._estimation.psf.kernel_step import fitted, pruned, reach, with_reach
from fastdeblur._estimation.psf.patches import Patch
from fastdeblur._kernels import blind

_STEPS, _DAMPING = 10, 0.7
#: The edges of a sharp photograph are as soft as a Gaussian of this many pixels, which is no part of the blur.
_SOFTNESS = 0.5
#: The mixture, for a patch that spans 0 to 1.
_VARIANCES = np.geomspace(1e-4, 0.1, 6)[:, np.newaxis]
_SHARES = np.array([1, 1, 1, 0.7, 0.3, 0.05])[:, np.newaxis]
#: The lengths of the gradient at which the mixture's moments are tabulated.
_LENGTHS = np.linspace(0, 1.2, 400)


def refined(patch: Patch, kernel: Array, sigma: float, workers: int) -> Array:
    """A better kernel within the same window. ``sigma`` is the noise's level, with the model's error."""
    kernel = with_reach(kernel, min(reach(kernel) + 4, len(kernel) // 2))
    grid, noise, variance = Grid(patch, len(kernel), workers), sigma * sigma, 0.004
    softness, gains = grid.gaussian(_SOFTNESS), aligned(grid.laplacian.shape, np.float32)
    to_image = softness / grid.laplacian
    to_image[0, 0, 0] = 0
    z = np.zeros((2, *grid.shape), np.float32)
    for step in range(_STEPS):
        grid.set_kernel(kernel, softness)
        if step == 0:
            grid.impute(noise / variance, 4)
            variance = _propagate(grid, z, variance, noise, 1.0)
        variance = _propagate(grid, z, variance, noise, _DAMPING)
        grid.predict(noise / variance)
        spectra, factor = (grid.kernel, grid.data, grid.prior), 1 / (1.2 * 49 * patch.values.size)
        blind.precision(*spectra, grid.laplacian, grid.frequencies, variance, noise, factor, gains)
        gains *= to_image
        blind.correlate(grid.prior, grid.data, gains, False, grid.spectra[1])
        gains *= to_image
        blind.correlate(grid.prior, grid.prior, gains, False, grid.spectra[0])
        grid.spectra[:2, 0, 0, 0, 0] = grid.spectra[0, 0, 0, 0, 1]  # the kernel's sum is 1
        typical = 0.7 * float(np.sum(kernel**3) / np.sum(kernel**2))
        kernel, move = fitted(grid, kernel, typical, 0.13 * math.sqrt(sigma / 0.008))
        if move.any():
            z = np.roll(z, -move, (1, 2))
            blind.update_field(z, z, grid.trust, 1.0, 0.0, 0.0, grid.images[0])
            grid.set_prior(0)
    return pruned(kernel, 0.02)


def _propagate(grid: Grid, z: Array, variance: float, noise: float, damping: float) -> float:
    """Update the means ``z`` and the grid's prior, and return their new variance."""
    posterior = noise / 2 * grid.deconvolve(noise / variance)
    cavity = 1 / (1 / posterior - 1 / variance)
    weights = cavity / posterior, cavity / variance
    q, gains, scale = grid.images[2:], np.empty(grid.shape, np.float32), 1 / _LENGTHS[1]
    spread = blind.moments(grid.images[0], z, *weights, _table(cavity), scale, grid.trust, q, gains)
    tilted = min(spread / grid.observed, 0.9 * cavity)
    new = 1 / (1 / tilted - 1 / cavity)
    blind.update_field(z, q, gains, 1 - damping, damping * new / tilted, damping * new / cavity, grid.images[0])
    grid.set_prior(0)
    return variance + damping * (new - variance)


def _table(cavity: float) -> Array:
    """For a gradient seen through noise of this variance: the factor that gives its mean, and its variance."""
    halved, totals = np.square(_LENGTHS) / 2, _VARIANCES + cavity
    logs = np.log(_SHARES / totals) - halved / totals
    odds, shrinkage = np.exp(logs - logs.max(axis=0)), _VARIANCES / totals
    odds /= odds.sum(axis=0)
    mean = (odds * shrinkage).sum(axis=0)
    spread = mean * cavity + ((odds * shrinkage**2).sum(axis=0) - mean**2) * halved
    return np.stack([mean, spread], axis=1, dtype=np.float32)
