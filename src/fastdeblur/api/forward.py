"""The forward model, for simulation."""

import numpy as np
from numpy.typing import ArrayLike

from fastdeblur._core import checks, labels
from fastdeblur._core.arrays import Layout, checked_psf, real_array, result_type
from fastdeblur._core.gamma import checked_gamma
from fastdeblur._core.problem import BOUNDARIES, Array, Boundary, Index
from fastdeblur._driver.options import ChannelAxis, Curve, checked_channel_axis
from fastdeblur.operators.blur import Blur, reach


def blur(
    image: ArrayLike,
    psf: ArrayLike,
    boundary: Boundary = "reflect",
    *,
    channel_axis: ChannelAxis = "auto",
    normalize: bool = True,
    gamma: Curve = None,
) -> Array:
    """Convolve an image with a PSF: the ``K`` that `deblur` undoes.

    The PSF's centre is at index ``n // 2``, as in `scipy.ndimage.convolve`. With ``boundary="unknown"`` only the
    pixels that need nothing from outside the frame are returned, so each axis shrinks by the PSF's length less one.
    A non-negative PSF keeps the result within the image's range. With ``gamma``, which `restore` describes, the light
    is blurred and encoded again, as in a camera.

    Examples
    --------
    >>> import fastdeblur as fd
    >>> fd.blur([0.0, 4.0, 0.0, 8.0], [1, 2, 1], "unknown").round(6)
    array([2., 3.])
    """
    checks.one_of("boundary", boundary, BOUNDARIES)
    array = real_array("the image", image)
    layout = Layout.of(array.shape, checked_channel_axis(channel_axis))
    curve = checked_gamma(gamma)
    curve = curve and curve.for_type(array.dtype)
    kernel = checked_psf(psf, normalize)
    layout.check_psf(kernel)
    planes = layout.channels_first(array).astype(result_type(array.dtype))
    if not np.isfinite(planes).all():
        raise ValueError(f"the image has {np.count_nonzero(~np.isfinite(planes))} NaN or infinite values")
    if curve is not None:  # the curve is so steep at 0 that it would show the rounding errors of float32
        planes = curve.decoded(planes.astype(np.float64))
    blurred = Blur(kernel, layout.shape, "zero" if boundary == "unknown" else boundary).forward(planes)
    if kernel.min() >= 0:  # a weighted mean stays within the range of its values, which transforms miss by rounding
        gain = 1.0 if normalize else float(kernel.sum())
        outside = {"initial": 0} if boundary == "zero" else {}
        for channel, values in zip(blurred, planes, strict=True):
            np.clip(channel, gain * values.min(**outside), gain * values.max(**outside), out=channel)
    if boundary == "unknown":
        part = _valid_part(layout.shape, np.shape(psf))
        blurred = blurred[part]
        image = labels.cut(image, part[1:], layout.channel_axis)
    light = blurred if curve is None else curve.encoded(blurred)
    return labels.like(image, layout.as_given(light, result_type(array.dtype)))


def _valid_part(shape: tuple[int, ...], psf_shape: tuple[int, ...]) -> Index:
    """The frame shrinks by the PSF as given, zero margins included."""
    margins = reach(psf_shape)
    if any(n <= before + after for n, (before, after) in zip(shape, margins, strict=True)):
        raise ValueError(f"a PSF of shape {psf_shape} leaves no valid pixel in an image of shape {shape}")
    return (..., *(slice(before, n - after) for n, (before, after) in zip(shape, margins, strict=True)))
