"""Deblurring with the absolute mean curvature, by an augmented Lagrangian."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from fastdeblur._core.monitor import Run
from fastdeblur._core.problem import Array, Problem
from fastdeblur._kernels import curvature_stencils
from fastdeblur.linalg.krylov import combine, conjugate_gradients, norm, scaled
from fastdeblur.models.curvature import MeanCurvature
from fastdeblur.operators.blur import Blur
from fastdeblur.preconditioners.spectral import Modes
from fastdeblur.solvers.curvature.base import CurvatureSolver, DivergenceGuard, Energy

_TEST_EVERY = 10
#: Ordinary weights take one or two. A tiny weight needs many, as nothing else removes the error that the blur hides.
_CG_STEPS = 40


@dataclass(frozen=True)
class CurvatureALM(CurvatureSolver):
    """The augmented Lagrangian method for ``MeanCurvature(power=1)``.

    It splits off ``p = (grad u, beta)``, ``m = n = p / |p|`` and ``q = div n``. Every 10 iterations it compares ``tol``
    (default 0.01) with the change of ``u`` since the last test, as a fraction of its distance from the data. That
    stops it early, on purpose: thousands of iterations go on lowering the energy, and make the image worse.

    References
    ----------
    F. Fairag, K. Chen and S. Ahmad, "An effective algorithm for mean curvature-based image deblurring problem", 2022,
    Algorithm 5.2.

    Examples
    --------
    >>> import fastdeblur as fd
    >>> scene, psf = fd.scenes.shapes(32), fd.psf.gaussian(1.0)
    >>> blurred = fd.scenes.add_noise(fd.blur(scene, psf), 0.005)
    >>> solver = fd.solvers.CurvatureALM()
    >>> restored = fd.deblur(blurred, psf, 1e-4, model=fd.MeanCurvature(power=1), solver=solver)
    >>> fd.metrics.psnr(scene, restored) > fd.metrics.psnr(scene, blurred) + 2
    True
    """

    power: ClassVar[int] = 1
    default_tol: ClassVar[float] = 0.01
    default_max_iter: ClassVar[int] = 2000
    trial_iterations: ClassVar[tuple[int, int]] = (400, 60)
    dimensions: ClassVar[tuple[int, ...]] = (1, 2)
    working_arrays: ClassVar[int] = 54

    def iterate(self, problem: Problem, model: MeanCurvature, run: Run, guarded: bool) -> Array:
        assert model.beta is not None
        beta, workers = model.beta, run.workers
        r2 = 10 * problem.weight / beta**2
        # With r1 = 100 weight / beta, r3 = 10 weight and r4 = 100 weight, the weight cancels in every other step.
        r1_by_r2, r1_by_r4, r4_by_r3, weight_by_r3 = 10 * beta, 1 / beta, 10.0, 0.1
        dtype = problem.data.dtype if 1e-3 < r2 < 1e4 else np.dtype(np.float64)
        energy = Energy(problem, model, dtype, workers)
        blur, grid = energy.blur, energy.surface.grid
        solve_u = _ImageStep(energy, r2)
        plain = Modes(Blur(None, blur.domain, problem.boundary, workers), dtype)
        smooth = plain.filter(1 / (r4_by_r3 + plain.laplacian))

        u = tested = energy.start()
        g, p, n, m, l2, l4 = np.zeros((6, 3, u.size), dtype)  # each multiplier l is kept as l / r
        kappa, l1, l3 = np.zeros((3, u.size), dtype)
        g[2] = beta
        curvature_stencils.gradient(u.ravel(), None, 1.0, False, grid, g[:2], workers)
        p[:], m[:] = g, g / np.sqrt(np.square(g).sum(axis=0))
        curvature_stencils.divergence(m[:2], 1.0, False, grid, kappa, workers)

        for iteration in range(1, run.max_iter + 1):
            u = solve_u(u, combine(1.0, l2[:2], 1.0, p[:2], workers))
            curvature_stencils.gradient(u.ravel(), None, 1.0, False, grid, g[:2], workers)
            curvature_stencils.shrink(g, m, kappa, l1, l2, l3, l4, r1_by_r2, weight_by_r3, p, n, workers)
            # n -= G y, where (r4 / r3 + Laplacian) y = q + l3 - div n
            combine(1.0, l3, 0.0, kappa, workers)
            curvature_stencils.divergence(n[:2], -1.0, True, grid, kappa, workers)
            curvature_stencils.gradient(smooth(kappa.reshape(u.shape)).ravel(), None, -1.0, True, grid, n[:2], workers)
            curvature_stencils.divergence(n[:2], 1.0, False, grid, kappa, workers)
            curvature_stencils.project(g, p, n, kappa, r1_by_r4, m, l1, l2, l3, l4, workers)

            if iteration == 1:
                guard = DivergenceGuard(energy, u)
            if iteration % _TEST_EVERY and iteration < run.max_iter:
                continue
            if guarded:
                guard.check(u, iteration, False)
            travelled = norm(blur.crop(u) - energy.data) + 1e4 * np.finfo(dtype).eps * norm(energy.data)
            change, tested = norm(blur.crop(u - tested)) / (travelled or 1.0), u
            if run.record(iteration, change, energy(u)):
                break
        if guarded:
            guard.check(u, run.iterations, True)
        return u


class _ImageStep:
    """Solves ``(K'K + r2 G'G) u = K'f + r2 G' target``: by one transform if that is exact, else roughly by CG."""

    def __init__(self, energy: Energy, r2: float) -> None:
        self._energy, self._r2, self._modes = energy, r2, Modes(energy.blur, energy.data.dtype)
        self._inverse = self._modes.inverse(r2 * self._modes.laplacian)
        self._pull = energy.right_side()

    def __call__(self, u: Array, target: Array) -> Array:
        b, workers = scaled(1.0, self._pull, self._energy.workers), self._energy.workers
        curvature_stencils.divergence(target, -self._r2, True, self._energy.surface.grid, b.reshape(-1), workers)
        if self._modes.exact:
            return self._inverse(b)
        rest = combine(-1.0, self._apply(u), 1.0, b, workers)
        step, _ = conjugate_gradients(self._apply, rest, self._inverse, tol=0.1, max_steps=_CG_STEPS, workers=workers)
        return combine(1.0, u, 1.0, step, workers)

    def _apply(self, x: Array) -> Array:
        return self._energy.surface.add_diffusion(self._r2, x, self._energy.add_margin(x, self._modes.normal(x)))
