"""Arrays that live on disk."""

import math
import mmap
import os
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from fastdeblur._core.problem import Array

_MAPPED_AT_ONCE = 1 << 23


def scratch_array(shape: tuple[int, ...], dtype: DTypeLike, folder: Path | None) -> Array:
    """An array in a temporary file that vanishes with it."""
    import tempfile  # it is slow to load

    with tempfile.TemporaryFile(dir=folder) as file:
        if hasattr(os, "posix_fallocate"):  # a full disk is then an error here, not a bus error later
            os.posix_fallocate(file.fileno(), 0, math.prod(shape) * np.dtype(dtype).itemsize)
        return np.memmap(file, dtype, "r+", shape=shape)


def memmap_under(array: Any) -> np.memmap | None:
    """The memory map of which the array is a view, if any."""
    while isinstance(array, np.ndarray):
        if isinstance(array, np.memmap) and isinstance(array.base, mmap.mmap):
            return array
        array = array.base
    return None


def release(*arrays: Any) -> None:
    """Hand the pages of memory maps back to the system's file cache, so that they stop counting as ours."""
    for array in arrays:
        mapped: Any = memmap_under(array)
        # A copy-on-write map would lose its changes.
        if mapped is not None and mapped.mode != "c" and hasattr(mmap, "MADV_DONTNEED"):
            mapped.base.madvise(mmap.MADV_DONTNEED)


def copy_mapped(target: Array, source: Array) -> Array:
    """Copy between arrays of one shape, of which either may be a box of a memory map, and return the target.

    The system maps far more than the pages that are touched, so they are handed back every few megabytes.
    """
    mapped = next((array for array in (target, source) if memmap_under(array) is not None), None)
    if mapped is None:
        np.copyto(target, source)
        return target
    axis = int(np.argmax(np.abs(mapped.strides) * (np.array(mapped.shape) > 1)))
    step = max(_MAPPED_AT_ONCE // (abs(mapped.strides[axis]) or 1), 1)
    for start in range(0, mapped.shape[axis], step):
        slab = (*(slice(None),) * axis, slice(start, start + step))
        np.copyto(target[slab], source[slab])
        release(target, source)
    return target


def in_memory(part: Any) -> Array:
    """A copy of a slice of any kind of array."""
    return np.array(part) if memmap_under(part) is None else copy_mapped(np.empty(part.shape, part.dtype), part)
