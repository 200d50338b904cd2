"""The width of a telescope's PSF."""

import math

import numpy as np

from fastdeblur._core.imports import ndimage
from fastdeblur._core.problem import Array

#: A Gaussian's full width at half its peak, in standard deviations.
FULL_WIDTH = math.sqrt(8 * math.log(2))
#: The core of a PSF is interpolated at about so many places along each axis.
_SAMPLES = 96
#: The core reaches so many pixels beyond those above half the peak.
_MARGIN = 2


def full_width(psf: Array) -> float:
    """The full width at half maximum of a 2-D PSF: the diameter of a disc as large as its half-peak contour.

    The hole of a ring counts as inside.
    """
    values = np.pad(psf / psf.sum(), _MARGIN)
    bright = np.argwhere(values > values.max() / 2)
    first, last = bright.min(axis=0) - _MARGIN, bright.max(axis=0) + _MARGIN
    step = float((last - first).max()) / _SAMPLES
    places = np.meshgrid(*(np.arange(start, stop, step) for start, stop in zip(first, last, strict=True)))
    fine = ndimage.map_coordinates(values, places, mode="nearest")
    inside = ndimage.binary_fill_holes(fine > fine.max() / 2)
    return 2 * step * math.sqrt(np.count_nonzero(inside) / math.pi)
