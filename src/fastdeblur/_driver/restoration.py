"""The one path from an image and checked options to a result."""

import sys
import warnings
from collections.abc import Callable
from pathlib import Path
from types import FrameType
from typing import Any

import numpy as np

from fastdeblur._estimation.defects import Findings
from fastdeblur.examination import examined, warnings_of
from fastdeblur.inputs import real_array
from fastdeblur.options import Options
from fastdeblur.posing import Posed, check, effective_bounds, normalise, refuse_if_too_large
from fastdeblur.problem import Array
from fastdeblur.result import ConvergenceWarning, DataWarning, Result
from fastdeblur.run import Run
from fastdeblur.weight import choose_weight
from fastdeblur.workspace import Workspace

#: What takes a warning's message and class.
Notify = Callable[[str, type[Warning]], object]


def warn(message: str, category: type[Warning]) -> None:
    """Warn at the first line of the call stack that lies outside this package."""
    package = str(Path(__file__).parent)
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame is not None and frame.f_code.co_filename.startswith(package):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


def restore_checked(
    image: Any, psf: Array | None, options: Options, workspace: Workspace, notify: Notify = warn, examine: bool = True
) -> Result:
    """Restore one image, given a PSF and options that are already checked. A tile is not examined on its own."""
    checked, findings = check(image, psf, options, workspace), Findings()
    if examine:
        checked, findings = examined(checked, options)
    posed = normalise(checked, options, workspace)
    for message in warnings_of(findings, posed.problem, options):
        notify(message, DataWarning)
    weight = automatic_weight(posed, options, notify) if options.weight == "auto" else options.weight
    if _is_its_own_minimiser(posed, weight):
        return Result(np.array(real_array("the image", image), posed.dtype, order="C"), weight, True, 0, 0.0, ())

    problem = posed.problem.weighted(weight / posed.weight_unit)
    model = posed.model.fitted(problem)
    refuse_if_too_large(problem, model, posed.solver, problem.data.dtype)
    tol, max_iter = posed.solver.limits(problem, model)
    tol = tol if options.tol is None else options.tol
    run = Run(tol, options.max_iter or max_iter, posed.workers, options.callback, posed.energy_unit, workspace)
    run.adapts_tol = options.tol is None
    u = posed.solver.solve(problem, model, run)
    if not (run.converged or run.stopped):
        notify(
            f"{type(posed.solver).__name__} stopped after {run.iterations} iterations at residual "
            f"{run.residual:.2g}, above tol={run.tol:.3g}; raise max_iter or tol",
            ConvergenceWarning,
        )
    restored = posed.image_of(u, effective_bounds(options))
    if findings.sky is not None and (rings := findings.sky.rings(posed.layout.channels_first(restored))):
        notify(rings, DataWarning)
    return Result(restored, weight, run.converged, run.iterations, run.energy, tuple(run.history), posed.mask)


def automatic_weight(posed: Posed, options: Options, notify: Notify = warn) -> float:
    """The weight that ``"auto"`` stands for, in the user's units."""
    if posed.constant and (posed.problem.psf is None or _is_its_own_minimiser(posed, 1.0)):
        return 0.0
    sigma = None if options.sigma is None else options.sigma / posed.scale
    weight = choose_weight(posed.problem, posed.model, sigma, posed.workers) * posed.weight_unit
    if weight == 0 and sigma is None:
        notify("no noise was found, so the image is not smoothed; give a weight or sigma to smooth it", UserWarning)
    return weight


def _is_its_own_minimiser(posed: Posed, weight: float) -> bool:
    problem = posed.problem
    if not problem.plain:
        return False
    if problem.psf is None and weight == 0:
        return True
    unit_gain = problem.psf is None or (abs(problem.psf.sum() - 1) < 1e-12 and problem.boundary != "zero")
    if not posed.constant:
        return False
    return (unit_gain and posed.model.ignores_constants) or (posed.offset == 0 and not problem.data.any())
