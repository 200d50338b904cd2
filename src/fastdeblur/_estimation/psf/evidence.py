"""The measures of whether a kernel is a blur that a patch really has. `candidates` and `members` judge them."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import ndimage

from fastdeblur._core.problem import Array
from fastdeblur._estimation.psf.grey import Photograph
from fastdeblur._estimation.psf.grid import Grid
from fastdeblur._estimation.psf.patches import Patch, quantiles
from fastdeblur._estimation.psf.propagation import noise_of
from fastdeblur._estimation.psf.spectrum import Periodograms

_POINT = np.ones((1, 1))
#: The side of the patch on which free-form kernels are judged.
_SIDE = 384
#: The pixels at each side of a restored patch that are not judged.
_FRAME = 8
#: The tiles of the spectrum have this side, and as much again for every so many pixels of the kernel.
_TILE, _KERNEL_A_TILE = 96, 64
#: The steps that predict the pixels round the patch, before it is filtered.
_IMPUTATION_STEPS = 8
#: The overshoot passes over this share of the pixels at each end of the range.
_OUTLYING_SHARE = 0.002
#: A patch's detail is its difference from the mean over a box of this side.
_DETAIL_BOX = 15
#: A change counts as at least this share of the detail's energy, so that its logarithm is finite.
_LEAST_CHANGE = 1e-4

# Fitted by the study "psf-evidence".
#: The variance that Wiener's filter expects of the sharp patch's gradient.
_GRADIENT_VARIANCE = 0.002


@dataclass(frozen=True)
class Reference:
    """The patch on which kernels are judged, and its measures without a blur. Each is computed when first asked for."""

    patch: Patch
    workers: int

    @classmethod
    def of(cls, photograph: Photograph, workers: int) -> "Reference":
        """The part of a photograph with the most edges, which leaves out clipped highlights."""
        return cls(photograph.pyramid(_SIDE).patch(0), workers)

    @cached_property
    def noise(self) -> float:
        """The standard deviation of the patch's noise, with the model's error."""
        return noise_of(self.patch)

    @cached_property
    def periodograms(self) -> Periodograms:
        return Periodograms(self.patch)

    @cached_property
    def denoised(self) -> Array:
        denoised, _ = self.wiener_filtered(_POINT)
        return denoised

    @cached_property
    def sparsity(self) -> float:
        return self.sparsity_of(self.denoised)

    @cached_property
    def detail(self) -> float:
        """The mean square of the patch's detail."""
        return float(np.square(self.denoised - ndimage.uniform_filter(self.denoised, _DETAIL_BOX)).mean())

    def wiener_filtered(self, kernel: Array) -> tuple[Array, Array]:
        """Wiener's estimate of the sharp patch, and its blur, without their frames."""
        penalty, half = self.noise * self.noise / _GRADIENT_VARIANCE, len(kernel) // 2
        inner = tuple(slice(_FRAME, n - _FRAME) for n in self.patch.values.shape)
        grid = Grid(self.patch, len(kernel), self.workers, least_padding=_FRAME)
        grid.set_kernel(kernel)
        grid.impute(penalty, _IMPUTATION_STEPS if half else 0)
        grid.deconvolve(penalty)
        restored = np.roll(grid.images[0], (half, half), (0, 1))[inner]
        if half:
            grid.deconvolve(penalty, reblurs=True)
        return restored, grid.images[0][inner].copy()

    def sparsity_of(self, image: Array) -> float:
        """The logarithm of the gradient's root mean square over its mean length, where the patch was observed."""
        squares = np.square(image[1:, 1:] - image[:-1, 1:]) + np.square(image[1:, 1:] - image[1:, :-1])
        if self.patch.observed is not None:
            squares = squares[self.patch.observed[_FRAME + 1 : -_FRAME, _FRAME + 1 : -_FRAME]]
        if not squares.any():
            return 0.0
        return math.log(math.sqrt(squares.mean()) / np.sqrt(squares).mean())


@dataclass(frozen=True)
class Evidence:
    """The measures of one kernel. Each is computed when it is first asked for."""

    reference: Reference
    kernel: Array

    def likelihood_gain(self, lower_half: bool) -> float:
        """How much better than no blur the kernel explains the spectrum or its lower half, in log-likelihood a term."""
        tile = _TILE * (1 + len(self.kernel) // _KERNEL_A_TILE)
        likelihood = self.reference.periodograms.likelihood(tile, _TILE // 2 if lower_half else _TILE)
        return likelihood.cost(_POINT) - likelihood.cost(self.kernel)

    @property
    def sparsity_gain(self) -> float:
        """How much sparser the gradient is once the kernel is undone, than once the noise alone is filtered."""
        return self._restored_sparsity - self.reference.sparsity

    @property
    def overshoot(self) -> float:
        """How far the restored patch passes both ends of the range from 0 to 1, whichever is less."""
        restored, _ = self._restored_and_reblurred
        low, high = quantiles(restored, _OUTLYING_SHARE)
        return min(-low, high - 1)

    @property
    def ringing(self) -> float:
        """How much less sparse the restored patch's gradient is than that of its own blur."""
        _, reblurred = self._restored_and_reblurred
        return self.reference.sparsity_of(reblurred) - self._restored_sparsity

    @property
    def change(self) -> float:
        """The logarithm of the mean square by which undoing the kernel changes the patch, over that of its detail."""
        restored, _ = self._restored_and_reblurred
        mean_square = float(np.square(restored - self.reference.denoised).mean())
        return math.log(mean_square / (self.reference.detail or 1.0) + _LEAST_CHANGE)

    @cached_property
    def _restored_and_reblurred(self) -> tuple[Array, Array]:
        return self.reference.wiener_filtered(self.kernel)

    @cached_property
    def _restored_sparsity(self) -> float:
        restored, _ = self._restored_and_reblurred
        return self.reference.sparsity_of(restored)
