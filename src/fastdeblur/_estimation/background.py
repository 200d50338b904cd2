"""The constant level of sky or haze under an image of counts."""

import math

import numpy as np

from fastdeblur._core.problem import Array, Problem
from fastdeblur._estimation.sampling import long_axes
from fastdeblur.operators.blur import Blur

#: The image is cut into about so many blocks: small enough to fit between objects, large enough to average the noise.
_BLOCKS = 1024
#: The longest side of a block, by the number of axes. The gaps between objects do not grow with the image.
_LONGEST_SIDE = {1: 256, 2: 16, 3: 8}
#: Each axis has at least so many blocks, if it has so many pixels.
_FEWEST_ALONG_AXIS = 3
#: The share of the blocks that is taken to be empty.
_EMPTY_SHARE = 0.1
#: The steps of Van Cittert's iteration. One takes too little away under a widefield PSF, and three take too much.
_VAN_CITTERT_STEPS = 2
#: The darkest blocks' spread is measured from this quantile up to `_EMPTY_SHARE`. For noise it is about so many
#: standard deviations, which is also the median of the noise's size.
_DARKEST_SHARE, _QUARTILE = 0.025, 0.675
#: A spread of less than this share of a pixel's noise does not show in the result.
_HIDDEN_SPREAD = 0.5
#: The darkest detail of a scene that fills the frame lies about so many such spreads below its darkest blocks.
_SPREADS_BELOW = 4


def background_level(problem: Problem, workers: int) -> float:
    """The level of a grey problem's darkest blocks, less the haze or the tissue that is there."""
    image = problem.data[0]
    block, halved_axis = _block_and_halved_axis(image.shape)

    # One half of the pixels picks the blocks and the other measures them, so that noise does not bias the level.
    means_for_picking, means = _means_of_halves(image, block, halved_axis)
    count = int(_EMPTY_SHARE * means.size) + 1
    darkest = np.argsort(means_for_picking, axis=None, kind="stable")[:count]
    level = float(means.flat[darkest].mean())

    # Haze makes the darkest blocks differ too, so the two measures of what is not background do not add up.
    not_background = _depth_of_scene(means_for_picking, means, math.prod(block))
    if problem.psf is not None:
        stray_light = _stray_light(means, _psf_between_blocks(problem.psf, block), workers)
        # The deconvolution rings round a bright star, which the median passes over.
        not_background = max(not_background, float(np.median(stray_light.flat[darkest])))
    return max(level - not_background, 0.0)


def _depth_of_scene(first_means: Array, second_means: Array, pixels_a_block: int) -> float:
    """How far the background lies below the darkest blocks, given the means of each block's two halves.

    Empty blocks differ by their noise alone, and it is then 0. In tissue that fills the frame they differ by more, and
    to subtract their level would turn its darkest parts black.
    """
    if first_means.size * _DARKEST_SHARE < 1:
        return 0.0
    means = (first_means + second_means) / 2
    lowest, highest = np.quantile(means, (_DARKEST_SHARE, _EMPTY_SHARE))
    differences = np.abs(first_means - second_means)[means <= highest]
    block_noise = float(np.median(differences)) / 2 / _QUARTILE
    pixel_noise = block_noise * math.sqrt(pixels_a_block)
    spread = float(highest - lowest) - _QUARTILE * block_noise
    return _SPREADS_BELOW * max(spread - _HIDDEN_SPREAD * pixel_noise, 0.0)


def _block_and_halved_axis(shape: tuple[int, ...]) -> tuple[tuple[int, ...], int]:
    """The shape of a block, and an axis along which it has an even length unless it is a single pixel."""
    side = round((np.prod(shape) / _BLOCKS) ** (1 / max(long_axes(shape), 1)))
    side = min(max(side, 2), _LONGEST_SIDE[len(shape)])
    sides = [max(min(side, length // _FEWEST_ALONG_AXIS), 1) for length in shape]
    longest = int(np.argmax(sides))
    if sides[longest] > 1:
        sides[longest] -= sides[longest] % 2
    return tuple(sides), longest


def _means_of_halves(image: Array, block: tuple[int, ...], axis: int) -> tuple[Array, Array]:
    """For each whole block, the means of its even and of its odd lines along this axis."""
    if max(block) == 1:
        return image.astype(np.float64), image.astype(np.float64)
    half_block = (*block[:axis], block[axis] // 2, *block[axis + 1 :])
    whole_blocks = image[tuple(slice(length - length % side) for length, side in zip(image.shape, block, strict=True))]
    lines = whole_blocks.swapaxes(0, axis)
    even, odd = lines[0::2].swapaxes(0, axis), lines[1::2].swapaxes(0, axis)
    return block_means(even, half_block), block_means(odd, half_block)


def block_means(image: Array, block: tuple[int, ...]) -> Array:
    """The mean of each block of an image that is a whole number of them."""
    for axis, side in enumerate(block):
        split = (*image.shape[:axis], -1, side, *image.shape[axis + 1 :])
        image = image.reshape(split).mean(axis=axis + 1)
    return image.astype(np.float64)


def _psf_between_blocks(psf: Array, block: tuple[int, ...]) -> Array:
    """The share of a block's light that the blur carries into each other block."""
    shares = psf / psf.sum()
    for length, side in zip(psf.shape, block, strict=True):
        reach = length // 2 // side + 1
        offsets_in_blocks = (np.arange(length) - length // 2) / side
        distances = np.subtract.outer(offsets_in_blocks, np.arange(-reach, reach + 1))
        overlaps = np.maximum(1 - np.abs(distances), 0)
        shares = np.einsum("i...,ij->...j", shares, overlaps)
    return shares


def _stray_light(means: Array, psf: Array, workers: int) -> Array:
    """The light that the blur has added to each block: its mean, less its deconvolved mean."""
    blur = Blur(psf, means.shape, "reflect", workers)
    deconvolved = means
    for _ in range(_VAN_CITTERT_STEPS):
        deconvolved = deconvolved + (means - blur.forward(deconvolved))
    return means - deconvolved
