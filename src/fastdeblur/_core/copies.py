"""Copies and zeros of large arrays, on several threads.

Such a pass is often the first to touch its memory. The threads then share the page faults, which are most of its cost.
"""

import numpy as np

from fastdeblur._core.problem import Array
from fastdeblur._kernels import copying

#: A smaller array is done sooner than a thread can be called.
_LEAST_BYTES = 1 << 19
_KERNEL_AXES = 4


def assign(target: Array, source: Array, workers: int) -> None:
    """``target[...] = source``. The two must not overlap."""
    is_alike = source.shape == target.shape and source.dtype == target.dtype
    if not (is_alike and _suits_threads(target, workers) and _has_contiguous_rows(source)):
        target[...] = source
        return
    for index in np.ndindex(target.shape[:-_KERNEL_AXES]):
        copying.copy(_bytes_of(source[index]), _bytes_of(target[index]), workers)


def copy_of(source: Array, workers: int) -> Array:
    """A C-contiguous copy."""
    target = np.empty(source.shape, source.dtype)
    assign(target, source, workers)
    return target


def clear(target: Array, workers: int) -> None:
    """``target[...] = 0``."""
    if _suits_threads(target, workers):
        for index in np.ndindex(target.shape[:-_KERNEL_AXES]):
            copying.clear(_bytes_of(target[index]), workers)
    elif target.flags.c_contiguous:
        target.reshape(-1).view(np.uint8).fill(0)  # as bytes, NumPy uses memset
    else:
        target[...] = 0


def _suits_threads(target: Array, workers: int) -> bool:
    if workers == 1 or target.size == 0 or not _has_contiguous_rows(target):
        return False
    spanned_bytes = target.size // target.shape[-1] * abs(target.strides[-2])  # short rows may touch many pages
    return spanned_bytes >= _LEAST_BYTES


def _has_contiguous_rows(array: Array) -> bool:
    return array.ndim > 1 and array.strides[-1] == array.itemsize


def _bytes_of(array: Array) -> Array:
    return array.view(np.uint8)[(np.newaxis,) * (_KERNEL_AXES - array.ndim)]
