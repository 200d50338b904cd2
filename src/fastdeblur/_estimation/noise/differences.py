"""The level of white noise in an image."""

import math
from typing import NamedTuple

import numpy as np

from fastdeblur._core.problem import Array

#: The median of ``|x|`` for a standard normal ``x``.
_MEDIAN_MAGNITUDE = 0.6744897501960817


def noise_level(data: Array) -> float:
    """The standard deviation of white noise in an array of shape ``(channels, *shape)``; 0 if it cannot tell.

    Second differences along every axis remove smooth shading and edges along the axes, and the median of what
    is left ignores the other edges. Exact zeros come from saturated or blank regions, and are left out unless
    they are nearly all that there is.
    """
    detail, variance = _detail(data)
    magnitudes = np.abs(detail[detail != 0])
    if variance == 1 or 4 * magnitudes.size < detail.size:
        return 0.0
    middle = magnitudes.size // 2
    magnitudes.partition(middle)
    return float(magnitudes[middle]) / (_MEDIAN_MAGNITUDE * math.sqrt(variance))


def _detail(data: Array) -> tuple[Array, float]:
    """The second differences along every axis, and their variance for white noise of variance 1."""
    variance = 1.0
    for axis, n in enumerate(data.shape[1:], 1):
        order = min(2, n - 1)
        data = np.diff(data, order, axis)
        variance *= math.comb(2 * order, order)
    return data, variance


class VarianceLine(NamedTuple):
    """The noise's variance as a function of the brightness."""

    intercept: float
    slope: float
    least: float

    def at(self, levels: Array) -> Array:
        return np.maximum(self.intercept + self.slope * levels, self.least)


def noise_profile(data: Array, observed: Array) -> Array | None:
    """Each pixel's standard deviation of noise, if it clearly changes with the brightness; else None."""
    line = variance_line(data, observed)
    return None if line is None else np.sqrt(line.at(data)).astype(data.dtype)


def variance_line(data: Array, observed: Array) -> VarianceLine | None:
    """A line through eight groups of pixels, from dark to bright, if it clearly rises, as that of photons does."""
    detail, variance = _detail(data)
    centre = tuple(slice((n - m) // 2, (n - m) // 2 + m) for n, m in zip(data.shape, detail.shape, strict=True))
    usable = np.flatnonzero(observed[centre])
    places = usable[:: len(usable) // 4096 | 1]
    levels, sample = data[centre].take(places), detail.take(places)
    magnitudes = np.abs(sample)
    if len(levels) < 512 or variance == 1:
        return None
    # A pixel's own noise would sort it, and its detail with it.
    levels = levels - sample * (-2.0) ** sum(n > 2 for n in data.shape[1:]) / variance
    order = np.argsort(levels)[: len(levels) // 8 * 8].reshape(8, -1)
    middle = order.shape[1] // 2
    brightness = levels[order[:, middle]].astype(np.float64)
    variances = (np.sort(magnitudes[order])[:, middle] / _MEDIAN_MAGNITUDE).astype(np.float64) ** 2 / variance
    across, up = brightness - brightness.mean(), variances - variances.mean()
    if up @ across <= 0.85 * math.sqrt((up @ up) * (across @ across)) or variances[-2:].sum() < 3 * variances[:2].sum():
        return None
    slope = float(up @ across / (across @ across))
    least = max(variances[0], 1e-3 * variances.mean())
    return VarianceLine(float(variances.mean() - slope * brightness.mean()), slope, float(least))


def photon_size(counts: Array) -> float:
    """The smallest step between the values of a sample: one photon if they are counts, and next to 0 if not."""
    steps = np.diff(np.unique(counts.flat[:: counts.size // 8192 | 1]))
    return float(steps.min()) if steps.size else 0.0


def typical_count(counts: Array) -> float:
    """The mean count of the pixel that a photon falls in, less that photon. A black background does not lower it."""
    sample = counts.flat[:: counts.size // 32768 | 1].astype(np.float64)
    mean = float(sample.mean())
    return max(float(np.square(sample).mean()) / (mean or 1) - photon_size(counts), mean, 1e-6)
