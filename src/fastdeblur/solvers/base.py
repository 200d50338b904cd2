"""What every solver provides."""

from abc import ABC, abstractmethod
from dataclasses import replace
from typing import ClassVar, Generic, TypeVar

import numpy as np

from fastdeblur._core.monitor import Run
from fastdeblur._core.planes import Source
from fastdeblur._core.problem import Array, Problem
from fastdeblur._core.workspace import prime_allocator
from fastdeblur.models.base import Model
from fastdeblur.operators.blur import Blur, reach

#: The kind of model that a solver minimises. `Solver.objection` turns all others away, so no other method meets them.
ModelT = TypeVar("ModelT", bound=Model)


class Solver(ABC, Generic[ModelT]):
    """An algorithm that minimises ``misfit(K u, data) + weight * R(u)``, and the base class for your own.

    Subclasses are frozen dataclasses that check their own fields and keep no state. They must define `objection` and
    `solve`. The automatic weight then works too, by short solves. For type checkers, ``Solver[MyModel]`` names the
    kind of model that `objection` lets pass.

    Attributes
    ----------
    default_tol : float
        The ``tol`` of a call that gives none.
    default_max_iter : int
        The ``max_iter`` of a call that gives none.
    working_arrays : int, default 40
        About how many float64 arrays of the unknown's size a solve holds at once. It feeds `memory`.

    Examples
    --------
    A model with ``R(u) = |u|^2 / 2``, and a solver that denoises with it in one step:

    >>> from dataclasses import dataclass
    >>> import fastdeblur as fd
    >>> from fastdeblur.models.base import Model
    >>> @dataclass(frozen=True)
    ... class Ridge(Model):
    ...     degree, ignores_constants = 2, False
    ...
    ...     def rescaled(self, factor):
    ...         return self
    >>> @dataclass(frozen=True)
    ... class Shrink(fd.solvers.Solver):
    ...     default_tol, default_max_iter = 1e-3, 1
    ...
    ...     def objection(self, problem, model):
    ...         if not isinstance(model, Ridge) or problem.psf is not None or not problem.plain:
    ...             return "does only plain denoising with Ridge"
    ...         return None
    ...
    ...     def solve(self, problem, model, run):
    ...         u = problem.data / (1 + problem.weight)
    ...         run.record(1, 0.0, (problem.misfit(u) + problem.weight * u**2 / 2).sum())
    ...         return u
    >>> fd.denoise([2.0, 4.0, 8.0], 1.0, model=Ridge(), solver=Shrink())
    array([1., 2., 4.])
    """

    default_tol: ClassVar[float]
    default_max_iter: ClassVar[int]
    #: About how many arrays of the unknown's size a solve holds at once.
    working_arrays: ClassVar[int] = 40
    #: Whether `solve` uses the problem's field. If not, it is given patches that have one PSF each.
    _takes_fields: ClassVar[bool] = False

    @abstractmethod
    def objection(self, problem: Problem, model: Model) -> str | None:
        """Why this solver cannot do the problem. The other methods are called only if there is no objection.

        Parameters
        ----------
        problem : Problem
            The data, blur and weight, in units in which the data span about 0 to 1.
        model : Model
            The regulariser, in the same units.

        Returns
        -------
        str or None
            Words that follow the solver's name in an error, such as ``"cannot deblur"``; None if it can.
        """

    @abstractmethod
    def solve(self, problem: Problem, model: ModelT, run: Run) -> Array:
        """Iterate until ``run.record(iteration, residual, energy)`` returns True.

        Parameters
        ----------
        problem : Problem
            The data, blur and weight, in units in which the data span about 0 to 1.
        model : Model
            The regulariser, in the same units.
        run : Run
            The limits and resources of the solve, and the record of its steps.

        Returns
        -------
        ndarray
            The minimiser within the frame, shaped like ``problem.data``, in memory that nothing else keeps.
        """

    def _solve_over_data(self, problem: Problem, model: ModelT, run: Run, source: Source) -> Array:
        """`solve` for data that are not needed afterwards, so that the result may take their place."""
        return self.solve(problem, model, run)

    def predict(self, problem: Problem, model: ModelT, run: Run) -> Array:
        """The fit to the data after a fixed number of steps, which is a smooth function of the data.

        Parameters
        ----------
        problem : Problem
            The data, blur and weight, in units in which the data span about 0 to 1.
        model : Model
            The regulariser, in the same units.
        run : Run
            The limits and resources of the solve, and the record of its steps.

        Returns
        -------
        ndarray
            ``K u``, shaped like ``problem.data``. It holds where `trusted` is True.
        """
        u = self.solve(problem, model, replace(run, max_iter=2 * run.max_iter))
        boundary = "reflect" if problem.boundary == "unknown" else problem.boundary
        return Blur(problem.psf, problem.shape, boundary, run.workers).forward(u)

    def trial(self, problem: Problem, model: ModelT, run: Run) -> tuple[Array, Array]:
        """Take just enough steps for the automatic search to judge a weight.

        Parameters
        ----------
        problem : Problem
            The data, blur and weight, in units in which the data span about 0 to 1.
        model : Model
            The regulariser, in the same units.
        run : Run
            The limits and resources of the solve, and the record of its steps.

        Returns
        -------
        fit : ndarray
            ``K u``, as from `predict`.
        image : ndarray
            ``u`` within the frame. By default the fit stands in for it.
        """
        prediction = self.predict(problem, model, run)
        return prediction, prediction

    def _perturbed_trial(self, problem: Problem, model: ModelT, run: Run, data: Array) -> tuple[Array, Array]:
        """The `trial` of slightly different data.

        The search compares such trials, so they must take the same steps. A solver whose steps depend on the data
        chooses them here from the problem's own.
        """
        return self.trial(replace(problem, data=data), model, run)

    def doubt(self, problem: Problem, tol: float) -> str | None:
        """The warning that is due if a residual below ``tol`` does not prove convergence on this problem.

        Parameters
        ----------
        problem : Problem
            The data, blur and weight, in units in which the data span about 0 to 1.
        tol : float
            The tolerance that the run has met.

        Returns
        -------
        str or None
            The text of a `ConvergenceWarning`; None if the run counts as converged.
        """
        return None

    def runs(self, problem: Problem) -> int:
        """How many times the solve starts from its first iteration, which a progress bar must know.

        Parameters
        ----------
        problem : Problem
            The data, blur and weight, in units in which the data span about 0 to 1.

        Returns
        -------
        int
            1, or the number of channels if they are solved one by one.
        """
        return 1

    def trusted(self, problem: Problem) -> Array:
        """The pixels of `predict` that do not depend on the margins, which `solve` does not return.

        Parameters
        ----------
        problem : Problem
            The data, blur and weight, in units in which the data span about 0 to 1.

        Returns
        -------
        ndarray of bool
            True at those pixels, of shape ``problem.shape``.
        """
        inside = np.zeros(problem.shape, bool)
        margins = reach(problem.psf.shape if problem.psf is not None and problem.boundary == "unknown" else (1,) * 3)
        inside[*(slice(before, n - after) for n, (before, after) in zip(problem.shape, margins, strict=False))] = True
        return inside

    def limits(self, problem: Problem, model: ModelT) -> tuple[float, int]:
        """The limits of a call that gives none.

        Parameters
        ----------
        problem : Problem
            The data, blur and weight, in units in which the data span about 0 to 1.
        model : Model
            The regulariser, in the same units.

        Returns
        -------
        tol : float
            By default `default_tol`.
        max_iter : int
            By default `default_max_iter`.
        """
        return self.default_tol, self.default_max_iter

    def memory(self, problem: Problem, model: ModelT) -> int:
        """Estimate what a solve allocates. This reads the shape and type of the data, not their values.

        Parameters
        ----------
        problem : Problem
            The data, blur and weight, in units in which the data span about 0 to 1.
        model : Model
            The regulariser, in the same units.

        Returns
        -------
        int
            The bytes at the peak, without the data themselves.
        """
        margins = problem.psf.shape if problem.psf is not None else (1,) * len(problem.shape)
        return self.working_arrays * 8 * int(np.prod(np.add(problem.shape, margins) - 1, dtype=float))


class GreySolver(Solver[ModelT]):
    """A solver of plain grey problems with square pixels. It takes colour channel by channel."""

    #: The numbers of spatial axes that it handles.
    dimensions: ClassVar[tuple[int, ...]] = (2,)

    @abstractmethod
    def solve_grey(self, problem: Problem, model: ModelT, run: Run) -> Array:
        """The minimiser for ``problem.data[0]``, of shape ``problem.shape``."""

    def objection(self, problem: Problem, model: Model) -> str | None:
        if len(problem.shape) not in self.dimensions:
            return "cannot restore " + {1: "a 1-D signal", 2: "a 2-D image", 3: "a volume"}[len(problem.shape)]
        if max(problem.spacing) != 1:
            return "cannot use unequal spacing"
        if problem.precision is not None:
            return "cannot use a map of the noise"
        if not problem.plain:
            return "cannot use Poisson noise, bounds or a mask"
        return None

    def runs(self, problem: Problem) -> int:
        return len(problem.data)

    def solve(self, problem: Problem, model: ModelT, run: Run) -> Array:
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
