"""The pedestal of a measured PSF: a camera's offset or a background that was not subtracted.

A pedestal is level from some way within the array out to its corners. Wings, however wide, keep falling.
"""

import math

import numpy as np

from fastdeblur._core.imports import ndimage
from fastdeblur._core.problem import Array
from fastdeblur._estimation.defects.statistics import sample_of

#: The share of the PSF's sum at which a pedestal spoils the result.
_COSTLY_SHARE = 0.1
#: A PSF with fewer pixels, or with no side this long, has no room for a pedestal beside its peak.
_FEWEST_PIXELS, _SHORTEST_SIDE = 15, 9
#: How many values the first, quick test reads.
_SAMPLE = 512
#: A difference counts if it is more than this many standard errors.
_STANDARD_ERRORS = 3
#: The side of the windows whose means show where the PSF is dark, through its noise.
_WINDOW = 5

# Fitted by the study "pedestals".
#: Where the inner ring and the outer ring begin, as shares of the distance from the centre to a corner.
_INNER_RING, _OUTER_RING = 0.6, 0.8
#: The peak of a PSF on a pedestal stands this many standard deviations above the outer ring. That of a box does not.
_PEAK_DEVIATIONS = 8.0
#: From one ring to the other, a pedestal falls by less than these shares of its level and of the peak's height.
_FALL_IN_LEVELS, _FALL_IN_HEIGHTS = 0.2, 0.03
#: In the corners of the plane of focus, where a widefield cone is dark, a pedestal has this share of its level.
_LEVEL_IN_FOCUS = 0.5
#: A pedestal lies everywhere: at most the first share of the windows are darker than the second share of its level.
_MOST_DARK_WINDOWS, _DARK_LEVEL = 0.1, 0.333


def pedestal(psf: Array) -> str | None:
    """What to say if the PSF stands on a pedestal."""
    if psf.size < _FEWEST_PIXELS or max(psf.shape) < _SHORTEST_SIDE:
        return None
    psf = psf / psf.sum()
    if not _may_have_pedestal(psf):
        return None
    share = _share_of_pedestal(_without_zero_margins(psf))
    if abs(share) < _COSTLY_SHARE:
        return None
    return (
        f"the PSF stands on a pedestal, a constant background that makes up {share:.0%} of its sum and is "
        "taken for blur; subtract that offset, the level of its corners, from the PSF"
    )


def _may_have_pedestal(psf: Array) -> bool:
    """Whether the lower quartile of the values is anywhere near the level of a costly pedestal. It seldom is."""
    sample = sample_of(psf, _SAMPLE)
    values = np.sort(sample[sample != 0])
    if not values.size:
        return False
    return bool(abs(values[values.size // 4]) * psf.size >= _COSTLY_SHARE / 4)


def _without_zero_margins(psf: Array) -> Array:
    """The PSF without the zeros that centring has added."""
    box = []
    for axis in range(psf.ndim):
        others = tuple(other for other in range(psf.ndim) if other != axis)
        used = np.flatnonzero(psf.any(axis=others))
        box.append(slice(used[0], used[-1] + 1))
    return psf[*box]


def _share_of_pedestal(psf: Array) -> float:
    """The share of a PSF with sum 1 that its pedestal makes up; 0 if it has none."""
    radii = _radii(psf.shape)
    in_outer_ring = radii > _OUTER_RING * radii.max()
    in_inner_ring = (radii > _INNER_RING * radii.max()) & ~in_outer_ring
    outer, inner = psf[in_outer_ring], psf[in_inner_ring]
    if not inner.size:
        return 0.0

    level, noise = float(outer.mean()), float(outer.std())
    height = float(psf.max()) - level
    error = _STANDARD_ERRORS * noise / math.sqrt(min(inner.size, outer.size))
    if abs(level) < error or height <= _PEAK_DEVIATIONS * noise:
        return 0.0
    fall = float(np.median(inner) - np.median(outer))
    if abs(fall) > min(_FALL_IN_LEVELS * abs(level), _FALL_IN_HEIGHTS * height) + error:
        return 0.0
    is_dark = np.abs(ndimage.uniform_filter(psf, _WINDOW)) < _DARK_LEVEL * abs(level)
    if is_dark.mean() > _MOST_DARK_WINDOWS:  # as beside a camera shake that runs into the corners
        return 0.0
    if psf.ndim == 3 and abs(_level_in_focus(psf, radii)) < _LEVEL_IN_FOCUS * abs(level):
        return 0.0
    return level * psf.size


def _radii(shape: tuple[int, ...]) -> Array:
    """Each pixel's distance from the middle, where every axis longer than 1 runs from -1 to 1."""
    squares = [np.linspace(-1, 1, n) ** 2 if n > 1 else np.zeros(1) for n in shape]
    return np.sqrt(sum(np.ix_(*squares)))


def _level_in_focus(psf: Array, radii: Array) -> float:
    """The mean of the outer ring of the plane that holds the peak."""
    plane = np.unravel_index(psf.argmax(), psf.shape)[0]
    in_outer_ring = radii[plane] > _OUTER_RING * radii[plane].max()
    return float(psf[plane][in_outer_ring].mean())
