"""The level and the noise of the empty sky in an astronomical frame, and the part of the frame that it lights."""

from typing import NamedTuple

import numpy as np

from fastdeblur._core.problem import Array

#: The side of a block, and about the most blocks that are read.
_BLOCK, _MOST_BLOCKS = 16, 4096
#: The sky is the blocks whose levels lie between these quantiles. Darker ones may be overscan or a vignetted corner.
_DARKEST, _BRIGHTEST = 0.1, 0.2
#: The smallest steps make up this share, and tell the noise. The others may be stars.
_KEPT_STEPS = 0.8
#: Their mean magnitude, if the noise is Gaussian with a standard deviation of 1.
_MEAN_KEPT_STEP = 0.79
#: A frame is taken to have at least this much noise, as a share of its largest magnitude, since float32 rounds.
_LEAST_NOISE = 1e-6
#: Overscan is sought in at most so many lines along each border, and in about so many pixels of each.
_MOST_OVERSCAN, _OVERSCAN_SAMPLE = 128, 128
#: It lies so many standard deviations of the noise below the sky, and ends within so many lines.
_OVERSCAN_DEPTH, _STEP_WIDTH = 3.0, 4


class EmptySky(NamedTuple):
    """The sky's level, and the standard deviation of a pixel's noise there."""

    level: float
    sigma: float


def empty_sky(frame: Array, observed: Array | None, seeing: float) -> EmptySky:
    """The sky of a 2-D frame whose stars are ``seeing`` pixels wide, from its dark blocks.

    Resampling and stacking correlate the noise of neighbours. So ``sigma`` is that of the white noise which would vary
    as much between squares of half a star's width.
    """
    side = max(round(seeing / 2), 1)
    blocks = _blocks(frame, observed, max(_BLOCK, 4 * side))
    steps = _steps_between_squares(blocks, side).reshape(len(blocks), -1)
    blocks = blocks.reshape(len(blocks), -1)
    least_noise = _LEAST_NOISE * max(float(frame.max()), -float(frame.min())) or 1.0

    is_noisy = np.count_nonzero(steps > 0, axis=1) > steps.shape[1] / 2  # neither blank nor filled with a constant
    if not is_noisy.any():  # the frame is tiny, is free of noise, or has few photons
        known_steps = steps[np.isfinite(steps)]
        sigma = float(known_steps.mean()) if known_steps.size else 0.0
        level = np.median(frame if observed is None else frame[observed])
        return EmptySky(float(level), max(sigma, least_noise))

    levels = np.nanmedian(blocks[is_noisy], axis=1)
    darkest, brightest = np.quantile(levels, (_DARKEST, _BRIGHTEST), method="lower")
    is_sky = (levels >= darkest) & (levels <= brightest)
    sky_steps = steps[is_noisy][is_sky]
    sky_steps = np.sort(sky_steps[np.isfinite(sky_steps)])
    sigma = float(sky_steps[: max(int(_KEPT_STEPS * sky_steps.size), 1)].mean()) / _MEAN_KEPT_STEP
    return EmptySky(float(np.median(levels[is_sky])), max(sigma, least_noise))


def _blocks(frame: Array, observed: Array | None, side: int) -> Array:
    """Blocks from all over the frame, one after another in float64, with NaN where a pixel was not observed."""
    height, width = (min(side, n) for n in frame.shape)
    rows, columns = frame.shape[0] // height, frame.shape[1] // width
    stride = max(round((rows * columns / _MOST_BLOCKS) ** 0.5), 1)

    def cut(array: Array) -> Array:
        grid = array[: rows * height, : columns * width].reshape(rows, height, columns, width)
        return grid[::stride, :, ::stride].swapaxes(1, 2).reshape(-1, height, width)

    blocks = cut(frame).astype(np.float64)
    if observed is not None:
        blocks[~cut(observed)] = np.nan
    return blocks


def _steps_between_squares(blocks: Array, side: int) -> Array:
    """The magnitudes of the differences of squares that are a pixel apart, scaled to the noise of single pixels."""
    if min(blocks.shape[1:]) < side:
        return np.empty((len(blocks), 0))
    sums = blocks
    for axis in (1, 2):
        sums = np.lib.stride_tricks.sliding_window_view(sums, side, axis).sum(axis=-1)
    distance = side + 1
    return np.abs(sums[..., distance:] - sums[..., :-distance]) / side


def lit_part(frame: Array, sky: EmptySky) -> tuple[slice, slice]:
    """The rows and columns of a frame without its overscan: strips along the border that no light has reached."""
    parts = []
    for lines in (frame, frame.T):
        depth = min(_MOST_OVERSCAN, len(lines) // 4)
        sample = lines[:, :: max(lines.shape[1] // _OVERSCAN_SAMPLE, 1)]
        before, after = (_unlit_lines(side[:depth], sky) for side in (sample, sample[::-1]))
        parts.append(slice(before, len(lines) - after))
    return parts[0], parts[1]


def _unlit_lines(lines: Array, sky: EmptySky) -> int:
    """How many of the first lines lie far below the sky and end in a step, as vignetting does not."""
    if len(lines) <= _STEP_WIDTH:
        return 0
    heights = (np.median(lines, axis=1) - sky.level) / sky.sigma
    dark = np.flatnonzero(heights[:-_STEP_WIDTH] < -_OVERSCAN_DEPTH)
    if not dark.size or dark.size < (dark[-1] + 1) / 2:
        return 0
    count = int(dark[-1]) + 1
    floor = np.median(heights[:count])
    foot = np.flatnonzero(heights[:count] < floor + _OVERSCAN_DEPTH / 2)[-1]
    is_step = heights[foot + _STEP_WIDTH] - floor > max(_OVERSCAN_DEPTH, -floor / 2)
    return count + 1 if is_step else 0
