"""Whether two arrays are one under two names."""

import os
from typing import Any

import numpy as np

from fastdeblur._core import labels
from fastdeblur._core.memmaps import memmap_under


def share_storage(out: Any, other: Any) -> bool:
    """Whether a write to ``out`` would change the other array."""
    out, other = labels.values_of(out), labels.values_of(other)
    if isinstance(out, np.ndarray) and isinstance(other, np.ndarray):
        files = [getattr(memmap_under(array), "filename", None) or "" for array in (out, other)]
        return np.shares_memory(out, other) or (all(map(os.path.exists, files)) and os.path.samefile(*files))
    if out is other or (_address(out) is not None and _address(out) == _address(other)):
        return True
    return _shows_writes(out, other)


def _address(array: Any) -> object:
    """Where a Zarr array on disk or an HDF5 dataset lies, however it was opened."""
    if hasattr(array, "id") and hasattr(array, "file"):
        return array.id
    store = getattr(array, "store", None)
    folder = getattr(store, "root", None) or getattr(store, "path", None)
    return os.path.realpath(os.path.join(folder, array.path)) if isinstance(folder, str | os.PathLike) else None


def _shows_writes(out: Any, other: Any) -> bool:
    """For storage of any other kind: change the first value of ``out``, look at the other's, and put it back."""
    ours, theirs = ((slice(1),) * len(array.shape) for array in (out, other))
    before, kept = np.array(other[theirs]), np.array(out[ours])
    try:
        out[ours] = (kept == 0).astype(kept.dtype)
        return np.array(other[theirs]).tobytes() != before.tobytes()
    finally:
        out[ours] = kept
