"""Clipped highlights under a blur.

A wide plateau at the greatest value of a noisy image has been clipped, or it would be noisy too. A small one, or one
in an image without noise, needs more proof. If nothing in the scene were brighter than that value, a blurred pixel
could reach it only where the whole PSF lies on white, and its neighbours could then be only a little darker. Either
way, the steeper the rim, the more light was lost. JPEG spreads a plateau over a band of values, which is judged
by its rim alone.
"""

import itertools
from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy import ndimage

from fastdeblur._core.problem import Array, Problem
from fastdeblur._estimation.defects.statistics import Statistics

#: The most pixels of a plateau that are screened.
_SAMPLE = 512
#: A shifted PSF counts as lying on the same white wherever it is at most this many times the PSF.
_OVERLAP = 3
#: The squared excess of the falls, as a share of the image's squared roughness, that is worth a warning, and a mask.
_COSTLY, _NOTICEABLE = 0.3, 0.05
#: The width of that band, and what JPEG and sharpening may add to a fall, as shares of the range.
_BAND, _RINGING = 0.05, 0.25


@dataclass(frozen=True)
class Clipping:
    """The level at which each channel is clipped, NaN if it is not; and how far below that its plateau reaches."""

    levels: tuple[float, ...]
    band: float = 0.0

    @property
    def cause(self) -> str:
        levels = ", ".join(dict.fromkeys(f"{level:.6g}" for level in self.levels if level == level))
        return f"the highlights are clipped at {levels}, and deblurring draws rings round saturated pixels"

    def pixels(self, planes: Array) -> Array:
        levels = np.reshape(self.levels, (-1, *(1,) * (planes.ndim - 1)))
        if not self.band:
            return planes == levels
        # JPEG's ringing has changed the next pixels too.
        return ndimage.maximum_filter(
            (planes <= levels) & (planes >= levels - self.band), (1, *(3,) * (planes.ndim - 1))
        )


def find_clipping(problem: Problem, statistics: list[Statistics | None], thorough: bool) -> Clipping | None:
    if problem.psf is None:
        return None
    least = _NOTICEABLE if thorough else _COSTLY
    channels = [(channel, seen) for channel, seen in zip(problem.data, statistics, strict=True) if seen is not None]
    spread = [seen for channel, seen in channels if _cost_of_band(channel, seen, problem.psf) > least]
    clipped = {seen.high for seen in spread or (s for c, s in channels if _cost(c, s, problem.psf) > least)}
    if not clipped:
        return None
    levels = tuple(seen.high if seen and seen.high in clipped else np.nan for seen in statistics)
    return Clipping(levels, _BAND * max((seen.span for seen in spread), default=0))


def _cost_of_band(channel: Array, seen: Statistics, psf: Array) -> float:
    """As `_cost`, if many values lie at the top, and so many just below it that they pile up too."""
    if np.count_nonzero(channel == seen.high) < 12:
        return 0.0
    level = seen.high - _BAND * seen.span
    bright = np.flatnonzero(channel >= level - _BAND * seen.span)
    values = channel.take(bright)
    plateau, top = bright[values >= level], np.count_nonzero(values == seen.high)
    if top < 0.15 * plateau.size or plateau.size - top < 1.5 * (bright.size - plateau.size) + 12:
        return 0.0
    shifts, _ = _shifts(channel.ndim)
    sample = plateau[:: -(-plateau.size // _SAMPLE) | 1]
    falls = np.nan_to_num(level - _neighbours(channel, sample, shifts), posinf=0, neginf=0) / seen.roughness
    allowed = 2.0 * _OVERLAP + (_uncovered(psf, shifts) + _RINGING) * (seen.span / seen.roughness)
    excess = (falls - allowed).max(axis=1).clip(0)
    return float(np.square(excess).sum()) * plateau.size / sample.size / seen.varied


def _neighbours(channel: Array, places: Array, shifts: Array) -> Array:
    """A row of values for each flat index."""
    around = np.array(np.unravel_index(places, channel.shape))[:, :, np.newaxis] + shifts.T[:, np.newaxis]
    return channel.take(np.ravel_multi_index(tuple(around), channel.shape, "clip")).astype(np.float64)


def _cost(channel: Array, seen: Statistics, psf: Array) -> float:
    """The squares by which the falls from the plateau exceed what is allowed, over those of the roughness."""
    plateau = np.flatnonzero(channel == seen.high)
    varied = seen.varied / max(seen.size - plateau.size, 1)
    noisy = varied > 0.85 and seen.varied > seen.size / 20 and seen.spikes.sum() > 5e-4 * seen.varied
    if plateau.size < 3 or not (noisy or (varied > 0.5 and plateau.size < seen.size / 10)):  # too small, or a drawing
        return 0.0
    if plateau.size <= 2 * np.count_nonzero(channel == seen.next_high):  # no pile-up: an enlarged image, perhaps
        return 0.0
    sample = plateau[:: -(-plateau.size // _SAMPLE) | 1]
    shifts, adjacent = _shifts(channel.ndim)
    neighbours = _neighbours(channel, sample, shifts)
    falls = np.where(np.isfinite(neighbours), seen.high - neighbours, 0) / seen.roughness
    level = np.count_nonzero(neighbours[:, adjacent] == seen.high, axis=1)
    rim = falls[(level >= min(channel.ndim, 2)) & falls[:, adjacent].any(axis=1)]
    allowed = np.full(len(shifts), 2.0 * _OVERLAP)
    if not noisy or np.mean(level == np.count_nonzero(adjacent)) < 0.3:
        # Where white is just at the top, only its noise is clipped, and many pixels of the rim are nearly as bright.
        steps = rim[:, adjacent][rim[:, adjacent] > 0]
        if 4 * np.count_nonzero(steps < 2) >= steps.size:
            return 0.0
        allowed += _uncovered(psf, shifts) * (seen.span / seen.roughness)
    excess = (rim - allowed).max(axis=1).clip(0)
    return float(np.square(excess).sum()) * plateau.size / sample.size / seen.varied


@cache
def _shifts(ndim: int) -> tuple[Array, Array]:
    """The steps to the pixels round one, a row for each, and which of those pixels touch it."""
    reach = 2 if ndim < 3 else 1
    shifts = np.array(list(itertools.product(range(-reach, reach + 1), repeat=ndim)))
    return shifts, np.abs(shifts).max(axis=1) == 1


def _uncovered(psf: Array, shifts: Array) -> Array:
    """For each shift, the share of the shifted PSF that `_OVERLAP` times the PSF does not cover."""
    light = np.maximum(psf / psf.sum(), 0)
    reach = int(shifts.max())
    cover = np.zeros(np.add(psf.shape, 2 * reach))
    cover[(slice(reach, -reach),) * psf.ndim] = _OVERLAP * light
    moved = np.lib.stride_tricks.sliding_window_view(cover, psf.shape)
    return np.array([np.maximum(light - moved[*corner], 0).sum() for corner in (reach + shifts).tolist()])
