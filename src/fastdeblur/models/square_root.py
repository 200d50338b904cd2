"""Regularisers of the square root of the image, for photon counts.

The root of a count has the same noise at every brightness, and its square cannot be negative.
"""

import math
from abc import abstractmethod
from dataclasses import dataclass, replace
from typing import ClassVar, Self

from fastdeblur._core import checks
from fastdeblur._core.problem import Array, Problem
from fastdeblur._core.wording import option
from fastdeblur._estimation.defects.moats import has_moats
from fastdeblur._estimation.defects.stars import has_undeclared_sky
from fastdeblur._estimation.noise import photon_of
from fastdeblur._estimation.roughness_weight import roughness_weight
from fastdeblur._estimation.weight import spectral
from fastdeblur.models.base import Model


class SquareRootModel(Model):
    """``R`` is a function of ``x = sqrt(u)``. Each channel is restored on its own, with its own weight."""

    needs_counts: ClassVar[bool] = True
    separates_channels: ClassVar[bool] = True

    @property
    def ignores_constants(self) -> bool:
        return False

    @abstractmethod
    def weight_for(self, problem: Problem, workers: int) -> float:
        """The automatic weight of a grey problem. It comes from a formula, without trial solves."""


@dataclass(frozen=True)
class Roughness(SquareRootModel):
    """``R(u) = sum (Laplacian sqrt(u))^2``, for fluorescence: smooth, rounded structures on a dark background.

    It needs counts: ``noise="poisson"``, ``"camera"`` or a `Camera`.

    References
    ----------
    Good and Gaskins, "Nonparametric roughness penalties for probability densities", 1971.

    Examples
    --------
    >>> import fastdeblur as fd
    >>> import numpy as np
    >>> scene, psf = 200 * fd.scenes.hemisphere(32), fd.psf.gaussian(1.0)
    >>> counts = np.random.default_rng(0).poisson(fd.blur(scene, psf).clip(0))
    >>> restored = fd.deblur(counts, psf, noise="poisson", model=fd.Roughness())
    >>> fd.metrics.psnr(scene, restored) > fd.metrics.psnr(scene, counts) + 2
    True
    """

    def rescaled(self, factor: float) -> Self:
        return self

    def weight_for(self, problem: Problem, workers: int) -> float:
        return roughness_weight(problem, workers)


@dataclass(frozen=True)
class RootTV(SquareRootModel):
    """``R(u) = sum sqrt(|grad sqrt(u)|^2 + beta^2)``, for stars: it smooths the sky and lets bright points be sharp.

    It needs counts: ``noise="poisson"``, ``"camera"`` or a `Camera`.

    Parameters
    ----------
    beta : float, optional
        Slopes below this are smoothed as by a square. Its square is in the image's units; None makes that one photon.

    References
    ----------
    Rudin, Osher and Fatemi, "Nonlinear total variation based noise removal algorithms", 1992.
    This model takes their regulariser of the square root of the image.

    Examples
    --------
    >>> import fastdeblur as fd
    >>> import numpy as np
    >>> sky, psf = np.zeros((32, 32)), fd.psf.gaussian(1.5)
    >>> sky[10, 20] = 5000
    >>> counts = np.random.default_rng(0).poisson(fd.blur(sky, psf) + 10)
    >>> restored = fd.deblur(counts, psf, noise="poisson", background=10, model=fd.RootTV())
    >>> bool(restored[10, 20] > 5 * counts[10, 20])
    True
    """

    beta: float | None = None

    degree: ClassVar[float] = 0.5

    def __post_init__(self) -> None:
        if self.beta is not None:
            checks.number("beta", self.beta, 0, above=True)

    def rescaled(self, factor: float) -> Self:
        return self if self.beta is None else replace(self, beta=self.beta * math.sqrt(factor))

    def fitted(self, problem: Problem) -> Self:
        if self.beta is not None:
            return self
        gain = 1.0 if problem.psf is None else float(problem.psf.sum())
        return replace(self, beta=math.sqrt(photon_of(problem) / gain))

    def weight_for(self, problem: Problem, workers: int) -> float:
        return spectral.root_tv_weight(problem, workers)

    def warnings_for(self, problem: Problem, background_was_found: bool) -> list[str]:
        if background_was_found or not has_undeclared_sky(problem):
            return []
        return [
            "the sky is taken for part of the scene, so stars will have dark rings and the sky will have grain; "
            f"pass {option('background', 'auto')}, or give the sky's level as {option('background')}"
        ]

    def warnings_of_result(self, problem: Problem, u: Array) -> list[str]:
        if has_undeclared_sky(problem) or not has_moats(problem, u):  # the first has a warning of its own
            return []
        return [
            "stars that lie on a galaxy or a nebula have dark moats in the result, since this model draws them "
            f"narrower than the pixels allow; {option('preset', 'sky')} in place of the model, noise and background "
            "gives round stars without moats"
        ]
