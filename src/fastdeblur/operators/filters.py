"""Filters that are diagonal in the Fourier or the cosine basis."""

import math

import numpy as np
from numpy.typing import DTypeLike

from fastdeblur._core.problem import Array
from fastdeblur._kernels import filtering
from fastdeblur.operators.transforms import FFTBuffer, three_axes


class SpectralFilter:
    """Filters grey images in one buffer, so an instance serves one thread. Smaller images are padded with zeros.

    Attributes
    ----------
    values
        The buffer, with three axes.
    """

    def __init__(self, size: tuple[int, ...], fourier: bool, dtype: DTypeLike, workers: int) -> None:
        self._fourier, self._workers = fourier, workers
        self._buffer = FFTBuffer(1, 1, size, dtype, workers)
        self.values = self._buffer.values[0, 0]
        self._axes = [axis for axis, n in enumerate(self.values.shape) if n > 1]

    def __call__(self, image: Array, gains: Array) -> Array:
        """The filtered image. Fourier gains cover the real FFT's half of the frequencies."""
        self.load(image)
        self.filter(gains)
        return self.corner(image.shape)

    def load(self, image: Array) -> None:
        filtering.paste(np.ascontiguousarray(image).reshape(three_axes(image.shape)), self.values, self._workers)

    def filter(self, gains: Array, conjugate: bool = False) -> None:
        """Filter the buffer with C-contiguous gains, which may be complex in the Fourier basis."""
        buffer, workers, gains = self._buffer, self._workers, gains.reshape(three_axes(gains.shape))
        if not self._fourier:
            for axis in self._axes:
                buffer.cosine(0, 1, axis, True)
            filtering.scale(self.values, gains, 1.0, workers)
            for axis in self._axes:
                buffer.cosine(0, 1, axis, False)
            return
        buffer.forward(1)
        factor = 1 / math.prod(self.values.shape)
        if gains.dtype.kind == "c":
            filtering.multiply(buffer.pairs[0, 0], gains.view(self.values.dtype), factor, conjugate, workers)
        else:
            filtering.scale(buffer.pairs[0, 0], gains, factor, workers)
        buffer.inverse(1)

    def corner(self, shape: tuple[int, ...], out: Array | None = None) -> Array:
        """A copy of the buffer's corner."""
        out = np.empty(shape, self.values.dtype) if out is None else out
        filtering.paste(self.values, out.reshape(three_axes(shape)), self._workers)
        return out
