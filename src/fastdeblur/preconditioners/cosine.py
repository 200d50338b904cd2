"""Chan, Chan and Wong's preconditioners for ``K'K + L``, where ``L`` has five points."""

import numpy as np

from fastdeblur._core.problem import Array
from fastdeblur._kernels import five_point
from fastdeblur.linalg import krylov
from fastdeblur.operators.blur import Blur
from fastdeblur.operators.diffusion import EdgeDiffusion
from fastdeblur.preconditioners.approximants import Basis


def blur_eigenvalues(basis: Basis, blur: Blur) -> Array:
    """The eigenvalues that stand for ``K'K``, kept above rounding errors so that a preconditioner is definite."""
    values = basis.of_blur(blur)
    return np.maximum(values, 1e-12 * values.max())


class DiagonalPreconditioner:
    """The inverse of ``Delta = radius * I + diag L``, where ``radius`` stands for the spectral radius of ``K'K``.

    Attributes
    ----------
    scale
        The diagonal of ``S = Delta^(-1/2)``.
    """

    def __init__(self, radius: float, diffusion: EdgeDiffusion) -> None:
        self._radius, self._diffusion, self._workers = radius, diffusion, diffusion.workers
        self.scale, self._buffer = np.empty_like(diffusion.down), np.empty_like(diffusion.down)

    def update(self) -> None:
        """Follow a change of the diffusivities."""
        five_point.scaling(self._diffusion.down, self._diffusion.right, self._radius, self.scale, self._workers)

    def scaled(self, r: Array) -> Array:
        """``S r``, in a buffer that the next call reuses."""
        return np.multiply(self.scale, r, out=self._buffer)

    def measure(self, r: Array) -> float:
        """The norm of the scaled system's residual."""
        return krylov.norm(self.scaled(r), self._workers)

    def __call__(self, r: Array) -> Array:
        return self.scaled(self.scaled(r))


class CosinePreconditioner:
    """The inverse of ``M = c(K)^2 + c(L)``, or with a ``gamma`` of ``P = (c(K)^2 + gamma) (c(L) + gamma) / gamma``.

    If ``scaled``, they approximate ``S (K'K + L) S`` instead, and are the paper's ``M_D`` and ``P_D``.
    """

    def __init__(
        self, basis: Basis, blur: Array, diffusion: EdgeDiffusion, scaled: bool, gamma: float | None = None
    ) -> None:
        self._basis, self._blur, self._diffusion, self._gamma = basis, blur, diffusion, gamma
        self._diagonal = DiagonalPreconditioner(blur.max(), diffusion) if scaled else None

    def update(self) -> None:
        """Follow a change of the diffusivities."""
        down, right, basis = self._diffusion.down, self._diffusion.right, self._basis
        if self._diagonal is None:
            blur, diffusion = self._blur, basis.of_five_point(down, right)
        else:
            self._diagonal.update()
            new_down, new_right, diagonal = np.empty((3, *down.shape))
            five_point.scaled(down, right, self._diagonal.scale, new_down, new_right, diagonal, basis.workers)
            blur = self._blur * np.square(basis.of_diagonal(self._diagonal.scale))
            diffusion = basis.of_five_point(new_down, new_right, diagonal)
        np.maximum(diffusion, 0, out=diffusion)  # the constant's eigenvalue may round below zero
        if self._gamma is None:
            gains = np.reciprocal(np.add(blur, diffusion, out=diffusion), out=diffusion)
        else:
            gains = self._gamma / ((blur + self._gamma) * (diffusion + self._gamma))
        self._filter = basis.filter(gains)

    def measure(self, r: Array) -> float:
        """The norm of the residual of the system that is preconditioned."""
        return krylov.norm(r, self._basis.workers) if self._diagonal is None else self._diagonal.measure(r)

    def __call__(self, r: Array) -> Array:
        if self._diagonal is None:
            return self._filter(r)
        return self._diagonal.scaled(self._filter(self._diagonal.scaled(r)))
