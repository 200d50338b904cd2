"""Solving and refining under a field of PSFs, patch by patch. docs/methods/varying-blur.md has the method."""

import threading
from collections.abc import Callable, Iterator
from contextlib import closing
from dataclasses import replace

import numpy as np

from fastdeblur._core.monitor import Run
from fastdeblur._core.problem import Array, Problem
from fastdeblur._core.progress import Meter
from fastdeblur._core.resources import threads_for
from fastdeblur._core.workspace import Workspaces
from fastdeblur._driver import registry
from fastdeblur._driver.ordered import LEAST_VALUES_FOR_A_THREAD, in_order
from fastdeblur._driver.patches import Patch, Patching, is_observed, problem_in
from fastdeblur._estimation.noise import NoiseModel
from fastdeblur._kernels import windows
from fastdeblur._refinement import refined
from fastdeblur.models.base import Model
from fastdeblur.operators.transforms import three_axes
from fastdeblur.solvers.base import Solver

#: What turns a patch, its problem and its run into its image.
_Work = Callable[[Patch, Problem, Run], Array]

#: So many patches for each thread may be under way or wait to be blended.
_AHEAD = 4


def solved_in_patches(problem: Problem, model: Model, solver: Solver, run: Run, meter: Meter | None) -> Array:
    """The blend of the patches' minimisers.

    The run has converged if all have. Its steps are those of the slowest patch, and its energy is an estimate.
    """
    stopped = threading.Event()

    def solve(patch: Patch, part: Problem, own_run: Run) -> Array:
        if stopped.is_set() or not is_observed(part):  # unobserved pixels hold a smooth filling
            own_run.converged, own_run.energy, own_run.residual = not stopped.is_set(), 0.0, 0.0
            return part.data / patch.psf.sum()
        u = registry.solver_for(part, model, solver).solve(part, model, own_run)
        if own_run.stopped:
            stopped.set()
        return u

    problem, vignetting = _without_vignetting(problem)
    patching, image = Patching(problem), np.zeros_like(problem.data)
    run.converged, run.energy, run.residual = True, 0.0, 0.0
    for done, (patch, own_run) in enumerate(_blended(solve, patching, problem, run, image), 1):
        if own_run.iterations > run.iterations:
            run.iterations, run.history = own_run.iterations, own_run.history
        run.converged &= own_run.converged
        run.energy += patch.share * own_run.energy
        run.residual = max(run.residual, own_run.residual)
        if meter is not None:
            meter.solved(done / len(patching))
    run.stopped = stopped.is_set()
    if vignetting is not None:
        image /= vignetting
    return image


def refined_in_patches(problem: Problem, u: Array, noise: NoiseModel, run: Run, by_channel: bool) -> Array:
    """`refined`, with each patch's own PSF."""

    def refine(patch: Patch, part: Problem, own_run: Run) -> Array:
        pilot = u[:, *patch.box].copy()
        return refined(part, pilot, noise, own_run, by_channel) if is_observed(part) else pilot

    problem, vignetting = _without_vignetting(problem)
    if vignetting is not None:
        u = u * vignetting
    image = np.zeros_like(problem.data)
    for _ in _blended(refine, Patching(problem), problem, run, image):
        pass
    if vignetting is not None:
        image /= vignetting
    return image


def _without_vignetting(problem: Problem) -> tuple[Problem, Array | None]:
    """The problem of ``vignetting * u``, whose PSFs all have the mean's sum; and that factor, unless it is 1.

    One sum for a whole patch would leave steps in the brightness.
    """
    field, psf, bounds = problem.field, problem.psf, problem.bounds
    if field is None or psf is None or field.has_equal_sums:
        return problem, None
    vignetting = (field.sums_over(problem.shape) / psf.sum()).astype(problem.data.dtype)
    if bounds is not None:  # they are applied exactly afterwards
        ends = np.outer(bounds, [vignetting.min(), vignetting.max()])
        bounds = float(ends.min()), float(ends.max())
    even = field.changed(lambda each: each * (psf.sum() / each.sum()))
    return replace(problem, field=even, bounds=bounds), vignetting


def _blended(work: _Work, patching: Patching, problem: Problem, run: Run, image: Array) -> Iterator[tuple[Patch, Run]]:
    """Work on the patches side by side, and add them to the image in order, so that threads change no bit."""
    values = len(problem.data) * patching.typical_pixels()
    threads = min(run.workers, len(patching))
    if run.callback is not None or values < LEAST_VALUES_FOR_A_THREAD:
        threads = 1
    workers = threads_for(values, run.workers // threads)
    workspaces = Workspaces()

    def work_on(patch: Patch) -> tuple[Patch, Run, Array]:
        own_run = replace(run, workers=workers, workspace=workspaces.mine, history=[], converged=False, iterations=0)
        own_run.observer, own_run.wants_surroundings = None, False
        return patch, own_run, work(patch, problem_in(problem, patch.box, patch.psf), own_run)

    with closing(in_order(work_on, patching, threads, _AHEAD * threads)) as results:
        for patch, own_run, u in results:
            _add(patch, np.ascontiguousarray(u, image.dtype), image)
            yield patch, own_run


def _add(patch: Patch, u: Array, image: Array) -> None:
    z, y, x = (window.astype(image.dtype) for window in three_axes(patch.windows, np.ones(1)))
    missing_axes = (np.newaxis,) * (3 - len(patch.box))
    for source, target in zip(u, image, strict=True):
        windows.add(source[*missing_axes, *patch.kept_in_box], z, y, x, target[*missing_axes, *patch.kept])
