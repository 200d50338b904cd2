"""Clipped highlights under a blur.

A wide plateau at the greatest value of a noisy image has been clipped, or it would be noisy too. A small one, or one
in an image without noise, needs more proof. If nothing in the scene were brighter than that value, a blurred pixel
could reach it only where the whole PSF lies on white, and its neighbours could then be only a little darker. Either
way, the steeper the rim, the more light was lost. JPEG spreads a plateau over a band of values, which is judged
by its rim alone.

A *fall* is how far a pixel near the plateau lies below it, in units of the image's roughness. The *excess* of a
plateau is the sum of the squares by which its falls exceed what is allowed, for each pixel of the image that varies.
"""

import itertools
import math
from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from fastdeblur._core.imports import ndimage
from fastdeblur._core.problem import Array, Problem
from fastdeblur._estimation.defects.statistics import Statistics
from fastdeblur._kernels import screening

#: The most pixels of a plateau that are examined.
_SAMPLE = 512
#: The fewest pixels that make a plateau, and the fewest that JPEG leaves of one: at its top, and in the band below.
_FEWEST_PIXELS, _FEWEST_IN_JPEG = 3, 12
#: Noise makes a pixel fall by up to this many times the roughness, which is about two standard deviations.
_FALL_OF_NOISE = 2.0
#: A clipped level holds more than this many times the pixels of the next one. In an enlarged image they are equal.
_PILE_UP = 2

# Fitted by the study "clipping".
#: The excess that is worth a warning, and a mask.
_EXCESS_FOR_WARNING, _EXCESS_FOR_MASK = 0.3, 0.05
#: A shifted PSF counts as lying on the same white wherever it is at most this many times the PSF.
_OVERLAP = 3.0
#: An image is noisy if this share of the pixels off the plateau have a detail, with this mean squared spike.
_NOISY_SHARE, _NOISY_SPIKE_ENERGY = 0.85, 1.25e-4
#: Without noise it is a drawing, unless the first share have a detail and the plateau covers less than the second.
_SHADED_SHARE, _LARGEST_QUIET_PLATEAU = 0.5, 0.1
#: A plateau is wide if this share of its pixels have no neighbour outside it.
_WIDE_SHARE = 0.3
#: If this share of the falls are within the noise, white lies just at the top, and only its noise is clipped.
_GENTLE_SHARE = 0.25

# Fitted by the study "clipping-in-jpeg".
#: The width of JPEG's band, and what JPEG and sharpening may add to a fall, as shares of the range.
_BAND, _RINGING = 0.05, 0.25
#: That band holds this many times the pixels of the band below it.
_BAND_PILE_UP = 1.5


@dataclass(frozen=True)
class Clipping:
    """The level at which each channel is clipped, NaN if it is not; and how far below that its plateau reaches."""

    levels: tuple[float, ...]
    band: float = 0.0

    @property
    def cause(self) -> str:
        levels = ", ".join(dict.fromkeys(f"{level:.6g}" for level in self.levels if not math.isnan(level)))
        return f"the highlights are clipped at {levels}, and deblurring draws rings round saturated pixels"

    def pixels(self, planes: Array) -> Array:
        levels = np.reshape(self.levels, (-1, *(1,) * (planes.ndim - 1)))
        if not self.band:
            return planes == levels
        in_band = (planes <= levels) & (planes >= levels - self.band)
        # JPEG's ringing has changed the next pixels too.
        return ndimage.maximum_filter(in_band, (1, *(3,) * (planes.ndim - 1)))


def find_clipping(problem: Problem, channel_statistics: list[Statistics | None], thorough: bool) -> Clipping | None:
    psf = problem.psf
    if psf is None:
        return None
    least = _EXCESS_FOR_MASK if thorough else _EXCESS_FOR_WARNING
    channels = list(zip(problem.data, channel_statistics, strict=True))
    for excess_of, band in ((_excess_of_band, _BAND), (_excess_of_plateau, 0.0)):
        clipped = [each for channel, each in channels if each is not None and excess_of(channel, each, psf) > least]
        if clipped:
            # A channel that reaches the level at which another is clipped is clipped there too.
            clip_levels = {each.high for each in clipped}
            highs = [np.nan if each is None else each.high for each in channel_statistics]
            levels = tuple(high if high in clip_levels else np.nan for high in highs)
            return Clipping(levels, band * max(each.span for each in clipped))
    return None


