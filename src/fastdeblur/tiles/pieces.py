"""The arrays of a job, and boxes cut from them."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from fastdeblur._core.arrays import Layout, real_array
from fastdeblur._core.memmaps import in_memory, release
from fastdeblur._core.problem import Index

#: A start and a stop on each spatial axis. Beyond the frame it wraps round.
Box = tuple[tuple[int, int], ...]


class Arrays(NamedTuple):
    """The image and the options that have a value for each pixel, wherever they are stored."""

    image: Any
    mask: Any = None
    background: Any = None

    def each(self, change: Callable[[Any], Any]) -> "Arrays":
        return Arrays(*(None if array is None else change(array) for array in self))

    def read(self, box: Box, layout: Layout) -> "Arrays":
        """A box of each array, in memory."""
        piece = self.each(lambda array: _wrapped(array, box, layout))
        release(*self)
        return piece


class Intersection:
    """A mask of the image's shape and any other, joined only as they are sliced."""

    dtype = np.dtype(bool)

    def __init__(self, whole: Any, other: Any, layout: Layout) -> None:
        self.shape, self.ndim, self._masks = whole.shape, whole.ndim, (whole, other)
        self._missing_axis = None if len(other.shape) == whole.ndim else layout.channel_axis

    def __array__(self, dtype: Any = None, copy: Any = None) -> Any:
        return self[(slice(None),) * self.ndim]

    def __getitem__(self, index: Index) -> Any:
        (whole, other), axis = self._masks, self._missing_axis
        part = other[index] if axis is None else np.expand_dims(other[index[:axis] + index[axis + 1 :]], axis)
        joined = np.asarray(whole[index]) & np.asarray(part)
        release(whole, other)
        return joined


def sliceable(name: str, values: Any) -> Any:
    """An array that can be sliced, left where it is stored if it has a shape and a NumPy type."""
    if not isinstance(getattr(values, "dtype", None), np.dtype) or not hasattr(values, "shape"):
        return real_array(name, values)
    real_array(name, np.broadcast_to(np.zeros((), values.dtype), values.shape))
    return values


def index_of(box: Box, layout: Layout, ndim: int) -> Index:
    """The index of a box in an array of ``ndim`` axes, which has the channel axis or not."""
    index = [slice(start, stop) for start, stop in box]
    if ndim > len(box) and layout.channel_axis is not None:
        index.insert(layout.channel_axis, slice(None))
    return tuple(index)


def axis_of(spatial_axis: int, layout: Layout, ndim: int) -> int:
    """Where a spatial axis lies in an array of ``ndim`` axes."""
    has_channels = ndim > len(layout.shape) and layout.channel_axis is not None
    return spatial_axis + (has_channels and spatial_axis >= (layout.channel_axis or 0))


def joined(parts: list[Any], axis: int) -> Any:
    return (np.ma if any(np.ma.isMaskedArray(part) for part in parts) else np).concatenate(parts, axis)


def _wrapped(array: Any, box: Box, layout: Layout) -> Any:
    for axis, ((start, stop), n) in enumerate(zip(box, layout.shape, strict=True)):
        if start < 0 or stop > n:
            spans = [(max(start - turn, 0), min(stop - turn, n)) for turn in range(start // n * n, stop, n)]
            parts = [_wrapped(array, (*box[:axis], span, *box[axis + 1 :]), layout) for span in spans]
            return joined(parts, axis_of(axis, layout, array.ndim))
    part = array[index_of(box, layout, len(array.shape))]
    return part.copy() if np.ma.isMaskedArray(part) else in_memory(part)
