"""What every solver provides."""

from abc import ABC, abstractmethod
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np

from fastdeblur._core.monitor import Run
from fastdeblur._core.problem import Array, Problem
from fastdeblur._core.workspace import prime_allocator
from fastdeblur.operators.blur import Blur, reach


class Solver(ABC):
    """An algorithm. Subclasses are frozen dataclasses that check their own fields and keep no state."""

    default_tol: ClassVar[float]
    default_max_iter: ClassVar[int]
    #: About how many arrays of the unknown's size a solve holds at once.
    working_arrays: ClassVar[int] = 40

    @abstractmethod
    def objection(self, problem: Problem, model: Any) -> str | None:
        """Why this solver cannot do the problem, as words that follow its name; None if it can."""

    @abstractmethod
    def solve(self, problem: Problem, model: Any, run: Run) -> Array:
        """The minimiser within the frame, shaped like ``problem.data``, in memory that nothing else keeps."""

    def predict(self, problem: Problem, model: Any, run: Run) -> Array:
        """``K u`` after a fixed number of steps, which is a smooth function of the data. It holds where `trusted`."""
        u = self.solve(problem, model, replace(run, max_iter=2 * run.max_iter))
        boundary = "reflect" if problem.boundary == "unknown" else problem.boundary
        return Blur(problem.psf, problem.shape, boundary, run.workers).forward(u)

    def trial(self, problem: Problem, model: Any, run: Run) -> tuple[Array, Array]:
        """``K u`` and ``u`` after just enough steps to judge a weight. ``K u`` may stand in for ``u``."""
        prediction = self.predict(problem, model, run)
        return prediction, prediction

    def doubt(self, problem: Problem, tol: float) -> str | None:
        """The warning that is due if a residual below ``tol`` does not prove convergence on this problem."""
        return None

    def runs(self, problem: Problem) -> int:
        """How many times the solve starts from its first iteration, which a progress bar must know."""
        return 1

    def trusted(self, problem: Problem) -> Array:
        """The pixels of `predict` that do not depend on the margins, which `solve` does not return."""
        inside = np.zeros(problem.shape, bool)
        margins = reach(problem.psf.shape if problem.psf is not None and problem.boundary == "unknown" else (1,) * 3)
        inside[*(slice(before, n - after) for n, (before, after) in zip(problem.shape, margins, strict=False))] = True
        return inside

    def limits(self, problem: Problem, model: Any) -> tuple[float, int]:
        """The default ``tol`` and ``max_iter``."""
        return self.default_tol, self.default_max_iter

    def memory(self, problem: Problem, model: Any) -> int:
        """An estimate of the bytes that a solve allocates. It reads the shape and type of the data, not its values."""
        margins = problem.psf.shape if problem.psf is not None else (1,) * len(problem.shape)
        return self.working_arrays * 8 * int(np.prod(np.add(problem.shape, margins) - 1, dtype=float))


class GreySolver(Solver):
    """A solver of plain grey problems with square pixels. It takes colour channel by channel."""

    #: The numbers of spatial axes that it handles.
    dimensions: ClassVar[tuple[int, ...]] = (2,)

    @abstractmethod
    def solve_grey(self, problem: Problem, model: Any, run: Run) -> Array:
        """The minimiser for ``problem.data[0]``, of shape ``problem.shape``."""

    def objection(self, problem: Problem, model: Any) -> str | None:
        if len(problem.shape) not in self.dimensions:
            return "cannot restore " + {1: "a 1-D signal", 2: "a 2-D image", 3: "a volume"}[len(problem.shape)]
        if max(problem.spacing) != 1:
            return "cannot use unequal spacing"
        if not problem.plain:
            return "cannot use Poisson noise, bounds or a mask"
        return None

    def runs(self, problem: Problem) -> int:
        return len(problem.data)

    def solve(self, problem: Problem, model: Any, run: Run) -> Array:
        prime_allocator(min(64 * problem.data[0].size, self.memory(problem, model) // 2))
        image = problem.data.copy()
        run.converged, run.energy, run.residual = True, 0.0, 0.0
        for index in range(len(image)):
            part = replace(run, history=[], converged=False)
            image[index] = self.solve_grey(problem.channel(index), model, part)
            run.history += part.history
            run.converged &= part.converged
            run.iterations = max(run.iterations, part.iterations)
            run.energy += part.energy
            run.residual = max(run.residual, part.residual)
            if part.stopped:  # the channels not yet reached stay as they came
                run.stopped, run.converged = True, run.converged and index == len(image) - 1
                break
        return image
