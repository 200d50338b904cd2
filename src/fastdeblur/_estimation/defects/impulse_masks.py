"""The pixels that are impulses, in a channel that is known to have some."""

import math
from typing import NamedTuple

import numpy as np

from fastdeblur._core.imports import ndimage
from fastdeblur._core.problem import Array
from fastdeblur._estimation.defects.neighbourhoods import Neighbourhoods
from fastdeblur._estimation.defects.statistics import plane_axes

#: An impulse's least height, in standard deviations. Normal noise passes the first in 2 pixels of a billion, which
#: suits rare impulses. It passes the second in 3 of a thousand, which will do if they are common or share a value.
RARE_DEVIATIONS, COMMON_DEVIATIONS = 6.0, 3.0
#: Clipped noise reaches an end of the range from this many standard deviations away, in 2% of the pixels.
CLIPPING_DEVIATIONS = 2
#: The side of the window in which a value's share is taken, in an image and in a signal.
_WINDOW_IN_IMAGE, _WINDOW_IN_SIGNAL = 5, 15
#: Each round uncovers some impulses that others had hidden.
_ROUNDS = 3
#: The neighbourhoods of this many pixels are held at once.
_BATCH = 1 << 14

# Fitted by the study "impulse-masks".
#: Between those two heights, the least one is this many deviations, and so many more for each tenfold rarity.
_BASE_DEVIATIONS, _DEVIATIONS_A_DECADE = 1.4, 1.2
#: Above this share of the pixels, impulses lie next to each other by chance, so a lifted neighbour proves nothing.
_DENSE = 0.01
#: A pixel whose nearest neighbours are lifted by this share of its height is a point of the scene.
_STAR_HALO = 0.12
#: Where a value fills this share of a window, it belongs to the scene.
_REGION_SHARE = 0.7


class StuckValue(NamedTuple):
    """A value that impulses share, and the distance from which clipped noise reaches it too."""

    value: float
    reach_of_noise: float


class ImpulseModel(NamedTuple):
    """What tells one channel's impulses.

    Attributes
    ----------
    stuck
        The values that most of them have, as salt and pepper does. If there are none, their height tells them.
    noise
        The standard deviation of the pixels round them.
    density
        Their share of all pixels, roughly.
    """

    stuck: tuple[StuckValue, ...]
    noise: float
    density: float

    def pixels(self, channel: Array) -> Array:
        if self.stuck:
            return _stuck_pixels(channel, self.stuck)
        return _outliers(channel, self.noise, self.density)


def _stuck_pixels(channel: Array, stuck: tuple[StuckValue, ...]) -> Array:
    """The pixels at these values, but for those that belong to the scene or to its noise."""
    axes = plane_axes(channel.shape)
    side = _WINDOW_IN_IMAGE if len(axes) == 2 else _WINDOW_IN_SIGNAL
    window = [side if axis in axes else 1 for axis in range(channel.ndim)]
    half_window = [2 * (n // 4) + 1 for n in window]

    def local_mean(values: Array) -> Array:
        return ndimage.uniform_filter(values, window, np.float64)

    is_other = np.isfinite(channel) & ~np.isin(channel, [value for value, _ in stuck])
    share_of_others = local_mean(is_other)
    found = np.zeros(channel.shape, bool)
    for value, reach_of_noise in stuck:
        has_value = channel == value
        in_region = ndimage.maximum_filter(local_mean(has_value) > _REGION_SHARE, half_window)
        is_impulse = has_value & ~in_region
        if reach_of_noise:
            distance_of_others = local_mean(np.where(is_other, np.abs(channel - value), 0))
            is_impulse &= distance_of_others >= reach_of_noise * share_of_others
        found |= is_impulse
    return found


def _outliers(channel: Array, noise: float, density: float) -> Array:
    """The pixels that are too far from their neighbours' median."""
    deviations = _BASE_DEVIATIONS - _DEVIATIONS_A_DECADE * math.log10(density)
    deviations = min(max(deviations, COMMON_DEVIATIONS), RARE_DEVIATIONS)
    remaining = np.where(np.isfinite(channel), channel, np.nan)
    candidates = np.flatnonzero(_stands_out(remaining, deviations * noise / 2))

    def are_impulses(places: Array) -> Array:
        around = Neighbourhoods(remaining, places)
        is_outlier = around.is_outlier(deviations, noise)
        if density >= _DENSE:
            return is_outlier
        return is_outlier & (around.halo < _STAR_HALO * around.height) & ~around.has_rival(1)

    found = np.zeros(channel.shape, bool)
    for _ in range(_ROUNDS):
        is_impulse = np.zeros(len(candidates), bool)
        for start in range(0, len(candidates), _BATCH):
            is_impulse[start : start + _BATCH] = are_impulses(candidates[start : start + _BATCH])
        if not is_impulse.any():
            break
        found.flat[candidates[is_impulse]] = True
        remaining.flat[candidates[is_impulse]] = np.nan
        candidates = candidates[~is_impulse]
    return found


def _stands_out(channel: Array, margin: float) -> Array:
    """Whether a pixel is above, or below, half of its nearest neighbours by more than the margin."""
    axes = plane_axes(channel.shape)
    lower_neighbours, higher_neighbours = np.zeros((2, *channel.shape), np.uint8)
    for axis in axes:
        lines, lower, higher = (np.moveaxis(array, axis, 0) for array in (channel, lower_neighbours, higher_neighbours))
        steps = lines[1:] - lines[:-1]
        rises, falls = steps > margin, steps < -margin
        lower[1:] += rises
        lower[:-1] += falls
        higher[1:] += falls
        higher[:-1] += rises
    return np.maximum(lower_neighbours, higher_neighbours) >= len(axes)
