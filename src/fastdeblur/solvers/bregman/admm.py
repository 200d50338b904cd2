"""The general split Bregman loop (over-relaxed ADMM), for any convex model, data term and boundary."""

import numpy as np

from fastdeblur._core.monitor import Run, Surroundings
from fastdeblur._core.problem import Array, Problem
from fastdeblur.models.splitting import SplittableModel
from fastdeblur.operators.transforms import three_axes
from fastdeblur.solvers.bregman.cache import kept_system
from fastdeblur.solvers.bregman.cosine import CosineSystem
from fastdeblur.solvers.bregman.fourier import FourierSystem
from fastdeblur.solvers.bregman.layout import layout_for
from fastdeblur.solvers.bregman.penalties import RELAXATION, Schedule
from fastdeblur.solvers.bregman.splits import Extension, Pointwise, Progress, Shrinkage, extends, splits_image
from fastdeblur.solvers.bregman.stopping import converge, move_weights, safety_factor
from fastdeblur.solvers.bregman.system import System, box

_IDLE = Progress(0.0, 0.0, 0.0, 0.0)


def transform_system(problem: Problem, model: SplittableModel, run: Run) -> System:
    """The fastest system that is exact for the problem, kept in the workspace for the next image."""

    def make() -> System:
        layout = layout_for(problem, model)
        return (FourierSystem if layout.periodic else CosineSystem)(problem, layout, run.workers)

    return kept_system(problem, model, run, make)


