"""What the caller asks of a reader."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import DTypeLike

from fastdeblur._core.memmaps import copy_mapped, in_memory, memmap_under, scratch_array
from fastdeblur._core.problem import Array
from fastdeblur._core.wording import option
from fastdeblur.io._boxes import boxes
from fastdeblur.io._errors import UnreadableError

#: The default limit on the pixels of one file, over all its planes.
MAX_PIXELS = 500_000_000
#: The samples of a pixel count as one up to this number. More are no colour, and must not slip past the limit.
_MOST_COLOURS = 4
#: A photograph's file is seldom smaller than its pixels by more than this factor.
_USUAL_COMPRESSION = 16


@dataclass(frozen=True)
class Request:
    """The checked arguments of `read`. Pixels of more than ``memory`` bytes stay on disk, if need be in ``scratch``."""

    max_pixels: int | None = MAX_PIXELS
    series: int | None = None
    memory: float = math.inf
    scratch: Path | None = None
    hdu: int | str | None = None

    def admit(self, shape: tuple[int, ...], axes: str) -> None:
        """Refuse a header that claims too many pixels, or none. A reader calls this before it decodes anything."""
        if not shape or 0 in shape:
            raise UnreadableError(f"it holds no image (shape {shape})")
        sides = [int(side) for side, axis in zip(shape, axes, strict=True) if axis != "S" or side > _MOST_COLOURS]
        if self.max_pixels is not None and math.prod(sides) > self.max_pixels:
            raise UnreadableError(
                f"its header claims {' x '.join(map(str, sides))} pixels, above the limit of {self.max_pixels:,}; "
                f"if that is right, raise {option('max_pixels')}"
            )

    def series_among(self, count: int) -> int:
        """The number of the image to read, of so many. It is the first unless another was asked for."""
        number = self.series or 0
        if number >= count:
            raise UnreadableError(f"it has no series {number}; the last is {count - 1}")
        return number

    def stays_on_disk(self, shape: tuple[int, ...], dtype: DTypeLike) -> bool:
        return math.prod(shape) * np.dtype(dtype).itemsize > self.memory

    def array(self, shape: tuple[int, ...], dtype: DTypeLike) -> Array:
        """Room for decoded pixels."""
        if self.stays_on_disk(shape, dtype):
            return scratch_array(shape, dtype, self.scratch)
        return np.empty(shape, dtype)

    def array_beside(self, other: Array, shape: tuple[int, ...], dtype: DTypeLike) -> Array:
        """Room for a step on the way to another array, which is on disk if that one is."""
        return np.empty(shape, dtype) if memmap_under(other) is None else scratch_array(shape, dtype, self.scratch)

    def content(self, path: Path) -> Array:
        """The bytes of a compressed file. They are mapped if its pixels may well have to stay on disk."""
        if path.stat().st_size * _USUAL_COMPRESSION > self.memory:
            return np.memmap(path, np.uint8, "r")
        return np.frombuffer(path.read_bytes(), np.uint8)

    def mapped(self, function: Callable[[Array], Array], source: Array, dtype: DTypeLike) -> Array:
        """A function of each value of an array, worked out a box at a time."""
        target = self.array(source.shape, dtype)
        for box in boxes(source.shape):
            copy_mapped(target[box], function(in_memory(source[box])))
        return target


def several_images(count: int) -> UnreadableError:
    """The error for a file whose images cannot be read as one."""
    return UnreadableError(f"it holds {count} separate images; choose one with {option('series', ...)}, from 0")


def check_real(dtype: np.dtype) -> None:
    if dtype.kind not in "buif":
        raise UnreadableError(f"it holds values of type {dtype}, not real numbers")
