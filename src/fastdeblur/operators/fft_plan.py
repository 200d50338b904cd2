"""The sizes that the compiled FFT takes, and its tables."""

import math
from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from fastdeblur._core.problem import Array

#: As in fft.h. A prime stage costs in proportion to its radix, and beyond this SciPy is as fast.
_LARGEST_RADIX = 383


def fast_size(shape: Sequence[int]) -> tuple[int, ...]:
    """The smallest grid at least this large whose sides have no prime factor above 5."""
    return tuple(fast_length(n) for n in shape)


@lru_cache(maxsize=256)
def fast_length(n: int) -> int:
    """The smallest length of at least ``n`` that has no prime factor above 5."""
    lengths = []
    power_of_five = 1
    while power_of_five < 2 * n:
        odd_part = power_of_five
        while odd_part < 2 * n:
            doublings = int((n - 1) // odd_part).bit_length()
            lengths.append(odd_part << doublings)
            odd_part *= 3
        power_of_five *= 5
    return min(lengths, default=0)


@lru_cache(maxsize=256)
def radices_of(n: int) -> list[int] | None:
    """The radix of each stage; None if the FFT does not take this length. The last needs no twiddles, so is largest."""
    radices: list[int] = []
    for factor in range(3, _LARGEST_RADIX + 1, 2):
        while n % factor == 0:
            radices, n = [factor, *radices], n // factor
    if n & (n - 1):
        return None
    eights, rest = divmod(n.bit_length() - 1, 3)
    return radices + ([4, 4] + [8] * (eights - 1) if rest == 1 and eights else [1 << rest] * (rest > 0) + [8] * eights)


@lru_cache(maxsize=16)
def plans_for(size: tuple[int, ...], dtype: np.dtype, lanes: int, compiled: bool = True) -> tuple[Array, Array]:
    """For each of three axes, a row of ``n, stages, the place of each frequency, the radices``; and one of twiddles.

    A row ends in the lanes of a block. Unless ``compiled``, the plans have no stage and do not reorder frequencies.
    """
    tables, twiddles = np.zeros((3, max(size) + 66), np.intc), np.zeros((3, 4 * max(size)), dtype)
    for table, row, n in zip(tables, twiddles, size, strict=True):
        radices = (radices_of(n) or []) if compiled else []
        places, digits, length = np.zeros(n, np.intc), np.arange(n), n
        for radix in radices:
            turns = np.exp(-2j * np.pi / length * np.outer(np.arange(length // radix), np.arange(1, radix)))
            row[2 * (n - length) :][: 2 * turns.size] = turns.ravel().view(np.float64)
            length //= radix
            places, digits = places + digits % radix * length, digits // radix
        table[: 2 + n + len(radices)] = np.r_[n, len(radices), places + digits, radices]
        row[2 * n : 4 * n] = np.exp(-2j * np.pi / n * np.arange(n)).view(np.float64)
    tables[:, -1] = lanes
    return tables, twiddles


@lru_cache(maxsize=16)
def cosine_tables(n: int, dtype: np.dtype) -> tuple[Array, Array]:
    """The factors from the FFT to the orthonormal DCT-II; and where each pixel goes, reordered and as it is."""
    twist = np.exp(-0.5j * np.pi / n * np.arange(n // 2 + 1)) * math.sqrt(0.5 / n)
    twist[0] *= math.sqrt(0.5)
    pixels = np.arange(n + 16)
    reordered = np.where(pixels >= n, pixels, np.where(pixels % 2, n - 1 - pixels // 2, pixels // 2))
    return twist.view(np.float64).astype(dtype), np.r_[reordered, pixels].astype(np.intc)
