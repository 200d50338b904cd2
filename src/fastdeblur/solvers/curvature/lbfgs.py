"""Mean-curvature deblurring by preconditioned L-BFGS."""

import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from fastdeblur._core import checks
from fastdeblur._core.monitor import Run
from fastdeblur._core.problem import Array, Problem
from fastdeblur.linalg.krylov import combine, dot, scaled
from fastdeblur.linalg.lbfgs import InverseHessian
from fastdeblur.models.curvature import MeanCurvature
from fastdeblur.preconditioners.spectral import Modes
from fastdeblur.solvers.curvature.base import HEAVY, CurvatureSolver, DivergenceGuard, Energy, variation_estimate

_ARMIJO = 1e-4
_HALVINGS = 30


@dataclass(frozen=True)
class CurvatureLBFGS(CurvatureSolver):
    """Minimises the `MeanCurvature` energy by L-BFGS with backtracking, so the energy falls at every step.

    The Hessian at a flat image, ``P = K'K + weight / beta^2 * Laplacian^2``, is the preconditioner. Deblurring starts
    from a rough restoration by total variation, and denoising from the solution of ``P u = f``. ``tol`` (default 0.04,
    or 0.01 in denoising) bounds ``sqrt(g' P^-1 g / 2 E)`` for the gradient ``g``; its square estimates the fraction of
    the energy ``E`` that a Newton step would remove. The energy is not convex, so the result is near a local minimiser.
    On fine texture a tighter ``tol`` can give a worse image: the energy goes on falling as stripes grow that the blur
    hides.

    Parameters
    ----------
    pairs : int, default 8
        How many past steps shape the next one. Each holds three arrays.

    References
    ----------
    Fairag, Chen and Ahmad, "An effective algorithm for mean curvature-based image deblurring problem", 2022.
    The energy is theirs; they minimise it as `CurvatureGMRES` and `CurvatureALM` do.

    Examples
    --------
    >>> import fastdeblur as fd
    >>> scene, psf = fd.scenes.shapes(32), fd.psf.gaussian(1.0)
    >>> blurred = fd.scenes.add_noise(fd.blur(scene, psf), 0.005)
    >>> solver = fd.solvers.CurvatureLBFGS(pairs=5)
    >>> restored = fd.deblur(blurred, psf, 1e-4, model="curvature", solver=solver)
    >>> fd.metrics.psnr(scene, restored) > fd.metrics.psnr(scene, blurred) + 2
    True
    """

    pairs: int = 8

    default_tol: ClassVar[float] = 0.04
    default_max_iter: ClassVar[int] = 2000
    dimensions: ClassVar[tuple[int, ...]] = (1, 2, 3)
    working_arrays: ClassVar[int] = 56

    def __post_init__(self) -> None:
        checks.integer("pairs", self.pairs, 1)

    def limits(self, problem: Problem, model: MeanCurvature) -> tuple[float, int]:
        return self.default_tol / (4 if problem.psf is None else 1), self.default_max_iter

    def iterate(self, problem: Problem, model: MeanCurvature, run: Run, guarded: bool) -> Array:
        assert model.beta is not None
        stiffness, workers = problem.weight / model.beta**2, run.workers
        # float32 cannot see a small fall in the energy, nor invert a badly conditioned P.
        dtype = problem.data.dtype if run.tol >= 1e-3 and 1e-4 < stiffness < 1e3 else np.float64
        energy = Energy(problem, model, dtype, workers)
        modes = Modes(energy.blur, dtype)
        precondition = modes.inverse(stiffness * modes.laplacian**2)
        if problem.psf is None or problem.weight > HEAVY:
            u = energy.tikhonov(modes, precondition)
        else:
            u = energy.guess if energy.blur.domain != problem.shape else variation_estimate(problem, dtype, workers)

        # The gradient of the energy's quadratic part is kept up to date, and so is its value.
        pull = combine(-1.0, energy.right_side(), 1.0, energy.add_margin(u, modes.normal(u)), workers)
        misfit, penalty = energy.quadratic(u), energy.penalty(u)
        gradient = energy.surface.add_gradient(problem.weight, scaled(1.0, pull, workers))
        descent = precondition(gradient)
        rounding = (1e3 * float(np.finfo(dtype).eps)) ** 2 * dot(energy.data, energy.data, workers) + 1e-300
        hessian, guard = InverseHessian(self.pairs, workers), DivergenceGuard(energy, u)
        for iteration in range(run.max_iter + 1):
            decrement = abs(dot(gradient, descent, workers)) / (2 * abs(misfit + penalty) + rounding)
            if run.record(iteration, math.sqrt(decrement), misfit + penalty):
                break
            if guarded and iteration % 50 == 49:
                guard.check(u, iteration, False)
            direction = hessian.direction(gradient, descent)
            bent = energy.add_margin(direction, modes.normal(direction))
            slope, linear, quadratic = (dot(x, direction, workers) for x in (gradient, pull, bent))
            # The misfit is a parabola along the direction, so backtracking needs no transform.
            for length in (0.5**k for k in range(_HALVINGS)):
                trial = combine(1.0, u, 1.0, scaled(length, direction, workers), workers)
                gain, trial_penalty = length * (linear + length / 2 * quadratic), energy.penalty(trial)
                if gain + trial_penalty - penalty <= _ARMIJO * length * slope < 0:
                    break
            else:
                if hessian.forget():
                    continue
                break
            u, misfit, penalty = trial, misfit + gain, trial_penalty
            combine(length, bent, 1.0, pull, workers)
            last_gradient, last_descent = gradient, descent
            gradient = energy.surface.add_gradient(problem.weight, scaled(1.0, pull, workers))
            descent = precondition(gradient)
            hessian.learn(
                combine(length, direction, 0.0, bent, workers),
                combine(1.0, gradient, -1.0, last_gradient, workers),
                combine(1.0, descent, -1.0, last_descent, workers),
            )
        if guarded:
            guard.check(u, run.iterations, True)
            run.returns_earlier(energy(u))  # free of the rounding errors that the running misfit has gathered
        return u
