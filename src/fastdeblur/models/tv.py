"""Total variation."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from fastdeblur._core import checks
from fastdeblur._core.problem import Array
from fastdeblur.models.splitting import Component, SplittableModel, Splitting, Term, smoothed
from fastdeblur.operators.differences import gradient


@dataclass(frozen=True)
class TV(SplittableModel):
    """Total variation: ``R(u) = sum sqrt(|grad u|^2 + beta^2)``. It keeps edges and favours flat regions.

    Parameters
    ----------
    isotropic : bool, default True
        If false, each direction has a square root of its own, which favours edges along the axes.
        Colour channels share the root in both kinds.
    beta : float, default 0
        Smoothing of the kink at zero, in intensity units. The lagged-diffusivity solvers need it above 0.

    References
    ----------
    Rudin, Osher and Fatemi, "Nonlinear total variation based noise removal algorithms", 1992.

    Examples
    --------
    >>> import fastdeblur as fd
    >>> scene = fd.scenes.shapes(32)
    >>> noisy = fd.scenes.add_noise(scene, 0.1)
    >>> restored = fd.denoise(noisy, 0.08, model=fd.TV(isotropic=False))
    >>> fd.metrics.psnr(scene, restored) > fd.metrics.psnr(scene, noisy) + 2
    True
    """

    isotropic: bool = True
    beta: float = 0.0

    def __post_init__(self) -> None:
        checks.one_of("isotropic", self.isotropic, (True, False))
        checks.number("beta", self.beta, 0)

    def rescaled(self, factor: float) -> Self:
        return replace(self, beta=self.beta * factor) if self.beta else self

    def splitting(self, shape: tuple[int, ...], spacing: tuple[float, ...], periodic: bool) -> Splitting:
        slopes = [Component((Term(0, axis, 1 / h),), short=(axis,)) for axis, h in enumerate(spacing)]
        groups = [slopes] if self.isotropic else [[slope] for slope in slopes]
        return Splitting(tuple(smoothed(group, self.beta) for group in groups))

    def value(self, u: Array, spacing: tuple[float, ...], periodic: bool) -> float:
        """``R(u)`` for ``u`` of shape ``(channels, *shape)``."""
        squares = np.square(gradient(u, spacing, periodic)).sum(axis=(0, 1) if self.isotropic else 1)
        return float(np.sqrt(squares + self.beta**2).sum(dtype=np.float64))
