"""The general split Bregman loop (over-relaxed ADMM), for any convex model, data term and boundary."""

import math
from typing import Any

import numpy as np
from scipy import fft

from fastdeblur._core.monitor import Run
from fastdeblur._core.problem import Array, Problem
from fastdeblur.models.splitting import Splitting
from fastdeblur.operators.blur import Blur
from fastdeblur.operators.transforms import three_axes
from fastdeblur.solvers.bregman.cache import kept_blur, kept_system
from fastdeblur.solvers.bregman.cosine import CosineSystem, diagonalises
from fastdeblur.solvers.bregman.fourier import FourierSystem, extended_shape
from fastdeblur.solvers.bregman.penalties import Schedule
from fastdeblur.solvers.bregman.splits import Extension, Pointwise, Progress, Shrinkage, extends, splits_image
from fastdeblur.solvers.bregman.stopping import converge, move_weights, safety_factor
from fastdeblur.solvers.bregman.system import System, box

_IDLE = Progress(0.0, 0.0, 0.0, 0.0)


def transform_system(problem: Problem, model: Any, run: Run) -> System:
    """The fastest system that is exact for the problem, kept in the workspace for the next image."""

    def make() -> System:
        domain = extended_shape(problem) if problem.boundary == "unknown" else problem.shape
        splitting: Splitting = model.splitting(domain, problem.spacing, problem.periodic)
        if splitting.derivative is None:
            on_periodic_grid = (
                splitting.vector_field or problem.periodic or domain != problem.shape or not diagonalises(problem)
            )
        else:
            on_periodic_grid = problem.periodic and splitting.derivative.stencil != "zero"
        if not on_periodic_grid and domain != problem.shape:
            # A cosine transform of prime length is ten times slower, and a wider margin assumes no more.
            domain = tuple(n if n <= 128 else fft.next_fast_len(n, real=True) for n in domain)
            splitting = model.splitting(domain, problem.spacing, problem.periodic)
        return (FourierSystem if on_periodic_grid else CosineSystem)(problem, splitting, domain, run.workers)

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
        self.penalties = schedule.first
        self.progress = [_IDLE] * 4
        self._steps, self._safety = 0, safety_factor(problem)
        self._blank = self.image is None and problem.periodic and not system.closed
        #: Whether the fields hold the next right side, and not the last solution.
        self.gathered = True
        if not self._blank:
            self.regulariser.start(self.penalties, self._extra)

    def advance(self) -> tuple[float, float]:
        """Take one step. Returns the energy, and an estimate of how far it lies above the minimum."""
        now = self.penalties
        relaxation, then = self.schedule.next(now, self.progress)
        if not self.gathered:
            self.regulariser.gather(now, self._extra)
        misfit = self.system.solve(now, self._blank)
        self._steps, self._blank, self.gathered = self._steps + 1, False, True

        data = image = _IDLE
        if self.data is not None:
            data = self.data.update(now.data, then.data, relaxation)
        if self.image is not None:
            image = self.image.update(now.image, then.image, relaxation)
        if self._extension is not None:
            image = image._replace(primal=image.primal + self._extension.project(now.image / then.image))
        risen = (rho >= first for rho, first in zip(now[2:], self.schedule.first[2:], strict=True))
        counts = [move_weights(self._steps, 0.7) if high else (1, 0) for high in risen]  # a low one holds nothing back
        norms = self.regulariser.update(now, then, (relaxation, relaxation), self._extra, counts)
        self.penalties, self.progress = then, [data, image, *norms]
        energy = misfit + sum(part.energy for part in self.progress)
        excess = sum(part.gap + rho * (part.primal + part.dual) for part, rho in zip(self.progress, now, strict=True))
        return energy, self._safety * (excess + self.system.excess)

    def step(self) -> tuple[float, float]:
        """`advance`, with the exact gap where there is one, and near the end with what the bounds still hide."""
        problem = self.problem
        energy, excess = self.advance()
        if problem.psf is None and problem.plain and len(self.system.fields) == 1:
            return energy, self.duality_gap()
        if problem.bounds is not None and problem.psf is not None and excess <= self._run.tol * energy:
            excess += self.clipping_cost()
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

    def finish(self, model: Any) -> Array:
        """End the run. Returns the image within the frame, held to the constraints that the loop meets in the limit."""
        u = self.image_in_frame()
        image = np.array(u if self.problem.bounds is None else u.clip(*self.problem.bounds))
        if self._constrained:
            self._run.returns_earlier(self._feasible_energy(model))
        return image

    def image_in_frame(self) -> Array:
        """A view of ``u``, shaped like the data."""
        u = self._fields()[0][box(self.system.frame, three_axes(self.problem.shape))]
        return u.reshape(self.problem.data.shape)

    def blurred_image(self) -> Array:
        """``K u`` within the frame, with ``u`` held to its bounds."""
        blur = kept_blur(self.problem, self.system, self._run)
        u, bounds = self._image_under(blur), self.problem.bounds
        return blur.forward(u if bounds is None else u.clip(*bounds)).reshape(self.problem.data.shape)

    def clipping_cost(self) -> float:
        """What holding ``u`` to its bounds would add to the data term. Under a low penalty the residuals hide it."""
        assert self.problem.bounds is not None
        blur = kept_blur(self.problem, self.system, self._run)
        u = self._image_under(blur)
        squares = np.square(blur.forward(u.clip(*self.problem.bounds) - u)).sum(dtype=np.float64)
        return self.schedule.curvature * float(squares) / 2

    def _image_under(self, blur: Blur) -> Array:
        return self._fields()[0][box((0, 0, 0), three_axes(blur.domain))]

    def _fields(self) -> Array:
        if self.gathered:
            self.system.restore()
            self.gathered = False
        return self.system.fields

    def _feasible_energy(self, model: Any) -> float:
        problem, fields = self.problem, self._fields()
        np.clip(fields[0], *(problem.bounds or (-math.inf, math.inf)), out=fields[0])
        terms = problem.misfit(self.blurred_image())
        misfit = float(terms.sum(dtype=np.float64, where=True if problem.mask is None else problem.mask))
        if self.system.splitting.derivative is not None:
            u = fields[0].reshape(-1, *self.system.domain[-len(problem.shape) :])
            return misfit + problem.weight * model.value(u, problem.spacing, problem.periodic)
        norms = self.regulariser.update(self.penalties, self.penalties, (1.0, 1.0), self._extra)
        return misfit + sum(part.energy for part in norms)


def predict(problem: Problem, model: Any, run: Run) -> tuple[Array, Array]:
    """``K u`` and a view of ``u``, after ``run.max_iter`` steps."""
    system = transform_system(problem, model, run)
    iteration = Iteration(problem, system, Schedule(problem, system), run)
    for _ in range(run.max_iter):
        iteration.advance()
    return iteration.blurred_image(), iteration.image_in_frame()


def minimise(problem: Problem, model: Any, run: Run) -> Array:
    """Run the loop until the energy is within ``tol`` of the minimum."""
    system = transform_system(problem, model, run)
    iteration = Iteration(problem, system, Schedule(problem, system), run)
    converge(iteration, problem, run)
    return iteration.finish(model)
