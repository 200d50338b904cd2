"""The final kernel, by expectation propagation with a mixture of Gaussians as the gradient's prior.

Minka, "Expectation propagation for approximate Bayesian inference", 2001. Each pixel's prior is stood in for by a
Gaussian of mean ``z`` and one shared variance. Those means hold only what the prior adds to the data, so a kernel
fitted to them is not drawn towards the one that made them.
"""

import math

import numpy as np

from fastdeblur._core.problem import Array
from fastdeblur._core.workspace import aligned
from fastdeblur._estimation.noise import measured_noise
from fastdeblur._estimation.psf.grid import Grid
from fastdeblur._estimation.psf.kernel_step import fitted
from fastdeblur._estimation.psf.kernels import pruned, reach, with_reach
from fastdeblur._estimation.psf.patches import Patch
from fastdeblur._kernels import blind

#: The alternations of image and kernel, and the steps that first predict the unobserved pixels.
_STEPS, _IMPUTATION_STEPS = 10, 4
#: The kernel may grow by this many pixels on each side, within its window.
_GROWTH = 4
#: A wider window has more entries that can fit noise, so beyond this side the L1 term grows in proportion.
_USUAL_WINDOW = 51
#: `blind.precision` sums the misfit over this many frequencies.
_MISFIT_FREQUENCIES = 7 * 7
#: The tilted variance stays below this share of the cavity's, so that the site's variance is positive and finite.
_MOST_TILTED_SHARE = 0.9
#: The lengths of the gradient at which the mixture's moments are tabulated, in a patch that spans 0 to 1.
_LENGTHS = np.linspace(0, 1.2, 400)
#: The mixture has this many Gaussians in equal shares, with variances about a factor of 4 apart.
_GAUSSIANS = 6

# Fitted by the study "psf-prior".
#: The error of the model of a uniform blur, as noise in a patch that spans 0 to 1.
_MODEL_ERROR = 0.008
#: The edges of a sharp photograph are as soft as a Gaussian of this many pixels, which is no part of the blur.
_SOFTNESS = 0.5
#: The variances of the mixture's narrowest Gaussian and of its widest, and the first of the one that stands in for it.
_LEAST_VARIANCE, _GREATEST_VARIANCE, _FIRST_VARIANCE = 1e-4, 0.1, 0.004

# Fitted by the study "psf-final-kernel".
#: The share of each update of the sites that is taken.
_DAMPING = 0.7
#: Frequencies whose misfit is over this many times what the model expects count for less.
_TOLERATED_MISFIT = 1.2
#: The kernel step's L1 term in an image without noise, and its typical entry as a share of the strong ones.
_SPARSITY, _TYPICAL_SHARE = 0.13, 0.7
#: The share of a typical entry below which the entries of the final kernel are dropped.
_PRUNING = 0.02


def noise_of(patch: Patch) -> float:
    """The standard deviation of what a uniform blur cannot explain: the noise, and the model's own error."""
    mask = None if patch.observed is None else patch.observed[np.newaxis]
    return math.hypot(_MODEL_ERROR, measured_noise(patch.values[np.newaxis], mask).spectrum.sigma)


