"""The mean curvature of an image's surface, by cell-centred finite differences."""

import math

import numpy as np
from numpy.typing import DTypeLike

from fastdeblur._core.problem import Array
from fastdeblur._kernels import curvature_stencils, vectors


class Surface:
    """``kappa = -G' v`` with ``v = G u / d`` and ``d = sqrt(|G u|^2 + beta^2)``, and the derivatives of its square.

    `fit` sets ``u``. Images are C-contiguous, and the attributes are flat along their last axis.
    """

    def __init__(
        self, shape: tuple[int, ...], periodic: bool, beta: float, isotropic: bool, dtype: DTypeLike, workers: int = 1
    ) -> None:
        self.shape, self.beta, self.workers = shape, beta, workers
        self.grid = (*(1,) * (3 - len(shape)), *shape, periodic)
        size = math.prod(shape)
        self.kappa = np.empty(size, dtype)
        self._normal, self._flux = np.empty((2, len(shape), size), dtype)
        self.inverse, self._stretch = np.empty((2, 1 if isotropic else len(shape), size), dtype)

    def fit(self, u: Array) -> "Surface":
        curvature_stencils.normals(u.ravel(), self.beta, self.grid, self._normal, self.inverse, self.workers)
        curvature_stencils.divergence(self._normal, 1.0, False, self.grid, self.kappa, self.workers)
        return self

    def value(self, power: int) -> float:
        """``1/2 sum kappa^2`` or ``sum |kappa|``."""
        if power == 1:
            return float(np.abs(self.kappa).sum(dtype=np.float64))
        return vectors.dot(self.kappa, self.kappa, self.workers) / 2

    def add_gradient(self, weight: float, out: Array) -> Array:
        """Add ``weight`` times the gradient of ``1/2 sum kappa^2``, which is ``L(u) u``, to ``out``."""
        self.assemble()
        curvature_stencils.divergence(self._flux, weight, True, self.grid, out.reshape(-1), self.workers)
        return out

    def assemble(self) -> None:
        """Prepare the stencil of ``L(u) = M^2 + G' diag(C / d^2) G``: ``M = G' diag(1 / d) G``, ``C = v . G kappa``."""
        curvature_stencils.assemble(
            self.kappa, self._normal, self.inverse, self.grid, self._flux, self._stretch, self.workers
        )

    def add_lagged(self, weight: float, x: Array, out: Array, border: Array | None = None) -> Array:
        """Add ``weight * (L(u) + diag(border) M) x`` to ``out``, after `assemble`."""
        x, flat, bend = x.ravel(), out.reshape(-1), np.empty_like(self.kappa)
        curvature_stencils.gradient(x, self.inverse, 1.0, False, self.grid, self._flux, self.workers)
        curvature_stencils.divergence(self._flux, 1.0, False, self.grid, bend, self.workers)  # -M x
        curvature_stencils.gradient(bend, self.inverse, 1.0, False, self.grid, self._flux, self.workers)
        curvature_stencils.gradient(x, self._stretch, -1.0, True, self.grid, self._flux, self.workers)
        curvature_stencils.divergence(self._flux, weight, True, self.grid, flat, self.workers)
        if border is not None:
            bend *= border.ravel()
            vectors.combine(-weight, bend, 1.0, flat, self.workers)
        return out

    def add_diffusion(self, factor: float, x: Array, out: Array, scale: Array | None = None) -> Array:
        """Add ``factor * G' diag(scale) G x`` to ``out``."""
        scale = None if scale is None else scale.reshape(1, -1)
        curvature_stencils.gradient(x.ravel(), scale, 1.0, False, self.grid, self._flux, self.workers)
        curvature_stencils.divergence(self._flux, -factor, True, self.grid, out.reshape(-1), self.workers)
        return out

    def mean_diagonal(self) -> float:
        """The mean of the diagonal of ``L(u)``, after `assemble`."""
        diagonal, rest = np.zeros(self.shape), 0.0
        for axis in range(len(self.shape)):
            inverse, stretch = (rows[axis % len(rows)].reshape(self.shape) for rows in (self.inverse, self._stretch))
            inner = np.indices(self.shape, sparse=True)[axis] < self.shape[axis] - (not self.grid[3])
            diagonal += inverse * inner + np.roll(inverse * inner, 1, axis)
            rest += 2 * np.mean((inverse * inverse + stretch) * inner)
        return float(np.mean(diagonal * diagonal) + rest)
