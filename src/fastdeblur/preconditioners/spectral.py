"""The cosine or Fourier modes in which ``K'K + c * Laplacian^k`` is diagonal, exactly or nearly."""

import math
from functools import reduce

import numpy as np
from numpy.typing import DTypeLike

from fastdeblur._core.problem import Array
from fastdeblur._kernels import filtering
from fastdeblur.linalg.krylov import Operator
from fastdeblur.operators.blur import Blur, cosine_symbol, is_even, transfer_function
from fastdeblur.operators.differences import second_difference_symbol
from fastdeblur.operators.torus import corner_of
from fastdeblur.operators.transforms import Fields, fast_size, three_axes


class Modes:
    """Symbols and filters on the domain of a blur.

    Parameters
    ----------
    fourier
        Whether to use Fourier modes. By default they serve periodic images, and unknown borders under a PSF
        that cosines describe badly.

    Attributes
    ----------
    exact
        Whether the symbols are the eigenvalues of ``K'K`` and of ``G'G``.
    laplacian
        The symbol of ``G'G``.
    """

    def __init__(self, blur: Blur, dtype: DTypeLike, fourier: bool | None = None) -> None:
        self._blur, self._dtype, psf, boundary = blur, np.dtype(dtype), blur.psf, blur.boundary
        even = psf is None or is_even(psf)
        self._fourier = boundary == "periodic" or (boundary == "unknown" and not even) if fourier is None else fourier
        reflects = psf is None or (boundary == "reflect" and even)
        self.exact = boundary == "periodic" if self._fourier else reflects
        self._size = size = fast_size(blur.domain) if boundary == "unknown" and psf is not None else blur.domain
        self._fields = Fields(1, 1, size, dtype, blur.workers)

        symbols = [second_difference_symbol(n, self._fourier).astype(dtype) for n in size]
        if self._fourier:
            symbols[-1] = symbols[-1][: size[-1] // 2 + 1]
        self.laplacian: Array = reduce(np.add.outer, symbols)
        self._power = np.ones((), dtype) if psf is None else power_spectrum(psf, size, self._fourier, dtype)
        #: ``K'K``, by one round trip if that is exact.
        self.normal = self.filter(self._power) if self.exact and psf is not None else blur.normal

    def inverse(self, regulariser: Array | float) -> Operator:
        """The inverse of ``K'K`` plus the operator with this symbol."""
        # A zero boundary is an edge, which the blur passes at every frequency: the symbol's zeros are not those of K.
        edged = self._blur.boundary == "zero" and not self.exact
        floor = (1e-3 if edged else np.spacing(self._dtype.type(1))) * self._power.max()
        return self.filter(1 / np.maximum(self._power + regulariser, floor))

    def filter(self, symbol: Array) -> Operator:
        """The operator with this symbol."""
        gains = np.empty(three_axes(self.laplacian.shape), self._dtype)
        np.multiply(symbol, 1 / math.prod(self._size) if self._fourier else 1, out=gains)
        fields, workers = self._fields, self._blur.workers
        values, axes = fields.values[0, 0], [axis for axis, n in enumerate(three_axes(self._size)) if n > 1]

        def apply(x: Array) -> Array:
            filtering.paste(x.reshape(three_axes(x.shape)), values, workers)
            if self._fourier:
                fields.forward(1)
                filtering.scale(fields.pairs[0, 0], gains, workers)
                fields.inverse(1)
            else:
                for axis in axes:
                    fields.cosine(0, 1, axis, True)
                filtering.scale(values, gains, workers)
                for axis in axes:
                    fields.cosine(0, 1, axis, False)
            return corner_of(values, x.shape, workers)

        return apply


def power_spectrum(psf: Array, size: tuple[int, ...], fourier: bool, dtype: DTypeLike) -> Array:
    """The squared gain of the PSF for each mode. A cosine mode takes the mean over the waves that make it up."""
    if fourier:
        return np.square(np.abs(transfer_function(psf, size, dtype)))
    if is_even(psf):
        return np.square(cosine_symbol(psf, size), dtype=dtype)
    power = np.square(np.abs(transfer_function(psf, tuple(2 * n for n in size), dtype)[..., : size[-1]]))
    for axis, n in enumerate(size[:-1]):
        power = (power.take(np.arange(n), axis) + power.take(-np.arange(n), axis)) / 2
    return power
