"""The field of a simple lens."""

import math
from collections.abc import Sequence

import numpy as np

from fastdeblur._core import checks
from fastdeblur.psf._arguments import check_size, checked_lengths, per_axis, reach_of
from fastdeblur.psf.field import Field

#: The PSFs along each axis, and how many standard deviations each reaches.
_GRID, _REACH = 9, 4
#: A Gaussian that is narrower than this is a single pixel.
_LEAST_DEVIATION = 1e-3


def lens(shape: Sequence[int], middle: float, corner: float | Sequence[float]) -> Field:
    """The field of a lens that is sharp in the middle and soft in the corners.

    Each PSF is a Gaussian. Field curvature and astigmatism grow as the square of the distance from the middle, so the
    variance goes from that of the middle to that of the corners as the fourth power of the distance.

    Parameters
    ----------
    shape : (int, int)
        The image's height and width. The lens's axis passes through its middle.
    middle : float
        The standard deviation of the blur in the middle, in pixels.
    corner : float or (float, float)
        That in the corners; or there, that along the line from the middle and that across it.

    Returns
    -------
    Field
        9 x 9 PSFs, each with sum 1.

    Examples
    --------
    >>> import fastdeblur as fd
    >>> fd.psf.lens((480, 640), middle=0.7, corner=(2.5, 1.5))
    <Field of 9 x 9 PSFs of 21 x 21>
    """
    if np.shape(shape) != (2,):
        raise ValueError(f"shape must be the image's height and width; got {shape!r}")
    lengths = [checks.integer("shape", n, 2) for n in per_axis("shape", shape, 2)]
    middle = max(checks.number("middle", middle, 0), _LEAST_DEVIATION)
    radial, tangential = (max(each, _LEAST_DEVIATION) for each in checked_lengths("corner", corner, 2))
    reach = reach_of(_REACH * max(middle, radial, tangential))
    positions = [np.linspace(0, n - 1, min(_GRID, n)) for n in lengths]
    check_size([len(nodes) * (2 * reach + 1) for nodes in positions])

    rows, columns = np.meshgrid(*(nodes - nodes[-1] / 2 for nodes in positions), indexing="ij")
    half_diagonal = math.hypot(rows[0, 0], columns[0, 0])
    growth = ((np.hypot(rows, columns) / half_diagonal) ** 4)[..., np.newaxis, np.newaxis]
    angles = np.arctan2(rows, columns)[..., np.newaxis, np.newaxis]

    y, x = np.indices((2 * reach + 1,) * 2) - reach
    along = x * np.cos(angles) + y * np.sin(angles)
    across = y * np.cos(angles) - x * np.sin(angles)
    variance_along = (1 - growth) * middle**2 + growth * radial**2
    variance_across = (1 - growth) * middle**2 + growth * tangential**2
    psfs = np.exp(-0.5 * (along**2 / variance_along + across**2 / variance_across))
    return Field(psfs / psfs.sum(axis=(2, 3), keepdims=True), positions)
