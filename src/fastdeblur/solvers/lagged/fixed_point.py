"""The lagged-diffusivity fixed point of Vogel and Oman, for any smoothed variation and any linear solver."""

import math
from collections.abc import Callable

import numpy as np

from fastdeblur._core.monitor import Run
from fastdeblur._core.problem import Array, Problem
from fastdeblur.linalg import krylov
from fastdeblur.operators.diffusion import Diffusion
from fastdeblur.operators.plane_blur import PlaneBlur

#: From ``u`` and ``b``, a ``d`` near the solution of ``(K'K + L) d = b``, and the steps that it took.
Correction = Callable[[Array, Array], tuple[Array, int]]

#: A run ends after this many steps in a row that lower neither the energy nor the gradient.
_PATIENCE = 20


def smoothing_objection(beta: float) -> str | None:
    """Why a lagged solver cannot take this ``beta``; None if it can."""
    return None if beta > 0 else "needs a model with beta > 0, because it divides by sqrt(|D u|^2 + beta^2)"


def lagged_diffusivity(
    problem: Problem,
    blur: PlaneBlur,
    diffusion: Diffusion,
    correction: Correction,
    run: Run,
    ignores_constants: bool = True,
) -> Array:
    """Repeat ``(K'K + L(u)) u_next = K'f`` until the energy's gradient has fallen by the factor ``run.tol``.

    Each system minimises a quadratic that lies above the energy and touches it at ``u``. So the energy never rises,
    provided that each correction lowers that quadratic.
    """
    if diffusion.beta < 1e-15:
        raise ValueError(f"beta is {diffusion.beta:.1g} of the image's range, which rounding hides; use a larger beta")
    f, workers = problem.data[0].astype(np.float64), run.workers

    def linearise(u: Array) -> tuple[Array, float]:
        """Take the diffusivities from ``u``; return the energy's gradient and the energy."""
        variation = diffusion.lag(u)
        misfit, data_term = blur.misfit(u, f)
        return diffusion.add(u, blur.adjoint(misfit)), data_term + weight * variation

    weight, right_side = problem.weight, krylov.norm(blur.adjoint(f), workers) or 1.0
    flat, distance = _flat_minimiser(f, blur, weight, diffusion, ignores_constants)
    if distance <= 1e-3 * run.tol * krylov.norm(flat, workers) or distance < 1e-12:
        run.record(1, 0.0, linearise(flat)[1])
        return blur.crop(flat)

    u = blur.extend(f) / (1.0 if problem.psf is None else problem.psf.sum())
    gradient, energy = linearise(u)
    # The first gradient is too large a yardstick under a heavy weight, and mere rounding under a tiny one.
    unit = min(max(krylov.norm(gradient, workers), 1e-6 * right_side), right_side)
    least_residual, least_energy, last_gain = math.inf, energy, 0
    for iteration in range(1, run.max_iter + 1):
        step, inner_iterations = correction(u, gradient)
        gradient, energy = linearise(krylov.combine(-1.0, step, 1.0, u, workers))
        residual = krylov.norm(gradient, workers) / unit
        if residual < least_residual or energy < least_energy:
            last_gain = iteration
        least_residual, least_energy = min(residual, least_residual), min(energy, least_energy)
        if run.record(iteration, residual, energy, inner_iterations) or iteration - last_gain >= _PATIENCE:
            break
    return blur.crop(u)


def _flat_minimiser(
    f: Array, blur: PlaneBlur, weight: float, diffusion: Diffusion, ignores_constants: bool
) -> tuple[Array, float]:
    """The best image with ``D u = 0``, and about how far the minimiser lies from it at most.

    Under a huge weight the minimiser varies by less than a rounding error, so no iteration could find it.
    """
    level, misfit = blur.best_constant(f) if ignores_constants else (0.0, f)
    # The misfit's pull is balanced by weight * D'p with p = D u / sqrt(|D u|^2 + beta^2); this bounds |p|.
    pull, hold = krylov.norm(blur.adjoint(misfit)), weight * math.sqrt(diffusion.softest)
    distance = 2 * diffusion.beta * pull / hold / math.sqrt(diffusion.softest) if 2 * pull < hold else math.inf
    return np.full(blur.domain, level), distance
