"""The blur ``K`` and its transpose, exact under each boundary."""

from functools import cached_property
from itertools import pairwise

import numpy as np

from fastdeblur._core.problem import Array, Boundary, Index, Problem
from fastdeblur._kernels import vectors
from fastdeblur.operators.fft_plan import fast_size
from fastdeblur.operators.filters import SpectralFilter
from fastdeblur.operators.padding import folded_shape, frame_origin, within_reach
from fastdeblur.operators.transforms import three_axes

#: A buffer, the PSF's spectrum on it, and views of each part of its margins beside the pixels that it repeats.
_Grid = tuple[SpectralFilter, Array | None, list[tuple[Array, Array]]]


def reach(psf_shape: tuple[int, ...]) -> tuple[tuple[int, int], ...]:
    """How far a PSF centred at ``n // 2`` reads before and after a pixel, along each axis."""
    return tuple((n - 1 - n // 2, n // 2) for n in psf_shape)


def mirrored(index: Array, n: int) -> Array:
    """The pixel that each index stands for when an axis of length ``n`` reflects about its ends."""
    folded = index % (2 * n)
    return np.minimum(folded, 2 * n - 1 - folded)


class Blur:
    """``K``, acting on the last axes of its argument; any axes before them are channels. It serves one thread.

    The image lies in the corner of a padded periodic grid, and its boundary fills the padding.

    Attributes
    ----------
    shape
        The spatial shape of ``K u``.
    domain
        The spatial shape of ``u``: `shape`, with margins if the boundary is unknown.
    size
        That of the grid.
    """

    def __init__(self, psf: Array | None, shape: tuple[int, ...], boundary: Boundary, workers: int = 1) -> None:
        self.psf, self.shape, self.boundary, self.workers = psf, shape, boundary, workers
        self._reach = reach((1,) * len(shape) if psf is None else psf.shape)
        extended = tuple(n + before + after for n, (before, after) in zip(shape, self._reach, strict=True))
        self.domain = extended if boundary == "unknown" else shape
        # Periodic blur goes through the margins too, so that a prime size costs no more than its neighbours.
        self.size = shape if psf is None else fast_size(extended)
        self._grids: dict[np.dtype, _Grid] = {}

    @classmethod
    def of(cls, problem: Problem, workers: int = 1) -> "Blur":
        return cls(problem.psf, problem.shape, problem.boundary, workers)

    @classmethod
    def compact(cls, problem: Problem, workers: int = 1) -> "Blur":
        """The blur on the smallest grid that serves. The margins of an unknown boundary are those of `folded_shape`."""
        blur, psf, shape = cls.of(problem, workers), problem.psf, problem.shape
        if psf is not None and problem.boundary == "unknown":
            blur.domain = folded_shape(psf, shape)
            blur.psf, blur.size = within_reach(psf, shape, blur.domain), fast_size(blur.domain)
        elif psf is not None and problem.boundary == "zero":
            blur.size = fast_size([n + p // 2 for n, p in zip(shape, psf.shape, strict=True)])
        elif problem.periodic and fast_size(shape) == shape:
            blur.size = shape
        return blur

    @cached_property
    def origin(self) -> tuple[int, ...]:
        """Where the frame starts within ``u``."""
        return (0,) * len(self.shape) if self.psf is None else frame_origin(self.psf, self.shape, self.domain)

    def crop(self, u: Array) -> Array:
        """The view of ``u`` that lies in the frame."""
        inside: Index = (..., *(slice(start, start + n) for start, n in zip(self.origin, self.shape, strict=True)))
        return u[inside] if self.boundary == "unknown" else u

    def extend(self, image: Array) -> Array:
        """A first guess at ``u``: a copy of the image, with its edges repeated over any margin."""
        margins = ((0, 0),) * (image.ndim - len(self.shape)) + self._reach
        return np.pad(image, margins, "edge") if self.boundary == "unknown" else image.copy()

    def forward(self, u: Array, out: Array | None = None) -> Array:
        """``K u``, in a new array or in ``out``, which must be contiguous."""
        return self._applied(u, True, False, out)

    def adjoint(self, v: Array, out: Array | None = None) -> Array:
        """``K' v``, in a new array or in ``out``, which must be contiguous."""
        return self._applied(v, False, True, out)

    def normal(self, u: Array) -> Array:
        """``K'K u``, in a new array."""
        return self._applied(u, True, True)

    def misfit(self, u: Array, data: Array) -> tuple[Array, float]:
        """``K u - data``, and half its squared norm."""
        difference = self.forward(u)
        flat = difference.ravel()
        return difference, vectors.add_and_dot(-1.0, data.ravel(), flat, flat, self.workers) / 2

    def best_constant(self, data: Array) -> tuple[Array, Array]:
        """For each channel, the constant ``c`` with the least ``|K c - data|``; and ``K c - data``."""
        response, space = self.forward(np.ones(self.domain)), tuple(range(-len(self.shape), 0))
        levels = (response * data).sum(axis=space, keepdims=True) / max(np.square(response).sum(), 1e-300)
        return levels, levels * response - data

    def filter(self, dtype: np.dtype) -> SpectralFilter:
        """The buffer of the padded grid, which other filters may use between two blurs."""
        return self._grid(dtype)[0]

    def forward_in_place(self, dtype: np.dtype) -> None:
        """Replace ``u``, which lies in the corner of `filter` with zeros round it, by ``K u`` there."""
        grid, gains, margins = self._grid(dtype)
        for margin, source in margins:
            margin[...] = source
        if gains is not None:
            grid.convolve(gains, self.shape)

    def adjoint_in_place(self, dtype: np.dtype) -> None:
        """The same for ``K'``."""
        grid, gains, margins = self._grid(dtype)
        if gains is not None:
            grid.convolve(gains, self.shape, conjugate=True)
        for margin, source in margins:
            source += margin

    def _applied(self, image: Array, forward: bool, adjoint: bool, out: Array | None = None) -> Array:
        channels, shape = image.shape[: -len(self.shape)], self.domain if adjoint else self.shape
        out = np.empty((*channels, *shape), image.dtype) if out is None else out
        if self.psf is None:
            vectors.combine(1.0, image.ravel(), 0.0, out.ravel(), self.workers)
            return out
        grid = self.filter(image.dtype)
        for channel in np.ndindex(channels):
            grid.load(image[channel])
            if forward:
                self.forward_in_place(image.dtype)
            if forward and adjoint:
                for axis, n in enumerate(three_axes(self.shape)):
                    grid.values.swapaxes(0, axis)[n:] = 0
            if adjoint:
                self.adjoint_in_place(image.dtype)
            grid.corner(shape, out[channel])
        return out

    def _grid(self, dtype: np.dtype) -> _Grid:
        if dtype not in self._grids:
            self._grids[dtype] = self._new_grid(dtype)
        return self._grids[dtype]

    def _new_grid(self, dtype: np.dtype) -> _Grid:
        grid, margins = SpectralFilter(self.size, True, dtype, self.workers), []
        if self.boundary == "reflect" or (self.boundary == "periodic" and self.size != self.shape):
            for axis, n, (before, after) in zip(range(-len(self.size), 0), self.shape, self._reach, strict=True):
                lines = grid.values.swapaxes(0, axis)
                for start, stop in pairwise(sorted({-before, *range(-(before // n) * n, n + after, n), n + after})):
                    first = start % n  # a stretch lies within one repeat of the frame
                    source = lines[:n][::-1] if self.boundary == "reflect" and start // n % 2 else lines[:n]
                    if start != 0:
                        margins.append((lines[start:][: stop - start], source[first : first + stop - start]))
        return grid, None if self.psf is None else grid.transfer_function(self.psf, self.origin), margins
