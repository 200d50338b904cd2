"""From the user's photograph to the estimate of its PSF."""

import math
from typing import Any

import numpy as np

from fastdeblur._core import checks, resources
from fastdeblur._core.arrays import Layout, real_array
from fastdeblur._core.problem import Array
from fastdeblur._core.workspace import Workspace
from fastdeblur._driver.checking import check, observed_pixels
from fastdeblur._driver.options import Options
from fastdeblur._driver.screening import screened
from fastdeblur._estimation.psf import LEAST_SIDE, Estimate, estimate
from fastdeblur._estimation.psf.families import FAMILIES
from fastdeblur._estimation.psf.grey import grey_image


def check_request(size: int | None, family: str | None) -> None:
    checks.one_of("family", family, (None, *FAMILIES))
    if size is not None:
        checks.integer("size", size, 5)


def estimated_psf(image: Any, size: int | None, family: str | None, options: Options) -> Estimate:
    """Of the options, it heeds the channel axis, the mask, gamma and the workers."""
    check_request(size, family)
    array = real_array("the image", image)
    layout = Layout.of(array.shape, options.channel_axis)
    _check_shape(layout.shape, size)
    planes, mask = layout.channels_first(array), observed_pixels(image, layout, options)
    if options.finds_mask:
        mask = screened(check(image, None, options, Workspace()), options)[0].problem.mask
    gamma = options.gamma and options.gamma.for_type(array.dtype)
    if len(planes) == 4 and not np.ptp(planes[3]):  # opaque
        planes, mask = planes[:3], None if mask is None else mask[:3]
    planes = planes.view(np.uint8) if planes.dtype == bool else planes
    grey, highlights = grey_image(planes, mask, gamma, *_extremes(planes, mask))
    return estimate(grey, highlights, size, family, options.workers or resources.usable_cores())


def _check_shape(shape: tuple[int, ...], size: int | None) -> None:
    if len(shape) != 2:
        raise ValueError(
            f"a PSF can be estimated from a 2-D image only, and this has the spatial shape {shape}; name a colour axis "
            "with channel_axis, or for a microscope stack use fastdeblur.psf.widefield, confocal or from_points"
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
            "pass mask=np.isfinite(image) or mask='auto' to leave them out"
        )
    return low, high
