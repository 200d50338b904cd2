"""Arrays that stay where they are stored, and parts of them that are read only as they are sliced."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from fastdeblur._core.arrays import real_array
from fastdeblur._core.memmaps import copy_mapped, memmap_under
from fastdeblur._core.problem import Array, Index


def sliceable(name: str, values: Any) -> Any:
    """An array of real numbers that can be sliced, left where it is stored if it has a shape and a NumPy type."""
    if isinstance(values, np.ndarray):
        plain = real_array(name, values)
        return values if isinstance(values, np.ma.MaskedArray | np.memmap) else plain
    if not isinstance(getattr(values, "dtype", None), np.dtype) or not hasattr(values, "shape"):
        return real_array(name, values)
    if any(math.isnan(n) for n in values.shape):
        raise ValueError("the Dask array's shape is unknown; call its compute_chunk_sizes() first")
    stand_in = np.broadcast_to(np.zeros((), values.dtype), values.shape)
    real_array(name, stand_in)
    return values


def is_dask_array(values: Any) -> bool:
    return all(hasattr(values, name) for name in ("__dask_graph__", "map_blocks", "rechunk"))


def section(array: Any, index: Index, order: Sequence[int] | None = None) -> Any:
    """``array[index].transpose(order)`` without reading a value. The index has a number or ``:`` for each axis."""
    if order is None:
        order = range(sum(isinstance(entry, slice) for entry in index))
    if isinstance(array, np.ndarray) or is_dask_array(array):
        return array[index].transpose(tuple(order))
    return _Section(array, index, tuple(order))


def channel_of(array: Any, axis: int, channel: int) -> Any:
    """One channel, without its axis and without reading a value."""
    return section(array, tuple(channel if each == axis else slice(None) for each in range(len(array.shape))))


def assign(array: Any, index: Index, values: Array) -> None:
    """``array[index] = values``, without letting the pages of a memory map pile up."""
    if memmap_under(array) is None:
        array[index] = values
    else:
        copy_mapped(array[index], values)


class _Section:
    """A section of an array whose slices are copies, as those of Zarr and HDF5 are. It takes a slice for each axis."""

    def __init__(self, array: Any, index: Index, order: tuple[int, ...]) -> None:
        free_axes = [axis for axis, entry in enumerate(index) if isinstance(entry, slice)]
        self._array, self._index, self._order = array, index, order
        self._stored_axes = [free_axes[k] for k in order]
        self.shape = tuple(array.shape[axis] for axis in self._stored_axes)
        self.ndim, self.dtype = len(order), array.dtype

    def __array__(self, dtype: Any = None, copy: Any = None) -> Array:
        return np.asarray(self[(slice(None),) * self.ndim], dtype)

    def __getitem__(self, index: Index) -> Array:
        values = np.asanyarray(self._array[self._stored_index(index)])
        return values.transpose(self._ranks(index))

    def __setitem__(self, index: Index, values: Array) -> None:
        self._array[self._stored_index(index)] = values.transpose(np.argsort(self._ranks(index)))

    def _stored_index(self, index: Index) -> Index:
        stored = list(self._index)
        for axis, entry in zip(self._stored_axes, index, strict=True):
            stored[axis] = entry
        return tuple(stored)

    def _ranks(self, index: Index) -> Array:
        """For each axis that an index leaves, its place among the stored ones that it leaves."""
        left = [axis for axis, entry in zip(self._stored_axes, index, strict=True) if isinstance(entry, slice)]
        return np.argsort(np.argsort(left))