def refined(patch: Patch, kernel: Array, noise: float, workers: int) -> Array:
    """A better kernel within the same window. ``noise`` is as `noise_of` gives it."""
    sparsity = _SPARSITY * math.sqrt(noise / _MODEL_ERROR) * max(len(kernel) / _USUAL_WINDOW, 1)
    kernel = with_reach(kernel, min(reach(kernel) + _GROWTH, len(kernel) // 2))
    grid = Grid(patch, len(kernel), workers)
    sites = _Sites(grid, noise * noise, patch.values.size)
    for step in range(_STEPS):
        grid.set_kernel(kernel, sites.softness)
        if step == 0:
            grid.impute(sites.penalty, _IMPUTATION_STEPS)
            sites.update(damping=1.0)
        sites.update(_DAMPING)
        grid.predict(sites.penalty)
        sites.set_normal_equations()
        strong_entry = float(np.sum(kernel**3) / np.sum(kernel**2))
        kernel, move = fitted(grid, kernel, _TYPICAL_SHARE * strong_entry, sparsity)
        if move.any():
            sites.shift(-move)
    return pruned(kernel, _PRUNING)


class _Sites:
    """The Gaussians that stand in for the prior of each pixel's gradient. They keep the grid's prior up to date.

    Attributes
    ----------
    softness
        The gains of the softness that is left in the sharp image.
    """

    def __init__(self, grid: Grid, noise_variance: float, patch_pixels: int) -> None:
        self._grid = grid
        self._noise_variance = noise_variance
        self._misfit_factor = 1 / (_TOLERATED_MISFIT * _MISFIT_FREQUENCIES * patch_pixels)
        self._means = np.zeros((2, *grid.shape), np.float32)
        self._variance = _FIRST_VARIANCE
        self._mixture_variances = np.geomspace(_LEAST_VARIANCE, _GREATEST_VARIANCE, _GAUSSIANS)[:, np.newaxis]
        self._precision = aligned(grid.laplacian.shape, np.float32)
        self.softness = grid.gaussian(_SOFTNESS)
        # These gains lead from the grid's prior to the soft image whose gradient is nearest to the means.
        self._prior_to_image = self.softness / grid.laplacian
        self._prior_to_image[0, 0, 0] = 0

    @property
    def penalty(self) -> float:
        """The weight of the sites beside the data."""
        return self._noise_variance / self._variance

    def update(self, damping: float) -> None:
        """One step of expectation propagation, of which this share is taken."""
        grid, means = self._grid, self._means
        # The posterior without a pixel's own site is its cavity. That times the true prior is the tilted distribution.
        posterior_variance = self._noise_variance / 2 * grid.deconvolve(self.penalty)
        cavity_variance = 1 / (1 / posterior_variance - 1 / self._variance)
        cavity_means, shrinkage = grid.images[2:], np.empty(grid.shape, np.float32)
        summed_variances = blind.moments(
            grid.images[0],
            means,
            cavity_variance / posterior_variance,
            cavity_variance / self._variance,
            _tilted_moments(self._mixture_variances, cavity_variance),
            1 / _LENGTHS[1],
            grid.weights,
            cavity_means,
            shrinkage,
        )
        tilted_variance = min(summed_variances / grid.observed_count, _MOST_TILTED_SHARE * cavity_variance)

        # The new site is the Gaussian that, times the cavity, has the tilted mean and variance.
        site_variance = 1 / (1 / tilted_variance - 1 / cavity_variance)
        of_tilted = damping * site_variance / tilted_variance
        of_cavity = damping * site_variance / cavity_variance
        blind.update_field(means, cavity_means, shrinkage, 1 - damping, of_tilted, of_cavity, grid.images[0])
        grid.set_prior(0)
        self._variance += damping * (site_variance - self._variance)

    def shift(self, move: Array) -> None:
        """Move the sharp image by whole pixels."""
        grid = self._grid
        self._means = np.roll(self._means, move, (1, 2))
        # With these factors the means stay as they are, and only their divergence is taken.
        blind.update_field(self._means, self._means, grid.weights, 1.0, 0.0, 0.0, grid.images[0])
        grid.set_prior(0)

    def set_normal_equations(self) -> None:
        """Put what the kernel step needs into the grid's first two spectra, each frequency by its precision."""
        grid, gains = self._grid, self._precision
        autocorrelation, correlation = grid.spectra[:2]
        blind.precision(
            grid.kernel,
            grid.data,
            grid.prior,
            grid.laplacian,
            grid.frequencies,
            self._variance,
            self._noise_variance,
            self._misfit_factor,
            gains,
        )
        gains *= self._prior_to_image
        blind.correlate(grid.prior, grid.data, gains, False, correlation)
        gains *= self._prior_to_image
        blind.correlate(grid.prior, grid.prior, gains, False, autocorrelation)
        # A gradient says nothing of frequency 0. Equal values there, as large as at the next, ask for a sum of 1.
        autocorrelation[0, 0, 0, 0] = correlation[0, 0, 0, 0] = autocorrelation[0, 0, 0, 1]


def _tilted_moments(variances: Array, cavity_variance: float) -> Array:
    """For each of the `_LENGTHS` of a cavity's mean: the factor that gives the tilted mean, and the tilted variance."""
    half_squares = np.square(_LENGTHS) / 2
    total_variances = variances + cavity_variance
    log_odds = -np.log(total_variances) - half_squares / total_variances
    responsibilities = np.exp(log_odds - log_odds.max(axis=0))
    responsibilities /= responsibilities.sum(axis=0)

    shrinkages = variances / total_variances
    mean_shrinkage = (responsibilities * shrinkages).sum(axis=0)
    variance_of_shrinkage = (responsibilities * shrinkages**2).sum(axis=0) - mean_shrinkage**2
    tilted_variances = mean_shrinkage * cavity_variance + variance_of_shrinkage * half_squares
    return np.stack([mean_shrinkage, tilted_variances], axis=1, dtype=np.float32)
