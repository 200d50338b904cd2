"""What the search for a weight needs of a model and its solver."""

from typing import Protocol, Self

from fastdeblur._core.problem import Array, Problem
from fastdeblur._core.workspace import Workspace


class TrialSolver(Protocol):
    """A model with a solver that can take a few steps towards its minimiser."""

    @property
    def degree(self) -> float:
        """The power of the intensity with which the regulariser grows."""

    @property
    def workers(self) -> int:
        """The number of threads that it may use."""

    def on_threads(self, workers: int) -> Self:
        """The same with another number of threads."""

    def rescaled(self, factor: float) -> Self:
        """The same for intensities multiplied by ``factor``."""

    def with_total_variation(self) -> Self:
        """The same with TV as its model."""

    def typical_weight(self, problem: Problem, sigma: float) -> float:
        """A weight that suits photographs with white noise of this standard deviation."""

    def predicted_pixels(self, problem: Problem) -> Array:
        """True at the pixels at which `solve` gives ``K u``."""

    def solve(self, problem: Problem, data: Array, workspace: Workspace) -> tuple[Array, Array]:
        """``K u`` and ``u`` after a fixed number of steps, with ``data`` in place of the problem's own."""
