"""Hot, dead and impulse pixels: single pixels that stand far out from their neighbours.

A star or a glint has passed through the optics, so it lifts the pixels next to it. An impulse does not.
"""

import itertools
import math
from dataclasses import dataclass
from functools import lru_cache
from types import EllipsisType
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from fastdeblur._estimation.statistics import STRETCH, Statistics, neighbour_steps, plane_axes
from fastdeblur.problem import Array, Problem

#: The mean squared spike that is worth examining. White noise has 0.04, and photographs have less.
_SUSPICIOUS = 0.075
#: The mean squared spike of confirmed impulses that is worth a warning, and a mask.
_COSTLY, _NOTICEABLE = 0.04, 0.015
#: How many spikes are examined for a warning, and for a mask.
_DRAWS, _THOROUGH_DRAWS = 32, 512
#: An impulse's least height, in standard deviations: if impulses are rare, and if they are common or share a value.
_RARE, _COMMON = 6.0, 3.0
#: Up to this many of the smallest steps above black, a pixel may hold photons.
_QUANTA = 8


class Marks(NamedTuple):
    """What tells one channel's impulses.

    Attributes
    ----------
    stuck
        The values that most of them have, as salt and pepper does, each with the distance from which clipped noise
        reaches it too. If there are none, impulses are found by their height.
    noise
        The standard deviation of the pixels round them.
    density
        Their share of all pixels, roughly.
    dark
        The greatest value that may be a few photons on black.
    """

    stuck: tuple[tuple[float, float], ...]
    noise: float
    density: float
    dark: float


@dataclass(frozen=True)
class Impulses:
    """The marks of each channel's impulses; None for a channel that has none."""

    channels: tuple[Marks | None, ...]

    cause = "the image has hot or dead pixels, or salt-and-pepper (impulse) noise, which would be kept as detail"

    def pixels(self, planes: Array) -> Array:
        found = np.zeros(planes.shape, bool)
        for channel, marks, out in zip(planes, self.channels, found, strict=True):
            if marks is not None and plane_axes(channel.shape):
                out[...] = _stuck_pixels(channel, marks.stuck) if marks.stuck else _outliers(channel, marks)
        return found


def find_impulses(problem: Problem, statistics: list[Statistics | None], thorough: bool) -> Impulses | None:
    channels = tuple(
        seen and _marks_of(channel, seen, thorough) for channel, seen in zip(problem.data, statistics, strict=True)
    )
    return Impulses(channels) if any(channels) else None


def _marks_of(channel: Array, seen: Statistics, thorough: bool) -> Marks | None:
    """Examine a sample of the spikes, to learn what share of their squares is due to impulses."""
    total = float(seen.spikes.sum())
    if total < (_NOTICEABLE if thorough else _SUSPICIOUS) * seen.varied + 30:
        return None
    places, spikes = _drawn(channel, seen, _THOROUGH_DRAWS if thorough else _DRAWS)
    window, stuck = _Windows(channel, places), _common_values(channel.take(np.unique(places)))
    noise = window.noise(..., stuck, seen)
    alone = window.isolated & ~window.haloed(noise) & ~_are_quanta(window, stuck, seen)
    confirmed = alone & window.outlying(_RARE, noise)
    at_stuck = alone & np.isin(window.centre, stuck) & (window.height > _COMMON * noise)
    if 3 * np.count_nonzero(at_stuck) > len(places):
        confirmed |= at_stuck
    else:
        stuck = stuck[:0]
    noise = window.noise(confirmed, stuck, seen)  # the other spikes may lie where the noise is another
    confirmed &= window.height > _COMMON * noise
    share = float(confirmed.mean())
    if share * total < (_NOTICEABLE if thorough else _COSTLY) * seen.varied + 30 or share * _DRAWS < 3:
        return None
    if window.faintly_haloed(confirmed, noise) or (noise and _is_binary(channel, window, confirmed)):
        return None
    count = total * float(np.mean(confirmed / np.square(spikes)))
    dark = seen.low + _QUANTA * (seen.next_low - seen.low)
    values, ends = set(stuck.tolist()), {seen.low, seen.high}
    if thorough and len(values & ends) == 1 and min(np.count_nonzero(channel == end) for end in ends) > count / 4 + 2:
        values |= ends  # on a bright image the salt stands out less than the pepper, but it is there
    margins = tuple((value, 2 * noise * (value in ends)) for value in sorted(values))
    return Marks(margins, noise, count / seen.size, dark if dark < seen.low + seen.span / 2 else seen.low)


def _are_quanta(window: "_Windows", stuck: Array, seen: Statistics) -> Array:
    """Whether each pixel is a few of the smallest steps from a black or white ground: photons, or clipped noise."""
    up, down = seen.next_low - seen.low, seen.high - seen.next_high
    on_black = (window.median == seen.low) & (window.height <= _QUANTA * up)
    on_white = (window.median == seen.high) & (window.height <= _QUANTA * down)
    # A drawing has few levels too, but among counts the greatest is the rarest, unless it is 2.
    salt = np.isin(window.centre, stuck) & (window.height == seen.span)
    salt &= salt.mean() > 0.5 and not math.isclose(seen.span, 2 * up)
    return (on_black | on_white) & ~salt


def _common_values(values: Array) -> Array:
    """The one or two values that come again and again."""
    levels, repeats = np.unique(values, return_counts=True)
    return levels[[k for k in np.argsort(-repeats, kind="stable")[:2] if repeats[k] >= max(3, values.size / 8)]]


