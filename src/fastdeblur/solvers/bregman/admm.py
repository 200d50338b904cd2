"""The general split Bregman loop (over-relaxed ADMM), for any convex model, data term and boundary.

`Iteration.advance` is the step. With ``d`` for ``D u``, its Bregman variable ``b`` and a relaxation ``alpha``:

    solve  (K'K + penalty D'D) u = K'f + penalty D'(d - b)
    t = alpha D u + (1 - alpha) d + b
    d = shrink(t, weight / penalty)
    b = t - d

``K u`` and ``u`` get split variables of the same kind where they would spoil the linear system.
"""

from typing import NamedTuple

import numpy as np

from fastdeblur._core import copies
from fastdeblur._core.monitor import Run, Surroundings
from fastdeblur._core.problem import Array, Problem
from fastdeblur._core.workspace import prime_allocator
from fastdeblur.models.splitting import SplittableModel
from fastdeblur.operators.transforms import three_axes
from fastdeblur.solvers.bregman import stopping
from fastdeblur.solvers.bregman.cosine import CosineSystem
from fastdeblur.solvers.bregman.fourier import FourierSystem
from fastdeblur.solvers.bregman.layout import layout_for, wrapped_layout
from fastdeblur.solvers.bregman.penalties import Schedule
from fastdeblur.solvers.bregman.pointwise_split import PointwiseSplit, TiedMargins
from fastdeblur.solvers.bregman.regulariser_split import RegulariserSplit
from fastdeblur.solvers.bregman.system import Penalties, Reports, Residuals, TransformSystem, box

#: ``alpha``. The loop converges for any value below 2.
_RELAXATION = 1.75
#: About how many arrays like the data a solve allocates at once.
_ARRAYS = 8


def minimise(problem: Problem, model: SplittableModel, run: Run) -> Array:
    """Run the loop until the energy is within ``tol`` of the minimum."""
    iteration = Iteration(problem, system_for(problem, model, run), run)
    stopping.converge(iteration, problem, run)
    return iteration.finish()


def system_for(problem: Problem, model: SplittableModel, run: Run, wraps: bool = False) -> TransformSystem:
    """The linear system of a problem. The workspace keeps it for the next image with the same shape and blur.

    With ``wraps`` it is that of the `wrapped_layout`, if the problem has one.
    """

    def make() -> TransformSystem:
        prime_allocator(_ARRAYS * problem.data.nbytes)
        layout = wrapped_layout(problem, model) if wraps else None
        if layout is None:
            layout = layout_for(problem, model)
        if layout.periodic:
            return FourierSystem(problem, layout, run.workers)
        return CosineSystem(problem, layout, run.workers)

    image = problem.data.shape, problem.data.dtype, problem.spacing
    blur = None if problem.psf is None else (problem.psf.shape, problem.psf.tobytes())
    terms = problem.sums_all_squares, problem.bounds is None, model, wraps
    return run.workspace.keep("system", (image, blur, problem.boundary, terms, run.workers), make)


class Progress(NamedTuple):
    """What a loop hands to one that goes on with another system: ``u`` and ``d + b`` on its grid, and its penalties."""

    u: Array
    state: Array
    penalties: Penalties
    steps: int


