"""The small blocks of an image in which its noise can be measured."""

import math

import numpy as np
from numpy.lib.stride_tricks import as_strided

from fastdeblur._core.problem import Array, Index
from fastdeblur._estimation.sampling import long_axes, odd_step

#: The blocks hold about so many pixels together, which keeps the measurement well under a millisecond.
PIXELS = 48_000
#: In a large image they hold this share of the pixels, up to so many.
_SHARE_OF_LARGE_IMAGE, _MOST_PIXELS = 0.03, 150_000
#: Fewer blocks than this show no level of noise.
FEWEST_BLOCKS = 12
#: Where most blocks are blank, a lattice so many times finer looks for a subject.
_FINER = 6
#: A block's variability is the share of its pixels that differ from the one before. Below the first value, much of the
#: block is blank or saturated. Above the second it has noise all over, and is not a clean drawing with a few edges.
_PARTLY_BLANK, _NOISY_THROUGHOUT = 0.25, 0.9
#: A block is clipped if more than this share of its pixels have the least or the greatest value.
_CLIPPED = 0.05
#: If fewer than this share of the blocks pass a test, they are the exception, and the others stand for the image.
_LEAST_SHARE = 1 / 8


def usable_blocks(data: Array, mask: Array | None, block: tuple[int, ...]) -> Array:
    """Blocks on a lattice, of shape ``(channels, *block, count)``, less those that are masked, blank or clipped.

    If the image is mostly blank and has no noisy subject, its blank blocks are returned, since it has no noise.
    """
    spacing = lattice_spacing(data, block)
    blocks = observed_blocks(data, mask, block, spacing)
    variability = _variability(blocks)
    is_blank = variability == 0
    if 2 * np.count_nonzero(is_blank) < len(is_blank):
        blocks = _unless_rare(blocks, variability > _PARTLY_BLANK)
    elif (subject := _blocks_of_noisy_subject(data, mask, block, spacing / _FINER)) is not None:
        blocks = subject
    else:
        blocks = blocks.compress(is_blank, axis=-1)

    if blocks.size:
        is_extreme = (blocks == blocks.min()) | (blocks == blocks.max())
        blocks = _unless_rare(blocks, _shares(is_extreme).min(axis=0) < _CLIPPED)
    return blocks.reshape(len(data), *block, -1)


def lattice_spacing(data: Array, block: tuple[int, ...]) -> float:
    """How many of their sides the blocks lie apart."""
    return (data[0].size / _pixels_of_sample(data)) ** (1 / long_axes(block))


def _pixels_of_sample(data: Array) -> int:
    return min(max(int(_SHARE_OF_LARGE_IMAGE * data[0].size), PIXELS), _MOST_PIXELS)


def _blocks_of_noisy_subject(data: Array, mask: Array | None, block: tuple[int, ...], spacing: float) -> Array | None:
    """The blocks that have noise all over, or None if they are few among those that are not blank."""
    blocks = observed_blocks(data, mask, block, spacing, skip_blank=True)
    is_noisy = _variability(blocks) > _NOISY_THROUGHOUT
    if np.count_nonzero(is_noisy) < max(FEWEST_BLOCKS, _LEAST_SHARE * len(is_noisy)):
        return None
    return blocks.compress(is_noisy, axis=-1)


def _unless_rare(blocks: Array, passes: Array) -> Array:
    """The blocks that pass a test, or all of them if hardly any do."""
    passing = np.count_nonzero(passes)
    if passing == len(passes) or passing < _LEAST_SHARE * len(passes):
        return blocks
    return blocks.compress(passes, axis=-1)


def _variability(blocks: Array) -> Array:
    """For each block, the share of its pixels that differ from the one before, in the channel that has the most."""
    return _shares(blocks[:, 1:] != blocks[:, :-1]).max(axis=0)


def _shares(marks: Array) -> Array:
    """The share of each block's pixels that are marked, of shape ``(channels, count)``."""
    return marks.sum(axis=1, dtype=np.uint16) / marks.shape[1]


def observed_blocks(
    data: Array, mask: Array | None, block: tuple[int, ...], spacing: float, skip_blank: bool = False
) -> Array:
    """Blocks without a masked pixel that lie ``spacing`` sides apart, of shape ``(channels, pixels, count)``."""
    windows = _windows(data, block, spacing)
    chosen = np.ones(windows.shape[: len(block)], bool)
    if skip_blank:  # two opposite corners tell, and spare a copy of every block
        first_corner: Index = (..., *(0 for _ in block))
        last_corner: Index = (..., *(-1 for _ in block))
        chosen = (windows[first_corner] != windows[last_corner]).any(axis=-1)

    pixels = math.prod(block)
    step = 1 + np.count_nonzero(chosen) * pixels // (2 * _pixels_of_sample(data))
    places = tuple(indices[::step] for indices in np.nonzero(chosen))
    blocks = windows[places].reshape(-1, len(data), pixels)
    if mask is not None:
        is_observed = _windows(mask, block, spacing)[places].reshape(blocks.shape).all(axis=(1, 2))
        blocks = blocks[is_observed]
    return np.ascontiguousarray(blocks.transpose(1, 2, 0))


def _windows(array: Array, block: tuple[int, ...], spacing: float) -> Array:
    """A view of shape ``(*lattice, channels, *block)``. Neighbouring blocks overlap by half at most."""
    # An odd step meets the 8 x 8 grid of JPEG at every offset.
    steps = [odd_step(side * max(spacing, 0.5)) for side in block]
    lattice = [(length - side) // step + 1 for length, side, step in zip(array.shape[1:], block, steps, strict=True)]
    strides = [step * stride for step, stride in zip(steps, array.strides[1:], strict=True)]
    return as_strided(array, (*lattice, len(array), *block), (*strides, *array.strides), writeable=False)
