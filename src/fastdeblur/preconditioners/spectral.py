"""The cosine or Fourier modes in which ``K'K + c * Laplacian^k`` is diagonal, exactly or nearly."""

from functools import reduce

import numpy as np
from numpy.typing import DTypeLike

from fastdeblur._core.problem import Array
from fastdeblur.linalg.krylov import Operator
from fastdeblur.operators.blur import Blur
from fastdeblur.operators.differences import second_difference_symbol
from fastdeblur.operators.fft_plan import fast_size
from fastdeblur.operators.filters import SpectralFilter
from fastdeblur.operators.symbols import is_even, power_spectrum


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
        padded = boundary == "unknown" and psf is not None
        size = fast_size(blur.domain) if padded else blur.domain
        shared = padded and self._fourier
        self._filter = blur.filter(self._dtype) if shared else SpectralFilter(size, self._fourier, dtype, blur.workers)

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
        return self._filter.with_gains(np.broadcast_to(symbol, self.laplacian.shape))
