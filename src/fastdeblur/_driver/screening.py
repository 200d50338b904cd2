"""What a call does about the defects of its image: it warns of them, or with ``mask="auto"`` leaves them out."""

from dataclasses import replace
from typing import Any

import numpy as np

from fastdeblur._core.problem import Array, Problem
from fastdeblur._core.workspace import Workspace
from fastdeblur._driver import registry
from fastdeblur._driver.calibration import calibrated
from fastdeblur._driver.checking import Checked, check
from fastdeblur._driver.normalisation import Normalised
from fastdeblur._driver.options import Options
from fastdeblur._estimation.defects import Findings, search


def screened(checked: Checked, options: Options) -> tuple[Checked, Findings]:
    """The image, with its automatic mask if one was asked for, and what was found in it."""
    if not options.finds_mask:
        only_copies = checked.problem.psf is None and options.weight == 0
        return checked, Findings() if only_copies else search(checked.problem, thorough=False)[0]
    findings, data = search(checked.problem, thorough=True)
    mask = np.isfinite(data)
    if mask.all():
        return checked, findings
    if not all(channel.any() for channel in mask):
        where = " in one channel" if mask.any() else ""
        raise ValueError(f"mask='auto' left no pixel{where}: all are NaN, infinite or fill values")
    problem = replace(checked.problem, data=data, mask=mask)
    require_masks(problem, findings, options)
    solver = registry.solver_for(problem, options.model, options.solver)
    return replace(checked, problem=problem, solver=solver), findings


def normalised_quietly(image: Any, psf: Array | None, options: Options) -> Normalised:
    """The problem that `restore` would solve, for an estimate that warns of no defect."""
    workspace = Workspace()
    checked = check(image, psf, options, workspace)
    return calibrated(screened(checked, options)[0] if options.finds_mask else checked, options, workspace)


def require_masks(problem: Problem, findings: Findings, options: Options) -> None:
    """Refuse to go on if there are pixels to leave out and the solver cannot."""
    if advice := _advice_on_solver(problem, options):
        cause = findings.defects[0].cause if findings.defects else "the image has NaN or infinite values"
        raise ValueError(f"{cause}; to leave those pixels out, keep mask='auto'{advice}")


def warnings_of(findings: Findings, problem: Problem, options: Options) -> list[str]:
    """The messages that are due before the solve."""
    remarks = list(findings.remarks)
    if findings.unequal_channels and not options.separates_channels:
        remarks.append(findings.unequal_channels)
    if options.finds_mask or not findings.defects:
        return remarks
    remedy = f"to leave those pixels out, pass mask='auto'{_advice_on_solver(problem, options)}"
    return [*remarks, *(f"{defect.cause}; {remedy}" for defect in findings.defects)]


def _advice_on_solver(problem: Problem, options: Options) -> str:
    """The end of a sentence on what else must change for a mask; empty if nothing must."""
    masked = replace(problem, mask=np.broadcast_to(True, problem.data.shape))
    if all(solver.objection(masked, options.model) for solver in registry.DEFAULT_SOLVERS):
        return f" and use model='tv', 'tgv' or 'fractional', since {type(options.model).__name__} takes no mask"
    if options.solver is not None and options.solver.objection(masked, options.model):
        return f" and use the default solver, since this {type(options.solver).__name__} takes no mask"
    return ""
