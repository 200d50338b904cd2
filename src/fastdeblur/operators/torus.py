"""The blur for solvers that apply it many times."""

import math

import numpy as np
from numpy.typing import DTypeLike

from fastdeblur._core.problem import Array, Boundary
from fastdeblur._kernels import filtering
from fastdeblur.operators.blur import Blur, mirrored, reach, transfer_function
from fastdeblur.operators.transforms import Fields, fast_size, three_axes


class TorusBlur(Blur):
    """`Blur` for one grey image of one type. It transforms in place, in a buffer that it keeps."""

    def __init__(self, psf: Array, shape: tuple[int, ...], boundary: Boundary, dtype: DTypeLike, workers: int) -> None:
        super().__init__(psf, shape, boundary, workers)
        self._margins = three_axes(reach(psf.shape), (0, 0))
        size = fast_size([n + p - 1 for n, p in zip(shape, psf.shape, strict=True)])
        self._fields = Fields(1, 1, size, dtype, workers)
        self._values = self._fields.values[0, 0]
        # u and K u both start in the corner. Where u has a margin of its own, that moves the PSF's centre to its end.
        psf = np.pad(psf, [(0, p - 1) for p in psf.shape]) if boundary == "unknown" else psf
        gains = transfer_function(psf / math.prod(size), size, dtype)
        self._gains = gains.reshape(three_axes(gains.shape)).view(dtype)

    def forward(self, u: Array) -> Array:
        self._convolve(u)
        return corner_of(self._values, self.shape, self.workers)

    def adjoint(self, v: Array) -> Array:
        filtering.paste(v.reshape(three_axes(v.shape)), self._values, self.workers)
        return self._correlated()

    def normal(self, u: Array) -> Array:
        self._convolve(u)
        for axis, n in enumerate(three_axes(self.shape)):
            self._values.swapaxes(0, axis)[n:] = 0
        return self._correlated()

    def _convolve(self, u: Array) -> None:
        filtering.paste(u.reshape(three_axes(u.shape)), self._values, self.workers)
        for lines, outside, sources in self._copied_lines():
            lines[outside] = lines[sources]
        self._filter(False)

    def _correlated(self) -> Array:
        self._filter(True)
        for lines, outside, sources in self._copied_lines():
            for position, source in zip(outside, sources, strict=True):
                lines[source] += lines[position]
        return corner_of(self._values, self.domain, self.workers)

    def _copied_lines(self) -> list[tuple[Array, Array, Array]]:
        """For each axis: the buffer with that axis first, its lines beyond the frame, and those that they repeat."""
        if self.boundary in ("unknown", "zero"):
            return []
        found = []
        for axis, (n, (before, after)) in enumerate(zip(three_axes(self.shape), self._margins, strict=True)):
            outside = np.r_[-before:0, n : n + after]
            sources = outside % n if self.boundary == "periodic" else mirrored(outside, n)
            found.append((self._values.swapaxes(0, axis), outside, sources))
        return found

    def _filter(self, transposed: bool) -> None:
        self._fields.forward(1)
        filtering.rotate(self._fields.pairs[0, 0], self._gains, transposed, self.workers)
        self._fields.inverse(1)


def corner_of(values: Array, shape: tuple[int, ...], workers: int) -> Array:
    """A copy of the corner that has this shape."""
    out = np.empty(three_axes(shape), values.dtype)
    filtering.paste(values, out, workers)
    return out.reshape(shape)
