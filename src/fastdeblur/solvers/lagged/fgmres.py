"""Flexible GMRES on the saddle-point form of smoothed fractional variation."""

from dataclasses import dataclass
from typing import ClassVar, Literal, get_args

import numpy as np

from fastdeblur._core import checks
from fastdeblur._core.monitor import Run
from fastdeblur._core.problem import Array, Problem
from fastdeblur.linalg import krylov
from fastdeblur.models.base import Model
from fastdeblur.models.fractional import FractionalTV
from fastdeblur.operators.blur import Blur
from fastdeblur.operators.diffusion import FractionalDiffusion
from fastdeblur.operators.fractional import FractionalGradient
from fastdeblur.preconditioners.saddle_point import SaddlePoint, schur_approximation
from fastdeblur.solvers.base import GreySolver
from fastdeblur.solvers.lagged.fixed_point import lagged_diffusivity, smoothing_objection

Preconditioner = Literal["cosine", "p1", "p2", "none"]


@dataclass(frozen=True)
class FractionalFGMRES(GreySolver[FractionalTV]):
    """The fixed point for ``FractionalTV(beta > 0)``, each step solved in saddle-point form by flexible GMRES.

    It takes 2-D images, and colour channel by channel. ``tol`` (default 1e-3) bounds the norm of the energy's gradient
    as a fraction of the first; ``max_iter`` is 1000 by default. Each `Step` counts its GMRES steps.

    Parameters
    ----------
    preconditioner : {"cosine", "p1", "p2", "none"}, default "cosine"
        What stands for the Schur complement ``K'K + L``: ``"cosine"`` (a matrix that the DCT diagonalises), ``"p1"``
        (``I + L_TV``) or ``"p2"`` (``C'C + L_TV``, with ``C`` the circulant blur). ``"none"`` is plain GMRES.
    restart : int or None, default 30
        GMRES starts afresh after this many steps, and holds four images for each. None never restarts.
    inner_tol : float, default 0.1
        GMRES stops when its residual has fallen by this factor.
    inner_max_iter : int, default 600
        GMRES stops after this many steps at the latest.

    References
    ----------
    A. M. Al-Mahdi, "Preconditioning technique for an image deblurring problem with the total fractional-order
    variation model", 2023.

    Examples
    --------
    >>> import fastdeblur as fd
    >>> scene, psf = fd.scenes.shapes(32), fd.psf.gaussian(1.0)
    >>> blurred = fd.scenes.add_noise(fd.blur(scene, psf), 0.005)
    >>> solver = fd.solvers.FractionalFGMRES(restart=20)
    >>> restored = fd.deblur(blurred, psf, 1e-3, model=fd.FractionalTV(beta=0.05), solver=solver)
    >>> fd.metrics.psnr(scene, restored) > fd.metrics.psnr(scene, blurred) + 2
    True
    """

    preconditioner: Preconditioner = "cosine"
    restart: int | None = 30
    inner_tol: float = 0.1
    inner_max_iter: int = 600

    default_tol: ClassVar[float] = 1e-3
    default_max_iter: ClassVar[int] = 1000

    def __post_init__(self) -> None:
        checks.one_of("preconditioner", self.preconditioner, get_args(Preconditioner))
        if self.restart is not None:
            checks.integer("restart", self.restart, 2)
        checks.number("inner_tol", self.inner_tol, 0, 0.9, above=True)
        checks.integer("inner_max_iter", self.inner_max_iter, 1)

    def objection(self, problem: Problem, model: Model) -> str | None:
        if not isinstance(model, FractionalTV):
            return f"minimises FractionalTV(beta > 0), not {type(model).__name__}"
        return smoothing_objection(model.beta) or super().objection(problem, model)

    def memory(self, problem: Problem, model: FractionalTV) -> int:
        steps = min(self.restart or self.inner_max_iter, self.inner_max_iter)
        basis = steps * (2 if self.preconditioner == "none" else 4)
        return super().memory(problem, model) // self.working_arrays * (self.working_arrays + basis)

    def solve_grey(self, problem: Problem, model: FractionalTV, run: Run) -> Array:
        blur, workers = Blur.of(problem, run.workers), run.workers
        derivative = FractionalGradient(
            model.order, model.stencil, blur.domain, problem.spacing, problem.periodic, workers
        )
        diffusion = FractionalDiffusion(derivative, problem.weight, model.beta, workers)
        system = SaddlePoint(blur, diffusion)
        schur = schur_approximation(self.preconditioner, system)
        residual = np.zeros(system.size)

        def correction(u: Array, gradient: Array) -> tuple[Array, int]:
            # With v = f - K u, the first block has no residual and the second has the energy's gradient.
            krylov.combine(1.0, gradient, 0.0, system.split(residual)[1], workers)
            if schur is not None:
                schur.update(u)
            x, outcome = krylov.gmres(
                system,
                residual,
                None if schur is None else system.preconditioner(schur),
                tol=self.inner_tol,
                max_steps=self.inner_max_iter,
                restart=self.restart,
                workers=workers,
            )
            # GMRES minimises a residual, not the energy: go to the quadratic's least value along its answer.
            step = system.split(x)[1]
            curvature = krylov.dot(step, diffusion.add(step, blur.normal(step)), workers)
            length = krylov.dot(step, gradient, workers) / curvature if curvature > 0 else 0.0
            return krylov.scaled(length, step, workers), outcome.steps

        return lagged_diffusivity(problem, blur, diffusion, correction, run, model.ignores_constants)
