"""Mean-curvature deblurring by preconditioned L-BFGS."""

import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from fastdeblur import checks
from fastdeblur.linalg.krylov import combine, dot
from fastdeblur.linalg.lbfgs import InverseHessian
from fastdeblur.linalg.modes import Modes
from fastdeblur.models.curvature import MeanCurvature
from fastdeblur.problem import Array, Problem
from fastdeblur.run import Run
from fastdeblur.solvers.curvature_base import CurvatureSolver, Energy, Leash

_ARMIJO = 1e-4
_HALVINGS = 30


@dataclass(frozen=True)
class CurvatureLBFGS(CurvatureSolver):
    """Minimises the `MeanCurvature` energy by L-BFGS with backtracking, so the energy falls at every step.

    The Hessian at a flat image, ``P = K'K + weight / beta^2 * Laplacian^2``, is the preconditioner, and the solution
    of ``P u = K'f`` is the start. ``tol`` (default 0.01) bounds ``sqrt(g' P^-1 g / 2 E)`` for the gradient ``g``; its
    square estimates the fraction of the energy ``E`` that a Newton step would remove. The energy is not convex, so
    the result is a local minimiser.

    Parameters
    ----------
    pairs
        How many past steps shape the next one. Each holds three arrays.
    """

    pairs: int = 8

    default_tol: ClassVar[float] = 0.01
    default_max_iter: ClassVar[int] = 2000
    dimensions: ClassVar[tuple[int, ...]] = (1, 2, 3)
    working_arrays: ClassVar[int] = 56

    def __post_init__(self) -> None:
        checks.integer("pairs", self.pairs, 1)

    def iterate(self, problem: Problem, model: MeanCurvature, run: Run) -> Array:
        assert model.beta is not None
        stiffness, workers = problem.weight / model.beta**2, run.workers
        # float32 cannot see a small fall in the energy, nor invert a badly conditioned P.
        dtype = problem.data.dtype if run.tol >= 1e-3 and 1e-4 < stiffness < 1e3 else np.float64
        energy = Energy(problem, model, dtype, workers)
        modes = Modes(energy.blur, dtype)
        precondition = modes.inverse(stiffness * modes.laplacian**2)
        u = energy.tikhonov(modes, precondition)

        # The gradient of the energy's quadratic part is kept up to date, and so is its value.
        pull = combine(-1.0, energy.right_side(), 1.0, energy.add_margin(u, modes.normal(u)), workers)
        misfit, penalty = energy.quadratic(u), energy.penalty(u)
        gradient = energy.surface.add_gradient(problem.weight, pull.copy())
        descent = precondition(gradient)
        rounding = (1e3 * float(np.finfo(dtype).eps)) ** 2 * dot(energy.data, energy.data, workers) + 1e-300
        hessian, leash = InverseHessian(self.pairs, workers), Leash(energy, u)
        for iteration in range(run.max_iter + 1):
            decrement = abs(dot(gradient, descent, workers)) / (2 * abs(misfit + penalty) + rounding)
            if run.record(iteration, math.sqrt(decrement), misfit + penalty):
                break
            if iteration % 10 == 9:
                leash.check(u, iteration)
            direction = hessian.direction(gradient, descent)
            bent = energy.add_margin(direction, modes.normal(direction))
            slope, linear, quadratic = (dot(x, direction, workers) for x in (gradient, pull, bent))
            # The misfit is a parabola along the direction, so backtracking needs no transform.
            for length in (0.5**k for k in range(_HALVINGS)):
                trial = combine(length, direction, 1.0, u.copy(), workers)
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
            gradient = energy.surface.add_gradient(problem.weight, pull.copy())
            descent = precondition(gradient)
            hessian.learn(
                combine(length, direction, 0.0, bent, workers),
                combine(1.0, gradient, -1.0, last_gradient, workers),
                combine(1.0, descent, -1.0, last_descent, workers),
            )
        leash.check(u, run.iterations)
        run.returns_earlier(energy(u))  # free of the rounding errors that the running misfit has gathered
        return energy.blur.crop(u)
