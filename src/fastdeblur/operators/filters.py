"""Filters that are diagonal in the Fourier or the cosine basis."""

from collections.abc import Callable
from functools import partial

import numpy as np
from numpy.typing import DTypeLike

from fastdeblur._core.problem import Array
from fastdeblur.operators.transforms import FFTBuffer, three_axes


class SpectralFilter:
    """Filters grey images in one buffer, so an instance serves one thread. Smaller images are padded with zeros.

    Attributes
    ----------
    values
        The buffer, with three axes.
    """

    def __init__(self, size: tuple[int, ...], periodic: bool, dtype: DTypeLike, workers: int) -> None:
        self._periodic = periodic
        self._buffer = FFTBuffer(1, 1, size, dtype, workers)
        self.values = self._buffer.values[0, 0]
        self._axes = [axis for axis, n in enumerate(self.values.shape) if n > 1]

    def with_gains(self, gains: Array) -> Callable[[Array], Array]:
        """The filter with these real gains. Fourier gains cover the real FFT's half of the frequencies."""
        gains = np.ascontiguousarray(gains, self.values.dtype).reshape(three_axes(gains.shape))
        return partial(self._filtered, self._buffer.arranged(gains) if self._periodic else gains)

    def transfer_function(self, psf: Array, origin: tuple[int, ...] = ()) -> Array:
        """The spectrum of a PSF, for `convolve`. It overwrites the buffer."""
        return self._buffer.transfer_function(psf, origin)

    def load(self, image: Array) -> None:
        shared = self.values[_corner(image.shape)]
        shared[...] = image
        for axis, n in enumerate(shared.shape):
            self.values[(*map(slice, shared.shape[:axis]), slice(n, None))] = 0

    def convolve(self, gains: Array, frame: tuple[int, ...], conjugate: bool = False) -> None:
        """Blur by a `transfer_function`, for the sake of a frame in the corner; or apply the transpose of that."""
        self._buffer.filter(self._buffer.values, self._buffer.spectra, gains, conjugate, corner=three_axes(frame)[:2])

    def corner(self, shape: tuple[int, ...], out: Array | None = None) -> Array:
        """A copy of the buffer's corner."""
        out = np.empty(shape, self.values.dtype) if out is None else out
        out[...] = self.values[_corner(out.shape)].reshape(out.shape)
        return out

    def _filtered(self, gains: Array, image: Array) -> Array:
        self.load(image)
        if self._periodic:
            self._buffer.filter(self._buffer.values, self._buffer.spectra, gains, real=True)
        else:
            for axis in self._axes:
                self._buffer.cosine(0, 1, axis, True)
            self.values *= gains
            for axis in self._axes:
                self._buffer.cosine(0, 1, axis, False)
        return self.corner(image.shape)


def _corner(shape: tuple[int, ...]) -> tuple[slice, ...]:
    return tuple(map(slice, three_axes(shape)))
