"""Mean curvature."""

import math
from dataclasses import dataclass, replace
from typing import ClassVar, Self

from fastdeblur._core import checks
from fastdeblur._core.problem import Array, Problem
from fastdeblur._estimation.noise import noise_level
from fastdeblur._estimation.texture import mean_square_laplacian
from fastdeblur.models.base import Model

# The defaults, for data that span 0 to 1. ``python -m bench.fit curvature`` refits those of beta and of the penalty.
#: They plan for at least this much noise.
_LEAST_NOISE = 1e-3
#: A weight more than this many times the typical one is read as a sign of more noise than the image shows.
_MOST_EXCESS = 30.0

#: The typical weight, from which the automatic search starts, in variances of the noise: for each power of the
#: curvature, without and with a blur.
_DENOISING_WEIGHTS = {2: 1.3, 1: 2.5}
_DEBLURRING_WEIGHTS = {2: 2.5, 1: 1.6}

# Denoising by multigrid. "Excess" is the weight as a multiple of the typical one, and a high one tells a smooth scene.
#: The typical weight is this factor times this power of the noise.
_MULTIGRID_WEIGHT = 10.9
_MULTIGRID_NOISE_POWER = 2.7
#: beta is this factor times the root of the noise, and falls with the fourth root of the excess.
_MULTIGRID_BETA = 0.0767
#: The typical penalty is the first factor times the noise, or with a derived tangent the second times its root.
_AVERAGED_PENALTY = 20.0
_DERIVED_PENALTY = 18.5
#: The penalty grows as this power of the excess, and is at least this many times the weight.
_PENALTY_POWER = 0.7
_LEAST_PENALTY = 20.0

# beta for the exact energy with power=2.
#: In denoising it is this at the typical weight, and falls with the root of the excess down to the least.
_DENOISING_BETA = 0.045
_LEAST_BETA = 0.03
#: In deblurring it is this many times the image's texture, between the least and the most.
_BETA_A_TEXTURE = 3.0
_MOST_BETA = 0.3

# beta for power=1: so many times the noise, and at least the last.
_ABSOLUTE_DENOISING_BETA = 2.5
_ABSOLUTE_DEBLURRING_BETA = 1.5
_LEAST_ABSOLUTE_BETA = 0.05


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
        return replace(self, beta=self._default_beta(problem))

    def typical_weight(self, problem: Problem, sigma: float) -> float:
        """The weight that suits photographs with this much noise, both in the problem's units."""
        if self._suits_multigrid(problem):
            return _multigrid_weight(sigma)
        weights = _DENOISING_WEIGHTS if problem.psf is None else _DEBLURRING_WEIGHTS
        return weights[self.power] * sigma**2

    def _default_beta(self, problem: Problem) -> float:
        if self._suits_multigrid(problem):
            sigma, excess = _noise_and_excess(problem)
            return _MULTIGRID_BETA * math.sqrt(sigma / math.sqrt(max(excess, 1)))
        if self.power == 2 and problem.psf is not None:
            return _deblurring_beta(problem, problem.psf)
        sigma = max(noise_level(problem.data), _LEAST_NOISE)
        if self.power == 1:
            factor = _ABSOLUTE_DENOISING_BETA if problem.psf is None else _ABSOLUTE_DEBLURRING_BETA
            return max(factor * sigma, _LEAST_ABSOLUTE_BETA)
        excess = max(problem.weight / self.typical_weight(problem, sigma), 1)
        return max(_DENOISING_BETA / math.sqrt(excess), _LEAST_BETA)

    def _suits_multigrid(self, problem: Problem) -> bool:
        """Whether the default solver is the one with a penalty, which needs other values than the exact energy."""
        return self.power == 2 and self.isotropic and problem.psf is None and len(problem.shape) < 3


def default_penalty(problem: Problem, averaged: bool) -> float:
    """The multigrid solver's penalty. It bounds how far that solver smooths, so it has to grow with the weight."""
    sigma, excess = _noise_and_excess(problem)
    typical = _AVERAGED_PENALTY * sigma if averaged else _DERIVED_PENALTY * math.sqrt(sigma)
    return max(typical * excess**_PENALTY_POWER, _LEAST_PENALTY * problem.weight)


def _deblurring_beta(problem: Problem, psf: Array) -> float:
    """A beta that grows with the texture that the weight lets through.

    Where the scene's slopes swing by much more than beta, strong stripes that the blur hides would lower the curvature.
    """
    gain = float(psf.sum())
    texture = mean_square_laplacian(problem.data, psf / gain, problem.weight / _MOST_BETA**2)
    beta = min(math.hypot(_LEAST_BETA, _BETA_A_TEXTURE * texture), _MOST_BETA)
    return beta / abs(gain)


def _multigrid_weight(sigma: float) -> float:
    return _MULTIGRID_WEIGHT * sigma**_MULTIGRID_NOISE_POWER


def _noise_and_excess(problem: Problem) -> tuple[float, float]:
    """The noise level to plan for, and the weight as a multiple of the typical one for it."""
    implied_by_weight = (problem.weight / (_MOST_EXCESS * _MULTIGRID_WEIGHT)) ** (1 / _MULTIGRID_NOISE_POWER)
    sigma = max(noise_level(problem.data), implied_by_weight, _LEAST_NOISE)
    return sigma, problem.weight / _multigrid_weight(sigma)
