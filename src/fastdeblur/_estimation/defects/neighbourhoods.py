"""How single pixels stand against the robust statistics of their neighbours."""

import itertools
import math
from functools import lru_cache

import numpy as np

from fastdeblur._core.problem import Array
from fastdeblur._estimation.defects.statistics import Statistics, plane_axes

#: A neighbourhood reaches this far in an image and in a signal, and so holds 24 and 10 neighbours.
_REACH_IN_IMAGE, _REACH_IN_SIGNAL = 2, 5
#: For a normal distribution: its standard deviation in median deviations, and the lower quartile of its magnitude.
_MEDIAN_TO_DEVIATION, _LOWER_QUARTILE = 1.48, 0.32
#: The median of four values has a standard deviation of about half that of each, so this is three of its own.
_HALO_DEVIATIONS = 1.5
#: The standard errors by which a mean halo must exceed the least one.
_STANDARD_ERRORS = 3
#: The steps between values are due to rounding if the range holds more than this many.
_FEWEST_LEVELS = 100

# Fitted by the study "impulses".
#: A point that has passed through the optics lifts its nearest neighbours by at least this share of its height.
_LEAST_HALO = 0.03
#: If no more than this share of the neighbours differ from their median, they show edges, and no noise.
_LEAST_NOISY_SHARE = 0.15


class Neighbourhoods:
    """Some pixels of a channel beside their neighbours.

    Attributes
    ----------
    centre, median, height
        Each pixel's value, the median of its neighbours, and the distance between the two.
    """

    def __init__(self, channel: Array, places: Array) -> None:
        offsets, self._distances = _offsets(channel.shape)
        self._neighbours = _values_at(channel, places, offsets)
        self.centre = channel.take(places)
        self.median = _median(self._neighbours)
        rise = self.centre - self.median
        self.height = np.abs(rise)
        # A neighbour's lift is how far it has left the median in the same direction as the centre.
        self._lifts = (self._neighbours - self.median[:, np.newaxis]) * np.sign(rise)[:, np.newaxis]
        self._spread = _MEDIAN_TO_DEVIATION * _median(np.abs(self._lifts))

    @property
    def halo(self) -> Array:
        """How far the nearest neighbours are lifted."""
        return _median(self._lifts[:, self._distances == 1])

    def has_rival(self, share: float) -> Array:
        """Whether an adjacent pixel comes more than this share as far, as on a thin line or the side of a star."""
        adjacent = self._lifts[:, self._distances < 2]
        return (adjacent > share * self.height[:, np.newaxis]).any(axis=1)

    def is_outlier(self, deviations: float, noise: float) -> Array:
        """Whether the height is over so many standard deviations, both of the noise and of the pixel's neighbours."""
        return self.height > deviations * np.maximum(self._spread, noise)

    def has_halo(self, noise: float) -> Array:
        """Whether the halo is more than noise would give."""
        return self.halo > _LEAST_HALO * self.height + _HALO_DEVIATIONS * np.maximum(self._spread, noise)

    def have_faint_halos(self, chosen: Array, noise: float) -> bool:
        """Whether the chosen pixels have halos on average, as faint stars do, though noise hides each one."""
        heights = self.height[chosen]
        shares = self._lifts[chosen][:, self._distances == 1] / heights[:, np.newaxis]
        standard_error = float(np.mean(noise / heights)) / math.sqrt(shares.size)
        return bool(np.nanmedian(shares) > _LEAST_HALO + _STANDARD_ERRORS * standard_error)

    def noise(self, statistics: Statistics) -> float:
        """The standard deviation among the neighbours, or the step of rounding if that is more.

        It comes from the lower quartile of their deviations, without those that are 0 or that clipping has cut short.
        """
        step = min(statistics.lowest_step, statistics.highest_step)
        rounding = step if step < statistics.span / _FEWEST_LEVELS else 0.0
        deviations = np.abs(self._lifts)
        is_unclipped = (self._neighbours > statistics.low) & (self._neighbours < statistics.high)
        noisy = deviations[(deviations > 0) & is_unclipped]
        if noisy.size <= _LEAST_NOISY_SHARE * np.count_nonzero(deviations >= 0):
            return rounding
        quartile = float(np.partition(noisy, noisy.size // 4)[noisy.size // 4])
        return max(quartile / _LOWER_QUARTILE, rounding)


@lru_cache(maxsize=64)
def _offsets(shape: tuple[int, ...]) -> tuple[Array, Array]:
    """The steps to a pixel's neighbours, with a row for each axis, and their lengths."""
    axes = plane_axes(shape)
    reach = _REACH_IN_IMAGE if len(axes) == 2 else _REACH_IN_SIGNAL
    ranges = [range(-reach, reach + 1) if axis in axes else (0,) for axis in range(len(shape))]
    offsets = np.array([step for step in itertools.product(*ranges) if any(step)]).T
    return offsets, np.sqrt(np.square(offsets).sum(axis=0))


def _values_at(channel: Array, places: Array, offsets: Array) -> Array:
    """A row of neighbours for each flat index. Those beyond the frame, or without a finite value, are NaN."""
    centres = np.array(np.unravel_index(places, channel.shape))
    indices = centres[:, :, np.newaxis] + offsets[:, np.newaxis]
    is_inside = ((indices >= 0) & (indices < np.reshape(channel.shape, (-1, 1, 1)))).all(axis=0)
    values = channel.take(np.ravel_multi_index(tuple(indices), channel.shape, "clip")).astype(np.float64)
    return np.where(is_inside & np.isfinite(values), values, np.nan)


def _median(rows: Array) -> Array:
    """Each row's median, without its NaN. `numpy.nanmedian` takes ten times as long."""
    ordered = np.sort(rows, axis=1)  # NaN comes last
    counts = np.count_nonzero(~np.isnan(rows), axis=1)
    numbers = np.arange(len(rows))
    return ordered[numbers, (counts - 1) // 2] / 2 + ordered[numbers, counts // 2] / 2
