"""From a task to a problem in the user's units, laid out for its solver."""

from dataclasses import dataclass, replace

import numpy as np

from fastdeblur._core import resources
from fastdeblur._core.arrays import per_channel
from fastdeblur._core.planes import copy_to_planes
from fastdeblur._core.problem import Array, Problem
from fastdeblur._core.wording import phrase
from fastdeblur._core.workspace import Workspace
from fastdeblur._driver import registry
from fastdeblur._driver.frame import Frame
from fastdeblur._driver.noise_map import median_and_precision
from fastdeblur._driver.options import Options
from fastdeblur._driver.task import Task
from fastdeblur.models.base import Model
from fastdeblur.solvers.base import Solver

#: float32 cannot confirm a tolerance below this, so the work is then done in float64.
_FLOAT32_TOLERANCE = 2e-5
#: A problem of fewer values fits any machine, so its memory is not estimated.
_SMALL = 1 << 20


@dataclass(frozen=True)
class Checked:
    """A task that a solver can do, still in the user's units.

    Attributes
    ----------
    task
        Its frame is loaded.
    problem
        Its data are contiguous and of the working type, with NaN where the mask is False. They may be the user's.
    """

    task: Task
    problem: Problem
    solver: Solver
    workers: int


def check(task: Task, workspace: Workspace, workers: int | None = None) -> Checked:
    """Load the frame, choose the solver, and lay the data out for it. ``workers`` stands in for the option."""
    task = Task(task.frame.loaded().straight(), task.psf, task.options, task.known, task.field)
    options, pixels = task.options, task.frame.pixels
    problem = _problem_of(task)
    working = _working_type(pixels.dtype, options)
    solver = registry.solver_for(problem, task.model, options.solver)
    # The weight's size is not known yet in the solver's units. A job that the lightest does not fit ends here.
    refuse_if_too_large(problem, task.model, solver, working)
    threads = resources.threads_for(pixels.size, workers or options.workers or resources.usable_cores())

    source = problem.data
    is_usable = source.dtype == working and source.flags.c_contiguous and source.flags.aligned
    if not is_usable or problem.mask is not None:
        data = workspace.array("data", source.shape, working)
        copy_to_planes(source, data, threads)
        if problem.mask is not None:
            data.put(np.flatnonzero(~problem.mask), np.nan)
        problem = replace(problem, data=data)
    return Checked(task, problem, solver, threads)


def refuse_if_too_large(problem: Problem, model: Model, solver: Solver, working: np.dtype) -> None:
    """Raise `MemoryError` if a solve in this type cannot fit. The problem's weight counts, and its values do not."""
    if problem.data.size <= _SMALL:
        return
    shaped = replace(problem, data=np.broadcast_to(np.zeros((), working), problem.data.shape))
    needed = solver.memory(shaped, model) + shaped.data.nbytes
    available = resources.usable_memory()
    if needed > available:
        advice = phrase("tiles", "fastdeblur.restore_tiled works within a memory budget")
        raise MemoryError(
            f"this job needs about {needed / 1e9:.1f} GB and the machine has {available / 1e9:.1f} GB; {advice}"
        )


def observed_pixels(frame: Frame) -> Array | None:
    """A loaded frame's mask with the channels first; None if every pixel was observed."""
    if frame.mask is None or frame.mask.all():
        return None
    if not frame.is_observed():
        where = " in one channel" if frame.mask.any() else ""
        raise ValueError(
            f"the mask is all False{where}, so no pixel was observed; True marks the pixels to trust, and those that "
            "are transparent do not count"
        )
    return np.ascontiguousarray(frame.layout.channels_first(frame.mask))


def _working_type(given: np.dtype, options: Options) -> np.dtype:
    if options.tol is not None and options.tol < _FLOAT32_TOLERANCE:
        return np.dtype(np.float64)
    return options.result_type(given)


def _problem_of(task: Task) -> Problem:
    """The problem in the user's units and type."""
    frame, options, psf = task.frame, task.options, task.psf
    if psf is not None and psf.size == 1 and psf.item() == 1 and task.field is None:
        psf = None
    mask, sigma, precision = observed_pixels(frame), options.sigma, None
    if frame.sigma is not None:
        working = _working_type(frame.pixels.dtype, options)
        sigma, precision = median_and_precision(frame.layout.channels_first(frame.sigma), task.known.sigma, working)
    return Problem(
        frame.layout.channels_first(frame.pixels),
        psf,
        weight=0.0,
        boundary=options.boundary,
        spacing=options.spacing or (1.0,) * len(frame.layout.shape),
        noise=options.data_term,
        background=_background_of(task),
        bounds=task.bounds,
        mask=mask,
        sigma=sigma,
        precision=precision,
        field=task.field,
    )


def _background_of(task: Task) -> float | Array:
    """The background in the problem's layout; 0 while it is still to be found."""
    frame = task.frame
    if frame.background is not None:
        return frame.layout.channels_first(frame.background)
    if task.known.background is not None:
        return per_channel(task.known.background, frame.layout.shape)
    return 0.0 if task.options.finds_background else task.options.background
