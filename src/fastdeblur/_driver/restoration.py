"""The one path from a task to a result."""

from dataclasses import replace
from functools import partial

import numpy as np

from fastdeblur._core.imports import deferred
from fastdeblur._core.monitor import Run
from fastdeblur._core.problem import Array
from fastdeblur._core.progress import Advance, Meter
from fastdeblur._core.result import ConvergenceWarning, DataWarning, Notify, Result, warn
from fastdeblur._core.wording import option
from fastdeblur._core.workspace import Workspace
from fastdeblur._driver.calibration import calibrated, warn_of_camera
from fastdeblur._driver.channels import per_channel_value
from fastdeblur._driver.checking import check, refuse_if_too_large
from fastdeblur._driver.inference import noise_of, noise_to_refine, weight_of
from fastdeblur._driver.normalisation import Normalised
from fastdeblur._driver.screening import screened, warnings_of
from fastdeblur._driver.small_weight import warning_of_small_weight
from fastdeblur._driver.task import Task
from fastdeblur._driver.transparency import put_back_transparency, with_far_pixels_held
from fastdeblur._refinement import refined

patchwise = deferred("fastdeblur._driver.patchwise")


def restore_task(
    task: Task,
    workspace: Workspace,
    workers: int | None = None,
    notify: Notify = warn,
    advance: Advance | None = None,
) -> Result:
    """Restore one frame in memory. ``workers`` stands in for the option, and ``advance`` takes the progress."""
    meter = None if advance is None else Meter(advance)
    result = _restore(task, workspace, workers, notify, meter)
    if task.frame.alpha is not None:
        put_back_transparency(result.image, task.frame, task.options.bounds)
    if meter is not None:
        meter.finish()
    return result


def _restore(task: Task, workspace: Workspace, workers: int | None, notify: Notify, meter: Meter | None) -> Result:
    # 1. Lay the frame out for its solver, and screen it for defects.
    given = task.frame
    checked, findings = screened(check(task, workspace, workers))

    # 2. Normalise it, with the camera and the background that it shows if those were not given.
    unit = calibrated(checked, workspace, findings.extremes)
    task, options = unit.task, task.options
    warn_of_camera(task, notify)
    for message in warnings_of(findings, unit.problem, task):
        notify(message, DataWarning)
    for message in task.model.warnings_for(unit.problem, options.finds_background):
        notify(message, DataWarning)

    # 3. Estimate the weight, if that was not given.
    noise = noise_of(unit)
    weight = weight_of(unit, noise, notify, meter)
    if unit.is_its_own_minimiser(weight):
        copy = np.array(task.frame.pixels, unit.dtype, order="C")
        return Result(copy, weight, converged=True, iterations=0, energy=0.0, history=())

    # 4. Solve, and refine if asked.
    solved = unit if given.alpha is None else replace(unit, problem=with_far_pixels_held(unit.problem, given))
    u, run = _solve(solved, weight, workspace, notify, meter)
    if not run.stopped and (too_small := warning_of_small_weight(unit, u, noise)):
        notify(too_small, DataWarning)
    for message in task.model.warnings_of_result(unit.problem, u):
        notify(message, DataWarning)
    if options.refine and not run.stopped:
        if unit.problem.psf is not None:  # its transforms take the memory of the solver's buffers
            workspace.keep_only("data")
        refine = refined if unit.problem.field is None else patchwise.refined_in_patches
        u = refine(unit.problem, u, noise_to_refine(unit, noise()), run, task.model.separates_channels)

    # 5. Map the answer back.
    restored = unit.image_of(u, workspace)
    if _keeps_observed_values(unit, weight):  # the change of units rounds
        np.copyto(restored, task.frame.pixels, where=unit.mask)
    if findings.sky is not None and (rings := findings.sky.rings(unit.layout.channels_first(restored))):
        notify(rings, DataWarning)
    return Result(
        restored,
        per_channel_value(weight),
        run.converged,
        run.iterations,
        run.energy,
        tuple(run.history),
        unit.mask,
        task.camera,
        per_channel_value(task.known.background),
    )


def _solve(
    unit: Normalised, weight: float | tuple[float, ...], workspace: Workspace, notify: Notify, meter: Meter | None
) -> tuple[Array, Run]:
    options, solver = unit.task.options, unit.solver
    problem = unit.weighted(weight)
    model = unit.model.fitted(problem)
    refuse_if_too_large(problem, model, solver, problem.data.dtype)

    default_tol, default_max_iter = solver.limits(problem, model)
    run = Run(
        tol=default_tol if options.tol is None else options.tol,
        max_iter=options.max_iter or default_max_iter,
        workers=unit.workers,
        callback=options.callback,
        energy_unit=unit.energy_unit,
        workspace=workspace,
        adapts_tol=options.tol is None,
        wants_surroundings=options.refine,
    )
    if meter is not None:
        run.observer = partial(meter.step, solver.runs(problem))
    source = None if options.refine else unit.source()  # refinement needs the data afterwards
    if problem.field is not None and not solver._takes_fields:
        u = patchwise.solved_in_patches(problem, model, solver, run, meter)
    elif source is None:
        u = solver.solve(problem, model, run)
    else:
        u = solver._solve_over_data(problem, model, run, source)

    if not (run.converged or run.stopped):
        notify(
            f"{type(solver).__name__} stopped after {run.iterations} iterations at residual {run.residual:.2g}, "
            f"above tol={run.tol:.3g}; raise {option('max_iter')} or {option('tol')}",
            ConvergenceWarning,
        )
    elif run.converged and (doubt := solver.doubt(problem, run.tol)):
        run.converged = False
        notify(doubt, ConvergenceWarning)
    return u, run


def _keeps_observed_values(unit: Normalised, weight: float | tuple[float, ...]) -> bool:
    """Whether the solve only fills in the pixels under the mask."""
    problem = unit.problem
    return weight == 0 and problem.mask is not None and problem.psf is None and replace(problem, mask=None).plain
