"""Buffers and tables that outlive one solve."""

import math
import threading
from collections.abc import Callable, Hashable
from typing import Any, TypeVar

import numpy as np
from numpy.typing import DTypeLike

from fastdeblur._core.problem import Array
from fastdeblur._kernels import processor

T = TypeVar("T")

_CACHE_LINE = 64


def aligned(shape: tuple[int, ...], dtype: DTypeLike) -> Array:
    """An uninitialised array that starts on a cache line."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    raw = np.empty(size + _CACHE_LINE, np.uint8)
    return np.ndarray(shape, dtype, raw, -processor.address(raw) % _CACHE_LINE)


def prime_allocator(size: int) -> None:
    """Announce that arrays of about this many bytes will be allocated and freed together.

    glibc keeps free memory up to twice the largest block that it has seen freed, to at most 32 MiB a block. Without
    this, each call would return its arrays to the system, and the next would pay a page fault for every page.
    """
    np.empty(min(size, 30 << 20), np.uint8)


class Workspace:
    """One value for each name, kept until its key changes. A workspace serves one thread."""

    def __init__(self) -> None:
        self._kept: dict[str, tuple[Hashable, Any]] = {}

    def keep(self, name: str, key: Hashable, make: Callable[[], T]) -> T:
        """The value stored under ``name`` if it was made for ``key``, else a new one."""
        if name not in self._kept or self._kept[name][0] != key:
            self._kept.pop(name, None)  # free the old value before the new one exists
            self._kept[name] = key, make()
        return self._kept[name][1]

    def discard(self, *names: str) -> None:
        """Free the values stored under these names."""
        for name in names:
            self._kept.pop(name, None)

    def keep_only(self, name: str) -> None:
        """Free all other values."""
        self.discard(*(self._kept.keys() - {name}))

    def array(self, name: str, shape: tuple[int, ...], dtype: DTypeLike) -> Array:
        """A buffer whose content is whatever its last user left."""
        return self.keep(name, (shape, np.dtype(dtype)), lambda: aligned(shape, dtype))

    def bytes(self, name: str, size: int) -> Array:
        """A buffer of at least this many bytes. It never shrinks."""
        held = self._kept[name][1].size if name in self._kept else 0
        return self.array(name, (max(size, held),), np.uint8)


class Workspaces(threading.local):
    """A workspace for each thread. Pickling leaves them behind."""

    def __init__(self) -> None:
        self.mine = Workspace()

    def __reduce__(self) -> tuple[Any, ...]:
        return Workspaces, ()
