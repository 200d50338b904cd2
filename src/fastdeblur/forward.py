"""The forward model, for simulation."""

import numpy as np
from numpy.typing import ArrayLike

from fastdeblur import checks
from fastdeblur.inputs import Layout, checked_psf, real_array, result_type
from fastdeblur.operators.blur import Blur, reach
from fastdeblur.options import ChannelAxis, checked_channel_axis
from fastdeblur.problem import BOUNDARIES, Array, Boundary, Index


def blur(
    image: ArrayLike,
    psf: ArrayLike,
    boundary: Boundary = "reflect",
    *,
    channel_axis: ChannelAxis = "auto",
    normalize: bool = True,
) -> Array:
    """Convolve an image with a PSF: the ``K`` that `deblur` undoes.

    The PSF's centre is at index ``n // 2``, as in `scipy.ndimage.convolve`. With ``boundary="unknown"`` only the
    pixels that need nothing from outside the frame are returned, so each axis shrinks by the PSF's length less one.

    Examples
    --------
    >>> import fastdeblur as fd
    >>> fd.blur([0.0, 4.0, 0.0, 8.0], [1, 2, 1], "unknown").round(6)
    array([2., 3.])
    """
    checks.one_of("boundary", boundary, BOUNDARIES)
    array = real_array("the image", image)
    layout = Layout.of(array.shape, checked_channel_axis(channel_axis))
    kernel = checked_psf(psf, normalize)
    layout.check_psf(kernel)
    planes = layout.channels_first(array).astype(result_type(array.dtype))
    if not np.isfinite(planes).all():
        raise ValueError(f"the image has {np.count_nonzero(~np.isfinite(planes))} NaN or infinite values")
    if boundary != "unknown":
        return layout.as_given(Blur(kernel, layout.shape, boundary).forward(planes), planes.dtype)

    # The frame shrinks by the PSF as given, zero margins included.
    margins = reach(np.shape(psf))
    if any(n <= before + after for n, (before, after) in zip(layout.shape, margins, strict=True)):
        raise ValueError(f"a PSF of shape {np.shape(psf)} leaves no valid pixel in an image of shape {layout.shape}")
    valid: Index = (..., *(slice(edge[0], n - edge[1]) for n, edge in zip(layout.shape, margins, strict=True)))
    return layout.as_given(Blur(kernel, layout.shape, "zero").forward(planes)[valid], planes.dtype)
