"""Cross-fades between neighbouring tiles.

Two solves never agree exactly, least of all on the level of a flat region, and there the eye finds the smallest step.
So each tile keeps a rim beyond its core, and across a cut the two rims fade linearly into each other.
"""

import numpy as np

from fastdeblur._core.arrays import Layout
from fastdeblur._core.problem import Array
from fastdeblur.tiles.pieces import Box, axis_of, relative
from fastdeblur.tiles.tiling import Tile


def shared_parts(tile: Tile) -> list[Box]:
    """Disjoint boxes of the frame that cover what a tile shares with those before it, in row-major order."""
    boxes, rest = [], list(tile.kept)
    for axis, ((start, _), (first, last)) in enumerate(zip(tile.core, tile.kept, strict=True)):
        end_of_fade = start + (start - first)
        if end_of_fade > first:
            boxes.append((*rest[:axis], (first, end_of_fade), *rest[axis + 1 :]))
        rest[axis] = end_of_fade, last
    return boxes


def laid_over(earlier: Array, image: Array, box: Box, tile: Tile, layout: Layout) -> Array:
    """One of a tile's `shared_parts`, blended into what the tiles before it have left there."""
    own = np.ones((1,) * image.ndim, image.dtype)
    others = np.zeros_like(own)
    for spatial, part in enumerate(relative(box, tile.kept)):
        (start, stop), (first, last) = tile.core[spatial], tile.kept[spatial]
        rising, falling = np.ones((2, last - first), image.dtype)
        rising[: 2 * (start - first)] = _ramp(2 * (start - first))
        falling[::-1][: 2 * (last - stop)] = _ramp(2 * (last - stop))
        shape = [-1 if axis == axis_of(spatial, layout, image.ndim) else 1 for axis in range(image.ndim)]
        others = others + own * (1 - rising)[slice(*part)].reshape(shape)
        own = own * (rising * falling)[slice(*part)].reshape(shape)
    return _mixed(image, earlier.astype(image.dtype, copy=False), others / (others + own))


def folded(block: Array, rims: dict[int, tuple[int, int]]) -> Array:
    """A tile's core, from its image with the neighbours' overlapping parts attached. ``rims`` are by axis and side."""
    for axis, (before, after) in rims.items():
        lines = np.moveaxis(block, axis, -1)
        end = lines.shape[-1] - 2 * after
        core = lines[..., 3 * before : end - after].copy()
        for rim, own, theirs in (
            (before, core, lines[..., before : 2 * before]),
            (after, core[..., ::-1], lines[..., end : end + after][..., ::-1]),
        ):
            own[..., :rim] = _mixed(own[..., :rim], theirs, 1 - _ramp(2 * rim)[rim:].astype(block.dtype))
        block = np.moveaxis(core, -1, axis)
    return np.ascontiguousarray(block)


def _ramp(length: int) -> Array:
    return (np.arange(length) + 0.5) / max(length, 1)


def _mixed(one: Array, other: Array, share: Array) -> Array:
    """Rounding must not carry a mixture beyond its parts, which may lie on a bound."""
    return np.clip(one + share * (other - one), np.minimum(one, other), np.maximum(one, other))
