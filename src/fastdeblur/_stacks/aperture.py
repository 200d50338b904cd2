"""The aperture that a widefield stack shows, which is often less than the one engraved on the objective.

An objective loses many of its steepest rays, and a watery sample never sends them. The nominal PSF then has more haze
than the stack, and the restoration makes up for that with a black moat round each bright object. Light cannot be
negative, so such a PSF also fits the stack badly, as does one with too narrow a cone. Haze is smooth, so the misfit
shows as well in a small, binned copy of the stack.
"""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from fastdeblur._core.arrays import Layout
from fastdeblur._core.camera import Camera
from fastdeblur._core.problem import Array
from fastdeblur._core.result import Notices
from fastdeblur._core.workspace import Workspace
from fastdeblur._driver.frame import Frame
from fastdeblur._driver.options import Options
from fastdeblur._driver.restoration import restore_task
from fastdeblur._driver.task import Task
from fastdeblur._estimation.background import block_means
from fastdeblur.psf._diffraction import Objective
from fastdeblur.psf._voxels import Voxels
from fastdeblur.psf.optics import widefield_on
from fastdeblur.tiles.pieces import Box, read_box

#: The shares of the nominal aperture that are tried after it, until the misfit rises.
_SHARES = (0.94, 0.88, 0.82, 0.76)
#: The sample has at most the first numbers of bins along Z, Y and X. With fewer than the second it shows no haze.
_MOST_BINS, _FEWEST_BINS = (16, 32, 32), 5
#: The sample is sought within so many bins of the frame's middle, along Y and X.
_SEARCHED_BINS = 128
#: A trial has so low a weight that its energy is nearly all misfit, and takes so many steps.
_TRIAL_WEIGHT, _TRIAL_STEPS = 1e-4, 50

# The study ``aperture`` fits these.
#: A bin is about so many times ``wavelength / na`` wide, and as many times ``wavelength * immersion / na^2`` deep.
#: Smaller bins take longer.
_BIN_SIZE = 2.0
#: Binning favours narrow cones a little, so the widest is taken whose misfit is within this share of the least.
_MISFIT_TOLERANCE = 0.15


def effective_aperture(frame: Frame, voxel: list[float], fields: Mapping[str, Any]) -> float:
    """The numerical aperture that fits a volume, or the nominal one. ``fields`` are those of the widefield PSF."""
    nominal, wavelength, immersion = fields["na"], fields["wavelength"], fields["immersion"]
    resolutions = [wavelength * immersion / nominal**2, wavelength / nominal, wavelength / nominal]
    block = tuple(max(round(_BIN_SIZE * each / size), 1) for each, size in zip(resolutions, voxel, strict=True))
    sample = _binned_sample(frame, block)
    if sample is None:
        return nominal

    bin_size = [size * count for size, count in zip(voxel, block, strict=True)]
    widest = min(nominal, fields.get("sample", math.inf))  # the sample sends no steeper rays
    misfits: dict[float, float] = {}
    for aperture in (nominal, *(round(share * widest, 3) for share in _SHARES)):
        misfits[aperture] = _misfit(sample, bin_size, fields, aperture)
        if misfits[aperture] > min(misfits.values()):
            break
    acceptable = (1 + _MISFIT_TOLERANCE) * min(misfits.values())
    return max(aperture for aperture, misfit in misfits.items() if misfit <= acceptable)


def _binned_sample(frame: Frame, block: tuple[int, ...]) -> Array | None:
    """The middle planes of the part with the most contrast; None if that is too small, has gaps or is constant."""
    bins = [length // side for length, side in zip(frame.layout.shape, block, strict=True)]
    if frame.layout.channel_axis is not None or min(bins) < _FEWEST_BINS:
        return None
    depth, height, width = map(min, bins, _MOST_BINS)
    middle_plane = frame.layout.shape[0] // 2

    def contrast(across: Box) -> float:
        plane = read_box(frame, ((middle_plane, middle_plane + 1), *across))
        return float(np.std(plane.pixels, dtype=np.float64)) if _is_whole(plane) else -1.0

    rows, columns = _spans(bins[1], height, block[1]), _spans(bins[2], width, block[2])
    across = max(((row, column) for row in rows for column in columns), key=contrast)
    first_bin = (bins[0] - depth) // 2
    sample = []
    for number in range(first_bin, first_bin + depth):
        slab = read_box(frame, ((number * block[0], (number + 1) * block[0]), *across))
        if not _is_whole(slab):
            return None
        sample.append(block_means(slab.pixels.astype(np.float64), block)[0])
    return np.array(sample) if np.ptp(sample) > 0 else None


def _spans(bins: int, length: int, side: int) -> list[tuple[int, int]]:
    """The pixels of windows of ``length`` bins that cover the middle of an axis. A bin has ``side`` pixels."""
    searched = min(bins, _SEARCHED_BINS)
    first = (bins - searched) // 2
    starts = np.linspace(first, first + searched - length, math.ceil(searched / length)).astype(int).tolist()
    return [(start * side, (start + length) * side) for start in starts]


def _is_whole(piece: Frame) -> bool:
    return bool(piece.observed().all() and np.isfinite(piece.pixels).all())


def _misfit(sample: Array, bin_size: list[float], fields: Mapping[str, Any], aperture: float) -> float:
    """The energy that is left after a short restoration of the sample. Only its ratios have a meaning."""
    objective = Objective.checked(
        aperture, fields["immersion"], fields.get("sample"), fields.get("depth", 0), fields.get("vector", True)
    )
    depth, height, width = sample.shape
    voxels = Voxels.of([2 * depth - 1, height | 1, width | 1], bin_size, objective, fields["wavelength"])
    psf = widefield_on(voxels, objective, fields["wavelength"])

    counts = (sample - min(sample.min(), 0)) / np.ptp(sample)
    options = Options.checked(
        weight=_TRIAL_WEIGHT,
        model="fluorescence",
        noise=Camera(1),
        background="auto",
        spacing=bin_size,
        max_iter=_TRIAL_STEPS,
    )
    task = Task(Frame(Layout(counts.shape, None), counts.astype(np.float32)), psf, options)
    return restore_task(task, Workspace(), workers=1, notify=Notices()).energy
