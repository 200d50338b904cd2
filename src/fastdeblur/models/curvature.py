"""Mean curvature."""

import math
from dataclasses import dataclass, replace
from typing import ClassVar, Self

from fastdeblur._core import checks
from fastdeblur._core.problem import Problem
from fastdeblur._estimation.noise import noise_level
from fastdeblur._estimation.texture import mean_square_laplacian
from fastdeblur.models.base import Model

# The defaults below were fitted to photographs and smooth scenes, in units in which the data span 0 to 1.
_LEAST_NOISE = 1e-3
#: A weight more than this many times the typical one is read as a sign of more noise than the image shows.
_MOST_EXCESS = 30.0


@dataclass(frozen=True)
class MeanCurvature(Model):
    """``R(u) = 1/2 sum kappa^2`` (``power=2``) or ``sum |kappa|`` (``power=1``).

    ``kappa = div(grad u / sqrt(|grad u|^2 + beta^2))`` is the mean curvature of the image's surface. The model keeps
    edges and leaves no staircase on smooth shading. The weight has the unit of an intensity squared: for noise of
    standard deviation ``sigma``, photographs need about ``2 sigma^2``, and smooth scenes up to ten times that.

    Parameters
    ----------
    beta : float, optional
        In intensity units; slopes well above it count as edges. None takes it from the image's range, and from
        its noise level or, under a blur, its texture. A weight that suits a smooth scene lowers it.
    power : {2, 1}, default 2
        Whether the curvature is squared, or taken in absolute value.
    isotropic : bool, default True
        If false, each direction has a square root of its own. That needs ``power=2``.

    References
    ----------
    Zhu and Chan, "Image denoising using mean curvature of image surface", 2012.
    Sun and Chen, "A new iterative algorithm for mean curvature-based variational image denoising", 2014.

    Examples
    --------
    >>> import fastdeblur as fd
    >>> scene = fd.scenes.hemisphere(32)
    >>> noisy = fd.scenes.add_noise(scene, 0.05)
    >>> restored = fd.denoise(noisy, 0.005, model=fd.MeanCurvature())
    >>> fd.metrics.psnr(scene, restored) > fd.metrics.psnr(scene, noisy) + 2
    True
    """

    beta: float | None = None
    power: int = 2
    isotropic: bool = True

    degree: ClassVar[int] = 0

    def __post_init__(self) -> None:
        if self.beta is not None:
            checks.number("beta", self.beta, 0, above=True)
        checks.one_of("power", self.power, (2, 1))
        checks.one_of("isotropic", self.isotropic, (True, False))
        if self.power == 1 and not self.isotropic:
            raise ValueError("isotropic=False needs power=2")

    def rescaled(self, factor: float) -> Self:
        return self if self.beta is None else replace(self, beta=self.beta * factor)

    def fitted(self, problem: Problem) -> Self:
        if self.beta is not None:
            return self
        if self._suits_multigrid(problem):
            sigma, excess = _noise_and_excess(problem)
            return replace(self, beta=math.sqrt(sigma / 170) / max(excess, 1) ** 0.25)
        if problem.psf is not None and self.power == 2:
            # Where the scene's slopes swing by much more than beta, strong stripes that the blur hides would lower
            # the curvature. So beta grows with the texture that this weight lets through.
            gain = float(problem.psf.sum())
            texture = mean_square_laplacian(problem.data, problem.psf / gain, problem.weight / 0.3**2)
            return replace(self, beta=min(math.hypot(0.03, 3 * texture), 0.3) / abs(gain))
        sigma = max(noise_level(problem.data), _LEAST_NOISE)
        if self.power == 1:
            return replace(self, beta=max(0.05, (2.5 if problem.psf is None else 1.5) * sigma))
        excess = max(problem.weight / self.typical_weight(problem, sigma), 1)
        return replace(self, beta=max(0.045 / math.sqrt(excess), 0.03))

    def typical_weight(self, problem: Problem, sigma: float) -> float:
        """The weight that suits photographs with this much noise, both in the problem's units."""
        if self._suits_multigrid(problem):
            return _denoising_weight(sigma)
        if problem.psf is None:
            return (1.3 if self.power == 2 else 2.5) * sigma**2
        return (2.5 if self.power == 2 else 1.6) * sigma**2

    def _suits_multigrid(self, problem: Problem) -> bool:
        """Whether the default solver is the one with a penalty, which needs other values than the exact energy."""
        return self.power == 2 and self.isotropic and problem.psf is None and len(problem.shape) < 3


def default_penalty(problem: Problem, averaged: bool) -> float:
    """The multigrid solver's penalty. It bounds how far that solver smooths, so it has to grow with the weight."""
    sigma, excess = _noise_and_excess(problem)
    typical = 20 * sigma if averaged else 18.5 * math.sqrt(sigma)
    return max(typical * excess**0.7, 20 * problem.weight)


def _denoising_weight(sigma: float) -> float:
    return 10.9 * sigma**2.7


def _noise_and_excess(problem: Problem) -> tuple[float, float]:
    """The noise level to plan for, and the weight as a multiple of the typical one for it."""
    implied = (problem.weight / (_MOST_EXCESS * _denoising_weight(1.0))) ** (1 / 2.7)
    sigma = max(noise_level(problem.data), implied, _LEAST_NOISE)
    return sigma, problem.weight / _denoising_weight(sigma)
