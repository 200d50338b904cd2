"""The value of one photon in an image of counts, and how many photons its pixels hold."""

import numpy as np

from fastdeblur._core.problem import Array, Problem
from fastdeblur._estimation.noise.transfer_curve import GROUPS, transfer_curve
from fastdeblur._estimation.sampling import scattered_values

#: So many values show the step between counts, and so many samples the variance to a few percent.
_SAMPLES = 1 << 13
#: The typical count takes more, since a few bright pixels may hold most of the light.
_SAMPLES_FOR_COUNT = 1 << 15
#: Fewer samples than this leave too few in each point of the transfer curve.
_FEWEST_SAMPLES = 4 * GROUPS
#: Detail adds to the measured variance, so that is believed only if it is so many times what the counts would have.
_UNDECLARED_GAIN = 1.5
#: A point of the transfer curve holds detail if its variance over its light is so many times their lower quartile,
#: or if its coarse variance is so many times its variance.
_DETAIL_OVER_QUARTILE, _DETAIL_OVER_VARIANCE = 2.0, 1.5
#: A point counts by the inverse of its light plus this share of the mean light, so that black ones do not rule.
_DARK_SHARE = 0.1
#: Neither a photon nor a typical count is taken to be less than this share of the data's range.
_LEAST_VALUE = 1e-6


def photon_of(problem: Problem) -> float:
    """The value of one photon, which for counts is the variance of the noise over the mean.

    A camera's gain is believed. Without one it is the step between the values, unless the noise is clearly stronger
    than that would make it. The values then have a gain that was not declared, and the measured ratio is returned.
    """
    if problem.photon is not None:
        return problem.photon
    step = smallest_step(problem.data, problem.mask)
    measured = _variance_over_mean(problem)
    if measured > _UNDECLARED_GAIN * step:
        return measured
    return step or _LEAST_VALUE


def smallest_step(values: Array, mask: Array | None = None) -> float:
    """The smallest difference between the values of a sample, or 0 if they are all equal."""
    sample = scattered_values(values, _SAMPLES)
    if mask is not None:
        sample = sample[scattered_values(mask, _SAMPLES)]
    steps = np.diff(np.unique(sample))
    return float(steps.min()) if steps.size else 0.0


def typical_count(problem: Problem) -> float:
    """The mean count of the pixel that a photon falls in, less that photon. A black background does not lower it."""
    sample = scattered_values(problem.data, _SAMPLES_FOR_COUNT).astype(np.float64)
    mean = float(sample.mean())
    if mean <= 0:
        return _LEAST_VALUE
    photon = problem.photon or smallest_step(problem.data)
    mean_by_photon = float(np.square(sample).mean()) / mean
    return max(mean_by_photon - photon, mean, _LEAST_VALUE)


def _variance_over_mean(problem: Problem) -> float:
    """The ratio in the smooth parts of the image, or 0 if the image cannot tell."""
    curve = transfer_curve(problem.data, problem.mask, _SAMPLES, _FEWEST_SAMPLES)
    if curve is None:
        return 0.0
    ratios = curve.variance / np.maximum(curve.light, np.finfo(np.float32).tiny)
    is_smooth = ratios <= _DETAIL_OVER_QUARTILE * np.quantile(ratios, 0.25)
    is_smooth &= curve.coarse_variance <= _DETAIL_OVER_VARIANCE * curve.variance
    if not curve.light[is_smooth].any():
        return 0.0
    weights = is_smooth * curve.samples / (curve.light + _DARK_SHARE * curve.light.mean())
    return float(weights @ curve.variance / (weights @ curve.light))
