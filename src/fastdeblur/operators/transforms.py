"""Images in buffers that suit the compiled Fourier and cosine transforms."""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from fastdeblur._core import copies
from fastdeblur._core.imports import deferred
from fastdeblur._core.problem import Array
from fastdeblur._core.workspace import aligned
from fastdeblur._kernels import fourier
from fastdeblur.operators.fft_plan import cosine_tables, plans_for, radices_of

by_scipy = deferred("fastdeblur._reference.fourier")

#: The planes and the rows of each that hold a frame; None for all of them.
Corner = tuple[int, ...] | None


def three_axes(values: Sequence[Any], fill: Any = 1) -> tuple[Any, ...]:
    """Values for the last axes, filled up in front to Z, Y and X."""
    return (fill,) * (3 - len(values)) + tuple(values)


def padded_images(shape: tuple[int, ...], dtype: DTypeLike, workers: int = 1) -> Array:
    """Uninitialised images whose rows are padded with at least one zero, to a multiple of 128 bytes and 64 more.

    An odd number of cache lines spreads a column over the whole cache, where a power of two would put it in one set.
    """
    *rest, height, width = shape
    line = 64 // np.dtype(dtype).itemsize
    buffer = aligned((*rest, height | (rest[-1] > 1), (2 * -(-width // (2 * line)) + 1) * line), dtype)
    copies.clear(buffer[..., width:], workers)
    return buffer[..., :height, :width]


class FFTBuffer:
    """A stack of images and their spectra, in the layouts of the kernel `fourier`.

    SciPy takes the sizes with a large prime factor, and single rows, which would fill one lane of each vector.

    Attributes
    ----------
    values
        The images, of shape ``(count, channels, Z, Y, X)``.
    plans
        The tables with which a kernel finishes the transform that `forward` began.
    """

    def __init__(self, count: int, channels: int, size: Sequence[int], dtype: DTypeLike, workers: int) -> None:
        self.size, self.workers, self.dtype = three_axes(size), workers, np.dtype(dtype)
        self.values = padded_images((count, channels, *self.size), dtype, workers)
        self.lanes, self.lines = fourier.lanes(self.dtype.itemsize), self.size[0] * self.size[1]
        self._takes = [radices_of(n) is not None and self.values[0, 0].size > n for n in self.size]
        self._compiled = all(radices_of(n) is not None for n in self.size)
        self._rows = fourier if self._compiled and self.lines > 1 else by_scipy
        self.plans = plans_for(self.size, self.dtype, self.lanes, self._compiled)

    @cached_property
    def spectra(self) -> Array:
        return self.new_spectra(*self.values.shape[:2])

    @cached_property
    def scratch(self) -> Array:
        """A row for each thread, with room for a few lines of complex vectors."""
        used = [n for n in self.size if n < self.values[0, 0].size] or [1]
        return aligned((self.workers, 4 * self.lanes * (max(used) + 32)), self.dtype)

    def new_spectra(self, count: int, channels: int) -> Array:
        group = 2 * self.lanes if self.lines > 1 else 1
        lines = -(-self.lines // group) * group | 1
        return aligned((count, channels, self.size[2] // 2 // self.lanes + 1, lines * 2 * self.lanes), self.dtype)

    def frequencies(self, axis: int) -> Array:
        """The frequency at each place along Z or Y; or along X, in each lane of each block, and -1 beyond the last."""
        n = self.size[axis]
        if axis < 2:
            return np.argsort(self.plans[0][axis, 2 : 2 + n])
        lanes = np.arange((n // 2 // self.lanes + 1) * self.lanes)
        return np.where(lanes <= n // 2, lanes, -1)

    def arranged(self, gains: Array) -> Array:
        """Real gains in the layout of ``rfftn``, laid out for the kernel."""
        z, y, x = map(self.frequencies, range(3))
        blocks = gains[z][:, y].take(x, axis=2).reshape(self.lines, -1, self.lanes).swapaxes(0, 1)
        out = aligned(blocks.shape, self.dtype)
        out[...] = blocks
        return out.reshape(len(out), -1)

    def transfer_function(self, psf: Array, origin: tuple[int, ...] = ()) -> Array:
        """The spectrum of a PSF, wrapped round if it is the larger. It uses `values`.

        A blur with it moves the pixel at ``origin`` to the corner.
        """
        image, spectrum, psf = self.values[:1, :1], self.new_spectra(1, 1), psf.reshape(three_axes(psf.shape))
        axes = zip(psf.shape, three_axes(origin, 0), self.size, strict=True)
        places = np.ix_(*((np.arange(p) - p // 2 - shift) % n for p, shift, n in axes))
        copies.clear(image, self.workers)
        if all(p <= n for p, n in zip(psf.shape, self.size, strict=True)):
            image[0, 0][places] = psf
        else:
            np.add.at(image[0, 0], places, psf)
        self.forward(image, spectrum, whole=True)
        return spectrum[0, 0]

    def forward(self, images: Array, spectra: Array, whole: bool = False, corner: Corner = None) -> None:
        """Begin the transform of some of `values`, or with ``whole`` finish it too. They are zero beyond a corner."""
        self._rows.rows(images, spectra, *self.plans, False, self.scratch, corner)
        if not self._compiled:
            by_scipy.columns(spectra, *self.plans, False, self.workers, always=True)
        elif whole:
            fourier.columns(spectra, *self.plans, False, self.workers)

    def inverse(self, images: Array, spectra: Array, corner: Corner = None) -> None:
        """Finish an unscaled inverse transform. The spectra stay as they are, so this can be repeated."""
        if not self._compiled:
            by_scipy.columns(spectra := spectra.copy(), *self.plans, True, self.workers, always=True)
        self._rows.rows(images, spectra, *self.plans, True, self.scratch, corner)

    def filter(
        self,
        images: Array,
        spectra: Array,
        gains: Array,
        conjugate: bool = False,
        real: bool = False,
        corner: Corner = None,
    ) -> None:
        """Filter some of `values` in place: by a `transfer_function` or its conjugate, or by real `arranged` gains.

        Beyond a corner, the result is not needed; or with ``conjugate``, the images are zero.
        """
        self.forward(images, spectra, corner=corner if conjugate else None)
        for spectrum in spectra.reshape(-1, *spectra.shape[2:]):
            fourier.filter(spectrum, gains, not real, 1 / math.prod(self.size), conjugate, *self.plans, self.workers)
        self.inverse(images, spectra, None if conjugate else corner)

    def cosine(self, start: int, stop: int, axis: int, forward: bool) -> None:
        """The orthonormal DCT-II, or its inverse, of some images in place along one axis (0 is Z, 2 is X)."""
        plans, tables = plans_for(self.size, self.dtype, self.lanes), cosine_tables(self.size[axis], self.dtype)
        kernel = fourier if self._takes[axis] else by_scipy
        kernel.cosine(self.values[start:stop], axis, *plans, *tables, not forward, self.scratch)
