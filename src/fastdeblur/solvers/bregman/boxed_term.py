"""Bounds, a mask and Poisson counts as one pointwise data term in a box, for the primal-dual denoiser."""

import math
from typing import NamedTuple

import numpy as np

from fastdeblur._core.arrays import pooled
from fastdeblur._core.problem import Array, Problem
from fastdeblur._kernels import intensity

#: The share of a pixel's step that follows the counts round it. The rest follows the mean of the image.
_LOCAL_SHARE = 0.6


class BoxedTerm(NamedTuple):
    """The data term of a problem that is not plain.

    Attributes
    ----------
    box
        Finite limits within the bounds, between which a minimiser lies.
    mask
        The problem's, as bytes.
    scale
        For counts, a smooth estimate of one over the term's curvature, in one channel. It scales each pixel's steps.
    background
        For counts; a number, or an array like the data.
    level
        The mean of the scale; 1 for squares.
    """

    box: tuple[float, float]
    mask: Array | None
    scale: Array | None
    background: Array | None
    level: float

    @classmethod
    def of(cls, problem: Problem) -> "BoxedTerm":
        f, mask = problem.data, None if problem.mask is None else np.ascontiguousarray(problem.mask).view(np.uint8)
        if problem.noise == "gaussian":
            return cls(_box(problem), mask, None, None, 1.0)
        scale, level = _local_sums(f), max(float(f.mean()), 1e-12)
        scale *= _LOCAL_SHARE / (len(f) * 3 ** len(problem.shape))
        scale += (1 - _LOCAL_SHARE) * level
        return cls(_box(problem), mask, scale, np.asarray(problem.background, f.dtype, order="C"), level)


def _box(problem: Problem) -> tuple[float, float]:
    """The maximum principle: clipping ``u`` to the range of the pixels' own minimisers raises neither term."""
    least, greatest = intensity.extremes(problem.data.reshape(-1))
    least, greatest = least - float(np.max(problem.background)), greatest - float(np.min(problem.background))
    low, high = problem.bounds or (-math.inf, math.inf)
    return min(max(least, low), high), min(max(greatest, low), high)


def _local_sums(f: Array) -> Array:
    """The sums over the channels and three pixels along each axis. The pixels at the border are repeated."""
    sums = f if len(f) == 1 else f.sum(axis=0, keepdims=True)
    for axis in range(1, f.ndim):
        step, before, sums = math.prod(f.shape[axis + 1 :]), sums, np.empty(sums.shape, f.dtype)
        # NumPy is fastest on whole arrays. What wraps round the border is then overwritten.
        flat, inner = before.reshape(-1), sums.reshape(-1)[step:-step]
        np.add(flat[: -2 * step], flat[2 * step :], out=inner)
        inner += flat[step:-step]
        lines, ends, second = before.swapaxes(0, axis), sums.swapaxes(0, axis), min(f.shape[axis] - 1, 1)
        ends[0], ends[-1] = 2 * lines[0] + lines[second], 2 * lines[-1] + lines[-1 - second]
    return sums


def linear_share(problem: Problem) -> float:
    """The share of the pixels at which the term has no curvature: those unobserved, and those with no count.

    The latter matter only if the weight can lift them from the lower bound.
    """
    size = problem.data.size
    share = 0.0 if problem.mask is None else 1 - np.count_nonzero(problem.mask) / size
    if problem.noise == "poisson":
        share += np.count_nonzero(problem.data == 0) / size * min(2 * problem.weight, 1) ** 2
    return float(share)


def hole_width(problem: Problem) -> int:
    """The side of the largest aligned block without an observed pixel: a power of two, or 0."""
    width, observed = 0, problem.mask
    while observed is not None and not observed.all():
        width = max(2 * width, 1)
        if observed[0].size == 1:
            break
        observed = pooled(observed[:, *(slice(max(n - n % 2, 1)) for n in observed.shape[1:])])  # whole blocks only
    return width
