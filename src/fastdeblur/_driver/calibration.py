"""The camera and the background of counts, where they are left to be estimated."""

from dataclasses import replace

import numpy as np

from fastdeblur._core.arrays import per_channel
from fastdeblur._core.camera import Camera, read_noise_level
from fastdeblur._core.problem import Problem
from fastdeblur._core.result import DataWarning, Notify
from fastdeblur._core.wording import option, phrase
from fastdeblur._core.workspace import Workspace
from fastdeblur._driver.checking import Checked
from fastdeblur._driver.normalisation import Normalised, normalise
from fastdeblur._driver.options import Options
from fastdeblur._driver.task import Task
from fastdeblur._estimation.background import background_level
from fastdeblur._estimation.camera import CameraFit, fitted_camera

#: An offset below this share of the least value is 0, but for the rounding errors of the change of units.
_ROUNDING = 1e-9

NO_GAIN = "the image cannot show the camera's gain, as happens if it is small, blank, evenly lit or already processed"


class EffectiveGainWarning(DataWarning):
    """The camera is an effective one."""


def calibrated(checked: Checked, workspace: Workspace, extremes: tuple[float, float] | None = None) -> Normalised:
    """`normalise`, with a task that knows what ``noise="camera"`` and ``background="auto"`` stand for."""
    task = checked.task
    if task.options.noise == "camera":
        if task.camera is None:
            task = with_camera(checked)
        task.options.check_bounds_of_counts(task.camera)
        checked = replace(checked, task=task, problem=_with_smear(checked.problem, task.known.camera_fit))
    unit = normalise(checked, workspace, extremes)
    if task.options.finds_background and task.known.background is None:
        return _with_background(unit)
    return unit


def with_camera(checked: Checked) -> Task:
    """The task, knowing the camera that its image's noise shows."""
    plain_task = Task(checked.task.frame, None, Options())
    plain = replace(checked, task=plain_task, problem=replace(checked.problem, psf=None, field=None))
    unit = normalise(plain, Workspace())
    found, fit = fitted_camera(unit.problem.data, unit.problem.mask, origin=-unit.offset / unit.scale)
    offset = found.offset * unit.scale + unit.offset
    if abs(offset) < _ROUNDING * abs(unit.offset):
        offset = 0.0
    camera = Camera(found.gain * unit.scale, offset, found.read_noise * unit.scale)
    return checked.task.knowing(camera=camera, camera_fit=fit)


def warn_of_camera(task: Task, notify: Notify) -> None:
    """Say what there is to say of an estimated camera."""
    camera, fit = task.camera, task.known.camera_fit
    if camera is None or fit is None:
        return
    if not fit.is_measured:
        notify(
            f"{NO_GAIN}. An effective gain of {camera.gain:.3g} above an offset of {camera.offset:.4g} is used; "
            f"if the detector's are known, pass {given_camera()}",
            EffectiveGainWarning,
        )
    if fit.correlation.spans_volume and task.psf is not None:
        notify(
            "neighbouring planes share their noise, so the volume has been deconvolved or filtered already, and "
            f"deblurring it again may break its structures up; restore the raw file, or raise {option('smoothing')}",
            DataWarning,
        )


def given_camera() -> str:
    return phrase("given camera", "noise=fastdeblur.Camera(gain, offset, read_noise)")


def _with_smear(problem: Problem, fit: CameraFit | None) -> Problem:
    """The problem whose blur includes the detector's smear. A series may share that with frames of other axes."""
    smear = None if fit is None else fit.correlation.smear
    if problem.psf is None or smear is None or len(smear) != problem.psf.ndim:
        return problem
    from scipy import ndimage  # it is slow to load, and seldom needed

    return problem.with_changed_psfs(lambda psf: ndimage.gaussian_filter(psf, smear))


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
