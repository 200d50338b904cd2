"""How much noise the transfer curve misses where neighbouring pixels share theirs.

A scanner's amplifier smears the noise along each line, and resampling or filtering smears it along every axis. The
fourth differences of the transfer curve then see little of it, while the coarse detail that a restoration brings out
has all of it. The correlation along one axis is measured after fourth differences along the others, which remove the
scene and leave that correlation as it is.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from fastdeblur._core.problem import Array
from fastdeblur._estimation.noise.transfer_curve import FOURTH_DIFFERENCE

#: The side of a patch, by the number of axes, and about how many patches are measured.
_PATCH_SIDE, _PATCHES = {2: 24, 3: 12}, 256
#: Fewer patches with noise than this, or an axis shorter than this, cannot show a correlation.
_FEWEST_PATCHES, _SHORTEST_AXIS = 4, 10
#: In data that span 0 to 1, differences below this are rounding errors.
_ROUNDING = 1e-6
#: A sum of five pixels passes about the frequencies that a microscope does. It keeps the variance of white noise.
_COARSE_SUM = np.ones(5) / math.sqrt(5)
#: Noise is correlated along an axis if three quarters of the patches have so many times more variance in their sums
#: than in their differences. Detail of the scene does that too, but not everywhere. The study ``camera`` fits this.
_LEAST_RATIO = 2.0
#: The standard deviations of a smear that are considered, and how many pixels their Gaussians reach.
_SMEARS, _SMEAR_REACH = np.linspace(0.2, 1.5, 27), 6


class _Variances(NamedTuple):
    """Those of sums and of fourth differences along one axis, over that of single pixels."""

    coarse: float = 1.0
    fine: float = 1.0


class Correlation(NamedTuple):
    """How neighbouring pixels share their noise.

    Attributes
    ----------
    factor
        The noise's power at low frequencies, over the variance that the transfer curve shows.
    smear
        Along each axis, the standard deviation of the Gaussian that would smear white noise so. It is None unless the
        noise is correlated along lines alone. The detector has then smeared the light in the same way.
    spans_volume
        Whether it is correlated along all three axes of a volume, which no detector does.
    """

    factor: float = 1.0
    smear: tuple[float, ...] | None = None
    spans_volume: bool = False


_WHITE = _Variances()
UNCORRELATED = Correlation()


def noise_correlation(data: Array, mask: Array | None) -> Correlation:
    """That of an array of shape ``(channels, *shape)`` which spans about 0 to 1."""
    axes = [axis for axis in range(1, data.ndim) if data.shape[axis] >= len(FOURTH_DIFFERENCE)]
    if len(axes) < 2:
        return UNCORRELATED
    patches = _patches(data, mask, axes)
    by_axis = {axis: _variances_along(patches, place) for place, axis in enumerate(axes, 1)}
    coarse = math.prod(each.coarse for each in by_axis.values())
    fine = float(np.mean([by_axis[axis].fine for axis in axes[-2:]]))  # the curve takes the last two axes

    correlated = [axis for axis in axes if by_axis[axis] != _WHITE]
    if len(correlated) != 1 or correlated[0] < data.ndim - 2:
        return Correlation(coarse / fine, spans_volume=len(correlated) == 3)
    smear = [_smear_for(coarse) if axis in correlated else 0.0 for axis in range(1, data.ndim)]
    return Correlation(coarse / fine, tuple(smear))


def _smear_for(coarse: float) -> float:
    """The standard deviation of the Gaussian that gives white noise this variance of its sums."""
    variances = []
    for smear in _SMEARS:
        kernel = np.exp(-0.5 * np.square(np.arange(-_SMEAR_REACH, _SMEAR_REACH + 1) / smear))
        variances.append(np.square(np.convolve(kernel, _COARSE_SUM)).sum() / np.square(kernel).sum())
    return float(np.interp(coarse, variances, _SMEARS))


def _patches(data: Array, mask: Array | None, axes: list[int]) -> Array:
    """Patches from a lattice over the image, along a new first axis. None of them has an unobserved pixel."""
    side = _PATCH_SIDE[len(axes)]
    sides = [min(length, side) if axis in axes else 1 for axis, length in enumerate(data.shape)]
    counts = [length // each for length, each in zip(data.shape, sides, strict=True)]
    chosen = np.unique(np.linspace(0, math.prod(counts) - 1, _PATCHES).astype(int))
    corners = tuple(place * each for place, each in zip(np.unravel_index(chosen, counts), sides, strict=True))

    shape = (len(chosen), *(sides[axis] for axis in axes))
    patches = sliding_window_view(data, sides)[corners].reshape(shape).astype(np.float64)
    if mask is None:
        return patches
    observed = sliding_window_view(mask, sides)[corners].reshape(len(chosen), -1)
    return patches[observed.all(axis=1)]


def _variances_along(patches: Array, axis: int) -> _Variances:
    if patches.shape[axis] < _SHORTEST_AXIS or len(patches) < _FEWEST_PATCHES:
        return _WHITE
    noise = patches
    for other in range(1, patches.ndim):
        if other != axis:
            noise = _filtered(noise, FOURTH_DIFFERENCE, other)

    single = _mean_squares(noise)
    coarse = _mean_squares(_filtered(noise, _COARSE_SUM, axis))
    fine = _mean_squares(_filtered(noise, FOURTH_DIFFERENCE, axis))
    has_noise = fine > _ROUNDING**2
    if np.count_nonzero(has_noise) < _FEWEST_PATCHES:
        return _WHITE
    single, coarse, fine = single[has_noise], coarse[has_noise], fine[has_noise]
    if np.quantile(coarse / fine, 0.25) < _LEAST_RATIO:
        return _WHITE
    return _Variances(float(np.median(coarse / single)), float(np.median(fine / single)))


def _filtered(patches: Array, taps: Array, axis: int) -> Array:
    return np.einsum("...k,k->...", sliding_window_view(patches, len(taps), axis), taps)


def _mean_squares(patches: Array) -> Array:
    return np.square(patches).reshape(len(patches), -1).mean(axis=1)
