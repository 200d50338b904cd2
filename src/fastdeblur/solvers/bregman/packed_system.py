"""The linear system of TV deblurring for an image, in one pair of FFTs whether its borders are periodic or unknown.

With unknown borders the image lies within a periodic grid. Instead of giving ``K u`` a copy of its own, each solve
chooses the data of the margins as well, so the loop takes about as many steps as a periodic one.
"""

import math
from functools import lru_cache

import numpy as np
from scipy import fft

from fastdeblur._core.problem import Array, Problem
from fastdeblur._core.workspace import aligned
from fastdeblur._kernels import margins, packed
from fastdeblur.operators.blur import reach
from fastdeblur.operators.differences import second_difference_symbol
from fastdeblur.operators.transforms import Packed

#: The kernels need a periodic grid this wide.
_NARROWEST = 32
#: The cost of a step grows with the width of the bands. Near this it is over twice that of the general loop.
_WIDEST_BAND = 128


def padded_shape(problem: Problem) -> tuple[int, ...] | None:
    """The shape of the grid, or None if this system does not suit the problem."""
    shape, psf = problem.shape, problem.psf
    if psf is None or len(shape) != 2 or not problem.plain or min(shape) < _NARROWEST:
        return None
    if problem.periodic:
        return shape if shape[1] % 2 == 0 and psf.shape[0] <= shape[0] and psf.shape[1] <= shape[1] else None
    if problem.boundary != "unknown":
        return None
    height, width = _padded(shape[0], psf.shape[0], 1), _padded(shape[1], psf.shape[1], 2)
    return (height, width) if height and width else None


@lru_cache(maxsize=64)
def _padded(frame: int, psf: int, unit: int) -> int:
    """The length of the grid along one axis, a multiple of ``unit``, or 0 if its band would be too wide."""
    length = unit * fft.next_fast_len(math.ceil((frame + psf - 1) / unit))
    return length if length - frame <= min(frame, _WIDEST_BAND) else 0


class PackedSystem:
    """Minimises ``|K u - f|^2`` within the frame, plus ``penalty |G u - q|^2`` over the grid.

    Attributes
    ----------
    images
        Two images on the periodic grid, which take turns to hold the right side and ``u``.
    frame
        The rows and the columns of the frame.
    domain
        Where the regulariser counts: (top, bottom, left, right, wraps).
    """

    def __init__(self, problem: Problem, size: tuple[int, ...], workers: int) -> None:
        assert problem.psf is not None
        (height, width), channels, dtype = size, len(problem.data), problem.data.dtype
        self.size, self._workers = size, workers
        self.images = Packed(channels, size, dtype, workers), Packed(channels, size, dtype, workers)
        tall, broad = height - problem.shape[0], width - problem.shape[1]
        rows, columns = slice(tall // 2, tall // 2 + problem.shape[0]), slice(broad // 2, broad // 2 + problem.shape[1])
        self.frame = rows, columns
        (above, below), (left, right) = reach((1, 1) if problem.periodic else problem.psf.shape)
        self.domain = (
            rows.start - above,
            rows.stop + below,
            columns.start - left,
            columns.stop + right,
            problem.periodic,
        )

        self._tables = _line_table(width, problem.spacing[1], dtype), _eigenvalues(height, problem.spacing[0])
        lines, pitch = height // 2 + 1, self._tables[0].shape[1]
        spectra = aligned((1 + channels, lines, 2, pitch), dtype)
        self._kernel, self._target = spectra[0], spectra[1:]
        self._transform_psf(problem.psf)
        self._margins = None
        if tall or broad:
            chunks = 1 << int(math.log2(max(lines / (2 * tall + 24), 1)))  # a power of two shares out evenly
            bases = _basis_y(height, tall, dtype), *_basis_x(width, broad, pitch, dtype)
            self._margins = (tall, broad), *bases, aligned((chunks, 4 * tall + 4, pitch), dtype)

    def _transform_psf(self, psf: Array) -> None:
        image, (height, width) = self.images[0], self.size
        middle, centre = psf.shape[0] // 2, psf.shape[1] // 2
        rows, half = np.zeros((len(psf), width), image.values.dtype), psf / 2
        rows[:, : psf.shape[1] - centre], rows[:, width - centre :] = half[:, centre:], half[:, :centre]
        rows = fft.fft(rows.view(image.numbers.dtype), overwrite_x=True)  # the other rows are zero
        image.values.fill(0)
        image.numbers[0, : len(psf) - middle], image.numbers[0, height - middle :] = rows[middle:], rows[:middle]
        image.forward(columns_only=True)
        packed.unpack(image.values[:1], self._tables[0], self._kernel[None], self._workers)

    def take_data(self, image: Packed) -> None:
        """Take new data, with a first guess in the margins. The image is overwritten."""
        image.forward()
        packed.unpack(image.values, self._tables[0], self._target, self._workers)

    def solve(self, image: Packed, penalty: float, blank: bool) -> tuple[float, float]:
        """Replace the right side by ``u``. ``blank`` tells that it is zero.

        Returns the data term, and how far the margins' new data lowered the energy.
        """
        system = image.values, *self._tables, self._kernel, self._target, penalty
        if not blank:
            image.forward()
        fall = 0.0 if self._margins is None else margins.fit(*system, *self._margins, self._workers)
        misfit = packed.solve(*system, self._workers)
        image.inverse()
        return misfit, fall


@lru_cache(maxsize=8)
def _line_table(width: int, spacing: float, dtype: np.dtype) -> Array:
    # An odd number of cache lines from line to line spreads a column over the whole cache.
    table = aligned((3, 16 * (math.ceil(width / 16) | 1)), dtype)
    angles = 2 * np.pi / width * np.arange(table.shape[1])
    table[0], table[1], table[2] = -np.sin(angles), -np.cos(angles), 1
    table[2, :width] = second_difference_symbol(width, True) / spacing**2
    return table


@lru_cache(maxsize=8)
def _eigenvalues(height: int, spacing: float) -> Array:
    return second_difference_symbol(height, True)[: height // 2 + 1] / spacing**2


def _basis(n: int, frequencies: int, band: int) -> Array:
    orders = np.arange(1, 16 * math.ceil((2 * band + 1) / 16) + 1)
    turns = np.outer(np.arange(frequencies), orders // 2) % n
    angles = 2 * np.pi / n * np.arange(n)
    return np.where((orders % 2 == 0) | (orders == 1), np.cos(angles)[turns], np.sin(angles)[turns])


@lru_cache(maxsize=4)
def _basis_y(height: int, band: int, dtype: np.dtype) -> Array:
    basis = np.array([_basis(height, height // 2 + 1, band)] * 2, dtype)
    basis[1, 2 * np.arange(basis.shape[1]) % height == 0] /= 2
    return basis


@lru_cache(maxsize=4)
def _basis_x(width: int, band: int, pitch: int, dtype: np.dtype) -> tuple[Array, Array]:
    values = _basis(width, width, band)
    basis, waves = aligned(values.shape, dtype), aligned((band + 2, pitch), dtype)
    basis[...], waves[:, :width], waves[:, width:] = values, values.T[: band + 2], 0
    return basis, waves
