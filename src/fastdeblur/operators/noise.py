"""The level of white noise in an image."""

import math

import numpy as np

from fastdeblur.problem import Array

#: The median of ``|x|`` for a standard normal ``x``.
_MEDIAN_MAGNITUDE = 0.6744897501960817


def noise_level(data: Array) -> float:
    """The standard deviation of white noise in an array of shape ``(channels, *shape)``; 0 if it cannot tell.

    Second differences along every axis remove smooth shading and edges along the axes, and the median of what
    is left ignores the other edges. Exact zeros come from saturated or blank regions, and are left out unless
    they are nearly all that there is.
    """
    detail, variance = data, 1.0
    for axis, n in enumerate(data.shape[1:], 1):
        order = min(2, n - 1)
        detail = np.diff(detail, order, axis)
        variance *= math.comb(2 * order, order)
    magnitudes = np.abs(detail[detail != 0])
    if variance == 1 or 4 * magnitudes.size < detail.size:
        return 0.0
    middle = magnitudes.size // 2
    magnitudes.partition(middle)
    return float(magnitudes[middle]) / (_MEDIAN_MAGNITUDE * math.sqrt(variance))


def photon_size(counts: Array) -> float:
    """The smallest step between the values of a sample: one photon if they are counts, and next to 0 if not."""
    steps = np.diff(np.unique(counts.flat[:: counts.size // 8192 | 1]))
    return float(steps.min()) if steps.size else 0.0
