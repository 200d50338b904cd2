"""The one path from an image and checked options to a result."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from fastdeblur._core import labels
from fastdeblur._core.arrays import real_array
from fastdeblur._core.monitor import Run
from fastdeblur._core.problem import Array
from fastdeblur._core.progress import Advance, Meter, metered
from fastdeblur._core.result import ConvergenceWarning, DataWarning, Notify, Result, warn
from fastdeblur._core.workspace import Workspace
from fastdeblur._driver.calibration import calibrated
from fastdeblur._driver.checking import check, effective_bounds, refuse_if_too_large
from fastdeblur._driver.normalisation import Normalised
from fastdeblur._driver.options import Options
from fastdeblur._driver.screening import screened, warnings_of
from fastdeblur._driver.trial_solver import ShortSolves
from fastdeblur._estimation.defects import Findings
from fastdeblur._estimation.noise import NoiseModel, noise_model
from fastdeblur._estimation.weight import choose_weight
from fastdeblur._refinement import refined
from fastdeblur.models.square_root import SquareRootModel


def restore_checked(
    image: Any,
    psf: Array | None,
    options: Options,
    workspace: Workspace,
    notify: Notify = warn,
    screen: bool = True,
    advance: Advance | None = None,
) -> Result:
    """Restore one image, given a PSF and options that are already checked. A tile is not screened on its own.

    ``advance`` takes the progress in place of a bar.
    """
    with metered(options.progress, advance) as meter:
        result = _restore(image, psf, options, workspace, notify, screen, meter)
    return replace(result, image=labels.like(image, result.image)) if labels.is_data_array(image) else result


def _restore(
    image: Any,
    psf: Array | None,
    options: Options,
    workspace: Workspace,
    notify: Notify,
    screen: bool,
    meter: Meter | None,
) -> Result:
    # 1. Check the image, and screen it for defects.
    checked = check(image, psf, options, workspace)
    checked, findings = screened(checked, options) if screen else (checked, Findings())

    # 2. Normalise it, with the camera and the background that it shows if those were not given.
    unit = calibrated(checked, options, workspace, findings.extremes)
    for message in warnings_of(findings, unit.problem, options):
        notify(message, DataWarning)
    for message in options.model.warnings_for(unit.problem, options.finds_background):
        notify(message, DataWarning)

    # 3. Estimate the weight, if that was not given.
    weight = automatic_weight(unit, options, notify, meter) if options.weight == "auto" else options.weight
    if _is_its_own_minimiser(unit, weight):
        return Result(np.array(real_array("the image", image), unit.dtype, order="C"), weight, True, 0, 0.0, ())

    # 4. Solve, and refine if asked.
    u, run = _solve(unit, weight, options, workspace, notify, meter)
    if options.refine and not run.stopped:
        if unit.problem.psf is not None:  # its transforms take the solver's room
            workspace.keep_only("data")
        u = refined(unit.problem, u, noise_of(unit, options), run, options.separates_channels)

    # 5. Map the answer back.
    restored = unit.image_of(
        u, effective_bounds(options if unit.camera is None else replace(options, noise=unit.camera))
    )
    if _keeps_observed_values(unit, weight):  # the change of units rounds
        np.copyto(restored, real_array("the image", image), where=unit.mask)
    if findings.sky is not None and (rings := findings.sky.rings(unit.layout.channels_first(restored))):
        notify(rings, DataWarning)
    record = run.converged, run.iterations, run.energy, tuple(run.history)
    return Result(restored, reported(weight), *record, unit.mask, unit.camera, reported(unit.levels))


def noise_of(unit: Normalised, options: Options) -> NoiseModel:
    """The noise that refinement takes out, in the solver's units."""
    if isinstance(options.refine, NoiseModel):
        return options.refine.rescaled(1 / unit.scale, -unit.floor / unit.scale)
    return noise_model(unit.problem, None if options.sigma is None else options.sigma / unit.scale)


def reported(values: float | tuple[float, ...] | None) -> float | Array | None:
    """A number for each channel, as a `Result` gives it."""
    if isinstance(values, tuple):
        return values[0] if len(values) == 1 else np.array(values)
    return values


def _solve(
    unit: Normalised,
    weight: float | tuple[float, ...],
    options: Options,
    workspace: Workspace,
    notify: Notify,
    meter: Meter | None,
) -> tuple[Array, Run]:
    problem = unit.weighted(weight)
    model = unit.model.fitted(problem)
    refuse_if_too_large(problem, model, unit.solver, problem.data.dtype)
    tol, max_iter = unit.solver.limits(problem, model)
    tol = tol if options.tol is None else options.tol
    run = Run(tol, options.max_iter or max_iter, unit.workers, options.callback, unit.energy_unit, workspace)
    run.adapts_tol, run.wants_surroundings = options.tol is None, bool(options.refine)
    if meter is not None:
        run.observer = partial(meter.step, unit.solver.runs(problem))
    u = unit.solver.solve(problem, model, run)
    if not (run.converged or run.stopped):
        notify(
            f"{type(unit.solver).__name__} stopped after {run.iterations} iterations at residual "
            f"{run.residual:.2g}, above tol={run.tol:.3g}; raise max_iter or tol",
            ConvergenceWarning,
        )
    elif run.converged and (doubt := unit.solver.doubt(problem, run.tol)):
        run.converged = False
        notify(doubt, ConvergenceWarning)
    return u, run


def automatic_weight(
    unit: Normalised, options: Options, notify: Notify = warn, meter: Meter | None = None
) -> float | tuple[float, ...]:
    """The weight that ``"auto"`` stands for, or that of each channel, in the user's units."""
    if isinstance(unit.model, SquareRootModel):
        channels = map(unit.problem.channel, range(len(unit.problem.data)))
        return tuple(unit.model.weight_for(channel, unit.workers) * unit.weight_unit for channel in channels)
    if unit.constant and (unit.problem.psf is None or _is_its_own_minimiser(unit, 1.0)):
        return 0.0
    sigma = None if options.sigma is None else options.sigma / unit.scale
    solves = ShortSolves(unit.model, unit.workers, None if meter is None else meter.trial, unit.solver)
    weight = choose_weight(unit.problem, solves, sigma) * unit.weight_unit
    if weight == 0 and sigma is None:
        notify("no noise was found, so the image is not smoothed; give a weight or sigma to smooth it", UserWarning)
    return weight


def _keeps_observed_values(unit: Normalised, weight: float | tuple[float, ...]) -> bool:
    problem = unit.problem
    return weight == 0 and problem.mask is not None and problem.psf is None and replace(problem, mask=None).plain


def _is_its_own_minimiser(unit: Normalised, weight: float | tuple[float, ...]) -> bool:
    problem = unit.problem
    if not problem.plain:
        return False
    if problem.psf is None and weight == 0:
        return True
    unit_gain = problem.psf is None or (abs(problem.psf.sum() - 1) < 1e-12 and problem.boundary != "zero")
    if not unit.constant:
        return False
    return (unit_gain and unit.model.ignores_constants) or (unit.offset == 0 and not problem.data.any())
