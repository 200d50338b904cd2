"""The tables with which the Fourier system chooses the data outside the frame. ``_kernels/margins.h`` has the method.

A split variable for ``K u`` would only follow those data, step by step. Chosen within each solve, they leave the loop
about as many steps as a periodic problem takes. The margins are one band along each axis.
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
#: About how many operations a stage of the FFT takes for each point, and a plain sum for each term.
_STAGE_COST, _TERM_COST = 9, 5


class Margins(NamedTuple):
    """Arguments of `spectral.solve_fourier`.

    Attributes
    ----------
    bands
        For each axis: where its band starts, its width, the stage from which plain sums replace the FFT, and the length
        of the FFT's blocks at that stage.
    waves
        For each axis, the complex factors of those sums.
    pairs
        The rows of the spectrum, each with the row that holds its conjugate frequency.
    """

    bands: Array
    waves: Array
    pairs: Array
    scratch: Array


def fitting_is_cheaper(shape: tuple[int, ...], grid: tuple[int, ...]) -> bool:
    """Whether to fit the margins of a frame on a grid. A single row would fill one lane of each vector."""
    work = sum((n - frame) ** 2 / n for frame, n in zip(shape, grid, strict=True))
    is_one_row = sum(n > 1 for n in grid) <= 1
    return 0 < work <= _MOST_WORK and not is_one_row


def scratch_vectors(shape: tuple[int, ...], grid: tuple[int, ...]) -> int:
    """The vectors of a thread: a line of the grid twice, and five of a band's width for Levinson's recursion."""
    complex_vectors = [2 * (n + 1 + 5 * (n - frame)) for frame, n in zip(shape, grid, strict=True) if n > frame]
    return 2 * max(complex_vectors, default=1)


def margins_of(buffer: FFTBuffer, origin: tuple[int, ...], shape: tuple[int, ...]) -> Margins:
    """The tables for a frame within the grid of a buffer."""
    scratch = aligned((buffer.workers, buffer.lanes * scratch_vectors(shape, buffer.size)), buffer.dtype)
    return Margins(*_tables(buffer.size, buffer.dtype, buffer.lanes, origin, shape), scratch)


@lru_cache(maxsize=8)
def _tables(
    grid: tuple[int, ...], dtype: np.dtype, lanes: int, origin: tuple[int, ...], shape: tuple[int, ...]
) -> tuple[Array, Array, Array]:
    bands = np.zeros((3, 4), np.intp)
    if grid == shape:
        return bands, np.zeros((3, 1), dtype), np.zeros((1, 2), np.intc)

    # The FFT leaves the frequencies in digit-reversed order. These are the place of each, and the one at each place.
    plans, _ = plans_for(grid, dtype, lanes)
    places = [plan[2 : 2 + n] for plan, n in zip(plans, grid, strict=True)]
    frequencies = [np.argsort(place) for place in places]

    factors = {}
    for axis, n in enumerate(grid):
        if width := n - shape[axis]:
            start = origin[axis] + shape[axis]
            stage, block = _last_stage(n, width)
            bands[axis] = start, width, stage, block
            pixels = np.r_[start : start + width, :width]  # the band's own, and the lags of its Toeplitz matrix
            turns = np.outer(pixels, frequencies[axis][::block]) % n
            factors[axis] = np.exp(2j * np.pi / n * turns).ravel().view(np.float64)
    waves = np.zeros((3, max(map(len, factors.values()))), dtype)
    for axis, values in factors.items():
        waves[axis, : len(values)] = values

    conjugate_z, conjugate_y = (places[axis][-frequencies[axis]] for axis in (0, 1))
    conjugates = np.add.outer(conjugate_z * grid[1], conjugate_y).ravel()
    rows = np.flatnonzero(np.arange(len(conjugates)) <= conjugates)
    return bands, waves, np.stack([rows, conjugates[rows]], axis=1).astype(np.intc)


def _last_stage(n: int, width: int) -> tuple[int, int]:
    """The stage at which it is cheapest to leave the FFT for plain sums at a band's pixels, and its blocks' length."""
    blocks = n // np.cumprod([1, *(radices_of(n) or [])])
    cost = _TERM_COST * width / blocks - _STAGE_COST * np.arange(len(blocks))
    stage = int(np.argmin(cost))
    return stage, int(blocks[stage])
