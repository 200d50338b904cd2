"""The photon transfer curve: how the variance of the noise grows with the light.

Each sample is a block of five pixels a side. Fourth differences through its middle, along the last two axes, give the
noise, and the pixels that they read give the light. Samples are grouped by the block's other pixels, whose noise is
independent of theirs.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from fastdeblur._core.problem import Array
from fastdeblur._estimation.sampling import filtered_on_lattice

#: The samples are split into so many groups, and the brightest further, down to groups of so many.
GROUPS, _SMALLEST_GROUP = 24, 32
#: A sample holds detail of the scene if its squared third differences exceed so many variances of the noise, and an
#: impulse if its squared fourth differences exceed so many. Both are fitted by the study ``camera``.
_DETAIL_LIMIT, _IMPULSE_LIMIT = 3.0, 40.0
#: The variance and the samples that it is taken from are found in turn, so many times.
_PASSES = 2

#: A fourth difference, and a third that is independent of it. Neither changes the variance of white noise.
FOURTH_DIFFERENCE = np.array([1, -4, 6, -4, 1]) / math.sqrt(70)
_THIRD_DIFFERENCE = np.array([-1, 2, 0, -2, 1]) / math.sqrt(10)
_MIDDLE, _SUM = (0, 0, 1, 0, 0), (1, 1, 1, 1, 1)
#: The third moment of the fourth differences of white noise, over that of the noise.
SKEWNESS_KEPT = float(np.sum(FOURTH_DIFFERENCE**3))


class TransferCurve(NamedTuple):
    """The means of each group of samples from dark to bright, and the number of its samples.

    ``variance`` and ``third_moment`` are those of the fourth differences. ``coarse_variance`` is that of the third
    differences, which let more of the scene through.
    """

    light: Array
    variance: Array
    third_moment: Array
    coarse_variance: Array
    samples: Array


def transfer_curve(data: Array, mask: Array | None, most_samples: int, fewest_samples: int) -> TransferCurve | None:
    """The curve of an array of shape ``(channels, *shape)``, or None if it has too few samples or no noise."""
    axes = [axis for axis in range(1, data.ndim) if data.shape[axis] >= len(_SUM)]
    if not axes:
        return None
    stride = math.ceil((data.size / most_samples) ** (1 / len(axes)))

    def block_sums(array: Array) -> Array:
        return filtered_on_lattice(array, dict.fromkeys(axes, _SUM), stride)

    unusable = data == data.max()  # a clipped pixel has no noise
    if mask is not None:
        unusable |= ~mask
    usable = np.flatnonzero(block_sums(unusable.view(np.uint8)) == 0)
    if len(usable) < fewest_samples:
        return None

    def through_middles(taps: ArrayLike) -> Array:
        """The filter along each of the last two axes (rows), for each usable sample (columns)."""
        filters = (dict.fromkeys(axes, _MIDDLE) | {axis: np.asarray(taps).tolist()} for axis in axes[-2:])
        return np.array([filtered_on_lattice(data, each, stride)[usable] for each in filters], np.float64)

    surroundings = block_sums(data)[usable]
    if len(axes) > 1:  # the block of a signal has no other pixels
        cross = through_middles(_SUM).sum(axis=0) - through_middles(_MIDDLE)[0]
        surroundings = surroundings - cross
    dark_to_bright = np.argsort(surroundings, kind="stable")

    fourth = through_middles(FOURTH_DIFFERENCE)
    squares = np.square(fourth)
    moments = np.array(
        [
            through_middles(np.square(FOURTH_DIFFERENCE)).mean(axis=0),
            squares.mean(axis=0),
            (squares * fourth).mean(axis=0),
            np.square(through_middles(_THIRD_DIFFERENCE)).mean(axis=0),
        ]
    )
    points = [_point(moments[:, group]) for group in _groups(dark_to_bright)]
    curve = TransferCurve(*np.transpose(points))
    return curve if curve.variance.any() else None


def _groups(dark_to_bright: Array) -> list[Array]:
    """Equal groups of the samples. Most of a sparse scene is background, so the brightest is halved again and again."""
    groups = np.array_split(dark_to_bright, GROUPS)
    while len(groups[-1]) >= 2 * _SMALLEST_GROUP:
        groups[-1:] = np.array_split(groups[-1], 2)
    return groups


def _point(moments: Array) -> tuple[float, ...]:
    """The fields of `TransferCurve` for one group, without the samples that hold an edge or an impulse."""
    light, squares, cubes, coarse_squares = moments
    kept = np.ones(len(squares), bool)
    for _ in range(_PASSES):
        variance = squares[kept].mean()
        smooth = (coarse_squares <= _DETAIL_LIMIT * variance) & (squares <= _IMPULSE_LIMIT * variance)
        if smooth.any():
            kept = smooth
    # Skewness lies in the tails, so the third moment leaves out only the strongest edges and impulses.
    within_tails = kept | (np.maximum(squares, coarse_squares) <= _IMPULSE_LIMIT * variance)
    count = float(np.count_nonzero(kept))
    return light[kept].mean(), squares[kept].mean(), cubes[within_tails].mean(), coarse_squares[kept].mean(), count
