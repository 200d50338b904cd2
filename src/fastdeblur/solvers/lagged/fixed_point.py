"""The lagged-diffusivity fixed point of Vogel and Oman, for any smoothed variation and any linear solver."""

import math
from collections.abc import Callable
from typing import Protocol

import numpy as np

from fastdeblur._core.monitor import Run
from fastdeblur._core.problem import Array, Problem
from fastdeblur.linalg import krylov
from fastdeblur.operators.blur import Blur
from fastdeblur.operators.diffusion import Diffusion

#: From ``u`` and ``b``, a ``d`` near the solution of ``(K'K + L) d = b``, and the steps that it took.
Correction = Callable[[Array, Array], tuple[Array, int]]

#: A run ends after this many steps in a row that lower neither the energy nor the gradient.
_STALL_STEPS = 20


def smoothing_objection(beta: float) -> str | None:
    """Why a lagged solver cannot take this ``beta``; None if it can."""
    return None if beta > 0 else "needs a model with beta > 0, because it divides by sqrt(|D u|^2 + beta^2)"


class Iterate:
    """``u`` with the diffusivities that it gives, its energy, and the energy's gradient."""

    def __init__(self, problem: Problem, blur: Blur, diffusion: Diffusion, u: Array) -> None:
        self.blur, self._diffusion, self._weight = blur, diffusion, problem.weight
        self.data = problem.data[0].astype(np.float64)
        self.move_to(u)

    def move_to(self, u: Array) -> None:
        variation = self._diffusion.lag(u)
        misfit, data_term = self.blur.misfit(u, self.data)
        self.u, self.energy = u, data_term + self._weight * variation
        self.gradient = self._diffusion.add(u, self.blur.adjoint(misfit))


class StoppingRule(Protocol):
    def residual(self, iterate: Iterate, iteration: int) -> float:
        """What is compared with ``tol`` after this step."""

    def stalled(self, iteration: int) -> bool:
        """Whether further steps would be of no use."""


def fixed_point(
    iterate: Iterate,
    correction: Correction,
    rule: StoppingRule,
    run: Run,
    accelerate: Callable[[Iterate], None] | None = None,
) -> None:
    """Repeat ``(K'K + L(u)) u_next = K'f``, as nearly as ``correction`` solves it, until the rule ends the run."""
    for iteration in range(1, run.max_iter + 1):
        step, inner_iterations = correction(iterate.u, iterate.gradient)
        iterate.move_to(krylov.combine(-1.0, step, 1.0, iterate.u, run.workers))
        if accelerate is not None:
            accelerate(iterate)
        residual = rule.residual(iterate, iteration)
        if run.record(iteration, residual, iterate.energy, inner_iterations) or rule.stalled(iteration):
            return


class GradientRule:
    """The norm of the energy's gradient, as a fraction of the first."""

    def __init__(self, first: Iterate) -> None:
        self._workers = workers = first.blur.workers
        right_side = krylov.norm(first.blur.adjoint(first.data), workers) or 1.0
        # The first gradient is too large a unit under a heavy weight, and mere rounding under a tiny one.
        self._unit = min(max(krylov.norm(first.gradient, workers), 1e-6 * right_side), right_side)
        self._least, self._last_gain = (math.inf, first.energy), 0

    def residual(self, iterate: Iterate, iteration: int) -> float:
        residual = krylov.norm(iterate.gradient, self._workers) / self._unit
        least = min(residual, self._least[0]), min(iterate.energy, self._least[1])
        if least != self._least:
            self._least, self._last_gain = least, iteration
        return residual

    def stalled(self, iteration: int) -> bool:
        return iteration - self._last_gain >= _STALL_STEPS


def lagged_diffusivity(
    problem: Problem, blur: Blur, diffusion: Diffusion, correction: Correction, run: Run, ignores_constants: bool = True
) -> Array:
    """`fixed_point` from the data, until the energy's gradient has fallen by the factor ``run.tol``.

    Each system minimises a quadratic that lies above the energy and touches it at ``u``. So the energy never rises,
    provided that each correction lowers that quadratic.
    """
    if diffusion.beta < 1e-15:
        raise ValueError(f"beta is {diffusion.beta:.1g} of the image's range, which rounding hides; use a larger beta")
    f = problem.data[0].astype(np.float64)
    flat, distance = _flat_minimiser(f, blur, problem.weight, diffusion, ignores_constants)
    if distance <= 1e-3 * run.tol * krylov.norm(flat, run.workers) or distance < 1e-12:
        run.record(1, 0.0, Iterate(problem, blur, diffusion, flat).energy)
        return blur.crop(flat)
    iterate = Iterate(problem, blur, diffusion, blur.extend(f) / (1.0 if problem.psf is None else problem.psf.sum()))
    fixed_point(iterate, correction, GradientRule(iterate), run)
    return blur.crop(iterate.u)


def _flat_minimiser(
    f: Array, blur: Blur, weight: float, diffusion: Diffusion, ignores_constants: bool
) -> tuple[Array, float]:
    """The best image with ``D u = 0``, and about how far the minimiser lies from it at most.

    Under a huge weight the minimiser varies by less than a rounding error, so no iteration could find it.
    """
    level, misfit = blur.best_constant(f) if ignores_constants else (0.0, f)
    # The misfit's pull is balanced by weight * D'p with p = D u / sqrt(|D u|^2 + beta^2); this bounds |p|.
    pull, hold = krylov.norm(blur.adjoint(misfit)), weight * math.sqrt(diffusion.softest)
    distance = 2 * diffusion.beta * pull / hold / math.sqrt(diffusion.softest) if 2 * pull < hold else math.inf
    return np.full(blur.domain, level), distance
