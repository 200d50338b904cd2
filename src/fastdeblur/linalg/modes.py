"""The cosine or Fourier modes in which ``K'K + c * Laplacian^k`` is diagonal, exactly or nearly."""

import numpy as np
from numpy.typing import DTypeLike
from scipy import fft

from fastdeblur.linalg.krylov import Operator, multiply
from fastdeblur.operators.blur import Blur, is_even, transfer_function
from fastdeblur.operators.differences import laplacian_symbol
from fastdeblur.problem import Array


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
    """

    def __init__(self, blur: Blur, dtype: DTypeLike, fourier: bool | None = None) -> None:
        self._blur, self._dtype, psf, boundary = blur, np.dtype(dtype), blur.psf, blur.boundary
        even = psf is None or is_even(psf)
        self._fourier = boundary == "periodic" or (boundary == "unknown" and not even) if fourier is None else fourier
        reflects = psf is None or (boundary == "reflect" and even)
        self.exact = boundary == "periodic" if self._fourier else reflects
        padded = boundary == "unknown" and psf is not None
        self._size = tuple(fft.next_fast_len(n, real=True) if padded else n for n in blur.domain)

        self.laplacian = laplacian_symbol(self._size, (1.0,) * len(self._size), self._fourier)
        if self._fourier:
            self.laplacian = self.laplacian[..., : self._size[-1] // 2 + 1]
        self._power = np.ones(()) if psf is None else _power_spectrum(psf, self._size, self._fourier)
        #: ``K'K``, by one round trip if that is exact.
        self.normal = self.filter(self._power) if self.exact and psf is not None else blur.normal

    def inverse(self, regulariser: Array | float) -> Operator:
        """The inverse of ``K'K`` plus the operator with this symbol."""
        floor = np.spacing(self._dtype.type(1)) * self._power.max()
        return self.filter(1 / np.maximum(self._power + regulariser, floor))

    def filter(self, symbol: Array) -> Operator:
        """The operator with this symbol."""
        # A complex spectrum is scaled as pairs of reals.
        gains = np.broadcast_to(symbol, self.laplacian.shape).astype(self._dtype).repeat(1 + self._fourier, -1)
        workers, inside = self._blur.workers, tuple(map(slice, self._blur.domain))

        def apply(x: Array) -> Array:
            if self._fourier:
                spectrum = fft.rfftn(x, self._size, workers=workers)
                multiply(gains, spectrum.view(x.dtype), spectrum.view(x.dtype), workers)
                return np.ascontiguousarray(fft.irfftn(spectrum, self._size, overwrite_x=True, workers=workers)[inside])
            spectrum = fft.dctn(x, s=self._size, workers=workers)
            multiply(gains, spectrum, spectrum, workers)
            return np.ascontiguousarray(fft.idctn(spectrum, overwrite_x=True, workers=workers)[inside])

        return apply


def _power_spectrum(psf: Array, size: tuple[int, ...], fourier: bool) -> Array:
    """The squared gain of the PSF for each mode. A cosine mode takes the mean over the waves that make it up."""
    power = np.abs(transfer_function(psf, size if fourier else tuple(2 * n for n in size))) ** 2
    if fourier:
        return power
    for axis, n in enumerate(size[:-1]):
        power = (power.take(np.arange(n), axis) + power.take(-np.arange(n), axis)) / 2
    return power[..., : size[-1]]