def _excess_of_plateau(channel: Array, statistics: Statistics, psf: Array) -> float:
    """The excess of the pixels at the greatest value; 0 if they are no plateau, or are the white of a drawing."""
    at_top, at_top_two = _counts_from(channel, statistics, statistics.high, statistics.next_high)
    if at_top < _FEWEST_PIXELS:
        return 0.0
    varied_share = statistics.varied / max(statistics.size - at_top, 1)
    is_noisy = varied_share > _NOISY_SHARE and statistics.spike_energy > _NOISY_SPIKE_ENERGY * statistics.varied
    is_shaded = varied_share > _SHADED_SHARE and at_top < _LARGEST_QUIET_PLATEAU * statistics.size
    if not (is_noisy or is_shaded) or at_top <= _PILE_UP * (at_top_two - at_top):
        return 0.0

    plateau = np.flatnonzero(channel == statistics.high)
    shifts, is_adjacent = _shifts(channel.ndim)
    neighbours = _sampled_neighbours(channel, plateau)
    falls = _falls(neighbours, statistics.high, statistics)
    allowed = np.full(len(shifts), _OVERLAP * _FALL_OF_NOISE)
    is_wide = np.mean((neighbours[:, is_adjacent] == statistics.high).all(axis=1)) >= _WIDE_SHARE
    adjacent_falls = falls[:, is_adjacent]
    if not (is_noisy and is_wide):
        steps = adjacent_falls[adjacent_falls > 0]
        if np.count_nonzero(steps < _FALL_OF_NOISE) >= _GENTLE_SHARE * steps.size:
            return 0.0
        allowed += _uncovered_shares(psf) * (statistics.span / statistics.roughness)
    on_rim = adjacent_falls.any(axis=1)
    return _excess(falls[on_rim], allowed, plateau.size / len(falls), statistics)


def _excess_of_band(channel: Array, statistics: Statistics, psf: Array) -> float:
    """The excess of the pixels near the greatest value, if many lie at it, and those just below it pile up too."""
    width = _BAND * statistics.span
    level = statistics.high - width
    at_top, in_band, in_two_bands = _counts_from(channel, statistics, statistics.high, level, level - width)
    if at_top < _FEWEST_IN_JPEG or in_band - at_top < _BAND_PILE_UP * (in_two_bands - in_band) + _FEWEST_IN_JPEG:
        return 0.0

    plateau = np.flatnonzero(channel >= level)
    falls = _falls(_sampled_neighbours(channel, plateau), level, statistics)
    allowed_shares = _uncovered_shares(psf) + _RINGING
    allowed = _OVERLAP * _FALL_OF_NOISE + allowed_shares * (statistics.span / statistics.roughness)
    return _excess(falls, allowed, plateau.size / len(falls), statistics)


def _counts_from(channel: Array, statistics: Statistics, *levels: float) -> list[int]:
    """How many finite pixels are at least as bright as each level."""
    lower_ends = np.array(levels, channel.dtype)
    return screening.count_from(channel.reshape(-1), lower_ends, statistics.high, statistics.workers)


def _excess(falls: Array, allowed: Array, pixels_a_row: float, statistics: Statistics) -> float:
    """From the falls round some of a plateau's pixels, each of which stands for so many."""
    worst = (falls - allowed).max(axis=1).clip(0)
    return float(np.square(worst).sum()) * pixels_a_row / statistics.varied


def _falls(neighbours: Array, level: float, statistics: Statistics) -> Array:
    return np.where(np.isfinite(neighbours), level - neighbours, 0) / statistics.roughness


def _sampled_neighbours(channel: Array, plateau: Array) -> Array:
    """For a sample of these flat indices, a row of the values at each of the `_shifts`."""
    step = 2 * (math.ceil(plateau.size / _SAMPLE) // 2) + 1
    centres = np.array(np.unravel_index(plateau[::step], channel.shape))
    shifts, _ = _shifts(channel.ndim)
    indices = centres[:, :, np.newaxis] + shifts.T[:, np.newaxis]
    return channel.take(np.ravel_multi_index(tuple(indices), channel.shape, "clip")).astype(np.float64)


@cache
def _shifts(ndim: int) -> tuple[Array, Array]:
    """The steps to the pixels round one, a row for each, and which of those pixels touch it."""
    reach = 2 if ndim < 3 else 1  # which gives about 25 pixels in an image and in a volume
    shifts = np.array(list(itertools.product(range(-reach, reach + 1), repeat=ndim)))
    return shifts, np.abs(shifts).max(axis=1) == 1


def _uncovered_shares(psf: Array) -> Array:
    """For each of the `_shifts`, the share of the shifted PSF that `_OVERLAP` times the PSF does not cover."""
    shifts, _ = _shifts(psf.ndim)
    reach = int(shifts.max())
    light = np.maximum(psf / psf.sum(), 0)
    cover = np.zeros(np.add(psf.shape, 2 * reach))
    cover[(slice(reach, -reach),) * psf.ndim] = _OVERLAP * light
    shifted_covers = sliding_window_view(cover, psf.shape)
    return np.array([np.maximum(light - shifted_covers[*corner], 0).sum() for corner in (reach + shifts).tolist()])
