"""The model of ``preset="sky"``. docs/methods/star-fields.md describes it."""

from dataclasses import dataclass, replace
from typing import ClassVar, Self

import numpy as np

from fastdeblur._core.imports import ndimage
from fastdeblur._core.problem import Array, Problem
from fastdeblur._estimation.sky import EmptySky, empty_sky
from fastdeblur.models.base import Model
from fastdeblur.psf._width import full_width

#: The width in pixels below which a star is no longer round.
LEAST_ROUND_WIDTH = 2.0
#: By default stars get this share of their width.
_DEFAULT_SHARE = 0.5
#: A point that is shared between two pixels gains a variance of at most 1/4. This share of the Laplacian removes that.
_NARROWING = 1 / 8

# Fitted by the study "sky".
#: The weight is this factor times this power of the PSF's norm.
_WEIGHT, _WEIGHT_EXPONENT = 2.4, 1.66

# Fitted by the study "sky-denoising".
_DENOISING_WEIGHT = 1.0


@dataclass(frozen=True)
class StarField(Model):
    """Light that lies above a smooth floor and is regularised by `RootTV`, seen through a round Gaussian.

    Attributes
    ----------
    resolution
        The Gaussian's full width at half maximum, in pixels. None takes it from the PSF.
    skies
        The empty sky of each channel. None takes them from the frame.

    References
    ----------
    Magain, Courbin and Sohy, "Deconvolution with correct sampling", 1998.
    """

    resolution: float | None = None
    skies: tuple[EmptySky, ...] | None = None

    #: The data are measured in the sky's noise, so the weight has no unit.
    degree: ClassVar[float] = 2
    separates_channels: ClassVar[bool] = True

    @property
    def ignores_constants(self) -> bool:
        return False

    def rescaled(self, factor: float) -> Self:
        if self.skies is None:
            return self
        return replace(self, skies=tuple(EmptySky(factor * sky.level, factor * sky.sigma) for sky in self.skies))

    def fitted(self, problem: Problem) -> Self:
        if self.skies is not None:
            return self
        seeing = seeing_of(problem.psf)
        skies = []
        for number in range(len(problem.data)):
            channel = problem.channel(number)
            sky = empty_sky(without_background(channel)[0], None if channel.mask is None else channel.mask[0], seeing)
            skies.append(sky._replace(sigma=problem.sigma or sky.sigma))
        return replace(self, skies=tuple(skies))

    def for_other_frames(self) -> Self:
        return replace(self, skies=None)

    def weight_for(self, problem: Problem, workers: int) -> float:
        if problem.psf is None:
            return _DENOISING_WEIGHT
        return _WEIGHT * float(np.linalg.norm(narrowed(problem.psf))) ** _WEIGHT_EXPONENT

    def resolution_for(self, psf: Array | None) -> float:
        """The width of the result's stars."""
        if self.resolution is not None:
            return self.resolution
        seeing = seeing_of(psf)
        return min(seeing, max(LEAST_ROUND_WIDTH, _DEFAULT_SHARE * seeing))

    def warnings_for(self, problem: Problem, background_was_found: bool) -> list[str]:
        if problem.psf is None or self.resolution is not None or seeing_of(problem.psf) > LEAST_ROUND_WIDTH:
            return []
        return [
            f"the stars are only {seeing_of(problem.psf):.1f} pixels wide at half their peak, which is too small to "
            "get narrower and stay round; only their wings and the noise are removed"
        ]


def seeing_of(psf: Array | None) -> float:
    """The width of the frame's stars. Without a PSF they are taken to be as narrow as round ones can be."""
    return LEAST_ROUND_WIDTH if psf is None else full_width(psf)


def without_background(problem: Problem) -> Array:
    """The data less the background that the user gave with a noise of counts."""
    return problem.data - problem.background if np.any(problem.background) else problem.data


def narrowed(psf: Array) -> Array:
    """The PSF with sum 1, made so much narrower that it can draw a star between two pixels.

    With the PSF itself the fit would draw such a star too wide, and take the excess from the light around it.
    """
    psf = psf / psf.sum()
    narrow = np.maximum(psf - _NARROWING * ndimage.laplace(psf), 0)
    return narrow / narrow.sum()
