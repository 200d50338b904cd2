"""Mean-curvature deblurring by a lagged fixed point and GMRES."""

from dataclasses import dataclass
from typing import ClassVar, Literal

import numpy as np

from fastdeblur._core import checks
from fastdeblur._core.monitor import BestIterate, Run
from fastdeblur._core.problem import Array, Problem
from fastdeblur._core.result import DivergenceError
from fastdeblur.linalg.krylov import Operator, combine, gmres, norm, scaled
from fastdeblur.models.base import Model
from fastdeblur.models.curvature import MeanCurvature
from fastdeblur.preconditioners.spectral import Modes
from fastdeblur.solvers.curvature.base import CurvatureSolver, DivergenceGuard, Energy

_MOST_INNER_STEPS = 1500
#: A run has diverged when its energy is this many times that of its first step.
_BLOW_UP = 10


@dataclass(frozen=True)
class CurvatureGMRES(CurvatureSolver):
    """Solves ``(K'K + weight * L(u)) u_next = K'f`` again and again from ``u = 0``, where ``L(u) u = grad R(u)``.

    The first step is Tikhonov's method with ``weight / beta^2 * Laplacian^2``. ``tol`` (default 1e-4) bounds the
    relative change of ``u`` in a step. The iteration can diverge if ``beta`` is small; `CurvatureLBFGS` cannot.
    The paper's discretisation is ``MeanCurvature(isotropic=False)`` with ``border=True``.

    Parameters
    ----------
    preconditioner : {"biharmonic", "circulant", "none"}, default "biharmonic"
        ``K'K`` plus ``weight * mean(1 / d)^2 * Laplacian^2`` (``"biharmonic"``), or plus ``shift * weight`` times
        the mean of the diagonal of ``L`` (``"circulant"``).
    border : bool, default False
        Add the paper's term that makes the curvature 0 on the border. The result then minimises no energy.
    shift : float, default 1
        The paper's ``gamma / alpha^2``.
    inner_tol : float, default 1e-7
        GMRES stops at this residual, relative to ``|K'f|``.
    restart : int, default 100
        GMRES starts afresh after this many steps, each of which holds one array.

    References
    ----------
    F. Fairag, K. Chen and S. Ahmad, "An effective algorithm for mean curvature-based image deblurring problem", 2022.

    Examples
    --------
    >>> import fastdeblur as fd
    >>> scene, psf = fd.scenes.shapes(32), fd.psf.gaussian(1.0)
    >>> blurred = fd.scenes.add_noise(fd.blur(scene, psf), 0.005)
    >>> solver = fd.solvers.CurvatureGMRES()
    >>> restored = fd.deblur(blurred, psf, 1e-3, model=fd.MeanCurvature(beta=1), boundary="reflect", solver=solver)
    >>> fd.metrics.psnr(scene, restored) > fd.metrics.psnr(scene, blurred) + 2
    True
    """

    preconditioner: Literal["biharmonic", "circulant", "none"] = "biharmonic"
    border: bool = False
    shift: float = 1.0
    inner_tol: float = 1e-7
    restart: int = 100

    default_tol: ClassVar[float] = 1e-4
    default_max_iter: ClassVar[int] = 300
    dimensions: ClassVar[tuple[int, ...]] = (1, 2, 3)

    def __post_init__(self) -> None:
        checks.one_of("preconditioner", self.preconditioner, ("biharmonic", "circulant", "none"))
        checks.one_of("border", self.border, (True, False))
        checks.number("shift", self.shift, 0, above=True)
        checks.number("inner_tol", self.inner_tol, 0, 1, above=True)
        checks.integer("restart", self.restart, 1)

    def objection(self, problem: Problem, model: Model) -> str | None:
        if self.border and problem.periodic:
            return "has no border to put its term on in a periodic image"
        return super().objection(problem, model)

    def memory(self, problem: Problem, model: MeanCurvature) -> int:
        return super().memory(problem, model) // self.working_arrays * (self.working_arrays + self.restart)

    def iterate(self, problem: Problem, model: MeanCurvature, run: Run, guarded: bool) -> Array:
        energy = Energy(problem, model, np.float64, run.workers)
        wraps = self.preconditioner == "circulant" and problem.boundary == "zero" and problem.psf is not None
        modes = Modes(energy.blur, np.float64, fourier=wraps or None)
        border = 2 / energy.beta * _border_faces(energy.blur.domain) if self.border else None
        b = energy.right_side()

        def apply(x: Array) -> Array:
            return energy.surface.add_lagged(problem.weight, x, energy.add_margin(x, modes.normal(x)), border)

        u, best = np.zeros_like(b), BestIterate(b)
        energy.surface.fit(u)
        target, values = self.inner_tol * norm(b), []
        for iteration in range(1, run.max_iter + 1):
            energy.surface.assemble()
            rest = combine(1.0, b, -1.0, apply(u), run.workers)
            wanted = min(target / (norm(rest) or 1.0), 0.1)
            step, inner = gmres(
                apply,
                rest,
                self._preconditioner(energy, modes),
                tol=wanted,
                max_steps=_MOST_INNER_STEPS,
                restart=self.restart,
                flexible=False,
                workers=run.workers,
            )
            u = combine(1.0, step, 1.0, scaled(1.0, u, run.workers), run.workers)
            values.append(energy(u))
            if not values[-1] <= _BLOW_UP * values[0] + 1e-12 * u.size:
                raise DivergenceError(
                    f"CurvatureGMRES diverged at step {iteration}; use a larger beta, or CurvatureLBFGS()"
                )
            if iteration == 1:
                guard = DivergenceGuard(energy, u)
            if guarded:
                guard.check(u, iteration, False)
            best.offer(u, values[-1])
            change = norm(step) / (norm(u) or 1.0)
            stalled = inner.residual > 0.5 or inner.steps == _MOST_INNER_STEPS
            if stalled:  # then a short step is no sign of convergence, and the next would stall too
                change = max(change, norm(rest) / norm(b))
            if run.record(iteration, change, values[-1], inner.steps) or stalled:
                break
        if not run.converged:
            u = best.image
            run.returns_earlier(best.score)
        if guarded:
            guard.check(u, run.iterations, True)
        return u

    def _preconditioner(self, energy: Energy, modes: Modes) -> Operator | None:
        if self.preconditioner == "biharmonic":
            return modes.inverse(energy.weight * (energy.surface.inverse.mean() * modes.laplacian) ** 2)
        if self.preconditioner == "circulant":
            return modes.inverse(self.shift * energy.weight * abs(energy.surface.mean_diagonal()))
        return None


def _border_faces(shape: tuple[int, ...]) -> Array:
    """How many of each cell's faces lie on the border, along the axes that have any extent."""
    ends = [(n > 1) * np.isin(np.arange(n), (0, n - 1)) for n in shape]
    return sum(np.meshgrid(*ends, indexing="ij", sparse=True), np.zeros(shape))
