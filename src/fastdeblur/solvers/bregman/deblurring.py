"""TV deblurring of an image with Gaussian noise: the loop of `loop`, with each half of a step in one pass."""

from fastdeblur._core.monitor import Run
from fastdeblur._core.problem import Array, Problem
from fastdeblur._kernels import variation
from fastdeblur.solvers.bregman.cache import kept_blur, kept_system
from fastdeblur.solvers.bregman.packed_system import PackedSystem
from fastdeblur.solvers.bregman.penalties import SlopeSchedule
from fastdeblur.solvers.bregman.stopping import converge, move_weights, safety_factor


class Iteration:
    """The state of the loop."""

    def __init__(self, problem: Problem, isotropic: bool, size: tuple[int, ...], run: Run) -> None:
        data = problem.data
        self.system = system = kept_system(problem, PackedSystem, run, lambda: PackedSystem(problem, size, run.workers))
        self._weight, self._workers = problem.weight, run.workers
        self._per_length = 1 / problem.spacing[1], 1 / problem.spacing[0]
        self._schedule, self._safety, self.steps = SlopeSchedule(problem), safety_factor(problem), 0
        self._penalty, self._carry, self._progress = self._schedule.first, 1.0, (0.0, 0.0)

        self._t = run.workspace.array("slopes", (2, len(data), *size), data.dtype)
        self._ratios = run.workspace.array("ratios", (1 if isotropic else 2, *size), data.dtype)
        self.u, self._side = system.images
        corner, pull = (system.frame[0].start, system.frame[1].start), 0.0 if problem.periodic else self._penalty
        variation.start(
            data, corner, self.u.values, self._t, self._ratios, self._side.values, self._per_length, pull, run.workers
        )
        system.take_data(self.u)
        self._blank, self._energy = problem.periodic, 0.0

    def step(self) -> tuple[float, float]:
        """Take one step. Returns the energy, and an estimate of how far it lies above the minimum."""
        system, weight, now = self.system, self._weight, self._penalty
        self.steps += 1
        relaxation, then = self._schedule.after(self.steps, now, *self._progress, self._energy)
        misfit, fall = system.solve(self._side, now, self._blank)
        self.u, self._side = self._side, self.u
        terms = system.domain, self._per_length, weight / now, relaxation, self._carry, now / then, then, self._workers
        length, slack, move, drift = variation.shrink(self.u.values, self._t, self._ratios, self._side.values, *terms)
        inside, outside = move_weights(self.steps, 3)
        gap, move = weight * slack if slack > 0 else 0.0, inside * move + outside * drift
        self._penalty, self._carry, self._progress, self._blank = then, now / then, (gap, move), False
        self._energy = misfit + weight * length
        return self._energy, self._safety * (gap + now * move + fall)

    def restart_penalty(self) -> None:
        self._schedule.continuation.start()

    def image_in_frame(self) -> Array:
        return self.u.values[:, *self.system.frame]


def minimise(problem: Problem, isotropic: bool, size: tuple[int, ...], run: Run) -> Array:
    """Run the loop until the energy is within ``tol`` of the minimum."""
    iteration = Iteration(problem, isotropic, size, run)
    converge(iteration, problem, run)
    return iteration.image_in_frame().copy()


def predict(problem: Problem, isotropic: bool, size: tuple[int, ...], run: Run) -> tuple[Array, Array]:
    """``K u`` and a view of ``u``, after as much progress as `loop` makes in ``run.max_iter`` steps."""
    iteration = Iteration(problem, isotropic, size, run)
    for _ in range(-(-2 * run.max_iter // 3)):
        iteration.step()
    top, bottom, left, right, _ = iteration.system.domain
    blur = kept_blur(problem, iteration.system, run)
    fit = blur.forward(iteration.u.values[:, top:bottom, left:right])
    return fit, iteration.image_in_frame()
