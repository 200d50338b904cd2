"""What a call does about the defects of its image: it warns of them, or with ``mask="auto"`` leaves them out."""

from dataclasses import replace

import numpy as np

from fastdeblur._core.problem import Problem
from fastdeblur._core.wording import option, phrase
from fastdeblur._driver import registry
from fastdeblur._driver.checking import Checked
from fastdeblur._driver.task import Task
from fastdeblur._estimation.defects import Findings, search


def screened(checked: Checked) -> tuple[Checked, Findings]:
    """The image, with its automatic mask if one was asked for, and what was found in it."""
    task = checked.task
    if task.known.defects is not None:  # it is a part of an image that was searched as a whole
        return checked, Findings()
    if task.options.finds_mask:
        return _masked(checked)
    only_copies = checked.problem.psf is None and task.weight == 0
    if only_copies:
        return checked, Findings()
    findings, _ = search(checked.problem, thorough=False, workers=checked.workers)
    return checked, findings


def warnings_of(findings: Findings, problem: Problem, task: Task) -> list[str]:
    """The messages that are due before the solve."""
    messages = list(findings.remarks)
    if findings.unequal_channels and not task.model.separates_channels:
        messages.append(findings.unequal_channels)
    if findings.defects and not task.options.finds_mask:
        remedy = f"to leave those pixels out, pass {option('mask', 'auto')}{_advice_on_solver(problem, task)}"
        messages += [f"{defect.cause}; {remedy}" for defect in findings.defects]
    return messages


def _masked(checked: Checked) -> tuple[Checked, Findings]:
    task = checked.task
    findings, data = search(checked.problem, thorough=True, workers=checked.workers)
    mask = np.isfinite(data)
    if mask.all():
        return checked, findings
    if not all(channel.any() for channel in mask):
        where = " in one channel" if mask.any() else ""
        raise ValueError(f"{option('mask', 'auto')} left no pixel{where}: all are NaN, infinite or fill values")

    problem = replace(checked.problem, data=data, mask=mask)
    if advice := _advice_on_solver(problem, task):
        cause = findings.defects[0].cause if findings.defects else "the image has NaN or infinite values"
        raise ValueError(f"{cause}; to leave those pixels out, keep {option('mask', 'auto')}{advice}")
    solver = registry.solver_for(problem, task.model, task.options.solver)
    return replace(checked, problem=problem, solver=solver), findings


def _advice_on_solver(problem: Problem, task: Task) -> str:
    """The end of a sentence on what else must change for a mask; empty if nothing must."""
    masked = replace(problem, mask=np.broadcast_to(True, problem.data.shape))
    model, chosen = task.model, task.options.solver
    if chosen is not None and chosen.objection(masked, model) is None:
        return ""
    if all(solver.objection(masked, model) for solver in registry.DEFAULT_SOLVERS):
        return f" and use {option('model', *registry.VERSATILE_MODELS)}, since {type(model).__name__} takes no mask"
    if chosen is not None:
        remedy = phrase("default solver", "use the default solver")
        return f" and {remedy}, since this {type(chosen).__name__} takes no mask"
    return ""
