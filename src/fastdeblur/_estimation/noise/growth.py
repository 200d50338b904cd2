"""How the noise's variance changes with the light."""

import math
from typing import NamedTuple

import numpy as np

from fastdeblur._core.problem import Array
from fastdeblur._estimation.noise.bands import HIGHEST_BAND, BlockPowers

#: The line is fitted to so many groups of blocks, from dark to bright, of at least so many blocks each.
_GROUPS, _FEWEST_IN_GROUP = 8, 3
#: Texture, too, may make bright parts rougher. So the line is believed only if the variances have this correlation with
#: the brightness, and are so many times larger in the brightest quarter of the image than in the darkest.
_LEAST_CORRELATION, _LEAST_RISE = 0.85, 3.0
#: A block with so many times the median power holds a bright spot, and is left out.
_SPOT = 300
#: The line gives no pixel less than this share of the mean variance.
_LEAST_VARIANCE = 1e-3


class VarianceLine(NamedTuple):
    """The noise's variance as a function of the brightness."""

    intercept: float
    slope: float
    least: float

    def at(self, levels: Array) -> Array:
        return np.maximum(self.intercept + self.slope * levels, self.least)

    def times(self, factor: float) -> "VarianceLine":
        return VarianceLine(factor * self.intercept, factor * self.slope, factor * self.least)

    def rescaled(self, factor: float, shift: float) -> "VarianceLine":
        """The line of ``factor * image + shift``."""
        slope = factor * self.slope
        return VarianceLine(factor * factor * self.intercept - shift * slope, slope, factor * factor * self.least)


def variance_line(powers: BlockPowers) -> VarianceLine | None:
    """A line through the power of the highest band, if it clearly rises with the light, as that of photons does."""
    highest_band = powers.in_bands(HIGHEST_BAND).mean(axis=0)
    usable = np.flatnonzero(highest_band <= _SPOT * np.sort(highest_band)[len(highest_band) // 2])
    group_size = len(usable) // _GROUPS
    if group_size < _FEWEST_IN_GROUP:
        return None
    dark_to_bright = usable[np.argsort(powers.means[usable])]
    groups = dark_to_bright[-_GROUPS * group_size :].reshape(_GROUPS, group_size)
    variances = np.sort(highest_band[groups])[:, (group_size - 1) // 2]
    brightness = powers.means[groups[:, group_size // 2]].astype(np.float64)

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
