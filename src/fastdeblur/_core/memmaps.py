"""Arrays that live on disk."""

import math
import mmap
import os
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from fastdeblur._core.problem import Array


def scratch_array(shape: tuple[int, ...], dtype: DTypeLike, folder: Path | None) -> Array:
    """An array in a temporary file that vanishes with it."""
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
