"""Algorithm 1 of Shi and Chang (2013): lagged diffusivity, stabilised, with one V-cycle a step."""

import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from fastdeblur._core import checks
from fastdeblur._core.monitor import BestIterate, Run
from fastdeblur._core.problem import Array, Problem
from fastdeblur._core.result import DivergenceError
from fastdeblur._kernels import edge_weights
from fastdeblur.linalg import krylov
from fastdeblur.linalg.acceleration import MAX_DEPTH, KrylovAccelerator
from fastdeblur.models.base import Model
from fastdeblur.models.tv import TV
from fastdeblur.operators.blur import Blur
from fastdeblur.operators.diffusion import EdgeDiffusion
from fastdeblur.operators.stabilizers import STABILIZERS, Stabilizer, StabilizerName, objection_to, stabilizer_for
from fastdeblur.preconditioners.stabilized import StabilizedMatrix
from fastdeblur.solvers.base import GreySolver
from fastdeblur.solvers.lagged.fixed_point import Iterate, fixed_point, smoothing_objection

#: A stable run stays near or below its first energy. This many times more is taken for divergence.
_BLOW_UP = 100


@dataclass(frozen=True)
class LaggedAMG(GreySolver[TV]):
    """Smoothed total variation, ``TV(beta > 0)``, by algebraic multigrid.

    Each step is ``u += V-cycle(weight L(u) + B, r)`` with ``r = K'(f - K u) - weight L(u) u``, where the sparse
    ``B`` stands in for ``K'K``. The run stops when ``r`` over the matrix's diagonal has fallen to ``tol``
    (default 1e-4) of its norm after the first step. Colour goes channel by channel.

    For isotropic TV, ``L`` takes the gradient at the middle of each edge. The result solves ``r = 0``, and is near
    the minimiser of the forward-difference energy but not at it.

    Parameters
    ----------
    stabilizer : {"gamma", "epsilon", "delta", "five-point"}, default "gamma"
        ``B``: ``"gamma"`` is ``diag(K'K) + shift I``, ``"epsilon"`` is ``shift I``, ``"delta"`` is
        ``(diag(K'K) + shift I) / 2``, and ``"five-point"`` is a five-point mask with ``shift`` at its centre.
    shift : float, optional
        By default a little above the critical value for the PSF, below which the iteration may diverge.
    krylov : int, default 2
        How many past steps each Krylov extrapolation combines; 0 turns it off.

    References
    ----------
    Shi and Chang, "Efficient algorithm for isotropic and anisotropic total variation deblurring and denoising", 2013.

    Examples
    --------
    >>> import fastdeblur as fd
    >>> scene = fd.scenes.shapes(32)
    >>> noisy = fd.scenes.add_noise(scene, 0.1)
    >>> restored = fd.denoise(noisy, 0.08, model=fd.TV(beta=0.01), solver=fd.solvers.LaggedAMG())
    >>> fd.metrics.psnr(scene, restored) > fd.metrics.psnr(scene, noisy) + 2
    True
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

    def objection(self, problem: Problem, model: Model) -> str | None:
        if not isinstance(model, TV):
            return f"cannot minimise {type(model).__name__}"
        return (
            smoothing_objection(model.beta)
            or super().objection(problem, model)
            or objection_to(self.stabilizer, problem)
        )

    def solve_grey(self, problem: Problem, model: TV, run: Run) -> Array:
        blur = Blur.of(problem, run.workers)
        stabilizer = stabilizer_for(self.stabilizer, blur, self.shift)
        diffusion = _StabilizedDiffusion(problem, model, stabilizer, run.workers)
        iterate = Iterate(problem, blur, diffusion, blur.extend(problem.data[0].astype(np.float64)))
        accelerator, rule = KrylovAccelerator(self.krylov, run.workers), _DiagonalRule(iterate, diffusion, stabilizer)

        def accelerate(now: Iterate) -> None:
            if accelerator.extrapolate([now.u], [diffusion.normalised(now.gradient)]):
                now.move_to(now.u)

        def v_cycle(u: Array, gradient: Array) -> tuple[Array, int]:
            return diffusion.matrix.hierarchy().cycle(gradient), 1

        fixed_point(iterate, v_cycle, rule, run, accelerate if self.krylov else None)
        # L is blind to a constant, and so is the rule if the weight is large. So add the one that fits best.
        best = rule.best.image
        iterate.move_to(best - blur.best_constant(blur.misfit(best, iterate.data)[0])[0])
        run.returns_earlier(iterate.energy)
        return blur.crop(iterate.u)


class _StabilizedDiffusion(EdgeDiffusion):
    """``L`` with the gradient taken at the middle of each edge, and the matrix ``L + B``."""

    def __init__(self, problem: Problem, model: TV, stabilizer: Stabilizer, workers: int) -> None:
        shape, beta = stabilizer.diagonal.shape, max(model.beta, 1e-100)  # its square must not underflow
        super().__init__(shape, problem.weight, beta, model.isotropic, problem.periodic, workers)
        self.matrix, self._buffer = StabilizedMatrix(stabilizer, problem.periodic), np.empty(shape)

    def lag(self, u: Array) -> float:
        variation = super().lag(u)
        if self.isotropic:
            edge_weights.midpoint_diffusivities(
                u, self.weight, self.beta, self.down, self.right, self.periodic, self.workers
            )
        self.matrix.assemble(self.down, self.right)
        return variation

    def normalised(self, residual: Array) -> Array:
        """The residual over the matrix's diagonal, as in (58), in a buffer that the next call reuses."""
        return np.multiply(residual, self.matrix.reciprocal, out=self._buffer)


class _DiagonalRule:
    """The norm of the normalised residual, as a fraction of that after the first step."""

    def __init__(self, first: Iterate, diffusion: _StabilizedDiffusion, stabilizer: Stabilizer) -> None:
        self._diffusion, self._stabilizer, self._ceiling = diffusion, stabilizer, _BLOW_UP * first.energy + 1e-20
        self.best = BestIterate(first.u)

    def residual(self, iterate: Iterate, iteration: int) -> float:
        if not iterate.energy <= self._ceiling:
            raise DivergenceError(f"LaggedAMG diverged at step {iteration}{self._remedy()}")
        norm = krylov.norm(self._diffusion.normalised(iterate.gradient), self._diffusion.workers)
        if iteration == 1:  # a step that lands within rounding of the solution leaves nothing to reduce
            self._unit = max(norm, 1e-9 * math.sqrt(iterate.u.size))
        self.best.offer(iterate.u, norm)
        return norm / self._unit

    def stalled(self, iteration: int) -> bool:
        return False

    def _remedy(self) -> str:
        shift, critical = self._stabilizer.shift, self._stabilizer.critical
        if shift < critical:
            return (
                f": shift={shift:g} is below the critical {critical:.4g} for this PSF; raise shift, or leave it as None"
            )
        return f"; use krylov=0, or a shift above {shift:.4g}"
