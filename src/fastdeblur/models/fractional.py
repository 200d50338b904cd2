"""Total fractional-order variation."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from fastdeblur._core import checks
from fastdeblur._core.problem import Array
from fastdeblur.models.splitting import Component, SplittableModel, Splitting, Term, smoothed
from fastdeblur.models.tv import TV
from fastdeblur.operators.fractional import STENCILS, FractionalGradient, Stencil


@dataclass(frozen=True)
class FractionalTV(SplittableModel):
    """``R(u) = sum sqrt(|D u|^2 + beta^2)``, where ``D`` is a derivative of fractional order along each axis.

    Parameters
    ----------
    order : float, default 1.2
        From 1 to 2. Orders near 1 suit photographs; order 2 suits smooth shading.
    beta : float, default 0
        Smoothing of the kink at zero, in intensity units.
    stencil : {"staggered", "reflect", "zero"}, default "staggered"
        ``"staggered"`` equals total variation at order 1. ``"zero"`` is the shifted Gruenwald matrix of Al-Mahdi's
        paper, which darkens the borders; ``"reflect"`` is that matrix with reflecting ends.

    References
    ----------
    Al-Mahdi, "Preconditioning technique for an image deblurring problem with the total fractional-order variation
    model", 2023.

    Examples
    --------
    >>> import fastdeblur as fd
    >>> scene = fd.scenes.hemisphere(32)
    >>> noisy = fd.scenes.add_noise(scene, 0.05)
    >>> restored = fd.denoise(noisy, 0.04, model=fd.FractionalTV(order=1.6))
    >>> fd.metrics.psnr(scene, restored) > fd.metrics.psnr(scene, noisy) + 2
    True
    """

    order: float = 1.2
    beta: float = 0.0
    stencil: Stencil = "staggered"

    def __post_init__(self) -> None:
        checks.number("order", self.order, 1, 2)
        checks.number("beta", self.beta, 0)
        checks.one_of("stencil", self.stencil, STENCILS)

    @property
    def ignores_constants(self) -> bool:
        return self.stencil != "zero"

    def rescaled(self, factor: float) -> Self:
        return replace(self, beta=self.beta * factor) if self.beta else self

    def operator(self, shape: tuple[int, ...], spacing: tuple[float, ...], periodic: bool) -> FractionalGradient:
        """``D`` for an image of this spatial shape and pixel size."""
        return FractionalGradient(self.order, self.stencil, shape, spacing, periodic)

    def splitting(self, shape: tuple[int, ...], spacing: tuple[float, ...], periodic: bool) -> Splitting:
        staggered = self.stencil == "staggered"
        if staggered and self.order == 1:
            return TV(beta=self.beta).splitting(shape, spacing, periodic)
        # Field 1 + axis is the image after that axis's filter. The staggered stencil then takes its difference.
        if staggered:
            parts = [Component((Term(1 + axis, axis),), short=(axis,)) for axis in range(len(shape))]
        else:
            parts = [Component((Term(1 + axis, None),)) for axis in range(len(shape))]
        return Splitting((smoothed(parts, self.beta),), derivative=self.operator(shape, spacing, periodic))

    def value(self, u: Array, spacing: tuple[float, ...], periodic: bool) -> float:
        """``R(u)`` for ``u`` of shape ``(channels, *shape)``."""
        squares = np.square(self.operator(u.shape[1:], spacing, periodic).forward(u)).sum(axis=(0, 1))
        return float(np.sqrt(squares + self.beta**2).sum(dtype=np.float64))
