"""The blur ``K`` and its transpose, exact under each boundary."""

import numpy as np
from numpy.typing import DTypeLike
from scipy import fft

from fastdeblur._core.problem import Array, Boundary, Index, Problem


def reach(psf_shape: tuple[int, ...]) -> tuple[tuple[int, int], ...]:
    """How far a PSF centred at ``n // 2`` reads before and after a pixel, along each axis."""
    return tuple((n - 1 - n // 2, n // 2) for n in psf_shape)


def transfer_function(psf: Array, size: tuple[int, ...], dtype: DTypeLike = np.float64) -> Array:
    """The real FFT of the PSF with its centre at the origin of a torus, wrapped round if it is the larger."""
    spectrum = psf.astype(dtype)
    for axis in reversed(range(psf.ndim)):  # one axis at a time, so that no line of zeros is transformed
        n, p = size[axis], psf.shape[axis]
        wrapped = np.zeros((*spectrum.shape[:axis], n, *spectrum.shape[axis + 1 :]), spectrum.dtype)
        for start in range(0, p, n):
            places = (np.arange(start, min(start + n, p)) - p // 2) % n
            np.moveaxis(wrapped, axis, 0)[places] += np.moveaxis(spectrum, axis, 0)[start : start + n]
        spectrum = fft.rfft(wrapped) if axis == psf.ndim - 1 else fft.fft(wrapped, axis=axis, overwrite_x=True)
    return np.ascontiguousarray(spectrum)


def is_even(psf: Array) -> bool:
    """Whether the PSF equals its mirror image along every axis, so that the DCT diagonalises the reflecting blur."""
    slack = 1e-14 * np.abs(psf).max()
    return all(n % 2 and np.abs(psf - np.flip(psf, axis)).max() <= slack for axis, n in enumerate(psf.shape))


def cosine_symbol(psf: Array, shape: tuple[int, ...]) -> Array:
    """The DCT-II eigenvalues of the reflecting blur by the even part of the PSF."""
    symbol = psf
    for p, n in zip(psf.shape, shape, strict=True):
        cosines = np.cos(np.pi / n * np.outer(np.arange(p) - p // 2, np.arange(n)))
        symbol = np.einsum("i...,ij->...j", symbol, cosines)
    return symbol


def mirrored(index: Array, n: int) -> Array:
    """The pixel that each index stands for when an axis of length ``n`` reflects about its ends."""
    folded = index % (2 * n)
    return np.minimum(folded, 2 * n - 1 - folded)


class Blur:
    """``K``, acting on the last axes of its argument; any axes before them are channels.

    Attributes
    ----------
    shape
        The spatial shape of ``K u``.
    domain
        The spatial shape of ``u``: `shape`, plus the PSF's reach if the boundary is unknown.
    """

    def __init__(self, psf: Array | None, shape: tuple[int, ...], boundary: Boundary, workers: int = 1) -> None:
        self.psf, self.shape, self.boundary, self.workers = psf, shape, boundary, workers
        self._axes = tuple(range(-len(shape), 0))
        self._reach = reach((1,) * len(shape) if psf is None else psf.shape)
        extended = tuple(n + before + after for n, (before, after) in zip(shape, self._reach, strict=True))
        self.domain = extended if boundary == "unknown" else shape
        self._inside: Index = (..., *(slice(r[0], r[0] + n) for n, r in zip(shape, self._reach, strict=True)))
        # Periodic blur goes through the margins too, so that a prime size costs no more than its neighbours.
        self._extended: Index = (..., *(slice(n) for n in extended))
        self._torus = tuple(fft.next_fast_len(n, real=True) for n in extended)
        self._transfer: dict[np.dtype, Array] = {}

    @classmethod
    def of(cls, problem: Problem, workers: int = 1) -> "Blur":
        return cls(problem.psf, problem.shape, problem.boundary, workers)

    def crop(self, u: Array) -> Array:
        """The view of ``u`` that lies in the frame."""
        return u[self._inside] if self.boundary == "unknown" else u

    def extend(self, image: Array) -> Array:
        """A first guess at ``u``: a copy of the image, with its edges repeated over any margin."""
        return self._pad(image, "edge") if self.boundary == "unknown" else image.copy()

    def forward(self, u: Array) -> Array:
        """``K u``, in a new array."""
        if self.psf is None:
            return u.copy()
        if self.boundary != "unknown":
            u = self._pad(u, {"reflect": "symmetric", "periodic": "wrap", "zero": "constant"}[self.boundary])
        spectrum = fft.rfftn(u, self._torus, self._axes, workers=self.workers)
        spectrum *= self._transfer_as(spectrum.dtype)
        return np.ascontiguousarray(self._inverse(spectrum)[self._inside])

    def adjoint(self, v: Array) -> Array:
        """``K' v``, in a new array."""
        if self.psf is None:
            return v.copy()
        placed = np.zeros(v.shape[: -len(self.shape)] + self._torus, v.dtype)
        placed[self._inside] = v
        spectrum = fft.rfftn(placed, axes=self._axes, workers=self.workers)
        spectrum *= self._transfer_as(spectrum.dtype).conj()
        spread = self._inverse(spectrum)[self._extended]
        if self.boundary in ("reflect", "periodic"):
            self._fold_margins(spread)
        return np.ascontiguousarray(spread if self.boundary == "unknown" else spread[self._inside])

    def normal(self, u: Array) -> Array:
        """``K'K u``."""
        return self.adjoint(self.forward(u))

    def _pad(self, u: Array, mode: str) -> Array:
        return np.pad(u, ((0, 0),) * (u.ndim - len(self.shape)) + self._reach, mode)  # type: ignore[call-overload]

    def _inverse(self, spectrum: Array) -> Array:
        return fft.irfftn(spectrum, self._torus, self._axes, overwrite_x=True, workers=self.workers)

    def _transfer_as(self, dtype: np.dtype) -> Array:
        if dtype not in self._transfer:
            assert self.psf is not None
            self._transfer[dtype] = transfer_function(self.psf, self._torus).astype(dtype)
        return self._transfer[dtype]

    def _fold_margins(self, spread: Array) -> None:
        """Add each margin pixel to the pixel that it was copied from."""
        for axis, n, (before, after) in zip(self._axes, self.shape, self._reach, strict=True):
            lines = np.moveaxis(spread, axis, 0)
            outside = np.r_[-before:0, n : n + after]
            sources = outside % n if self.boundary == "periodic" else mirrored(outside, n)
            for source, position in zip(sources + before, outside + before, strict=True):
                lines[source] += lines[position]
