"""What a restoration takes from the data: the weight, the model's open fields and the noise."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from fastdeblur._core.problem import Problem
from fastdeblur._core.progress import Meter
from fastdeblur._core.result import Notices, Notify, warn
from fastdeblur._core.wording import option
from fastdeblur._core.workspace import Workspace
from fastdeblur._driver.calibration import calibrated
from fastdeblur._driver.checking import check
from fastdeblur._driver.estimates import Estimates
from fastdeblur._driver.normalisation import Normalised
from fastdeblur._driver.screening import screened
from fastdeblur._driver.task import Task
from fastdeblur._driver.trial_solver import ShortSolves
from fastdeblur._estimation.blank import is_blank
from fastdeblur._estimation.noise import NoiseModel, noise_model
from fastdeblur._estimation.weight import choose_weight

#: The best weight for some noise is seldom over so many times the typical one.
_PLAUSIBLE_WEIGHTS = 3


def normalised_quietly(task: Task, workers: int | None = None) -> Normalised:
    """The problem that a restoration would solve, for an estimate that warns of no defect."""
    workspace = Workspace()
    checked = check(task, workspace, workers)
    if task.options.finds_mask:
        checked, _ = screened(checked)
    return calibrated(checked, workspace)


def estimates_for_tiles(task: Task) -> Estimates:
    """All that a restoration would infer from this frame."""
    return _estimates(normalised_quietly(task), warn)


def estimates_for_series(task: Task, workers: int | None = None) -> Estimates | None:
    """The weight, model and camera for a series; None if this frame is blank or free of noise, and so tells nothing.

    The background and the noise's level are left out, since they may change from frame to frame.
    """
    unit = normalised_quietly(task, workers)
    if is_blank(unit.problem):
        return None
    found = _estimates(unit, Notices())  # the frame's own restoration gives the warnings
    if not found.weight:
        return None
    model = None if found.model is None else found.model.for_other_frames()
    return Estimates(weight=found.weight, model=model, camera=found.camera, camera_fit=found.camera_fit)


def weight_of(
    unit: Normalised, noise: Callable[[], NoiseModel], notify: Notify, meter: Meter | None = None
) -> float | tuple[float, ...]:
    """The weight, or that of each channel, in the user's units. It is chosen now unless it is given or known."""
    if unit.task.weight is not None:
        return unit.task.weight
    smoothing = unit.task.options.smoothing
    if not unit.model.separates_channels:
        return smoothing * chosen_weight(unit, noise, notify, meter)
    return tuple(smoothing * each for each in chosen_channel_weights(unit, notify, meter))


def chosen_channel_weights(unit: Normalised, notify: Notify, meter: Meter | None = None) -> tuple[float, ...]:
    """The automatic weight of each channel, for a model that takes them one by one."""
    channels = (replace(unit, problem=unit.problem.channel(k)) for k in range(len(unit.problem.data)))
    return tuple(chosen_weight(channel, noise_of(channel), notify, meter) for channel in channels)


def noise_of(unit: Normalised) -> Callable[[], NoiseModel]:
    """A function that gives the noise in the solver's units. It measures it once, when that is first needed."""
    measured: list[NoiseModel] = []  # making a `functools.cache` would take a twentieth of a small image's time

    def noise() -> NoiseModel:
        if not measured:
            measured.append(_noise(unit))
        return measured[0]

    return noise


def noise_to_refine(unit: Normalised, noise: NoiseModel) -> NoiseModel:
    """The noise that refinement takes out. A user who asks for more smoothing than was measured is believed."""
    weight, level = unit.task.options.weight, noise.spectrum.level()
    if isinstance(weight, str):
        return noise.amplified(unit.task.options.smoothing)
    if isinstance(weight, tuple) or noise.is_given or unit.problem.noise != "gaussian" or level == 0:
        return noise
    largest_plausible = _PLAUSIBLE_WEIGHTS * unit.model.typical_weight(unit.problem, level) * unit.weight_unit
    return noise.amplified(max(weight / largest_plausible, 1))


def _noise(unit: Normalised) -> NoiseModel:
    known = unit.task.known.noise
    if known is not None:
        return known.rescaled(1 / unit.scale, -unit.floor / unit.scale)
    return noise_model(unit.problem, unit.sigma)


def chosen_weight(
    unit: Normalised, noise: Callable[[], NoiseModel], notify: Notify, meter: Meter | None = None
) -> float:
    """The automatic weight of a problem whose channels share one, in the user's units."""
    by_formula = unit.model.weight_for(unit.problem, unit.workers)
    if by_formula is not None:
        return by_formula * unit.weight_unit
    if unit.constant and (unit.problem.psf is None or unit.is_its_own_minimiser(weight=1.0)):
        return 0.0

    observer = None if meter is None else meter.trial
    solves = ShortSolves(unit.model, unit.workers, observer, unit.solver)
    weight = _weight_by_search(unit.problem, solves, noise()) * unit.weight_unit
    if weight == 0 and unit.sigma is None:
        remedy = f"give a {option('weight')} or {option('sigma')} to smooth it"
        notify(f"no noise was found, so the image is not smoothed; {remedy}", UserWarning)
    return weight


def _weight_by_search(problem: Problem, solves: ShortSolves, noise: NoiseModel) -> float:
    """Under a field, the median of a few patches' weights. The mean PSF alone would ask for far too much."""
    if problem.field is not None:
        from fastdeblur._driver.patches import problems_for_weight  # few calls need it

        parts = [part for part in problems_for_weight(problem) if not is_blank(part)]
        if parts:
            return float(np.median([choose_weight(part, solves, noise) for part in parts]))
    return choose_weight(replace(problem, field=None), solves, noise)


def _estimates(unit: Normalised, notify: Notify) -> Estimates:
    noise = noise_of(unit)
    weight = weight_of(unit, noise, notify)
    found = replace(unit.task.known, weight=weight)
    if unit.problem.precision is not None and unit.sigma is not None:
        found = replace(found, sigma=unit.sigma * unit.scale)
    if unit.task.options.refine:
        found = replace(found, noise=noise().rescaled(unit.scale, unit.floor))
    if weight != 0 or unit.model.separates_channels:
        fitted = unit.model.fitted(unit.weighted(weight))
        if fitted is not unit.model:
            found = replace(found, model=fitted.rescaled(unit.scale))
    return found
