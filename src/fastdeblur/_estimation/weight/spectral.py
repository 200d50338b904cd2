"""The weight of `RootTV`, from the PSF and the brightness of the stars, without a trial solve."""

import math

import numpy as np

from fastdeblur._core.problem import Problem
from fastdeblur._estimation.noise import photon_of
from fastdeblur._estimation.sampling import scattered_values

# The study ``stars-weight`` fits these.
#: The weight of `RootTV` with the least squared error is ``_STARS_FACTOR * |psf|**_SEEING_EXPONENT``.
_STARS_FACTOR, _SEEING_EXPONENT = 1.8, 1.66

# These trade squared error for what an astronomer looks at, and were set by eye.
#: A lower weight keeps more of faint stars' flux.
_FLUX_ALLOWANCE = 2 / 3
#: A field whose stars are fewer than so many standard deviations above its sky is viewed at a contrast that shows its
#: noise. Its weight is larger in proportion, but by no more than the second value.
_BRIGHT_FIELD, _LARGEST_FAINTNESS = 450, 9
#: The quantiles of the values that stand for the sky and for the stars, among about so many values.
_SKY_QUANTILE, _STARS_QUANTILE, _VALUES_FOR_QUANTILES = 0.3, 0.999, 100_000
#: A larger weight than this erases faint stars.
_LARGEST_STARS_WEIGHT = 2

#: A positive number that float32 holds, to stand in for 0 in a divisor.
_TINY = 1e-30


def root_tv_weight(problem: Problem, workers: int) -> float:
    """The weight of `RootTV` for a grey problem. Stars have no scale, so the least error depends on the seeing."""
    psf_norm = 1.0 if problem.psf is None else float(np.linalg.norm(problem.psf)) / _psf_sum(problem)
    for_least_error = _STARS_FACTOR * psf_norm**_SEEING_EXPONENT

    photon = photon_of(problem)
    photons = scattered_values(problem.data, _VALUES_FOR_QUANTILES) / np.float64(photon)
    sky, stars = np.quantile(photons, (_SKY_QUANTILE, _STARS_QUANTILE)).tolist()
    stars_over_noise = max(stars - sky, _TINY) / math.sqrt(sky + 1)
    faintness = min(max(_BRIGHT_FIELD / stars_over_noise, 1), _LARGEST_FAINTNESS)

    weight_in_photons = min(for_least_error * _FLUX_ALLOWANCE * faintness, _LARGEST_STARS_WEIGHT)
    return weight_in_photons * math.sqrt(photon * _psf_sum(problem))


def _psf_sum(problem: Problem) -> float:
    return 1.0 if problem.psf is None else float(problem.psf.sum())
