"""Algorithm 1 of Shi and Chang (2013): lagged diffusivity, stabilised, with one V-cycle a step."""

import math
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from fastdeblur._core import checks
from fastdeblur._core.monitor import Run
from fastdeblur._core.problem import Array, Problem
from fastdeblur._core.result import DivergenceError
from fastdeblur._kernels import edges, five_point
from fastdeblur.linalg import krylov
from fastdeblur.linalg.acceleration import MAX_DEPTH, KrylovAccelerator
from fastdeblur.models.tv import TV
from fastdeblur.operators.plane_blur import PlaneBlur
from fastdeblur.operators.stabilizers import STABILIZERS, Stabilizer, StabilizerName, objection_to, stabilizer_for
from fastdeblur.preconditioners.stabilized import StabilizedMatrix
from fastdeblur.solvers.base import GreySolver
from fastdeblur.solvers.lagged.fixed_point import smoothing_objection

#: A stable run stays near or below its first energy. This many times more is taken for divergence.
_BLOW_UP = 100


@dataclass(frozen=True)
class LaggedAMG(GreySolver):
    """Smoothed total variation, ``TV(beta > 0)``, by algebraic multigrid.

    Each step is ``u += V-cycle(weight L(u) + B, r)`` with ``r = K'(f - K u) - weight L(u) u``, where the sparse
    ``B`` stands in for ``K'K``. The run stops when ``r`` over the matrix's diagonal has fallen to ``tol``
    (default 1e-4) of its norm after the first step. Colour goes channel by channel.

    For isotropic TV, ``L`` takes the gradient at the middle of each edge. The result solves ``r = 0``, and is near
    the minimiser of the forward-difference energy but not at it.

    Parameters
    ----------
    stabilizer
        ``B``: ``"gamma"`` is ``diag(K'K) + shift I``, ``"epsilon"`` is ``shift I``, ``"delta"`` is
        ``(diag(K'K) + shift I) / 2``, and ``"five-point"`` is a five-point mask with ``shift`` at its centre.
    shift
        By default a little above the critical value for the PSF, below which the iteration may diverge.
    krylov
        How many past steps each Krylov extrapolation combines; 0 turns it off.

    References
    ----------
    Shi and Chang, *Efficient algorithm for isotropic and anisotropic total variation deblurring and denoising*, 2013.
    """

    stabilizer: StabilizerName = "gamma"
    shift: float | None = None
    krylov: int = 2

    default_tol: ClassVar[float] = 1e-4
    default_max_iter: ClassVar[int] = 5000
    working_arrays: ClassVar[int] = 110

    def __post_init__(self) -> None:
        checks.one_of("stabilizer", self.stabilizer, STABILIZERS)
        if self.shift is not None:
            checks.number("shift", self.shift, 0, above=self.stabilizer in ("epsilon", "five-point"))
        checks.number("krylov", checks.integer("krylov", self.krylov), 0, MAX_DEPTH)

    def objection(self, problem: Problem, model: Any) -> str | None:
        if not isinstance(model, TV):
            return f"cannot minimise {type(model).__name__}"
        return (
            smoothing_objection(model.beta)
            or super().objection(problem, model)
            or objection_to(self.stabilizer, problem)
        )

    def solve_grey(self, problem: Problem, model: TV, run: Run) -> Array:
        blur = PlaneBlur.of(problem, run.workers)
        stabilizer = stabilizer_for(self.stabilizer, blur, self.shift)
        now = _Iterate(problem, model, blur, stabilizer, run.workers)
        accelerator = KrylovAccelerator(self.krylov, run.workers)
        best, least, ceiling = now.u.copy(), math.inf, _BLOW_UP * now.energy + 1e-20

        for step in range(1, run.max_iter + 1):
            now.subtract(now.matrix.hierarchy().cycle(now.gradient))
            if accelerator.extrapolate([now.u], [now.normalised]):
                now.update()
            if not now.energy <= ceiling:
                raise DivergenceError(self._remedy(step, stabilizer))
            if step == 1:  # a step that lands within rounding of the solution leaves nothing to reduce
                first = max(now.norm, 1e-9 * math.sqrt(now.u.size))
            if now.norm < least:
                best[...], least = now.u, now.norm
            if run.record(step, now.norm / first, now.energy, 1):
                break

        now.u = best
        now.settle_level()
        run.returns_earlier(now.energy)
        return blur.crop(now.u)

    def _remedy(self, step: int, stabilizer: Stabilizer) -> str:
        if stabilizer.shift < stabilizer.critical:
            cause = f"shift={stabilizer.shift:g} is below the critical {stabilizer.critical:.4g} for this PSF"
            return f"LaggedAMG diverged at step {step}: {cause}; raise shift, or leave it as None"
        return f"LaggedAMG diverged at step {step}; use krylov=0, or a shift above {stabilizer.shift:.4g}"


class _Iterate:
    """``u`` with its matrix, its energy, and minus the residual (10), as it is and normalised as in (58)."""

    def __init__(self, problem: Problem, model: TV, blur: PlaneBlur, stabilizer: Stabilizer, workers: int) -> None:
        self._problem, self._model, self._blur, self._workers = problem, model, blur, workers
        self._data = problem.data[0].astype(np.float64)
        self.u = blur.extend(self._data)
        self.matrix = StabilizedMatrix(stabilizer, problem.periodic)
        self._down, self._right, self.normalised = np.empty((3, *blur.domain))
        self.update()

    def subtract(self, correction: Array) -> None:
        krylov.combine(-1, correction, 1, self.u, self._workers)
        self.update()

    def update(self) -> None:
        """Bring everything up to date with ``u``."""
        u, down, right, workers = self.u, self._down, self._right, self._workers
        weight, periodic, isotropic = self._problem.weight, self._problem.periodic, self._model.isotropic
        beta = max(self._model.beta, 1e-100)  # its square must not underflow
        variation = five_point.diffusivities(u, weight, beta, down, right, isotropic, periodic, workers)
        if isotropic:
            edges.midpoint_diffusivities(u, weight, beta, down, right, periodic, workers)
        self.matrix.assemble(down, right)

        misfit, data_term = self._blur.misfit(u, self._data)
        self.energy, self.gradient = data_term + weight * variation, self._blur.adjoint(misfit)
        five_point.product(u, down, right, 0, self.gradient, True, periodic, workers)
        self.norm = krylov.norm(
            krylov.multiply(self.gradient, self.matrix.reciprocal, self.normalised, workers), workers
        )

    def settle_level(self) -> None:
        """Add the constant that fits the data best. ``L`` is blind to it, and so is (58) if the weight is large."""
        self.u -= self._blur.best_constant(self._blur.misfit(self.u, self._data)[0])[0]
        self.update()
