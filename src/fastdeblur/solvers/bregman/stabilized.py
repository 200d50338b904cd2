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
from fastdeblur.operators.stabilizers import Stabilizer, StabilizerName, stabilizer_for
from fastdeblur.operators.transforms import three_axes
from fastdeblur.preconditioners.stabilized import StabilizedMatrix
from fastdeblur.solvers.bregman import stopping
from fastdeblur.solvers.bregman.accelerated import Accelerated
from fastdeblur.solvers.bregman.regulariser_split import RegulariserSplit
from fastdeblur.solvers.bregman.system import Penalties, System
from fastdeblur.solvers.constant import flat_minimiser

#: The penalty in units of the weight over the mean slope, which puts the shrinkage's threshold a little below that
#: slope. ``python -m bench.fit stabilized`` refits these and the relaxation.
_DENOISING_PENALTY = 3.0
_DEBLURRING_PENALTY = 1.5
_RELAXATION = 1.7
#: A sweep damps smooth error by only about ``1 / penalty``, so it gets a lower cap than a V-cycle.
_MOST_SWEEP_PENALTY, _MOST_CYCLE_PENALTY = 30.0, 1e4
#: The threshold divides by the penalty. Under a blur, the penalty is also all that holds what the blur erases.
_LEAST_DENOISING_PENALTY, _LEAST_DEBLURRING_PENALTY = 1e-100, 1e-7
#: A constant image has no slope to divide by.
_LEAST_SLOPE = 1e-6


def minimise(problem: Problem, model: TV, name: StabilizerName, multigrid: bool, depth: int, run: Run) -> Array:
    """Run the loop with this stabilizer, and with Krylov extrapolations of this depth."""
    if (flat := flat_minimiser(problem, model, run)) is not None:
        return flat
    stabilizer = stabilizer_for(name, Blur.of(problem, run.workers))
    iteration = StabilizedIteration(problem, model, stabilizer, multigrid, run)
    stopping.converge(Accelerated(iteration, iteration.state, depth, run.workers), problem, run)
    return np.array(iteration.image_in_frame())


def _penalty(problem: Problem, multigrid: bool) -> float:
    """The paper's ``lambda / mu``."""
    stiffness = problem.weight / max(mean_slope(problem), _LEAST_SLOPE)
    if problem.psf is None:
        penalty = max(_DENOISING_PENALTY * stiffness, _LEAST_DENOISING_PENALTY)
    else:
        penalty = max(_DEBLURRING_PENALTY * stiffness, _LEAST_DEBLURRING_PENALTY)
    return min(penalty, _MOST_CYCLE_PENALTY if multigrid else _MOST_SWEEP_PENALTY)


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

    def solve(self, penalties: Penalties, fields_are_zero: bool = False) -> float:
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
        relaxation: float | None = None,
    ) -> None:
        self._problem, self._workers, self._blur = problem, run.workers, Blur.of(problem, run.workers)
        self._relaxation = relaxation or _RELAXATION
        penalty = penalty or _penalty(problem, multigrid)
        self._penalties = Penalties(data=1.0, image=0.0, first_order=penalty, second_order=0.0)
        self._system = StabilizedSystem(problem, model, self._blur, stabilizer, penalty, multigrid)
        self._system.start(problem.data)
        self._regulariser = RegulariserSplit(self._system, problem, run.workspace, run.workers)
        self._steps, self._holds_right_side = 0, False
        self.state = [self._system.u, self._regulariser.state]

    def moved(self) -> None:
        self._system.refresh()
        self._holds_right_side = False

    def step(self) -> tuple[float, float]:
        """Take one step. Returns the energy, and a bound or estimate of how far it lies above the minimum."""
        system, regulariser, penalties = self._system, self._regulariser, self._penalties
        self._steps += 1
        if not self._holds_right_side:
            regulariser.assemble(penalties, system.fields[0])
        data_term = system.solve(penalties)
        norms, _ = regulariser.update(penalties, penalties, self._relaxation, system.fields[0])
        energy = data_term + norms.energy

        if self._problem.psf is None:
            # The rest of the duality gap is |u - f + penalty G'b|^2 / 2, which takes the place of the right side.
            regulariser.add_multiplier(system.misfit.reshape(system.fields.shape[1:]), penalties, system.fields)
            return energy, norms.gap + krylov.dot(system.fields, system.fields, self._workers) / 2
        self._holds_right_side = True
        # What the blur nearly erases converges like a power of the step count, so steps * decrease is still to come.
        return energy, norms.gap + penalties.first_order * norms.dual + self._steps * system.decrease

    def restart_penalty(self) -> None:
        """The penalty is fixed."""

    def image_in_frame(self) -> Array:
        return self._blur.crop(self._system.u)
