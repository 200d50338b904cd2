"""The linear system of TV deblurring for an image, in one pair of FFTs whether its borders are periodic or unknown.

With unknown borders the image lies within a larger torus. Instead of giving ``K u`` a copy of its own, each solve
chooses the data of the margins as well, so the loop takes no more steps than a periodic one.
"""

import math
from functools import lru_cache

import numpy as np
from scipy import fft

from fastdeblur._kernels import margins, packed
from fastdeblur.operators.blur import reach
from fastdeblur.operators.differences import second_difference_symbol
from fastdeblur.operators.transforms import Fields
from fastdeblur.problem import Array, Problem
from fastdeblur.workspace import aligned

#: The kernels need a torus this wide.
_NARROWEST = 32
#: The cost of a band grows with its width, and beyond this a second pair of FFTs is cheaper.
_WIDEST_BAND = 128


def torus_of(problem: Problem) -> tuple[int, ...] | None:
    """The shape of the torus, or None if this system does not suit the problem."""
    shape, psf = problem.shape, problem.psf
    if psf is None or len(shape) != 2 or not problem.plain or min(shape) < _NARROWEST:
        return None
    if problem.periodic:
        return shape if shape[1] % 2 == 0 and psf.shape[0] <= shape[0] and psf.shape[1] <= shape[1] else None
    if problem.boundary != "unknown":
        return None
    size = tuple(2 * fft.next_fast_len((n + p) // 2) for n, p in zip(shape, psf.shape, strict=True))
    return size if all(total - n <= min(n, _WIDEST_BAND) for total, n in zip(size, shape, strict=True)) else None


class PackedSystem:
    """Minimises ``|K u - f|^2`` within the frame, plus ``penalty |G u - q|^2`` over the torus.

    Attributes
    ----------
    images
        Two arrays of shape (channels, Y, X + 2), which take turns to hold the right side and ``u``.
    frame
        The index of the frame within one of them.
    domain
        Where the regulariser counts: (top, bottom, left, right, wraps).
    """

    def __init__(self, problem: Problem, size: tuple[int, ...], workers: int) -> None:
        assert problem.psf is not None
        (height, width), channels, dtype = size, len(problem.data), problem.data.dtype
        self._fields, self._workers = Fields(2, channels, size, dtype, workers), workers
        self.size, self.images = size, tuple(self._fields.pairs[:, :, 0])
        self._bands = tall, broad = height - problem.shape[0], width - problem.shape[1]
        rows, columns = slice(tall // 2, tall // 2 + problem.shape[0]), slice(broad // 2, broad // 2 + problem.shape[1])
        self.frame = slice(None), rows, columns
        (above, below), (left, right) = reach((1, 1) if problem.periodic else problem.psf.shape)
        self.domain = rows.start - above, rows.stop + below, columns.start - left, columns.stop + right, problem.periodic

        self._tables = _line_table(width, problem.spacing[1], dtype), _eigenvalues(height, problem.spacing[0])
        lines, pitch = height // 2 + 1, self._tables[0].shape[1]
        spectra = aligned((1 + channels, lines, 2, pitch), dtype)
        self._kernel, self._target = spectra[0], spectra[1:]
        self._transform_psf(problem.psf)
        if tall or broad:
            bases = _basis_y(height, tall, dtype), *_basis_x(width, broad, pitch, dtype)
            self._margins = self._bands, *bases, aligned((3 * (lines + bases[0].shape[2]), pitch), dtype)
            self._margins[-1].fill(0)

    def _transform_psf(self, psf: Array) -> None:
        image, (height, width) = self.images[0][:1], self.size
        rows = np.zeros((len(psf), width), image.dtype)
        middle, centre = psf.shape[0] // 2, psf.shape[1] // 2
        rows[:, : psf.shape[1] - centre], rows[:, width - centre :] = psf[:, centre:], psf[:, :centre]
        rows *= 0.5
        spectrum = self._fields.spectrum[0, 0, 0, :, :-1]
        rows = fft.fft(rows.view(spectrum.dtype), overwrite_x=True)  # the other rows are zero
        image[...] = 0
        spectrum[: len(psf) - middle], spectrum[height - middle :] = rows[middle:], rows[:middle]
        self._fields.packed_columns(0, 1)
        packed.unpack(image, self._tables[0], self._kernel[None], self._workers)

    def start(self, data: Array) -> tuple[Array, Array]:
        """Take new data. Returns the steps across the wrap along X and along Y, once their edges are continued."""
        image, (_, rows, columns) = self.images[0][..., :-2], self.frame
        image[self.frame] = data
        if self._bands != (0, 0):
            image[:, rows, : columns.start], image[:, rows, columns.stop :] = data[..., :1], data[..., -1:]
            image[:, : rows.start], image[:, rows.stop :] = image[:, rows.start, None], image[:, rows.stop - 1, None]
        steps = image[..., 0] - image[..., -1], image[:, 0] - image[:, -1]
        self._fields.packed(0, True)
        packed.unpack(self.images[0], self._tables[0], self._target, self._workers)
        return steps

    def solve(self, index: int, penalty: float, blank: bool) -> tuple[float, float]:
        """Replace one of the images, the right side, by ``u``. ``blank`` tells that it is zero.

        Returns the data term, and how far the margins' new data lowered the energy.
        """
        system = self.images[index], *self._tables, self._kernel, self._target, penalty
        if not blank:
            self._fields.packed(index, True)
        fall = 0.0 if self._bands == (0, 0) else margins.fit(*system, *self._margins, self._workers)
        misfit = packed.solve(*system, self._workers)
        self._fields.packed(index, False)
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
    basis[1, [0, -1]] /= 2
    return basis


@lru_cache(maxsize=4)
def _basis_x(width: int, band: int, pitch: int, dtype: np.dtype) -> tuple[Array, Array]:
    values = _basis(width, width, band)
    basis, waves = aligned(values.shape, dtype), aligned((band + 2, pitch), dtype)
    basis[...], waves[:, :width], waves[:, width:] = values, values.T[: band + 2], 0
    return basis, waves
