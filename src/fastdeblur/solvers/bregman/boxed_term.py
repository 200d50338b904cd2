"""Bounds, a mask, a map of the noise or Poisson counts as a pointwise data term in a box, for the denoiser."""

import math
from typing import NamedTuple, Self

import numpy as np

from fastdeblur._core.arrays import pooled
from fastdeblur._core.problem import Array, Problem
from fastdeblur._kernels import intensity

#: The share of a pixel's step that follows the counts round it. The rest follows the mean of the image.
#: ``python -m bench.fit boxed-sweeps`` refits this and the next.
_LOCAL_SHARE = 0.4
#: From about this weight on, a pixel with no count is lifted from the lower bound by its neighbours.
_LIFTING_WEIGHT = 0.75
#: The scale of an image with no counts must not be zero.
_LEAST_LEVEL = 1e-12


class BoxedTerm(NamedTuple):
    """The data term of a problem that is not plain.

    Attributes
    ----------
    box
        Finite limits within the bounds, between which a minimiser lies.
    mask
        The problem's, as bytes.
    scale
        One over the term's curvature, in one channel; for counts, a smooth estimate. It scales each pixel's steps.
    background
        For counts; a number, or an array like the data.
    level
        The typical scale; 1 for squares.
    """

    box: tuple[float, float]
    mask: Array | None
    scale: Array | None
    background: Array | None
    level: float

    @classmethod
    def of(cls, problem: Problem) -> Self | None:
        """The problem's term; None if the problem is plain."""
        if problem.plain:
            return None
        f = problem.data
        mask = None if problem.mask is None else np.ascontiguousarray(problem.mask).view(np.uint8)
        if problem.noise == "gaussian":
            variances = None if problem.precision is None else np.reciprocal(problem.precision[:1], dtype=f.dtype)
            return cls(_box(problem), mask, variances, None, 1.0)

        level = max(float(f.mean()), _LEAST_LEVEL)
        terms_a_sum = len(f) * 3 ** len(problem.shape)
        scale = _local_sums(f)
        scale *= _LOCAL_SHARE / terms_a_sum
        scale += (1 - _LOCAL_SHARE) * level
        return cls(_box(problem), mask, scale, np.asarray(problem.background, f.dtype, order="C"), level)


def _box(problem: Problem) -> tuple[float, float]:
    """The maximum principle: clipping ``u`` to the range of the pixels' own minimisers raises neither term."""
    least, greatest = intensity.extremes(problem.data.reshape(-1))
    least -= float(np.max(problem.background))
    greatest -= float(np.min(problem.background))
    low, high = problem.bounds or (-math.inf, math.inf)
    return min(max(least, low), high), min(max(greatest, low), high)


def _local_sums(f: Array) -> Array:
    """The sums over the channels and three pixels along each axis. The pixels at the border are repeated."""
    sums = f if len(f) == 1 else f.sum(axis=0, keepdims=True)
    for axis in range(1, f.ndim):
        sums = _sums_of_three(sums, axis)
    return sums


def _sums_of_three(values: Array, axis: int) -> Array:
    # NumPy is fastest on whole arrays, so the sums first run through the flattened array.
    sums = np.empty(values.shape, values.dtype)
    stride = math.prod(values.shape[axis + 1 :])
    flat, inner = values.reshape(-1), sums.reshape(-1)[stride:-stride]
    np.add(flat[: -2 * stride], flat[2 * stride :], out=inner)
    inner += flat[stride:-stride]

    # Those at the two ends of the axis have wrapped round, and are done again.
    lines, sums_of_lines = values.swapaxes(0, axis), sums.swapaxes(0, axis)
    second = min(len(lines) - 1, 1)
    sums_of_lines[0] = 2 * lines[0] + lines[second]
    sums_of_lines[-1] = 2 * lines[-1] + lines[-1 - second]
    return sums


def linear_share(problem: Problem) -> float:
    """The share of the pixels at which the term has no curvature: those unobserved, and those with no count.

    The latter matter only if the weight can lift them from the lower bound.
    """
    size = problem.data.size
    share = 0.0 if problem.mask is None else 1 - np.count_nonzero(problem.mask) / size
    if problem.noise == "poisson":
        lifted = min(problem.weight / _LIFTING_WEIGHT, 1) ** 2
        share += lifted * np.count_nonzero(problem.data == 0) / size
    return float(share)


def hole_width(problem: Problem) -> int:
    """The side of the largest aligned block without an observed pixel: a power of two, or 0."""
    width, observed = 0, problem.mask
    while observed is not None and not observed.all():
        width = max(2 * width, 1)
        if observed[0].size == 1:
            break
        whole_blocks = [slice(max(n - n % 2, 1)) for n in observed.shape[1:]]
        observed = pooled(observed[:, *whole_blocks])
    return width
