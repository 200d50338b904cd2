"""A patch on a padded periodic grid, whose other pixels are not observed.

Capitals are spectra: ``Y`` of the data and ``K`` of the kernel. ``D`` is the gradient, and ``L = |D|^2``.
"""

import math

import numpy as np

from fastdeblur._core import resources
from fastdeblur._core.problem import Array
from fastdeblur._core.workspace import aligned
from fastdeblur._estimation.psf.patches import Patch
from fastdeblur._kernels import blind, fourier, vectors
from fastdeblur.operators.fft_plan import fast_size
from fastdeblur.operators.transforms import FFTBuffer

#: How many images and spectra are working space.
_WORKING = 4
#: The numbers of the spectra that follow those.
_DATA, _KERNEL, _PRIOR = _WORKING, _WORKING + 1, _WORKING + 2
#: ``L`` is divided by, so it has this value in place of 0 at frequency 0.
_LEAST_LAPLACIAN = 1e-6


class Grid:
    """The data ``y``, and the transforms and filters of blind deconvolution with a kernel of a given side.

    The kernel lies in the grid's corner, so the sharp image is shifted against the data by half that side.

    Attributes
    ----------
    images, spectra
        Working space: four of each, in the layouts of `fastdeblur._kernels.blind`.
    data, kernel, prior
        The spectra ``Y``, ``K`` and ``Z``. A `deconvolve` draws the gradient towards a field whose ``D'`` is ``Z``.
    laplacian
        The gains ``L``.
    frequencies
        The frequency along Y of each line of a spectrum.
    weights
        1 where the sharp image lies under observed pixels, and 0 elsewhere.
    observed_count
        How many pixels those are.
    """

    def __init__(self, patch: Patch, side: int, workers: int, least_padding: int = 0) -> None:
        self.side = side
        self.shape = fast_size([n + max(side, least_padding) for n in patch.values.shape])
        self._pixels = math.prod(self.shape)
        self._allocate(resources.threads_for(self._pixels, workers))

        self.frequencies = self._buffer.frequencies(1).astype(np.intc)
        across = self._buffer.frequencies(2)
        self._unused_entries = np.count_nonzero(across < 0) * self.shape[0]  # they fill the last block's lanes
        self._angles_down = 2 * np.pi * np.fft.fftfreq(self.shape[0])[self.frequencies]
        self._angles_across = 2 * np.pi * across / self.shape[1]
        self.laplacian = self._gains(np.add, 2 - 2 * np.cos(self._angles_down), 2 - 2 * np.cos(self._angles_across))
        self.laplacian[0, 0, 0] = _LEAST_LAPLACIAN

        self._patch = patch
        self._frame = tuple(slice(n) for n in patch.values.shape)
        self._y = _continued(patch.values, self.shape)
        self._unobserved = np.ones(self.shape, np.float32)
        if patch.observed is None:
            self._unobserved[self._frame] = 0
            self.observed_count = patch.values.size
        else:
            self._unobserved[self._frame] = ~patch.observed
            self.observed_count = int(np.count_nonzero(patch.observed))
        self.weights = np.roll(1 - self._unobserved, (-(side // 2),) * 2, (0, 1))

    def _allocate(self, threads: int) -> None:
        self._buffer = FFTBuffer(_WORKING, 1, self.shape, np.float32, threads)
        self.images = self._buffer.values[:, 0, 0]
        # The transforms take the spectra as they are stored, and the other kernels take views of them.
        self._stored = self._buffer.new_spectra(_PRIOR + 1, 1)
        self._stored[_PRIOR].fill(0)
        count, _, blocks, _ = self._stored.shape
        lines, lanes = self.shape[0], self._buffer.lanes
        views = self._stored[:, 0, :, : lines * 2 * lanes].reshape(count, blocks, lines, 2, lanes)
        self.spectra = views[:_WORKING]
        self.data, self.kernel, self.prior = views[_DATA], views[_KERNEL], views[_PRIOR]

    def _gains(self, combine: np.ufunc, down: Array, across: Array) -> Array:
        """Real gains from a value for each line and one for each frequency across."""
        blocks, lines, _, lanes = self.data.shape
        gains = aligned((blocks, lines, lanes), np.float32)
        by_line = np.repeat(down.astype(np.float32), lanes)
        by_block = np.tile(across.astype(np.float32).reshape(blocks, lanes), lines)
        combine(by_line, by_block, out=gains.reshape(blocks, -1))
        return gains

    def gaussian(self, sigma: float) -> Array:
        """The gains of a Gaussian blur."""
        down = np.exp(-0.5 * (sigma * self._angles_down) ** 2)
        across = np.exp(-0.5 * (sigma * self._angles_across) ** 2)
        return self._gains(np.multiply, down, across)

    def transform(self, first: int, count: int = 1, into: int | None = None, rows: int | None = None) -> None:
        """Transform ``count`` of the `images` into the spectra of the same numbers, or into those from ``into`` on.

        If ``rows`` is given, the images are 0 below so many rows.
        """
        if into is None:
            into = first
        images = self._buffer.values[first : first + count]
        self._buffer.forward(images, self._stored[into : into + count], True, None if rows is None else (1, rows))

    def transform_back(self, count: int = 1, rows: int | None = None) -> None:
        """From the first `spectra`, which are lost, to the first `images` or some ``rows`` of them, unscaled."""
        spectra = self._stored[:count]
        fourier.columns(spectra, *self._buffer.plans, True, self._buffer.workers)
        self._buffer.inverse(self._buffer.values[:count], spectra, None if rows is None else (1, rows))

    def set_kernel(self, kernel: Array, gains: Array | None = None) -> None:
        """Make ``K`` the kernel's spectrum, times these gains. The first image is lost."""
        self.images[0].fill(0)
        self.images[0, : self.side, : self.side] = kernel
        self.transform(0, into=_KERNEL, rows=self.side)
        if gains is not None:
            blind.scale(self.kernel, gains)

    def set_prior(self, image: int) -> None:
        """Make ``Z`` the spectrum of the image of this number."""
        self.transform(image, into=_PRIOR)

    def deconvolve(self, penalty: float, reblurs: bool = False) -> float:
        """Put the least of ``|K u - y|^2 + penalty |D u - z|^2`` into the first image, or with ``reblurs`` its blur.

        Returns the mean of ``L / (|K|^2 + penalty L)``.
        """
        scale = 1 / self._pixels
        out = self.spectra[0]
        total = blind.deconvolve(self.kernel, self.data, self.prior, self.laplacian, penalty, scale, reblurs, out)
        self.transform_back()
        # K is 0 in the unused entries, so each has added 1 / penalty.
        return (total - self._unused_entries / penalty) / (self.laplacian.size - self._unused_entries)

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
        gradient, direction, product = np.empty((3, self._pixels), np.float32)

        def apply_hessian(values: Array, out: Array) -> None:
            image[...] = values.reshape(self.shape)
            self._buffer.filter(self._buffer.values[:1], self._stored[:1], gains.reshape(len(gains), -1), real=True)
            np.multiply(image, self._unobserved, out=out.reshape(self.shape))

        apply_hessian(y, gradient)
        direction[...] = gradient
        squared_norm = vectors.dot(gradient, gradient, 1)
        for _ in range(steps):
            apply_hessian(direction, product)
            curvature = vectors.dot(direction, product, 1)
            if not curvature > 0:
                break
            step = -squared_norm / curvature
            vectors.combine(step, direction, 1.0, y, 1)
            last_squared_norm = squared_norm
            squared_norm = vectors.add_and_dot(step, product, gradient, gradient, 1)
            vectors.combine(1.0, gradient, squared_norm / last_squared_norm, direction, 1)
        image[...] = self._y
        self._set_data()

    def _set_data(self) -> None:
        """Make ``Y`` the spectrum of the first image, once the observed pixels have their values again."""
        observed = True if self._patch.observed is None else self._patch.observed
        np.copyto(self.images[0][self._frame], self._patch.values, where=observed)
        self.transform(0, into=_DATA)


def _continued(values: Array, shape: tuple[int, ...]) -> Array:
    """The values in the corner of a grid, with straight ramps from their last row and column round to their first."""
    height, width = values.shape
    continued = np.empty(shape, np.float32)
    continued[:height, :width] = values
    for lines, known in ((continued[:, :width], height), (continued.T, width)):
        ramp = np.linspace(0, 1, len(lines) - known + 2, dtype=np.float32)[1:-1, np.newaxis]
        lines[known:] = lines[known - 1] + ramp * (lines[0] - lines[known - 1])
    return continued
