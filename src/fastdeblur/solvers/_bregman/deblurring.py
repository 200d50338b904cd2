"""TV deblurring of an image with Gaussian noise: the loop of `loop`, with each half of a step in one pass."""

from itertools import count

import numpy as np

from fastdeblur._kernels import variation
from fastdeblur.problem import Array, Problem
from fastdeblur.run import Run
from fastdeblur.solvers._bregman.packed_system import PackedSystem
from fastdeblur.solvers._bregman.penalties import RELAXATION, slope_penalties
from fastdeblur.solvers._bregman.stopping import relative_excess, rounding_of
from fastdeblur.workspace import expect


class Iteration:
    """The state of the loop."""

    def __init__(self, problem: Problem, isotropic: bool, size: tuple[int, ...], run: Run) -> None:
        assert problem.psf is not None
        data, norms = problem.data, 1 if isotropic else 2

        def make() -> PackedSystem:
            expect(8 * data.nbytes)
            return PackedSystem(problem, size, run.workers)

        psf = problem.psf.shape, problem.psf.tobytes()
        key = data.shape, data.dtype, psf, problem.boundary, problem.spacing, run.workers
        self.system = system = run.workspace.keep("system", key, make)
        self._weight, self._workers = problem.weight, run.workers
        self._per_length = 1 / problem.spacing[1], 1 / problem.spacing[0]
        self._penalties = slope_penalties(problem)
        self._penalty, self._carry, self._progress = next(self._penalties), 1.0, (0.0, 0.0)

        state = run.workspace.array("shrinkage", (2 * len(data) + norms, *size), data.dtype)
        state.view(np.uint8).fill(0)  # as bytes, NumPy uses memset
        self._t, self._ratios = state[:-norms].reshape(2, -1, *size), state[-norms:]
        across, down = system.start(data)
        self._turn, self._blank, side = 0, problem.periodic, system.images[0]
        side.view(np.uint8).fill(0)
        if not problem.periodic:  # nothing counts across the wrap, so d starts as the step that u will have there
            for t, lines, step, h in zip(
                (self._t[0, ..., -1], self._t[1, :, -1]),
                (side[..., :-2].swapaxes(1, 2), side[..., :-2]),
                (across, down),
                self._per_length,
                strict=True,
            ):
                t[...] = step * h
                step *= self._penalty * h * h
                lines[:, 0] += step
                lines[:, -1] -= step

    def step(self) -> tuple[float, float]:
        """Take one step. Returns the energy, and an estimate of how far it lies above the minimum."""
        system, weight, now = self.system, self._weight, self._penalty
        then = self._penalties.send(self._progress)
        misfit, fall = system.solve(self._turn, now, self._blank)
        u, side = system.images[self._turn], system.images[1 - self._turn]
        threshold = max(weight / now, 1e-18)
        terms = system.domain, self._per_length, threshold, RELAXATION, self._carry, now / then, then, self._workers
        length, slack, move = variation.shrink(u, self._t, self._ratios, side, *terms)
        self._progress = gap, _ = weight * max(slack, 0), move
        self._penalty, self._carry, self._turn, self._blank = then, now / then, 1 - self._turn, False
        return misfit + weight * length, gap + now * move + fall

    @property
    def u(self) -> Array:
        """The whole torus."""
        return self.system.images[1 - self._turn]


def minimise(problem: Problem, isotropic: bool, size: tuple[int, ...], run: Run) -> Array:
    """Run the loop until the energy is within ``tol`` of the minimum."""
    iteration, rounding = Iteration(problem, isotropic, size, run), rounding_of(problem.data)
    for step in count(1):
        energy, excess = iteration.step()
        if run.record(step, relative_excess(energy, excess, rounding), energy):
            break
    return iteration.u[iteration.system.frame].copy()
