"""Derivatives of fractional order along each axis, by fast transforms."""

from functools import cached_property
from typing import Literal

import numpy as np

from fastdeblur._core.imports import fft
from fastdeblur._core.problem import Array
from fastdeblur.operators.differences import difference, difference_adjoint, second_difference_symbol

Stencil = Literal["staggered", "reflect", "zero"]
STENCILS: tuple[Stencil, ...] = ("staggered", "reflect", "zero")


def gruenwald_column(order: float, n: int) -> Array:
    """The first column of the symmetric, shifted Gruenwald matrix ``B``."""
    w = np.cumprod(np.r_[1.0, 1 - (1 + order) / np.arange(1, n + 2)])
    return 0.5 * np.r_[2 * w[1], w[0] + w[2], w[3:]][:n]


def multiplier(order: float, stencil: Stencil, n: int, periodic: bool) -> Array:
    """The filter of one axis, in the order of the FFT (periodic) or of the DCT-II.

    It is the whole derivative for ``"reflect"``, and what comes before the forward difference for ``"staggered"``.
    """
    angle = np.pi * np.arange(n) / n * (2 if periodic else 1)
    chord = 2 * np.sin(angle / 2)
    if stencil == "staggered":
        return chord ** (order - 1)
    return chord**order * np.cos(order * (angle - np.pi) / 2 - angle)


class FractionalGradient:
    """``D`` over the last axes of its argument, with the directions along a new first axis.

    The ``"zero"`` stencil takes the image to be zero outside the frame, whatever the boundary of the blur.
    """

    def __init__(
        self,
        order: float,
        stencil: Stencil,
        shape: tuple[int, ...],
        spacing: tuple[float, ...],
        periodic: bool,
        workers: int = 1,
    ) -> None:
        self.order, self.stencil, self.shape, self.spacing, self.periodic = order, stencil, shape, spacing, periodic
        self.workers = workers
        self._axes = range(-len(shape), 0)

    @cached_property
    def _filters(self) -> list[Array]:
        """They are made on first use, since an estimate of memory asks for the operator of an image that cannot fit."""
        return [self._filter_of(n) / h**self.order for n, h in zip(self.shape, self.spacing, strict=True)]

    def forward(self, u: Array) -> Array:
        """``D u``."""
        return np.stack([self.along(u, axis) for axis in self._axes])

    def along(self, u: Array, axis: int) -> Array:
        """The part of ``D u`` for one axis, counted from the end."""
        part = self.filtered(u, axis)
        return difference(part, axis, self.periodic) if self.stencil == "staggered" else part

    def adjoint(self, p: Array) -> Array:
        """``D' p``."""
        out = np.zeros_like(p[0])
        for axis in self._axes:
            part = difference_adjoint(p[axis], axis, self.periodic) if self.stencil == "staggered" else p[axis]
            out += self.filtered(part, axis)
        return out

    def filtered(self, u: Array, axis: int, overwrite: bool = False) -> Array:
        """The symmetric factor of ``D`` along one axis, counted from the end: all but the staggered difference."""
        n = self.shape[axis]
        gain = self._filters[axis].astype(u.dtype).reshape((-1,) + (1,) * (-axis - 1))
        if self.stencil != "zero" and not self.periodic:
            spectrum = fft.dct(u, axis=axis, overwrite_x=overwrite, workers=self.workers)
            spectrum *= gain
            return fft.idct(spectrum, axis=axis, overwrite_x=True, workers=self.workers)
        size = self._circulant_size(n) if self.stencil == "zero" else n
        spectrum = fft.rfft(u, size, axis, workers=self.workers)
        spectrum *= gain
        whole = fft.irfft(spectrum, size, axis, overwrite_x=True, workers=self.workers)
        return whole[(..., slice(n)) + (slice(None),) * (-axis - 1)]

    def normal_symbol(self) -> Array:
        """The eigenvalues of ``D'D``; for the ``"zero"`` stencil, those of its reflecting form."""
        axes = []
        for n, h in zip(self.shape, self.spacing, strict=True):
            symbol = (multiplier(self.order, self.stencil, n, self.periodic) / h**self.order) ** 2
            axes.append(symbol * second_difference_symbol(n, self.periodic) if self.stencil == "staggered" else symbol)
        return sum(np.ix_(*axes), np.zeros(self.shape))

    def _filter_of(self, n: int) -> Array:
        if self.stencil == "zero":  # B is a corner of a circulant matrix at least twice as large
            column, size = gruenwald_column(self.order, n), self._circulant_size(n)
            return fft.rfft(np.r_[column, np.zeros(size - 2 * n + 1), column[:0:-1]]).real
        symbol = multiplier(self.order, self.stencil, n, self.periodic)
        return symbol[: n // 2 + 1] if self.periodic else symbol

    @staticmethod
    def _circulant_size(n: int) -> int:
        return fft.next_fast_len(2 * n - 1, real=True)