class Iteration:
    """The state of the loop.

    To save memory, the system's fields hold the solution and the next right side in turn.

    Attributes
    ----------
    regulariser, data, image
        The splits of ``D u``, of ``K u`` and of ``u``. The last two are None where they are not needed.
    """

    def __init__(self, problem: Problem, system: TransformSystem, run: Run, schedule: Schedule | None = None) -> None:
        self._problem, self._system, self._run, layout = problem, system, run, system.layout
        self._schedule = schedule or Schedule(problem, layout)
        self._margin_factor = stopping.margin_factor(problem, layout)

        guess = problem.data
        if problem.noise == "poisson":
            guess = np.maximum(guess - problem.background, 0)
        system.start(guess.reshape(-1, *three_axes(problem.shape)))

        self.regulariser = RegulariserSplit(system, problem, run.workspace, run.workers)
        self.data = PointwiseSplit.of_blurred(system, problem, run) if layout.splits_blur else None
        self.image = PointwiseSplit.of_image(system, problem, run) if layout.splits_image else None
        self._image_target = system.fields[0] if self.image is None else self.image.target
        self._ties = None
        if self.image is not None and layout.ties_margins:
            self._ties = TiedMargins(self.image, system.fields[0], problem)
        self._is_constrained = layout.ties_margins or problem.bounds is not None

        self._steps, self._penalties, self._reports = 0, self._schedule.first, Reports()
        self._feasible: tuple[Array, float] | None = None
        self._holds_right_side = True
        # With d = b = 0 on the whole grid, the first right side is zero and needs no transform.
        self._right_side_is_zero = self.image is None and problem.periodic and layout.periodic
        if not self._right_side_is_zero:
            self.regulariser.start(self._penalties, self._image_target)

    def advance(self, measures: bool = True) -> float:
        """Take one step. Returns the energy, which is complete only if it ``measures``."""
        penalties = self._penalties
        next_penalties = self._schedule.next(penalties, self._reports)
        self._steps += 1

        # 1. Solve the linear system for u.
        if not self._holds_right_side:
            self.regulariser.assemble(penalties, self._image_target)
        data_term = self._system.solve(penalties, self._right_side_is_zero)

        # 2. Take the proximal steps of the data term, the bounds and the boundary.
        data = image = Residuals()
        if self.data is not None:
            data = self.data.update(penalties.data, next_penalties.data, _RELAXATION, measures)
        if self.image is not None:
            image = self.image.update(penalties.image, next_penalties.image, _RELAXATION, measures)
        if self._ties is not None:
            distance = self._ties.project(penalties.image, next_penalties.image)
            image = image._replace(primal=image.primal + distance)

        # 3. Shrink d and update b. The same pass over memory assembles the next right side.
        move_weights = stopping.move_weights(self._steps)
        norms = self.regulariser.update(penalties, next_penalties, _RELAXATION, self._image_target, move_weights)

        self._penalties, self._reports = next_penalties, Reports(data, image, *norms)
        self._holds_right_side, self._right_side_is_zero, self._feasible = True, False, None
        return data_term + sum(report.energy for report in self._reports)

    def step(self) -> tuple[float, float]:
        """`advance`. Returns the energy, and a bound or an estimate of how far it lies above the minimum."""
        problem, penalties = self._problem, self._penalties
        energy = self.advance()
        if problem.psf is None and problem.plain and self._system.layout.fields == 1:
            return energy, self._duality_gap()

        excess = self._system.excess
        for report, penalty in zip(self._reports, penalties, strict=True):
            excess += report.gap + penalty * (report.primal + report.dual)
        excess *= self._margin_factor
        if self._is_constrained and excess <= self._run.tol * energy:
            # Under a low penalty, the residuals hide what it costs to meet the constraints exactly.
            _, feasible_energy = self._feasible_point()
            excess += max(feasible_energy - energy, 0)
        return energy, excess

    def progress(self) -> Progress:
        return Progress(np.array(self.image_on_grid()), self.regulariser.state.copy(), self._penalties, self._steps)

    def resume(self, progress: Progress) -> None:
        """Go on from another loop, whose grid covers this one's. The problem must be plain, and ``K u`` be split."""
        system, data = self._system, self.data
        assert data is not None
        self._penalties, self._steps = progress.penalties, progress.steps
        self.regulariser.resume(progress.state)
        system.start_at(progress.u[box((0, 0, 0), system.domain)])
        # At a minimum, the multiplier of K u is the data term's derivative.
        data.v[...] = system.convolve()
        np.subtract(data.v, self._problem.data.reshape(data.v.shape), out=data.b)
        data.b /= self._penalties.data
        self.moved()

    def restart_penalty(self) -> None:
        self._schedule.restart()

    def moved(self) -> None:
        """Bring what depends on the splits' states up to date, after those were changed from outside."""
        self._holds_right_side = False
        if self.data is not None:
            np.subtract(self.data.v, self.data.b, out=self.data.target)

    def image_in_frame(self) -> Array:
        """A view of ``u``, shaped like the data."""
        frame = box(self._system.frame, three_axes(self._problem.shape))
        return self.image_on_grid()[frame].reshape(self._problem.data.shape)

    def image_on_grid(self) -> Array:
        """A view of ``u`` with its margins and any padding, of shape (channels, Z, Y, X)."""
        return self._solution() if self._feasible is None else self._feasible[0]

    def finish(self) -> Array:
        """End the run. Returns the image within the frame, held to the constraints that the loop meets in the limit."""
        system, axes = self._system, len(self._problem.shape)
        if self._is_constrained:
            _, feasible_energy = self._feasible_point()
            self._run.returns_earlier(feasible_energy)
        if self._run.wants_surroundings and self._problem.boundary == "unknown" and system.layout.periodic:
            whole = np.array(self.image_on_grid()).reshape(-1, *system.layout.grid)
            self._run.surroundings = Surroundings(whole, system.frame[-axes:], system.layout.domain)
        return copies.copy_of(self.image_in_frame(), self._run.workers)

    def finish_trial(self) -> tuple[Array, Array]:
        """End a short run. Returns ``K u`` and ``u`` within the frame.

        Under a blur, ``u`` is not clipped to its bounds: that would add light, and look like a misfit of the data.
        """
        if self._problem.psf is None or self._ties is not None:
            self._constrain()
        image = np.array(self.image_in_frame())
        if self._problem.psf is None:
            return image, image
        return np.array(self._system.convolve()).reshape(image.shape), image

    def _solution(self) -> Array:
        """The system's own ``u``, brought back if the right side has replaced it."""
        if self._holds_right_side:
            self._system.restore()
            self._holds_right_side = False
        return self._system.fields[0]

    def _duality_gap(self) -> float:
        """The exact gap of plain denoising: that of the regulariser, plus ``|u - f + D'(penalty b)|^2 / 2``."""
        u = self._solution()
        defect = self._run.workspace.array("defect", self._system.fields.shape, u.dtype)
        self.regulariser.add_multiplier(u, self._penalties, defect)
        defect -= self._problem.data.reshape(u.shape)
        squares = np.square(defect, out=defect)
        return self._reports.first_order.gap + self._reports.second_order.gap + float(squares.sum(dtype=np.float64)) / 2

    def _constrain(self) -> Array:
        """Hold the system's own ``u`` to the bounds and the boundary."""
        u = self._solution()
        if self._problem.bounds is not None:
            np.clip(u, *self._problem.bounds, out=u)
        if self._ties is not None:
            self._ties.fill()
        return u

    def _feasible_point(self) -> tuple[Array, float]:
        """The last ``u`` held to its constraints, and its energy."""
        if self._feasible is not None:
            return self._feasible
        problem, system = self._problem, self._system
        u = self._constrain().copy()

        if (derivative := system.splitting.derivative) is not None:
            for field, axis in enumerate(range(-len(problem.shape), 0), 1):
                system.fields[field] = derivative.filtered(u, axis)
        regulariser = self.regulariser.energy(self._penalties, self._image_target)

        system.fields[0] = u
        blurred = u[box((0, 0, 0), system.domain)] if problem.psf is None else system.convolve()
        misfits = problem.misfit(blurred.reshape(problem.data.shape))
        if problem.mask is not None:
            misfits *= problem.mask
        self._feasible = u, regulariser + float(misfits.sum(dtype=np.float64))
        return self._feasible
