"""The small blocks of an image in which its noise can be measured."""

import math

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from fastdeblur._core.problem import Array, Index
from fastdeblur._estimation.sampling import long_axes, odd_step

#: The blocks hold about so many pixels together, which keeps the measurement near a millisecond.
PIXELS = 48_000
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
    """Blocks on a lattice, of shape ``(count, channels, *block)``, less those that are masked, blank or clipped.

    If the image is mostly blank and has no noisy subject, its blank blocks are returned, since it has no noise.
    """
    spacing = (data[0].size / PIXELS) ** (1 / long_axes(block))
    blocks = _observed_blocks(data, mask, block, spacing)
    variability = _variability(blocks)
    is_blank = variability == 0
    if 2 * np.count_nonzero(is_blank) < len(blocks):
        blocks = _unless_rare(blocks, variability > _PARTLY_BLANK)
    elif (subject := _blocks_of_noisy_subject(data, mask, block, spacing / _FINER)) is not None:
        blocks = subject
    else:
        blocks = blocks[is_blank]

    if len(blocks):
        is_extreme = (blocks == blocks.min()) | (blocks == blocks.max())
        clipped_share = is_extreme.mean(axis=2).min(axis=1)
        blocks = _unless_rare(blocks, clipped_share < _CLIPPED)
    return blocks.reshape(-1, len(data), *block)


def _blocks_of_noisy_subject(data: Array, mask: Array | None, block: tuple[int, ...], spacing: float) -> Array | None:
    """The blocks that have noise all over, or None if they are few among those that are not blank."""
    blocks = _observed_blocks(data, mask, block, spacing, skip_blank=True)
    is_noisy = _variability(blocks) > _NOISY_THROUGHOUT
    if np.count_nonzero(is_noisy) < max(FEWEST_BLOCKS, _LEAST_SHARE * len(blocks)):
        return None
    return blocks[is_noisy]


def _unless_rare(blocks: Array, passes: Array) -> Array:
    """The blocks that pass a test, or all of them if hardly any do."""
    if np.count_nonzero(passes) < _LEAST_SHARE * len(blocks):
        return blocks
    return blocks[passes]


def _variability(blocks: Array) -> Array:
    """For each block, the share of its pixels that differ from the one before, in the channel that has the most."""
    differs = blocks[:, :, 1:] != blocks[:, :, :-1]
    return differs.mean(axis=2).max(axis=1)


def _observed_blocks(
    data: Array, mask: Array | None, block: tuple[int, ...], spacing: float, skip_blank: bool = False
) -> Array:
    """Blocks without a masked pixel that lie ``spacing`` sides apart, of shape ``(count, channels, pixels)``."""
    windows = _windows(data, block, spacing)
    chosen = np.ones(windows.shape[: len(block)], bool)
    if skip_blank:  # two opposite corners tell, and spare a copy of every block
        first_corner: Index = (..., *(0 for _ in block))
        last_corner: Index = (..., *(-1 for _ in block))
        chosen = (windows[first_corner] != windows[last_corner]).any(axis=-1)

    pixels = math.prod(block)
    step = 1 + np.count_nonzero(chosen) * pixels // (2 * PIXELS)
    places = tuple(indices[::step] for indices in np.nonzero(chosen))
    blocks = windows[places].reshape(-1, len(data), pixels)
    if mask is None:
        return blocks
    is_observed = _windows(mask, block, spacing)[places].reshape(blocks.shape).all(axis=(1, 2))
    return blocks[is_observed]


def _windows(array: Array, block: tuple[int, ...], spacing: float) -> Array:
    """A view of shape ``(*lattice, channels, *block)``. Neighbouring blocks overlap by half at most."""
    # An odd step meets the 8 x 8 grid of JPEG at every offset.
    lattice = (slice(None, None, odd_step(side * max(spacing, 0.5))) for side in block)
    every_window = sliding_window_view(array, (len(array), *block))[0]
    return every_window[tuple(lattice)]
