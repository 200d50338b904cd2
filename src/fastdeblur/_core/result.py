"""What a restoration returns, warns of and raises."""

import sys
import warnings
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from types import FrameType
from typing import Any

from fastdeblur._core.problem import Array


class ConvergenceWarning(UserWarning):
    """A run ended before it reached its tolerance. Its image is still returned: for most solvers, the last one."""


class DataWarning(UserWarning):
    """The data do not fit the call. The message names the cause and the option that mends it."""


class DivergenceError(ArithmeticError):
    """A run blew up. The message names the remedy."""


@dataclass(frozen=True)
class Step:
    """One test for convergence.

    Attributes
    ----------
    iteration : int
        Outer iterations done so far.
    residual : float
        What the solver compares with ``tol``.
    energy : float
        The energy at this step, in the units of the input.
    inner_iterations : int
        Steps of the inner linear solver in this outer iteration; 0 for a direct solve.

    Examples
    --------
    >>> import fastdeblur as fd
    >>> steps = []
    >>> result = fd.restore(fd.scenes.shapes(32), weight=0.1, callback=steps.append)
    >>> steps[-1].iteration == result.iterations
    True
    """

    iteration: int
    residual: float
    energy: float
    inner_iterations: int = 0


@dataclass(frozen=True, eq=False)
class Result:
    """A restored image and the record of its run.

    Attributes
    ----------
    image : ndarray
        The restored image, with the shape and units of the input.
    weight : float or ndarray
        The weight that was used, whether given or chosen. Where channels have one each, an array of them.
    converged : bool
        Whether the solver reached its tolerance.
    iterations : int
        Outer iterations; the most of any channel if the solver takes channels one by one.
    energy : float
        The final value of the energy that was minimised. With ``refine``, it is that of the image before refinement.
    history : tuple of Step
        The steps at which the solver tested for convergence.
    mask : ndarray of bool or None
        The mask that was used, given or found: True where a pixel was observed, in the image's shape. None if every
        pixel was used.
    camera : Camera, tuple of Camera or None
        The camera that was used, given or estimated; else None. Channels that were restored apart may have one each.
    background : float, ndarray or None
        The level that ``background="auto"`` found; with channels, an array of one for each. Else None.

    Examples
    --------
    >>> import fastdeblur as fd
    >>> result = fd.restore(fd.scenes.shapes(32), weight=0.1)
    >>> result.image.shape, result.weight, result.converged
    ((32, 32), 0.1, True)
    """

    image: Array = field(repr=False)
    weight: Any
    converged: bool
    iterations: int
    energy: float
    history: tuple[Step, ...] = field(repr=False)
    mask: Array | None = field(default=None, repr=False)
    camera: Any = field(default=None, repr=False)
    background: Any = field(default=None, repr=False)


#: What takes a warning's message and class.
Notify = Callable[[str, type[Warning]], object]


class Notices:
    """A `Notify` that keeps the warnings, for another thread or process to give."""

    def __init__(self) -> None:
        self._kept: list[tuple[str, type[Warning]]] = []

    def __call__(self, message: str, category: type[Warning]) -> None:
        self._kept.append((message, category))

    def pass_on(self, notify: Notify) -> None:
        for message, category in self._kept:
            notify(message, category)


Outcome = tuple[Result, Notices]


def warn(message: str, category: type[Warning]) -> None:
    """Warn at the first line of the call stack that lies outside this package."""
    package = str(Path(__file__).parents[1])
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame is not None and frame.f_code.co_filename.startswith(package):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)
