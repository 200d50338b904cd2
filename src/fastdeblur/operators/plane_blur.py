"""The blur of 2-D images for solvers that apply it thousands of times."""

from typing import Self

import numpy as np

from fastdeblur._core.problem import Array, Boundary, Problem
from fastdeblur._kernels import planes, vectors
from fastdeblur.operators.blur import Blur, mirrored, reach, transfer_function
from fastdeblur.operators.transforms import Fields, fast_size


class PlaneBlur(Blur):
    """`Blur` for C-contiguous float64 planes, transformed in one buffer. An instance serves one thread.

    ``K = C F E``: ``E`` extends the image onto a torus as the boundary says, ``F`` convolves, and ``C`` cuts out the
    frame. ``E`` and ``C`` are an index for each axis.
    """

    def __init__(self, psf: Array | None, shape: tuple[int, ...], boundary: Boundary, workers: int = 1) -> None:
        super().__init__(psf, shape, boundary, workers)
        if psf is None:
            return
        torus = fast_size([n + p - 1 for n, p in zip(shape, psf.shape, strict=True)])
        self._fields = Fields(1, 1, torus, np.float64, workers)
        self._values, self._pairs = self._fields.values[0, 0, 0], self._fields.pairs[0, 0, 0]
        self._gains = (transfer_function(psf, torus) / self._values.size).view(np.float64)
        axes = list(zip(shape, reach(psf.shape), torus, strict=True))
        self._extension = [_sources(n, margins, size, boundary) for n, margins, size in axes]
        self._placement = [_sources(n, margins, size, "zero") for n, margins, size in axes]
        self._frame = [np.arange(before, before + n) for n, (before, _), _ in axes]

    @classmethod
    def of(cls, problem: Problem, workers: int = 1) -> Self:
        return cls(problem.psf, problem.shape, problem.boundary, workers)

    def forward(self, u: Array) -> Array:
        if self.psf is None:
            return self._copy(u)
        out = np.empty((*u.shape[:-2], *self.shape))
        for channel in np.ndindex(u.shape[:-2]):
            self._convolve(u[channel], self._extension, transpose=False)
            planes.gather(self._values, self._frame[0], self._frame[1], out[channel], self.workers)
        return out

    def adjoint(self, v: Array) -> Array:
        if self.psf is None:
            return self._copy(v)
        out = np.empty((*v.shape[:-2], *self.domain))
        for channel in np.ndindex(v.shape[:-2]):
            self._convolve(v[channel], self._placement, transpose=True)
            planes.scatter(self._values, self._extension[0], self._extension[1], out[channel], self.workers)
        return out

    def misfit(self, u: Array, data: Array) -> tuple[Array, float]:
        """``K u - data``, and half its squared norm."""
        difference = self.forward(u)
        flat = difference.ravel()
        return difference, vectors.add_and_dot(-1.0, data.ravel(), flat, flat, self.workers) / 2

    def best_constant(self, data: Array) -> tuple[Array, Array]:
        """For each channel, the constant ``c`` with the least ``|K c - data|``; and ``K c - data``."""
        response = self.forward(np.ones(self.domain))
        levels = np.einsum("ij,...ij", response, data)[..., None, None] / max(np.square(response).sum(), 1e-300)
        return levels, levels * response - data

    def _convolve(self, plane: Array, sources: list[Array], transpose: bool) -> None:
        planes.gather(plane, sources[0], sources[1], self._values, self.workers)
        self._fields.forward(1)
        planes.modulate(self._pairs, self._gains, transpose, self.workers)
        self._fields.inverse(1)

    def _copy(self, image: Array) -> Array:
        out = np.empty(image.shape)
        vectors.combine(1.0, image.ravel(), 0.0, out.ravel(), self.workers)
        return out


def _sources(n: int, margins: tuple[int, int], size: int, boundary: Boundary) -> Array:
    """For each place along an axis of the torus, the pixel that it holds, or -1 if it holds zero."""
    index = np.arange(-margins[0], n + margins[1])
    sources = np.full(size, -1, np.intp)
    sources[: len(index)] = {
        "unknown": index + margins[0],
        "reflect": mirrored(index, n),
        "periodic": index % n,
        "zero": np.where((index >= 0) & (index < n), index, -1),
    }[boundary]
    return sources
