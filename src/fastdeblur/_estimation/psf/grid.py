"""A patch on a padded periodic grid, whose other pixels are not observed."""

import math

import numpy as np

from fastdeblur._core import resources
from fastdeblur._core.problem import Array
from fastdeblur._core.workspace import aligned
from fastdeblur._estimation.psf.patches import Patch
from fastdeblur._kernels import blind, fourier, vectors
from fastdeblur.operators.fft_plan import fast_size
from fastdeblur.operators.transforms import FFTBuffer

#: The numbers of the spectra that follow the working space.
_DATA, _KERNEL, _PRIOR = 4, 5, 6


class Grid:
    """The data ``y``, and the transforms and filters of blind deconvolution with a kernel of a given side.

    The kernel lies in the grid's corner, so the sharp image is shifted against the data by half that side.

    Attributes
    ----------
    images, spectra
        Working space: four of each, in the layouts of the kernel `blind`.
    data, kernel, prior
        The spectra ``Y``, ``K`` and ``Z``. A `deconvolve` draws the gradient towards a field whose ``D'`` is ``Z``.
    trust
        1 where the sharp image lies under observed pixels, and 0 elsewhere.
    """

    def __init__(self, patch: Patch, side: int, workers: int, spare: int = 0) -> None:
        self.side, self.shape = side, fast_size([n + max(side, spare) for n in patch.values.shape])
        self._pixels = math.prod(self.shape)
        self._buffer = buffer = FFTBuffer(4, 1, self.shape, np.float32, resources.threads_for(self._pixels, workers))
        self._flat = buffer.new_spectra(7, 1)
        self._flat[_PRIOR].fill(0)
        self.images = buffer.values[:, 0, 0]
        blocks, lanes = self._flat.shape[2], buffer.lanes
        spectra = self._flat[:, 0, :, : self.shape[0] * 2 * lanes].reshape(7, blocks, -1, 2, lanes)
        self.spectra, (self.data, self.kernel, self.prior) = spectra[:4], spectra[4:]

        self.frequencies, across = buffer.frequencies(1).astype(np.intc), buffer.frequencies(2)
        self._unused = np.count_nonzero(across < 0) * self.shape[0]
        self._angles = 2 * np.pi * np.fft.fftfreq(self.shape[0])[self.frequencies], 2 * np.pi * across / self.shape[1]
        self.laplacian = self.gains(np.add, *(2 - 2 * np.cos(angle) for angle in self._angles))
        self.laplacian[0, 0, 0] = 1e-6

        self._patch, self._frame = patch, tuple(map(slice, patch.values.shape))
        self._y = _continued(patch.values, self.shape)
        self._free = np.ones(self.shape, np.float32)
        self._free[self._frame] = 0 if patch.observed is None else ~patch.observed
        self.trust = np.roll(1 - self._free, (-(side // 2),) * 2, (0, 1))
        self.observed = patch.values.size if patch.observed is None else np.count_nonzero(patch.observed)

    def gains(self, combine: np.ufunc, down: Array, across: Array) -> Array:
        """Real gains from a value for each line and one for each frequency across."""
        blocks, lines, _, lanes = self.data.shape
        out = aligned((blocks, lines, lanes), np.float32)
        by_line, by_block = np.repeat(down.astype(np.float32), lanes), across.astype(np.float32).reshape(-1, lanes)
        combine(by_line, np.tile(by_block, lines), out=out.reshape(blocks, -1))
        return out

    def gaussian(self, sigma: float) -> Array:
        """The gains of a Gaussian blur."""
        return self.gains(np.multiply, *(np.exp(-0.5 * (sigma * angle) ** 2) for angle in self._angles))

    def transform(self, first: int, count: int = 1, into: int | None = None, rows: int | None = None) -> None:
        """From `images`, which are 0 below so many ``rows``, to the like `spectra` or those from ``into`` on."""
        into = first if into is None else into
        images, spectra = self._buffer.values[first : first + count], self._flat[into : into + count]
        self._buffer.forward(images, spectra, True, None if rows is None else (1, rows))

    def transform_back(self, count: int = 1, rows: int | None = None) -> None:
        """From the first `spectra`, which are lost, to the first `images` or some ``rows`` of them, unscaled."""
        fourier.columns(self._flat[:count], *self._buffer.plans, True, self._buffer.workers)
        self._buffer.inverse(self._buffer.values[:count], self._flat[:count], None if rows is None else (1, rows))

    def set_kernel(self, kernel: Array, gains: Array | None = None) -> None:
        self.images[0].fill(0)
        self.images[0, : self.side, : self.side] = kernel
        self.transform(0, into=_KERNEL, rows=self.side)
        if gains is not None:
            blind.scale(self.kernel, gains)

    def set_prior(self, image: int) -> None:
        self.transform(image, into=_PRIOR)

    def deconvolve(self, penalty: float, reblurs: bool = False) -> float:
        """Put the least of ``|K u - y|^2 + penalty |D u - z|^2`` into the first image, or with ``reblurs`` its blur.

        Returns the mean of ``L / (|K|^2 + penalty L)``.
        """
        spectra = self.kernel, self.data, self.prior
        trace = blind.deconvolve(*spectra, self.laplacian, penalty, 1 / self._pixels, reblurs, self.spectra[0])
        self.transform_back()
        return (trace - self._unused / penalty) / (self.laplacian.size - self._unused)

    def predict(self, penalty: float) -> None:
        """Replace the pixels that were not observed by the blur of the deconvolved image."""
        self.deconvolve(penalty, reblurs=True)
        self._set_data()

    def impute(self, penalty: float, steps: int) -> None:
        """Give those pixels the values that suit the kernel, with no field ``z``, by conjugate gradients.

        They minimise the sum of ``|Y|^2 L / (|K|^2 + penalty L)``.
        """
        gains = aligned(self.laplacian.shape, np.float32)
        blind.whitening(self.kernel, self.laplacian, penalty, gains)
        image, y = self.images[0], self._y.reshape(-1)
        residual, direction, product = np.empty((3, self._pixels), np.float32)

        def apply(values: Array, out: Array) -> Array:
            image[...] = values.reshape(self.shape)
            self._buffer.filter(self._buffer.values[:1], self._flat[:1], gains.reshape(len(gains), -1), real=True)
            return np.multiply(image, self._free, out=out.reshape(self.shape)).reshape(-1)

        direction[...] = apply(y, residual)
        squares = vectors.dot(residual, residual, 1)
        for _ in range(steps):
            curvature = vectors.dot(direction, apply(direction, product), 1)
            if not curvature > 0:
                break
            vectors.combine(-squares / curvature, direction, 1.0, y, 1)
            last, squares = squares, vectors.add_and_dot(-squares / curvature, product, residual, residual, 1)
            vectors.combine(1.0, residual, squares / last, direction, 1)
        image[...] = self._y
        self._set_data()

    def _set_data(self) -> None:
        frame, patch = self.images[0][self._frame], self._patch
        np.copyto(frame, patch.values, where=True if patch.observed is None else patch.observed)
        self.transform(0, into=_DATA)


def _continued(values: Array, shape: tuple[int, ...]) -> Array:
    """The values in the corner of a grid, with straight ramps from their last row and column round to their first."""
    out, (height, width) = np.empty(shape, np.float32), values.shape
    out[:height, :width] = values
    for lines, n in ((out[:, :width], height), (out.T, width)):
        ramp = np.linspace(0, 1, len(lines) - n + 2, dtype=np.float32)[1:-1, np.newaxis]
        lines[n:] = lines[n - 1] + ramp * (lines[0] - lines[n - 1])
    return out
