"""The constant level of sky or haze under an image of counts."""

import numpy as np

from fastdeblur._core.problem import Array, Problem
from fastdeblur.operators.blur import Blur

#: The image is cut into about so many blocks, of at most this side for 1, 2 and 3 axes.
_BLOCKS, _SIDES = 1024, (256, 16, 8)
#: The share of the blocks that is taken to be empty.
_DARKEST = 0.1
#: The steps of Van Cittert's iteration. More would take too much away under a widefield PSF.
_STEPS = 2


def background_level(problem: Problem, workers: int) -> float:
    """The level of a grey problem's darkest blocks, less the light that the PSF's wings carry there.

    That light is taken away by deconvolving the blocks' means.
    """
    data = problem.data[0]
    side = min(
        max(round((data.size / _BLOCKS) ** (1 / max(sum(n > 1 for n in data.shape), 1))), 2), _SIDES[data.ndim - 1]
    )
    sides = [max(min(side, n // 3), 1) for n in data.shape]
    # One half of the pixels picks the blocks and the other measures them, so that noise does not bias the level.
    axis = int(np.argmax(sides))
    pairs = sides[axis] > 1
    sides[axis] -= sides[axis] % 2 * pairs
    picking, measuring = (_block_means(data, sides, axis, half) for half in (np.s_[::2], np.s_[int(pairs) :: 2]))
    darkest = np.argsort(picking, axis=None, kind="stable")[: int(_DARKEST * picking.size) + 1]
    wings = np.zeros(measuring.shape)
    if problem.psf is not None:
        blur = Blur(_between_blocks(problem.psf / problem.psf.sum(), sides), measuring.shape, "reflect", workers)
        for _ in range(_STEPS):
            wings += blur.forward(measuring - wings) - measuring
    # The iteration rings round a bright star, which the median passes over.
    return max(float(measuring.ravel()[darkest].mean() - max(np.median(wings.ravel()[darkest]), 0)), 0.0)


def _block_means(data: Array, sides: list[int], axis: int, half: slice) -> Array:
    """The mean of every other line of each whole block."""
    whole = data[tuple(slice(n - n % side) for n, side in zip(data.shape, sides, strict=True))]
    blocks = whole.reshape([size for n, side in zip(data.shape, sides, strict=True) for size in (n // side, side)])
    blocks = blocks[(slice(None),) * (2 * axis + 1) + (half,)]
    for k in range(data.ndim):
        blocks = blocks.mean(axis=k + 1)
    return blocks.astype(np.float64)


def _between_blocks(psf: Array, sides: list[int]) -> Array:
    """The share of a block's light that the blur carries into each other block."""
    for n, side in zip(psf.shape, sides, strict=True):
        reach = n // 2 // side + 1
        distances = np.subtract.outer((np.arange(n) - n // 2) / side, np.arange(-reach, reach + 1))
        psf = np.einsum("i...,ij->...j", psf, np.maximum(1 - np.abs(distances), 0))
    return psf
