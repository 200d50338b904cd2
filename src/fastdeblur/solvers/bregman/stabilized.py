"""Algorithms 2 and 3 of Shi and Chang (2013): split Bregman whose linear step is one sweep or one V-cycle.

The step solves with ``B + penalty G'G``, where the sparse ``B`` stands in for ``K'K``. Both a symmetric sweep and
a V-cycle invert a matrix at least as large as that, so being inexact only adds to ``B``.
"""

import numpy as np

from fastdeblur._core.monitor import Run
from fastdeblur._core.problem import Array, Problem
from fastdeblur._estimation.contrast import mean_slope
from fastdeblur._kernels import amg_cycle, amg_setup, five_point
from fastdeblur.linalg import krylov
from fastdeblur.models.tv import TV
from fastdeblur.operators.blur import Blur
from fastdeblur.operators.stabilizers import Stabilizer
from fastdeblur.operators.transforms import three_axes
from fastdeblur.preconditioners.stabilized import StabilizedMatrix
from fastdeblur.solvers.bregman.splits import Shrinkage
from fastdeblur.solvers.bregman.system import Penalties, System


def _penalty(problem: Problem, multigrid: bool) -> float:
    """The paper's ``lambda / mu``, which puts the shrinkage's threshold a little below the typical slope.

    A sweep damps smooth error by only about ``1 / penalty``, so it gets a lower cap than a V-cycle.
    """
    wanted = (3.0 if problem.psf is None else 1.5) * problem.weight / max(mean_slope(problem), 1e-6)
    return min(max(wanted, 1e-100 if problem.psf is None else 1e-7), 1e4 if multigrid else 30.0)


class StabilizedSystem(System):
    """``u += (B + penalty G'G)^-1 r`` for each channel, with ``r`` the residual of the true system (19).

    Attributes
    ----------
    decrease
        ``r . change of u`` in the last step, which is about what that step took off the energy.
    """

    def __init__(
        self, problem: Problem, model: TV, blur: Blur, stabilizer: Stabilizer, penalty: float, multigrid: bool
    ) -> None:
        self.splitting = model.splitting(blur.domain, problem.spacing, problem.periodic)
        self.domain, self.closed = three_axes(blur.domain), not problem.periodic
        self.fields = np.empty((1, len(problem.data), *self.domain))
        self._blur, self._periodic, self._workers = blur, problem.periodic, blur.workers
        self._weights = np.full(blur.domain, penalty)
        matrix = StabilizedMatrix(stabilizer, problem.periodic)
        matrix.assemble(self._weights, self._weights)
        self._hierarchy = matrix.hierarchy() if multigrid else None
        self._triangles = None if multigrid else amg_setup.triangles(matrix.rows)

    def start(self, data: Array) -> None:
        self._data = data.astype(np.float64)
        self.u = self._blur.extend(self._data)
        self.refresh()

    def restore(self) -> None:
        krylov.combine(1, self.u, 0, self.fields, self._workers)

    def refresh(self) -> float:
        """Bring ``K u - f`` up to date with ``u``. Returns the data term."""
        self.misfit, data_term = self._blur.misfit(self.u, self._data)
        return data_term

    def solve(self, penalties: Penalties, blank: bool = False) -> float:
        workers, self.decrease = self._workers, 0.0
        for u, field, gradient in zip(self.u, self.fields[0], self._blur.adjoint(self.misfit), strict=True):
            five_point.product(u, self._weights, self._weights, 0, gradient, True, self._periodic, workers)
            residual = krylov.combine(-1, gradient, 1, field, workers).reshape(-1)
            change = self._correction(residual)
            self.decrease += krylov.dot(change, residual, workers)
            krylov.combine(1, change, 1, u, workers)
        self.restore()
        return self.refresh()

    def _correction(self, residual: Array) -> Array:
        if self._hierarchy is not None:
            return self._hierarchy.cycle(residual)
        assert self._triangles is not None
        change = np.zeros(residual.size)
        amg_cycle.gauss_seidel(self._triangles, residual, change, np.empty(residual.size))
        return change


class StabilizedIteration:
    """The state ``(u, d, b)``, starting from ``(f, 0, 0)``, with a fixed penalty so that one setup serves."""

    def __init__(
        self,
        problem: Problem,
        model: TV,
        stabilizer: Stabilizer,
        multigrid: bool,
        run: Run,
        penalty: float | None = None,
        relaxation: float = 1.7,
    ) -> None:
        self._problem, self._blur, self._relaxation = problem, Blur.of(problem, run.workers), relaxation
        self._penalties = Penalties(1.0, 0.0, penalty or _penalty(problem, multigrid), 0.0)
        self._system = StabilizedSystem(problem, model, self._blur, stabilizer, self._penalties.first, multigrid)
        self._system.start(problem.data)
        self._shrinkage = Shrinkage(self._system, problem, run.workspace, run.workers)
        self._steps, self._workers, self._gathered = 0, run.workers, False
        self.state = [self._system.u, self._shrinkage.state]

    def moved(self) -> None:
        self._system.refresh()
        self._gathered = False

    def step(self) -> tuple[float, float]:
        """Take one step. Returns the energy, and a bound or estimate of how far it lies above the minimum."""
        system, shrinkage, penalty = self._system, self._shrinkage, self._penalties.first
        if not self._gathered:
            shrinkage.gather(self._penalties, system.fields[0])
        misfit = system.solve(self._penalties)
        norms, _ = shrinkage.update(self._penalties, self._penalties, (self._relaxation,) * 2, system.fields[0])
        self._steps, self._gathered = self._steps + 1, self._problem.psf is not None
        if self._problem.psf is None:  # the rest of the duality gap is |u - f + penalty G'b|^2 / 2
            shrinkage.multiplier(system.fields, self._penalties, system.misfit.reshape(system.fields.shape[1:]))
            return misfit + norms.energy, norms.gap + krylov.dot(system.fields, system.fields, self._workers) / 2
        # What the blur nearly erases converges like a power of the step count, so steps * decrease is still to come.
        return misfit + norms.energy, norms.gap + penalty * norms.dual + self._steps * system.decrease

    def restart_penalty(self) -> None:
        """The penalty is fixed."""

    def image_in_frame(self) -> Array:
        return self._blur.crop(self._system.u)
