"""The short solves on which the automatic weight is judged."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import chain
from typing import Self

from fastdeblur._core.monitor import Run
from fastdeblur._core.problem import Array, Problem
from fastdeblur._core.wording import option
from fastdeblur._core.workspace import Workspace
from fastdeblur._driver import registry
from fastdeblur.models.base import Model
from fastdeblur.solvers.base import Solver

#: The best weight shows long before a solve would converge. A solver may set its own number.
_STEPS = 12


@dataclass(frozen=True)
class ShortSolves:
    """A model with a solver for it, as the `TrialSolver` of the weight search.

    Attributes
    ----------
    chosen
        The solver of the final solve. It does the trials only if no default solver takes the model.
    observer
        Is called after each solve.
    """

    model: Model
    workers: int
    observer: Callable[[], object] | None = None
    chosen: Solver | None = None

    @property
    def degree(self) -> float:
        return self.model.degree

    def on_threads(self, workers: int) -> Self:
        return replace(self, workers=workers)

    def rescaled(self, factor: float) -> Self:
        return replace(self, model=self.model.rescaled(factor))

    def with_total_variation(self) -> Self:
        return replace(self, model=registry.MODELS["tv"])

    def typical_weight(self, problem: Problem, sigma: float) -> float:
        return self.model.typical_weight(problem, sigma)

    def predicted_pixels(self, problem: Problem) -> Array:
        solver, problem = self._solver_and_problem(problem)
        return solver.trusted(problem)

    def solve(self, problem: Problem, data: Array, workspace: Workspace) -> tuple[Array, Array]:
        solver, problem = self._solver_and_problem(problem)
        model = self.model.fitted(problem)
        run = Run(0.0, _STEPS, self.workers, workspace=workspace)
        outcome = solver._perturbed_trial(problem, model, run, data)
        if self.observer is not None:
            self.observer()
        return outcome

    def _solver_and_problem(self, problem: Problem) -> tuple[Solver, Problem]:
        """A solver that takes a patch of the image, if need be without the mask that hides bright spots in it."""
        chosen = () if self.chosen is None else (self.chosen,)
        for solver in chain(registry.DEFAULT_SOLVERS, chosen):
            if solver.objection(problem, self.model) is None:
                return solver, problem
        if problem.mask is not None:
            return self._solver_and_problem(replace(problem, mask=None))
        *_, last = chain(registry.DEFAULT_SOLVERS, chosen)
        raise ValueError(
            f"the automatic weight needs trial solves on patches of the image, and {type(last).__name__} "
            f"{last.objection(problem, self.model)}; give a {option('weight')}"
        )
