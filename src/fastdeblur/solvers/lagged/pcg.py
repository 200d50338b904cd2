"""Lagged diffusivity with preconditioned conjugate gradients, for smoothed total variation."""

import math
from dataclasses import dataclass
from typing import ClassVar, Literal, get_args

import numpy as np

from fastdeblur._core import checks
from fastdeblur._core.monitor import Run
from fastdeblur._core.problem import Array, Problem
from fastdeblur.linalg import krylov
from fastdeblur.models.base import Model
from fastdeblur.models.tv import TV
from fastdeblur.operators.blur import Blur
from fastdeblur.operators.diffusion import EdgeDiffusion
from fastdeblur.preconditioners.approximants import basis_for
from fastdeblur.preconditioners.cosine import CosinePreconditioner, DiagonalPreconditioner, blur_eigenvalues
from fastdeblur.solvers.base import GreySolver
from fastdeblur.solvers.lagged.fixed_point import lagged_diffusivity, smoothing_objection

Preconditioner = Literal["cosine-scaled", "cosine", "product", "product-scaled", "diagonal", "none"]


@dataclass(frozen=True)
class LaggedPCG(GreySolver[TV]):
    """The fixed point ``(K'K + L(u)) u_next = K'f`` for ``TV(beta > 0)``, each step solved by preconditioned CG.

    It takes 2-D images, and colour channel by channel. ``tol`` (default 1e-3) bounds the norm of the energy's gradient
    as a fraction of the first; ``max_iter`` is 1000 by default. Each `Step` counts its CG steps.

    Parameters
    ----------
    preconditioner : str, default "cosine-scaled"
        In the paper's names: ``"cosine-scaled"`` (M_D), ``"cosine"`` (M), ``"product"`` (P), ``"product-scaled"``
        (P_D), ``"diagonal"`` (Delta) or ``"none"`` (I). With a periodic boundary the FFT takes the DCT's place.
    inner_tol : float, default 1e-3
        CG stops when its residual has fallen by this factor.
    inner_max_iter : int, default 1000
        CG stops after this many steps at the latest.

    References
    ----------
    R. H. Chan, T. F. Chan and C.-K. Wong, "Cosine transform based preconditioners for total variation
    deblurring", 1999.

    Examples
    --------
    >>> import fastdeblur as fd
    >>> scene, psf = fd.scenes.shapes(32), fd.psf.gaussian(1.0)
    >>> blurred = fd.scenes.add_noise(fd.blur(scene, psf), 0.005)
    >>> solver = fd.solvers.LaggedPCG(preconditioner="cosine")
    >>> restored = fd.deblur(blurred, psf, 1e-3, model=fd.TV(beta=0.01), solver=solver)
    >>> fd.metrics.psnr(scene, restored) > fd.metrics.psnr(scene, blurred) + 2
    True
    """

    preconditioner: Preconditioner = "cosine-scaled"
    inner_tol: float = 1e-3
    inner_max_iter: int = 1000

    default_tol: ClassVar[float] = 1e-3
    default_max_iter: ClassVar[int] = 1000
    working_arrays: ClassVar[int] = 28

    def __post_init__(self) -> None:
        checks.one_of("preconditioner", self.preconditioner, get_args(Preconditioner))
        checks.number("inner_tol", self.inner_tol, 0, 0.9, above=True)
        checks.integer("inner_max_iter", self.inner_max_iter, 1)

    def objection(self, problem: Problem, model: Model) -> str | None:
        if not isinstance(model, TV):
            return f"minimises TV(beta > 0), not {type(model).__name__}"
        return smoothing_objection(model.beta) or super().objection(problem, model)

    def solve_grey(self, problem: Problem, model: TV, run: Run) -> Array:
        blur = Blur.of(problem, run.workers)
        diffusion = EdgeDiffusion(
            blur.domain, problem.weight, model.beta, model.isotropic, problem.periodic, run.workers
        )
        preconditioner = self._preconditioner(blur, diffusion)
        buffer = np.empty(blur.domain if blur.psf is None else 0)

        def apply(v: Array) -> Array:
            return diffusion.plus_identity(v, buffer) if blur.psf is None else diffusion.add(v, blur.normal(v))

        def correction(u: Array, gradient: Array) -> tuple[Array, int]:
            if preconditioner is not None:
                preconditioner.update()
            step, outcome = krylov.conjugate_gradients(
                apply,
                gradient,
                preconditioner,
                tol=self.inner_tol,
                max_steps=self.inner_max_iter,
                measure=None if preconditioner is None else preconditioner.measure,
                workers=run.workers,
            )
            return step, outcome.steps

        return lagged_diffusivity(problem, blur, diffusion, correction, run)

    def _preconditioner(
        self, blur: Blur, diffusion: EdgeDiffusion
    ) -> CosinePreconditioner | DiagonalPreconditioner | None:
        if self.preconditioner == "none":
            return None
        basis = basis_for(blur)
        eigenvalues = blur_eigenvalues(basis, blur)
        if self.preconditioner == "diagonal":
            return DiagonalPreconditioner(eigenvalues.max(), diffusion)
        # The paper's gamma is the root of its weight on the unit square, whose pixels are 1 / (n + 1) apart.
        gamma = max(math.sqrt(diffusion.weight / (math.sqrt(math.prod(blur.shape)) + 1)), 1e-12)
        product, scaled = self.preconditioner.startswith("product"), self.preconditioner.endswith("scaled")
        return CosinePreconditioner(basis, eigenvalues, diffusion, scaled, gamma if product else None)
