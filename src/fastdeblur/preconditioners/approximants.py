"""The nearest matrix, in the Frobenius norm, that a fast transform diagonalises.

Its eigenvalues are the diagonal of ``C A C'``, where ``C`` is the orthonormal transform. With the DCT-II this is the
optimal cosine approximation ``c(A)`` of Chan, Chan and Wong; with the FFT it is T. Chan's optimal circulant. Each
costs O(N log N) for N pixels.
"""

import numpy as np
from scipy import fft

from fastdeblur._core.problem import Array
from fastdeblur._kernels import filtering
from fastdeblur.operators.blur import Blur, reach
from fastdeblur.operators.differences import second_difference_symbol
from fastdeblur.operators.filters import SpectralFilter
from fastdeblur.operators.symbols import autocorrelation, is_even, power_spectrum


class Cosines:
    """Approximation in the basis of the two-dimensional DCT-II. A smaller array is padded with zeros at its ends."""

    def __init__(self, shape: tuple[int, ...], workers: int = 1) -> None:
        self.shape, self.workers = shape, workers
        #: From gains to the operator ``C' diag(gains) C``.
        self.filter = SpectralFilter(shape, False, np.float64, workers).with_gains
        self._cells = [_doubled(np.r_[0.5, np.ones(n - 1)] / n, 0.5, 1) for n in shape]
        self._edges = [_doubled(second_difference_symbol(n, False) / n, 1.0, -1) for n in shape]

    def of_diagonal(self, diagonal: Array) -> Array:
        """The eigenvalues for a diagonal matrix."""
        return self._cell(self._cell(diagonal, 1), 0)

    def of_five_point(self, down: Array, right: Array, diagonal: Array | None = None) -> Array:
        """The eigenvalues for ``G' W G`` with these edge weights, plus a diagonal."""
        across = self._edge(right, 1)
        if diagonal is not None:
            self._cell(diagonal, 1, onto=across)
        return self._edge(self._cell(down, 1), 0, onto=self._cell(across, 0))

    def of_toeplitz(self, psf: Array) -> Array:
        """The eigenvalues for convolution with a zero boundary."""
        for axis, n in enumerate(self.shape):
            offsets = np.arange(psf.shape[axis]) - psf.shape[axis] // 2
            sines = np.sin(np.pi * np.arange(n) / n)
            sines[0] = np.inf  # the constant has no such term
            lines = np.moveaxis(psf, axis, -1) * (abs(offsets) < n)
            cosine_sums = _sums(lines * (n - abs(offsets)), n).real
            psf = np.moveaxis((cosine_sums + _sums(lines * np.sign(offsets), n).imag / sines) / n, -1, axis)
        return psf

    def of_blur(self, blur: Blur) -> Array:
        """Eigenvalues that stand for ``K'K``.

        The paper's ``c(K)^2`` sees only the part of a PSF that is even along both axes. For any other PSF, the
        convolution by its autocorrelation is approximated instead.
        """
        if blur.psf is None:
            return np.ones(self.shape)
        even = is_even(blur.psf)
        values = blur.psf if even else autocorrelation(blur.psf)
        if blur.boundary == "zero":
            values = self.of_toeplitz(values)
        else:
            values = _sums(_sums(values.T, self.shape[0]).real.T, self.shape[1]).real
        values = np.square(values) if even else values
        if blur.boundary == "unknown":  # only the part of each cosine that lies in the frame is seen
            values = values * self.of_diagonal(np.pad(np.ones(blur.shape), reach(blur.psf.shape)))
        return np.ascontiguousarray(values)

    def _cell(self, weights: Array, axis: int, onto: Array | None = None) -> Array:
        """The sum of the weights times the square of each cosine: ``2 cos^2 t = 1 + cos 2t``."""
        return self._summed(weights, axis, self._cells[axis], onto)

    def _edge(self, weights: Array, axis: int, onto: Array | None = None) -> Array:
        """The sum of the weights times the squared differences of each cosine: ``2 sin^2 t = 1 - cos 2t``."""
        return self._summed(weights, axis, self._edges[axis], onto)

    def _summed(self, weights: Array, axis: int, factors: Array, onto: Array | None) -> Array:
        n = self.shape[axis]
        spectrum = np.ascontiguousarray(fft.rfft(weights, n, axis, workers=self.workers))
        out = np.empty((n, weights.shape[1]) if axis == 0 else (len(weights), n)) if onto is None else onto
        filtering.cosine_sums(spectrum.view(np.float64), factors, axis, out, onto is not None, self.workers)
        return out


class Circulants:
    """Approximation in the Fourier basis, for periodic problems. Eigenvalues cover the real FFT's half plane."""

    def __init__(self, shape: tuple[int, ...], workers: int = 1) -> None:
        self.shape, self.workers = shape, workers
        self.filter = SpectralFilter(shape, True, np.float64, workers).with_gains

    def of_diagonal(self, diagonal: Array) -> Array:
        return np.asarray(diagonal.mean())

    def of_five_point(self, down: Array, right: Array, diagonal: Array | None = None) -> Array:
        rows, columns = (second_difference_symbol(n, True) for n in self.shape)
        rows = rows * down.mean() + (0 if diagonal is None else diagonal.mean())
        return np.add.outer(rows, columns[: self.shape[1] // 2 + 1] * right.mean())

    def of_blur(self, blur: Blur) -> Array:
        """The eigenvalues of ``C'C``, where ``C`` is the periodic blur."""
        return power_spectrum(np.ones((1, 1)) if blur.psf is None else blur.psf, self.shape, True, np.float64)


Basis = Cosines | Circulants


def basis_for(blur: Blur) -> Basis:
    """The basis that suits the blur's boundary."""
    if blur.domain != blur.shape:  # the margins spoil a fast size, and no grid is exact for this boundary anyway
        return Cosines(tuple(fft.next_fast_len(n, real=True) for n in blur.domain), blur.workers)
    return (Circulants if blur.boundary == "periodic" else Cosines)(blur.domain, blur.workers)


def _doubled(gains: Array, position: float, sign: int) -> Array:
    """What turns the real FFT of ``w`` into ``gains[p] sum_j w[j] (1 + sign cos(2 pi p (j + position) / n))``."""
    p, n = np.arange(len(gains)), len(gains)
    angles = 2 * np.pi * position / n * p
    # The FFT's upper half is the conjugate of its lower half.
    return gains * np.array([np.ones(n), sign * np.cos(angles), sign * np.sin(angles) * np.where(p > n // 2, -1, 1)])


def _sums(lines: Array, n: int) -> Array:
    """``sum_d lines[d] exp(-i pi p d / n)`` for ``p < n``, along the last axis, with ``d`` counted from its centre."""
    ring = np.zeros((len(lines), 2 * n))
    np.add.at(ring.T, (np.arange(lines.shape[1]) - lines.shape[1] // 2) % (2 * n), lines.T)
    return fft.rfft(ring)[:, :n]
