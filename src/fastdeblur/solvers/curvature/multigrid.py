"""Mean-curvature denoising by nonlinear multigrid."""

import math
from dataclasses import dataclass, replace
from typing import ClassVar, Literal

import numpy as np

from fastdeblur._core import checks
from fastdeblur._core.monitor import BestIterate, Run
from fastdeblur._core.problem import Array, Problem
from fastdeblur._core.result import DivergenceError
from fastdeblur._kernels import intensity
from fastdeblur.models.base import Model
from fastdeblur.models.curvature import MeanCurvature, default_penalty
from fastdeblur.solvers.curvature import fas
from fastdeblur.solvers.curvature.base import CurvatureSolver, Energy


@dataclass(frozen=True)
class CurvatureMultigrid(CurvatureSolver):
    """Denoising with `MeanCurvature` by the full approximation scheme on a staggered grid.

    A field ``w`` stands for ``grad u / g``, where ``g = sqrt(|grad u|^2 + beta^2)``, and the solver finds a root of the
    Euler-Lagrange equations of ``1/2 |u - f|^2 + weight/2 |div w|^2 + penalty/2 |grad u - g w|^2``. An iteration is
    one V-cycle. ``tol`` bounds the equations' residual as a fraction of its value at ``u = f``. The default is 0.1, by
    which the image has settled, and less for a weight above 0.05 times the square of the data's range.
    The energy that it reports is the model's, which has no penalty and need not fall at every cycle.

    Parameters
    ----------
    smoother : {"red-black", "global", "local"}, default "red-black"
        ``"red-black"`` is vectorised and threaded. ``"global"`` and ``"local"`` are the paper's lexicographic
        smoothers, which freeze the coefficients once a sweep or four times in each cell.
    penalty : float, optional
        How tightly ``w`` is tied to ``u``. None takes it from the weight and the image's noise level.
    tangent : {"derived", "averaged"}, default "derived"
        The component of ``w`` along a face: ``"derived"`` from ``u``, which restores better, or ``"averaged"``
        from the neighbouring faces as in the paper, which converges in fewer cycles.
    sweeps : int, default 10
        Sweeps before and after each coarse-grid correction.
    levels : int, optional
        The most grids to use; 1 is the smoother alone. None coarsens down to a side of 8.
    safeguard : bool, default True
        Halve each correction, and take it back if it does not lower the residual. Without this a run may diverge.

    References
    ----------
    L. Sun and K. Chen, "A new iterative algorithm for mean curvature-based variational image denoising", 2014.

    Examples
    --------
    >>> import fastdeblur as fd
    >>> scene = fd.scenes.hemisphere(32)
    >>> noisy = fd.scenes.add_noise(scene, 0.05)
    >>> solver = fd.solvers.CurvatureMultigrid(sweeps=5)
    >>> restored = fd.denoise(noisy, 0.005, model="curvature", solver=solver)
    >>> fd.metrics.psnr(scene, restored) > fd.metrics.psnr(scene, noisy) + 2
    True
    """

    smoother: Literal["red-black", "global", "local"] = "red-black"
    penalty: float | None = None
    tangent: Literal["derived", "averaged"] = "derived"
    sweeps: int = 10
    levels: int | None = None
    safeguard: bool = True

    default_tol: ClassVar[float] = 0.1
    default_max_iter: ClassVar[int] = 200
    trial_iterations: ClassVar[tuple[int, int]] = (4, 4)
    dimensions: ClassVar[tuple[int, ...]] = (1, 2)
    working_arrays: ClassVar[int] = 26

    def __post_init__(self) -> None:
        checks.one_of("smoother", self.smoother, ("red-black", "global", "local"))
        checks.one_of("tangent", self.tangent, ("derived", "averaged"))
        checks.one_of("safeguard", self.safeguard, (True, False))
        checks.integer("sweeps", self.sweeps, 1)
        if self.penalty is not None:
            checks.number("penalty", self.penalty, 0, above=True)
        if self.levels is not None:
            checks.integer("levels", self.levels, 1)

    def objection(self, problem: Problem, model: Model) -> str | None:
        if objection := super().objection(problem, model):
            return objection
        if problem.psf is not None:
            return "cannot deblur"
        if isinstance(model, MeanCurvature) and not model.isotropic:
            return "needs isotropic curvature"
        return None

    def limits(self, problem: Problem, model: MeanCurvature) -> tuple[float, int]:
        # The first residual grows with the weight, and the residual that leaves u accurate does not.
        return max(self.default_tol / max(20 * problem.weight, 1), 1e-12), self.default_max_iter

    def predict(self, problem: Problem, model: MeanCurvature, run: Run) -> Array:
        # The safeguard's choices would make the result jump with the data, so a trial uses the smoother alone.
        return CurvatureSolver.predict(replace(self, levels=1), problem, model, run)

    def iterate(self, problem: Problem, model: MeanCurvature, run: Run, guarded: bool) -> Array:
        # Beyond these weights the terms of one equation differ too much in size for float32.
        dtype = problem.data.dtype if 1e-5 < problem.weight < 1 else np.dtype(np.float64)
        energy = Energy(problem, model, dtype, run.workers)
        averaged = self.tangent == "averaged"
        system = fas.System(problem.weight, self.penalty or default_penalty(problem, averaged), energy.beta, averaged)
        finest = fas.Grid.of(np.atleast_2d(energy.data), system, self.smoother, run.workers, problem.periodic)
        rounding = 100 * float(np.finfo(dtype).eps) * math.sqrt(finest.state.size)
        first = max(finest.residual(), rounding)
        finest.start_from(np.atleast_2d(energy.start()))
        grids = fas.hierarchy(finest, self.levels)

        best, mean = BestIterate(energy.data), energy.data.mean()
        for cycle in range(1, run.max_iter + 1):
            residual = fas.v_cycle(grids, self.sweeps, self.safeguard) / first
            u = finest.image().reshape(problem.shape)
            low, high = intensity.extremes(u.ravel())
            if not (math.isfinite(residual) and low > -2 and high < 3):  # the data span 0 to 1
                raise DivergenceError(
                    f"CurvatureMultigrid diverged in cycle {cycle}; keep safeguard=True, or use a larger beta"
                )
            # Every solution has the mean of the data, and the sweeps would reach it last.
            u += mean - u.mean()
            best.offer(u, residual)
            if run.record(cycle, residual, energy(u)):
                break
        if best.score < residual:
            run.returns_earlier(energy(best.image))
        return best.image