def _is_binary(channel: Array, window: "_Windows", chosen: Array) -> bool:
    """Whether the chosen pixels only swap the two levels of a noisy binary image, whose finest detail they are."""
    bright = window.centre > window.median
    under_bright, under_dark = window.median[chosen & bright], window.median[chosen & ~bright]
    if not under_bright.size or not under_dark.size:
        return False
    black, white = np.median(under_bright), np.median(under_dark)
    sample = channel.reshape(-1)[:: channel.size // 2048 | 1]
    grey = np.abs(sample - (black + white) / 2) < 0.2 * (white - black)
    return bool(white - black > 0.7 * np.median(window.height[chosen]) and grey.mean() < 0.02)


def _drawn(channel: Array, seen: Statistics, count: int) -> tuple[Array, Array]:
    """The flat indices and spikes of pixels drawn at even steps, each with a chance that goes as its squared spike."""
    values, steps = channel.reshape(-1), neighbour_steps(channel.shape)
    assert steps is not None
    near, far = steps
    ladder = np.cumsum(seen.spikes)
    rungs = (np.arange(count) + 0.5) / count * ladder[-1]
    drawn = np.searchsorted(ladder, rungs)
    stretches, row = np.unique(drawn, return_inverse=True)
    places = np.minimum(far + STRETCH * stretches[:, np.newaxis] + np.arange(STRETCH), values.size - far)
    v, a, b, c, d = (values.take(places + step, mode="clip") for step in (0, -near, near, -far, far))
    with np.errstate(invalid="ignore", over="ignore"):
        most, least = np.maximum(np.maximum(a, b), np.maximum(c, d)), np.minimum(np.minimum(a, b), np.minimum(c, d))
        spikes = (np.maximum(v - most, least - v) - (most - least)) / seen.roughness
    spikes[~((spikes > 0) & (spikes < np.inf)) | (places == values.size - far)] = 0
    within = np.cumsum(np.square(spikes, dtype=np.float64), axis=1)[row]
    wanted = (1 - (ladder[drawn] - rungs) / seen.spikes[drawn]) * within[:, -1]
    column = (within > wanted[:, np.newaxis]).argmax(axis=1)
    return places[row, column], np.maximum(spikes[row, column], 1e-3, dtype=np.float64)


class _Windows:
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

    @property
    def isolated(self) -> Array:
        """Whether no adjacent pixel comes half as far, as one on a thin line would."""
        return ~(2 * self._lifts[:, self._distances < 2] > self.height[:, np.newaxis]).any(axis=1)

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
        """Whether the nearest neighbours are lifted too."""
        lift = _median(self._lifts[:, self._distances == 1])
        return lift > 0.03 * self.height + 1.5 * np.maximum(self._spread, noise)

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


def _stuck_pixels(channel: Array, stuck: tuple[tuple[float, float], ...]) -> Array:
    """The pixels at these values, but for those that belong to the scene or to its noise."""
    axes = plane_axes(channel.shape)
    size = [(5 if len(axes) == 2 else 15) if axis in axes else 1 for axis in range(channel.ndim)]

    def local_mean(values: Array) -> Array:
        return ndimage.uniform_filter(values, size, np.float64)

    others = np.isfinite(channel) & ~np.isin(channel, [value for value, _ in stuck])
    found, share = np.zeros(channel.shape, bool), local_mean(others)
    for value, margin in stuck:
        equal = channel == value
        in_region = ndimage.maximum_filter(local_mean(equal) > 0.7, [n // 2 | 1 for n in size])
        distance = local_mean(np.where(others, np.abs(channel - value), 0))
        found |= equal & ~in_region & (distance >= margin * share if margin else True)
    return found


def _outliers(channel: Array, marks: Marks) -> Array:
    """The pixels that are too far from their neighbours' median. Each round uncovers some that others had hidden."""
    deviations = min(max(1.4 - 1.2 * math.log10(marks.density), _COMMON), _RARE)
    rest, found = np.where(np.isfinite(channel), channel, np.nan), np.zeros(channel.shape, bool)
    candidates = np.flatnonzero(_stands_out(rest, deviations * marks.noise / 2))
    for _ in range(3):
        outlying = np.zeros(len(candidates), bool)
        for start in range(0, len(candidates), 1 << 14):
            part = slice(start, start + (1 << 14))
            window = _Windows(rest, candidates[part])
            outlying[part] = window.outlying(deviations, marks.noise) & (
                np.maximum(window.median, window.centre) > marks.dark
            )
            if marks.density < 0.01:  # denser ones lie next to each other by chance
                outlying[part] &= ~window.haloed(marks.noise)
        if not outlying.any():
            break
        found.flat[candidates[outlying]], rest.flat[candidates[outlying]] = True, np.nan
        candidates = candidates[~outlying]
    return found


def _stands_out(channel: Array, margin: float) -> Array:
    """Whether a pixel is above, or below, half of its nearest neighbours by more than the margin."""
    axes = plane_axes(channel.shape)
    above, below = np.zeros((2, *channel.shape), np.uint8)
    for axis in axes:
        lines, up, down = (np.moveaxis(array, axis, 0) for array in (channel, above, below))
        steps = lines[1:] - lines[:-1]
        for higher, lower, is_step in ((up, down, steps > margin), (down, up, steps < -margin)):
            higher[1:] += is_step
            lower[:-1] += is_step
    return np.maximum(above, below) >= len(axes)
