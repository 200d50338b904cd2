"""An array of the user's that takes a result, in whatever type it has."""

import math
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from fastdeblur._core.problem import Array, Index
from fastdeblur._core.result import warn
from fastdeblur._core.sections import assign
from fastdeblur._driver.frame import Frame
from fastdeblur.io import FileWarning
from fastdeblur.io._encoding import Encoding
from fastdeblur.tiles.aliases import share_storage


@dataclass(frozen=True, eq=False)
class Output:
    """An array that can be sliced. Values are rounded and clipped to its type, and the clipped ones are counted."""

    array: Any
    #: Whether nobody holds the array yet, so that another in memory would do as well.
    is_replaceable: bool = False
    #: A count for each time that something was clipped, shared with the outputs that are parts of this one.
    _clipped: list[int] = field(default_factory=list)

    @classmethod
    def checked(cls, out: Any, inputs: Frame) -> "Output":
        shape = tuple(inputs.pixels.shape)
        kind = getattr(getattr(out, "dtype", None), "kind", "O")
        if not hasattr(out, "__setitem__") or kind not in "buif":
            raise TypeError(f"out must be an array of real numbers, such as a memmap or a Zarr array; got {out!r}")
        if tuple(out.shape) != shape:
            raise ValueError(f"out has shape {out.shape}, but the image has shape {shape}")
        is_read_only = not out.flags.writeable if isinstance(out, np.ndarray) else getattr(out, "read_only", False)
        if is_read_only:
            raise ValueError("out is read-only")
        if any(share_storage(out, array) for array in inputs.arrays if array is not None):
            raise ValueError("out is stored where the input is; tiles would overwrite what their neighbours must read")
        return cls(out)

    def part(self, array: Any) -> "Output":
        """The output for a section of this one's array."""
        return replace(self, array=array)

    def store(self, index: Index, values: Array, counted: Array | None = None) -> None:
        """Write values. If parts overlap, ``counted`` are those among them whose clipping counts here."""
        stored, clipped = self._converted(values)
        assign(self.array, index, stored)
        if clipped and counted is not None:
            _, clipped = self._converted(counted)
        if clipped:
            self._clipped.append(clipped)

    def finish(self) -> None:
        """Write a memory map to its disk, and warn of what was clipped."""
        if isinstance(self.array, np.memmap):
            self.array.flush()
        if self._clipped:
            count, total = sum(self._clipped), math.prod(self.array.shape)
            warn(f"{count:,} of {total:,} values were clipped to the range of {self.array.dtype}", FileWarning)

    def _converted(self, values: Array) -> tuple[Array, int]:
        if values.dtype == self.array.dtype:
            return values, 0
        return Encoding(self.array.dtype).encode(values)
