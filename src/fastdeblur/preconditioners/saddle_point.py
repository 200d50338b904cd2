"""Al-Mahdi's saddle-point form of ``(K'K + L) u = K'f``, and its block triangular preconditioners."""

import math

import numpy as np

from fastdeblur._core.problem import Array
from fastdeblur.linalg import krylov
from fastdeblur.operators.blur import Blur
from fastdeblur.operators.diffusion import EdgeDiffusion, FractionalDiffusion
from fastdeblur.operators.fractional import FractionalGradient
from fastdeblur.preconditioners.approximants import Circulants, basis_for
from fastdeblur.preconditioners.cosine import CosinePreconditioner, blur_eigenvalues

_INNER_TOL = 1e-2
_INNER_STEPS = 200


class SaddlePoint:
    """``A = [[I, K], [-K', L]]``, acting on the misfit ``v = f - K u`` and the image ``u`` in one flat vector."""

    def __init__(self, blur: Blur, diffusion: FractionalDiffusion) -> None:
        self.blur, self.diffusion = blur, diffusion
        self._cut = math.prod(blur.shape)
        self.size = self._cut + math.prod(blur.domain)

    def split(self, x: Array) -> tuple[Array, Array]:
        """Views of the two blocks as images."""
        return x[: self._cut].reshape(self.blur.shape), x[self._cut :].reshape(self.blur.domain)

    def __call__(self, x: Array) -> Array:
        out, workers = np.empty(self.size), self.blur.workers
        (v, u), (top, bottom) = self.split(x), self.split(out)
        krylov.combine(1.0, self.blur.forward(u), 1.0, krylov.combine(1.0, v, 0.0, top, workers), workers)
        self.diffusion.add(u, krylov.combine(-1.0, self.blur.adjoint(v), 0.0, bottom, workers))
        return out

    def preconditioner(self, solve_schur: krylov.Operator) -> krylov.Operator:
        """The inverse of ``P = [[I, K], [0, -S]]``, given that of an ``S`` near the Schur complement ``K'K + L``."""

        def solve(b: Array) -> Array:
            out, workers = np.empty(self.size), self.blur.workers
            (top, bottom), (v, u) = self.split(b), self.split(out)
            krylov.combine(-1.0, solve_schur(bottom), 0.0, u, workers)
            krylov.combine(-1.0, self.blur.forward(u), 1.0, krylov.combine(1.0, top, 0.0, v, workers), workers)
            return out

        return solve


class CosineSchur:
    """Inverts ``S = c(K)^2 + mean(W) D'D`` by one pair of transforms."""

    def __init__(self, blur: Blur, diffusion: FractionalDiffusion) -> None:
        self._basis, self._diffusion = basis_for(blur), diffusion
        self._blur = blur_eigenvalues(self._basis, blur)
        derivative = diffusion.gradient
        on_basis = FractionalGradient(
            derivative.order, derivative.stencil, self._basis.shape, derivative.spacing, derivative.periodic
        )
        self._symbol = on_basis.normal_symbol()[:, : self._blur.shape[1]]

    def update(self, u: Array) -> None:
        """Follow the fixed point to the image ``u``, from which the fractional diffusivities were just taken."""
        self._filter = self._basis.filter(1 / (self._blur + self._diffusion.weights.mean() * self._symbol))

    def __call__(self, r: Array) -> Array:
        return self._filter(r)


class TVSchur:
    """Inverts ``S1 = I + L_TV``, or ``S2 = C'C + L_TV`` with ``C`` the circulant blur, by conjugate gradients."""

    def __init__(self, blur: Blur, diffusion: FractionalDiffusion, circulant: bool, tol: float = _INNER_TOL) -> None:
        shape, periodic = blur.domain, blur.boundary == "periodic"
        self._tol, self._buffer = tol, np.empty(shape)
        self._tv = EdgeDiffusion(shape, diffusion.weight, diffusion.beta, True, periodic, blur.workers)
        self._circulants = Circulants(shape, blur.workers)
        self._circulant = blur_eigenvalues(self._circulants, blur) if circulant and blur.psf is not None else None
        self._inner = None
        if self._circulant is not None:
            self._inner = CosinePreconditioner(self._circulants, self._circulant, self._tv, scaled=False)
            self._blurred = self._circulants.filter(self._circulant)

    def update(self, u: Array) -> None:
        """Take the diffusivities of total variation from ``u``."""
        self._tv.lag(u)
        if self._inner is not None:
            self._inner.update()

    def __call__(self, r: Array) -> Array:
        return krylov.conjugate_gradients(
            self._apply, r, self._inner, tol=self._tol, max_steps=_INNER_STEPS, workers=self._tv.workers
        )[0]

    def _apply(self, v: Array) -> Array:
        if self._circulant is None:
            return self._tv.plus_identity(v, self._buffer)
        return self._tv.add(v, self._blurred(v))


def schur_approximation(name: str, system: SaddlePoint) -> CosineSchur | TVSchur | None:
    """What the preconditioner ``"cosine"``, ``"p1"``, ``"p2"`` or ``"none"`` takes for the Schur complement."""
    if name in ("p1", "p2"):
        return TVSchur(system.blur, system.diffusion, circulant=name == "p2")
    return CosineSchur(system.blur, system.diffusion) if name == "cosine" else None
