"""The limits, resources and record of one solve."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field

from fastdeblur._core.cancellation import raise_if_cancelled
from fastdeblur._core.problem import Array
from fastdeblur._core.result import DivergenceError, Step
from fastdeblur._core.workspace import Workspace


@dataclass(frozen=True)
class Surroundings:
    """A result with the margins of an unknown boundary, on the periodic grid that it was solved on.

    Attributes
    ----------
    origin, domain
        Where the frame starts, and the shape of the frame with its margins.
    """

    image: Array
    origin: tuple[int, ...]
    domain: tuple[int, ...]


@dataclass
class Run:
    """A solver reads its limits here and reports each test for convergence to `record`.

    Attributes
    ----------
    energy_unit
        Turns the solver's energies into the units of the input.
    adapts_tol
        Whether ``tol`` is only the default, which the solver may lower to suit the image.
    stopped
        Whether the callback asked to stop.
    residual
        The last residual; the worst channel's if the solver takes channels one by one.
    observer
        Is shown the run after each test. Unlike a callback, it changes nothing.
    surroundings
        Where a solver may leave its margins, if the run ``wants_surroundings``.
    """

    tol: float
    max_iter: int
    workers: int = 1
    callback: Callable[[Step], object] | None = None
    energy_unit: float = 1.0
    workspace: Workspace = field(default_factory=Workspace)
    history: list[Step] = field(default_factory=list)
    converged: bool = False
    stopped: bool = False
    iterations: int = 0
    energy: float = math.nan
    adapts_tol: bool = False
    residual: float = math.nan
    observer: Callable[["Run"], object] | None = None
    wants_surroundings: bool = False
    surroundings: Surroundings | None = None

    def record(self, iteration: int, residual: float, energy: float, inner_iterations: int = 0) -> bool:
        """Note one step and return whether the run is over: converged, stopped or out of iterations."""
        raise_if_cancelled()
        if not (math.isfinite(residual) and math.isfinite(energy)):
            raise DivergenceError(
                f"the iteration overflowed at step {iteration}; use a larger weight, or the default solver"
            )
        step = Step(iteration, float(residual), float(energy) * self.energy_unit, inner_iterations)
        self.history.append(step)
        self.iterations, self.energy, self.converged = iteration, step.energy, step.residual <= self.tol
        self.residual = step.residual
        if self.observer is not None:
            self.observer(self)
        if self.callback is not None and self.callback(step):
            self.stopped = True
        return self.converged or self.stopped or iteration >= self.max_iter

    def returns_earlier(self, energy: float) -> None:
        """Note that the image returned is not the last step's, but a better one with this energy."""
        self.energy = float(energy) * self.energy_unit


class BestIterate:
    """The iterate with the lowest score so far, for a solver whose last one need not be its best."""

    def __init__(self, first: Array) -> None:
        self.image, self.score = first.copy(), math.inf

    def offer(self, image: Array, score: float) -> None:
        if score <= self.score:
            self.image[...], self.score = image, score
