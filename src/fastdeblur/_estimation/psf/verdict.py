"""Whether a kernel is a blur that the patch really has.

It must explain the spectrum better than no blur does, and undoing it must make the edges sparser. Periodic texture
fools the first test, and heavy noise the second.
"""

import math
from typing import Literal

import numpy as np
from scipy import ndimage

from fastdeblur._core.problem import Array
from fastdeblur._estimation.psf.grid import Grid
from fastdeblur._estimation.psf.patches import Patch
from fastdeblur._estimation.psf.spectrum import Periodograms

Verdict = Literal["blurred", "sharp", "unreliable"]

_POINT = np.ones((1, 1))
#: The pixels at each side of a restored patch that are not judged.
_FRAME = 8
#: With this share of it in a block of 3 x 3 pixels, a free-form kernel or a family's member is any photograph's
#: softness.
_SHARP_KERNEL, _SHARP_MEMBER = 0.6, 0.75


def judged(
    patch: Patch, periodograms: Periodograms, kernel: Array, sigma: float, is_member: bool, workers: int
) -> Verdict:
    if 9 * ndimage.uniform_filter(kernel, 3, mode="constant").max() >= (_SHARP_MEMBER if is_member else _SHARP_KERNEL):
        return "sharp"
    likelihood = periodograms.likelihood(96 * (1 + len(kernel) // 64), 96)
    evidence = likelihood.cost(_POINT) - likelihood.cost(kernel, 0.0 if is_member else 0.002)
    if not evidence > 0.04 * sigma:
        return "unreliable"
    penalty = sigma * sigma / 0.002
    (before, _), (after, reblurred) = (_filtered(patch, blur, penalty, workers) for blur in (_POINT, kernel))
    density = _density(after, patch)
    # A few parameters cannot fit a spectrum by chance, so that fit makes up for the ringing of Wiener's filter.
    gain = _density(before, patch) - density + (min(evidence, 0.1) if is_member else 0)
    low, high = np.quantile(after.flat[:: after.size // 16_000 | 1], (0.002, 0.998))
    # The better the spectrum is explained, the more ringing is put down to the filter.
    overshoots = min(-low, high - 1) > 0.25 + 0.15 * min(evidence, 1)
    rings = density - _density(reblurred, patch) > 0.15 + 0.03 * evidence / sigma
    return "blurred" if gain > 0.005 and not (overshoots or rings) else "unreliable"


def _filtered(patch: Patch, kernel: Array, penalty: float, workers: int) -> tuple[Array, Array]:
    """Wiener's estimate of the sharp patch, and its blur, without their frames."""
    grid, half = Grid(patch, len(kernel), workers, spare=_FRAME), len(kernel) // 2
    grid.set_kernel(kernel)
    grid.impute(penalty, 8 if half else 0)
    grid.deconvolve(penalty)
    inner = tuple(slice(_FRAME, n - _FRAME) for n in patch.values.shape)
    sharp = np.roll(grid.images[0], (half, half), (0, 1))[inner]
    if half:
        grid.deconvolve(penalty, reblurs=True)
    return sharp, grid.images[0][inner]


def _density(u: Array, patch: Patch) -> float:
    """The logarithm of the gradient's mean length over its root mean square, where the patch was observed."""
    squares = np.square(u[1:, 1:] - u[:-1, 1:]) + np.square(u[1:, 1:] - u[1:, :-1])
    if patch.observed is not None:
        squares = squares[patch.observed[_FRAME + 1 : -_FRAME, _FRAME + 1 : -_FRAME]]
    return math.log(np.sqrt(squares).mean() / math.sqrt(squares.mean())) if squares.any() else 0.0
