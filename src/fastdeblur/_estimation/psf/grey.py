"""One grey image from a photograph's channels, and its clipped highlights."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from fastdeblur._core.gamma import Gamma
from fastdeblur._core.problem import Array
from fastdeblur._core.wording import option
from fastdeblur._estimation.psf.patches import Patch, Pyramid

#: So many pixels stay in the cache.
_STRIP = 1 << 16
#: The share of a channel that is clipped is measured in about this many pixels, and needs so many more than chance.
_SAMPLE, _FEWEST_CLIPPED = 100_000, 20
#: A range of values can be scaled in float32, and in float64, if it lies between these and their inverses.
_FLOAT32_RANGE, _FLOAT64_RANGE = 1e30, 1e300

# Fitted by the study "psf-highlights".
#: JPEG's errors spread a clipped plateau over this share of the range.
_PLATEAU = 0.02
#: A plateau holds more than this many times the values of as wide a range below it.
_PILE_UP = 1.5
#: A channel is left out if this share of the image is clipped in it, beyond the share of the least clipped one.
_MOST_EXTRA_CLIPPING = 0.05
#: The pixels within this distance from a clipped one are left out with it.
_HIGHLIGHT_MARGIN = 4
#: If that leaves less than this share of a patch, they are kept.
_LEAST_UNCLIPPED_SHARE = 0.4


@dataclass(frozen=True)
class Photograph:
    """A grey image with its clipped highlights, and without them. If it has none, the two are the same object."""

    whole: Patch
    unclipped: Patch

    @property
    def shortest_side(self) -> int:
        return min(self.whole.values.shape)

    def pyramid(self, side: int, exponent: float = 1.0, keeps_highlights: bool = False) -> Pyramid:
        """Patches without the highlights, unless those are asked for or are most of the patch, as paper is."""
        if not keeps_highlights and self.unclipped is not self.whole:
            pyramid = Pyramid(self.unclipped, side, exponent)
            if pyramid.observed_share >= _LEAST_UNCLIPPED_SHARE:
                return pyramid
        return Pyramid(self.whole, side, exponent)

    def halved(self) -> "Photograph":
        return Photograph(self.whole.halved, self.unclipped.halved)


def grey_image(planes: Array, mask: Array | None, gamma: Gamma | None, low: float, high: float) -> Photograph:
    """The mean of planes of shape ``(channels, Y, X)``, whose observed values lie from ``low`` to ``high``.

    A channel that is clipped much more widely than another is left out. The mean lies within 0 to 1.
    """
    clip_level = high - _PLATEAU * (high - low)
    clipped_shares = [_clipped_share(plane, clip_level, high) for plane in planes]
    most_clipped = min(clipped_shares) + _MOST_EXTRA_CLIPPING
    channels = [number for number, share in enumerate(clipped_shares) if share <= most_clipped]
    to_light = _conversion(planes.dtype, gamma, low, high, len(channels))

    height, width = planes.shape[1:]
    grey = np.zeros((height, width), np.float32)
    clipped = np.zeros((height, width), bool)
    rows = max(_STRIP // width, 1)
    with np.errstate(over="ignore", invalid="ignore"):  # what was not observed may hold anything
        for start in range(0, height, rows):
            strip = slice(start, start + rows)
            for number in channels:
                grey[strip] += to_light(planes[number, strip])
                if clipped_shares[number]:
                    clipped[strip] |= planes[number, strip] >= clip_level

    observed = None
    if mask is not None:
        observed = np.asarray(mask[channels].all(axis=0))
        grey[~observed] = 0
        clipped &= observed
    whole = Patch(grey, observed)
    return Photograph(whole, whole.without(clipped, _HIGHLIGHT_MARGIN) if clipped.any() else whole)


def _conversion(dtype: np.dtype, gamma: Gamma | None, low: float, high: float, count: int) -> Callable[[Array], Array]:
    """The function from a channel's values to linear light, scaled so that ``count`` channels sum to 0 to 1."""
    black, white = low, high
    if gamma is not None:
        black, white = gamma.decoded(np.array([low, high])).tolist()
    span = (white - black) * count or 1.0
    if not 1 / _FLOAT64_RANGE < span < _FLOAT64_RANGE:
        raise ValueError(
            f"the image's values, {low:g} to {high:g}, span too little or too much; "
            f"if some are fill values, pass {option('mask', 'auto')}"
        )
    fits_float32 = 1 / _FLOAT32_RANGE < span < _FLOAT32_RANGE
    working_type = np.result_type(dtype, np.float32 if fits_float32 else np.float64)

    def to_light(values: Array) -> Array:
        light = values.astype(working_type, copy=False)
        if gamma is not None:
            light = gamma.decoded(light)
        return (light - black) / span

    if gamma is not None and dtype.kind == "u" and dtype.itemsize <= 2:  # a table is quicker than the powers
        return to_light(np.arange(256**dtype.itemsize)).take
    return to_light


def _clipped_share(plane: Array, level: float, high: float) -> float:
    """The share of the values from the level up, if they pile up there; else 0."""
    odd_step = 2 * (int(math.sqrt(plane.size / _SAMPLE)) // 2) + 1
    sample = plane[::odd_step, ::odd_step]
    in_plateau = np.count_nonzero(sample >= np.float64(level))
    just_below = np.count_nonzero(sample >= np.float64(2 * level - high)) - in_plateau
    if in_plateau <= _PILE_UP * just_below + _FEWEST_CLIPPED:
        return 0.0
    return float(in_plateau / sample.size)
