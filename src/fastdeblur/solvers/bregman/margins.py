"""The tables with which the Fourier system chooses the data outside the frame. ``_kernels/margins.h`` has the method.

A split variable for ``K u`` would only follow those data, step by step. Chosen within each solve, they leave the loop
about as many steps as a periodic problem takes.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from fastdeblur._core.problem import Array
from fastdeblur._core.workspace import aligned
from fastdeblur.operators.fft_plan import plans_for, radices_of
from fastdeblur.operators.transforms import FFTBuffer

#: The Toeplitz systems cost each pixel the sum of ``band^2 / length``. Near this, they cost as much as they save.
_MOST_WORK = 60


class Margins(NamedTuple):
    """Arguments of `spectral.solve_fourier`."""

    bands: Array
    waves: Array
    pairs: Array
    scratch: Array


def fitting_is_cheaper(shape: tuple[int, ...], size: tuple[int, ...]) -> bool:
    """Whether to fit the margins of a frame on a grid. A single row would fill one lane of each vector."""
    work = sum((n - frame) ** 2 / n for frame, n in zip(shape, size, strict=True))
    return 0 < work <= _MOST_WORK and sum(n > 1 for n in size) > 1


def margins_of(stack: FFTBuffer, origin: tuple[int, ...], shape: tuple[int, ...]) -> Margins:
    """The tables for a frame within the grid of a stack."""
    bands, waves, pairs = _tables(stack.size, stack.dtype, stack.lanes, origin, shape)
    numbers = max(2 * (n + 1 + 5 * width) if width else 1 for n, width in zip(stack.size, bands[:, 1], strict=True))
    return Margins(bands, waves, pairs, aligned((stack.workers, 2 * stack.lanes * numbers), stack.dtype))


@lru_cache(maxsize=8)
def _tables(
    size: tuple[int, ...], dtype: np.dtype, lanes: int, origin: tuple[int, ...], shape: tuple[int, ...]
) -> tuple[Array, Array, Array]:
    bands, pairs, rows = np.zeros((3, 4), np.intp), np.zeros((1, 2), np.intc), [np.zeros(1)] * 3
    if size == shape:
        return bands, np.zeros((3, 1), dtype), pairs
    places = [table[2 : 2 + n] for table, n in zip(plans_for(size, dtype, lanes)[0], size, strict=True)]
    for axis, n in enumerate(size):
        if width := n - shape[axis]:
            start, lengths = origin[axis] + shape[axis], n // np.cumprod([1, *(radices_of(n) or [])])
            # A stage takes about nine operations for each point, and a term of the plain sums five.
            stage = int(np.argmin(5 * width / lengths - 9 * np.arange(len(lengths))))
            bands[axis] = start, width, stage, lengths[stage]
            pixels = np.r_[start : start + width, :width]
            turns = np.outer(pixels, np.argsort(places[axis])[:: lengths[stage]]) % n
            rows[axis] = np.exp(2j * np.pi / n * turns).ravel().view(np.float64)
    waves = np.zeros((3, max(map(len, rows))), dtype)
    for row, values in zip(waves, rows, strict=True):
        row[: len(values)] = values
    mirrors = np.add.outer(
        *(place[-np.argsort(place)] * step for place, step in zip(places[:2], (size[1], 1), strict=True))
    )
    lines = np.flatnonzero(np.arange(mirrors.size) <= mirrors.ravel())
    return bands, waves, np.stack([lines, mirrors.ravel()[lines]], axis=1).astype(np.intc)
