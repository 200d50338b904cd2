"""How single pixels stand against the robust statistics of their neighbours."""

import itertools
import math
from functools import lru_cache
from types import EllipsisType

import numpy as np

from fastdeblur._core.problem import Array
from fastdeblur._estimation.defects.statistics import Statistics, plane_axes


class Windows:
    """Some pixels beside their 24 nearest neighbours, or 10 in a signal. Missing neighbours are NaN."""

    def __init__(self, channel: Array, places: Array) -> None:
        offsets, self._distances = _offsets(channel.shape)
        around = np.array(np.unravel_index(places, channel.shape))[:, :, np.newaxis] + offsets[:, np.newaxis]
        inside = ((around >= 0) & (around < np.reshape(channel.shape, (-1, 1, 1)))).all(axis=0)
        values = channel.take(np.ravel_multi_index(tuple(around), channel.shape, "clip")).astype(np.float64)
        self._values = np.where(inside & np.isfinite(values), values, np.nan)
        self.centre, self.median = channel.take(places), _median(self._values)
        rise = self.centre - self.median
        #: How far each pixel lies from the median of its neighbours.
        self.height = np.abs(rise)
        self._lifts = (self._values - self.median[:, np.newaxis]) * np.sign(rise)[:, np.newaxis]
        self._spread = 1.48 * _median(np.abs(self._lifts))

    def rivalled(self, share: float) -> Array:
        """Whether an adjacent pixel comes more than this share as far, as on a thin line or the side of a star."""
        return (self._lifts[:, self._distances < 2] > share * self.height[:, np.newaxis]).any(axis=1)

    @property
    def halo(self) -> Array:
        """How far the nearest neighbours are lifted."""
        return _median(self._lifts[:, self._distances == 1])

    def noise(self, chosen: Array | EllipsisType, stuck: Array, seen: Statistics) -> float:
        """The standard deviation round the chosen pixels, from a low quantile of the deviations not 0 or clipped."""
        deviations, values = np.abs(self._lifts[chosen]), self._values[chosen]
        usable = (deviations == 0) | ((deviations > 0) & ~np.isin(values, stuck))
        varied = deviations[usable & (deviations > 0) & (values > seen.low) & (values < seen.high)]
        quantum = min(seen.next_low - seen.low, seen.high - seen.next_high)
        rounding = quantum if quantum < seen.span / 100 else 0.0
        if varied.size <= 0.15 * np.count_nonzero(usable):
            return rounding
        return max(float(np.partition(varied, varied.size // 4)[varied.size // 4]) / 0.32, rounding)

    def outlying(self, deviations: float, noise: float) -> Array:
        return self.height > deviations * np.maximum(self._spread, noise)

    def haloed(self, noise: float) -> Array:
        """Whether the halo is more than noise would give."""
        return self.halo > 0.03 * self.height + 1.5 * np.maximum(self._spread, noise)

    def faintly_haloed(self, chosen: Array, noise: float) -> bool:
        """Whether the chosen pixels have halos on average, as faint stars do, though noise hides each one."""
        lifts = self._lifts[chosen][:, self._distances == 1] / self.height[chosen, np.newaxis]
        error = float(np.mean(noise / self.height[chosen])) / math.sqrt(lifts.size)
        return bool(np.nanmedian(lifts) > 0.03 + 3 * error)


@lru_cache(maxsize=64)
def _offsets(shape: tuple[int, ...]) -> tuple[Array, Array]:
    """The steps to a pixel's neighbours, a row for each axis, and their lengths."""
    axes = plane_axes(shape)
    reach = 2 if len(axes) == 2 else 5
    ranges = [range(-reach, reach + 1) if axis in axes else (0,) for axis in range(len(shape))]
    offsets = np.array([step for step in itertools.product(*ranges) if any(step)]).T
    return offsets, np.sqrt(np.square(offsets).sum(axis=0))


def _median(rows: Array) -> Array:
    """Each row's median, without its NaN. `numpy.nanmedian` takes ten times as long."""
    ordered, count, row = np.sort(rows, axis=1), np.count_nonzero(rows == rows, axis=1), np.arange(len(rows))
    return ordered[row, (count - 1) // 2] / 2 + ordered[row, count // 2] / 2
