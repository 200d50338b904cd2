"""The camera and the background of counts, where they are left to be estimated."""

from dataclasses import replace

import numpy as np

from fastdeblur._core.arrays import per_channel
from fastdeblur._core.camera import Camera, read_noise_level
from fastdeblur._core.workspace import Workspace
from fastdeblur._driver.checking import Checked
from fastdeblur._driver.normalisation import Normalised, normalise
from fastdeblur._driver.options import Levels, Options
from fastdeblur._estimation.background import background_level
from fastdeblur._estimation.camera import fitted_camera


def calibrated(
    checked: Checked, options: Options, workspace: Workspace, extremes: tuple[float, float] | None = None
) -> Normalised:
    """`normalise`, with ``noise="camera"`` and ``background="auto"`` settled."""
    if options.noise == "camera":
        options = Options.checked(**vars(options) | {"noise": camera_of(checked)})
    unit = normalise(checked, options, workspace, extremes)
    return _with_background(unit) if options.finds_background else unit


def camera_of(checked: Checked) -> Camera:
    """The camera that an image's noise shows, in the user's units."""
    unit = normalise(replace(checked, problem=replace(checked.problem, psf=None)), Options(), Workspace())
    found = fitted_camera(unit.problem.data, unit.problem.mask)
    return Camera(found.gain * unit.scale, found.offset * unit.scale + unit.offset, found.read_noise * unit.scale)


def _with_background(unit: Normalised) -> Normalised:
    problem = unit.problem
    readout = 0.0 if unit.camera is None else read_noise_level(unit.camera) / unit.scale
    totals = [max(background_level(problem.channel(k), unit.workers), readout) for k in range(len(problem.data))]
    levels = (np.array(totals) - readout) * unit.scale
    levels = levels if unit.gamma is None else unit.gamma.encoded(levels)
    problem = replace(problem, background=per_channel(totals, problem.shape))
    return replace(unit, problem=problem, levels=Levels(levels.tolist()))
