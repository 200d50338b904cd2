"""From the user's photograph to the estimate of its PSF."""

import math
from contextlib import suppress

import numpy as np

from fastdeblur._core import checks, resources
from fastdeblur._core.problem import Array
from fastdeblur._core.wording import phrase
from fastdeblur._core.workspace import Workspace
from fastdeblur._driver.checking import check, observed_pixels
from fastdeblur._driver.frame import Frame
from fastdeblur._driver.normalisation import finite_masks
from fastdeblur._driver.options import Options
from fastdeblur._driver.screening import screened
from fastdeblur._driver.task import Task
from fastdeblur._estimation.psf import LEAST_SIDE, Estimate, estimate
from fastdeblur._estimation.psf.families import FAMILIES
from fastdeblur._estimation.psf.grey import grey_image


def check_request(size: int | None, family: str | None) -> None:
    checks.one_of("family", family, (None, *FAMILIES))
    if size is not None:
        checks.integer("size", size, 5)


def estimated_psf(frame: Frame, size: int | None, family: str | None, options: Options) -> Estimate:
    """The PSF of a frame. Of the options, only ``mask="auto"``, gamma and the workers count."""
    _check_shape(frame.layout.shape, size)
    if frame.is_transparent:
        return Estimate(remark="every pixel is transparent, so no blur can be seen and the PSF is one pixel")
    frame = frame.loaded().straight()
    planes, mask = frame.layout.channels_first(frame.pixels), observed_pixels(frame)
    if not options.finds_mask:
        return _estimate(planes, mask, size, family, options)

    masked, _ = screened(check(Task(frame, None, Options(mask="auto")), Workspace()))
    automatic_mask = masked.problem.mask
    found = _estimate(planes, automatic_mask, size, family, options)
    if found.is_refusal and _count_left_out(automatic_mask) > _count_left_out(mask):
        # What was taken for defects may be the lamps or the edges that show the blur.
        with suppress(ValueError):  # without the mask there may be NaN or fill values
            return _estimate(planes, mask, size, family, options)
    return found


def _estimate(planes: Array, mask: Array | None, size: int | None, family: str | None, options: Options) -> Estimate:
    gamma = options.gamma and options.gamma.for_type(planes.dtype)
    if planes.dtype == bool:
        planes = planes.view(np.uint8)
    has_opaque_alpha = len(planes) == 4 and not np.ptp(planes[3])
    if has_opaque_alpha:
        planes = planes[:3]
        mask = None if mask is None else mask[:3]
    extremes = _extremes(planes, mask)
    photograph = grey_image(planes, mask, None, *extremes)
    linear = None if gamma is None else grey_image(planes, mask, gamma, *extremes)
    return estimate(photograph, linear, size, family, options.workers or resources.usable_cores())


def _count_left_out(mask: Array | None) -> int:
    return 0 if mask is None else mask.size - int(np.count_nonzero(mask))


def _check_shape(shape: tuple[int, ...], size: int | None) -> None:
    if len(shape) != 2:
        advice = phrase(
            "PSF of a stack",
            "name a colour axis with channel_axis, or for a microscope stack use fastdeblur.psf.widefield, confocal or "
            "from_points",
        )
        raise ValueError(
            f"a PSF can be estimated from a 2-D image only, and this has the spatial shape {shape}; {advice}"
        )
    if min(shape) < LEAST_SIDE:
        raise ValueError(f"an image of shape {shape} is too small to show its PSF; each side needs {LEAST_SIDE} pixels")
    if size is not None and size > min(shape) // 2 + 1:
        raise ValueError(f"size is {size}, but an image of shape {shape} shows a PSF of {min(shape) // 2 + 1} at most")


def _extremes(planes: Array, mask: Array | None) -> tuple[float, float]:
    values = planes if mask is None else planes[mask]
    low, high = float(values.min()), float(values.max())
    if not math.isfinite(low) or not math.isfinite(high):
        raise ValueError(
            f"the image has {np.count_nonzero(~np.isfinite(values))} NaN or infinite values; "
            f"pass {finite_masks()} to leave them out"
        )
    return low, high
