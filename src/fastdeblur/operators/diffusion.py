"""The operator ``L = D' W D`` of a lagged-diffusivity step, where ``W = weight / sqrt(|D u|^2 + beta^2)``.

``L u`` is the gradient of ``weight * R`` at the image ``u`` from which ``W`` was taken. Images are grey and float64.
"""

from typing import Protocol

import numpy as np

from fastdeblur._core.problem import Array
from fastdeblur._kernels import five_point, vectors
from fastdeblur.operators.fractional import FractionalGradient


class Diffusion(Protocol):
    """``L`` for one regulariser.

    Attributes
    ----------
    softest
        About the least eigenvalue of ``D'D`` that is not zero.
    """

    beta: float
    softest: float

    def lag(self, u: Array) -> float:
        """Take ``W`` from ``u`` and return ``R(u)``."""

    def add(self, v: Array, out: Array) -> Array:
        """Add ``L v`` to ``out`` and return it."""


class EdgeDiffusion:
    """``L`` for total variation: five points, with the weights `down` and `right` on the edges that leave a pixel."""

    def __init__(
        self, shape: tuple[int, ...], weight: float, beta: float, isotropic: bool, periodic: bool, workers: int = 1
    ) -> None:
        self.weight, self.beta, self.isotropic, self.periodic, self.workers = weight, beta, isotropic, periodic, workers
        self.softest = 4 / max(shape) ** 2
        self.down, self.right = np.empty(shape), np.empty(shape)

    def lag(self, u: Array) -> float:
        return five_point.diffusivities(
            u, self.weight, self.beta, self.down, self.right, self.isotropic, self.periodic, self.workers
        )

    def add(self, v: Array, out: Array) -> Array:
        five_point.product(v, self.down, self.right, 0.0, out, True, self.periodic, self.workers)
        return out

    def plus_identity(self, v: Array, out: Array) -> Array:
        """Overwrite ``out`` with ``(I + L) v`` and return it."""
        five_point.product(v, self.down, self.right, 1.0, out, False, self.periodic, self.workers)
        return out


class FractionalDiffusion:
    """``L`` for fractional variation, with one of the `weights` for each pixel."""

    def __init__(self, gradient: FractionalGradient, weight: float, beta: float, workers: int = 1) -> None:
        self.gradient, self.weight, self.beta, self.workers = gradient, weight, beta, workers
        self.softest = float(gradient.normal_symbol().ravel()[1:].min(initial=1.0))
        self.weights = np.empty(gradient.shape)
        self._closed = np.zeros(gradient.shape)

    def lag(self, u: Array) -> float:
        down, right = (np.ascontiguousarray(self.gradient.along(u, axis)) for axis in (-2, -1))
        return five_point.pixel_diffusivities(down, right, self.weight, self.beta, self.weights, self.workers)

    def add(self, v: Array, out: Array) -> Array:
        for axis, edges in ((-2, (self.weights, self._closed)), (-1, (self._closed, self.weights))):
            part = np.ascontiguousarray(self.gradient.filtered(v, axis))
            if self.gradient.stencil == "staggered":  # the difference, the weight and the transpose in one pass
                part, smooth = np.empty_like(part), part
                five_point.product(smooth, *edges, 0.0, part, False, self.gradient.periodic, self.workers)
            else:
                part *= self.weights
            part = self.gradient.filtered(part, axis, overwrite=True)
            vectors.combine(1.0, part.ravel(), 1.0, out.ravel(), self.workers)
        return out
