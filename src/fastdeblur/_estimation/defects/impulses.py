"""Hot, dead and impulse pixels: single pixels that stand far out from their neighbours.

A star or a glint has passed through the optics, so it lifts the pixels next to it. An impulse does not.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import ndimage

from fastdeblur._core.problem import Array, Problem
from fastdeblur._estimation.defects.statistics import ORDINARY, STRETCH, Statistics, neighbour_steps, plane_axes
from fastdeblur._estimation.defects.windows import Windows

#: The mean squared spike of confirmed impulses that is worth a warning, and a mask.
_COSTLY, _NOTICEABLE = 0.04, 0.015
#: How many spikes are screened for a warning, and for a mask.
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
    if total < (_NOTICEABLE if thorough else ORDINARY) * seen.varied + 30:
        return None
    few_levels = seen.span <= _QUANTA * (seen.next_low - seen.low) and seen.next_low - seen.low < 4 * seen.roughness
    if few_levels and np.count_nonzero(channel == seen.high) * (seen.span / seen.roughness) ** 2 < total / 4:
        return None  # counts, since the greatest value is too rare to be salt
    places, spikes = _drawn(channel, seen, _THOROUGH_DRAWS if thorough else _DRAWS)
    window, stuck = Windows(channel, places), _common_values(channel.take(np.unique(places)))
    noise = window.noise(..., stuck, seen)
    alone = ~window.rivalled(0.5) & ~window.haloed(noise) & ~_are_quanta(window, stuck, seen)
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


def _are_quanta(window: Windows, stuck: Array, seen: Statistics) -> Array:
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


def _is_binary(channel: Array, window: Windows, chosen: Array) -> bool:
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
    length = min(STRETCH, values.size - 2 * far)
    starts = np.minimum(far + STRETCH * stretches, values.size - far - length)
    v, a, b, c, d = sliding_window_view(values, length)[np.add.outer((0, -near, near, -far, far), starts)]
    with np.errstate(invalid="ignore", over="ignore"):
        most, least = np.maximum(np.maximum(a, b), np.maximum(c, d)), np.minimum(np.minimum(a, b), np.minimum(c, d))
        spikes = (np.maximum(v - most, least - v) - (most - least)) / seen.roughness
    spikes[~((spikes > 0) & (spikes < np.inf))] = 0
    within = np.cumsum(np.square(spikes, dtype=np.float64), axis=1)[row]
    wanted = (1 - (ladder[drawn] - rungs) / seen.spikes[drawn]) * within[:, -1]
    column = (within > wanted[:, np.newaxis]).argmax(axis=1)
    return starts[row] + column, np.maximum(spikes[row, column], 1e-3, dtype=np.float64)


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
            window = Windows(rest, candidates[part])
            outlying[part] = window.outlying(deviations, marks.noise) & (
                np.maximum(window.median, window.centre) > marks.dark
            )
            if marks.density < 0.01:  # denser ones lie next to each other by chance
                outlying[part] &= (
                    ~window.haloed(marks.noise) & (window.halo < 0.12 * window.height) & ~window.rivalled(1)
                )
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
