"""Noise as second differences show it: its level, and how that grows with the brightness.

Second differences along every axis remove smooth shading and edges along the axes, and the median of what is left
ignores the other edges.
"""

import math
from typing import NamedTuple

import numpy as np

from fastdeblur._core.problem import Array
from fastdeblur._estimation.sampling import filtered_on_lattice

#: The median of ``|x|`` for a standard normal ``x``.
_MEDIAN_MAGNITUDE = 0.6744897501960817
#: An image has no noise if fewer than this share of its differences are other than 0.
_LEAST_NOISY_SHARE = 0.25
#: The line is fitted to so many groups of pixels, from about so many samples in all, and never from fewer than so many.
_GROUPS, _SAMPLES, _FEWEST_SAMPLES = 8, 4096, 512
#: Texture, too, may make bright parts rougher. So the line is believed only if the variances have this correlation with
#: the brightness, and are so many times larger in the brightest quarter of the image than in the darkest.
_LEAST_CORRELATION, _LEAST_RISE = 0.85, 3.0
#: The line gives no pixel less than this share of the mean variance.
_LEAST_VARIANCE = 1e-3

_SECOND_DIFFERENCE, _MIDDLE = (1, -2, 1), (0, 1, 0)


class VarianceLine(NamedTuple):
    """The noise's variance as a function of the brightness."""

    intercept: float
    slope: float
    least: float

    def at(self, levels: Array) -> Array:
        return np.maximum(self.intercept + self.slope * levels, self.least)

    def rescaled(self, factor: float, shift: float) -> "VarianceLine":
        """The line of ``factor * image + shift``."""
        slope = factor * self.slope
        return VarianceLine(factor * factor * self.intercept - shift * slope, slope, factor * factor * self.least)


def noise_level(data: Array) -> float:
    """The standard deviation of white noise in an array of shape ``(channels, *shape)``; 0 if it cannot tell.

    It needs only a few pixels, but takes fine texture for noise.
    """
    if data[0].size == 1:
        return 0.0
    differences, noise_gain = data, 1
    for axis, length in enumerate(data.shape[1:], 1):
        order = min(2, length - 1)
        differences = np.diff(differences, order, axis)
        noise_gain *= math.comb(2 * order, order)

    # Exact zeros come from saturated or blank regions.
    magnitudes = np.abs(differences[differences != 0])
    if magnitudes.size < _LEAST_NOISY_SHARE * differences.size:
        return 0.0
    return float(_median(magnitudes)) / (_MEDIAN_MAGNITUDE * math.sqrt(noise_gain))


def variance_line(data: Array, mask: Array | None) -> VarianceLine | None:
    """A line through groups of pixels from dark to bright, if it clearly rises, as that of photons does."""
    levels, noise = _levels_and_noise(data, mask)
    if len(levels) < _FEWEST_SAMPLES:
        return None
    group_size = len(levels) // _GROUPS
    groups = np.argsort(levels)[: _GROUPS * group_size].reshape(_GROUPS, group_size)
    brightness = levels[groups[:, group_size // 2]].astype(np.float64)
    variances = np.square(_median(np.abs(noise[groups])).astype(np.float64) / _MEDIAN_MAGNITUDE)

    quarter = _GROUPS // 4
    if variances[-quarter:].sum() <= _LEAST_RISE * variances[:quarter].sum():
        return None
    (brightness_spread, covariance), (_, variance_spread) = np.cov(brightness, variances)
    if covariance <= _LEAST_CORRELATION * math.sqrt(brightness_spread * variance_spread):
        return None
    slope = float(covariance / brightness_spread)
    intercept = float(variances.mean() - slope * brightness.mean())
    least = float(max(variances[0], _LEAST_VARIANCE * variances.mean()))
    return VarianceLine(intercept, slope, least)


def _levels_and_noise(data: Array, mask: Array | None) -> tuple[Array, Array]:
    """For the observed pixels of a lattice, the brightness and a value that is distributed as the noise there."""
    axes = [axis for axis in range(1, data.ndim) if data.shape[axis] >= len(_MIDDLE)]
    if not axes:
        return np.empty(0), np.empty(0)
    stride = max(round((data.size / _SAMPLES) ** (1 / len(axes))), 1)

    def filtered(array: Array, taps: tuple[int, ...]) -> Array:
        return filtered_on_lattice(array, dict.fromkeys(axes, taps), stride)

    noise_gain = 6 ** len(axes)
    differences = filtered(data, _SECOND_DIFFERENCE)
    # The part of a pixel's own noise that the difference holds is taken out, or it would sort the differences.
    middle_tap = (-2) ** len(axes)
    levels = filtered(data, _MIDDLE) - differences * (middle_tap / noise_gain)

    usable = differences != 0  # exact zeros come from saturated or blank regions
    if mask is not None:
        usable &= filtered(mask, _MIDDLE) > 0
    return levels[usable], differences[usable] / math.sqrt(noise_gain)


def _median(values: Array) -> Array:
    """The middle value along the last axis. It takes a fraction of the time of NumPy's, and reorders the values."""
    middle = values.shape[-1] // 2
    values.partition(middle)
    return values[..., middle]
