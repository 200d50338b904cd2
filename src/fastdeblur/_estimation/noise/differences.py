"""The level of white noise as second differences show it, for data that are too small for blocks.

Second differences along every axis remove smooth shading and edges along the axes, and the median of what is left
ignores the other edges.
"""

import math

import numpy as np

from fastdeblur._core.problem import Array

#: The median of ``|x|`` for a standard normal ``x``.
_MEDIAN_MAGNITUDE = 0.6744897501960817
#: An image has no noise if fewer than this share of its differences are other than 0.
_LEAST_NOISY_SHARE = 0.25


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
    middle = magnitudes.size // 2
    median = float(np.partition(magnitudes, middle)[middle])
    return median / (_MEDIAN_MAGNITUDE * math.sqrt(noise_gain))
