"""Cutting an array into boxes, so that one on disk is read or written a part at a time."""

import itertools
import math
from collections.abc import Iterator, Sequence

Box = tuple[slice, ...]

#: How many values are handled at once.
BOX_SIZE = 1 << 20


def boxes(shape: Sequence[int], chunks: Sequence[int] | None = None) -> Iterator[Box]:
    """Boxes of about `BOX_SIZE` values that cover an array.

    Each consists of whole ``chunks``, so that no chunk of a file is decoded twice. Without chunks, the boxes follow
    each other in memory: put end to end, they are the array in C order.
    """
    sides = [min(chunk, length) for chunk, length in zip(chunks or [1] * len(shape), shape, strict=True)]
    for axis in reversed(range(len(sides))):
        copies = max(BOX_SIZE // math.prod(sides), 1)
        sides[axis] = min(sides[axis] * copies, shape[axis])
    return grid(shape, sides)


def grid(shape: Sequence[int], sides: Sequence[int]) -> Iterator[Box]:
    """Boxes with these sides that cover an array. The last along each axis may be shorter."""
    spans = [
        [slice(start, min(start + side, length)) for start in range(0, length, side)]
        for length, side in zip(shape, sides, strict=True)
    ]
    return itertools.product(*spans)
