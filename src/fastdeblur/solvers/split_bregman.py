"""Split Bregman: the default solver of total variation, TGV and fractional variation."""

import math
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Literal

from fastdeblur import checks
from fastdeblur.models.tv import TV
from fastdeblur.problem import Array, Problem
from fastdeblur.run import Run
from fastdeblur.solvers._bregman import fused, loop
from fastdeblur.solvers.base import Solver

#: Above this weight, for data that span 0 to 1, flat regions are too wide for sweeps to cross quickly.
_HEAVY_WEIGHT = 3.0


@dataclass(frozen=True)
class SplitBregman(Solver):
    """Split Bregman (over-relaxed ADMM) with penalties that it sets itself.

    ``tol`` (default 1e-3) bounds the energy's relative excess over the minimum. For plain TV denoising the residual
    is the duality gap, so ``converged`` is a proof. Otherwise it is an estimate: the computable part of the gap
    plus the squared primal and dual residuals. ``max_iter`` defaults to 20,000.

    Parameters
    ----------
    inner
        How each step treats its linear system. ``"transform"`` solves it by FFT or cosine transform.
        ``"gauss-seidel"`` takes one red-black sweep. ``"auto"`` takes sweeps for TV denoising unless the weight is
        very heavy, and transforms for the rest.

    References
    ----------
    Goldstein and Osher, "The split Bregman method for L1-regularized problems", 2009.
    """

    inner: Literal["auto", "gauss-seidel", "transform"] = "auto"

    default_tol: ClassVar[float] = 1e-3
    default_max_iter: ClassVar[int] = 20_000

    def __post_init__(self) -> None:
        checks.one_of("inner", self.inner, ("auto", "gauss-seidel", "transform"))

    def objection(self, problem: Problem, model: Any) -> str | None:
        if not hasattr(model, "splitting"):
            return f"cannot minimise {type(model).__name__}, which is not convex"
        if self.inner == "gauss-seidel" and not _can_fuse(problem, model):
            return "with inner='gauss-seidel' does only plain, unsmoothed TV denoising that is not periodic"
        return None

    def solve(self, problem: Problem, model: Any, run: Run) -> Array:
        if self._fuses(problem, model):
            return fused.denoise(problem, model.isotropic, run)
        gain = 1.0 if problem.psf is None else float(problem.psf.sum())
        if abs(gain - 1) < 1e-12:
            return loop.minimise(problem, model, loop.transform_system(problem, model, run), run)
        # The penalties suit a PSF of sum 1, so solve for gain * u.
        assert problem.psf is not None
        ends = sorted(end * gain for end in problem.bounds or ())
        unit = replace(problem, psf=problem.psf / gain, weight=problem.weight / abs(gain))
        return (
            self.solve(replace(unit, bounds=(ends[0], ends[1]) if ends else None), model.rescaled(abs(gain)), run)
            / gain
        )

    def memory(self, problem: Problem, model: Any) -> int:
        axes = len(problem.shape)
        if self._fuses(problem, model):
            return (2 + axes) * problem.data.nbytes
        margins = problem.psf.shape if problem.psf is not None else (1,) * axes
        grid = len(problem.data) * math.prod(1.05 * (n + p - 1) for n, p in zip(problem.shape, margins, strict=True))
        splitting = model.splitting((2,) * axes, problem.spacing, problem.periodic)
        arrays = 7 + 2 * sum(len(norm.components) for norm in splitting.norms)
        arrays += (axes if splitting.vector_field else 0) + (axes + 8 if splitting.derivative else 0)
        arrays += 0 if problem.plain and problem.boundary in ("unknown", "periodic") else 9
        return int(arrays * grid * problem.data.itemsize)

    def _fuses(self, problem: Problem, model: Any) -> bool:
        light = self.inner == "auto" and problem.weight <= _HEAVY_WEIGHT
        return (light or self.inner == "gauss-seidel") and _can_fuse(problem, model)


def _can_fuse(problem: Problem, model: Any) -> bool:
    denoises = problem.psf is None and problem.plain and not problem.periodic
    return denoises and isinstance(model, TV) and model.beta == 0
