"""The camera and the background of counts, where they are left to be estimated."""

from dataclasses import replace

import numpy as np

from fastdeblur._core.arrays import per_channel
from fastdeblur._core.camera import Camera, read_noise_level
from fastdeblur._core.workspace import Workspace
from fastdeblur._driver.checking import Checked
from fastdeblur._driver.normalisation import Normalised, normalise
from fastdeblur._driver.options import Options
from fastdeblur._driver.task import Task
from fastdeblur._estimation.background import background_level
from fastdeblur._estimation.camera import fitted_camera


def calibrated(checked: Checked, workspace: Workspace, extremes: tuple[float, float] | None = None) -> Normalised:
    """`normalise`, with a task that knows what ``noise="camera"`` and ``background="auto"`` stand for."""
    task = checked.task
    if task.options.noise == "camera":
        camera = task.camera or _camera_of(checked)
        task.options.check_bounds_of_counts(camera)
        checked = replace(checked, task=task.knowing(camera=camera))
    unit = normalise(checked, workspace, extremes)
    if task.options.finds_background and task.known.background is None:
        return _with_background(unit)
    return unit


def _camera_of(checked: Checked) -> Camera:
    """The camera that an image's noise shows, in the user's units."""
    plain_task = Task(checked.task.frame, None, Options())
    plain = replace(checked, task=plain_task, problem=replace(checked.problem, psf=None))
    unit = normalise(plain, Workspace())
    found = fitted_camera(unit.problem.data, unit.problem.mask)
    return Camera(found.gain * unit.scale, found.offset * unit.scale + unit.offset, found.read_noise * unit.scale)


def _with_background(unit: Normalised) -> Normalised:
    """The problem's background includes the level that stands for the read noise. The user's does not."""
    problem, camera = unit.problem, unit.task.camera
    readout = 0.0 if camera is None else read_noise_level(camera) / unit.scale
    channels = map(problem.channel, range(len(problem.data)))
    totals = [max(background_level(channel, unit.workers), readout) for channel in channels]
    levels = (np.array(totals) - readout) * unit.scale
    if unit.gamma is not None:
        levels = unit.gamma.encoded(levels)
    return replace(
        unit,
        problem=replace(problem, background=per_channel(totals, problem.shape)),
        task=unit.task.knowing(background=tuple(levels.tolist())),
    )