class Iteration:
    """The state of the loop. `advance` solves the linear system, then lets each split take its proximal step."""

    def __init__(self, problem: Problem, system: System, schedule: Schedule, run: Run) -> None:
        self.problem, self.system, self.schedule, self._run = problem, system, schedule, run
        guess = problem.data if problem.noise == "gaussian" else np.maximum(problem.data - problem.background, 0)
        guess = guess.reshape(-1, *three_axes(problem.shape))
        system.start(guess)
        self.regulariser = Shrinkage(system, problem, run.workspace, run.workers)
        self.data = None if system.blurred is None else Pointwise(False, system, problem, run)
        self.image = Pointwise(True, system, problem, run) if splits_image(problem, system) else None
        self._extra = system.fields[0] if self.image is None else self.image.target
        self._extension = None
        if self.image is not None and extends(problem, system):
            self._extension = Extension(self.image, system.fields[0], problem)
        self._constrained = self._extension is not None or problem.bounds is not None
        self.penalties = self._used = schedule.first
        self.progress = [_IDLE] * 4
        self._feasible: tuple[Array, float] | None = None
        self._steps, self._safety = 0, safety_factor(problem, system)
        self._blank = self.image is None and problem.periodic and not system.closed
        #: Whether the fields hold the next right side, and not the last solution.
        self.gathered = True
        if not self._blank:
            self.regulariser.start(self.penalties, self._extra)

    def advance(self, measures: bool = True) -> float:
        """Take one step. Returns the data term, if the system holds it. A split finds it only if it ``measures``."""
        now = self.penalties
        then = self.schedule.next(now, self.progress)
        if not self.gathered:
            self.regulariser.gather(now, self._extra)
        misfit = self.system.solve(now, self._blank)
        self._steps, self._blank, self.gathered, self._feasible = self._steps + 1, False, True, None

        data = image = _IDLE
        if self.data is not None:
            data = self.data.update(now.data, then.data, RELAXATION, measures)
        if self.image is not None:
            image = self.image.update(now.image, then.image, RELAXATION, measures)
        if self._extension is not None:
            image = image._replace(primal=image.primal + self._extension.project(now.image / then.image))
        weights, low = move_weights(self._steps), self.schedule.opening  # a low penalty holds nothing back
        counts = weights if now.first >= low.first else (1, 0), weights if now.second >= low.second else (1, 0)
        norms = self.regulariser.update(now, then, (RELAXATION, RELAXATION), self._extra, counts)
        self._used, self.penalties, self.progress = now, then, [data, image, *norms]
        return misfit

    def step(self) -> tuple[float, float]:
        """`advance`. Returns the energy, and an estimate of how far it lies above the minimum."""
        problem = self.problem
        energy = self.advance() + sum(part.energy for part in self.progress)
        parts = zip(self.progress, self._used, strict=True)
        excess = sum(part.gap + rho * (part.primal + part.dual) for part, rho in parts)
        excess = self._safety * (excess + self.system.excess)
        if problem.psf is None and problem.plain and len(self.system.fields) == 1:
            return energy, self.duality_gap()
        if self._constrained and excess <= self._run.tol * energy:  # under a low penalty the residuals hide this
            excess += max(self._feasible_point()[1] - energy, 0)
        return energy, excess

    def restart_penalty(self) -> None:
        self.schedule.continuation.start()

    def duality_gap(self) -> float:
        """The exact gap of plain denoising with a regulariser of the image alone."""
        u = self._fields()[0]
        defect = self._run.workspace.array("defect", self.system.fields.shape, u.dtype)
        self.regulariser.multiplier(defect, self.penalties, u)
        defect -= self.problem.data.reshape(u.shape)
        return self.progress[2].gap + float(np.square(defect, out=defect).sum(dtype=np.float64)) / 2

    def finish(self) -> Array:
        """End the run. Returns the image within the frame, held to the constraints that the loop meets in the limit."""
        if self._constrained:
            self._run.returns_earlier(self._feasible_point()[1])
        image, problem, ndim = np.array(self.image_in_frame()), self.problem, len(self.problem.shape)
        if self._run.wants_surroundings and problem.boundary == "unknown" and isinstance(self.system, FourierSystem):
            u = self._fields()[0] if self._feasible is None else self._feasible[0]
            whole = np.array(u).reshape(len(u), *u.shape[-ndim:])
            self._run.surroundings = Surroundings(whole, self.system.frame[-ndim:], self.system.domain[-ndim:])
        return image

    def image_in_frame(self) -> Array:
        """A view of ``u``, shaped like the data."""
        u = self._fields()[0] if self._feasible is None else self._feasible[0]
        return u[box(self.system.frame, three_axes(self.problem.shape))].reshape(self.problem.data.shape)

    def prediction(self) -> tuple[Array, Array]:
        """End the run. Returns ``K u`` and ``u`` within the frame.

        Under a blur, ``u`` is not clipped to its bounds: that would add light, and look like a misfit of the data.
        """
        if self.problem.psf is None or self._extension is not None:
            self._constrain()
        self._fields()
        image = np.array(self.image_in_frame())
        return image if self.problem.psf is None else np.array(self.system.convolve()).reshape(image.shape), image

    def _fields(self) -> Array:
        if self.gathered:
            self.system.restore()
            self.gathered = False
        return self.system.fields

    def _constrain(self) -> Array:
        u = self._fields()[0]
        if self.problem.bounds is not None:
            np.clip(u, *self.problem.bounds, out=u)
        if self._extension is not None:
            self._extension.fill()
        return u

    def _feasible_point(self) -> tuple[Array, float]:
        """The last ``u`` held to its constraints, and its energy."""
        if self._feasible is None:
            problem, system, u = self.problem, self.system, self._constrain().copy()
            if (derivative := system.splitting.derivative) is not None:
                for index, axis in enumerate(range(-len(problem.shape), 0), 1):
                    system.fields[index] = derivative.filtered(u, axis)
            energy = self.regulariser.value(self.penalties, self._extra)
            system.fields[0] = u
            blurred = u[box((0, 0, 0), system.domain)] if problem.psf is None else system.convolve()
            terms = problem.misfit(blurred.reshape(problem.data.shape))
            if problem.mask is not None:
                terms *= problem.mask
            self._feasible = u, energy + float(terms.sum(dtype=np.float64))
        return self._feasible


def predict(problem: Problem, model: SplittableModel, run: Run, steps: int | None) -> tuple[Array, Array]:
    """``K u`` and ``u`` after so many steps; with None, after the fewest that tell a good weight from a poor one."""
    system = transform_system(problem, model, run)
    iteration = Iteration(problem, system, Schedule(problem, system), run)
    if steps is None:
        exact = iteration.data is None and iteration.image is None and len(system.fields) == 1
        steps = 12 if exact or problem.psf is None else 8 if problem.noise == "poisson" else 16
        steps //= 2 if exact and len(problem.data) == 1 else 1
    for _ in range(steps):
        iteration.advance(measures=False)
    return iteration.prediction()


def minimise(problem: Problem, model: SplittableModel, run: Run) -> Array:
    """Run the loop until the energy is within ``tol`` of the minimum."""
    system = transform_system(problem, model, run)
    iteration = Iteration(problem, system, Schedule(problem, system), run)
    converge(iteration, problem, run)
    return iteration.finish()
