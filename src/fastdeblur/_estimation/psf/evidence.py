"""The measures of whether a kernel is a blur that a patch really has. `decisions` judges them."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import ndimage

from fastdeblur._core.problem import Array
from fastdeblur._estimation.psf.grid import Grid
from fastdeblur._estimation.psf.patches import Patch, quantiles
from fastdeblur._estimation.psf.spectrum import Periodograms

_POINT = np.ones((1, 1))
#: The pixels at each side of a restored patch that are not judged.
_FRAME = 8
#: The tiles of the spectrum have this side, and as much again for every so many pixels of the kernel.
_TILE, _KERNEL_A_TILE = 96, 64
#: The steps that predict the pixels round the patch, before it is filtered.
_IMPUTATION_STEPS = 8
#: The overshoot passes over this share of the pixels at each end of the range.
_OUTLYING_SHARE = 0.002

# Fitted by the study "psf-evidence".
#: A free-form kernel has its zeros only roughly in place, so its power is raised by this much.
_POWER_FLOOR = 0.002
#: The variance that Wiener's filter expects of the sharp patch's gradient.
_GRADIENT_VARIANCE = 0.002


@dataclass(frozen=True)
class Evidence:
    """Each measure is computed when it is first asked for.

    Attributes
    ----------
    noise
        The standard deviation of the patch's noise, with the model's error.
    is_member
        Whether the kernel belongs to a family, or else is free-form.
    """

    patch: Patch
    periodograms: Periodograms
    kernel: Array
    noise: float
    is_member: bool
    workers: int

    @property
    def concentration(self) -> float:
        """The greatest share of the kernel that lies in a block of 3 x 3 pixels."""
        return 9 * float(ndimage.uniform_filter(self.kernel, 3, mode="constant").max())

    @cached_property
    def likelihood_gain(self) -> float:
        """How much better than no blur the kernel explains the spectrum, in log-likelihood a frequency."""
        tile = _TILE * (1 + len(self.kernel) // _KERNEL_A_TILE)
        likelihood = self.periodograms.likelihood(tile, _TILE)
        floor = 0.0 if self.is_member else _POWER_FLOOR
        return likelihood.cost(_POINT) - likelihood.cost(self.kernel, floor)

    @property
    def sparsity_gain(self) -> float:
        """How much sparser the gradient is once the kernel is undone, than once the noise alone is filtered."""
        denoised, _ = self._wiener_filtered(_POINT)
        return self._restored_sparsity - self._sparsity(denoised)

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
        return self._sparsity(reblurred) - self._restored_sparsity

    @cached_property
    def _restored_and_reblurred(self) -> tuple[Array, Array]:
        return self._wiener_filtered(self.kernel)

    @cached_property
    def _restored_sparsity(self) -> float:
        restored, _ = self._restored_and_reblurred
        return self._sparsity(restored)

    def _wiener_filtered(self, kernel: Array) -> tuple[Array, Array]:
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
        return restored, grid.images[0][inner]

    def _sparsity(self, image: Array) -> float:
        """The logarithm of the gradient's root mean square over its mean length, where the patch was observed."""
        squares = np.square(image[1:, 1:] - image[:-1, 1:]) + np.square(image[1:, 1:] - image[1:, :-1])
        if self.patch.observed is not None:
            squares = squares[self.patch.observed[_FRAME + 1 : -_FRAME, _FRAME + 1 : -_FRAME]]
        if not squares.any():
            return 0.0
        return math.log(math.sqrt(squares.mean()) / np.sqrt(squares).mean())
